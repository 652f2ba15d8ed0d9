"""Finds the rows whose values lie within some bounds, without looking at the others."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import Any, NamedTuple

Values = tuple[Any, ...]  # one for each bound
Entry = tuple[Values, Any]  # with the row
Test = Callable[[Any], Any]

_BRANCHING = 4  # children of a node; a search tests each child of the nodes that it enters
_NUMBERS_AND_TIMES = (int, bool, Fraction, date, timedelta)


class RangeBound(NamedTuple):
    """As a `Limit`, whose test takes `arity` known values before the row's."""

    test: Callable[..., Any]
    arity: int
    is_upper: bool
    is_bare: bool


def sort_class(value: Any, is_bare: bool) -> object:
    """A name for values that are totally ordered among themselves, as arithmetic sees them too; or else None.

    Classes are kept apart because they round differently, and infinities because arithmetic makes NaN of them.
    """
    kind = type(value)
    if kind in _NUMBERS_AND_TIMES or (is_bare and kind in (str, bytes)):
        return kind
    if kind is float:
        return kind if value - value == 0 else value if value == value else None
    if kind is Decimal:
        return kind if value.is_finite() else None
    if kind is datetime or kind is time:  # with one offset, the clock's order is that of the instants
        return kind, _zone(value), value.utcoffset()
    return None


def _zone(value: datetime | time) -> int | None:
    """What stands for its time zone, if that is one whose offset can change."""
    return None if value.tzinfo is None or type(value.tzinfo) is timezone else id(value.tzinfo)


def is_monotone(bound: RangeBound, subject_class: object, operands: Values) -> bool:
    """Whether the bound's test, with these known values, is sure to change at most once over a class of values."""
    classes = [subject_class, *[sort_class(operand, bound.is_bare) for operand in operands]]
    # Arithmetic within a zone goes by the clock, and can land in an hour that another zone sees out of order.
    return None not in classes and (bound.is_bare or len({each[1] for each in classes if type(each) is tuple}) < 2)


class _Run:
    """Entries that are sorted by their first value. If all the bounds are on that one, those that pass lie together.

    Otherwise there is a tree above them. For each bound, a node has the value below it that is most likely to pass.
    """

    def __init__(self, entries: list[Entry], bounds: Sequence[RangeBound], has_one_subject: bool) -> None:
        self.entries, self._bounds, self._has_one_subject = sorted(entries, key=itemgetter(0)), bounds, has_one_subject
        level = list(zip(*map(itemgetter(0), self.entries), strict=True))
        self._extremes = [
            () if each.is_bare else (min(values), max(values)) for each, values in zip(bounds, level, strict=True)
        ]
        choices = [min if bound.is_upper else max for bound in bounds]
        self._levels: list[Sequence[Sequence[Any]]] = []  # from the root down, each with a list for each bound
        while len(level[0]) > 1 and not has_one_subject:
            level = [
                tuple([choose(values[start : start + _BRANCHING]) for start in range(0, len(values), _BRANCHING)])
                for choose, values in zip(choices, level, strict=True)
            ]
            self._levels.insert(0, level)

    def search(self, tests: Sequence[Test]) -> list[Entry]:
        """All the entries that pass, and perhaps a few beside them."""
        if self._has_one_subject:
            span = self.span(tests)
            return self.entries[span.start : span.stop]
        self._try_extremes(tests)
        nodes = [0]
        for level in self._levels:
            size = len(level[0])
            for test, values in zip(tests, level, strict=True):
                nodes = [node for node in nodes if node < size and test(values[node])]
            nodes = [child for node in nodes for child in range(node * _BRANCHING, (node + 1) * _BRANCHING)]
        entries, size = self.entries, len(self.entries)
        return [entries[node] for node in nodes if node < size]

    def span(self, tests: Sequence[Test]) -> range:
        """Where they lie, if all the bounds are on one value."""
        self._try_extremes(tests)
        start, end = 0, len(self.entries)
        for test, bound in zip(tests, self._bounds, strict=True):
            turn = bisect_left(self.entries, True, start, end, key=partial(_is_past, test, bound.is_upper))
            start, end = (start, turn) if bound.is_upper else (turn, end)
        return range(start, end)

    def _try_extremes(self, tests: Sequence[Test]) -> None:
        """Raise if arithmetic overflows for some entry, which a search might never come to."""
        for test, extremes in zip(tests, self._extremes, strict=True):
            for value in extremes:
                test(value)


def _is_past(test: Test, is_upper: bool, entry: Entry) -> bool:
    """Whether the entry comes after the place where the test changes."""
    return bool(test(entry[0][0])) != is_upper


class Ranges:
    """A search structure over `rows`, which maps each row to its values and belongs to the caller.

    New rows form a run, and runs of like size are merged, so that each row is sorted only a few times. A row that has
    left `rows` stays in its run until that is merged, or until half of all the entries are such.
    """

    def __init__(self, rows: Mapping[Any, Values], bounds: Sequence[RangeBound], has_one_subject: bool) -> None:
        self._rows, self._bounds, self._has_one_subject = rows, bounds, has_one_subject
        self._start()

    def _start(self) -> None:
        self._runs: list[_Run] = []  # the largest first
        self._new: list[Entry] = [(values, row) for row, values in self._rows.items()]
        self._size = len(self._new)

    def add(self, row: Any) -> None:
        """The row has been put into `rows`."""
        self._new.append((self._rows[row], row))
        self._size += 1

    def search(self, tests: Sequence[Test]) -> list[Any]:
        """The rows that may pass all the tests."""
        self._tidy()
        if self._size == len(self._rows):
            return [row for run in self._runs for _, row in run.search(tests)]
        find = self._rows.get
        return [row for run in self._runs for values, row in run.search(tests) if find(row) is values]

    def count(self, tests: Sequence[Test]) -> int | None:
        """How many rows pass, if all the bounds are on one value. None if the runs hold rows that have left."""
        self._tidy()
        return sum(len(run.span(tests)) for run in self._runs) if self._size == len(self._rows) else None

    def ends(self, tests: Sequence[Test]) -> list[Any]:
        """Some of the values that pass, among them the least and the greatest, if all the bounds are on one value."""
        self._tidy()
        found: list[Any] = []
        for run in self._runs:
            for positions in (span := run.span(tests), reversed(span)):
                entries = map(run.entries.__getitem__, positions)
                found += islice((values[0] for values, row in entries if self._rows.get(row) is values), 1)
        return found

    def _tidy(self) -> None:
        if self._size > 2 * len(self._rows):
            self._start()
        if self._new:
            self._sort_new()

    def _sort_new(self) -> None:
        entries, runs, find = self._new, self._runs[:], self._rows.get
        while runs and len(runs[-1].entries) <= 2 * len(entries):
            entries = runs.pop().entries + entries
        if present := [entry for entry in entries if find(entry[1]) is entry[0]]:
            runs.append(_Run(present, self._bounds, self._has_one_subject))
        self._runs, self._new, self._size = runs, [], self._size - len(entries) + len(present)
