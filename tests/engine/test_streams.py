"""Holds each way of joining and updating to the reference semantics, over long streams of changes.

The programs are chosen to need one way each, and each test checks that it was really taken.
"""

import math
import os
import random
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from alda import infer
from alda.analysis import recursions
from alda.engine import best_values, database, totals
from alda.engine.indexes import computed, ranges
from alda.engine.updates import alternation, maintenance
from tests.engine.programs import Point
from tests.engine.switches import calls_of, small_thresholds
from tests.engine.test_against_semantics import Expected
from tests.support import live

pytestmark = pytest.mark.filterwarnings("ignore::alda.AldaWarning")

SEEDS = range(int(os.environ.get("ALDA_EXAMPLES", 100)) // 50)
NAMES = {"Point": Point, "half": lambda n: n // 2, "DAY": timedelta(1)}
ARITIES = {"a": 1, "b": 1, "e": 2, "f": 2, "w": 3}


def numbers(rng):
    return rng.randrange(7)


def follow(text, seed, value=numbers, last=None, steps=25, check=None):
    """Change the base facts at random. `last` gives the last column of `w`."""
    rng, holder = random.Random(seed), live(text, NAMES)
    linked = holder.made._definition.alone.linked
    arities = linked.checked.arities

    def row(name):
        values = [value(rng) for _ in range(ARITIES[name])]
        return values[0] if len(values) == 1 else (*values[:2], last(rng)) if last and name == "w" else tuple(values)

    facts = {name: {row(name) for _ in range(4 * ARITIES[name])} for name in ARITIES if name in arities}
    for name, rows in facts.items():
        getattr(holder, name).update(rows)
    for step in range(steps):
        expected = Expected(holder.made, arities, facts)
        for name in linked.derived:
            derived = getattr(holder, name)
            expected.check(name, lambda: set(derived), lambda: expected.rows(name))  # noqa: B023
            expected.check(name, lambda: set(derived.unknown), lambda: expected.rows(name, True), False)  # noqa: B023
            if step % 8 == 0:
                expected.check(name, lambda: infer(name, rules=holder.made, **facts), lambda: expected.rows(name))  # noqa: B023
        if check:
            check(holder, facts)
        for _ in range(rng.choice([1, 1, 1, 2, 4])):
            name = rng.choice(sorted(facts))
            rows = sorted(facts[name], key=repr)
            flipped = {rng.choice(rows) if rows and rng.random() < 0.5 else row(name)}
            facts[name] ^= flipped
            getattr(holder, name).symmetric_difference_update(flipped)


@pytest.fixture(autouse=True)
def _always_maintained(monkeypatch):
    monkeypatch.setattr(database, "LEAST_BUDGET", math.inf)
    with small_thresholds():
        yield


def odd_values(rng):
    return rng.choice([0, 1, 2, 3, 1.0, 2.5, True, math.inf, Fraction(5, 2)])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("p(x, y) if a(x), b(y), x + 1 == y", numbers),
        ("p(x, y) if a(x), b(y), x + 1 == y", odd_values),
        ("p(x, y) if a(x), b(y), y == half(x)", numbers),
        ("p(x, y) if a(x), b(y), x < y, half(x) == half(y)", numbers),
        ("p(x, y) if a(x), b(y), y != 0, x % 3 == 6 // y", numbers),
        ("p(x, y) if a(x), b(y), x % 3 == 6 // y", numbers),
        ("p(x, y) if a(x), b(y), [x % 2] == [y % 3]", numbers),
        ("p(x, y) if e(k, x), f(k, y), x % 2 == y // 3", numbers),
        ("p(x, y) if a((k, x)), b((k, y))", lambda rng: rng.choice([(numbers(rng) % 3, numbers(rng)), 1, (1,)])),
        ("p(x, y) if a(Point(k, x)), b(Point(y, k))", lambda rng: rng.choice([Point(numbers(rng), 2), Point(2, 1), 2])),
        ("p(x, y) if a(x), b(y), x.x == y.y", lambda rng: Point(numbers(rng) % 3, rng.choice([1, 1.0, 2, None]))),
        ("p(2 * x + 1) if a(x)\np(x % 3) if b(x)", numbers),
        ("p(0, 0)\np(i, (t + v) % 3) if e(i, v), p(i - 1, t)", numbers),
        ("p(x, n) if a(x), n == countof(b(y), y % 3 == x % 3)", numbers),
        ("p(x) if a(x), not some(b(y), x + 2 == y)", numbers),
    ],
)
def test_joins_on_computed_values(text, value):
    with calls_of(computed.ComputedIndex, "find") as calls:
        for seed in SEEDS:
            follow(text, seed, value)
    assert calls


