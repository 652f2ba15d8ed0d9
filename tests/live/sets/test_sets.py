"""Base and derived predicates behave as Python's sets do."""

import copy
import operator
import pickle
import warnings
from collections.abc import Set
from typing import Any, Literal, NamedTuple, NewType

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alda import AldaWarning, Derived, DerivedWriteError, FactError, Facts, rules
from alda.live.sets.base import store_of
from tests.support import CLOSURE, chain, live

COPY = "same(x, y) if edge(x, y)"
pairs = st.tuples(st.integers(0, 2), st.integers(0, 2))
sets = st.sets(pairs)
BINARY = [getattr(operator, name) for name in "eq ne lt le gt ge or_ and_ sub xor".split()]  # noqa: SIM905
METHODS = ["union", "intersection", "difference", "symmetric_difference", "isdisjoint", "issubset", "issuperset"]
UPDATES = ["update", "intersection_update", "difference_update", "symmetric_difference_update"]
IN_PLACE = [operator.ior, operator.iand, operator.isub, operator.ixor]


@given(sets, sets)
def test_reading(mine, theirs):
    one, two = live(COPY, edge=mine), live(COPY, edge=theirs)
    for left in (one.edge, one.same):
        assert isinstance(left, Set) and (len(left), bool(left), sorted(left)) == (len(mine), bool(mine), sorted(mine))
        assert eval(repr(left)) == eval(f"{left}") == mine
        for right in (theirs, frozenset(theirs), two.edge, two.same):
            for operation in BINARY:
                assert operation(left, right) == operation(mine, theirs)
                assert operation(right, left) == operation(theirs, mine)
            for name in METHODS:
                assert getattr(left, name)(iter(right)) == getattr(mine, name)(theirs)
        assert left.union() == left.intersection(mine, two.same | mine) == left.difference([], set()) == mine


@given(sets, st.lists(st.tuples(st.sampled_from([*UPDATES, *IN_PLACE, "pop", "clear"]), sets)))
def test_writing_through_an_alias(start, steps):
    graph, plain = live(COPY, edge=start), set(start)
    alias = graph.edge
    for step, other in steps:
        if step == "pop":
            plain.remove(alias.pop()) if plain else pytest.raises(KeyError, alias.pop)
        elif step == "clear":
            alias.clear(), plain.clear()
        elif step in UPDATES:
            getattr(alias, step)(iter(other)), getattr(plain, step)(other)
        else:
            assert step(alias, other) is alias
            step(plain, other)
        assert graph.same == graph.edge == plain
        assert graph.edge.match(1, ...) == graph.same.match(1, ...) == {y for x, y in plain if x == 1}


def test_a_base_predicate_is_a_set_and_its_results_are_plain():
    graph = live(COPY, edge={(1, 2)})
    assert isinstance(graph.edge, set)
    for rows in (graph.edge, graph.same):
        results = (
            rows.copy(),
            rows | set(),
            set() | rows,
            copy.copy(rows),
            copy.deepcopy(rows),
            pickle.loads(pickle.dumps(rows)),
        )
        assert [(type(result), result) for result in results] == [(set, {(1, 2)})] * 6
        assert rows != [(1, 2)] and "ab" not in rows and (1, 2, 3) not in rows
        with pytest.raises(TypeError):
            hash(rows)


def test_a_set_combined_with_itself_or_with_what_it_derives():
    graph = live(CLOSURE, edge=chain(2))
    graph.edge |= graph.path
    assert graph.edge == {(0, 1), (1, 2), (0, 2)}
    graph.edge -= graph.edge
    assert graph.path == set()


@pytest.mark.parametrize("write", [*UPDATES, "add", "discard", "remove", "pop", "clear", *IN_PLACE])
def test_every_write_to_a_derived_set_raises(write):
    graph = live(COPY, edge={(1, 2)})
    with pytest.raises(DerivedWriteError):
        getattr(graph.same, write)() if isinstance(write, str) else write(graph.same, {(3, 4)})
    assert graph.same == {(1, 2)}


def test_a_derived_field_cannot_be_assigned_or_deleted():
    graph = live(COPY)
    pytest.raises(DerivedWriteError, setattr, graph, "same", set())
    pytest.raises(DerivedWriteError, delattr, graph, "same")


def test_match():
    store = live("same(x, y, z) if row(x, y, z)", row={(1, 2, 3), (1, 2, 4), (5, 2, 3)})
    for rows in (store.row, store.same):
        assert rows.match(1, ..., ...) == {(2, 3), (2, 4)}
        assert rows.match(..., 2, 3) == {1, 5}
        assert rows.match(..., ..., ...) == rows
        assert (rows.match(1, 2, 3), rows.match(1, 2, 5), rows.match(9, ..., ...)) == ({()}, set(), set())
        rows.match(..., 2, 3).clear()
        assert len(rows.match(..., 2, 3)) == 2
        pytest.raises(FactError, rows.match, 1, ...)


