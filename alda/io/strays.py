"""Notices the cells that give a column another type than its author meant.

One stray word keeps a column of numbers as text, and versions that are read as numbers merge. Either reading may be
what was meant, so these are mostly doubts and not errors. A column that `types` names is never in doubt.
"""

from __future__ import annotations

import re
import reprlib
from collections.abc import Collection, Mapping
from datetime import date
from typing import Any

from alda.io.numerals import is_amount, number
from alda.io.table import Options, Table, Text

_SAMPLE = 1000  # cells, spread over a column, that are enough to show what most of it is
_PADDED = re.compile(r"0\d+")  # such as a postcode
_CODE = re.compile(r"[+0]\d+|\d+(\.\d+){2,}")  # that, a telephone number or a version
_VERSIONS = re.compile(r"(^|_)(ver|version|release|revision|rev|section|chapter|clause|paragraph)s?(_|$)")
_FLOAT_INTEGERS = 2**53  # From here on, floats skip some integers.


def _sample(cells: list[Any]) -> list[Any]:
    return cells[:: len(cells) // _SAMPLE + 1]


def _is_value(cell: str, marks: str) -> bool:
    """Whether a cell spells a truth value, or a number with one of these decimal marks."""
    for mark in marks:
        try:
            number(cell, mark)
        except ValueError:
            continue
        return True
    return cell.lower() in ("true", "false")


def _doubt(table: Table, index: int, cell: str, finding: str, options: Options) -> None:
    name = table.names[index]
    advice = (
        f'Mend it, list it in `missing=`, or pass `types={{"{name}": ...}}` with `str` or a function that reads it.'
    )
    line = table.line_of(table.columns[index].index(cell))
    options.doubt(f"{reprlib.repr(cell)} in `{name}` {finding}. {advice}", line, name)


def doubt_text_column(table: Table, index: int, untyped: Collection[str], options: Options) -> None:
    """Note a column of a delimited file that stays text, though it looks like numbers or truth values.

    `untyped` has its cells that are neither missing nor marked as text.
    """
    cells = [cell for cell in table.columns[index] if type(cell) is str and cell in untyped]
    sample = _sample(cells)
    mark = max(options.decimal or ".,", key=lambda mark: sum(_is_value(cell, mark) for cell in sample))
    values = [cell for cell in sample if _is_value(cell, mark)]
    strays = [cell for cell in sample if not _is_value(cell, mark)]
    if strays and all(map(is_amount, strays)):
        _doubt(table, index, strays[0], "is not a plain number, so the whole column is text", options)
    elif len(values) > len(strays) or (len(values) == len(strays) and not all(map(_CODE.fullmatch, strays))):
        are_digits = all(map(str.isdigit, values))
        odd = (cell for cell in cells if not (are_digits and _PADDED.fullmatch(cell)) and not _is_value(cell, mark))
        if stray := next(odd, None):
            _doubt(table, index, stray, "is unlike the other cells, so the whole column is text", options)


def doubt_quoted_numbers(table: Table, index: int, delimiter: str, options: Options) -> None:
    """Note a cell such as `"1,200"` among numbers. It stays text, though its quotes may be there only for its comma."""
    quoted = (cell for cell in table.columns[index] if type(cell) is Text and delimiter in cell)
    if cell := next(filter(_is_quantity, quoted), None):
        _doubt(table, index, str(cell), "is text, unlike other cells of the column", options)


def doubt_mixed_columns(table: Table, options: Options) -> None:
    """Note text among numbers or dates, in a format where each cell has its own type. It stays text."""
    for index, (column, wanted) in enumerate(zip(table.columns, options.types_of(table.names), strict=True)):
        texts = [cell for cell in column if type(cell) is str and not _PADDED.fullmatch(cell)]
        if wanted is None and texts:
            values = sum(isinstance(cell, int | float | date) for cell in column)
            if values > len(texts) or (values and all(_is_quantity(cell) for cell in _sample(texts))):
                _doubt(table, index, texts[0], "is text, unlike other cells of the column", options)


def doubt_numbers_as_text(table: Table, options: Options) -> None:
    """Note a workbook's column that is all text which spells quantities, as pasted figures are."""
    for index, (column, wanted) in enumerate(zip(table.columns, options.types_of(table.names), strict=True)):
        cells = _sample([cell for cell in column if cell is not None and not (type(cell) is str and cell.isdigit())])
        if wanted is None and cells and all(type(cell) is str and _is_quantity(cell) for cell in cells):
            _doubt(table, index, cells[0], "is a number that is stored as text, and stays text", options)


def _is_quantity(cell: str) -> bool:
    """Whether text spells a number, and is not just digits, which are as likely to be a code."""
    return not cell.isdigit() and not cell.isalpha() and (_is_value(cell, ".,") or is_amount(cell))


def check_versions(table: Table, index: int, values: Mapping[str, Any], options: Options) -> None:
    """Raise or note a doubt if a column's numbers may be labels, of which `3.10` is not `3.1`.

    `values` has the value of each of the column's cells. It is an error only if two labels do become one number, and
    either the heading says that they are labels or a row would be lost.
    """
    name, column = table.names[index], table.columns[index]
    floats = {cell: value for cell, value in values.items() if type(value) is float}
    spellings: dict[float, str] = {}
    twins = []
    for cell in sorted(floats, key=lambda cell: (len(cell), cell)):
        value = floats[cell]
        other = spellings.setdefault(value, cell)
        # `2.0` and `2.00` are never two labels, but `1E5` and `10E4` may be.
        is_whole = value.is_integer() and abs(value) < _FLOAT_INTEGERS and "e" not in other.lower()
        if other != cell and not is_whole and re.sub(r"\D", "", other) != re.sub(r"\D", "", cell):
            twins.append((other, cell))
    advice = f'Pass `types={{"{name}": str}}` to keep the text, or `float` for numbers.'
    if twins:
        other, cell = twins[0]
        message, line = (
            f"{other!r} and {cell!r} in `{name}` are one number. {advice}",
            table.line_of(column.index(cell)),
        )
        if _VERSIONS.search(name) or _loses_rows(table, index, {cell: other for other, cell in twins}):
            raise options.error(message, line)
        options.doubt(message, line, name)
    elif cut := _cut_version(floats, bool(_VERSIONS.search(name))):
        options.doubt(f"{cut!r} in `{name}` is read as {floats[cut]}. {advice}", table.line_of(column.index(cut)), name)


def _loses_rows(table: Table, index: int, same: Mapping[str, str]) -> bool:
    """Whether two rows become one when each key of `same` in a column is replaced by its value."""
    merged = [
        *table.columns[:index],
        [same.get(cell, cell) for cell in table.columns[index]],
        *table.columns[index + 1 :],
    ]
    return len(set(zip(*merged, strict=True))) < len(set(zip(*table.columns, strict=True)))


def _cut_version(cells: Collection[str], is_named_so: bool) -> str | None:
    """A cell that loses a zero which seems to count: under a heading of versions, or as `3.10` does beside `3.9`."""
    padded = sorted(cell for cell in cells if cell.endswith("0") and re.fullmatch(r"\d+\.[1-9]\d*0", cell))
    return next((cell for cell in padded if is_named_so or (cell.endswith(".10") and f"{cell[:-2]}9" in cells)), None)
