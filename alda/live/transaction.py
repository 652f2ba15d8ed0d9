"""`transaction`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from types import ModuleType
from typing import Any

from alda.errors import AldaError
from alda.live.classes import has_rules
from alda.live.fields import space_of
from alda.live.gate import Level, gate, lock
from alda.live.modules import module_space
from alda.live.space import KEY, Space
from alda.live.step import step

_leave = step(gate.leave)


class _Block:
    """Not a decorator, as `contextmanager` would make it: around an `async def`, that would cover nothing."""

    def __init__(self, inner: AbstractContextManager[None]) -> None:
        self.inner = inner

    def __enter__(self) -> None:
        self.inner.__enter__()

    def __exit__(self, *failure: Any) -> None:
        self.inner.__exit__(*failure)


def transaction(*owners: object) -> AbstractContextManager[None, None]:
    """Make the writes to the base predicates of these objects and modules one step.

    Other threads and tasks see all of them or none, in everything derived from them too. An exception undoes them.
    """
    if not owners:
        raise AldaError("`transaction` needs the objects or modules whose predicates it covers: `transaction(self)`.")
    return _Block(_transaction(owners))


@contextmanager
def _transaction(owners: tuple[object, ...]) -> Iterator[None]:
    level = Level()
    try:
        try:
            with lock:
                gate.before_write(None)
                for owner in owners:
                    level.claimed.update(_space(owner).settled())
                gate.enter(level)
            yield
            level.undo.clear()
        finally:
            _leave(level)
    finally:
        if level in gate.levels:  # an interrupt cut the undoing short
            _leave(level)


def _space(owner: object) -> Space:
    if isinstance(owner, ModuleType):
        return module_space(vars(owner))
    if not hasattr(owner, "__dict__") or not (KEY in owner.__dict__ or has_rules(type(owner))):
        raise AldaError(f"`transaction` takes objects that have predicates, or modules, not a {type(owner).__name__}.")
    return space_of(owner)
