"""After a failure or an interrupt, base facts are whole and the next read is right or raises again."""

import contextlib
import gc
import itertools
import os
import sys
from pathlib import Path

import pytest

import alda
from alda import EvaluationError, LimitError, infer, limits, rules, transaction, watch
from alda.engine import meter
from alda.live.sync import operation
from alda.live.sync.transaction import _turn
from tests.support import CLOSURE, chain, live

PACKAGE = str(Path(alda.__file__).parent)
STRIDE = 1 if "ALDA_EXAMPLES" in os.environ else 5  # each try runs all the lines before it, and traced


def test_an_expression_that_raises_comes_at_the_read_and_spares_the_rest():
    shop = live("share(k, 6 / n) if bill(k, n)\nname(k) if bill(k, _)", bill={("a", 2)})
    assert shop.share == {("a", 3)}
    shop.bill.add(("b", 0))
    for _ in range(2):
        pytest.raises(EvaluationError, len, shop.share)
        assert shop.name == {"a", "b"}
    shop.bill.remove(("b", 0))
    assert shop.share == {("a", 3)}


def interrupted(action, after, fault=KeyboardInterrupt):
    """Run the action with a Ctrl-C at the start of the library's nth line. Gives the function that was in, if any."""
    lines, functions = itertools.count(), []

    def trace(frame, event, _):
        file = frame.f_code.co_filename
        if not file.startswith((PACKAGE, "<alda")):
            return None
        if event == "line" and next(lines) == after:
            functions.append(frame.f_code.co_qualname)
            raise fault
        return trace

    previous = sys.gettrace()
    gc.disable()  # The collector runs finalizers at chance moments, and Python swallows a fault in one.
    sys.settrace(trace)
    try:
        action()
    except fault:
        return functions[0]
    finally:
        sys.settrace(previous)
        gc.enable()
    return None


@pytest.mark.parametrize("fault", [KeyboardInterrupt, MemoryError])
def test_a_fault_at_any_line_of_a_write_and_a_read(fault):
    text = CLOSURE + "\nreach(x, n) if edge(x, _), not off(x), n == countof(path(x, _))"
    before, after = {(1, 2), (2, 3), (3, 1)}, {(1, 2), (3, 1), (3, 4)}
    graph, copy = live(text), live("same(x, n) if source(x, n)")
    copy.source = graph.reach
    answers = [infer("reach", rules=graph.made, edge=edge) for edge in (before, after)]

    def update():
        graph.edge.symmetric_difference_update(before ^ after)
        len(copy.same)

    for line in itertools.chain(range(300), itertools.count(300, 7)):
        graph.edge.intersection_update(before)
        graph.edge.update(before)
        assert copy.same == answers[0]
        if not interrupted(update, line, fault):
            break
        assert copy.same == graph.reach == answers[[before, after].index(graph.edge)], line
    assert line > 1000


@pytest.mark.parametrize("commit", [True, False])
def test_an_interrupt_at_any_line_of_a_watched_transaction(commit):
    graph, mirror = live("both(x) if a(x), b(x)\nboth(-x) if a(x), not b(x)"), set()
    watch(graph.both, lambda added, removed: mirror.symmetric_difference_update(added | removed))

    def update():
        with contextlib.suppress(InterruptedError), transaction(graph):
            graph.a ^= {1, 2}
            graph.b = [2]
            len(graph.both)
            if not commit:
                raise InterruptedError

    function = None
    for line in itertools.count(0, STRIDE):
        graph.a, graph.b = [1], [1]
        # A call is lost only if the interrupt lands as it is posted, or on the way into the callback.
        assert mirror == graph.both or function in ("Watcher._post", "Mailbox.post", "Mailbox._call_next"), line
        mirror ^= mirror ^ graph.both
        if not (function := interrupted(update, line)):
            break
        assert not _turn.claims and not operation.running, line
        assert graph.a == graph.b == graph.both and graph.a in ([{1}, {2}] if commit else [{1}]), line
    assert line > 500


class Fickle(int):
    """A value whose nth hash or comparison raises."""

    fuse = -1

    def burn(self):
        Fickle.fuse -= 1
        if Fickle.fuse == -1:
            raise InterruptedError

    def __hash__(self):
        self.burn()
        return self % 2

    def __eq__(self, other):
        self.burn()
        return int(self) == other


