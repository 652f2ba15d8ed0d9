"""The relations of one evaluation that are held as arrays."""

from __future__ import annotations

from collections.abc import Mapping

from alda.engine.arrays.runs import Runs
from alda.engine.arrays.table import Encoder
from alda.engine.meter import Meter
from alda.engine.relation import Relation


class Store:
    """`held` has the predicates that arrays have derived or read. The others are encoded when they are first read.

    Once a predicate is held, its relation in `relations` must not change, and need not be there.
    """

    def __init__(self, relations: Mapping[str, Relation]) -> None:
        self._relations, self.encoder = relations, Encoder()
        self.held: dict[str, Runs] = {}
        self.unsuited: set[str] = set()  # those with a value that cannot be encoded

    def size(self, predicate: str) -> int:
        return len(self.held[predicate] if predicate in self.held else self._relations[predicate])

    def runs(self, predicate: str) -> Runs:
        if predicate not in self.held:
            self.unsuited.add(predicate)
            self.held[predicate] = self.encode(self._relations[predicate])
            self.unsuited.remove(predicate)
        return self.held[predicate]

    def encode(self, relation: Relation) -> Runs:
        table = self.encoder.table(relation, relation.arity, Meter().tick) if relation else None
        return Runs(relation.arity, table)
