"""`consistent`."""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable
from functools import partial, wraps
from typing import ParamSpec, TypeVar

from alda.errors import AldaError
from alda.live.sync.operation import Operation, Phase, atomically, backings, checked, is_inside_operation, running
from alda.live.sync.resource import latest_change

P = ParamSpec("P")
R = TypeVar("R")


def consistent(function: Callable[P, R]) -> Callable[P, R]:
    """Make all that a function reads from live sets be of one moment, at far less cost than a transaction.

    The function must only read, since it is run again if a write comes between its reads.
    """
    is_deferred = (inspect.iscoroutinefunction, inspect.isgeneratorfunction, inspect.isasyncgenfunction)
    if not callable(function) or any(test(function) for test in is_deferred):
        raise AldaError(
            "`consistent` takes a plain function or method, which has done all its reading when it returns."
        )

    @wraps(function)
    def run(*arguments: P.args, **keywords: P.kwargs) -> R:
        if running and is_inside_operation():
            return function(*arguments, **keywords)
        # The first try takes no lock of its own, and stands if nothing at all has changed meanwhile.
        before = latest_change[0]
        is_outermost = backings and threading.get_ident() not in checked
        try:
            if is_outermost:
                checked[threading.get_ident()] = set()
            result = function(*arguments, **keywords)
            if latest_change[0] is before:
                return result
        except Exception:
            if latest_change[0] is before:
                raise
        finally:
            if is_outermost:
                checked.pop(threading.get_ident(), None)
        # An operation keeps each set that it has read locked until it ends.
        result = atomically(Operation.call, Phase.ACCESSOR, partial(function, *arguments, **keywords))
        return result

    return run
