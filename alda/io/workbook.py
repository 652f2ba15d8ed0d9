"""Reads and writes Excel's xlsx workbooks, through openpyxl.

openpyxl gives each cell a `data_type`: "e" for an error, "f" for a formula, "n" for a number and "s" for text.
"""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import date, datetime, time, timedelta
from typing import Any

from alda.errors import AldaError
from alda.io.cells import MISSING_NUMBER
from alda.io.grid import table_in
from alda.io.sheets import cells_of, chosen_sheet, fill_merged, merged_ranges
from alda.io.strays import doubt_mixed_columns, doubt_numbers_as_text
from alda.io.table import Options, Record, Table, Text, library

# Stands for an error cell that means a missing value. It becomes None only after empty rows are dropped.
_MISSING_CELL = ...
_TEXT_FORMAT = "@"
_LITERALS = re.compile(r'\[[^]]*\]|"[^"]*"|[\\_*].')  # the parts of a number format that show no part of the value
# A workbook stores a control character as `_x000D_`, and the underscore of text that looks like that as `_x005F_`.
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f]|005[Ff])_")
_NEEDS_ESCAPE = re.compile(r"[\0-\x08\x0b-\x1f]|_(?=x[0-9A-Fa-f]{4}_)")


@contextmanager
def _quietly() -> Iterator[None]:
    """Ignore openpyxl's warnings, which are about styles and drawings.

    `catch_warnings` would put back the whole list of filters, and so undo what other threads have done to it.
    """
    filters: Any = warnings.filters
    ignoring = ("ignore", None, UserWarning, re.compile(r"openpyxl\."), 0)
    filters.insert(0, ignoring)
    try:
        yield
    finally:
        with suppress(ValueError):  # Another thread has reset the filters.
            filters.remove(ignoring)


def _open(data: bytes, values: bool) -> Any:
    """Open a workbook in which each formula is its stored result if `values`, and otherwise its text."""
    return closing(library("openpyxl", "io").load_workbook(io.BytesIO(data), read_only=True, data_only=values))


def _value(cell: Any, options: Options) -> Any:
    """The value of a cell as the user sees it. Its format tells a date from midnight, and `007` from 7."""
    value = cell.value
    if cell.data_type == "e" and value not in ("#N/A", *(options.missing or ())):
        message = f"the cell {cell.coordinate} holds the error {value}. To take it for None, pass `missing=`."
        raise options.error(message, cell.row)
    if cell.data_type == "e":
        return _MISSING_CELL
    if isinstance(value, str) or cell.data_type == "inlineStr":
        text = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value or "")
        return Text(text) if cell.number_format == _TEXT_FORMAT and cell.style_array.quotePrefix else text
    if isinstance(value, datetime) and value.time() == time():
        return value if re.search("[hHsS]", _LITERALS.sub("", cell.number_format)) else value.date()
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return value


def read_workbook(data: bytes, options: Options) -> Table:
    try:
        with _quietly(), _open(data, values=True) as book:
            sheet = chosen_sheet(book, options)
            rows, merged = cells_of(sheet), merged_ranges(sheet)
            records: list[Record] = [(n, [_value(cell, options) for cell in row]) for n, row in enumerate(rows, 1)]
            if any(None in cells for _, cells in records):
                _require_results(data, sheet.title, rows, options)
    except (AldaError, MemoryError):
        raise
    except Exception as error:  # A damaged file can make openpyxl raise almost anything.
        raise options.error(f"this is not a workbook that can be read ({error}).") from error
    width = max((len(cells) for _, cells in records), default=0)
    records = [(line, cells + [None] * (width - len(cells))) for line, cells in records if not _is_blank(cells)]
    table = table_in(records, options)
    fill_merged(table, merged)
    for column in table.columns:
        absent = {_MISSING_CELL, *(_missing_words(column) if options.missing is None else options.missing)}
        column[:] = [None if cell in absent else cell for cell in column]
    doubt_mixed_columns(table, options)
    doubt_numbers_as_text(table, options)
    return table._replace(columns=[[str(c) if type(c) is Text else c for c in column] for column in table.columns])


def _is_blank(cells: list[Any]) -> bool:
    """Whether a row is empty but for spaces, with which people clear cells."""
    return all(cell is None or (type(cell) is str and cell.isspace()) for cell in cells)


def _missing_words(column: list[Any]) -> set[str]:
    """The text of a column that stands for missing values. Words such as `NA` do only among numbers or dates."""
    texts = {cell for cell in column if isinstance(cell, str)}
    are_markers = all(type(text) is str and (text in MISSING_NUMBER or text.isspace()) for text in texts)
    return texts if are_markers and any(isinstance(cell, int | float | date) for cell in column) else set()


def _require_results(data: bytes, title: str, rows: list[Sequence[Any]], options: Options) -> None:
    """Raise if a formula was saved without its result, since it would pass for an empty cell."""
    with _open(data, values=False) as book:
        for formulas, results in zip(cells_of(book[title]), rows, strict=True):
            for formula, result in zip(formulas, results, strict=True):
                if formula.data_type == "f" and result.value is None and result.data_type != "str":
                    message = f"the formula in {formula.coordinate} has no stored result. Open and save the workbook."
                    raise options.error(message, formula.row)


def workbook(names: Sequence[str], rows: Sequence[tuple[Any, ...]], mark_text: bool) -> bytes:
    """The bytes of a workbook with one sheet, which has a header and the rows.

    `mark_text` gives the text in the rows both the format and the apostrophe of text, so that the reader trusts it.
    """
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
                cell.value = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
                cell.data_type = "n" if isinstance(value, int | float) else "s"
                cell.quotePrefix = cell.data_type == "s" and cell.value.startswith(("=", "+", "-", "@"))
                if mark_text and line > 1 and cell.data_type == "s":
                    cell.quotePrefix, cell.number_format = True, _TEXT_FORMAT
    book.save(file := io.BytesIO())
    return file.getvalue()
