"""Tells from reference counts whether anything else holds an object.

This assumes CPython's `sys.getrefcount`. Where that is missing, every object may have other holders, which costs the
callers time but never makes them wrong.
"""

from __future__ import annotations

import sys
import weakref
from types import SimpleNamespace


def _count(value: object) -> int:
    return sys.getrefcount(value) + weakref.getweakrefcount(value)


def _count_as_callers_do(value: object) -> int:
    return _count(value)


def _count_of_a_local() -> int:
    value: set[object] = set()
    return _count_as_callers_do(value)


# The calls above hold references of their own. How many differs between versions, so it is measured. From Python 3.14
# it also differs with the argument: passing an attribute takes a new reference, but passing a local variable does not.
_probe = SimpleNamespace(value=set())
_HELD_BY_CALLS = _count_as_callers_do(_probe.value) - 1 if hasattr(sys, "getrefcount") else None
_COUNT_OF_A_LOCAL = _count_of_a_local() if hasattr(sys, "getrefcount") else None


def may_have_other_holders(value: object, known: int) -> bool:
    """False only if it is certain that the value has no references, strong or weak, beyond the caller's `known`.

    The argument must be an attribute, such as `self.rows`.
    """
    return _HELD_BY_CALLS is None or _count(value) - _HELD_BY_CALLS > known


def may_be_held_elsewhere(local: object) -> bool:
    """False only if it is certain that nothing holds the value but the caller's local variable, which is passed."""
    return _COUNT_OF_A_LOCAL is None or _count(local) > _COUNT_OF_A_LOCAL
