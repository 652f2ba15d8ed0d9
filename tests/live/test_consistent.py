"""`consistent`: several reads of one moment."""

import sys
import threading

import pytest

from alda import AldaError, consistent, transaction
from tests.support import live


def test_a_write_between_two_reads_is_seen_by_both_or_neither():
    pair, tries = live("both(x) if a(x), b(x)", a={1}, b={1}), []

    def move():
        with transaction(pair):
            pair.a, pair.b = [2], [2]

    @consistent
    def read(fails):
        first = set(pair.a)
        if not tries:
            tries.append(thread := threading.Thread(target=move))
            thread.start()
            thread.join()
        if fails and first != pair.both:
            raise KeyError
        return first, set(pair.both)

    for fails in (False, True):
        pair.a, pair.b, tries = [1], [1], []
        assert read(fails=fails) == ({2}, {2})


def test_among_writers():
    source, done = live("copy(x) if a(x)"), threading.Event()
    target = live("again(x) if b(x)")
    target.b = source.copy
    sizes = consistent(lambda: {len(source.a), len(target.again), len(source.copy), len(source.a)})

    def write():
        for number in range(3000):
            source.a.add(number)
        done.set()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        (thread := threading.Thread(target=write)).start()
        while not done.is_set():
            assert len(sizes()) == 1
    finally:
        thread.join()
        sys.setswitchinterval(interval)


def test_it_runs_once_when_nothing_changes_and_can_be_called_by_a_rule():
    graph, calls = live("p(x) if a(x)", a={1}), []
    len(graph.p)
    has = consistent(lambda x: calls.append(x) or x in graph.p)
    assert has(1) and calls == [1]
    pytest.raises(TypeError, has, [])
    assert len(calls) == 2
    other = live("q(x) if b(x), bool(has(x))", {"has": consistent(lambda x: x in graph.p)}, b={1, 2})
    assert other.q == {1}
    graph.a = [2]
    assert other.q == {2}


def test_only_plain_functions():
    async def later(): ...

    for wrong in (later, lambda: (yield), None):
        pytest.raises(AldaError, consistent, wrong)


def test_what_a_second_run_would_spoil_is_refused():
    pair = live("both(x) if a(x), b(x)", a={1}, b={1, 2})
    has_all = consistent(lambda wanted: all(each in pair.both for each in wanted))
    for call in (lambda: has_all(iter([2])), lambda: has_all(wanted=(each for each in [2]))):
        pytest.raises(AldaError, call).match("Pass a list")
    assert not has_all([2])
    pytest.raises(AldaError, consistent(lambda: pair.b.pop())).match("must not write")
    assert len(pair.b) == 1
