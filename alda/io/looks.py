"""What a single cell of a grid looks like: a number, a unit, a note or a heading."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from alda.io.numerals import UNIT
from alda.tabular import column_name

_NUMBER = re.compile(r"[-+]?[\d.,]*\d")
_FIGURE = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?|\d+([-/.:T ]\d+){2,}")
_DASHES = re.compile(r"[-=_+:\N{EM DASH}\N{BOX DRAWINGS LIGHT HORIZONTAL} ]+")
# What a line under the header may say of a column, other than a unit's symbol: a type, a unit or a quarter.
_LABEL = re.compile(
    r"\(\D.*\)|\[.+\]|str(ing)?|text|int(eger)?|float|double|numeric|bool(ean)?|percent|years|days|hours|minutes"
    r"|(kilo|centi|milli)?(met(er|re)|gram|lit(er|re))s|tonnes|degrees|celsius|dollars|euros|thousands|millions|q[1-4]",
    re.IGNORECASE,
)
# A comment, a label, something with a year in it, or a sentence that is no question.
_NOTE = re.compile(r"(#|//) ?\S+ .*|.*:( .*)?|.* .*\d{4}.*|(\S+ ){3,}.*[^?]")
# One or two words, of which the last is common in headings and rare in data, such as `name` or `Customer IDs`.
_USUAL_HEADING = re.compile(
    r"([^\W\d]+[ _])?(address|age|amount|author|category|city|code|company|count|country|customer|date|description"
    r"|e-?mail|first|group|id|item|key|label|last|name|number|price|product|quantity|role|source|status|surname"
    r"|tag|target|region|shop|title|town|type|user|username|value)s?",
    re.IGNORECASE,
)


def is_number(cell: Any) -> bool:
    """Whether a cell looks like a number. Any value that is not text counts, such as a workbook's date."""
    return not isinstance(cell, str) or bool(_NUMBER.fullmatch(cell))


def is_figure(cell: Any) -> bool:
    """Whether a cell looks like a number, a date or a time."""
    return not isinstance(cell, str) or bool(_FIGURE.fullmatch(cell))


def is_unit(cell: Any) -> bool:
    """Whether a cell is a unit or a type. A lone capital is more likely a size or a grade."""
    is_capital = isinstance(cell, str) and len(cell) == 1 and cell.isupper()
    return isinstance(cell, str) and not is_capital and bool(UNIT.fullmatch(cell) or _LABEL.fullmatch(cell))


def share_a_word(one: str, other: str) -> bool:
    """Whether two cells have a word in common, in the singular or the plural."""
    first, second = ({word.removesuffix("s") for word in column_name(cell, 0).split("_")} for cell in (one, other))
    return bool(first & second)


def is_usual_heading(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_USUAL_HEADING.fullmatch(cell))


def look(cell: Any) -> str:
    """A rough class of cells, by which a heading differs from the values under it."""
    if is_figure(cell):
        return "figure"
    return "code" if re.search(r"[\d@./]", cell) else "lower case" if cell.islower() else "capitals"


def is_dashes(cells: Sequence[Any]) -> bool:
    """Whether a row is a line of dashes or the like. A `-` is a missing value, and a lone `==` may be any value."""
    filled = [cell for cell in cells if cell is not None]
    if not filled or not all(isinstance(cell, str) and _DASHES.fullmatch(cell) for cell in filled):
        return False
    return max(map(len, filled)) > (1 if len(filled) > 1 else 3) or filled == ["---"]


def is_note(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_NOTE.fullmatch(cell))
