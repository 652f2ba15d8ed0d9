"""Defines what an expression sees of the objects that are values in rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from alda.semantics.core import Address, StuckError, rule
from alda.semantics.heap import BaseSet, DerivedSet, Heap, Place


@rule
def observe(heap: Heap, reader: Address, place: Place) -> Any:
    """What an expression in the rules of `reader` gets for an object's attribute."""
    if (reader, place) in heap.stale:
        raise StuckError(f"`{place.name}` was assigned where the rules could not see")
    instance = heap.instance(place.owner)
    if place.name not in instance.fields:
        raise AttributeError(place.name)
    held = heap.at(value := heap.get(place))
    if isinstance(held, BaseSet) and any(place.name in kind.facts for kind in instance.kind.lineage()):
        return held.elements
    if isinstance(held, BaseSet | DerivedSet):
        raise StuckError(f"`{place.name}` is not declared with `Facts()`")
    return value


def observing(heap: Heap, reader: Address, function: Callable[..., Any]) -> Callable[..., Any]:
    """An expression's function as one of core values. It gets an object for each address, and gives addresses back."""
    objects: dict[Address, _Object] = {}

    def inward(value: Any) -> Any:
        if isinstance(value, Address):
            return objects.setdefault(value, _Object(value, lambda place: inward(observe(heap, reader, place))))
        return type(value)(map(inward, value)) if type(value) in (tuple, frozenset) else value

    def outward(value: Any) -> Any:
        if isinstance(value, _Object):
            return value._address
        return type(value)(map(outward, value)) if type(value) in (tuple, frozenset) else value

    return lambda *arguments: outward(function(*map(inward, arguments)))


class _Object:
    def __init__(self, address: Address, read: Callable[[Place], Any]) -> None:
        self._address, self._read = address, read

    def __getattr__(self, name: str) -> Any:
        return self._read(Place(self._address, name))


def within(heap: Heap, values: list[Any]) -> set[Address]:
    """The addresses among the values, in their parts, and in whatever those objects and base sets hold."""
    found: set[Address] = set()
    while values:
        value = values.pop()
        if isinstance(value, tuple | frozenset):
            values += value
        elif isinstance(value, Address) and value not in found:
            found.add(value)
            if isinstance(held := heap.at(value), BaseSet):
                values += held.elements
            elif not isinstance(held, DerivedSet):
                values += heap.instance(value).fields.values()
    return found
