"""A derived predicate: a read-only set that is brought up to date when it is read."""

from __future__ import annotations

from collections.abc import Iterator
from collections.abc import Set as AbstractSet
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from alda import ir
from alda.analysis.columns import plural
from alda.engine.relation import Relation
from alda.engine.shapes import tester
from alda.errors import DerivedWriteError, FactError, UndefinedError
from alda.live.gate import gate, lock
from alda.live.sets import LiveSet

if TYPE_CHECKING:
    from alda.live.space import Space
    from alda.live.upstream import Upstream

    _Set = AbstractSet
else:

    class _Set:
        __slots__ = ()

        def __class_getitem__(cls, item):
            return cls


T_co = TypeVar("T_co", covariant=True)

Binding = tuple[dict[str, Any], str, object]  # a namespace, a name, and the value that it had


WRITES = (
    *("add", "discard", "remove", "pop", "clear"),
    *("update", "difference_update", "intersection_update", "symmetric_difference_update"),
)

_NOTHING = Relation(1)


def refusal(name: str) -> DerivedWriteError:
    return DerivedWriteError(f"`{name}` is derived by rules, so it cannot be written. Change the facts it comes from.")


class DerivedSet(LiveSet[T_co], _Set[T_co]):  # type: ignore[misc]
    """The true facts of a derived predicate."""

    __slots__ = ("__weakref__", "_fresh", "_name", "_predicate", "_space", "_stored", "_unknown", "_upstream")

    def __init__(self, space: Space, name: str, predicate: str) -> None:
        self._space, self._name, self._predicate = space, name, predicate
        self._unknown: DerivedSet[T_co] | None = None
        self._upstream: Upstream | None = None
        self._stored = _NOTHING
        self._settle(-1, [])

    def _settle(self, epoch: int, bindings: list[Binding]) -> None:
        """What is stored stays up to date while the gate is in this epoch, and these variables are not rebound."""
        rows = self._stored
        self._fresh = epoch, bindings, tester(rows.arity, rows.shape), rows.groups

    def _is_fresh(self) -> bool:
        epoch, bindings, _, _ = self._fresh
        for namespace, name, value in bindings:
            if namespace.get(name) is not value:
                return False
        return epoch == gate.epoch

    @property
    def unknown(self) -> DerivedSet[T_co]:
        """The facts that are neither true nor false under the well-founded meaning: a live set too."""
        with lock:
            if self._unknown is None:
                self._unknown = DerivedSet(self._space, self._name, self._predicate + "#unknown")
            return self._unknown

    def _rows(self) -> Relation:
        if not self._is_fresh():
            self._space.refresh(self)
        return self._stored

    def __contains__(self, row: object) -> bool:
        # The commonest read takes no lock. If the epoch is the same afterwards, nothing changed meanwhile.
        epoch, bindings, has, groups = self._fresh
        for namespace, name, value in bindings:
            if namespace.get(name) is not value:
                break
        else:
            found = has(groups, row)
            if epoch == gate.epoch:
                return found
        return super().__contains__(row)

    def _snapshot(self) -> set[Any]:
        return self._typed(self._rows().rows())

    def _typed(self, rows: set[Any]) -> set[Any]:
        """Some of its rows, as the named tuples that it was declared to hold."""
        kind = self._space.layout.row_classes.get(self._name)
        return set(map(kind._make, rows)) if kind and self._stored.arity == len(kind._fields) != 1 else rows

    def _relation(self, arity: int) -> Relation:
        rows = self._rows()
        if rows.arity != arity:
            raise FactError(f"`{self._name}` has {plural(rows.arity, 'column')}, not {arity}.")
        return rows

    def _as_values(self, rows: Relation) -> Relation:
        """Some of its rows as single values, for rules that take their columns by name."""
        kind = self._space.layout.row_classes.get(self._name)
        return Relation.of(1, map(kind._make, rows) if kind and rows.arity != 1 else rows)

    def _title(self) -> str:
        return self._name + ".unknown" * self._predicate.endswith("#unknown")

    def _columns(self) -> tuple[str, ...] | None:
        names = self._space.layout.schema(self._space.rules_of(self)).names
        return names if names and all(names) else None

    def _html(self) -> str:
        from alda.live import display

        rows = self._rows()
        unknown = len(self.unknown._rows()) if self._doubtful() else 0
        return display.table(rows, self._columns(), self._title(), f"; {unknown:,} more unknown" * bool(unknown))

    def _doubtful(self) -> bool:
        """Whether it can have unknown facts. Valid once it has been read."""
        return self._predicate in self._space.doubtful

    def _possible(self) -> Relation:
        return self._space.relation(ir.possible(self._predicate)) if self._doubtful() else self._stored

    def __iter__(self) -> Iterator[T_co]:
        return iter(self.copy()) if self._name in self._space.layout.row_classes else super().__iter__()

    def __repr__(self) -> str:
        try:
            return super().__repr__()
        except UndefinedError:
            return f"<{self._name}: no value>"

    def _refuse(self, *arguments: object) -> NoReturn:
        raise refusal(self._name)


# Added afterwards, so that for a type checker a write is an error as well.
for _name in (*WRITES, "__ior__", "__iand__", "__isub__", "__ixor__"):
    setattr(DerivedSet, _name, DerivedSet._refuse)
