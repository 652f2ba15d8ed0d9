"""Soufflé's arithmetic, on 32 or 64 bits: integers that wrap round, and floats of that width.

Types go by one letter: i for number, u for unsigned, f for float and s for symbol.

Python may give a program an integer that does not fit. It passes through joins and comparisons as it is, and through
any operation whose result fits. An operation that would have to wrap it round raises instead.
"""

from __future__ import annotations

import math
import operator
import re
import struct
from collections.abc import Callable, Iterable, Sequence
from functools import cache, reduce
from typing import Any

Function = Callable[..., Any]

NAMES = {"i": "a number", "u": "an unsigned", "f": "a float", "s": "a symbol"}

_SINGLE = struct.Struct("f")
_POWER_OVERFLOW = 2**64  # an integer power that does not fit in 64 bits gives 0
_MOST_FLOATS = 10_000_000  # in one range, which unlike a range of integers is built as a list


def _single(value: float) -> float:
    """The value rounded to a 32-bit float. Every NaN becomes one object, since a set tells NaNs apart by identity."""
    try:
        return _SINGLE.unpack(_SINGLE.pack(value))[0] if value == value else math.nan
    except OverflowError:
        return math.copysign(math.inf, value)


def _double(value: float) -> float:
    return float(value) if value == value else math.nan


def quotient(left: Any, right: Any) -> Any:
    """Division as in C: integers round towards zero, and a float divided by zero is infinite or NaN."""
    if isinstance(left, float) or isinstance(right, float):
        return left / right if right else left * math.copysign(math.inf, right)
    return left // right if (left < 0) == (right < 0) else -(-left // right)


def remainder(left: int, right: int) -> int:
    """The remainder as in C, which has the sign of `left`."""
    return left % right if left >= 0 < right else left - right * int(quotient(left, right))


def power(base: Any, exponent: Any) -> Any:
    """A power that, like C's `pow`, does not raise on overflow or outside its domain."""
    try:
        result = math.pow(base, exponent)
    except (OverflowError, ValueError) as error:
        result = math.nan if isinstance(error, ValueError) and base else math.inf
    if isinstance(base, float):
        return result
    return int(result) if abs(result) < _POWER_OVERFLOW else 0


