"""`watch`."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Self, TypeVar

from alda.errors import AldaError
from alda.live.sets.base import BaseSet
from alda.live.sets.derived import DerivedSet
from alda.live.sets.live_set import LiveSet, require_live
from alda.live.state.view import view_of
from alda.live.state.watchers import BaseWatcher, DerivedWatcher, Watcher
from alda.live.sync.operation import atomically

T = TypeVar("T")


def watch(rows: LiveSet[T], callback: Callable[[set[T], set[T]], object]) -> Watch:
    """Call `callback(added, removed)` after each write or transaction that changes the live set.

    It goes on until the handle is closed, or the set is dropped.
    """
    require_live(rows, "watch")
    if not callable(callback):
        raise AldaError(f"`watch` takes a function of `added` and `removed`, not a {type(callback).__name__}.")
    if inspect.iscoroutinefunction(callback):
        raise AldaError("`watch` cannot await its callback. Give it a plain function that starts a task.")
    assert isinstance(rows, BaseSet | DerivedSet)
    watcher = BaseWatcher(rows, callback) if isinstance(rows, BaseSet) else DerivedWatcher(view_of(rows), callback)
    atomically(watcher.start)
    return Watch(watcher)


class Watch:
    """The handle of a watch. It is also a context manager that closes it."""

    def __init__(self, watcher: Watcher) -> None:
        self._watcher: Watcher | None = watcher

    def close(self) -> None:
        """Stop. No further call of the callback begins."""
        watcher, self._watcher = self._watcher, None
        if watcher is not None:
            watcher.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
