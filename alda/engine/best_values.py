"""Keeps best values in their order: those that are yet to be used, and those that compete for one key.

A recursion can take new best values best first, as Dijkstra's algorithm does. Any order of work reaches the same
fixed point. But if no rule gives a better value than it was given, then a value that is handed out in this order is
final, and the consequences of each key are derived only once.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from heapq import heapify, heappop, heappush
from typing import Any

from alda import ir
from alda.engine.meter import PASSING
from alda.engine.relation import Relation
from alda.engine.shapes import Groups, Shape

Choice = Callable[[Any, Any], Any]  # gives the better of two values, and the first of two that tie


def choice_of(order: ir.Order) -> Choice:
    choose: Choice = order.join.function() if order.join else min if order.operator == "minof" else max
    return choose


def total_order(orders: Mapping[str, ir.Order]) -> Choice | None:
    """The one choice by which all these predicates rank their values, if they have one and it is no mere lattice."""
    choices = {choice_of(order) for order in orders.values()}
    is_total = choices <= {min, max} or all(order.operator in ("minof", "maxof") for order in orders.values())
    return choices.pop() if is_total and len(choices) == 1 else None


class Preferred:
    """A value in a heap, where the better is the less."""

    __slots__ = ("_choose", "value")

    def __init__(self, value: Any, choose: Choice) -> None:
        self.value, self._choose = value, choose

    def __lt__(self, other: Preferred) -> bool:
        return self._choose(other.value, self.value) is not other.value


class Frontier:
    """The best values that are stored, but whose consequences are not.

    It `is_ordered` until a value comes that beats one which was handed out, or that cannot be compared with the others.
    Going on best first could then take exponential time, so it hands out everything.
    """

    def __init__(self, choose: Choice) -> None:
        self._choose = choose
        self._waiting: dict[Any, dict[str, dict[Any, None]]] = {}  # for each value and predicate, the keys
        self._heap: list[Any] = []  # the values of `_waiting`
        self._last: list[Any] = []  # the one that was handed out last, if any was
        self._shapes: dict[str, tuple[int, Shape]] = {}
        self.is_ordered = True

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, name: str, rows: Relation) -> None:
        """The rows are grouped by key."""
        self._shapes[name] = rows.arity, rows.shape
        for key, (value,) in rows.groups.items():
            keys = self._waiting.get(value)
            if keys is None:
                keys = self._waiting[value] = {}
                self._push(value)
            keys.setdefault(name, {})[key] = None

    def _push(self, value: Any) -> None:
        try:
            heappush(self._heap, entry := value if self._choose is min else Preferred(value, self._choose))
            if self._last and entry < self._last[0]:
                self.is_ordered = False
        except PASSING:
            raise
        except Exception:
            self.is_ordered = False

    def discard(self, name: str, beaten: Groups) -> list[Any]:
        """Take out rows that have been beaten, and give the keys of those that were not here."""
        absent = []
        for key, (value,) in beaten.items():
            keys = self._waiting.get(value, {}).get(name, {})
            if key in keys:
                del keys[key]
            else:
                absent.append(key)
        return absent

    def take(self) -> dict[str, Relation]:
        """The rows with the best value, of which there may be none left."""
        taken: dict[str, Groups] = {}
        for value in self._next_values():
            for name, keys in self._waiting.pop(value).items():
                taken.setdefault(name, {}).update({key: {value: 0} for key in keys})
        return {name: Relation(*self._shapes[name], groups, len(groups)) for name, groups in taken.items()}

    def _next_values(self) -> list[Any]:
        if self.is_ordered:
            try:
                self._last = [heappop(self._heap)]
                return self._last if self._choose is min else [self._last[0].value]
            except PASSING:
                raise
            except Exception:
                self.is_ordered = False
        return list(self._waiting)


class Rivals:
    """The values that compete for one key outside a recursion: all that are derived now, and some that once were."""

    def __init__(self, values: Collection[Any], choose: Choice) -> None:
        self._choose, self._values = choose, set(values)
        self._heap = [Preferred(value, choose) for value in self._values]
        self._most = 2 * len(self._values)
        heapify(self._heap)

    def add(self, values: Collection[Any]) -> bool:
        """It gives False once so many have come that most may be gone, and it is better to start afresh."""
        for value in values:
            if value not in self._values:
                self._values.add(value)
                heappush(self._heap, Preferred(value, self._choose))
        return len(self._values) <= self._most

    def best(self, is_derived: Callable[[Any], bool]) -> list[Any]:
        """The best value that is still derived, if any is."""
        while self._heap and not is_derived(self._heap[0].value):
            self._values.remove(heappop(self._heap).value)
        return [each.value for each in self._heap[:1]]
