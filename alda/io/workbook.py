"""Excel's xlsx, through openpyxl."""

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


def _open(data: bytes, values: bool) -> Any:
    return closing(library("openpyxl", "io").load_workbook(io.BytesIO(data), read_only=True, data_only=values))


def _cells(sheet: Any) -> list[Sequence[Any]]:
    sheet.reset_dimensions()  # what a file says of its size is often wrong
    return list(sheet.iter_rows())


def _value(cell: Any, options: Options) -> Any:
    value = cell.value
    if cell.data_type == "e" and value not in ("#N/A", *(options.missing or ())):
        raise options.error(
            f"the cell {cell.coordinate} holds the error {value}. To take it for None, pass `missing=`.", cell.row
        )
    if cell.data_type == "e":
        return ...  # missing, but its row is not empty
    if cell.data_type == "inlineStr" and value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time() and not re.search("[hHsS]", cell.number_format):
        return value.date()
    if type(value) is int and re.fullmatch("00+", cell.number_format):  # it is shown as 007
        return str(value).zfill(len(cell.number_format))
    return value


def _sheet(book: Any, options: Options) -> tuple[str, list[Sequence[Any]]]:
    sheets, wanted = book.worksheets, options.sheet
    if wanted is None:
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        # A sheet of notes beside the table has one cell to a row.
        widths = [max((len(row) - row.count(None) for row in each.values), default=0) for each in sheets]
        sheets = [
            each for each, width in zip(sheets, widths, strict=True) if width >= min(max(widths), 2) > 0
        ] or sheets[:1]
    else:
        sheets = [sheet for place, sheet in enumerate(sheets) if wanted in (place, sheet.title)]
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
    except Exception as error:
        raise options.error(f"this is not a workbook that can be read ({error}).") from error
    width = max((len(cells) for _, cells in records), default=0)
    table = table_in([(line, cells + [None] * (width - len(cells))) for line, cells in records], options, ragged=True)
    for column in table.columns:
        texts = {cell for cell in column if isinstance(cell, str)}
        numeric = texts <= MISSING_NUMBER and any(isinstance(cell, int | float | date) for cell in column)
        absent = {..., *(options.missing if options.missing is not None else texts if numeric else ())}
        column[:] = [None if cell in absent else cell for cell in column]
    return table


def _require_results(data: bytes, title: str, rows: list[Sequence[Any]], options: Options) -> None:
    with _open(data, values=False) as book:
        for formulas, results in zip(_cells(book[title]), rows, strict=True):
            for formula, result in zip(formulas, results, strict=True):
                if formula.data_type == "f" and result.value is None and result.data_type != "str":
                    message = f"the formula in {formula.coordinate} has no stored result. Open and save the workbook."
                    raise options.error(message, formula.row)


def workbook(names: Sequence[str], rows: Sequence[tuple[Any, ...]]) -> bytes:
    openpyxl = library("openpyxl", "io")
    book = openpyxl.Workbook()
    for line, row in enumerate([names, *rows], 1):
        empty = all(value is None for value in row)
        for place, value in enumerate(row, 1):
            cell = book.active.cell(line, place)
            if empty:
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
