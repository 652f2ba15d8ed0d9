"""The small-step machine that runs programs of the core language.

The rule for a statement takes that statement and the state that remains without it, and returns the next state.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from alda import ir
from alda.errors import AldaError, DerivedWriteError
from alda.semantics import core
from alda.semantics.core import MODULE, Address, Block, Class, Program, StuckError, Value, rule, substitute
from alda.semantics.expressions import evaluate, read_set
from alda.semantics.heap import BaseSet, DerivedSet, Heap, Instance, Place
from alda.semantics.inference import answer, gather, named, remember, what_if
from alda.semantics.maintenance import commit, link, miss
from alda.semantics.wellformed import violations

# `add`, `discard` and `clear` are these with a constant argument.
METHODS: dict[str, Callable[[frozenset[Any], frozenset[Any]], frozenset[Any]]] = {
    "update": frozenset.union,
    "difference_update": frozenset.difference,
    "intersection_update": frozenset.intersection,
    "symmetric_difference_update": frozenset.symmetric_difference,
}


@dataclass(frozen=True)
class State:
    """A state of the machine. `control` has the statements still to run, and `output` what has been printed."""

    classes: Mapping[str, Class]
    control: Block
    heap: Heap
    output: tuple[Any, ...] = ()

    def then(self, *statements: core.Statement) -> State:
        """This state, with the statements to be run before all the others."""
        return replace(self, control=(*statements, *self.control))

    def value(self, expression: core.Expression) -> Any:
        return evaluate(expression, self.heap)


def run(program: Program) -> tuple[Any, ...]:
    """What the program prints."""
    *_, last = states(start(program))
    return last.output


def states(state: State) -> Iterator[State]:
    """Every state of the run that starts in this one."""
    yield state
    while state.control:
        state = step(state)
        yield state


def step(state: State) -> State:
    """Run the first statement. If it raises one of the library's errors, its changes are dropped."""
    transitions: dict[type, Callable[[Any, State], State]] = {
        core.Assign: assign,
        core.NewSet: new_set,
        core.Update: update,
        core.New: new_object,
        core.Call: call,
        core.Infer: infer,
        core.Refresh: refresh,
        core.If: branch,
        core.While: repeat,
        core.For: iterate,
        core.Print: emit,
        core.Try: enter_try,
        core.Catch: leave_try,
    }
    first, rest = state.control[0], replace(state, control=state.control[1:])
    try:
        return transitions[type(first)](first, rest)
    except AldaError as error:
        return unwind(error, rest)


@rule
def start(program: Program) -> State:
    if broken := violations(program):
        raise StuckError(f"the program breaks {', '.join(broken)}")
    heap, _ = create(Heap(), Class("module", rule_sets=program.rule_sets))
    return State({kind.name: kind for kind in program.classes}, program.main, heap)


@rule
def create(heap: Heap, kind: Class) -> tuple[Heap, Address]:
    """Allocate an instance with its declared and its derived sets. Return the maintained heap, and its address."""
    heap, owner = heap.allocate(Instance(kind))
    sets: dict[str, BaseSet | DerivedSet] = {
        name: BaseSet(frozenset()) for ancestor in kind.lineage() for name in ancestor.facts
    }
    derived = [place for place in sorted(link(heap).derived) if place.owner == owner]
    sets |= {place.name: DerivedSet(place) for place in derived if not place.rule_set}
    for name, new in sets.items():
        heap, address = heap.allocate(new)
        heap = heap.set(Place(owner, name), address)
    for place in derived:
        if place.rule_set and owner != MODULE and Place(owner, place.name) not in link(heap).widths:
            heap, _ = heap.allocate(DerivedSet(place))
    return commit(heap, seen=False), owner


@rule
def assign(statement: core.Assign, state: State) -> State:
    """Put a value in a field. A tuple, frozen set or string for an object's predicate is first copied to a new set."""
    value = state.value(statement.value)
    place = Place(state.value(statement.target.owner), statement.target.name)
    linked = link(state.heap)
    if place in linked.derived:
        if value is None:
            return state
        raise DerivedWriteError(place.name)
    if place in linked.widths and isinstance(value, tuple | frozenset | str):
        if place.owner == MODULE:
            raise StuckError("a global variable's value is copied at some later read")
        return state.then(core.NewSet(statement.target, Value(frozenset(value))))
    return replace(state, heap=commit(miss(state.heap, place).set(place, value), seen=place.owner != MODULE))


@rule
def new_set(statement: core.NewSet, state: State) -> State:
    heap, address = state.heap.allocate(BaseSet(read_set(state.value(statement.elements), state.heap).true))
    return replace(state, heap=heap).then(core.Assign(statement.target, Value(address)))


