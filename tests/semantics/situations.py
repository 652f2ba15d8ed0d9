"""Names the interesting things that happen in a run, as seen on the machine."""

from itertools import pairwise

from alda.semantics import core
from alda.semantics.core import MODULE
from alda.semantics.heap import Contents, DerivedSet, Lack, Place
from alda.semantics.maintenance import link
from alda.semantics.names import source


def contents(heap):
    return {each.place: each.contents for each in heap.stored if isinstance(each, DerivedSet)}


def situations(states):
    for before, after in pairwise(states):
        statement, printed = before.control[0], after.output[len(before.output) :]
        caught = after.control[0] if after.control else None
        if isinstance(caught, core.Print) and isinstance(getattr(caught.value, "value", None), str):
            yield caught.value.value
            continue
        if printed and isinstance(statement.value, core.Look) and printed[0]:
            yield "unknown facts read" if statement.value.question == "unknown" else "facts read"
        old, new = contents(before.heap), contents(after.heap)
        changed = [place for place in old if old[place] != new[place]]
        if changed:
            yield from effects(statement, before, old, new, changed)
        yield from statements(statement, before, after)


def effects(statement, state, old, new, changed):
    """Of a write that changed some derived set."""
    heap = state.heap
    for place in changed:
        if isinstance(old[place], Contents) and isinstance(new[place], Contents):
            if old[place].true - new[place].true:
                yield "derived facts lost"
        else:
            yield "value gained" if isinstance(new[place], Contents) else "value lost"
    held = {place: heap.get(place) for place in link(heap).base if not place.rule_set}
    for place, value in held.items():
        fed = heap.at(value)
        if isinstance(fed, DerivedSet) and fed.place in changed and fed.place.owner != place.owner:
            yield "change along a chain"
    if isinstance(statement, core.Update):
        through, address = statement.collection, state.value(statement.collection)
        if any(place.rule_set and source(heap, place) == address for place in link(heap).base):
            yield "write to a followed set"
        if len({place.owner for place, value in held.items() if value == address}) > 1:
            yield "write to a shared set"
        if not isinstance(through, core.Field) or Place(state.value(through.owner), through.name) not in held:
            yield "write through an alias"
    if isinstance(statement, core.Assign) and state.value(statement.target.owner) == MODULE:
        yield "global rebound"
    if isinstance(statement, core.Assign) and statement.target.name in ("weight", "next"):
        yield "write to a tracked object" if new[changed[0]] is not Lack.STALE else "stale set"
    if Lack.STALE in old.values():
        yield "cured by refresh" if isinstance(statement, core.Refresh) else "cured by removal"


def statements(statement, before, after):
    heap = before.heap
    match statement:
        case core.For() if len(after.control) - len(before.control) >= len(statement.body):
            yield "loop over several rows"
        case core.Call(method="work") if heap.instance(before.value(statement.owner)).kind.parent:
            yield "call on a subclass"
        case core.Print(core.Look(collection=core.Field(name="hop") as field)):
            if heap.get(Place(before.value(field.owner), "hop")) is None:
                yield "local derived read"
        case core.Infer(keywords=keywords):
            owner = before.value(statement.owner)
            if any(name != "src" for name, _ in keywords):
                yield "what if"
            if after.heap.instance(owner).given != heap.instance(owner).given:
                yield "local base kept" if after.heap.instance(owner).given else "copy dropped"
            if any(not isinstance(part, str) for part in statement.query.pattern):
                yield "bound query"
