"""After a failure or an interrupt, base facts are whole and the next read is right or raises again."""

import itertools
import linecache
import sys
from pathlib import Path

import pytest

import alda
from alda import EvaluationError, LimitError, infer, limits, rules, transaction
from alda.engine import meter
from tests.support import CLOSURE, chain, live

PACKAGE = str(Path(alda.__file__).parent)


def test_an_expression_that_raises_comes_at_the_read_and_spares_the_rest():
    shop = live("share(k, 6 / n) if bill(k, n)\nname(k) if bill(k, _)", bill={("a", 2)})
    assert shop.share == {("a", 3)}
    shop.bill.add(("b", 0))
    for _ in range(2):
        pytest.raises(EvaluationError, len, shop.share)
        assert shop.name == {"a", "b"}
    shop.bill.remove(("b", 0))
    assert shop.share == {("a", 3)}


def interrupted(action, after):
    """Run the action with a Ctrl-C at the start of the library's nth line. Gives whether it got that far."""
    lines = itertools.count()

    def trace(frame, event, _):
        file = frame.f_code.co_filename
        if not file.startswith((PACKAGE, "<alda")):
            return None
        # A real interrupt cannot come between a `with` block's last line and the release of its lock.
        if event == "line" and not is_with(file, frame.f_lineno) and next(lines) == after:
            raise KeyboardInterrupt
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        action()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(previous)
    return False


def is_with(file, line):
    return linecache.getline(file, line).strip() in ("with lock:", "with self._maintaining:", "with self._evaluating:")


def test_an_interrupt_at_any_line_of_a_write_and_a_read():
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
        if not interrupted(update, line):
            break
        assert copy.same == graph.reach == answers[[before, after].index(graph.edge)], line
    assert line > 1000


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
