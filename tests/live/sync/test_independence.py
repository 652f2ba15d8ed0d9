"""An object holds up only those that it is connected to, and only while it is."""

import copy
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest

from alda import Facts, infer, rules, transaction, watch, why
from tests.support import CLOSURE, live

PATIENCE = 60  # seconds; only a failing test waits that long


@contextmanager
def evaluating(prepare=lambda report: None):
    """An object whose rule is stuck in another thread, and a pool with room for more."""
    started, release = threading.Event(), threading.Event()

    def slow(x):
        started.set()
        assert release.wait(2 * PATIENCE)
        return x

    report = live("line(y) if item(x, _), y == slow(x)", {"slow": slow})
    prepare(report)
    with ThreadPoolExecutor(4) as pool:
        try:
            stuck = pool.submit(lambda: (report.item.add((1, 1)), len(report.line)))
            assert started.wait(PATIENCE)
            yield report, pool
        finally:
            release.set()
        stuck.result(PATIENCE)


def use_in_every_way(graph):
    heard = []
    with watch(graph.path, lambda *change: heard.append(change)):
        graph.edge = [(1, 2)]
        with transaction(graph):
            graph.edge.add((2, 3))
    assert len(heard) == 2 and why(graph.path, (1, 3)) and copy.deepcopy(graph).path == graph.path
    assert infer("path(1, _)", rules=graph.made) == live(CLOSURE, edge=graph.edge).path.match(1, ...) == {2, 3}


@pytest.mark.parametrize("watched", [False, True])
def test_a_slow_rule_delays_nothing_on_an_unrelated_object(watched):
    with evaluating(lambda report: watched and watch(report.line, lambda *_: None)) as (_, pool):
        pool.submit(use_in_every_way, live(CLOSURE)).result(PATIENCE)


@pytest.mark.parametrize("direction", ["upstream", "downstream", "shared set"])
def test_objects_that_were_connected_are_unrelated_again(direction):
    graph = live(CLOSURE)

    def link_and_unlink(report):
        if direction == "downstream":
            other = live("edge(x, x) if line(x)")
            other.line, graph.edge = report.line, other.edge
        else:
            report.item = graph.path if direction == "upstream" else graph.edge
        assert not graph.path and not report.line
        graph.edge, report.item = [], []

    with evaluating(link_and_unlink) as (_, pool):
        pool.submit(use_in_every_way, graph).result(PATIENCE)


@pytest.mark.parametrize("spanning", ["transaction", "read"])
def test_one_that_waits_for_a_slow_object_keeps_nothing_from_others(spanning):
    graph = live(CLOSURE)

    def span(report, line):
        if spanning == "read":
            return graph.edge & line
        with transaction(graph, report):
            return set()

    lines = []
    with evaluating(lambda report: lines.append(report.line)) as (report, pool):
        waiting = pool.submit(span, report, *lines)
        pytest.raises(TimeoutError, waiting.result, 0.1)
        pool.submit(use_in_every_way, graph).result(PATIENCE)
    assert waiting.result() == set()


def test_a_transaction_whose_watch_is_slow_has_given_up_its_turn():
    started, release = threading.Event(), threading.Event()
    report = live("line(x) if item(x), bool(slow())", {"slow": lambda: started.set() or release.wait(PATIENCE)})
    watch(report.line, lambda *_: None)

    def write():
        with transaction(report):
            report.item.add(1)

    with ThreadPoolExecutor(2) as pool:
        stuck = pool.submit(write)
        assert started.wait(PATIENCE)
        pool.submit(use_in_every_way, live(CLOSURE)).result(PATIENCE / 2)
        release.set()
        stuck.result()


def test_expressions_that_reach_each_others_sets_do_not_deadlock():
    meeting, met = threading.Barrier(2), set()

    def has(x):
        mine = threading.current_thread()
        if mine not in met:  # each now holds its own set, and is about to need the other's
            met.add(mine)
            meeting.wait(PATIENCE)
        return x in left.item and x in right.item

    class Side:
        item = Facts()
        made = rules("both(x) if item(x), bool(has(x))")

    left, right = Side(), Side()
    left.item, right.item = [1, 2], [2, 3]
    with ThreadPoolExecutor(2) as pool:
        asked = [pool.submit(lambda side=side: infer("both", rules=side.made)) for side in (left, right)]
        assert [each.result(PATIENCE) for each in asked] == [{2}, {2}]


@pytest.mark.parametrize("fails", [False, True])
def test_a_derived_set_is_read_at_once_until_a_transaction_writes_under_it(fails):
    graph = live(CLOSURE)
    graph.edge.add((1, 2))
    path = graph.path
    assert len(path) == 1
    with ThreadPoolExecutor(1) as pool:
        with suppress(KeyError), transaction(graph):
            assert pool.submit(len, path).result(timeout=60) == 1
            graph.edge.add((2, 3))
            assert len(path) == 3
            later = pool.submit(len, path)
            pytest.raises(TimeoutError, later.result, 0.05)
            graph.edge.add((3, 4))
            if fails:
                raise KeyError
        assert later.result(timeout=60) == (1 if fails else 6)


def test_a_loop_of_transactions_does_not_starve_a_reader():
    graph, done = live(CLOSURE), threading.Event()

    def keep_writing():
        while not done.is_set():
            with transaction(graph):
                done.wait(0.001)

    with ThreadPoolExecutor(2) as pool:
        pool.submit(keep_writing)
        try:
            assert pool.submit(lambda: [len(graph.path) for _ in range(50)]).result(PATIENCE) == [0] * 50
        finally:
            done.set()
