"""The reading half of a set, shared by base and derived predicates."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from collections.abc import Set as AbstractSet
from copy import deepcopy
from itertools import islice
from operator import methodcaller
from typing import TYPE_CHECKING, Any, Generic, SupportsIndex, TypeVar

from alda.engine.relation import Relation
from alda.engine.shapes import Shape
from alda.errors import AldaError
from alda.live.sync.operation import Operation, Phase, atomically
from alda.syntax.scope import Predicate
from alda.tabular import Preview, frame_rows, is_frame, preview

T_co = TypeVar("T_co", covariant=True)
R = TypeVar("R")

_MOST_PRINTED = 100  # rows, in IPython


class Contents:
    """The facts of a live set. What `rows` and `relation` give is valid until the operation ends, and is read-only."""

    __slots__ = ()

    def rows(self, operation: Operation) -> Collection[Any]:
        raise NotImplementedError

    def relation(self, operation: Operation, arity: int) -> Relation:
        """The rows, indexed. It raises if they do not have that many columns."""
        raise NotImplementedError

    def snapshot(self, operation: Operation) -> set[Any]:
        """A new set of the rows, as the user gets them."""
        raise NotImplementedError

    def size_unlocked(self) -> int | None:
        """None if the lock is needed."""
        raise NotImplementedError

    def match_unlocked(self, arity: int, columns: Shape, key: Any) -> set[Any] | None:
        """As `match`, or None unless the index is there and up to date."""
        raise NotImplementedError

    def title(self) -> str:
        raise NotImplementedError

    def headings(self) -> tuple[str, ...] | None:
        """The columns' names, if they were declared."""
        raise NotImplementedError

    def typed(self, rows: set[Any]) -> set[Any]:
        """Some of the rows, as the user gets them."""
        return rows

    def preview(self, operation: Operation) -> Preview:
        return preview(self.rows(operation), self.headings(), self.title())

    def contains(self, operation: Operation, row: object) -> bool:
        return operation.call(Phase.ACCESSOR, self.rows(operation).__contains__, row)

    def rows_among(self, operation: Operation, others: Collection[Any]) -> Collection[Any]:
        """Some of the rows, which include all that are among the others."""
        return self.rows(operation)

    def size(self, operation: Operation) -> int:
        return len(self.rows(operation))

    def iterator(self, operation: Operation) -> Iterator[Any]:
        """Over the rows as they are now, and as the user gets them. No later write disturbs it."""
        raise NotImplementedError

    def match(self, operation: Operation, arity: int, columns: Shape, key: Any) -> set[Any]:
        found = operation.call(Phase.ACCESSOR, self.relation(operation, arity).match, columns, key)
        return found if columns else self.typed(found)


