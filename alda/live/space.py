"""The live state of one object or module: its variables, its database, and the ports between them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from alda import ir
from alda.analysis.link import Place
from alda.engine.database import Database
from alda.engine.relation import Relation
from alda.errors import AldaError, RuleError, UndefinedError
from alda.live.base import BaseSet, adopt
from alda.live.derived import Binding, DerivedSet, refusal
from alda.live.gate import gate
from alda.live.layout import Layout
from alda.live.port import Port, Source
from alda.live.sets import LiveSet
from alda.syntax.expression import stale_set
from alda.syntax.scope import MISSING

KEY = "__alda__"  # where a namespace keeps its space

Upstream = list[tuple[DerivedSet[Any], list[Port]]]


class Space:
    """The namespace holds the value of each base variable, and is the truth about it. Use only under the lock."""

    def __init__(self, namespace: dict[str, Any], layout: Layout, owner: object = None) -> None:
        self.namespace, self.layout = namespace, layout
        self.owner = owner if layout.needs_owner else None
        self.views: dict[str, DerivedSet[Any]] = {}
        self.supplied: dict[str, Any] = {}  # what `infer` last gave to local base predicates
        self.ports: dict[str, Port] = {}
        self.database: Database | None = None
        self.doubtful_bases: frozenset[str] = frozenset()
        self.doubtful: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of the object starts afresh from its base sets, unless that would lose something."""
        if self.supplied or any(isinstance(self.namespace.get(name), DerivedSet) for name in self.layout.inputs):
            raise AldaError("an object that is fed by a derived set, or by `infer`, cannot be pickled or deep-copied.")
        return type(None), ()

    # Variables

    def variables(self) -> Iterable[str]:
        """The names of the base variables."""
        return self.layout.inputs

    def view(self, name: str) -> DerivedSet[Any]:
        if name not in self.views:
            self.views[name] = DerivedSet(self, name, self.layout.derived[name])
        return self.views[name]

    def arity(self, view: DerivedSet[Any]) -> int:
        return self.layout.linked.checked.arities[self._rules_of(view)]

    def _rules_of(self, view: DerivedSet[Any]) -> str:
        predicate = view._predicate.removesuffix("#unknown")
        if predicate not in self.layout.linked.derived:
            raise UndefinedError(f"`{view._name}` has no value, since no rule derives it.")
        return predicate

    def port(self, predicate: str) -> Port:
        if predicate not in self.ports:
            self.ports[predicate] = Port(predicate, self.layout.schema(predicate.removesuffix("?")))
        return self.ports[predicate]

    def base(self, name: str) -> LiveSet[Any] | None:
        """The live set in a base variable, made live if it is not yet, or None if the variable has no value."""
        value = self.namespace.get(name, MISSING)
        if value is MISSING:
            value = set() if name in self.layout.facts else self.layout.defaults.get(name)
        if value is None or value is ...:
            return None
        predicates = self.layout.inputs.get(name, ())
        if not isinstance(value, LiveSet) or any(self.port(p).source is not value for p in predicates):
            value = self._fitting(name, value)
            self._bind(name, value)
        return value  # type: ignore[no-any-return]

    def _fitting(self, name: str, value: Iterable[Any]) -> Source:
        source: Any = value if isinstance(value, LiveSet) else adopt(value, name)
        for predicate in self.layout.inputs.get(name, ()):
            self.port(predicate).accepts(source)
        return source  # type: ignore[no-any-return]

    def _bind(self, name: str, value: Any) -> None:
        if value is MISSING:
            self.namespace.pop(name, None)
        else:
            self.namespace[name] = value
        for predicate in self.layout.inputs.get(name, ()):
            self.port(predicate).connect(value if isinstance(value, BaseSet | DerivedSet) else None)
        if name in self.layout.values:
            self.port(self.layout.values[name]).connect(None)  # the same list, changed and assigned again, is new too

    def _restore(self, name: str, value: Any) -> None:
        gate.epoch += 1
        self._bind(name, value)

    def assign(self, name: str, value: Any) -> None:
        """Assign a variable, or delete it if the value is MISSING."""
        if name in self.layout.derived:
            raise refusal(name)
        if name in self.layout.inputs and value is not None and value is not MISSING:
            if value is self.namespace.get(name) and isinstance(value, LiveSet):
                return
            value = self._fitting(name, value)
        elif name in self.layout.values:
            _refuse_set(f"self.{name}", value)
        gate.before_write(self)
        if isinstance(value, DerivedSet):
            self._refuse_cycle(name, value)
        if (
            value is MISSING
            and name in self.layout.inputs
            and (name in self.layout.facts or name in self.layout.defaults)
        ):
            value = ...  # deleted, which is not the same as not yet given its default
        if gate.levels:
            undo = partial(self._restore, name, self.namespace.get(name, MISSING))
            gate.record(self, undo, value._self_cell if isinstance(value, BaseSet) else None)
        self._bind(name, value)

    def supply(self, values: dict[str, Any]) -> None:
        gate.before_write(self)
        gate.record(self, partial(self._resupply, self.supplied))
        self.supplied = self.supplied | values

    def _resupply(self, supplied: dict[str, Any]) -> None:
        gate.epoch += 1
        self.supplied = supplied

    def _refuse_cycle(self, name: str, value: DerivedSet[Any]) -> None:
        if self.feeds(self.layout.inputs.get(name, ()), value):
            raise AldaError(f"`{name}` cannot be assigned `{value._name}`, which is derived from it: that is a cycle.")

    def feeds(self, predicates: Iterable[str], view: DerivedSet[Any]) -> bool:
        """Whether the view depends on any of these base predicates, through whatever objects."""
        ports = {self.port(predicate) for predicate in predicates}
        return any(not ports.isdisjoint(used) for _, used in _upstream(view, partial=True))

    def check(self) -> list[Binding]:
        """Raise if the variables were misused. Gives those that must stay as they are for that to remain true."""
        return []

    # Sources

    def source(self, predicate: str, bindings: list[Binding] | None = None) -> Source:
        """What a base predicate holds now. `bindings` gets what to watch, or None where a read must always look."""
        place, port = self.layout.linked.places[predicate], self.port(predicate)
        watched: Any = None
        value: Any
        if place.kind in ("field", "global"):
            space = self if place.kind == "field" else self.module_of(place)
            if gate.levels:
                gate.wait_for(space)
            value = space.view(place.name) if place.name in space.layout.derived else space.base(place.name)
            if isinstance(value, DerivedSet) and place.name in space.layout.derived:
                watched = ({}, "", None)
            else:
                watched = (space.namespace, place.name, value)
        elif place.kind == "local":
            value, watched = self.supplied.get(predicate), ({}, "", None)
        else:
            value = self._look_up(place, port.source)
        if value is None:
            raise UndefinedError(self._missing(place))
        if value is not port.source:
            port.accepts(value)
            port.connect(value)
        if bindings is not None:
            bindings.append(watched)
        return value  # type: ignore[no-any-return]

    def module_of(self, place: Place) -> Space:
        from alda.live.modules import module_space

        return module_space(self.layout.scopes[place.member].module)

    def _look_up(self, place: Place, last: Source | None) -> Source | None:
        root, *attributes = place.name.split(".")
        value: Any = self.owner if root == "self" else self.layout.scopes[place.member].get(root)
        for attribute in attributes:
            value = getattr(value, attribute, MISSING)
        if value is MISSING or (value is None and (place.kind == "dotted" or not attributes)):
            return None
        if place.kind == "value":
            _refuse_set(place.name, value)
            return last if isinstance(last, ir.Box) and _same(last.value, value) else ir.Box(value)
        if isinstance(value, BaseSet | DerivedSet):
            return value
        if callable(value):
            raise RuleError(not_a_predicate(place.name))
        return last if isinstance(last, BaseSet) and last._self_cell.rows is value else adopt(value, place.name)

    def _missing(self, place: Place) -> str:
        if place.kind != "local":
            return f"`{place.name}` has no value."
        if callable(self.layout.scopes[place.member].get(place.name)):
            return not_a_predicate(place.name)
        shared = "a `global`" if self.layout.linked.in_module else f"a field, `self.{place.name}`"
        return (
            f"`{place.name}` has no value. It is local to its rule set: "
            f"give it with `infer({place.name}=..., rules=...)`, or make it {shared}."
        )

    # Reading

    def require(self, view: DerivedSet[Any]) -> None:
        """Raise if the view has no value."""
        _upstream(view)

    def refresh(self, view: DerivedSet[Any]) -> None:
        """Bring the view up to date, and all that it is derived from, in whatever objects."""
        bindings: list[Any] = []
        order = _upstream(view, bindings)
        for each, ports in order:
            space = each._space
            space._pull(ports)
            each._stored = space.relation(each._predicate)
        aliased = any(
            isinstance(p.source, BaseSet) and p.source._self_cell.aliased for _, ports in order for p in ports
        )
        if not (aliased or gate.levels or None in bindings):
            view._bindings = [binding for binding in bindings if binding[1]]
            view._epoch = gate.epoch

    def base_relation(self, predicate: str) -> Relation:
        source = self.source(predicate)
        if isinstance(source, DerivedSet):
            source._rows()
        elif isinstance(source, BaseSet) and gate.levels:
            gate.wait_for(source._self_cell)
        self._pull([self.port(predicate)])
        return self.relation(predicate)

    def relation(self, predicate: str) -> Relation:
        database = self.database
        assert database
        return gate.evaluate(database.read, predicate)

    def _pull(self, ports: list[Port]) -> None:
        doubtful = {port.predicate for port in ports if isinstance(port.source, DerivedSet) and port.source._doubtful()}
        database = self.database
        if database is not None and database.busy.locked():
            raise AldaError("a rule's expression cannot read a predicate of its own object or module. Use an atom.")
        if database is None or database.torn or not doubtful <= self.doubtful_bases:
            self.database = None
            gate.epoch += 1
            self.doubtful_bases |= doubtful
            strata, self.doubtful = self.layout.strata(self.doubtful_bases)
            self.database = database = Database(strata, {})
        for port in ports:
            port.pull(database)
            if port.predicate in self.doubtful_bases:
                twin = self.port(ir.possible(port.predicate))
                twin.connect(port.source)
                twin.pull(database)


