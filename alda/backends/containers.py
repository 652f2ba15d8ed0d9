"""`in` for a container that has a test of its own, which may accept values that it does not iterate over.

Only Python can run that test. So before a rule runs, the container is asked about each distinct value that can reach
it, and the answers become parameters of the rule's SQL.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from enum import EnumType, IntFlag
from typing import Any

from alda.backends.values import BOOL, NONE, Parameters, Value, bindable, either, is_none

_PLAIN: tuple[Any, ...] = (set, frozenset, list, tuple, deque, dict, type({}.keys()), range, str, bytes, EnumType)
_PLAIN_TESTS = [kind.__contains__ for kind in _PLAIN]


def has_own_test(container: object) -> bool:
    test = getattr(container.__class__, "__contains__", None)
    return test is not None and test not in _PLAIN_TESTS


class Membership:
    """One test `item in container`. `value` is its SQL, which holds for the values that `ask` was last given."""

    def __init__(self, item: Value, container: Any, parameters: Parameters) -> None:
        self.item, self._container, self._parameters = item, container, parameters
        self._names = {True: parameters.new_list(), None: parameters.new_list()}  # For the values of each verdict.
        self.value = Value(self._has_verdict(True), BOOL, error=either(item.error, self._has_verdict(None)))

    def _verdict(self, value: Any) -> bool | None:
        """Whether the container has the value, or None if its test raises."""
        try:
            if isinstance(self._container, IntFlag):  # It takes only flags, which the engine holds as plain integers.
                value = type(self._container)(value)
            return value in self._container
        except Exception:
            return None

    def _has_verdict(self, verdict: bool | None) -> str:
        """The condition that the item is one of the values with that verdict."""
        item, name = self.item, self._names[verdict]
        among = f"COALESCE(ARRAY_CONTAINS(CAST(${name} AS {item.kind}[]), {item.sql}), FALSE)"
        for_none = is_none(item) if item.nullable and self._verdict(None) is verdict else ""
        return either("FALSE" if item.kind == NONE else among, for_none)

    def ask(self, values: Iterable[Any]) -> None:
        verdicts = [(value, self._verdict(value)) for value in values if value is not None]
        for wanted, name in self._names.items():
            self._parameters[name] = [bindable(value) for value, verdict in verdicts if verdict is wanted]
