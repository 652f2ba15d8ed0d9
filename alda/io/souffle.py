"""Reads and writes Soufflé's `.facts` and `.csv` files: a row to a line, by default with tabs between columns.

A column's type is "i", "u", "f" or "s" for a number, an unsigned, a float or a symbol, a `Composite` for a record or an
algebraic data type, or "?" if it has none.
"""

from __future__ import annotations

import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import repeat
from typing import Any

from alda.errors import FactError, plural, warn
from alda.io.fetching import GZIP_MAGIC
from alda.syntax.files import marked_encoding
from alda.syntax.souffle.arithmetic import Arithmetic
from alda.syntax.souffle.types import Composite, Type
from alda.syntax.tree import unquoted

Options = Mapping[str, str]  # those of an `.input` or an `.output`

# A simple field, quoted or bare, for each bracket that can close the value that it is in.
_WORDS = {end: re.compile(rf'\s*(?:("(?:\\.|[^"\\])*")\s*|([^,\{end}]*))') for end in "])"}
# The start of a composite value. The groups are `nil`, a record's `[`, a branch's name, and the `(` after that.
_OPENING = re.compile(r"\s*(?:(nil)\b|(\[)|\$([\w?.]+)\s*(\()?)")
_INTEGERS = re.compile(r"(?:(?:0|-?[1-9][0-9]{0,17})\n)++")  # one to a line, each written in the one usual way
_NUMBER_START = re.compile(r"^[-0-9]", re.MULTILINE)
_DIGITS = {32: 9, 64: 17}  # that tell any two floats of so many bits apart
_LONGEST_QUOTE = 80  # characters of a bad cell that a message shows


def _delimiter(options: Options) -> str:
    delimiter = options.get("delimiter", "," if options.get("rfc4180") == "true" else "\t")
    return delimiter.replace("\\t", "\t") or "\t"


def read_rows(data: bytes, name: str, columns: Sequence[Type], options: Options, arithmetic: Arithmetic) -> set[Any]:
    """The rows of a file with columns of these types. One column gives bare values, and `name` is for messages."""
    try:
        data = gzip.decompress(data) if data.startswith(GZIP_MAGIC) else data
        encoding = marked_encoding(data)
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8-sig" else "strict")
        picks = [int(index) for index in options["columns"].split(":")] if options.get("columns") else None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise FactError(f"{name}: {error}.") from None
    if "\0" in text:
        raise FactError(f"{name}: this is not text, or is UTF-16 without a byte-order mark. Save the file as UTF-8.")
    if picks is not None and (len(picks) != len(columns) or min(picks) < 0):
        raise FactError(f"{name}: `columns` must pick {plural(len(columns), 'column')}, counting from 0.")
    if picks is None and (regular := _regular_rows(text, columns, options, arithmetic)) is not None:
        return regular
    readers, rows, number, warned = [cell_reader(kind, arithmetic) for kind in columns], set(), 0, False
    try:
        for number, cells in _lines(text, max(picks or [len(columns) - 1]) + 1, columns, options):
            # An empty line is a row only in a relation of one symbol, where it is the empty string.
            is_blank = len(cells) == 1 and not cells[0].strip(" " if len(columns) > 1 else "")
            if (number == 1 and options.get("headers") == "true") or (is_blank and list(columns) != ["s"]):
                continue
            if columns and (picks or len(cells) != len(columns)):
                longer = not picks and any(cells[len(columns) :])
                separator = "tabs" if _delimiter(options) == "\t" else f"`{_delimiter(options)}`"
                message = f"expected {plural(len(columns), 'column')} with {separator} between, not {len(cells)}"
                # Extra cells are let pass only where every column has a type.
                if len(cells) <= max(picks or [len(columns) - 1]) or (longer and "?" in columns):
                    raise ValueError(message)
                if longer and not warned:
                    warn(f"{name}:{number}: {message}. As in Soufflé, the rest is ignored.")
                    warned = True
            picked = [cells[index] for index in picks] if picks else cells
            row = [read(cell) for read, cell in zip(readers, picked, strict=False)]
            rows.add(row[0] if len(row) == 1 else tuple(row))
    except (ValueError, csv.Error, RecursionError) as error:
        raise FactError(f"{name}:{number}: {error}.") from None
    return rows


