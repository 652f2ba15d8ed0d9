"""Turns the values of NumPy, pandas and files into Python's own, so that they equal what a rule or a set holds."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from alda.errors import warn
from alda.tabular.names import column_names
from alda.tabular.rows import row

_SIMPLE = {str, int, bool, type(None)}


def library_of(kind: type) -> str:
    """The package that defines a class. Knowing classes by name spares the import of their libraries."""
    return kind.__module__.partition(".")[0]


def is_array(value: object) -> bool:
    """Whether a collection is one of NumPy's or pandas', such as an index, whose items may not be plain."""
    return library_of(type(value)) in ("numpy", "pandas")


def is_arrow_scalar(value: object) -> bool:
    return hasattr(type(value), "as_py") and library_of(type(value)) == "pyarrow"


def plain(value: Any) -> Any:
    """A value from a file or a data frame as an ordinary Python value that a row can hold.

    Whatever stands for a missing value, such as NaN, becomes None. Lists become tuples, and mappings named tuples.
    """
    kind = type(value)
    if kind in _SIMPLE:
        return value
    library = library_of(kind)
    if library == "numpy":
        return _from_numpy(value)
    if is_arrow_scalar(value):
        return plain(value.as_py())
    if library == "pandas":
        value = _from_pandas(value)
    if isinstance(value, float | Decimal):
        is_nan = value.is_nan() if isinstance(value, Decimal) else value != value
        return None if is_nan else value
    if isinstance(value, datetime):
        return _unambiguous(value)
    if isinstance(value, list) or kind is tuple:
        return tuple(map(plain, value))
    if isinstance(value, Mapping):
        names = column_names(value, "a nested object")
        # The fields are sorted, so that the order of the keys does not affect equality.
        fields = sorted(zip(names, map(plain, value.values()), strict=True))
        return row(tuple(name for name, _ in fields), *(each for _, each in fields))
    if isinstance(value, set):
        return frozenset(value)
    return bytes(value) if isinstance(value, bytearray | memoryview) else value


def _from_pandas(value: Any) -> Any:
    """A time with nanoseconds stays pandas' own subclass of `datetime` or `timedelta`, since Python's would cut it."""
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if type(value).__name__ == "Timestamp" and not value.nanosecond:
        return value.to_pydatetime()
    if type(value).__name__ == "Timedelta" and not value.nanoseconds:
        return value.to_pytimedelta()
    return value


def _from_numpy(value: Any) -> Any:
    """A scalar or an array. `tolist` would do, but it makes integers of fine times, and leaves long doubles alone."""
    code = value.dtype.char
    if code not in "MmgG":
        return plain(value.tolist())
    if value.ndim:
        return tuple(map(plain, value))
    if code == "G":
        return complex(value)
    if code == "g":
        return float(value) if float(value) == value else plain(Decimal(str(value)))
    in_microseconds = value.astype(f"{code}8[us]")
    cut = in_microseconds.tolist()
    if cut is None or in_microseconds == value:
        return cut
    if find_spec("pandas"):
        pandas = import_module("pandas")
        return pandas.Timedelta(value) if isinstance(cut, timedelta) else pandas.Timestamp(value)
    warn("times are cut to microseconds, so some may now be equal. Install pandas to keep their nanoseconds.")
    return cut


def _unambiguous(moment: datetime) -> datetime:
    """The same moment, with a fixed offset in place of its zone if it is in an hour that the zone's clocks repeat.

    Python takes the two passes through that hour for equal, and neither for equal to any time in another zone.
    """
    offset = moment.utcoffset()
    if offset is None or offset == moment.replace(fold=1 - moment.fold).utcoffset():
        return moment
    return moment.replace(tzinfo=timezone(offset), fold=0)
