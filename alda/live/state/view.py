"""The contents of a derived set: a field of one object, brought up to date or asked when it is read."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakSet

from alda import ir
from alda.engine.change import Change, DeltaQueue
from alda.engine.questions.evaluation import Input
from alda.engine.relation import Relation
from alda.engine.shapes import Shape
from alda.engine.witness import unpack
from alda.errors import AldaError, FactError, plural
from alda.live.sets.derived import DerivedContents, DerivedSet, Fresh, derived_contents
from alda.live.sets.iteration import FEW_ROWS, Iteration
from alda.live.sets.store import FactStore
from alda.live.state.dependencies import Dependencies, DerivedField, Shortcut
from alda.live.state.given import WhatIf, as_inputs, by_predicate, refuse_chained
from alda.live.state.instance import InstanceState
from alda.live.state.questions import Given, Questions
from alda.live.state.storage import EVERYTHING
from alda.live.sync.operation import Operation, Phase
from alda.live.sync.resource import ANY_CHANGE, Cache, Recorder
from alda.tabular import Preview, preview
from alda.values.kinds import Kinds

_NOTHING_GIVEN = frozenset[str]()
_NO_VALUES = Given()
_FEW_QUESTIONS = 64  # rows of another set, for which it is better to ask than to build a large set


class View(DerivedContents, DerivedField):
    """Its rows are in its object's database if they are stored. Its other state is under that object's lock."""

    __slots__ = ("_followers", "_questions", "_unknown", "depth", "name", "predicate", "state")

    def __init__(self, state: InstanceState, name: str, predicate: str) -> None:
        super().__init__()
        self.state, self.name, self.predicate = state, name, predicate
        self.depth = 0
        self._questions: dict[frozenset[str], Questions] = {}  # by what is given
        self._followers: WeakSet[DeltaQueue] | None = None  # of a field that is stored only for them
        self._unknown: list[DerivedSet[Any]] = []  # threads may each append one, and all use the first

    def questions(self, given: frozenset[str] = _NOTHING_GIVEN) -> Questions:
        return self._questions.get(given) or self._questions.setdefault(given, Questions(self, given))

    def require_value(self, operation: Operation) -> Dependencies:
        """Hold all that the field depends on, and give that. It raises unless the field has a value."""
        return self.questions().dependencies(operation)

    def note_defined(self, operation: Operation) -> None:
        """Raise unless the field has a value, and cache that it has, so that getting the attribute needs no lock.

        Whether it has a value does not depend on any rows. Nor are the variables beyond a shortcut guarded: if one has
        lost its value unseen, the first read says so.
        """
        dependencies = self.questions().dependencies(operation, View._shortcut_to_value)
        if dependencies.is_guarded:
            states = [each for each in dependencies.resources if not isinstance(each, FactStore)]
            self.defined.fill(dependencies.guards, states, dependencies.shortcut_caches())

    def _shortcut_to_value(self) -> Shortcut | None:
        cache: Cache[Any] = self if self.defined.value is None else self.defined
        return None if (value := cache.value) is None else Shortcut(cache, value, ())

    def _shortcut_to_rows(self) -> Shortcut | None:
        fresh = self.fresh()
        return Shortcut(self, fresh, fresh.guards) if fresh and not self.is_three_valued() else None

    def _hold_for_reading(self, operation: Operation) -> Dependencies:
        is_alone = operation.reads_one_set and not operation.is_reentered
        return self.questions().dependencies(operation, View._shortcut_to_rows if is_alone else None)

    # Stored rows

    def stored_rows(self, operation: Operation) -> Relation:
        recorder = self._recorder(operation)
        dependencies = self._hold_for_reading(operation)
        if fresh := self.fresh():
            relation = fresh.relation
        else:
            relation = self._cached(dependencies, dependencies.refresh(operation, self._relation))
        if recorder is not None:
            self._record(operation, recorder, dependencies)
        return relation

    def _relation(self, operation: Operation) -> Relation:
        return self.state.maintainer.relation(operation, self.predicate)

    def _cached(self, dependencies: Dependencies, relation: Relation) -> Relation:
        dependencies.fill(self, Fresh(relation, dependencies.all_guards()))
        return relation

    def keep_rows(self, dependencies: Dependencies, steps: int) -> None:
        dependencies.fill(
            self, Fresh(self.state.maintainer.shown(self.predicate), dependencies.all_guards(steps)), steps
        )

    def _recorder(self, operation: Operation) -> Recorder | None:
        recorder = operation.recorder() if operation.is_reentered else None
        if recorder is not None:
            self.state.maintainer.refuse_reentry(operation)
        return recorder

    def _record(self, operation: Operation, recorder: Recorder, dependencies: Dependencies) -> None:
        """An expression has read the view, and so all that it is derived from."""
        for resource in dependencies.resources:
            recorder.depend(resource, ANY_CHANGE)
        recorder.add_guards(dependencies.unseen_guards() + dependencies.name_guards())
        if not (dependencies.can_be_cached() and dependencies.is_settled()):
            recorder.distrust()
        if self._has_unknown_facts(operation):
            raise AldaError(f"`{self.name}` has unknown facts, which an expression cannot see. Use it as a predicate.")

    def _has_unknown_facts(self, operation: Operation) -> bool:
        maintainer = self.state.maintainer
        is_open = self.is_three_valued()
        return is_open and maintainer.relation(operation, self._possible()).size > self._relation(operation).size

    def is_three_valued(self) -> bool:
        return self.predicate in self.state.maintainer.three_valued

    def _possible(self) -> str:
        return ir.possible(self.predicate) if self.is_three_valued() else self.predicate

    def changes(
        self, operation: Operation, queue: DeltaQueue | None, possible: bool
    ) -> tuple[Relation, Change | None, DeltaQueue]:
        found = self.state.maintainer.changes(operation, self._possible() if possible else self.predicate, queue)
        if self._is_declared_unstored():
            self._followers = self._followers or WeakSet()
            self._followers.add(found[2])
        return found

    def note_follower_gone(self) -> None:
        """Have the next read look whether the rows are still wanted. It needs no lock."""
        if self._followers is not None:
            self.value = None

    def depends_on(self, operation: Operation, bindings: Collection[object]) -> bool:
        dependencies = Dependencies(operation, self, partial=True)
        return any(binding in bindings for step in dependencies.steps for binding in step.bindings)

    # Reading, from stored rows or on demand

    def _is_declared_unstored(self) -> bool:
        return self.state.program.stored.get(ir.without(self.predicate, ir.Origin.UNKNOWN)) is False

    def rows_if_stored(self, operation: Operation) -> Relation | None:
        """The rows, if they are stored or small enough to be. Otherwise it is ready to `ask`."""
        if operation.is_reentered and operation.recorder():  # what an expression has read must be followed
            return self.stored_rows(operation)
        questions = self.questions()
        is_alone = operation.reads_one_set and not operation.is_reentered
        if is_alone and self.value is None and questions.hold_if_ready(operation):
            return None
        dependencies = self._hold_for_reading(operation)
        if self._followers is not None and not self._followers:
            self._followers = None
            self.state.maintainer.drop_database(operation)
        if fresh := self.fresh():
            return fresh.relation
        questions.prepare(operation, dependencies)
        if questions.choice.demanded:
            return None
        if ir.is_unknown(self.predicate):  # only the true and the possible facts have been brought up to date
            return self.stored_rows(operation)
        return self._cached(dependencies, self._relation(operation))

    def asking(self, operation: Operation) -> tuple[Questions, Given]:
        """After `rows_if_stored` has given None: what answers, and what each question must bring."""
        return self.questions(), _NO_VALUES

    def _ask(self, operation: Operation, predicate: str, columns: Shape, values: Sequence[Any]) -> set[Any]:
        questions, given = self.asking(operation)
        return questions.answer(operation, predicate, columns, tuple(values), given)

    def whole_if_stored(self, operation: Operation) -> Relation | None:
        return self.rows_if_stored(operation) if self._is_declared_unstored() else self.stored_rows(operation)

    def rows(self, operation: Operation) -> Relation:
        rows = self.whole_if_stored(operation)
        return Relation.of(self._arity(), self._ask(operation, self.predicate, (), ())) if rows is None else rows

    def contains(self, operation: Operation, row: object) -> bool:
        if (rows := self.rows_if_stored(operation)) is not None:
            return operation.call(Phase.ACCESSOR, rows.__contains__, row)
        arity = self._arity()
        hash(row)  # as any set raises for a row that has no hash
        if arity != 1 and not (isinstance(row, tuple) and len(row) == arity):
            return False
        return bool(self._ask(operation, self.predicate, tuple(range(arity)), unpack(row, arity)))

    def rows_among(self, operation: Operation, others: Collection[Any]) -> Collection[Any]:
        if len(others) > _FEW_QUESTIONS:
            return self.rows(operation)
        operation.reads_one_set = False  # or a write could come between two questions
        rows = self.rows_if_stored(operation)
        return {row for row in others if self.contains(operation, row)} if rows is None else rows

    def match(self, operation: Operation, arity: int, columns: Shape, key: Any) -> set[Any]:
        if not columns:
            return super().match(operation, arity, columns, key)
        rows = self.rows_if_stored(operation)
        self._require_arity(arity)
        if rows is not None:
            return operation.call(Phase.ACCESSOR, rows.match, columns, key)
        hash(key)
        return self._ask(operation, self.predicate, columns, unpack(key, len(columns)))

    def relation(self, operation: Operation, arity: int) -> Relation:
        rows = self.rows(operation)
        self._require_arity(arity)
        return rows

    def kinds(self) -> Sequence[Kinds] | None:
        census, database = self.state.maintainer.census, self.state.maintainer.database
        return census.kinds_of(self.predicate) if census and database and database.has(self.predicate) else None

    def _may_have_unknown_facts(self, operation: Operation) -> bool:
        return self.is_three_valued()

    def possible_rows(self, operation: Operation) -> Relation | None:
        if not self._may_have_unknown_facts(operation):
            return None
        if self.whole_if_stored(operation) is not None:
            return self.state.maintainer.relation(operation, self._possible())
        halves = (self._ask(operation, name, (), ()) for name in (self.predicate, ir.unknown(self.predicate)))
        return Relation.of(self._arity(), set[Any]().union(*halves))

    def count_unknown(self, operation: Operation) -> int:
        self.whole_if_stored(operation)
        return view_of(self.unknown()).size(operation) if self._may_have_unknown_facts(operation) else 0

    def unknown(self) -> DerivedSet[Any]:
        if not self._unknown:
            self._unknown.append(DerivedSet(View(self.state, self.name, ir.unknown(self.predicate))))
        return self._unknown[0]

    def given(self, keywords: Mapping[str, Any]) -> DerivedContents:
        return GivenView(self, by_predicate(self.state.program, keywords))

    # Its rows as the user gets them

    def _arity(self) -> int:
        return self.state.program.linked.checked.arities[self.defined_predicate()]

    def _require_arity(self, arity: int) -> None:
        if self._arity() != arity:
            raise FactError(f"`{self.name}` has {plural(self._arity(), 'column')}, not {arity}.")

    def arity(self, operation: Operation) -> int:
        operation.hold(self.state)
        return self._arity()

    def snapshot(self, operation: Operation) -> set[Any]:
        return self.typed(self.rows(operation).rows())

    def iterator(self, operation: Operation) -> Iterator[Any]:
        rows, kind = self.rows(operation), self._row_class()
        if len(rows) <= FEW_ROWS:
            found = iter(list(rows))
        else:
            rows.add_follower(iteration := Iteration(rows))
            found = iter(iteration)
        return map(kind._make, found) if kind else found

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

    def title(self) -> str:
        return f"{self.name}.unknown" if ir.is_unknown(self.predicate) else self.name

    def headings(self) -> tuple[str, ...] | None:
        return self.state.program.schema(self.defined_predicate()).headings()

    def preview(self, operation: Operation) -> Preview:
        rows = self.rows(operation)
        unknown = self.count_unknown(operation)
        return preview(rows, self.headings(), self.title(), f"; {unknown:,} more unknown" if unknown else "")


class GivenView(View):
    """A field as it would be if some base predicates had the `values`. It stores nothing, and has no cache."""

    __slots__ = ("_original", "_values", "_what_if")

    def __init__(self, original: View, values: Mapping[str, Any]) -> None:
        super().__init__(original.state, original.name, original.predicate)
        self._original, self._values = original, values
        self._what_if = WhatIf(self.state, values)

    def _given(self) -> frozenset[str]:
        """The base predicates of this field that are not to be taken from the object."""
        program = self.state.program
        given = (self._values.keys() | program.computed) & set(program.linked.bases(self.defined_predicate()))
        is_read_unseen = self.state.read_by and self.state in self._what_if.readers()
        return frozenset([*given, *([EVERYTHING] if is_read_unseen else [])]) if self._values else _NOTHING_GIVEN

    def require_value(self, operation: Operation) -> Dependencies:
        operation.hold(self.state)  # a module's rules may be replaced, and with them what matters
        return self._original.questions(self._given()).dependencies(operation)

    def require_following(self) -> None:
        raise AldaError(
            f"`{self.name}.given(...)` is only for reading, so it cannot be watched or assigned to a field. "
            "For its rows as they are now, use `set(...)`."
        )

    def rows_if_stored(self, operation: Operation) -> Relation | None:
        recorder, dependencies = self._recorder(operation), self.require_value(operation)
        given = self._given()
        if given:
            self._original.questions(given).prepare(operation, dependencies)
        else:
            rows = self._original.rows_if_stored(operation)
        if self._given() != given:  # what was just stored has read a field that is given
            return self.rows_if_stored(operation)
        self._refuse_chains(operation, dependencies)
        if not given:
            return rows
        if recorder is not None:
            self._record(operation, recorder, dependencies)
        return None

    def _refuse_chains(self, operation: Operation, dependencies: Dependencies) -> None:
        places = self.state.program.linked.places
        for binding in dependencies.steps[-1].bindings:
            if isinstance(binding.source, DerivedSet):
                refuse_chained(
                    operation, self.state, [places[name] for name in self._values if name in places], binding.source
                )
        if self.state.read_by and not dependencies.resources.keys().isdisjoint(self._what_if.readers() - {self.state}):
            raise AldaError(
                f"a value that is given cannot reach `{self.name}` through another object's rules, which read it."
            )

    def whole_if_stored(self, operation: Operation) -> Relation | None:
        return self.rows_if_stored(operation)

    def asking(self, operation: Operation) -> tuple[Questions, Given]:
        given, schema, inputs = self._given(), self.state.program.schema, dict[str, Input]()
        for name in sorted(given - {EVERYTHING}):
            value = self._values[name] if name in self._values else self._what_if.computed(operation, name)
            inputs |= as_inputs(operation, name, value, schema(name))
        return self._original.questions(given), Given(inputs, self._what_if)

    def _may_have_unknown_facts(self, operation: Operation) -> bool:
        if not self._given():
            return self.is_three_valued()
        questions, given = self.asking(operation)
        return self.predicate in questions.three_valued(operation, given.inputs)

    def _has_unknown_facts(self, operation: Operation) -> bool:
        unknown = ir.unknown(self.predicate)
        return self._may_have_unknown_facts(operation) and bool(self._ask(operation, unknown, (), ()))

    def kinds(self) -> None:
        return None

    def unknown(self) -> DerivedSet[Any]:
        return DerivedSet(GivenView(view_of(self._original.unknown()), self._values))

    def given(self, keywords: Mapping[str, Any]) -> DerivedContents:
        return GivenView(self._original, {**self._values, **by_predicate(self.state.program, keywords)})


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
