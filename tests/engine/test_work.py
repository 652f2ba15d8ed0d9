"""How much work is done, counted in facts derived or in calls made. Time is for the benchmarks."""

import math
import random

import pytest

from alda import infer, limits, rules, why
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


ODD_AND_EVEN = "path(x, y) if edge(x, y)\npath(x, y) if edge(x, z), even(z, y)\neven(x, y) if edge(x, z), path(z, y)"


@pytest.mark.parametrize("text", [CLOSURE, CLOSURE.replace("edge(x, z)", "path(x, z)"), ODD_AND_EVEN])
@pytest.mark.parametrize(
    "query", ["path(0, _)", "path(_, 1001)", "role('ann', r), path(r, _)", "role(_, r), path(r, _)"]
)
def test_demand_is_linear_from_a_start_and_through_any_closure(text, query):
    with limits(facts=10 * 1001):
        found = infer(query, rules=rules(text), edge=chain(1001), **{"role": {("ann", 0)}} if "role" in query else {})
    assert len(found) == (501 if "even" in text else 1001)


def test_many_seeds_with_few_answers_are_not_turned_round_for_long():
    made = rules("ends(x, y) if goal(x, y)\nends(x, y) if edge(x, z), ends(z, y)")
    facts = {"edge": chain(2000), "goal": {(2000, "end")}, "role": {("ann", n) for n in range(2000)}}
    with limits(facts=100_000):
        assert len(infer("role('ann', r), ends(r, _)", rules=made, **facts)) == 2000


@pytest.mark.parametrize("step", ["dist(x, z, d), road(z, y, w)", "road(x, z, w), dist(z, y, d)"])
def test_distances_to_and_from_one_place(step):
    made = rules(f"dist(x, y, w) if road(x, y, w)\ndist(x, y, minof(d + w)) if {step}")
    with limits(facts=10 * 1000):
        found = infer("dist(0, _, _)", "dist(_, 1000, _)", rules=made, road={(*pair, 2) for pair in chain(1000)})
    assert found == ({(n + 1, 2 * n + 2) for n in range(1000)}, {(n, 2000 - 2 * n) for n in range(1000)})
    floats = {(x, y, 0.1 * y) for x, y in chain(12)}  # their sums depend on the order
    whole = infer("dist", rules=made, road=floats)
    assert infer("dist(0, _, _)", rules=made, road=floats) == {row[1:] for row in whole if row[0] == 0}
    assert infer("dist(_, 12, _)", rules=made, road=floats) == {row[::2] for row in whole if row[1] == 12}


@pytest.mark.parametrize(
    ("text", "dialect"),
    [
        ("dist(0, 0)\ndist(y, minof(d + w)) if dist(x, d), road(x, y, w)", "alda"),
        (
            """
            .decl road(x: number, y: number, w: number) .input road
            .decl dist(x: number, d: number) .output dist
            dist(0, 0).
            dist(y, d + w) :- dist(x, d), road(x, y, w).
            dist(x, d) <= dist(x, e) :- e < d.
            """,
            "souffle",
        ),
    ],
)
def test_best_values_are_settled_best_first(text, dialect):
    road = {(0, n, 3 * n) for n in range(2, 1001)} | {(*pair, 1) for pair in chain(1000)}
    with limits(facts=30 * 1000):
        assert infer("dist", rules=rules(text, dialect=dialect), road=road) == {(n, n) for n in range(1001)}


@pytest.mark.parametrize(
    "text",
    [
        "p(0, 0)\np(y, minof(d + 1)) if p(x, d), (e(x, y) or e(y, x))",
        "p(x, x) if e(x, _)\np(y, minof(d)) if p(x, d), (e(x, y) or e(y, x))",
        "p(x, y) if e(x, y), not p(y, _)",
        "p(0, n) if n == sumof(y / 3, e(_, y))",
        "p(x, n) if e(x, _), n == countof(e(_, y), y > x, y < x + 502)",
        "p(2 * x, y) if e(x, y)",
    ],
)
def test_a_change_at_a_leaf_does_little_work(text, rows):
    tree = live(text, e={(node // 2, node) for node in range(1, 1000)})
    before = set(tree.p)
    rows.clear()
    tree.e.remove((499, 999))
    assert tree.p == infer("p", rules=tree.made, e=set(tree.e)) != before
    rows.clear()
    for write in (tree.e.add, tree.e.remove, tree.e.add):
        write((499, 999))
        len(tree.p)
    assert tree.p == before and sum(rows) < 300


def test_a_function_is_not_called_on_what_an_atom_before_it_excludes():
    seen = []
    made = live("pair(x, y) if a(x), b(y), ok(y), x + 0 == note(y)", {"note": lambda y: seen.append(y) or y}).made
    assert len(infer("pair", rules=made, a=set(range(100)), b=set(range(900)), ok=set(range(0, 900, 2)))) == 50
    assert not any(y % 2 for y in seen) and len(seen) < 2000


@pytest.mark.parametrize("other", ["excused{0}(x)", "not owes{0}(x)", "x == 'ben' and not owes{0}(x)"])
def test_many_alternatives_are_factored(other):
    body = ", ".join(f"(passed{n}(x) or {other.format(n)})" for n in range(30))
    facts = {f"passed{n}": {"ada", *(["cy"] if n != 11 else [])} for n in range(30)}
    facts |= (
        {f"excused{n}": {"ben"} for n in range(30)} if "excused" in other else {f"owes{n}": {"cy"} for n in range(30)}
    )
    school = live(f"fit(x) if pupil(x), {body}", pupil={"ada", "ben", "cy"}, **facts)
    assert school.fit == {"ada", "ben"}
    assert [each.predicate for each in why(school.fit, "ada").premises if each.rule] == []
    assert len(why(school.fit, "ada").premises) == 31 and "passed11('cy') fails" in str(why(school.fit, "cy"))
