"""Arrays give exactly what dicts give, and leave to dicts whatever they might get wrong."""

import gc
import random
import signal
import subprocess
import sys
from collections import Counter

import pytest

from alda import EvaluationError, LimitError, infer, limits, rules, why
from alda.engine import meter, scratch
from alda.engine.arrays.joins import Joiner
from alda.engine.arrays.rounds import Rounds
from alda.engine.arrays.table import Encoder
from alda.engine.worklist import Worklist
from tests.engine.switches import calls_of, in_arrays, without_arrays
from tests.support import CLOSURE, ROOT, chain, live

pytestmark = pytest.mark.filterwarnings("ignore::alda.AldaWarning")


def exactly(rows):
    """So that 1, 1.0, True and NumPy's integers all differ."""
    return rows if isinstance(rows, bool) else Counter(map(repr, rows))


def outcome(text, facts, dialect="alda"):
    try:
        return exactly(infer("p", rules=rules(text, dialect=dialect), **facts))
    except EvaluationError as error:
        return type(error.__cause__)


def agree(text, dialect="alda", seeds=4, **facts):
    """Whether arrays ever completed the work, having checked that each way gives the same outcome."""
    with without_arrays():
        expected = outcome(text, facts, dialect)
    with calls_of(Rounds, "keep_as_arrays") as completed:
        for seed in range(seeds):
            with in_arrays(random.Random(seed)):
                assert outcome(text, facts, dialect) == expected, seed
    return bool(completed)


def graph(nodes, edges, name=int, seed=0):
    rng = random.Random(seed)
    return {(name(rng.randrange(nodes) - 3), name(rng.randrange(nodes) - 3)) for _ in range(edges)}


def forest(nodes):
    rng = random.Random(1)
    return {(node, rng.randrange(node)) for node in range(1, nodes)}


ANY_VALUES = [
    "p(x, y) if e(x, y)\np(x, y) if e(x, z), p(z, y)",
    "p(x, y) if e(x, y)\np(x, y) if p(x, z), p(z, y)",
    "p(x, y) if e(x, y)\nq(x, y) if p(x, z), e(z, y)\np(x, y) if q(z, x), e(z, y), x != y",
    "p(x, y, z) if e(x, y), e(y, z), e(z, x)",
    "p(x, z) if e(x, y), e(y, z), not e(x, z), x < z",
    "p(x) if e(x, x)",
    "p(x) if e(x, _), not e(_, x)",
    "p(x, 'tag', 7) if e(x, _)",
    "p(x, n) if e(x, _), n == countof(e(_, x))",
    "p(x, m) if e(x, _), m == maxof(y, e(y, x))",
    "p(x, minof(y)) if e(x, y)",
    "p(x) if e(x, _), not some(e(x, y), e(y, x))",
]
INTEGERS = [
    "p(x + y, x * y - 1, x // 3, y % -4) if e(x, y)",
    "p(abs(x - y), min(x, y, 2), -x, x & y, x | 5, x ^ y) if e(x, y)",
    "p(x, y) if e(x, y), 0 <= x < y <= 9 or x in (1, 2), not y == 4",
    "p(x, s) if e(x, _), s == sumof(y, e(x, y))",
    "p(x, m) if e(x, _), m == meanof(y, e(x, y))",
    "p(x, 0) if e(x, _)\np(y, n + 1) if p(x, n), e(x, y), n < 5",
    "p(x) if e(3, x), e(x + 1, _)",
]


@pytest.mark.parametrize(
    ("text", "name"), [*((text, int) for text in ANY_VALUES + INTEGERS), *((text, str) for text in ANY_VALUES)]
)
def test_what_arrays_cover(text, name):
    assert agree(text, e=graph(16, 40, name))


@pytest.mark.parametrize("text", ANY_VALUES[:5])
def test_rows_too_wide_for_one_word(text):
    assert agree(text, e=graph(16, 40, lambda node: node * 2**57))


