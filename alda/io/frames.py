"""Builds pandas and Polars frames and Arrow tables that hold exactly the values that they are given.

Each library bends the values of a column to one type, as by dropping the hour of a time that stands among dates. So a
column is read back once it is built. If it has changed, it becomes a column of Python objects, which Arrow lacks.
"""

from __future__ import annotations

import reprlib
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any

from alda.errors import FactError
from alda.io.table import library
from alda.tabular import frame_columns, plain

_INT64_BITS = 63  # without the sign
_FLOAT_BITS = 53  # a float holds integers of up to this size exactly
_SAFE = ({str}, {int}, {float}, {bool})  # No library changes a column of just one of these.


def frame_of(columns: dict[str, list[Any]], name: str) -> Any:
    """A frame with these columns. `name` is "pandas", "polars" or "arrow"."""
    if name != "arrow":
        module, series = library(name, name), _pandas_series if name == "pandas" else _polars_series
        return module.DataFrame({heading: series(module, column) for heading, column in columns.items()})
    table = arrow_table(columns)
    for heading, column in columns.items():
        if changed := _changed(column, table[heading]):
            cause = f"one type for all of `{heading}` would change {reprlib.repr(changed[0])}"
            raise FactError(f"arrow cannot hold these rows: {cause}. Make the values alike, or choose pandas.")
    return table


def arrow_table(columns: dict[str, list[Any]]) -> Any:
    """An Arrow table with these columns, which the caller has to check."""
    arrow = library("pyarrow", "io")
    return arrow.table({heading: _arrow_array(arrow, column) for heading, column in columns.items()})


def _arrow_array(arrow: Any, column: list[Any]) -> Any:
    """A named tuple becomes a struct, and integers beyond 64 bits become decimals."""
    if _kinds(column) == {int} and _exceeds(column, _INT64_BITS):
        return arrow.array([None if value is None else Decimal(value) for value in column])
    array = arrow.array(list(map(_nested, column)))
    # Left alone, Arrow counts in microseconds even for pandas' finer times.
    if any(getattr(value, "nanosecond" if isinstance(value, datetime) else "nanoseconds", 0) for value in column):
        if arrow.types.is_timestamp(array.type):
            return arrow.array(column, arrow.timestamp("ns", array.type.tz))
        return arrow.array(column, arrow.duration("ns"))
    return array


def _pandas_series(pandas: Any, column: list[Any]) -> Any:
    if not (_is_mixed(column) or _exceeds(column, _INT64_BITS)):
        # Left alone, pandas would make floats of a column of integers with a missing value.
        series = pandas.Series(column, dtype="Int64" if _kinds(column) == {int} and None in column else None)
        if not _changed(column, series):
            return series
    return pandas.Series(column, dtype=object)


def _polars_series(polars: Any, column: list[Any]) -> Any:
    if not _is_mixed(column):
        with suppress(ArithmeticError, TypeError, ValueError, RuntimeError, polars.exceptions.PolarsError):
            series = polars.Series(column, dtype=polars.Float64 if float in _kinds(column) else None)
            if not _changed(column, series):
                return series
    return polars.Series(column, dtype=polars.Object)


def _kinds(column: list[Any]) -> set[type]:
    return set(map(type, column)) - {type(None)}


def _exceeds(column: list[Any], bits: int) -> bool:
    """Whether the column has an integer that does not fit in that many bits and a sign."""
    return any(type(value) is int and not -(2**bits) <= value < 2**bits for value in column)


def _is_mixed(column: list[Any]) -> bool:
    """Whether the values need different types. Integers can share a column of floats, unless one would be rounded."""
    kinds = _kinds(column)
    if kinds == {int, float}:
        return _exceeds(column, _FLOAT_BITS)
    return len(kinds) > 1 and not all(issubclass(kind, datetime) for kind in kinds)


def _nested(value: Any) -> Any:
    """A value as a frame nests it: a named tuple as a dict, and any other tuple or set as a list."""
    if not isinstance(value, tuple | frozenset):
        return value
    parts = list(map(_nested, value))
    return dict(zip(value._fields, parts, strict=True)) if hasattr(value, "_fields") else parts


def _changed(column: list[Any], built: Any) -> list[Any]:
    """The values that do not come back from the library's column that was built of them."""
    if _kinds(column) in _SAFE:
        return []
    _, (back,) = frame_columns(built)
    return [value for value, kept in zip(column, back, strict=True) if kept != value and kept != plain(_nested(value))]
