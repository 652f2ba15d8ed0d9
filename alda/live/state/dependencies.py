"""Finds all that a derived predicate is derived from, through whatever objects and modules."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from alda import ir
from alda.errors import AldaError, UndefinedError
from alda.live.sets.derived import Guard
from alda.live.sets.store import FactStore
from alda.live.state.inputs import InputBinding, Source
from alda.live.state.instance import InstanceState
from alda.live.state.maintainer import Maintainer
from alda.live.state.sources import Route, connect_source, why_missing
from alda.live.sync.operation import Operation
from alda.live.sync.resource import Cache, Resource

R = TypeVar("R")

_GUARDS_PER_BLOCK = 32
LONG_CHAIN = 8  # fields; to hold all of a shorter one costs about as much as to find a shortcut


class DerivedField:
    """A derived field of one object or module, or the unknown facts of one. `predicate` is its name in the program."""

    __slots__ = ()

    state: InstanceState
    name: str
    predicate: str
    depth: int  # the length of the longest chain that ends in it, when that was last walked

    def keep_rows(self, dependencies: Dependencies, steps: int) -> None:
        """Fill its cache after a refresh. It depends on nothing but so many of the first steps."""
        raise NotImplementedError

    def defined_predicate(self) -> str:
        """The predicate that the rules derive for the field. It raises if they derive none."""
        predicate = ir.without(self.predicate, ir.Origin.UNKNOWN)
        if predicate not in self.state.program.linked.derived:
            raise UndefinedError(f"`{self.name}` has no value, since no rule derives it.")
        return predicate


class Shortcut(NamedTuple):
    """A cache that vouches for a field and all that is upstream of it, while it has this value and the guards hold."""

    cache: Cache[Any]
    value: object
    guards: Iterable[Guard]


FindShortcut = Callable[[Any], Shortcut | None]  # of a `DerivedField`


class _ChainGuards:
    """The guards of a field upstream, and then some more. They are in blocks, which the fields of a chain share."""

    def __init__(self, upstream: Iterable[Guard], more: list[Guard]) -> None:
        self._block: list[Guard] = more
        self._rest: Iterable[Guard] = upstream
        if isinstance(upstream, _ChainGuards) and len(upstream._block) < _GUARDS_PER_BLOCK:
            self._block, self._rest = upstream._block + more, upstream._rest

    def __iter__(self) -> Iterator[Guard]:
        blocks: list[Iterable[Guard]] = []
        rest: Iterable[Guard] = self
        while isinstance(rest, _ChainGuards):
            blocks.append(rest._block)
            rest = rest._rest
        return chain(rest, *blocks)


def _backing_guards(resources: Iterable[Resource]) -> list[Guard]:
    backings = {resource.backing: None for resource in resources if resource.backing is not None}
    return [backing.guard for backing in backings] if backings else []


class Step:
    """One derived field, with its input bindings, the sources that they had, and the route to those."""

    __slots__ = ("bindings", "field", "route", "sources", "stores")

    def __init__(self, field: DerivedField, route: Route) -> None:
        self.field, self.route = field, route
        self.bindings: list[InputBinding] = []
        self.sources: list[tuple[InputBinding, Source | None]] = []
        self.stores: list[FactStore] = []

    def resources(self) -> tuple[Resource, ...]:
        return (*self.route.wirings, *self.stores, *self.route.reached)


class Dependencies:
    """The derived fields that one depends on, in topological order, each with its bindings connected to their sources.

    Finding them holds every resource on the way. With `partial`, a variable without a value ends its branch instead of
    raising. The start's own base predicates that are `given` are left out.

    With `find_shortcut`, the walk ends at each field that is far down a chain and has one. What is beyond is then not
    held, and may change before the operation ends, so that serves only an operation which reads nothing else.
    """

    def __init__(
        self,
        operation: Operation,
        start: DerivedField,
        given: Collection[str] = (),
        partial: bool = False,
        find_shortcut: FindShortcut | None = None,
    ) -> None:
        self._given, self._find_shortcut = given, find_shortcut
        self.shortcuts: dict[DerivedField, Shortcut] = {}
        self.steps: list[Step] = []  # the start is last
        self.guards: list[Guard] = []
        self.resources: dict[Resource, None] = {}  # all that a write can touch to change the field
        self._stores: list[FactStore] = []
        self._maintainers: dict[Maintainer, None] = {}
        self.is_guarded = True  # or else only looking a source up again can vouch for it
        self._in_order_found: list[Step] = []
        self._walk(operation, start, partial)

    def hold(self, operation: Operation) -> bool:
        """Hold every resource again. It stops with False at the first sign that a new walk would find others."""
        if not self.is_guarded:
            return False
        # In the order of the walk, so that it never waits for an object that is no longer connected.
        for step in self._in_order_found:
            for state, wiring in step.route.wirings.items():
                operation.hold(state)
                if state.wiring != wiring:
                    return False
            for namespace, name, value in step.route.guards:
                if namespace.get(name) is not value:
                    return False
            for binding, source in step.sources:
                if binding.source is not source:
                    return False
            for store in step.stores:
                operation.hold(store)
        return True

    def refresh(self, operation: Operation, read: Callable[[Operation], R]) -> R:
        """Bring all that the start is derived from up to date, and then `read` it. All the resources are held."""
        last = self.steps[-1]
        while True:
            used: dict[Maintainer, object] = {}
            for step in self.steps:
                maintainer = step.field.state.maintainer
                maintainer.pull(operation, step.bindings)
                if used.setdefault(maintainer, maintainer.database) is not maintainer.database:
                    break  # it was made anew, without what came before
                if step is last:
                    result = read(operation)
                else:
                    maintainer.relation(operation, step.field.predicate)
                if used[maintainer] is not maintainer.database:
                    break
            else:
                break
        # A few caches on the way keep it cheap to read a long chain from its end backwards.
        distance = LONG_CHAIN
        while distance < len(self.steps):
            self.steps[-distance - 1].field.keep_rows(self, len(self.steps) - distance)
            distance *= 2
        return result

    def fill(self, cache: Cache[R], value: R, steps: int | None = None) -> None:
        """After a refresh, have the cache keep the value until something upstream changes, if that can be seen.

        With `steps`, only so many of the first count.
        """
        if self.can_be_cached():
            resources = (
                self.resources if steps is None else [r for step in self.steps[:steps] for r in step.resources()]
            )
            cache.fill(value, resources, self.shortcut_caches() if self.shortcuts else ())
            if not self.is_settled():  # in this order, since a result can expire without a lock
                cache.value = None

    def shortcut_caches(self) -> list[tuple[Cache[Any], object]]:
        return [(cache, value) for cache, value, _ in self.shortcuts.values()]

    def all_guards(self, steps: int | None = None) -> Iterable[Guard]:
        """Those that a cache of the rows needs. With `steps`, only so many of the first count."""
        if steps is None:
            own = self.guards + self.name_guards() + _backing_guards(self.resources)
        else:  # or the cache would keep objects alive that are downstream of it
            own = [
                each for step in self.steps[:steps] for each in step.route.guards + step.field.state.maintainer.guards
            ]
            own += _backing_guards(each for step in self.steps[:steps] for each in step.resources())
        if not self.shortcuts:
            return own
        first, *others = [shortcut.guards for shortcut in self.shortcuts.values()]
        if others:  # they may have much in common
            return list({id(guard): guard for guard in chain(first, *others, own)}.values())
        return _ChainGuards(first, own)

    def name_guards(self) -> list[Guard]:
        """The guards of the Python names that the rules on the way read. They are known once it has been refreshed."""
        return [guard for maintainer in self._maintainers for guard in maintainer.guards]

    def unseen_guards(self) -> list[Guard]:
        """Those against changes that no resource hears of: to a module's variables, and in a backing."""
        modules = [
            state.namespace for state in self.resources if isinstance(state, InstanceState) and state.owner is None
        ]
        guards = [guard for guard in self.guards if any(guard[0] is namespace for namespace in modules)]
        return guards + _backing_guards(self.resources)

    def is_settled(self) -> bool:
        """Whether no stored result on the way has expired since the refresh, or holds for one read alone."""
        for maintainer in self._maintainers:  # noqa: SIM110 (every read after a write comes here)
            if not maintainer.is_settled():
                return False
        return True

    def can_be_cached(self) -> bool:
        """Whether every change upstream is either intercepted, or shows in the guards."""
        for store in self._stores:
            if store.is_aliased:
                return False
        return self.is_guarded

    def _walk(self, operation: Operation, start: DerivedField, partial: bool) -> None:
        """A depth-first search with its own stack, since a chain may be thousands of objects long."""
        is_done: dict[DerivedField, bool] = {}
        stack: list[Any] = [start]  # fields to visit, and under each one's sources its step, to finish it
        while stack:
            top = stack.pop()
            if type(top) is Step:
                is_done[top.field] = True
                self.steps.append(top)
                depths = [binding.upstream.depth for binding in top.bindings if binding.upstream is not None]
                top.field.depth = 1 + max(depths, default=0)  # type: ignore[misc]
            elif top not in is_done and top is not start and self._take_shortcut(operation, top):
                is_done[top] = True
            elif top not in is_done:
                is_done[top] = False
                step = self._connect(operation, top, start, partial)
                stack.append(step)
                stack += [binding.upstream for binding in step.bindings if binding.upstream is not None]
            elif not is_done[top]:
                raise AldaError(f"`{top.name}` is derived from itself, through variables that were rebound: a cycle.")

    def _take_shortcut(self, operation: Operation, field: DerivedField) -> bool:
        if self._find_shortcut is None or field.depth < LONG_CHAIN:
            return False
        operation.hold(field.state)
        if shortcut := self._find_shortcut(field):
            self.shortcuts[field] = shortcut
        return shortcut is not None

    def is_long(self) -> bool:
        return len(self.steps) > LONG_CHAIN

    def are_shortcuts_sound(self) -> bool:
        """Whether all are still good now that the rest is held, and no refresh of the rest can disturb them."""
        return all(
            cache.value is value and field.state.maintainer not in self._maintainers
            for field, (cache, value, _) in self.shortcuts.items()
        )

    def _connect(self, operation: Operation, field: DerivedField, start: DerivedField, partial: bool) -> Step:
        state = field.state
        operation.hold(state)
        guards = state.check_variables(operation)
        step = Step(field, route := Route(state, guards))
        for predicate in state.program.linked.bases(field.defined_predicate()):
            if field is start and predicate in self._given:
                continue
            binding = state.maintainer.binding(predicate)
            connect_source(operation, state, binding, route)
            if binding.source is None and not partial:
                raise UndefinedError(f"`{start.name}` cannot be read: {why_missing(state, predicate)}")
            if binding.store is not None:
                operation.hold(binding.store)
                step.stores.append(binding.store)
            step.bindings.append(binding)
            step.sources.append((binding, binding.source))
        self._in_order_found.append(step)
        self.is_guarded &= route.is_guarded
        self._stores += step.stores
        self._maintainers[state.maintainer] = None
        self.guards += route.guards
        for resource in step.resources():
            self.resources[resource] = None
        return step
