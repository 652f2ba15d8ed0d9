"""Marks a class as tracked, and sees the reads of its attributes.

Reads are many times slower through a wrapper, so that is installed only when a rule is about to run, and takes itself
away again once it has been called often for nothing.
"""

from __future__ import annotations

import threading
from collections import deque
from functools import partial
from typing import Any
from weakref import WeakSet

from alda.live.objects import mapped
from alda.live.objects.records import mutex
from alda.live.objects.writes import wrap_writes
from alda.live.sync.resource import ANY_CHANGE, recorders
from alda.values.nature import TRACKED, is_tracked

_IDLE_READS = 1000  # through the wrapper, which together cost about as much as taking it away and installing it again

_unhooked: WeakSet[Tracking] = WeakSet()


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
