"""Works out the net change of a watched set after each write, and posts it for the callback."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from alda.engine.change import DeltaQueue
from alda.errors import UndefinedError, warn
from alda.live.program.schema import Schema
from alda.live.sets.base import BaseSet, store_of
from alda.live.sets.tracker import ChangeTracker
from alda.live.state.dependencies import Dependencies
from alda.live.state.view import View
from alda.live.sync.delivery import Mailbox
from alda.live.sync.operation import Busy, Claimed, Operation
from alda.live.sync.resource import Resource

Callback = Callable[[set[Any], set[Any]], object]
Reading = tuple[Collection[Any], Collection[Any] | None]  # the rows, and those that may have changed; None for any


class Watcher:
    """Keeps a copy of a set's rows as the callback will know them, once it has had all that is posted.

    It observes every resource that a write can touch to change the set, and `home` keeps it alive. It is polled under
    the lock of `home`.
    """

    def __init__(self, home: Resource, callback: Callback) -> None:
        self.mailbox = Mailbox()
        self.sources: Collection[Resource] = ()
        self._home, self._callback = home, callback
        self._known: set[Any] = set()
        self._is_failing = self._is_closed = False

    def start(self, operation: Operation) -> None:
        self._known = set(self._read(operation)[0])
        self._caught_up()
        self._home.add_observer(self, keep_alive=True)
        self._observe(self._find_sources(operation))

    def close(self) -> None:
        """It takes no lock, so a poll that is under way may post once more, to a mailbox that is closed."""
        self._is_closed = True
        self.mailbox.close()
        for source in (self._home, *self.sources):
            source.drop_observer(self)

    def poll(self, operation: Operation) -> None:
        """An error in the rules is for a read to raise, so here it is only a warning."""
        if self._is_closed:
            return
        try:
            operation.hold(self._home)
            self._observe(self._find_sources(operation))
            self._post(*self._read(operation))
            self._caught_up()
            self._is_failing = False
        except Claimed as claimed:  # the end of that transaction will poll its observers
            if claimed.resource not in self.sources:
                self._observe([*self.sources, claimed.resource])
                if not claimed.resource.claims:  # it has ended meanwhile, and may have missed this one
                    raise Busy(claimed.resource) from None
        except UndefinedError:
            self._post((), None)
            self._lose_track()
        except Exception as error:
            # The walk may have stopped at something new, and a write to that may be what mends it.
            self._observe({*self.sources, *(lock for lock in operation.requested() if isinstance(lock, Resource))})
            if not self._is_failing:
                message = f"a watched set cannot be read, so its callback must wait until it can: {error}"
                self.mailbox.post(partial(warn, message))
            self._is_failing = True

    def _observe(self, sources: Collection[Resource]) -> None:
        if sources is not self.sources:
            for source in sources:
                source.add_observer(self)
            for source in set(self.sources).difference(sources):
                source.drop_observer(self)
            self.sources = sources

    def _post(self, rows: Collection[Any], touched: Collection[Any] | None) -> None:
        known = self._known
        flipped = known ^ set(rows) if touched is None else {row for row in touched if (row in rows) != (row in known)}
        if flipped:
            call = partial(self._callback, self._typed(flipped - known), self._typed(flipped & known))
            known ^= flipped
            self.mailbox.post(call)

    def _find_sources(self, operation: Operation) -> Collection[Resource]:
        raise NotImplementedError

    def _read(self, operation: Operation) -> Reading:
        raise NotImplementedError

    def _caught_up(self) -> None:
        """All that `_read` gave has been posted."""
        raise NotImplementedError

    def _lose_track(self) -> None:
        """The next `_read` must take it that any row has changed."""

    def _typed(self, rows: set[Any]) -> set[Any]:
        return rows


class BaseWatcher(Watcher):
    def __init__(self, base_set: BaseSet[Any], callback: Callback) -> None:
        self._set, self._store = base_set, store_of(base_set)
        super().__init__(self._store, callback)
        self._tracker: ChangeTracker | None = None

    def _find_sources(self, operation: Operation) -> Collection[Resource]:
        return self.sources or [self._store]

    def _read(self, operation: Operation) -> Reading:
        operation.read(self._store)
        self._tracker = self._tracker or self._store.track(Schema("the watched set", None), strict=False)
        self._store.check_aliases(operation, self._tracker.schema.name)
        return self._store.rows(operation), self._tracker.touched()

    def _caught_up(self) -> None:
        assert self._tracker
        self._tracker.caught_up()


class DerivedWatcher(Watcher):
    def __init__(self, view: View, callback: Callback) -> None:
        super().__init__(view.state, callback)
        view.require_following()
        self._view = view
        self._dependencies: Dependencies | None = None
        self._queue: DeltaQueue | None = None
        self._next_queue: DeltaQueue | None = None  # it replaces `_queue` once what was taken from that is posted

    def close(self) -> None:
        super().close()
        self._lose_track()
        self._view.note_follower_gone()

    def _find_sources(self, operation: Operation) -> Collection[Resource]:
        if self._dependencies is None or not self._dependencies.hold(operation):
            self._dependencies = Dependencies(operation, self._view, partial=True)
        return self._dependencies.resources

    def _read(self, operation: Operation) -> Reading:
        self._view.stored_rows(operation)
        queue, self._queue = self._queue, None
        rows, change, self._next_queue = self._view.changes(operation, queue, possible=False)
        return rows, None if change is None else [*change.added, *change.removed]

    def _caught_up(self) -> None:
        self._queue = self._next_queue

    def _lose_track(self) -> None:
        self._queue = self._next_queue = None

    def _typed(self, rows: set[Any]) -> set[Any]:
        return self._view.typed(rows)
