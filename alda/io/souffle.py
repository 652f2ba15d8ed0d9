"""Soufflé's `.facts` and `.csv` files: a row to a line, with tabs between columns unless an option says otherwise."""

from __future__ import annotations

import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from alda.errors import FactError, plural, warn
from alda.syntax.files import marked_encoding
from alda.syntax.souffle.functors import parsed
from alda.syntax.souffle.types import Composite, Type
from alda.syntax.tree import unquoted

Options = Mapping[str, str]

_WORDS = {end: re.compile(rf'\s*(?:("(?:\\.|[^"\\])*")\s*|([^,\{end}]*))') for end in "])"}
_OPENING = re.compile(r"\s*(?:(nil)\b|(\[)|\$([\w?.]+)\s*(\()?)")


def _delimiter(options: Options) -> str:
    delimiter = options.get("delimiter", "," if options.get("rfc4180") == "true" else "\t")
    return delimiter.replace("\\t", "\t") or "\t"


def read_rows(data: bytes, name: str, columns: Sequence[Type], options: Options) -> set[Any]:
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        encoding = marked_encoding(data)
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8-sig" else "strict")
        places = [int(place) for place in options["columns"].split(":")] if options.get("columns") else None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise FactError(f"{name}: {error}.") from None
    if "\0" in text:
        raise FactError(f"{name}: this is not text, or is UTF-16 without a byte-order mark. Save the file as UTF-8.")
    if places is not None and (len(places) != len(columns) or min(places) < 0):
        raise FactError(f"{name}: `columns` must pick {plural(len(columns), 'column')}, counting from 0.")
    readers, rows, number, warned = list(map(_reader, columns)), set(), 0, ""
    try:
        for number, cells in _lines(text, columns, options):
            if (number == 1 and options.get("headers") == "true") or (cells == [""] and list(columns) != ["s"]):
                continue
            if columns and (places or len(cells) != len(columns)):
                longer = not places and any(cells[len(columns) :])
                separator = "tabs" if _delimiter(options) == "\t" else f"`{_delimiter(options)}`"
                message = f"expected {plural(len(columns), 'column')} with {separator} between, not {len(cells)}"
                if len(cells) <= max(places or [len(columns) - 1]) or (longer and "?" in columns):
                    raise ValueError(message)
                if longer and not warned:
                    warn(warned := f"{name}:{number}: {message}. As in Soufflé, the rest is ignored.")
            picked = [cells[place] for place in places] if places else cells
            row = [read(cell) for read, cell in zip(readers, picked, strict=False)]
            rows.add(row[0] if len(row) == 1 else tuple(row))
    except (ValueError, csv.Error, RecursionError) as error:
        raise FactError(f"{name}:{number}: {error}.") from None
    return rows


def _lines(text: str, columns: Sequence[Type], options: Options) -> Iterator[tuple[int, list[str]]]:
    delimiter = _delimiter(options)
    if options.get("rfc4180") == "true":
        if len(delimiter) != 1:
            raise ValueError("with `rfc4180`, the delimiter is one character")
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
        yield from ((reader.line_num, cells or [""]) for cells in reader)
        return
    lines = (text.replace("\r\n", "\n") if "\n" in text else text.replace("\r", "\n")).split("\n")
    nested = "," in delimiter and any(isinstance(kind, Composite) for kind in columns)
    for number, line in enumerate(lines[: -1 if not lines[-1] else None], 1):
        yield number, _rejoined(line.split(delimiter), delimiter) if nested else line.split(delimiter)


def _rejoined(pieces: list[str], delimiter: str) -> list[str]:
    """A comma inside a record separates no columns."""
    cells: list[str] = []
    depth = 0
    for piece in pieces:
        cells.append(cells.pop() + delimiter + piece if depth > 0 else piece)
        depth += sum(map(piece.count, "[(")) - sum(map(piece.count, "])"))
    return cells


def _reader(kind: Type) -> Callable[[str], Any]:
    if isinstance(kind, Composite):
        return partial(_composite, kind)
    return str if kind == "s" else guessed if kind == "?" else partial(parsed, kind=kind)


def guessed(cell: str) -> Any:
    """For a column without a type: a number only if that loses nothing, so `007` stays text."""
    if re.fullmatch(r"0|-?[1-9][0-9]{0,999}", cell):
        return int(cell)
    return float(cell) if re.fullmatch(r"-?[0-9]+\.[0-9]+", cell) and repr(float(cell)) == cell else cell


def _composite(kind: Composite, cell: str) -> Any:
    def expect(mark: str, at: int) -> int:
        if not cell[at:].lstrip().startswith(mark):
            raise ValueError(f"{cell[:80]!r} is not a `{kind.name}`")
        return cell.index(mark, at) + 1

    def read(wanted: Type, at: int, end: str = "") -> tuple[Any, int]:
        if not isinstance(wanted, Composite):
            word = _WORDS[end].match(cell, at)
            assert word
            return _reader(wanted)(unquoted(word[1]) if word[1] else word[2]), word.end()
        opening = _OPENING.match(cell, at)
        if not opening or (tag := opening[3] or "") not in wanted.branches:
            raise ValueError(f"{cell[:80]!r} is not a `{kind.name}`")
        at, values, closing = opening.end(), [f"${tag}"] * bool(tag), "]" if opening[2] else ")" if opening[4] else ""
        if opening[1]:
            return None, at
        for place, field in enumerate(wanted.branches[tag]):
            value, at = read(field, expect(",", at) if place else at, closing or ")")
            values.append(value)
        return tuple(values), expect(closing, at) if closing else at

    value, end = read(kind, 0)
    if cell[end:].strip():
        raise ValueError(f"{cell[:80]!r} is not a `{kind.name}`")
    return value


def shown(value: Any, kind: Type, quote: Callable[[str], str] = str) -> str:
    """A value as Soufflé writes it. A list may be deeper than Python's stack."""
    written: list[str] = []
    pending: list[tuple[Any, Type]] = [(value, kind)]
    while pending:
        value, kind = pending.pop()
        if not isinstance(kind, Composite):
            written.append(f"{value:.9g}" if kind == "f" else quote(value) if kind == "s" else str(value))
        elif value is None:
            written.append("nil")
        else:
            tag = "" if "" in kind.branches else value[0]
            fields = list(zip(value[bool(tag) :], kind.branches[tag[1:]], strict=True))
            opening, closing = ("[", "]") if not tag else (f"{tag}(", ")") if fields else (tag, "")
            parts = [part for field in fields for part in ((", ", ""), field)][1:]
            pending += [(closing, ""), *reversed(parts), (opening, "")]
    return "".join(written)


def lines_of(rows: Iterable[Any], columns: Sequence[Type], names: Sequence[str], options: Options) -> Iterator[str]:
    delimiter, quoting = _delimiter(options), options.get("rfc4180") == "true"

    def quoted(text: str) -> str:
        return '"' + text.replace('"', '""') + '"'

    def escaped(text: str) -> str:
        return '"' + text.replace('"', '\\"') + '"'

    def writer(kind: Type) -> Callable[[Any], str]:
        if quoting and isinstance(kind, Composite):
            return lambda value: quoted(shown(value, kind, escaped))
        if kind == "s":
            return quoted if quoting else str
        return str if kind in ("i", "u", "?") else partial(shown, kind=kind)

    if options.get("headers") == "true":
        yield delimiter.join(names) + "\n"
    writers = list(map(writer, columns))
    for row in rows:
        cells = [write(value) for write, value in zip(writers, (row,) if len(writers) == 1 else row, strict=True)]
        yield (delimiter.join(cells) if writers else "()") + "\n"
