"""A large set of rows as a list for each column.

The rows of a set lie all over memory, so a pass over them mostly waits for that. This makes the one such pass. Checking
the rows, the census, filtering, indexing and encoding then read the lists.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

LEAST_ROWS = 5000  # fewer stay in the processor's cache anyway
_BATCH = 1024  # rows that are taken apart together, so that they stay there from step to step


class Transposed(NamedTuple):
    """The values of each column, in the order of the rows, and the classes that they have."""

    columns: list[list[Any]]
    classes: list[set[type]]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return zip(*self.columns, strict=True)


def transpose(rows: Collection[Any], arity: int) -> Transposed | None:
    """None unless there are many rows, and all are plain tuples of that length."""
    if arity < 2 or len(rows) < LEAST_ROWS:
        return None
    found = Transposed([[] for _ in range(arity)], [set() for _ in range(arity)])
    remaining = iter(rows)
    while batch := list(islice(remaining, _BATCH)):
        if set(map(type, batch)) != {tuple} or set(map(len, batch)) != {arity}:
            return None
        values = list(chain.from_iterable(batch))
        for number, (column, classes) in enumerate(zip(*found, strict=True)):
            column += (some := values[number::arity])
            classes.update(map(type, some))
    return found
