"""Sets of rows that know their column names, and any set of rows as a table."""

from __future__ import annotations

import reprlib
from collections import namedtuple
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple, cast

from alda.errors import FactError
from alda.values.ordering import in_order
from alda.values.records import fields_of

_STORED_AS = "alda.live.tables"  # Pickles name `Rows` and `row` by this module, so it must never change.
_MOST_SORTED = 100_000  # rows; a larger set is slow to sort, so its preview shows arbitrary rows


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


def rows_of(names: tuple[str, ...], columns: Sequence[Iterable[Any]]) -> Rows:
    """The set of rows that has these columns."""
    try:
        made = Rows(columns[0] if len(names) == 1 else map(row_class(names)._make, zip(*columns, strict=True)))
    except TypeError as error:
        raise FactError(f"a row cannot hold this value ({error}).") from None
    made.columns = names
    return made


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
