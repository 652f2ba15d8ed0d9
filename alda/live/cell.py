"""The set behind a base predicate, and how its readers learn what changed."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Any

from alda.engine.change import Change
from alda.engine.relation import Relation
from alda.errors import FactError
from alda.live.gate import Shared, gate
from alda.live.schema import Schema, warn

COSTLY_ROWS = 1_000_000  # compared in all, over at least `_COSTLY_READS` reads
_COSTLY_READS = 10


class Cell(Shared):
    """`rows` is the truth. Everything the engine holds can be made again from it."""

    __slots__ = ("__weakref__", "aliased", "compared", "feeds", "mirrors", "reads", "rows", "snapshot")

    def __init__(self, rows: set[Any], aliased: bool) -> None:
        super().__init__()
        self.rows = rows
        self.snapshot: weakref.ref[set[Any]] | None = None  # what a pickle or a deep copy is being made of
        self.aliased = aliased  # something else may hold the plain set, and change it unseen
        self.feeds: list[weakref.ref[Feed]] = []
        self.mirrors: dict[int, tuple[Feed, Relation]] = {}
        self.reads = self.compared = 0

    def listening(self) -> list[Feed]:
        feeds = [feed for reference in self.feeds if (feed := reference()) is not None]
        if len(feeds) < len(self.feeds):
            self.feeds = list(map(weakref.ref, feeds))
        return feeds

    def write(self, added: Collection[Any], removed: Collection[Any]) -> None:
        """Add rows that are absent and remove rows that are present: all of them, or none."""
        feeds = self.listening()
        if added:
            for feed in feeds:
                if feed.strict:
                    feed.schema.check(added)
        if gate.levels:
            # Sets, so that undoing needs no value's `__hash__` again.
            gate.record(self, partial(self.restore, self._as_stored(removed), set(added)))
        self._apply(feeds, added, removed)

    def _as_stored(self, present: Collection[Any]) -> set[Any]:
        """The very rows that the set holds, which may be `1` where the caller said `1.0`."""
        wanted = set(present)
        if 20 * len(wanted) < len(self.rows):
            with suppress(AttributeError, TypeError):  # from an `__eq__` that expects its own kind
                finders = [finder for finder in map(_Finder, wanted) if finder in self.rows and finder.found]
                if len(finders) == len(wanted):
                    return {finder.row for finder in finders}
        return set(filter(wanted.__contains__, self.rows)) if wanted else wanted

    def restore(self, added: Collection[Any], removed: Collection[Any]) -> None:
        gate.epoch += 1
        self._apply(self.listening(), added, removed)

    def _apply(self, feeds: list[Feed], added: Collection[Any], removed: Collection[Any]) -> None:
        rows = self.rows
        # Readers hear first, and of rows rather than of changes: told of a write that then fails, they lose nothing.
        for feed in feeds:
            if (touched := feed.touched) is not None:
                touched.update(added, removed)
                if len(touched) > len(rows) + 1000:
                    feed.touched = None
        try:
            if removed:
                rows.difference_update(removed)
            rows.update(added)
        except BaseException:
            rows.difference_update(added)
            rows.update(removed)
            raise

    def peek(self) -> Any:
        """Any row. `set.pop` remembers where it got to, where an iterator would search from the start each time."""
        taken: list[Any] = []
        try:
            taken.extend(map(set.pop, [self.rows]))  # one step, which an interrupt cannot split
            return taken[0]
        finally:
            self.rows.update(taken)

    def holders(self) -> int:
        return sys.getrefcount(self.rows) + weakref.getweakrefcount(self.rows)

    def is_alone(self) -> bool:
        """Whether it is certain that nothing else holds the plain set."""
        return Counts.alone > 0 and self.holders() <= Counts.alone

    def stored(self) -> set[Any]:
        """The rows, not to be changed. While a pickle is being made it is always the same set, so sharing is kept."""
        if self.aliased and not self.is_alone():
            return self.rows
        rows = self.snapshot() if self.snapshot else None
        if rows is None or rows != self.rows:
            self.snapshot = weakref.ref(rows := set(self.rows))
        return rows

    def look_for_aliases(self, name: str) -> None:
        """Have every reader compare the whole set, for the last time if nothing else holds it any more."""
        alone = self.is_alone()
        gate.stir(self)
        for feed in self.listening():
            feed.touched = None
        self.aliased = not alone
        self.reads += 1
        costly, self.compared = self.compared >= COSTLY_ROWS, self.compared + len(self.rows)
        if costly and not alone and self.reads >= _COSTLY_READS:
            self.compared = -sys.maxsize
            warn(
                f"the plain set that was assigned to `{name}` is still held elsewhere, so every read compares all "
                f"{len(self.rows):,} rows to see if it changed. Use the live set in its place (`s = obj.{name}`), "
                f"or assign a copy (`obj.{name} = set(s)`)."
            )

    def mirror(self, schema: Schema) -> Relation:
        """The rows as a relation that is kept, with its indexes, from call to call."""
        if self.aliased:
            self.look_for_aliases(schema.name)
        arity = 1 if schema.arity is None else schema.arity
        # Out of the table while it changes, so that an interrupt leaves no torn relation behind.
        kept = self.mirrors.pop(arity, None)
        feed, relation = kept or (Feed(self, schema, strict=False), Relation.of(arity, ()))
        change = feed.change(self.rows, relation)
        relation.delete(change.removed)
        relation.insert(change.added)
        relation.lasting, feed.touched = True, set()
        self.mirrors[arity] = feed, relation
        return relation

    def catch_up(self) -> None:
        """Have the mirrors let go of rows that were removed, even if nothing asks them again."""
        for feed, _ in [] if self.aliased else list(self.mirrors.values()):
            if feed.touched is None or not feed.touched <= self.rows:
                with suppress(FactError):  # a mirror that the rows no longer fit is dropped
                    self.mirror(feed.schema)


class _Finder:
    """Looks a row up, and keeps the one that the set compares it with."""

    __slots__ = ("found", "row")

    def __init__(self, row: object) -> None:
        self.row, self.found = row, False

    def __hash__(self) -> int:
        return hash(self.row)

    def __eq__(self, other: object) -> bool:
        if other is self.row or other == self.row:
            self.row, self.found = other, True
        return self.found


class Counts:
    alone = -1  # `Cell.holders` when only a cell and its proxy hold the set; -1 where counts tell nothing


class Feed:
    """One reader's view of a cell. A `strict` reader has writes that do not fit its schema refused."""

    __slots__ = ("__weakref__", "schema", "strict", "touched")

    def __init__(self, cell: Cell, schema: Schema, strict: bool = True) -> None:
        self.schema, self.strict = schema, strict
        self.touched: set[Any] | None = None  # the rows that may have changed; None for any of them
        if len(cell.feeds) & 63 == 63:
            cell.listening()
        cell.feeds.append(weakref.ref(self))

    def is_current(self) -> bool:
        return self.touched is not None and not self.touched

    def change(self, rows: set[Any], seen: Relation) -> Change:
        """From what the reader has seen to the rows as they are."""
        old = seen.index(()).get((), {})
        if self.touched is None:
            added = rows.difference(old)
            removed = set(old).difference(rows) if len(old) + len(added) != len(rows) else set()
        else:
            present = self.touched & rows
            added, removed = present.difference(old), old.keys() & (self.touched - present)
        if added and (self.touched is None or not self.strict):
            self.schema.check(added)
        return Change(Relation.of(seen.arity, added), Relation.of(seen.arity, removed))
