"""Carries the changes of one live set, or of one plain value, into a base predicate of a database."""

from __future__ import annotations

from typing import Any

from alda import ir
from alda.engine.change import Change, DeltaQueue
from alda.engine.database import Database
from alda.engine.relation import Relation
from alda.errors import FactError, plural
from alda.live.program.schema import Schema
from alda.live.sets.base import BaseSet, store_of
from alda.live.sets.derived import DerivedContents, DerivedSet, derived_contents
from alda.live.sets.store import FactStore
from alda.live.sets.tracker import ChangeTracker
from alda.live.sync.operation import Operation

Source = BaseSet[Any] | DerivedSet[Any] | ir.Box


class InputBinding:
    """Keeps one base predicate equal to its source by applying the source's changes.

    After an interrupt, the next `pull` may compare the two in full. `source` is set only by `connect`, and with it
    `store` for a base set or `upstream` for a derived one.
    """

    __slots__ = ("_as_values", "_queue", "_schema", "_tracker", "predicate", "source", "store", "upstream")

    def __init__(self, predicate: str, schema: Schema) -> None:
        self.predicate, self._schema = predicate, schema
        self._as_values = ir.is_whole_rows(ir.without(predicate, ir.Origin.POSSIBLE))
        self.source: Source | None = None
        self.store: FactStore | None = None
        self.upstream: DerivedContents | None = None
        self._tracker: ChangeTracker | None = None
        self._queue: DeltaQueue | None = None

    def check(self, operation: Operation, source: Source) -> None:
        """Raise unless the source's rows fit, as far as can be told without evaluating."""
        schema = self._schema
        if isinstance(source, BaseSet):
            operation.hold(store := store_of(source))
            store.check(schema)
        elif isinstance(source, DerivedSet):
            contents = derived_contents(source)
            arity = contents.arity(operation)
            if schema.arity not in (None, arity) and not self._as_values:
                raise FactError(
                    f"`{schema.name}` has {plural(schema.arity, 'column')}, "
                    f"but `{contents.name}` has {plural(arity, 'column')}."
                )

    def connect(self, source: Source | None) -> None:
        """From now on, a write to a base set that does not fit the predicate is refused."""
        if source is not self.source or source is None:
            self.source = self._queue = None
            self.store = store_of(source) if isinstance(source, BaseSet) else None
            self.upstream = derived_contents(source) if isinstance(source, DerivedSet) else None
            self._tracker = self.store.track(self._schema, strict=True) if self.store else None
            self.source = source

    def pull(self, operation: Operation, database: Database) -> None:
        """Bring the predicate up to date with the source, which is held and up to date itself."""
        copy = database.relations.get(self.predicate)
        if self.store is not None:
            self._pull_base(operation, self.store, database, copy)
        elif self.upstream is not None:
            self._pull_derived(operation, self.upstream, database, copy is None)
        elif copy is None or self.source not in copy:
            database.assign(self.predicate, Relation.of(1, [self.source]))

    def _pull_base(self, operation: Operation, store: FactStore, database: Database, copy: Relation | None) -> None:
        tracker, arity = self._tracker, self._schema.arity
        assert tracker and arity is not None
        if store.is_aliased:
            store.check_aliases(operation, self._schema.name)
        if copy is None:
            database.assign(self.predicate, store.first_copy(tracker, arity))
        elif not tracker.is_current():
            database.apply(self.predicate, store.change_since(tracker, copy))
        else:
            return
        tracker.caught_up()
        store.drop_removed_rows(operation)

    def _pull_derived(self, operation: Operation, upstream: DerivedContents, database: Database, first: bool) -> None:
        queue, self._queue = self._queue, None  # so that a change which is taken but not applied is not missed
        rows, change, queue = upstream.changes(operation, None if first else queue, ir.is_possible(self.predicate))
        if change is None:
            self._check_types(rows)
            database.assign(self.predicate, upstream.as_values(rows) if self._as_values else rows.copy())
        elif change:
            self._check_types(change.added)
            if self._as_values:
                change = Change(upstream.as_values(change.added), upstream.as_values(change.removed))
            database.apply(self.predicate, change)
        self._queue = queue

    def _check_types(self, rows: Relation) -> None:
        if self._schema.types:
            self._schema.check(rows)
