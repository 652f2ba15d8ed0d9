"""Semi-naive evaluation of one stratum in arrays, which takes over from a `Fixpoint` and can hand back to it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from alda.engine.arrays import joins
from alda.engine.arrays.aggregates import best_rows
from alda.engine.arrays.joins import Joiner
from alda.engine.arrays.keys import KeySet
from alda.engine.arrays.runs import as_relation
from alda.engine.arrays.store import Store
from alda.engine.arrays.table import Column, Table, batched, concatenate
from alda.engine.fixpoint import Fixpoint
from alda.engine.relation import next_rank
from alda.engine.shapes import Shape
from alda.engine.strata import Derivation, Use

_LARGE_LEAF = 4  # rows for each key, from which pairs take less memory if they are grouped


class Rounds:
    """The rows that it derives are only in the store, until it hands them back.

    If a method raises `UnsuitedError`, what was stored is right, and whatever has consequences left is pending.
    """

    def __init__(self, fixpoint: Fixpoint, store: Store) -> None:
        self._fixpoint, self._stratum, self._store = fixpoint, fixpoint.stratum, store
        self.joiner = Joiner(store, fixpoint.meter)
        self._derived: dict[str, list[tuple[Table, int]]] = {name: [] for name in self._stratum.arities}  # with ranks
        own = {name: store.encode(fixpoint.relations[name]) for name in self._stratum.arities}
        self.pending = {name: store.encode(rows).tables() for name, rows in fixpoint.pending.items() if rows}
        store.held |= own
        fixpoint.pending.clear()

    def fire_exits(self, derivations: Sequence[Derivation]) -> None:
        """Run rules of one head that read nothing of the stratum. For a best value, they must be all of its rules."""
        name = derivations[0].head
        found: Iterable[Table] = chain.from_iterable(self.joiner.derive(each.rule) for each in derivations)
        if order := self._stratum.orders.get(name):
            best: list[Table] = []
            for batch in batched(found, joins.BATCH):
                best = [best_rows(concatenate([*best, batch]), order, self._store.encoder)]
            found = best
        self._add(name, found)

    def fire_round(self, name: str) -> None:
        """Derive what follows directly from a predicate's pending rows."""
        delta = concatenate(self.pending.pop(name))
        by_head: dict[str, list[Use]] = {}
        for use in self._stratum.uses[name]:
            by_head.setdefault(use.derivation.head, []).append(use)
        try:
            for head, uses in by_head.items():
                derived = (self.joiner.derive(derivation.rule, index, delta) for derivation, index, _ in uses)
                self._add(head, chain.from_iterable(derived))
        except BaseException:
            self.pending.setdefault(name, []).append(delta)
            raise

    def _add(self, name: str, found: Iterable[Table]) -> None:
        for batch in batched(found, joins.BATCH):
            if new := self._store.held[name].add(batch):
                self._derived[name].append((new, next_rank()))
                if name in self._stratum.uses:
                    self.pending.setdefault(name, []).append(new)
                if self._fixpoint.meter:
                    self._fixpoint.meter.count(new.size, 0, new.take(np.arange(1)))

    def keep_as_arrays(self) -> None:
        """The stratum is complete. From now on its rows are only in the store."""
        self._derived.clear()
        for name in self._stratum.arities:
            self._store.held[name].compact()
            del self._fixpoint.relations[name]

    def hand_back(self) -> None:
        """Put what it has derived into the fixpoint's relations, and what is pending into its pending rows."""
        fixpoint = self._fixpoint
        for name in self._stratum.arities:
            del self._store.held[name]
            if derived := self._derived.pop(name):
                rows = concatenate([table for table, _ in derived])
                ranks = np.repeat([rank for _, rank in derived], [table.size for table, _ in derived])
                derived.clear()
                fixpoint.adopt(name, as_relation(rows, Column(ranks), self._shape(name, rows)))
        for name, tables in self.pending.items():
            rows = concatenate(tables)
            ranks = np.zeros(rows.size, np.int64)  # nothing reads the ranks of a delta
            fixpoint.pending[name] = as_relation(rows, Column(ranks), fixpoint.relations[name].shape)

    def _shape(self, name: str, rows: Table) -> Shape:
        relation = self._fixpoint.relations[name]
        if relation.indexes:
            return relation.shape
        if rows.arity == 2:
            keys, column = min((len(KeySet.of(rows.pick([column]))), column) for column in (0, 1))
            return (column,) if keys * _LARGE_LEAF <= rows.size else ()
        return self._stratum.shapes.get(name, ())
