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

_MOST_CLASSES = 32  # that one function remembers, and so keeps alive


def consistent(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function see all live sets as they were at one moment, at far less cost than a transaction.

    The function may be run more than once. So it must not write, and takes no iterator, which it would use up.
    """
    is_deferred = (inspect.iscoroutinefunction, inspect.isgeneratorfunction, inspect.isasyncgenfunction)
    if not callable(function) or any(test(function) for test in is_deferred):
        raise AldaError(
            "`consistent` takes a plain function or method, which has done all its reading when it returns."
        )

    accepted: set[type] = set()  # classes of arguments that are known to be no iterators

    @wraps(function)
    def run(*arguments: P.args, **keywords: P.kwargs) -> R:
        for argument in (*arguments, *keywords.values()) if keywords else arguments:
            if type(argument) not in accepted:
                _accept(type(argument), accepted)
        if running and is_inside_operation():
            return function(*arguments, **keywords)
        if backings and (thread := threading.get_ident()) not in checked:
            try:
                checked[thread] = set()  # so that each database is asked only once
                return run(*arguments, **keywords)
            finally:
                checked.pop(thread, None)
        # The first try takes no lock of its own, and stands if nothing at all has changed meanwhile.
        before = latest_change[0]
        try:
            result = function(*arguments, **keywords) if keywords else function(*arguments)  # type: ignore[call-arg]
            if latest_change[0] is before:
                return result
        except Exception:
            if latest_change[0] is before:
                raise
        result = atomically(_under_locks, partial(function, *arguments, **keywords))
        return result

    return run


def _accept(kind: type, accepted: set[type]) -> None:
    if hasattr(kind, "__next__"):
        raise AldaError(
            f"a `consistent` function may run twice, and would use up a {kind.__name__} the first time. Pass a list."
        )
    if len(accepted) < _MOST_CLASSES:
        accepted.add(kind)


def _under_locks(operation: Operation, function: Callable[[], R]) -> R:
    """An operation keeps each set that it has read locked until it ends."""
    operation.only_reads = not operation.is_reentered
    return operation.call(Phase.ACCESSOR, function)
