"""Rewrites a program so that no value stands in for an equal one that differs.

A variable of a mixed domain becomes two. The old one is still what joins, negations and aggregates compare. The new one
holds its variant, which is what expressions are given and what rows are read back from. With `p` mixed,
`label(f"{p}") if price(item, p)` becomes

    label(l) if price(p~variant, item, p), l == f"{value_in(p~variant)}"

A variable's variant comes from the first hypothesis that binds it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import count
from operator import itemgetter
from typing import Any

from alda import ir
from alda.analysis.bindings import atom_bound
from alda.analysis.flatten import combine
from alda.analysis.graph import recursion
from alda.analysis.staging import fold_of
from alda.engine.objects.attributes import INSPECTION
from alda.engine.objects.calls import Call, Role
from alda.engine.objects.census import Regime, current
from alda.engine.objects.domains import Domains
from alda.engine.objects.layout import Layout
from alda.values.variants import first_of, is_hashable, is_sequence_of, key_of, part_of, tuple_of, value_in, variant_of


def add_variants(domains: Domains, regime: Regime) -> tuple[ir.Program, dict[str, Layout]]:
    """The program for the regime, with the layout of each predicate that has a mixed column.

    Each expression's results are reported to the census, and one that the regime stores becomes a `Call`.
    """
    rewrite = _Rewrite(domains, regime)
    rules = [_RuleRewrite(rewrite, number, rule).result() for number, rule in enumerate(domains.program.rules)]
    orders = {
        name: _packed_order(order) if name in rewrite.layouts else order
        for name, order in domains.program.orders.items()
    }
    return ir.Program((*rules, *rewrite.key_rules.values()), orders), rewrite.layouts


class _Rewrite:
    """What the rewrites of all the rules share."""

    def __init__(self, domains: Domains, regime: Regime) -> None:
        self.domains, self.regime, program = domains, regime, domains.program
        self.serial = count(1)
        self.expressions: dict[Any, ir.Expr] = {}
        self.fold_results = {rule.head.predicate for rule in program.rules if fold_of(rule)}
        component_of = recursion(program.rules) if regime.mixed else {}
        self.layouts: dict[str, Layout] = {}
        for name, columns in domains.columns.items() if regime.mixed else ():
            best = program.orders[name].column if name in program.orders else None
            if not regime.mixed.isdisjoint(columns):
                mixed = tuple(
                    column for column, domain in enumerate(columns) if domain in regime.mixed and column != best
                )
                self.layouts[name] = Layout(len(columns), mixed, best)
        self.key_rules: dict[str, ir.Rule] = {}
        # A result that is never put into a relation cannot be confused with another.
        self.watched = set(domains.with_columns)
        for expression in regime.stored:
            self.watched.update(domains.inputs[expression])
            self.watched.update([domains.results[expression]] if expression in domains.results else ())
        self.recursive = {
            expression
            for rule in (program.rules if regime.mixed else ())
            if any(atom.predicate in component_of[rule.head.predicate] for atom, _ in ir.atoms(rule.body))
            for part in rule.body
            for expression in ir.children(part)
            if isinstance(expression, ir.Expr)
        }


class _RuleRewrite:
    def __init__(self, rewrite: _Rewrite, number: int, rule: ir.Rule) -> None:
        self.rewrite, self.number, self.rule = rewrite, number, rule
        self._joins: list[ir.Test] = []  # that tell the census of the values which meet in the present body

    def result(self) -> ir.Rule:
        rule, rewrite = self.rule, self.rewrite
        if not rewrite.regime.mixed and all(ir.atom_of(part) for part in rule.body):
            return rule
        if fold := fold_of(rule):  # its result is a variant alone, since the rest of its row must determine it
            body, result = self._body(rule.body[:-1], ()), self._fold(fold)
            head = self._stored_atom(replace(rule.head, args=rule.head.args[:-1]), self._variant)
            return ir.Rule(replace(head, args=(*head.args, result.result)), (*body, result), rule.text)
        computed = [term for term in rule.head.args if self._is_mixed(term) and term.name not in atom_bound(rule.body)]  # type: ignore[union-attr]
        last: list[ir.Hypothesis] = [ir.Test(self._helper(is_hashable, term, cheap=False)) for term in computed]
        head, layout = rule.head, rewrite.layouts.get(rule.head.predicate)
        if layout and layout.best is not None:
            packed = ir.Struct(tuple(self._variant(head.args[column]) for column in (*layout.mixed, layout.best)))
            last.append(ir.Equal(packed, whole := self._fresh()))
            head = replace(head, args=(*head.args[: layout.best], whole, *head.args[layout.best + 1 :]))
        else:
            head = self._stored_atom(head, self._variant)
        return ir.Rule(head, (*self._body(rule.body, ()), *last), rule.text)

    # Terms

    def _domain(self, term: ir.Term) -> int | None:
        return self.rewrite.domains.of_variable(self.number, term.name) if isinstance(term, ir.Var) else None

    def _is_mixed(self, term: ir.Term) -> bool:
        return self._domain(term) in self.rewrite.regime.mixed

    def _is_joined(self, term: ir.Term) -> bool:
        """Whether more than one equation of the rule gives it a value."""
        bodies = fold.bodies if (fold := fold_of(self.rule)) else (self.rule.body,)
        equations = [part for body in bodies for part in body if isinstance(part, ir.Equal | ir.Member)]
        return sum(ir.children(part).count(term) for part in equations) > 1

    def _variant(self, term: ir.Term) -> ir.Term:
        """The term for its variant. In a domain that is not mixed, the value itself will do."""
        if isinstance(term, ir.Const):
            return ir.Const(variant_of(term.value))
        return ir.Var(f"{term.name}~variant") if isinstance(term, ir.Var) and self._is_mixed(term) else term

    def _variant_names(self, names: Iterable[str]) -> tuple[str, ...]:
        return ir.variables(*(self._variant(ir.Var(name)) for name in names))

    def _fresh(self) -> ir.Var:
        return ir.Var(f"~variant{next(self.rewrite.serial)}")

    def _helper(self, function: Callable[..., Any], term: ir.Term, cheap: bool = True) -> ir.Expr:
        """A function of one variable's variant, which runs none of the user's code."""
        names = ir.variables(self._variant(term))
        return ir.Expr(function, names, f"{_name(function)}({names[0]})", cheap, selects=cheap, is_settled=True)

    def _stored_atom(self, atom: ir.Atom, variant: Callable[[ir.Term], ir.Term]) -> ir.Atom:
        """The atom with a term in front for each mixed column that it has."""
        layout = self.rewrite.layouts.get(atom.predicate)
        front = [variant(atom.args[column]) for column in layout.mixed if column < len(atom.args)] if layout else []
        return replace(atom, args=(*front, *atom.args))

    def _expression(self, expression: ir.Expr, role: Role, encode: Callable[[Any], Any] | None = None) -> ir.Expr:
        rewrite, variables = self.rewrite, self._variant_names(expression.variables)
        domain = rewrite.domains.results.get(expression) if role is not Role.TEST else None
        domain = domain if domain in rewrite.watched else None
        key = expression, role, encode
        if key not in rewrite.expressions:
            is_stored = expression in rewrite.regime.stored
            is_memoized = expression in rewrite.regime.memoized and role is not Role.TEST
            if is_stored or is_memoized or encode or variables != expression.variables:
                mixed = [self._is_mixed(ir.Var(name)) for name in expression.variables]
                call = Call(expression, self.rule, role, domain, encode, is_stored, mixed)
                function = call.memoized if is_memoized else call
                made = replace(expression, function=function, variables=variables, tree=None, operands=())
                made = replace(made, int32_tree=None)
                made = replace(
                    made, is_stored=is_stored, written=None if is_stored else expression.written or expression
                )
            else:
                made = replace(expression, domain=domain)
            # What a maintained program does not store, it has found to be of plain values and built-ins.
            made = replace(made, is_pure=rewrite.domains.is_maintained and not is_stored)
            rewrite.expressions[key] = made
        return rewrite.expressions[key]

    def _encoder(self, expression: ir.Expr, is_key: bool) -> Callable[[Any], Any]:
        if is_key:
            return _variant_of_key
        # In a recursion, objects that differ only in what they do not compare could keep it going for ever.
        return _variant_of_class if expression in self.rewrite.recursive else variant_of

    # Hypotheses

    def _body(self, body: ir.Body, group: Collection[str]) -> ir.Body:
        """`group` has the variables that are bound outside it, with their variants."""
        sourced, in_atoms = set(group), atom_bound(body)
        outer, self._joins = self._joins, []
        parts = [made for part in body for made in self._hypothesis(part, sourced, in_atoms)]
        joins, self._joins = self._joins, outer
        return (*parts, *joins)

    def _source(self, sourced: set[str], term: ir.Term) -> ir.Term:
        """The term's variant if nothing has bound that yet, and else a new variable."""
        if self._is_unsourced(term, sourced):
            sourced.update(ir.variables(term))
            return self._variant(term)
        other = self._fresh()
        if self._domain(term) in self.rewrite.regime.confusable:
            names = ir.variables(self._variant(term), other)
            self._joins.append(ir.Test(ir.Expr(partial(_joined, self.rule), names, "joined", is_settled=True)))
        return other

    def _is_unsourced(self, term: ir.Term, sourced: set[str]) -> bool:
        return self._is_mixed(term) and not _is_among(term, sourced)

    def _hypothesis(self, part: ir.Hypothesis, sourced: set[str], in_atoms: set[str]) -> ir.Body:
        source = partial(self._source, sourced)
        match part:
            case ir.Atom():
                return self._atom(part, source)
            case ir.Not():
                return (ir.Not((self._denied(ir.negated(part)),)),)
            case ir.Test(condition):
                is_idle = condition.operator == INSPECTION and condition not in self.rewrite.regime.stored
                return () if is_idle else (ir.Test(self._expression(condition, Role.TEST)),)
            case ir.Equal(pattern, ir.Expr() as expression) | ir.Member(pattern, expression):
                kind, role = (ir.Equal, Role.VALUE) if isinstance(part, ir.Equal) else (ir.Member, Role.ELEMENTS)
                if not self._is_mixed(pattern):
                    return (kind(pattern, self._expression(expression, role)),)
                encode = self._encoder(
                    expression, _is_among(pattern, in_atoms) and expression not in self.rewrite.recursive
                )
                variant, made = source(pattern), self._expression(expression, role, encode)
                if isinstance(made.function, Call) and self._is_joined(pattern):
                    made.function.is_joined = True
                return kind(variant, made), _key(pattern, variant)
            case ir.Equal(ir.Struct(parts) as struct, whole) if any(map(self._is_mixed, (*parts, whole))):
                return self._tuple(struct, whole, sourced, is_by_keys=_is_among(whole, in_atoms))
            case ir.Equal(left, right):
                new, old = (left, right) if self._is_unsourced(left, sourced) else (right, left)
                if self._is_unsourced(new, sourced):
                    return part, ir.Equal(source(new), self._variant(old))
            case ir.Fold(result) if self._is_mixed(result):
                variant = source(result)
                return replace(self._fold(part), result=variant), _key(result, variant)  # type: ignore[arg-type]
            case ir.Fold():
                return (self._fold(part),)
        return (part,)

    def _atom(self, atom: ir.Atom, source: Callable[[ir.Term], ir.Term]) -> ir.Body:
        layout = self.rewrite.layouts.get(atom.predicate)
        if layout is None:
            return (atom,)
        if layout.best is not None:
            variants = tuple(source(atom.args[column]) for column in (*layout.mixed, layout.best))
            args = (*atom.args[: layout.best], whole := self._fresh(), *atom.args[layout.best + 1 :])
            unpacked = ir.Equal(ir.Struct(variants), whole)
            return replace(atom, args=args), unpacked, _key(atom.args[layout.best], variants[-1])
        if atom.predicate not in self.rewrite.fold_results:
            return (self._stored_atom(atom, source),)
        # Each variant of a group has a result of its own.
        groups, result = self._stored_atom(replace(atom, args=atom.args[:-1]), self._variant), atom.args[-1]
        if not self._is_mixed(result):
            return (replace(groups, args=(*groups.args, result)),)
        return replace(groups, args=(*groups.args, variant := source(result))), _key(result, variant)

    def _denied(self, atom: ir.Atom) -> ir.Atom:
        """The atom of a negation. Any variant of a row is enough to deny it."""
        layout = self.rewrite.layouts.get(atom.predicate)
        if layout is None or layout.best is None:
            return self._stored_atom(atom, lambda _: self._fresh())
        # A best value is inside a tuple, so it is looked up in a copy that has only keys.
        keys = ir.generic(ir.auxiliary(atom.predicate, "keys"), layout.arity, atom.position)
        body = self._atom(ir.renamed(keys, atom.predicate), lambda _: self._fresh())
        self.rewrite.key_rules[keys.predicate] = ir.Rule(keys, body, self.rule.text)
        return ir.renamed(atom, keys.predicate)

    def _tuple(self, struct: ir.Struct, whole: ir.Term, sourced: set[str], is_by_keys: bool) -> ir.Body:
        """Build a tuple's variant from those of its parts, or take theirs from it.

        An equation between the keys is kept where it can be, since it can also run backwards, for a look-up.
        """
        size, by_keys = len(struct.parts), ir.Equal(struct, whole)
        if self._is_unsourced(whole, sourced):
            variants = [self._variant(part) for part in struct.parts]
            made = combine(tuple_of, variants, ir.show(struct))
            return by_keys, ir.Equal(self._source(sourced, whole), replace(made, cheap=True, is_settled=True))
        subject = self._fresh() if isinstance(whole, ir.Const) else self._variant(whole)
        parts: list[ir.Hypothesis] = [ir.Equal(subject, self._variant(whole))] if isinstance(whole, ir.Const) else []
        parts.append(by_keys if is_by_keys else ir.Test(self._helper(partial(is_sequence_of, size), subject)))
        for index, term in enumerate(struct.parts):
            if self._is_unsourced(term, sourced) or not is_by_keys:
                variant = self._source(sourced, term)
                parts.append(ir.Equal(variant, self._helper(part_of(index, size), subject)))
                parts += [] if is_by_keys else [_key(term, variant)]
        return tuple(parts)

    def _fold(self, fold: ir.Fold) -> ir.Fold:
        """The fold, with the variant of its result for a result."""
        group = tuple(dict.fromkeys((*fold.group, *self._variant_names(fold.group))))
        bodies = tuple(self._body(body, fold.group) for body in fold.bodies)
        made = replace(fold, result=self._variant(fold.result), group=group, bodies=bodies)  # type: ignore[arg-type]
        if fold.function:
            made = replace(made, function=self._expression(fold.function, Role.VALUE))
        if fold.operator == "none":
            return made
        if fold.operator != "countof" and any(map(self._is_mixed, fold.columns)):
            *others, value = fold.columns
            is_computed = not isinstance(value, ir.Var) or ir.is_hidden(value.name)
            columns = (*(others if is_computed else fold.columns), self._variant(value))
            made = replace(made, columns=columns, values_of=partial(_one_variant_each, len(columns)))
        domain = self._domain(fold.result)
        assert domain is not None  # a flat rule gives a fold's result to a variable
        return replace(made, on_result=partial(_fold_result, domain, self._is_mixed(fold.result)))


