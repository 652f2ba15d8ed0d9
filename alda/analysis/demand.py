"""Magic sets: rewrites a program so that it derives only what a bound query asks for.

For `path(1, _)`, the rule `path(x, y) if path(x, z), edge(z, y)` becomes

    path#bound0(x, y) if path#bound0#demand(x), path#bound0(x, z), edge(z, y)

`recursions` has the rewrites without which a recursion would be demanded for every value on its way.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from alda import ir
from alda.analysis import recursions
from alda.analysis.bindings import atom_bound, bound_after, is_ready, scope_of
from alda.analysis.graph import by_head, cyclic_through, dependencies, reachable, recursion
from alda.analysis.staging import fold_of

_MOST_PATTERNS = 6  # beyond this many copies of a predicate, computing all of it is likely cheaper
_MOST_SCATTERED = 2  # and beyond this many that share no bound column, if its own recursion leads from one to another


class Liberty(Enum):
    """How far the rewrite may depart from the rules as they were written."""

    NONE = auto()  # each row is derived by a written rule, as a proof needs
    SAFE = auto()  # closures are rewritten, and a call for one row of values is turned round
    BOLD = auto()  # it also tries what may cost more or raise, and so must be run under a cap


class Demanded(NamedTuple):
    """A rewritten program. If a `bold` predicate outgrows the inputs or raises, a safe rewrite should take over."""

    program: ir.Program
    bold: frozenset[str]
    copied_from: Mapping[str, str]  # for a copy of a predicate, the predicate


class _Call(NamedTuple):
    """A predicate with the columns that are bound where it is asked for: an adornment."""

    predicate: str
    bound: tuple[int, ...]
    single: bool  # asked for one row of bound values, not for many
    turned: bool = False

    @property
    def name(self) -> str:
        """The copy of the predicate that answers this call."""
        if not self.bound:
            return self.predicate
        role = "single" if self.single else "turned" if self.turned else "bound"
        return ir.auxiliary(self.predicate, role + ",".join(map(str, self.bound)))

    def demand(self, atom: ir.Atom) -> ir.Atom:
        """The atom that says that the predicate is asked for with the atom's bound values."""
        return ir.Atom(ir.demand(self.name), tuple(atom.args[column] for column in self.bound), atom.position)


def possible_starts(program: ir.Program) -> frozenset[str]:
    """The base predicates that are joined with a recursion from outside it. A small one can start a demand for it."""
    component_of, graph = recursion(program.rules), dependencies(program.rules)
    found: set[str] = set()
    for rule in program.rules:
        atoms = [part for part in rule.body if isinstance(part, ir.Atom)]
        for called in atoms:
            component = component_of.get(called.predicate, frozenset())
            if rule.head.predicate not in component and not component.isdisjoint(graph.get(called.predicate, ())):
                shared = set(ir.variables(called))
                found.update(a.predicate for a in atoms if a.predicate not in graph and shared & set(ir.variables(a)))
    return frozenset(found)


def restrict(
    program: ir.Program, goals: Sequence[str], liberty: Liberty = Liberty.SAFE, starts: Collection[str] = ()
) -> Demanded | None:
    """A program that gives the same goals for less work, or None if there is no constant and no start."""
    if not starts and not any(map(_has_constant, program.rules)):
        return None
    program, closures = (program, {}) if liberty is Liberty.NONE else _with_closures(program)
    component_of = recursion(program.rules)
    graph = dependencies(program.rules)
    alternating = cyclic_through(program.rules, component_of)
    guarded = {atom.predicate for rule in program.rules for atom, context in ir.atoms(rule.body) if context}
    competing = set().union(*(component_of[name] for name in program.orders if name in component_of))
    tables = {rule.head.predicate for rule in program.rules if rule.body and _is_table(rule)}
    # Demand can close a cycle through a negation or a best value. Then those are left as they were, and computed whole.
    # A choice is always left, since it must be made among all the rows.
    choices = {name for name, order in program.orders.items() if order.domains}
    for untouched in (alternating | choices, alternating | guarded | competing):
        kept = reachable(graph, untouched).keys() & graph.keys()
        whole = set(kept) | tables
        while True:
            rewrite = _Rewrite(program, component_of, closures, whole, kept, liberty, starts)
            rewrite.run(goals)
            copies = Counter(call.predicate for call in rewrite.calls if call.bound)
            free = {call.predicate for call in rewrite.calls if not call.bound}
            wasted = {name for name, number in copies.items() if name in free or number > _MOST_PATTERNS}
            wasted |= rewrite.scattered(goals)
            if not wasted:
                break
            whole |= wasted
        if not copies:
            return None
        if rewrite.is_sound():
            rewritten = ir.Program(tuple(rewrite.rules), rewrite.orders)
            return Demanded(rewritten, frozenset(rewrite.bold), rewrite.copied_from)
    return None


def _with_closures(program: ir.Program) -> tuple[ir.Program, dict[str, recursions.Closure]]:
    """The program with a predicate for the single steps of each closure, and the closures."""
    closures: dict[str, recursions.Closure] = {}
    rules: list[ir.Rule] = []
    for name, own in by_head(program.rules).items():
        if name not in program.orders and (found := recursions.as_closure(own, ir.auxiliary_of_half(name, "step"))):
            closures[name], own = found
        rules += own
    return program._replace(rules=tuple(rules)), closures


