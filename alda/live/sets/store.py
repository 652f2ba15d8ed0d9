"""The contents of a base set: the plain set behind it, its readers, and its indexed copies."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from alda.engine.relation import Relation
from alda.engine.shapes import Shape
from alda.errors import FactError, UndefinedError, plural, warn
from alda.interpreter.references import may_have_other_holders
from alda.live.program.schema import Schema
from alda.live.sets.iteration import FEW_ROWS, Iteration
from alda.live.sets.live_set import Contents
from alda.live.sets.tracker import ChangeTracker, IndexedCopy
from alda.live.sync.operation import Operation, is_inside_operation, running
from alda.live.sync.resource import Resource, Undo
from alda.live.sync.transaction import log_undo

Plan = Callable[[set[Any]], tuple[Collection[Any], Collection[Any]]]  # from the rows to those to add and to remove

_OWN_HOLDERS = 3  # of the plain set: the store, the proxy, and the mark that leads from the set to the proxy
_COSTLY_ROWS, _COSTLY_READS = 1_000_000, 10  # an alias is worth a warning once comparing has passed both
SHARED_ROWS = 200  # below this, a copy for each reader costs less than keeping in step with a shared one
_PRUNING_INTERVAL = 64  # new trackers between two searches for those that are gone
_FINDING_COST = 20  # of finding one stored row, in steps of a pass over them all


class FactStore(Resource, Contents):
    """The plain set is the truth, and everything that the engine holds can be made again from it.

    Each write is applied whole or not at all, and every tracker hears of it first. While the set is *aliased*,
    something else may hold it and change it unseen, so readers compare all of it.
    """

    __slots__ = (
        "_compared",
        "_copies",
        "_iterations",
        "_pickled",
        "_reads",
        "_rows",
        "_shared",
        "_trackers",
        "_unfinished",
        "is_aliased",
        "refusal",
    )

    is_base_set = True

    def __init__(self, rows: set[Any], aliased: bool) -> None:
        super().__init__()
        self._rows = rows
        self.is_aliased = aliased  # set only by this class
        self.refusal = ""  # why no row may be added; set only by a backing that has let go of the set
        self._trackers: list[weakref.ref[ChangeTracker]] = []
        self._copies: dict[int, IndexedCopy] = {}  # by arity, for `match` and `infer`
        self._shared: IndexedCopy | None = None  # for the databases of objects that share the set
        self._iterations: tuple[weakref.ref[Iteration], ...] = ()  # that have yet to copy the rows
        self._unfinished: tuple[Collection[Any], Collection[Any]] | None = None  # the write that is under way
        self._pickled: weakref.ref[set[Any]] | None = None
        self._reads = self._compared = 0

    # Reading

    def rows(self, operation: Operation) -> set[Any]:
        recorder = operation.read(self)
        if self._unfinished:
            operation.require_own_locks()
        if recorder is not None and self.backing is not None:
            recorder.add_guards([self.backing.guard])
        if self.is_aliased and recorder is not None:
            self.check_aliases(operation, self.title())
        if self.is_aliased:
            operation.notice(self)
            if recorder is not None:
                recorder.distrust()
        return self._rows

    def snapshot(self, operation: Operation) -> set[Any]:
        return set(self.rows(operation))

    def iterator(self, operation: Operation) -> Iterator[Any]:
        rows = self.rows(operation)
        if len(rows) <= FEW_ROWS or self.is_aliased:
            return iter(list(rows))
        iteration = Iteration(rows)
        self._iterations = (*(each for each in self._iterations if each() is not None), weakref.ref(iteration))
        return iter(iteration)

    def _detach_iterations(self) -> None:
        for reference in self._iterations:
            if (iteration := reference()) is not None:
                iteration.detach()
        self._iterations = ()

    def contains_unlocked(self, row: object) -> bool | None:
        """None if the lock is needed."""
        version = self.version
        if (self.queue or self.claims or self.backing is not None) and self.quiet_version() is None:
            return None
        if (running and is_inside_operation()) or (self.is_aliased and self.observed):
            return None
        found = row in self._rows
        return found if self.version == version else None

    def size_unlocked(self) -> int | None:
        version = self.quiet_version()
        if version is None or (running and is_inside_operation()) or (self.is_aliased and self.observed):
            return None
        size = len(self._rows)
        return size if self.version == version else None

    def match_unlocked(self, arity: int, columns: Shape, key: Any) -> set[Any] | None:
        version = self.version
        if (self.queue or self.claims or self.backing is not None) and self.quiet_version() is None:
            return None
        copy = self._copies.get(arity)
        if copy is None or not copy.tracker.is_current or self.is_aliased or (running and is_inside_operation()):
            return None
        if (index := copy.relation.indexes.get(columns)) is None:
            return None
        found = set(index.get(key, ()))
        return found if self.version == version else None

    def schema(self) -> Schema:
        """As the rules that read it see it."""
        return next(iter(self._strict_schemas()), Schema("", None))

    def title(self) -> str:
        return self.schema().name

    def headings(self) -> tuple[str, ...] | None:
        return self.schema().headings() or getattr(self._rows, "columns", None)

    def is_around(self, plain: object) -> bool:
        return self._rows is plain

    def as_pickled(self, operation: Operation) -> set[Any]:
        """The rows, not to be changed. While a pickle is being made it is always the same set, so sharing is kept."""
        operation.read(self)
        if self.is_aliased and self._may_be_held():
            return self._rows
        rows = self._pickled() if self._pickled else None
        if rows is None or rows != self._rows:
            self._pickled = weakref.ref(rows := set(self._rows))
        return rows

    # Readers' copies

    def track(self, schema: Schema, strict: bool) -> ChangeTracker:
        """A tracker for a new reader, who holds the store. It is told of writes for as long as the reader keeps it."""
        tracker = ChangeTracker(schema, strict)
        self._trackers.append(weakref.ref(tracker))
        if not len(self._trackers) % _PRUNING_INTERVAL:
            self._trackers = list(map(weakref.ref, self._living_trackers()))
        return tracker

    def _living_trackers(self) -> list[ChangeTracker]:
        return [tracker for reference in self._trackers if (tracker := reference()) is not None]

    def _strict_schemas(self) -> list[Schema]:
        return [tracker.schema for tracker in self._living_trackers() if tracker.strict]

    def check(self, schema: Schema) -> None:
        """Raise unless the rows fit, for a reader that holds the store."""
        schema.check(set(self._rows) if self.is_aliased else self._rows)  # another thread may write through an alias

    def held_rows(self) -> set[Any]:
        """The rows, for a reader that holds the store and keeps a copy of its own."""
        return self._rows

    def relation(self, operation: Operation, arity: int) -> Relation:
        return self.indexed_copy(operation, arity).relation

    def indexed_copy(self, operation: Operation, arity: int) -> IndexedCopy:
        """The rows as a relation that is kept, with its indexes, from call to call."""
        self.rows(operation)
        if copy := self._copies.get(arity):
            return copy if copy.tracker.is_current and not self.is_aliased else self._catch_up(operation, copy)
        known = self._strict_schemas()
        for schema in known:
            if schema.arity not in (None, 1, arity) and all(other.arity != arity for other in known):
                raise FactError(f"`{schema.name}` has {plural(schema.arity, 'column')}, not {arity}.")
        schema = Schema(known[0].name if known else "the set", arity, warns_of_tuples=False)
        return self._catch_up(operation, IndexedCopy(self.track(schema, strict=False), arity))

    def _catch_up(self, operation: Operation, copy: IndexedCopy) -> IndexedCopy:
        self.check_aliases(operation, copy.tracker.schema.name)
        # It is out of the table while it changes, so that an interrupt leaves no torn relation behind.
        self._copies.pop(copy.relation.arity, None)
        copy.catch_up(self._rows)
        self._copies[copy.relation.arity] = copy
        return copy

    def shared_copy(self, operation: Operation, schema: Schema, may_start: bool) -> IndexedCopy | None:
        """The copy that databases share, up to date, if there is one for the schema. The caller holds the store.

        With `may_start`, it makes one for a large set that has several readers.
        """
        copy = self._shared
        if copy is None or copy.relation.is_torn:
            is_shared = len(self._rows) >= SHARED_ROWS and sum(each.strict for each in self._living_trackers()) > 1
            if not (may_start and is_shared and schema.arity is not None) or self.is_aliased:
                return None
            unchecked = Schema(schema.name, schema.arity, warns_of_tuples=False)
            copy = IndexedCopy(self.track(unchecked, strict=False), schema.arity)
        if copy.relation.arity != schema.arity:
            return None
        if not copy.tracker.is_current:
            operation.require_own_locks()
            self._shared = None  # so that an interrupt leaves no torn relation behind
            copy.catch_up(self._rows)
            self._shared = copy
        return copy

    def drop_removed_rows(self, operation: Operation) -> None:
        """Have the indexed copies let go of rows that were removed, even if nothing asks them again."""
        for copy in list(self._copies.values()) if self._copies and not self.is_aliased else ():
            if copy.tracker.may_have_lost_rows(self._rows):
                with suppress(FactError):  # a copy that the rows no longer fit is dropped
                    self._catch_up(operation, copy)
        if self._shared and not self.is_aliased and self._shared.tracker.may_have_lost_rows(self._rows):
            with suppress(FactError):
                self.shared_copy(operation, self._shared.tracker.schema, may_start=False)

    # Aliases

    def note_alias(self, operation: Operation) -> None:
        """The plain set has turned up again, so something else may hold it."""
        operation.hold(self)
        operation.expire(self, None)
        self.invalidate()
        self._detach_iterations()
        self.is_aliased = True
        if self.backing is not None:
            self.backing.note_alias()

    def _may_be_held(self) -> bool:
        return may_have_other_holders(self._rows, _OWN_HOLDERS)

    def check_aliases(self, operation: Operation, name: str) -> None:
        """If it is aliased, have every reader compare the whole set: for the last time, if nothing holds it now."""
        if not self.is_aliased:
            return
        is_held = self._may_be_held()
        operation.notice(self)
        for tracker in self._living_trackers():
            tracker.suspect_aliases()
        self.is_aliased = is_held
        self._reads += 1
        if is_held and self._compared >= _COSTLY_ROWS and self._reads >= _COSTLY_READS:
            self._compared = -sys.maxsize  # so that it warns only once
            warn(
                f"the plain set that was assigned to `{name}` is still held elsewhere, so every read compares all "
                f"{len(self._rows):,} rows to see if it changed. Use the live set in its place (`s = obj.{name}`), "
                f"or assign a copy (`obj.{name} = set(s)`)."
            )
        self._compared += len(self._rows)

    # Writing

    def add(self, operation: Operation, row: Any) -> None:
        operation.change(self)
        if self.backing is not None:
            self.update(operation, lambda rows: ({row} - rows, ()))
        elif row not in self._rows:
            self._write((row,), ())

    def remove(self, operation: Operation, row: Any, required: bool) -> None:
        operation.change(self)
        if self.backing is not None:
            self.update(operation, lambda rows: ((), _removal(rows, row, required)))
        elif removed := _removal(self._rows, row, required):
            self._write((), removed)

    def pop(self, operation: Operation) -> Any:
        taken: list[Any] = []

        def plan(rows: set[Any]) -> tuple[Collection[Any], Collection[Any]]:
            # `set.pop` remembers where it got to, where an iterator would search from the start each time. The row is
            # put back, so that it leaves by the same way as any other.
            self._detach_iterations()
            try:
                self._unfinished = (), taken
                taken.extend(map(set.pop, [rows]))  # one step, which an interrupt cannot split
            finally:
                self.recover()
            return (), taken

        self.update(operation, plan)
        return taken[0]

    def update(self, operation: Operation, plan: Plan) -> None:
        operation.change(self)
        if self.backing is None:
            self._write(*plan(self._rows))
        else:
            self.backing.write(operation, partial(self._write_backed, plan))

    def _write_backed(self, plan: Plan) -> Undo:
        """The plan sees the rows only now, when the backing has caught up and keeps other writers out."""
        added, removed = plan(self._rows)
        if self.backing is not None:
            self.backing.check_rows(self, added)
        undo = partial(self._undo, self._very_rows(removed), set(added))
        self._write(added, removed)
        return undo

    def check_new(self, rows: Collection[Any]) -> None:
        """Raise unless the rows fit every predicate that the set feeds."""
        for schema in self._strict_schemas():
            schema.check(rows)

    def follow_backing(self, added: Collection[Any], removed: Collection[Any]) -> None:
        """Take in what was committed elsewhere, after `Operation.change`. No transaction can undo it."""
        trackers = self._living_trackers()
        self._apply(trackers, (), self._rows.intersection(removed))
        self._apply(trackers, set(added) - self._rows, ())

    def _write(self, added: Collection[Any], removed: Collection[Any]) -> None:
        """Add rows that are absent, and remove rows that are present."""
        if not (added or removed):
            return
        if self.refusal:
            raise UndefinedError(self.refusal)
        trackers = self._living_trackers()
        if len(trackers) < len(self._trackers):
            self._trackers = list(map(weakref.ref, trackers))
        for tracker in trackers if added else ():
            if tracker.strict:
                tracker.schema.check(added)
        if self.claims:
            # These are sets, so that undoing needs no value's `__hash__` again.
            log_undo(self, partial(self._undo, self._very_rows(removed) if removed else (), set(added)))
        self._apply(trackers, added, removed)

    def _undo(self, added: Collection[Any], removed: Collection[Any]) -> None:
        self._apply(self._living_trackers(), added, removed)

    def _apply(self, trackers: list[ChangeTracker], added: Collection[Any], removed: Collection[Any]) -> None:
        rows = self._rows
        if self._iterations:
            self._detach_iterations()
        # Mark the rows as touched before changing the set. Readers check each touched row against the set, so a write
        # that then fails does no harm.
        for tracker in trackers:
            tracker.touch(added, removed, len(rows))
        try:
            self._unfinished = added, removed
            if removed:
                set.difference_update(rows, removed)
            set.update(rows, added)  # a subclass's own method might write other rows than the trackers were told of
            self._unfinished = None
        except BaseException:
            self.recover()
            raise

    def recover(self) -> None:
        if self._unfinished:
            (added, removed), rows = self._unfinished, self._rows
            try:
                set.difference_update(rows, added)
                set.update(rows, removed)
            finally:
                self._unfinished = None

    def _very_rows(self, present: Collection[Any]) -> set[Any]:
        """The rows that the set itself holds, which may be `1` where the caller said `1.0`."""
        wanted = set(present)
        if wanted and _FINDING_COST * len(wanted) < len(self._rows):
            with suppress(AttributeError, TypeError):  # from an `__eq__` that expects its own kind
                finders = [finder for finder in map(_Finder, wanted) if finder in self._rows and finder.found]
                if len(finders) == len(wanted):
                    return {finder.row for finder in finders}
        return set(filter(wanted.__contains__, self._rows)) if wanted else wanted


def _removal(rows: set[Any], row: Any, required: bool) -> Collection[Any]:
    if row in rows:
        return (frozenset(row) if isinstance(row, set) else row,)  # as `set.remove` takes a set
    if required:
        raise KeyError(row)
    return ()


class _Finder:
    """Looks a row up in a set, and keeps the one that the set compares it with."""

    __slots__ = ("found", "row")

    def __init__(self, row: object) -> None:
        self.row, self.found = row, False

    def __hash__(self) -> int:
        return hash(self.row)

    def __eq__(self, other: object) -> bool:
        if other is self.row or other == self.row:
            self.row, self.found = other, True
        return self.found
