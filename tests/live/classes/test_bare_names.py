"""A class's local predicates can be used as attributes of its instances, as the Alda paper writes them."""

import copy
import pickle
from dataclasses import dataclass, field

import pytest

from alda import AldaWarning, Derived, DerivedWriteError, Facts, UndefinedError, infer, rules, watch, why
from tests.support import CLOSURE, failing, module


class Graph:
    reach = rules(CLOSURE)

    def __init__(self, *edges):
        self.edge = set(edges)


def test_a_local_derived_predicate_is_maintained():
    graph = Graph((1, 2))
    early = graph.edge
    assert graph.path == {(1, 2)}
    graph.edge.add((2, 3))
    assert graph.path == {(1, 2), (2, 3), (1, 3)}
    early.remove((1, 2))
    assert graph.path == {(2, 3)}
    assert why(graph.path, (2, 3)) and graph.path.unknown == set()
    with pytest.raises(DerivedWriteError):
        graph.path.add((9, 9))


def test_a_watch_hears_the_base_being_assigned():
    graph, heard = Graph((1, 2)), []
    watch(graph.path, lambda added, removed: heard.append((added, removed)))
    graph.edge = {(3, 4)}
    graph.edge.clear()
    assert heard == [({(3, 4)}, {(1, 2)}), (set(), {(3, 4)})]


@pytest.mark.parametrize("read_first", [False, True])
def test_a_transaction_covers_it(read_first):
    graph = Graph((1, 2))
    assert not read_first or graph.path == {(1, 2)}
    with failing(graph):
        graph.edge.add((2, 3))
        graph.edge = {(7, 8)}
        assert graph.path == {(7, 8)}
    assert graph.edge == graph.path == {(1, 2)}


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda graph: pickle.loads(pickle.dumps(graph))])
def test_a_copy_has_its_own_sets(duplicate):
    graph, second = Graph((1, 2)), Graph()
    second.edge = graph.path
    graph_copy, second_copy = duplicate((graph, second))
    graph_copy.edge.add((2, 3))
    assert graph.path == second.path == {(1, 2)}
    assert graph_copy.path == second_copy.path == {(1, 2), (2, 3), (1, 3)}


def test_without_its_base_it_has_no_value():
    graph = Graph()
    del graph.edge
    with pytest.raises(UndefinedError, match=r"`self.edge = set\(\)`"):
        _ = graph.path
    graph.edge = [(1, 2)]
    graph.edge.append((2, 3))
    assert (1, 3) in graph.path


def test_infer_alone_leaves_the_attributes_plain():
    graph = Graph((1, 2))
    graph.path = infer("path", rules=graph.reach)
    graph.edge.add((2, 3))
    assert type(graph.edge) is set and type(graph.path) is set and graph.path == {(1, 2)}
    graph.path = infer("path", rules=graph.reach, edge=set())
    assert graph.path == set()


def test_a_keyword_does_not_reach_it():
    graph = Graph((1, 2))
    assert infer("path", rules=graph.reach, edge={(5, 6)}) == {(5, 6)}
    assert graph.path == {(1, 2)}


def test_an_empty_set_under_its_name_draws_one_warning():
    class Early(Graph):
        def __init__(self):
            self.edge, self.path = {(1, 2)}, set()

    with pytest.warns(AldaWarning, match="`path` holds an empty set of its own"):
        assert Early().path == set()
    assert Early().path == set()


def test_none_stands_for_a_derived_field():
    class Declared:
        path = Derived()
        reach = rules("path(x, y) if edge(x, y)\nself.end(y) if edge(_, y)\nstart(x) if edge(x, _)")

        def __init__(self):
            self.path = self.end = self.start = self.edge = None

    graph = Declared()
    assert graph.start is None
    graph.edge = {(1, 2)}
    assert (graph.path, graph.end, graph.start) == ({(1, 2)}, {2}, {1})


def test_one_rule_set_feeds_another_by_name():
    @dataclass
    class Cycles:
        edge: set = field(default_factory=set)
        reach = rules(CLOSURE)
        loops = rules("cyclic(x) if path(x, x)")

    graph = Cycles()
    graph.edge |= {(1, 2), (2, 1), (2, 3)}
    assert graph.cyclic == {1, 2}
    graph.edge.remove((2, 1))
    assert graph.cyclic == set()


def test_a_name_that_is_taken_or_ambiguous_is_no_field():
    class Taken(Graph):
        one, other = rules("end(y) if edge(_, y)"), rules("end(x) if edge(x, _)")

        def path(self):
            return "mine"

    assert Taken().path() == "mine"
    with pytest.raises(UndefinedError, match="several rule sets"):
        _ = Taken().end


def test_a_keywords_copy_lasts_until_a_call_finds_the_attribute():
    class Ends:
        ends = rules("self.end(y) if edge(_, y)")

    graph = Ends()
    graph.edge = {(1, 2)}
    infer(rules=graph.ends, edge={(3, 4)})
    graph.edge.add((5, 6))
    assert graph.end == {4}
    infer(rules=graph.ends)
    graph.edge.add((7, 8))
    assert graph.end == {2, 6, 8}


def test_a_set_of_the_module_is_followed():
    made = module("""
        edge = {(1, 2)}
        class Ends:
            ends = rules("self.end(y) if edge(_, y)")
    """)
    graph = made.Ends()
    infer(rules=graph.ends)
    made.edge.add((3, 4))
    assert graph.end == {2, 4}
    with failing(made):
        made.edge.clear()
    assert graph.end == {2, 4}
    made.edge = {(5, 6)}
    assert graph.end == {6}
    graph.edge = {(7, 8)}
    assert graph.end == {8}


def test_a_set_of_the_enclosing_function_is_followed():
    banned = {1}

    class Door:
        user, allowed = Facts(), Derived()
        access = rules("allowed(u) if user(u), not banned(u)")

    door = Door()
    door.user |= {1, 2, 3}
    assert door.allowed == {2, 3}
    banned.add(2)
    assert door.allowed == {3}
