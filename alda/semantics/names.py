"""Defines what an object has under a name, and where its local base predicates are found."""

from __future__ import annotations

from typing import Any

from alda.semantics.core import MODULE, rule
from alda.semantics.heap import BaseSet, DerivedSet, Heap, Place


@rule
def attribute(heap: Heap, place: Place) -> Any:
    """The value in a field. Failing that, the set of the object's one local derived predicate of that name, if any."""
    if (value := heap.get(place)) is not None:
        return value
    local = [
        address
        for address in heap.addresses(DerivedSet)
        if isinstance(held := heap.at(address), DerivedSet) and held.place._replace(rule_set="") == place
    ]
    return local[0] if len(local) == 1 else None


@rule
def look_up(heap: Heap, place: Place) -> Any:
    """What a local base predicate finds under its name: the owner's attribute, or else the global variable."""
    own = attribute(heap, Place(place.owner, place.name))
    is_there = own is not None or place.name in heap.instance(place.owner).fields
    return own if is_there else heap.get(Place(MODULE, place.name))


@rule
def follows(heap: Heap, place: Place) -> bool:
    """Whether a local base predicate finds what it can follow live. Those of the module's rule sets never do."""
    found = look_up(heap, place)
    is_own = found is not None and place.name in heap.instance(place.owner).fields
    return place.owner != MODULE and (is_own or isinstance(heap.at(found), BaseSet | DerivedSet))


@rule
def source(heap: Heap, place: Place) -> Any:
    """The value that stands for a base predicate, or None. A copy that `infer` left hides what would be followed."""
    if not place.rule_set:
        return heap.get(place)
    is_followed = place not in heap.instance(place.owner).given and follows(heap, place)
    return look_up(heap, place) if is_followed else None
