"""CSV and its kin. The `csv` module cannot tell `"7"` from `7`, on which reading back what was written depends."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from alda.errors import FactError
from alda.io.cells import Text, typed
from alda.io.encoding import decode
from alda.io.grid import Record, table_in
from alda.io.table import Options, Table

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_LINE = re.compile(r"([^\r\n]*)(?:\r+\n|\r|\n|\Z)")
_BREAK = re.compile(r"\r\n|\r|\n")
_PADDING = " \t\xa0\u200b\ufeff\x1a"


def _records(text: str, delimiter: str, options: Options) -> Iterator[Record]:
    """A quoted cell is `Text`, and an empty one None."""
    mark, blank = re.escape(delimiter), " *" if delimiter != " " else ""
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
                found = re.compile(r"(?:(?!)()|([^\t\r\n]*))(\t|\r+\n|\r|\n|\Z)").match(text, at)  # TSV need not quote
                assert found
            cells.append(found[2].strip(_PADDING) or None if found[1] is None else Text(found[1].replace('""', '"')))
            at, ending = found.end(), found[3]
        yield line, cells
        line += len(_BREAK.findall(text, first, at - len(ending))) + 1


def _delimiter(text: str, options: Options, usual: str) -> str:
    """The one that gives the most lines the same number of cells."""
    scores = {}
    for delimiter in _DELIMITERS:
        widths: list[int] = []
        with suppress(FactError):
            for line, cells in islice(_records(text, delimiter, options), 200 + (options.skip or 0)):
                widths += [len(cells)] * (line > (options.skip or 0) and cells != [None])
        width, lines = max(Counter(w for w in widths if w > 1).items(), key=lambda item: item[::-1], default=(0, 0))
        # In a file of one column, a few cells may have any of these in them.
        if lines and (widths[0] > 1 or (lines > 1 and widths[-1] == width and 2 * lines >= len(widths))):
            scores[delimiter] = lines, widths[0] > 1
    best = [delimiter for delimiter, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and "\t" not in best:
        first, second = (_DELIMITERS[each] for each in best[:2])
        raise options.error(f"both {first} and {second} could separate the columns. Pass `delimiter=`.")
    return "\t" if "\t" in best else next(iter(best), usual)


def read_delimited(data: bytes, options: Options, usual: str) -> Table:
    text = decode(data, options)
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text):  # Excel's way to name the delimiter
        text = text[declared.end() :]
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(text, options, usual))
    records = list(_records(text, delimiter, options))
    if '"' in text:
        cells = [cell for _, row in records for cell in row if cell is not None]
        special = re.compile(rf'[{re.escape(delimiter)}"\r\n]|^[{_PADDING}]|[{_PADDING}]\Z')
        # Quotes mark text only where they were a choice: some cells have them without need, and some have none.
        if not (
            any(type(cell) is str for cell in cells) and any(type(c) is Text and not special.search(c) for c in cells)
        ):
            records = [(line, [str(cell) if cell else None for cell in row]) for line, row in records]
    return typed(table_in(records, options, ragged=False), options, delimiter)


def delimited(names: Sequence[str], rows: Sequence[tuple[Any, ...]], delimiter: str, care: int) -> bytes:
    """With a `care` of 1, all text is quoted, and with 2 the first heading too."""
    special = re.compile(rf'[{re.escape(delimiter)}"\r\n]|^[{_PADDING}]|[{_PADDING}]\Z')

    def cell(value: Any, quoted: bool) -> str:
        if isinstance(value, str) and (quoted or special.search(value)):
            return '"' + value.replace('"', '""') + '"'
        return "" if value is None else str(value)

    lines = [delimiter.join(cell(name, care > 1 and not place) for place, name in enumerate(names))]
    for row in rows:  # one with nothing in it would pass for an empty line
        lines.append(delimiter.join(cell(v, care > 0) if any(v is not None for v in row) else "NULL" for v in row))
    return "".join(f"{line}\n" for line in lines).encode()
