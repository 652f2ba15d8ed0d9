"""Magic sets: rewrites a program so that it derives only what a bound query asks for.

For `path(1, _)`, the rule `path(x, y) if path(x, z), edge(z, y)` becomes

    path#bound0(x, y) if path#bound0#demand(x), path#bound0(x, z), edge(z, y)

Written the other way round, that rule would demand the paths from every node that 1 reaches. So a recursion that hands
its free columns on unchanged is turned round instead: first find the nodes reached, then apply the other rules to them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from alda import ir
from alda.analysis.bindings import atom_bound, bound_after, is_ready, scope_of
from alda.analysis.graph import by_head, cyclic_through, dependencies, reachable, recursion
from alda.analysis.staging import fold_of

_MOST_PATTERNS = 6  # beyond this many copies of a predicate, computing all of it is likely cheaper


class _Linearity(Enum):
    """How a rule of a recursion treats the columns of a call."""

    EXIT = auto()  # it is not recursive
    LEFT = auto()  # it hands the bound columns on untouched
    RIGHT = auto()  # it hands the free columns on untouched
    OTHER = auto()


class _Call(NamedTuple):
    """A predicate with the columns that are bound where it is asked for: an adornment."""

    predicate: str
    bound: tuple[int, ...]
    single: bool  # asked for one row of bound values, not for many

    @property
    def name(self) -> str:
        """The copy of the predicate that answers this call."""
        if not self.bound:
            return self.predicate
        columns = ",".join(map(str, self.bound))
        return ir.auxiliary(self.predicate, f"single{columns}" if self.single else f"bound{columns}")

    def demand(self, atom: ir.Atom) -> ir.Atom:
        """The atom that says that the predicate is asked for with the atom's bound values."""
        return ir.Atom(ir.demand(self.name), tuple(atom.args[column] for column in self.bound), atom.position)


def restrict(program: ir.Program, goals: Sequence[str]) -> ir.Program | None:
    """A program that gives the same goals for less work, or None if nothing is bound to start from."""
    if not any(map(_has_constant, program.rules)):
        return None
    component_of = recursion(program.rules)
    graph = dependencies(program.rules)
    alternating = cyclic_through(program.rules, component_of)
    guarded = {atom.predicate for rule in program.rules for atom, context in ir.atoms(rule.body) if context}
    competing = set().union(*(component_of[name] for name in program.orders if name in component_of))
    tables = {rule.head.predicate for rule in program.rules if rule.body and _is_table(rule)}
    # Demand can close a cycle through a negation or a best value. Then those are left as they were, and computed whole.
    for untouched in (alternating, alternating | guarded | competing):
        kept = reachable(graph, untouched).keys() & graph.keys()
        whole = set(kept) | tables
        while True:
            rewrite = _Rewrite(program, component_of, whole, kept, goals)
            copies = Counter(call.predicate for call in rewrite.calls if call.bound)
            free = {call.predicate for call in rewrite.calls if not call.bound}
            wasted = {name for name, number in copies.items() if name in free or number > _MOST_PATTERNS}
            if not wasted:
                break
            whole |= wasted
        if not copies:
            return None
        if rewrite.is_sound():
            return ir.Program(tuple(rewrite.rules), rewrite.orders)
    return None


def _is_table(rule: ir.Rule) -> bool:
    """Whether the rule lists many facts. Each demand would go through all of them."""
    return isinstance(part := rule.body[0], ir.Member) and isinstance(part.collection.function, ir.Table)


def _has_constant(rule: ir.Rule) -> bool:
    """Whether the rule has anything that a demand could start from."""
    return not (rule.body and _is_table(rule)) and any(
        not isinstance(part, ir.Atom) or ir.is_value(part.predicate) or any(isinstance(t, ir.Const) for t in part.args)
        for part in rule.body
    )


