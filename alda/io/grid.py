"""Finds the table in a grid of cells: below any title, without empty rows, and with its column names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from alda.io.cells import MISSING_NUMBER
from alda.io.table import Options, Table
from alda.tabular import column_names

Record = tuple[int, list[Any]]  # a line, and its cells; an empty cell is None

_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt):?", re.IGNORECASE)


def _filled(cells: Sequence[Any]) -> int:
    return len(cells) - cells.count(None)


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(re.fullmatch(r"[-+]?[\d.,]*\d", cell))


def _title_length(records: list[Record], options: Options) -> int:
    """How many records come before the header."""
    sample = records[:200]
    usual = Counter(_filled(cells) for _, cells in sample[len(sample) // 2 :]).most_common(1)[0][0]
    widest, length = max(_filled(cells) for _, cells in sample), 0
    left = min(next(place for place, cell in enumerate(cells) if cell is not None) for _, cells in sample)
    for place, ((line, cells), (following, _)) in enumerate(pairwise(sample[:21])):
        lone = _filled(cells) == 1 < widest and cells[left : left + 1] != [None]
        comment = str(cells[0]).startswith("#") and len(cells) != len(sample[-1][1])
        if (lone or comment) and place == length:
            length += 1
        elif following > line + 1 and all(_filled(each) < min(usual, widest) for _, each in sample[: place + 1]):
            length = place + 1
        elif widest == 1 and following > line + 1 and not place and " " in str(cells[left]):
            message = f"this may be a title or the header. Pass `skip={following - 1}` for a title, or `skip=0`."
            raise options.error(message, line)
    header = sample[length][1]
    if length and not options.header and any(cell is not None and _is_number(cell) for cell in header[: left + 1]):
        return 0  # what follows is no header, so the first line was one, and this row does not fit it
    return length


def _refuse_furniture(headings: list[Any], records: list[Record], options: Options, headed: bool) -> None:
    """A row of totals or of units would pass for data, and turn columns of numbers into text."""
    if len(records) < 3:
        return
    (top, first), (bottom, last) = records[0], records[-1]

    def numeric(place: int, rows: list[Record]) -> bool:
        cells = [cells[place] for _, cells in rows if place < len(cells) and cells[place] is not None]
        return bool(cells) and all(map(_is_number, cells))

    place, label = next((place, cell) for place, cell in enumerate(last) if cell is not None)
    if (
        options.footer is None
        and type(label) is str
        and _TOTAL.fullmatch(label)
        and (None in last[place:] or numeric(place, records[:-1]))
    ):
        raise options.error("this looks like a row of totals. Pass `footer=1` to drop it, or `footer=0`.", bottom)
    tops = [cell for place, cell in enumerate(first) if cell is not None and numeric(place, records[1:])]
    gaps = sum(
        row[place] is None
        for row in (headings, first)
        for place in range(min(len(row), len(last)))
        if last[place] is not None
    )
    if (
        headed
        and options.skip is None
        and gaps
        and tops
        and all(type(c) is str and c not in MISSING_NUMBER and not re.search(r"\d", c) for c in tops)
    ):
        message = f"this looks like a second row of headings. Pass `skip={top}` and `header=[...]`, or `skip=0`."
        raise options.error(message, top)


def table_in(records: list[Record], options: Options, ragged: bool) -> Table:
    """With `ragged`, as in a workbook, a row may stop short."""
    records = [(line, cells) for line, cells in records if _filled(cells) and line > (options.skip or 0)]
    records = records[: max(len(records) - (options.footer or 0), 0)]
    given = options.header if isinstance(options.header, Sequence) else None
    if not records:
        return Table(column_names(given or (), options.name), [[] for _ in given or ()], [])
    headed = options.header in (None, True)
    if headed and options.skip is None:
        records = records[_title_length(records, options) :]
    first, headings = records[0]
    if headed:
        records = records[1:]
        if options.header is None and all(_is_number(cell) for cell in headings if cell is not None):
            message = "this looks like data, not column names. Pass `header=False`, or the names, or `header=True`."
            raise options.error(message, first)
    else:
        headings = list(given) if given else [None] * len(headings)
    _refuse_furniture(headings, records, options, headed)
    width = len(headings)
    needed = max((place + 1 for place, heading in enumerate(headings) if heading is not None), default=width)
    for line, cells in records:
        if len(cells) != width:
            if (len(cells) < needed and not ragged) or _filled(cells[width:]):
                hint = f" If line {first} is not the header, pass `skip=`." * (headed and line == records[0][0])
                raise options.error(f"this row has {len(cells)} cells, but there are {needed} columns.{hint}", line)
            cells[:] = (cells + [None] * width)[:width]
    columns = [list(column) for column in zip(*(cells for _, cells in records), strict=True)] or [[] for _ in headings]
    kept = [place for place in range(width) if not headed or headings[place] is not None or _filled(columns[place])]
    names = column_names([headings[place] for place in kept], f"{options.name}, line {first}")
    return Table(names, [columns[place] for place in kept], [line for line, _ in records])
