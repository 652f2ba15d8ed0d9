"""The aggregate functions. Each gives a tuple of one result, or of none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import fsum
from typing import Any

from alda.errors import AldaError


def _total(values: Sequence[Any]) -> Any:
    """The sum, the same in whatever order the values come."""
    # Durations cannot be added to 0. Sequences must be, and so fail, as joining them would depend on the order.
    from_zero = not values or isinstance(values[0], int | Sequence)
    total = sum(values) if from_zero else sum(values[1:], values[0])
    if isinstance(total, float):
        with suppress(OverflowError, ValueError):
            return fsum(values)
    return total


def custom(function: Callable[[list[Any]], Any], values: list[Any]) -> tuple[Any, ...]:
    """A user's function of the values, which are sorted where they can be so that their order is never chance."""
    with suppress(TypeError):
        values = sorted(values)
    try:
        return (function(values),)
    except Exception as error:
        if values or isinstance(error, AldaError | MemoryError):
            raise
        return ()  # like `max`, it has no value for no rows


BUILT_IN: dict[str, Callable[[Sequence[Any]], tuple[Any, ...]]] = {
    "sumof": lambda values: (_total(values),),
    "minof": lambda values: (min(values),) if values else (),
    "maxof": lambda values: (max(values),) if values else (),
    "meanof": lambda values: (_total(values) / len(values),) if values else (),
    "setof": lambda values: (frozenset(values),),
}