def drop_unused_variants(program: ir.Program, layouts: Mapping[str, Layout], goals: Collection[str]) -> ir.Program:
    """The program without the variants of derived columns that no expression and no goal needs.

    A recursion that carried one along could not be turned round for a bound query.
    """
    fixed = {*goals, *program.orders, *(rule.head.predicate for rule in program.rules if fold_of(rule))}
    fixed |= {atom.predicate for rule in program.rules if fold_of(rule) for atom, _ in ir.atoms(rule.body)}
    free = {rule.head.predicate for rule in program.rules} - fixed
    unused = {(name, column) for name in free & layouts.keys() for column in range(len(layouts[name].mixed))}

    def trimmed(atom: ir.Atom) -> ir.Atom:
        return replace(atom, args=tuple(t for c, t in enumerate(atom.args) if (atom.predicate, c) not in unused))

    def used_by(rule: ir.Rule) -> Iterator[tuple[str, int]]:
        uses = Counter(var.name for var in ir.occurrences((trimmed(rule.head), *rule.body)))
        for atom, _ in ir.atoms(rule.body):
            yield from (
                (atom.predicate, c) for c, t in enumerate(atom.args) if isinstance(t, ir.Var) and uses[t.name] > 1
            )

    while used := unused.intersection(column for rule in program.rules for column in used_by(rule)):
        unused -= used
    return program._replace(rules=tuple(ir.map_rule(rule, trimmed) for rule in program.rules))


