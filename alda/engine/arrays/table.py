"""Rows as columns of 64-bit integers, and the way to them from Python's values and back."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, count, repeat
from operator import countOf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from alda import ir
from alda.engine.arrays.coverage import LARGEST, UnsuitedError
from alda.engine.batches import batches
from alda.engine.meter import Meter, in_force

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_BATCH = 2048  # values that are decoded together


class Symbols:
    """Numbers the values of one class as it meets them."""

    def __init__(self, kind: type) -> None:
        self.kind = kind
        self._codes: defaultdict[Any, int] = defaultdict(count().__next__)
        self._values: NDArray[np.object_] = np.empty(0, object)

    def codes(self, values: Iterable[Any]) -> Iterator[int]:
        return map(self._codes.__getitem__, values)

    def encode(self, values: Sequence[Any]) -> Ints:
        return np.fromiter(self.codes(values), np.int64, len(values))

    def values(self) -> NDArray[np.object_]:
        """Each value, at its code."""
        if len(self._values) < len(self._codes):
            self._values = np.fromiter(self._codes, object, len(self._codes))
        return self._values


class Column(NamedTuple):
    """Integers that stand for themselves or, with `symbols`, for the values that it has numbered."""

    codes: Ints
    symbols: Symbols | None = None

    def take(self, rows: Ints | Mask | slice) -> Column:
        return Column(self.codes[rows], self.symbols)

    def equals(self, value: Any) -> Mask:
        """Where it has that value, which is of the column's class."""
        if type(value) is not (self.symbols.kind if self.symbols else int):
            raise UnsuitedError
        code: Any = self.symbols.encode([value])[0] if self.symbols else value
        found: Mask = self.codes == code
        return found

    def magnitude(self) -> int:
        """The greatest absolute value of a column of integers."""
        if self.symbols:
            raise UnsuitedError
        return max(map(abs, self.range()))

    def range(self) -> tuple[int, int]:
        """The least code and the greatest."""
        return int(self.codes.min()), int(self.codes.max())

    def values(self) -> Iterator[Any]:
        """Python's own values. Equal ones are mostly one object, which saves much memory."""
        codes, objects = self.codes, self.symbols.values() if self.symbols else None
        if objects is None and len(codes) > _BATCH:
            low, high = self.range()
            if 2 * (high - low) < len(codes):
                codes, objects = codes - low, np.arange(low, high + 1).astype(object)
        parts = (codes[start : start + _BATCH] for start in range(0, len(codes), _BATCH))
        lists = ((part if objects is None else objects[part]).tolist() for part in parts)
        return chain.from_iterable(_metered(lists) if in_force() else lists)


def _metered(lists: Iterable[list[Any]]) -> Iterator[list[Any]]:
    """Making Python's rows can take longer than the join that found them, so `limits` must act here too."""
    meter = Meter()
    for each in lists:
        meter.tick()
        yield each


class Table:
    """Rows, which never change."""

    __slots__ = ("columns", "size")

    def __init__(self, columns: Iterable[Column], size: int) -> None:
        self.columns, self.size = tuple(columns), size

    @property
    def arity(self) -> int:
        return len(self.columns)

    def pick(self, numbers: Iterable[int]) -> Table:
        return Table(map(self.columns.__getitem__, numbers), self.size)

    def take(self, rows: Ints) -> Table:
        return Table([column.take(rows) for column in self.columns], len(rows))

    def where(self, mask: Mask) -> Table:
        return self if mask.all() else self.take(np.flatnonzero(mask))

    def beside(self, other: Table) -> Table:
        return Table((*self.columns, *other.columns), self.size)

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[Any]:
        """The rows as a predicate has them: bare values for one column, and otherwise tuples."""
        columns = [column.values() for column in self.columns]
        if len(columns) == 1:
            return columns[0]
        return zip(*columns, strict=True) if columns else repeat((), self.size)


def require_alike(one: Iterable[Column], other: Iterable[Column]) -> None:
    """Codes can be compared only between columns whose values are of one class."""
    if any(left.symbols is not right.symbols for left, right in zip(one, other, strict=True)):
        raise UnsuitedError


def concatenate(tables: Sequence[Table]) -> Table:
    """The rows of one or more tables."""
    first = tables[0]
    if len(tables) == 1:
        return first
    for table in tables:
        require_alike(first.columns, table.columns)
    columns = [
        Column(np.concatenate([table.columns[number].codes for table in tables]), column.symbols)
        for number, column in enumerate(first.columns)
    ]
    return Table(columns, sum(map(len, tables)))


def batched(tables: Iterable[Table], rows: int) -> Iterator[Table]:
    """The same rows, in tables of which all but the last have at least that many. None is empty."""
    waiting: list[Table] = []
    size = 0
    for table in filter(None, tables):
        waiting.append(table)
        size += table.size
        if size >= rows:
            batch, waiting, size = concatenate(waiting), [], 0
            yield batch
    if waiting:
        batch, waiting = concatenate(waiting), []
        yield batch


class Encoder:
    """Makes tables in which equal values have equal codes. It takes exact integers and strings, and boxes."""

    def __init__(self) -> None:
        self._symbols: dict[type, Symbols] = {kind: Symbols(kind) for kind in (str, ir.Box)}
        self.means = Symbols(float)  # the only floats here, since others may be equal and yet differ

    def column(self, values: Sequence[Any]) -> Column:
        """One or more values, all of one class."""
        kind = type(values[0])
        return self._column(kind, [self._codes(kind, values)])

    def table(self, rows: Iterable[Any], arity: int, tick: Callable[[], None]) -> Table:
        """One or more rows of a predicate. It calls `tick` now and then."""
        kinds: list[type] = []
        parts: list[list[bytes]] = [[] for _ in range(arity)]
        size = 0
        for batch in batches(rows):
            columns = [batch] if arity == 1 else list(zip(*batch, strict=True))
            kinds = kinds or [type(values[0]) for values in columns]
            for part, kind, values in zip(parts, kinds, columns, strict=True):
                part.append(self._codes(kind, values))
            size += len(batch)
            tick()
        return Table(map(self._column, kinds, parts), size)

    def _codes(self, kind: type, values: Sequence[Any]) -> bytes:
        """For so few values, `struct` is quicker than NumPy."""
        if countOf(map(type, values), kind) < len(values) or not (kind is int or kind in self._symbols):
            raise UnsuitedError
        try:
            return struct.pack(f"{len(values)}q", *(values if kind is int else self._symbols[kind].codes(values)))
        except struct.error:
            raise UnsuitedError from None

    def _column(self, kind: type, parts: list[bytes]) -> Column:
        column = Column(np.frombuffer(b"".join(parts), np.int64), self._symbols.get(kind))
        if kind is int and column.magnitude() > LARGEST:
            raise UnsuitedError
        return column

    def constant(self, value: Any, size: int) -> Column:
        symbols = None if type(value) is int else self._symbols[type(value)]
        return Column(np.full(size, symbols.encode([value])[0] if symbols else value, np.int64), symbols)
