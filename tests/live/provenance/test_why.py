from collections import namedtuple

import pytest

from alda import why
from tests.support import CLOSURE, chain, live, module


def shown(rows, fact):
    return [line.partition("  #")[0] for line in str(why(rows, fact)).splitlines()]


def test_as_text_and_as_data():
    app = module(
        '''
        class Graph:
            edge, path = Facts(), Derived()
            reach = rules("""
                path(x, y) if edge(x, y)
                path(x, y) if edge(x, z), path(z, y)
            """)
        ''',
        "lib/shop.py",
    )
    graph = app.Graph()
    graph.edge |= {(1, 2), (2, 3)}
    proof, refusal = why(graph.path, (1, 3)), why(graph.path, (1, 4))
    graph.edge.clear()
    assert str(proof).splitlines() == [
        "path(1, 3)  # shop.py:5: path(x, y) if edge(x, z), path(z, y)",
        "  edge(1, 2)",
        "  path(2, 3)  # shop.py:4: path(x, y) if edge(x, y)",
        "    edge(2, 3)",
    ]
    assert str(refusal).splitlines() == [
        "path(1, 4) does not hold",
        "  edge(1, 4) fails  # shop.py:4: path(x, y) if edge(x, y)",
        "  path(2, 4) fails  # shop.py:5: path(x, y) if edge(x, z), path(z, y)",
    ]
    assert proof and not refusal
    assert (proof.file, proof.line, proof.bindings) == ("lib/shop.py", 5, {"x": 1, "y": 3, "z": 2})
    assert [(node.predicate, node.fact) for node in proof.walk() if not node.rule] == [
        ("edge", (1, 2)),
        ("edge", (2, 3)),
    ]


def test_conditions_negations_and_aggregates():
    text = "ok(x) if user(x), not ban(x, _), x < 5, countof(key(x, _)) > 1"
    door = live(text, user={1, 2, 3, 7}, ban={(2, "spam")}, key={(1, "a"), (1, "b"), (3, "a")})
    assert sorted(shown(door.ok, 1)) == [
        *("    key(1, 'a')", "    key(1, 'b')", "  2 == countof(key(1, _))", "  countof(key(x, _)) > 1"),
        *("  not ban(1, _)", "  user(1)", "  x < 5, with x=1", "ok(1)"),
    ]
    assert [shown(door.ok, user)[1:] for user in (0, 2, 7, 3)] == [
        ["  user(0) fails"],
        ["  not ban(2, _) fails", "    ban(2, 'spam')"],
        ["  x < 5 fails, with x=7"],
        ["  countof(key(x, _)) > 1 fails", "    1 == countof(key(3, _))", "      key(3, 'a')"],
    ]


def test_through_chains_and_named_columns():
    row = namedtuple("Row", "code state")("SFO", "CA")
    source, other = live("west(c) if airport(code=c, state='CA')", airport={row}), live("copy(c) if given(c)")
    other.given = source.west
    assert shown(other.copy, "SFO") == ["copy('SFO')", "  given('SFO')", "    west('SFO')", f"      airport({row})"]
    assert shown(source.west, "JFK")[1] == "  airport(code='JFK', state='CA') fails"
    assert why(source.airport, row) and not why(source.airport, 1)


def test_an_unknown_fact():
    game = live("win(x) if move(x, y), not win(y)", move={(1, 1)})
    assert shown(game.win, 1) == ["win(1) is unknown", "  not win(1) fails"]


def test_a_best_value_that_rests_on_beaten_ones():
    level = live("v(0)\nv(maxof(min(x + 1, 2))) if v(x)")
    assert shown(level.v, 2) == ["v(2)", "  v(1)", "    v(0)"]
    assert shown(level.v, 0)[:3] == ["v(0) does not hold", "  it is beaten", "    v(2)"]


def test_a_join_of_several_values():
    seen = live("s(lattice(frozenset.union, frozenset([x]))) if v(x)", v={1, 2})
    assert sorted(premise.fact for premise in why(seen.s, frozenset({1, 2})).walk() if premise.predicate == "v") == [
        1,
        2,
    ]


@pytest.mark.parametrize(
    "step", ["r(y) if r(x), edge(x, y)", "r(x + 1) if r(x), x < 10000", "r(x + 1) if edge(x, _), r(x), r(x)"]
)
def test_ten_thousand_steps_deep(step):
    graph = live(f"r(0)\n{step}\nused(x) if edge(x, _)", edge=chain(10_000))
    proof = why(graph.r, 10_000)
    assert [node.fact for node in proof.walk() if node.predicate == "r"] == list(range(10_000, -1, -1))
    assert len(str(proof)) < 4_000_000


def test_it_needs_one_witness_and_not_every_derivation():
    wide = live("p(x) if a(x), b(_), b(_), b(_), b(_)", a={1}, b=set(range(1000)))
    assert len(why(wide.p, 1).premises) == 5


def test_a_cycle_does_not_prove_itself_after_deletions():
    graph = live(CLOSURE, edge={(1, 2), (2, 1), (1, 9), (2, 3), (3, 9)})
    assert (2, 9) in graph.path
    graph.edge.remove((1, 9))
    assert [node.fact for node in why(graph.path, (1, 9)).walk() if not node.rule] == [(1, 2), (2, 3), (3, 9)]


def test_a_head_that_asks_for_another_count_or_builds_an_object():
    Point = namedtuple("Point", "x y")
    made = live("size(countof(e(_, _)))\nat(Point(x, y)) if e(x, y)", {"Point": Point}, e={(1, 2)})
    assert shown(made.size, 5)[1:3] == ["  5 == countof(e(_, _)) fails", "    1 == countof(e(_, _))"]
    assert shown(made.at, Point(0, 0))[1] == "  e(0, 0) fails"
