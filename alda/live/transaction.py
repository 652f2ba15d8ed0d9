"""`transaction`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from types import ModuleType
from typing import Any

from alda.errors import AldaError
from alda.live.classes.hooks import has_rules
from alda.live.classes.instances import state_of
from alda.live.state.instance import KEY, InstanceState
from alda.live.state.module import state_of_module
from alda.live.sync.operation import Operation, atomically
from alda.live.sync.transaction import Transaction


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

    Other threads and tasks see all of them or none, in everything derived from them too. An exception undoes them, and
    the writes of any transaction inside this one.
    """
    if not owners:
        raise AldaError("`transaction` needs the objects or modules whose predicates it covers: `transaction(self)`.")
    return _Block(_transaction(owners))


@contextmanager
def _transaction(owners: tuple[object, ...]) -> Iterator[None]:
    states, current, succeeded = list(map(_state, owners)), Transaction(), False
    try:
        try:
            atomically(_begin, current, states)
            yield
            succeeded = True
        finally:
            if current.is_open:
                current.end(succeeded)
    finally:
        if current.is_open:  # an interrupt cut the ending short
            current.end(succeeded)


def _begin(operation: Operation, current: Transaction, states: list[InstanceState]) -> None:
    current.begin(operation, [resource for state in states for resource in state.resources(operation)])


def _state(owner: object) -> InstanceState:
    if isinstance(owner, ModuleType):
        return state_of_module(vars(owner))
    if not hasattr(owner, "__dict__") or not (KEY in owner.__dict__ or has_rules(type(owner))):
        raise AldaError(f"`transaction` takes objects that have predicates, or modules, not a {type(owner).__name__}.")
    return state_of(owner)
