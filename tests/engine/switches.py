"""Thresholds that keep an optimisation away from small inputs, set so that the random tests take it."""

import contextlib

import pytest

from alda.engine import fixpoint, planner
from alda.engine.indexes import computed

SMALL = [
    (planner, "MANY_ROWS", 0),
    (computed, "FEW_ROWS", 0),
    (fixpoint, "FREE_WASTE", 0),
]


@contextlib.contextmanager
def small_thresholds():
    with pytest.MonkeyPatch.context() as patch:
        for module, name, value in SMALL:
            patch.setattr(module, name, value)
        yield
