"""An index of a relation by the values that an `Access` computes from each row."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice, repeat
from typing import Any

from alda.engine.indexes.access import Access
from alda.engine.indexes.ranges import Ranges, Test, Values, is_monotone, sort_class
from alda.engine.meter import PASSING
from alda.engine.relation import Follower, Relation

FEW_ROWS = 16  # going through so few costs less than searching them
_BATCH = 512  # rows whose keys are computed together; if one of them raises, each is tried alone

_Bucket = tuple[Any, ...]  # the keys, and then the sort class of each bound's value


class ComputedIndex(Follower):
    """Each row of the relation is waiting, unkeyed, excluded by a test, or filed in a bucket.

    Only a look-up files rows, so a change to the relation runs no expression.
    """

    def __init__(self, relation: Relation, access: Access) -> None:
        self.relation, self._access = relation, access
        self._waiting = dict.fromkeys(relation)
        self._unkeyed: dict[Any, None] = {}  # those for which an expression raised, or gave what cannot be indexed
        self._buckets: dict[Any, _Bucket] = {}
        self._filed: dict[_Bucket, dict[Any, Values]] = {}
        self._classes: set[tuple[Any, ...]] = set()  # the endings that buckets have had
        self._ranges: dict[_Bucket, Ranges] = {}
        self.is_torn = False  # an exception has cut its filing short, so it must be dropped
        relation.add_follower(self)

    def inserting(self, rows: Relation) -> None:
        self._waiting.update(dict.fromkeys(rows))

    def deleting(self, rows: Relation) -> None:
        for row in () if self.is_torn else rows:
            if (bucket := self._buckets.pop(row, None)) is None:
                self._waiting.pop(row, None)
                self._unkeyed.pop(row, None)
            elif len(self._filed[bucket]) > 1:
                del self._filed[bucket][row]
            else:
                del self._filed[bucket]
                self._ranges.pop(bucket, None)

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
            rows = self._filed.get(bucket := keys + classes, {})
            tests = _tests(access, classes, arguments) if len(rows) > FEW_ROWS else None
            found += rows if tests is None else self._sorted(bucket).search(tests)
        return found

    def summarize(
        self, access: Access, inputs: Sequence[Any], summary: Callable[[Ranges, list[Test]], Any]
    ) -> list[Any] | None:
        """For an access that `is_exact`: a summary of each class of the rows that fit a binding.

        It gives None, or None for a class, if the join must try the rows.
        """
        if self._waiting:
            self._file_waiting()
        try:
            if not self._unkeyed and (values := access.of_binding(inputs)) is not None:
                keys, arguments = values[: access.width], values[access.width :]
                buckets = [
                    (keys + each, _tests(access, each, arguments))
                    for each in self._classes
                    if keys + each in self._filed
                ]
                return [tests and summary(self._sorted(bucket), tests) for bucket, tests in buckets]
        except PASSING:
            raise
        except Exception:
            pass
        return None

    def _sorted(self, bucket: _Bucket) -> Ranges:
        if bucket not in self._ranges:
            self._ranges[bucket] = Ranges(self._filed[bucket], self._access.bounds, self._access.has_one_subject)
        return self._ranges[bucket]

    def _file_waiting(self) -> None:
        rows, self.is_torn = list(self._waiting), True
        for start in range(0, len(rows), _BATCH):
            batch = rows[start : start + _BATCH]
            if not self._file(batch):
                self._unkeyed.update({row: None for row in batch if not self._file([row])})
        self._waiting, self.is_torn = {}, False

    def _file(self, rows: Sequence[Any]) -> bool:
        """It gives False, having filed none, if one of the rows has none."""
        access = self._access
        try:
            rows, columns = access.of_row.for_each(rows, self.relation.arity)
            keys, subjects = columns[: access.width], columns[access.width :]
            classes = [
                list(map(sort_class, values, repeat(bound.is_bare)))
                for values, bound in zip(subjects, access.bounds, strict=True)
            ]
            buckets = list(zip(*keys, *classes, strict=True))
            hash(tuple(buckets))
        except PASSING:
            raise
        except Exception:
            return False
        if not all(map(_can_be_keys, keys)) or any(None in each for each in classes):
            return False
        self._classes.update(zip(*classes, strict=True))
        self._buckets.update(zip(rows, buckets, strict=True))
        filed, ranges = self._filed, self._ranges
        for row, bucket, values in zip(
            rows, buckets, zip(*subjects, strict=True) if subjects else repeat(()), strict=False
        ):
            if bucket not in filed:
                filed[bucket] = {row: values}
                continue
            filed[bucket][row] = values
            if bucket in ranges:
                ranges[bucket].add(row)
        return True


def _tests(access: Access, classes: tuple[Any, ...], arguments: Values) -> list[Test] | None:
    """Each bound's test of a row's value, or None unless they can all be searched by."""
    rest, tests = iter(arguments), list[Test]()
    for bound, subject_class in zip(access.bounds, classes, strict=True):
        if not is_monotone(bound, subject_class, operands := tuple(islice(rest, bound.arity))):
            return None
        tests.append(partial(bound.test, *operands))
    return tests


_HASHED_AS_EQUALS = frozenset([int, str, float, bool, tuple, type(None)])


def _can_be_keys(values: Iterable[Any]) -> bool:
    """False for NumPy's times, which equal Python's without hashing as they do."""
    kinds = set(map(type, values))
    return kinds <= _HASHED_AS_EQUALS or all(kind.__name__ not in ("datetime64", "timedelta64") for kind in kinds)
