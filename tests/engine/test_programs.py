"""Whole programs from the literature: Crepe's, Percival's and the win-not-win game."""

from dataclasses import dataclass

import pytest

from alda import EvaluationError, infer, rules
from tests.support import live


def test_fibonacci():
    fibonacci = rules("""
        fib(0, 0), fib(1, 1)
        fib(n + 2, x + y) if fib(n, x), fib(n + 1, y), n + 2 <= 25
    """)
    assert infer("fib(25, _)", "countof(fib(_, _)) == 26", "fib(-1, _)", rules=fibonacci) == ({75025}, True, set())


def test_tokens():
    @dataclass(frozen=True)
    class Word:
        text: str

    @dataclass(frozen=True)
    class Whole:
        number: int

    @dataclass(frozen=True)
    class Ratio:
        above: int
        below: int

    tokens = rules("""
        word(s) if token(Word(s))
        number(n) if token(Whole(n))
        number(q) if token(t), Ratio(a, b) == t, b != 0, a % b == 0, q == a // b
    """)
    token = {Word("hi"), Whole(3), Ratio(8, 2), Ratio(1, 2), Ratio(1, 0)}
    assert infer("word", "number", rules=tokens, token=token) == ({"hi"}, {3, 4})


def test_graph_walk():
    walks = rules("""
        node(x), node(y) if edge(x, y, _)
        walk(x, x, 0) if node(x)
        walk(x, z, a + b) if edge(x, y, a), walk(y, z, b), a + b <= 30
        no_walk(x, y) if node(x), node(y), not walk(x, y, _)
    """)
    edge = {(i, j, 5) for i in range(60) for j in range(60) if (i + j) % 50 < 2}
    nodes = {i for i, _, _ in edge}
    expected = frontier = {(i, i, 0) for i in nodes}
    for _ in range(6):
        frontier = {(i, z, length + 5) for i, j, _ in edge for y, z, length in frontier if j == y}
        expected = expected | frontier
    unreached = {(i, j) for i in nodes for j in nodes} - {(i, j) for i, j, _ in expected}
    assert infer("walk", "no_walk", rules=walks, edge=edge) == (expected, unreached)


def test_continent_with_the_highest_mean_population():
    made = rules("""
        mean(c, m) if country(_, c, _), m == meanof(p, country(_, c, p))
        highest(c) if mean(c, m), m == maxof(v, mean(_, v))
    """)
    assert infer("highest", rules=made, country={("a", "X", 9), ("b", "X", 1), ("c", "Y", 6), ("d", "Y", 6)}) == {"Y"}


def test_directors_of_an_actors_films():
    made = rules("directed_hanks(d) if acted('Tom Hanks', film), directed(d, film)")
    facts = {
        "acted": {("Tom Hanks", "Big"), ("Sam Neill", "The Piano")},
        "directed": {("Marshall", "Big"), ("Campion", "The Piano")},
    }
    assert infer("directed_hanks", rules=made, **facts) == {"Marshall"}


def test_strings_to_numbers():
    made = rules("number(n) if text(style, s), n == int(s.replace('_' if style == 'under' else ',', ''))")
    assert infer("number", rules=made, text={("under", "1_000"), ("comma", "2,500")}) == {1000, 2500}


def test_buyers_of_every_food():
    made = rules("thorough(b) if order(_, b, _), each(food(f), has=order(_, b, f))")
    order = {(1, "a", "tea"), (2, "a", "jam"), (3, "b", "tea"), (4, "b", "tea")}
    assert infer("thorough", rules=made, order=order, food={"tea", "jam"}) == {"a"}


def test_rolling_mean():
    made = rules("rolling(end, m) if data(end, _), m == meanof(x, data(t, x), end - 7 < t <= end)")
    assert infer("rolling", rules=made, data={(1, 2), (7, 4), (8, 4)}) == {(1, 2), (7, 3), (8, 4)}


def test_reachable_vertices():
    made = rules("reached(n) if source(n)\nreached(n) if reached(m), edge(m, n)")
    assert infer("reached", rules=made, source={1}, edge={(1, 2), (2, 1), (3, 1)}) == {1, 2}


def test_win_not_win():
    game = live("win(x) if move(x, y), not win(y)", move={("a", "b"), ("b", "a"), ("c", "d"), ("e", "a")})
    drawn = game.win.unknown
    assert (game.win, drawn) == ({"c"}, {"a", "b", "e"})
    assert infer("unknown(win(_))", "win('a')", "not win('a')", rules=game.made) == ({"a", "b", "e"}, False, False)
    game.move.add(("b", "d"))
    assert (game.win, drawn) == ({"b", "c", "e"}, set())


def test_a_chain_carries_unknown_facts():
    game = live("win(x) if move(x, y), not win(y)", move={(1, 1), (2, 3)})
    door = live("allowed(x) if user(x), not banned(x)\ntotal(countof(banned(_)))", user={1, 2, 3})
    door.banned = game.win
    assert (door.allowed, door.allowed.unknown) == ({3}, {1})
    assert infer("user(x), not banned(x)", user={1, 2, 3}, banned=game.win) == {3}
    with pytest.raises(EvaluationError, match="unknown"):
        len(door.total)
    game.move.remove((1, 1))
    assert (door.allowed, door.total) == ({1, 3}, {1})


def test_shortest_paths_on_a_cycle_with_deletions():
    roads = live(
        """
        dist(x, y, w) if road(x, y, w)
        dist(x, y, minof(d + w)) if dist(x, z, d), road(z, y, w)
        """,
        road={(1, 2, 1), (2, 3, 1), (3, 1, 0), (1, 3, 5)},
    )
    assert roads.dist.match(1, ..., ...) == {(2, 1), (3, 2), (1, 2)}
    roads.road.remove((2, 3, 1))
    assert roads.dist.match(1, ..., ...) == {(2, 1), (3, 5), (1, 5)}
    roads.road.remove((1, 3, 5))
    assert roads.dist == {(1, 2, 1), (3, 1, 0), (3, 2, 1)}
