"""Packs each row into one key, by which rows are then sorted, told apart and found."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alda.engine.arrays.coverage import LARGEST, UnsuitedError
from alda.engine.arrays.table import Column, Ints, Symbols, Table

Keys = NDArray[Any]  # integers or, for rows too wide for that, strings of bytes

WORD_BITS = 63
SLOTS_PER_ROW = 8  # up to this, an array with a slot for each possible key is cheaper than sorting or searching
_MOST_SPARE_SLOTS = 1 << 24  # that many look-ups can earn for a few rows
MANY_SEARCHES = 4096  # they are sorted first, since in random order each would wait for memory at every step
_NEARLY_ALL = 0.9  # of the keys; if so many follow a smaller one, they count as sorted


class Packing:
    """Gives each column the bits for a range of values, and so each row within those ranges a key."""

    def __init__(self, symbols: Iterable[Symbols | None], ranges: Iterable[tuple[int, int]]) -> None:
        self._symbols = list(symbols)
        self._words: list[list[tuple[int, int]]] = [[]]  # in each, the least value and the bits of some columns
        self.bits = free = 0
        for low, high in ranges:
            bits = (high - low).bit_length()
            if self._words[-1] and bits > free:
                self._words.append([])
            free = (free if self._words[-1] else WORD_BITS) - bits
            self._words[-1].append((low, bits))
            self.bits += bits

    @classmethod
    def of(cls, table: Table) -> Packing:
        """Just wide enough for a table that has rows."""
        return cls([column.symbols for column in table.columns], map(Column.range, table.columns))

    def widened(self, table: Table) -> Packing:
        """One that has room for the table's rows too. A range that must grow at least doubles, so that is rare."""
        self._require_alike(table)
        old = [(low, min(low + (1 << bits) - 1, LARGEST)) for layout in self._words for low, bits in layout]
        new = []
        for (low, high), (least, greatest) in zip(old, map(Column.range, table.columns), strict=True):
            lower = max(min(least, low - (high - low + 1)), -LARGEST) if least < low else low
            new.append((lower, max(high, greatest)))
        return self if new == old else Packing(self._symbols, new)

    def extends(self, other: Packing) -> bool:
        """Whether it gives the other's rows the same keys, as it does if only the first column has room for more."""
        match self._words, other._words:
            case [[(low, _), *rest]], [[(other_low, _), *other_rest]]:
                return low == other_low and rest == other_rest
        return False

    def _require_alike(self, table: Table) -> None:
        if [column.symbols for column in table.columns] != self._symbols:
            raise UnsuitedError

    def fits(self, slots: int) -> bool:
        """Whether the keys are integers, all below that number."""
        return len(self._words) == 1 and 1 << self.bits <= slots

    def pack(self, table: Table, is_foreign: bool = False) -> Keys:
        """A key for each row. A foreign row that is outside the ranges gets one that no other has: -1, if it can."""
        self._require_alike(table)
        columns, words, outside = iter(table.columns), [], []
        for layout in self._words:
            word = None
            for low, bits in layout:
                offsets = next(columns).codes - low
                if is_foreign and offsets.view(np.uint64).max() >> np.uint64(bits):  # a negative one counts as huge
                    outside.append(offsets >> bits != 0)
                if word is None:
                    word = offsets
                else:
                    word <<= bits
                    word |= offsets
            words.append(np.zeros(table.size, np.int64) if word is None else word)
        for mask in outside:
            words[0][mask] = -1
        return words[0] if len(words) == 1 else np.column_stack(words).view(f"S{8 * len(words)}").ravel()

    def unpack(self, keys: Keys) -> Table:
        words = keys.view(np.int64).reshape(len(keys), len(self._words)).T
        columns: list[Ints] = []
        for word, layout in zip(words, self._words, strict=True):
            shift = sum(bits for _, bits in layout)
            for low, bits in layout:
                shift -= bits
                codes = word >> shift
                codes &= (1 << bits) - 1
                codes += low
                columns.append(codes)
        return Table(map(Column, columns, self._symbols), len(keys))


def sort(keys: Keys, bits: int) -> tuple[Keys, Ints]:
    """The keys in order, and the place that each had. They have at most that many bits."""
    spare = len(keys).bit_length()
    if keys.dtype != np.int64 or bits + spare > WORD_BITS:
        order = np.argsort(keys)
        return keys[order], order
    # Sorting integers is several times faster than sorting their places, so each key carries its place along.
    tagged = (keys << spare) | np.arange(len(keys))
    tagged.sort()
    return tagged >> spare, tagged & ((1 << spare) - 1)