def _regular_rows(text: str, columns: Sequence[Type], options: Options, arithmetic: Arithmetic) -> set[Any] | None:
    """The rows, read a column at a time. It gives None for a file that needs any care, or has a mistake."""
    delimiter, width = _delimiter(options), len(columns)
    if options.get("rfc4180") == "true" or len(delimiter) != 1 or any(isinstance(kind, Composite) for kind in columns):
        return None
    lines = _split_lines(text)[1 if options.get("headers") == "true" else 0 :]
    if list(columns) != ["s"]:
        lines = list(filter(None, lines))
    if set(map(str.count, lines, repeat(delimiter))) != {width - 1}:
        return None
    cells = delimiter.join(lines).split(delimiter)
    del lines
    try:
        values = [_column(cells[number::width], kind, arithmetic) for number, kind in enumerate(columns)]
    except ValueError:
        return None
    del cells
    return set(values[0] if width == 1 else zip(*values, strict=True))


def _column(cells: list[str], kind: Type, arithmetic: Arithmetic) -> list[Any]:
    """What `cell_reader` makes of each cell."""
    if kind == "s":
        return cells
    text = "\n".join(cells) + "\n"
    if kind == "?" and not _NUMBER_START.search(text):
        return cells
    if kind in ("i", "u", "?") and _INTEGERS.fullmatch(text):
        numbers = list(map(int, cells))
        for extreme in (min(numbers), max(numbers)):
            cell_reader(kind, arithmetic)(str(extreme))  # it raises for one that is out of range
        return numbers
    return list(map(cell_reader(kind, arithmetic), cells))


def _split_lines(text: str) -> list[str]:
    lines = (text.replace("\r\n", "\n") if "\n" in text else text.replace("\r", "\n")).split("\n")
    return lines if lines[-1] else lines[:-1]


def _lines(text: str, width: int, columns: Sequence[Type], options: Options) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line, which should have at least `width`."""
    delimiter = _delimiter(options)
    if options.get("rfc4180") == "true":
        if len(delimiter) != 1:
            raise ValueError("with `rfc4180`, the delimiter is one character")
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
        yield from ((reader.line_num, cells or [""]) for cells in reader)
        return
    has_branches = any(isinstance(kind, Composite) and "" not in kind.branches for kind in columns)
    is_nested = "," in delimiter and "?" not in columns
    for number, line in enumerate(_split_lines(text), 1):
        pieces = line.split(delimiter)
        cells = _rejoined(pieces, delimiter, has_branches) if is_nested and len(pieces) > width else pieces
        yield number, cells if len(cells) >= width else pieces


def _rejoined(pieces: list[str], delimiter: str, has_branches: bool) -> list[str]:
    """As in Soufflé, a comma in square brackets separates no columns. Nor does one among a branch's fields."""
    cells: list[str] = []
    depth = 0
    for piece in pieces:
        cells.append(cells.pop() + delimiter + piece if depth > 0 else piece)
        opening, closing = ("[(", "])") if has_branches and cells[-1].lstrip().startswith("$") else ("[", "]")
        depth = max(depth + sum(map(piece.count, opening)) - sum(map(piece.count, closing)), 0)
    return cells


def cell_reader(kind: Type, arithmetic: Arithmetic) -> Callable[[str], Any]:
    """The function that turns a cell into a value of that type."""
    if isinstance(kind, Composite):
        return partial(_composite, kind, arithmetic)
    if kind == "s":
        return str
    return guessed if kind == "?" else partial(arithmetic.parsed, kind=kind)


def guessed(cell: str) -> Any:
    """The value of a cell in a column without a type: a number only if that loses nothing, so `007` stays text."""
    if re.fullmatch(r"0|-?[1-9][0-9]{0,999}", cell):
        return int(cell)
    return float(cell) if re.fullmatch(r"-?[0-9]+\.[0-9]+", cell) and repr(float(cell)) == cell else cell


