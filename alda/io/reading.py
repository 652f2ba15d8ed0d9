"""`read`, which finds the format of a source, parses it, and then converts and picks its columns."""

from __future__ import annotations

import io
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

from alda.errors import AldaError, suggestion, warn
from alda.io.delimited import read_delimited
from alda.io.documents import read_json
from alda.io.encoding import claimed_encoding
from alda.io.fetching import Content, fetch
from alda.io.numerals import number
from alda.io.strays import doubt_mixed_columns
from alda.io.table import Options, Table, library
from alda.io.workbook import read_workbook
from alda.results import is_result, is_row_list, result_columns
from alda.tabular import Rows, column_names, frame_columns, is_frame, name_among, plain, rows_of

FORMATS = ("csv", "tsv", "json", "jsonl", "parquet", "xlsx")

_SUFFIXES = {"ndjson": "jsonl", "tab": "tsv", "pq": "parquet", "xlsm": "xlsx"} | {each: each for each in FORMATS}
_MEDIA = {"text/tab-separated-values": "tsv", "application/json": "json", "application/x-ndjson": "jsonl"}
_TRUTHS = {"false": False, "true": True, "0": False, "1": True}  # the text that `types=` can turn into a bool

# How files of each kind start. An xlsx workbook is a zip file, and an xls or encrypted one is an OLE file.
_ZIP, _PARQUET, _OLE = b"PK\3\4", b"PAR1\x15", b"\xd0\xcf\x11\xe0"
_START = 200  # bytes; enough to get past a byte-order mark and blank space to the first text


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
    """The rows of a file, a URL, a database cursor or result, or a data frame, as a set of named tuples.

    One column gives bare values. Each option settles something that is otherwise found out from the data.
    """
    missing = [missing] if isinstance(missing, str) else missing
    options = Options("the data", encoding, delimiter, decimal, header, skip, footer, sheet, missing, types or {})
    if decimal not in (None, ".", ",") or (delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n')):
        raise AldaError('`decimal` is "." or ",", and `delimiter` is one character.')
    if isinstance(columns, str) or isinstance(header, str) or type(header) is int:
        raise AldaError("`columns` takes a list of names, and `header` takes True, False or a list of names.")
    if is_frame(source):
        table = _named(*frame_columns(source), options)
    elif is_result(source) or is_row_list(source):
        table = _queried(source, options)
    elif hasattr(source, "fetchall"):
        table = _fetched(source, options)
    else:
        content = fetch(source, timeout)
        options.name = content.name
        if not encoding and content.encoding:
            options.encoding = claimed_encoding(content.data, content.encoding, options)
        table = parse(content.data, format_of(content, format), options)
    rows = _selected(_converted(table, options), columns, options)
    for doubt in options.doubts:
        if doubt.column in (None, *rows.columns):
            warn(doubt.message)
    return rows


def suffix_format(name: str) -> str | None:
    """The format that a file's name shows, ignoring `.gz`, or None."""
    return _SUFFIXES.get(os.path.splitext(name.lower().removesuffix(".gz"))[1][1:])


def named_format(format: str) -> str:
    """The member of `FORMATS` that a `format=` argument stands for."""
    if format.lower() not in _SUFFIXES:
        raise AldaError(f"there is no format {format!r}. There are {', '.join(FORMATS)}.")
    return _SUFFIXES[format.lower()]


def format_of(content: Content, format: str | None) -> str:
    """The format to parse: as given, or else by a binary signature, the name, the media type or the first text."""
    data, start = content.data, content.data[:_START].lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if format:
        return named_format(format)
    if data.startswith((_ZIP, _PARQUET)):
        return "xlsx" if data.startswith(_ZIP) else "parquet"
    if data.startswith(_OLE) or start.startswith((b"<!doctype html", b"<html", b"<?xml")):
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
        table = _named(table.names, table.columns, options)._replace(lines=table.lines)
        doubt_mixed_columns(table, options)
        return table
    parquet = library("pyarrow.parquet", "io")
    try:
        stored = parquet.ParquetFile(io.BytesIO(data)).read(use_threads=False)
    except (OSError, ValueError, NotImplementedError) as error:
        raise options.error(f"this is not a Parquet file that can be read ({error}).") from error
    headings, columns = frame_columns(stored)
    return _named(headings, [list(map(_int_if_whole, column)) for column in columns], options)


def _int_if_whole(value: Any) -> Any:
    """An int for a decimal without a fraction, which is how `write` stores integers beyond 64 bits in Parquet."""
    return int(value) if type(value) is Decimal and value.as_tuple().exponent == 0 else value


def _named(headings: Sequence[Any], columns: list[list[Any]], options: Options) -> Table:
    """A table of columns that come with their own headings. Names given as `header` replace those."""
    if isinstance(options.header, Sequence):
        headings, columns = options.header, columns or [[] for _ in options.header]
        if len(headings) != len(columns):
            raise options.error(f"there are {len(columns)} columns, but `header` has {len(headings)} names.")
    return Table(column_names(headings, options.name), columns)


def _fetched(cursor: Any, options: Options) -> Table:
    """The remaining rows of a database cursor."""
    if cursor.description is None:
        raise options.error("this cursor has no result. Execute a query first.")
    headings = [column[0] for column in cursor.description]
    rows = [list(row.values()) if isinstance(row, Mapping) else row for row in cursor.fetchall()]
    return _named(headings, [[plain(row[index]) for row in rows] for index in range(len(headings))], options)


def _queried(result: Any, options: Options) -> Table:
    """The remaining rows of a SQLAlchemy result, or a list of such rows."""
    if not getattr(result, "returns_rows", True):
        raise options.error("this result has no rows to read. Execute a query that returns some.")
    headings, columns = result_columns(result)
    return _named(headings, [list(map(plain, column)) for column in columns], options)


def _column_index(heading: str, table: Table, options: Options) -> int:
    name = name_among(heading, table.names)
    if name not in table.names:
        nearest = suggestion(name, table.names)
        raise options.error(f"there is no column `{name}`, only {', '.join(table.names)}.{nearest}")
    return table.names.index(name)


def _converted(table: Table, options: Options) -> Table:
    """Apply `types` to the table's own columns, and return it. None stays None."""
    if not table.names:
        return table
    for key, kind in options.types.items():
        index = key if isinstance(key, int) else _column_index(key, table, options)
        for row, value in enumerate(table.columns[index] if index < len(table.names) else ()):
            try:
                table.columns[index][row] = None if value is None else _convert(kind, value, options.decimal or ".")
            except (ArithmeticError, TypeError, ValueError):
                message = f"{value!r} in `{table.names[index]}` is not a valid {getattr(kind, '__name__', kind)}."
                raise options.error(message, table.line_of(row)) from None
    return table


def _convert(kind: Any, value: Any, decimal: str) -> Any:
    """The value as `kind`, which is a type or any function. Losing part of a number, as in `int(2.5)`, is an error."""
    if isinstance(value, str) and kind in (int, float):
        with suppress(ValueError):
            value = number(value, decimal)
    elif isinstance(value, str) and kind is bool:
        if value.lower() not in _TRUTHS:
            raise ValueError(value)
        return _TRUTHS[value.lower()]
    converted = kind(value)
    lossy = kind in (int, bool) and not isinstance(value, str) and converted != value
    if lossy or converted != converted:  # Only NaN differs from itself, and no row may hold it.
        raise ValueError(value)
    return converted


def _selected(table: Table, columns: Sequence[str] | None, options: Options) -> Rows:
    """The rows of the chosen columns. A table with no columns, as from an empty file, has no rows for any choice."""
    if columns is None:
        return rows_of(table.names, table.columns)
    names = column_names([name_among(each, table.names, index) for index, each in enumerate(columns)], "`columns`")
    return rows_of(names, [table.columns[_column_index(name, table, options)] if table.names else [] for name in names])
