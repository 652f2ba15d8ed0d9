"""Leads from a Python object to the stored results that were computed from it.

The object itself is left as it is, so it copies and pickles as before and keeps nothing alive. Its record is kept alive
by those results alone, and by a transaction that lists it.
"""

from __future__ import annotations

import os
import threading
from typing import Any
from weakref import WeakValueDictionary

from alda.live.sync.resource import Resource

_NOTHING: dict[Any, Any] = {}


class Record(Resource):
    """Stands for one object's attributes. It holds the object, so that no other can take its identity."""

    __slots__ = ("subject",)

    def __init__(self, subject: object) -> None:
        super().__init__()
        self.subject = subject
        # Caches and watches rest on the owners of its readers, and never on the record, so these two stay empty.
        self._caches = self.observed = _NOTHING


class _Mutex:
    """Held for a few lines that never wait, so it need not be one that greenlets can wait for."""

    def __init__(self) -> None:
        self.renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self.renew)

    def renew(self) -> None:
        self.lock = threading.RLock()


mutex = _Mutex()

_records: WeakValueDictionary[int, Record] = WeakValueDictionary()

# `id(subject) in recorded` is the quickest way to tell that an object has no record.
recorded: dict[int, object] = _records.data  # type: ignore[attr-defined]


def existing_record(subject: object) -> Record | None:
    return _records.get(id(subject)) if id(subject) in recorded else None


def record_of(subject: object) -> Record:
    with mutex.lock:
        record = existing_record(subject)
        if record is None:
            record = _records[id(subject)] = Record(subject)
        return record
