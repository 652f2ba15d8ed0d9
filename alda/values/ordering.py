"""One order for any values, so that what is printed, chosen or numbered does not depend on their hashes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any


def in_order(rows: Iterable[Any]) -> list[Any]:
    """The rows, sorted even if their values do not compare. Rows that are nested too deeply stay as they came."""

    def key(value: Any) -> tuple[int, Any]:
        """Orders values of mixed types: all others by their `repr`, then numbers, then text, then tuples."""
        if isinstance(value, tuple):
            return 3, list(map(key, value))
        if isinstance(value, str):
            return 2, value
        return (1, value) if isinstance(value, int | float) else (0, repr(value))

    listed = list(rows)
    for ordering in (None, key):
        try:
            return sorted(listed, key=ordering)
        except (TypeError, RecursionError):
            continue
    return listed