def _name(function: Callable[..., Any]) -> str:
    return str(getattr(function, "func", function).__name__).lstrip("_")


def _is_among(term: ir.Term, names: Collection[str]) -> bool:
    return isinstance(term, ir.Var) and term.name in names


def _key(term: ir.Term, variant: ir.Term) -> ir.Equal:
    """The equation that binds or tests a term by a variant."""
    (name,) = ir.variables(variant)
    return ir.Equal(term, ir.Expr(key_of, (name,), f"key_of({name})", cheap=True, selects=True, is_settled=True))


def _variant_of_key(value: Any) -> Any:
    """A set is looked up as the frozen set that it equals."""
    return variant_of(frozenset(value) if isinstance(value, set) else value)


def _variant_of_class(value: Any) -> Any:
    return variant_of(value, depth=0)


def _joined(rule: ir.Rule, one: Any, other: Any) -> bool:
    if key_of(one) == key_of(other):  # a plan may run this ahead of the equation between them
        current.get().add_join(rule, value_in(one), value_in(other))
    return True


def _one_variant_each(width: int, rows: Collection[Any]) -> list[Any]:
    """The values of a fold's rows. Bindings that are equal count once, whatever their variants."""
    variants: dict[Any, list[Any]] = {}
    for row in rows:
        variants.setdefault(row[:-1] if width > 1 else (), []).append(row[-1] if width > 1 else row)
    return [value_in(first_of(each)) for each in variants.values()]


def _fold_result(domain: int, is_mixed: bool, result: Any) -> Any:
    current.get().add_aggregate(domain, result)
    return variant_of(result) if is_mixed else result


def _packed_order(order: ir.Order) -> ir.Order:
    """The same order between the tuples that hold a best value with the variants of its row."""

    def chooser() -> Callable[[Any, Any], Any]:
        join = order.join.function() if order.join else min if order.operator == "minof" else max
        last = itemgetter(-1)

        def choose(old: Any, new: Any) -> Any:
            values = value_in(last(old)), value_in(last(new))
            best = join(*values)
            if best is values[0] or best == values[0]:
                return old
            return new if best is values[1] or best == values[1] else (*old[:-1], variant_of(best, depth=0))

        return choose

    return order._replace(join=ir.Expr(chooser, (), order.join.text if order.join else order.operator))
