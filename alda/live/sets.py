"""The reading half of a set, shared by base and derived predicates."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from collections.abc import Set as AbstractSet
from copy import deepcopy
from itertools import islice
from typing import Any, Generic, SupportsIndex, TypeVar

from alda.engine.relation import Relation
from alda.errors import AldaError
from alda.live.step import at_one_moment, step
from alda.syntax.scope import Predicate

T_co = TypeVar("T_co", covariant=True)
R = TypeVar("R")


class LiveSet(Predicate, Generic[T_co]):
    """Each operation sees one state of the set, and any set that it returns is a new, plain one."""

    __slots__ = ()
    __hash__ = None  # type: ignore[assignment]

    def _rows(self) -> Collection[Any]:
        """The rows as they are now, valid while the lock is held."""
        raise NotImplementedError

    def _snapshot(self) -> set[Any]:
        raise NotImplementedError

    def _relation(self, arity: int) -> Relation:
        """The rows, indexed, valid while the lock is held. It raises if they do not have that many columns."""
        raise NotImplementedError

    @step
    def match(self, *pattern: Any) -> set[Any]:
        """The free columns, written `...`, of the rows that have the given values in the others."""
        columns: tuple[int, ...]
        if len(pattern) == 2 and (pattern[0] is ...) != (pattern[1] is ...):  # by far the commonest
            columns, key = ((1,), pattern[1]) if pattern[0] is ... else ((0,), pattern[0])
        else:
            columns = tuple([column for column, value in enumerate(pattern) if value is not ...])
            key = pattern[columns[0]] if len(columns) == 1 else tuple([pattern[column] for column in columns])
        return self._relation(len(pattern)).match(columns, key)

    @step
    def __contains__(self, row: object) -> bool:
        return row in self._rows()

    @step
    def __len__(self) -> int:
        return len(self._rows())

    def __bool__(self) -> bool:
        return len(self) > 0

    @step
    def __iter__(self) -> Iterator[T_co]:
        return iter(list(self._rows()))

    @step
    def copy(self) -> set[T_co]:
        return self._snapshot()

    def __copy__(self) -> set[T_co]:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> set[T_co]:
        return deepcopy(self.copy(), memo)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return set, (list(self),)

    def _columns(self) -> tuple[str, ...] | None:
        """Their names, if they were declared."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        from alda.live import display

        try:
            return at_one_moment(self._html)
        except AldaError as error:
            return display.failure(self._title(), error)

    def _html(self) -> str:
        from alda.live import display

        return display.table(self._rows(), self._columns(), self._title())

    def _mime_(self) -> tuple[str, str]:
        """For marimo, which would take a base set for a plain one."""
        return "text/html", self._repr_html_()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        try:
            rows = at_one_moment(lambda: list(islice(self._rows(), 101)))
            printer.text(repr(self) if len(rows) <= 100 else f"{{{', '.join(map(repr, rows[:100]))}, ...}}")
        except AldaError as error:
            printer.text(f"<{error}>")

    def __repr__(self) -> str:
        return repr(self.copy())

    def __str__(self) -> str:
        return repr(self)

    def __format__(self, specification: str) -> str:
        return format(str(self), specification)

    def _with(self, other: Iterable[Any], operation: Callable[[Collection[Any], set[Any]], R]) -> R:
        """The operation on this set's rows and the other's, both from one moment."""
        plain = other if isinstance(other, LiveSet) or type(other) is set else set(other)

        def read() -> R:
            theirs = plain._snapshot() if isinstance(plain, LiveSet) else plain
            return operation(self._rows(), theirs)

        return at_one_moment(read)

    def _fold(
        self, others: tuple[Iterable[Any], ...], first: Callable[..., set[Any]], then: Callable[..., None]
    ) -> set[Any]:
        plain = [other if isinstance(other, AbstractSet) else set(other) for other in others]

        def read() -> set[Any]:
            result = self._with(plain[0], first) if plain else self._snapshot()
            then(result, *plain[1:])
            return result

        return at_one_moment(read)

    def union(self, *others: Iterable[Any]) -> set[Any]:
        return self._fold(others, lambda _, theirs: self._snapshot() | theirs, set.update)

    def intersection(self, *others: Iterable[Any]) -> set[T_co]:
        return self._fold(others, _common, set.intersection_update)

    def difference(self, *others: Iterable[Any]) -> set[T_co]:
        return self._fold(others, lambda _, theirs: self._snapshot() - theirs, set.difference_update)

    def symmetric_difference(self, other: Iterable[Any]) -> set[Any]:
        return self._with(other, lambda _, theirs: self._snapshot() ^ theirs)

    def isdisjoint(self, other: Iterable[Any]) -> bool:
        return not self.intersection(other)

    def issubset(self, other: Iterable[Any]) -> bool:
        return self._with(other, lambda mine, theirs: len(mine) <= len(theirs) and _within(mine, theirs))

    def issuperset(self, other: Iterable[Any]) -> bool:
        return self._with(other, lambda mine, theirs: len(mine) >= len(theirs) and _within(theirs, mine))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AbstractSet):
            return NotImplemented
        return self._with(other, lambda mine, theirs: len(mine) == len(theirs) and _within(mine, theirs))

    def __ne__(self, other: object) -> bool:
        return not self == other if isinstance(other, AbstractSet) else NotImplemented

    def __le__(self, other: AbstractSet[Any]) -> bool:
        return self.issubset(other) if isinstance(other, AbstractSet) else NotImplemented

    def __ge__(self, other: AbstractSet[Any]) -> bool:
        return self.issuperset(other) if isinstance(other, AbstractSet) else NotImplemented

    def __lt__(self, other: AbstractSet[Any]) -> bool:
        if not isinstance(other, AbstractSet):
            return NotImplemented
        return self._with(other, lambda mine, theirs: len(mine) < len(theirs) and _within(mine, theirs))

    def __gt__(self, other: AbstractSet[Any]) -> bool:
        if not isinstance(other, AbstractSet):
            return NotImplemented
        return self._with(other, lambda mine, theirs: len(mine) > len(theirs) and _within(theirs, mine))

    def __or__(self, other: AbstractSet[R]) -> set[T_co | R]:
        return self.union(other) if isinstance(other, AbstractSet) else NotImplemented

    def __and__(self, other: AbstractSet[Any]) -> set[T_co]:
        return self.intersection(other) if isinstance(other, AbstractSet) else NotImplemented

    def __sub__(self, other: AbstractSet[Any]) -> set[T_co]:
        return self.difference(other) if isinstance(other, AbstractSet) else NotImplemented

    def __xor__(self, other: AbstractSet[R]) -> set[T_co | R]:
        return self.symmetric_difference(other) if isinstance(other, AbstractSet) else NotImplemented

    def __ror__(self, other: AbstractSet[R]) -> set[T_co | R]:
        return _like(other, self.__or__(other))

    def __rand__(self, other: AbstractSet[R]) -> set[R]:
        return _like(other, self.__and__(other))

    def __rxor__(self, other: AbstractSet[R]) -> set[T_co | R]:
        return _like(other, self.__xor__(other))

    def __rsub__(self, other: AbstractSet[R]) -> set[R]:
        if not isinstance(other, AbstractSet):
            return NotImplemented
        return _like(other, self._with(other, lambda mine, theirs: theirs - _common(mine, theirs)))


def require_live(value: object, function: str) -> None:
    if not isinstance(value, LiveSet):
        raise AldaError(f"`{function}` takes a live set, such as `graph.path`, not a {type(value).__name__}.")


def _within(small: Collection[Any], large: Collection[Any]) -> bool:
    return all(map(large.__contains__, small))


def _common(mine: Collection[Any], theirs: set[Any]) -> set[Any]:
    small, large = (mine, theirs) if len(mine) < 4 * len(theirs) else (theirs, mine)
    return set(filter(large.__contains__, small))


def _like(left: object, result: Any) -> set[Any]:
    """As with real sets, a frozenset on the left gives a frozenset."""
    return frozenset(result) if isinstance(left, frozenset) else result  # type: ignore[return-value]


AbstractSet.register(LiveSet)
