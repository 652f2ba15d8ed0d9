"""The engine's ways with large or dense data, which small random programs would never reach.

Each is first shown to be in use, and then held to the reference semantics with its thresholds at their lowest.
"""

import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alda import infer, rules
from alda.engine import fixpoint, semijoin, unions
from alda.engine.codegen import generator
from alda.engine.unions import Bits
from tests.engine.programs import EVERYTHING, PLAIN
from tests.engine.test_against_semantics import check_infer, check_live
from tests.support import live

pytestmark = pytest.mark.filterwarnings("ignore::alda.AldaWarning")


@pytest.fixture
def used(monkeypatch):
    calls = Counter()

    def count(owner, name):
        original = getattr(owner, name)

        def counted(*arguments):
            result = original(*arguments)
            calls[name] += result is not None
            return result

        monkeypatch.setattr(owner, name, counted)

    for owner, name in [(Bits, "missing"), (Bits, "meet"), (Bits, "union"), (fixpoint, "narrow")]:
        count(owner, name)
    return calls


def graph(seed, nodes, edges):
    rng = random.Random(seed)
    values = [None, (1, 2), *(str(node) if node % 2 else node for node in range(nodes))]
    return {(rng.choice(values), rng.choice(values)) for _ in range(edges)}


def compose(left, right):
    after = {}
    for y, z in right:
        after.setdefault(y, []).append(z)
    return {(x, z) for x, y in left for z in after.get(y, ())}


def fixed_point(start, step):
    while not (more := step(start)) <= start:
        start = start | more
    return start


@pytest.mark.parametrize("most_bits", [unions._MOST_BITS, 100])
@pytest.mark.parametrize("recursion", ["edge(x, z), path(z, y)", "path(x, z), edge(z, y)", "path(x, z), path(z, y)"])
def test_dense_closure_under_updates(recursion, most_bits, used, monkeypatch):
    monkeypatch.setattr(unions, "_MOST_BITS", most_bits)
    edges = sorted((pair for pair in graph(1, 120, 2500) if str(pair[0]) < str(pair[1])), key=repr)
    dense = graph(2, 120, 6000)  # the others are near the threshold for bits, and the order of a set can tip them
    closure = live(f"path(x, y) if edge(x, y)\npath(x, y) if {recursion}")
    for edge in (set(edges[::2]), set(edges), set(edges[20:]) | {(118, 0)}, dense):
        closure.edge = set(edge)
        assert closure.path == fixed_point(edge, lambda path: compose(edge, path))  # noqa: B023
    assert used["missing"] or most_bits == 100


def test_same_generation(used):
    par, sib = graph(2, 150, 900), graph(3, 150, 30)
    back = {(y, x) for x, y in par}
    made = rules("sg(x, y) if sib(x, y)\nsg(x, y) if par(x, z), sg(z, u), par(y, u)")
    assert infer("sg", rules=made, par=par, sib=sib) == fixed_point(sib, lambda sg: compose(compose(par, sg), back))
    assert used["union"]


@pytest.mark.parametrize("edges", [1500, 5000])
def test_triangles(edges, used):
    e = graph(4, 80, edges)
    nodes = {x for x, _ in e}
    assert infer("e(x, y), e(y, z), e(z, x)", e=e) == {(x, y, z) for x, y in e for z in nodes if {(y, z), (z, x)} <= e}
    assert used["meet"]


def test_a_selective_atom_narrows_the_others(used):
    att = {(n, key, n % 7) for n in range(4000) for key in "ab"} | {(n, "rare", n) for n in (5, 77, 9999)}
    assert infer("att(n, 'a', v), att(n, 'b', v), att(n, 'rare', _)", att=att) == {(5, 5, 5), (77, 0, 77)}
    assert used["narrow"]


@pytest.mark.parametrize("check", [check_infer, check_live])
@given(rng=st.randoms(use_true_random=False))
def test_random_programs_with_every_threshold_at_its_lowest(check, rng):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Bits, "_pays", lambda self, parts: self._learn(sum(parts.values(), [])))  # noqa: RUF017
        patch.setattr(Bits, "_union_pays", lambda self, leaves: True)
        patch.setattr(unions, "FEW", 0)
        patch.setattr(generator, "MANY", 1)
        patch.setattr(generator, "OFTEN", 0)
        patch.setattr(semijoin, "LARGE", 1)
        patch.setattr(semijoin, "SELECTIVE", 0)
        check(rng, rng.choice([PLAIN, EVERYTHING]))
