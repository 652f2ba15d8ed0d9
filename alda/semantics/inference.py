"""Defines what an explicit call of `infer` answers, and what it leaves in the heap."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from alda import ir
from alda.errors import AldaError, FactError, RuleError, UndefinedError
from alda.semantics.body import World, solutions
from alda.semantics.core import Address, RuleSet, StuckError, rule
from alda.semantics.expressions import read_set, require
from alda.semantics.heap import Contents, Heap, Lack, Place
from alda.semantics.maintenance import Linked, commit, cyclic, elements, is_row, link, locate, misfit, rows, solve
from alda.semantics.model import dependencies
from alda.semantics.names import follows, look_up

Given = dict[Place, Contents | None]  # None is for a local base predicate that is followed, not copied


def named(name: str, rule_set: RuleSet, owner: Address) -> Place:
    """The predicate that a query or a keyword means. Both leave out `self.`."""
    for atom in rule_set.atoms():
        if atom.predicate.removeprefix("self.") == name:
            return locate(atom.predicate, rule_set, owner)
    raise RuleError(f"`{name}` is not a predicate of `{rule_set.name}`")


@rule
def gather(heap: Heap, owner: Address, rule_set: RuleSet, keywords: Mapping[str, Any]) -> Given:
    """Copies of the sets that the call gives to base predicates.

    A local base predicate that has no keyword takes what it finds under its name.
    """
    linked = link(heap)
    values = {named(name, rule_set, owner): value for name, value in keywords.items()}
    if values.keys() & linked.derived:
        raise RuleError("a keyword names a derived predicate")
    followed: Given = {}
    for place in linked.base:
        if (place.owner, place.rule_set) == (owner, rule_set.name) and place not in values:
            if follows(heap, place):
                followed[place] = None
            elif (found := look_up(heap, place)) is not None:
                values[place] = found
    try:
        given = {place: read_set(value, heap) for place, value in values.items()}
    except AldaError as error:
        if what_if(values):
            raise StuckError("nothing is kept, so a set that the query does not need may go unread") from error
        raise
    if not all(is_row(element, linked.widths[place]) for place in given for element in given[place].true):
        raise FactError("a row has the wrong length")
    return {**followed, **given}


@rule
def remember(heap: Heap, given: Given) -> Heap:
    """Keep those of the call's copies that derived fields depend on, and drop those of what it follows."""
    linked = link(heap)
    depends = dependencies(linked.rules)
    needed = {name for place in linked.derived if not place.rule_set for name in depends[str(place)]}
    return commit(_giving(heap, {place: given[place] for place in given if str(place) in needed}), seen=False)


def _giving(heap: Heap, given: Given) -> Heap:
    """The heap in which these local base predicates have these copies, or none."""
    for place, contents in given.items():
        owner = heap.instance(place.owner)
        copies = {each: copy for each, copy in {**owner.given, place: contents}.items() if copy is not None}
        heap = heap.put(place.owner, replace(owner, given=copies))
    return heap


@rule
def what_if(given: Iterable[Place]) -> bool:
    """Whether the call gives a field or a global variable. Such a call affects only its answer, and keeps nothing."""
    return any(not place.rule_set for place in given)


@rule
def answer(heap: Heap, given: Given, place: Place, pattern: Sequence[ir.Var | ir.Const]) -> frozenset[Any] | bool:
    """The values of the pattern's variables in the true rows that match it. With no variables, whether any matches."""
    heap = _giving(heap, {each: given[each] for each in given if each.rule_set})
    if misfit(heap) or cyclic(heap):
        raise StuckError("what the call follows does not fit")
    meaning = solve(heap, {each: copy for each, copy in given.items() if copy is not None})
    width, contents = meaning.linked.widths[place], meaning.of(place)
    if len(pattern) != width:
        raise RuleError(f"`{place.name}` has {width} arguments")
    if _local_needs(meaning.linked, place) - given.keys():
        raise UndefinedError("what earlier calls gave serves only the maintained sets")
    columns = ir.variables(*pattern)
    if contents is Lack.FAILED and len(columns) < width:
        raise StuckError("a bound query need not reach the expression that raises")
    facts = {"": rows(require(contents).true, width)}
    bindings = solutions((ir.Atom("", tuple(pattern)),), {}, World(facts, facts, facts, generous=False))
    found = frozenset(tuple(binding[name] for name in columns) for binding in bindings)
    return elements(found, len(columns)) if columns else bool(found)


def _local_needs(linked: Linked, place: Place) -> set[Place]:
    """The local base predicates that the one at `place` is, or reaches without passing through a maintained set."""
    local = {str(each) for each in linked.derived if each.rule_set}
    depends = dependencies([each for each in linked.rules if each.head.predicate in local])
    return {each for each in linked.base if each.rule_set and str(each) in {str(place), *depends.get(str(place), ())}}