def _composite(kind: Composite, arithmetic: Arithmetic, cell: str) -> Any:
    """Parse a record or a branch: `[1, 2]` is `(1, 2)`, `$B(1)` is `("$B", 1)`, and `nil` is None."""

    def mismatch() -> ValueError:
        return ValueError(f"{cell[:_LONGEST_QUOTE]!r} is not a `{kind.name}`")

    def expect(mark: str, at: int) -> int:
        """The offset after `mark`, which must come next."""
        if not cell[at:].lstrip().startswith(mark):
            raise mismatch()
        return cell.index(mark, at) + 1

    def read(wanted: Type, at: int, end: str = "") -> tuple[Any, int]:
        """The value that starts at `at`, and the offset after it. `end` is the bracket that closes its parent."""
        if not isinstance(wanted, Composite):
            word = _WORDS[end].match(cell, at)
            assert word
            return cell_reader(wanted, arithmetic)(unquoted(word[1]) if word[1] else word[2]), word.end()
        if not (opening := _OPENING.match(cell, at)):
            raise mismatch()
        (nil, bracket, tag, parenthesis), at = opening.groups(""), opening.end()
        if tag not in wanted.branches:
            raise mismatch()
        if nil:
            return None, at
        values, closing = [f"${tag}"] if tag else [], "]" if bracket else ")"
        for index, field in enumerate(wanted.branches[tag]):
            value, at = read(field, expect(",", at) if index else at, closing)
            values.append(value)
        return tuple(values), expect(closing, at) if bracket or parenthesis else at

    value, end = read(kind, 0)
    if cell[end:].strip():
        raise mismatch()
    return value


def shown(value: Any, kind: Type, quote: Callable[[str], str] = str, bits: int = 64) -> str:
    """A value as Soufflé writes it, with `quote` applied to each symbol.

    A list of nested records may be deeper than Python's stack, so this keeps a stack of its own. Punctuation goes on
    that stack too, as text with the type "".
    """
    written: list[str] = []
    pending: list[tuple[Any, Type]] = [(value, kind)]
    while pending:
        value, kind = pending.pop()
        if kind == "f":
            written.append(f"{value:.{_DIGITS[bits]}g}")
        elif not isinstance(kind, Composite):
            written.append(quote(value) if kind == "s" else str(value))
        elif value is None:
            written.append("nil")
        else:
            if "" in kind.branches:
                fields, opening, closing = list(zip(value, kind.branches[""], strict=True)), "[", "]"
            else:
                tag = value[0]
                fields = list(zip(value[1:], kind.branches[tag[1:]], strict=True))
                opening, closing = (f"{tag}(", ")") if fields else (tag, "")
            parts = [part for field in fields for part in ((", ", ""), field)][1:]  # with commas between
            pending += [(closing, ""), *reversed(parts), (opening, "")]
    return "".join(written)


def quoted(text: str) -> str:
    """In double quotes, with those inside doubled, as both CSV and SQL's names have it."""
    return '"' + text.replace('"', '""') + '"'


def lines_of(
    rows: Iterable[Any], columns: Sequence[Type], names: Sequence[str], options: Options, bits: int
) -> Iterator[str]:
    """The lines of an output file. `names` are the headings, which are written only if the options ask for them."""
    delimiter, quoting = _delimiter(options), options.get("rfc4180") == "true"

    def escaped(text: str) -> str:
        return '"' + text.replace('"', '\\"') + '"'

    def writer(kind: Type) -> Callable[[Any], str]:
        if quoting and isinstance(kind, Composite):
            return lambda value: quoted(shown(value, kind, escaped, bits))
        if kind == "s":
            return quoted if quoting else str
        return str if kind in ("i", "u", "?") else partial(shown, kind=kind, bits=bits)

    if options.get("headers") == "true":
        yield delimiter.join(names) + "\n"
    writers = list(map(writer, columns))
    for row in rows:
        cells = [write(value) for write, value in zip(writers, (row,) if len(writers) == 1 else row, strict=True)]
        yield (delimiter.join(cells) if writers else "()") + "\n"
