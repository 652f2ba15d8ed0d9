"""The operators and functions of classic Datalog's arithmetic, which are Prolog's."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from alda.errors import suggestion
from alda.syntax.builder import folded
from alda.syntax.tree import Node, SyntaxProblemError

_MOST_BITS = 1_000_000  # of an integer power, since nothing can interrupt the computing of one


def _on_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function for numbers only. Python alone would also add strings and repeat tuples."""

    def apply(*values: Any) -> Any:
        if not all(isinstance(value, int | float) for value in values):
            raise TypeError(f"arithmetic takes numbers, not {' and '.join(map(repr, values))}")
        return function(*values)

    # This mark lets the builder give an engine the Python operator, for the signs that have one.
    apply.as_in_python = True  # type: ignore[attr-defined]
    return apply


def _divide(left: float, right: float) -> float:
    """The quotient, which for integers stays an integer if the division is exact."""
    return left / right if left % right else left // right


def _remainder(left: float, right: float) -> float:
    """It has the sign of `left`, where `mod` has that of `right`."""
    return abs(left) % abs(right) * (-1 if left < 0 else 1)


def _power(base: float, exponent: float) -> Any:
    if not (isinstance(base, int) and isinstance(exponent, int) and exponent >= 0):
        return math.pow(base, exponent)
    if (abs(base).bit_length() - 1) * exponent > _MOST_BITS:
        raise OverflowError("this power is too large")
    return base**exponent


def _round(value: float) -> int:
    """A half goes away from zero."""
    whole = math.trunc(value)
    return whole + (value - whole >= 0.5) - (value - whole <= -0.5)


def _sign(value: float) -> float:
    return type(value)((value > 0) - (value < 0))


_FUNCTIONS: dict[tuple[str, int], Callable[..., Any]] = {
    **{("+", 2): operator.add, ("-", 2): operator.sub, ("*", 2): operator.mul, ("/", 2): _divide},
    **{("div", 2): operator.floordiv, ("mod", 2): operator.mod, ("rem", 2): _remainder, ("-", 1): operator.neg},
    **{("**", 2): _power, ("^", 2): _power, ("min", 2): min, ("max", 2): max, ("gcd", 2): math.gcd},
    **{("abs", 1): abs, ("sign", 1): _sign, ("float", 1): float, ("integer", 1): _round, ("round", 1): _round},
    **{("floor", 1): math.floor, ("ceiling", 1): math.ceil, ("truncate", 1): math.trunc, ("atan2", 2): math.atan2},
    **{(name, 1): getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")},
}


def _named_number(term: Node) -> Node:
    is_named = term.kind == "atom" and not term.parts and term.value in ("pi", "e", "inf")
    return Node("constant", getattr(math, term.value), (), term.at) if is_named else term


def operation(sign: str, operands: tuple[Node, ...], at: int) -> Node:
    parts = tuple(evaluated(_named_number(operand), strictly=False) for operand in operands)
    return folded(Node("call", sign, parts, at, _on_numbers(_FUNCTIONS[sign, len(parts)])))


def evaluated(term: Node, strictly: bool) -> Node:
    """A term that stands where a number is wanted, so that `abs(X)` is a call and no nested atom.

    With `strictly`, any other nested atom is a mistake.
    """
    if term.kind != "atom" or not term.parts:
        return _named_number(term) if strictly else term
    if (term.value, len(term.parts)) in _FUNCTIONS:
        return operation(term.value, term.parts, term.at)
    if strictly:
        nearest = suggestion(term.value, (name for name, _ in _FUNCTIONS if name.isidentifier()))
        message = f"`{term.value}/{len(term.parts)}` is not an arithmetic function.{nearest} To build a term, use `=`."
        raise SyntaxProblemError(message, term.at)
    return term
