"""Evaluates the core language's expressions. They change nothing, so each is evaluated whole, from left to right."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from alda.errors import EvaluationError, UndefinedError
from alda.semantics.core import MODULE, Expression, Field, Look, Operation, StuckError, Value, rule
from alda.semantics.heap import BaseSet, Contents, DerivedSet, Heap, Lack, Place
from alda.semantics.maintenance import elements, link
from alda.semantics.names import attribute

OPERATORS: dict[str, Callable[..., Any]] = {
    "tuple": lambda *parts: parts,
    "set": lambda *parts: frozenset(parts),
    "select": operator.getitem,
    "not": operator.not_,
    "+": operator.add,
    "<": operator.lt,
    "==": operator.eq,
}


def evaluate(expression: Expression, heap: Heap) -> Any:
    match expression:
        case Value(value):
            return value
        case Field(owner, name):
            return read_field(Place(evaluate(owner, heap), name), heap)
        case Operation(name, operands):
            return operate(name, [evaluate(each, heap) for each in operands], heap)
        case Look(question, collection, arguments):
            subject, *values = (evaluate(each, heap) for each in (collection, *arguments))
            return look(question, read_set(subject, heap), values)
    raise StuckError(f"{expression} is not bound")


@rule
def read_field(place: Place, heap: Heap) -> Any:
    """The value in a field. An object's predicate that has no value raises `UndefinedError`."""
    value = attribute(heap, place)
    if heap.get(place) is None and isinstance(local := heap.at(value), DerivedSet):
        if local.contents is not Lack.UNDEFINED:
            return value
        value = None
    if place.name not in heap.instance(place.owner).fields:
        is_predicate = any(other._replace(rule_set="") == place for other in link(heap).widths)
        error = UndefinedError if place.owner != MODULE and is_predicate else StuckError
        raise error(f"`{place.name}` was never assigned")
    # A global variable is Python's own, so reading one checks nothing.
    if place.owner != MODULE and heap.at(value) == DerivedSet(place, Lack.UNDEFINED):
        raise UndefinedError(f"`{place.name}` depends on a predicate without a value")
    return value


@rule
def read_set(value: Any, heap: Heap) -> Contents:
    """The contents of a frozen set, or of the base or derived set at an address."""
    if isinstance(value, frozenset):
        return Contents(value)
    match heap.at(value):
        case BaseSet(held):
            return Contents(held)
        case DerivedSet(contents=contents):
            return require(contents)
    raise StuckError(f"{value!r} is not a set")


def require(contents: Contents | Lack) -> Contents:
    """The contents, if there are any. A read that may raise, or be stale, is stuck, since nothing can be promised."""
    if isinstance(contents, Contents):
        return contents
    error = {Lack.UNDEFINED: UndefinedError, Lack.FAILED: EvaluationError}.get(contents, StuckError)
    raise error(contents.value)


@rule
def look(question: str, contents: Contents, arguments: list[Any]) -> Any:
    """The answer to a question about a set. Only `unknown` sees the unknown elements."""
    match question, arguments:
        case "copy", []:
            return contents.true
        case "unknown", []:
            return contents.unknown
        case "len", []:
            return len(contents.true)
        case "in", [element]:
            return element in contents.true
        case "match", [_, _, *_] if (
            ... in arguments
        ):  # It takes two or more arguments, and gives the columns marked `...`.
            pairs = [list(zip(arguments, row, strict=True)) for row in contents.true]
            matching = [row for row in pairs if all(wanted in (..., found) for wanted, found in row)]
            free = frozenset(tuple(found for wanted, found in row if wanted is ...) for row in matching)
            return elements(free, arguments.count(...))
    raise StuckError(f"a set cannot answer `{question}` of {arguments}")


@rule
def operate(name: str, operands: list[Any], heap: Heap) -> Any:
    if any(isinstance(heap.at(each), BaseSet | DerivedSet) for each in operands):
        raise StuckError("only a look-up reads a set")
    try:
        return OPERATORS[name](*operands)
    except (TypeError, LookupError) as error:
        raise StuckError(f"`{name}` does not apply to {operands}") from error
