"""Chooses the order of a body's hypotheses, from the real sizes of the relations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from math import isqrt
from operator import itemgetter
from typing import NamedTuple

from alda import ir
from alda.analysis.bindings import bound_after, is_reversible, needs, scope_of
from alda.engine.relation import Relation
from alda.engine.shapes import Shape

_INDEXING = 3.0  # the cost of putting a row into a new index, in look-ups
_STARTS = 8  # how many first atoms to try
_SMALL = 100  # too few rows to be worth a sample


class Step(NamedTuple):
    place: int  # in the body
    bindings: float  # how many are expected to reach it


class _Needs(NamedTuple):
    forward: set[str]
    backward: set[str] | None
    guarded: bool  # must wait for all that was written before it


def order(
    body: ir.Body, relations: Mapping[str, Relation], known: Iterable[str], done: int | None, bindings: float
) -> list[Step]:
    """The steps for a body, given `bindings` values of the variables `known` that already satisfy `body[done]`."""
    planner = _Planner(body, relations, set(known), done, bindings)
    starts: Sequence[int | None] = [None]
    if not planner.known and len(planner.atoms) > 1:
        starts = sorted(planner.atoms, key=lambda place: planner.fanout(place, set()))[:_STARTS]
    return min(map(planner.greedy, starts), key=itemgetter(0))[1]


def _is_guarded(part: ir.Hypothesis) -> bool:
    return isinstance(part, ir.Fold | ir.Member) or any(
        isinstance(e, ir.Expr) and not e.cheap for e in ir.children(part)
    )


class _Planner:
    def __init__(
        self, body: ir.Body, relations: Mapping[str, Relation], known: set[str], done: int | None, bindings: float
    ) -> None:
        self.body, self.relations, self.known, self.bindings = body, relations, known, bindings
        scope = scope_of(body, known)
        pending = [(place, part) for place, part in enumerate(body) if place != done]
        self.atoms = {place: part for place, part in pending if isinstance(part, ir.Atom)}
        self.others = {
            place: _Needs(
                needs(part, scope),
                set(ir.variables(ir.children(part)[0])) if is_reversible(part) else None,
                _is_guarded(part),
            )
            for place, part in pending
            if place not in self.atoms
        }
        self.estimates: dict[tuple[int, Shape], float] = {}

    def greedy(self, start: int | None) -> tuple[float, list[Step]]:
        """Filter as soon as possible; otherwise join the atom that multiplies the bindings least."""
        bound, bindings, cost = set(self.known), self.bindings, 0.0
        pending = sorted((*self.atoms, *self.others))
        steps: list[Step] = []
        while pending:
            place = next((p for p in pending if p in self.others and self._is_ready(p, bound, pending[0])), None)
            if place is not None:
                growth = (
                    8.0
                    if isinstance(self.body[place], ir.Member)
                    else 1.0
                    if bound_after(self.body[place]) - bound
                    else 0.5
                )
            else:
                choices = [p for p in pending if p in self.atoms]
                place = start if start in choices else min(choices, key=lambda p: self._price(p, bound, bindings))
                assert place is not None
                cost += self._indexing(place, bound, bindings)
                growth = self.fanout(place, bound)
            steps.append(Step(place, bindings))
            cost += bindings * (1 + growth)
            bindings *= growth
            bound |= bound_after(self.body[place])
            pending.remove(place)
        return cost, steps

    def _is_ready(self, place: int, bound: set[str], first_pending: int) -> bool:
        forward, backward, guarded = self.others[place]
        return (place == first_pending or not guarded) and (
            forward <= bound or (backward is not None and backward <= bound)
        )

    def _columns(self, place: int, bound: set[str]) -> Shape:
        args = self.atoms[place].args
        return tuple(column for column, term in enumerate(args) if not isinstance(term, ir.Var) or term.name in bound)

    def _price(self, place: int, bound: set[str], bindings: float) -> float:
        return bindings * self.fanout(place, bound) + self._indexing(place, bound, bindings) / 100

    def _indexing(self, place: int, bound: set[str], bindings: float) -> float:
        relation, columns = self.relations[self.atoms[place].predicate], self._columns(place, bound)
        if len(columns) in (0, relation.arity) or columns in relation.indexes:
            return 0.0
        return relation.size * (0.01 if relation.lasting else min(_INDEXING, bindings))

    def fanout(self, place: int, bound: set[str]) -> float:
        key = place, self._columns(place, bound)
        if key not in self.estimates:
            atom = self.atoms[place]
            self.estimates[key] = estimate(atom, self.relations[atom.predicate], key[1])
        return self.estimates[key]


def estimate(atom: ir.Atom, relation: Relation, columns: Shape) -> float:
    """How many rows one look-up by the columns will find."""
    size, free = relation.size, relation.arity - len(columns)
    if not free:
        return 0.5
    if not columns or not size:
        return size
    constants = [term.value for column in columns if isinstance(term := atom.args[column], ir.Const)]
    key = constants[0] if len(constants) == 1 else tuple(constants)
    if (index := relation.indexes.get(columns)) is not None:
        return len(index.get(key, ())) if len(constants) == len(columns) else size / len(index)
    if relation.shape and free > relation.arity - len(relation.shape):  # wider than a leaf, so leaves tell nothing
        return float(size ** (free / relation.arity))
    if relation.shape:
        return float((size / len(relation.groups)) ** (free / (relation.arity - len(relation.shape))))
    if size < _SMALL:
        return float(size ** (free / relation.arity))
    # Rows that came from a set are in the order of their hashes, so the first few are a fair sample.
    sample = Counter(map(itemgetter(*columns), islice(relation, 3 * isqrt(size))))
    taken = sample.total()
    if len(constants) == len(columns):
        return size * (sample[key] + 0.5) / taken
    return 1 + size * sum(count * (count - 1) for count in sample.values()) / (taken * (taken - 1))