class Arithmetic:
    """The numbers of one width. `fitted` has, for each type, the function that brings a value into its range."""

    def __init__(self, bits: int) -> None:
        half, mask = 1 << (bits - 1), (1 << bits) - 1
        self.bits, self.ranges = bits, {"i": (-half, half - 1), "u": (0, mask)}
        self._advice = ". For 64-bit numbers, pass `bits=64` or `--bits 64`" if bits == 32 else ""
        self.fitted: dict[str, Function] = {
            "i": lambda value: ((value + half) & mask) - half,
            "u": lambda value: value & mask,
            "f": _single if bits == 32 else _double,
            "s": str,
        }
        self._signed = self._signed_operations()
        add, subtract = self._signed[operator.add], self._signed[operator.sub]
        # For signed addition and subtraction, the sign and the function of the operation that undoes it.
        self.inverses = {add: ("-", self._undoing(operator.sub)), subtract: ("+", self._undoing(operator.add))}

    def fits(self, value: Any, kind: str) -> bool:
        if kind == "f":
            return math.isfinite(self.fitted["f"](value)) or not math.isfinite(value)
        least, greatest = self.ranges[kind]
        return bool(least <= value <= greatest)

    def checked(self, value: Any, kind: str) -> Any:
        """A value that comes from outside, as one of the type. It raises if that would be another number."""
        if not self.fits(value, kind):
            raise ValueError(f"{value} does not fit in {NAMES[kind]} of {self.bits} bits{self._advice}")
        return self.fitted[kind](value)

    def _wrapped(self, result: int, kind: str, *operands: int) -> Any:
        for operand in operands:
            self.checked(operand, kind)
        return self.fitted[kind](result)

    def _signed_operations(self) -> dict[Function, Function]:
        """The commonest operations, in one call each."""
        (least, greatest), wrapped = self.ranges["i"], self._wrapped
        operations: dict[Function, Function] = {
            operator.add: lambda a, b: c if least <= (c := a + b) <= greatest else wrapped(c, "i", a, b),
            operator.sub: lambda a, b: c if least <= (c := a - b) <= greatest else wrapped(c, "i", a, b),
            operator.mul: lambda a, b: c if least <= (c := a * b) <= greatest else wrapped(c, "i", a, b),
            quotient: lambda a, b: a // b if greatest >= a >= 0 < b else self._integer(quotient, "i", a, b),
            remainder: lambda a, b: a % b if a >= 0 < b else remainder(a, b),
        }
        for function in operations.values():  # This mark lets the builder give arrays the Python operator.
            function.as_in_python_on_int32 = True  # type: ignore[attr-defined]
        return operations

    def _undoing(self, operation: Function) -> Function:
        """It never raises. That is left to the operation which was written, if any row leads to it."""
        (least, greatest), wrap = self.ranges["i"], self.fitted["i"]

        def undo(result: int, constant: int) -> Any:
            operand = operation(result, constant)
            return operand if least <= operand <= greatest or not least <= result <= greatest else wrap(operand)

        undo.as_in_python_on_int32 = True  # type: ignore[attr-defined]
        return undo

    def _integer(self, function: Function, kind: str, *operands: int) -> Any:
        result, (least, greatest) = function(*operands), self.ranges[kind]
        return int(result) if least <= result <= greatest else self._wrapped(result, kind, *operands)

    def operation(self, function: Function, kind: str) -> Function:
        """The function on operands of one numeric type, with its result fitted to that type."""
        if kind == "f":  # Python may have given it integers
            fit = self.fitted["f"]
            return lambda *operands: fit(function(*map(float, operands)))
        if kind == "i" and function in self._signed:
            return self._signed[function]
        return lambda *operands: self._integer(function, kind, *operands)

    def parsed(self, text: str, kind: str, whole: bool = True) -> Any:
        """The number that the text spells, or with `whole=False` starts with."""
        digits = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|nan" if kind == "f" else r"0x[0-9a-f]+|0b[01]+|\d+"
        ending = r"u?\s*$" if whole else ""
        found = re.match(rf"\s*([-+]?(?:{digits})){ending}", text, re.IGNORECASE | re.ASCII)
        if not found or (kind == "u" and re.match(r"-0*[1-9]", found[1])):
            raise ValueError(f"{text!r} is not {NAMES[kind]}")
        if kind == "f":
            return self.checked(float(found[1]), kind)
        return self.checked(int(found[1], 0 if re.search("[xXbB]", found[1]) else 10), kind)

    def converter(self, source: str, target: str) -> Function:
        """The function for a conversion such as `to_number`, from the type `source` to the type `target`."""
        if target == "s":
            return "{:f}".format if source == "f" else str
        if source == "s":
            return lambda text: self.parsed(text, target, whole=False)
        fit = self.fitted[target]
        if target == "f":
            return fit
        if source == "f":
            return lambda value: fit(int(value))
        return lambda value: value if self.fits(value, target) else fit(self.checked(value, source))

    def reinterpreter(self, source: str, target: str) -> Function:
        """The function for `as` between two numeric types, which keeps the bits and not the value."""
        codes = dict(zip("iuf", "iIf" if self.bits == 32 else "qQd", strict=True))
        return lambda value: self.fitted[target](
            struct.unpack(codes[target], struct.pack(codes[source], self.checked(value, source)))[0]
        )

    def numbers(self, first: Any, last: Any, step: Any = None) -> Iterable[Any]:
        """The values of the functor `range`, which leave out `last`. Without a step, they count by one towards it."""
        step = (1 if first <= last else -1) if step is None else step
        if not step:
            return [first] if first != last else []
        return self._floats(first, last, step) if float in map(type, (first, last, step)) else range(first, last, step)

    def _floats(self, first: float, last: float, step: float) -> Sequence[float]:
        if (last - first) / step > _MOST_FLOATS:
            raise ValueError("this range is too long")
        values = []
        while first < last if step > 0 else first > last:
            values.append(first)
            first = self.fitted["f"](first + step)
            if first == values[-1]:
                raise ValueError("the step of this range is too small to make a difference")
        return values

    def float_sum(self, values: Sequence[float]) -> float:
        """A sum that is rounded after each addition."""
        fit = self.fitted["f"]
        return reduce(lambda total, value: fit(total + value), values, 0.0)

    def mean(self, values: Sequence[float]) -> float:
        return float(self.fitted["f"](self.float_sum(values) / len(values)))


@cache
def arithmetic_of(bits: int) -> Arithmetic:
    return Arithmetic(bits)
