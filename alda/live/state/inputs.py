"""Carries the changes of one live set, or of one plain value, into a base predicate of a database."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

from alda import ir
from alda.engine.change import Change, DeltaQueue
from alda.engine.database import Database
from alda.engine.objects.census import Census, Reclassified
from alda.engine.objects.database import StoringDatabase
from alda.engine.objects.layout import Layout
from alda.engine.relation import Relation
from alda.errors import FactError, plural
from alda.live.program.schema import Schema
from alda.live.sets.base import BaseSet, store_of
from alda.live.sets.derived import DerivedContents, DerivedSet, derived_contents
from alda.live.sets.store import FactStore
from alda.live.sets.tracker import ChangeTracker, IndexedCopy
from alda.live.sync.operation import Operation

Source = BaseSet[Any] | DerivedSet[Any] | ir.Box


class Target(NamedTuple):
    """A database, with what a binding needs to put rows into it."""

    database: Database
    census: Census
    layouts: Mapping[str, Layout]
    renew: Callable[[str, Relation | None], None]  # is told of rows that went and came again; None stands for all
    arrive: Callable[[Relation], None]  # is told of new rows


class InputBinding:
    """Keeps one base predicate equal to its source by applying the source's changes.

    After an interrupt, the next `pull` may compare the two in full. `source` is set only by `connect`, and with it
    `store` for a base set or `upstream` for a derived one.
    """

    __slots__ = ("_as_values", "_queue", "_schema", "_shared", "_tracker", "predicate", "source", "store", "upstream")

    def __init__(self, predicate: str, schema: Schema) -> None:
        self.predicate, self._schema = predicate, schema
        self._as_values = ir.is_whole_rows(ir.without(predicate, ir.Origin.POSSIBLE))
        self.source: Source | None = None
        self.store: FactStore | None = None
        self.upstream: DerivedContents | None = None
        self._tracker: ChangeTracker | None = None
        self._queue: DeltaQueue | None = None  # of the upstream set, or of the shared copy
        self._shared: IndexedCopy | None = None  # if the database has its relation, and no copy of its own

    def check(self, operation: Operation, source: Source) -> None:
        """Raise unless the source's rows fit, as far as can be told without evaluating."""
        schema = self._schema
        if isinstance(source, BaseSet):
            operation.hold(store := store_of(source))
            self._check_store(operation, store, may_share=False)
        elif isinstance(source, DerivedSet):
            contents = derived_contents(source)
            contents.require_following()
            arity = contents.arity(operation)
            if schema.arity not in (None, arity) and not self._as_values:
                raise FactError(
                    f"`{schema.name}` has {plural(schema.arity, 'column')}, "
                    f"but `{contents.name}` has {plural(arity, 'column')}."
                )

    def _check_store(self, operation: Operation, store: FactStore, may_share: bool) -> IndexedCopy | None:
        """Raise unless the rows fit. It gives the shared copy if there is one, whose rows are checked only once."""
        shared = None if store.is_aliased else store.shared_copy(operation, self._schema, may_share)
        if shared is None:
            store.check(self._schema)
        else:
            self._schema.check_kept(shared.relation)
        return shared

    def connect(self, source: Source | None) -> None:
        """From now on, a write to a base set that does not fit the predicate is refused."""
        if source is not self.source or source is None:
            self.source = self._queue = None
            self.store = store_of(source) if isinstance(source, BaseSet) else None
            self.upstream = derived_contents(source) if isinstance(source, DerivedSet) else None
            self._tracker = self.store.track(self._schema, strict=True) if self.store else None
            self.source = source

    def is_sharing(self) -> bool:
        return self._shared is not None

    def survey(self, operation: Operation, census: Census) -> None:
        """Check all the source's rows and show them to the census, before the first `pull` into a database."""
        rows: Collection[Any] = [self.source]
        self._shared = None
        if self.store is not None:
            self._shared = self._check_store(operation, self.store, may_share=True)
            if self._shared and census.can_absorb(self.predicate, self._shared.kinds):
                census.absorb(self.predicate, self._shared.kinds)
                return
            rows = self.store.held_rows()
        elif self.upstream is not None:
            rows = self._taken(self.upstream.changes(operation, None, ir.is_possible(self.predicate))[0])
        census.add_rows(self.predicate, rows)

    def pull(self, operation: Operation, target: Target) -> None:
        """Bring the predicate up to date with the source, which is held and up to date itself.

        It raises `Reclassified`, having changed nothing, if the database does not fit the new rows, or has lost track
        of a relation that it shares.
        """
        copy = target.database.relations.get(self.predicate)
        if self._shared is not None and self._pull_shared(operation, self._shared, target, copy):
            return
        if self.store is not None:
            self._pull_base(operation, self.store, target, copy)
        elif self.upstream is not None:
            self._pull_derived(operation, self.upstream, target, copy)
        elif copy is None or self.source not in copy:
            self._assign(target, [self.source], is_surveyed=copy is None)

    def _pull_shared(self, operation: Operation, shared: IndexedCopy, target: Target, copy: Relation | None) -> bool:
        """Follow the relation that databases share. It gives False if this one is to have a copy of its own."""
        database, store, queue = target.database, self.store, self._queue
        if copy is None:
            # An update rewinds each changed input in turn, and its expressions may update other objects meanwhile.
            is_taken = any(relation is shared.relation for relation in database.relations.values())
            if is_taken or self.predicate in target.layouts or isinstance(database, StoringDatabase):
                self._shared = None
                return False
            self._queue = shared.listen()
            database.assign(self.predicate, shared.relation)
            return True
        if store is None or queue is None:  # it has another source now, or was interrupted
            raise Reclassified
        store.check_aliases(operation, self._schema.name)
        assert self._tracker
        if store.shared_copy(operation, self._schema, may_start=False) is not shared or shared.relation is not copy:
            raise Reclassified
        if queue.weight:
            self._queue = None
            if (changes := queue.take()) is None:
                raise Reclassified
            if change := changes.get(""):
                self._schema.check_kept(copy)
                self._announce(target, change, partial(database.publish, self.predicate, _without_renewed(change)))
            self._queue = queue
        self._tracker.caught_up()
        store.drop_removed_rows(operation)
        return True

    def _pull_base(self, operation: Operation, store: FactStore, target: Target, copy: Relation | None) -> None:
        if store.is_aliased:  # first, since a variable of ours that held the rows would count as an alias
            store.check_aliases(operation, self._schema.name)
        tracker, arity, rows = self._tracker, self._schema.arity, store.held_rows()
        assert tracker and arity is not None
        if copy is None:
            self._assign(target, rows, is_surveyed=True)
        elif tracker.is_current:
            return
        else:
            layout = target.layouts.get(self.predicate)
            old = copy.index(()).get((), {}) if layout is None else copy.index(layout.keys())
            # If the rows are plain, it only matters that one has been put for an equal one, and the census sees that.
            finds_renewals = not tracker.is_blind or target.census.has_objects()
            change = tracker.change(rows, old, arity, finds_renewals)
            if not tracker.is_blind:
                self._apply(target, copy, change)
            elif layout is None:
                target.census.add_rows(self.predicate, rows)
                self._apply(target, copy, change)
            else:
                self._assign(target, rows, is_surveyed=False)
                target.renew(self.predicate, change.renewed or Relation(arity))
        tracker.caught_up()
        store.drop_removed_rows(operation)

    def _pull_derived(
        self, operation: Operation, upstream: DerivedContents, target: Target, copy: Relation | None
    ) -> None:
        queue, self._queue = self._queue, None  # so that a change which is taken but not applied is not missed
        rows, change, queue = upstream.changes(
            operation, None if copy is None else queue, ir.is_possible(self.predicate)
        )
        if copy is None:
            self._assign(target, self._taken(rows), is_surveyed=True)
        elif change is None:
            self._assign(target, self._taken(rows), is_surveyed=False)
            target.renew(self.predicate, None)
        elif change:
            renewed = change.renewed and self._taken(change.renewed)
            removed = upstream.as_values(change.removed) if self._as_values else change.removed
            self._apply(target, copy, Change(self._taken(change.added), removed, renewed))
        self._queue = queue

    def _taken(self, rows: Relation) -> Relation:
        """Rows of a derived set, checked, as the predicate has them."""
        assert self.upstream
        if self._schema.types:
            self._schema.check(rows)
        return self.upstream.as_values(rows) if self._as_values else rows

    def _assign(self, target: Target, rows: Collection[Any], is_surveyed: bool) -> None:
        if not is_surveyed:
            target.census.add_rows(self.predicate, rows)
            target.census.confirm()
        if layout := target.layouts.get(self.predicate):
            relation = layout.encode(rows)
        else:
            relation = rows.copy() if isinstance(rows, Relation) else Relation.of(self._schema.arity or 0, rows)
        target.database.assign(self.predicate, relation)

    def _apply(self, target: Target, copy: Relation, change: Change) -> None:
        def apply() -> None:
            layout = target.layouts.get(self.predicate)
            target.database.apply(
                self.predicate, layout.stored_change(copy, change) if layout else _without_renewed(change)
            )

        self._announce(target, change, apply)

    def _announce(self, target: Target, change: Change, apply: Callable[[], None]) -> None:
        """Show a change to the census, have it applied if the database fits it, and outdate what it renews."""
        # A row may have been removed by an equal one of another class, which must not stand in for the stored one.
        for rows in (change.added, change.removed):
            if rows:
                target.census.add_rows(self.predicate, rows)
        if change.renewed:
            target.census.add_rows(self.predicate, change.renewed)
        target.census.confirm()
        apply()
        if change.renewed:
            target.renew(self.predicate, change.renewed)
        if change.added and target.census.has_objects():
            target.arrive(change.added)


def _without_renewed(change: Change) -> Change:
    return Change(change.added, change.removed) if change.renewed else change
