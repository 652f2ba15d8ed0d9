"""How each reader of a base set learns what has changed in it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any
from weakref import WeakSet

from alda.engine.change import Change, DeltaQueue
from alda.engine.objects.census import column_of
from alda.engine.relation import Relation
from alda.live.program.schema import Schema
from alda.values.kinds import Kinds

_SLACK = 1000  # touched rows beyond the size of the set, after which comparing all of it is as cheap


class ChangeTracker:
    """The rows of a base set that were touched since one reader last caught up.

    Every row in which the set differs from the reader's copy is among them, unless the tracker `is_blind`. A row that
    is touched need not have changed. If it is in the set, it is the very row that the set holds. A `strict` tracker has
    writes that do not fit its schema refused.
    """

    __slots__ = ("__weakref__", "_touched", "is_blind", "is_current", "schema", "strict")

    def __init__(self, schema: Schema, strict: bool) -> None:
        self.schema, self.strict = schema, strict
        self._touched: set[Any] | None = None  # None stands for all the rows
        self.is_blind = True
        self.is_current = False  # the reader has caught up, and nothing has happened since

    def touch(self, added: Collection[Any], removed: Collection[Any], size: int) -> None:
        if added or removed:
            self.is_current = False
        if (touched := self._touched) is not None:
            if touched and added:
                self.is_blind, was_blind = True, self.is_blind  # in case an interrupt comes between these two
                touched.difference_update(added)
                touched.update(added)
                self.is_blind = was_blind
            touched.update(added, removed)
            if len(touched) > size + _SLACK:
                self.is_blind, self._touched = True, None

    def suspect_aliases(self) -> None:
        """Any row may have come or gone unseen."""
        self.is_current, self.is_blind = False, True

    def caught_up(self) -> None:
        self._touched, self.is_blind, self.is_current = set(), False, True

    def touched(self) -> Collection[Any] | None:
        """None if any row may have changed."""
        return None if self.is_blind else self._touched

    def may_have_lost_rows(self, rows: set[Any]) -> bool:
        return self.is_blind or self._touched is None or not self._touched <= rows

    def change(self, rows: set[Any], old: Mapping[Any, Any], arity: int, finds_renewals: bool = True) -> Change:
        """From the reader's rows to those of the set. Rows that no write has checked are checked now."""
        touched = self._touched
        present = rows if touched is None else touched & rows
        if touched is None or self.is_blind:
            added = rows.difference(old)
            removed = set(old).difference(rows) if len(old) + len(added) != len(rows) else set()
        else:
            added, removed = present.difference(old), old.keys() & (touched - present)
        renewed = present - added if finds_renewals and (self.is_blind or len(present) > len(added)) else None
        if self.is_blind or not self.strict:
            self.schema.check(added | renewed if renewed else added)
        return Change(
            Relation.of(arity, added), Relation.of(arity, removed), Relation.of(arity, renewed) if renewed else None
        )


class IndexedCopy:
    """A base set's very rows as a relation, with a summary of the values in each column.

    One serves `match` and `infer`. Another may be shared by databases, which `listen` for its changes.
    """

    __slots__ = ("_queues", "kinds", "relation", "tracker")

    def __init__(self, tracker: ChangeTracker, arity: int) -> None:
        self.tracker, self.relation = tracker, Relation.of(arity, ())
        self.kinds = [Kinds() for _ in range(arity)]
        self._queues: WeakSet[DeltaQueue] = WeakSet()

    def listen(self) -> DeltaQueue:
        """A queue that gets the changes under the name "", for as long as the caller keeps it."""
        self._queues.add(queue := DeltaQueue())
        return queue

    def catch_up(self, rows: set[Any]) -> None:
        relation, arity = self.relation, self.relation.arity
        change = self.tracker.change(rows, relation.groups.get((), {}), arity)
        if self.tracker.is_blind:
            self._note_kinds(rows)
        elif change.added.size or change.renewed:
            self._note_kinds([*change.added, *(change.renewed or ())])
        if self.tracker.is_blind and any(kinds.mixed for kinds in self.kinds):  # an alias may have put 2.0 for 2
            relation = self.relation = Relation.of(arity, rows)
        else:
            relation.delete(change.removed)
            relation.insert(change.added)
            if change.renewed:
                relation.replace(change.renewed)
        relation.lasting = True
        for queue in self._queues if self._queues and change else ():
            queue.put("", change, relation.size)
        self.tracker.caught_up()

    def _note_kinds(self, rows: Collection[Any]) -> None:
        for column, kinds in enumerate(self.kinds):
            kinds.add(list(column_of(rows, column, len(self.kinds))))
