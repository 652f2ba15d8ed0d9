"""Finds the state of an instance, and makes it when it is first needed."""

from __future__ import annotations

from typing import Any

from alda.live.pickling.sources import SOURCES, restore_sources
from alda.live.program.compiled import CompiledProgram
from alda.live.state.instance import KEY, PROGRAM_GETTER, InstanceState
from alda.live.state.module import state_of_module
from alda.live.state.view import attach_views
from alda.live.sync.operation import atomically


def state_of(instance: object) -> InstanceState:
    """If the instance was loaded from a pickle, this is also when it is connected to its sources again."""
    state = _unrestored_state_of(instance)
    if SOURCES in state.namespace:
        atomically(restore_sources, state, _unrestored_state_of)
    return state


def new_state(namespace: dict[str, Any], program: CompiledProgram, instance: object) -> InstanceState:
    return attach_views(InstanceState(namespace, program, instance, state_of_module))


def _unrestored_state_of(instance: object) -> InstanceState:
    namespace = instance.__dict__
    state: InstanceState | None = namespace.get(KEY)
    if state is not None and state.namespace is namespace:
        return state
    return new_state(namespace, getattr(type(instance), PROGRAM_GETTER)(), instance).install()
