"""Declared types are followed through rules, and what cannot fit gives one warning."""

import enum
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import pytest

from alda import AldaWarning, Derived, Facts, rules
from tests.support import module


@dataclass(frozen=True)
class User:
    name: str


class Pair(NamedTuple):
    left: int
    right: int


class Colour(enum.StrEnum):
    RED = "red"


class Anything:
    __hash__ = object.__hash__

    def __eq__(self, other):
        return True


def shop(text, first, second, result=object):
    class Shop:
        a, b, c = Facts[first](), Facts[second](), Derived[result]()
        logic = rules(text)

    return Shop


@pytest.mark.parametrize(
    ("text", "types", "message"),
    [
        ("c(x) if a(x), b(x)", (int, str), "`x` can have no value.*int.*str"),
        ("c(x) if a(x), not b(x)", (User, str), "`x` can have no value.*User.*str"),
        ("c(x) if a(x), countof(b(x)) > 0", (int, str), "`x` can have no value"),
        ("c(x) if a(x), b(y), x == y", (int, str), "never equals"),
        ("mid(x) if a(x)\nc(x) if mid(x) or b(x)", (int, str, str), "`c` is declared to hold str.*gives it int"),
        ("c(x, n) if b(x), n == countof(a(_))", (int, str, tuple[str, str]), "column 2 of `c`"),
    ],
)
def test_flagged_once_where_the_rules_are_defined(text, types, message):
    with pytest.warns(AldaWarning, match=message):
        made = shop(text, *types)
    made()


@pytest.mark.parametrize(
    "types",
    [
        (int, float, float),
        (int, Decimal),
        (Colour, str, str),
        (Anything, int),
        (int | None, int, int),
        (object, str, str),
    ],
)
def test_no_false_alarm(types):
    shop("c(x) if a(x), b(x)", *types)()
    shop("c(x) if a(x), b(x)", Pair, tuple[int, int], Pair)()


def test_fields_that_come_later_modules_and_declarations():
    class Late:
        logic = rules("c(x) if a(x), b(x)")
        a, b, c = Facts[int](), Facts[str](), Derived()

    for define in (
        Late,
        lambda: module("a, c = Facts[int](), Derived[str]()\nlogic = rules('global a, c\\nc(x) if a(x)')"),
        lambda: rules("declare(a(int), b(str))\nc(x) if a(x), b(x)"),
    ):
        with pytest.warns(AldaWarning, match="int"):
            define()


def test_no_false_alarm_for_alternatives_or_mixins():
    named, priced = type("Named", (), {}), type("Priced", (), {})
    item = type("Item", (named, priced), {})()
    both = shop("c(x) if a(x), b(x)", named, priced)()
    both.a, both.b = {item}, {item}
    assert both.c == {item}
    shop("c(x) if (a(x) or b(x)), not a(x)", int, str)()
