"""Limits on an evaluation: the user's, the default for a recursion that invents values, and a deletion's budget."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from time import perf_counter
from typing import Any

from alda import ir
from alda.errors import LimitError

DEFAULT_SECONDS = 6.0
DEFAULT_VALUE_BYTES = 1 << 20
DEFAULT_TOTAL_BYTES = 1 << 30

_INTERVAL = 0.001  # seconds between two checks, at the least
_LONGEST_CHARGED = 5  # intervals; one longer pause is more likely the garbage collector's than this evaluation's
_WORK_PER_CHECK = 10  # times as long as a check took, before the next one

# Python in a browser has one thread, and no clock for it but that of the process.
thread_time: Callable[[], float] = getattr(time, "thread_time", time.process_time)


class Invention(Enum):
    """What a recursion can compute that is in none of its inputs. Without any, it must end."""

    BEST_VALUES = auto()  # only in a best-value column, so it has ended once no value improves
    FACTS = auto()


class OverBudgetError(Exception):
    """Maintenance has cost enough that starting afresh is the better bet."""


class TooLargeError(Exception):
    """A stratum has outgrown the cap that its caller set, who has another way to the answer."""


PASSING = (LimitError, OverBudgetError, TooLargeError, MemoryError)  # never an expression's own fault


@dataclass
class _Allowance:
    """One `limits` block, and how many facts have been derived in it."""

    seconds: float | None
    facts: int | None
    deadline: float
    derived: int = 0
    has_ended: bool = False  # a task or callback that was made in the block keeps a copy of its context


_allowances: ContextVar[tuple[_Allowance, ...]] = ContextVar("alda.limits", default=())

# Told of each stratum's relations as work on it starts, so that another thread can show how they grow.
observer: ContextVar[Callable[[Collection[str], Mapping[str, Sized]], None] | None] = ContextVar(
    "alda.observer", default=None
)


@contextmanager
def limits(*, seconds: float | None = None, facts: int | None = None) -> Iterator[None]:
    """Raise `LimitError` from any evaluation in the block once it has lasted `seconds`, or derived over `facts` facts.

    Either replaces the default limit on recursions that invent values. Limits nest, and all of them apply.
    """
    if seconds is None and facts is None:
        raise TypeError("limits() needs `seconds`, `facts` or both. For no limit at all, pass seconds=math.inf.")
    for name, value in (("seconds", seconds), ("facts", facts)):
        if value is not None and not (isinstance(value, int | float) and value >= 0):
            raise ValueError(f"limits({name}={value!r}): a limit is a number, zero or more.")
    allowance = _Allowance(seconds, facts, inf if seconds is None else perf_counter() + seconds)
    token = _allowances.set((*in_force(), allowance))
    try:
        yield
    finally:
        allowance.has_ended = True
        _allowances.reset(token)


def in_force() -> Sequence[_Allowance]:
    """The allowances of the `limits` blocks that the caller is in."""
    allowances = _allowances.get()
    return allowances and [allowance for allowance in allowances if not allowance.has_ended]


@contextmanager
def refunded_if_too_large() -> Iterator[None]:
    """Facts that are derived in the block do not count against `limits` if they are given up."""
    before = [(allowance, allowance.derived) for allowance in in_force()]
    try:
        yield
    except TooLargeError:
        for allowance, derived in before:
            allowance.derived = derived
        raise


def needs_meter(invents: Invention | None) -> bool:
    """Whether any limit applies to a stratum that invents so. A block of `limits(seconds=inf)` lifts them all."""
    if allowances := in_force():
        return any(each.deadline < inf or each.facts is not None for each in allowances)
    return invents is not None


def deadline() -> float | None:
    """The `perf_counter` at which the caller's time is up, or None if no `limits` block gives seconds."""
    return min((each.deadline for each in in_force() if each.seconds is not None), default=None)


