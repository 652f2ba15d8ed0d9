"""`watch`."""

from __future__ import annotations

import inspect
from collections import deque
from collections.abc import Callable, Collection
from functools import partial
from itertools import count
from typing import Any, Self, TypeVar
from weakref import WeakSet

from alda.engine.change import Inbox
from alda.errors import AldaError, UndefinedError
from alda.live.base import BaseSet
from alda.live.cell import Feed
from alda.live.derived import DerivedSet
from alda.live.gate import Shared, gate, lock
from alda.live.schema import Schema, warn
from alda.live.sets import LiveSet, require_live
from alda.live.step import step
from alda.live.upstream import Upstream

T = TypeVar("T")

Callback = Callable[[set[T], set[T]], object]

_serial = count()


def watch(rows: LiveSet[T], callback: Callback[T]) -> Watch:
    """Call `callback(added, removed)` after each write or transaction that changes the live set.

    It goes on until the handle is closed, or the set is dropped.
    """
    require_live(rows, "watch")
    if not callable(callback):
        raise AldaError(f"`watch` takes a function of `added` and `removed`, not a {type(callback).__name__}.")
    if inspect.iscoroutinefunction(callback):
        raise AldaError("`watch` cannot await its callback. Give it a plain function that starts a task.")
    made = _BaseWatch(rows, callback) if isinstance(rows, BaseSet) else _DerivedWatch(rows, callback)
    made._start()
    return made


class Watch:
    """A handle. It is also a context manager that closes it."""

    def __init__(self, home: Shared, callback: Callback[Any]) -> None:
        self._home: Shared | None = home
        self._callback: Callback[Any] | None = callback
        self._serial = next(_serial)
        self._sources: list[Shared] = []  # what a write must touch to change the set
        self._seen: set[Any] = set()  # the rows as the callback will know them, once it has had the news
        self._news: deque[tuple[set[Any], set[Any]] | str] = deque()  # changes, and warnings
        self._failing = False
        self._turn: object = None  # marks the call of `_deliver` that is under way

    def close(self) -> None:
        """Stop. No further call of the callback begins."""
        with lock:
            if self._home is not None:
                self._callback = None
                self._follow([])
                self._home.own_watches = tuple(other for other in self._home.own_watches if other is not self)
                self._home, self._seen = None, set()
                self._news.clear()
                self._forget()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _find_sources(self) -> None:
        raise NotImplementedError

    def _read(self) -> tuple[Collection[Any], Collection[Any] | None]:
        """The rows, and those that may have changed since `_commit`; None for any of them."""
        raise NotImplementedError

    def _commit(self) -> None:
        raise NotImplementedError

    def _forget(self) -> None:
        raise NotImplementedError

    def _dress(self, rows: set[Any]) -> set[Any]:
        return rows

    @step
    def _start(self) -> None:
        assert self._home
        self._seen = set(self._read()[0])
        self._commit()
        self._home.own_watches += (self,)
        gate.due[self] = None

    def _follow(self, sources: list[Shared]) -> None:
        for source in set(self._sources).difference(sources):
            if source.watches:
                source.watches.discard(self)
        self._sources = sources
        for source in sources:
            source.watches = source.watches or WeakSet()
            source.watches.add(self)

    def _is_postponed(self) -> bool:
        if level := gate.claimant(self._sources):
            level.postponed[self] = None
        return level is not None

    def _poll(self) -> None:
        """Note the net change. An error in the rules is for a read to raise, so here it is only a warning."""
        if self._home is None or self._is_postponed():
            return
        try:
            self._find_sources()
            if self._home is not None and not self._is_postponed():
                self._note(*self._read())
                self._commit()
                self._failing = False
        except UndefinedError:
            self._note((), None)
        except Exception as error:
            if gate.levels:
                gate.levels[-1].postponed[self] = None
            if not self._failing:
                self._news.append(f"a watched set cannot be read, so its callback must wait until it can: {error}")
            self._failing = True

    def _note(self, rows: Collection[Any], touched: Collection[Any] | None) -> None:
        seen = self._seen
        flipped = seen ^ set(rows) if touched is None else {row for row in touched if (row in rows) != (row in seen)}
        if flipped:
            change = self._dress(flipped - seen), self._dress(flipped & seen)
            seen ^= flipped  # an interrupt comes after a call, so not between these two
            self._news.append(change)

    def _deliver(self) -> list[BaseException]:
        """Calls never overlap or nest: whoever is already delivering also delivers what comes meanwhile."""
        errors: list[BaseException] = []
        try:
            while call := self._next(errors):
                try:
                    call()
                except KeyboardInterrupt:
                    raise
                except BaseException as error:
                    errors.append(error)
        finally:
            if self._turn is errors:
                self._turn = None
        return errors

    def _next(self, turn: object) -> Callable[[], object] | None:
        with lock:
            if self._turn is not None and self._turn is not turn:
                return None
            if not self._news or self._callback is None:
                self._turn = None
                return None
            self._turn, news = turn, self._news.popleft()
            return partial(warn, news) if isinstance(news, str) else partial(self._callback, *news)


class _BaseWatch(Watch):
    def __init__(self, rows: BaseSet[Any], callback: Callback[Any]) -> None:
        super().__init__(rows._self_cell, callback)
        self._rows = rows
        self._feed = Feed(rows._self_cell, Schema("the watched set", None), strict=False)

    def _find_sources(self) -> None:
        if not self._sources:
            self._follow([self._rows._self_cell])

    def _read(self) -> tuple[Collection[Any], Collection[Any] | None]:
        if (cell := self._rows._self_cell).aliased:
            cell.look_for_aliases(self._feed.schema.name)
        return self._rows._rows(), self._feed.touched

    def _commit(self) -> None:
        self._feed.touched = set()

    def _forget(self) -> None:
        del self._rows, self._feed


class _DerivedWatch(Watch):
    def __init__(self, view: LiveSet[Any], callback: Callback[Any]) -> None:
        assert isinstance(view, DerivedSet)
        super().__init__(view._space, callback)
        self._view = view
        self._upstream: Upstream | None = None
        self._inbox: Inbox | None = None

    def _find_sources(self) -> None:
        if self._upstream is None or not self._upstream.holds():
            upstream = Upstream(self._view, partial=True)
            self._follow(upstream.shared())
            self._upstream = upstream

    def _read(self) -> tuple[Collection[Any], Collection[Any] | None]:
        view, inbox, self._inbox = self._view, self._inbox, None
        rows, database = view._rows(), view._space.database
        assert database
        changes = inbox.take() if inbox and inbox in database.listeners.get(view._predicate, ()) else None
        if changes is None:
            return rows, None
        return rows, [row for change in changes.values() for side in (change.added, change.removed) for row in side]

    def _commit(self) -> None:
        assert self._view._space.database
        self._inbox = self._view._space.database.listen(self._view._predicate)

    def _forget(self) -> None:
        del self._view, self._upstream, self._inbox

    def _dress(self, rows: set[Any]) -> set[Any]:
        return self._view._typed(rows)
