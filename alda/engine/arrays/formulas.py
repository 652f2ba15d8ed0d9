"""Computes a formula for many bindings at once. It gives what Python would, or raises `UnsuitedError`."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from alda import ir
from alda.engine.arrays.coverage import LARGEST, Formula, Operation, UnsuitedError
from alda.engine.arrays.table import Column, Encoder, Mask, require_alike

_LARGEST_INT32 = 2**31 - 1
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    **{"==": operator.eq, "!=": operator.ne},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "//": operator.floordiv, "%": operator.mod},
    **{"&": operator.and_, "|": operator.or_, "^": operator.xor, "min": np.minimum, "max": np.maximum},
}


class Calculator:
    """Computes over one or more bindings, which have a column for each variable.

    Both sides of `and` and `or` are computed. So a guard within one expression may not keep it from being unsuited.
    """

    def __init__(self, columns: Mapping[str, Column], size: int, encoder: Encoder) -> None:
        self._columns, self._size, self._encoder = columns, size, encoder

    def value(self, formula: Formula) -> Column:
        match formula:
            case ir.Var(name):
                return self._columns[name]
            case ir.Const(value):
                return self._encoder.constant(value, self._size)
            case Operation("unbox", [variable]):
                boxes = self.value(variable)
                if not boxes.symbols or (boxes.codes != boxes.codes[0]).any():
                    raise UnsuitedError
                content = self._encoder.column([boxes.symbols.values()[boxes.codes[0]].value])
                return content.take(np.zeros(self._size, np.int64))
            case Operation("abs", [operand]):
                return Column(np.abs(_integers(self.value(operand)).codes))
            case Operation(sign, operands, is_int32) if sign in _ARITHMETIC:
                return reduce(lambda left, right: _calculate(sign, left, right, is_int32), map(self.value, operands))
        raise UnsuitedError  # a truth value, which must not become an integer

    def truth(self, formula: Formula) -> Mask:
        match formula:
            case Operation("not", [operand]):
                return ~self.truth(operand)
            case Operation("and" | "or" as sign, operands):
                return reduce(operator.and_ if sign == "and" else operator.or_, map(self.truth, operands))
            case Operation(sign, [left, right]) if sign in _COMPARISONS:
                return compare(sign, self.value(left), self.value(right))
        return np.not_equal(_integers(self.value(formula)).codes, 0)


def compare(sign: str, left: Column, right: Column) -> Mask:
    require_alike([left], [right])
    if left.symbols and sign not in ("==", "!="):  # codes are in no order, so the values themselves are compared
        values = left.symbols.values()
        found: Mask = _COMPARISONS[sign](values[left.codes], values[right.codes])
    else:
        found = _COMPARISONS[sign](left.codes, right.codes)
    return found


def _integers(column: Column) -> Column:
    if column.symbols:
        raise UnsuitedError
    return column


def _calculate(sign: str, left: Column, right: Column, is_int32: bool) -> Column:
    first, second = _integers(left).codes, _integers(right).codes
    if sign == "*" and left.magnitude() * right.magnitude() > LARGEST:
        raise UnsuitedError
    if sign in ("//", "%") and (not second.all() or (is_int32 and min(first.min(), second.min()) < 0)):
        raise UnsuitedError
    result = Column(_ARITHMETIC[sign](first, second))
    if result.magnitude() > (_LARGEST_INT32 if is_int32 else LARGEST):
        raise UnsuitedError
    return result
