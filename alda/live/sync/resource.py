"""What operations lock, what transactions claim, and what caches and watches depend on."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Iterable, Sequence
from contextvars import ContextVar
from typing import Any, Generic, Protocol, TypeVar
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

    def include(self, resource: Resource) -> None:
        """Claim one more resource, which has come to depend on a write that may yet be undone."""
        raise NotImplementedError

    def add_to(self, resources: Iterable[Resource]) -> None:
        alone = (self,)
        for resource in resources:
            if self not in resource.claims:
                resource.claims += alone

    def drop_from(self, resources: Iterable[Resource]) -> None:
        alone = (self,)
        for resource in resources:
            claims = resource.claims
            if claims == alone:
                resource.claims = ()
            elif self in claims:
                resource.claims = tuple([other for other in claims if other is not self])


class Reader(Protocol):
    """A stored result of an expression that read a resource. It is a part of `owner`."""

    @property
    def owner(self) -> Resource: ...

    def expire(self) -> None:
        """What it read is changing. It needs no lock."""


class Recorder(Protocol):
    """Notes what the expression that is running reads."""

    @property
    def running(self) -> Reader | None:
        """The result that is being made, if any is."""

    def depend(self, resource: Resource, key: str) -> None:
        """It is about to read the variable or attribute `key` of the resource, or all of it with `ANY_CHANGE`."""

    def distrust(self) -> None:
        """It has read something that can change unseen, so its result holds for this read alone."""

    def add_guards(self, guards: Iterable[Any]) -> None:
        """Its result holds only while these do."""


ANY_CHANGE = "*"
REFRESH = ""  # the key of a reader that only a change to everything outdates

recorders: dict[int, Recorder] = {}  # by thread, while it maintains rules that have stored results

innermost_claim: ContextVar[Any] = ContextVar("alda.transaction", default=None)  # the transaction that the caller is in


# Its one item is replaced before each change to any resource, once nothing can read the old state without a lock.
latest_change = [object()]


class Resource(Lock):
    """State that changes as one: a base set, or the variables and database of an object or module.

    A subclass's state is changed only under the lock, and only after `invalidate`. While a transaction claims the
    resource, nobody else uses that state, and no cache that rests on it is filled. One that is full stays so until the
    transaction writes, since until then it holds what has been committed.
    """

    __slots__ = (
        "__weakref__",
        "_caches",
        "_prune_at",
        "backing",
        "claims",
        "observed",
        "read_by",
        "version",
        "waiting",
    )

    is_base_set = False

    def __init__(self) -> None:
        super().__init__()
        self.claims: tuple[Claim, ...] = ()  # all of one thread; replaced only by `Claim`
        self.waiting = Lock()  # joined by those who wait for a claim to end, so that they come before the next one
        self.version = 0  # raised only by `invalidate`
        self.backing: Backing | None = None  # set only by that backing
        self._caches: dict[ref[Cache[Any]], None] = {}
        self._prune_at = _PRUNING_INTERVAL
        self.observed: dict[ref[Any], object] = {}  # others only test it; a kept observer is also its value
        self.read_by: dict[str, set[ref[Reader]]] = {}  # by what they read; others only test it

    def invalidate(self) -> None:
        """Empty the caches that rest on this, and fail the reads of it that are going on without the lock."""
        self.version += 1
        if self._caches:
            for reference in list(self._caches):
                if cache := reference():
                    cache.value = None
                    if cache._dependents:
                        cache._empty_dependents()
            self._caches = {}
        latest_change[0] = object()

    def quiet_version(self) -> int | None:
        """The version, if the caller may read without the lock. The read stands if it is then still the same."""
        version = self.version
        if self.queue or (self.claims and not self.is_claimed_by_caller()):
            return None
        return version if self.backing is None or self.backing.get("") else None

    def is_claimed_by_caller(self) -> bool:
        """A quick test, which is False for a transaction of a task even in that task."""
        thread = threading.get_ident()
        for claim in self.claims:  # noqa: SIM110 (every read in a transaction comes here)
            if claim.thread != thread or claim.task is not None:
                return False
        return True

    def observers(self) -> list[Any]:
        """Those that watch something that is derived from this. They can be listed and changed without the lock."""
        found = {reference: reference() for reference in list(self.observed)}
        for reference in [reference for reference, observer in found.items() if observer is None]:
            self.observed.pop(reference, None)
        return [observer for observer in found.values() if observer is not None]

    def add_observer(self, observer: object, keep_alive: bool = False) -> None:
        self.observed.setdefault(ref(observer), observer if keep_alive else None)

    def keeps_observers(self) -> bool:
        return any(kept is not None for kept in list(self.observed.values()))

    def drop_observer(self, observer: object) -> None:
        self.observed.pop(ref(observer), None)

    def add_reader(self, reader: Reader, key: str) -> bool:
        """Gives whether it is new. Readers can be added and listed without the lock, and leave when they are freed."""
        readers = self.read_by.get(key)
        if readers is None:
            readers = self.read_by.setdefault(key, set())
        if ref(reader) in readers:
            return False
        readers.add(ref(reader, readers.discard))
        return True

    def readers(self, key: str | None) -> list[Reader]:
        """Those that a change to that variable or attribute outdates. With None, all of them."""
        table = self.read_by
        sets = list(table.values()) if key is None else [table.get(key, set()), table.get(ANY_CHANGE, set())]
        return [reader for each in sets for reference in list(each) if (reader := reference()) is not None]

    def recover(self) -> None:
        """Take back a change that was cut short. A forked child calls this for the threads that it has lost."""

    def _add_cache(self, reference: ref[Cache[Any]]) -> None:
        self._caches[reference] = None
        if len(self._caches) > self._prune_at:  # a set that is never written can outlive many readers
            self._caches = {each: None for each in self._caches if each() is not None}
            self._prune_at = 2 * len(self._caches) + _PRUNING_INTERVAL


Undo = Callable[[], None]


class Backing(Resource):
    """A database that holds the truth about some resources, and that other processes write too.

    An operation asks once whether it `is_current`, when it first holds one of them, and if not has it `catch_up` and
    starts again. A read that takes no lock asks through `guard`. Each `operation` below is an `Operation`.
    """

    def __init__(self, sort_key: tuple[str, ...]) -> None:
        super().__init__()
        self.backing, self.sort_key = self, sort_key
        self.guard: Any = (self, "", True)

    def get(self, name: str, /) -> bool:
        """As `is_current`, unless that has been found already for the caller's read. So it can stand in a guard."""
        raise NotImplementedError

    def is_current(self) -> bool:
        """Whether the resources have every commit so far. It takes no lock, and gives False if it cannot tell."""
        raise NotImplementedError

    def has_latest_commit(self) -> bool:
        """The part of `is_current` that is about other processes."""
        raise NotImplementedError

    def commits_with(self, other: Backing) -> bool:
        """Whether one commit can change both."""
        raise NotImplementedError

    def catch_up(self, operation: Any) -> None:
        raise NotImplementedError

    def resources(self, operation: Any) -> list[Resource]:
        """Itself and all that it backs, held."""
        raise NotImplementedError

    def write(self, operation: Any, action: Callable[[], Undo]) -> None:
        """Make a write to what it backs, and commit that unless a transaction will."""
        raise NotImplementedError

    def check_rows(self, store: Resource, rows: Collection[Any]) -> None:
        """Raise unless the database can hold these rows of a base set."""
        raise NotImplementedError

    def admit(self, operation: Any, name: str, value: Any) -> Any:
        """What a variable is to hold for a value that is assigned. It raises if the database cannot follow that."""
        raise NotImplementedError

    def note_variable(self, name: str, value: Any) -> None:
        """A variable of the object has been bound."""
        raise NotImplementedError

    def note_alias(self) -> None:
        """One of its base sets may change unseen from now on."""
        raise NotImplementedError

    def join(self, operation: Any, around: Iterable[Backing]) -> None:
        """Keep other writers out, and catch up. The backings `around` have joined the same transaction."""
        raise NotImplementedError

    def commit(self, operation: Any, members: Sequence[Backing]) -> None:
        """Commit the writes of all that have joined one transaction, itself among them."""
        raise NotImplementedError

    def leave(self, succeeded: bool) -> None:
        """The transaction has ended. Unless it succeeded, its writes have been undone. It may be called again."""
        raise NotImplementedError


