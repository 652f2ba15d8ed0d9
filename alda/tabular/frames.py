"""Takes the headings and the plain values out of the tables and columns of pandas, Polars and Arrow."""

from __future__ import annotations

import re
from importlib.util import find_spec
from typing import Any

from alda.errors import FactError, warn
from alda.tabular.names import column_names
from alda.tabular.plain_values import library_of, plain
from alda.tabular.rows import Rows, rows_of

Column = tuple[Any, list[Any]]  # a heading, and plain values

_FRAMES = {
    "pandas": ("DataFrame", "Series"),
    "polars": ("DataFrame", "LazyFrame", "Series"),
    "pyarrow": ("Table", "RecordBatch", "Array", "ChunkedArray"),
}
# What pandas calls the column in which it saves an index that has no name, or the name of another column.
_SAVED_INDEX = re.compile(r"__index_level_\d+__")


def _frame_library(value: object) -> str:
    """The library of which the value is a table or a column, or else an empty string."""
    kinds = type(value).__mro__
    return next((library_of(kind) for kind in kinds if kind.__name__ in _FRAMES.get(library_of(kind), ())), "")


def is_frame(value: object) -> bool:
    """Whether it is a table or a column of one of the three libraries."""
    return bool(_frame_library(value))


def frame_columns(frame: Any) -> tuple[list[Any], list[list[Any]]]:
    """The headings of a data frame, and its columns of plain values. A pandas index is a column if it has a name."""
    readers = {"pandas": _of_pandas, "polars": _of_polars, "pyarrow": _of_arrow}
    columns = readers[_frame_library(frame)](frame)
    return [heading for heading, _ in columns], [values for _, values in columns]


def frame_rows(frame: Any) -> Rows:
    headings, columns = frame_columns(frame)
    return rows_of(column_names(headings, "the data frame"), columns)


def _with_index(levels: list[Column], columns: list[Column]) -> list[Column]:
    """The levels of an index, and then the columns. A level is left out if it only repeats the column of its name."""
    headings = [heading for heading, _ in columns]
    kept = [(name, values) for name, values in levels if (name, values) not in columns]
    return [(f"{name} index" if name in headings else name, values) for name, values in kept] + columns


def _of_pandas(frame: Any) -> list[Column]:
    def column(series: Any) -> Column:
        return series.name, list(map(plain, series.tolist()))

    if frame.ndim == 1:
        frame = frame.to_frame()
    levels = [frame.index.get_level_values(n) for n, name in enumerate(frame.index.names) if name is not None]
    return _with_index(list(map(column, levels)), [column(series) for _, series in frame.items()])


def _of_polars(frame: Any) -> list[Column]:
    if type(frame).__name__ == "LazyFrame":
        frame = frame.collect()
    columns = frame.get_columns() if hasattr(frame, "get_columns") else [frame]
    return [(each.name, _polars_values(each)) for each in columns if not _SAVED_INDEX.fullmatch(each.name)]


def _polars_values(series: Any) -> list[Any]:
    """Polars cuts the nanoseconds off its values, so a column that has some goes by way of Arrow and pandas."""
    if _has_nanoseconds(series):
        if find_spec("pyarrow") and find_spec("pandas"):
            return _arrow_values(series.name, series.to_arrow())
        warn(f"the times in `{series.name}` are cut to microseconds. Install pandas and pyarrow to keep them whole.")
    return list(map(plain, series.to_list()))


def _has_nanoseconds(series: Any) -> bool:
    """Whether a Polars column has a time, at any depth, that is not a whole number of microseconds."""
    kind = series.dtype.base_type().__name__
    if kind in ("List", "Array"):
        return _has_nanoseconds(series.explode())
    if kind == "Struct":
        return any(map(_has_nanoseconds, series.struct.unnest().get_columns()))
    counts_nanoseconds = kind == "Time" or getattr(series.dtype, "time_unit", None) == "ns"
    return counts_nanoseconds and bool((series.to_physical() % 1000 != 0).any())


def _of_arrow(table: Any) -> list[Column]:
    if not hasattr(table, "schema"):
        return [(None, _arrow_values("the column", table))]
    stored = [(name, _arrow_values(name, each)) for name, each in zip(table.schema.names, table.columns, strict=True)]
    return _with_index(_saved_index(table, stored), [each for each in stored if not _SAVED_INDEX.fullmatch(each[0])])


def _saved_index(table: Any, stored: list[Column]) -> list[Column]:
    """The named levels of the index that pandas saved with a table, other than those that are ordinary columns."""
    notes = table.schema.pandas_metadata or {}
    names = {column.get("field_name"): column["name"] for column in notes.get("columns", ())}
    levels = [(names.get(field), values) for field, values in stored if _SAVED_INDEX.fullmatch(field)]
    for index in notes.get("index_columns", ()):
        # Of a range, only the bounds are saved. They outlive a choice of rows or columns, and then no longer apply.
        if isinstance(index, dict) and list(names) == table.schema.names:
            numbers = range(index["start"], index["stop"], index["step"])
            if index["name"] is not None and len(numbers) == table.num_rows:
                levels.append((index["name"], list(numbers)))
    return [(name, values) for name, values in levels if name is not None and not _SAVED_INDEX.fullmatch(str(name))]


def _arrow_values(name: str, column: Any) -> list[Any]:
    if str(column.type) == "time64[ns]" and any(count and count % 1000 for count in column.cast("int64").to_pylist()):
        warn(f"the times of day in `{name}` are cut to microseconds. Cast them to durations to keep them whole.")
    try:
        values = column.to_pylist()
    except (OverflowError, ValueError) as error:  # such as a date after the year 9999
        raise FactError(f"`{name}` has a value that Python cannot hold ({error}).") from error
    return list(map(plain, values))
