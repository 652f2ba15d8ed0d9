"""No value stands in for an equal one, and a row takes along what it gave."""

import enum
import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import pytest

from alda import AldaWarning, EvaluationError, infer, rules, why
from tests.support import live


class User(NamedTuple):
    id: int


class Group(NamedTuple):
    id: int


class Level(enum.IntEnum):
    LOW = 1


@dataclass(frozen=True)
class Price:
    amount: float


EQUAL = [
    (1, 1.0),
    (1, True),
    (1, Level.LOW),
    (Fraction(1, 2), 0.5),
    (0.5, type("Float", (float,), {"__slots__": (), "__repr__": lambda self: "half"})(0.5)),
    (Decimal("1.0"), Decimal("1.00")),
    (User(1), Group(1)),
    ((0, User(1)), (0, (1,))),
    ((0, (1,)), (0, (1.0,))),
    (frozenset([1]), frozenset([True])),
    (Price(1), Price(1.0)),
]
SHOWN = """
    held(k, v) if row(k, v)
    held(k, v) if link(k, j), held(j, v)
    shown(k, repr(v)) if held(k, v)
"""


@pytest.mark.parametrize(("one", "other"), EQUAL, ids=repr)
def test_each_row_keeps_its_own_value(one, other):
    # Enough rows for indexes and bit sets to come into play.
    row, link = {(k, (one, other)[k % 2]) for k in range(200)}, {(k + 200, k) for k in range(400)}
    expected = {(k, repr((one, other)[k % 2])) for k in range(600)}
    assert infer("shown", rules=rules(SHOWN), row=row, link=link) == expected
    assert infer("shown(401, _)", rules=rules(SHOWN), row=row, link=link) == {repr(other)}
    table = live(SHOWN, row={each for each in row if each[0] % 2 == 0}, link=link)
    assert len(table.shown) == 300
    table.row |= row
    assert table.shown == expected and {(k, repr(v)) for k, v in table.held} == expected
    assert why(table.shown, (401, repr(other)))
    table.row.remove((1, one))
    assert table.shown == expected - {(k, repr(other)) for k in (1, 201, 401)}


@pytest.mark.parametrize(("one", "other"), EQUAL, ids=repr)
def test_a_row_put_for_an_equal_one(one, other):
    table = live("shown(repr(v)) if value(v)", value={one})
    assert table.shown == {repr(one)}
    table.value.remove(other)
    table.value.add(other)
    assert table.shown == {repr(other)}
    table.value = {one}
    assert table.shown == {repr(one)}


@pytest.mark.filterwarnings("ignore:`Group` and `User`")
@pytest.mark.parametrize(("one", "other"), EQUAL, ids=repr)
def test_a_bound_query_uses_the_stored_value(one, other):
    text = rules("shown(v, repr(v)) if value(v)")
    assert infer("shown(=k, _)", rules=text, value={one}, k=other) == {repr(one)}


@pytest.mark.parametrize("made", ["float('nan')", "math.inf - math.inf", "object()", "(x, object())", "Box(x)"])
def test_what_an_expression_made_leaves_with_its_row(made):
    scope = {"math": math, "Box": type("Box", (), {"__init__": lambda self, _: None})}
    table = live(f"gave(x, v) if value(x), v == {made}\ncopied(v) if gave(_, v)", scope, value=range(200))
    before = set(table.gave)
    assert len(table.copied) == len({v for _, v in before})
    table.value.remove(0)
    assert table.gave == {row for row in before if row[0]} and table.copied == {v for x, v in before if x}


def test_a_join_of_two_classes_names_both():
    text = "can(u, d) if member(u, g), grant(g, d)"
    grant = {(User(1), "diary"), (Group(2), "plan")}
    assert infer("can", rules=rules(text), member={("ann", Group(2))}, grant=grant) == {("ann", "plan")}
    with pytest.warns(AldaWarning, match="`Group` and `User` can be equal"):
        infer("can", rules=rules(text), member={("ann", Group(1))}, grant=grant)
    with pytest.warns(AldaWarning, match="`Group` and `User` can be equal"):
        infer("grant(=g, _)", grant=grant, g=Group(1))
    policy = live(text, member={("ann", Group(2))}, grant=grant)
    assert policy.can == {("ann", "plan")}
    policy.member.add(("bob", Group(1)))
    with pytest.warns(AldaWarning, match="`Group` and `User` can be equal"):
        len(policy.can)


class Made:
    def __init__(self, _):
        pass


def test_a_bound_query_makes_each_object_once():
    text = rules("gave(k, Made(k)) if job(k)\nsame(j, k) if gave(j, m), gave(k, m)")
    assert infer("same(_, 1)", rules=text, job={1, 2}) == {1}


def test_a_made_object_hides_no_exception():
    table = live("gave(k, m) if job(k, t), t.size > 1, m == Made(k)", {"Made": Made}, job={(1, User(1))})
    with pytest.raises(EvaluationError, match="size"):
        len(table.gave)


def test_a_proof_and_a_best_value_are_found_by_an_equal_value():
    table = live("real(v) if val(v), type(v) is float\ntop(maxof(v)) if val(v)", val={1.0})
    assert why(table.real, 1) and table.top == {1} and infer("top(=v)", rules=table.made, v=True)


@pytest.mark.parametrize(("one", "other"), [*EQUAL, *(pair[::-1] for pair in EQUAL)], ids=repr)
def test_removal_by_an_equal_value_of_a_class_not_yet_seen(one, other):
    table = live("shown(k, repr(v)) if row(k, v)", row={(k, one) for k in range(200)})
    assert len(table.shown) == 200
    table.row.remove((7, other))
    assert table.shown == {(k, repr(one)) for k in range(200) if k != 7}
