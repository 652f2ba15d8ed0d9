"""Values come back equal and of the same types, or are refused at the write."""

import enum
import shutil
from dataclasses import dataclass, field, make_dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alda import FactError, Facts, transaction
from alda.store import StoreError
from alda.store.values import Codec
from tests.store.policies import opened, run_sql
from tests.support import ROOT


class Level(enum.IntEnum):
    LOW, HIGH = 1, 2


class Mode(enum.Flag):
    READ, WRITE = 1, 2


class Point(NamedTuple):
    x: int
    y: int


@dataclass(frozen=True, slots=True)
class Grant:
    where: Point
    mode: Literal[Mode.READ] | Mode = Mode.READ
    under: "Grant | None" = None
    size: int = field(default=0, init=False)


class Box:
    value = Facts[tuple[int, Level | Grant | object]]()


# tests/stored/store-1.db holds these, so they stay as they are.
VALUES = [
    *(None, True, False, 0, -1, 2**63, -(10**5000), 1.0, -0.0, 1e300, float("inf"), b"", b"\0\xff"),
    *("", "#set", "é\0'\"[{", "\ud83d\ude00", "😀", "x" * 20_000, Decimal("1.10"), Decimal("-1E+30"), UUID(int=5)),
    *(date(1, 1, 1), time(1, 2, 3, 4), time(1, tzinfo=UTC), timedelta(-1, 2, 3), datetime(2024, 2, 29, 1, 2, 3, 4)),
    *(datetime(2024, 1, 1, tzinfo=UTC), datetime(2024, 1, 1, tzinfo=timezone(timedelta(hours=-3), "BRT"))),
    datetime(2024, 10, 27, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Oslo")),
    *((), (1,), ((1.0, True), "a"), frozenset(), frozenset({(1, b"a")})),
    *(
        Level.HIGH,
        Mode.WRITE,
        Mode.READ | Mode.WRITE,
        Mode(0),
        Point(1, 2),
        Grant(Point(1, 2), under=Grant(Point(3, 4))),
    ),
]


def exactly(value):
    if isinstance(value, tuple | frozenset):
        parts = [exactly(part) for part in value]
        return type(value), sorted(parts, key=str) if isinstance(value, frozenset) else parts
    return type(value), hex(value) if type(value) is int else repr(value)


def holds_them_all(box):
    return [exactly(value) for _, value in sorted(box.value)] == [exactly(value) for value in VALUES]


def test_each_kind_of_value(url):
    one, other = opened(url, Box), opened(url, Box)
    one.value.update(enumerate(VALUES))
    assert holds_them_all(other) and holds_them_all(opened(url, Box))
    for row in enumerate(VALUES):
        other.value.remove(row)
    assert not one.value and not opened(url, Box).value


def test_a_version_1_database_opens(tmp_path):
    url = f"sqlite:///{shutil.copy(ROOT / 'tests/stored/store-1.db', tmp_path)}"
    box, policy = opened(url, Box, name="values"), opened(url)
    assert holds_them_all(box) and policy.may == {("ann", "read")}
    box.value.clear()
    policy.member.add(("bob", "ops"))
    assert not opened(url, Box, name="values").value and len(opened(url).may) == 2


leaves = st.one_of(
    *(st.none(), st.booleans(), st.integers(), st.floats(allow_nan=False), st.binary(), st.uuids(), st.dates()),
    *(st.text(st.characters()), st.text('[]{}",'), st.decimals(allow_nan=False), st.timedeltas()),
    *(st.times(), st.datetimes(timezones=st.sampled_from([None, UTC, ZoneInfo("America/New_York")]))),
)
values = st.recursive(leaves, lambda inner: st.lists(inner, max_size=3).map(tuple) | st.frozensets(inner, max_size=3))


@pytest.mark.filterwarnings("ignore:Generating overly large repr")
@given(st.sets(values, max_size=4))
def test_random_values(rows):
    codec = Codec("p", [])
    texts = [codec.encode(row) for row in rows]
    assert list(map(exactly, codec.decode(texts))) == list(map(exactly, rows))


@dataclass(frozen=True)
class Unnamed:
    x: int


@pytest.mark.parametrize(
    "value",
    [object(), Fraction(1), 1j, float("nan"), Decimal("NaN"), Unnamed(1), type("S", (str,), {})("a"), (1, len), Point],
)
def test_any_other_is_refused_at_the_write(url, value):
    box, row = opened(url, Box), (1, value)
    writes = [lambda: box.value.update([(0, 0), row]), lambda: setattr(box, "value", {(0, 0), row})]
    for write in writes:
        pytest.raises(FactError, write).match("`value` is kept in a database")
    with transaction(box):
        for write in writes:
            pytest.raises(FactError, write)
        box.value.add((2, 2))
    assert box.value == opened(url, Box).value == {(2, 2)}


def test_equal_values_of_different_types_are_one_row(url):
    one, other = opened(url), opened(url)
    one.anything.add(1)
    other.anything.add(1.0)
    assert repr(one.anything) == "{1}"
    with transaction(other):
        other.anything.remove(True)
        other.anything.add(1.0)
    assert repr(one.anything) == "{1.0}"
    one.anything = {True}
    assert repr(other.anything) == "{True}"
    other.anything.remove(1)
    assert not opened(url).anything


def test_flags_keep_their_meaning_when_they_are_numbered_anew(url):
    old, new = enum.Flag("Right", "READ WRITE"), enum.Flag("Right", "ADMIN READ WRITE")
    opened(url, type("Holder", (), {"rows": Facts[old]()})).rows.add(old.READ | old.WRITE)
    assert opened(url, type("Holder", (), {"rows": Facts[new]()})).rows == {new.READ | new.WRITE}


def test_a_row_class_that_gains_or_loses_a_field(url):
    def holder(*fields):
        row = make_dataclass("Row", fields, frozen=True)
        return row, opened(url, type("Holder", (), {"rows": Facts[row]()}))

    old, before = holder("a", "b")
    before.rows |= {old(1, 2), old(3, 4)}
    pytest.raises(StoreError, holder, "a").match("no field `b`")
    pytest.raises(StoreError, holder, "a", "b", "c").match("Give a new field a default")
    new, after = holder("b", "a", ("c", int, 0))
    after.rows.remove(new(a=1, b=2))
    assert after.rows == {new(a=3, b=4)} and before.rows == {old(3, 4)}


@pytest.mark.parametrize(
    "text", ['{"object":["Popen",{"args":"true"}]}', '{"eval":"1"}', "1,2", "[1", '{"enum":["Level","mro"]}']
)
def test_nothing_else_is_built_from_a_database(url, text):
    opened(url, Box).value.add((1, 1))
    run_sql(url, f"UPDATE alda_facts SET fact = '{text}' WHERE fact = '[1,1]'")
    pytest.raises(StoreError, opened, url, Box).match("a stored row of `value`")