def _upstream(view: DerivedSet[Any], bindings: list[Any] | None = None, partial: bool = False) -> Upstream:
    """The views that this one is derived from, then itself, each with its ports connected to their present sources.

    With `partial`, a variable without a value ends its branch instead of raising.
    """
    while True:
        waits = gate.waits
        found: list[Any] = []
        order = list(_walk(view, found, partial))
        if gate.waits == waits:
            if bindings is not None:
                bindings += found
            return order


def _walk(start: DerivedSet[Any], bindings: list[Any], partial: bool) -> Iterator[tuple[DerivedSet[Any], list[Port]]]:
    done: dict[int, bool] = {}
    stack: list[tuple[DerivedSet[Any], list[Port] | None]] = [(start, None)]
    while stack:
        view, ports = stack.pop()
        if ports is not None:
            done[id(view)] = True
            yield view, ports
            continue
        if id(view) in done:
            if not done[id(view)]:
                raise AldaError(f"`{view._name}` is derived from itself, through variables that were rebound: a cycle.")
            continue
        done[id(view)] = False
        space, ports = view._space, []
        stack.append((view, ports))
        if gate.levels:
            gate.wait_for(space)
        bindings += space.check()
        for predicate in space.layout.linked.bases(space._rules_of(view)):
            ports.append(space.port(predicate))
            try:
                source = space.source(predicate, bindings)
            except UndefinedError as error:
                if partial:
                    continue
                raise _undefined(start, error) from None
            if isinstance(source, DerivedSet):
                stack.append((source, None))
            elif gate.levels and isinstance(source, BaseSet):
                gate.wait_for(source._self_cell)


def _undefined(view: DerivedSet[Any], cause: UndefinedError) -> UndefinedError:
    return UndefinedError(f"`{view._name}` cannot be read: {cause}")


def not_a_predicate(name: str) -> str:
    return (
        f"`{name}` is a function, but the rules use it as a predicate. To test its result, write `bool({name}(...))`."
    )


def _refuse_set(name: str, value: object) -> None:
    if isinstance(value, set | LiveSet):
        raise RuleError(stale_set(name))


def _same(old: Any, new: Any) -> bool:
    """Whether a value read again, from a property or as a bound method, can stand for the earlier one."""
    return old is new or (type(old) is type(new) and type(old).__hash__ is not None and bool(old == new))
