"""How much work is done, counted in facts derived or in calls made. Time is for the benchmarks."""

import math
import random

import pytest

from alda import infer, limits, rules
from alda.engine import database, unions
from alda.engine.fixpoint import Fixpoint
from tests.support import CLOSURE, chain, live

RECURSIONS = ["edge(x, z), path(z, y)", "path(z, y), edge(x, z)", "path(x, z), edge(z, y)"]


@pytest.fixture
def rows(monkeypatch):
    """The number of rows that each join found. Maintenance is never given up for recomputing."""
    found = []

    def counted(*arguments, call=Fixpoint._call):
        batch, code = call(*arguments)
        found.append(sum(map(len, (unions.unite(batch) if code and code.in_parts else batch).values())))
        return batch, code

    monkeypatch.setattr(Fixpoint, "_call", counted)
    monkeypatch.setattr(database, "LEAST_BUDGET", math.inf)
    return found


@pytest.mark.parametrize("recursion", RECURSIONS)
@pytest.mark.parametrize("query", ["path(0, _)", "path(_, =n)", "path(0, y), red(y)", "seen(0, _)"])
def test_bound_queries_are_linear(recursion, query):
    n = 5000
    made = rules(f"path(x, y) if edge(x, y)\npath(x, y) if {recursion}\nseen(x, y) if path(x, y), red(y)")
    with limits(facts=5 * n):
        assert len(infer(query, rules=made, edge=chain(n), red=set(range(n + 1)))) == n


@pytest.mark.parametrize("recursion", RECURSIONS[::2])
def test_bound_queries_on_a_chain_of_100_000(recursion):
    n = 100_000
    made = rules(f"path(x, y) if edge(x, y)\npath(x, y) if {recursion}")
    with limits(facts=8 * n):
        assert list(map(len, infer("path(1, _)", "path(_, =n)", rules=made, edge=chain(n)))) == [n - 1, n]


@pytest.mark.parametrize("query", ["lonely(7)", "reach(7, _)", "dist(7, 9, _)"])
def test_demand_passes_through_negation_aggregates_and_best_values(query):
    made = rules(
        CLOSURE
        + """
        lonely(x) if edge(x, _), not path(x, 0)
        reach(x, n) if edge(x, _), n == countof(path(x, _))
        dist(x, y, 1) if edge(x, y)
        dist(x, y, minof(d + 1)) if dist(x, z, d), edge(z, y)
        """
    )
    edge = {(node, node + 1) for node in range(5000) if node % 50 != 49}
    with limits(facts=2000):
        assert infer(query, rules=made, edge=edge) in (True, {42}, {2})


def test_a_game_on_a_chain_takes_linear_work(rows):
    n = 10_000
    assert infer("win", rules=rules("win(x) if move(x, y), not win(y)"), move=chain(n)) == set(range(1, n, 2))
    assert sum(rows) < 5 * n


def test_an_update_touches_only_what_it_changes(rows):
    rng = random.Random(1)
    graph = live(
        CLOSURE + "\nleaf(x) if edge(x, _), not path(_, x)", edge={(n, rng.randrange(n)) for n in range(1, 3000)}
    )
    size = len(graph.path) + len(graph.leaf)
    for write in (graph.edge.add, graph.edge.remove):
        rows.clear()
        write((3000, 2999))
        assert not rows
        assert ((3000, 0) in graph.path) == (3000 in graph.leaf) == (write == graph.edge.add)
        assert sum(rows) < size / 200


def test_a_deletion_does_not_tear_down_a_cyclic_closure(rows):
    rng = random.Random(1)
    graph = live(CLOSURE, edge={(rng.randrange(200), rng.randrange(200)) for _ in range(3000)})
    assert len(graph.path) == 200 * 200
    rows.clear()
    graph.edge.remove(min(graph.edge))
    assert len(graph.path) == 200 * 200 and sum(rows) < 200 * 200 / 4


def test_an_update_recomputes_only_the_groups_that_it_touches(rows):
    groups = []
    club = live(
        "top(n) if team(t), n == aggregate(note, m, member(t, m), not away(m))",
        {"note": lambda members: groups.append(members) or max(members)},
        team=range(50),
        member={(m // 2, m) for m in range(100)},
    )
    assert len(club.top) == len(groups) == 50
    groups.clear()
    club.member.add((3, 500))
    club.away.add(9)
    club.team.remove(20)
    assert club.top >= {500, 8} and len(club.top) == 49 and sorted(groups) == [[6, 7, 500], [8]]


def test_a_read_computes_only_what_it_needs():
    calls = []
    both = live("a(x) if v(x)\nb(x) if v(x), bool(note(x))", {"note": calls.append}, v={1})
    assert both.a == {1} and not calls


def test_a_reader_that_falls_far_behind_catches_up():
    graph, copy = live("a(x) if v(x)\nb(x) if v(x)"), live("c(x) if source(x)")
    copy.source = graph.a
    assert graph.b == copy.c == set()
    for number in range(3000):
        graph.v ^= {number - 1, number}
        assert len(graph.a) == 2
    assert graph.b == copy.c == {-1, 2999}
