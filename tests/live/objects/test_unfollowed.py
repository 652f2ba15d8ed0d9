"""What cannot be followed draws one warning, and `refresh` brings it up to date."""

import contextvars
import datetime
import enum
import os
import random
import time
import warnings
from dataclasses import dataclass
from decimal import Decimal
from pathlib import PurePath
from types import SimpleNamespace
from typing import NamedTuple

import pytest
from packaging.version import Version

from alda import AldaError, AldaWarning, infer, refresh, tracked, watch
from tests.support import live, module


class Member:
    def __init__(self, role="admin", tags=()):
        self.role, self.tags = role, tags


@tracked
class Tracked(Member):
    def has(self, tag):
        return tag in self.tags


@dataclass(frozen=True)
class Frozen:
    role: str

    def is_admin(self):
        return self.role.role == "admin"

    def shout(self):
        return self.role.upper()


class Switch(Member):
    def __bool__(self):
        return bool(self.role)


class Job(Member):
    def __call__(self): ...


@tracked
class Queue(list):
    __hash__ = object.__hash__


class Named(NamedTuple):
    role: str


class Colour(enum.Enum):
    RED = 1


SCOPE = {
    **{each.__name__: each for each in (datetime, os, random, time, Member, Frozen)},
    **{"user": contextvars.ContextVar("user", default=1), "ranks": {1: 1}, "settings": SimpleNamespace(limit=1)},
    "LIMITS": (1, 2),
    "rank_of": {1: 1}.get,
}


def warnings_of(condition, *values):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        club = live(f"chosen(m) if members(m), {condition}", SCOPE)
        for value in values:
            club.members.add(value)
            len(club.chosen)
    return [str(each.message) for each in heard]


@pytest.mark.parametrize(
    ("condition", "values", "words"),
    [
        ("m.role == 'admin'", [Member(), Member()], ["`role`", "`Member`", "@alda.tracked", "alda.refresh"]),
        ("'x' in m.tags", [Tracked(tags=[]), Tracked(tags=[])], ["list `m.tags`", "Facts()"]),
        ("bool(m.has('x'))", [Tracked(tags=set())], ["set `Tracked.tags`"]),
        ("m.role.role == 'admin'", [Frozen(Member())], ["`Member`"]),
        ("m[0].role == 'admin'", [(Member(), 1)], ["`Member`"]),
        ("tags == m.tags, len(tags) > 0", [Tracked(tags=["x"])], ["list `m.tags`"]),
        ("bool(m.has('x'))", [Tracked(tags=(Member(),))], ["`Member`"]),
        ("bool(m.is_admin())", [Frozen(Member())], ["`Member`"]),
        ("not m", [Switch()], ["`Switch`"]),
        ("m.role == 'admin'", [Job()], ["`role`", "`Job`"]),
        ("len(m) > 0", [Queue()], ["Queue `m`"]),
        ("rank_of(m) == 1", [1], ["dict `rank_of"]),
        ("m in ranks", [1, 2], ["dict `ranks`"]),
        ("time.strftime('%H') != m", [1], ["the clock"]),
        ("m > settings.limit", [1, 2], ["`limit`", "SimpleNamespace"]),
        ("m < time.time()", [1, 2], ["the clock"]),
        ("m < datetime.datetime.now().year", [1], ["the clock"]),
        ("m < random.random()", [1], ["randomness"]),
        ("m != os.environ.get('HOME')", [1], ["the environment"]),
        ("m != user.get()", [1], ["a context variable"]),
    ],
)
def test_one_warning_for_each_cause(condition, values, words):
    (message,) = warnings_of(condition, *values)
    assert all(word in message for word in (*words, condition))


@pytest.mark.parametrize(
    ("condition", "value"),
    [
        ("m.role == 'admin'", Tracked()),
        ("m.role == 'admin'", Named("admin")),
        ("m.shout() == 'ADMIN'", Frozen("admin")),
        ("'x' in m.tags", Tracked(tags=frozenset("x"))),
        ("m.name == 'RED'", Colour.RED),
        ("m.year > 2000", datetime.date(2020, 1, 1)),
        ("m.sqrt() > 1", Decimal(4)),
        ("m.suffix == '.py'", PurePath("a.py")),
        ("m.split('/')[0] == 'a'", "a/b"),
        ("sorted([m, 1])[0] in LIMITS", 2),
        ("Member(m).role == 'admin'", "admin"),
        ("m is not None", Member()),
        ("m != 1", Member()),
        ("m.major == 1", Version("1.0")),
        ("time.strftime('%Y', time.gmtime(m)) == '1970'", 0),
        ("parts == m.split(), len(parts) > 1", "a b"),
    ],
)
def test_no_false_alarm(condition, value):
    assert warnings_of(condition, value) == []


