"""Each construct of the rule language, with its right answer, in both notations."""

import enum
import math
import operator
import statistics
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import pytest

from alda import Derived, EvaluationError, Facts, if_, infer, rules
from tests.support import CLOSURE, live, module


class Color(enum.Enum):
    RED = 1
    BLUE = 2


@dataclass(frozen=True)
class Point:
    x: int
    y: int = 0


class Circle(NamedTuple):
    radius: int


class Airport(NamedTuple):
    code: str
    state: str
    country: str


AIRPORTS = {Airport("JFK", "NY", "USA"), Airport("LGA", "NY", "USA"), Airport("YYZ", "ON", "Canada")}
PAID = {("a", 1, 20), ("a", 2, 20), ("a", 3, 5)}
TEAMS = {"team": "ab", "paid": PAID}

# A head, a body, the facts, and the answer.
CASES = [
    ("p(x)", "q(x, -1, 'a', None, 2.5, b'', True)", {"q": {(7, -1, "a", None, 2.5, b"", True)}}, {7}),
    ("p(x)", "q(x, Color.RED)", {"q": {(1, Color.RED), (2, Color.BLUE)}}, {1}),
    ("p()", "q(_)", {"q": {1}}, True),
    ("p(1)", "q()", {"q": {()}}, {1}),
    ("p(1)", "not q()", {"q": {()}}, set()),
    ("p(x)", "next(x), use(x), id(x), declare(x)", dict.fromkeys(["next", "use", "id", "declare"], (1,)), {1}),
    ("p(x)", "(a(x) or b(x)), not (c(x) or d(x))", {"a": {1, 2}, "b": {3, 4}, "c": {1}, "d": {3}}, {2, 4}),
    ("p(x)", "(x == 1 or x == 2)", {}, {1, 2}),
    ("p(n)", "q(n), (n == 0 or 6 / n > 2)", {"q": {0, 2, 3}}, {0, 2}),
    ("p(n)", "q(n), (n == 0 or countof(q(_)) / n > 1 or q(6 / n))", {"q": {0, 2, 3, 4}}, {0, 2, 3}),
    ("p(x)", "q(x, t), int == t", {"q": {(1, int), (2, str)}}, {1}),
    ("p(x)", ", ".join(["(a(x) or b(x, _))"] * 12), {"a": {1}, "b": {(2, 3)}}, {1, 2}),
    ("p(n)", "q(n), 1 < n < LIMIT", {"q": {1, 2, 3}}, {2}),
    ("p(s)", "q(s), s.startswith('a'), not s.endswith('z')", {"q": {"ab", "az", "b"}}, {"ab"}),
    ("p(n)", "q(n), math.isfinite(n), bool(round(n))", {"q": {0.2, 1.0, math.inf}}, {1.0}),
    ("p(x + 1)", "q(x), q(x * 2)", {"q": {1, 2, 3}}, {2}),
    ("p(x)", "q(x, x + 1)", {"q": {(1, 2), (2, 2)}}, {1}),
    ("p(x)", "q(x), not q(x + 1)", {"q": {1, 2}}, {2}),
    ("p(z)", "z == y * 2, y == x + 1, q(x)", {"q": {1}}, {4}),
    ("p(n)", "q(s), parts == s.split(), n == len(parts)", {"q": {"a b"}}, {2}),
    ("p(x)", "q(x), x == [1]", {"q": {1}}, set()),
    ("p(x)", "q(x), x == {1}", {"q": {frozenset({1}), 1}}, {frozenset({1})}),
    ("p(n)", "q(x), n == sum(x * k for k in range(x)) + (lambda x: x)(1)", {"q": {3}}, {10}),
    ("p(c)", "q(s), c in s", {"q": {"ab"}}, {"a", "b"}),
    ("p(c)", "q(s), c in s, r(c)", {"q": {"abc"}, "r": {"bc", "x"}}, {"bc"}),
    ("p(i, c)", "q(s), (i, c) in enumerate(s)", {"q": {"ab"}}, {(0, "a"), (1, "b")}),
    ("p(b)", "q(t), (1, b) == t", {"q": {(1, 2), (2, 3), (1, 2, 3), "1b"}}, {2}),
    ("p((o, op))", "q((op, o), 'r')", {"q": {(("read", 1), "r"), ("x", "r")}}, {(1, "read")}),
    ("p(Point(b, a))", "q(Point(a, b))", {"q": {Point(1, 2), (3, 4), Circle(5)}}, {Point(2, 1)}),
    ("p(Point(a))", "q(Point(y=a))", {"q": {Point(1, 2)}}, {Point(2, 0)}),
    ("p(r)", "q(Circle(r))", {"q": {Point(1), Circle(5), (6,)}}, {5}),
    ("p(x)", "r(x), not q(Point(x, _))", {"q": {Point(1, 2)}, "r": {1, 2}}, {2}),
    ("p(s)", "airport(state=s, country='USA')", {"airport": AIRPORTS}, {"NY"}),
    ("p(c)", "airport(c, state='ON'), airport(c, _, _)", {"airport": AIRPORTS}, {"YYZ"}),
    ("p(n)", "n == countof(airport(state='NY'))", {"airport": AIRPORTS}, {2}),
    ("p(b)", "point(y=b)", {"point": {Point(1, 2)}}, {2}),
    ("p(k, n)", "team(k), n == sumof(v, paid(k, _, v))", TEAMS, {("a", 45), ("b", 0)}),
    ("p(k, n)", "team(k), n == minof(v, paid(k, _, v))", TEAMS, {("a", 5)}),
    ("p(k, n)", "team(k), n == maxof(-v, paid(k, _, v))", TEAMS, {("a", -5)}),
    ("p(k, n)", "team(k), n == meanof(v, paid(k, _, v))", TEAMS, {("a", 15)}),
    ("p(k, n)", "team(k), n == setof(v, paid(k, _, v))", {"team": "b", "paid": PAID}, {("b", frozenset())}),
    ("p(k, n)", "team(k), n == aggregate(statistics.median, v, paid(k, _, v))", TEAMS, {("a", 20)}),
    ("p(k, n)", "team(k), n == aggregate(tuple, v, paid(k, _, v))", TEAMS, {("a", (5, 20, 20)), ("b", ())}),
    ("p(k, countof(paid(k, _, _)))", "team(k)", TEAMS, {("a", 3), ("b", 0)}),
    ("p(k)", "team(k), countof(paid(k, _, _)) > 2", TEAMS, {"a"}),
    ("p(n)", "n == countof(team(k), some(paid(k, _, _)))", TEAMS, {1}),
    ("p(n)", "n == sumof(v, (a(_, v) or b(_, v)))", {"a": {(1, 5), (2, 5)}, "b": {(1, 5)}}, {15}),
    ("p(n)", "n == countof((a(x) or b(x)))", {"a": {1, 2}, "b": {2, 3}}, {3}),
    ("p(n)", "n == sumof(v, a(v))", {"a": {1e16, 1.0, -1e16}}, {1.0}),
    ("p(n)", "n == sumof(v, a(v))", {"a": {timedelta(1), timedelta(2)}}, {timedelta(3)}),
    ("p(x, n)", "a(x), n == countof(a(y), y < x)", {"a": {1, 5, 7}}, {(1, 0), (5, 1), (7, 2)}),
    ("p(n)", "n == sumof(m, a(k), m == maxof(v, b(k, v)))", {"a": {1, 2}, "b": {(1, 1), (1, 4), (2, 4)}}, {8}),
    ("p(x)", "a(x), some(b(x, y), c(y)), some(b(y, x), a(y))", {"a": {1, 2}, "b": {(1, 5), (2, 1)}, "c": {5}}, {1}),
    ("p(x)", "a(x), each(b(x, y), has=c(y))", {"a": {1, 2, 3}, "b": {(1, 5), (2, 6)}, "c": {5}}, {1, 3}),
    ("p(x)", "a(x), each(b(x, y), has=y > 5)", {"a": {1, 2}, "b": {(1, 5), (2, 6)}}, {2}),
    ("p(k, minof(v))", "paid(k, _, v)", {"paid": PAID}, {("a", 5)}),
    ("p(k, lattice(operator.or_, frozenset({v})))", "paid(k, _, v)", {"paid": PAID}, {("a", frozenset({5, 20}))}),
]  # fmt: skip


