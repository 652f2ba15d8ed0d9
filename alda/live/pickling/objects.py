"""Pickles and copies of objects with live sets.

The stored form is for good. It is the object's own state, in which

    a base field is a plain set, `None` without a value, or `...` if it was deleted and has a default;
    derived fields and the engine are absent;
    `__feeds__`, if present, says what feeds the object from outside: see `sources`.
"""

from __future__ import annotations

import copy
from typing import Any

from alda.live.pickling.sources import SOURCES, StateOf, chains_in, supplied_to, upstream_first
from alda.live.sets.base import BaseSet, store_of
from alda.live.state.instance import KEY, InstanceState
from alda.live.sync.operation import Operation, Phase, atomically


class _Shallow(int):
    """The protocol of `copy.copy`, told apart from that of `deepcopy` even through a class's own `__reduce_ex__`."""


class _Reduced:
    """Hands `copy.copy` a reduction that is already made."""

    def __init__(self, reduced: Any) -> None:
        self.reduced = reduced

    def __reduce_ex__(self, protocol: object) -> Any:
        return self.reduced


def make_copyable(cls: Any, state_of: StateOf) -> None:
    """Wrap the class's way of being copied, so that all its sets are taken at one moment."""
    if hasattr(cls.__reduce_ex__, "_takes_live_sets"):
        return
    own = vars(cls).get("__reduce_ex__")

    def __reduce_ex__(self: Any, protocol: int) -> Any:
        reduce = own.__get__(self) if own else super(cls, self).__reduce_ex__

        def read(operation: Operation, state: InstanceState) -> Any:
            state.resources(operation)
            # The older protocols would make the object without the `__new__` that prepares its class.
            reduced = operation.call(Phase.ACCESSOR, reduce, max(protocol, 2))
            if not isinstance(reduced, tuple) or len(reduced) < 3:
                return reduced
            return (
                *reduced[:2],
                _stored_form(operation, reduced[2], state, state_of, isinstance(protocol, _Shallow)),
                *reduced[3:],
            )

        return atomically(read, state_of(self))

    def __copy__(self: Any) -> Any:
        inherited = getattr(super(cls, self), "__copy__", None)
        return inherited() if inherited else copy.copy(_Reduced(self.__reduce_ex__(_Shallow(4))))

    __reduce_ex__._takes_live_sets = True  # type: ignore[attr-defined]
    type.__setattr__(cls, "__reduce_ex__", __reduce_ex__)
    if not hasattr(cls, "__copy__"):
        type.__setattr__(cls, "__copy__", __copy__)


def _stored_form(operation: Operation, variables: Any, state: InstanceState, state_of: StateOf, shallow: bool) -> Any:
    """What `__getstate__` gave, without the engine. A shallow copy keeps the live sets themselves."""
    if type(variables) is tuple and len(variables) == 2 and type(variables[0]) is dict:  # with the values of slots
        return _stored_form(operation, variables[0], state, state_of, shallow), variables[1]
    if type(variables) is not dict:
        return variables
    plain = {
        name: store_of(value).as_pickled(operation) if isinstance(value, BaseSet) and not shallow else value
        for name, value in variables.items()
        if name != KEY
    }
    if KEY not in variables:  # it was put together by hand and may be taken apart by hand, which would lose `__feeds__`
        return plain
    chains, given = {} if shallow else chains_in(variables, state), supplied_to(operation, state)
    upstream = None if shallow else operation.call(Phase.ACCESSOR, upstream_first, variables, state, state_of)
    if not chains and not given and upstream is None:
        return plain
    # The order of the entries is the order in which they are copied.
    return {SOURCES: {"upstream": upstream, "chains": chains, "given": given}} | plain | dict.fromkeys(chains)
