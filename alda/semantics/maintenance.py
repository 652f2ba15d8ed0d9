"""Defines what derived sets hold: all objects' rule sets are one program, whose model is found at every write."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

from alda import ir
from alda.errors import AldaError, FactError
from alda.semantics.body import Row
from alda.semantics.core import MODULE, Address, Class, RuleSet, StuckError, rule
from alda.semantics.heap import BaseSet, Contents, DerivedSet, Heap, Instance, Lack, Place
from alda.semantics.model import Model, dependencies, model
from alda.semantics.names import source
from alda.semantics.objects import observing, within
from alda.semantics.values import with_functions


@dataclass
class Linked:
    """The rules of all objects, with each predicate named by its place. `widths` has the arity of every predicate."""

    rules: list[ir.Rule] = field(default_factory=list)
    owners: list[Address] = field(default_factory=list)  # of each rule
    widths: dict[Place, int] = field(default_factory=dict)
    derived: set[Place] = field(default_factory=set)

    @property
    def base(self) -> list[Place]:
        return [place for place in self.widths if place not in self.derived]


@rule
def locate(predicate: str, rule_set: RuleSet, owner: Address) -> Place:
    """The place of a predicate that a rule set of `owner` mentions."""
    if ir.written(predicate).startswith("self."):
        return Place(owner, ir.value(ir.bare(predicate)) if ir.is_value(predicate) else ir.bare(predicate))
    if predicate in rule_set.shared:
        return Place(MODULE, predicate)
    return Place(owner, predicate, rule_set.name)


@rule
def link(heap: Heap) -> Linked:
    """The rules of all objects in the heap as one program. The result is cached, so it must not be changed."""
    return _link(tuple((owner, heap.instance(owner).kind) for owner in heap.addresses(Instance)))


@lru_cache(maxsize=1)  # nearly every step asks, and only a new object changes the answer
def _link(objects: tuple[tuple[Address, Class], ...]) -> Linked:
    linked = Linked()

    def placed(rule_set: RuleSet, owner: Address, atom: ir.Atom) -> ir.Atom:
        place = locate(atom.predicate, rule_set, owner)
        linked.widths[place] = len(atom.args)
        return ir.renamed(atom, str(place))

    for owner, kind in objects:
        for rule_set in kind.all_rule_sets().values():
            linked.rules += [ir.map_rule(each, partial(placed, rule_set, owner)) for each in rule_set.rules]
            linked.owners += [owner] * len(rule_set.rules)
            linked.derived |= {locate(name, rule_set, owner) for name in rule_set.derived}
    return linked


@rule
def chain(heap: Heap, linked: Linked) -> dict[Place, ir.Rule]:
    """For each base predicate that holds a derived set, a rule that copies that set."""
    copies = {}
    for place in linked.base:
        if isinstance(held := heap.at(source(heap, place)), DerivedSet):
            columns = tuple(ir.Var(f"x{column}") for column in range(linked.widths[place]))
            copies[place] = ir.Rule(ir.Atom(str(place), columns), (ir.Atom(str(held.place), columns),))
    return copies


@rule
def supply(heap: Heap, place: Place) -> Contents | None:
    """The facts of a base predicate that no chain feeds, or `None` if it has no value."""
    owner = heap.instance(place.owner)
    if place in owner.given:
        return owner.given[place]
    if ir.is_value(place.name):
        name = ir.written(place.name)
        return Contents(frozenset({ir.Box(owner.fields[name])})) if name in owner.fields else None
    if isinstance(value := source(heap, place), frozenset):
        return Contents(value)
    held = heap.at(value)
    return Contents(held.elements) if isinstance(held, BaseSet) else None


@dataclass(frozen=True)
class Meaning:
    """The model of a heap. `rules` has the linked rules, and those that copy along chains."""

    linked: Linked
    rules: list[ir.Rule]
    model: Model

    def of(self, place: Place) -> Contents | Lack:
        """The contents of the predicate at that place, or the reason why it has none."""
        name, width = str(place), self.linked.widths[place]
        if name in self.model.stale:
            return Lack.STALE
        if name in self.model.failed:
            return Lack.MAY_RAISE if self._may_be_spared(name) else Lack.FAILED
        if name not in self.model.true:
            return Lack.UNDEFINED
        if name in self.model.doubted:
            return Lack.MAY_RAISE
        true, possible = self.model.true[name], self.model.possible[name]
        return Contents(elements(true, width), elements(possible - true, width))

    def _may_be_spared(self, name: str) -> bool:
        """Whether an engine might not meet the predicate's failure.

        An expression need not be evaluated for a binding that is merely possible. So that is assumed whenever unknown
        facts are involved and a failing rule has an expression.
        """
        involved, found = dependencies(self.rules)[name] | {name}, self.model
        failing = [each for each in self.rules if each.head.predicate in involved & found.failed]
        has_unknown = any(found.true.get(other) != found.possible.get(other) for other in involved)
        return has_unknown and any(_computes(node) for each in failing for node in (each.head, *each.body))


def _computes(node: ir.Term | ir.Hypothesis) -> bool:
    """Whether the node is or contains a Python expression."""
    return isinstance(node, ir.Expr) or any(map(_computes, ir.children(node)))


@rule
def solve(heap: Heap, instead: Mapping[Place, Contents]) -> Meaning:
    """The model of the whole heap, with the base predicates in `instead` taken from there."""
    linked = link(heap)
    copies = {place: copy for place, copy in chain(heap, linked).items() if place not in instead}
    true, unknown = {}, {}
    for place in linked.base:
        facts = instead[place] if place in instead else supply(heap, place)
        if facts is not None:
            true[str(place)], unknown[str(place)] = (rows(part, linked.widths[place]) for part in facts)
    rules = list(copies.values())
    for each, owner in zip(linked.rules, linked.owners, strict=True):
        computes = any(map(_computes, (each.head, *each.body)))
        rules.append(with_functions(each, partial(observing, heap, owner)) if computes else each)
    return Meaning(linked, rules, model(rules, true, unknown))


@rule
def maintain(heap: Heap) -> Heap:
    """The heap in which every derived set holds what the rules now give it."""
    meaning = solve(heap, {})
    for address in heap.addresses(DerivedSet):
        stale = heap.at(address)
        assert isinstance(stale, DerivedSet)
        heap = heap.put(address, DerivedSet(stale.place, meaning.of(stale.place)))
    return heap


@rule
def readers(heap: Heap, subject: Address) -> set[Address]:
    """The owners whose derived predicates depend on a row from which the object can be reached."""
    linked = link(heap)
    holding = {str(place) for place in linked.base if subject in within(heap, [supply(heap, place)])}
    depends = dependencies([*linked.rules, *chain(heap, linked).values()]) if holding else {}
    return {place.owner for place in linked.derived if holding.intersection(depends.get(str(place), ()))}


@rule
def miss(heap: Heap, place: Place) -> Heap:
    """Note a write to this field as missed by the object's readers, unless its class is tracked."""
    if place.owner == MODULE or any(kind.tracked for kind in heap.instance(place.owner).kind.lineage()):
        return heap
    return replace(heap, stale=heap.stale | {(reader, place) for reader in readers(heap, place.owner)})