def days(rng):
    return date(2024, 2, 26) + timedelta(numbers(rng))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("p(x, lo) if a(x), e(lo, hi), lo <= x, x < hi", numbers),
        ("p(x, lo) if a(x), e(lo, hi), lo <= x < hi", odd_values),
        ("p(x, lo) if a(x), e(lo, hi), lo <= x < hi", lambda rng: rng.choice(["", "a", "ab", "b", "ba", "c"])),
        ("p(x, lo) if a(x), e(lo, hi), lo <= x, x < hi", lambda rng: rng.choice([*range(30), None])),
        ("p(x, y) if a(x), b(y), x + 'x' < y, y <= 'ax'", lambda rng: rng.choice(["", "a", "ab", "aa", "ax", "b"])),
        ("p(s, t) if e(s, u), f(t, v), s < v, t < u", numbers),
        ("p(x, y) if e(k, x), e(k, y), x < y, y - x <= 2", numbers),
        ("p(x, y) if a(x), b(y), abs(x - y) < 2", odd_values),
        ("p(x, y) if a(x), b(y), 5 - 2 * y >= x // 2", numbers),
        ("p(x, y, d) if a(x), b(y), d == y - x, g == 2 * d - 1, 0 < g <= 3", numbers),
        ("p(x, y, z) if e(x, z), b(y), z == x + y", numbers),
        ("p(x, y) if a(x), b(y), 0 < (y - x).days <= 2", days),
        ("p(x, y) if a(x), b(y), x - DAY <= y, (y - x).total_seconds() < 1", days),
        ("p(x, y) if a(x), b(y), y.x <= x.x < y.y", lambda rng: Point(numbers(rng), numbers(rng))),
        ("p(x, y) if a(x), b(y), half(x) < half(y)", numbers),
        ("p(x, y) if a(x), b(y), half(x) < half(y + 2), half(y - 1) < 6 // x", numbers),
        ("p(x, y) if a(x), b(y), 0 < half(y) - half(x) <= 1", odd_values),
        ("p(x) if a(x), not some(b(y), x < y, y != 3, 6 // y > x)", numbers),
    ],
)
def test_joins_on_ranges(text, value):
    with calls_of(ranges.Ranges, "search") as calls:
        for seed in SEEDS:
            follow(text, seed, value)
    assert calls


@pytest.mark.parametrize(
    "aggregate",
    [
        "countof(e(x, _))",
        "countof(e(x, y), f(y, _))",
        "countof(e(x, y), some(f(y, z), b(z)))",
        "countof(e(y, z), e(z, x), not b(y), not f(z, _))",
        "countof((e(x, y) or f(y, x)))",
        "countof(b(y), y > x)",
        "sumof(y * z, e(x, y), f(y, z))",
        "sumof(6 // y, e(x, y))",
        "sumof(y, e(_, y), y != x, not some(f(y, z), b(z)))",
        "meanof(y, e(_, y), y != x)",
        "minof(y, e(_, y), y != x)",
        "maxof((y, z), e(y, z), not b(z))",
        "maxof(countof(f(y, _)), e(x, y))",
    ],
)
def test_running_totals(aggregate):
    with calls_of(totals.Totals, "change") as calls:
        for seed in SEEDS:
            follow(f"p(x, n) if a(x), n == {aggregate}", seed)
    assert calls


