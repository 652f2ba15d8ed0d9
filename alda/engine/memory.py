"""What a stratum keeps beside its relations, to save work in later rounds and updates."""

from __future__ import annotations

from collections.abc import Hashable
from math import inf
from typing import Any

from alda.engine.best_values import Rivals
from alda.engine.indexes.access import Access
from alda.engine.indexes.computed import ComputedIndex
from alda.engine.relation import Relation
from alda.engine.totals import Totals


class Memory:
    """It belongs to one database or query. An index of an input outlasts an evaluation from scratch."""

    __slots__ = ("_indexes", "cap", "loose", "rivals", "totals")

    def __init__(self, cap: float = inf) -> None:
        self.cap = cap  # on the stratum's rows, in the next run
        self._indexes: dict[Hashable, ComputedIndex] = {}
        self.loose: dict[str, Relation] = {}  # see `note_loose_rows`; some may have been replaced since
        self.rivals: dict[Any, Rivals] = {}  # by key, for a stratum that is one best value without a recursion
        self.totals: Totals | None = None  # if the stratum is a fold that is maintained by them

    def restart(self, totals: Totals | None) -> None:
        """The stratum is about to be evaluated from scratch."""
        self.loose, self.rivals, self.totals = {}, {}, totals

    def has_indexes(self) -> bool:
        return bool(self._indexes)

    def index(self, relation: Relation, access: Access) -> ComputedIndex:
        index = self._indexes.get(access.identity)
        if index is None or index.relation is not relation or index.is_torn:
            index = self._indexes[access.identity] = ComputedIndex(relation, access)
        return index