def _is_table(rule: ir.Rule) -> bool:
    """Whether the rule lists many facts. Each demand would go through all of them."""
    return isinstance(part := rule.body[0], ir.Member) and isinstance(part.collection.function, ir.Table)


def _has_constant(rule: ir.Rule) -> bool:
    """Whether the rule has anything that a demand could start from."""
    return not (rule.body and _is_table(rule)) and any(
        not isinstance(part, ir.Atom)
        or ir.has_one_row(part.predicate)
        or any(isinstance(t, ir.Const) for t in part.args)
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
        closures: Mapping[str, recursions.Closure],
        whole: AbstractSet[str],
        kept: AbstractSet[str],
        liberty: Liberty,
        starts: Collection[str],
    ) -> None:
        self.original, self.component_of, self.whole, self.kept = by_head(program.rules), component_of, whole, kept
        self.closures, self.liberty, self.starts = closures, liberty, starts
        self._with_liberty = partial(_Rewrite, program, component_of, closures, whole, kept, starts=starts)
        self.bold: set[str] = set()
        self.best = program.orders
        self.orders = dict(program.orders)
        self.rules: list[ir.Rule] = []
        self.copied_from: dict[str, str] = {}  # for a copy of a predicate, the predicate
        self.calls: list[_Call] = []
        self.seen: set[_Call] = set()
        self._defining: _Call | None = None
        self._shifts: dict[str, set[tuple[int, ...]]] = {}  # the bound columns with which a copy asks for another

    def run(self, goals: Sequence[str]) -> None:
        for goal in goals:
            self._ask(_Call(goal, (), single=False))
        for call in self.calls:
            self._defining = call
            self._define(call)

    def scattered(self, goals: Sequence[str]) -> set[str]:
        """The recursions whose demand moves from column to column. It tends to reach every row in every copy."""
        shifting = {name: patterns for name, patterns in self._shifts.items() if len(patterns) > _MOST_SCATTERED}
        if shifting and self.liberty is Liberty.BOLD:  # it binds several such columns at once, which hides that
            safe = self._with_liberty(Liberty.SAFE)
            safe.run(goals)
            return safe.scattered(goals) & shifting.keys()
        return {name for name, patterns in shifting.items() if sum(map(len, patterns)) == len(set().union(*patterns))}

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
        elif call.turned:
            self._define_turned(call)
        else:
            if call.bound and call.predicate in self.closures:
                rules = self.closures[call.predicate].rules(rules[0], call.bound)
            for rule in rules:
                body = (call.demand(rule.head), *rule.body) if call.bound else rule.body
                copy = ir.Rule(ir.renamed(rule.head, call.name), body, rule.text)
                self._add(copy, call.predicate, seeded=bool(call.bound), single=call.single)

    def _may_turn(self, predicate: str, single: bool) -> bool:
        """With many seeds, what is reached from each can be far more than the answers. A best value may raise."""
        is_safe = single and predicate not in self.best
        is_allowed = self.liberty is Liberty.BOLD or (self.liberty is Liberty.SAFE and is_safe)
        return is_allowed and predicate not in self.closures

    def _turn(self, predicate: str, bound: tuple[int, ...]) -> recursions.Turn:
        return recursions.Turn(predicate, bound, self.original, self.component_of[predicate], self.best)

    def _define_turned(self, call: _Call) -> None:
        turn = self._turn(call.predicate, call.bound)
        for name, order in turn.reached(call.name).items():
            if order:
                self.orders[name], self.copied_from[name] = order, call.predicate
            if order or not call.single or ir.demand(call.name) in self.bold:
                self.bold.add(name)
        for rule in turn.rules(call.name, ir.demand(call.name)):
            self._add(rule, call.predicate, seeded=True, single=False)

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
        one_valued = tuple(column for column in columns if set(ir.variables(atom.args[column])) <= fixed)
        if (closure := self.closures.get(name)) and closure.start in columns and closure.end in columns:
            # One end is enough to start from, and the one with fewer values is the better.
            is_from_end = closure.end in one_valued and closure.start not in one_valued
            columns = tuple(column for column in columns if column != (closure.start if is_from_end else closure.end))
        # What several columns reach can be the product of what each does. To bind one of them is safe.
        moved = recursions.moved_apart(rules, columns)
        if self.liberty is Liberty.SAFE:
            columns = tuple(column for column in columns if column not in moved[1:])
        is_from_outside = bool(columns) and owner not in self.component_of[name]
        single, turned = is_from_outside and set(columns) <= set(one_valued), False
        if self.is_recursive(name):
            turned = is_from_outside and self._may_turn(name, single) and self._turn(name, columns).is_possible
            single &= turned
        call = _Call(name, columns, single, turned)
        if self._defining and self._defining.predicate == name and columns not in ((), self._defining.bound):
            self._shifts.setdefault(name, set()).add(columns)
        if moved and self.liberty is Liberty.BOLD:
            self.bold.add(ir.demand(call.name))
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
            if from_fixed or (isinstance(part, ir.Atom) and ir.has_one_row(part.predicate)):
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
                if ir.has_one_row(part.predicate):
                    return index
                derived = part.predicate in self.rewrite.original
                given = [term for term in part.args if self.bound.issuperset(ir.variables(term))]
                if not (spread or derived):
                    given = [term for term in given if not self.fixed.issuperset(ir.variables(term))]
                if given or part.predicate in self.rewrite.starts:
                    scores[index] = (bool(given), not derived, len(given), -index)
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
