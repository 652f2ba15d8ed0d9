"""Finds the bindings of a flat body one at a time, for a caller that wants only a few. Joins would find them all."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from math import inf
from operator import itemgetter
from typing import Any

from alda import ir
from alda.engine import aggregates, planner
from alda.engine.codegen.task import Task
from alda.engine.codegen.values import as_key
from alda.engine.join import Join
from alda.engine.memory import Memory
from alda.engine.meter import PASSING
from alda.engine.relation import Relation
from alda.engine.shapes import Shape, rest_of
from alda.engine.unions import Bits
from alda.values.sequences import matches_tuple

Values = dict[str, Any]
Variants = Mapping[str, Mapping[Any, Sequence[Any]]]  # for some predicates, the very rows that each row stands for
StoredValues = Callable[[ir.Expr, tuple[Any, ...]], list[Any]]  # what an expression is known to have given
Fetch = Callable[[str, Shape, Any], Collection[Any]]  # as `Relation.match`, of the predicate that is named first


def pack(values: Sequence[Any]) -> Any:
    """Values as a row: bare if there is one, and else a tuple."""
    return values[0] if len(values) == 1 else tuple(values)


def unpack(row: Any, width: int) -> Sequence[Any]:
    """The values of a row with that many columns."""
    return (row,) if width == 1 else row


def value_of(term: ir.Term, values: Values) -> Any:
    """What a term is under a binding of all its variables."""
    match term:
        case ir.Var(name):
            return values[name]
        case ir.Const(value):
            return value
        case ir.Struct(parts):
            return tuple(value_of(part, values) for part in parts)
    assert isinstance(term, ir.Expr)
    return term.function(*[values[name] for name in term.variables])


def matched(terms: Iterable[ir.Term], found: Iterable[Any], values: Values) -> Values | None:
    """The values extended so that the variables and constants equal what was found, if they can."""
    values = dict(values)
    for term, value in zip(terms, found, strict=True):
        known = values.setdefault(term.name, value) if isinstance(term, ir.Var) else value_of(term, values)
        if known is not value and known != value:
            return None
    return values


class Search:
    """The rows of `ranked` predicates can be held below a rank. A binding whose expression raises just fails."""

    meter = None
    demanded: Collection[str] = ()  # predicates that are not stored, so that only `fetch` has all their rows
    fetch: Fetch

    def __init__(
        self, relations: dict[str, Relation], ranked: Collection[str], variants: Variants, stored: StoredValues | None
    ) -> None:
        self.relations, self.ranked, self.bits = relations, ranked, Bits()
        self.memory = Memory()
        self.variants, self._stored = variants, stored
        self._sorted: dict[tuple[str, Shape, Any], list[tuple[Any, int]]] = {}
        self._folds: dict[int, tuple[ir.Fold, Callable[..., Collection[Any]] | None]] = {}

    def plan(self, body: ir.Body, known: Collection[str]) -> ir.Body:
        """The body in the order in which to run it, given the variables that are known."""
        atoms = {body_index: part for body_index, part in enumerate(body) if isinstance(part, ir.Atom)}
        first = None
        # With nothing to look up by, as for a computed head, start from the rows that were derived just before.
        if not any(name in known for name in ir.variables(*atoms.values())):
            first = next((body_index for body_index, atom in atoms.items() if atom.predicate in self.ranked), None)
        start = () if first is None else (body[first],)
        steps = planner.order(body, self.relations, (*known, *ir.variables(*start)), first, 1)
        return (*start, *(body[step.body_index] for step in steps))

    def run(self, plan: ir.Body, values: Values, below: float = inf) -> Iterator[Values]:
        """Each binding that extends `values` and satisfies the plan. It backtracks with a stack of its own."""
        stack: list[Iterator[Values | None]] = [iter([values])]
        while stack:
            try:
                found = next((each for each in stack[-1] if each is not None), None)
            except PASSING:
                raise
            except Exception:
                found = None
            if found is None:
                stack.pop()
            elif len(stack) > len(plan):
                yield found
            else:
                stack.append(self._extend(plan[len(stack) - 1], found, below))

    def _extend(self, part: ir.Hypothesis, values: Values, below: float) -> Iterator[Values | None]:
        """The ways to satisfy one hypothesis, with None for each candidate that does not match."""
        match part:
            case ir.Atom():
                for found in self._atom(part, values, below):
                    yield from self._each_variant(part, found) if found and part.predicate in self.variants else [found]
            case ir.Not():
                if all(each is None for each in self._atom(ir.negated(part), values, inf)):
                    yield values
            case ir.Test(condition):
                if value_of(condition, values):
                    yield values
            case ir.Equal(pattern, ir.Var(name) as whole) if name not in values:
                yield matched([whole], [value_of(pattern, values)], values)
            case ir.Equal(ir.Struct(parts, kind, fields), whole):
                value = value_of(whole, values)
                if kind and isinstance(value, kind):
                    yield matched(parts, [getattr(value, field) for field in fields], values)
                elif not kind and matches_tuple(value, len(parts)):
                    yield matched(parts, value, values)
            case ir.Equal(pattern, value):
                for result in self._results(value, values):
                    yield matched([pattern], [result], values)
            case ir.Member(pattern, collection):
                for element in chain.from_iterable(self._results(collection, values)):
                    yield matched([pattern], [element], values)
            case ir.Fold(result, _, group):
                for each in self._fold_results(part, {name: values[name] for name in group}):
                    yield matched([result], [each], values)

    def _results(self, term: ir.Term, values: Values) -> list[Any]:
        """The term's value. An expression may have made an object or a NaN, which running it again would not give."""
        if self._stored and isinstance(term, ir.Expr):
            with suppress(TypeError):  # an input cannot be hashed
                if found := self._stored(term, tuple([values[name] for name in term.variables])):
                    return found
        return [value_of(term, values)]

    def _each_variant(self, atom: ir.Atom, values: Values) -> Iterator[Values]:
        """The binding as it is, and with the very values of each row that the atom's match stands for."""
        for row in self.variants[atom.predicate][pack([value_of(term, values) for term in atom.args])]:
            pairs = zip(atom.args, unpack(row, len(atom.args)), strict=True)
            yield values | {term.name: value for term, value in pairs if isinstance(term, ir.Var)}
        yield values

    def _fold_results(self, fold: ir.Fold, group: Values) -> Collection[Any]:
        if all(atom.predicate not in self.demanded for atom, _ in ir.atoms((fold,))):
            results = self._fold(fold)
            return results(*group.values()) if results else ()
        bindings = (found for body in fold.bodies for found in self.run(self.plan(body, group), group))
        rows = (pack([value_of(term, found) for term in fold.columns]) for found in bindings)
        distinct = set(islice(rows, 1) if fold.operator == "none" else rows)
        return aggregates.of_values(fold, aggregates.values_of(fold, distinct), list(group.values()))

    def match(self, predicate: str, columns: Shape, key: Any) -> Collection[Any]:
        if predicate in self.demanded:
            return self.fetch(predicate, columns, key)
        return self.relations[predicate].match(columns, key)

    def add_ranked(self, predicate: str, rows: Relation) -> None:
        """More rows of a predicate that is not stored. Those that are here already keep their ranks."""
        self.relations[predicate].absorb(rows)
        self._sorted = {}

    def _fold(self, fold: ir.Fold) -> Callable[..., Collection[Any]] | None:
        if id(fold) not in self._folds:
            task = Task((fold.result,), (fold,), parameters=fold.group, lenient=True, flat=True)
            self._folds[id(fold)] = fold, Join(ir.Rule(ir.Atom("", ()), (fold,)), task).rows(self)  # type: ignore[arg-type]
        return self._folds[id(fold)][1]

    def _atom(self, atom: ir.Atom, values: Values, below: float) -> Iterator[Values | None]:
        """Under a limit, rows come from the highest rank down, since those were derived just before."""
        relation, args = self.relations[atom.predicate], atom.args
        columns = tuple(c for c, term in enumerate(args) if not isinstance(term, ir.Var) or term.name in values)
        key = pack([as_key(value_of(args[column], values)) for column in columns])
        limited = below < inf and atom.predicate in self.ranked
        if atom.predicate in self.demanded and not limited:
            free = [args[column] for column in rest_of(len(args), columns)]
            yield from (
                matched(free, unpack(rest, len(free)), values) for rest in self.fetch(atom.predicate, columns, key)
            )
            return
        if len(columns) == len(args):
            if key in relation and (not limited or (relation.rank(key) or 0) < below):
                yield values
            return
        free = [args[column] for column in rest_of(len(args), columns)]
        rests: Iterable[Any] = relation.index(columns).get(key, {}) if columns else relation
        if limited:
            if (ordered := self._sorted.get((atom.predicate, columns, key))) is None:
                leaves = [relation.index(columns).get(key, {})] if columns else relation.groups.values()
                ranks = chain.from_iterable(map(dict.values, leaves))
                ordered = sorted(zip(rests, ranks, strict=True), key=itemgetter(1))
                self._sorted[atom.predicate, columns, key] = ordered
            rests = (ordered[number][0] for number in reversed(range(bisect_left(ordered, below, key=itemgetter(1)))))
        for rest in rests:
            yield matched(free, unpack(rest, len(free)), values)