@pytest.mark.parametrize("operator", ["sumof", "meanof", "minof", "maxof"])
@pytest.mark.parametrize(
    "amounts",
    [
        [0.1, 0.2, 0.3, 1e16, -1e16, 1e-300, 5e-324, 1e100],
        [1, 2.5, 0.1, 3.0, True, 7],
        [2**53 + 1, 1e308, math.inf, *range(8), 0.5, 0.1],
        [Decimal("0.10"), Decimal("2.5"), Decimal("-1E+2"), 3, Decimal("1.125")],
        [Fraction(1, 3), Fraction(2, 3), 2],
        [timedelta(1), timedelta(microseconds=3), timedelta(-2)],
    ],
    ids=["floats", "mixed", "extreme", "decimals", "fractions", "durations"],
)
def test_a_total_is_the_very_value_that_evaluating_gives(operator, amounts):
    rng, text = random.Random(1), f"p(n) if n == {operator}(v, paid(_, v))"
    ledger, paid = live(text), {}
    with calls_of(totals.Totals, "change") as calls:
        for _ in range(150):
            if (bill := rng.randrange(12)) in paid:
                ledger.paid.remove((bill, paid.pop(bill)))
            else:
                ledger.paid.add((bill, paid.setdefault(bill, rng.choice(amounts))))
            fresh = infer("p", rules=ledger.made, paid=set(paid.items()))
            assert ledger.p == fresh
            assert operator in ("minof", "maxof") or repr(ledger.p) == repr(fresh)
    assert calls


_STEP = "p(x, d), w(x, y, g)"


@pytest.mark.parametrize(
    ("text", "last"),
    [
        (f"p(x, 0) if a(x)\np(y, minof(d + g)) if {_STEP}", lambda rng: rng.randrange(3)),
        (f"p(0, 0)\np(y, minof(d + g)) if {_STEP}", lambda rng: rng.choice([0, 1, 1.0, 0.5, 1e17])),
        (f"p(x, 0) if a(x)\np(y, minof(d + g)) if {_STEP}, x < y", lambda rng: rng.randrange(-3, 3)),
        (f"p(x, 0) if a(x)\np(y, maxof(d + g)) if {_STEP}, x < y", numbers),
        (f"p(x, 9) if a(x)\np(y, maxof(min(d, g))) if {_STEP}", numbers),
        (f"p(x, 9) if a(x)\np(y, minof(half(d) + g)) if {_STEP}", lambda rng: rng.randrange(2)),
        ("p(x, x) if a(x)\np(y, minof(d)) if p(x, d), (e(x, y) or e(y, x))", None),
        ("p(x, x + 20) if a(x)\np(y, minof(d // 2)) if p(x, d), e(x, y)", None),
        ("p(x, y, g) if w(x, y, g)\np(x, z, minof(c + d)) if p(x, y, c), p(y, z, d)", numbers),
        (
            f"p(x, 4) if a(x)\nq(x) if p(x, d), d <= 5\np(x, 1) if q(x), b(x)\np(y, minof(d + g)) if {_STEP}, q(x)",
            numbers,
        ),
        (f"p(x, 0) if a(x)\nq(y, minof(d + g)) if {_STEP}\np(y, minof(d + 1)) if q(x, d), e(x, y)", numbers),
    ],
)
def test_best_values(text, last):
    with calls_of(best_values.Frontier, "take") as taken, calls_of(maintenance, "_without_support") as searched:
        for seed in SEEDS:
            follow(text, seed, last=last, steps=40)
    assert taken and searched


@pytest.mark.parametrize(
    "text",
    [
        "p(x, minof(y)) if e(x, y)",
        "p(maxof(y + z)) if e(x, y), f(x, z), not b(z)",
        "p(minof((y, x)), x) if e(x, y)\np((y, y), x) if f(x, y)",
    ],
)
@pytest.mark.parametrize("value", [lambda rng: rng.randrange(4), odd_values])
def test_the_next_best_value(text, value):
    with calls_of(best_values.Rivals, "best") as calls:
        for seed in SEEDS:
            follow(text, seed, value, steps=60)
    assert calls


