"""Answers questions about one derived field from what is stored under it, without building the field itself."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from time import perf_counter
from types import MappingProxyType
from typing import Any, NamedTuple

from alda.engine.objects.census import Regime
from alda.engine.questions.evaluation import Evaluation, Inputs
from alda.engine.relation import Relation
from alda.engine.shapes import Shape
from alda.errors import warn
from alda.live.objects.recorder import Waiter
from alda.live.sets.derived import Guard, guards_hold
from alda.live.sets.store import FactStore
from alda.live.state.dependencies import Dependencies, DerivedField, FindShortcut
from alda.live.state.given import WhatIf
from alda.live.state.storage import Choice, choose
from alda.live.sync.operation import Operation, Phase
from alda.live.sync.resource import Cache


class _Basis(NamedTuple):
    """What the evaluations that are kept take for granted of their inputs."""

    relations: list[Relation]  # compared by identity
    census: object
    census_version: int


class Given(NamedTuple):
    """What one question brings: the rows of the base predicates that are given, and what Python is to see of them."""

    inputs: Inputs = MappingProxyType({})
    what_if: WhatIf | None = None


class Questions:
    """For one field, and one set of base predicates that are `given` in place of the object's own.

    It is used under the lock of the field's object. After `prepare`, `choice` and `inputs` are up to date until the
    operation ends.
    """

    def __init__(self, field: DerivedField, given: frozenset[str]) -> None:
        self._field, self._given = field, given
        self._dependencies: Dependencies | None = None
        self._ready: Cache[Iterable[Guard]] = Cache()  # filled while nothing upstream has changed
        self._shared_stores: list[FactStore] = []  # whose relations are not under the object's own lock
        self.choice = Choice([], [], 0.0)
        self._inputs: Inputs | None = None
        self._basis: _Basis | None = None
        self._evaluations: dict[tuple[str, Shape, tuple[str, ...]], Evaluation] = {}

    def dependencies(self, operation: Operation, find_shortcut: FindShortcut | None = None) -> Dependencies:
        """It holds all of them, up to any shortcuts, and raises if one has no value."""
        known = self._dependencies
        if known is not None and (find_shortcut is None or not known.is_long()) and known.hold(operation):
            return known
        found = Dependencies(operation, self._field, self._given, find_shortcut=find_shortcut)
        if not found.shortcuts:
            self._dependencies = found
        return found if found.are_shortcuts_sound() else self.dependencies(operation)

    def hold_if_ready(self, operation: Operation) -> bool:
        """For an operation that reads nothing else: a quick way to be prepared, which holds only what is read."""
        if (guards := self._ready.value) is None or not guards_hold(guards):
            return False
        operation.hold(self._field.state)
        for store in self._shared_stores:
            operation.hold(store)
        return self._ready.value is guards

    def prepare(self, operation: Operation, dependencies: Dependencies) -> None:
        """Bring up to date what is stored for the field. It has just been given its `dependencies`."""
        if (guards := self._ready.value) is None or not guards_hold(guards):
            self._ready.value = self._inputs = None
            dependencies.refresh(operation, self._choose)
            if self.choice.demanded:  # or else the field has a cache of its own
                self._shared_stores = [
                    each.store for each in dependencies.steps[-1].bindings if each.store and each.is_sharing()
                ]
                dependencies.fill(self._ready, dependencies.all_guards())

    def _choose(self, operation: Operation) -> None:
        field, state = self._field, self._field.state
        self.choice = choose(operation, state.maintainer, state.program, field.defined_predicate(), self._given)

    def inputs(self, operation: Operation) -> Inputs:
        """The stored relations that the field is derived from."""
        if self._inputs is None:
            inputs = self._field.state.maintainer.inputs(operation, self.choice.stored)
            self._review_evaluations([each.relation for each in inputs.values()])
            self._inputs = inputs
        return self._inputs

    def _review_evaluations(self, relations: list[Relation]) -> None:
        """Keep those that still fit. A specialized one starts afresh, since one odd question may have caused that."""
        census = self._field.state.maintainer.census
        assert census
        basis = _Basis(relations, census, census.version)
        kept = self._evaluations if basis == self._basis else {}
        self._evaluations = {key: each for key, each in kept.items() if each.census.regime == Regime()}
        for evaluation in self._evaluations.values():
            evaluation.note_change()
        self._basis = basis

    def _evaluation(self, operation: Operation, predicate: str, columns: Shape, per_call: Inputs) -> Evaluation:
        inputs, key = self.inputs(operation), (predicate, columns, tuple(per_call))
        evaluation = self._evaluations.get(key)
        if evaluation is None:
            query = self._field.state.program.question(predicate, columns).query(frozenset([*inputs, *per_call]))
            evaluation = self._evaluations[key] = Evaluation(query, inputs, is_pure=self._is_pure())
        return evaluation

    def _is_pure(self) -> bool:
        census = self._field.state.maintainer.census
        return census is not None and not census.has_objects()

    def three_valued(self, operation: Operation, per_call: Inputs) -> set[str]:
        """Those of the stored and the demanded predicates that may have unknown facts."""
        goals = self._field.state.program.question(self._field.defined_predicate(), ())
        return goals.query(frozenset([*self.inputs(operation), *per_call])).three_valued

    def answer(
        self, operation: Operation, predicate: str, columns: Shape, values: tuple[Any, ...], given: Given
    ) -> set[Any]:
        """As `match`, of the field or of a predicate under it."""
        evaluation, started = self._evaluation(operation, predicate, columns, given.inputs), perf_counter()
        if (given.inputs or not self._is_pure()) and not (operation.is_reentered and operation.recorder()):
            work: tuple[Any, ...] = Waiter().recording, evaluation.answer
        else:  # it reads no object, or what it reads is being recorded for an expression
            work = (evaluation.answer,)
        found: set[Any] = operation.call_with(given.what_if, Phase.QUERY, *work, values, given.inputs)
        self.charge(perf_counter() - started)
        while evaluation.census.warnings:
            warn(evaluation.census.warnings.pop(0))
        return found

    def derivations(
        self, operation: Operation, predicate: str, row: Sequence[Any], per_call: Inputs, wanted: Collection[str]
    ) -> dict[str, Relation]:
        """As `Evaluation.derivations`, for one row."""
        evaluation = self._evaluation(operation, predicate, tuple(range(len(row))), per_call)
        return evaluation.derivations(tuple(row), per_call, wanted)

    def charge(self, seconds: float) -> None:
        """Count the time of a question towards building what it had to derive."""
        maintainer = self._field.state.maintainer
        maintainer.seconds_asked += seconds
        if maintainer.seconds_asked > self.choice.review_at:
            self._ready.value = None
