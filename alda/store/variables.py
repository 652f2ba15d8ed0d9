"""Which variables of an object or module are stored, and the sets that they hold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from alda.live.sets.base import BaseSet, adopt, store_of
from alda.live.sets.derived import DerivedSet
from alda.live.state.instance import DELETED, InstanceState
from alda.live.sync.operation import Operation
from alda.live.sync.resource import Backing, Resource, expire_readers
from alda.store.errors import StoreError
from alda.store.fields import HAS_VALUE, Change, StoredField
from alda.store.values import Codec
from alda.syntax.scope import MISSING


class Variables:
    """Each of the `fields` is connected to the set in its variable, and that set has the backing. No other set has.

    A module's variable can be rebound unseen, and is then connected at the next `look`.
    """

    def __init__(self, state: InstanceState, backing: Backing) -> None:
        self.state, self._backing = state, backing
        self.fields: dict[str, StoredField] = {}
        self.fed: set[str] = set()  # the variables that held derived sets from the start, and are not stored

    def _names(self) -> set[str]:
        return (
            {*self.state.base_variables(), *self.state.followed} - self.fed - self.state.program.derived_fields.keys()
        )

    def resources(self, operation: Operation) -> list[Resource]:
        """The backing and the state come first, since holding them keeps the list of sets as it is."""
        operation.hold(self._backing)
        operation.hold(self.state)
        stores = [field.store for field in self.fields.values() if field.store]
        for store in stores:
            operation.hold(store)
        return [self._backing, self.state, *stores]

    def is_rebound(self) -> bool:
        """For a module: whether a variable holds something else than at the last look, or there is a new one."""
        namespace = self.state.namespace
        is_moved = any(namespace.get(name) is not field.live for name, field in self.fields.items())
        return is_moved or not self.fields.keys() >= self._names()

    def look(self, operation: Operation) -> None:
        for name, field in self.fields.items():
            if self.state.namespace.get(name) is not field.live:
                self.note(name, self.admit(operation, name, self._value(operation, name)))
                field.is_replaced = True

    def _value(self, operation: Operation, name: str) -> Any:
        state = self.state
        if name in state.base_variables():
            state.base(operation, name)
        else:
            state.follow(operation, name)
        value = state.namespace.get(name)
        if not (value is None or value is DELETED or isinstance(value, BaseSet | DerivedSet)):
            raise StoreError(f"`{name}` holds a {type(value).__name__}, whose changes cannot be stored. Make it a set.")
        return value

    def new_fields(self, operation: Operation) -> dict[str, StoredField]:
        """One for each base variable that has none yet, as if the database held just what the variable does."""
        found: dict[str, StoredField] = {}
        for name in sorted(self._names() - self.fields.keys()):
            value = self._value(operation, name)
            if isinstance(value, DerivedSet):
                self.fed.add(name)
                continue
            field = StoredField(name, Codec(name, self._types(name)))
            if isinstance(value, BaseSet):
                operation.hold(store := store_of(value))
                if store.backing is not None or any(store is other.store for other in found.values()):
                    raise _shared(name)
                store.check_aliases(operation, name)
                field.connect(value)
            field.take_memory_as_stored(is_strict=True)
            found[name] = field
        return found

    def _types(self, name: str) -> Iterator[Any]:
        program = self.state.program
        yield program.declared_facts.get(name)
        for predicate, declaration in program.linked.declared.items():
            if (place := program.linked.places.get(predicate)) and place.name == name:
                yield from (column.type for column in declaration.columns)

    def adopt(self, operation: Operation, fields: Mapping[str, StoredField]) -> None:
        """Begin to store more fields. All that rests on them must learn to ask the backing."""
        for resource in (self.state, *(field.store for field in fields.values() if field.store)):
            operation.change(resource)
        self.fields = {**self.fields, **fields}
        for resource in (self.state, *(field.store for field in fields.values() if field.store)):
            resource.backing = self._backing

    def release(self) -> None:
        for resource in (self.state, *(field.store for field in self.fields.values() if field.store)):
            resource.backing = None
        self.fields = {}

    # Assignment

    def admit(self, operation: Operation, name: str, value: Any) -> Any:
        if isinstance(value, DerivedSet) != (name in self.fed):
            raise StoreError(
                f"`{name}` cannot change between being stored and being fed by a derived set, after `persist`. "
                "For a copy of a derived set's rows, assign `set(...)`."
            )
        if name not in self.fields or value is None or value is MISSING or value is DELETED:
            return value
        live = value if isinstance(value, BaseSet) else adopt(operation, value, name)
        if live is not self.fields[name].live:
            operation.hold(store := store_of(live))
            if store.backing is not None:
                raise _shared(name)
            for row in store.held_rows():
                self.fields[name].codec.encode(row)
        return live

    def note(self, name: str, value: Any) -> bool:
        """Connect a field to what its variable holds now, and give whether that is new."""
        field = self.fields.get(name)
        if field is None or value is field.live:
            return False
        if field.store is not None:
            field.store.backing = None
        is_free = isinstance(value, BaseSet) and store_of(value).backing is None
        field.connect(value if is_free else None)
        if field.store is not None:
            field.store.backing = self._backing
            field.store.invalidate()
            expire_readers(field.store, None)
        return True

    # What was committed elsewhere

    def prepare(self, operation: Operation, changes: Mapping[StoredField, Change]) -> dict[str, BaseSet[Any] | None]:
        """Do all that can fail or wait, before `take_in`. It gives the variables that gain or lose their value."""
        values: dict[str, BaseSet[Any] | None] = {}
        for field, change in changes.items():
            if field.is_replaced:
                continue
            if field.store is not None and (change.added or change.removed):
                field.store.check_new(change.added)
                operation.change(field.store)
            if change.mark != field.mark and (change.mark == HAS_VALUE) != (field.store is not None):
                live = values[field.name] = BaseSet(set(change.added)) if field.store is None else None
                if live is not None:
                    self.state.fitting(operation, field.name, live)
                operation.change(self.state, field.name)
        return values

    def take_in(self, changes: Mapping[StoredField, Change], values: Mapping[str, BaseSet[Any] | None]) -> None:
        for field, change in changes.items():
            field.take_in(change)
        for name, live in values.items():
            if live is None and (store := self.fields[name].store):
                store.refusal = f"`{name}` has no value, since another process has taken that away."
            self.state.bind(name, live)
            for claim in self.state.claims:
                if live is not None:
                    claim.include(store_of(live))


def _shared(name: str) -> StoreError:
    return StoreError(f"the set for `{name}` is stored under another name already. Assign a copy: `set(...)`.")
