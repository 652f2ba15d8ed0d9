"""Finds the table in a grid of cells: below any title, without empty rows, and with its column names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from alda.io.headings import (
    check_is_header,
    check_note_above,
    check_one_column,
    check_second_header,
    values_in,
    without_dashes,
    without_repeated_header,
)
from alda.io.looks import is_number
from alda.io.table import Options, Record, Table
from alda.tabular import column_names

_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_SAMPLE = 200  # records that are enough to show how wide the table is
_LONGEST_TITLE = 20  # records; anything further down is taken for part of the table
_FEWEST_TO_JUDGE = 3  # rows; among fewer, no row stands out as totals


def _filled(cells: Sequence[Any]) -> int:
    """How many of the cells are not empty."""
    return len(cells) - cells.count(None)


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
    if length and not options.header and any(cell is not None and is_number(cell) for cell in header[: left + 1]):
        return 0  # A row that starts with a number is no header, so what looked like a title was the header.
    return length


def _refuse_totals(records: list[Record], options: Options) -> None:
    """Raise if the last row looks like totals, which would otherwise pass for a fact."""
    line, last = records[-1]
    column, label = next((column, cell) for column, cell in enumerate(last) if cell is not None)
    if type(label) is str and _TOTAL.fullmatch(label):
        above = values_in(column, records[:-1])
        if None in last[column:] or (above and all(map(is_number, above))):
            raise options.error("this looks like a row of totals. Pass `footer=1` to drop it, or `footer=0`.", line)


def _header_and_rows(records: list[Record], options: Options, separator: str | None) -> tuple[Record, list[Record]]:
    """The header, and the records that are data. Unless `skip` has said where the header is, this looks for it."""
    guessing = options.skip is None
    if guessing and (length := _title_length(records, options)):
        if separator and "\t" not in separator and not options.delimiter:
            check_one_column(records[:length], records[length:], separator, options)
        records = records[length:]
    if options.skip != 0:
        records = without_dashes(records) or records
    header, *rows = records
    if options.header is None and all(is_number(cell) for cell in header[1] if cell is not None):
        message = "this looks like data, not column names. Pass `header=False`, or the names, or `header=True`."
        raise options.error(message, header[0])
    if options.header is None:
        check_is_header(header, rows, options)
    if options.skip != 0:
        rows = without_repeated_header(header, rows, options)
    if guessing and len(rows) > 1:
        if all(_filled(cells) == 1 for _, cells in records[:_SAMPLE]):
            check_note_above(records, options)
        check_second_header(header, rows, options)
    return header, rows


def _fit_widths(header: Record, rows: list[Record], options: Options, separator: str | None) -> None:
    """Give each row as many cells as the header has. Only empty ones can be added or dropped."""
    width = len(header[1])
    needed = max((index + 1 for index, heading in enumerate(header[1]) if heading is not None), default=width)
    uneven = [(line, cells) for line, cells in rows if len(cells) != width]
    unquoted = f"A cell that has {separator!r} in it needs quotes."
    for line, cells in uneven:
        if (separator and len(cells) < needed) or _filled(cells[width:]):
            hints = [unquoted] if separator and len(cells) > width else []
            if line == rows[0][0] and options.header in (None, True):
                hints.append(f"If line {header[0]} is not the header, pass `skip=`.")
            elif line == rows[-1][0]:
                hints.append("If this is not part of the table, pass `footer=1`.")
            message = f"this row has {len(cells)} cells, but there are {needed} columns."
            raise options.error(" ".join([message, *hints]), line)
    # Where the last column is mostly empty, a cell that is split in two only pushes an empty one off the end.
    shifted = [line for line, cells in uneven if len(cells) > width and cells[needed - 1] is not None]
    if separator and shifted and any(len(cells) == width and cells[needed - 1] is None for _, cells in rows):
        options.doubt(
            f"this row has more cells than the others, so its values may have shifted. {unquoted}", shifted[0]
        )
    for _, cells in uneven:
        cells[:] = (cells + [None] * width)[:width]


def table_in(records: list[Record], options: Options, separator: str | None = None) -> Table:
    """The table that the records hold. Under a header, a column with neither a heading nor a value is dropped.

    `separator` is what stands between the cells of a text file. Without one, as in a workbook, a row may stop short.
    """
    records = [(line, cells) for line, cells in records if _filled(cells) and line > (options.skip or 0)]
    records = records[: max(len(records) - (options.footer or 0), 0)]
    given = options.header if isinstance(options.header, Sequence) else None
    headed = options.header in (None, True)
    if not records:
        return Table(column_names(given or (), options.name), [[] for _ in given or ()], [])
    if headed:
        header, rows = _header_and_rows(records, options, separator)
    else:
        header, rows = (records[0][0], list(given) if given else [None] * len(records[0][1])), records
    if len(rows) >= _FEWEST_TO_JUDGE and options.footer is None:
        _refuse_totals(rows, options)
    _fit_widths(header, rows, options, separator)
    line, headings = header
    columns = [list(column) for column in zip(*(cells for _, cells in rows), strict=True)] or [[] for _ in headings]
    kept = [
        index for index, heading in enumerate(headings) if not headed or heading is not None or _filled(columns[index])
    ]
    names = column_names([headings[index] for index in kept], f"{options.name}, line {line}")
    return Table(names, [columns[index] for index in kept], [line for line, _ in rows], kept)
