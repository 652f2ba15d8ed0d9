"""The live state of one object or module: its variables, its database, and the ports between them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from alda import ir
from alda.analysis.link import Place
from alda.engine.database import Database
from alda.engine.relation import Relation
from alda.errors import AldaError, EvaluationError, RuleError, UndefinedError
from alda.live.base import BaseSet, adopt
from alda.live.derived import Binding, DerivedSet, refusal
from alda.live.gate import Shared, gate
from alda.live.layout import Layout
from alda.live.port import Port, Source
from alda.live.sets import LiveSet
from alda.live.upstream import Upstream
from alda.syntax.expression import stale_set
from alda.syntax.scope import MISSING, NO_VALUE, Predicate, follow

KEY = "__alda__"  # where a namespace keeps its space


class Space(Shared):
    """The namespace holds the value of each base variable, and is the truth about it. Use only under the lock."""

    def __init__(self, namespace: dict[str, Any], layout: Layout, owner: object = None) -> None:
        super().__init__()
        self.namespace, self.layout, self.owner = namespace, layout, owner
        self.views: dict[str, DerivedSet[Any]] = {}
        self.bases: dict[str, object] = {}  # the live sets that base variables hold, once their ports are connected
        self.supplied: dict[str, Any] = {}  # what `infer` last gave to local base predicates
        self.ports: dict[str, Port] = {}
        self.database: Database | None = None
        self.doubtful_bases: frozenset[str] = frozenset()
        self.doubtful: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        """Reached only if a class copies its `__dict__` in a way of its own. The copy starts from the base sets."""
        if self.supplied or any(isinstance(self.namespace.get(name), DerivedSet) for name in self.layout.inputs):
            raise AldaError(
                "this object is fed by a derived set or by `infer`, and its class's own way of copying would lose "
                "that. Let its state be a dict that is copied from `__dict__`."
            )
        return type(None), ()

    # Variables

    def variables(self) -> Iterable[str]:
        """The names of the base variables."""
        return self.layout.inputs

    def settled(self) -> list[Shared]:
        """Itself and its base sets, once nobody else's transaction has any of them."""
        gate.wait_for(self)
        bases = map(self.base, self.variables())
        cells = [rows._self_cell for rows in bases if isinstance(rows, BaseSet)]
        for cell in cells if gate.levels else ():
            gate.wait_for(cell)
        return [self, *cells]

    def view(self, name: str) -> DerivedSet[Any]:
        if name not in self.views:
            self.views[name] = DerivedSet(self, name, self.layout.derived[name])
        return self.views[name]

    def arity(self, view: DerivedSet[Any]) -> int:
        return self.layout.linked.checked.arities[self.rules_of(view)]

    def rules_of(self, view: DerivedSet[Any]) -> str:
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
        # A frozen attrs class puts its default, the `Facts()` itself, straight into the namespace.
        if value is MISSING or (isinstance(value, Predicate) and not isinstance(value, LiveSet)):
            value = set() if name in self.layout.facts else self.layout.defaults.get(name)
        if value is None or value is ...:
            return None
        if value is not self.bases.get(name):
            value = self._fitting(name, value)
            self._bind(name, value)
        return value  # type: ignore[no-any-return]

    def _fitting(self, name: str, value: Iterable[Any]) -> Source:
        source: Any = value if isinstance(value, LiveSet) else adopt(value, name)
        for predicate in self.layout.inputs.get(name, ()):
            self.port(predicate).accepts(source)
        return source  # type: ignore[no-any-return]

    def _bind(self, name: str, value: Any) -> None:
        self.bases.pop(name, None)
        if value is MISSING:
            self.namespace.pop(name, None)
        else:
            self.namespace[name] = value
        for predicate in self.layout.inputs.get(name, ()):
            self.port(predicate).connect(value if isinstance(value, BaseSet | DerivedSet) else None)
        if isinstance(value, LiveSet):
            self.bases[name] = value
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
        return any(not ports.isdisjoint(used) for _, used in Upstream(view, partial=True).order)

    def check(self) -> list[Binding]:
        """Raise if the variables were misused. Gives those that must stay as they are for that to remain true."""
        return []

    # Sources

    def source(self, predicate: str) -> tuple[Source, Binding | None]:
        """What a base predicate holds now, and the variable that holds it, or None for an attribute."""
        place, port = self.layout.linked.places[predicate], self.port(predicate)
        binding: Binding | None = None
        value: Any
        if place.kind in ("field", "global"):
            space = self if place.kind == "field" else self.module_of(place)
            gate.wait_for(space)
            if place.name in space.layout.derived:
                value = space.view(place.name)
                binding = vars(space), "layout", space.layout
            else:
                value = space.base(place.name)
                binding = (space.namespace, place.name, value) if space.namespace.get(place.name) is value else None
        elif place.kind == "local":
            value, binding = self.supplied.get(predicate), (vars(self), "supplied", self.supplied)
            if value is None and predicate in self.layout.linked.optional:
                value = BaseSet(set())
        else:
            value = self._look_up(place, port.source)
        if value is None:
            raise UndefinedError(self._missing(place))
        if value is not port.source:
            port.accepts(value)
            port.connect(value)
        return value, binding

    def module_of(self, place: Place) -> Space:
        from alda.live.modules import module_space

        return module_space(self.layout.scopes[place.member].module)

    def holders(self, predicate: str) -> Iterator[Space]:
        """The other objects and modules whose variables lead to the source of a base predicate."""
        place = self.layout.linked.places[predicate]
        if place.kind == "global":
            yield self.module_of(place)
        elif place.kind == "dotted":
            root, *attributes = place.name.split(".")
            value = self._root(root, place)
            for attribute in attributes:
                if isinstance(space := getattr(value, "__dict__", {}).get(KEY), Space):
                    yield space
                value = follow(value, [attribute])

    def _root(self, name: str, place: Place) -> Any:
        return self.owner if name == "self" else self.layout.scopes[place.member].get(name)

    def _look_up(self, place: Place, last: Source | None) -> Source | None:
        root, *attributes = place.name.split(".")
        try:
            value = follow(self._root(root, place), attributes)
        except AldaError:
            raise
        except Exception as error:
            raise EvaluationError(
                f"{type(error).__name__}: {error}\nin reading `{place.name}` for the rules"
            ) from error
        if value is MISSING or value is NO_VALUE or (value is None and (place.kind == "dotted" or not attributes)):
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

    def require(self, view: DerivedSet[Any]) -> Upstream:
        """Raise if the view has no value."""
        if view._upstream is None or not view._upstream.holds():
            view._upstream = Upstream(view)
        return view._upstream

    def refresh(self, view: DerivedSet[Any]) -> None:
        """Bring the view up to date, and all that it is derived from."""
        upstream = self.require(view)
        for each, ports in upstream.order:
            space = each._space
            space._pull(ports)
            each._stored = space.relation(each._predicate)
        lasts = not (upstream.polled or gate.levels)
        for cell in upstream.cells:
            lasts &= not cell.aliased
        view._settle(gate.epoch if lasts else -1, upstream.bindings)

    def base_relation(self, predicate: str) -> Relation:
        source, _ = self.source(predicate)
        if isinstance(source, DerivedSet):
            source._rows()
        elif isinstance(source, BaseSet) and gate.levels:
            gate.wait_for(source._self_cell)
        self._pull([self.port(predicate)])
        return self.relation(predicate)

    def relation(self, predicate: str) -> Relation:
        database = self.database
        assert database
        if database.is_behind(predicate):
            gate.maintain(database.update, predicate)
        return database.relations[predicate]

    def _pull(self, ports: list[Port]) -> None:
        gate.before_read()
        if self.watches:  # a read may be the first to see a write that could not be intercepted
            gate.stir(self)
        doubtful = set()
        for port in ports:
            if type(port.source) is DerivedSet and port.source._doubtful():
                doubtful.add(port.predicate)
        database = self.database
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
