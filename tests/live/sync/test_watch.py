import gc
import itertools
import math
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from alda import AldaWarning, Derived, EvaluationError, Facts, LimitError, infer, limits, rules, transaction, watch
from alda.engine import meter
from tests.support import CLOSURE, chain, failing, live, module, run


def heard(rows):
    calls = []
    watch(rows, lambda *change: calls.append(change))
    return calls


def test_net_changes_after_each_write():
    graph = live(CLOSURE, edge=chain(2))
    path, edge = heard(graph.path), heard(graph.edge)
    graph.edge.add((0, 2))
    graph.edge.add((0, 2))
    graph.edge ^= {(0, 1), (2, 3)}
    assert path == [({(0, 3), (1, 3), (2, 3)}, {(0, 1)})]
    assert edge == [({(0, 2)}, set()), ({(2, 3)}, {(0, 1)})]


def test_assignment_and_losing_the_value():
    graph = live(CLOSURE, edge={(1, 2)})
    path, old_edge = heard(graph.path), heard(graph.edge)
    with pytest.warns(AldaWarning, match="a watch stays on the one that it had"):
        graph.edge = {(1, 2), (3, 4)}
    graph.edge = None
    graph.edge = [(5, 6)]
    graph.edge.clear()
    assert path == [({(3, 4)}, set()), (set(), {(1, 2), (3, 4)}), ({(5, 6)}, set()), (set(), {(5, 6)})]
    assert old_edge == []


def test_once_for_the_outermost_transaction_and_never_for_an_undone_one():
    graph, downstream = live(CLOSURE), live(CLOSURE)
    downstream.edge = graph.path
    calls = heard(downstream.path)
    with transaction(graph):
        with transaction(graph):
            graph.edge |= {(1, 2), (7, 7)}
        assert len(downstream.path) == 2
        graph.edge.remove((7, 7))
        assert calls == []
    with failing(graph):
        graph.edge.clear()
        assert not downstream.path
    assert calls == [({(1, 2)}, set())]


def test_a_write_beside_another_threads_transaction_neither_waits_nor_reveals_it():
    left, right = live(CLOSURE), live(CLOSURE)
    both = live("both(x) if a(x, _)\nboth(x) if b(x, _)")
    both.a, both.b = left.path, right.path
    calls = heard(both.both)
    with ThreadPoolExecutor(1) as pool, failing(left):
        left.edge.add((1, 1))
        pool.submit(right.edge.add, (2, 2)).result(60)
        assert calls == []
    assert calls == [({2}, set())]


def test_plain_fields_other_objects_and_what_infer_supplies():
    class Shop:
        made = rules("self.cheap(x) if self.other.edge(x, _), x < self.limit, not off(x)")

    shop = Shop()
    shop.other, shop.limit = live(CLOSURE, edge=chain(5)), 2
    infer(rules=shop.made, off=set())
    calls = heard(shop.cheap)
    shop.limit = 3
    infer(rules=shop.made, off={0})
    shop.other.edge = {(1, 0)}
    shop.other = live(CLOSURE)
    shop.other.edge.add((2, 0))
    assert calls == [({2}, set()), (set(), {0}), (set(), {2}), (set(), {1}), ({2}, set())]


def test_writes_that_cannot_be_intercepted_arrive_at_the_next_read():
    graph, plain = live(CLOSURE), set()
    graph.edge = plain
    path, edge = heard(graph.path), heard(graph.edge)
    plain.add((1, 2))
    assert len(graph.edge) == 1
    assert path == edge == [({(1, 2)}, set())]
    made = module("edge = set()\nmade = rules(text)", text="global edge, path\n" + CLOSURE)
    calls = heard(made.path)
    run(made, "edge = {(3, 4)}")
    assert (3, 4) in made.path
    made.edge.clear()
    assert calls == [({(3, 4)}, set()), (set(), {(3, 4)})]


def test_unknown_facts_and_named_rows():
    class Pair(NamedTuple):
        left: int
        right: int

    class Game:
        move, pair = Facts(), Derived[Pair]()
        made = rules("self.win(x) if move(x, y), not self.win(y)\npair(x, y) if move(x, y)")

    game = Game()
    unknown, pairs = heard(game.win.unknown), heard(game.pair)
    game.move.add((1, 1))
    assert unknown == [({1}, set())] and pairs[0][0].pop().right == 1


def test_a_failing_callback_spares_the_write_and_the_other_callbacks():
    graph = live(CLOSURE)
    watch(graph.path, lambda added, removed: (added.clear(), 1 / len(removed)))
    calls = heard(graph.path)
    with pytest.raises(ZeroDivisionError, match="stands"), transaction(graph):
        graph.edge.add((1, 2))
    assert graph.path == {(1, 2)}
    graph.edge.clear()
    assert calls == [({(1, 2)}, set()), (set(), {(1, 2)})]


