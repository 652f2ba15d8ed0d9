"""`write` and `to_frame`, which turn a set of rows into a file or a data frame."""

from __future__ import annotations

import gzip
import io
import os
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from alda.errors import AldaError, FactError
from alda.io import table
from alda.io.atomic import replacing
from alda.io.delimited import delimited
from alda.io.documents import json_text
from alda.io.frames import arrow_table, frame_of
from alda.io.reading import FORMATS, named_format, parse, suffix_format
from alda.io.workbook import workbook
from alda.live.program.schema import collect
from alda.live.sets.live_set import LiveSet, contents_of
from alda.tabular import Rows, column_names, plain, tabulated
from alda.values.ordering import in_order

Cells = list[tuple[Any, ...]]


def _table(rows: Iterable[Any], columns: Sequence[str] | None) -> tuple[Sequence[str], Cells]:
    """The column names, and the rows as sorted tuples of plain values. Columns without names are numbered."""
    if isinstance(columns, str):
        raise AldaError("`columns` takes a list of names.")
    found = rows if isinstance(rows, Rows) else collect(rows, "this")
    known: Sequence[str] | None = found.columns if isinstance(found, Rows) else None
    if isinstance(rows, LiveSet):
        known = contents_of(rows).headings()
    names, cells = tabulated(found, columns or known or None)
    width = len(cells[0]) if cells else 0
    return names or column_names([None] * width, ""), in_order(tuple(map(plain, row)) for row in cells)


def write(
    rows: Iterable[Any],
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    format: str | None = None,
) -> None:
    """Replace the file with the rows, sorted, in one step. What `read` would not give back equal is refused."""
    if isinstance(rows, str | os.PathLike):
        raise AldaError("`write` takes the rows first, and then the path.")
    name = os.fsdecode(path)
    if not (kind := named_format(format) if format else suffix_format(name)):
        formats = ", ".join(FORMATS)
        raise AldaError(f"{name}: its name shows no format. End it with one of {formats}, or pass `format=`.")
    names, cells = _table(rows, columns)
    column_names(names, name)  # This raises if two columns would be read back under one name.
    data = _encoded(kind, names, cells, name)
    with replacing(name) as file:
        file.write(gzip.compress(data, mtime=0) if name.lower().endswith(".gz") else data)


def _encoded(kind: str, names: Sequence[str], cells: Cells, name: str) -> bytes:
    """The first of the candidates that reads back equal. One that `read` would warn of is the last resort."""
    lost, cause, doubtful = cells[:1], "", []
    try:
        for data in _candidates(kind, names, cells):
            with suppress(FactError):
                back = set(zip(*parse(data, kind, options := table.Options(name)).columns, strict=True))
                if back != set(cells):
                    lost = [row for row in cells if row not in back] or lost
                elif options.doubts:
                    doubtful.append(data)
                else:
                    return data
    except (AldaError, OSError, MemoryError):
        raise
    except Exception as error:  # Each library has its own way to refuse a value.
        lost, cause = [], f" ({error})"
    if doubtful:
        return doubtful[0]
    what = f"the row {reprlib.repr(lost[0])}" if lost else "these rows"
    advice = "Make such values text or numbers, or choose another format."
    raise FactError(f"{name}: {what} would not read back the same from {kind}{cause}. {advice}")


def _candidates(kind: str, names: Sequence[str], cells: Cells) -> Iterator[bytes]:
    """The ways to write the rows in a format, the plainest first."""
    if kind in ("csv", "tsv"):
        for quote_text, quote_heading in ((False, False), (True, False), (True, True)):
            yield delimited(names, cells, "," if kind == "csv" else "\t", quote_text, quote_heading)
    elif kind == "xlsx":
        for mark_text in (False, True):
            yield workbook(names, cells, mark_text)
    elif kind == "parquet":
        table.library("pyarrow.parquet", "io").write_table(arrow_table(_columns(names, cells)), file := io.BytesIO())
        yield file.getvalue()
    else:
        yield json_text(names, cells, lines=kind == "jsonl")


def _columns(names: Sequence[str], cells: Cells) -> dict[str, list[Any]]:
    return {name: [row[index] for row in cells] for index, name in enumerate(names)}


def to_frame(rows: Iterable[Any], library: str = "pandas", *, columns: Sequence[str] | None = None) -> Any:
    """The rows, sorted, as a "pandas" or "polars" data frame, or an "arrow" table."""
    if library not in ("pandas", "polars", "arrow"):
        raise AldaError(f'there is no library {library!r}. There are "pandas", "polars" and "arrow".')
    names, cells = _table(rows, columns)
    if len(set(names)) < len(names):
        column_names(names, "`columns`")  # This raises the error for a repeated name.
    try:
        return frame_of(_columns(names, cells), library)
    except FactError:
        raise
    except (ArithmeticError, TypeError, ValueError) as error:
        raise FactError(f"{library} cannot hold these rows ({error}).") from error
