"""A cached read is right however its sources are replaced, and whatever the user's code does on the way to them."""

from unittest import mock

import pytest

from alda import AldaWarning, Derived, Facts, rules, transaction, watch
from tests.support import live

COPY = "out(x) if n(x)"


def heard(rows):
    calls = []
    watch(rows, lambda *change: calls.append(change))
    return calls


def test_a_source_that_is_replaced_unseen_and_then_comes_back():
    first, second = live(COPY, n={1}), live(COPY, n={2})

    class Follower:
        other, out = first, Derived()
        made = rules("out(x) if self.other.n(x)")

    follower = Follower()
    assert follower.out == {1}
    with mock.patch.object(Follower, "other", second):
        assert follower.out == {2}
    assert follower.out == {1}
    for other, expected in ((second, {2}), (first, {1})):
        vars(follower).update(other=other)
        assert follower.out == expected


@pytest.mark.parametrize("order", [("a", "b"), ("b", "a")])
def test_an_object_that_turns_out_three_valued_half_way_through_a_read(order):
    game = live("win(x) if move(x, y), not win(y)", move={(1, 2)})
    middle, end = live("p(x) if e(x)\nq(x) if given(x)", e={9}), live("both(x) if (a(x) or b(x))")
    middle.given = game.win
    for name, source in zip(order, (middle.p, middle.q), strict=True):
        setattr(end, name, source)
    assert end.both == {1, 9}


@pytest.mark.parametrize("in_a_transaction", [False, True])
def test_a_watch_hears_of_a_set_that_a_property_reads(in_a_transaction):
    settings = live(COPY)

    class Shop:
        n, out = Facts(), Derived()
        made = rules("out(x) if n(x), x < self.limit")

        @property
        def limit(self):
            if not in_a_transaction:
                return len(settings.n)
            with transaction(settings):
                return len(settings.n)

    shop = Shop()
    shop.n |= {0, 1}
    calls = heard(shop.out)
    settings.n.add("a")
    assert calls == [({0}, set())]


def test_a_watch_catches_up_when_a_new_source_is_mended():
    class Holder:
        n = Facts()

    class Follower:
        made = rules("self.out(x, y) if self.other.n(x, y)")

    follower, broken = Follower(), Holder()
    follower.other, broken.n = Holder(), [(1, 2, 3)]
    calls = heard(follower.out)
    with pytest.warns(AldaWarning, match="cannot be read"):
        follower.other = broken
    broken.n.symmetric_difference_update({(1, 2, 3), (1, 2)})
    assert calls == [({(1, 2)}, set())]


def test_a_generator_as_a_source_may_read_what_the_rules_read():
    numbers = live(COPY, n={1, 2, 3})

    class Helper:
        @property
        def evens(self):
            return (x for x in [0] for x in numbers.out if x % 2 == 0)

    class Odds:
        source, helper = numbers, Helper()
        made = rules("self.odd(x) if self.source.n(x), not self.helper.evens(x)")

    assert Odds().odd == {1, 3}
