"""What makes reads and writes safe from any thread.

One lock covers every operation on every live set, so chained objects cannot deadlock. A transaction does not hold it:
it *claims* its objects, and other threads wait only to touch what is claimed. Transactions take turns, so no two can
wait for each other.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from threading import Condition, Lock, RLock, get_ident
from typing import TypeVar

from alda.errors import AldaError

R = TypeVar("R")

lock = RLock()


class Level:
    """One `with transaction(...)` block."""

    def __init__(self, claimed: Iterable[object]) -> None:
        self.claimed = set(claimed)
        self.undo: list[Callable[[], None]] = []


class Gate:
    """All of it is read and written under the lock."""

    def __init__(self) -> None:
        self.epoch = 0  # moves on before anything changes, so a set that was up to date in this epoch still is
        self.levels: list[Level] = []  # of the one thread that is in a transaction
        self.owner = 0
        self.waits = 0  # a wait lets other threads in, so whatever was read before it must be read again
        self._evaluating, self._maintaining = Lock(), Lock()  # unlike flags, no interrupt can leave them set
        self.is_maintaining = self._maintaining.locked
        self._released = Condition(lock)

    def wait_for(self, thing: object) -> None:
        """Return once no other thread's transaction claims the thing or, for None, anything."""
        while self.levels and self.owner != get_ident():
            if thing is not None and not any(thing in level.claimed for level in self.levels):
                return
            if self._evaluating.locked():
                raise AldaError("a rule's expression reads a live set that another thread's transaction is changing.")
            self._released.wait()
            self.waits += 1

    def evaluate(self, function: Callable[..., R], *arguments: object) -> R:
        """Call what runs the rules' expressions. Until it returns, writes are refused."""
        if self._evaluating.locked():
            return function(*arguments)
        with self._evaluating:
            return function(*arguments)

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

    def before_write(self, thing: object) -> None:
        if self._evaluating.locked():
            raise AldaError("a rule's expression cannot write to a predicate. Expressions must be pure.")
        if self.levels:
            self.wait_for(thing)
        self.epoch += 1

    def record(self, thing: object, undo: Callable[[], None], joining: object = None) -> None:
        """Tell the transactions that claim the thing how to undo a write, and let them claim `joining` too."""
        for level in self.levels:
            if thing in level.claimed:
                level.undo.append(undo)
                level.claimed.add(joining)

    def enter(self, level: Level) -> None:
        self.owner = get_ident()
        self.epoch += 1
        self.levels.append(level)

    def leave(self, level: Level) -> None:
        if level in self.levels:
            self._released.notify_all()
            self.levels.remove(level)


gate = Gate()


def _after_fork() -> None:
    # Only the forking thread lives on in the child, so another thread's transaction can never finish there.
    if gate.owner != get_ident():
        while gate.levels:
            for undo in reversed(gate.levels.pop().undo):
                undo()
    lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=_after_fork)
