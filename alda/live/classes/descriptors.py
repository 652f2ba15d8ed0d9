"""The descriptors through which an object's fields are read and written."""

from __future__ import annotations

import threading
from typing import Any

from alda.errors import UndefinedError, warn
from alda.interpreter.frames import caller, goes_on_with
from alda.live.classes.instances import state_of
from alda.live.program.schema import collect
from alda.live.sets.base import BaseSet, store_of
from alda.live.sets.derived import derived_contents
from alda.live.sets.live_set import LiveSet
from alda.live.state.instance import DELETED, KEY, InstanceState
from alda.live.state.view import view_of
from alda.live.sync.operation import Operation, atomically, running
from alda.live.sync.resource import recorders
from alda.syntax.scope import MISSING, NO_VALUE, PredicateField


class Field(PredicateField):
    """What a field is (base, derived or a plain value) is up to the instance's own class, not to the descriptor."""

    name = ""

    def _at_class(self) -> Any:
        return self

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        # Most reads find a field that is known to have a value, and take no lock.
        try:
            namespace = instance.__dict__
            state = namespace[KEY]
            if state.namespace is namespace:
                if running and (value := _substitute(state, self.name)) is not MISSING:
                    return value
                derived = state.derived_sets.get(self.name)
                if derived is None:
                    if recorders:
                        _record(state, self.name)
                    if (value := state.peek(self.name)) is not MISSING:
                        return value
                elif derived._self_contents.is_known_to_have_value():
                    return derived
        except (AttributeError, KeyError):
            if instance is None:
                return self._at_class()
        state = state_of(instance)
        if recorders:
            _record(state, self.name)
        try:
            value = atomically(self._read, state)
        except UndefinedError:
            # What is missing may be about to be given.
            if self.name in state.derived_sets and goes_on_with(caller(), "given"):
                return state.derived_sets[self.name]
            raise
        if value is MISSING:
            raise UndefinedError(f"`{self.name}` has no value.")
        return value

    def _read(self, operation: Operation, state: InstanceState) -> Any:
        name, program = self.name, state.program
        if name in program.derived_fields:
            view_of(state.derived_sets[name]).note_defined(operation)
            return state.derived_sets[name]
        operation.hold(state)
        if name in program.base_fields and (live := state.base(operation, name)) is not None:
            return live
        value = state.namespace.get(name, program.defaults.get(name, MISSING))
        return MISSING if value is DELETED and name in program.base_fields else value

    def peek(self, instance: object) -> Any:
        state = state_of(instance)
        if self.name in state.program.derived_fields:
            return state.derived_sets[self.name]
        value = state.peek(self.name)
        if value is MISSING:
            value = atomically(self._read, state)
        return NO_VALUE if self.name in state.program.base_fields and not isinstance(value, LiveSet) else value

    def __set__(self, instance: Any, value: Any) -> None:
        state, name = state_of(instance), self.name
        if value is self:  # a dataclass passes the descriptor itself as the default
            if name not in state.program.declared_facts:
                return
            value = BaseSet(set())
        elif isinstance(value, LiveSet):
            if state.peek(name) is value:  # as at the end of `obj.edge |= rows`
                return
        elif name in state.program.base_fields and not (value is None or isinstance(value, set)):
            value = BaseSet(collect(value, f"`{name}`"))  # now, since an iterator can be used up only once
        old = state.namespace.get(name)
        atomically(state.assign, name, value, writes=True)
        is_replaced = isinstance(old, BaseSet) and value is not None and state.namespace.get(name) is not old
        if is_replaced and name in state.program.base_fields and store_of(old).keeps_observers():  # type: ignore[arg-type]
            warn(
                f"`{name}` was assigned another set, but a watch stays on the one that it had, and will not hear of "
                f"the new one. Change the set in place, as with `{name}.clear()` and `{name}.update(rows)`, "
                "or watch it again."
            )

    def __delete__(self, instance: Any) -> None:
        state = state_of(instance)
        if self.name not in state.program.derived_fields and self.name not in state.namespace:
            self.__get__(instance)  # raises unless it has a default
        atomically(state.assign, self.name, MISSING, writes=True)


def _substitute(state: InstanceState, name: str) -> Any:
    """The field's value in the what-if whose code is reading it, or else MISSING."""
    operation = running.get(threading.get_ident())
    return operation.substitute(state, name) if operation and operation.substitute else MISSING


def _record(state: InstanceState, name: str) -> None:
    """If an expression is what reads the field, its result depends on it."""
    if recorder := recorders.get(threading.get_ident()):
        recorder.depend(state, name)


class Undeclared(Field):
    """Installed for `self.p` in a rule. It stands in front of the class's own attribute of that name, if any."""

    def __init__(self, name: str, default: Any, own: bool) -> None:
        self.name, self.default = name, default
        self.own = own  # whether the default was in the very class that now holds this

    def _at_class(self) -> Any:
        if self.default is MISSING:
            raise AttributeError(f"`{self.name}` is a field of each instance, not of the class.")
        return self.default


class LocalDerived(Undeclared):
    """Installed for a local derived predicate, which is read as a field while the instance has nothing else there."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self._at_class()
        state = state_of(instance)
        derived_set, own = state.local_sets.get(self.name), super().peek(instance)
        if self.name not in state.program.local_derived:  # in a subclass with other rules
            return super().__get__(instance)
        if running and (own is MISSING or own is None) and (value := _substitute(state, self.name)) is not MISSING:
            return value
        if recorders:
            _record(state, self.name)
        if own is not MISSING and own is not None:
            if type(own) is set and not own and not state.was_asked:
                self._warn_of_empty_set(state)
            return own
        try:
            if derived_set is None:
                raise UndefinedError(f"`{self.name}` is local to several rule sets. Ask one of them, with `infer`.")
            if not (contents := derived_contents(derived_set)).fresh():
                atomically(contents.require_value)
        except UndefinedError:
            if derived_set is not None and goes_on_with(caller(), "given"):
                return derived_set
            if own is MISSING:
                raise
            return None
        return derived_set

    def peek(self, instance: object) -> Any:
        own = super().peek(instance)
        return state_of(instance).local_sets.get(self.name, own) if own is MISSING or own is None else own

    def _warn_of_empty_set(self, state: InstanceState) -> None:
        """If the rules have all that they need, the reader probably expects them to have filled the set."""
        program, name = state.program, self.name
        bases = [program.linked.places[base] for base in program.linked.bases(program.local_derived[name][0])]
        if self not in program.warned and all(base.kind != "local" or base.name in state.namespace for base in bases):
            program.warned.add(self)
            warn(
                f"`{name}` holds an empty set of its own, which the rules that derive `{name}` will not fill. "
                f"To have it maintained, do not assign it, or write `self.{name} = None`."
            )
