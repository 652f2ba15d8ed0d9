"""The contents of a derived set: a field of one object, brought up to date when it is read."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from alda import ir
from alda.engine.change import Change, DeltaQueue
from alda.engine.relation import Relation
from alda.errors import AldaError, FactError, plural
from alda.live.sets.derived import DerivedContents, DerivedSet, Fresh, derived_contents
from alda.live.state.dependencies import Dependencies, DerivedField
from alda.live.state.instance import InstanceState
from alda.live.state.maintainer import Stored
from alda.live.sync.operation import Operation
from alda.live.sync.resource import ANY_CHANGE, Recorder
from alda.tabular import Preview, preview


class View(DerivedContents, DerivedField):
    """A materialized view. Its rows are in its object's database, and its other state is under that object's lock."""

    __slots__ = ("_dependencies", "_unknown", "name", "predicate", "state")

    def __init__(self, state: InstanceState, name: str, predicate: str) -> None:
        super().__init__()
        self.state, self.name, self.predicate = state, name, predicate
        self._dependencies: Dependencies | None = None
        self._unknown: list[DerivedSet[Any]] = []  # threads may each append one, and all use the first

    def require_value(self, operation: Operation) -> Dependencies:
        """It also holds all that the view depends on."""
        dependencies = self._dependencies
        if dependencies is None or not dependencies.hold(operation):
            dependencies = self._dependencies = Dependencies(operation, self)
        return dependencies

    def rows(self, operation: Operation) -> Relation:
        recorder = operation.recorder() if operation.is_reentered else None
        if recorder is not None:
            self.state.maintainer.refuse_reentry(operation)
        dependencies = self.require_value(operation)
        if fresh := self.fresh():
            relation = fresh.relation
        else:
            relation = dependencies.refresh(operation)
            if dependencies.can_be_cached():
                self.fill(Fresh(relation, dependencies.guards + dependencies.name_guards()), dependencies.resources)
                if not dependencies.is_settled():  # in this order, since a result can expire without a lock
                    self.value = None
        if recorder is not None:
            self._record(operation, recorder, dependencies)
        return relation

    def _record(self, operation: Operation, recorder: Recorder, dependencies: Dependencies) -> None:
        """An expression has read the view, and so all that it is derived from."""
        for resource in dependencies.resources:
            recorder.depend(resource, ANY_CHANGE)
        recorder.add_guards(dependencies.module_guards() + dependencies.name_guards())
        if not (dependencies.can_be_cached() and dependencies.is_settled()):
            recorder.distrust()
        if (
            self.is_three_valued()
            and self.possible_rows(operation).size > self.state.maintainer.relation(operation, self.predicate).size
        ):
            raise AldaError(f"`{self.name}` has unknown facts, which an expression cannot see. Use it as a predicate.")

    def relation(self, operation: Operation, arity: int) -> Relation:
        rows = self.rows(operation)
        if rows.arity != arity:
            raise FactError(f"`{self.name}` has {plural(rows.arity, 'column')}, not {arity}.")
        return rows

    def snapshot(self, operation: Operation) -> set[Any]:
        return self.typed(self.rows(operation).rows())

    def listed(self, operation: Operation) -> Collection[Any]:
        return self.snapshot(operation) if self._row_class() else list(self.rows(operation))

    def _row_class(self) -> Any:
        """The named tuple class that the field was declared to hold, unless its rules give whole rows as one column."""
        program = self.state.program
        kind = program.row_classes.get(self.name)
        arity = program.linked.checked.arities.get(ir.without(self.predicate, ir.Origin.UNKNOWN))
        return kind if kind and arity == len(kind._fields) != 1 else None

    def typed(self, rows: set[Any]) -> set[Any]:
        kind = self._row_class()
        return set(map(kind._make, rows)) if kind else rows

    def as_values(self, rows: Relation) -> Relation:
        kind = self._row_class()
        return Relation.of(1, map(kind._make, rows) if kind else rows)

    def arity(self, operation: Operation) -> int:
        operation.hold(self.state)
        return self.state.program.linked.checked.arities[self.defined_predicate()]

    def title(self) -> str:
        return f"{self.name}.unknown" if ir.is_unknown(self.predicate) else self.name

    def headings(self) -> tuple[str, ...] | None:
        return self.state.program.schema(self.defined_predicate()).headings()

    def preview(self, operation: Operation) -> Preview:
        rows = self.rows(operation)
        unknown = self.count_unknown(operation)
        return preview(rows, self.headings(), self.title(), f"; {unknown:,} more unknown" if unknown else "")

    def unknown(self) -> DerivedSet[Any]:
        if not self._unknown:
            self._unknown.append(DerivedSet(View(self.state, self.name, ir.unknown(self.predicate))))
        return self._unknown[0]

    def count_unknown(self, operation: Operation) -> int:
        self.rows(operation)
        return view_of(self.unknown()).size(operation) if self.is_three_valued() else 0

    def is_three_valued(self) -> bool:
        return self.predicate in self.state.maintainer.three_valued

    def possible_rows(self, operation: Operation) -> Relation:
        """The facts that are true or unknown. It must have been read in this operation."""
        return self.state.maintainer.relation(operation, self._possible())

    def stored(self, operation: Operation, possible: bool = False) -> Stored:
        """The rows with their variants. It must have been read in this operation."""
        return self.state.maintainer.stored(operation, self._possible() if possible else self.predicate)

    def _possible(self) -> str:
        return ir.possible(self.predicate) if self.is_three_valued() else self.predicate

    def changes(
        self, operation: Operation, queue: DeltaQueue | None, possible: bool
    ) -> tuple[Relation, Change | None, DeltaQueue]:
        return self.state.maintainer.changes(operation, self._possible() if possible else self.predicate, queue)

    def depends_on(self, operation: Operation, bindings: Collection[object]) -> bool:
        dependencies = self._dependencies
        if dependencies is None or not dependencies.hold(operation):
            dependencies = Dependencies(operation, self, partial=True)
        return any(binding in bindings for step in dependencies.steps for binding in step.bindings)


def view_of(derived_set: DerivedSet[Any]) -> View:
    view = derived_contents(derived_set)
    assert isinstance(view, View)
    return view


def attach_views(state: InstanceState) -> InstanceState:
    """Give each derived field its set. A field that has one keeps it, so aliases and watches outlast new rules."""
    for name, predicate in state.program.derived_fields.items():
        if name not in state.derived_sets:
            state.derived_sets[name] = DerivedSet(View(state, name, predicate))
    for name, predicates in state.program.local_derived.items():
        if len(predicates) == 1:
            state.local_sets[name] = DerivedSet(View(state, name, predicates[0]))
    return state
