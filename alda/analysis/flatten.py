"""Removes the sugar: alternatives, nested terms, quantifiers and aggregates become flat hypotheses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import replace
from functools import partial
from itertools import chain, count, islice
from typing import Any

from alda import ir
from alda.analysis.alternatives import name_unions
from alda.analysis.bindings import atom_bound, bindable, branches, count_branches, needs, schedule
from alda.ir.nodes import Table
from alda.values.sequences import Nesting, is_among

_FEW_ALTERNATIVES = 4  # up to this many, a rule for each costs less than storing their union
_ABSENT = ir.Const(ir.Box("absent"))  # the value of a variable that another alternative binds


def flatten(rules: Iterable[ir.Rule], component_of: Mapping[str, frozenset[str]]) -> list[ir.Rule]:
    """Safe rules in flat form, but for `Unknown`. `component_of` gives each head's recursion."""
    flattener = _Flattener()
    flat: list[ir.Rule] = []
    for rule in rules:
        if all(isinstance(part, ir.Atom) and _is_flat(part) for part in (rule.head, *rule.body)):
            flat.append(rule)
            continue
        if count_branches(rule.body) > _FEW_ALTERNATIVES:
            head = rule.head.predicate
            *unions, rule = name_unions(rule, component_of[head], partial(flattener.new_union, head))
            flat += unions
        for branch in branches(rule.body):
            args, body = flattener.conjunction(branch, rule.head.args, set(), set())
            plain = ir.Rule(replace(rule.head, args=args), body, rule.text)
            flat += flattener.lift(plain, component_of[rule.head.predicate])
    return flat


def flatten_each(body: ir.Body, results: Sequence[ir.Term]) -> tuple[tuple[ir.Term, ...], list[ir.Body]]:
    """The results as flat terms, and the flat parts of each hypothesis and then of the results, not yet scheduled."""
    return _Flattener().each(body, results, set(), set())


def _is_flat(atom: ir.Atom) -> bool:
    return all(isinstance(term, ir.Var | ir.Const) for term in atom.args)


def combine(function: Callable[..., Any], terms: Sequence[ir.Term], text: str, operator: str = "") -> ir.Expr:
    """The expression that applies the function to the values of the terms."""
    names = ir.variables(*terms)

    def getter(term: ir.Term) -> Callable[[Sequence[Any]], Any]:
        if isinstance(term, ir.Const):
            return lambda _: term.value
        if isinstance(term, ir.Var):
            index = names.index(term.name)
            return lambda values: values[index]
        inner = builder(term) if isinstance(term, ir.Struct) else term
        assert isinstance(inner, ir.Expr)
        indexes = [names.index(name) for name in inner.variables]
        return lambda values: inner.function(*[values[index] for index in indexes])

    getters = list(map(getter, terms))
    position = next((term.position for term in terms if isinstance(term, ir.Expr | ir.Var) and term.position), None)

    def apply(*values: Any) -> Any:
        return function(*[get(values) for get in getters])

    return ir.Expr(apply, names, text, position=position, operator=operator, operands=tuple(terms), combiner=function)


def builder(struct: ir.Struct) -> ir.Expr:
    """The expression that makes the tuple or instance."""

    def make(*parts: Any) -> Any:
        return struct.kind(**dict(zip(struct.fields, parts, strict=True))) if struct.kind else parts

    return combine(struct.make or make, struct.parts, ir.show(struct))


def _membership(pattern: ir.Term) -> Callable[[Any, Any], bool]:
    """The test `item in items`, for an item that is the pattern's value."""
    nesting = _nesting(pattern)
    if nesting is None:
        return lambda item, items: item in items
    return lambda item, items: is_among(item, items, nesting)


def _nesting(term: ir.Term) -> Nesting | None:
    return tuple(map(_nesting, term.parts)) if isinstance(term, ir.Struct) and term.kind is None else None


def _is_ground(term: ir.Term, scope: AbstractSet[str]) -> bool:
    """Whether the term is one value, which a look-up can find without matching."""
    if isinstance(term, ir.Struct):
        return term.kind is None and all(_is_ground(part, scope) for part in term.parts)
    return set(ir.variables(term)) <= scope


