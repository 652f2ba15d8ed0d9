"""Reads and writes JSON and JSON Lines."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

from alda.errors import FactError
from alda.io.encoding import decode
from alda.io.table import Options, Table
from alda.tabular import column_names, names_of, plain

_SPACE = re.compile(r"\s*")
_EXCERPT = 20  # characters of what is not JSON, for the message

Item = tuple[int | None, Any]  # a line, and the row that starts there


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, and refuse a repeated key, of which `json` would silently keep the last."""
    if len(made := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"an object has the key {next(key for key in keys if keys.count(key) > 1)!r} twice")
    return made


def _items(text: str, options: Options, lines: bool) -> list[Item]:
    """The rows of the text: the elements if it is one array, and otherwise its top-level values.

    Values are decoded one at a time, so that each has its line. `lines` says that the format is JSON Lines, where a
    lone array is one row unless it starts with an object.
    """
    decoder, items = json.JSONDecoder(object_pairs_hook=_object), list[Item]()
    at, line, inside = 0, 1, False

    def skip(end: int) -> int:
        """The offset of the next token from `end` on. It counts the lines that are passed since `at`."""
        nonlocal line
        found = _SPACE.match(text, end)
        assert found
        line += text.count("\n", at, found.end())
        return found.end()

    try:
        at = skip(0)
        one_array = re.match(r"\s*\[\s*\{" if lines else r"\s*\[", text)
        if one_array and not text[decoder.raw_decode(text, at)[1] :].strip():
            at, inside = skip(at + 1), True
        while at < len(text) and not (inside and text[at] == "]"):
            value, end = decoder.raw_decode(text, at)
            items.append((line, value))
            at = skip(end)
            if inside and text[at] == ",":
                at = skip(at + 1)
    except json.JSONDecodeError as error:
        found = text[error.pos : error.pos + _EXCERPT].partition("\n")[0]
        cause = f"{error.msg.lower().removesuffix(' at')} at {repr(found) if found else 'the end of the line'}"
        raise options.error(f"this is not JSON: {cause}.", line if lines else error.lineno) from None
    except (ValueError, RecursionError) as error:
        raise options.error(f"{error}.", line if lines else None) from None
    return items if inside or lines or len(items) != 1 else _unwrapped(items[0], options)


def _unwrapped(item: Item, options: Options) -> list[Item]:
    """The rows of a document of one value. An object has its rows under a key, or a list per column, or is one row."""
    document = item[1]
    if not isinstance(document, dict):
        return [item]
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    tables = [key for key, value in lists.items() if all(isinstance(each, dict | list) for each in value)]
    if options.sheet is not None or len(tables) > 1:
        if options.sheet not in lists:
            raise options.error(f"it has lists under {', '.join(map(repr, lists))}. Pick one with `sheet=`.")
        tables = [str(options.sheet)]
    if tables:
        return [(None, each) for each in lists[tables[0]]]
    if lists and len(lists) == len(document) and len(set(map(len, lists.values()))) == 1:
        return [(None, dict(zip(lists, row, strict=True))) for row in zip(*lists.values(), strict=True)]
    if document and all(isinstance(value, dict) for value in document.values()):
        raise options.error("an object of objects could be by row or by column. Save it as a list of objects.")
    return [item]


def _shape(value: Any) -> str:
    """The shape of a row, in the words of a message. All the rows of a file must have the same."""
    if isinstance(value, dict):
        return "an object"
    return f"a list of {len(value)}" if isinstance(value, list) else "a value"


def read_json(data: bytes, options: Options, lines: bool) -> Table:
    """Parse JSON, or JSON Lines if `lines`. Every key is a column, which has None where an object lacks the key."""
    items = _items(re.sub(r"\r(?!\n)", "\n", decode(data, options)), options, lines)
    columns: dict[str, list[Any]] = {}
    known: dict[tuple[Any, ...], tuple[str, ...]] = {}  # the column names for each tuple of keys seen
    # A key's name can depend on the other keys, and has to be the same in an object that lacks those.
    all_keys = list(dict.fromkeys(key for _, value in items if isinstance(value, dict) for key in value))
    renamed = {key: name for key, name in zip(all_keys, names_of(all_keys), strict=True) if any(map(str.isalnum, key))}

    for number, (line, value) in enumerate(items):
        if _shape(value) != _shape(items[0][1]):
            raise options.error(f"row {number + 1} is {_shape(value)}, but the first is {_shape(items[0][1])}.", line)
        if isinstance(value, dict):
            keys, cells = tuple(map(renamed.get, value, value)), list(value.values())
        else:
            cells = value if isinstance(value, list) else [value]
            keys = (None,) * len(cells)
        try:
            names = known.get(keys) or known.setdefault(keys, column_names(keys, f"row {number + 1}"))
            row = dict(zip(names, map(plain, cells), strict=True))
        except FactError as error:
            raise options.error(str(error), line) from None
        columns |= {name: [None] * number for name in names if name not in columns}
        for name, column in columns.items():
            column.append(row.get(name))
    numbers = [line for line, _ in items if line]
    return Table(tuple(columns), list(columns.values()), numbers or None)


def _jsonable(value: Any) -> Any:
    """A value that `json` can write. A named tuple becomes an object, and a value of another kind its text."""
    if isinstance(value, tuple):
        parts = list(map(_jsonable, value))
        return dict(zip(value._fields, parts, strict=True)) if hasattr(value, "_fields") else parts
    return value if value is None or isinstance(value, str | int | float) else str(value)


def json_text(names: Sequence[str], rows: Sequence[tuple[Any, ...]], lines: bool) -> bytes:
    """The rows as one object to a line: JSON Lines if `lines`, and otherwise a JSON array."""
    objects = [json.dumps(dict(zip(names, map(_jsonable, row), strict=True)), ensure_ascii=False) for row in rows]
    text = "".join(f"{each}\n" for each in objects) if lines else "[\n" + ",\n".join(objects) + "\n]\n"
    return text.encode(errors="backslashreplace")
