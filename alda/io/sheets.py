"""The layout of a workbook that openpyxl has opened: which sheet has the table, and which of its cells are merged."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

from alda.io.table import Options, Table, library

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_MOST_WORDS = 3  # in an entry of a list; a line of notes has more


class Merged(NamedTuple):
    """The bounds of a merged cell, which count from 1 and include both ends."""

    left: int
    top: int
    right: int
    bottom: int


def cells_of(sheet: Any) -> list[Sequence[Any]]:
    sheet.reset_dimensions()  # What a file says of its size is often wrong.
    return list(sheet.iter_rows())


def _entries(sheet: Any) -> list[list[Any]]:
    """The values that are not blank, of each row that has any."""
    rows = (
        [cell.value for cell in row if cell.value is not None and str(cell.value).strip()] for row in cells_of(sheet)
    )
    return list(filter(None, rows))


def chosen_sheet(book: Any, options: Options) -> Any:
    """The sheet that `sheet=` picks, or else the only visible one with a table."""
    sheets = book.worksheets
    choose = f"it has the sheets {', '.join(map(repr, book.sheetnames))}. Pick one with `sheet=`."
    if options.sheet is not None:
        sheets = [sheet for index, sheet in enumerate(sheets) if options.sheet in (index, sheet.title)]
    elif len(sheets := [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets) > 1:
        filled = {sheet: rows for sheet in sheets if (rows := _entries(sheet))}
        # A sheet of notes has one cell to a row, so such a sheet counts only if none is wider.
        wide = [sheet for sheet, rows in filled.items() if max(map(len, rows)) > 1]
        sheets = wide or list(filled) or sheets[:1]
        # But it may be the other way round: a list, and a wider sheet that only says what the list is.
        longest = max((len(rows) for sheet, rows in filled.items() if sheet not in wide and _is_list(rows)), default=0)
        if len(wide) == 1 and longest > (length := len(filled[wide[0]])):
            if length == 1:
                raise options.error(choose)
            options.doubt(f"{wide[0].title!r} is read, but {choose}")
    if len(sheets) != 1:
        raise options.error(choose)
    return sheets[0]


def _is_list(rows: list[list[Any]]) -> bool:
    """Whether most of a column's entries are too short for notes."""
    return 2 * sum(len(str(value).split()) <= _MOST_WORDS for (value,) in rows) > len(rows)


def merged_ranges(sheet: Any) -> list[Merged]:
    """The merged cells. openpyxl tells of them only if it loads the whole workbook, so they are taken from the XML."""
    bounds = library("openpyxl.utils", "io").range_boundaries
    with sheet._get_source() as source:
        return [Merged(*bounds(found.decode())) for found in _MERGED.findall(source.read())]


def fill_merged(table: Table, ranges: list[Merged]) -> None:
    """Give a merged cell's value to all the cells of the table that it covers. The file has it only in the first."""
    lines = table.lines or []
    for merged in ranges:
        rows = range(bisect_left(lines, merged.top), bisect_right(lines, merged.bottom))
        columns = table.columns[bisect_left(table.places, merged.left - 1) : bisect_left(table.places, merged.right)]
        # One that starts above the rows is part of the header, and one across all the columns heads a section.
        if rows and columns and lines[rows[0]] == merged.top and len(columns) < len(table.columns):
            for row, column in product(rows, columns):
                column[row] = columns[0][rows[0]]
