"""`global` predicates."""

import pytest

from alda import AldaError, DerivedWriteError, FactError, RuleError, UndefinedError, infer, transaction
from tests.support import module, run

GRAPH = '''
    edge = {(1, 2)}
    reach = rules("""
        global edge, path
        path(x, y) if edge(x, y)
        path(x, y) if edge(x, z), path(z, y)
    """)
'''


def test_writes_and_rebinding():
    graph = module(GRAPH)
    path = graph.path
    run(graph, "edge.add((2, 3))")
    assert path == {(1, 2), (2, 3), (1, 3)}
    run(graph, "edge = {(5, 6)}")
    assert path == {(5, 6)}
    run(graph, "edge |= {(6, 7)}")
    assert infer("path(5, _)", rules=graph.reach) == {6, 7}
    pytest.raises(FactError, graph.edge.add, 1)
    del graph.edge
    pytest.raises(UndefinedError, len, path)


def test_function_form_declarations_and_a_base_defined_later():
    graph = module("""
        path = Derived[tuple[int, int]]()
        tag = Facts[str]()
        @rules
        def reach():
            global edge, path, tag
            path(x, y), if_(edge(x, y), not tag("off"))
        edge = [(1, 2)]
    """)
    assert graph.path == {(1, 2)}
    pytest.raises(FactError, graph.tag.add, 1)
    graph.tag.add("off")
    assert graph.path == set()


def test_rebinding_a_derived_variable_is_reported_and_undone():
    graph = module(GRAPH)
    path = graph.path
    assert len(path) == 1
    graph.path = set()
    pytest.raises(DerivedWriteError, len, path)
    assert graph.path is path and len(path) == 1


def test_rule_sets_of_a_module_feed_each_other_and_its_classes():
    graph = module(GRAPH)
    run(graph, """
        ends = rules("global path, end\\nend(y) if path(_, y), not path(y, _)")
        class Trip:
            stop = Facts()
            made = rules("global end, closed\\nself.done(x) if stop(x), end(x), not closed(x)")
        closed = set()
    """)  # fmt: skip
    trip = graph.Trip()
    trip.stop |= {2, 3}
    assert trip.done == {2}
    graph.edge.add((2, 3))
    assert trip.done == {3}
    with pytest.raises(ZeroDivisionError), transaction(graph):
        graph.closed.add(3)
        assert trip.done == set()
        raise ZeroDivisionError
    assert trip.done == {3}
    graph.closed = {3}
    assert trip.done == set()


def test_running_a_definition_again_replaces_it():
    graph = module(GRAPH)
    path = graph.path
    assert len(path) == 1
    run(graph, GRAPH.replace("(1, 2)", "(3, 4)"))
    assert path == graph.path == {(3, 4)}
    run(graph, 'reach = rules("global edge, path\\npath(y, x) if edge(x, y)")')
    assert path == {(4, 3)}
    run(graph, 'reach = rules("global edge, node\\nnode(x) if edge(x, _)")')
    assert graph.node == {3} and not hasattr(graph, "path")
    pytest.raises(UndefinedError, len, path)


def test_without_source_the_next_use_tells_a_replacement_from_a_rival():
    graph = module(GRAPH)
    exec('reach = rules("global edge, path\\npath(y, x) if edge(x, y)")', vars(graph))
    assert graph.path == {(2, 1)}
    exec('rival = rules("global path\\npath(0, 0)")', vars(graph))
    with pytest.raises(RuleError, match="derived by both `reach` and `rival`"):
        len(graph.path)
    assert graph.path == {(2, 1)}


def test_a_refused_definition_changes_nothing():
    graph = module(GRAPH)
    pytest.raises(RuleError, run, graph, 'other = rules("global edge, node\\nnode(x) if edge(x)")')
    assert graph.path == {(1, 2)} and not hasattr(graph, "node")


def test_a_function_may_define_global_rules_more_than_once():
    graph = module("""
        edge = {(1, 2), (2, 3)}
        def focus(start):
            return rules("global edge, near\\nnear(y) if edge(=start, y)")
    """)
    graph.focus(1)
    assert graph.near == {2}
    graph.focus(2)
    assert graph.near == {3}


def test_one_line_may_define_several_rule_sets():
    graph = module("""
        for name in "pq":
            made = rules(f"global {name}\\nhelper('{name}')\\n{name}(x) if helper(x)")
    """)
    assert (graph.p, graph.q) == ({"p"}, {"q"})


def test_a_rebound_variable_is_a_predicate_from_outside_too():
    graph = module(GRAPH)
    graph.edge = {(4, 5)}
    assert infer("graph.edge(4, _)") == {5}


def test_a_cycle_made_by_rebinding_is_reported_at_the_read():
    graph = module(GRAPH)
    graph.edge = graph.path
    with pytest.raises(AldaError, match="cycle"):
        len(graph.path)
    graph.edge = {(1, 1)}
    assert graph.path == {(1, 1)}


def test_a_field_that_was_up_to_date_loses_its_value_with_the_global():
    made = module('''
        banned = set()
        class Door:
            guest = Facts()
            let_in = rules("""
                global banned
                self.admitted(x) if guest(x), not banned(x)
            """)
    ''')
    door = made.Door()
    assert door.admitted == set()
    made.banned = None
    pytest.raises(UndefinedError, getattr, door, "admitted")
