"""Finalizers, weak-reference callbacks and signal handlers run in the middle of anything."""

import gc
import itertools
import signal
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

from alda import AldaError, AldaWarning, EvaluationError, infer, transaction, watch
from tests.live.sync.test_recovery import PACKAGE
from tests.support import CLOSURE, live

BUSY = "busy(c) if open(c)"


def by_del(action):
    type("Connection", (), {"__del__": lambda self: action()})()


def by_alias_of_del(action):
    class Connection:
        def close(self):
            action()

        __del__ = close

    Connection()


def by_collection(action):
    cycle = type("Connection", (), {})()
    cycle.itself = cycle
    weakref.finalize(cycle, action)
    del cycle
    gc.collect()


def by_weak_reference(action):
    target = set()
    reference = weakref.ref(target, lambda _: action())
    del target


def by_generator(action):
    def holding():
        try:
            yield
        finally:
            action()

    next(holding())


def by_signal(action):
    previous = signal.signal(signal.SIGINT, lambda *_: action())
    try:
        signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, previous)


ways = pytest.mark.parametrize(
    "interrupt", [by_del, by_alias_of_del, by_collection, by_weak_reference, by_generator, by_signal]
)


def interrupted_by(interrupt, action):
    """An object whose rule is interrupted the first time that it runs."""
    pending = [action]

    def twice(x):
        if pending:
            interrupt(pending.pop())
        return 2 * x

    return live("double(y) if n(x), y == twice(x)", {"twice": twice}, n={4})


@ways
@pytest.mark.parametrize("read", [lambda it: set(it.double), lambda it: infer("double", rules=it.made, n={4})])
def test_an_unrelated_set_can_be_read_and_written(interrupt, read):
    pool, heard, seen = live(BUSY, open={1, 2}), [], []
    watch(pool.busy, lambda *change: heard.append(change))

    def action():
        with transaction(pool):
            pool.open -= {1}
        seen.append(set(pool.busy))

    assert read(interrupted_by(interrupt, action)) == {8}
    assert (seen, heard) == ([{2}], [(set(), {1})])


@ways
def test_writes_to_what_is_being_evaluated_are_put_off_in_order(interrupt):
    def action():
        numbers.n.add(5)
        numbers.n.remove(5)
        numbers.n |= {6}

    numbers = interrupted_by(interrupt, action)
    assert set(numbers.double) == {8}
    assert numbers.double == {8, 12}


def test_what_cannot_be_put_off_is_refused_and_a_late_failure_warns():
    def action():
        for attempt in (numbers.n.pop, lambda: len(numbers.double), transaction(numbers).__enter__):
            with pytest.raises(AldaError, match="finalizer or signal handler"):
                attempt()
        numbers.n.remove("absent")

    numbers = interrupted_by(by_signal, action)
    with pytest.warns(AldaWarning, match="put off, and then raised KeyError"):
        assert numbers.double == {8}


def test_a_method_of_a_live_set_as_a_weak_references_callback():
    registry, targets = live(BUSY), [set()]
    registry.open.add(weakref.ref(frozen := frozenset([1]), registry.open.discard))
    targets, frozen = [frozen], None
    assert live("out(x) if n(x), bool(drop())", {"drop": lambda: targets.pop()}, n={1}).out == {1}
    assert not registry.busy


def test_an_expression_still_cannot_write_to_what_it_is_derived_from():
    numbers = interrupted_by(lambda action: action(), lambda: numbers.n.add(5))
    with pytest.raises(EvaluationError, match="cannot write"):
        len(numbers.double)
    assert numbers.double == {8}


def test_finalizers_of_two_threads_that_write_to_each_others_object():
    meeting = threading.Barrier(2)

    def write_to(name):
        meeting.wait(60)
        sets[name].add(5)

    left, right = (interrupted_by(by_del, lambda name=name: write_to(name)) for name in ("right", "left"))
    sets = {"left": left.n, "right": right.n}
    with ThreadPoolExecutor(2) as pool:
        for each in [pool.submit(lambda side=side: len(side.double)) for side in (left, right)]:
            each.result(60)
    assert left.double == right.double == {8, 10}


@pytest.mark.parametrize("related", [False, True])
def test_a_write_at_any_line_of_the_library(related):
    graph, other, mirror, other_mirror = live(CLOSURE), live(CLOSURE), set(), set()
    watch(graph.path, lambda added, removed: mirror.symmetric_difference_update(added | removed))
    watch(other.path, lambda added, removed: other_mirror.symmetric_difference_update(added | removed))
    target = graph if related else other

    def run_with_a_finalizer_at(line):
        lines = itertools.count()

        def trace(frame, event, _):
            if not frame.f_code.co_filename.startswith((PACKAGE, "<alda")):
                return None
            if event == "line" and next(lines) == line:
                by_del(lambda: target.edge.add((3, 4)))
            return trace

        previous = sys.gettrace()
        sys.settrace(trace)
        try:
            graph.edge.add((1, 2))
            with transaction(graph):
                graph.edge.add((2, 3))
            graph.path.match(1, ...)
        finally:
            sys.settrace(previous)
        return next(lines) > line

    for line in itertools.count(0, 3):
        graph.edge.clear()
        other.edge.clear()
        if not run_with_a_finalizer_at(line):
            break
        assert (3, 4) in target.edge, line
        assert (mirror, other_mirror) == (graph.path, other.path) and len(mirror) == (6 if related else 3), line
    assert line > 1000
