"""Defines when two equal values are the same to an expression, and how often an expression is evaluated."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from alda import ir

Function = Callable[..., Any]


def form(value: Any) -> Any:
    """What can tell a value from an equal one: its class and how it prints, or the forms of its parts."""
    if isinstance(value, tuple):
        return type(value), tuple(map(form, value))
    if isinstance(value, frozenset):
        return type(value), frozenset((part, form(part)) for part in value)
    return type(value), value if type(value) in (int, str) else repr(value)


class Variant(tuple[Any, ...]):
    """A row that differs from an equal one of another form, as `(1,)` does from `(1.0,)`."""

    __slots__ = ()

    def __eq__(self, other: Any) -> bool:
        if not tuple.__eq__(self, other):
            return False
        return all(map(operator.is_, self, other)) or list(map(form, self)) == list(map(form, other))

    def __hash__(self) -> int:
        return tuple.__hash__(self)


def shown(rows: Iterable[tuple[Any, ...]]) -> frozenset[tuple[Any, ...]]:
    """The rows as a set shows them: any one of each group of variants."""
    return frozenset(map(tuple, rows))


def with_functions(node: Any, change: Callable[[Function], Function]) -> Any:
    """A copy of some rules, with a change to the function of each expression and of each class that they call."""
    if isinstance(node, tuple):
        return tuple(with_functions(part, change) for part in node)
    new = {name: with_functions(getattr(node, name), change) for name in _INNER.get(type(node), ())}
    match node:
        case ir.Expr(function):
            new["function"] = change(function)
        case ir.Struct(_, type() as kind, fields, make):
            new["make"] = change(make or (lambda *values: kind(**dict(zip(fields, values, strict=True)))))
    return replace(node, **new) if new else node


_INNER: dict[type, tuple[str, ...]] = {
    ir.Rule: ("head", "body"),
    ir.Atom: ("args",),
    ir.Struct: ("parts",),
    ir.Best: ("value",),
    ir.Not: ("body",),
    ir.Or: ("branches",),
    ir.Unknown: ("atom",),
    ir.Test: ("condition",),
    ir.Equal: ("pattern", "value"),
    ir.Member: ("pattern", "collection"),
    ir.Aggregate: ("value", "body"),
}


def once(function: Function) -> Function:
    """The function, keeping its results. So a NaN or a new object is one value, however many rounds derive it."""
    results: dict[Variant, Any] = {}

    def call(*arguments: Any) -> Any:
        try:
            is_known = Variant(arguments) in results
        except TypeError:  # an argument cannot be hashed
            return function(*arguments)
        result = results[Variant(arguments)] if is_known else function(*arguments)
        if not isinstance(result, Iterator):  # which can be read only once
            results[Variant(arguments)] = result
        return result

    return call
