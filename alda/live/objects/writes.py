"""Sees the writes to a tracked class's attributes, and expires the stored results that read them."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from alda.live.objects import mapped
from alda.live.objects.records import Record, existing_record, mutex, recorded
from alda.live.objects.undo import log_attribute, log_entry
from alda.live.sync.operation import Operation, Phase, atomically, running
from alda.live.sync.resource import expire_readers
from alda.syntax.scope import MISSING, field_of


def prepare_subclass(kind: type) -> None:
    """Make sure that writes to instances of a tracked class's subclass, or of a mapped class, are seen too."""
    if not hasattr(kind.__setattr__, "own") or not hasattr(kind.__delattr__, "own"):
        with mutex.lock:
            wrap_writes(kind)
    mapped.listen_to(kind)


def wrap_writes(owner: type) -> None:
    for method in ("__setattr__", "__delattr__"):
        own = vars(owner).get(method)
        type.__setattr__(owner, method, _writer(owner, method, getattr(own, "own", own)))


def _writer(owner: type, method: str, own: Any) -> Callable[..., None]:
    of_object = getattr(object, method)
    is_ordinary = own is None and all(method not in vars(base) for base in owner.__mro__[1:-1])

    def write(instance: Any, name: str, *value: Any) -> None:
        if is_ordinary and type(instance) is owner:
            inner = of_object.__get__(instance)
        else:
            inner = own.__get__(instance) if own else getattr(super(owner, instance), method)
        if id(instance) not in recorded:
            inner(name, *value)
            if id(instance) in recorded:  # another thread has read it in this very moment
                atomically(_announce, existing_record(instance), name)
            elif mapped.unheard.data:  # type: ignore[attr-defined]
                atomically(mapped.tell_watches)
        elif (record := existing_record(instance)) is None or field_of(type(instance), name):
            inner(name, *value)
        elif (operation := running.get(threading.get_ident())) and not operation.is_in_accessor():
            _write_at_once(operation, record, name, partial(inner, name, *value))
        else:
            atomically(_write, record, name, partial(inner, name, *value), writes=True)

    write.__name__ = write.__qualname__ = method
    vars(write).update(own=own)
    return write


def _announce(operation: Operation, record: Record | None, name: str) -> None:
    if record is not None:
        operation.expire(record, name)


def _write(operation: Operation, record: Record, name: str, write: Callable[[], None]) -> None:
    operation.change(record, name)
    log_attribute(record, name)
    before = _dict_of(record.subject)
    try:
        operation.call(Phase.ACCESSOR, write)
    finally:
        # A validator or a setter may have written to the `__dict__` directly.
        after = _dict_of(record.subject)
        for entry in before.keys() | after.keys():
            old = before.get(entry, MISSING)
            if old is after.get(entry, MISSING) or entry.startswith("__") or field_of(type(record.subject), entry):
                continue
            log_entry(record, entry, old)
            for owner in expire_readers(record, entry) if entry != name else ():
                operation.notice(owner)


def _dict_of(instance: object) -> dict[str, Any]:
    """A copy. SQLAlchemy fills in a mapped object's as it loads, which is no write."""
    if not type(instance).__dictoffset__ or mapped.is_mapped(type(instance)):
        return {}
    return dict(object.__getattribute__(instance, "__dict__"))


def _write_at_once(operation: Operation, record: Record, name: str, write: Callable[[], None]) -> None:
    """For an expression that fills a cache, or a finalizer. Either must read what it wrote, so it cannot be put off."""
    log_attribute(record, name)
    write()
    for owner in expire_readers(record, name):
        operation.notice(owner)
