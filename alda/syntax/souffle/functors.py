"""Soufflé's built-in functors, with its arithmetic: 32-bit integers that wrap round, and 32-bit floats.

Types go by one letter: i for number, u for unsigned, f for float and s for symbol.
"""

from __future__ import annotations

import math
import operator
import re
import struct
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

Function = Callable[..., Any]

_FLOAT = struct.Struct("f")
_SHIFT_MASK = 31  # a 32-bit value is shifted by the count modulo 32
_POWER_OVERFLOW = 2**63  # an integer power that does not fit in 64 bits gives 0
_MOST_FLOATS = 10_000_000  # in one range, which unlike a range of integers is built as a list


def signed(value: int) -> int:
    """The value wrapped round to a signed 32-bit integer."""
    return ((value + 0x8000_0000) & 0xFFFF_FFFF) - 0x8000_0000


def unsigned(value: int) -> int:
    return value & 0xFFFF_FFFF


def single(value: float) -> float:
    """The value rounded to a 32-bit float. Every NaN becomes one object, since a set tells NaNs apart by identity."""
    try:
        return _FLOAT.unpack(_FLOAT.pack(value))[0] if value == value else math.nan
    except OverflowError:
        return math.copysign(math.inf, value)


# For each type, the function that brings a Python value into its range.
FITTED: dict[str, Function] = {"i": signed, "u": unsigned, "f": single, "s": str}


def _quotient(left: Any, right: Any) -> Any:
    """Division as in C: integers round towards zero, and a float divided by zero is infinite or NaN."""
    if isinstance(left, float) or isinstance(right, float):
        return left / right if right else left * math.copysign(math.inf, right)
    return left // right if (left < 0) == (right < 0) else -(-left // right)


def _remainder(left: int, right: int) -> int:
    """The remainder as in C, which has the sign of `left`."""
    return left % right if left >= 0 < right else left - right * int(_quotient(left, right))


# The commonest operations on signed numbers, in one call each. Going through `signed` would take three.
_SIGNED: dict[Function, Function] = {
    operator.add: lambda left, right: ((left + right + 0x8000_0000) & 0xFFFF_FFFF) - 0x8000_0000,
    operator.sub: lambda left, right: ((left - right + 0x8000_0000) & 0xFFFF_FFFF) - 0x8000_0000,
    operator.mul: lambda left, right: ((left * right + 0x8000_0000) & 0xFFFF_FFFF) - 0x8000_0000,
    _quotient: lambda left, right: left // right if left >= 0 < right else signed(_quotient(left, right)),
    _remainder: _remainder,
}
for _function in _SIGNED.values():  # This mark lets the builder give arrays the Python operator.
    _function.as_in_python_on_int32 = True  # type: ignore[attr-defined]

# For signed addition and subtraction, the sign and the function of the operation that undoes it.
INVERSES = {_SIGNED[operator.add]: ("-", _SIGNED[operator.sub]), _SIGNED[operator.sub]: ("+", _SIGNED[operator.add])}


def _power(base: Any, exponent: Any) -> Any:
    """A power that, like C's `pow`, does not raise on overflow or outside its domain."""
    try:
        result = math.pow(base, exponent)
    except (OverflowError, ValueError) as error:
        result = math.nan if isinstance(error, ValueError) and base else math.inf
    if isinstance(base, float):
        return result
    return int(result) if abs(result) < _POWER_OVERFLOW else 0


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _substring(text: str, first: int, length: int) -> str:
    """`substr`, which counts UTF-8 bytes. A negative length takes all the rest."""
    if first < 0:
        return ""
    end = first + length if length >= 0 else None
    return _bytes(text)[first:end].decode(errors="surrogateescape")


# POSIX's character classes, such as `[:alpha:]`, which Python's `re` lacks.
_CLASSES = {
    "alpha": "a-zA-Z",
    "digit": "0-9",
    "alnum": "a-zA-Z0-9",
    "upper": "A-Z",
    "lower": "a-z",
    "xdigit": "0-9a-fA-F",
    "space": r"\s",
    "blank": r" \t",
    "punct": r"!-/:-@\[-`{-~",
    "print": " -~",
    "graph": "!-~",
    "cntrl": r"\0-\x1f\x7f",
}


@lru_cache(maxsize=256)
def _pattern(text: str) -> re.Pattern[str] | None:
    with warnings.catch_warnings(action="ignore"):
        try:
            return re.compile(re.sub(r"\[:(\w+):\]", lambda found: _CLASSES.get(found[1], found[0]), text), re.ASCII)
        except (re.error, OverflowError):
            return None  # as in Soufflé, neither `match` nor `!match` holds for it


def _matches(pattern: str, text: str) -> bool | None:
    return None if (compiled := _pattern(pattern)) is None else compiled.fullmatch(text) is not None


def parsed(text: str, kind: str, whole: bool = True) -> Any:
    """The number that the text spells, or with `whole=False` starts with."""
    digits = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|nan" if kind == "f" else r"0x[0-9a-f]+|0b[01]+|\d+"
    ending = r"u?\s*$" if whole else ""
    found = re.match(rf"\s*([-+]?(?:{digits})){ending}", text, re.IGNORECASE | re.ASCII)
    if found and kind == "f":
        return single(float(found[1]))
    if found and FITTED[kind](value := int(found[1], 0 if re.search("[xXbB]", found[1]) else 10)) == value:
        return value
    raise ValueError(f"{text!r} is not {NAMES[kind]}")


