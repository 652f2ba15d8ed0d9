"""Finds what a base predicate holds now: a variable of its own object or of a module, or an attribute of anything."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from alda import ir
from alda.analysis.link import Place
from alda.errors import AldaError, EvaluationError, RuleError, UndefinedError, not_a_predicate
from alda.live.program.schema import collect
from alda.live.sets.base import BaseSet, adopt, store_of
from alda.live.sets.derived import DerivedSet, Guard
from alda.live.sets.live_set import LiveSet
from alda.live.state.inputs import InputBinding, Source
from alda.live.state.instance import InstanceState, refuse_set_as_value, state_in
from alda.live.sync.operation import Operation, Phase
from alda.live.sync.resource import Resource
from alda.syntax.scope import MISSING, NO_VALUE, field_of, follow
from alda.tabular import is_frame

R = TypeVar("R")


class Route:
    """The way to the sources of some predicates of one state.

    If it `is_guarded`, it stays the same while the guards hold and none of the states is rewired.
    """

    __slots__ = ("guards", "is_guarded", "reached", "wirings")

    def __init__(self, start: InstanceState, guards: list[Guard]) -> None:
        self.wirings = {start: start.wiring}  # of the states whose variables it passes through
        self.guards = guards
        self.is_guarded = True
        self.reached: list[Resource] = []  # what the user's code has used on the way

    def call(self, operation: Operation, function: Callable[..., R], *arguments: object) -> R:
        """Run the user's code, such as a property. Only running it again can then vouch for the route."""
        self.is_guarded = False
        before, operation.reached = operation.reached, self.reached
        try:
            return operation.call(Phase.ACCESSOR, function, *arguments)
        finally:
            operation.reached = before


def connect_source(operation: Operation, state: InstanceState, binding: InputBinding, route: Route) -> None:
    """Connect the binding to what its predicate holds now, which is nothing if it has no value. The state is held."""
    linked = state.program.linked
    place = linked.places[binding.predicate]
    source: Source | None
    if place.kind == "field":
        source = _variable(operation, state, place.name, route)
    elif place.kind == "global":
        source = _variable(operation, _enter(operation, module_of(state, place), route), place.name, route)
    elif place.kind == "local":
        source = state.supplied.get(binding.predicate)
        if source is None and state.owner is not None and not ir.is_generated(place.name):
            source = _followed(operation, state, place, binding.source, route)
        if source is None and binding.predicate in linked.optional:
            linked.warn_if_undefined(binding.predicate)
            source = BaseSet(set())
    else:
        source = _attribute(operation, state, place, binding.source, route)
    if source is None:
        route.is_guarded = False
    if source is not binding.source:
        if source is not None:
            binding.check(operation, source)
        state.invalidate()  # or a cache would seem fresh again if the old source came back
        binding.connect(source)


def require_source(operation: Operation, state: InstanceState, predicate: str) -> InputBinding:
    """The predicate's binding, connected. It raises if the predicate has no value."""
    operation.hold(state)
    binding = state.maintainer.binding(predicate)
    connect_source(operation, state, binding, Route(state, []))
    if binding.source is None:
        raise UndefinedError(why_missing(state, predicate))
    return binding


def module_of(state: InstanceState, place: Place) -> InstanceState:
    """The state of the module in which a `global` predicate of the state's rules lives."""
    return state.state_of_module(state.program.scopes[place.unit_index].module)


def why_missing(state: InstanceState, predicate: str) -> str:
    program = state.program
    place = program.linked.places[predicate]
    if place.kind != "local":
        return f"`{place.name}` has no value."
    if callable(program.scopes[place.unit_index].get(place.name)):
        return not_a_predicate(place.name)
    if predicate not in program.feeding:
        return f"`{place.name}` has no value. Assign it on the instance, as in `self.{place.name} = set()`."
    shared = "a `global`" if program.linked.in_module else f"a field, `self.{place.name}`"
    return (
        f"`{place.name}` has no value. It is local to its rule set: "
        f"give it with `infer({place.name}=..., rules=...)`, or make it {shared}."
    )


def _enter(operation: Operation, state: InstanceState, route: Route) -> InstanceState:
    operation.hold(state)
    route.wirings[state] = state.wiring
    return state


def _variable(operation: Operation, state: InstanceState, name: str, route: Route) -> Source | None:
    if name in state.program.derived_fields:
        return state.derived_sets[name]
    live = state.base(operation, name)
    if state.namespace.get(name) is live:
        route.guards.append((state.namespace, name, live))
    else:  # a module's variable may stay a data frame
        route.is_guarded = False
    return live