@pytest.mark.parametrize(
    "odd", [True, 1.0, 2.5, None, "1", (1, 2), 2**62, -(2**63), 2**64, type("Id", (int,), {})(77), float("inf")]
)
def test_one_value_of_another_kind(odd):
    assert not agree(ANY_VALUES[0], e=graph(16, 40) | {(40, odd)})


@pytest.mark.parametrize("big", [2**31, 2**53 + 1, 2**61 + 1, 2**62 - 1, -(2**62 - 1)])
@pytest.mark.parametrize(
    "text",
    [
        "p(x * y) if e(x, y)",
        "p(x + y + x + y) if e(x, y)",
        "p(-x - y - y, abs(x)) if e(x, y)",
        "p(s) if s == sumof(y, e(_, y))",
        "p(m) if m == meanof(y, e(_, y))",
        "p(x) if e(x, y), x * y > 0",
        "p(x) if e(x, _)\np(x * 3) if p(x), abs(x) < 10**30",
    ],
)
def test_nothing_overflows(text, big):
    agree(text, e={(big, big), (1, big), (2, big), (3, big), (4, big), (5, 1)})


@pytest.mark.parametrize(
    "text",
    [
        "p(x // y) if e(x, y)",
        "p(x % y) if e(x, y), y != 0",
        "p(x) if e(x, y), y == 0 or x // y > 1",
        "p(x < y) if e(x, y)",
        "p(x or y) if e(x, y)",
        "p(x) if e(x, _), x < 'a'",
        "p(x) if e(x, _), x != 'a'",
        "p(x) if e(x, 'a')",
        "p(x) if e(x, 1.0)",
        "p(x) if e(x, True)",
        "p(x) if e(x, _)\np('a') if e(_, _)",
        "p(x / 2) if e(x, _)",
    ],
)
def test_python_decides_what_is_not_plain_arithmetic(text):
    agree(text, e=graph(8, 40))


@pytest.mark.parametrize("term", ["x + y", "x * y", "x / y", "x % y", "x - y - y", "x band y", "-x"])
def test_souffle_wraps_round(term):
    text = f".decl e(x: number, y: number)\n.input e\n.decl p(x: number)\n.output p\np({term}) :- e(x, y)."
    for edges in ({(7, 2), (9, 4)}, {(-7, 2), (7, -2)}, {(2**31 - 1, 2**31 - 1), (-(2**31), 3)}):
        agree(text, "souffle", e=edges)


def test_a_large_job_takes_arrays_and_a_small_one_does_not():
    for nodes, expected in ((300, False), (40_000, True)):
        with calls_of(Rounds, "keep_as_arrays") as completed:
            found = infer("path", rules=rules(CLOSURE), edge=forest(nodes))
        with without_arrays():
            assert found == infer("path", rules=rules(CLOSURE), edge=forest(nodes))
        assert bool(completed) == expected
        assert {type(value) for row in found for value in row} == {int}


def test_narrow_rounds_go_back_to_dicts_and_then_to_a_worklist():
    fan = {(0, -node) for node in range(1, 100_000)} | {(-node, 0) for node in range(1, 100_000)}
    text = "r(0)\nr(y) if r(x), e(x, y)"
    with calls_of(Rounds, "fire_round") as in_arrays, calls_of(Worklist, "batches") as worklists:
        assert infer("r", rules=rules(text), e=fan | chain(20_000)) == set(range(-99_999, 20_001))
    assert 0 < len(in_arrays) < 200 and len(worklists) == 1


def test_a_cyclic_join_does_not_pair_all_the_neighbours_of_a_hub(monkeypatch):
    wheel = {edge for node in range(1, 2000) for edge in [(0, node), (node, 0), (node, node + 1)]}
    joiners = []
    monkeypatch.setattr(
        Rounds, "keep_as_arrays", lambda self, keep=Rounds.keep_as_arrays: joiners.append(self.joiner) or keep(self)
    )
    monkeypatch.setattr(scratch, "PLANNING_COST", -(10**9))
    assert len(infer("p", rules=rules("p(x, y, z) if e(x, y), e(y, z), e(z, x)"), e=wheel)) == 3 * 1998
    assert 0 < joiners[0].work < 10 * len(wheel)


