"""Reads and writes CSV, TSV and the like.

The `csv` module is not used, because it cannot tell `"7"` from `7`. Reading back what was written depends on that.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from alda.errors import FactError
from alda.io.cells import typed
from alda.io.encoding import decode
from alda.io.grid import table_in
from alda.io.looks import is_dashes
from alda.io.table import Options, Record, Table, Text

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_LINE = re.compile(r"([^\r\n]*)(?:\r+\n|\r|\n|\Z)")
_BREAK = re.compile(r"\r\n|\r|\n")
_FENCED = re.compile(r"```\w*([\r\n].*[\r\n])```\s*", re.DOTALL)  # a block of Markdown, with its first line break
# This has the groups of `field` in `_records`, but the first, for a quoted cell, never matches.
_UNQUOTED_TSV_FIELD = re.compile(r"(?:(?!)()|([^\t\r\n]*))(\t|\r+\n|\r|\n|\Z)")
_PADDING = " \t\xa0\u200b\ufeff\x1a"  # spaces, invisible characters, and the end-of-file mark of DOS
_SAMPLE = 200  # records; the delimiter is guessed from these, so that a large file is parsed in full only once


def _needs_quotes(delimiter: str) -> re.Pattern[str]:
    """A pattern that is found in text that would be split or stripped if it were not quoted."""
    return re.compile(rf'[{re.escape(delimiter)}"\r\n]|^[{_PADDING}]|[{_PADDING}]\Z')


def _records(text: str, delimiter: str, options: Options) -> Iterator[Record]:
    """Split the text into records. A quoted cell is `Text`. Any other loses its padding, and is None if empty."""
    mark, blank = re.escape(delimiter), " *" if delimiter != " " else ""
    # The groups are the inside of a quoted cell, an unquoted cell, and what ends the cell.
    field = re.compile(rf'(?:{blank}"((?:[^"]|"")*+)"{blank}|(?!{blank}")([^{mark}\r\n]*))({mark}|\r+\n|\r|\n|\Z)')
    at, line = 0, 1
    while at < len(text):
        whole = _LINE.match(text, at)
        assert whole
        if '"' not in whole[1] or line <= (options.skip or 0):
            yield line, [cell.strip(_PADDING) or None for cell in whole[1].split(delimiter)]
            at, line = whole.end(), line + 1
            continue
        cells: list[Any] = []
        first, ending = at, delimiter
        while ending == delimiter:
            if not (found := field.match(text, at)):
                if delimiter != "\t":
                    raise options.error("a quoted cell is not closed, or has text after its closing quote.", line)
                found = _UNQUOTED_TSV_FIELD.match(text, at)  # In TSV, a stray quote is part of the text.
                assert found
            quoted, unquoted, ending = found.groups()
            cells.append((unquoted.strip(_PADDING) or None) if quoted is None else Text(quoted.replace('""', '"')))
            at = found.end()
        yield line, cells
        line += len(_BREAK.findall(text, first, at - len(ending))) + 1


def _delimiter(text: str, options: Options, usual: str) -> str:
    """Guess the delimiter: the one that gives the most lines the same number of cells.

    A tab wins a tie, and any other tie is an error. If none fits, it is `usual`.
    """
    scores, skip = {}, options.skip or 0
    for delimiter in _DELIMITERS:
        widths: list[int] = []
        with suppress(FactError):
            for line, cells in islice(_records(text, delimiter, options), _SAMPLE + skip):
                if line > skip and cells != [None] and not (len(cells) == 1 and is_dashes(cells)):
                    widths.append(len(cells))
        width, lines = max(Counter(w for w in widths if w > 1).items(), key=lambda item: item[::-1], default=(0, 0))
        # In a file of one column, a few cells may happen to contain a delimiter. So it must split the first line,
        # or else split the last line and at least half of all lines alike.
        if lines and (widths[0] > 1 or (lines > 1 and widths[-1] == width and 2 * lines >= len(widths))):
            scores[delimiter] = lines, widths[0] > 1
    best = [delimiter for delimiter, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and "\t" not in best:
        first, second = (_DELIMITERS[each] for each in best[:2])
        raise options.error(f"both {first} and {second} could separate the columns. Pass `delimiter=`.")
    return "\t" if "\t" in best else next(iter(best), usual)


def _quotes_mark_text(records: list[Record], delimiter: str) -> bool:
    """Whether quoting was a choice: some cells have no quotes, and some have them without need."""
    cells, special = [cell for _, row in records for cell in row if cell is not None], _needs_quotes(delimiter)
    return any(type(c) is str for c in cells) and any(type(c) is Text and not special.search(c) for c in cells)


def read_delimited(data: bytes, options: Options, usual: str) -> Table:
    """Parse a delimited file. `usual` is the delimiter to take if neither the options nor the text show one."""
    text = decode(data, options)
    if fenced := _FENCED.fullmatch(text):
        text = fenced[1]
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text):  # Excel's way to name the delimiter
        text = text[declared.end() :]
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(text, options, usual))
    records = list(_records(text, delimiter, options))
    if '"' in text and not _quotes_mark_text(records, delimiter):
        records = [(line, [str(cell) if cell else None for cell in row]) for line, row in records]
    is_spaced = 0 < text.count(f"{delimiter} ") == text.count(delimiter)
    return typed(table_in(records, options, f"{delimiter} " if is_spaced else delimiter), options, delimiter)


def delimited(
    names: Sequence[str], rows: Sequence[tuple[Any, ...]], delimiter: str, quote_text: bool, quote_heading: bool
) -> bytes:
    """The bytes of a delimited file with a header. Text that needs quotes always has them.

    `quote_text` quotes all the text in the rows. `quote_heading` quotes the first heading, to show the reader that
    quotes mark text even if every quoted cell needs them anyway.
    """
    special = _needs_quotes(delimiter)

    def cell(value: Any, quoted: bool) -> str:
        if isinstance(value, str) and (quoted or special.search(value)):
            return '"' + value.replace('"', '""') + '"'
        return "" if value is None else str(value)

    lines = [delimiter.join(cell(name, quote_heading and index == 0) for index, name in enumerate(names))]
    for row in rows:  # A row of None alone is spelt out, because the reader skips empty rows.
        lines.append(delimiter.join(cell(v, quote_text) if any(v is not None for v in row) else "NULL" for v in row))
    return "".join(f"{line}\n" for line in lines).encode()
