"""Declared types: the columns that a row type names, and tests of values against annotations."""

from __future__ import annotations

import typing
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Any

from alda import ir
from alda.values.sequences import is_tuple_like

Check = Callable[[Any], bool]

_DEEPEST = 4  # levels of a type that are checked, since a type may contain itself

# As in Python's typing, an int will do where a float is declared.
_WIDER: dict[object, tuple[type, ...]] = {float: (int, float), complex: (int, float, complex), None: (NoneType,)}


def plain(annotation: Any) -> Any:
    """The annotation without aliases, `NewType` and `Annotated`."""
    while True:
        if typing.get_origin(annotation) is typing.Annotated:
            annotation = typing.get_args(annotation)[0]
        elif hasattr(annotation, "__supertype__"):
            annotation = annotation.__supertype__
        elif type(annotation).__name__ == "TypeAliasType":
            annotation = annotation.__value__
        else:
            return annotation


def named_tuple(annotation: Any) -> Any:
    """The annotation, if it is a named tuple class."""
    kind = plain(annotation)
    return kind if isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields") else None


def columns_of(annotation: Any) -> tuple[ir.Column, ...] | None:
    """The columns of a tuple type of fixed length."""
    if kind := named_tuple(annotation):
        try:
            hints = typing.get_type_hints(kind)
        except NameError:
            hints = {}
        return tuple(ir.Column(name, hints.get(name, object)) for name in kind._fields)
    annotation = plain(annotation)
    parts = typing.get_args(annotation)
    if typing.get_origin(annotation) is tuple and ... not in parts:
        return tuple(ir.Column(None, part) for part in parts)
    return None


def check_columns(columns: tuple[ir.Column, ...], depth: int = 0) -> Check:
    """A test that a row is a tuple with a fitting value in each column."""
    checks = [(index, check) for index, column in enumerate(columns) if (check := checker(column.type, depth + 1))]

    def fits(row: Any) -> bool:
        if not (isinstance(row, tuple) or is_tuple_like(row)) or len(row) != len(columns):
            return False
        for index, check in checks:  # noqa: SIM110 (a generator would double the cost of each write)
            if not check(row[index]):
                return False
        return True

    return fits


def checker(annotation: Any, depth: int = 0) -> Check | None:
    """A test of values, or None where anything passes: `Any`, and whatever cannot be tested at run time."""
    if depth > _DEEPEST:
        return None
    if (columns := columns_of(annotation)) is not None:
        return check_columns(columns, depth)
    annotation = plain(annotation)
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, UnionType):
        checks = [check for part in parts if (check := checker(part, depth + 1))]
        return (lambda value: any(check(value) for check in checks)) if len(checks) == len(parts) else None
    if origin is typing.Literal:
        return parts.__contains__
    if origin in (tuple, frozenset) and (element := checker(parts[0], depth + 1)):
        return lambda value: isinstance(value, origin) and all(map(element, value))
    kind = origin or annotation
    if kind is object or not (kind is None or isinstance(kind, type)):
        return None
    classes: Any = _WIDER.get(kind, kind)
    try:
        isinstance(None, classes)
    except TypeError:
        return None
    return lambda value: isinstance(value, classes)


def goes_by_class(annotation: Any) -> bool:
    """Whether it is a plain class, or a tuple of those, so that one row of some classes fits if any other does."""
    parts = [column.type for column in columns_of(annotation) or ()] or [annotation]
    return all(type(plain(part)) is type or plain(part) is Any for part in parts)


def type_name(annotation: Any) -> str:
    """The annotation as a message shows it."""
    return annotation.__name__ if isinstance(annotation, type) else str(annotation).replace("typing.", "")
