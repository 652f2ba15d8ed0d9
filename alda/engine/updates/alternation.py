"""Finds the facts of a recursion through negation whose truth a change may alter.

A true fact is *unsettled* if one of its derivations has lost a hypothesis, uses an unsettled true fact, or negates an
unsettled false one. A false fact is unsettled if it may have gained a derivation: by a new input, by an unsettled false
fact, or by negating an unsettled true one. Other negations of the recursion are not looked at there, since the fact
that one of them denies may be true only because this one was false.

Every other fact keeps its truth. So the alternating fixed point can go on from the true facts that are left.
"""

from __future__ import annotations

from collections.abc import Mapping

from alda.engine.change import Change
from alda.engine.fixpoint import Fixpoint
from alda.engine.join import Join
from alda.engine.memory import Memory
from alda.engine.meter import Meter, OverBudgetError
from alda.engine.relation import Relation
from alda.engine.strata import Alternation, Stratum
from alda.engine.updates.rewind import rewound


def unsettle(
    layer: Alternation,
    relations: dict[str, Relation],
    memories: Mapping[Stratum, Memory],
    inputs: Mapping[str, Change],
    budget: float,
) -> dict[str, Relation]:
    """Delete the unsettled true facts, and give them. Over `budget` it raises as `maintain` does."""
    search = _Search(layer, relations, memories, budget)
    try:
        search.start(inputs)
        search.spread()
    except OverBudgetError:
        for name, rows in search.deleted.items():
            relations[name].insert(rows)
        raise
    finally:
        for name, rows in search.opened.items():
            relations[name].delete(rows)
    return search.deleted


class _Search:
    """The unsettled true facts are `deleted`. While it runs, the false ones are `opened`: put among the possible."""

    def __init__(
        self, layer: Alternation, relations: dict[str, Relation], memories: Mapping[Stratum, Memory], budget: float
    ) -> None:
        self._layer, self._relations = layer, relations
        self._true, self._possible = (
            Fixpoint(half, relations, memories[half]) for half in (layer.true, layer.possible)
        )
        self._true.meter = self._possible.meter = meter = self._possible.meter or Meter()
        meter.budget = budget
        self._waiting: dict[str, Relation] = {}
        self.deleted: dict[str, Relation] = {}
        self.opened: dict[str, Relation] = {}

    def start(self, inputs: Mapping[str, Change]) -> None:
        layer = self._layer
        with rewound(self._relations, inputs):
            for name, change in inputs.items():
                for derivation, body_index, negated in layer.true.uses.get(name, ()):
                    self._doubt(derivation.driven(body_index, lost=True), change.added if negated else change.removed)
        for name, change in inputs.items():
            for derivation, body_index, negated in layer.possible.uses.get(name, ()):
                self._open(derivation.unblocked(body_index, layer.arities), change.removed if negated else change.added)

    def spread(self) -> None:
        layer, relations = self._layer, self._relations
        while self._waiting:
            name = next(iter(self._waiting))
            rows, is_true = self._waiting.pop(name), name in layer.true.arities
            # A derivation may use two of these rows. So those that are lost are found before the relation changes,
            # and those that are gained after.
            rows = relations[name].present(rows.shape, rows.groups) if is_true else rows.minus(relations[name])
            for derivation, body_index, negated in layer.true.uses.get(name, ()):
                if negated != is_true:
                    self._doubt(derivation.driven(body_index, lost=True), rows)
            (relations[name].delete if is_true else relations[name].insert)(rows)
            (self.deleted if is_true else self.opened).setdefault(name, Relation(rows.arity)).insert(rows)
            for derivation, body_index, negated in layer.possible.uses.get(name, ()):
                if negated == is_true:
                    self._open(derivation.unblocked(body_index, layer.arities), rows)

    def _doubt(self, join: Join, driver: Relation) -> None:
        if driver.size:
            name = join.rule.head.predicate
            self._wait(name, self._relations[name].present(*self._true.run(join, driver)))

    def _open(self, join: Join, driver: Relation) -> None:
        if driver.size:
            name = join.rule.head.predicate
            self._wait(name, self._relations[name].missing(*self._possible.run(join, driver)))

    def _wait(self, name: str, rows: Relation) -> None:
        if name in self._waiting:
            self._waiting[name].absorb(rows)
        elif rows.size:
            self._waiting[name] = rows
