"""Pickles and copies of objects with live sets.

The stored form is for good. It is the object's own state, in which

    a base field is a plain set, `None` without a value, or `...` if it was deleted and has a default;
    derived fields and the engine are absent;
    `__feeds__`, if present, is `{"chains": {field: (source, name)}, "given": {rule set: {predicate: set}}}`.

A chain's source is an object, or the name of a module. `given` has what `infer` supplied to local predicates.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

from alda.errors import AldaError
from alda.live.base import BaseSet
from alda.live.derived import DerivedSet
from alda.live.space import KEY, Space
from alda.live.step import at_one_moment

FEEDS = "__feeds__"
SPAWNED = "__mp_main__"  # the name of the main module in a spawned process

SpaceOf = Callable[[Any], Space]


class _Shallow(int):
    """The protocol of `copy.copy`, told apart from that of `deepcopy` even through a class's own `__reduce_ex__`."""


class _Reduced:
    def __init__(self, reduced: Any) -> None:
        self.reduced = reduced

    def __reduce_ex__(self, protocol: object) -> Any:
        return self.reduced


def make_copyable(cls: Any, space_of: SpaceOf) -> None:
    """Wrap the class's way of being copied, so that all its sets are taken at one moment."""
    if hasattr(cls.__reduce_ex__, "_takes_live_sets"):
        return
    own = vars(cls).get("__reduce_ex__")

    def __reduce_ex__(self: Any, protocol: int) -> Any:
        reduce = own.__get__(self) if own else super(cls, self).__reduce_ex__

        def read() -> Any:
            space = space_of(self)
            space.settled()
            # The older protocols would make the object without the `__new__` that prepares its class.
            reduced = reduce(max(protocol, 2))
            if not isinstance(reduced, tuple) or len(reduced) < 3:
                return reduced
            return *reduced[:2], _plain(reduced[2], space, isinstance(protocol, _Shallow)), *reduced[3:]

        return at_one_moment(read)

    def __copy__(self: Any) -> Any:
        inherited = getattr(super(cls, self), "__copy__", None)
        return inherited() if inherited else copy.copy(_Reduced(self.__reduce_ex__(_Shallow(4))))

    __reduce_ex__._takes_live_sets = True  # type: ignore[attr-defined]
    type.__setattr__(cls, "__reduce_ex__", __reduce_ex__)
    if not hasattr(cls, "__copy__"):
        type.__setattr__(cls, "__copy__", __copy__)


def _plain(state: Any, space: Space, shallow: bool) -> Any:
    if type(state) is tuple and len(state) == 2 and type(state[0]) is dict:  # with the values of slots
        return _plain(state[0], space, shallow), state[1]
    if type(state) is not dict:
        return state
    plain = {
        name: value._as_stored() if isinstance(value, BaseSet) and not shallow else value
        for name, value in state.items()
        if name != KEY
    }
    chains: dict[str, tuple[object, str]] = {}
    given: dict[str, dict[str, set[Any]]] = {}
    # A state that was put together by hand may be taken apart by hand, and then `__feeds__` would be lost.
    if KEY in state:
        for name in space.layout.inputs:
            if isinstance(view := state.get(name), DerivedSet) and not shallow:
                plain[name], chains[name] = None, _address(view)
        for predicate, rows in space.supplied.items():
            label, _, name = predicate.rpartition(":")
            given.setdefault(label, {})[name.removesuffix("[]")] = rows.copy()
    return plain | {FEEDS: {"chains": chains, "given": given}} if chains or given else plain


def module_name(namespace: dict[str, Any]) -> str | None:
    """The name by which this process, and one that it starts, can import the module."""
    name = namespace.get("__name__", "")
    if name == SPAWNED:
        return "__main__"
    return name if getattr(sys.modules.get(name), "__dict__", None) is namespace else None


def _address(view: DerivedSet[Any]) -> tuple[object, str]:
    space, name = view._space, view._title()
    if space.owner is not None:
        return space.owner, name
    if not (module := module_name(space.namespace)):
        raise AldaError(f"the object is fed by `{name}` of a module that cannot be imported, so it cannot be copied.")
    return module, name


def restore_feeds(first: Space, space_of: SpaceOf) -> None:
    """Connect a loaded object to its sources, and those to theirs. `space_of` must not itself restore."""
    found, pending = {first}, [first]
    while pending:
        space = pending.pop()
        feeds, linked = space.namespace[FEEDS], space.layout.linked
        for field, (source, path) in feeds["chains"].items():
            name, _, unknown = path.partition(".")
            if type(source) is str:
                view = getattr(import_module(source), name)
            else:
                upstream = space_of(source)
                view = upstream.view(name)
                if FEEDS in upstream.namespace and upstream not in found:
                    found.add(upstream)
                    pending.append(upstream)
            space.namespace[field] = view.unknown if unknown else view
        space.supplied = {
            predicate: BaseSet(set(rows))
            for predicate, place in linked.places.items()
            if (rows := feeds["given"].get(linked.members[place.member].label, {}).get(place.name)) is not None
            and place.kind == "local"
        }
    for space in found:
        del space.namespace[FEEDS]
