"""Net changes to a relation, and the queues in which they wait for a reader."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from alda.engine.relation import Relation

_SLACK = 1000  # queued rows that are always kept, however small the relation


class Change:
    """Rows that came and rows that went. No row is in both.

    A *renewed* row went and came again. It is the same to the rules, but it may be another value that is only equal, or
    an object that has changed meanwhile.
    """

    __slots__ = ("added", "removed", "renewed")

    def __init__(self, added: Relation, removed: Relation, renewed: Relation | None = None) -> None:
        self.added, self.removed, self.renewed = added, removed, renewed or None

    @classmethod
    def nothing(cls, arity: int) -> Change:
        return cls(Relation(arity), Relation(arity))

    @classmethod
    def between(cls, old: Relation, new: Relation) -> Change:
        added = new.minus(old)
        return cls(added, old.minus(new) if old.size + added.size > new.size else Relation(old.arity))

    def __len__(self) -> int:
        return self.added.size + self.removed.size + (self.renewed.size if self.renewed else 0)

    def add(self, rows: Relation) -> None:
        """Follow the change by one that adds these rows."""
        _record(rows, self.added, self.removed)

    def remove(self, rows: Relation) -> None:
        """Follow the change by one that removes these rows."""
        _record(rows, self.removed, self.added)


def _record(rows: Relation, side: Relation, opposite: Relation) -> None:
    """Add rows to one side of a change, except those that only cancel rows of the other side."""
    if opposite.size and rows.size:
        undone = _among(opposite, rows)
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
    """One change for several in a row. Of equal rows, it has the one that came last."""
    if len(changes) == 1:
        return changes[0]
    net, renewed = Change.nothing(arity := changes[0].added.arity), Relation(arity)
    for change in changes:
        renewed.delete(_among(renewed, change.removed))
        net.remove(change.removed)
        renewed.insert(_among(net.removed, change.added))
        net.add(change.added)
        if change.renewed:
            still_new = _among(net.added, change.renewed)
            net.added.replace(still_new)
            renewed.replace(change.renewed.minus(still_new))
    return Change(net.added, net.removed, renewed)


def _among(relation: Relation, rows: Relation) -> Relation:
    return relation.present(rows.shape, rows.groups)


def net_changes(steps: Sequence[Mapping[str, Change]]) -> dict[str, Change]:
    """The net change of each predicate over several steps of one update, in which no row counts as renewed."""
    names = dict.fromkeys(name for step in steps for name in step)
    nets = {name: _net([step[name] for step in steps if name in step]) for name in names}
    return {name: change for name, net in nets.items() if (change := Change(net.added, net.removed))}