NAMES = {"i": "a number", "u": "an unsigned", "f": "a float", "s": "a symbol"}


def converter(source: str, target: str) -> Function:
    """The function for a conversion such as `to_number`, from the type `source` to the type `target`."""
    if target == "s":
        return "{:f}".format if source == "f" else str
    if source == "s":
        return lambda text: parsed(text, target, whole=False)
    fit = FITTED[target]
    return fit if target == "f" else lambda value: fit(int(value))


def reinterpreter(source: str, target: str) -> Function:
    """The function for `as` between two numeric types, which keeps the bits and not the value."""
    codes = {"i": "i", "u": "I", "f": "f"}
    return lambda value: FITTED[target](struct.unpack(codes[target], struct.pack(codes[source], value))[0])


def _floats(first: float, last: float, step: float) -> Sequence[float]:
    if (last - first) / step > _MOST_FLOATS:
        raise ValueError("this range is too long")
    values = []
    while first < last if step > 0 else first > last:
        values.append(first)
        first = single(first + step)
        if first == values[-1]:
            raise ValueError("the step of this range is too small to make a difference")
    return values


def numbers(first: Any, last: Any, step: Any = None) -> Iterable[Any]:
    """The values of the functor `range`, which leave out `last`. Without a step, they count by one towards it."""
    step = (1 if first <= last else -1) if step is None else step
    if not step:
        return [first] if first != last else []
    return _floats(first, last, step) if float in map(type, (first, last, step)) else range(first, last, step)


def float_sum(values: Sequence[float]) -> float:
    """A sum that is rounded to 32 bits after each addition."""
    return reduce(lambda total, value: single(total + value), values, 0.0)


def mean(values: Sequence[float]) -> float:
    return single(float_sum(values) / len(values))


class Functor(NamedTuple):
    """A built-in functor with its signature, which has a letter for each argument and one for the result.

    T is one of `kinds`, the same throughout. A `*` repeats the letter before it.
    """

    arguments: str
    result: str
    kinds: str
    function: Function

    def at(self, kind: str) -> Function:
        """The function for one choice of T. A result of type T is fitted to that type's range."""
        function, fit = self.function, FITTED[kind]
        if self.result != "T" or kind == "s":
            return function
        if kind == "i" and function in _SIGNED:
            return _SIGNED[function]
        if kind == "f":  # Python may have given it integers
            return lambda *values: fit(function(*map(float, values)))
        if len(self.arguments) == 2 and "*" not in self.arguments:
            return lambda left, right: fit(function(left, right))
        return lambda *values: fit(function(*values))


FUNCTORS = {
    "+": Functor("TT", "T", "iufs", operator.add),
    "-": Functor("TT", "T", "iuf", operator.sub),
    "*": Functor("TT", "T", "iuf", operator.mul),
    "/": Functor("TT", "T", "iuf", _quotient),
    "%": Functor("TT", "T", "iu", _remainder),
    "^": Functor("TT", "T", "iuf", _power),
    "neg": Functor("T", "T", "iuf", operator.neg),
    "band": Functor("TT", "T", "iu", operator.and_),
    "bor": Functor("TT", "T", "iu", operator.or_),
    "bxor": Functor("TT", "T", "iu", operator.xor),
    "bnot": Functor("T", "T", "iu", operator.invert),
    "bshl": Functor("TT", "T", "iu", lambda value, bits: value << (bits & _SHIFT_MASK)),
    "bshr": Functor("TT", "T", "iu", lambda value, bits: value >> (bits & _SHIFT_MASK)),
    "bshru": Functor("TT", "T", "iu", lambda value, bits: unsigned(value) >> (bits & _SHIFT_MASK)),
    "land": Functor("TT", "T", "iu", lambda left, right: bool(left and right)),
    "lor": Functor("TT", "T", "iu", lambda left, right: bool(left or right)),
    "lxor": Functor("TT", "T", "iu", lambda left, right: bool(left) != bool(right)),
    "lnot": Functor("T", "T", "iu", operator.not_),
    "min": Functor("T*", "T", "iufs", min),
    "max": Functor("T*", "T", "iufs", max),
    "range": Functor("T*", "T", "iuf", numbers),
    "cat": Functor("s*", "s", "s", lambda *texts: "".join(texts)),
    "strlen": Functor("s", "i", "s", lambda text: len(_bytes(text))),
    "substr": Functor("sii", "s", "s", _substring),
    "contains": Functor("ss", "i", "s", lambda part, text: part in text),
    "!contains": Functor("ss", "i", "s", lambda part, text: part not in text),
    "match": Functor("ss", "i", "s", lambda pattern, text: _matches(pattern, text) is True),
    "!match": Functor("ss", "i", "s", lambda pattern, text: _matches(pattern, text) is False),
}
CONVERSIONS = {"to_number": "i", "to_unsigned": "u", "to_float": "f", "to_string": "s"}