def test_a_relation_that_cannot_be_encoded_is_tried_once(monkeypatch):
    monkeypatch.setattr(scratch, "PLANNING_COST", -(10**9))
    monkeypatch.setattr(scratch, "_begins_plainly", lambda relation: True)
    text = "p0(x) if e(x, _)\n" + "".join(f"p{n + 1}(y) if p{n}(x), e(x, y)\n" for n in range(5))
    with calls_of(Encoder, "table") as encodings:
        assert len(infer("p5", rules=rules(text), e=chain(6000) | {(-5, None)})) == 5996
    assert len(encodings) == 1


def test_limits_act_while_rows_are_decoded(monkeypatch):
    def run_out_of_time(rounds, keep=Rounds.keep_as_arrays):
        keep(rounds)
        meter.in_force()[0].deadline = 0

    monkeypatch.setattr(Rounds, "keep_as_arrays", run_out_of_time)
    monkeypatch.setattr(scratch, "PLANNING_COST", -(10**9))
    with pytest.raises(LimitError), limits(seconds=1000):
        infer("p", rules=rules("p(x, z) if e(x, y), e(y, z)"), e=chain(6000))


def test_a_live_set_is_built_in_arrays_and_then_maintained():
    edges = forest(40_000)
    with calls_of(Rounds, "hand_back") as built:
        graph = live(CLOSURE, edge=edges)
        size = len(graph.path)
    leaf = max(edges)
    with calls_of(scratch.Evaluator, "evaluate") as evaluations:
        graph.edge.remove(leaf)
        assert not graph.path.match(leaf[0], ...) and len(graph.path) < size
        graph.edge.add(leaf)
        assert len(graph.path) == size
    assert built and not evaluations
    assert why(graph.path, (leaf[0], 0))


@pytest.mark.parametrize("limit", [{"facts": 100_000}, {"seconds": 0.3}])
def test_limits_stop_one_huge_join(limit):
    star = {(node, 0) for node in range(100_000)} | {(0, node) for node in range(100_000)}
    with calls_of(Joiner, "derive") as joins, pytest.raises(LimitError), limits(**limit):
        infer("p", rules=rules("p(x, y, z) if e(x, y), e(y, z)"), e=star)
    assert joins or "seconds" in limit  # on a slow machine the time may be up sooner


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs a timer signal")
def test_an_interrupt_stops_one_huge_join(monkeypatch):
    def derive(*arguments, original=Joiner.derive):
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        return original(*arguments)

    star = {(node, 0) for node in range(100_000)} | {(0, node) for node in range(100_000)}
    graph = live("p(x, z) if e(x, y), e(y, z), x + z < 0", e=star)
    monkeypatch.setattr(Joiner, "derive", derive)
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    gc.disable()  # Python drops an interrupt that lands in a callback of the collector, and Hypothesis has one.
    try:
        with pytest.raises(KeyboardInterrupt):
            len(graph.p)
    finally:
        gc.enable()
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    monkeypatch.undo()
    graph.e = {(-1, 0), (0, -2)}
    assert graph.p == {(-1, -2)}


@pytest.mark.parametrize(
    ("setup", "edges", "is_imported"),
    [("", 2000, False), ("", 300_000, True), ("sys.modules['numpy'] = None", 300_000, False)],
)
def test_numpy_is_imported_only_for_a_large_job_and_may_be_missing(setup, edges, is_imported):
    program = f"""
import sys
{setup}
from alda import infer, rules
edge = {{(i, i + 1) for i in range({edges}) if i % 5 != 4}}
assert len(infer("path", rules=rules({CLOSURE!r}), edge=edge)) == {2 * edges}
assert bool(sys.modules.get("numpy")) == {is_imported}
"""
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True, timeout=300)
