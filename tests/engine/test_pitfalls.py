"""Faults that users of other engines have met. Those about access control are with the RBAC example."""

import gc
import weakref
from itertools import permutations

import pytest

from alda import Derived, Facts, RuleError, infer, rules
from tests.support import CLOSURE, chain, live, module

x = 1


def test_negated_conjunction():
    keep = rules("keep(x) if item(x), not some(red(x), big(x))")
    assert infer("keep", rules=keep, item={1, 2, 3}, red={1, 2}, big={2, 3}) == {1, 3}


def test_only_negation_in_a_body():
    site = live('open("mail") if not ban("mail", _)')
    assert site.open == {"mail"}
    site.ban.add(("mail", "spam"))
    assert site.open == set()


def test_two_blockers():
    board = live("ready(t) if task(t), not hold(t, _)", task={1}, hold={(1, "a"), (1, "b")})
    assert board.ready == set()
    board.hold.remove((1, "a"))
    assert board.ready == set()
    board.hold.remove((1, "b"))
    assert board.ready == {1}


def test_repeats_and_constants():
    tags = rules('tag(x, "self", x) if link(x, x)')
    assert infer("tag", "link(x, x)", rules=tags, link={(1, 1), (1, 2)}) == ({(1, "self", 1)}, {1})


def test_two_queries_of_one_predicate():
    assert infer("path(3, _)", "path(_, 3)", rules=rules(CLOSURE), edge={(1, 2), (2, 3)}) == (set(), {1, 2})


def test_one_name_three_uses():
    closure = rules("path(x, path) if edge(x, path)\npath(x, path) if edge(x, edge), path(edge, path)")
    assert infer("path", rules=closure, edge={(2, 3), (3, 4)}) == {(2, 3), (3, 4), (2, 4)}


@pytest.mark.parametrize("body", list(permutations(["valid(k)", "bill(k, t, n)", "s == t / n"])))
def test_a_guard_overtaken(body):
    club = live(f"each_pays(k, s) if {', '.join(body)}", valid={"tea"}, bill={("tea", 6, 2)})
    assert club.each_pays == {("tea", 3)}
    club.bill.add(("void", 5, 0))
    assert club.each_pays == {("tea", 3)}
    assert (
        infer(
            "each_pays('void', _)", rules=rules(f"each_pays(k, s) if {', '.join(body)}"), valid={"tea"}, bill=club.bill
        )
        == set()
    )
    club.bill.remove(("void", 5, 0))
    club.valid.add("void")
    assert club.each_pays == {("tea", 3)}


@pytest.mark.parametrize("body", list(permutations(["v(x)", "v(y)", "y == x + 1"])))
def test_binding_taken_for_a_test(body):
    assert infer("succ", rules=rules(f"succ(x, y) if {', '.join(body)}"), v={1, 2, 7}) == {(1, 2)}


def test_counting_nothing():
    club = live("size(t, n) if team(t), n == countof(member(t, _))", team={"a"}, member={("a", 1)})
    assert club.size == {("a", 1)}
    club.member.remove(("a", 1))
    assert club.size == {("a", 0)}


def test_equal_values_in_a_sum():
    total = rules("total(s) if s == sumof(a, paid(_, a))")
    assert infer("total", rules=total, paid={(1, 20), (2, 20), (3, 5)}) == {45}


def test_a_cycle_that_holds_itself_up():
    graph = live("reach(1)\nreach(y) if reach(x), edge(x, y)", edge={(1, 2), (2, 3), (3, 2), (1, 4)})
    assert graph.reach == {1, 2, 3, 4}
    graph.edge.remove((1, 2))
    assert graph.reach == {1, 4}


def test_both_premises_go_at_once():
    both = live("lm(x) if l(x), m(x)", l={7}, m={7})
    assert both.lm == {7}
    both.l.remove(7)
    both.m.remove(7)
    assert both.lm == set()


def test_sets_behave_as_sets():
    graph = live(CLOSURE, edge={(5, 6)})
    graph.edge.add((1, 2))
    graph.edge.add((1, 2))
    assert (1, 2) in graph.path
    graph.edge.remove((1, 2))
    graph.edge.discard((8, 9))
    with pytest.raises(KeyError):
        graph.edge.remove((8, 9))
    assert graph.path == graph.edge == {(5, 6)}


def test_updates_from_an_inherited_method():
    parent = module("""
        class Parent:
            def __init__(self):
                self.edge = set()
            def link(self, a, b):
                self.edge.add((a, b))
    """).Parent

    class Child(parent):
        reach = rules("self.path(x, y) if self.edge(x, y)")

    child = Child()
    assert child.path == set()
    child.link(1, 2)
    assert child.path == {(1, 2)}


def test_state_leaks():
    class Graph:
        edge, path = Facts(), Derived()
        reach = rules(CLOSURE)

    one, two = Graph(), Graph()

    class Graph:
        edge, path = Facts(), Derived()
        reach = rules("path(y, x) if edge(x, y)")

    three = Graph()
    one.edge.add((1, 2))
    three.edge.add((3, 4))
    assert (one.path, two.path, three.path) == ({(1, 2)}, set(), {(4, 3)})


def test_values_kept_for_ever():
    class Token: ...

    token = Token()
    graph = live(CLOSURE + "\ndegree(x, n) if edge(x, _), n == countof(edge(x, _))", edge={(1, 2)})
    graph.edge |= {(token, 1), (2, token)}
    assert len(graph.path) == 9 and len(graph.degree) == 3
    assert graph.edge.match(token, ...) == {1} and infer("path(=token, 2)", rules=graph.made)
    graph.edge -= {(token, 1), (2, token)}
    assert len(graph.path) == 1 and len(graph.degree) == 1
    reference = weakref.ref(token)
    del token
    gc.collect()
    assert reference() is None


def test_a_constant_taken_for_a_variable():
    ADMIN = "admin"
    with pytest.raises(RuleError, match="=ADMIN"):
        rules("boss(u) if role(u, ADMIN)")
    for body in ("role(u, r), ADMIN == r", "role(u, r), r == ADMIN", "role(u, =ADMIN)"):
        assert infer("boss", rules=rules(f"boss(u) if {body}"), role={(1, "admin"), (2, "guest")}) == {1}


def test_equal_is_not_identical():
    assert infer("a(x), b(x)", a={0.0, 1}, b={-0.0, True}) == {0, 1}


def test_not_a_number_is_itself_as_in_a_set():
    nan = float("nan")
    assert infer("a(x, x)", "a(x, _), b(x)", a={(nan, nan), (float("nan"), 1)}, b={nan}) == ({nan}, {(nan, nan)})


def test_a_depth_cap():
    assert infer("path(0, 1500)", rules=rules(CLOSURE), edge=chain(1500))
