"""Soufflé's built-in functors. Types go by the letters of `arithmetic`."""

from __future__ import annotations

import operator
import re
import warnings
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import count
from typing import Any, NamedTuple

from alda.errors import warn
from alda.syntax.souffle.arithmetic import Arithmetic, Function, power, quotient, remainder

CONVERSIONS = {"to_number": "i", "to_unsigned": "u", "to_float": "f", "to_string": "s"}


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
            return None


def _matches(pattern: str, text: str) -> bool | None:
    """As in Soufflé, neither `match` nor `!match` holds for a pattern that cannot be read."""
    if (compiled := _pattern(pattern)) is None:
        warn(f"the pattern {pattern!r} of `match` is not a regular expression, so it matches nothing.")
        return None
    return compiled.fullmatch(text) is not None


class Ordinals:
    """The numbers that `ord` gives to the symbols, or to the records, of one program. A value keeps its number."""

    def __init__(self, first: Iterable[Any] = ()) -> None:
        self._numbers: dict[Any, int] = {}
        self._values: dict[int, Any] = {}
        self._serial = count()
        for value in first:
            self.number(value)

    def number(self, value: Any) -> int:
        if value not in self._numbers:  # Of two threads that come here at once, one wastes a number.
            self._values[fresh := next(self._serial)] = value
            self._numbers.setdefault(value, fresh)
        return self._numbers[value]

    def value(self, number: int) -> Any:
        if number not in self._values:
            raise ValueError(f"{number} is not a number that `ord` has given")
        return self._values[number]


class Functor(NamedTuple):
    """A built-in functor with its signature, which has a letter for each argument and one for the result.

    T is one of `kinds`, the same throughout. A `*` repeats the letter before it.
    """

    arguments: str
    result: str
    kinds: str
    function: Function

    def at(self, kind: str, arithmetic: Arithmetic) -> Function:
        """The function for one choice of T. A result of type T is fitted to that type's range."""
        return self.function if self.result != "T" or kind == "s" else arithmetic.operation(self.function, kind)


@cache
def built_in(arithmetic: Arithmetic) -> dict[str, Functor]:
    mask, unsigned = arithmetic.bits - 1, arithmetic.fitted["u"]  # a value is shifted by the count modulo its width
    return {
        "+": Functor("TT", "T", "iufs", operator.add),
        "-": Functor("TT", "T", "iuf", operator.sub),
        "*": Functor("TT", "T", "iuf", operator.mul),
        "/": Functor("TT", "T", "iuf", quotient),
        "%": Functor("TT", "T", "iu", remainder),
        "^": Functor("TT", "T", "iuf", power),
        "neg": Functor("T", "T", "iuf", operator.neg),
        "band": Functor("TT", "T", "iu", operator.and_),
        "bor": Functor("TT", "T", "iu", operator.or_),
        "bxor": Functor("TT", "T", "iu", operator.xor),
        "bnot": Functor("T", "T", "iu", operator.invert),
        "bshl": Functor("TT", "T", "iu", lambda value, bits: value << (bits & mask)),
        "bshr": Functor("TT", "T", "iu", lambda value, bits: value >> (bits & mask)),
        "bshru": Functor("TT", "T", "iu", lambda value, bits: unsigned(value) >> (bits & mask)),
        "land": Functor("TT", "T", "iu", lambda left, right: bool(left and right)),
        "lor": Functor("TT", "T", "iu", lambda left, right: bool(left or right)),
        "lxor": Functor("TT", "T", "iu", lambda left, right: bool(left) != bool(right)),
        "lnot": Functor("T", "T", "iu", operator.not_),
        "min": Functor("T*", "T", "iufs", min),
        "max": Functor("T*", "T", "iufs", max),
        "range": Functor("T*", "T", "iuf", arithmetic.numbers),
        "cat": Functor("s*", "s", "s", lambda *texts: "".join(texts)),
        "strlen": Functor("s", "i", "s", lambda text: len(_bytes(text))),
        "substr": Functor("sii", "s", "s", _substring),
        "contains": Functor("ss", "i", "s", lambda part, text: part in text),
        "!contains": Functor("ss", "i", "s", lambda part, text: part not in text),
        "match": Functor("ss", "i", "s", lambda pattern, text: _matches(pattern, text) is True),
        "!match": Functor("ss", "i", "s", lambda pattern, text: _matches(pattern, text) is False),
    }
