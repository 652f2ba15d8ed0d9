"""`some`, queries that are only an aggregate, and the spellings of other systems."""

import random

import pytest

from alda import AldaWarning, Derived, Facts, RuleError, infer, rules, some
from tests.support import CLOSURE, live

GAME = CLOSURE + "\nwin(x) if edge(x, y), not win(y)"
QUERIES = [
    *(
        "path",
        "path(1, y)",
        "path(x, x), not edge(x, x)",
        "edge(x, z), path(z, y), not edge(x, y), x < y",
        "path(0, 1)",
    ),
    *(
        "win(x)",
        "edge(x, _), not win(x)",
        "unknown(win(x))",
        "edge(x, y), n == countof(path(y, _)), n > 2, 6 // n == 2",
    ),
    *("edge(x, 1) or edge(2, x)", "edge(x, x), edge(y, y), x != y", "edge(x, _), some(edge(x, y), has=path(y, x))"),
    "not path(1, 1)",
]


@pytest.mark.parametrize("seed", range(12))
def test_a_witness_is_a_row_of_the_answer(seed):
    rng, program = random.Random(seed), rules(GAME)
    graph, values = live(GAME, edge=set()), [*range(5), *([1.0, 2.0] if seed % 2 else [])]
    for _ in range(6):
        graph.edge ^= {(rng.choice(values), rng.choice(values)) for _ in range(2)}
        for query in QUERIES:
            expected = infer(query, rules=program, edge=set(graph.edge))
            for found in (some(query, rules=program, edge=set(graph.edge)), some(query, rules=graph.made)):
                assert bool(found) == bool(expected), query
                if found and expected is not True:
                    row = tuple(found)
                    assert (row if len(row) > 1 else row[0]) in expected, query
            assert infer(query, rules=graph.made) == expected


def test_it_stops_at_the_first():
    tried = []

    def is_fine(x, y):
        tried.append((x, y))
        return True

    found = some("n(x), n(y), bool(is_fine(x, y))", n=set(range(300)))
    assert tried == [(found.x, found.y)]


def test_the_papers_loop():
    edges = {(node, (node + 1) % 7) for node in range(7)}
    closure = set(edges)
    while step := some("T(x, z), E(z, y), not T(x, y)", T=closure, E=edges):
        closure.add((step.x, step.y))
    assert len(closure) == 49
    assert some("n(count)", n={0}).count == 0 and some("n(0)", n={0}) and some("n(=x)", n={0}, x=1) is None


def test_a_query_that_is_only_an_aggregate():
    graph = live(CLOSURE, edge={(1, 2), (2, 3)})
    found = infer("countof(path(_, _))", "sumof(y, edge(=x, y))", "minof(y, edge(9, y))", "path", rules=graph.made, x=2)
    assert found == (3, 3, None, graph.path)
    assert infer("countof(x)", countof={1}) == {1}


def test_an_aggregate_of_a_grouping_variable_warns():
    with pytest.warns(AldaWarning, match="`a` is bound outside this `maxof`"):
        rules("top(c) if paid(c, a), a >= maxof(a, paid(_, a))")
    with pytest.warns(AldaWarning, match="`a` is bound outside this `sumof`"):
        infer("n(a), s == sumof(a, n(a))", n={1})
    assert infer("n(a), s == sumof(a * b, n(b))", n={1, 2}) == {(1, 3), (2, 6)}


def test_heads_that_name_their_columns():
    text = "reach(src=x, dst=y) if edge(x, y)\nreach(dst=y, src=x) if edge(x, z), reach(src=z, dst=y)"
    inner = rules(text)

    class Graph:
        edge, reach, far = Facts(), Derived[tuple[int, int]](), Derived()
        own, linked = rules(text), rules("p = use(inner, edge=edge)\nfar(y) if p.reach(dst=y, src=1)")

    graph = Graph()
    graph.edge |= {(1, 2), (2, 3)}
    assert graph.reach == {(1, 2), (2, 3), (1, 3)} and graph.far == {2, 3}
    assert infer("reach(dst=y, src=1)", rules=inner, edge=graph.edge) == {2, 3}
    misspelt = rules("p(src=x) if q(x)\np(scr=x) if r(x)")
    pytest.raises(RuleError, infer, "p", rules=misspelt, q={1}, r={1}).match("Did you mean `src`")


@pytest.mark.parametrize(("keyword", "ours"), [("bindings", "edge=E"), ("queries", "Queries come first")])
def test_the_keywords_of_the_papers_implementation(keyword, ours):
    pytest.raises(RuleError, infer, rules=rules(CLOSURE), **{keyword: []}).match(ours)


@pytest.mark.parametrize("row", [tuple[str, str], tuple[int, int, int]])
def test_a_wrong_binding_is_one_error(row):
    closure = rules("require(edge(int, int))\nprovide(path(int, int))\n" + CLOSURE)

    class Graph:
        link, start = Facts[row](), Derived()
        linked = rules("p = use(closure, edge=link)\nstart(x) if p.path(x, _)")

    (problem,) = pytest.raises(RuleError, Graph).value.problems
    assert "`self.link`" in problem.message and "needed here" in problem.message
