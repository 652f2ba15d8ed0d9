"""What generated code calls to handle the results of Python expressions."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from time import perf_counter
from typing import Any

from alda.engine.meter import Meter


def elements(collection: Iterable[Any], meter: Meter | None) -> Collection[Any]:
    """The elements, taken at once, so that any exception comes where it can be caught."""
    if type(collection) in (tuple, list, range, frozenset):
        return collection  # type: ignore[return-value]
    if meter is None:
        return tuple(collection)
    found = []
    for item in collection:
        found.append(item)
        if perf_counter() > meter.alarm:
            meter.check({(): found})
    return found


def as_key(value: Any) -> Any:
    """The value, fit to be looked up. What cannot be hashed is in no predicate."""
    try:
        hash(value)
    except TypeError:
        return frozenset(value) if isinstance(value, set) else object()
    return value
