"""Rows that know their column names, and data frames as such rows."""

from __future__ import annotations

import keyword
import re
import reprlib
import unicodedata
from collections import namedtuple
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple, cast

from alda.errors import FactError
from alda.values.records import fields_of

_STORED_AS = "alda.live.tables"  # Pickles name `Rows` and `row` by this module, so it must never change.
_MOST_SORTED = 100_000  # rows; a larger set is slow to sort, so its preview shows arbitrary rows
_SIMPLE = {str, int, bool, type(None)}
# The classes of data frames are known by name, so that none of their libraries has to be imported.
_FRAMES = {
    "pandas": ("DataFrame", "Series"),
    "polars": ("DataFrame", "LazyFrame", "Series"),
    "pyarrow": ("Table", "RecordBatch"),
}


class Rows(set[Any]):
    """A set of named tuples, or of bare values if there is one column. `columns` has the names, even with no rows."""

    __module__ = _STORED_AS

    columns: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return repr(set(self))

    def _repr_html_(self) -> str:
        return preview(self, self.columns).html()


class Preview(NamedTuple):
    """The few rows of a set that a notebook shows."""

    rows: list[Any]
    names: Sequence[str] | None
    total: int
    title: str
    note: str

    def html(self) -> str:
        from alda.display import html  # only notebooks pay for the import

        return html.table(*tabulated(self.rows, self.names or None), self.total, self.title, self.note)


def preview(rows: Collection[Any], names: Sequence[str] | None, title: str = "", note: str = "") -> Preview:
    """The first rows of a set in sorted order, or arbitrary ones if it is very large."""
    from alda.display.html import MOST_ROWS

    shown = in_order(rows if len(rows) <= _MOST_SORTED else islice(rows, MOST_ROWS))[:MOST_ROWS]
    return Preview(shown, names, len(rows), title, note)


@lru_cache(maxsize=256)
def row_class(columns: tuple[str, ...]) -> Any:
    """The named tuple class for these columns. It cannot be imported by name, so its rows pickle through `row`."""
    made = cast(Any, namedtuple)("Row", columns)
    made.__reduce__ = lambda self: (row, (columns, *self))
    return made


def row(columns: tuple[str, ...], *values: Any) -> Any:
    """Make one row with named columns. Pickles call this to rebuild a row."""
    return row_class(columns)._make(values)


row.__module__ = _STORED_AS


def column_name(heading: object, index: int) -> str:
    """A heading as a name that a rule can write: ` First Name` is `first_name`.

    A heading that leaves no name is called after the column's index, so the first is `column_1`.
    """
    text = unicodedata.normalize("NFKC", "" if heading is None else str(heading)).lower()
    name = re.sub(r"_+", "_", "".join(c if f"a{c}".isidentifier() else "_" for c in text)).strip("_")
    if not name:
        return f"column_{index + 1}"
    if keyword.iskeyword(name):
        return f"{name}_"
    return name if name.isidentifier() else f"c{name}"


def column_names(headings: Iterable[object], where: str) -> tuple[str, ...]:
    """The name for each heading. Two that come out the same are an error, whose message starts with `where`."""
    names = tuple(column_name(heading, index) for index, heading in enumerate(headings))
    if len(set(names)) < len(names):
        twice = next(name for index, name in enumerate(names) if name in names[:index])
        advice = "Rename one, or give `read` all names: `header=[...]`."
        raise FactError(f"{where}: two columns are called `{twice}`. {advice}")
    return names


def plain(value: Any) -> Any:
    """A value from a file or a data frame as an ordinary Python value that a row can hold.

    Whatever stands for a missing value, such as NaN, becomes None. Lists become tuples, and mappings named tuples.
    """
    kind = type(value)
    if kind in _SIMPLE:
        return value
    library = kind.__module__.partition(".")[0]
    if library == "pandas" and kind.__name__ in ("NAType", "NaTType"):
        return None
    if library == "numpy":  # Times are cut to microseconds, because `tolist` turns finer ones into integers.
        return plain((value.astype(f"{value.dtype.char}8[us]") if value.dtype.char in "Mm" else value).tolist())
    if isinstance(value, float | Decimal):
        is_nan = value.is_nan() if isinstance(value, Decimal) else value != value
        return None if is_nan else value
    if library == "pandas" and isinstance(value, datetime) and not getattr(value, "nanosecond", 0):
        return value.to_pydatetime()  # type: ignore[attr-defined]
    if library == "pandas" and isinstance(value, timedelta) and not getattr(value, "nanoseconds", 0):
        return value.to_pytimedelta()  # type: ignore[attr-defined]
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


