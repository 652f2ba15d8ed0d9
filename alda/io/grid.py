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
_SAMPLE = 200  # records that are enough to show how wide the table is
_LONGEST_TITLE = 20  # records; anything further down is taken for part of the table
_FEWEST_TO_JUDGE = 3  # rows; among fewer, no row stands out as totals or units


def _filled(cells: Sequence[Any]) -> int:
    """How many of the cells are not empty."""
    return len(cells) - cells.count(None)


def _is_number(cell: Any) -> bool:
    """Whether a cell looks like a number. Any value that is not text counts, such as a workbook's date."""
    return not isinstance(cell, str) or bool(re.fullmatch(r"[-+]?[\d.,]*\d", cell))


def _title_length(records: list[Record], options: Options) -> int:
    """How many records come before the header.

    A title is a run of lone cells and comments at the top, or a block of narrow rows that ends at an empty line.
    """
    sample = records[:_SAMPLE]
    # The second half of the sample is the least likely to include the title.
    usual = Counter(_filled(cells) for _, cells in sample[len(sample) // 2 :]).most_common(1)[0][0]
    widest, length = max(_filled(cells) for _, cells in sample), 0
    left = min(next(index for index, cell in enumerate(cells) if cell is not None) for _, cells in sample)
    for index, ((line, cells), (following, _)) in enumerate(pairwise(sample[: _LONGEST_TITLE + 1])):
        lone = _filled(cells) == 1 < widest and cells[left : left + 1] != [None]
        comment = str(cells[0]).startswith("#") and len(cells) != len(sample[-1][1])
        gap_follows = following > line + 1
        if (lone or comment) and index == length:
            length += 1
        elif gap_follows and all(_filled(each) < min(usual, widest) for _, each in sample[: index + 1]):
            length = index + 1
        elif widest == 1 and gap_follows and index == 0 and " " in str(cells[left]):
            message = f"this may be a title or the header. Pass `skip={following - 1}` for a title, or `skip=0`."
            raise options.error(message, line)
    header = sample[length][1]
    if length and not options.header and any(cell is not None and _is_number(cell) for cell in header[: left + 1]):
        return 0  # A row that starts with a number is no header, so what looked like a title was the header.
    return length


def _is_numeric(column: int, records: list[Record]) -> bool:
    """Whether the column has values, and all of them are numbers."""
    values = [cells[column] for _, cells in records if column < len(cells) and cells[column] is not None]
    return bool(values) and all(map(_is_number, values))


def _refuse_totals(records: list[Record], options: Options) -> None:
    """Raise if the last row looks like totals, which would otherwise pass for a fact."""
    line, last = records[-1]
    column, label = next((column, cell) for column, cell in enumerate(last) if cell is not None)
    if type(label) is str and _TOTAL.fullmatch(label) and (None in last[column:] or _is_numeric(column, records[:-1])):
        raise options.error("this looks like a row of totals. Pass `footer=1` to drop it, or `footer=0`.", line)


def _refuse_second_header(headings: list[Any], records: list[Record], options: Options) -> None:
    """Raise if the first row looks like more headings, such as units, which would turn numeric columns into text.

    It does if it has only words above the numeric columns, and it or the header has a gap where the last row has none.
    """
    (line, first), (_, last) = records[0], records[-1]
    tops = [cell for column, cell in enumerate(first) if cell is not None and _is_numeric(column, records[1:])]
    pairs = [*zip(headings, last, strict=False), *zip(first, last, strict=False)]
    has_gap = any(above is None and below is not None for above, below in pairs)
    if has_gap and tops and all(type(c) is str and c not in MISSING_NUMBER and not re.search(r"\d", c) for c in tops):
        message = f"this looks like a second row of headings. Pass `skip={line}` and `header=[...]`, or `skip=0`."
        raise options.error(message, line)


def table_in(records: list[Record], options: Options, ragged: bool) -> Table:
    """The table that the records hold. With `ragged`, as in a workbook, a row may stop short.

    Under a header, a column that has neither a heading nor a value is dropped.
    """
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
    if len(records) >= _FEWEST_TO_JUDGE:
        if options.footer is None:
            _refuse_totals(records, options)
        if headed and options.skip is None:
            _refuse_second_header(headings, records, options)
    width = len(headings)
    needed = max((index + 1 for index, heading in enumerate(headings) if heading is not None), default=width)
    for line, cells in records:
        if len(cells) != width:
            if (len(cells) < needed and not ragged) or _filled(cells[width:]):
                hint = f" If line {first} is not the header, pass `skip=`." if headed and line == records[0][0] else ""
                raise options.error(f"this row has {len(cells)} cells, but there are {needed} columns.{hint}", line)
            cells[:] = (cells + [None] * width)[:width]
    columns = [list(column) for column in zip(*(cells for _, cells in records), strict=True)] or [[] for _ in headings]
    kept = [index for index in range(width) if not headed or headings[index] is not None or _filled(columns[index])]
    names = column_names([headings[index] for index in kept], f"{options.name}, line {first}")
    return Table(names, [columns[index] for index in kept], [line for line, _ in records])
