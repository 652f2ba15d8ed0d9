"""Brings the running totals of a fold up to date.

A row of the fold can have come or gone only if one of its derivations uses a changed fact. Those rows are looked for in
the old state and in the new, and the totals change by the difference. The rows themselves are never stored, since a
correlated aggregate such as a rank has one for each pair of facts.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from alda.engine import aggregates
from alda.engine.change import Change
from alda.engine.fixpoint import Fixpoint
from alda.engine.join import Join
from alda.engine.relation import Relation
from alda.engine.shapes import reader
from alda.engine.strata import FoldRows
from alda.engine.updates.rewind import rewound
from alda.engine.witness import pack, unpack

Row = tuple[Any, ...]


def adjust_totals(fixpoint: Fixpoint, fold: FoldRows, inputs: Mapping[str, Change]) -> Relation:
    """It gives every group whose rows may have changed, with a total or without."""
    totals, width = fixpoint.memory.totals, fold.group_width
    assert totals is not None
    changes = {name: change for name, change in inputs.items() if name in fold.uses}

    def driven(lost: bool) -> set[Row]:
        return {
            row
            for name, change in changes.items()
            for derivation, body_index, negated in fold.uses[name]
            for row in _rows(
                fixpoint, derivation.driven(body_index, lost), change.removed if lost != negated else change.added
            )
        }

    touched = driven(lost=False)
    with rewound(fixpoint.relations, changes):
        touched |= driven(lost=True)
        asked = Relation.of(fold.key_width, [pack(row) for row in touched if row[:width] in totals])
        before = _values(fixpoint, fold, asked)
    after = _values(fixpoint, fold, asked)
    for group in before.keys() | after.keys():
        totals.change(group, after.get(group, ()), before.get(group, ()))
    return Relation.of(width, [pack(row[:width]) for row in touched])


def _rows(fixpoint: Fixpoint, join: Join, driver: Relation) -> Iterable[Row]:
    if not driver.size:
        return ()
    shape, batch = fixpoint.run(join, driver)
    arity, groups = len(join.task.head), dict[Any, Any](batch)
    return (tuple(unpack(row, arity)) for row in reader(arity, shape)(groups))


def _values(fixpoint: Fixpoint, fold: FoldRows, asked: Relation) -> dict[Row, Collection[Any]]:
    """For each group, the values of those of the asked rows that it has now."""
    rows: dict[Row, set[Any]] = {}
    for join in fold.look_ups:
        for row in _rows(fixpoint, join, asked):
            rows.setdefault(row[: fold.group_width], set()).add(pack(row[fold.group_width :]))
    return {group: aggregates.values_of(fold.fold, found) for group, found in rows.items()}