def rows_of(names: tuple[str, ...], columns: Sequence[Iterable[Any]]) -> Rows:
    """The set of rows that has these columns."""
    try:
        made = Rows(columns[0] if len(names) == 1 else map(row_class(names)._make, zip(*columns, strict=True)))
    except TypeError as error:
        raise FactError(f"a row cannot hold this value ({error}).") from None
    made.columns = names
    return made


def is_frame(value: object) -> bool:
    return any(kind.__name__ in _FRAMES.get(kind.__module__.partition(".")[0], ()) for kind in type(value).__mro__)


def frame_columns(frame: Any) -> tuple[list[Any], list[list[Any]]]:
    """The headings of a data frame, and its columns of plain values. A pandas index is a column if it has a name."""
    if type(frame).__name__ == "LazyFrame":
        frame = frame.collect()
    elif not hasattr(frame, "columns") or type(frame).__name__ == "Series":
        frame = frame.to_frame()
    if hasattr(frame, "iloc"):  # pandas
        levels = [frame.index.get_level_values(n) for n, name in enumerate(frame.index.names) if name is not None]
        series = [level for level in levels if level.name not in frame.columns]
        series += [column for _, column in frame.items()]
        headings, columns = [each.name for each in series], [each.tolist() for each in series]
    elif hasattr(frame, "get_columns"):  # Polars
        headings, columns = frame.columns, [each.to_list() for each in frame.get_columns()]
    else:  # Arrow
        headings, columns = frame.schema.names, [each.to_pylist() for each in frame.columns]
    return headings, [list(map(plain, column)) for column in columns]


def frame_rows(frame: Any) -> Rows:
    headings, columns = frame_columns(frame)
    return rows_of(column_names(headings, "the data frame"), columns)


def in_order(rows: Iterable[Any]) -> list[Any]:
    """The rows, sorted even if their values do not compare. Rows that are nested too deeply stay as they came."""

    def key(value: Any) -> tuple[int, Any]:
        """Orders values of mixed types: all others by their `repr`, then numbers, then text, then tuples."""
        if isinstance(value, tuple):
            return 3, list(map(key, value))
        if isinstance(value, str):
            return 2, value
        return (1, value) if isinstance(value, int | float) else (0, repr(value))

    listed = list(rows)
    for ordering in (None, key):
        try:
            return sorted(listed, key=ordering)
        except (TypeError, RecursionError):
            continue
    return listed


def tabulated(rows: Collection[Any], names: Sequence[str] | None) -> tuple[Sequence[str] | None, list[tuple[Any, ...]]]:
    """The column names, if any are known, and each row as a tuple, all of one length.

    Without `names`, they come from the fields of the rows' class, and rows of unequal lengths make one
    column. With `names`, a row of another length is an error.
    """
    first = next(iter(rows), None)
    # With one column, a row is normally the bare value, but the caller's own set may have tuples of one.
    wrapped = type(first) is tuple and len(first) == 1 and not isinstance(rows, Rows)
    if names is not None and len(names) == 1 and not wrapped:
        return names, [(each,) for each in rows]
    described = None if isinstance(first, tuple) else fields_of(type(first))
    if described is not None and all(type(each) is type(first) for each in rows):
        fields = [field.name for field in described]
        rows, names = [tuple(getattr(each, field) for field in fields) for each in rows], names or fields
    widths = {len(each) if isinstance(each, tuple) else None for each in rows}  # None for a bare value
    if names is None and (len(widths) > 1 or widths <= {None, 0}):
        return None, [(each,) for each in rows]
    if names is not None and widths - {len(names)}:
        odd = next(each for each in rows if not isinstance(each, tuple) or len(each) != len(names))
        raise FactError(f"there are {len(names)} columns, but a row is {reprlib.repr(odd)}.")
    return names or next((each._fields for each in rows if hasattr(each, "_fields")), None), list(rows)
