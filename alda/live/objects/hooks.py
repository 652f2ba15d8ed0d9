"""Sees the reads and writes of a tracked class's attributes.

Writes always pass through a wrapper. Reads would be many times slower through one, so that is installed only when a
rule is about to run, and takes itself away again once it has been called often for nothing.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from types import MemberDescriptorType
from typing import Any
from weakref import WeakSet

from alda.live.objects import mapped
from alda.live.objects.records import Record, existing_record, mutex, recorded
from alda.live.sync.operation import Operation, Phase, atomically, running
from alda.live.sync.resource import ANY_CHANGE, expire_readers, recorders
from alda.live.sync.transaction import log_undo
from alda.syntax.scope import MISSING, field_of
from alda.values.nature import TRACKED, is_tracked

_IDLE_READS = 1000  # through the wrapper, which together cost about as much as taking it away and installing it again
_FIELDS_SET = "__pydantic_fields_set__"  # the fields that a model was given, which an assignment adds to

_unhooked: WeakSet[Tracking] = WeakSet()
_undoing = ContextVar("alda.undoing", default=False)


class Tracking:
    """The mark of a tracked class, which installs its wrappers. It follows a class that a decorator makes anew."""

    def __set_name__(self, owner: type, name: str) -> None:
        reader = vars(owner).get("__getattribute__")
        if getattr(reader, "tracking", None) is not None:  # it was copied from the class that this one replaces
            _restore(owner, "__getattribute__", reader.own)  # type: ignore[union-attr]
        if getattr(self, "_owner", owner) is not owner:
            track(owner)
            return
        self._owner, self._own_reader, self._idle_reads = owner, vars(owner).get("__getattribute__"), 0
        wrap_writes(owner)
        _unhooked.add(self)

    def _hook_reads(self) -> None:
        owner, own = self._owner, self._own_reader

        def __getattribute__(instance: Any, name: str) -> Any:
            recorder: Any = recorders.get(threading.get_ident()) if recorders else None
            read = own.__get__(instance) if own else super(owner, instance).__getattribute__  # type: ignore[arg-type]
            if recorder is None:
                self._idle_reads += 1
                if self._idle_reads > _IDLE_READS:
                    self._unhook_reads()
                return read(name)
            key = _key_of(type(instance), name)
            return read(name) if key is None else recorder.read_attribute(instance, key, partial(read, name))

        vars(__getattribute__).update(tracking=self, own=own)
        self._idle_reads = 0
        type.__setattr__(owner, "__getattribute__", __getattribute__)

    def _unhook_reads(self) -> None:
        with mutex.lock:
            self._idle_reads = 0
            if not recorders and self not in _unhooked:
                _unhooked.add(self)
                _restore(self._owner, "__getattribute__", self._own_reader)


def track(owner: type) -> None:
    tracking = Tracking()
    type.__setattr__(owner, TRACKED, tracking)
    tracking.__set_name__(owner, TRACKED)
    if recorders:  # another thread is in the middle of its rules
        hook_reads()


def hook_reads() -> None:
    """Have every tracked class report its reads. The caller is in `recorders`, so none will stop before it leaves."""
    with mutex.lock:
        for tracking in list(_unhooked) if _unhooked else ():
            tracking._hook_reads()
            _unhooked.discard(tracking)


def _restore(owner: type, name: str, own: object) -> None:
    if own is not None:
        type.__setattr__(owner, name, own)
    elif name in vars(owner):
        type.__delattr__(owner, name)


def _key_of(kind: type, name: str) -> str | None:
    """What a read of the attribute depends on, or None for one of Python's or a library's own."""
    if name == "__dict__":
        return None if mapped.is_mapped(kind) else ANY_CHANGE  # SQLAlchemy reads it to get any attribute
    return None if name.startswith(("__", "_sa_")) else name


def is_followed(kind: type) -> bool:
    """Whether all changes to the class's instances are seen. It is called while rules run, before they read one."""
    if not is_tracked(kind):
        return False
    if not hasattr(kind.__getattribute__, "tracking") and TRACKED not in vars(kind):  # another base comes first
        track(kind)
    return not issubclass(kind, list | dict | set | deque)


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
    _log(record, name)
    before = _plain_variables(record.subject)
    try:
        operation.call(Phase.ACCESSOR, write)
    finally:
        # A validator or a setter may have written other attributes directly.
        after = _plain_variables(record.subject)
        for other in before.keys() | after.keys():
            old = before.get(other, MISSING)
            if old is not after.get(other, MISSING) and not (
                other.startswith("__") or field_of(type(record.subject), other)
            ):
                if record.claims:
                    log_undo(record, partial(_put_back, _store, _unstore, (record.subject, other), old))
                for owner in expire_readers(record, other) if other != name else ():
                    operation.notice(owner)