def test_infer_alone_never_warns():
    assert infer("members(m), m.role == 'admin'", members={Member()})


@pytest.mark.filterwarnings("ignore::alda.AldaWarning")
class TestRefresh:
    def test_a_value(self):
        ann, bob, heard = Member(), Member(), []
        club = live("admin(m) if members(m), m.role == 'admin'", members={ann, bob})
        watch(club.admin, lambda added, removed: heard.append(removed))
        ann.role = bob.role = "guest"
        refresh(ann)
        assert heard == [{ann}] and club.admin == {bob}

    def test_a_container_that_was_looked_into(self):
        ann = Tracked(tags=[])
        club = live("tag(t) if members(m), t in m.tags", members={ann})
        assert club.tag == set()
        ann.tags.append("x")
        refresh(ann.tags)
        assert club.tag == {"x"}
        ann.tags.append("y")
        refresh(ann)
        assert club.tag == {"x", "y"}

    def test_a_plain_value_that_a_function_was_given(self):
        prices = {"tea": 1, "jam": 2}
        shop = live("cost(i, price(i) + 0) if item(i)", {"price": lambda item: prices[item]}, item=prices)
        assert len(shop.cost) == 2
        prices.update(tea=5, jam=6)
        refresh("tea")
        assert shop.cost == {("tea", 5), ("jam", 2)}
        refresh(shop)
        assert shop.cost == {("tea", 5), ("jam", 6)}

    def test_a_list_that_replaced_an_equal_one(self):
        ann = Tracked(tags=["x"])
        club = live("size(len(tags)) if members(m), tags == m.tags", members={ann})
        assert club.size == {1}
        ann.tags = ["x"]
        assert club.size == {1}
        ann.tags.append("y")
        refresh(ann.tags)
        assert club.size == {2}

    def test_a_path(self, tmp_path):
        paths = [tmp_path / str(number) for number in range(200)]
        for path in paths[1:]:
            path.touch()
        disk = live("present(p) if files(p), bool(p.exists())", files=paths)
        assert len(disk.present) == 199
        paths[0].touch()
        refresh(paths[0])
        paths[1].unlink()
        disk.files.remove(paths[1])
        assert disk.present == {paths[0], *paths[2:]}

    def test_a_module(self):
        made = module("""
            limits, item = [1], {1, 2, 3}
            r = rules("global item, big\\nbig(x) if item(x), x > limits[0]")
        """)
        assert made.big == {2, 3}
        made.limits[0] = 2
        refresh(made)
        assert made.big == {3}

    def test_removing_and_adding_the_row(self):
        ann = Member()
        club = live("roles(m.role) if members(m)", members={ann})
        assert club.roles == {"admin"}
        club.members.remove(ann)
        ann.role = "guest"
        club.members.add(ann)
        assert club.roles == {"guest"}

    def test_adding_another_row_with_the_object(self):
        ann = Member()
        club = live("roles(year, m.role) if members(year, m)", members={(1, ann)})
        assert club.roles == {(1, "admin")}
        ann.role = "guest"
        club.members.add((2, ann))
        assert club.roles == {(1, "guest"), (2, "guest")}


def test_a_rebound_name_is_followed():
    made = module("""
        LIMIT, item = 1, {1, 2, 3}
        r = rules("global item, big\\nbig(x) if item(x), x > LIMIT")
    """)
    assert made.big == {2, 3}
    made.LIMIT = 2
    assert made.big == {3}


def test_refresh_needs_values():
    for arguments in ((), (live("a(x) if b(x)").b,)):
        with pytest.raises(AldaError, match="refresh"):
            refresh(*arguments)


def test_a_watch_stays_with_its_set():
    club = live("a(x) if b(x)")
    watch(club.b, lambda added, removed: None)
    with pytest.warns(AldaWarning, match="a watch stays on the one that it had"):
        club.b = {1}
