"""The variables of one object or module that has rules."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Self

from alda.errors import AldaError, RuleError
from alda.live.program.compiled import CompiledProgram
from alda.live.sets.base import BaseSet, adopt, store_of
from alda.live.sets.derived import DerivedSet, Guard, derived_contents, refusal
from alda.live.sets.live_set import LiveSet
from alda.live.state.maintainer import Maintainer
from alda.live.sync.lock import Lock
from alda.live.sync.operation import Operation, atomically
from alda.live.sync.resource import Resource, Undo
from alda.live.sync.transaction import log_undo
from alda.syntax.expression import stale_set
from alda.syntax.scope import MISSING, Predicate

KEY = "__alda__"  # where a namespace keeps its state
PROGRAM_GETTER = "__alda_program__"  # on a class with rules: a class method that gives the class's program
DELETED = ...  # in a base variable that was deleted, which is not the same as not yet given its default

LiveValue = BaseSet[Any] | DerivedSet[Any]

_installing = Lock()


class InstanceState(Resource):
    """The namespace, an object's `__dict__` or a module's, is the truth about each variable.

    A base variable that has been read or assigned holds a live set that fits its predicates, and their input bindings
    are connected to that set. If something else has rebound it since, the next read makes that true again.
    """

    def __init__(
        self,
        namespace: dict[str, Any],
        program: CompiledProgram,
        owner: object,
        state_of_module: Callable[[dict[str, Any]], InstanceState],
    ) -> None:
        super().__init__()
        self.namespace, self.program = namespace, program
        self.owner = owner  # the object, or None for a module
        self.state_of_module = state_of_module
        self.maintainer = Maintainer(program, self)
        self.derived_sets: dict[str, DerivedSet[Any]] = {}  # by field; `attach_views` fills it
        self.local_sets: dict[str, DerivedSet[Any]] = {}  # the same for the program's `local_derived`
        self.followed = program.local_bases  # the variables in which local base predicates are looked for
        self.was_asked = False  # whether `infer` has been called on one of its rule sets
        self.supplied: Mapping[str, BaseSet[Any]] = {}  # what `infer` last gave to local base predicates
        self.wiring = 0  # raised whenever `program`, `supplied` or a plain field is replaced
        self.copied_with: Callable[[], object] | None = None  # for `upstream_first`, which says what it means
        self._connected: dict[str, LiveValue] = {}

    def install(self) -> Self:
        """Put a new state into its namespace. Of two threads that do so at once, both get the same one back."""
        if KEY in self.namespace:  # as in one that was copied by hand, which comes with the original's state
            return atomically(self._replace_stale)
        installed: Self = self.namespace.setdefault(KEY, self)
        return installed

    def _replace_stale(self, operation: Operation) -> Self:
        operation.lock(_installing)
        present = self.namespace.get(KEY)
        if not isinstance(present, type(self)) or present.namespace is not self.namespace:
            present = self.namespace[KEY] = self
        operation.release(_installing)
        return present

    def __reduce__(self) -> tuple[Any, ...]:
        """Reached only if a class copies its `__dict__` in a way of its own. The copy starts from the base sets."""
        if self.supplied or any(isinstance(self.namespace.get(name), DerivedSet) for name in self.program.base_fields):
            raise AldaError(
                "this object is fed by a derived set or by `infer`, and its class's own way of copying would lose "
                "that. Let its state be a dict that is copied from `__dict__`."
            )
        return type(None), ()

    # Reading

    def base_variables(self) -> Iterable[str]:
        return self.program.base_fields

    def peek(self, name: str) -> Any:
        """A connected base variable or a plain field, read without the lock; or else MISSING."""
        # In this order, no value of another's unfinished transaction gets through.
        value = self.namespace.get(name, MISSING)
        if self.claims and not self.is_claimed_by_caller():
            return MISSING
        if value is not None and self._connected.get(name) is value:
            return value
        if name in self.program.base_fields or self.namespace.get(name, MISSING) is not value:
            return MISSING
        if self.backing is not None and name in self.followed and not isinstance(value, BaseSet):
            return MISSING  # another process may have given it a set
        return self.program.defaults.get(name, MISSING) if value is MISSING else value

    def base(self, operation: Operation, name: str) -> LiveValue | None:
        """The live set in a base variable, made live if it is not yet, or None if the variable has no value."""
        operation.hold(self)
        connected = self._connected.get(name)
        if connected is not None and connected is self.namespace.get(name):
            return connected
        value = self.namespace.get(name, MISSING)
        # A frozen attrs class puts its default, the `Facts()` itself, straight into the namespace.
        if value is MISSING or (isinstance(value, Predicate) and not isinstance(value, LiveSet)):
            value = BaseSet(set()) if name in self.program.declared_facts else self.program.defaults.get(name)
        if value is None or value is DELETED:
            return None
        live = self.fitting(operation, name, value)
        self.invalidate()
        operation.notice(self)
        self.bind(name, live)
        return live

    def resources(self, operation: Operation) -> list[Resource]:
        """Itself and the stores of its base sets, all held."""
        operation.hold(self)
        found: list[Resource] = [self]
        connected, namespace = self._connected, self.namespace
        for name in self.base_variables():
            live = connected.get(name)
            if live is None or live is not namespace.get(name):
                live = self.base(operation, name)
            if type(live) is BaseSet:
                found.append(live._self_contents)
        for name in self.followed:
            if isinstance(live := namespace.get(name), BaseSet):
                found.append(store_of(live))
        operation.hold_all(found)
        return found

    def follow(self, operation: Operation, name: str) -> None:
        """If the variable holds a plain set, make that live. Any other value stays as it is.

        It is done only once something is maintained against the variable, since `infer` alone has no need of it.
        """
        operation.hold(self)
        if isinstance(value := self.namespace.get(name), set):
            if not isinstance(value, BaseSet):
                self.namespace[name] = adopt(operation, value, name)
            if name not in self.followed:
                self.followed |= {name}

    def check_variables(self, operation: Operation) -> list[Guard]:
        """Raise if the variables were misused. Gives those that must stay as they are for that to remain true."""
        return []

    # Writing

    def assign(self, operation: Operation, name: str, value: Any) -> None:
        """Assign a variable, or delete it if the value is MISSING."""
        program = self.program
        if name in program.derived_fields:
            if value is None:  # as an `__init__` does, to say that the field exists
                return
            raise refusal(name)
        operation.hold(self)
        if isinstance(value, LiveSet) and self.namespace.get(name) is value:
            return
        operation.change(self, name)
        if name in program.value_fields and name not in program.base_fields:
            refuse_set_as_value(f"self.{name}", value)
        elif name in program.base_fields and value is MISSING:
            if name in program.declared_facts or name in program.defaults:
                value = DELETED
        elif name in program.base_fields and value is not None:
            value = self.fitting(operation, name, value)
            if isinstance(value, DerivedSet):
                self._refuse_cycle(operation, name, value)
        if self.backing is not None and (name in program.base_fields or name in self.followed):
            value = self.backing.admit(operation, name, value)
            self.backing.write(operation, partial(self._rebind, name, value))
        else:
            self._rebind(name, value)

    def _rebind(self, name: str, value: Any) -> Undo:
        undo = partial(self.bind, name, self.namespace.get(name, MISSING))
        if self.claims:
            log_undo(self, undo, store_of(value) if isinstance(value, BaseSet) else None)
        self.bind(name, value)
        return undo

    def supply(self, operation: Operation, values: Mapping[str, BaseSet[Any] | None]) -> None:
        """Give some local base predicates the sets that they are maintained against. None takes one's set away."""
        operation.change(self)
        if self.claims:
            log_undo(self, partial(self.replace_supplied, self.supplied))
        self.replace_supplied({name: rows for name, rows in {**self.supplied, **values}.items() if rows is not None})

    def replace_supplied(self, supplied: Mapping[str, BaseSet[Any]]) -> None:
        self.wiring += 1
        self.supplied = supplied

    def is_input_of(self, operation: Operation, name: str, derived_set: DerivedSet[Any]) -> bool:
        """Whether the derived set depends on the base variable, through whatever objects."""
        operation.hold(self)
        bindings = {self.maintainer.binding(predicate) for predicate in self.program.base_fields.get(name, ())}
        return derived_contents(derived_set).depends_on(operation, bindings)

    def _refuse_cycle(self, operation: Operation, name: str, value: DerivedSet[Any]) -> None:
        # This state has just emptied every cache that rests on it, so a set that still has one does not.
        if not derived_contents(value).is_known_to_have_value() and self.is_input_of(operation, name, value):
            source = derived_contents(value).name
            raise AldaError(f"`{name}` cannot be assigned `{source}`, which is derived from it: that is a cycle.")

    def fitting(self, operation: Operation, name: str, value: Iterable[Any]) -> LiveValue:
        """The value as a live set. It raises unless that fits the variable's predicates."""
        live = value if isinstance(value, BaseSet | DerivedSet) else adopt(operation, value, name)
        for predicate in self.program.base_fields.get(name, ()):
            self.maintainer.binding(predicate).check(operation, live)
        return live

    def bind(self, name: str, value: Any) -> None:
        """Put a value that fits into a variable, after `Operation.change`."""
        program, live = self.program, value if isinstance(value, BaseSet | DerivedSet) else None
        self._connected.pop(name, None)
        if value is MISSING:
            self.namespace.pop(name, None)
        else:
            self.namespace[name] = value
        for predicate in program.base_fields.get(name, ()):
            self.maintainer.binding(predicate).connect(live)
        if live is not None:
            self._connected[name] = live
        if name in program.value_fields:  # the same list, changed and assigned again, is a new value too
            self.maintainer.binding(program.value_fields[name]).connect(None)
        if name not in program.base_fields:
            self.wiring += 1
        if self.backing is not None:
            self.backing.note_variable(name, value)

    def _replace_program(self, program: CompiledProgram) -> None:
        """For a module, whose rules can change."""
        self.wiring += 1
        self.program, self.maintainer, self._connected = program, Maintainer(program, self), {}


def has_program(value: object) -> bool:
    """Whether it is an object that can have a state."""
    return hasattr(type(value), PROGRAM_GETTER) and hasattr(value, "__dict__")


def state_in(value: object) -> InstanceState | None:
    """The state of an object or module, if it has one yet."""
    state = getattr(value, "__dict__", {}).get(KEY)
    return state if isinstance(state, InstanceState) else None


def refuse_set_as_value(name: str, value: object) -> None:
    if isinstance(value, set | LiveSet):
        raise RuleError(stale_set(name))