class _Rewrite:
    """One attempt at the rewrite, from the goals down.

    The predicates in `whole` are never asked for with bound columns, and those in `kept` also keep their rules as they
    are.
    """

    def __init__(
        self,
        program: ir.Program,
        component_of: dict[str, frozenset[str]],
        whole: AbstractSet[str],
        kept: AbstractSet[str],
        goals: Sequence[str],
    ) -> None:
        self.original, self.component_of, self.whole, self.kept = by_head(program.rules), component_of, whole, kept
        self.best = program.orders
        self.orders = dict(program.orders)
        self.rules: list[ir.Rule] = []
        self.copied_from: dict[str, str] = {}  # for a copy of a predicate, the predicate
        self.calls: list[_Call] = []
        self.seen: set[_Call] = set()
        for goal in goals:
            self._ask(_Call(goal, (), single=False))
        for call in self.calls:
            self._define(call)

    def is_sound(self) -> bool:
        """Whether demand has closed no new cycle through a negation, an aggregate or a best value."""
        component_of = recursion(self.rules)
        if not cyclic_through(self.rules, component_of) <= self.kept:
            return False
        return all(
            self.copied_from.get(member, member) in self.component_of[self.copied_from.get(name, name)]
            for name in self.orders
            for member in component_of.get(name, ())
            if member in self.copied_from
        )

    def _define(self, call: _Call) -> None:
        """Add the rules that answer a call."""
        rules = self.original[call.predicate]
        self.copied_from[call.name] = call.predicate
        if call.predicate in self.best:
            self.orders[call.name] = self.best[call.predicate]
        if call.predicate in self.kept:
            self.rules += rules
            for name in dependencies(rules)[call.predicate]:
                self._ask(_Call(name, (), single=False))
        elif call.single and self.is_recursive(call.predicate):
            for rule in _turned_round(call, rules):
                self._add(rule, call.predicate, seeded=True, single=False)
        else:
            for rule in rules:
                body = (call.demand(rule.head), *rule.body) if call.bound else rule.body
                copy = ir.Rule(ir.renamed(rule.head, call.name), body, rule.text)
                self._add(copy, call.predicate, seeded=bool(call.bound), single=call.single)

    def _ask(self, call: _Call) -> None:
        if call.predicate in self.original and call not in self.seen:
            self.seen.add(call)
            self.calls.append(call)

    def is_recursive(self, predicate: str) -> bool:
        return any(name in self.component_of[predicate] for name in dependencies(self.original[predicate])[predicate])

    def _add(self, rule: ir.Rule, owner: str, seeded: bool, single: bool) -> None:
        """Add a rule whose first hypothesis, if `seeded`, is the demand for it."""
        prefix = rule.body[:1] if seeded else ()
        bound = atom_bound(prefix)
        passing = _Passing(self, rule, owner, list(prefix), bound, set(bound) if single else set())
        body = passing.body(rule.body[len(prefix) :], spread=seeded or ir.is_query(owner))
        self.rules.append(replace(rule, body=(*prefix, *body)))

    def call(self, atom: ir.Atom, bound: AbstractSet[str], fixed: AbstractSet[str], owner: str) -> _Call | None:
        """The call for a derived atom, given the variables that are bound and those that have just one value."""
        name = atom.predicate
        if name not in self.original:
            return None
        rules = self.original[name]
        computed = self.best[name].column if name in self.best else len(atom.args) - 1 if fold_of(rules[0]) else None
        columns = tuple(
            column
            for column, term in enumerate(atom.args)
            if column != computed and name not in self.whole and set(ir.variables(term)) <= bound
        )
        single = bool(columns) and owner not in self.component_of[name]
        single = single and set(ir.variables(*(atom.args[column] for column in columns))) <= fixed
        if single and self.is_recursive(name):
            single = len(self.component_of[name]) == 1 and name not in self.best and _can_turn(columns, rules)
        call = _Call(name, columns, single)
        self._ask(call)
        return call


class _Passing:
    """Passes bindings sideways through one body, and demands each derived atom with what is bound by then."""

    def __init__(
        self,
        rewrite: _Rewrite,
        rule: ir.Rule,
        owner: str,
        prefix: list[ir.Hypothesis],
        bound: set[str],
        fixed: set[str],
    ) -> None:
        self.rewrite, self.rule, self.owner, self.prefix, self.bound = rewrite, rule, owner, prefix, bound
        self.fixed = fixed  # the bound variables that have just one value

    def body(self, body: ir.Body, spread: bool) -> ir.Body:
        """With `spread`, a constant in a base atom is reason enough to start passing bindings."""
        result, pending = list(body), dict(enumerate(body))
        scope = scope_of(body, self.bound)
        while (index := self._next(pending, scope, spread)) is not None:
            part = pending.pop(index)
            result[index] = self._demand(part)
            self.prefix.append(result[index])
            from_fixed = isinstance(part, ir.Equal) and self.bound.intersection(ir.variables(part)) <= self.fixed
            if from_fixed or (isinstance(part, ir.Atom) and ir.is_value(part.predicate)):
                self.fixed |= bound_after(part)
            self.bound |= bound_after(part)
        for index, part in pending.items():
            result[index] = self._demand(part)
        return tuple(result)

    def _next(self, pending: dict[int, ir.Hypothesis], scope: set[str], spread: bool) -> int | None:
        """The hypothesis that best narrows what comes after it, if any does."""
        scores: dict[int, tuple[int, ...]] = {}
        for index, part in pending.items():
            if isinstance(part, ir.Equal) and is_ready(part, self.bound, scope) and self._is_harmless(part):
                return index
            if isinstance(part, ir.Atom):
                if ir.is_value(part.predicate):
                    return index
                derived = part.predicate in self.rewrite.original
                given = [term for term in part.args if self.bound.issuperset(ir.variables(term))]
                if not (spread or derived):
                    given = [term for term in given if not self.fixed.issuperset(ir.variables(term))]
                if given:
                    scores[index] = (not derived, len(given), -index)
        return max(scores, key=scores.__getitem__, default=None)

    def _is_harmless(self, equation: ir.Equal) -> bool:
        """Whether it can go into a demand without its guards, and without feeding new values to a recursion."""
        if isinstance(equation.value, ir.Expr):
            return equation.value.selects or (equation.value.cheap and all(map(ir.is_value, equation.value.variables)))
        builds = isinstance(equation.pattern, ir.Struct) and not self.bound.issuperset(ir.variables(equation.value))
        return not (builds and self.rewrite.is_recursive(self.owner))

    def _demand(self, part: ir.Hypothesis) -> ir.Hypothesis:
        """The hypothesis over the copies that answer its calls. The rules for their demands are added."""
        if isinstance(part, ir.Not):
            return ir.Not((self._demand(ir.negated(part)),))
        if isinstance(part, ir.Fold):
            # A fold's private variables may share their names with those of the bodies around it.
            bound = self.bound.intersection(part.group)
            usable = bool(bound) and self.bound.isdisjoint(scope_of(sum(part.bodies, ())) - set(part.group))

            def inner(body: ir.Body) -> ir.Body:
                start = (list(self.prefix), set(bound), self.fixed & bound) if usable else ([], set[str](), set[str]())
                return _Passing(self.rewrite, self.rule, self.owner, *start).body(body, spread=usable)

            return replace(part, bodies=tuple(map(inner, part.bodies)))
        if not isinstance(part, ir.Atom) or not (call := self.rewrite.call(part, self.bound, self.fixed, self.owner)):
            return part
        if call.bound and [call.demand(part)] != self.prefix[:1]:
            self.rewrite.rules.append(ir.Rule(call.demand(part), tuple(self.prefix), self.rule.text))
        return ir.renamed(part, call.name)