def _plain_variables(instance: object) -> dict[str, Any]:
    kind = type(instance)
    return (
        dict(object.__getattribute__(instance, "__dict__"))
        if kind.__dictoffset__ and not mapped.is_mapped(kind)
        else {}
    )


def _write_at_once(operation: Operation, record: Record, name: str, write: Callable[[], None]) -> None:
    """For an expression that fills a cache, or a finalizer. Either must read what it wrote, so it cannot be put off."""
    _log(record, name)
    write()
    for owner in expire_readers(record, name):
        operation.notice(owner)


def _log(record: Record, name: str) -> None:
    is_claimed = record.claims and record.claims[0].thread == threading.get_ident()
    if is_claimed and not _undoing.get() and (undo := _undo(record.subject, name)):
        log_undo(record, undo)
        if hasattr(type(subject := record.subject), _FIELDS_SET):
            log_undo(record, partial(object.__setattr__, subject, _FIELDS_SET, set(getattr(subject, _FIELDS_SET))))


def _undo(instance: Any, name: str) -> Callable[[], None] | None:
    """What puts the attribute back as it is now, without running validators or setters again."""
    kind = type(instance)
    descriptor: Any = next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), None)
    if isinstance(descriptor, MemberDescriptorType) or mapped.is_mapped_attribute(descriptor):
        old = getattr(instance, name, MISSING)
        return partial(_put_back, descriptor.__set__, descriptor.__delete__, (instance,), old)
    if isinstance(descriptor, property):  # what its setter assigns is logged in its own right
        return None
    is_kept_elsewhere = descriptor is None and name not in _variables(instance, name) and hasattr(instance, name)
    if hasattr(type(descriptor), "__set__") or is_kept_elsewhere:
        return partial(
            _put_back, _unlogged(setattr), _unlogged(delattr), (instance, name), getattr(instance, name, MISSING)
        )
    return partial(_put_back, _store, _unstore, (instance, name), _variables(instance, name).get(name, MISSING))


def _unlogged(write: Callable[..., None]) -> Callable[..., None]:
    """For an undo that must go through the class's own `__setattr__`, and would else be logged as one more write."""

    def undo(*arguments: object) -> None:
        token = _undoing.set(True)
        try:
            write(*arguments)
        finally:
            _undoing.reset(token)

    return undo


def _variables(instance: object, name: str) -> dict[str, Any]:
    """The dict that has the attribute, if any has. pydantic may replace it with each assignment."""
    extra = getattr(instance, "__pydantic_extra__", None) or {}
    return extra if name in extra else getattr(instance, "__dict__", {})


def _store(instance: object, name: str, value: object) -> None:
    _variables(instance, name)[name] = value


def _unstore(instance: object, name: str) -> None:
    _variables(instance, name).pop(name, None)


def _put_back(assign: Callable[..., None], delete: Callable[..., None], target: tuple[Any, ...], old: object) -> None:
    if old is not MISSING:
        assign(*target, old)
        return
    try:
        delete(*target)
    except AttributeError:  # the write itself failed
        return