@rule
def update(statement: core.Update, state: State) -> State:
    """Change a base set for all its aliases. The write is seen only if it goes through an object's predicate field."""
    through, heap = statement.collection, state.heap
    address = state.value(through)
    old = heap.at(address)
    if not isinstance(old, BaseSet | DerivedSet):
        raise StuckError(f"{address!r} is not a set")
    argument = state.value(statement.argument)
    if isinstance(old, DerivedSet):
        raise DerivedWriteError(old.place.name)
    new = BaseSet(METHODS[statement.method](old.elements, read_set(argument, heap).true))
    place = Place(state.value(through.owner), through.name) if isinstance(through, core.Field) else None
    seen = place is not None and place.owner != MODULE and place in link(heap).widths
    return replace(state, heap=commit(heap.put(address, new), seen))


@rule
def new_object(statement: core.New, state: State) -> State:
    kind = state.classes[statement.kind]
    arguments = tuple(Value(state.value(each)) for each in statement.arguments)
    heap, address = create(state.heap, kind)
    state = replace(state, heap=heap).then(core.Assign(statement.target, Value(address)))
    return state.then(core.Call(Value(address), "__init__", arguments)) if "__init__" in kind.all_methods() else state


@rule
def call(statement: core.Call, state: State) -> State:
    owner, *arguments = map(state.value, (statement.owner, *statement.arguments))
    method = state.heap.instance(owner).kind.all_methods().get(statement.method)
    if method is None or len(method.parameters) != len(arguments):
        raise StuckError(f"no method `{statement.method}` takes {len(arguments)} arguments")
    return state.then(*substitute(method.body, dict(zip(method.parameters, arguments, strict=True), self=owner)))


@rule
def infer(statement: core.Infer, state: State) -> State:
    """Assign a query's answer. Except in a what-if, what the call gives is kept even if the query raises."""
    owner = state.value(statement.owner)
    rule_set = state.heap.instance(owner).kind.all_rule_sets().get(statement.rule_set)
    if rule_set is None:
        raise StuckError(f"there is no rule set `{statement.rule_set}`")
    pattern: list[ir.Var | ir.Const] = []
    for column, part in enumerate(statement.query.pattern):
        if isinstance(part, str):
            pattern.append(ir.Var(f"_#{column}" if part == "_" else part))  # Each wildcard is a variable of its own.
        else:
            pattern.append(ir.Const(state.value(part)))
    keywords = {name: state.value(value) for name, value in statement.keywords}
    place = named(statement.query.predicate, rule_set, owner)
    given = gather(state.heap, owner, rule_set, keywords)
    if not what_if(given):
        state = replace(state, heap=remember(state.heap, given))
    try:
        found = answer(state.heap, given, place, pattern)
    except AldaError as error:
        return unwind(error, state)  # Left to `step`, the unwinding would also drop what was remembered.
    store = core.Assign if isinstance(found, bool) else core.NewSet
    return state.then(store(statement.target, Value(found)))


@rule
def refresh(statement: core.Refresh, state: State) -> State:
    """Forget the missed writes to this object, and those that its own rules missed."""
    subject = state.value(statement.subject)
    if isinstance(state.heap.at(subject), BaseSet | DerivedSet):
        raise StuckError("only a look-up reads a set")
    kept = {(reader, place) for reader, place in state.heap.stale if subject not in (reader, place.owner)}
    return replace(state, heap=commit(replace(state.heap, stale=frozenset(kept)), seen=True))


@rule
def branch(statement: core.If, state: State) -> State:
    condition = state.value(statement.condition)
    if not isinstance(condition, bool):
        raise StuckError(f"{condition!r} is not a truth value")
    return state.then(*(statement.then if condition else statement.otherwise))


@rule
def repeat(statement: core.While, state: State) -> State:
    return state.then(core.If(statement.condition, (*statement.body, statement)))


@rule
def iterate(statement: core.For, state: State) -> State:
    """Unroll a loop over the set's present elements. Any order is allowed; this one is fixed so that runs repeat."""
    held = sorted(read_set(state.value(statement.collection), state.heap).true, key=repr)
    return state.then(*(each for element in held for each in substitute(statement.body, {statement.name: element})))


@rule
def emit(statement: core.Print, state: State) -> State:
    value = state.value(statement.value)
    if isinstance(value, Address):
        raise StuckError("an address cannot be printed")
    return replace(state, output=(*state.output, value))


@rule
def enter_try(statement: core.Try, state: State) -> State:
    return state.then(*statement.body, core.Catch(statement.name, statement.handler))


@rule
def leave_try(statement: core.Catch, state: State) -> State:
    return state


@rule
def unwind(error: AldaError, state: State) -> State:
    """Go to the handler of the nearest enclosing `Try`. With none, print the name of the error's class and end."""
    for index, statement in enumerate(state.control):
        if isinstance(statement, core.Catch):
            handler = substitute(statement.handler, {statement.name: type(error).__name__})
            return replace(state, control=(*handler, *state.control[index + 1 :]))
    return replace(state, control=(), output=(*state.output, type(error).__name__))
