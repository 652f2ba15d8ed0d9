"""What makes a method a command."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from alda import transaction


class Constrained(Protocol):
    def _check_constraints(self) -> None: ...


C = TypeVar("C", bound=Constrained)
P = ParamSpec("P")

_commands: set[object] = set()


def command(method: Callable[Concatenate[C, P], None]) -> Callable[Concatenate[C, P], None]:
    """The preconditions, the writes and the constraints share a transaction, so a refusal undoes everything."""

    @wraps(method)
    def run(self: C, /, *args: P.args, **kwargs: P.kwargs) -> None:
        with transaction(self):
            method(self, *args, **kwargs)
            self._check_constraints()

    _commands.add(run)
    return run


def is_command(function: object) -> bool:
    return function in _commands
