"""Reads and writes Excel's xlsx workbooks, through openpyxl.

openpyxl gives each cell a `data_type`: "e" for an error, "f" for a formula, "n" for a number and "s" for text.
"""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Sequence
from contextlib import closing
from datetime import date, datetime, time, timedelta
from typing import Any

from alda.errors import AldaError
from alda.io.cells import MISSING_NUMBER
from alda.io.grid import Record, table_in
from alda.io.table import Options, Table, library

# Stands for an error cell that means a missing value. It becomes None only after empty rows are dropped.
_MISSING_CELL = ...


def _open(data: bytes, values: bool) -> Any:
    """Open a workbook in which each formula is its stored result if `values`, and otherwise its text."""
    return closing(library("openpyxl", "io").load_workbook(io.BytesIO(data), read_only=True, data_only=values))


def _cells(sheet: Any) -> list[Sequence[Any]]:
    sheet.reset_dimensions()  # What a file says of its size is often wrong.
    return list(sheet.iter_rows())


def _value(cell: Any, options: Options) -> Any:
    """The value of a cell as the user sees it. Its format tells a date from midnight, and `007` from 7."""
    value = cell.value
    if cell.data_type == "e" and value not in ("#N/A", *(options.missing or ())):
        message = f"the cell {cell.coordinate} holds the error {value}. To take it for None, pass `missing=`."
        raise options.error(message, cell.row)
    if cell.data_type == "e":
        return _MISSING_CELL
    if cell.data_type == "inlineStr" and value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time() and not re.search("[hHsS]", cell.number_format):
        return value.date()
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return value


def _sheet(book: Any, options: Options) -> tuple[str, list[Sequence[Any]]]:
    """The title and the cells of the sheet that `sheet=` picks, or else of the only visible one with a table."""
    sheets, wanted = book.worksheets, options.sheet
    if wanted is None:
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        # A sheet of notes has one cell to a row, so such a sheet counts only if none is wider. An empty one does not.
        widths = [max((len(row) - row.count(None) for row in each.values), default=0) for each in sheets]
        least = 2 if max(widths, default=0) > 1 else 1
        sheets = [each for each, width in zip(sheets, widths, strict=True) if width >= least] or sheets[:1]
    else:
        sheets = [sheet for index, sheet in enumerate(sheets) if wanted in (index, sheet.title)]
    if len(sheets) != 1:
        raise options.error(f"it has the sheets {', '.join(map(repr, book.sheetnames))}. Pick one with `sheet=`.")
    return sheets[0].title, _cells(sheets[0])


def read_workbook(data: bytes, options: Options) -> Table:
    try:
        with warnings.catch_warnings(action="ignore"), _open(data, values=True) as book:
            title, rows = _sheet(book, options)
            records: list[Record] = [(n, [_value(cell, options) for cell in row]) for n, row in enumerate(rows, 1)]
            if any(None in cells for _, cells in records):
                _require_results(data, title, rows, options)
    except (AldaError, MemoryError):
        raise
    except Exception as error:  # A damaged file can make openpyxl raise almost anything.
        raise options.error(f"this is not a workbook that can be read ({error}).") from error
    width = max((len(cells) for _, cells in records), default=0)
    table = table_in([(line, cells + [None] * (width - len(cells))) for line, cells in records], options, ragged=True)
    for column in table.columns:
        texts = {cell for cell in column if isinstance(cell, str)}
        numeric = texts <= MISSING_NUMBER and any(isinstance(cell, int | float | date) for cell in column)
        guessed = texts if numeric else ()  # Words such as `NA` are missing values only among numbers or dates.
        absent = {_MISSING_CELL, *(guessed if options.missing is None else options.missing)}
        column[:] = [None if cell in absent else cell for cell in column]
    return table


def _require_results(data: bytes, title: str, rows: list[Sequence[Any]], options: Options) -> None:
    """Raise if a formula was saved without its result, since it would pass for an empty cell."""
    with _open(data, values=False) as book:
        for formulas, results in zip(_cells(book[title]), rows, strict=True):
            for formula, result in zip(formulas, results, strict=True):
                if formula.data_type == "f" and result.value is None and result.data_type != "str":
                    message = f"the formula in {formula.coordinate} has no stored result. Open and save the workbook."
                    raise options.error(message, formula.row)


def workbook(names: Sequence[str], rows: Sequence[tuple[Any, ...]]) -> bytes:
    """The bytes of a workbook with one sheet, which has a header and the rows."""
    openpyxl = library("openpyxl", "io")
    book = openpyxl.Workbook()
    for line, row in enumerate([names, *rows], 1):
        empty = all(value is None for value in row)
        for index, value in enumerate(row, 1):
            cell = book.active.cell(line, index)
            if empty:  # The reader would skip a row of empty cells.
                cell.value = "#N/A"
            elif value is None or isinstance(value, bool | date | time | timedelta):
                cell.value = value
            else:
                # The type is set last, so that `=1+1` stays text, and a number keeps all its digits.
                cell.value = str(value)
                cell.data_type = "n" if isinstance(value, int | float) else "s"
                cell.quotePrefix = cell.data_type == "s" and cell.value.startswith(("=", "+", "-", "@"))
    book.save(file := io.BytesIO())
    return file.getvalue()
