"""Thresholds that keep an optimisation away from small inputs, set so that the random tests take it."""

import contextlib

import pytest

from alda.analysis import alternatives
from alda.engine import fixpoint, planner, totals
from alda.engine.indexes import computed
from alda.engine.questions import evaluation
from alda.engine.updates import maintenance
from alda.live.sets import store
from alda.live.state import dependencies, storage

SMALL = [
    (planner, "MANY_ROWS", 0),
    (computed, "FEW_ROWS", 0),
    (fixpoint, "FREE_WASTE", 0),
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
