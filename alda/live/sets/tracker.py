"""How each reader of a base set learns what has changed in it."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from alda.engine.change import Change
from alda.engine.relation import Relation
from alda.live.program.schema import Schema

_SLACK = 1000  # touched rows beyond the size of the set, after which comparing all of it is as cheap


class ChangeTracker:
    """The rows of a base set that were touched since one reader last caught up.

    Every row in which the set differs from the reader's copy is among them, unless the tracker has lost track. A row
    that is touched need not have changed. A `strict` tracker has writes that do not fit its schema refused.
    """

    __slots__ = ("__weakref__", "_touched", "schema", "strict")

    def __init__(self, schema: Schema, strict: bool) -> None:
        self.schema, self.strict = schema, strict
        self._touched: set[Any] | None = None

    def touch(self, added: Collection[Any], removed: Collection[Any], size: int) -> None:
        if (touched := self._touched) is not None:
            touched.update(added, removed)
            if len(touched) > size + _SLACK:
                self._touched = None

    def lose_track(self) -> None:
        self._touched = None

    def caught_up(self) -> None:
        self._touched = set()

    def is_current(self) -> bool:
        return self._touched is not None and not self._touched

    def touched(self) -> Collection[Any] | None:
        """None if any row may have changed."""
        return self._touched

    def may_have_lost_rows(self, rows: set[Any]) -> bool:
        return self._touched is None or not self._touched <= rows

    def change(self, rows: set[Any], copy: Relation) -> Change:
        """From the reader's copy to the rows as they are. Rows that no write has checked are checked now."""
        old, touched = copy.index(()).get((), {}), self._touched
        if touched is None:
            added = rows.difference(old)
            removed = set(old).difference(rows) if len(old) + len(added) != len(rows) else set()
        else:
            present = touched & rows
            added, removed = present.difference(old), old.keys() & (touched - present)
        if added and (touched is None or not self.strict):
            self.schema.check(added)
        return Change(Relation.of(copy.arity, added), Relation.of(copy.arity, removed))