class Meter:
    """Watches one stratum's evaluation. Generated loops call `check` whenever the clock passes `alarm`."""

    def __init__(self, invents: Invention | None = None, room: float = inf) -> None:
        self.allowances = in_force()
        self.room = room  # the rows that may yet be stored, under a cap
        if room < inf and self.allowances:  # giving up is better than failing
            self.room = min([room, *(each.facts - each.derived for each in self.allowances if each.facts is not None)])
        self.invents = None if self.allowances else invents  # any `limits` block replaces the default limit
        self.rule: ir.Rule | None = None
        self.stored = 0  # how many rows of the running join's output may be old
        self.budget = inf  # the seconds that a deletion has left
        self.checked = perf_counter()
        self.alarm = 0.0 if self.allowances else self.checked + _INTERVAL
        self.started = thread_time() if self.invents else 0.0
        self.latest: Iterable[Any] = ()  # some of the newest rows, of which one stands for the size of all
        self.unweighed = self.growth = 0  # since the last check: rows, and rows that replaced none
        self.weight = 0  # estimated bytes

    def count(self, size: int, replaced: int, examples: Iterable[Any]) -> None:
        """Note how many rows were stored, of which `replaced` took the place of beaten ones."""
        self.latest = examples
        self.room -= size
        if self.room < 0:
            raise TooLargeError
        self.unweighed += size
        self.growth += size - replaced
        for allowance in self.allowances:
            allowance.derived += size
            self._check_facts(allowance, 0)
        self.tick()

    def tick(self) -> None:
        """Check the limits, if it is time to."""
        if perf_counter() > self.alarm:
            self.check({})

    def note_progress(self) -> None:
        """A best value has become final, so a recursion that only improves values is nearer its end."""
        self.growth += 1

    def check(self, output: Mapping[Any, Collection[Any]]) -> None:
        """Raise if a limit or the budget is used up. `output` is what the running join has found so far."""
        now = perf_counter()
        self.budget -= min(now - self.checked, _LONGEST_CHARGED * _INTERVAL)
        if self.budget < 0:
            raise OverBudgetError
        if self.budget == inf and self.room < inf and _at_least(output) - self.stored > self.room:
            raise TooLargeError
        for allowance in self.allowances:
            if now > allowance.deadline and not allowance.has_ended:
                raise self._error(f"the limit of {allowance.seconds} seconds was reached")
            if allowance.facts is not None and self.budget == inf:
                self._check_facts(allowance, _at_least(output) - self.stored)
        if self.invents:
            self._check_default()
        self.checked = perf_counter()
        self.alarm = self.checked + max(_INTERVAL, _WORK_PER_CHECK * (self.checked - now))

    def _check_facts(self, allowance: _Allowance, coming: int) -> None:
        if allowance.facts is not None and allowance.derived + coming > allowance.facts and not allowance.has_ended:
            raise self._error(f"the limit of {allowance.facts:,} derived facts was reached")

    def _check_default(self) -> None:
        if self.invents is Invention.BEST_VALUES and self.growth:
            self.started = thread_time()
        row = next(iter(self.latest), ())
        size = max(map(sys.getsizeof, (row, *row) if isinstance(row, tuple) else (row,)))
        if self.invents is Invention.FACTS:
            self.weight += size * self.unweighed
        self.unweighed = self.growth = 0
        if thread_time() - self.started > DEFAULT_SECONDS:
            reached = f"{DEFAULT_SECONDS:g} seconds"
        elif size > DEFAULT_VALUE_BYTES:
            reached = f"{DEFAULT_VALUE_BYTES >> 20} MB in one value"
        elif self.weight > DEFAULT_TOTAL_BYTES:
            reached = f"{DEFAULT_TOTAL_BYTES >> 30} GB of values"
        else:
            return
        advice = (
            "\nBound the recursion with a condition or, if it does end, allow more: `with limits(seconds=60): ...`."
        )
        raise self._error(f"a recursion was still inventing values at the default limit of {reached}", advice)

    def _error(self, message: str, advice: str = "") -> LimitError:
        return LimitError(f"{message}{describe(self.rule) if self.rule else ''}{advice}")


def describe(rule: ir.Rule) -> str:
    """The lines of a message that show a rule, and where it is."""
    location = f" at {rule.head.position.locate()}" if rule.head.position else ""
    return f"\nin the rule{location}\n    {rule.text or ir.show(rule)}"


def _at_least(output: Mapping[Any, Collection[Any]]) -> int:
    """A lower bound on the rows in a join's output, whose parts may overlap."""
    if getattr(output, "default_factory", None) is list:
        return sum(max(map(len, leaves), default=0) for leaves in output.values())
    return sum(map(len, output.values()))