@rule
def release(heap: Heap) -> Heap:
    """Forget what an owner missed of an object that it no longer reads: the rows took their results along."""
    kept = {(reader, place) for reader, place in heap.stale if reader in readers(heap, place.owner)}
    return replace(heap, stale=frozenset(kept))


@rule
def misfit(heap: Heap) -> list[Place]:
    """The base predicates that hold what is not a set of rows of their width."""
    linked = link(heap)

    def fits(value: Any, width: int) -> bool:
        match heap.at(value) or value:
            case BaseSet(held) | (frozenset() as held):
                return all(is_row(element, width) for element in held)
            case DerivedSet(upstream):
                return linked.widths[upstream] == width
        return value is None

    return [place for place in linked.base if not fits(source(heap, place), linked.widths[place])]


@rule
def cyclic(heap: Heap) -> list[Place]:
    """The predicates that a chain feeds and that depend on themselves."""
    linked = link(heap)
    copies = chain(heap, linked)
    depends = dependencies([*linked.rules, *copies.values()])
    return [place for place in copies if str(place) in depends[str(place)]]


@rule
def commit(heap: Heap, seen: bool) -> Heap:
    """Check the heap that a step has made, and bring its derived sets up to date.

    `seen` says that Python lets the library see the write as it happens. Only such a write can be refused, and only for
    the sake of a field or a global variable. Any other wrong write is stuck.
    """
    error: AldaError
    if wrong := misfit(heap):
        error = FactError("a misfit")
    elif wrong := cyclic(heap):
        error = AldaError("a cycle")
    else:
        return maintain(release(heap))
    is_refused = seen and not any(place.rule_set for place in wrong)
    raise error if is_refused else StuckError(f"{error} is reported at some later read")


def is_row(element: Any, width: int) -> bool:
    """Whether a set's element can be a row of that width. Any value is a row of width 1."""
    return width == 1 or (isinstance(element, tuple) and len(element) == width)


def rows(held: frozenset[Any], width: int) -> frozenset[Row]:
    """A set's elements as the model's rows, which are tuples even at width 1."""
    return frozenset((element,) for element in held) if width == 1 else held


def elements(facts: frozenset[Row], width: int) -> frozenset[Any]:
    """The model's rows as a set's elements, which are bare values at width 1."""
    return frozenset(element for (element,) in facts) if width == 1 else facts