@pytest.mark.parametrize(
    "form",
    ['made = rules("{} if {}")', "@rules\ndef made():\n    {}, if_({})", "@rules\ndef made():\n    if ({1},): {0}"],
)
@pytest.mark.parametrize(("head", "body", "facts", "answer"), CASES, ids=[f"{case[0]} if {case[1]}" for case in CASES])
def test_construct(form, head, body, facts, answer):
    names = {each.__name__: each for each in (Color, Point, Circle, math, operator, statistics)} | {"LIMIT": 3}
    made = module(form.format(head, body), **names).made
    assert infer("p", rules=made, **{name: set(rows) for name, rows in facts.items()}) == answer


def test_layout_of_text():
    made = rules("""
        # A comment, with an unmatched ( and a ' in it.
        a(1), b("# no comment, if so")   # several heads
        c(x) if   # after `if`
            a(x),

            a(y) and
            (x == y or
             x > y)
        if a(x), y = x + 1: d(y)
        e(y) if a(x), y == (2 if x else 3), \\
            d(y)
    """)
    assert infer("b", "c", "d", "e", rules=made) == ({"# no comment, if so"}, {1}, {2}, {2})


def test_windows_line_ends_and_tabs():
    assert infer("path", rules=rules("\t" + CLOSURE.replace("\n", "\r\n\t")), edge={(1, 2)}) == {(1, 2)}


