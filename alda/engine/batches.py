"""Passes over many rows, a batch at a time.

The rows of a set lie all over memory, so a pass over them mostly waits for that. Within a batch the processor can wait
for many at once, and what it has fetched is still at hand for the next step.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from operator import countOf
from typing import Any

LEAST_ROWS = 5000  # fewer stay in the processor's cache anyway
_BATCH = 256  # rows; `zip` makes an iterator for each, and many more would set off the cycle collector

Classes = list[set[type]]  # those of the values in each column


def batches(rows: Iterable[Any]) -> Iterator[list[Any]]:
    remaining = iter(rows)
    while batch := list(islice(remaining, _BATCH)):
        yield batch


def classes_by_column(rows: Collection[Any], arity: int) -> Classes | None:
    """None unless there are many rows, and all are plain tuples of that length."""
    if arity < 2 or len(rows) < LEAST_ROWS:
        return None
    found: Classes = [set() for _ in range(arity)]
    for batch in batches(rows):
        if countOf(map(type, batch), tuple) < len(batch):
            return None
        try:
            for classes, values in zip(found, zip(*batch, strict=True), strict=True):
                classes.update(map(type, values))
        except ValueError:
            return None
    return found
