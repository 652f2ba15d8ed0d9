"""Keeps a predicate's rows unique in some columns, as Soufflé's `choice-domain` does: the first to come stays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from alda.engine.relation import Batch
from alda.values.ordering import in_order


class Chooser:
    """It has the values that each domain has had in one run, which starts from no rows.

    Rows that come together are taken in their sorted order. So the same facts always lead to the same choice.
    """

    def __init__(self, domains: Sequence[tuple[int, ...]], width: int) -> None:
        self._parts: list[Callable[[Any], Any]] = [itemgetter(*domain) for domain in domains]
        if width == 1:  # a key of one column is no tuple
            self._parts = [lambda key: key]
        self._taken: list[set[Any]] = [set() for _ in self._parts]

    def admitted(self, batch: Batch) -> Batch:
        """The batch has a row for each key. It gives those that agree with no earlier row in any domain."""
        chosen, pairs = {}, list(zip(self._parts, self._taken, strict=True))
        for key in in_order(batch):
            if batch[key] and not any(part(key) in taken for part, taken in pairs):
                chosen[key] = batch[key]
                for part, taken in pairs:
                    taken.add(part(key))
        return chosen
