"""Thresholds that keep an optimisation away from small inputs, set so that the random tests take it."""

import contextlib

import pytest

from alda.analysis import alternatives
from alda.engine import batches, fixpoint, planner, scratch, totals, worklist
from alda.engine.arrays import joins, keys, matching, runs
from alda.engine.indexes import computed
from alda.engine.questions import evaluation
from alda.engine.updates import maintenance
from alda.live.sets import store
from alda.live.state import dependencies, storage

SMALL = [
    (planner, "MANY_ROWS", 0),
    (computed, "FEW_ROWS", 0),
    (fixpoint, "FREE_WASTE", 0),
    (fixpoint, "NARROW_STRETCH", 1),
    (worklist, "BACKLOG", 6),
    (worklist, "BATCH", 3),
    (batches, "LEAST_ROWS", 1),
    (totals, "LARGE_GROUP", 1),
    (maintenance, "MANY_RIVALS", 1),
    (totals, "FIRST_KEPT", 2),
    (alternatives, "MANY_ALTERNATIVES", 1),
    (evaluation, "SMALL_START", 0),
    (dependencies, "LONG_CHAIN", 1),
    (evaluation, "BOLD_ROWS", 0),
    (evaluation, "BOLD_SHARE", 0.3),
    (store, "SHARED_ROWS", 0),
    (storage, "FREE_ROWS", 0),
    (storage, "ROWS_PER_BASE_ROW", 0.1),
    (storage, "INNER_ROWS_PER_BASE_ROW", 0.2),
    (storage, "CAP_GROWTH", 0),
]


@contextlib.contextmanager
def small_thresholds():
    with pytest.MonkeyPatch.context() as patch:
        for module, name, value in SMALL:
            patch.setattr(module, name, value)
        yield


# For each threshold of the arrays, the values to choose from.
ARRAYS = [
    (scratch, "LEAST_ROWS", [0, 0, 10**9]),  # with the last, only a recursion goes over, in its course
    (scratch, "ROWS_PER_RULE", [0]),
    (scratch, "ENCODING_COST", [0]),
    (scratch, "PLANNING_COST", [-(10**9)]),
    (scratch, "PATIENCE", [0, 10**9]),  # with the first, it goes to and fro in every round
    (fixpoint, "WIDE_ROUND", [1, 3]),
    (batches, "LEAST_ROWS", [1, 10**9]),
    (joins, "BATCH", [1, 5, 1000]),
    (joins, "MANY_ROWS", [0, 8]),
    (joins, "SKEW", [0, 1]),
    (matching, "CHUNK", [2, 7, 1000]),
    (matching, "DENSE", [0, 4]),
    (matching, "WORD_COST", [0]),
    (matching, "CELL_COST", [0]),
    (keys, "SLOTS_PER_ROW", [0, 8]),
    (keys, "MANY_SEARCHES", [2, 1000]),
    (keys, "WORD_BITS", [3, 63, 63]),
    (runs, "GROWTH", [0, 4]),
]


@contextlib.contextmanager
def in_arrays(rng):
    """Arrays are used wherever they can be, in ways that are chosen at random."""
    with pytest.MonkeyPatch.context() as patch:
        for module, name, values in ARRAYS:
            patch.setattr(module, name, rng.choice(values))
        yield


@contextlib.contextmanager
def without_arrays():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scratch, "_has_numpy", lambda: False)
        yield


@contextlib.contextmanager
def calls_of(owner, name):
    """A list that gets an item for each call of a function or method."""
    calls, function = [], getattr(owner, name)

    def counted(*arguments):
        calls.append(None)
        return function(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, counted)
        yield calls
