"""Makes each command and each query one step for other threads."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

from alda import transaction
from examples.rbac.preconditions import RBACError


class Atomic:
    """An object with predicates, whose public methods are each a `command` or a `query`."""

    _commands_begun = 0

    def _check_constraints(self) -> None:
        """Raise if the state that a command has reached must not stand."""


A = TypeVar("A", bound=Atomic)
P = ParamSpec("P")
R = TypeVar("R")


def command(method: Callable[Concatenate[A, P], None]) -> Callable[Concatenate[A, P], None]:
    """The preconditions, the writes and the constraints share a transaction, so a refusal undoes everything."""

    @wraps(method)
    def run(self: A, /, *args: P.args, **kwargs: P.kwargs) -> None:
        with transaction(self):
            self._commands_begun += 1
            method(self, *args, **kwargs)
            self._check_constraints()

    return run


def query(method: Callable[Concatenate[A, P], R]) -> Callable[Concatenate[A, P], R]:
    """All the look-ups of the method see one state.

    A transaction costs several times what the look-ups do, so a query first runs without. Each look-up waits for an
    open transaction to end, so two can disagree only if a command began between them. Then the query runs again.
    """

    @wraps(method)
    def run(self: A, /, *args: P.args, **kwargs: P.kwargs) -> R:
        before = self._commands_begun
        try:
            answer = method(self, *args, **kwargs)
            if self._commands_begun == before:
                return answer
        except RBACError:
            if self._commands_begun == before:
                raise
        with transaction(self):
            return method(self, *args, **kwargs)

    return run
