"""What operations lock, what transactions claim, and what caches and watches depend on."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from contextvars import ContextVar
from typing import Any, Generic, TypeVar
from weakref import ref

from alda.live.sync.lock import Holder, Lock

T = TypeVar("T")

_PRUNING_INTERVAL = 64  # registrations, at the least, between two searches for caches that are gone


class Claim(Holder):
    """A transaction, as a resource sees it. It holds the lock `ended` for as long as it is open."""

    task: object = None  # the asyncio task that it belongs to; with None, it belongs to its whole thread
    opened_in: Holder | None = None  # the operation that began it

    def __init__(self) -> None:
        super().__init__()
        self.ended = Lock()

    def admits_caller(self) -> bool:
        """Whether the caller may use what this claims, or else must wait for it. It raises if waiting cannot work."""
        raise NotImplementedError


innermost_claim: ContextVar[Any] = ContextVar("alda.transaction", default=None)  # the transaction that the caller is in


class Resource(Lock):
    """State that changes as one: a base set, or the variables and database of an object or module.

    A subclass's state is changed only under the lock, and only after `invalidate`. While a transaction claims the
    resource, nobody else uses that state, and no cache that rests on it is filled.
    """

    __slots__ = ("__weakref__", "_caches", "_prune_at", "claims", "observed", "version", "waiting")

    def __init__(self) -> None:
        super().__init__()
        self.claims: tuple[Claim, ...] = ()  # all of one thread; replaced only by `add_claim` and `drop_claim`
        self.waiting = Lock()  # joined by those who wait for a claim to end, so that they come before the next one
        self.version = 0  # raised only by `invalidate`
        self._caches: dict[ref[Cache[Any]], None] = {}
        self._prune_at = _PRUNING_INTERVAL
        self.observed: dict[ref[Any], object] = {}  # others only test it; a kept observer is also its value

    def invalidate(self) -> None:
        """Empty the caches that rest on this, and fail the reads of it that are going on without the lock."""
        self.version += 1
        if self._caches:
            for reference in list(self._caches):
                if cache := reference():
                    cache.value = None
            self._caches = {}

    def quiet_version(self) -> int | None:
        """The version, if the caller may read without the lock. The read stands if it is then still the same."""
        version = self.version
        return None if self._queue or (self.claims and not self.is_claimed_by_caller()) else version

    def is_claimed_by_caller(self) -> bool:
        """A quick test, which is False for a transaction of a task even in that task."""
        thread = threading.get_ident()
        for claim in self.claims:  # noqa: SIM110 (every read in a transaction comes here)
            if claim.thread != thread or claim.task is not None:
                return False
        return True

    def add_claim(self, claim: Claim) -> None:
        if claim not in self.claims:
            self.claims += (claim,)
        self.invalidate()

    def drop_claim(self, claim: Claim) -> None:
        claims = self.claims
        if claim in claims:
            self.claims = () if len(claims) == 1 else tuple(other for other in claims if other is not claim)

    def observers(self) -> list[Any]:
        """Those that watch something that is derived from this. They can be listed and changed without the lock."""
        found = {reference: reference() for reference in list(self.observed)}
        for reference in [reference for reference, observer in found.items() if observer is None]:
            self.observed.pop(reference, None)
        return [observer for observer in found.values() if observer is not None]

    def add_observer(self, observer: object, keep_alive: bool = False) -> None:
        self.observed.setdefault(ref(observer), observer if keep_alive else None)

    def drop_observer(self, observer: object) -> None:
        self.observed.pop(ref(observer), None)

    def recover(self) -> None:
        """Take back a change that was cut short. A forked child calls this for the threads that it has lost."""

    def _add_cache(self, reference: ref[Cache[Any]]) -> None:
        self._caches[reference] = None
        if len(self._caches) > self._prune_at:  # a set that is never written can outlive many readers
            self._caches = {each: None for each in self._caches if each() is not None}
            self._prune_at = 2 * len(self._caches) + _PRUNING_INTERVAL


class Cache(Generic[T]):
    """A value that was worked out from some resources, and is None again before any of them changes or is claimed.

    So it can be read without a lock: whatever is read through `value` stands if `value` is still the same afterwards.
    """

    __slots__ = ("__weakref__", "value")

    def __init__(self) -> None:
        self.value: T | None = None

    def fill(self, value: T, resources: Iterable[Resource]) -> None:
        """Keep the value, unless a transaction claims one of the resources. The caller holds them all."""
        reference = ref(self)
        for resource in resources:
            if resource.claims:
                return
            resource._add_cache(reference)
        self.value = value
