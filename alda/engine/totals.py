"""Running totals, from which the aggregate of a large group is known after a change without going through the group.

Each gives exactly what the aggregate would from scratch. Where it cannot be sure of that it says so, and the group is
evaluated again.
"""

from __future__ import annotations

import decimal
import heapq
from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import chain
from math import fsum
from typing import Any

from alda import ir
from alda.values.variants import variant_of

LARGE_GROUP = 48  # rows; evaluating fewer again costs less than finding out how they have changed
FIRST_KEPT = 16  # of a group's best values; it is multiplied each time that they have all been removed
_KEPT_GROWTH = 16

_EXACT_IN_FLOAT = 2**53  # a larger integer is rounded before it is added to floats
_FAR_FROM_OVERFLOW = 1e280
_MICROSECOND = timedelta(microseconds=1)
_TOTALLY_ORDERED = frozenset([int, bool, float, str, bytes, Decimal, Fraction, date, datetime, time, timedelta])


OPERATORS = ("countof", "sumof", "meanof", "minof", "maxof")

Group = tuple[Any, ...]


class Totals:
    """The totals of one fold's large groups. Each is of the rows that its group has now."""

    def __init__(self, fold: ir.Fold) -> None:
        self.fold = fold
        self._totals: dict[Group, _Total] = {}

    def __bool__(self) -> bool:
        return bool(self._totals)

    def __contains__(self, group: Group) -> bool:
        return group in self._totals

    def start(self, group: Group, values: Collection[Any]) -> None:
        """The group has been evaluated, and has these values."""
        earlier = self._totals.pop(group, None)
        if len(values) >= LARGE_GROUP:
            with suppress(*_CANNOT_FOLLOW):
                self._totals[group] = _new_total(self.fold.operator, values, earlier)

    def change(self, group: Group, added: Collection[Any], removed: Collection[Any]) -> None:
        try:
            self._totals[group].change(added, removed)
        except _CANNOT_FOLLOW:
            self.drop(group)

    def drop(self, group: Group) -> None:
        self._totals.pop(group, None)

    def result(self, group: Group) -> tuple[Any, ...] | None:
        """As the functions in `aggregates` give it, or None if the group must be evaluated."""
        try:
            return self._totals[group].result() if group in self._totals else None
        except _CANNOT_FOLLOW:
            return None


class _InexactError(Exception):
    """A total cannot be sure to equal the aggregate from scratch."""


_CANNOT_FOLLOW = (_InexactError, TypeError, ArithmeticError)  # evaluating the group will raise, if it should


class _Total:
    """The aggregate of one group's values. After an exception it is of no more use."""

    def change(self, added: Collection[Any], removed: Collection[Any]) -> None:
        raise NotImplementedError

    def result(self) -> tuple[Any, ...]:
        raise NotImplementedError


def _new_total(operator: str, values: Collection[Any], earlier: _Total | None) -> _Total:
    """`earlier` is the one that the group had before, if any."""
    if operator == "countof":
        return _Count(len(values))
    if operator in ("sumof", "meanof"):
        return _Sum(values, is_mean=operator == "meanof")
    kept = earlier.most_kept * _KEPT_GROWTH if isinstance(earlier, _Extreme) and earlier.is_spent() else FIRST_KEPT
    return _Extreme(values, operator == "minof", kept)


class _Count(_Total):
    def __init__(self, count: int) -> None:
        self._count = count

    def change(self, added: Collection[Any], removed: Collection[Any]) -> None:
        self._count += len(added) - len(removed)

    def result(self) -> tuple[Any, ...]:
        return (self._count,)


