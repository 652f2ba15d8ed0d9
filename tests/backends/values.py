"""Decimals, times and containers mean on every engine what they do in Python. A test module supplies `on`."""

from collections import UserDict
from datetime import date, datetime
from decimal import Decimal
from enum import IntFlag

import pandas
import pytest

import alda
from alda import AldaError, AldaWarning, EvaluationError, rules
from alda.backends import infer
from tests.backends.engines import rows


class Mode(IntFlag):
    READ = 1
    WRITE = 2
    RUN = 4


class Headers(UserDict):
    def __contains__(self, key):
        return key.lower() in self.data


class Evens:
    def __contains__(self, number):
        return number is None or number % 2 == 0


@pytest.mark.parametrize(
    ("text", "q", "k"),
    [
        ("p(x) if q(x), x == k", {Decimal(100), Decimal(1)}, Decimal("1E+2")),
        ("p(x) if q(x), x == k", {Decimal("1E+2"), Decimal("0E+50")}, Decimal("100.000000000000")),
        ("p(x + k, x - k) if q(x)", {Decimal("0.1234567891")}, Decimal("2E-10")),
        ("p(s + k) if s == sumof(x, q(x))", {Decimal("0.1234567891"), Decimal("1E+17")}, 1),
        ("p(float(x), int(x) + k) if q(x)", {Decimal("9007199254.7409931"), Decimal("-1234567.1234567891")}, 0),
        ("p(x) if q(x), x == k", {date(1500, 3, 1), date(2024, 3, 1)}, date(1500, 3, 1)),
        ("p(x) if q(x), x >= k", {datetime(1500, 3, 1), datetime(1500, 2, 28)}, datetime(1500, 3, 1)),
        ("p(x ** 2) if q(x)", {1e100, float("inf")}, None),
        ("p(x) if q(x), x.endswith(k)", {"a%", "ab", ""}, "%"),
        ("p(x) if q(x), x in k", {Mode.READ, Mode.READ | Mode.WRITE, Mode.RUN}, Mode.READ | Mode.WRITE),
        ("p(x) if q(x), x is not None and x not in k", {"Accept", "Host", None}, Headers(accept=1)),
        ("p(x) if q(x), x in k", {1, 2, None}, Evens()),
        ("p(x) if q(x), x in k", {Decimal("2"), Decimal("2.5")}, Evens()),
        ("p(x) if q(x), x in k", {0, 5}, pandas.Series([5])),
        ("p(x) if q(x)\np(x + 2) if p(x), x in k, x < 7", {0, 1}, Evens()),
        ("p(n) if n == countof(q(x), x in k)", {1, 2, 4}, Evens()),
    ],
)
def test_values_are_as_in_memory(on, text, q, k):
    made = rules(text)
    assert rows(infer("p", rules=made, on=on, q=q)) == alda.infer("p", rules=made, q=q) != set()


@pytest.mark.parametrize(
    ("text", "q", "k", "message"),
    [
        ("p(x ** 2) if q(x)", {1e200}, None, "OverflowError"),
        ("p(x) if q(x), x in k", {None, "Accept"}, Headers(), "AttributeError"),
        ("p(x) if q(x), x in k", {1}, Headers(), "AttributeError"),
        ("p(x + k) if q(x)", {Decimal("1E+20")}, Decimal("1E-10"), "cannot compute"),
        ("p(s) if s == sumof(x, q(x))", {Decimal("1E+20"), Decimal("1E-10")}, None, "more digits"),
    ],
)
def test_what_python_would_raise_or_round_is_an_error(on, text, q, k, message):
    with pytest.raises(EvaluationError, match=message):
        infer("p", rules=rules(text), on=on, q=q)


@pytest.mark.parametrize("k", [pandas.Timestamp(1, unit="ns"), pandas.NaT, Decimal("1E+28"), Decimal("1E-11")], ids=str)
def test_a_value_that_would_change_is_refused_as_a_constant_and_in_a_row(on, k):
    for text, q in [("p(x) if q(x), x != k", {1}), ("p(x) if q(x)", {k})]:
        with pytest.raises(AldaError, match=r"the Timestamp|the NaTType|a decimal with over"):
            infer("p", rules=rules(text), on=on, q=q)


def test_an_equality_that_the_engine_cannot_follow_is_warned_of(on):
    class Caseless(str):
        __hash__ = str.__hash__

        def __eq__(self, other):
            return self.lower() == other.lower()

    with pytest.warns(AldaWarning, match="`Caseless` has its own `==`"):
        infer("q(x), x == k", on=on, q={"a"}, k=Caseless("A"))
