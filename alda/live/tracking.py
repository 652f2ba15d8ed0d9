"""`tracked` and `refresh`."""

from __future__ import annotations

from types import ModuleType
from typing import Any, TypeVar

from alda.errors import AldaError
from alda.live.objects.hooks import track
from alda.live.objects.records import existing_record
from alda.live.objects.results import computed_from, every_store
from alda.live.sets.live_set import LiveSet
from alda.live.state.instance import state_in
from alda.live.sync.operation import Operation, atomically
from alda.values.nature import TRACKED, has_objects, is_tracked, nature_of, objects_in

C = TypeVar("C", bound=type)


def tracked(cls: C, /) -> C:
    """Make assigning or deleting an attribute of the class's instances a write, which the rules that read it follow.

    It works for subclasses too. Put it above any other decorator of the class.
    """
    if not isinstance(cls, type):
        raise AldaError(f"`tracked` takes a class, not a {type(cls).__name__}. Write `@tracked` above its definition.")
    if TRACKED not in vars(cls) and not is_tracked(cls):
        try:
            track(cls)
        except TypeError:
            raise AldaError(f"`{cls.__name__}` is built in, so it cannot be tracked. Track a subclass of it.") from None
    return cls


def refresh(*objects: object) -> None:
    """Say that something has changed where alda cannot see.

    Given a value, whatever maintained rules computed from it is computed again. Given an object or a module that has
    rules, all the expressions of those rules are computed again.
    """
    if not objects:
        raise AldaError("`refresh` needs the values that have changed, or the objects or modules whose rules to run.")
    for value in objects:
        if isinstance(value, LiveSet):
            raise AldaError("`refresh` takes values, not a live set. For all that it holds, write `refresh(*rows)`.")
    atomically(_refresh, objects, writes=True)


def _refresh(operation: Operation, objects: tuple[Any, ...]) -> None:
    for value in objects:
        if (state := state_in(value)) is not None and (state.owner is value or isinstance(value, ModuleType)):
            operation.lock(state)
            operation.expire(state, None)
            operation.expire_all(state.maintainer.everything())
        if not has_objects([value]):
            for store in every_store():
                operation.lock(store.owner)
                operation.expire_all(store.computed_from(value))
    classes = [type(value) for value in objects_in(objects) if nature_of(type(value)).is_opaque]
    for record in (*computed_from(objects), *filter(None, map(existing_record, classes))):
        operation.expire(record, None)
