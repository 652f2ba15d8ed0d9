"""One stored result."""

from __future__ import annotations

import threading
from collections import deque
from typing import Any, Protocol

from alda.engine.objects.calls import Call
from alda.engine.objects.storing import Inputs, Site
from alda.live.sync.resource import Resource, recorders


class Store(Protocol):
    """What a result needs of the store that has it."""

    owner: Resource
    whole: Result
    expired: deque[Result]


class Result:
    """What one call gave for one row of inputs, or what one group of a fold read.

    It never changes. It *expires* when something that it read changes, and a new one then takes its place.
    """

    __slots__ = ("__weakref__", "error", "inner", "inputs", "is_expired", "is_key", "read", "result", "store", "users")

    def __init__(self, store: Store, inputs: Inputs, users: tuple[tuple[Site, Inputs], ...]) -> None:
        self.store, self.inputs = store, inputs
        self.users = users  # the sites that have it, each with its row; with none, it stands for the whole store
        self.result: Any = None
        self.error: Exception | None = None
        self.read: Any = ()  # a list of the resources, which it keeps alive
        self.inner: dict[tuple[Call, Inputs], Result] | None = None  # of a fold's group
        self.is_expired = False
        self.is_key = False  # whether it is a mutable value in an index, so that all expires with it

    @property
    def owner(self) -> Resource:
        return self.store.owner

    def expire(self) -> None:
        store, recorder = self.store, recorders.get(threading.get_ident())
        # An expression's own write, as to fill a cache, does not outdate it.
        if not self.is_expired and not (recorder and recorder.running is self):
            store.expired.append(self)
            self.is_expired = True
            if self.is_key:
                store.whole.expire()
