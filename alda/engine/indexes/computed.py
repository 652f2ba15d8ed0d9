"""An index of a relation by the values that an `Access` computes from each row."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice, repeat
from typing import Any

from alda.engine.indexes.access import Access
from alda.engine.indexes.ranges import Ranges, Test, Values, sort_class
from alda.engine.meter import PASSING
from alda.engine.relation import Follower, Relation

FEW_ROWS = 16  # going through so few costs less than searching them
_BATCH = 512  # rows whose keys are computed together; if one of them raises, each is tried alone

_Place = tuple[Any, ...]  # the keys, and then the sort class of each bound's value


class ComputedIndex(Follower):
    """Each row of the relation is waiting, unkeyed, excluded by a test, or filed in a place.

    Only a look-up files rows, so a change to the relation runs no expression.
    """

    def __init__(self, relation: Relation, access: Access) -> None:
        self.relation, self._access = relation, access
        self._waiting = dict.fromkeys(relation)
        self._unkeyed: dict[Any, None] = {}  # those for which an expression raised, or gave what cannot be indexed
        self._places: dict[Any, _Place] = {}
        self._filed: dict[_Place, dict[Any, Values]] = {}
        self._classes: set[tuple[Any, ...]] = set()  # the endings that places have had
        self._ranges: dict[_Place, Ranges] = {}
        relation.add_follower(self)

    def inserting(self, rows: Relation) -> None:
        self._waiting.update(dict.fromkeys(rows))

    def deleting(self, rows: Relation) -> None:
        for row in rows:
            if (place := self._places.pop(row, None)) is None:
                self._waiting.pop(row, None)
                self._unkeyed.pop(row, None)
            elif len(self._filed[place]) > 1:
                del self._filed[place][row]
            else:
                del self._filed[place]
                self._ranges.pop(place, None)

    def find(self, access: Access, *inputs: Any) -> Iterable[Any]:
        """The rows that may fit a binding. `access` has the identity of the one that the index was made for."""
        if self._waiting:
            self._file_waiting()
        try:
            values = access.of_binding(inputs)
            if values is None:
                return ()
            keys, arguments = values[: access.width], values[access.width :]
            if _can_be_keys(keys):
                found = self._within(access, keys, arguments) if access.bounds else self._filed.get(keys, ())
                return [*found, *self._unkeyed] if self._unkeyed else found
        except PASSING:
            raise
        except Exception:
            pass  # the join will meet the exception again, if it counts
        return self.relation

    def _within(self, access: Access, keys: tuple[Any, ...], arguments: Values) -> list[Any]:
        found: list[Any] = []
        for classes in self._classes:
            rows = self._filed.get(place := keys + classes, {})
            found += rows if len(rows) <= FEW_ROWS else self._sorted(place).search(_tests(access, arguments))
        return found

    def summarize(
        self, access: Access, inputs: Sequence[Any], summary: Callable[[Ranges, list[Test]], Any]
    ) -> list[Any] | None:
        """For an access that `is_exact`: a summary of each class of the rows that fit a binding.

        It gives None if the join must try the rows.
        """
        if self._waiting:
            self._file_waiting()
        try:
            if not self._unkeyed and (values := access.of_binding(inputs)) is not None:
                keys, tests = values[: access.width], _tests(access, values[access.width :])
                places = [place for classes in self._classes if (place := keys + classes) in self._filed]
                return [summary(self._sorted(place), tests) for place in places]
        except PASSING:
            raise
        except Exception:
            pass
        return None

    def _sorted(self, place: _Place) -> Ranges:
        if place not in self._ranges:
            self._ranges[place] = Ranges(self._filed[place], self._access.bounds, self._access.has_one_subject)
        return self._ranges[place]

    def _file_waiting(self) -> None:
        rows = list(self._waiting)
        for start in range(0, len(rows), _BATCH):
            batch = rows[start : start + _BATCH]
            if not self._file(batch):
                self._unkeyed.update({row: None for row in batch if not self._file([row])})
        self._waiting = {}

    def _file(self, rows: Sequence[Any]) -> bool:
        """It gives False, having filed none, if one of the rows has no place."""
        access = self._access
        try:
            rows, columns = access.of_row.for_each(rows, self.relation.arity)
            keys, subjects = columns[: access.width], columns[access.width :]
            classes = [
                list(map(sort_class, values, repeat(bound.is_bare)))
                for values, bound in zip(subjects, access.bounds, strict=True)
            ]
            places = list(zip(*keys, *classes, strict=True))
            hash(tuple(places))
        except PASSING:
            raise
        except Exception:
            return False
        if not all(map(_can_be_keys, keys)) or any(None in each for each in classes):
            return False
        self._classes.update(zip(*classes, strict=True))
        self._places.update(zip(rows, places, strict=True))
        filed, ranges = self._filed, self._ranges
        for row, place, values in zip(
            rows, places, zip(*subjects, strict=True) if subjects else repeat(()), strict=False
        ):
            if place not in filed:
                filed[place] = {row: values}
                continue
            filed[place][row] = values
            if place in ranges:
                ranges[place].add(row)
        return True


def _tests(access: Access, arguments: Values) -> list[Test]:
    rest = iter(arguments)
    return [partial(bound.test, *islice(rest, bound.arity)) for bound in access.bounds]


_HASHED_AS_EQUALS = frozenset([int, str, float, bool, tuple, type(None)])


def _can_be_keys(values: Iterable[Any]) -> bool:
    """False for NumPy's times, which equal Python's without hashing as they do."""
    kinds = set(map(type, values))
    return kinds <= _HASHED_AS_EQUALS or all(kind.__name__ not in ("datetime64", "timedelta64") for kind in kinds)
