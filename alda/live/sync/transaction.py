"""Transactions: what they claim, who may use that meanwhile, and how their writes are undone.

A transaction holds no lock between its operations. It *claims* resources, and others wait only to use one of those.
Threads take turns at transactions, since two that nest in opposite orders would otherwise wait for each other, and a
`with` block cannot be started again. A task cannot wait for another of its own thread, so it is refused instead.
"""

from __future__ import annotations

import sys
import threading
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import count
from operator import attrgetter
from typing import NamedTuple

from alda.errors import AldaError
from alda.live.sync.operation import Busy, Operation, atomically
from alda.live.sync.resource import Backing, Claim, Resource, expire_readers, innermost_claim

_turn = Resource()  # claimed by every open transaction


_serial = count()


class _Write(NamedTuple):
    serial: int
    resource: Resource
    undo: Callable[[], None]


def _current_task() -> object:
    # Asking for the loop first spares the exception that `current_task` raises where none runs.
    asyncio = sys.modules.get("asyncio")
    try:
        return asyncio.current_task() if asyncio and asyncio._get_running_loop() else None
    except AttributeError:  # it is still being imported
        return None


class Transaction(Claim):
    """One `with transaction(...)` block.

    Its log undoes every write since it began to what it claims, and its own code's writes to what a transaction around
    it claims. When it succeeds, the transaction around it takes over its claims, its log and its backings.
    """

    backings: tuple[Backing, ...] = ()  # those that have joined it, and no transaction around it

    def __init__(self) -> None:
        super().__init__()
        self.task = _current_task()
        self.is_open = False
        innermost = innermost_claim.get()  # perhaps of the task or thread that started this one
        self._enclosing: Transaction | None = innermost and next(_open_from(innermost), None)
        self._claimed: dict[Resource, None] = {}
        self._log: list[_Write] = []

    def begin(self, operation: Operation, resources: Collection[Resource]) -> None:
        """Claim the resources, which the operation holds."""
        if operation.is_reentered:
            for resource in resources:
                operation.reserve(resource)
        else:
            operation.give_way(resources)
        # The turn comes last, so that a transaction that waits for a slow object does not keep it meanwhile.
        operation.lock(_turn)
        if not operation.is_reentered:
            operation.give_way((_turn,))
        for other in _turn.claims:
            if other.thread != self.thread and not other.admits_caller():
                raise Busy(other.ended, _turn)
        self.is_open, self.opened_in = True, operation
        self.request(self.ended)
        self.add_to((_turn,))
        operation.release(_turn)
        innermost_claim.set(self)
        self._claimed = dict.fromkeys(resources)
        self.add_to(resources)

    def enlist(self, operation: Operation, backing: Backing) -> None:
        """Have the backing join this transaction, unless it has joined one already. It claims all that is backed."""
        for resource in backing.resources(operation):
            self.include(resource)
        around = [each for outer in _owned_from(self, self.thread, self.task) for each in outer.backings]
        if backing not in around:
            self.backings += (backing,)
        try:
            backing.join(operation, around)
        except Exception:
            if backing not in around:
                backing.leave(False)
                self.backings = self.backings[:-1]
            raise

    def commit(self) -> None:
        """Before it ends: have its backings commit, unless a transaction around it will."""
        if self.backings and self._parent() is None:
            atomically(self.backings[0].commit, self.backings)

    def _parent(self) -> Transaction | None:
        return self._enclosing and next(_owned_from(self._enclosing, self.thread, self.task), None)

    def end(self, succeeded: bool) -> None:
        """Keep or undo the writes, and let others in. If that is cut short, calling it again completes it."""
        claimed = self._claimed
        if not succeeded or self._enclosing is not None or self.backings or _any_observed(claimed):
            atomically(self._end, succeeded, writes=True)
            return
        # There is nothing to undo, hand over or tell, so no lock is needed.
        self._close()
        if _any_observed(claimed):  # a watch has found one of them in this very moment
            atomically(lambda operation: list(map(operation.notice, claimed)))

    def _end(self, operation: Operation, succeeded: bool) -> None:
        parent = self._parent()
        for resource in self._claimed if succeeded else (*self._claimed, *(write.resource for write in self._log)):
            if operation.is_reentered:
                operation.reserve(resource)
            operation.lock(resource)
            if resource.observed and (parent is None or not succeeded):
                operation.expect_change(resource)
        failures = []
        if not succeeded:
            failures = self._undo()
        elif parent is not None:
            parent._merge(self._log)
            for resource in self._claimed:
                parent.include(resource)
            parent.backings, self.backings = tuple(dict.fromkeys(parent.backings + self.backings)), ()
        for backing in self.backings:
            backing.leave(succeeded)
        self._close()
        if failures:
            raise AldaError("a write of this transaction could not be undone.") from failures[0]

    def admits_caller(self) -> bool:
        if self.thread != threading.get_ident():
            if self.task is not None and self in _open_from(innermost_claim.get()):
                raise AldaError(
                    "this thread was started from inside a transaction, and would wait for it for ever. "
                    "Open the transaction in the thread instead."
                )
            return False
        if self.task is not None and self.task is not _current_task():
            raise AldaError(
                "another task is in a transaction on this, and has not finished. "
                "Move its `await` out of the transaction, or have both tasks hold an `asyncio.Lock`."
            )
        return True

    def include(self, resource: Resource) -> None:
        if self.is_open and self not in resource.claims:
            self._claimed[resource] = None
            self.add_to((resource,))
            resource.invalidate()

    def _merge(self, log: list[_Write]) -> None:
        """Take over the log of a transaction inside this one. Some of its writes may be here already."""
        if log:
            start = bisect_left(self._log, log[0].serial, key=attrgetter("serial"))
            self._log[start:] = sorted({*self._log[start:], *log}, key=attrgetter("serial"))

    def _undo(self) -> list[Exception]:
        """One write that cannot be undone does not stop the others. Gives what those raised."""
        failures = []
        while self._log:
            _, resource, undo = self._log[-1]
            resource.invalidate()
            expire_readers(resource, None)
            try:
                try:
                    undo()
                except Exception:  # it may pass, as a lack of memory does
                    undo()
            except Exception as error:
                failures.append(error)
            self._log.pop()
        return failures

    def _close(self) -> None:
        self.drop_from((*self._claimed, _turn))
        self.release()
        if innermost_claim.get() is self:
            innermost_claim.set(self._enclosing)
        # The contexts of tasks that were started inside it outlive the block, and hold this object.
        self._claimed, self._log, self.task, self.opened_in = {}, [], None, None
        self.is_open, self.backings = False, ()


