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
from typing import NamedTuple

from alda import ir
from alda.analysis.bindings import atom_bound, bound_after, is_ready, scope_of
from alda.analysis.graph import by_head, cyclic_through, dependencies, reachable, recursion
from alda.analysis.staging import fold_of

_MOST_PATTERNS = 6  # beyond this many copies of a predicate, computing all of it is likely cheaper


class _Call(NamedTuple):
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
        return ir.Atom(ir.demand(self.name), tuple(atom.args[column] for column in self.bound), atom.position)


def restrict(program: ir.Program, goals: Sequence[str]) -> ir.Program | None:
    """A program that gives the same goals for less work, or None if nothing is bound to start from."""
    if not any(map(_has_constant, program.rules)):
        return None
    together = recursion(program.rules)
    graph = dependencies(program.rules)
    alternating = cyclic_through(program.rules, together)
    guarded = {atom.predicate for rule in program.rules for atom, context in ir.atoms(rule.body) if context}
    competing = set().union(*(together[name] for name in program.orders if name in together))
    tables = {rule.head.predicate for rule in program.rules if rule.body and _is_table(rule)}
    # Demand can close a cycle through a negation or a best value. Then those are left as they were, and computed whole.
    for untouched in (alternating, alternating | guarded | competing):
        kept = reachable(graph, untouched).keys() & graph.keys()
        whole = set(kept) | tables
        while True:
            rewrite = _Rewrite(program, together, whole, kept, goals)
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
    """Each demand would go through all of its rows."""
    return isinstance(part := rule.body[0], ir.Member) and isinstance(part.collection.function, ir.Table)


def _has_constant(rule: ir.Rule) -> bool:
    return not (rule.body and _is_table(rule)) and any(
        not isinstance(part, ir.Atom) or ir.is_value(part.predicate) or any(isinstance(t, ir.Const) for t in part.args)
        for part in rule.body
    )


class _Rewrite:
    def __init__(
        self,
        program: ir.Program,
        together: dict[str, frozenset[str]],
        whole: AbstractSet[str],
        kept: AbstractSet[str],
        goals: Sequence[str],
    ) -> None:
        self.original, self.together, self.whole, self.kept = by_head(program.rules), together, whole, kept
        self.best = program.orders
        self.orders = dict(program.orders)
        self.rules: list[ir.Rule] = []
        self.origin: dict[str, str] = {}  # for a copy of a predicate, the predicate
        self.calls: list[_Call] = []
        self.seen: set[_Call] = set()
        for goal in goals:
            self._ask(_Call(goal, (), single=False))
        for call in self.calls:
            self._define(call)

    def is_sound(self) -> bool:
        together = recursion(self.rules)
        if not cyclic_through(self.rules, together) <= self.kept:
            return False
        return all(
            self.origin.get(member, member) in self.together[self.origin.get(name, name)]
            for name in self.orders
            for member in together.get(name, ())
            if member in self.origin
        )

    def _define(self, call: _Call) -> None:
        rules = self.original[call.predicate]
        self.origin[call.name] = call.predicate
        if call.predicate in self.best:
            self.orders[call.name] = self.best[call.predicate]
        if call.predicate in self.kept:
            self.rules += rules
            for name in dependencies(rules)[call.predicate]:
                self._ask(_Call(name, (), single=False))
        elif call.single and self._is_recursive(call.predicate):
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

    def _is_recursive(self, predicate: str) -> bool:
        return any(name in self.together[predicate] for name in dependencies(self.original[predicate])[predicate])

    def _add(self, rule: ir.Rule, owner: str, seeded: bool, single: bool) -> None:
        """Add a rule whose first hypothesis, if `seeded`, is the demand for it."""
        prefix = rule.body[:seeded]
        bound = atom_bound(prefix)
        passing = _Passing(self, rule, owner, list(prefix), bound, set(bound) if single else set())
        body = passing.body(rule.body[seeded:], spread=seeded or ir.is_query(owner))
        self.rules.append(replace(rule, body=(*prefix, *body)))

    def call(self, atom: ir.Atom, bound: AbstractSet[str], fixed: AbstractSet[str], owner: str) -> _Call | None:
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
        single = bool(columns) and owner not in self.together[name]
        single = single and set(ir.variables(*(atom.args[column] for column in columns))) <= fixed
        if single and self._is_recursive(name):
            single = len(self.together[name]) == 1 and name not in self.best and _can_turn(columns, rules)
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
            return equation.value.cheap and all(map(ir.is_value, equation.value.variables))
        builds = isinstance(equation.pattern, ir.Struct) and not self.bound.issuperset(ir.variables(equation.value))
        return not (builds and self.rewrite._is_recursive(self.owner))

    def _demand(self, part: ir.Hypothesis) -> ir.Hypothesis:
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
    free = tuple(term for column, term in enumerate(atom.args) if column not in bound)
    return tuple(atom.args[column] for column in bound), free


def _linearity(rule: ir.Rule, bound: tuple[int, ...]) -> tuple[str, ir.Atom, ir.Body]:
    """The rule's kind, its recursive atom (for "exit", its head), and the rest of its body.

    A "right" rule hands the free columns on untouched, and a "left" rule the bound ones.
    """
    places = [
        i for i, part in enumerate(rule.body) if isinstance(part, ir.Atom) and part.predicate == rule.head.predicate
    ]
    if not places:
        return "exit", rule.head, rule.body
    atom, rest = rule.body[places[0]], rule.body[: places[0]] + rule.body[places[0] + 1 :]
    assert isinstance(atom, ir.Atom)
    uses = Counter(var.name for var in ir.occurrences((rule.head, *rule.body)))
    (head_bound, head_free), (atom_given, atom_free) = _split(rule.head, bound), _split(atom, bound)

    def handed_on(terms: tuple[ir.Term, ...], others: tuple[ir.Term, ...]) -> bool:
        return terms == others and all(isinstance(term, ir.Var) and uses[term.name] == 2 for term in terms)

    if len(places) == 1 and handed_on(head_bound, atom_given):
        return "left", atom, rest
    # Turned round, the rest runs without the recursive atom: it must bind what that bound, and not need its guard.
    guarded = [
        e for part in rule.body[places[0] :] for e in ir.children(part) if isinstance(e, ir.Expr) and not e.cheap
    ]
    supplied = atom_bound(rest).union(ir.variables(*head_bound)).issuperset(ir.variables(*atom_given))
    if len(places) == 1 and handed_on(head_free, atom_free) and supplied and not guarded:
        return "right", atom, rest
    return "other", atom, rest


def _can_turn(bound: tuple[int, ...], rules: list[ir.Rule]) -> bool:
    kinds = {_linearity(rule, bound)[0] for rule in rules}
    return {"right", "exit"} <= kinds and "other" not in kinds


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
        head = reached(atom) if kind == "right" else answer(rule.head)
        yield ir.Rule(head, (answer(atom) if kind == "left" else reached(rule.head), *rest), rule.text)
