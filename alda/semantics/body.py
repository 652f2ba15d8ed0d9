"""Defines when a binding satisfies a body, by trying every fact for every atom from left to right."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, ValuesView
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import repeat
from typing import Any

from alda import ir
from alda.errors import EvaluationError
from alda.semantics.values import shown

Row = tuple[Any, ...]
Facts = Mapping[str, frozenset[Row]]
Binding = dict[str, Any]


@dataclass(frozen=True)
class World:
    """The facts against which a body is judged.

    Atoms are looked up in `facts`. Negations, aggregates and `unknown` are judged by `true` and `possible`. With
    `generous`, a body must be possibly true, and otherwise certainly true.
    """

    facts: Facts
    true: Facts
    possible: Facts
    generous: bool
    raised: list[Exception] = field(default_factory=list)  # Every exception met, even those that did not matter.
    assumed: frozenset[str] = frozenset()  # A negation that mentions one of these predicates is taken to hold.

    def judging(self, generous: bool) -> World:
        """The world for a nested body, whose atoms read the possible facts if `generous`, and else the true ones."""
        return World(self.possible if generous else self.true, self.true, self.possible, generous, self.raised)


def value(term: ir.Term, binding: Binding) -> Any:
    """The value of a term whose variables are all bound."""
    match term:
        case ir.Var(name):
            return binding[name]
        case ir.Const(constant):
            return constant
        case ir.Expr(function, names):
            return function(*(binding[name] for name in names))
        case ir.Struct(parts, kind, fields, make):
            values = tuple(value(part, binding) for part in parts)
            if make:
                return make(*values)
            return kind(**dict(zip(fields, values, strict=True))) if kind else values
    return value(term.value, binding)


def _matches_tuple(found: Any, length: int) -> bool:
    """Whether a tuple pattern of that length takes the value apart: a tuple, a list or a row of SQLAlchemy."""
    is_row = any(kind.__name__ == "Row" and kind.__module__.startswith("sqlalchemy.") for kind in type(found).__mro__)
    return (is_row or isinstance(found, tuple | list)) and len(found) == length


def _is_among(pattern: ir.Term, collection: Any, binding: Binding) -> bool:
    """Python's `in` for a pattern whose variables are bound, except that a tuple pattern also matches a list."""
    item = value(pattern, binding)
    if isinstance(collection, list | tuple | deque | ValuesView | Iterator):
        return any(_is_same(pattern, item, element) for element in collection)
    return item in collection


def _is_same(pattern: ir.Term, item: Any, found: Any) -> bool:
    """Whether `item`, the value of the pattern, is what was found."""
    if isinstance(pattern, ir.Struct) and pattern.kind is None and _matches_tuple(found, len(item)):
        return all(map(_is_same, pattern.parts, item, found))
    return item in [found]


def _match(pattern: ir.Term, found: Any, binding: Binding, later: list[ir.Hypothesis]) -> bool:
    """Whether the pattern matches the value that was found. The pattern's new variables are added to `binding`.

    An expression may use variables that are not bound yet, so its comparison is added to `later` instead.
    """
    match pattern:
        case ir.Var(name) if name not in binding:
            binding[name] = found
            return True
        case ir.Expr():
            later.append(ir.Equal(ir.Const(found), pattern))
            return True
        case ir.Struct(parts, kind, fields):
            if kind and isinstance(found, kind):
                unread = [isinstance(part, ir.Var) and ir.is_wildcard(part.name) for part in parts]
                values = [None if skip else getattr(found, name) for name, skip in zip(fields, unread, strict=True)]
            elif kind is None and _matches_tuple(found, len(parts)):
                values = list(found)
            else:
                return False
            return all(_match(part, inner, binding, later) for part, inner in zip(parts, values, strict=True))
    return found in [value(pattern, binding)]  # Unlike `==`, this lets a NaN match itself, as it does in a set.


def _alternatives(body: ir.Body) -> Iterator[ir.Body]:
    """The bodies that come from choosing one branch of each `or`."""
    for index, part in enumerate(body):
        if isinstance(part, ir.Or):
            for branch in part.branches:
                yield from _alternatives((*body[:index], *branch, *body[index + 1 :]))
            return
    yield body


def _targets(node: ir.Term | ir.Hypothesis) -> set[str]:
    """The variables that a pattern or a hypothesis can bind."""
    match node:
        case ir.Var(name) | ir.Aggregate(ir.Var(name)):
            return {name}
        case ir.Atom(args=parts) | ir.Unknown(ir.Atom(args=parts)) | ir.Struct(parts):
            return set().union(*map(_targets, parts))
        case ir.Equal(pattern) | ir.Member(pattern):
            return _targets(pattern)
    return set()


def solutions(body: ir.Body, binding: Binding, world: World, from_atoms: Iterable[str] = ()) -> Iterator[Binding]:
    """Every extension of the binding that satisfies the body.

    An exception is an error only for a binding that satisfies all the other hypotheses that can be evaluated. Any other
    binding just fails. `from_atoms` has the variables that the atoms of enclosing bodies bind.
    """
    for branch in _alternatives(body):
        scope = set(binding).union(*map(_targets, branch))
        tested = set(from_atoms).union(*(_targets(part) for part in branch if isinstance(part, ir.Atom | ir.Unknown)))
        yield from _Conjunction(world, scope, tested).solve(branch, binding, None)


