"""Gives types to columns of text. A column becomes numbers or truth values only if every cell of it can."""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from alda.io.numerals import number
from alda.io.strays import check_versions, doubt_quoted_numbers, doubt_text_column
from alda.io.table import Options, Table, Text

# These cells stand for a missing value in any column.
MISSING = frozenset({"NULL", "null", "\\N", "#N/A", "N/A", "n/a", "NaN", "<NA>", "NaT"})
# Among numbers, more do. Among text the others may be meant: `NA` is Namibia.
MISSING_NUMBER = MISSING | {"NA", "na", "nan", "None", "-", "\N{EN DASH}", "\N{EM DASH}", "?"}

SHEET_ERRORS = frozenset({"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"})

_TRUTHS = {"true": True, "false": False}

_AMBIGUOUS, _NOT_NUMBERS = "ambiguous", "not numbers"  # what `_decimal_mark` gives when it picks no mark


def _readings(cells: Collection[str], options: Options) -> dict[str, dict[str, Any]]:
    """The value of each cell, under each decimal mark with which all the cells are numbers."""
    found = {}
    for mark in options.decimal or ".,":
        with suppress(ValueError):
            found[mark] = {cell: number(cell, mark) for cell in cells}
    return found


def typed(table: Table, options: Options, delimiter: str) -> Table:
    """The table with its missing cells as None, and its columns as numbers or truth values where they can be.

    `Text` cells become plain strings. The delimiter is a clue to the decimal mark.
    """
    absent = MISSING_NUMBER if options.missing is None else set(options.missing)
    untyped = [{cell for cell in column if type(cell) is str and cell not in absent} for column in table.columns]
    wanted = options.types_of(table.names)
    readings = [
        _readings(cells, options) if kind in (None, int, float) else {}
        for cells, kind in zip(untyped, wanted, strict=True)
    ]
    # A column that has only one reading shows which decimal mark the file uses, provided that the mark occurs in it.
    # So `1.000.000`, which may be a version, is no evidence for a decimal comma.
    file_marks = {
        mark
        for cells, each in zip(untyped, readings, strict=True)
        for mark in each
        if len(each) == 1 and any(mark in cell for cell in cells)
    }
    columns = []
    for index, (name, column, cells) in enumerate(zip(table.names, table.columns, untyped, strict=True)):
        if wanted[index] is not str and (broken := cells & SHEET_ERRORS):
            line = table.line_of(column.index(min(broken)))
            raise options.error(f"`{name}` holds the error {min(broken)}. To take it for None, pass `missing=`.", line)
        values: dict[str, Any] | None = None
        if cells and wanted[index] in (None, bool) and all(cell.lower() in _TRUTHS for cell in cells):
            values = {cell: _TRUTHS[cell.lower()] for cell in cells}
        elif cells and readings[index]:
            mark = options.decimal or _decimal_mark(readings[index], file_marks, delimiter)
            if mark == _AMBIGUOUS:
                cell = next(cell for cell in column if cell in cells and re.search("[.,]", cell))
                line = table.line_of(column.index(cell))
                settle = f'Pass `decimal=","` or `decimal="."`, or for text `types={{"{name}": str}}`.'
                raise options.error(f"{cell!r} in `{name}` can be read in more than one way. {settle}", line)
            values = readings[index].get(mark)
        if wanted[index] is None and values:
            check_versions(table, index, values, options)
            doubt_quoted_numbers(table, index, delimiter, options)
        elif wanted[index] is None and cells:
            doubt_text_column(table, index, cells, options)
        # Among cells that are marked as text, an unmarked `NA` is missing too.
        all_marked = not cells and Text in set(map(type, column))
        numeric = values is not None or wanted[index] in (int, float, bool) or all_marked
        blank = absent if numeric or options.missing is not None else MISSING
        known = (values or {}) | dict.fromkeys(blank)
        columns.append([known.get(cell, cell) if type(cell) is str else _bare(cell) for cell in column])
    return table._replace(columns=columns)


def _bare(cell: Text | None) -> str | None:
    return None if cell is None else str(cell)


def _decimal_mark(readings: dict[str, dict[str, Any]], file_marks: set[str], delimiter: str) -> str:
    """The decimal mark of a column that has these readings, or `_AMBIGUOUS`, or `_NOT_NUMBERS`.

    A comma is chosen only in a file with semicolons, where some column shows that commas are decimal marks.
    """
    commas = any("," in cell for each in readings.values() for cell in each)
    if len(readings) == 1:
        (mark,) = readings
        if mark == "." or (delimiter == ";" and "," in file_marks):
            return mark
        return _AMBIGUOUS if commas else _NOT_NUMBERS  # `1,2` may be a list, and `1.000.000` a version.
    if readings["."] == readings[","]:
        return "."
    if file_marks == {"."} or (not commas and delimiter != ";" and "," not in file_marks):
        return "."
    return "," if file_marks == {","} and delimiter == ";" else _AMBIGUOUS
