"""Tells the lines around a header from data: notes above it, and dashes, units or more headings below it.

A line that is surely not data is dropped if it says nothing, and is otherwise an error. One that may well be data is
kept, with a doubt. All of this is guesswork, so `skip=` turns it off.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from alda.io.cells import MISSING_NUMBER
from alda.io.numerals import UNIT
from alda.io.table import Options, Record, Text
from alda.tabular import column_name, names_of

_SAMPLE = 200  # records that are enough to show what a column holds
_HEADER_LINES = 3  # the most records that a header and what belongs to it take up

_NUMBER = re.compile(r"[-+]?[\d.,]*\d")
_FIGURE = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?|\d+([-/.:T ]\d+){2,}")  # a number, a date or a time
_YEAR = re.compile(r"(19|20)\d\d")
_DASHES = re.compile(r"[-=_+:\N{EM DASH}\N{BOX DRAWINGS LIGHT HORIZONTAL} ]+")
# What a line under the header may say of a column, other than a unit's symbol: a type, a unit or a quarter.
_LABEL = re.compile(
    r"\(.+\)|\[.+\]|str(ing)?|text|int(eger)?|float|double|numeric|bool(ean)?|percent|years|days|hours|minutes|seconds"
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


def values_in(column: int, records: Sequence[Record]) -> list[Any]:
    """The cells of a column that are not empty."""
    return [cells[column] for _, cells in records if column < len(cells) and cells[column] is not None]


def _share_a_word(one: str, other: str) -> bool:
    """Whether two cells have a word in common, in the singular or the plural."""
    first, second = ({word.removesuffix("s") for word in column_name(cell, 0).split("_")} for cell in (one, other))
    return bool(first & second)


def _is_usual_heading(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_USUAL_HEADING.fullmatch(cell))


def _is_figure(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_FIGURE.fullmatch(cell))


def _holds_figures(column: int, records: Sequence[Record]) -> bool:
    """Whether the column has values, and all that are not missing are numbers or dates."""
    values = [cell for cell in values_in(column, records[:_SAMPLE]) if cell not in MISSING_NUMBER]
    return bool(values) and all(map(_is_figure, values))


def _is_marked(cells: Sequence[Any], headings: Sequence[Any]) -> bool:
    """Whether a row is marked as data: it has cells that are marked as text, and the header is not marked alike."""
    return Text in map(type, cells) and str in map(type, headings)


def is_dashes(cells: Sequence[Any]) -> bool:
    """Whether a row is a line of dashes or the like. A `-` is a missing value, and a lone `==` may be any value."""
    filled = [cell for cell in cells if cell is not None]
    if not filled or not all(isinstance(cell, str) and _DASHES.fullmatch(cell) for cell in filled):
        return False
    return max(map(len, filled)) > (1 if len(filled) > 1 else 3) or filled == ["---"]


def without_dashes(records: list[Record]) -> list[Record]:
    """The records without the lines of dashes that frame a table or underline its header."""
    header = next((cells for _, cells in records if not is_dashes(cells)), [])
    top = records[: _HEADER_LINES + 1 if len(header) > 1 else 2]
    if not any(is_dashes(cells) for _, cells in top):
        return records
    rest = [(line, cells) for line, cells in records if not is_dashes(cells) or _is_marked(cells, header)]
    # Among the likes of `r--`, dashes are data.
    sample = (cell for _, cells in rest[:_SAMPLE] for cell in cells if isinstance(cell, str))
    return records if any(re.fullmatch(r"\w--|--\w", cell) for cell in sample) else rest


def without_repeated_header(header: Record, records: list[Record], options: Options) -> list[Record]:
    """The records without the copies of the header that joined files and printed pages have."""
    headings = header[1]
    copies = [line for line, cells in records if cells == headings and not _is_marked(cells, headings)]
    if not copies or all(map(is_number, headings)):
        return records
    rest = [(line, cells) for line, cells in records if cells != headings]
    if _stands_out(headings, rest) and (len(headings) > 1 or _holds_figures(0, rest)):
        return rest
    options.doubt("this row repeats the header, and is read as data. Remove it, or pass `skip=0`.", copies[0])
    return records


def _stands_out(headings: Sequence[Any], records: Sequence[Record]) -> bool:
    """Whether a row shows that it is the header of these records: by usual headings, or by a word above figures."""
    usual = list(filter(_is_usual_heading, headings))
    if len(usual) == len(headings) or any(" " not in cell for cell in usual):  # `Mexico City` is no heading.
        return True
    return any(not _is_figure(cell) and _holds_figures(column, records) for column, cell in enumerate(headings))


def check_one_column(title: list[Record], table: list[Record], separator: str, options: Options) -> None:
    """Raise or doubt if what looks like a title and a table may be one column, whose cells contain the delimiter.

    `table` starts with the supposed header. `separator` is the delimiter, and any space that always follows it.
    """
    (line, (top, *_)), (header_line, headings) = title[0], table[0]
    is_adjacent = all(len(cells) == 1 for _, cells in title) and header_line == line + len(title)
    if not is_adjacent or top.startswith("#") or _stands_out(headings, table[1:]):
        return
    message = (
        f"{top!r} may be a title, or the heading of one column whose cells have {separator!r} without quotes. "
        f'Pass `skip={header_line - 1}` for a title, or `delimiter="\\t"` for one column.'
    )
    is_prose, is_note = separator.endswith(" "), bool(_NOTE.fullmatch(top))
    is_heading = _is_usual_heading(top) or any(separator in cells[0] for _, cells in title[1:])
    if not is_note and (is_prose or is_heading):
        raise options.error(message, line)
    if is_prose or " " not in top:
        options.doubt(message, line)


def check_note_above(header: Record, records: list[Record], options: Options) -> None:
    """Raise or doubt if the heading of a lone column may be a note, with the real heading below it."""
    column = next(column for column, cell in enumerate(header[1]) if cell is not None)
    note, (first, *others) = header[1][column], values_in(column, records[:_SAMPLE]) or [None]
    if type(note) is not str or type(first) is not str or " " not in note or _is_figure(first):
        return
    is_named = _is_usual_heading(first) and not any(map(_is_usual_heading, others))
    is_repeated = first.isalpha() and first not in others and _share_a_word(first, note)
    is_unlike = (
        first.isalpha() and len(others) > 1 and len(looks := set(map(_look, others))) == 1 and _look(first) not in looks
    )
    is_note = bool(_NOTE.fullmatch(note))
    message = f"{note!r} may be a note, and {first!r} the heading. Pass `skip={records[0][0] - 1}` if so, or `skip=0`."
    if ((is_named or is_repeated) and not _is_usual_heading(note)) or (is_unlike and is_note):
        raise options.error(message, header[0])
    if is_note or (is_repeated and note.endswith("s")) or (is_unlike and not _is_usual_heading(note)):
        options.doubt(message, header[0])


def _look(cell: Any) -> str:
    """A rough class of cells, by which a heading differs from the values under it."""
    if _is_figure(cell):
        return "figure"
    return "code" if re.search(r"[\d@./]", cell) else "lower case" if cell.islower() else "capitals"


def check_second_header(header: Record, records: list[Record], options: Options) -> None:
    """Raise or doubt if the first record looks like more headings, or units, and not like data."""
    (header_line, headings), (line, first) = header, records[0]
    if _is_marked(first, headings):
        return
    below = records[2:] if len(records) > _HEADER_LINES + 1 else records[1:]  # The next may be headings too.
    # A note, or a heading that spans several columns, leaves gaps that the real headings fill.
    # The gap over the index that pandas writes in the first column is no sign of that.
    gaps = [column for column, cell in enumerate(headings) if cell is None and values_in(column, below[:_SAMPLE])]
    fills_gaps = bool(gaps) and all(values_in(column, records[:1]) for column in gaps)
    is_partial = len(gaps) > 1 or any(headings[:column].count(None) < column for column in gaps)
    message = (
        f"this looks like a second row of headings, or units. Pass `skip={line - 1}` if it has the names, "
        f"`skip={line}` and `header=[...]` to drop it, or `skip={header_line - 1}` if it is data."
    )
    if _labels_figures(headings, first, below, options) or (fills_gaps and _names_columns(first, below)):
        raise options.error(message, line)
    if len(first) > 1 and first != headings and not any(cell is not None and _is_figure(cell) for cell in first):
        echoes = any(
            _is_usual_heading(a) and str(a).lower() == str(b).lower() for a, b in zip(headings, first, strict=False)
        )
        if (fills_gaps and is_partial) or echoes or all(_is_unit(cell) and len(cell) > 2 for cell in first):
            options.doubt(message, line)


def _is_unit(cell: Any) -> bool:
    """Whether a cell is a unit or a type. A lone capital is more likely a size or a grade."""
    is_capital = isinstance(cell, str) and len(cell) == 1 and cell.isupper()
    return isinstance(cell, str) and not is_capital and bool(UNIT.fullmatch(cell) or _LABEL.fullmatch(cell))


def _labels_figures(headings: list[Any], first: list[Any], below: list[Record], options: Options) -> bool:
    """Whether a row has words above all the columns of figures, and they are not just stray cells of data."""
    absent = MISSING_NUMBER if options.missing is None else {*MISSING_NUMBER, *options.missing}
    columns = [column for column, cell in enumerate(first) if cell is not None and cell not in absent]
    tops = {column: first[column] for column in columns if _holds_figures(column, below)}
    if not tops or any(map(_is_figure, tops.values())):
        return False
    if any(map(_is_unit, tops.values())):
        return True
    if len(below) < 2:  # One row does not show what a column holds.
        return False
    last = below[-1][1]
    pairs = [*zip(headings, last, strict=False), *zip(first, last, strict=False)]
    has_gap = any(above is None and under is not None for above, under in pairs)
    if has_gap and not any(re.search(r"\d", cell) for cell in tops.values()):
        return True
    # A column that `types` names may be meant to have words.
    wanted = options.types_of(names_of([*headings, *[None] * len(first)]))
    words = {cell for column, cell in tops.items() if wanted[column] is None and not re.match(r"\W?\d", cell)}
    return len(words) > 1 or any(map(_is_usual_heading, words))


def _names_columns(first: list[Any], below: list[Record]) -> bool:
    """Whether a row has usual headings, or years above columns that have none."""
    years = [column for column, cell in enumerate(first) if _YEAR.fullmatch(str(cell))]
    if len(years) > 1:
        return not any(_YEAR.fullmatch(str(cell)) for column in years for cell in values_in(column, below[:_SAMPLE]))
    return 2 * sum(map(_is_usual_heading, first)) > len(first)
