"""One read or write, as a single step for every other thread.

An operation locks each resource as it reaches it, and keeps the locks to its end. If it would have to wait for long,
for a transaction, or for an operation that waits for it, it lets go of them all, waits, and starts again. So there is
no deadlock, and one that waits holds nobody up. The work of an operation must therefore reach all its resources before
it changes any, or be harmless to repeat.

The library can be called again while an operation is running in the same thread:

  - What a property does, and what an expression reads, is a part of that operation.
  - Anything else, such as a finalizer, is a *nested* operation. It may read what the outer one has locked. A write to
    that is put off until the outer one ends, or is refused if it may come from an expression.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Iterable
from enum import Enum, auto
from functools import partial
from math import inf
from time import monotonic
from typing import Any, NoReturn, Protocol, TypeVar, cast

from alda.errors import AldaError, warn
from alda.interpreter.frames import is_called_by_expression, is_interrupting
from alda.live.sync.delivery import Mailbox, deliver
from alda.live.sync.lock import Holder, Lock
from alda.live.sync.resource import ANY_CHANGE, Backing, Claim, Reader, Recorder, Resource, expire, recorders

R = TypeVar("R")

_FIRST_PATIENCE = 0.01  # seconds to wait for a lock while keeping others; it doubles each time, so nobody starves
_COURTESY = 0.1  # seconds for which one that is in the user's code lets the others of a deadlock give way first
_RECHECK = 0.01  # seconds between two looks at the time, and for a deadlock

_IMPURE = "a rule's expression cannot write to a predicate. Expressions must be pure."
_INTERRUPTED = (
    "a finalizer or signal handler needs a live set that the code it interrupted is using, and cannot wait for that. "
    "A plain write would be put off until then; do the rest later."
)


class Phase(Enum):
    """Whose code an operation is running."""

    LIBRARY = auto()
    ACCESSOR = auto()  # a user's property or `__getstate__`, or the `__hash__` of a value that is looked up
    QUERY = auto()  # expressions, to answer a question about live sets
    MAINTENANCE = auto()  # expressions, whose results are stored
    PLAIN_QUERY = auto()  # expressions over plain sets, which need no lock


_EVALUATING = (Phase.QUERY, Phase.MAINTENANCE, Phase.PLAIN_QUERY)


class Observer(Protocol):
    """A watch, as an operation sees it."""

    mailbox: Mailbox
    sources: Collection[Resource]  # what a poll will lock, as far as the last one could tell

    def poll(self, operation: Operation) -> None:
        """Post the change since the last poll, if there is one."""


class Busy(BaseException):
    """The operation must let go of everything, wait for `lock` and start again.

    If the lock stands for the end of a transaction, `claimed` is the resource that the operation wants from it.
    After waiting for `seconds`, the operation raises `failure`.
    """

    def __init__(
        self, lock: Lock, claimed: Resource | None = None, seconds: float = inf, failure: AldaError | None = None
    ) -> None:
        self.lock, self.claimed, self.seconds, self.failure = lock, claimed, seconds, failure


class Behind(Busy):
    """The operation must have the backing, which is its `lock`, catch up, and then start again."""


class Claimed(BaseException):
    """A poll reached a resource that a transaction claims. The watch must hear nothing until that ends."""

    def __init__(self, resource: Resource) -> None:
        self.resource = resource


class _BlockedError(AldaError):
    """A nested operation needs what it cannot have until the outer one ends."""


running: dict[int, Operation] = {}  # by thread, its innermost operation


backings: set[int] = set()  # the ids of those that are open, so that a process without any pays nothing for them
checked: dict[int, set[Backing]] = {}  # by thread, the backings that were current during its `consistent` call


def is_inside_operation() -> bool:
    """A read that takes no lock must check this, since the operation has to know of it. Test `running` first."""
    return threading.get_ident() in running


class Operation(Holder):
    """It is in `running` for as long as it has any lock. Watches are polled before it unlocks, and called after."""

    # The defaults spare the common operation from setting these.
    is_reentered = False  # the present call comes from the middle of an operation; if not, `reserve` never raises
    reads_one_set = False  # and nothing else, so it may see that set as it was a moment ago
    only_reads = False  # it runs a `consistent` function, which must not write to a base set
    substitute: Callable[[Resource, str], Any] | None = None  # gives the user's code a what-if's value for a field
    reached: list[Resource] | None = None  # if it is a list, it gets each resource that the user's code holds
    _outer: Operation | None = None
    _phase = Phase.LIBRARY
    _called_in: Phase | None = None  # while the user's code has called back into this operation, that code's phase
    _from_expression = False  # it is nested, and an expression may have started it
    _borrows = False  # it is nested, and uses a lock of an outer operation
    _polling = False
    _patience = _FIRST_PATIENCE
    _awaited: Lock | None = None
    _restart: Busy | Claimed | None = None  # thrown through the user's code, which might swallow it
    _due: dict[Observer, None] | None = None
    _afterwards: list[Callable[[], object]] | None = None
    _checked: tuple[Backing, ...] = ()  # those that have been current at some moment of it, or are catching up
    _has_backed_off = _has_put_off = False
    _is_done = False

    # What its work calls

    def lock(self, lock: Lock) -> None:
        """Take a lock, whoever may claim what it guards."""
        if self._outer is not None and self._is_outer(lock.holder()):
            self._borrows = True
            return
        if self.request(lock):
            return
        # Starting again would lose the work of the user's code, so there it is the last resort.
        if not self._wait(lock, inf if self._called_in else self._patience, may_deadlock=True):
            raise Busy(lock)

    def hold(self, resource: Resource) -> None:
        """Lock the resource, at a moment when no transaction of anyone else claims it."""
        if self.is_reentered or not self.request(resource):
            self.lock(resource)
            if self.reached is not None:
                self.reached.append(resource)
        for claim in resource.claims:
            if self._polling and claim.opened_in is not self:
                raise Claimed(resource)
            if (claim.thread != self.thread or claim.task is not None) and not claim.admits_caller():
                raise Busy(claim.ended, resource)
        backing = resource.backing
        if backing is not None and not self.has_checked(backing):
            self._check(backing)

    def _check(self, backing: Backing) -> None:
        earlier = self._checked
        self.skip_check(backing)
        if not backing.is_current():
            raise Behind(backing)
        # One commit may have changed several, and this one may have it while those that were checked earlier do not.
        for other in earlier:
            if other.commits_with(backing) and not other.has_latest_commit():
                raise Behind(other)

    def hold_all(self, resources: Collection[Resource]) -> None:
        """As `hold` for each, but cheaper for those that nobody else is using."""
        is_held = not (self.is_reentered or backings) and self.request_all(resources)
        for resource in resources:
            if resource.claims or not is_held:
                self.hold(resource)

    def has_checked(self, backing: Backing) -> bool:
        """A watch is told of what is in memory, so a poll needs no check."""
        return self._polling or backing in self._checked

    def skip_check(self, backing: Backing) -> None:
        self._checked += (backing,)

    def read(self, resource: Resource) -> Recorder | None:
        """Hold a resource in order to give out its facts. If an expression wants them, it gives its recorder."""
        recorder = self.recorder() if self.is_reentered else None
        if recorder is not None:
            recorder.depend(resource, ANY_CHANGE)
        self.hold(resource)
        return recorder

    def recorder(self) -> Recorder | None:
        """If a maintained rule's expression is the caller, what notes its reads. It raises if nothing does."""
        outer_phase = self._outer._phase if self._outer and self._from_expression else None
        if Phase.MAINTENANCE not in (self._called_in, outer_phase):
            return None
        recorder = recorders.get(self.thread)
        return recorder if recorder is not None and recorder.running is not None else refuse_untracked_read()

    def is_in_accessor(self) -> bool:
        """Whether it is running a property or the like, and no expression has called that."""
        return self._phase is Phase.ACCESSOR and self._called_in in (None, Phase.ACCESSOR)

    def reserve(self, resource: Resource) -> None:
        """Raise if the resource cannot be changed now, because this thread is in the middle of using it."""
        if self._called_in in _EVALUATING:
            raise AldaError(_IMPURE)
        if self._outer is not None and self._is_outer(resource.holder()):
            raise AldaError(_IMPURE) if self._from_expression else _BlockedError(_INTERRUPTED)

    def give_way(self, resources: Iterable[Resource]) -> None:
        """Before claiming resources, let in those who waited for the last claim. Or a loop could starve them."""
        for resource in resources:
            if resource.waiting.queue and not (resource.claims or self._has_backed_off):
                raise Busy(resource.waiting)

    def change(self, resource: Resource, key: str | None = None) -> None:
        """Hold a resource that is about to change, and tell all that depends on it, or on its variable `key`."""
        if self.is_reentered:
            self.reserve(resource)
            if self.only_reads and resource.is_base_set:
                raise AldaError("a `consistent` function may run twice, so it must not write. Use a `transaction`.")
        self.hold(resource)
        if resource.observed and not resource.claims:  # for a claimed one, the end of the transaction does this
            self.expect_change(resource)
        if resource.read_by:
            self.expire(resource, key)
        resource.invalidate()

    def expire(self, resource: Resource, key: str | None) -> None:
        """Outdate the stored results that read the resource. Its transactions claim their owners too."""
        self.expire_all(resource.readers(key), [claim for claim in resource.claims if claim.thread == self.thread])

    def expire_all(self, readers: Iterable[Reader], claims: Iterable[Claim] = ()) -> None:
        def prepare(owner: Resource) -> None:
            self.lock(owner)
            for claim in claims:
                claim.include(owner)
            if owner.observed and not owner.claims:
                self.expect_change(owner)

        expire(readers, prepare)

    def expect_change(self, resource: Resource) -> None:
        """Have the resource's watches polled. What they read is locked now, so that each write is heard alone."""
        if observers := resource.observers():
            self._add_due(observers)
            for observer in observers if self._outer is None else ():
                for source in observer.sources:
                    self.lock(source)

    def notice(self, resource: Resource) -> None:
        """Have the resource's watches polled, since it may have changed in a way that could not be intercepted."""
        if resource.observed and not resource.claims:
            self._add_due(resource.observers())

    def dismiss_watches(self) -> None:
        """Leave the watches that are due for a later operation to poll."""
        self._due = None

    def require_own_locks(self) -> None:
        """Raise if stored results cannot be brought up to date now, since an outer operation may be changing them."""
        if self._borrows:
            raise _BlockedError(_INTERRUPTED)

    def call(self, phase: Phase, function: Callable[..., R], *arguments: object) -> R:
        """Call what runs the user's code."""
        before = self._phase
        try:
            self._phase = phase
            result = function(*arguments)
        finally:
            self._phase = before
        if self._restart is not None:
            raise self._restart
        return result

    def call_with(
        self,
        substitute: Callable[[Resource, str], Any] | None,
        phase: Phase,
        function: Callable[..., R],
        *arguments: object,
    ) -> R:
        """The same for a what-if, in which that code is to see other values in some fields."""
        before = self.substitute
        try:
            self.substitute = substitute
            return self.call(phase, function, *arguments)
        finally:
            self.substitute = before

    # Running

    def _until_done(self, work: Callable[..., R], arguments: tuple[Any, ...]) -> R:
        while True:
            try:
                return work(self, *arguments)
            except Busy as busy:
                cause = busy.with_traceback(None)
            if isinstance(cause, Behind) and isinstance(cause.lock, Backing):
                self._catch_up(cause.lock)
            else:
                self._back_off(cause)

    def _catch_up(self, backing: Backing) -> None:
        self._restart = None
        self._until_done(lambda operation: backing.catch_up(operation), ())
        self._checked = (*(each for each in self._checked if not each.commits_with(backing)), backing)

    def _back_off(self, busy: Busy) -> None:
        lock, claimed = busy.lock, busy.claimed
        self.release()
        self._restart, self._borrows, self._has_backed_off = None, False, True
        if len(set(self._checked)) > 1:  # while they are unlocked, one may get ahead of another
            self._checked = ()
        if claimed is not None:
            self.request(claimed.waiting)
        self.request(lock)
        deadline = monotonic() + busy.seconds
        if not self._wait(lock, busy.seconds, may_deadlock=self._outer is not None):
            if busy.failure is not None and monotonic() >= deadline:
                raise busy.failure
            if not self._is_outer(lock.holder()):
                raise _BlockedError(_INTERRUPTED)
            self.release(lock)
        elif not isinstance(lock, Resource):  # it guards nothing that the work needs, and others wait for it too
            self.release(lock)

    def _wait(self, lock: Lock, seconds: float, may_deadlock: bool) -> bool:
        """Wait for a requested lock. It gives False when the time is up, or if the holder waits for this thread."""
        started = monotonic()
        try:
            self._awaited = lock
            while lock.holder() is not self:
                if may_deadlock and self._is_deadlocked():
                    if not self._called_in or monotonic() > started + _COURTESY:
                        return False
                    lock.wake_holder()  # it may be able to start again at less cost
                if monotonic() > started + seconds:
                    self._patience *= 2
                    return False
                self.wait(lock, _RECHECK)
            return True
        finally:
            self._awaited = None

    def _is_deadlocked(self) -> bool:
        passed: set[int] = set()
        waiting: Operation | None = self
        while waiting and (lock := waiting._awaited) and (holder := lock.holder()) and holder is not waiting:
            if holder.thread == self.thread:
                return True
            if holder.thread in passed:
                break
            passed.add(holder.thread)
            waiting = running.get(holder.thread)
        return False

    def _add_due(self, observers: Iterable[Observer]) -> None:
        if self._due is None:
            self._due = {}
        self._due.update(dict.fromkeys(observers))

    def _poll(self) -> None:
        self._polling = True
        polled: dict[Observer, None] = {}
        # One watch's read may notice a change through an alias, and so make others due.
        while waiting := [observer for observer in self._due or () if observer not in polled]:
            for observer in waiting:
                self._until_done(observer.poll, ())
                polled[observer] = self._restart = None
        if mailboxes := [observer.mailbox for observer in polled if observer.mailbox.is_waiting()]:
            self._later(partial(deliver, mailboxes))

    def _unlock(self) -> None:
        self.release()
        if self._outer is None:
            running.pop(self.thread, None)
            self._is_done = self._afterwards is None
        else:
            running[self.thread] = self._outer
            if self._due:
                self._later(partial(atomically, Operation._add_due, self._due))
            self._due, self._is_done = None, True

    def _finish(self) -> None:
        """Unlock, if an interrupt cut that short, and do what had to wait. One failure does not stop the rest."""
        self._unlock()
        errors = []
        for action in self._afterwards or ():
            try:
                action()
            except Exception as error:
                errors.append(error)
        if errors:
            raise errors[0]

    # Being called again in the same thread

    def _is_outer(self, holder: Holder | None) -> bool:
        return isinstance(holder, Operation) and holder is not self and holder.thread == self.thread

    def _outermost(self) -> Operation:
        return self if self._outer is None else self._outer._outermost()

    def _later(self, action: Callable[[], object]) -> None:
        # The list is made in one step, since a finalizer may come here too, between any two lines.
        vars(self._outermost()).setdefault("_afterwards", []).append(action)

    def _start_inside(self, outer: Operation, writes: bool) -> bool:
        """Become a nested operation, or give False if the work is a part of the outer one."""
        phase = outer._phase
        if phase is not Phase.LIBRARY and not is_interrupting(atomically.__code__):
            needs_its_locks = phase is not Phase.PLAIN_QUERY or outer._called_in is not None
            if phase is Phase.ACCESSOR or (needs_its_locks and not writes):
                return False
            if writes and is_called_by_expression():
                raise AldaError(_IMPURE)
            self._from_expression = True
        self._outer, self.is_reentered = outer, True
        return True

    def _run_nested(self, work: Callable[..., R], arguments: tuple[Any, ...], writes: bool) -> R:
        outermost = self._outermost()
        # Once a write has been put off, no later one overtakes it.
        if not (writes and outermost._has_put_off and not self._from_expression):
            try:
                return self._until_done(work, arguments)
            except _BlockedError:
                if not writes:
                    raise
        outermost._has_put_off = True
        self._later(partial(_write_late, work, arguments))
        return cast(R, None)

    def _run_part(self, work: Callable[..., R], arguments: tuple[Any, ...]) -> R:
        """Do what the user's code asks in the middle of this operation."""
        phase, called_in, is_reentered, substitute = self._phase, self._called_in, self.is_reentered, self.substitute
        try:
            self._phase, self.is_reentered, self.substitute = Phase.LIBRARY, True, None
            self._called_in = called_in if called_in is Phase.MAINTENANCE else phase
            return work(self, *arguments)
        except (Busy, Claimed) as restart:
            self._restart = restart
            raise
        finally:
            self._phase, self._called_in, self.is_reentered, self.substitute = (
                phase,
                called_in,
                is_reentered,
                substitute,
            )