def is_followed(value: object, on_instance: bool) -> bool:
    """Whether a class's local base predicate follows a value that is found for it. Otherwise `infer` takes a copy."""
    if not on_instance:
        return isinstance(value, set | LiveSet)
    return (isinstance(value, Iterable) or is_frame(value)) and not isinstance(value, Iterator)


def _followed(
    operation: Operation, state: InstanceState, place: Place, last: Source | None, route: Route
) -> Source | None:
    """What a local base predicate finds under its name: on the instance, or else in the scope of its rules."""
    name, scope = place.name, state.program.scopes[place.unit_index]
    if name in state.followed:
        state.follow(operation, name)
    value = _end_of_path(operation, state.owner, [name], name, route)
    if not (on_instance := value is not MISSING):
        if name not in scope.cells and isinstance(scope.own(name), set):
            _enter(operation, module_of(state, place), route).follow(operation, name)
        value = scope.own(name)
        route.guards.append((scope.module, name, scope.module.get(name)))
        route.is_guarded &= name not in scope.cells
    return _rows(operation, value, name, last, route) if is_followed(value, on_instance) else None


def _attribute(
    operation: Operation, state: InstanceState, place: Place, last: Source | None, route: Route
) -> Source | None:
    """The live set or the plain value at the end of a dotted name. `last` is given again if it still stands for it."""
    root, *attributes = place.name.split(".")
    start = state.owner if root == "self" else state.program.scopes[place.unit_index].get(root)
    route.is_guarded &= root == "self"
    value = _end_of_path(operation, start, attributes, place.name, route)
    if value is MISSING or value is NO_VALUE or (value is None and (place.kind == "dotted" or not attributes)):
        return None
    if place.kind == "value":
        refuse_set_as_value(place.name, value)
        return last if isinstance(last, ir.Box) and _is_same(last.value, value) else ir.Box(value)
    return _rows(operation, value, place.name, last, route)


def _rows(operation: Operation, value: Any, name: str, last: Source | None, route: Route) -> Source:
    if isinstance(value, BaseSet | DerivedSet):
        return value
    route.is_guarded = False  # any other iterable is copied again for each read
    if callable(value):
        raise RuleError(not_a_predicate(name))
    if isinstance(last, BaseSet) and store_of(last).is_around(value):
        return last
    if not isinstance(value, set):
        return BaseSet(route.call(operation, collect, value, f"`{name}`"))
    return adopt(operation, value, name)


def _end_of_path(operation: Operation, value: object, attributes: list[str], name: str, route: Route) -> Any:
    try:
        for attribute in attributes:
            value = _step(operation, value, attribute, route)
    except AldaError:
        raise
    except Exception as error:
        raise unreadable(name, error) from error
    return value


def unreadable(name: str, error: Exception) -> EvaluationError:
    return EvaluationError(f"{type(error).__name__}: {error}\nin reading `{name}` for the rules")


def _step(operation: Operation, value: object, attribute: str, route: Route) -> Any:
    """One attribute of an object. A field can be guarded, but anything else may be a property."""
    kind, state = type(value), state_in(value)
    field = None if state is None else field_of(kind, attribute)
    if state is not None:
        _enter(operation, state, route)
    if (
        state is None
        or field is None
        or state.owner is not value
        or kind.__getattribute__ is not object.__getattribute__
    ):
        found = route.call(operation, follow, value, [attribute])
        if state is None and (made := state_in(value)):  # by reading a field
            _enter(operation, made, route)
        return found
    route.guards.append((vars(kind), attribute, vars(kind).get(attribute)))  # the class may be assigned too
    if attribute in state.program.base_fields or attribute in state.program.derived_fields:
        live = _variable(operation, state, attribute, route)
        return NO_VALUE if live is None else live
    route.guards.append((state.namespace, attribute, state.namespace.get(attribute)))
    found = state.namespace.get(attribute, state.program.defaults.get(attribute, MISSING))
    return state.local_sets.get(attribute, found) if found is MISSING or found is None else found


def _is_same(old: Any, new: Any) -> bool:
    """Whether a value read again, from a property or as a bound method, can stand for the earlier one."""
    return old is new or (type(old) is type(new) and type(old).__hash__ is not None and bool(old == new))