@dataclass
class _Conjunction:
    """Solves a body that has no `or`.

    `scope` has the variables that it is given or can bind. `from_atoms` has those that its atoms, or the atoms of
    enclosing bodies, bind.
    """

    world: World
    scope: set[str]
    from_atoms: set[str]

    def solve(self, body: ir.Body, binding: Binding, error: Exception | None) -> Iterator[Binding]:
        """The solutions of the body, found by taking the first hypothesis that can be evaluated, and then the rest.

        `error` is what an earlier hypothesis raised. It is raised only if the binding passes all that can be evaluated.
        """
        index = next((index for index, part in enumerate(body) if self.needs(part) <= binding.keys()), None)
        if index is None:
            if error:
                raise EvaluationError(str(error)) from error
            yield binding
            return
        rest = body[:index] + body[index + 1 :]
        try:
            candidates = list(self.candidates(body[index], binding))
        except Exception as raised:
            self.world.raised.append(raised)
            yield from self.solve(rest, binding, raised)
            return
        for pattern, found in candidates:
            extended, later = dict(binding), list[ir.Hypothesis]()
            if _match(pattern, found, extended, later):
                yield from self.solve((*later, *rest), extended, error)

    def is_test(self, member: ir.Member) -> bool:
        """Whether `pattern in collection` is a test and not a loop, because atoms bind all the pattern's variables."""
        return set(ir.variables(member.pattern)) <= self.from_atoms

    def needs(self, part: ir.Hypothesis) -> set[str]:
        """The variables that must be bound before the hypothesis can be evaluated."""
        match part:
            case ir.Atom() | ir.Unknown():
                return set()
            case ir.Member() if self.is_test(part):
                return set(ir.variables(part))
            case ir.Equal(value=source) | ir.Member(collection=source):
                return set(ir.variables(source))
        return (set(ir.variables(part)) & self.scope) - _targets(part)

    def candidates(self, part: ir.Hypothesis, binding: Binding) -> Iterator[tuple[ir.Term, Any]]:
        """Pairs of a pattern and a value. The hypothesis holds once for each pair that matches."""
        world, yes = self.world, ir.Const(True)
        match part:
            case ir.Atom(predicate, args):
                for term in args:
                    if isinstance(term, ir.Expr | ir.Struct):  # it may be computed before any fact is looked at
                        self.allow(partial(value, term, binding))
                given = [
                    (column, binding[t.name])
                    for column, t in enumerate(args)
                    if isinstance(t, ir.Var) and t.name in binding
                ]
                rows = (row for row in world.facts[predicate] if all(row[column] in [known] for column, known in given))
                yield from zip(repeat(ir.Struct(args)), rows)
            case ir.Unknown(ir.Atom(predicate, args)):
                true = shown(world.true[predicate])
                yield from ((ir.Struct(args), row) for row in world.possible[predicate] if tuple(row) not in true)
            case ir.Test(condition):
                yield yes, bool(value(condition, binding))
            case ir.Equal(pattern, source):
                yield pattern, value(source, binding)
            case ir.Member(pattern, collection) if self.is_test(part):
                yield yes, _is_among(pattern, value(collection, binding), binding)
            case ir.Member(pattern, collection):
                yield from ((pattern, element) for element in value(collection, binding))
            case ir.Not(body) if any(atom.predicate in world.assumed for atom, _ in ir.atoms(body)):
                self.allow(lambda: list(solutions(body, binding, world, self.from_atoms)))
                yield yes, True
            case ir.Not(body):
                yield yes, not list(solutions(body, binding, world.judging(not world.generous), self.from_atoms))
            case ir.Aggregate(result):
                yield from ((result, found) for found in self.aggregate(part, binding))

    def allow(self, evaluate: Callable[[], object]) -> None:
        """Evaluate something that an engine may evaluate but need not, only to record whether it raises."""
        try:
            evaluate()
        except KeyError:
            pass  # a variable is not bound yet
        except Exception as raised:
            self.world.raised.append(raised)

    def aggregate(self, part: ir.Aggregate, binding: Binding) -> list[Any]:
        """The aggregate's result in a list, as `_apply` gives it. Raises if unknown facts would change its rows."""
        true, possible = (
            list(solutions(part.body, binding, self.world.judging(generous), self.from_atoms))
            for generous in (False, True)
        )

        def distinct(found: list[Binding]) -> set[tuple[Any, Any]]:
            own = [{name: v for name, v in b.items() if name not in binding and not ir.is_hidden(name)} for b in found]
            return {(frozenset(mine.items()), value(part.value, whole)) for mine, whole in zip(own, found, strict=True)}

        if len(true) != len(possible):
            self.world.raised.append(ValueError("some way to satisfy the aggregate's body is unknown"))
        if distinct(true) != distinct(possible):
            raise ValueError("an aggregate over unknown facts has no value")
        values = [found for _, found in distinct(true)]
        return _apply(part.operator, values, value(part.function, binding) if part.function else None)


def _apply(operator: str, values: list[Any], function: Any) -> list[Any]:
    """The aggregate's result in a list, which is empty if there is none."""
    match operator:
        case "countof":
            return [len(values)]
        case "setof":
            return [frozenset(values)]
        case "sumof" if any(isinstance(each, float) for each in values):
            return [float(sum(map(Fraction, values)))]
        case "sumof":
            return [sum(values)]
        case "meanof":
            return [_apply("sumof", values, None)[0] / len(values)] if values else []
        case "minof" | "maxof":
            return [(min if operator == "minof" else max)(values)] if values else []
    if values:
        with suppress(TypeError):
            values = sorted(values)
        return [function(values)]
    try:
        return [function([])]
    except Exception:
        return []
