"""What a column of text holds. It becomes numbers or truth values only if every cell of it can."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from alda.io.table import Options, Table

MISSING = frozenset({"NULL", "null", "\\N", "#N/A", "N/A", "n/a", "NaN", "<NA>", "NaT"})
MISSING_NUMBER = MISSING | {
    "NA",
    "na",
    "nan",
    "None",
    "-",
    "\N{EN DASH}",
    "\N{EM DASH}",
    "?",
}  # as text, these may be meant

SHEET_ERRORS = frozenset({"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"})

_TRUTHS = {"true": True, "false": False}
_GROUPING = re.compile(r"(?<=\d)(?:[\xa0\u202f'\u2019]| (?=(?:\d{3} )*\d{3}[.,]\d))(?=\d{3}(?!\d))")
_NUMBER = r"-?(?:(?:0|[1-9]\d{{0,999}}|[1-9]\d{{0,2}}(?:{1}\d{{3}})+)(?:{0}\d+)?|{0}\d+)(?:[eE][-+]?\d+)?|-?inf"
_NUMBERS = {mark: re.compile(_NUMBER.format(f"[{mark}]", f"[{other}]"), re.ASCII) for mark, other in (".,", ",.")}


class Text(str):
    """A cell that is text for certain."""

    __slots__ = ()


def number(cell: str, decimal: str) -> int | float:
    """Raises `ValueError` for anything else, such as `007`."""
    text = _GROUPING.sub("", cell).replace("\N{MINUS SIGN}", "-")
    if not _NUMBERS[decimal].fullmatch(text):
        raise ValueError(cell)
    text = text.replace("," if decimal == "." else ".", "").replace(",", ".")
    value = int(text) if text.lstrip("-").isdigit() else float(text)
    if isinstance(value, float) and math.isinf(value) and "inf" not in text:
        raise ValueError(cell)
    return value


def _readings(cells: Collection[str], options: Options) -> dict[str, dict[str, Any]]:
    """For each decimal mark with which all the cells are numbers, their values."""
    found = {}
    for mark in options.decimal or ".,":
        with suppress(ValueError):
            found[mark] = {cell: number(cell, mark) for cell in cells}
    return found


def typed(table: Table, options: Options, delimiter: str) -> Table:
    absent = MISSING_NUMBER if options.missing is None else set(options.missing)
    loose = [{cell for cell in column if type(cell) is str and cell not in absent} for column in table.columns]
    wanted = [options.type_of(name, place) for place, name in enumerate(table.names)]
    readings = [
        _readings(cells, options) if kind in (None, int, float) else {}
        for cells, kind in zip(loose, wanted, strict=True)
    ]
    # A column that can be read one way only shows the whole file's habit, unless it has dots alone, as a version has.
    habits = {
        mark
        for cells, each in zip(loose, readings, strict=True)
        for mark in each
        if len(each) == 1 and any(mark in cell for cell in cells)
    }
    columns = []
    for place, (name, column, cells) in enumerate(zip(table.names, table.columns, loose, strict=True)):
        if wanted[place] is not str and (broken := cells & SHEET_ERRORS):
            line = (table.lines or [])[column.index(min(broken))]
            raise options.error(f"`{name}` holds the error {min(broken)}. To take it for None, pass `missing=`.", line)
        values: dict[str, Any] | None = None
        if cells and wanted[place] in (None, bool) and all(cell.lower() in _TRUTHS for cell in cells):
            values = {cell: _TRUTHS[cell.lower()] for cell in cells}
        elif cells and readings[place]:
            mark = options.decimal or _mark(readings[place], habits, delimiter)
            if mark == "?":
                row, cell = next(
                    (row, cell) for row, cell in enumerate(column) if cell in cells and re.search("[.,]", cell)
                )
                settle = f'Pass `decimal=","` or `decimal="."`, or for text `types={{"{name}": str}}`.'
                raise options.error(
                    f"{cell!r} in `{name}` can be read in more than one way. {settle}", (table.lines or [])[row]
                )
            values = readings[place].get(mark)
        # Among cells that are marked as text, an unmarked `NA` is missing too.
        numeric = (
            values is not None or wanted[place] in (int, float, bool) or (not cells and Text in set(map(type, column)))
        )
        blank = absent if numeric or options.missing is not None else MISSING
        known = (values or {}) | dict.fromkeys(blank)
        columns.append([known.get(cell, cell) if type(cell) is str else _bare(cell) for cell in column])
    return table._replace(columns=columns)


def _bare(cell: Text | None) -> str | None:
    return None if cell is None else str(cell)


def _mark(readings: dict[str, dict[str, Any]], habits: set[str], delimiter: str) -> str:
    """The decimal mark; "?" if it is in doubt, and "" if the column is better taken for text."""
    commas = any("," in cell for each in readings.values() for cell in each)
    if len(readings) == 1:
        (mark,) = readings
        if mark == "." or (delimiter == ";" and "," in habits):
            return mark
        return "?" if commas else ""  # `1,2` may be a list, and `1.000.000` a version
    if readings["."] == readings[","]:
        return "."
    if habits == {"."} or (not commas and delimiter != ";" and "," not in habits):
        return "."
    return "," if habits == {","} and delimiter == ";" else "?"
