"""Evaluates a fold over one atom's rows within a range, without going through those rows.

A rank is one, as in `countof(score(_, t), t > s)`. So is the latest value, as in `maxof(t, price(t, _), t <= when)`.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from alda import ir
from alda.engine.indexes.access import Access, find_access
from alda.engine.indexes.computed import ComputedIndex
from alda.engine.indexes.ranges import Ranges


class RangeFold:
    """A fold whose whole body is what `access` finds in the relation of `predicate`."""

    def __init__(self, fold: ir.Fold, predicate: str, access: Access) -> None:
        self.predicate, self.access = predicate, access
        self.is_count = fold.operator in ("countof", "none")
        self._inputs = list(map(fold.group.index, access.inputs))

    def values(self, index: ComputedIndex, group: tuple[Any, ...]) -> Collection[Any] | None:
        """Values that give the same result as the group's own, or None if the join must find those."""
        inputs = [group[position] for position in self._inputs]
        parts = index.summarize(self.access, inputs, Ranges.count if self.is_count else Ranges.ends)
        if parts is None or None in parts:
            return None
        return range(sum(parts)) if self.is_count else [value for part in parts for value in part]


def as_range_fold(fold: ir.Fold) -> RangeFold | None:
    body, *others = fold.bodies
    atoms = [(body_index, part) for body_index, part in enumerate(body) if isinstance(part, ir.Atom)]
    if others or len(atoms) != 1 or len(body) < 2 or fold.operator not in ("none", "countof", "minof", "maxof"):
        return None
    ((body_index, atom),) = atoms
    access = find_access(body, body_index, set(fold.group), range(len(body)))
    if access is None or not access.is_exact:
        return None
    if fold.operator == "countof":  # each row of the atom must be a row of the fold
        fits = set(ir.variables(atom)) <= {*fold.group, *ir.variables(*fold.columns)}
    else:
        fits = fold.operator == "none" or (not fold.values_of and fold.columns[-1] == access.subject)
    return RangeFold(fold, atom.predicate, access) if fits else None
