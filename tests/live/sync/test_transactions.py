import copy
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from alda import AldaError, Facts, infer, rules, transaction, watch, why
from tests.support import CLOSURE, chain, failing, live


def test_it_reads_its_own_writes_and_an_exception_undoes_them():
    graph, other = live(CLOSURE, edge=chain(2)), live(CLOSURE)
    alias, outsider = graph.edge, live(CLOSURE, edge={(7, 8)}).edge
    with failing(graph):
        alias.remove((0, 1))
        alias.add((2, 3))
        assert graph.path == {(1, 2), (2, 3), (1, 3)}
        graph.edge = outsider
        graph.edge.add((8, 9))
        assert len(graph.path) == 3
        del graph.edge
        other.edge.add((5, 5))
    assert graph.edge is alias and graph.path == {(0, 1), (1, 2), (0, 2)}
    assert outsider == {(7, 8)} and other.path == {(5, 5)}


def test_it_undoes_plain_fields_first_assignments_and_what_infer_supplied():
    class Shop:
        made = rules("self.cheap(x) if self.price(x), x < self.limit\nself.copy(x) if given(x)")

    shop = Shop()
    shop.limit = 2
    with failing(shop):
        shop.price, shop.limit = {1, 2}, 3
        infer(rules=shop.made, given={1})
        assert (shop.cheap, shop.copy) == ({1, 2}, {1})
    assert shop.limit == 2 and not hasattr(shop, "price") and not hasattr(shop, "copy")


def test_nesting():
    a, b = live(CLOSURE), live(CLOSURE)
    with transaction(a):
        a.edge.add((1, 1))
        with failing(a):
            a.edge.clear()
    with failing(a):
        with transaction(a, b):
            a.edge.add((2, 2))
            b.edge.add((2, 2))
        assert len(a.path) == 2
    assert (a.path, b.path) == ({(1, 1)}, set())


def test_other_threads_wait_only_for_what_it_covers():
    graph, downstream, unrelated = live(CLOSURE), live(CLOSURE), live(CLOSURE)
    downstream.edge = graph.path
    with ThreadPoolExecutor(3) as pool:
        with transaction(graph):
            graph.edge.add((1, 2))
            assert len(downstream.path) == 1
            waiting = [pool.submit(lambda: set(downstream.path)), pool.submit(lambda: set(graph.edge))]
            assert pool.submit(lambda: unrelated.edge.add((0, 0)) or set(unrelated.path)).result(60) == {(0, 0)}
            graph.edge ^= {(1, 2), (3, 4)}
        assert [each.result(60) for each in waiting] == [{(3, 4)}] * 2


def test_no_reader_sees_half_of_one():
    class Door:
        role, grant = Facts(), Facts()
        made = rules("self.may(u, d) if role(u, r), grant(r, d)")

    door, audit, done = Door(), live("allowed(u) if may(u, _)"), threading.Event()
    door.grant |= {("a", 1), ("b", 1)}
    door.role.add((0, "a"))
    audit.may = door.may
    reads = [
        lambda: (0, 1) in door.may,
        lambda: door.may.match(..., 1) == {0} == audit.allowed,
        lambda: len(door.role.match(0, ...)) == len(door.role) == 1,
        lambda: all(infer("may(0, 1)", "countof(role(0, _)) == 1", rules=door.made)),
        lambda: why(audit.allowed, 0),
        lambda: copy.deepcopy(door).may == {(0, 1)},
    ]

    def keep_reading(read):
        while not done.is_set():
            assert read()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(len(reads)) as pool:
            readers = [pool.submit(keep_reading, read) for read in reads]
            try:
                for number in range(300):
                    with transaction(door):
                        (old,) = door.role
                        door.role.remove(old)
                        assert not audit.allowed
                        door.role.add((0, "ba"[number % 2]))
            finally:
                done.set()
    finally:
        sys.setswitchinterval(interval)
    for reader in readers:
        reader.result()


def test_objects_that_feed_each_other_cannot_deadlock():
    a, b = (live("out(x) if own(x)\nseen(x) if theirs(x)") for _ in range(2))
    a.theirs, b.theirs = b.out, a.out

    def work(first, second, sign):
        for number in range(1, 201):
            with transaction(first), transaction(second):
                first.own.add(sign * number)
                assert len(second.seen) == number
            len(first.seen)

    with ThreadPoolExecutor(2) as pool:
        for each in [pool.submit(work, a, b, 1), pool.submit(work, b, a, -1)]:
            each.result(120)


@pytest.mark.parametrize("others", [0, 100])
def test_undoing_puts_back_the_very_rows_that_were_there(others):
    graph = live(CLOSURE, edge={(1, 1), (2, 2)} | {(n, 0) for n in range(others)})
    with failing(graph):
        graph.edge.remove((1.0, True))
        graph.edge -= {(2.0, 2.0)}
    assert {type(value) for row in graph.edge for value in row} == {int}


def test_undoing_does_not_need_a_hash_that_has_stopped_working():
    class Resource:
        closed = False

        def __hash__(self):
            return 1 // (not self.closed)

    graph, resource = live(CLOSURE), Resource()
    with pytest.raises(ZeroDivisionError), transaction(graph):
        graph.edge |= {(1, 2), (resource, 1)}
        graph.edge.add((resource, 2))
        resource.closed = True
        graph.edge.add((resource, 3))
    assert not graph.edge and not callable(transaction(graph))


def test_a_failure_undoes_the_transactions_inside_it_on_whatever_objects():
    a, b, c = live(CLOSURE), live(CLOSURE), live(CLOSURE)
    heard = []
    watch(c.path, lambda *change: heard.append(change))
    with ThreadPoolExecutor(1) as pool, failing(a):
        with transaction(b), transaction(c):
            b.edge, a.edge = [(1, 1)], [(1, 1)]
            c.edge.add((1, 1))
        c.edge.add((2, 2))
        seen = pool.submit(c.edge.copy)
        pytest.raises(TimeoutError, seen.result, 0.05)
    assert not (a.path or b.path or c.path or seen.result() or heard)


def test_an_inner_failure_undoes_its_writes_to_what_the_outer_one_covers():
    a, b = live(CLOSURE), live(CLOSURE)
    with transaction(a):
        a.edge.add((1, 1))
        with failing(b):
            with transaction(b):
                a.edge.add((2, 2))
            a.edge = [(3, 3)]
    assert a.path == {(1, 1)}


def test_a_nested_write_to_a_set_that_then_joins_the_outer_one_is_undone():
    published, draft = live(CLOSURE), live(CLOSURE)
    with failing(published), transaction(draft):
        draft.edge.add((1, 1))
        published.edge = draft.edge
    assert not draft.edge and not published.edge


def test_a_callbacks_transaction_stands_with_the_write_that_it_was_told_of():
    graph, log, mirror = live(CLOSURE), live(CLOSURE), live(CLOSURE)

    def follow(added, _):
        with transaction(mirror):
            mirror.edge |= added

    watch(log.edge, follow)
    with failing(graph):
        log.edge.add((1, 1))
    assert mirror.edge == log.edge == {(1, 1)}


def test_one_call_of_transaction_serves_one_block():
    graph = live(CLOSURE)
    block = transaction(graph)
    with block:
        graph.edge.add((1, 2))
        pytest.raises(AldaError, block.__enter__).match("used already")
    pytest.raises(AldaError, block.__enter__).match("used already")
    assert graph.path == {(1, 2)}
