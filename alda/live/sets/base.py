"""A base predicate: a proxy around a real set that sees every write."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Collection, Iterable
from collections.abc import Set as AbstractSet
from copy import deepcopy
from functools import partial
from operator import getitem
from types import FunctionType
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeVar

import wrapt

from alda.errors import FactError
from alda.live.program.schema import collect, require_hashable
from alda.live.sets.live_set import LiveSet
from alda.live.sets.store import FactStore
from alda.live.sync.lock import Lock
from alda.live.sync.operation import Operation, atomically, is_inside_operation
from alda.results import PLAIN_FACTS, as_fact, as_facts, has_result_rows, is_result, is_row_list
from alda.tabular import is_frame

T = TypeVar("T")

_OPERATORS = ("add", "mul", "matmul", "truediv", "floordiv", "mod", "pow", "lshift", "rshift")
_HANDED_ON = frozenset(
    [f"__{side}{name}__" for name in _OPERATORS for side in ("", "r", "i")]
    + [f"__{name}__" for name in ("getitem", "setitem", "delitem", "enter", "exit", "neg", "pos", "invert")]
)

_adopting = Lock()  # held for a moment, so that two threads cannot both give one plain set a proxy

if TYPE_CHECKING:

    class _Proxy(set[T]):
        def __init__(self, wrapped: set[T]) -> None: ...

else:

    class _Proxy(wrapt.ObjectProxy):
        def __class_getitem__(cls, item):
            return cls


class _Mark(weakref.ref[set[Any]]):
    """Leads from a plain set to its live set, so that it has only one however often it is assigned."""

    __slots__ = ("live",)
    live: weakref.ref[BaseSet[Any]]


class BaseSet(LiveSet[T], _Proxy[T]):  # type: ignore[misc]
    """A set that you write. It has all the methods and operators of a `set`, and `match` besides.

    It is a proxy: `isinstance(it, set)` is true, but an unbound method such as `set.union(it, other)` refuses it.
    """

    _self_contents: FactStore

    def __init__(self, rows: set[T], aliased: bool = False) -> None:
        super().__init__(rows)
        self._self_contents = FactStore(rows, aliased)
        self._self_mark = _Mark(rows)
        self._self_mark.live = weakref.ref(self)
        if type(rows) is not set and _can_bypass(type(rows)):
            self._self_alias = rows  # so that every read compares all of it

    def __contains__(self, row: object) -> bool:
        if type(row) not in PLAIN_FACTS:
            row = as_fact(row)
        found = self._self_contents.contains_unlocked(row)
        return super().__contains__(row) if found is None else found

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """A subclass's own method or property gets the plain set, so that counts as an alias for as long."""
            found = super().__getattr__(name)
            store, own = self._self_contents, getattr(type(self.__wrapped__), name, None)
            if not isinstance(own, FunctionType | property) or is_inside_operation():
                return found
            atomically(store.note_alias)
            return partial(_call_own, store, found) if isinstance(own, FunctionType) else found

    def __deepcopy__(self, memo: dict[int, Any]) -> set[T]:
        return deepcopy(atomically(self._self_contents.as_pickled), memo)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        # It loads as that very set, which other parts of the pickle may hold too.
        return getitem, ([atomically(self._self_contents.as_pickled)], 0)

    def add(self, row: T, /) -> None:
        if type(row) not in PLAIN_FACTS:
            row = as_fact(row)
        require_hashable(row)
        atomically(self._self_contents.add, row, writes=True)

    def discard(self, row: object, /) -> None:
        if type(row) not in PLAIN_FACTS:
            row = as_fact(row)
        atomically(self._self_contents.remove, row, False, writes=True)

    def remove(self, row: T, /) -> None:
        if type(row) not in PLAIN_FACTS:
            row = as_fact(row)
        atomically(self._self_contents.remove, row, True, writes=True)

    def pop(self) -> T:
        row: T = atomically(self._self_contents.pop)
        return row

    def clear(self) -> None:
        atomically(self._self_contents.update, lambda rows: ((), set(rows)), writes=True)

    def update(self, *others: Iterable[T]) -> None:
        new = _union(others)
        atomically(self._self_contents.update, lambda rows: (new - rows, ()), writes=True)

    def difference_update(self, *others: Iterable[Any]) -> None:
        old = _union(others)
        atomically(self._self_contents.update, lambda rows: ((), old & rows), writes=True)

    def intersection_update(self, *others: Iterable[Any]) -> None:
        kept = [_union([other]) for other in others]
        atomically(self._self_contents.update, lambda rows: ((), rows - rows.intersection(*kept)), writes=True)

    def symmetric_difference_update(self, other: Iterable[T], /) -> None:
        flipped = _union([other])
        atomically(self._self_contents.update, lambda rows: (flipped - rows, flipped & rows), writes=True)

    def __ior__(self, other: AbstractSet[T]) -> Self:  # type: ignore[override,misc]
        self.update(_operand(other, "|="))
        return self

    def __iand__(self, other: AbstractSet[object]) -> Self:  # type: ignore[misc]
        self.intersection_update(_operand(other, "&="))
        return self

    def __isub__(self, other: AbstractSet[object]) -> Self:  # type: ignore[misc]
        self.difference_update(_operand(other, "-="))
        return self

    def __ixor__(self, other: AbstractSet[T]) -> Self:  # type: ignore[override,misc]
        self.symmetric_difference_update(_operand(other, "^="))
        return self


def _can_bypass(kind: type) -> bool:
    """Whether a subclass has a setter or an operator of its own, which the proxy hands on unseen."""
    own = [item for base in kind.__mro__ if base not in (set, object) for item in vars(base).items()]
    return any(
        name in _HANDED_ON or (isinstance(value, property) and (value.fset or value.fdel)) for name, value in own
    )


def _call_own(store: FactStore, method: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    try:
        return method(*arguments, **keywords)
    finally:
        atomically(store.rows)  # which tells the watches


def store_of(base_set: BaseSet[Any]) -> FactStore:
    """Whoever keeps the store must keep the set too, since the store counts on the proxy as a holder."""
    return base_set._self_contents


def _operand(other: Iterable[T], operator: str) -> Iterable[T]:
    """As with a real set, an operator takes only sets. The exceptions are frames, results and lists of their rows."""
    if not (isinstance(other, AbstractSet) or is_frame(other) or is_result(other) or is_row_list(other)):
        raise FactError(f"`{operator}` takes a set, not a {type(other).__name__}.")
    return other


def _union(others: Collection[Iterable[Any]]) -> set[Any]:
    """A new set of the rows of all. It is made before the write, as an iterable may be slow, or fail half-way."""
    first, *rest = [collect(list(other) if isinstance(other, str) else other) for other in others] or [set()]
    first.update(*rest)
    return first


def adopt(operation: Operation, value: Iterable[Any], name: str) -> BaseSet[Any]:
    """A live set for a value that is not one: around the very same set, or else around a copy of its rows."""
    if not isinstance(value, set):
        return BaseSet(collect(value, f"`{name}`"))
    if has_result_rows(value):  # they are replaced where they lie, so that the set's aliases still count
        facts = as_facts(value)
        value.clear()
        value.update(facts)
    operation.lock(_adopting)
    try:
        marks = [mark for mark in weakref.getweakrefs(value) if isinstance(mark, _Mark)]
        live = next((each for mark in marks if (each := mark.live()) is not None), None)
        if live is None:
            return BaseSet(value, aliased=True)
    finally:
        operation.release(_adopting)
    store_of(live).note_alias(operation)
    return live