def refuse_untracked_read() -> NoReturn:
    raise AldaError(
        "a maintained rule's expression reads a live set, and would not see it change. "
        "Use it as a predicate, as in `self.other.banned(x)` or `not self.other.banned(x)`."
    )


def atomically(work: Callable[..., R], *arguments: Any, writes: bool = False) -> R:
    """Call `work(operation, *arguments)` as one step, and then tell the watches what it changed.

    Work that `writes` may be put off, and so its result must be None.
    """
    operation = Operation()
    if running and (outer := running.get(operation.thread)) and not operation._start_inside(outer, writes):
        return outer._run_part(work, arguments)
    try:
        try:
            running[operation.thread] = operation
            if operation._outer is not None:
                return operation._run_nested(work, arguments, writes)
            result = operation._until_done(work, arguments)
            if operation._due:
                operation._poll()
            return result
        except Exception:
            if operation._due and operation._checked and not operation._polling and operation._outer is None:
                operation._poll()  # what a backing has caught up with stands
            raise
        finally:
            operation._unlock()
    finally:
        if not operation._is_done:
            operation._finish()


def _write_late(work: Callable[..., object], arguments: tuple[Any, ...]) -> None:
    try:
        atomically(work, *arguments, writes=True)
    except Exception as error:  # its caller is gone, and the present one has done nothing wrong
        warn(f"a write from a finalizer or signal handler was put off, and then raised {error!r}.")


def forget_other_threads() -> None:
    """In a forked child, end the operations of the lost threads as an interrupt would have."""
    for thread in running.keys() - {threading.get_ident()}:
        recorders.pop(thread, None)
        operation: Operation | None = running.pop(thread)
        while operation is not None:
            for lock in operation.requested():
                if isinstance(lock, Resource) and lock.holder() is operation:
                    lock.invalidate()
                    lock.recover()
            operation.release()
            operation = operation._outer
