"""What a predicate accepts as a row."""

from __future__ import annotations

import reprlib
from collections.abc import Collection, Iterable
from dataclasses import is_dataclass
from typing import Any
from weakref import WeakKeyDictionary

from alda import ir
from alda.analysis.types import Check, check_columns, checker, goes_by_class, type_name
from alda.engine.batches import Classes, classes_by_column
from alda.engine.relation import Follower, Relation
from alda.errors import FactError, plural, warn
from alda.results import PLAIN_FACTS, as_fact, as_facts, has_result_rows, is_result_row
from alda.tabular import frame_rows, is_array, is_arrow_scalar, is_frame, plain
from alda.values.sequences import is_tuple_like


def collect(rows: Iterable[Any], name: str = "a predicate") -> set[Any]:
    """A new set of the rows."""
    if isinstance(rows, set | frozenset):
        copied = set(rows)
        return as_facts(copied) if has_result_rows(copied) else copied
    if is_frame(rows):
        return frame_rows(rows)
    if isinstance(rows, str | bytes) or not (isinstance(rows, Iterable) or hasattr(rows, "__getitem__")):
        raise FactError(f"{name} takes a set of rows, not {reprlib.repr(rows)}.")
    listed = list(map(plain, rows) if is_array(rows) else rows)
    try:
        return as_facts(listed) if has_result_rows(listed) else set(listed)
    except TypeError:
        for row in listed:
            require_hashable(as_fact(row), name)
        raise


def require_hashable(row: Any, name: str = "a predicate") -> None:
    """Raise `FactError` for a row that no set can hold."""
    try:
        hash(row)
    except TypeError as error:
        parts = row if isinstance(row, tuple) else (row,)
        is_record = any(is_dataclass(part) and type(part).__hash__ is None for part in parts)
        advice = " A dataclass needs `eq=False` or `frozen=True`." if is_record else ""
        raise FactError(
            f"{name} cannot hold {reprlib.repr(row)} ({error}). Rows are tuples of hashable values.{advice}"
        ) from None


class _Unchecked(Follower):
    """The rows that a relation has gained since it was last checked."""

    def __init__(self) -> None:
        self.rows: dict[Any, None] = {}

    def inserting(self, rows: Relation) -> None:
        self.rows.update(dict.fromkeys(rows))

    def deleting(self, rows: Relation) -> None:
        for row in rows if self.rows else ():
            self.rows.pop(row, None)


class Schema:
    """The length, types and column names that a predicate's rows must have.

    `arity` is None for a field that no rule reads. `warns_of_tuples` is for a predicate whose one column was written by
    the user, who may then give it `(x,)` by mistake.
    """

    def __init__(
        self,
        name: str,
        arity: int | None,
        declaration: ir.Declaration | None = None,
        row_type: Any = object,
        warns_of_tuples: bool = True,
    ) -> None:
        self.name, self.arity = name, arity
        self.types: list[tuple[Check, str]] = []  # each test of a row, with the type's name for messages
        if check := checker(row_type):
            self.types.append((check, type_name(row_type)))
        columns = declaration.columns if declaration and declaration.position else ()
        if any(checker(column.type) for column in columns):
            check = check_columns(columns) if arity != 1 else checker(columns[0].type) or bool
            names = ", ".join(type_name(column.type) for column in columns)
            self.types.append((check, names if arity == 1 else f"({names})"))
        self._goes_by_class = all(map(goes_by_class, [row_type, *(column.type for column in columns)]))
        self.names = tuple(column.name or "" for column in declaration.columns) if declaration else ()
        self.named = arity != 1 and any(self.names)
        self._warns_of_tuples = warns_of_tuples and arity == 1 and not self.types
        self._unchecked: WeakKeyDictionary[Relation, _Unchecked] = WeakKeyDictionary()

    def headings(self) -> tuple[str, ...] | None:
        """The columns' names, if all of them have one."""
        return self.names if self.names and all(self.names) else None

    def check(self, rows: Collection[Any]) -> None:
        """Raise `FactError` unless every row fits."""
        arity = self.arity
        if arity == 1 and type(first := next(iter(rows), "")) not in PLAIN_FACTS and is_arrow_scalar(first):
            warn(f"`{self.name}` is given Arrow's scalars, which equal no Python value. Give it the column itself.")
        if self._warns_of_tuples:
            self._warn_of_tuple(rows)
        elif arity not in (None, 1) and not _have_length(rows, arity):
            row = next(row for row in rows if not is_tuple_like(row) or len(row) != arity)
            shape = f"a tuple of {plural(arity, 'value')}" if arity else "()"
            raise FactError(f"a row of `{self.name}` is {shape}, not {reprlib.repr(row)}.")
        for kind in set(map(type, rows)) if self.named else ():
            self.check_order(getattr(kind, "_fields", ()))
        for fits, expected in self.types:
            for row in self._examples(rows) if len(rows) > 1 else rows:
                if not fits(row):
                    raise FactError(f"`{self.name}` is declared to hold {expected}, not {reprlib.repr(row)}.")

    def _examples(self, rows: Collection[Any]) -> Collection[Any]:
        """Rows that fit the types only if all do. One will do for many, if all have the same built-in classes."""
        classes = classes_by_column(rows, self.arity or 0) if self._goes_by_class else None
        return [next(iter(rows))] if classes and _are_alike(classes) else rows

    def check_plain(self, rows: Collection[Any], classes: Classes) -> None:
        """The same for plain tuples of the right length. If all have the same built-in classes, one stands for all."""
        if self.types:
            self.check([next(iter(rows))] if _are_alike(classes) and self._goes_by_class else rows)

    def check_kept(self, relation: Relation) -> None:
        """The same for a relation that is kept, and has the right arity. Each row is checked only once."""
        if self.types or self.named:
            unchecked = self._unchecked.get(relation)
            if unchecked is None:
                self.check(relation)
                relation.add_follower(self._unchecked.setdefault(relation, _Unchecked()))
            elif unchecked.rows:
                self.check(unchecked.rows)
                unchecked.rows = {}

    def check_order(self, fields: tuple[str, ...]) -> None:
        """Raise if rows with these field names have a declared column in another place."""
        if any(field in self.names and field != name for field, name in zip(fields, self.names, strict=False)):
            raise FactError(
                f"the columns of `{self.name}` are ({', '.join(self.names)}), but the rows have ({', '.join(fields)}). "
                "Put them in that order, as with `read(..., columns=[...])`."
            )

    def _warn_of_tuple(self, rows: Collection[Any]) -> None:
        row: Any = next(iter(rows), None)
        kind = type(row)
        if (kind is tuple or (kind not in PLAIN_FACTS and is_result_row(row))) and len(row) == 1:
            bare = row[0] if kind is tuple else as_fact(row)
            warn(
                f"`{self.name}` has one column, so its rows are bare values: "
                f"{reprlib.repr(row)} will count as a tuple. Write {reprlib.repr(bare)}."
            )


def _are_alike(classes: Classes) -> bool:
    return all(each in ({int}, {float}, {str}) for each in classes)


def _have_length(rows: Collection[Any], length: int) -> bool:
    if len(rows) > 8:
        try:
            return set(map(tuple.__len__, rows)) == {length}  # the type and the length in one pass
        except TypeError:
            pass  # some are not tuples, but may be like them
    for row in rows:  # noqa: SIM110 (a generator would double the cost of each write)
        if not (isinstance(row, tuple) or is_tuple_like(row)) or len(row) != length:
            return False
    return True