class _Flattener:
    """Flattens rules, with new variables and predicates that are numbered across all of them.

    `scope` is always the variables that a body shares with those nested in it, and `from_atoms` those that a positive
    atom binds.
    """

    def __init__(self) -> None:
        self.serial = count(1)

    def fresh(self) -> ir.Var:
        return ir.Var(f"~{next(self.serial)}")

    def new_union(self, predicate: str) -> str:
        return ir.auxiliary(predicate, f"or{next(self.serial)}")

    def conjunction(
        self, body: ir.Body, results: Sequence[ir.Term], known: set[str], from_atoms: set[str]
    ) -> tuple[tuple[ir.Term, ...], ir.Body]:
        """A body without `or`, and the terms to compute from it, both flat."""
        terms, parts = self.each(body, results, known, from_atoms)
        return terms, schedule(tuple(chain.from_iterable(parts)), known)

    def each(
        self, body: ir.Body, results: Sequence[ir.Term], known: set[str], from_atoms: set[str]
    ) -> tuple[tuple[ir.Term, ...], list[ir.Body]]:
        """As `flatten_each`, inside a body that has bound `known`."""
        scope, from_atoms = known | bindable(body), from_atoms | atom_bound(body)
        parts = [self.hypothesis(part, scope, from_atoms) for part in body]
        computed: list[ir.Hypothesis] = []
        return tuple(self.value(term, computed) for term in results), [*parts, tuple(computed)]

    def hypothesis(self, part: ir.Hypothesis, scope: set[str], from_atoms: set[str]) -> ir.Body:
        """The flat hypotheses that stand for one."""
        before: list[ir.Hypothesis] = []
        after: list[ir.Hypothesis] = []
        match part:
            case ir.Atom():
                part = replace(part, args=tuple(self.pattern(term, before, after) for term in part.args))
            case ir.Unknown(atom):
                part = ir.Unknown(replace(atom, args=tuple(self.pattern(term, before, after) for term in atom.args)))
            case ir.Member(pattern, collection) if set(ir.variables(pattern)) <= from_atoms:
                part = ir.Test(combine(_membership(pattern), (pattern, collection), ir.show(part), "in"))
            case ir.Member(pattern, collection):
                is_table = isinstance(collection.function, Table)
                part = ir.Member(self.pattern(pattern, before, after, meets_lists=not is_table), collection)
            case ir.Equal(pattern, value):
                is_stored = isinstance(value, ir.Var) and value.name in from_atoms  # and so hashable
                part = ir.Equal(self.pattern(pattern, before, after, meets_lists=not is_stored), value)
            case ir.Not(body):
                return sum((self.negation(branch, scope, from_atoms) for branch in branches(body)), ())
            case ir.Aggregate():
                part = self.fold(part, scope, from_atoms)
        return (*before, part, *after)

    def pattern(
        self, term: ir.Term, before: list[ir.Hypothesis], after: list[ir.Hypothesis], meets_lists: bool = False
    ) -> ir.Term:
        """A flat term for one that is matched. What it computes is added to `before`, and its matches to `after`."""
        if isinstance(term, ir.Struct):
            whole, inner = self.fresh(), list[ir.Hypothesis]()
            parts = tuple(self.pattern(part, before, inner, meets_lists or bool(term.kind)) for part in term.parts)
            after += [ir.Equal(replace(term, parts=parts, meets_lists=meets_lists), whole), *inner]
            return whole
        return self.value(term, before)

    def value(self, term: ir.Term, body: list[ir.Hypothesis]) -> ir.Term:
        """A flat term for one that is computed. The equations that compute it are added to `body`."""
        if isinstance(term, ir.Var | ir.Const):
            return term
        if isinstance(term, ir.Best):
            return self.value(term.value, body)
        result = self.fresh()
        if isinstance(term, ir.Struct) and term.kind is None:
            body.append(ir.Equal(ir.Struct(tuple(self.value(part, body) for part in term.parts)), result))
        else:
            body.append(ir.Equal(result, builder(term) if isinstance(term, ir.Struct) else term))
        return result

    def negation(self, body: ir.Body, scope: set[str], from_atoms: set[str]) -> ir.Body:
        """The negation of a body without `or`: a negated atom or a test where that will do, and otherwise a fold."""
        match body:
            case [ir.Atom(args=args) as atom]:
                free = [term for term in args if not _is_ground(term, scope)]
                if all(isinstance(term, ir.Var) for term in free) and len(set(free)) == len(free):
                    before: list[ir.Hypothesis] = []
                    atom = replace(atom, args=tuple(self.value(term, before) for term in args))
                    return (*before, ir.Not((atom,)))
            case [ir.Test(condition)]:
                return (ir.Test(combine(lambda holds: not holds, [condition], f"not ({condition.text})", "not")),)
        group = _group(ir.Not(body), scope)
        _, flat = self.conjunction(body, (), set(group), from_atoms)
        return (ir.Fold(self.fresh(), "none", group, (), (flat,)),)

    def fold(self, aggregate: ir.Aggregate, scope: set[str], from_atoms: set[str]) -> ir.Fold:
        """The aggregate as a fold, in whose rows every alternative has the same columns."""
        group, alternatives = _group(aggregate, scope), branches(aggregate.body)
        own = sorted(name for name in bindable(sum(alternatives, ())) - scope if not ir.is_hidden(name))
        value = aggregate.value if isinstance(aggregate.value, ir.Var | ir.Const) else self.fresh()
        bodies = []
        for branch in alternatives:
            rest = [ir.Equal(ir.Var(name), _ABSENT) for name in own if name not in bindable(branch)]
            rest += [] if value is aggregate.value else [ir.Equal(value, aggregate.value)]
            _, flat = self.conjunction(branch, (), set(group), from_atoms)
            bodies.append((*flat, *rest))
        columns = (*(ir.Var(name) for name in own if ir.Var(name) != value), value)
        if aggregate.operator == "countof":
            columns = columns[:-1]
        return ir.Fold(aggregate.result, aggregate.operator, group, columns, tuple(bodies), aggregate.function)

    def lift(self, rule: ir.Rule, recursion: frozenset[str]) -> Iterator[ir.Rule]:
        """Give a predicate of its own to each negated body that is inside the head's recursion."""
        body = list(rule.body)
        for index, part in enumerate(body):
            if not isinstance(part, ir.Fold) or not any(atom.predicate in recursion for atom, _ in ir.atoms((part,))):
                continue
            name = ir.auxiliary(rule.head.predicate, f"not{next(self.serial)}")
            group = tuple(map(ir.Var, part.group))
            # The context only says which groups to look at, so it is always the generous estimate.
            context = ir.Atom(ir.possible(ir.auxiliary(name, "context")), group, rule.head.position)
            inner = ir.Atom(name, group, rule.head.position)
            yield ir.Rule(context, tuple(islice(body, index)), rule.text)
            yield from self.lift(ir.Rule(inner, (context, *part.bodies[0]), rule.text), recursion)
            body[index] = ir.Not((inner,))
        yield ir.Rule(rule.head, tuple(body), rule.text)


def _group(nested: ir.Not | ir.Aggregate, scope: set[str]) -> tuple[str, ...]:
    """The variables that a nested body shares with the one around it."""
    return tuple(sorted(needs(nested, scope)))
