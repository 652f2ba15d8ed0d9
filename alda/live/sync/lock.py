"""A lock that says who holds it, and that works whether or not gevent has patched `threading` yet.

A `threading.Lock` that was made before the patch would block every greenlet. So a lock here is a plain list, changed
by single list operations, and `threading` is looked up only at the moment of use.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable
from contextlib import suppress


class Lock:
    """A queue of holders. The first has the lock, and the others get it in the order in which they asked."""

    __slots__ = ("queue",)

    def __init__(self) -> None:
        self.queue: list[Holder] = []  # changed only by `Holder`; others only test it

    def holder(self) -> Holder | None:
        return next(iter(self.queue[:1]), None)

    def wake_holder(self) -> None:
        if holder := self.holder():
            holder._wake()


class Holder:
    """Takes locks for one thread or greenlet.

    It notes a lock before it joins the queue, so `release` leaves nothing behind, wherever an interrupt came.
    """

    _alarm: threading.Lock | None = None  # what it sleeps on

    def __init__(self) -> None:
        self.thread = threading.get_ident()
        self._requested: list[Lock] = []

    def request(self, lock: Lock) -> bool:
        """Join the queue, unless it is in it already. Gives whether it has the lock."""
        queue = lock.queue
        if self not in queue:
            self._requested.append(lock)
            queue.append(self)
        return queue[0] is self

    def request_all(self, locks: Iterable[Lock]) -> bool:
        """The same for several, up to the first that it does not get."""
        requested = self._requested
        for lock in locks:
            queue = lock.queue
            if self not in queue:
                requested.append(lock)
                queue.append(self)
            if queue[0] is not self:
                return False
        return True

    def wait(self, lock: Lock, seconds: float) -> None:
        """Sleep until it has a lock that it has requested, for at most that long."""
        alarm = threading.Lock()
        alarm.acquire()
        self._alarm = alarm
        if lock.holder() is not self:
            alarm.acquire(timeout=seconds)

    def release(self, lock: Lock | None = None) -> None:
        """Leave one queue, or all. Doing so again is harmless, and wakes the next holder if that was not done."""
        for each in self._requested if lock is None else (lock,):
            queue = each.queue
            if self in queue:
                queue.remove(self)
            if queue:
                each.wake_holder()
        if lock is None:
            self._requested = []

    def requested(self) -> list[Lock]:
        return list(self._requested)

    def _wake(self) -> None:
        if self._alarm is not None:
            with suppress(RuntimeError):  # it has been woken already
                self._alarm.release()