def _any_observed(resources: Iterable[Resource]) -> bool:
    for resource in resources:  # noqa: SIM110 (each transaction comes here twice)
        if resource.observed:
            return True
    return False


def _open_from(transaction: Transaction | None) -> Iterator[Transaction]:
    while transaction is not None:
        if transaction.is_open:
            yield transaction
        transaction = transaction._enclosing


def _owned_from(transaction: Transaction | None, thread: int, task: object) -> Iterator[Transaction]:
    return (each for each in _open_from(transaction) if each.thread == thread and each.task in (None, task))


def log_undo(resource: Resource, undo: Callable[[], None], joining: Resource | None = None) -> None:
    """Tell the transactions how to undo a write to a claimed resource. They claim `joining` too, which it assigns."""
    transactions = [claim for claim in resource.claims if isinstance(claim, Transaction)]
    innermost = innermost_claim.get()
    if innermost not in transactions:
        around = list(_owned_from(innermost, threading.get_ident(), _current_task()))
        depth = next((depth for depth, each in enumerate(around) if each in transactions), 0)
        transactions += around[:depth]
    write = _Write(next(_serial), resource, undo)
    for transaction in transactions:
        transaction._log.append(write)
        if joining is not None and transaction in resource.claims:
            transaction.include(joining)


def forget_other_threads() -> None:
    """In a forked child, undo the transactions of the lost threads, which can never finish there."""
    for claim in reversed(_turn.claims):
        if isinstance(claim, Transaction) and claim.thread != threading.get_ident():
            claim._undo()
            for backing in claim.backings:
                backing.leave(False)
            claim._close()
