"""What makes reads and writes safe from any thread or task.

One lock covers every operation on every live set, so chained objects cannot deadlock. A transaction does not hold it:
it *claims* its objects, and other threads wait only to touch what is claimed. Threads take turns at transactions, so no
two can wait for each other. A task cannot wait for another of its thread, so it is refused instead.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable
from contextvars import ContextVar, copy_context
from threading import Condition, Lock, RLock, get_ident
from typing import TYPE_CHECKING, TypeVar
from weakref import WeakSet

from alda.errors import AldaError

if TYPE_CHECKING:
    from alda.live.watch import Watch

R = TypeVar("R")

lock = RLock()

_pure = ContextVar("alda.pure", default=False)  # rules are being evaluated without the lock
_inside: ContextVar[tuple[Level, ...]] = ContextVar("alda.inside", default=())  # what a task hands on to its threads


class Shared:
    """What a transaction can claim and a write can change: a base set, or the variables of an object or module."""

    __slots__ = ("own_watches", "watches")

    def __init__(self) -> None:
        self.watches: WeakSet[Watch] | None = None  # on anything that is derived from it
        self.own_watches: tuple[Watch, ...] = ()  # those that live as long as it does


def _task() -> object:
    try:
        return sys.modules["asyncio"].current_task() if "asyncio" in sys.modules else None
    except (AttributeError, RuntimeError):  # it is still being imported, or no loop runs
        return None


class Level:
    """One `with transaction(...)` block. Opened outside any task, it belongs to the whole thread."""

    __slots__ = ("claimed", "postponed", "task", "undo")

    def __init__(self) -> None:
        self.claimed: set[Shared | None] = set()
        self.undo: list[Callable[[], None]] = []
        self.postponed: dict[Watch, None] = {}
        self.task = _task()


class Gate:
    """All of it is read and written under the lock."""

    def __init__(self) -> None:
        self.epoch = 0  # moves on before anything changes, so a set that was up to date in this epoch still is
        self.levels: list[Level] = []  # of the one thread that is in transactions
        self.thread = 0
        self.sole = 0  # that thread too, unless some of its transactions belong to tasks
        self.waits = 0  # a wait lets other threads in, so whatever was read before it must be read again
        self.due: dict[Watch, None] = {}  # watches whose sets may have changed
        self._evaluating, self._maintaining = Lock(), Lock()  # unlike flags, no interrupt can leave them set
        self.is_maintaining = self._maintaining.locked
        self._released = Condition(lock)

    def wait_for(self, thing: Shared | None) -> None:
        """Return once nobody else's transaction claims the thing or, for None, once this thread may open one."""
        while self.levels and self.sole != get_ident():
            holders = [level for level in self.levels if thing is None or thing in level.claimed]
            if self.thread == get_ident():
                if thing is not None and any(level.task not in (None, _task()) for level in holders):
                    raise AldaError(
                        "another task is in a transaction on this, and has not finished. "
                        "Move its `await` out of the transaction, or have both tasks hold an `asyncio.Lock`."
                    )
                return
            if not holders:
                return
            if self._evaluating.locked():
                raise AldaError("a rule's expression reads a live set that another thread's transaction is changing.")
            if any(level in holders for level in _inside.get()):
                raise AldaError(
                    "this thread was started from inside a transaction, and would wait for it for ever. "
                    "Open the transaction in the thread instead."
                )
            self._released.wait()
            self.waits += 1

    def undisturbed(self, read: Callable[[], R]) -> R:
        """A read of several sets, begun again until it has not had to wait."""
        while True:
            waits = self.waits
            result = read()
            if self.waits == waits:
                return result

    def claimant(self, things: Iterable[Shared]) -> Level | None:
        """The outermost transaction that claims any of the things."""
        return next((level for level in self.levels if not level.claimed.isdisjoint(things)), None)

    def is_held(self) -> bool:
        """Whether this thread holds the lock."""
        try:
            self._released.notify(0)
        except RuntimeError:
            return False
        return True

    def is_evaluating(self) -> bool:
        return self._evaluating.locked() or _pure.get()

    def evaluate(self, function: Callable[..., R], *arguments: object) -> R:
        """Call what runs the rules' expressions. Until it returns, writes are refused."""
        if self._evaluating.locked():
            return function(*arguments)
        with self._evaluating:
            return function(*arguments)

    def evaluate_unlocked(self, function: Callable[..., R], *arguments: object) -> R:
        """The same for rules that read no live set. Other threads go on writing."""
        context = copy_context()
        context.run(_pure.set, True)
        return context.run(function, *arguments)

    def maintain(self, function: Callable[[str], None], predicate: str) -> None:
        """Call what changes stored relations. Until it returns, reads are refused too."""
        self.epoch += 1
        with self._maintaining:
            self.evaluate(function, predicate)

    def before_read(self) -> None:
        if self.is_maintaining():
            raise AldaError(
                "a maintained rule's expression reads a live set, and would not see it change. "
                "Use it as a predicate, as in `self.other.banned(x)` or `not self.other.banned(x)`."
            )

    def before_write(self, thing: Shared | None) -> None:
        if self._evaluating.locked() or _pure.get():
            raise AldaError("a rule's expression cannot write to a predicate. Expressions must be pure.")
        if self.levels:
            self.wait_for(thing)
        self.epoch += 1
        if thing is not None and thing.watches:
            self.stir(thing)

    def stir(self, thing: Shared) -> None:
        """Have the watches that depend on the thing look again, at the end of this step."""
        self.due.update(dict.fromkeys(thing.watches or ()))

    def record(self, thing: Shared, undo: Callable[[], None], joining: Shared | None = None) -> None:
        """Tell the transactions that claim the thing how to undo a write, and let them claim `joining` too."""
        for level in self.levels:
            if thing in level.claimed:
                level.undo.append(undo)
                level.claimed.add(joining)

    def enter(self, level: Level) -> None:
        self.thread = get_ident()
        self.sole = self.thread if level.task is None and (self.sole or not self.levels) else 0
        self.epoch += 1
        self.levels.append(level)
        if level.task is not None:
            _inside.set((*[outer for outer in _inside.get() if outer in self.levels], level))

    def leave(self, level: Level) -> None:
        """Undo what the level still has to undo, and end it. If that is cut short, calling it again completes it."""
        failures = []
        while level.undo:
            try:
                try:
                    level.undo[-1]()
                except Exception:  # it may pass, as a lack of memory does
                    level.undo[-1]()
            except Exception as error:  # the other writes must still be undone, and other threads let in
                failures.append(error)
            level.undo.pop()
        if level in self.levels:
            self.due.update(level.postponed)
            self._released.notify_all()
            self.levels.remove(level)
            if level.task is not None:  # contexts outlive the block, and hold the level
                level.task, level.claimed, level.postponed = None, set(), {}
        if failures:
            raise AldaError("a write of this transaction could not be undone.") from failures[0]


gate = Gate()


def _after_fork() -> None:
    # Only the forking thread lives on in the child, so another thread's transaction can never finish there.
    while gate.levels and gate.thread != get_ident():
        gate.leave(gate.levels[-1])
    lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=_after_fork)
