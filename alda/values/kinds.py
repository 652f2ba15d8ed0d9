"""A summary of the classes that some values have, which says how much care the values need."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from numbers import Integral, Number, Real
from typing import Any

from alda.values.nature import are_confusable, nature_of

_WHOLE = -1  # the slot of a value itself; a part's slot is its number in the outermost value
_FRACTIONS = Real  # stands for the family of the numbers that are not whole
_MOST_SLOTS = 16  # longer values share one slot among all their parts


class Kinds:
    """The classes of all the values that it has been shown. It keeps none of the values, and only ever grows.

    While it is not `mixed`, any two of the values that are equal are interchangeable. While it has no `objects`, they
    are immutable, run no code of the user's, and equal themselves. Either may be true without need.
    It is `confusable` if it has two classes of the user's whose instances can be equal, as named tuples can.

    With `flat`, a value's parts count as values too, since rules take tuples of this domain apart and build them.
    """

    __slots__ = ("_constants", "_flat", "_noted", "_simple", "confusable", "mixed", "objects", "settled")

    def __init__(self, flat: bool = False) -> None:
        self._flat = flat
        self.mixed = self.objects = self.confusable = False
        self.settled: set[type] = set()  # a value of one of these classes changes nothing, unless it is a NaN
        self._simple: set[type] = set()  # the same, unless it equals a constant
        self._noted: dict[tuple[int, type | None], set[type]] = {}  # by slot and family
        self._constants: dict[Any, type] = {}

    def add_constant(self, value: Any) -> None:
        """Call it before any other method. A number counts by its value, so that a `0` does not mix with all floats."""
        kind = type(value)
        if kind not in (int, float, bool):
            self.add([value])
        elif self._constants.setdefault(value, kind) is not kind:
            self.mixed = True

    def add(self, values: Collection[Any]) -> None:
        if self.settled.issuperset(kinds := set(map(type, values))):
            return
        pending = [(_WHOLE, values, kinds)]
        while pending:  # level by level, since tuples can be nested thousands deep
            slot, level, kinds = pending.pop()
            for kind in kinds:
                same = level if len(kinds) == 1 else [value for value in level if type(value) is kind]
                self._add_of_one_class(slot, kind, same)
                if (parts := nature_of(kind).parts) is not None:
                    by_slot = self._parts(slot, kind, map(parts, same if slot == _WHOLE else _distinct(same)))
                    pending += [(inner, found, set(map(type, found))) for inner, found in by_slot]

    def add_classes(self, classes: set[type]) -> bool:
        """Add values that are known to be of these classes, if that is all it needs to know. Gives whether it was."""
        if not (classes <= {int, str} and {int}.issuperset(self._constants.values())):
            return False
        for kind in classes:
            self._note(_WHOLE, kind)
        return True

    def add_result(self, value: Any) -> None:
        """Add what an expression gave. A NaN counts as an object, since a second run would give an unequal one."""
        kind = type(value)
        if kind is float and value == value:
            if kind in self._simple and value not in self._constants:
                return
            if (_WHOLE, Number) not in self._noted:
                self._note(_WHOLE, kind)  # whole or not, so that the next float need not be looked at
            elif not value.is_integer():
                self._join_family(_WHOLE, _FRACTIONS, kind)
                return
        elif kind is tuple and not self._flat and self._has_noted_parts(value):
            return
        self.objects |= _has_nan(value)
        self.add([value])

    def absorb(self, other: Kinds) -> None:
        """Add the values that another summary has been shown."""
        ours, theirs = self.numbers(), other.numbers()
        self.mixed |= other.mixed or bool(ours and theirs and len(ours | theirs) > 1)
        self.objects |= other.objects
        if other._flat and not self._flat:
            self._flat = True
            noted, self._noted = self._noted, {}
            self._note_all(noted)
        self._note_all(other._noted)
        if other._constants:
            self._constants |= other._constants
            self.settled, self._simple = set(), set()

    def numbers(self) -> set[type]:
        """The classes of its numbers that may be whole."""
        return {*self._noted.get((_WHOLE, Number), ()), *self._constants.values()}

    def _note_all(self, noted: dict[tuple[int, type | None], set[type]]) -> None:
        for (slot, family), kinds in noted.items():
            for kind in kinds:
                if family is _FRACTIONS:
                    self._join_family(_WHOLE if self._flat else slot, family, kind)
                else:
                    self._note(_WHOLE if self._flat else slot, kind)

    def _add_of_one_class(self, slot: int, kind: type, values: Collection[Any]) -> None:
        nature = nature_of(kind)
        self.objects |= not nature.is_plain
        if kind is datetime:  # only in two zones can equal ones differ
            self.mixed |= not all(value.tzinfo is None or value.tzinfo is UTC for value in values)
            return
        self.mixed |= nature.is_opaque
        if slot == _WHOLE and nature.family is Number and self._constants:
            self.mixed |= any(self._constants[value] is not kind for value in self._constants.keys() & values)
        if kind is not float or any(map(float.is_integer, values)):
            self._note(slot, kind)
        else:  # 2.5 equals no integer
            self._join_family(slot, _FRACTIONS, kind)

    def _note(self, slot: int, kind: type) -> None:
        nature = nature_of(kind)
        if nature.family is not None:
            self._join_family(slot, nature.family, kind)
        if nature.family is Number and not issubclass(kind, Integral):
            self._join_family(slot, _FRACTIONS, kind)
        if slot == _WHOLE and nature.parts is None:
            self._simple.add(kind)
            if nature.family is not Number or {kind}.issuperset(self._constants.values()):
                self.settled.add(kind)

    def _join_family(self, slot: int, family: type, kind: type) -> None:
        kinds = self._noted.setdefault((slot, family), set())
        if kind not in kinds:
            self.confusable |= slot == _WHOLE and any(are_confusable(kind, other) for other in kinds)
            kinds.add(kind)
        # A rule may build a plain tuple that equals a named one.
        self.mixed |= len(kinds) > 1 or (self._flat and family is tuple and kind is not tuple)

    def _parts(self, slot: int, kind: type, wholes: Iterable[Iterable[Any]]) -> list[tuple[int, Collection[Any]]]:
        """The parts of some values of one class, by slot."""
        listed = list(map(tuple, wholes))
        if slot == _WHOLE and not self._flat:
            if not issubclass(kind, frozenset) and max(map(len, listed)) <= _MOST_SLOTS:
                return list(enumerate(_columns(listed)))
            slot = _MOST_SLOTS
        return [(slot, [part for whole in listed for part in whole])]

    def _has_noted_parts(self, value: tuple[Any, ...]) -> bool:
        """A quick test for the commonest result that has parts: a short tuple of integers and strings."""
        noted = self._noted
        return (
            len(value) <= _MOST_SLOTS
            and tuple in noted.get((_WHOLE, tuple), ())
            and all(
                (kind is int and int in noted.get((slot, Number), ()))
                or (kind is str and str in noted.get((slot, str), ()))
                for slot, kind in enumerate(map(type, value))
            )
        )


def _columns(rows: list[tuple[Any, ...]]) -> list[list[Any]]:
    return [[row[slot] for row in rows if slot < len(row)] for slot in range(max(map(len, rows)))]


def _distinct(values: Collection[Any]) -> Iterable[Any]:
    """Nested tuples often share their tails, which need looking at only once."""
    return dict(zip(map(id, values), values, strict=True)).values()


def _has_nan(value: Any) -> bool:
    pending = [value]
    while pending:
        value = pending.pop()
        nature = nature_of(type(value))
        if nature.parts is not None:
            pending += nature.parts(value)
        elif nature.family is Number and value != value:
            return True
    return False