class LiveSet(Predicate, Generic[T_co]):
    """The set of a base or a derived predicate. Use it in annotations, as in `LiveSet[tuple[int, int]]`.

    It has all the reads of a `set`, and `match`. Each method sees one state of the set, and any set that it returns is
    a new, plain one. A base predicate's set also has all the writes of a `set`.
    """

    __slots__ = ()
    __hash__ = None  # type: ignore[assignment]

    _self_contents: Contents  # wrapt keeps only names with this prefix on a proxy itself

    if TYPE_CHECKING:

        def __call__(self, *arguments: Any, **columns: Any) -> Any:
            """An atom in a rule that is written as a function. Such a function is read, and never run."""

    def match(self, *pattern: Any) -> set[Any]:
        """The free columns, written `...`, of the rows that have the given values in the others."""
        columns: Shape
        if len(pattern) == 2 and (pattern[0] is ...) != (pattern[1] is ...):  # by far the commonest
            columns, key = ((1,), pattern[1]) if pattern[0] is ... else ((0,), pattern[0])
        else:
            columns = tuple([column for column, value in enumerate(pattern) if value is not ...])
            key = pattern[columns[0]] if len(columns) == 1 else tuple([pattern[column] for column in columns])
        contents = self._self_contents
        found = contents.match_unlocked(len(pattern), columns, key) if columns else None
        return _read(contents.match, len(pattern), columns, key) if found is None else found

    def __contains__(self, row: object) -> bool:
        return _read(self._self_contents.contains, row)

    def __len__(self) -> int:
        size = self._self_contents.size_unlocked()
        return _read(self._self_contents.size) if size is None else size

    def __bool__(self) -> bool:
        return len(self) > 0

    def __iter__(self) -> Iterator[T_co]:
        return _read(self._self_contents.iterator)

    def copy(self) -> set[T_co]:
        return _read(self._self_contents.snapshot)

    def __copy__(self) -> set[T_co]:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> set[T_co]:
        return deepcopy(self.copy(), memo)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return set, (list(self),)

    @property
    def __pydantic_serializer__(self) -> Any:
        """Has pydantic write it as a set where no annotation says that it is one, as in a `dict[str, Any]`."""
        core = sys.modules.get("pydantic_core")
        if core is None:
            raise AttributeError("__pydantic_serializer__")
        as_set = core.core_schema.plain_serializer_function_ser_schema(LiveSet.copy)
        return core.SchemaSerializer(core.core_schema.any_schema(serialization=as_set))

    # Showing it

    def _repr_html_(self) -> str:
        from alda.display import html  # only notebooks pay for the import

        try:
            return atomically(self._self_contents.preview).html()
        except AldaError as error:
            return html.failure(self._self_contents.title(), error)

    def _mime_(self) -> tuple[str, str]:
        """For marimo, which would take a base set for a plain one."""
        return "text/html", self._repr_html_()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        try:
            rows = atomically(lambda operation: list(islice(self._self_contents.rows(operation), _MOST_PRINTED + 1)))
            printer.text(repr(self) if len(rows) <= _MOST_PRINTED else f"{{{', '.join(map(repr, rows[:-1]))}, ...}}")
        except AldaError as error:
            printer.text(f"<{error}>")

    def __repr__(self) -> str:
        return repr(self.copy())

    def __str__(self) -> str:
        return repr(self)

    def __format__(self, specification: str) -> str:
        return format(str(self), specification)

    # Set algebra

    def _with_rows(self, others: Iterable[Iterable[Any]], function: Callable[..., R], copied: bool = False) -> R:
        """The function of this set's rows and of each other's, or of copies. All are of one moment."""
        contents = self._self_contents
        # An iterable is used up first: it may be slow, and the operation may be started again.
        sets = [other if isinstance(other, LiveSet) or type(other) is set else _as_set(other) for other in others]

        def read(operation: Operation) -> R:
            rows = methodcaller("snapshot" if copied else "rows", operation)
            theirs = [rows(contents_of(each)) if isinstance(each, LiveSet) else each for each in sets]
            return function(rows(contents), *theirs)

        return atomically(read) if any(isinstance(each, LiveSet) for each in sets) else _read(read)

    def _with_common(self, other: Iterable[Any], function: Callable[..., R]) -> R:
        """The same for one other, and a function to which no row matters that the other lacks."""
        contents, is_live = self._self_contents, isinstance(other, LiveSet)
        plain = other if is_live or type(other) is set else _as_set(other)

        def read(operation: Operation) -> R:
            theirs: Any = contents_of(plain).rows(operation) if isinstance(plain, LiveSet) else plain
            return function(contents.rows_among(operation, theirs), theirs)

        return atomically(read) if is_live else _read(read)

    def union(self, *others: Iterable[Any]) -> set[Any]:
        return self._with_rows(others, set.union, copied=True)

    def intersection(self, *others: Iterable[Any]) -> set[T_co]:
        if not others:
            return self.copy()
        common = self._with_common(others[0], _common) if len(others) == 1 else self._with_rows(others, _common)
        return self._self_contents.typed(common)

    def difference(self, *others: Iterable[Any]) -> set[T_co]:
        return self._self_contents.typed(self._with_rows(others, _without))

    def symmetric_difference(self, other: Iterable[Any]) -> set[Any]:
        return self._with_rows([other], set.symmetric_difference, copied=True)

    def isdisjoint(self, other: Iterable[Any]) -> bool:
        return self._with_common(other, _are_disjoint)

    def issubset(self, other: Iterable[Any]) -> bool:
        return self._with_rows([other], _within)

    def issuperset(self, other: Iterable[Any]) -> bool:
        return self._with_common(other, lambda mine, theirs: _within(theirs, mine))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AbstractSet):
            return NotImplemented
        return self._with_rows([other], lambda mine, theirs: len(mine) == len(theirs) and _within(mine, theirs))

    def __ne__(self, other: object) -> bool:
        return not self == other if isinstance(other, AbstractSet) else NotImplemented

    def __le__(self, other: AbstractSet[Any]) -> bool:
        return self.issubset(other) if isinstance(other, AbstractSet) else NotImplemented

    def __ge__(self, other: AbstractSet[Any]) -> bool:
        return self.issuperset(other) if isinstance(other, AbstractSet) else NotImplemented

    def __lt__(self, other: AbstractSet[Any]) -> bool:
        if not isinstance(other, AbstractSet):
            return NotImplemented
        return self._with_rows([other], lambda mine, theirs: len(mine) < len(theirs) and _within(mine, theirs))

    def __gt__(self, other: AbstractSet[Any]) -> bool:
        if not isinstance(other, AbstractSet):
            return NotImplemented
        return self._with_rows([other], lambda mine, theirs: len(mine) > len(theirs) and _within(theirs, mine))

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
        return _like(other, self._with_common(other, lambda mine, theirs: _without(theirs, mine)))


