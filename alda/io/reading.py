"""`read`."""

from __future__ import annotations

import io
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

from alda.errors import AldaError, suggestion
from alda.io.cells import number
from alda.io.delimited import read_delimited
from alda.io.documents import read_json
from alda.io.fetching import Content, fetch
from alda.io.table import Options, Table, library
from alda.io.workbook import read_workbook
from alda.tabular import Rows, column_name, column_names, frame_columns, is_frame, plain, rows_of

FORMATS = ("csv", "tsv", "json", "jsonl", "parquet", "xlsx")

_SUFFIXES = {"ndjson": "jsonl", "tab": "tsv", "pq": "parquet", "xlsm": "xlsx"} | {each: each for each in FORMATS}
_MEDIA = {"text/tab-separated-values": "tsv", "application/json": "json", "application/x-ndjson": "jsonl"}


def read(
    source: Any,
    *,
    format: str | None = None,
    columns: Sequence[str] | None = None,
    types: Mapping[Any, Any] | None = None,
    header: bool | Sequence[str] | None = None,
    skip: int | None = None,
    footer: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    missing: Collection[str] | None = None,
    sheet: str | int | None = None,
    timeout: float = 30.0,
) -> Rows:
    """The rows of a file, a URL, a database cursor or a data frame, as a set of named tuples.

    One column gives bare values. Each option settles something that is otherwise found out from the data.
    """
    kinds = {key if isinstance(key, int) else column_name(key, 0): kind for key, kind in (types or {}).items()}
    missing = [missing] if isinstance(missing, str) else missing
    options = Options("the data", encoding, delimiter, decimal, header, skip, footer, sheet, missing, kinds)
    if decimal not in (None, ".", ",") or (delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n')):
        raise AldaError('`decimal` is "." or ",", and `delimiter` is one character.')
    if isinstance(columns, str) or isinstance(header, str) or type(header) is int:
        raise AldaError("`columns` takes a list of names, and `header` takes True, False or a list of names.")
    if is_frame(source):
        table = _named(*frame_columns(source), options)
    elif hasattr(source, "fetchall"):
        table = _fetched(source, options)
    else:
        content = fetch(source, timeout)
        options.name = content.name
        if not encoding and content.encoding and not _is_utf8(content.data):  # servers often claim Latin-1 by default
            options.encoding = content.encoding.replace("iso-8859-1", "cp1252").replace("utf-8", "") or None
        table = parse(content.data, format_of(content, format), options)
    return _selected(_converted(table, options), columns, options)


def _is_utf8(data: bytes) -> bool:
    with suppress(UnicodeDecodeError):
        return "\0" not in data.decode()
    return False


def suffix_format(name: str) -> str | None:
    return _SUFFIXES.get(os.path.splitext(name.lower().removesuffix(".gz"))[1][1:])


def named_format(format: str) -> str:
    if format.lower() not in _SUFFIXES:
        raise AldaError(f"there is no format {format!r}. There are {', '.join(FORMATS)}.")
    return _SUFFIXES[format.lower()]


def format_of(content: Content, format: str | None) -> str:
    data, start = content.data, content.data[:200].lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if format:
        return named_format(format)
    if data.startswith((b"PK\3\4", b"PAR1\x15")):
        return "xlsx" if data.startswith(b"PK") else "parquet"
    if data.startswith(b"\xd0\xcf\x11\xe0") or start.startswith((b"<!doctype html", b"<html", b"<?xml")):
        kind = "a web page or XML" if start.startswith(b"<") else "an old or encrypted workbook"
        raise Options(content.name).error(f"this is {kind}. Save it as one of {', '.join(FORMATS)}.")
    guess = "json" if start.startswith((b"[", b"{")) else "csv"
    return suffix_format(content.name) or _MEDIA.get(content.media_type) or guess


def parse(data: bytes, format: str, options: Options) -> Table:
    if format in ("csv", "tsv"):
        return read_delimited(data, options, "," if format == "csv" else "\t")
    if format == "xlsx":
        return read_workbook(data, options)
    if format != "parquet":
        table = read_json(data, options, lines=format == "jsonl")
        return _named(table.names, table.columns, options)._replace(lines=table.lines)
    parquet = library("pyarrow.parquet", "io")
    try:
        stored = parquet.ParquetFile(io.BytesIO(data)).read(use_threads=False)
    except (OSError, ValueError, NotImplementedError) as error:
        raise options.error(f"this is not a Parquet file that can be read ({error}).") from error
    headings, columns = frame_columns(stored.drop([n for n in stored.schema.names if n.startswith("__index_level_")]))
    return _named(headings, [list(map(_whole, column)) for column in columns], options)


def _whole(value: Any) -> Any:
    return int(value) if type(value) is Decimal and value.as_tuple().exponent == 0 else value


def _named(headings: Sequence[Any], columns: list[list[Any]], options: Options) -> Table:
    if isinstance(options.header, Sequence):
        headings, columns = options.header, columns or [[] for _ in options.header]
        if len(headings) != len(columns):
            raise options.error(f"there are {len(columns)} columns, but `header` has {len(headings)} names.")
    return Table(column_names(headings, options.name), columns)


def _fetched(cursor: Any, options: Options) -> Table:
    if cursor.description is None:
        raise options.error("this cursor has no result. Execute a query first.")
    headings = [column[0] for column in cursor.description]
    rows = [list(row.values()) if isinstance(row, Mapping) else row for row in cursor.fetchall()]
    return _named(headings, [[plain(row[place]) for row in rows] for place in range(len(headings))], options)


def _place(name: str, table: Table, options: Options) -> int:
    if name not in table.names:
        raise options.error(
            f"there is no column `{name}`, only {', '.join(table.names)}.{suggestion(name, table.names)}"
        )
    return table.names.index(name)


def _converted(table: Table, options: Options) -> Table:
    for key, kind in options.types.items() if table.names else ():
        place = key if isinstance(key, int) else _place(key, table, options)
        for row, value in enumerate(table.columns[place] if place < len(table.names) else ()):
            try:
                table.columns[place][row] = None if value is None else _as(kind, value, options.decimal or ".")
            except (ArithmeticError, TypeError, ValueError):
                message = f"{value!r} in `{table.names[place]}` is not a valid {getattr(kind, '__name__', kind)}."
                raise options.error(message, table.lines[row] if table.lines else None) from None
    return table


def _as(kind: Any, value: Any, decimal: str) -> Any:
    if isinstance(value, str) and kind in (int, float):
        with suppress(ValueError):
            value = number(value, decimal)
    elif isinstance(value, str) and kind is bool:
        return bool(["false", "true", "0", "1"].index(value.lower()) % 2)
    converted = kind(value)
    if (kind in (int, bool) and not isinstance(value, str) and converted != value) or converted != converted:
        raise ValueError(value)
    return converted


def _selected(table: Table, columns: Sequence[str] | None, options: Options) -> Rows:
    if columns is None:
        return rows_of(table.names, table.columns)
    names = column_names(columns, "`columns`")
    return rows_of(names, [table.columns[_place(name, table, options)] if table.names else [] for name in names])