def _split(atom: ir.Atom, bound: tuple[int, ...]) -> tuple[tuple[ir.Term, ...], tuple[ir.Term, ...]]:
    """The atom's bound arguments, and its free ones."""
    free = tuple(term for column, term in enumerate(atom.args) if column not in bound)
    return tuple(atom.args[column] for column in bound), free


def _linearity(rule: ir.Rule, bound: tuple[int, ...]) -> tuple[_Linearity, ir.Atom, ir.Body]:
    """The rule's kind, its recursive atom (or its head, if it has none), and the rest of its body."""
    recursive = [
        i for i, part in enumerate(rule.body) if isinstance(part, ir.Atom) and part.predicate == rule.head.predicate
    ]
    if not recursive:
        return _Linearity.EXIT, rule.head, rule.body
    atom, rest = rule.body[recursive[0]], rule.body[: recursive[0]] + rule.body[recursive[0] + 1 :]
    assert isinstance(atom, ir.Atom)
    uses = Counter(var.name for var in ir.occurrences((rule.head, *rule.body)))
    (head_bound, head_free), (atom_given, atom_free) = _split(rule.head, bound), _split(atom, bound)

    def handed_on(terms: tuple[ir.Term, ...], others: tuple[ir.Term, ...]) -> bool:
        return terms == others and all(isinstance(term, ir.Var) and uses[term.name] == 2 for term in terms)

    if len(recursive) == 1 and handed_on(head_bound, atom_given):
        return _Linearity.LEFT, atom, rest
    # Turned round, the rest runs without the recursive atom: it must bind what that bound, and not need its guard.
    guarded = [
        e for part in rule.body[recursive[0] :] for e in ir.children(part) if isinstance(e, ir.Expr) and not e.cheap
    ]
    supplied = atom_bound(rest).union(ir.variables(*head_bound)).issuperset(ir.variables(*atom_given))
    if len(recursive) == 1 and handed_on(head_free, atom_free) and supplied and not guarded:
        return _Linearity.RIGHT, atom, rest
    return _Linearity.OTHER, atom, rest


def _can_turn(bound: tuple[int, ...], rules: list[ir.Rule]) -> bool:
    """Whether the recursion is linear, and has a rule that would otherwise demand it for every value reached."""
    kinds = {_linearity(rule, bound)[0] for rule in rules}
    return {_Linearity.RIGHT, _Linearity.EXIT} <= kinds and _Linearity.OTHER not in kinds


def _turned_round(call: _Call, rules: list[ir.Rule]) -> Iterator[ir.Rule]:
    """Rules for the call whose first hypotheses are their demands."""
    seeds = {column: ir.Var(f"~seed{column}") for column in call.bound}

    def answer(atom: ir.Atom) -> ir.Atom:
        return ir.Atom(
            call.name, tuple(seeds.get(column, term) for column, term in enumerate(atom.args)), atom.position
        )

    def reached(atom: ir.Atom) -> ir.Atom:
        return ir.Atom(
            ir.auxiliary(call.name, "reached"), (*seeds.values(), *_split(atom, call.bound)[0]), atom.position
        )

    start = answer(rules[0].head)
    yield ir.Rule(reached(start), (call.demand(start),), rules[0].text)
    for rule in rules:
        kind, atom, rest = _linearity(rule, call.bound)
        head = reached(atom) if kind is _Linearity.RIGHT else answer(rule.head)
        yield ir.Rule(head, (answer(atom) if kind is _Linearity.LEFT else reached(rule.head), *rest), rule.text)