def expire(readers: Iterable[Reader], prepare: Callable[[Resource], object] | None = None) -> list[Resource]:
    """Expire the readers, and those that read what their owners derive. Gives the owners.

    `prepare` is called for each owner before anything changes.
    """
    found, owners = list(readers), dict[Resource, None]()
    for reader in found:
        if reader.owner not in owners:
            if prepare is not None:
                prepare(reader.owner)
            owners[reader.owner] = None
            found += reader.owner.readers(ANY_CHANGE) if reader.owner.read_by else ()
    for reader in found:
        reader.expire()
    for owner in owners:
        owner.invalidate()
    return list(owners)


def expire_readers(resource: Resource, key: str | None) -> list[Resource]:
    """The same for a change that takes no lock. The transactions that claim the resource claim the owners too."""
    owners = expire(resource.readers(key)) if resource.read_by else []
    for claim in resource.claims:
        for owner in owners if claim.thread == threading.get_ident() else ():
            claim.include(owner)
    return owners


class Cache(Generic[T]):
    """A value that was worked out from some resources, and is None again before any of them changes.

    So it can be read without a lock: whatever is read through `value` stands if `value` is still the same afterwards.
    """

    __slots__ = ("__weakref__", "_dependents", "_emptied_at", "_fills", "value")

    def __init__(self) -> None:
        self.value: T | None = None
        self._dependents: dict[ref[Cache[Any]], None] = {}  # those that have rested on it; added to under a lock
        self._fills = 0
        self._emptied_at = 0  # the number of fills when all its dependents were last known to be empty

    def fill(self, value: T, resources: Iterable[Resource], caches: Sequence[tuple[Cache[Any], object]] = ()) -> None:
        """Keep the value, unless a transaction claims one of the resources. The caller holds them all.

        It may also rest on other `caches`, each with the value that was used. What those rest on need not be held.
        """
        reference = ref(self)
        for resource in resources:
            if resource.claims:
                return
            resource._add_cache(reference)
        for cache, _ in caches:
            cache._dependents[reference] = None
            if len(cache._dependents) % _PRUNING_INTERVAL == 0:
                cache._dependents = {each: None for each in cache._dependents if each() is not None}
        self._fills += 1
        self.value = value
        for cache, used in caches:  # afterwards, since it may be emptied at any moment
            if cache.value is not used:
                self.value = None

    def _empty_dependents(self) -> None:
        """It has been emptied. If an interrupt cuts this short, the next call does all of it again."""
        reached: dict[Cache[Any], int] = {self: self._fills}
        pending: list[Cache[Any]] = [self]
        while pending:
            for reference in list(pending.pop()._dependents):
                cache = reference()
                if cache and cache not in reached and (cache.value is not None or cache._emptied_at != cache._fills):
                    reached[cache], cache.value = cache._fills, None
                    pending.append(cache)
        for cache, fills in reached.items():
            cache._emptied_at = fills
