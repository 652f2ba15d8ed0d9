"""An expression, as a specialized program calls it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any

from alda import ir
from alda.engine.codegen.values import elements
from alda.engine.meter import Meter, in_force
from alda.engine.objects.census import current
from alda.values.variants import value_in, variant_of


class Role(Enum):
    """What a rule does with an expression's result."""

    TEST = auto()
    VALUE = auto()
    ELEMENTS = auto()


_TEST, _VALUE = Role.TEST, Role.VALUE  # looking up an enum's member is slow, and `run` is called for every row


class Call:
    """Takes variants or values, runs the expression on the values, and tells the census of what it gave.

    `encode` turns each value that it gives into what the rule goes on with, such as its variant. `mixed` says which of
    its inputs are variants.
    """

    is_joined = False  # whether a rule compares its result with another value
    showing: Callable[..., Any] | None = None  # a store's copy of the expression, which shows what it looks at

    def __init__(
        self,
        expression: ir.Expr,
        rule: ir.Rule,
        role: Role,
        domain: int | None,
        encode: Callable[[Any], Any] | None,
        is_stored: bool,
        mixed: Sequence[bool],
    ) -> None:
        self.expression, self.rule, self.role, self.is_stored = expression, rule, role, is_stored
        self._domain, self._encode, self._mixed = domain, encode, mixed

    def __call__(self, *inputs: Any) -> Any:
        return self.run(self.expression.function, inputs)

    def memoized(self, *inputs: Any) -> Any:
        """Rewrites copy an expression into several rules, and all the copies must get the same object from it."""
        memo, key = current.get().memo, (self, *map(variant_of, map(value_in, inputs)))
        if key not in memo:
            memo[key] = self(*inputs)
        return memo[key]

    def inputs_for(self, values: Sequence[Any]) -> tuple[Any, ...]:
        """What it is called with where the expression's variables have these values."""
        return tuple([variant_of(value) if mixed else value for value, mixed in zip(values, self._mixed, strict=True)])

    def run(self, function: Callable[..., Any], inputs: Sequence[Any]) -> Any:
        """`function` is the expression's own, or one that gives the same results."""
        result = function(*map(value_in, inputs)) if True in self._mixed else function(*inputs)
        if self.role is _TEST:
            return bool(result)
        if self.role is _VALUE and type(result) in (int, str, float) and result == result:  # the commonest
            if self._domain is not None and type(result) not in current.get().kinds(self._domain).settled:
                current.get().add_result(self._domain, result)
            return result if self._encode is None or type(result) is not float else self._encode(result)
        values = (result,) if self.role is Role.VALUE else tuple(elements(result, Meter() if in_force() else None))
        if self._domain is not None:
            current.get().add_results(self._domain, values)
        if self._encode is not None:
            values = tuple(map(self._encode, values))
        return values[0] if self.role is Role.VALUE else values
