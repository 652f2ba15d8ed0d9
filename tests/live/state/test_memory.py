import gc
import linecache
import tracemalloc
import weakref

import pytest

from alda import infer, rules, transaction, watch, why
from tests.support import CLOSURE, live


def growth(round_of_work, rounds):
    """The bytes that the second half of the rounds leaves behind."""
    tracemalloc.start()
    try:
        sizes = []
        for half in (range(rounds), range(rounds, 2 * rounds)):
            for number in half:
                round_of_work(number)
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    return sizes[1] - sizes[0]


@pytest.mark.parametrize("reading", ["nothing", "one set", "everything"])
def test_fresh_values_leave_nothing_behind(reading):
    graph = live(CLOSURE + "\nfan(x, n) if edge(x, _), n == countof(path(x, _))", edge={(0, 1)})
    downstream = live("source(x) if fan(x, _)")
    downstream.fan = graph.fan
    assert downstream.source == {0} and graph.edge.match(0, ...) == {1}
    if reading == "everything":
        watch(downstream.source, lambda *_: None)

    def churn(number):
        rows = {(f"{number} {each}".ljust(1000), 0) for each in range(20)}
        for write in (graph.edge.update, graph.edge.difference_update):
            with transaction(graph):
                write(rows)
            assert reading == "nothing" or (0, 1) in graph.path

    assert growth(churn, 150) < 100_000  # of 3,000,000 that went through


def test_rule_sets_and_their_code_are_freed():
    class Token: ...

    def use(number):
        token = Token()
        made = rules(f"p{number}(x, =token) if q(x), x > -{number}")
        assert len(infer(f"p{number}(1, _)", rules=made, q={1})) == 1
        graph = live(CLOSURE, edge={(token, number)})
        assert why(graph.path, (token, number))
        references[:] = map(weakref.ref, (token, made._definition, graph))
        linecache.clearcache()  # the test's own sources

    references = []
    assert growth(use, 30) < 50_000
    assert [reference() for reference in references] == [None] * 3


def test_a_source_that_was_replaced_is_freed():
    class Token: ...

    graph, source, token = live(CLOSURE), live(CLOSURE), Token()
    source.edge.add((token, 1))
    graph.edge, reference = source.path, weakref.ref(token)
    assert graph.path
    graph.edge = set()
    del source, token
    assert not graph.path
    gc.collect()
    assert reference() is None
