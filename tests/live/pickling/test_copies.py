"""Pickles, copies and other processes."""

import copy
import math
import multiprocessing
import pickle
import pickletools
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

import alda
from alda import AldaError, Derived, EvaluationError, Facts, RuleError, UndefinedError, if_, infer, rules
from tests import stored
from tests.stored import Filter, Graph
from tests.support import CLOSURE, ROOT, chain

ways = pytest.mark.parametrize(
    "again",
    [copy.deepcopy, *(lambda value, p=p: pickle.loads(pickle.dumps(value, p)) for p in (0, 2, 5))],
    ids=["deepcopy", "protocol 0", "protocol 2", "protocol 5"],
)


def graph_of(edges):
    graph = Graph()
    graph.edge.update(edges)
    return graph


def filter_of(pair):
    made = Filter()
    made.pair, made.limit = pair, 3
    infer(rules=made.keep, off={0})
    return made


@ways
def test_a_copy_is_live_and_on_its_own(again):
    graph = graph_of(chain(2))
    graph.name = "first"
    assert len(graph.path) == 3
    other = again(graph)
    other.edge.add((2, 3))
    graph.edge.clear()
    assert (len(other.path), len(graph.path), other.name) == (6, 0, "first")
    del other.edge
    pytest.raises(UndefinedError, getattr, again(other), "path")


def test_a_shallow_copy_shares_its_sets():
    graph = Graph()
    other = copy.copy(graph)
    graph.edge.add((1, 2))
    assert other.path == {(1, 2)} and copy.copy(filter_of(other.path)).kept == {(1, 2)}
    other.edge = set()
    assert (graph.path, other.path) == ({(1, 2)}, set())


@ways
def test_sharing_and_aliases_are_kept(again):
    a, b, c, plain = Graph(), Graph(), Graph(), set()
    b.edge, c.edge = a.edge, plain
    alias, a, b, c, plain = again([a.edge, a, b, c, plain])
    assert not a.path | b.path | c.path
    alias.add((1, 2))
    plain.add((3, 4))
    assert (a.path, b.path, c.path) == ({(1, 2)}, {(1, 2)}, {(3, 4)})


@ways
def test_chains_and_supplied_facts_are_kept(again):
    source = graph_of(chain(2))
    source.follower = filter_of(source.path)
    source, by_module = again([source, filter_of(stored.copied)])
    assert source.follower.kept == {(1, 2)}
    source.edge.add((5, 0))
    assert source.follower.kept == {(1, 2), (5, 0), (5, 1), (5, 2)}
    assert by_module.pair is stored.copied


def test_a_long_chain():
    graphs = [graph_of({(1, 2)}) for _ in range(1200)]
    for downstream, upstream in zip(graphs[::-1], graphs[-2::-1], strict=False):
        downstream.edge = upstream.path
    assert pickle.loads(pickle.dumps(graphs))[-1].path == {(1, 2)}


class Linked:
    out = Derived()
    passing = rules("out(x, y) if self.source.out(x, y)")


class Start(Graph):
    out = Derived()
    passing = rules("out(x, y) if self.edge(x, y)")


def stages(kind, length):
    """Each is fed by the one before. They are connected from the last, which is the quick way."""
    made = [Start() if kind is Linked else kind(), *(kind() for _ in range(length))]
    for downstream, upstream in zip(made[::-1], made[-2::-1], strict=False):
        if kind is Linked:
            downstream.source = upstream
        else:
            downstream.edge, downstream.slot = upstream.path, 0
    made[0].edge, made[0].slot = [(1, 2)], 0
    return made


@ways
@pytest.mark.parametrize("kind", ["Graph", "Careful", "Linked"])
def test_the_end_of_a_chain_of_thousands_brings_all_of_it(again, kind):
    last = again(again(stages(globals()[kind], 1500)[-1]))
    assert (last.out if kind == "Linked" else last.path) == {(1, 2)}


def test_a_short_chain_is_copied_by_plain_recursion():
    first, middle, last = stages(Linked, 2)
    first.file = sys.stdout
    assert copy.deepcopy(last, {id(middle): middle}).source is middle
    assert last.__reduce_ex__(4)[2].keys() == {"source"}


def test_the_pickle_of_a_chain_grows_with_its_length_in_any_order():
    short, long = stages(Graph, 200), stages(Graph, 2000)
    for order in (1, -1):
        assert len(pickle.dumps(long[::order])) < 15 * len(pickle.dumps(short[::order]))


