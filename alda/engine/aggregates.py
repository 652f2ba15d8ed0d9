"""The aggregate functions. Each gives a tuple of one result, or of none."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from math import fsum
from operator import itemgetter
from typing import Any

from alda import ir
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


def _custom(function: Callable[[list[Any]], Any], values: list[Any]) -> tuple[Any, ...]:
    """A user's function of the values, which are sorted where they can be so that their order is never chance."""
    with suppress(TypeError):
        values = sorted(values)
    try:
        return (function(values),)
    except Exception as error:
        if values or isinstance(error, AldaError | MemoryError):
            raise
        return ()  # like `max`, it has no value for no rows


_BUILT_IN: dict[str, Callable[[Sequence[Any]], tuple[Any, ...]]] = {
    "sumof": lambda values: (_total(values),),
    "minof": lambda values: (min(values),) if values else (),
    "maxof": lambda values: (max(values),) if values else (),
    "meanof": lambda values: (_total(values) / len(values),) if values else (),
    "setof": lambda values: (frozenset(values),),
}


def values_of(fold: ir.Fold, rows: Collection[Any]) -> Collection[Any]:
    """What the fold aggregates: a value for each of the distinct rows of its bodies."""
    if fold.values_of:
        return fold.values_of(rows)
    return rows if len(fold.columns) < 2 or fold.operator == "countof" else list(map(itemgetter(-1), rows))


def of_values(fold: ir.Fold, values: Collection[Any], group: Sequence[Any]) -> tuple[Any, ...]:
    """The fold's result for one group, whose variables have the values `group`."""
    if fold.operator == "none":
        return () if values else (True,)
    if fold.operator == "countof":
        return (len(values),)
    if fold.function is None:
        return _BUILT_IN[fold.operator](list(values))
    function = fold.function.function(*[group[fold.group.index(name)] for name in fold.function.variables])
    return _custom(function, list(values))
