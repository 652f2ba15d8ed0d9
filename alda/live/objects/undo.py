"""Logs how a transaction can put back the attributes of a tracked object."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from types import MemberDescriptorType
from typing import Any

from alda.live.objects import mapped
from alda.live.objects.records import Record
from alda.live.sync.transaction import log_undo
from alda.syntax.scope import MISSING

_FIELDS_SET = "__pydantic_fields_set__"  # the fields that a model was given, which an assignment adds to

_undoing = ContextVar("alda.undoing", default=False)


def log_attribute(record: Record, name: str) -> None:
    """Call it before the attribute is written. It does nothing unless this thread's transaction lists the object."""
    if _is_logged(record) and (undo := _undo(subject := record.subject, name)):
        log_undo(record, undo)
        if hasattr(type(subject), _FIELDS_SET):
            log_undo(record, partial(object.__setattr__, subject, _FIELDS_SET, set(getattr(subject, _FIELDS_SET))))


def log_entry(record: Record, name: str, old: object) -> None:
    """The same for an entry of the `__dict__` that has been written already."""
    if _is_logged(record):
        log_undo(record, partial(_put_back, _store, _unstore, (record.subject, name), old))


def _is_logged(record: Record) -> bool:
    return bool(record.claims) and record.claims[0].thread == threading.get_ident() and not _undoing.get()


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