def test_a_chain_can_be_copied_while_another_copy_of_it_is_unfinished():
    last, memo = stages(Graph, 2000)[-1], {}
    copy.deepcopy(last, memo)
    assert copy.deepcopy(filter_of(last.path)).kept == copy.deepcopy(last).path == {(1, 2)}


def test_the_other_things_that_the_first_release_pickled():
    """Proofs, tables and functions are named by the modules that they were in."""
    proof, rows, functions = pickle.loads(Path(stored.__file__).with_name("first_others.pickle").read_bytes())
    assert [node.text for node in proof.walk()] == ["path(1, 2)", "edge(1, 2)"]
    assert (rows.columns, [row.b for row in rows]) == (("a", "b"), [2])
    assert len(functions) == 19 and all(getattr(alda, name) is value for name, value in functions.items())


class Careful(Graph):
    __slots__ = ("slot",)

    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "file"}, {"slot": self.slot}


class ByHand(Graph):
    def __getstate__(self):
        return {"rows": self.edge}

    def __setstate__(self, state):
        self.edge = state["rows"]


@ways
def test_classes_with_their_own_state(again):
    careful, by_hand = Careful(), ByHand()
    careful.file, careful.slot = sys.stdout, 1
    careful.edge = by_hand.edge = graph_of(chain(2)).path
    careful, by_hand = again(careful), again(by_hand)
    assert (len(careful.path), careful.slot, len(by_hand.path)) == (3, 1, 3)


def test_a_pickle_holds_only_plain_base_facts():
    graph = graph_of(chain(100))
    before = pickle.dumps(filter_of(graph.path))
    assert len(graph.path) == 5050
    words = {word for _, word, _ in pickletools.genops(before) if isinstance(word, str)}
    assert not any("alda" in word for word in words) and len(pickle.dumps(filter_of(graph.path))) == len(before)


def test_pickles_of_the_first_release_open_in_a_new_process():
    program = """if True:
        import pickle, sys
        from alda import infer
        graph, twin, kept, by_module, bound, named, as_text = pickle.load(sys.stdin.buffer)
        twin.edge.add((5, 0))
        print(len(graph.path), sorted(kept.kept), len(by_module.pair), infer("path(5, 2)", rules=bound))
        print(infer("copied", rules=named), infer("root", rules=as_text, n={1, 4, 9, 16}))
    """
    data = Path(stored.__file__).with_name("first.pickle").read_bytes()
    printed = subprocess.run([sys.executable, "-c", program], input=data, cwd=ROOT, check=True, stdout=subprocess.PIPE)
    assert printed.stdout.decode().splitlines() == ["6 [(1, 2), (5, 0), (5, 1), (5, 2)] 1 True", "{(7, 8)} {1, 2}"]


def roots(least):
    @rules(stratified=True)
    def made(root, n, x):
        root(math.isqrt(x)), if_(n(x), least <= math.isqrt(x) < stored.LIMIT)

    return made


def grow(graph, rule_set, bound):
    graph.edge.add((2, 3))
    return graph, infer("root", rules=rule_set, n={1, 4, 9}), infer("path(0, _)", rules=bound)


def divide():
    return infer("p", rules=rules("p(1 / x) if q(x)"), q={0})


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_workers(method):
    graph = graph_of(chain(2))
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        grown, found, reached = pool.submit(grow, graph, roots(2), graph.reach).result(300)
        assert (len(grown.path), len(graph.path), found, reached) == (6, 3, {2}, {1, 2, 3})
        assert pool.submit(infer, "path(0, 2)", rules=rules(CLOSURE), edge=graph.path).result(300)
        assert pool.submit(rules, "p(x)").exception(300).problems[0].location.column == 3
        error = pool.submit(divide).exception(300)
        assert isinstance(error, EvaluationError) and error.bindings == {"x": 0}


def test_rule_sets_of_classes_and_modules_go_by_name():
    class Local:
        edge = Facts()
        made = rules("self.node(x) if edge(x, _)")

    for rule_set in (Graph.reach, stored.copying):
        assert pickle.loads(pickle.dumps(rule_set)) is rule_set is copy.deepcopy(rule_set)
    pytest.raises(AldaError, pickle.dumps, Local.made)
    with pytest.raises(RuleError, match="stratified"):
        pickle.loads(pickle.dumps(rules("p(1) if not q(1)", stratified=True)).replace(b"q(1)", b"p(1)"))