class _Sum(_Total):
    """The sum is kept as an exact fraction, and rounded only for the result. So no order of changes leaves a trace."""

    def __init__(self, values: Collection[Any], is_mean: bool) -> None:
        self._is_mean = is_mean
        self._exact: int | Fraction = 0  # durations count in microseconds
        self._classes: Counter[type] = Counter()
        self._large_integers = 0
        self._exponents: Counter[Any] = Counter()  # of the decimals, since the least of them is that of their sum
        self._magnitude: int | Fraction = 0  # at least the sum of the absolute integers and decimals
        self._take(values, 1)

    def change(self, added: Collection[Any], removed: Collection[Any]) -> None:
        self._take(added, 1)
        self._take(removed, -1)

    def _take(self, values: Collection[Any], sign: int) -> None:
        classes = set(map(type, values))
        for kind in classes:
            same = values if len(classes) == 1 else [value for value in values if type(value) is kind]
            self._classes[kind] += sign * len(same)
            self._exact += sign * self._exact_sum(kind, same, sign)

    def _exact_sum(self, kind: type, values: Collection[Any], sign: int) -> int | Fraction:
        """Of values of one class. What the result's rounding depends on is noted too."""
        if kind in (int, bool):
            magnitude = sum(map(abs, values))
            self._magnitude += sign * magnitude
            if magnitude > _EXACT_IN_FLOAT:
                self._large_integers += sign * sum(abs(value) > _EXACT_IN_FLOAT for value in values)
            return int(sum(values))
        if kind is float and sum(map(abs, values)) < _FAR_FROM_OVERFLOW:  # which is false for NaN
            parts: list[float] = []
            while rest := fsum(chain(values, [-part for part in parts])):
                parts.append(rest)
            return sum(map(Fraction, parts))
        if kind is Decimal and all(
            value.is_finite() and abs(value.adjusted()) < decimal.getcontext().prec for value in values
        ):
            for value in values:
                self._exponents[value.as_tuple().exponent] += sign
            with decimal.localcontext(decimal.Context(prec=decimal.MAX_PREC)):
                self._magnitude += sign * Fraction(sum(map(abs, values)))
                return Fraction(sum(values))
        if kind is timedelta:
            return int(sum(values, timedelta()) // _MICROSECOND)
        if kind is Fraction:
            return Fraction(sum(values))
        raise _InexactError

    def result(self) -> tuple[Any, ...]:
        count = self._classes.total()
        if not self._is_mean:
            return (self._rounded(),)
        return (self._rounded() / count,) if count else ()

    def _rounded(self) -> Any:
        """The sum in the class that adding the values would give."""
        classes = set(+self._classes)
        others = classes - {int, bool}
        if not others:
            return int(self._exact)
        if others == {float} and not self._large_integers:
            return float(self._exact)
        if others == {Fraction}:
            return Fraction(self._exact)
        if classes == {timedelta}:
            return int(self._exact) * _MICROSECOND
        if others == {Decimal}:
            exponent = min([*+self._exponents, *([0] if classes != others else [])])
            unit = Fraction(10) ** exponent
            if self._magnitude / unit < 10 ** decimal.getcontext().prec:  # or some order of adding would round
                return Decimal(f"{int(self._exact / unit)}E{exponent}")
        raise _InexactError


class _Extreme(_Total):
    """It keeps the group's best few values, in ascending order. No other value is better than one of them."""

    def __init__(self, values: Collection[Any], is_least: bool, most_kept: int) -> None:
        _require_ordered(values)
        self._is_least, self.most_kept = is_least, most_kept
        self._kept = sorted((heapq.nsmallest if is_least else heapq.nlargest)(most_kept, values))

    def is_spent(self) -> bool:
        return not self._kept

    def change(self, added: Collection[Any], removed: Collection[Any]) -> None:
        _require_ordered(added)
        kept = self._kept
        for value in added if kept else ():
            if value < kept[-1] if self._is_least else value > kept[0]:
                insort(kept, value)
                if len(kept) > self.most_kept:
                    del kept[-1 if self._is_least else 0]
        for value in removed:
            if equal := range(bisect_left(kept, value), bisect_right(kept, value)):
                same = next((index for index in equal if variant_of(kept[index]) == variant_of(value)), None)
                if same is None:
                    raise _InexactError
                del kept[same]

    def result(self) -> tuple[Any, ...]:
        if not self._kept:
            raise _InexactError
        return (self._kept[0 if self._is_least else -1],)


def _require_ordered(values: Collection[Any]) -> None:
    classes = set(map(type, values))
    if classes == {tuple}:
        values = list(chain.from_iterable(values))
        classes = set(map(type, values))
    if not classes <= _TOTALLY_ORDERED or (classes & {float, Decimal} and any(value != value for value in values)):
        raise _InexactError
