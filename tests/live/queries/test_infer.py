import pytest

from alda import EvaluationError, RuleError, UndefinedError, infer, rules
from tests.support import CLOSURE, chain, live, module

closure = rules(CLOSURE)
EDGE = frozenset({(1, 2), (2, 3), (3, 3)})
target = 3


@pytest.mark.parametrize(
    ("query", "answer"),
    [
        ("path", {(1, 2), (1, 3), (2, 3), (3, 3)}),
        ("edge", EDGE),
        ("path(1, _)", {2, 3}),
        ("path(_, =target)", {1, 2, 3}),
        ("path(=target - 1, y)", {3}),
        ("path(x, x)", {3}),
        ("path(1, 3)", True),
        ("path(3, 1)", False),
        ("path('1', _)", set()),
        ("path(=[1], _)", set()),
        ("path(1, y), edge(_, y)", {(2, 1), (3, 2), (3, 3)}),
        ("edge(x, y), not edge(_, x)", {(1, 2)}),
        ("z == x + 10, edge(x, 2)", {(11, 1)}),
        ("edge(x, _),\n  x < target - 1", {(1, 2)}),
        ("edge(x, y), 0 < x = y = 3", {(3, 3)}),
        ("some(edge(x, y), x > y)", False),
        ("n == countof(path(1, _))", {2}),
        ("(edge(1, y) or edge(y, y))", {2, 3}),
    ],
)
def test_query(query, answer):
    found = infer(query, rules=closure, edge=EDGE)
    assert found == answer and type(found) in (set, bool)


def test_set_queries_need_no_rules():
    x, path = 1, {(1, 2), (1, 3)}
    assert infer("path(=x, y), edge(y, 1)", path=path, edge={(2, 1)}) == {2}
    assert infer("path", "path(_, 3)") == (path, {1})
    assert infer("path", path=iter(path)) == path and infer("path") is not path


def test_a_keyword_comes_before_the_frame_and_the_frame_before_the_module():
    target = 2
    assert infer("edge(_, =target)", edge=EDGE) == {1}
    assert [infer("edge(_, =target)", edge=EDGE, target=each) for each in (3, None)] == [{2, 3}, set()]


def test_a_value_never_becomes_text():
    sly = "_), edge(_, _"
    assert infer("edge(=sly, _)", edge={(1, 2), (sly, 3)}) == {3}


def test_the_same_text_is_read_anew_where_a_name_means_something_else():
    assert infer("role(u, ROOT)", role={(1, "a")}) == {(1, "a")}
    with pytest.raises(RuleError, match="=ROOT"):
        module("ROOT = 'b'\ninfer('role(u, ROOT)', role={(1, 'a')})")


def test_a_local_base_is_read_at_the_call_from_the_instance_or_the_rules_own_scope():
    graph = module("reach = rules(text)\nclass Graph:\n    reach = reach", text=CLOSURE)
    edge = {(0, 0)}
    pytest.raises(UndefinedError, infer, "path", rules=graph.reach)
    graph.edge = {(1, 2)}
    instance = graph.Graph()
    assert infer("path", rules=graph.reach) == infer("path", rules=instance.reach) == {(1, 2)}
    instance.edge = [(3, 4)]
    assert infer("path", rules=instance.reach) == {(3, 4)}
    assert infer("path", rules=instance.reach, edge={(5, 6)}) == {(5, 6)}


def test_a_local_base_may_be_assigned_after_the_rules():
    made = rules(CLOSURE)
    edge = {(1, 2)}
    assert infer("path", rules=made) == {(1, 2)}


def test_a_local_base_belongs_to_the_call_that_made_the_rules():
    def make(edge, other=None):
        made = rules(CLOSURE)
        edge = edge | {(0, 0)}
        return (lambda: infer("path", rules=other or made))(), made

    answer, made = make({(1, 2)})
    assert answer == {(0, 0), (1, 2)} and (8, 9) not in make({(8, 9)}, made)[0]


def test_only_the_bases_that_a_query_needs_must_have_values():
    assert infer("a", rules=rules("a(x) if b(x)\nc(x) if d(x)"), b={1}) == {1}


def test_what_if_changes_nothing():
    graph = live(CLOSURE, edge={(1, 2)})
    assert infer("path(1, _)", rules=graph.made, edge=graph.edge | {(2, 3)}) == {2, 3}
    assert graph.path == graph.edge == {(1, 2)}


def test_a_query_reads_the_maintained_set():
    calls = []
    graph = live("near(x, y) if edge(x, y), bool(note(x))", {"note": lambda x: calls.append(x) or True}, edge=chain(5))
    assert len(graph.near) == len(calls) == 5
    assert infer("self.near(1, y), near(y, _), red(y)", rules=graph.made, red={2}) == {(2, 3)}
    assert len(calls) == 5


def test_live_sets_as_keywords_and_dotted_names():
    graph = live(CLOSURE, edge=chain(2))
    for _ in range(2):
        assert (
            infer("a(0, y), not b(0, y)", a=graph.path, b=graph.edge)
            == infer("graph.path(0, y), not graph.edge(0, y)")
            == {2}
        )
        graph.edge.add((5, 6))


def test_a_bound_query_on_a_recursion_that_never_starts():
    assert infer("p(1, _)", rules=rules("p(x, y) if e(x, z), p(z, y)"), e={(1, 2)}) == set()


def test_the_callers_sets_are_left_alone():
    edge = chain(3)
    infer("edge", "path", rules=closure, edge=edge)[0].clear()
    assert edge == chain(3)


def test_a_bound_query_does_not_raise_where_the_full_one_would_not():
    made = rules("p(x, y) if e(x, y)\np(x, y) if e(x, z), p(z, y), z > 0")
    facts = {"e": {(0, "a"), (0, 1), (1, 2)}}
    assert infer("p(0, _)", rules=made, **facts) == {y for x, y in infer("p", rules=made, **facts) if x == 0}
    with pytest.raises(EvaluationError):
        infer("p(0, _)", rules=made, e={(0, "a"), ("a", 1)})