@pytest.mark.parametrize("body", ["e(_, y), y > x", "e(x, y), x - 1 <= y < x + 2", "e(y, 1), abs(y - x) < 3"])
@pytest.mark.parametrize("value", [numbers, lambda rng: rng.choice([*range(5), 0.5, 2.5, math.inf])])
@pytest.mark.parametrize("fold", ["n == countof({})", "n == minof(y, {})", "n == maxof(y, {})", "n == 0, not some({})"])
def test_folds_over_a_range(body, value, fold):
    with calls_of(computed.ComputedIndex, "summarize") as calls:
        for seed in SEEDS:
            follow(f"p(x, n) if a(x), {fold.format(body)}", seed, value, steps=15)
    assert calls


NOT_REWRITTEN = [
    "p(x, x) if a(x)\np(x, y) if e(k, x), p(k, n), e(n, y)",
    "p(x, y) if e(x, y)\np(x, z) if p(x, y), p(y, z)\np(x, z) if f(x, y), p(y, z)",
]


@pytest.mark.parametrize(
    "text",
    [
        *NOT_REWRITTEN,
        "p(x, y) if e(x, y)\np(x, y) if p(y, x)\np(x, z) if p(x, y), p(y, z)",
        "p(x, y) if e(x, y)\np(x, y) if f(x, y)\np(x, z) if p(x, y), p(y, z)\np(x, z) if p(x, y), w(y, z, _)",
        "p(x, y) if e(x, y)\np(x, y) if f(x, y)\np(x, z) if e(x, y), p(y, z)\np(x, z) if p(x, y), f(y, z)",
        "p(x, y) if e(x, y)\np(x, y) if f(x, y)\np(x, z) if e(x, y), p(y, z)\np(x, z) if f(x, y), p(y, z)",
        "p(x, k, y) if w(x, k, y)\np(x, k, z) if p(y, k, z), w(x, k, y)",
        "p(k, x, y) if w(k, x, y)\np(k, y, x) if p(k, x, y)\np(k, x, z) if p(k, x, y), p(k, y, z)",
        "p(x, y) if e(x, y)\np(x, z) if f(x, y), q(z, y)\nq(z, x) if e(x, y), p(y, z), not a(x)",
        "p(x, y, g) if w(x, y, g)\np(x, z, minof(d + g + 1)) if p(x, y, d), w(y, z, g)",
        "p(x, y, 1) if e(x, y)\np(x, z, maxof(g + d)) if w(x, y, g), p(y, z, d), x < y",
    ],
)
def test_bound_queries_through_each_kind_of_recursion(text):
    rng = random.Random(1)

    def ask(holder, facts):
        expected = Expected(holder.made, holder.made._definition.alone.linked.checked.arities, facts)
        for _ in range(3):
            expected.check_query(rng, "p", rules=holder.made, **facts)
            expected.check_question(rng, holder.p.given(**facts), "p")

    with calls_of(recursions.Closure, "rules") as extended, calls_of(recursions.Turn, "rules") as turned:
        for seed in SEEDS:
            follow(text, seed, lambda rng: rng.randrange(5), steps=8, check=ask)
    assert extended or turned or text in NOT_REWRITTEN


@pytest.mark.parametrize(
    "text",
    [
        "p(x) if e(x, y), not p(y)",
        "p(x) if e(x, y), not p(y), not b(x), not f(x, _)",
        "p(x) if e(x, y), f(x, z), not p(y), not p(z)",
        "p(x) if a(x), not q(x)\nq(y) if e(x, y), p(x)\nq(y) if f(x, y), q(x)",
        "p(x) if a(x), not some(e(x, y), p(y))",
        "p(x) if e(x, _), each(e(x, y), has=some(f(y, z), not p(z)))",
        "p(x, y) if e(x, y), not p(y, _)",
        "p(x) if e(x, y), not p(y), countof(f(x, _)) < 2",
        "p(half(x)) if e(x, y), not p(y)",
        "p(x) if e(x, y), not p(y)\nq(x) if f(x, y), not q(y), not p(x)",
    ],
)
def test_recursion_through_negation(text):
    with calls_of(alternation._Search, "spread") as calls:
        for seed in SEEDS:
            follow(text, seed, steps=40)
    assert calls
