"""`transaction`."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import AbstractContextManager
from operator import attrgetter
from types import ModuleType

from alda.errors import AldaError
from alda.live.classes.hooks import has_rules
from alda.live.classes.instances import state_of
from alda.live.objects.records import record_of
from alda.live.objects.writes import prepare_subclass
from alda.live.state.instance import KEY, InstanceState
from alda.live.state.module import state_of_module
from alda.live.sync.operation import Operation, atomically, backings
from alda.live.sync.resource import Backing, Resource
from alda.live.sync.transaction import Transaction
from alda.values.nature import is_tracked


class _Block:
    """Runs a generator around the block, so that the transaction ends even if an interrupt skips `__exit__`.

    `contextmanager` would make it a decorator too, and around an `async def` that would cover nothing.
    """

    __slots__ = ("_is_used", "_steps")

    def __init__(self, steps: Generator[None, None, None]) -> None:
        self._steps, self._is_used = steps, False

    def __enter__(self) -> None:
        if self._is_used:
            raise AldaError("this `transaction(...)` has been used already. Call `transaction` for each block.")
        self._is_used = True
        next(self._steps)

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            next(self._steps, None)
        else:
            self._steps.close()


def transaction(*owners: object) -> AbstractContextManager[None, None]:
    """Make the writes to these objects and modules one step: to their base predicates, and to tracked attributes.

    Other threads and tasks see all of them or none, in everything derived from them too. An exception undoes them, and
    the writes of any transaction inside this one.
    """
    if not owners:
        raise AldaError("`transaction` needs the objects or modules whose predicates it covers: `transaction(self)`.")
    return _Block(_transaction(owners))


def _transaction(owners: tuple[object, ...]) -> Generator[None, None, None]:
    resources = _resources(owners[0]) if len(owners) == 1 else [each for owner in owners for each in _resources(owner)]
    current, succeeded = Transaction(), False
    try:
        try:
            for backing in atomically(_begin, current, resources):
                atomically(current.enlist, backing)
            yield
            current.commit()
            succeeded = True
        finally:
            if current.is_open:
                current.end(succeeded)
    finally:
        if current.is_open:  # an interrupt cut the ending short
            current.end(succeeded)


def _begin(operation: Operation, current: Transaction, listed: list[Resource]) -> list[Backing]:
    """It gives the backings of what it has claimed, in the order that every process locks them."""
    resources = []
    for resource in listed:
        operation.hold(resource)
        if isinstance(resource, InstanceState):
            for name in resource.followed:
                resource.follow(operation, name)
            resources += resource.resources(operation)
        else:
            resources.append(resource)
    found = _backings_of(resources) if backings else []
    for backing in found:
        resources += backing.resources(operation)
    current.begin(operation, resources)
    return found


def _backings_of(resources: list[Resource]) -> list[Backing]:
    return sorted({each.backing for each in resources if each.backing is not None}, key=attrgetter("sort_key"))


def _resources(owner: object) -> list[Resource]:
    """What stands for the owner's variables: its state if it has rules, and its record if it is tracked."""
    if isinstance(owner, ModuleType):
        return [state_of_module(vars(owner))]
    found: list[Resource] = []
    if is_tracked(type(owner)):
        prepare_subclass(type(owner))
        found.append(record_of(owner))
    if hasattr(owner, "__dict__") and (KEY in owner.__dict__ or has_rules(type(owner))):
        found.append(state_of(owner))
    if not found:
        raise AldaError(f"`transaction` takes objects that have predicates, or modules, not a {type(owner).__name__}.")
    return found
