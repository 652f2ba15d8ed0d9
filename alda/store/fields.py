"""One base predicate beside what the database holds for it, and the changes that take either to the other."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

from alda.errors import FactError
from alda.live.program.schema import Schema
from alda.live.sets.base import BaseSet, store_of
from alda.live.sets.store import FactStore
from alda.live.sets.tracker import ChangeTracker
from alda.store.tables import Delta
from alda.store.values import Codec

# One of these is stored beside a field's rows, to say whether it has a value. A field with neither is new to the store.
HAS_VALUE, NO_VALUE = "#set", "#none"
MARKS = frozenset([HAS_VALUE, NO_VALUE])


class Change(NamedTuple):
    """Rows with their texts, and the field's mark afterwards."""

    added: dict[Any, str]
    removed: dict[Any, str]
    mark: str | None


class StoredField:
    """`texts` and `mark` are what the database held at the replica's head.

    The live set differs from `texts` only in rows that the tracker knows of. So, as for any other reader of the set,
    a write that is undone needs no care.
    """

    def __init__(self, name: str, codec: Codec) -> None:
        self.name, self.codec = name, codec
        self.texts: dict[Any, str] = {}
        self.mark: str | None = None
        self.live: BaseSet[Any] | None = None
        self.store: FactStore | None = None
        self._tracker: ChangeTracker | None = None
        self.is_replaced = False  # a module's variable was rebound, so its rows are to replace whatever is stored

    def connect(self, live: BaseSet[Any] | None) -> None:
        store = None if live is None else store_of(live)
        self._tracker = None if store is None else store.track(Schema(self.name, None), strict=False)
        self.live, self.store = live, store
        if store is not None:
            store.refusal = ""

    def rows(self) -> set[Any]:
        return set() if self.store is None else self.store.held_rows()

    def _mark_in_memory(self) -> str | None:
        if self.store:
            return HAS_VALUE
        return None if self.mark is None else NO_VALUE

    def _caught_up(self) -> None:
        self.is_replaced = False
        if self._tracker:
            self._tracker.caught_up()

    # From memory to the database

    def has_unseen_writes(self) -> bool:
        """Whether the variable was rebound, or its set was changed through an alias. No transaction is open."""
        if self.is_replaced or self._mark_in_memory() != self.mark:
            return True
        if self._tracker and self._tracker.is_blind:
            if self.texts.keys() != self.rows():
                return True
            self._caught_up()
        return False

    def outgoing(self) -> Change | None:
        """It raises `FactError` if a row cannot be stored."""
        rows, texts, mark = self.rows(), self.texts, self._mark_in_memory()
        touched = self._tracker.touched() if self._tracker else None
        present = list(rows) if touched is None else [row for row in touched if row in rows]
        added = {row: text for row in present if texts.get(row) != (text := self.codec.encode(row))}
        candidates = texts if touched is None else touched
        removed = {row: texts[row] for row in candidates if row in texts and (row in added or row not in rows)}
        if touched is None and self.store:
            self.store.check_new(added)
        if not (added or removed or mark != self.mark):
            self._caught_up()
            return None
        return Change(added, removed, mark)

    def delta(self, change: Change) -> Delta:
        gained, lost = {change.mark} - {self.mark}, {self.mark} - {change.mark}
        return Delta([*change.added.values(), *filter(None, gained)], [*change.removed.values(), *filter(None, lost)])

    def note_committed(self, change: Change) -> None:
        self._note(change)
        self._caught_up()

    def _note(self, change: Change) -> None:
        for row in change.removed:
            self.texts.pop(row, None)
        self.texts.update(change.added)
        self.mark = change.mark

    def take_memory_as_stored(self, is_strict: bool) -> None:
        """Forget what the database held, so that `change_to` leads from the rows in memory, whatever they are."""
        texts = dict.fromkeys(self.rows(), "")
        for row in texts:
            try:
                texts[row] = self.codec.encode(row)
            except FactError:
                if is_strict:
                    raise
        self.texts, self.mark = texts, HAS_VALUE if self.store else None
        self._caught_up()

    # From the database to memory

    def incoming(self, delta: Delta) -> Change | None:
        """None if the delta does not fit what was stored before."""
        added, removed = (self.codec.decode(set(texts) - MARKS) for texts in delta)
        if any(self.texts.get(row) != text for row, text in removed.items()):
            return None
        if any(row in self.texts and row not in removed for row in added):
            return None
        return Change(added, removed, _mark_among(delta.added) or self.mark)

    def change_to(self, stored: set[str]) -> Change:
        """To all the texts that are stored."""
        removed = {row: text for row, text in self.texts.items() if text not in stored}
        added = self.codec.decode(stored.difference(self.texts.values(), MARKS))
        if self.texts and any(row in self.texts and row not in removed for row in added):
            self.codec.decode(stored - MARKS)  # which raises, since two rows are equal
        return Change(added, removed, _mark_among(stored) or (HAS_VALUE if stored else None))

    def take_in(self, change: Change) -> None:
        """The set, if there is one, has had `Operation.change`."""
        was_current = self._tracker is not None and self._tracker.is_current
        if self.store and not self.is_replaced and (change.added or change.removed):
            self.store.follow_backing(change.added, change.removed)
        self._note(change)
        if was_current:
            self._caught_up()


def _mark_among(texts: Collection[str]) -> str | None:
    return next((mark for mark in (NO_VALUE, HAS_VALUE) if mark in texts), None)


def dropped_rows(change: Change) -> Collection[Any]:
    """Those that no equal row takes the place of."""
    return change.removed.keys() - change.added.keys()
