"""Gives a proof the rows of predicates that are not stored, by asking for them."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from alda import ir
from alda.engine.relation import Relation
from alda.engine.shapes import Shape
from alda.engine.witness import unpack
from alda.live.state.view import View
from alda.live.sync.operation import Operation

_NOMINAL_ROWS = 10_000  # what the planner takes such a predicate to have


class Demand:
    """For one proof about a view that is ready to be asked. `predicates` are derived on demand, with their halves."""

    def __init__(self, operation: Operation, view: View) -> None:
        self._operation, self._arities = operation, view.state.program.linked.checked.arities
        self._questions, self.given = view.asking(operation)
        self.given_inputs = self.given.inputs
        self.three_valued = (
            self._questions.three_valued(operation, self.given_inputs) | view.state.maintainer.three_valued
        )
        demanded = self._questions.choice.demanded
        self.predicates = {*demanded, *(ir.possible(name) for name in demanded if name in self.three_valued)}
        self._fetched: dict[tuple[str, Shape, Any], Collection[Any]] = {}

    def relations(self) -> dict[str, Relation]:
        """Those of what is given, and ones without rows for what is demanded."""
        arities = {name: self._arities[ir.without(name, ir.Origin.POSSIBLE)] for name in self.predicates}
        relations = {name: Relation(arity, size=_NOMINAL_ROWS) for name, arity in arities.items()}
        given = {name: each.relation for name, each in self.given_inputs.items()}
        return relations | {ir.possible(name): rows for name, rows in given.items()} | given

    def fetch(self, predicate: str, columns: Shape, key: Any) -> Collection[Any]:
        if (question := (predicate, columns, key)) not in self._fetched:
            name, values = ir.without(predicate, ir.Origin.POSSIBLE), tuple(unpack(key, len(columns)))
            halves = (name, ir.unknown(name)) if ir.is_possible(predicate) else (predicate,)
            answers = [self._questions.answer(self._operation, half, columns, values, self.given) for half in halves]
            self._fetched[question] = set[Any]().union(*answers)
        return self._fetched[question]

    def derivations(self, predicate: str, row: Any, recursion: Collection[str]) -> dict[str, Relation]:
        """Ranked rows of the recursion, which are enough to prove the row."""
        values = unpack(row, self._arities[predicate])
        return self._questions.derivations(self._operation, predicate, values, self.given_inputs, recursion)
