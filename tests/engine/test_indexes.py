"""Where a computed index must not be trusted. `test_streams.py` holds the ordinary cases to the semantics."""

from datetime import UTC, date, datetime, timedelta, timezone, tzinfo

import pytest

from alda import Derived, EvaluationError, Facts, infer, rules
from alda.engine.indexes import computed, ranges
from tests.engine.switches import calls_of


class Spring(tzinfo):
    """A zone whose clocks skip from two to three in the night of 10 March."""

    def utcoffset(self, moment):
        return timedelta(hours=1 if moment.replace(tzinfo=None) >= datetime(2024, 3, 10, 3) else 0)

    def dst(self, moment):
        return None


class Wrapping:
    """Adding it to a number does not keep the numbers' order."""

    def __radd__(self, number):
        return (number + 90) % 100


def minutes(start, count):
    return {start + timedelta(minutes=5 * step) for step in range(count)}


@pytest.mark.parametrize(
    ("values", "step", "limits"),
    [
        (
            minutes(datetime(2024, 3, 9, tzinfo=Spring()), 70),
            timedelta(1),
            minutes(datetime(2024, 3, 10, 1, tzinfo=UTC), 40),
        ),
        (set(range(100)), Wrapping(), set(range(40))),
    ],
)
def test_arithmetic_that_does_not_keep_the_order(values, step, limits):
    made = rules(
        """
        n(l, k) if limit(s, l), k == countof(value(x), x + s <= l)
        p(l, x) if limit(s, l), value(x), l - l < x + s - l
    """
    )
    pairs = {(step, limit) for limit in limits}
    counts, joined = infer("n", "p", rules=made, value=values, limit=pairs)
    assert counts == {(limit, sum(x + step <= limit for x in values)) for limit in limits}
    assert joined == {(limit, x) for limit in limits for x in values if limit - limit < x + step - limit}


def test_an_overflow_at_the_far_end_of_a_range_is_raised():
    due = {date(2020, 1, 1) + timedelta(day) for day in range(300)} | {date.max}
    grace = {(timedelta(day), date(2020, 1, 2), date(2020, 1, 9)) for day in range(1, 30)}
    with pytest.raises(EvaluationError, match="OverflowError"):
        infer("grace(g, lo, hi), due(d), lo < d + g < hi", due=due, grace=grace)


def test_times_with_an_offset_each_are_sorted_together():
    times = {moment.replace(tzinfo=timezone(timedelta(hours=2))) for moment in minutes(datetime(2024, 1, 1), 100)}
    with calls_of(ranges._Run, "__init__") as runs:
        assert len(infer("a(x), a(y), 0 < (y - x).total_seconds() <= 300", a=times)) == 99
    assert len(runs) == 1


def test_an_interrupt_while_rows_are_filed_leaves_no_deleted_row(monkeypatch):
    class Halves:
        wanted, number, found = Facts(), Facts(), Derived(stored=False)
        halve = rules("found(k, n) if wanted(k), number(n), n // 2 == k")

    def file_and_stop(index, rows, file=computed.ComputedIndex._file):
        file(index, rows)
        raise KeyboardInterrupt

    halves = Halves()
    halves.wanted |= set(range(100))
    halves.number |= set(range(100))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(computed.ComputedIndex, "_file", file_and_stop)
        halves.found.match(3, ...)
    halves.number.remove(6)
    assert halves.found.match(3, ...) == {7}
