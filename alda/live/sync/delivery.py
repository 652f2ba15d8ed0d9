"""Calls the callbacks of watches from a queue, so that none runs inside another."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable
from itertools import count
from operator import attrgetter
from time import perf_counter

from alda.engine import meter
from alda.errors import LimitError
from alda.live.sync.resource import innermost_claim

# Callbacks that have set each other off this many times over are taken to be in a loop, and get the default limit.
_FREE_REPEATS = 1000

_serial = count()


class Mailbox:
    """The calls that one watch has yet to make. They are made in order, and never two at once."""

    def __init__(self) -> None:
        self.serial = next(_serial)  # older watches hear first
        self._calls: deque[Callable[[], object]] = deque()
        self._dispatcher: dict[None, _Dispatcher] = {}  # the one that is making a call; `setdefault` takes the turn
        self._suspended = False
        self._closed = False

    def post(self, call: Callable[[], object]) -> None:
        self._calls.append(call)
        self._suspended = False

    def close(self) -> None:
        self._closed = True
        self._calls.clear()

    def is_waiting(self) -> bool:
        return bool(self._calls) and not (self._suspended or self._closed)

    def _call_next(self, dispatcher: _Dispatcher) -> bool:
        """Gives False if another thread is making a call. That thread will then make this one too."""
        try:
            if self._dispatcher.setdefault(None, dispatcher) is not dispatcher:
                return False
            try:
                call = self._calls.popleft()
            except IndexError:  # another thread has made it, or has closed the watch
                return True
            if not self._closed:
                call()
            return True
        finally:
            self._end_call(dispatcher)

    def _end_call(self, dispatcher: _Dispatcher) -> None:
        if self._dispatcher.get(None) is dispatcher:
            self._dispatcher.clear()


class _Dispatcher:
    """One thread's queue of mailboxes, from the write that filled it until it is empty.

    A call's *depth* is the length of the line of callbacks that led to it. If that is more than the number of watches
    that have been called, some watch has set itself off.
    """

    def __init__(self) -> None:
        self._queue: deque[Mailbox] = deque()
        self._depths: dict[Mailbox, int] = {}  # of those in the queue
        self._depth = 0
        self._current: Mailbox | None = None
        self._called: set[Mailbox] = set()
        self._first_new = next(_serial)  # a callback may make a new watch in its own place
        self._started = perf_counter()
        self.errors: list[BaseException] = []

    def add(self, mailboxes: Iterable[Mailbox]) -> None:
        for mailbox in sorted(mailboxes, key=attrgetter("serial")):
            self._enqueue(mailbox, self._depth + 1)

    def _enqueue(self, mailbox: Mailbox, depth: int) -> None:
        self._depths[mailbox] = max(depth, queued := self._depths.get(mailbox, 0))
        if not queued:
            self._queue.append(mailbox)

    def is_empty(self) -> bool:
        return not self._queue

    def run(self) -> None:
        while self._queue:
            if self._depth > len(self._called):
                self._check_time()
            mailbox = self._current = self._queue.popleft()
            self._depth = self._depths.pop(mailbox, self._depth)
            if mailbox.serial < self._first_new:
                self._called.add(mailbox)
            try:
                is_ours = mailbox._call_next(self)
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                self.errors.append(error)
                is_ours = True
            if is_ours and mailbox.is_waiting():
                self._enqueue(mailbox, self._depth)

    def _check_time(self) -> None:
        deadline = meter.deadline()
        if deadline is None and self._depth <= len(self._called) + _FREE_REPEATS:
            return
        if perf_counter() > (self._started + meter.DEFAULT_SECONDS if deadline is None else deadline):
            for mailbox in self._queue:
                mailbox._suspended = True  # or the next read would start them again
            limit = f"the default limit of {meter.DEFAULT_SECONDS:g} seconds" if deadline is None else "the time limit"
            raise LimitError(
                f"`watch` callbacks were still setting each other off at {limit}, after {self._depth:,} rounds. Their "
                "writes stand, and the calls that were still due are made after the next change.\n"
                "Have them settle or, if they do, allow more: `with limits(seconds=60): ...`."
            )

    def stop(self, thread: int, around: object = None) -> None:
        if around is not None:
            innermost_claim.set(around)
        if self._current is not None:
            self._current._end_call(self)
        _dispatchers.pop(thread, None)


_dispatchers: dict[int, _Dispatcher] = {}  # by thread, while it delivers


def deliver(mailboxes: Iterable[Mailbox]) -> None:
    """Make the waiting calls, and all that they lead to. Inside a callback, it only adds them to the queue."""
    thread = threading.get_ident()
    dispatcher = _dispatchers.get(thread)
    if dispatcher is not None:
        dispatcher.add(mailboxes)
        return
    dispatcher = _Dispatcher()
    dispatcher.add(mailboxes)
    while not dispatcher.is_empty():  # a finalizer may add to it just as it ends
        around = innermost_claim.get()
        try:
            try:
                _dispatchers[thread] = dispatcher
                if around is not None:  # the write stands whatever becomes of that, and so must what it sets off
                    innermost_claim.set(None)
                dispatcher.run()
            finally:
                dispatcher.stop(thread, around)
        finally:
            dispatcher.stop(thread, around)  # in case an interrupt cut the first call short
    if errors := dispatcher.errors:
        others = f", as did {len(errors) - 1} more" if len(errors) > 1 else ""
        errors[0].add_note(f"A `watch` callback raised this{others}. The write that it was told of stands.")
        raise errors[0]


def forget_other_threads() -> None:
    """In a forked child, give up the calls that the lost threads were making."""
    for thread, dispatcher in list(_dispatchers.items()):
        if thread != threading.get_ident():
            dispatcher.stop(thread)
