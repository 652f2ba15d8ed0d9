"""The heap, which holds objects and sets at addresses. A write makes a new heap, so a refused one leaves no trace."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple

from alda.semantics.core import Address, Class, StuckError


class Place(NamedTuple):
    """Where a predicate lives: a field, or, with `rule_set`, a name that is private to one rule set of the owner."""

    owner: Address
    name: str
    rule_set: str = ""

    def __str__(self) -> str:
        return f"{self.owner.number}.{self.rule_set}:{self.name}"


class Contents(NamedTuple):
    """The elements of a set. Those that are neither true nor false are kept apart, in `unknown`."""

    true: frozenset[Any]
    unknown: frozenset[Any] = frozenset()


class Lack(Enum):
    """Why a derived set has no contents."""

    UNDEFINED = "it depends on a predicate without a value"
    FAILED = "an expression in a rule raises"
    MAY_RAISE = "an expression raises that need not be evaluated"
    STALE = "an expression reads what the rules cannot follow"


@dataclass(frozen=True)
class Instance:
    """An object, or the module. A field holds the address of a set, and never the set itself."""

    kind: Class
    fields: Mapping[str, Any] = field(default_factory=dict)
    given: Mapping[Place, Contents] = field(default_factory=dict)  # what `infer` gave its local base predicates


@dataclass(frozen=True)
class BaseSet:
    """A set that the program can write to."""

    elements: frozenset[Any]


@dataclass(frozen=True)
class DerivedSet:
    """The read-only set of the derived predicate at `place`.

    It keeps its address for as long as the program runs, so an alias of it is always up to date.
    """

    place: Place
    contents: Contents | Lack = Lack.UNDEFINED


Stored = Instance | BaseSet | DerivedSet


@dataclass(frozen=True)
class Heap:
    """An immutable store of objects and sets. The number of an address is an index into `stored`."""

    stored: tuple[Stored, ...] = ()
    stale: frozenset[tuple[Address, Place]] = frozenset()  # an owner of rules, and a field whose write they missed

    def at(self, value: Any) -> Stored | None:
        """What is stored at the value if it is an address, and otherwise None."""
        return self.stored[value.number] if isinstance(value, Address) else None

    def addresses(self, kind: type[Stored]) -> list[Address]:
        return [Address(number) for number, each in enumerate(self.stored) if isinstance(each, kind)]

    def put(self, address: Address, new: Stored) -> Heap:
        return Heap((*self.stored[: address.number], new, *self.stored[address.number + 1 :]), self.stale)

    def allocate(self, new: Stored) -> tuple[Heap, Address]:
        return Heap((*self.stored, new), self.stale), Address(len(self.stored))

    def instance(self, value: Any) -> Instance:
        found = self.at(value)
        if not isinstance(found, Instance):
            raise StuckError(f"{value!r} is not an object")
        return found

    def get(self, place: Place) -> Any:
        """The value in a field, or None if it was never assigned."""
        return self.instance(place.owner).fields.get(place.name)

    def set(self, place: Place, value: Any) -> Heap:
        owner = self.instance(place.owner)
        return self.put(place.owner, replace(owner, fields={**owner.fields, place.name: value}))
