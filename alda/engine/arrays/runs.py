"""A relation as a few sorted runs of rows, to which rows can be added without sorting all the others again."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, reduce
from itertools import chain, islice, repeat
from math import isqrt
from random import Random
from typing import Any, NamedTuple

import numpy as np

from alda.engine.arrays.keys import Index, KeySet, Packing, distinct
from alda.engine.arrays.table import Column, Table, concatenate, require_alike
from alda.engine.join import magnitude
from alda.engine.planner import SAMPLING
from alda.engine.relation import Relation
from alda.engine.shapes import Shape, rest_of

GROWTH = 2  # each run is at least this many times as large as the next, so there are few


class Selection(NamedTuple):
    """What an atom takes from a relation: the distinct values in `columns`, of the rows that fit it."""

    columns: Shape
    constants: tuple[tuple[int, object], ...] = ()  # each with its column
    repeats: tuple[tuple[int, int], ...] = ()  # pairs of columns that have one variable

    def of(self, table: Table) -> Table:
        if self.constants or self.repeats:
            fits = np.ones(table.size, bool)
            for number, value in self.constants:
                fits &= table.columns[number].equals(value)
            for one, other in self.repeats:
                require_alike([table.columns[one]], [table.columns[other]])
                fits &= table.columns[one].codes == table.columns[other].codes
            picked = table.pick(self.columns).where(fits)
        else:
            picked = table.pick(self.columns)
        has_dropped_columns = len(self.columns) + len(self.constants) + len(self.repeats) < table.arity
        return distinct(picked) if has_dropped_columns else picked


class _Run:
    """Some rows of a relation, with the indexes that have been made of them. None stands for one that has no rows."""

    def __init__(self, rows: Table | KeySet) -> None:
        self.rows = rows
        self._key_sets: dict[Selection, KeySet | None] = {}
        self._indexes: dict[tuple[Selection, int], Index | None] = {}

    @cached_property
    def table(self) -> Table:
        return self.rows if isinstance(self.rows, Table) else self.rows.rows()

    def packed(self, packing: Packing) -> _Run:
        return _Run(KeySet.of(self.rows, packing) if isinstance(self.rows, Table) else self.rows.repacked(packing))

    def key_set(self, selection: Selection) -> KeySet | None:
        if selection not in self._key_sets:
            rows = selection.of(self.table)
            self._key_sets[selection] = KeySet.of(rows) if rows else None
        return self._key_sets[selection]

    def index(self, selection: Selection, width: int) -> Index | None:
        if (selection, width) not in self._indexes:
            rows = selection.of(self.table)
            self._indexes[selection, width] = Index(rows, width) if rows else None
        return self._indexes[selection, width]


class Runs:
    """A set of rows. No run is empty, and no row is in two."""

    def __init__(self, arity: int, table: Table | None = None) -> None:
        self.arity, self.size = arity, len(table or ())
        self._runs = [_Run(table)] if table else []
        self._packing: Packing | None = None  # once rows have been added, each run is a `KeySet` with this
        self._sample: Relation | None = None

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(self.tables())

    def rows(self) -> set[Any]:
        return set(self)

    def tables(self) -> list[Table]:
        return [run.table for run in self._runs]

    def key_sets(self, selection: Selection) -> list[KeySet]:
        return [keys for run in self._runs if (keys := run.key_set(selection))]

    def indexes(self, selection: Selection, width: int) -> list[Index]:
        """For each run, an index by the first `width` of the selected columns."""
        return [index for run in self._runs if (index := run.index(selection, width))]

    def add(self, rows: Table) -> Table:
        """Add one or more rows, and give those that were new."""
        packing = self._packing.widened(rows) if self._packing else Packing.of(concatenate([*self.tables(), rows]))
        if packing is not self._packing:
            self._runs = [run.packed(packing) for run in self._runs]
        self._packing = packing
        runs = [run.rows for run in self._runs if isinstance(run.rows, KeySet)]
        new = reduce(KeySet.minus, runs, KeySet.of(rows, packing))
        if new:
            merged = [new]
            while runs and len(runs[-1]) < GROWTH * sum(map(len, merged)):
                merged.append(runs.pop())
            self._runs[len(runs) :] = [_Run(KeySet.union(merged) if len(merged) > 1 else new)]
            self.size += len(new)
        return new.rows()

    def compact(self) -> None:
        """Make it one run with no indexes, once it has all its rows."""
        self._runs, self._packing = [_Run(concatenate(self.tables()))] if self._runs else [], None

    def sample(self) -> Relation:
        """For the planner only: a relation of about the true size, with just the rows that an estimate looks at."""
        if self._sample and magnitude(self._sample.size) == magnitude(self.size):
            return self._sample
        wanted, rows = min(self.size, SAMPLING * isqrt(self.size)), list[object]()
        for table in self.tables():
            share = -(-wanted * table.size // self.size)
            rows += table.take(np.array(Random(0).sample(range(table.size), share)))
        self._sample = Relation.of(self.arity, rows)
        self._sample.size, self._sample.lasting = self.size, True  # an index of arrays is cheap, and is kept
        return self._sample


def as_relation(rows: Table, ranks: Column, shape: Shape) -> Relation:
    """One or more distinct rows with their ranks, in dicts of that shape."""
    arity = rows.arity
    if not shape:
        return Relation(arity, (), {(): dict(zip(rows, ranks.values(), strict=True))}, rows.size)
    index = Index(rows.pick((*shape, *rest_of(arity, shape))).beside(Table([ranks], rows.size)), len(shape))
    *rest, ranks = index.rest.columns
    items: Iterator[tuple[object, int]] = zip(Table(rest, rows.size), ranks.values(), strict=True)
    leaves = map(dict, map(islice, repeat(items), Column(index.counts).values()))
    return Relation(arity, shape, dict(zip(index.keys.rows(), leaves, strict=True)), rows.size)