def test_a_failing_rule_warns_once_and_the_callback_catches_up():
    shop = live("share(6 / n) if bill(n)")
    calls = heard(shop.share)
    with pytest.warns(AldaWarning, match="division by zero"):
        shop.bill.add(0)
    shop.bill.add(2)
    pytest.raises(EvaluationError, len, shop.share)
    shop.bill.remove(0)
    assert calls == [({3}, set())]


def test_a_callback_may_write_read_and_close():
    graph, sizes = live(CLOSURE), []

    def extend(added, _):
        sizes.append(len(graph.edge))
        graph.edge.add((len(sizes), -1))
        if len(sizes) == 2000:
            handle.close()

    with watch(graph.path, extend) as handle:
        graph.edge.add((0, -1))
    assert sizes == list(range(1, 2001))


def test_callbacks_hold_no_lock():
    graph, sizes = live(CLOSURE), []
    with ThreadPoolExecutor(1) as pool:
        watch(graph.path, lambda *_: sizes.append(pool.submit(len, graph.path).result(60)))
        graph.edge |= chain(2)
    assert sizes == [3]


def test_under_threads_each_change_comes_once_and_in_order():
    graph, mirror, calls, busy = live(CLOSURE), set(), [], threading.Lock()

    def follow(added, removed):
        assert busy.acquire(blocking=False) and removed <= mirror and mirror.isdisjoint(added)
        mirror.symmetric_difference_update(added | removed)
        calls.append(None)
        busy.release()

    def toggle(node):
        for _ in range(101):
            graph.edge.symmetric_difference_update({(node, node + 1)})

    watch(graph.path, follow)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(toggle, range(4)))
    assert (len(calls), len(mirror)) == (404, 10)


def test_a_watch_lives_as_long_as_its_set_and_keeps_nothing_alive():
    source, graph = live(CLOSURE), live(CLOSURE)
    graph.edge = source.path
    calls, closed, reference = heard(graph.path), watch(graph.path, print), weakref.ref(graph)
    closed.close()
    gc.collect()
    source.edge.add((1, 2))
    del graph
    gc.collect()
    source.edge.add((2, 3))
    assert len(calls) == 1 and reference() is None


def test_a_line_of_thousands_of_callbacks():
    trays = [live("held(x) if given(x)")]
    trays += [type(trays[0])() for _ in range(3000)]
    for before, after in itertools.pairwise(trays):
        watch(before.held, lambda added, _, after=after: after.given.update(added))
    trays[0].given.add("note")
    assert trays[-1].held == {"note"}


def test_no_callback_runs_inside_another_or_inside_its_transaction():
    first, second, events = live(CLOSURE), live(CLOSURE), []

    def write(added, _):
        events.append("begins")
        with transaction(first):
            second.edge.update(added)
        events.append("ends")

    watch(first.edge, write)
    watch(first.edge, lambda *_: events.append("next"))
    watch(second.path, lambda *_: events.append("caused"))
    first.edge.add((1, 2))
    assert events == ["begins", "ends", "next", "caused"]


@pytest.mark.parametrize("writes", [1, 2])
@pytest.mark.parametrize("limit", ["default", "explicit"])
def test_callbacks_that_never_settle_meet_a_limit_and_go_on_later(writes, limit, monkeypatch):
    monkeypatch.setattr(meter, "DEFAULT_SECONDS", 0 if limit == "default" else math.inf)
    graph, restless = live(CLOSURE), [True]
    mirror = set()

    def flip(added, removed):
        mirror.symmetric_difference_update(added | removed)
        for _ in range(writes if restless else 0):
            graph.edge ^= {(1, 2)}

    watch(graph.edge, flip)
    with pytest.raises(LimitError, match="setting each other off"), ExitStack() as stack:
        if limit == "explicit":
            stack.enter_context(limits(seconds=0.01))
        graph.edge.add((0, 0))
    assert graph.path == graph.edge
    restless.clear()
    graph.edge.add((5, 5))
    assert mirror == graph.edge


def test_many_calls_that_are_no_loop_meet_no_limit(monkeypatch):
    monkeypatch.setattr(meter, "DEFAULT_SECONDS", 0)
    first, second = live(CLOSURE), live(CLOSURE)
    calls = heard(second.edge)
    watch(first.edge, lambda *_: [second.edge.add((n, n)) for n in range(3000)])
    first.edge.add((1, 2))
    assert len(calls) == 3000


def test_a_callback_that_replaces_its_own_watch_meets_the_limit_too():
    graph = live(CLOSURE)

    def flip(*_):
        handles.pop().close()
        handles.append(watch(graph.edge, flip))
        graph.edge ^= {(1, 2)}

    handles = [watch(graph.edge, flip)]
    with pytest.raises(LimitError), limits(seconds=0.01):
        graph.edge.add((0, 0))