@pytest.mark.parametrize("way", ["update", "assign", "transaction", "add", "clear"])
def test_a_hash_or_a_comparison_that_raises_at_any_call(way):
    def rows(pairs):
        return {(Fickle(x), Fickle(y)) for x, y in pairs}

    def plain(pairs):
        return {(int(x), int(y)) for x, y in pairs}

    def update():
        if way == "transaction":
            with transaction(graph):
                graph.edge.discard(gone)
                graph.edge.add(new)
        elif way == "assign":
            graph.edge = whole
        elif way == "update":
            graph.edge ^= flipped
        elif way == "add":
            graph.edge.add(new)
        else:
            graph.edge.clear()
        return graph.path.match(new[0], ...), graph.edge.match(new[0], ...)

    before = {(1, 2), (2, 3), (3, 1)}
    after = {"add": before | {(3, 4)}, "clear": set()}.get(way, before ^ {(2, 3), (3, 4)})
    graph, closure = live(CLOSURE), rules(CLOSURE)
    for call in itertools.count():
        graph.edge = list(rows(before))
        (gone,), (new,), flipped, whole = rows({(2, 3)}), rows({(3, 4)}), rows(before ^ after), list(rows(after))
        assert len(graph.path) == 9 and graph.edge.match(new[0], ...) == {Fickle(1)}
        Fickle.fuse = call
        with contextlib.suppress(InterruptedError, EvaluationError):
            update()
        burnt, Fickle.fuse = Fickle.fuse < 0, -1
        edge = plain(graph.edge)
        assert edge in (before, after) and plain(graph.path) == infer("path", rules=closure, edge=edge), call
        assert set(map(int, graph.edge.match(new[0], ...))) == {y for x, y in edge if x == 3}, call
        if not burnt:
            break
    assert call > 20


@pytest.mark.parametrize(
    "write", ["update", "difference_update", "intersection_update", "symmetric_difference_update", "assign"]
)
def test_an_iterable_that_raises_changes_nothing(write):
    def rows():
        yield from [(0, 1), (5, 6)]
        raise InterruptedError

    graph = live(CLOSURE, edge=chain(2))
    with pytest.raises(InterruptedError):
        setattr(graph, "edge", rows()) if write == "assign" else getattr(graph.edge, write)(rows())
    assert graph.edge == chain(2) and len(graph.path) == 3


def test_limits_on_a_live_set_leave_it_usable():
    graph = live(CLOSURE, edge=chain(5))
    assert len(graph.path) == 15
    graph.edge |= chain(100)
    with pytest.raises(LimitError), transaction(graph), limits(facts=1000):
        graph.edge.add((100, 0))
        len(graph.path)
    assert len(graph.path) == 5050


@pytest.mark.parametrize("limit", [{"seconds": 0.05}, {"facts": 1000}])
@pytest.mark.parametrize("body", ["a(x), a(y), a(z)", "a(x), a(y), a(z), x != z", "x in count(), y == x, z == x"])
def test_limits_stop_a_single_join(limit, body):
    count = itertools.count
    a = set(range(3000))
    with pytest.raises(LimitError), limits(**limit):
        infer("p", rules=rules(f"p(x, y, z) if {body}"))


def test_limits_nest_and_count_only_their_own_block():
    closure = rules(CLOSURE)
    with limits(facts=15):
        assert len(infer("path", rules=closure, edge=chain(5))) == 15
    with pytest.raises(LimitError), limits(facts=14), limits(facts=100):
        infer("path", rules=closure, edge=chain(5))
    for bad in ({}, {"seconds": -1}, {"facts": "many"}):
        with pytest.raises((TypeError, ValueError)), limits(**bad):
            pass


def test_the_default_limit_ends_an_endless_recursion_and_names_the_rule():
    with pytest.raises(LimitError, match=r"default limit of 6 seconds\n.*\n    n\(x \+ 1\) if n\(x\)"):
        infer("n", rules=rules("n(0)\nn(x + 1) if n(x)"))


@pytest.mark.parametrize(
    "rule",
    [
        "n(1)\nn(x + y) if n(x), n(y)",
        "n(2)\nn(x * x) if n(x)",
        "n(())\nn((x, 1)) if n(x)",
        "n(1)\nn(y) if n(x), y in (2 * x, 2 * x + 1)",
        "n(minof(0))\nn(minof(d - 1)) if n(d)",
        "n(1)\nn(s) if n(x), s == sumof(x + k, k in (0, 1))",
    ],
)
def test_every_way_to_invent_values_meets_the_default_limit(rule, monkeypatch):
    monkeypatch.setattr(meter, "DEFAULT_SECONDS", 0.05)
    with pytest.raises(LimitError, match="default limit"):
        infer("n", rules=rules(rule))


def test_plain_datalog_has_no_default_limit_and_an_explicit_one_replaces_it(monkeypatch):
    monkeypatch.setattr(meter, "DEFAULT_SECONDS", 0)
    start = 0
    assert len(infer("r", rules=rules("r(=start)\nr(y) if r(x), e(x, y)"), e=chain(5000))) == 5001
    with limits(seconds=600):
        assert len(infer("n", rules=rules("n(0)\nn(x + 1) if n(x), x < 5000"))) == 5001