def group_starts(keys: Keys) -> Ints:
    """Where each run of equal keys starts."""
    is_first = np.ones(len(keys), bool)
    is_first[1:] = keys[1:] != keys[:-1]
    return np.flatnonzero(is_first)


def _is_nearly_sorted(keys: Keys) -> bool:
    return bool(np.count_nonzero(keys[1:] >= keys[:-1]) > _NEARLY_ALL * len(keys))


class KeySet:
    """Distinct rows, as sorted keys. A row's number is its place in that order."""

    def __init__(self, packing: Packing, keys: Keys) -> None:
        self._packing, self._keys = packing, keys
        self._slots: NDArray[np.int32] | None = None  # for each possible key, one more than its number
        self._searches = 0

    @classmethod
    def of(cls, table: Table, packing: Packing | None = None) -> KeySet:
        packing = packing or Packing.of(table)
        keys = packing.pack(table)
        if packing.fits(SLOTS_PER_ROW * table.size):
            is_taken = np.zeros(1 << packing.bits, bool)
            is_taken[keys] = True
            return cls(packing, np.flatnonzero(is_taken))
        keys.sort()
        return cls(packing, keys[group_starts(keys)])

    @classmethod
    def union(cls, parts: Sequence[KeySet]) -> KeySet:
        """Of sets that have one packing, and no row in common."""
        keys = np.concatenate([part._keys for part in parts])
        keys.sort(kind="stable")  # which merges what is sorted already
        return cls(parts[0]._packing, keys)

    def __len__(self) -> int:
        return len(self._keys)

    def repacked(self, packing: Packing) -> KeySet:
        """The same rows, under a packing that has been widened."""
        if packing.extends(self._packing):
            return KeySet(packing, self._keys)
        keys = packing.pack(self.rows())
        if keys.dtype != np.int64:  # integers keep their order
            keys.sort()
        return KeySet(packing, keys)

    def minus(self, other: KeySet) -> KeySet:
        """The rows that are not in another set of the same packing. There may be none."""
        keys = self._keys
        if not len(keys) or keys[-1] < other._keys[0] or keys[0] > other._keys[-1]:
            return self
        return KeySet(self._packing, keys[other._find(keys, is_sorted=True) < 0])

    def rows(self) -> Table:
        return self._packing.unpack(self._keys)

    def find(self, table: Table) -> Ints:
        """The number that each row of the table has here, or -1."""
        return self._find(self._packing.pack(table, is_foreign=True), is_sorted=False)

    def _find(self, wanted: Keys, is_sorted: bool) -> Ints:
        packing = self._packing
        self._searches += len(wanted)
        earned = SLOTS_PER_ROW * len(self) + min(SLOTS_PER_ROW * self._searches, _MOST_SPARE_SLOTS)
        if self._slots is None and packing.fits(earned):
            self._slots = np.zeros((1 << packing.bits) + 1, np.int32)  # the last slot is that of the key -1
            self._slots[self._keys] = np.arange(1, len(self) + 1)
        if self._slots is not None:
            return np.subtract(self._slots.take(wanted), 1, dtype=np.int64)
        if is_sorted or min(len(wanted), len(self)) < MANY_SEARCHES or _is_nearly_sorted(wanted):
            return self._search(wanted)
        in_order, places = sort(wanted, packing.bits)
        found = np.empty(len(wanted), np.int64)
        found[places] = self._search(in_order)
        return found

    def _search(self, wanted: Keys) -> Ints:
        places = self._keys.searchsorted(wanted)
        return np.where(self._keys.take(places, mode="clip") == wanted, places, -1)


class Index:
    """A table of one or more rows, grouped by its first `width` columns.

    The key with the number `n` has `counts[n]` rows of `rest`, from `starts[n]` on.
    """

    def __init__(self, table: Table, width: int) -> None:
        packing = Packing.of(key_columns := table.pick(range(width)))
        keys, places = sort(packing.pack(key_columns), packing.bits)
        self.rest = table.pick(range(width, table.arity)).take(places)
        self.starts = group_starts(keys)
        self.counts = np.diff(self.starts, append=table.size)
        self.keys = KeySet(packing, keys[self.starts])


def distinct(table: Table) -> Table:
    """Each row once."""
    return KeySet.of(table).rows() if table.size > 1 else table
