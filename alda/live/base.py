"""A base predicate: a proxy around a real set that sees every write."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable, Collection, Iterable
from collections.abc import Set as AbstractSet
from copy import deepcopy
from operator import getitem
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeVar

import wrapt

from alda.analysis.columns import plural
from alda.engine.relation import Relation
from alda.errors import FactError
from alda.live.cell import Cell, Counts
from alda.live.gate import gate, lock
from alda.live.schema import Schema, collect, require_hashable
from alda.live.sets import LiveSet
from alda.live.step import step

T = TypeVar("T")

if TYPE_CHECKING:

    class _Proxy(set[T]):
        def __init__(self, wrapped: set[T]) -> None: ...

else:

    class _Proxy(wrapt.ObjectProxy):
        def __class_getitem__(cls, item):
            return cls


class _Mark(weakref.ref[set[Any]]):
    """Leads from a plain set to its live set, so that it has only one however often it is assigned."""

    __slots__ = ("live",)
    live: weakref.ref[BaseSet[Any]]


class BaseSet(LiveSet[T], _Proxy[T]):  # type: ignore[misc]
    """A set that you write. It is a `set` in every way, and has `match` besides."""

    def __init__(self, rows: set[T], aliased: bool = False) -> None:
        super().__init__(rows)
        self._self_cell = Cell(rows, aliased)
        self._self_mark = _Mark(rows)
        self._self_mark.live = weakref.ref(self)

    def _rows(self) -> set[Any]:
        cell = self._self_cell
        if gate.levels or gate.is_maintaining():
            gate.before_read()
            gate.wait_for(cell)
        if cell.aliased and cell.watches:
            gate.stir(cell)
        return cell.rows

    def __contains__(self, row: object) -> bool:
        cell = self._self_cell
        with lock:
            if not (gate.levels or cell.watches or gate.is_maintaining()):
                return row in cell.rows
        return super().__contains__(row)

    def _schema(self) -> Schema:
        """As the rules that read it see it."""
        return next((feed.schema for feed in self._self_cell.listening() if feed.strict), Schema("", None))

    def _title(self) -> str:
        return self._schema().name

    def _columns(self) -> tuple[str, ...] | None:
        names = self._schema().names
        return names if names and all(names) else getattr(self._self_cell.rows, "columns", None)

    def _snapshot(self) -> set[Any]:
        return set(self._rows())

    def _relation(self, arity: int) -> Relation:
        self._rows()
        cell = self._self_cell
        if kept := cell.mirrors.get(arity):
            return kept[1] if kept[0].is_current() and not cell.aliased else cell.mirror(kept[0].schema)
        known = [feed.schema for feed in cell.listening() if feed.strict]
        for schema in known:
            if schema.arity not in (None, 1, arity) and all(other.arity != arity for other in known):
                raise FactError(f"`{schema.name}` has {plural(schema.arity, 'column')}, not {arity}.")
        schema = Schema(known[0].name if known else "the set", arity)
        schema.bare = False
        return cell.mirror(schema)

    @step
    def _as_stored(self) -> set[Any]:
        self._rows()
        return self._self_cell.stored()

    def __deepcopy__(self, memo: dict[int, Any]) -> set[T]:
        return deepcopy(self._as_stored(), memo)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return getitem, ([self._as_stored()], 0)  # that very set, which other parts of the pickle may hold too

    def _writing(self) -> Cell:
        gate.before_write(self._self_cell)
        return self._self_cell

    @step
    def _change(self, plan: Callable[[set[Any]], tuple[Collection[Any], Collection[Any]]]) -> None:
        """`plan` gives the rows to add and the rows to remove."""
        cell = self._writing()
        cell.write(*plan(cell.rows))

    @step
    def add(self, row: T, /) -> None:
        require_hashable(row)
        cell = self._writing()
        if row not in cell.rows:
            cell.write((row,), ())

    def discard(self, row: object, /) -> None:
        self._take(row)

    def remove(self, row: T, /) -> None:
        if not self._take(row):
            raise KeyError(row)

    @step
    def _take(self, row: object) -> bool:
        cell = self._writing()
        if present := row in cell.rows:
            cell.write((), (frozenset(row) if isinstance(row, set) else row,))
        return present

    @step
    def pop(self) -> T:
        cell = self._writing()
        row: T = cell.peek()
        cell.write((), (row,))
        return row

    def clear(self) -> None:
        self._change(lambda rows: ((), set(rows)))

    def update(self, *others: Iterable[T]) -> None:
        new = _union(others)
        self._change(lambda rows: (new - rows, ()))

    def difference_update(self, *others: Iterable[Any]) -> None:
        old = _union(others)
        self._change(lambda rows: ((), old & rows))

    def intersection_update(self, *others: Iterable[Any]) -> None:
        kept = [_union([other]) for other in others]
        self._change(lambda rows: ((), rows - rows.intersection(*kept)))

    def symmetric_difference_update(self, other: Iterable[T], /) -> None:
        flipped = _union([other])
        self._change(lambda rows: (flipped - rows, flipped & rows))

    def __ior__(self, other: AbstractSet[T]) -> Self:  # type: ignore[override,misc]
        self.update(_operand(other, "|="))
        return self

    def __iand__(self, other: AbstractSet[object]) -> Self:  # type: ignore[misc]
        self.intersection_update(_operand(other, "&="))
        return self

    def __isub__(self, other: AbstractSet[object]) -> Self:  # type: ignore[misc]
        self.difference_update(_operand(other, "-="))
        return self

    def __ixor__(self, other: AbstractSet[T]) -> Self:  # type: ignore[override,misc]
        self.symmetric_difference_update(_operand(other, "^="))
        return self


def _operand(other: AbstractSet[T], operator: str) -> AbstractSet[T]:
    if not isinstance(other, AbstractSet):
        raise FactError(f"`{operator}` takes a set, not a {type(other).__name__}.")
    return other


def _union(others: Collection[Iterable[Any]]) -> set[Any]:
    """The rows of all, taken before the lock: an iterable may be slow, or fail half-way."""
    first, *rest = [collect(list(other) if isinstance(other, str) else other) for other in others] or [set()]
    first.update(*rest)
    return first


def adopt(value: Iterable[Any], name: str) -> BaseSet[Any]:
    """A live set for a value that is not one: around the very same set, or else a copy of its rows."""
    if isinstance(value, set):
        for mark in weakref.getweakrefs(value):
            if isinstance(mark, _Mark) and (live := mark.live()) is not None:
                live._self_cell.aliased = True
                gate.epoch += 1
                return live
        return BaseSet(value, aliased=True)
    return BaseSet(collect(value, f"`{name}`"))


if hasattr(sys, "getrefcount"):
    _probe: BaseSet[Any] = BaseSet(set())
    Counts.alone = _probe._self_cell.holders()