def _read(work: Callable[..., R], *arguments: object) -> R:
    """As `atomically`, for work that reads one live set."""
    result: R = atomically(_read_one_set, work, arguments)
    return result


def _read_one_set(operation: Operation, work: Callable[..., R], arguments: tuple[object, ...]) -> R:
    operation.reads_one_set = operation.reads_one_set or not operation.is_reentered
    return work(operation, *arguments)


def contents_of(live_set: LiveSet[Any]) -> Contents:
    return live_set._self_contents


def require_live(value: object, function: str) -> None:
    if not isinstance(value, LiveSet):
        raise AldaError(f"`{function}` takes a live set, such as `graph.path`, not a {type(value).__name__}.")


def _within(small: Collection[Any], large: Collection[Any]) -> bool:
    return len(small) <= len(large) and all(map(large.__contains__, small))


def _smaller_first(mine: Collection[Any], theirs: Collection[Any]) -> tuple[Collection[Any], Collection[Any]]:
    """The one to loop over, and the one to look in. A look-up in a relation costs about four in a set."""
    return (mine, theirs) if len(mine) < 4 * len(theirs) else (theirs, mine)


def _as_set(rows: Iterable[Any]) -> set[Any]:
    """Iterating over a frame would give its headings, its columns or its library's scalars, and not its rows."""
    return frame_rows(rows) if is_frame(rows) else set(rows)


def _common(mine: Collection[Any], *others: Collection[Any]) -> set[Any]:
    for theirs in sorted(others, key=len):
        looped, probed = _smaller_first(mine, theirs)
        mine = common = set(filter(probed.__contains__, looped))
    return common


def _are_disjoint(mine: Collection[Any], theirs: Collection[Any]) -> bool:
    looped, probed = _smaller_first(mine, theirs)
    return not any(map(probed.__contains__, looped))


def _without(mine: Collection[Any], *others: Collection[Any]) -> set[Any]:
    left = set(mine)
    for theirs in others:
        left -= theirs if type(theirs) is set else _common(left, theirs)
    return left


def _like(left: object, result: Any) -> set[Any]:
    """As with real sets, a frozenset on the left gives a frozenset."""
    return frozenset(result) if isinstance(left, frozenset) else result  # type: ignore[return-value]


AbstractSet.register(LiveSet)