def test_one_column_and_none():
    flags = live("on() if user(_)\nname(x) if user(x)")
    assert flags.on == set()
    flags.user.add("ann")
    assert (flags.on, flags.name, flags.name.match("ann")) == ({()}, {"ann"}, {()})


def test_a_loop_is_not_disturbed_by_writes_in_its_body():
    graph = live(CLOSURE, edge=chain(3))
    seen = []
    for pair in graph.path:
        graph.edge.discard(pair)
        seen.append((pair, len(graph.path)))
    assert len(seen) == 6 and graph.path == set()


@pytest.mark.parametrize("bad", [(1,), (1, 2, 3), 5, "ab", (1, "2"), (1, 2.0)])
def test_a_bad_row_is_refused_with_all_of_its_call(bad):
    class Graph:
        edge = Facts[tuple[int, int]]()

    graph = Graph()
    graph.edge.add((0, 0))
    rows = [*chain(20), bad]
    for write in (graph.edge.update, graph.edge.symmetric_difference_update, lambda r: setattr(graph, "edge", r)):
        pytest.raises(FactError, write, [row for row in rows if row != (1, 2) or row is bad])
    assert graph.edge == {(0, 0)}


def test_declared_types():
    class Store:
        row = Facts[tuple[float, str | None, Literal["r", "w"], NewType("Id", int), frozenset[int], Any]]()

    store, good = Store(), (1, None, "r", 7, frozenset({1}), object)
    store.row.add(good)
    for column, bad in enumerate(["1", 1, "x", "7", frozenset("a")]):
        pytest.raises(FactError, store.row.add, (*good[:column], bad, *good[column + 1 :]))
    pytest.raises(FactError, live("declare(q(int, str))\np(x) if q(x, _)").q.add, (1, 2))


def test_an_iterable_that_fails_half_way_changes_nothing():
    graph = live(COPY)
    pytest.raises(ZeroDivisionError, graph.edge.update, ((1, 1 // n) for n in (1, 0)))
    assert graph.edge == set()


def test_assignment_rebinds_and_shares():
    a, b = live(CLOSURE, edge={(1, 2)}), live(CLOSURE)
    old, path = b.edge, b.path
    b.edge = a.edge
    b.edge.add((2, 3))
    old.add((8, 9))
    assert a.path == path == {(1, 2), (2, 3), (1, 3)} and old == {(8, 9)}
    a.edge = [(5, 6)]
    assert (a.path, len(b.path)) == ({(5, 6)}, 3)


def test_the_plain_set_stays_an_alias():
    one, two, plain = live(CLOSURE), live(CLOSURE), {(1, 2)}
    one.edge = two.edge = plain
    assert one.path == {(1, 2)} and one.edge is two.edge
    plain.add((2, 3))
    assert (1, 3) in one.path and one.edge.match(2, ...) == {3}
    one.edge.remove((1, 2))
    plain.add((7, 8))
    assert two.path == one.path == plain == {(2, 3), (7, 8)}
    plain.add("bad")
    pytest.raises(FactError, len, one.path)
    plain.remove("bad")
    assert len(one.path) == 2


def test_the_last_write_before_an_alias_goes_is_seen_and_comparing_then_ends():
    graph, plain = live(CLOSURE), {(1, 2)}
    graph.edge = plain
    assert len(graph.path) == 1 and store_of(graph.edge).is_aliased
    plain.add((2, 3))
    del plain
    assert len(graph.path) == 3 and not store_of(graph.edge).is_aliased


def test_costly_comparing_warns_once():
    graph, plain = live(COPY), chain(50_000)
    graph.edge = plain
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert all((0, 1) in graph.same for _ in range(40))
    assert [(warning.category, warning.filename, str(warning.message)) for warning in caught] == [
        (
            AldaWarning,
            __file__,
            "the plain set that was assigned to `edge` is still held elsewhere, so every read compares all 50,000 rows "
            "to see if it changed. Use the live set in its place (`s = obj.edge`), "
            "or assign a copy (`obj.edge = set(s)`).",
        )
    ]


def test_in_place_operators_on_a_plain_set_make_a_new_one():
    graph = live(COPY, edge={(1, 2)})
    plain = alias = set()
    plain |= graph.edge
    assert (plain, alias) == ({(1, 2)}, set())
    alias.update(graph.edge)
    assert alias == {(1, 2)}


def test_whole_rows_of_a_derived_set_come_as_their_declared_class():
    class Pair(NamedTuple):
        left: int
        right: int

    class Pairs:
        given, pair = Facts(), Derived[Pair]()
        made = rules("pair(x, y) if given(x, y)")

    pairs = Pairs()
    pairs.given |= {(n, n) for n in range(20)}
    for rows in (pairs.pair & {(1, 1)}, {(1, 1)} & pairs.pair, pairs.pair - {(1, 1)}, pairs.pair.match(..., ...)):
        assert set(map(type, rows)) == {Pair}
