"""Pairs bindings with the rows that they have found in an index: one by one or, where they are dense, as bits."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from alda.engine.arrays.keys import Index, KeySet, group_starts, sort
from alda.engine.arrays.table import Column, Ints, Table

CHUNK = 1 << 16  # bindings that are made at once: enough to outweigh Python's part, and few enough to stay in the cache

DENSE = 4.0  # pairs for each row of the two sides, below which bits are not considered
# Costs are in making one pair and then dropping it as a duplicate.
WORD_COST = 0.15  # gathering 64 bits, and uniting them with others
CELL_COST = 0.03  # packing or unpacking one bit
_MOST_CELLS = 1 << 26  # each takes a byte until it is packed


def pairs(left: Table, keys: Ints, index: Index) -> Iterator[Table]:
    """Each row on the left beside each row of the index that has its key, which is given by its number."""
    counts = index.counts[keys]
    ends = np.cumsum(counts)
    offsets = index.starts[keys] - (ends - counts)  # from a pair's place in the output to its row's place in the index
    cuts = ends.searchsorted(np.arange(CHUNK, ends[-1], CHUNK), side="right")
    for start, stop in pairwise(dict.fromkeys([0, *cuts.tolist(), left.size])):
        times = counts[start:stop]
        rows = np.repeat(offsets[start:stop], times)
        rows += np.arange(ends[stop - 1] - len(rows), ends[stop - 1])
        repeated = [Column(np.repeat(column.codes[start:stop], times), column.symbols) for column in left.columns]
        yield Table(repeated, len(rows)).beside(index.rest.take(rows))


class _Side(NamedTuple):
    """The rows on one side of a join. Each has the number of its key, and that of its place in `distinct`."""

    keys: Ints
    numbers: Ints
    distinct: Table

    @classmethod
    def of(cls, rows: Table, keys: Ints) -> _Side:
        known = KeySet.of(rows)
        return cls(keys, known.find(rows), known.rows())

    def words(self) -> int:
        """How many it takes to have a bit for each distinct row."""
        return -(-self.distinct.size // 64)


def projected_pairs(left: Table, keys: Ints, index: Index) -> Iterator[Table]:
    """The same rows as `pairs`, for a join that drops its key, and so may give each row many times.

    If it would, the rows of each key on one side become bits, and those are united for each row of the other side.
    """
    key_count, total = len(index.keys), int(index.counts[keys].sum())
    if total < DENSE * (left.size + index.rest.size):
        return pairs(left, keys, index)
    ours, theirs = _Side.of(left, keys), _Side.of(index.rest, np.repeat(np.arange(key_count), index.counts))
    theirs_as_bits, ours_as_bits = _cost(ours, theirs, key_count), _cost(theirs, ours, key_count)
    if total < min(theirs_as_bits, ours_as_bits):
        return pairs(left, keys, index)
    if theirs_as_bits <= ours_as_bits:
        return (one.beside(other) for one, other in _unite(ours, theirs, key_count))
    return (other.beside(one) for one, other in _unite(theirs, ours, key_count))


def _cost(listed: _Side, masked: _Side, key_count: int) -> float:
    width = 64 * masked.words()
    if key_count * width > _MOST_CELLS:
        return inf
    return WORD_COST * len(listed.keys) * masked.words() + CELL_COST * (key_count + listed.distinct.size) * width


def _unite(listed: _Side, masked: _Side, key_count: int) -> Iterator[tuple[Table, Table]]:
    """The pairs of rows that share a key, as two tables of one size."""
    width = 64 * masked.words()
    cells = np.zeros(key_count * width, bool)
    cells[masked.keys * width + masked.numbers] = True
    masks = np.packbits(cells).view(np.uint64).reshape(key_count, -1)
    del cells
    numbers, places = sort(listed.numbers, listed.distinct.size.bit_length())
    keys, step = listed.keys[places], max(CHUNK // masked.words(), 1)
    for start in range(0, len(keys), step):
        some = numbers[start : start + step]
        firsts = group_starts(some)
        united = np.bitwise_or.reduceat(masks[keys[start : start + step]], firsts)
        found = np.flatnonzero(np.unpackbits(united.view(np.uint8)).view(bool))
        rows = found // width
        yield listed.distinct.take(some[firsts]).take(rows), masked.distinct.take(found - rows * width)
