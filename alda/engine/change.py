"""Net changes to a relation, and the queues in which they wait for a reader."""

from __future__ import annotations

from alda.engine.relation import Relation

_SLACK = 1000  # queued rows that are always kept, however small the relation


class Change:
    """Rows that came and rows that went. No row is in both."""

    __slots__ = ("added", "removed")

    def __init__(self, added: Relation, removed: Relation) -> None:
        self.added, self.removed = added, removed

    @classmethod
    def nothing(cls, arity: int) -> Change:
        return cls(Relation(arity), Relation(arity))

    @classmethod
    def between(cls, old: Relation, new: Relation) -> Change:
        added = new.minus(old)
        return cls(added, old.minus(new) if old.size + added.size > new.size else Relation(old.arity))

    def __len__(self) -> int:
        return self.added.size + self.removed.size

    def add(self, rows: Relation) -> None:
        """Follow the change by one that adds these rows."""
        _record(rows, self.added, self.removed)

    def remove(self, rows: Relation) -> None:
        """Follow the change by one that removes these rows."""
        _record(rows, self.removed, self.added)


def _record(rows: Relation, side: Relation, opposite: Relation) -> None:
    """Add rows to one side of a change, except those that only cancel rows of the other side."""
    if opposite.size and rows.size:
        undone = opposite.present(rows.shape, rows.groups)
        opposite.delete(undone)
        rows = rows.minus(undone)
    side.insert(rows)


class DeltaQueue:
    """Changes that one reader has yet to see. Once they outweigh the data, it only remembers that it lost track."""

    __slots__ = ("__weakref__", "changes", "lost", "weight")

    def __init__(self) -> None:
        self.changes: dict[str, list[Change]] = {}
        self.weight = 0
        self.lost = False

    def put(self, predicate: str, change: Change, size: int) -> None:
        """`size` is that of the predicate's relation."""
        if self.lost:
            return
        # A first change is always kept: it may be large, but its reader may come at once.
        if self.weight > 2 * size + _SLACK and predicate in self.changes:
            self.lost, self.changes = True, {}
            return
        self.changes.setdefault(predicate, []).append(change)
        self.weight += len(change) + 1

    def take(self) -> dict[str, Change] | None:
        """The net change of each predicate since the last call, or None if track was lost."""
        waiting, lost = self.changes, self.lost
        self.changes, self.weight, self.lost = {}, 0, False
        return None if lost else {name: net for name, changes in waiting.items() if (net := _net(changes))}


def _net(changes: list[Change]) -> Change:
    if len(changes) == 1:
        return changes[0]
    net = Change.nothing(changes[0].added.arity)
    for change in changes:
        net.remove(change.removed)
        net.add(change.added)
    return net