def test_empty_rule_set():
    assert infer("edge(1, _)", rules=rules("# nothing yet"), edge={(1, 2)}) == {2}


def test_function_with_parameters_docstring_and_nested_conditions():
    @rules(stratified=True)
    def made(a, b, p, q, x):
        """Rules."""
        a(1), a(2)
        if a(x):
            p(x)
            if not b(x):
                q(x), if_(x > 1)

    assert infer("p", "q", rules=made, b=set()) == ({1, 2}, {2})


def test_text_sees_variables_as_they_were_and_a_function_sees_its_closure():
    least = 1
    as_text = rules("p(x) if q(x), x > least")

    @rules
    def as_function(p, q, x):
        p(x), if_(q(x), x > least)

    least = 2
    assert [infer("p", rules=made, q={2, 3}) for made in (as_text, as_function)] == [{2, 3}, {3}]


def test_a_pinned_name_is_pythons_even_beside_a_variable_of_that_name():
    x = 1
    assert infer("p", rules=rules("p(x) if q(=x, x), r(k= =x)\ndeclare(r(k=int))"), q={(1, 2), (3, 3)}, r={1}) == {2}


def test_a_helper_may_be_defined_further_down_the_module():
    made = module("""
        made = rules("p(x) if q(x), bool(is_odd(x))")
        def is_odd(n):
            return n % 2
    """).made
    assert infer("p", rules=made, q={1, 2}) == {1}


def test_columns_named_by_declaration_and_by_row_type():
    class Leg(NamedTuple):
        source: str
        target: str

    class Atlas:
        airport = Facts[Airport]()
        domestic = Derived[Leg]()
        made = rules("""
            declare(near(a=str, b=str))
            near(b=y, a=x) if airport(code=x, state=s), airport(code=y, state=s), x < y
            domestic(target=y, source=x) if near(x, b=y)
        """)

    atlas = Atlas()
    atlas.airport |= AIRPORTS | {("YOW", "ON", "Canada")}
    assert {leg.target for leg in atlas.domestic} == {"LGA", "YYZ"}
    assert infer("airport(state='ON', code=c)", "near(a='JFK', b=_)", rules=atlas.made) == ({"YYZ", "YOW"}, {"LGA"})


def test_columns_named_by_live_data():
    class Atlas:
        made = rules("self.state(s) if self.airport(state=s, country='USA')")

    atlas = Atlas()
    atlas.airport = set()
    assert atlas.state == set()
    atlas.airport |= AIRPORTS
    assert atlas.state == {"NY"}


def test_an_expression_is_not_called_ahead_of_its_guards():
    seen = []
    club = live("p(n) if valid(k), not void(k), bill(k, n), bool(note(n))", {"note": lambda n: seen.append(n) or True})
    club.valid |= {1, 2}
    club.void.add(2)
    club.bill |= {(1, "ok"), (2, "void")}
    assert club.p == {"ok"}
    club.valid.remove(1)
    club.bill |= {(1, "too late"), (3, "invalid")}
    assert club.p == set()
    assert set(seen) == {"ok"}


def test_an_error_has_the_rule_the_bindings_and_the_cause():
    with pytest.raises(EvaluationError) as caught:
        infer("p", rules=rules("p(1 / n) if q(n)"), q={0})
    assert (caught.value.rule, caught.value.bindings) == ("p(1 / n) if q(n)", {"n": 0})
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_a_group_that_is_not_asked_for_does_not_raise():
    made = rules("p(k, s) if wanted(k), s == sumof(1 / v, q(k, v))")
    assert infer("p", rules=made, wanted={1}, q={(1, 2), (2, 0)}) == {(1, 0.5)}


def test_a_rule_with_more_variables_than_python_can_nest_loops():
    names = [f"v{number}" for number in range(120)]
    body = ", ".join(f"step({a}, {b})" for a, b in zip(names, names[1:], strict=False))  # noqa: RUF007
    walks = live(f"walk({', '.join(names)}) if {body}, v0 < 1 + v119", step={(0, 1), (1, 0)})
    assert walks.walk == {(0, 1) * 60}
    walks.step.remove((1, 0))
    assert walks.walk == set()


def test_a_thousand_rules_in_a_chain():
    tower = live("\n".join(f"p{level + 1}(x) if p{level}(x)" for level in range(1000)), p0={1})
    assert tower.p1000 == {1}
    tower.p0 ^= {1, 2}
    assert tower.p1000 == {2}
    assert infer("p1000(2)", rules=rules("\n".join(f"p{n + 1}(x) if p{n}(x)" for n in range(1000))), p0={2})


def test_explain_prints_strata_plans_and_code(capsys):
    rules(CLOSURE + "\nwin(x) if path(x, y), not win(y)\nsize(countof(path(_, _)))").explain()
    printed = capsys.readouterr().out
    assert "stratum 1 (recursive): path" in printed and "(well-founded): win" in printed
    assert "plan: new path(z, y) -> edge(x, z)" in printed and "def join(" in printed
