"""Tells the lines around a header from data: notes above it, and dashes, units or more headings below it.

A line that is surely not data is dropped if it says nothing, and is otherwise an error. One that may well be data is
kept, with a doubt. All of this is guesswork, so `skip=0` turns it off.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import dropwhile, pairwise
from typing import Any

from alda.io.cells import MISSING_NUMBER
from alda.io.looks import is_dashes, is_figure, is_note, is_number, is_unit, is_usual_heading, look, share_a_word
from alda.io.table import Options, Record, Text
from alda.tabular import names_of

_SAMPLE = 200  # records that are enough to show what a column holds
_HEADER_LINES = 3  # the most records that a header and what belongs to it take up

_YEAR = re.compile(r"(19|20)\d\d")


def values_in(column: int, records: Sequence[Record]) -> list[Any]:
    """The cells of a column that are not empty."""
    return [cells[column] for _, cells in records if column < len(cells) and cells[column] is not None]


def _holds_figures(column: int, records: Sequence[Record]) -> bool:
    """Whether the column has values, and all that are not missing are numbers or dates."""
    values = [cell for cell in values_in(column, records[:_SAMPLE]) if cell not in MISSING_NUMBER]
    return bool(values) and all(map(is_figure, values))


def _is_marked(cells: Sequence[Any], headings: Sequence[Any]) -> bool:
    """Whether a row is marked as data: it has cells that are marked as text, and the header is not marked alike."""
    return Text in map(type, cells) and str in map(type, headings)


def without_dashes(records: list[Record]) -> list[Record]:
    """The records without the lines of dashes that frame a table or underline its header."""
    index, header = next(((n, cells) for n, (_, cells) in enumerate(records) if not is_dashes(cells)), (0, []))
    # In a lone column, dashes may well be a value, unless they are right under the heading.
    top = records[: _HEADER_LINES + 1] if len(header) > 1 else records[index + 1 : index + 2]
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
    usual = list(filter(is_usual_heading, headings))
    if len(usual) == len(headings) or any(" " not in cell for cell in usual):  # `Mexico City` is no heading.
        return True
    return any(not is_figure(cell) and _holds_figures(column, records) for column, cell in enumerate(headings))


def check_is_header(header: Record, records: list[Record], options: Options) -> None:
    """Doubt a header that has a figure above each column of figures. Years, and a count such as 1, 2, 3, are usual."""
    line, headings = header
    tops = [cell for column, cell in enumerate(headings) if cell is not None and _holds_figures(column, records)]
    if not tops or not all(map(is_figure, tops)) or any(map(is_usual_heading, headings)):
        return
    texts = list(map(str, tops))
    is_count = len(texts) > 1 and all(map(str.isdecimal, texts)) and set(map(_step, pairwise(texts))) == {1}
    if not (is_count or all(map(_YEAR.match, texts))):
        options.doubt("this may be data, but is read as the header. Pass `header=False`, or `header=True`.", line)


def _step(pair: tuple[str, str]) -> float:
    return float(pair[1]) - float(pair[0])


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
    is_prose = separator.endswith(" ")
    is_heading = is_usual_heading(top) or any(separator in cells[0] for _, cells in title[1:])
    if not is_note(top) and (is_prose or is_heading):
        raise options.error(message, line)
    if is_prose or " " not in top:
        options.doubt(message, line)


def check_note_above(records: list[Record], options: Options) -> None:
    """Raise or doubt if the first line of a lone column may be a note, with the real heading below it."""
    entries = [(line, cell) for line, cells in records[:_SAMPLE] for cell in cells if cell not in (None, "")]
    if len(entries) < 3 or type(note := entries[0][1]) is not str:
        return
    # More notes may follow the first.
    below = list(dropwhile(lambda entry: is_note(note) and is_note(entry[1]), entries[1:])) or entries[1:]
    (line, first), others = below[0], [cell for _, cell in below[1:]]
    is_set_off = line > entries[0][0] + 1 and any(number == line + 1 for number, _ in below)
    if type(first) is not str or is_figure(first) or not (" " in note or is_set_off):
        return
    is_named = is_usual_heading(first) and not any(map(is_usual_heading, others))
    is_repeated = first.isalpha() and first not in others and share_a_word(first, note)
    looks = set(map(look, others))
    is_unlike = first.isalpha() and len(others) > 1 and len(looks) == 1 and look(first) not in looks
    message = f"{note!r} may be a note, and {first!r} the heading. Pass `skip={line - 1}` if so, or `skip=0`."
    if is_usual_heading(note):
        if is_repeated and note.endswith("s"):  # as `Banned users` above `user`
            options.doubt(message, entries[0][0])
    elif is_named or is_repeated or (is_unlike and is_note(note) and looks != {"code"}):
        raise options.error(message, entries[0][0])
    elif is_note(note) or is_unlike:
        options.doubt(message, entries[0][0])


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
    if len(first) > 1 and first != headings and not any(cell is not None and is_figure(cell) for cell in first):
        echoes = any(
            is_usual_heading(a) and str(a).lower() == str(b).lower() for a, b in zip(headings, first, strict=False)
        )
        if (fills_gaps and is_partial) or echoes or all(is_unit(cell) and len(cell) > 2 for cell in first):
            options.doubt(message, line)


def _labels_figures(headings: list[Any], first: list[Any], below: list[Record], options: Options) -> bool:
    """Whether a row has words above all the columns of figures, and they are not just stray cells of data."""
    absent = MISSING_NUMBER if options.missing is None else {*MISSING_NUMBER, *options.missing}
    columns = [column for column, cell in enumerate(first) if cell is not None and cell not in absent]
    tops = {column: first[column] for column in columns if _holds_figures(column, below)}
    if not tops or any(map(is_figure, tops.values())):
        return False
    last = below[-1][1]
    pairs = [*zip(headings, last, strict=False), *zip(first, last, strict=False)]
    has_gap = any(above is None and under is not None for above, under in pairs)
    has_unit = any(map(is_unit, tops.values()))
    if len(below) < 2:  # One row says little of what a column holds.
        return has_unit and has_gap
    if has_unit or (has_gap and not any(re.search(r"\d", cell) for cell in tops.values())):
        return True
    # A column that `types` names may be meant to have words.
    wanted = options.types_of(names_of([*headings, *[None] * len(first)]))
    words = {cell for column, cell in tops.items() if wanted[column] is None and not re.match(r"\W?\d", cell)}
    return len(words) > 1 or any(map(is_usual_heading, words))


def _names_columns(first: list[Any], below: list[Record]) -> bool:
    """Whether a row has usual headings, or years above columns that have none."""
    years = [column for column, cell in enumerate(first) if _YEAR.fullmatch(str(cell))]
    if len(years) > 1:
        return not any(_YEAR.fullmatch(str(cell)) for column in years for cell in values_in(column, below[:_SAMPLE]))
    return 2 * sum(map(is_usual_heading, first)) > len(first)
