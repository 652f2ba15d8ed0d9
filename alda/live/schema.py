"""What a predicate accepts as a row."""

from __future__ import annotations

import inspect
import os
import reprlib
import warnings
from collections.abc import Collection, Iterable
from typing import Any

from alda import ir
from alda.analysis.columns import plural
from alda.analysis.types import Check, check_columns, checker, type_name
from alda.errors import AldaWarning, FactError
from alda.live.tables import frame_rows, is_frame

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """Warn at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AldaWarning, stacklevel=level)


def collect(rows: Iterable[Any], name: str = "a predicate") -> set[Any]:
    """A new set of the rows."""
    if isinstance(rows, set | frozenset):
        return set(rows)
    if is_frame(rows):
        return frame_rows(rows)
    if isinstance(rows, str | bytes) or not (isinstance(rows, Iterable) or hasattr(rows, "__getitem__")):
        raise FactError(f"{name} takes a set of rows, not {reprlib.repr(rows)}.")
    listed = list(rows)
    try:
        return set(listed)
    except TypeError:
        for row in listed:
            require_hashable(row, name)
        raise


def require_hashable(row: Any, name: str = "a predicate") -> None:
    try:
        hash(row)
    except TypeError as error:
        raise FactError(
            f"{name} cannot hold {reprlib.repr(row)} ({error}). Rows are tuples of hashable values."
        ) from None


class Schema:
    """`arity` is None for a field that no rule reads."""

    def __init__(
        self, name: str, arity: int | None, declaration: ir.Declaration | None = None, row_type: Any = object
    ) -> None:
        self.name, self.arity = name, arity
        self.types: list[tuple[Check, str]] = []
        if check := checker(row_type):
            self.types.append((check, type_name(row_type)))
        columns = declaration.columns if declaration and declaration.position else ()
        if any(checker(column.type) for column in columns):
            check = check_columns(columns) if arity != 1 else checker(columns[0].type) or bool
            names = ", ".join(type_name(column.type) for column in columns)
            self.types.append((check, names if arity == 1 else f"({names})"))
        self.names = tuple(column.name or "" for column in declaration.columns) if declaration else ()
        self.named = arity != 1 and any(self.names)
        self.bare = arity == 1 and not self.types

    def check(self, rows: Collection[Any]) -> None:
        arity = self.arity
        if self.bare:
            self._hint(rows)
        elif arity not in (None, 1) and not _have_length(rows, arity):
            row = next(row for row in rows if not isinstance(row, tuple) or len(row) != arity)
            shape = f"a tuple of {plural(arity, 'value')}" if arity else "()"
            raise FactError(f"a row of `{self.name}` is {shape}, not {reprlib.repr(row)}.")
        for kind in set(map(type, rows)) if self.named else ():
            self.check_order(getattr(kind, "_fields", ()))
        for fits, expected in self.types:
            for row in rows:
                if not fits(row):
                    raise FactError(f"`{self.name}` is declared to hold {expected}, not {reprlib.repr(row)}.")

    def check_order(self, fields: tuple[str, ...]) -> None:
        if any(field in self.names and field != name for field, name in zip(fields, self.names, strict=False)):
            raise FactError(
                f"the columns of `{self.name}` are ({', '.join(self.names)}), but the rows have ({', '.join(fields)}). "
                "Put them in that order, as with `read(..., columns=[...])`."
            )

    def _hint(self, rows: Collection[Any]) -> None:
        row = next(iter(rows), None)
        if type(row) is tuple and len(row) == 1:
            warn(
                f"`{self.name}` has one column, so its rows are bare values: "
                f"{reprlib.repr(row)} will count as a tuple. Write {reprlib.repr(row[0])}."
            )


def _have_length(rows: Collection[Any], length: int) -> bool:
    if len(rows) > 8:
        try:
            return set(map(tuple.__len__, rows)) == {length}  # the type and the length in one pass
        except TypeError:
            return False
    for row in rows:  # noqa: SIM110 (a generator would double the cost of each write)
        if not isinstance(row, tuple) or len(row) != length:
            return False
    return True
