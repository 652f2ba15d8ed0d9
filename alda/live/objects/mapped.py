"""Follows the changes that SQLAlchemy makes to a mapped object without assigning its attributes.

They come in the middle of a session's own work, where no query may run. So the results that they outdate are only
marked, and a watch hears of them at the next read or assignment.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any
from weakref import WeakSet

from alda.live.objects.records import existing_record, mutex
from alda.live.sync.operation import Operation, running
from alda.live.sync.resource import Resource, expire_readers, recorders
from alda.values.sequences import is_sqlalchemy

_MERGED = "_sa_event_merge_wo_load"  # the only event that `merge(..., load=False)` gives

_listened_to: WeakSet[type] = WeakSet()

unheard: WeakSet[Resource] = WeakSet()  # the watched objects with results that were marked outside any operation


def is_mapped(kind: type) -> bool:
    return "_sa_class_manager" in vars(kind)


def is_mapped_attribute(descriptor: object) -> bool:
    return is_sqlalchemy(type(descriptor), "InstrumentedAttribute")


def listen_to(kind: type) -> None:
    """Do nothing unless the class is mapped. It has instances, so its mapping is complete."""
    if not is_mapped(kind):
        return
    with mutex.lock:
        if kind in _listened_to:
            return
        _listened_to.add(kind)
        sqlalchemy = import_module("sqlalchemy")
        listen = import_module("sqlalchemy.event").listen
        for attribute in sqlalchemy.inspect(kind).attrs:
            if is_mapped_attribute(descriptor := getattr(kind, attribute.key)):
                # These also come for the other side of a relationship, and for the foreign keys that a flush fills in.
                for event in ("set", "append", "remove", "modified"):
                    listen(descriptor, event, _on_change_of(attribute.key))
        listen(kind, "expire", _changed)
        listen(kind, "refresh", _on_refresh)
        listen(kind, "refresh_flush", lambda instance, _context, names: _changed(instance, names))
        if hasattr(sqlalchemy.inspect(kind).class_manager.dispatch, _MERGED):
            listen(kind, _MERGED, lambda instance, _context: _changed(instance, None))
        listen(kind, "after_insert", lambda _mapper, _connection, instance: _changed(instance, None))
        listen(kind, "after_update", lambda mapper, _connection, instance: _changed(instance, _set_by_update(mapper)))


def _on_change_of(name: str) -> Callable[..., None]:
    return lambda instance, *_: _changed(instance, [name])


def _on_refresh(instance: object, _context: object, names: Any) -> None:
    # While a rule runs, this is the loading of what had expired, and whatever read that is marked already.
    if threading.get_ident() not in recorders:
        _changed(instance, names)


def _set_by_update(mapper: Any) -> list[str]:
    """The attributes to which an UPDATE gives values of its own."""
    return [
        attribute.key
        for attribute in mapper.column_attrs
        for column in attribute.columns
        if getattr(column, "onupdate", None)
        or getattr(column, "server_onupdate", None)
        or column is mapper.version_id_col
    ]


def _changed(instance: object, names: Any) -> None:
    """With None for the names, any attribute may have changed."""
    record, operation = existing_record(instance), running.get(threading.get_ident())
    for name in () if record is None else [None] if names is None else names:
        for owner in expire_readers(record, name):  # type: ignore[arg-type]
            if operation is not None:
                operation.notice(owner)
            elif owner.observed:
                unheard.add(owner)


def tell_watches(operation: Operation) -> None:
    """For after an assignment, which may have changed the other side of a relationship."""
    for owner in list(unheard):
        unheard.discard(owner)
        operation.notice(owner)
