"""The values that can stand where a tuple is expected."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, ValuesView
from typing import Any

# Where a tuple pattern has tuples: an entry for each of its parts, which is None unless that is a tuple pattern too.
Nesting = tuple["Nesting | None", ...]


def is_sqlalchemy(kind: type, *names: str) -> bool:
    """Whether the class is one of SQLAlchemy's with these names, or inherits from one."""
    return any(base.__name__ in names and base.__module__.startswith("sqlalchemy.") for base in kind.__mro__)


def is_tuple_like(value: object) -> bool:
    """Whether it is a tuple, or a SQLAlchemy `Row`, which is equal to a tuple and hashes like it."""
    kind = type(value)
    return isinstance(value, tuple) or (kind.__name__ == "Row" and is_sqlalchemy(kind, "Row"))


def matches_tuple(value: Any, length: int) -> bool:
    """Whether a tuple pattern with that many parts can take the value apart."""
    return (isinstance(value, list) or is_tuple_like(value)) and len(value) == length


def is_among(item: tuple[Any, ...], items: Any, nesting: Nesting) -> bool:
    """Python's `item in items` for the value of a tuple pattern, except that a list will do for each of its tuples."""
    if isinstance(items, set | frozenset | dict):
        return item in items
    if isinstance(items, list | tuple) and all(inner is None for inner in nesting):
        return item in items or list(item) in items
    if isinstance(items, list | tuple | deque | ValuesView | Iterator):
        return any(_is_same(item, each, nesting) for each in items)
    return item in items


def _is_same(item: Any, found: Any, nesting: Nesting | None) -> bool:
    if nesting is None or not matches_tuple(found, len(nesting)):
        return item is found or bool(item == found)
    return all(map(_is_same, item, found, nesting))
