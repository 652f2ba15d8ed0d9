"""What feeds an object from outside, in its stored form and back.

The form is for good. It is the entry `__feeds__` of the object's state, which is a dict of

    "chains"      {field: (source, name)}: the object, or the module's name, whose derived set the field held
    "given"       {rule set: {predicate: set}}: what `infer` supplied to local predicates
    "upstream"    optional: a list of objects, which is there only to have them copied in a good order
"""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import Any, SupportsIndex

from alda import ir
from alda.errors import AldaError
from alda.live.sets.base import BaseSet, store_of
from alda.live.sets.derived import DerivedSet
from alda.live.state.instance import KEY, InstanceState, has_program
from alda.live.state.module import SPAWNED
from alda.live.state.view import view_of
from alda.live.sync.operation import Operation

SOURCES = "__feeds__"
_SHORT_CHAIN = 25  # objects; copying each takes about eight of the 1,000 levels of recursion that Python allows

StateOf = Callable[[Any], InstanceState]


def module_name(namespace: dict[str, Any]) -> str | None:
    """The name by which this process, and one that it starts, can import the module."""
    name = namespace.get("__name__", "")
    if name == SPAWNED:
        return "__main__"
    return name if getattr(sys.modules.get(name), "__dict__", None) is namespace else None


def chains_in(variables: Mapping[str, Any], state: InstanceState) -> dict[str, tuple[object, str]]:
    """The address of each derived set that a base field holds."""
    held = ((name, variables.get(name)) for name in (*state.program.base_fields, *state.followed))
    return {name: _address(value) for name, value in held if isinstance(value, DerivedSet)}


def _address(derived_set: DerivedSet[Any]) -> tuple[object, str]:
    view = view_of(derived_set)
    if view.state.owner is not None:
        return view.state.owner, view.title()
    if not (module := module_name(view.state.namespace)):
        raise AldaError(
            f"the object is fed by `{view.title()}` of a module that cannot be imported, so it cannot be copied."
        )
    return module, view.title()


def supplied_to(operation: Operation, state: InstanceState) -> dict[str, dict[str, set[Any]]]:
    given: dict[str, dict[str, set[Any]]] = {}
    for predicate, rows in state.supplied.items():
        label, name = _stored_name(state, predicate)
        given.setdefault(label, {})[name] = store_of(rows).snapshot(operation)
    return given


def _stored_name(state: InstanceState, predicate: str) -> tuple[str, str]:
    """The label of a local predicate's rule set, and its name there."""
    linked = state.program.linked
    name = ir.without(ir.without(predicate, ir.Origin.WHOLE_ROWS), ir.Origin.PRIVATE)
    return linked.units[linked.places[predicate].unit_index].label, str(name)


def restore_sources(operation: Operation, first: InstanceState, state_of: StateOf) -> None:
    """Connect a loaded object to its sources, and those to theirs. `state_of` must not itself restore."""
    found, pending = {first}, [first]
    while pending:
        state = pending.pop()
        operation.hold(state)
        stored = state.namespace.get(SOURCES)
        if stored is None:  # it has none, or another thread has restored them
            continue
        for field, (source, title) in stored["chains"].items():
            name, _, unknown = title.partition(".")
            if type(source) is str:
                derived_set = getattr(import_module(source), name)
            else:
                upstream = state_of(source)
                derived_set = (upstream.local_sets | upstream.derived_sets)[name]
                if SOURCES in upstream.namespace and upstream not in found:
                    found.add(upstream)
                    pending.append(upstream)
            state.namespace[field] = derived_set.unknown if unknown else derived_set
        state.replace_supplied(dict(_supplied(state, stored["given"])))
    for state in found:
        state.namespace.pop(SOURCES, None)


def _supplied(state: InstanceState, given: Mapping[str, Mapping[str, Any]]) -> Iterator[tuple[str, BaseSet[Any]]]:
    for predicate, place in state.program.linked.places.items():
        if place.kind == "local":
            label, name = _stored_name(state, predicate)
            if (rows := given.get(label, {}).get(name)) is not None:
                yield predicate, BaseSet(set(rows))


class _Upstream(list[object]):
    """A list that is stored as a plain one. A pickler or `deepcopy` keeps it alive until that copy is complete."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return list, (), None, iter(self)


def upstream_first(variables: Mapping[str, Any], state: InstanceState, state_of: StateOf) -> list[object] | None:
    """The objects that feed this one, each after those that feed it; or None if there are only a few.

    Copying an object copies its source, by recursion, which a long chain would overflow. Once this list has been
    copied, every source is found in the memo instead. An object that is copied keeps a weak reference to its list. So
    the later ones of the same copy know that it is done, and all the lists together are as long as the chain.
    """
    if not _has_many_sources(state, state_of):
        return None
    # An object is reduced once for each copy, so if this one is marked, the marks are those of another copy.
    ignore_marks = _is_copied(state)
    ordered, seen = _Upstream(), {state}
    stack = [(state, iter(_direct_sources(variables, state, state_of)))]
    while stack:
        source = next(stack[-1][1], None)
        if source is None:
            ordered.append(stack.pop()[0].owner)
        elif source not in seen and (ignore_marks or not _is_copied(source)):
            seen.add(source)
            source.copied_with = None
            stack.append((source, iter(_direct_sources(_stored_variables(source.owner), source, state_of))))
    ordered.pop()  # the object itself
    state.copied_with = weakref.ref(ordered)
    return ordered


def _has_many_sources(state: InstanceState, state_of: StateOf) -> bool:
    """Whether some chain that ends here is too long to be copied by recursion."""
    level, seen = [state], {state}
    for _ in range(_SHORT_CHAIN):
        level = list({source for each in level for source in _direct_sources(each.namespace, each, state_of)} - seen)
        seen.update(level)
        if not level:
            return False
    return True


def _is_copied(state: InstanceState) -> bool:
    return state.copied_with is not None and state.copied_with() is not None


def _stored_variables(instance: object) -> Mapping[str, Any]:
    """What of the object's variables its own copy will hold, as far as can be told without making that."""
    is_ordinary = type(instance).__reduce__ is object.__reduce__ and not hasattr(instance, "__deepcopy__")
    stored = instance.__getstate__() if is_ordinary else None
    variables = stored[0] if type(stored) is tuple and stored else stored
    return variables if type(variables) is dict and KEY in variables else {}


def _direct_sources(variables: Mapping[str, Any], state: InstanceState, state_of: StateOf) -> list[InstanceState]:
    """The objects whose derived sets its base fields hold, and those that its link fields lead to."""
    chained = (variables.get(name) for name in (*state.program.base_fields, *state.followed))
    linked = (variables.get(name) for name in state.program.link_fields)
    found = [view_of(value).state for value in chained if isinstance(value, DerivedSet)]
    found += [state_of(value) for value in linked if has_program(value)]
    return [source for source in found if source.owner is not None]
