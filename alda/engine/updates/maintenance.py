"""Brings a stratum up to date after the predicates that it reads have changed.

1. In the old state, find the *suspects*: rows that had a derivation through something that is gone.
2. Keep each suspect that still has a derivation from rows of lower rank. Delete the others, which makes their
   consequences suspect in turn.
3. Derive again those deleted rows that have some other derivation, add what the new inputs give, and saturate.

A row may rest on a best value that was beaten later, and have no derivation from rows of lower rank since. Such a row
is *loose*, and is a suspect at the next deletion, whatever that deletes. Under a lattice, every suspect is deleted.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from functools import partial
from math import inf
from typing import Any

from alda.engine.best_values import Rivals, choice_of
from alda.engine.change import Change
from alda.engine.fixpoint import Fixpoint
from alda.engine.join import Join
from alda.engine.memory import Memory
from alda.engine.meter import Meter, OverBudgetError
from alda.engine.relation import Relation, all_but
from alda.engine.strata import SEEDS, Derivation, Stratum, Touch
from alda.engine.updates.folds import adjust_totals
from alda.engine.updates.rewind import rewound
from alda.engine.witness import unpack
from alda.errors import EvaluationError

Changes = Mapping[str, Change]

MANY_RIVALS = 48  # for one best value; going through fewer again costs less than keeping them in order


def maintain(
    stratum: Stratum, relations: dict[str, Relation], memory: Memory, inputs: Changes, budget: float
) -> dict[str, Change]:
    """The net changes. Raises `OverBudgetError`, with nothing changed, if deleting takes over `budget` seconds."""
    update = _Update(stratum, relations, memory, inputs)
    try:
        update.delete(budget)
        # Elsewhere, the search for support has looked at every derivation already.
        may_return = stratum.recursive or stratum.orders
        update.insert({name: change.removed for name, change in update.changes.items()} if may_return else {})
        note_loose_rows(update.fixpoint)
    finally:
        relations.pop(SEEDS, None)
    return {name: change for name, change in update.changes.items() if change}


def derive_again(
    stratum: Stratum, relations: dict[str, Relation], memory: Memory, deleted: Mapping[str, Relation]
) -> dict[str, Change]:
    """Put back those of some deleted rows that have a derivation, with their consequences, and give the changes."""
    update = _Update(stratum, relations, memory, {})
    try:
        update.insert(deleted)
    finally:
        relations.pop(SEEDS, None)
    return {name: change for name, change in update.changes.items() if change}


def note_loose_rows(fixpoint: Fixpoint) -> None:
    """After a run, find the rows that it has left loose. They are among the consequences of the overtaken keys."""
    stratum, relations, loose = fixpoint.stratum, fixpoint.relations, fixpoint.memory.loose
    for name, keys in fixpoint.overtaken.items() if stratum.has_support else ():
        relation = relations[name]
        shape = all_but(relation.arity, stratum.orders[name].column)
        rows = Relation(relation.arity, shape, {key: relation.index(shape)[key] for key in keys}, len(keys))
        for derivation, body_index, _ in stratum.uses.get(name, ()) if keys else ():
            head = relations[derivation.head]
            found = head.present(*fixpoint.run(derivation.driven(body_index, lost=True), rows))
            if unsupported := _without_support(fixpoint, derivation.head, found):
                known = loose.setdefault(derivation.head, Relation(head.arity))
                known.absorb(unsupported)
                if known.size > 2 * head.size:  # most have been replaced
                    loose[derivation.head] = head.present(known.shape, known.groups)


def _without_support(fixpoint: Fixpoint, name: str, rows: Relation) -> Relation:
    """Take from some stored rows those that have a derivation from rows of lower rank, and give what is left."""
    try:
        fixpoint.relations[SEEDS] = rows
        for derivation in fixpoint.stratum.by_head[name]:
            if rows.size:
                rows.delete(rows.present(*fixpoint.run(derivation.support)))
    finally:
        fixpoint.relations.pop(SEEDS, None)
    return rows


class _Update:
    """One stratum's update. `changes` always says how its relations differ from those before it."""

    def __init__(self, stratum: Stratum, relations: dict[str, Relation], memory: Memory, inputs: Changes) -> None:
        self.stratum, self.relations, self.inputs = stratum, relations, inputs
        self.changes = {name: Change.nothing(arity) for name, arity in stratum.arities.items()}
        self.fixpoint = Fixpoint(stratum, relations, memory, self.changes)
        self.suspects: dict[str, Relation] = {}
        self.touched: dict[Derivation, Relation] = {}  # the groups that each fold must compute again

    def _driven(self, lost: bool) -> list[tuple[Join, Relation]]:
        """The joins, each with its changed rows, that find the derivations gained or, with `lost`, those lost."""
        return [
            (derivation.driven(body_index, lost), rows)
            for name, change in self.inputs.items()
            for derivation, body_index, negated in self.stratum.uses.get(name, ())
            if (rows := change.removed if lost != negated else change.added).size
        ]

    def delete(self, budget: float) -> None:
        """Steps 1 and 2."""
        losses, totals, fold = self._driven(lost=True), self.fixpoint.memory.totals, self.stratum.fold_rows
        if totals and fold and fold.groups in self.inputs:
            self._drop_totals(self.inputs[fold.groups].removed)
        touches = [
            (derivation, touch, rows)
            for derivation in self.stratum.folds
            for touch in derivation.touches
            if touch.predicate in self.inputs
            for rows in (self.inputs[touch.predicate].added, self.inputs[touch.predicate].removed)
            if rows.size
        ]
        if not losses and not touches:
            return
        usual = self.fixpoint.meter
        meter = self.fixpoint.meter = usual or Meter()
        meter.budget = budget
        try:
            for name, rows in self.fixpoint.memory.loose.items():
                self.suspects[name] = self.relations[name].present(rows.shape, rows.groups)
            self.fixpoint.memory.loose = {}
            if totals and fold and fold.nested.isdisjoint(self.inputs):
                self.touched[self.stratum.folds[0]] = adjust_totals(self.fixpoint, fold, self.inputs)
                self._find_suspects(losses, [])
            else:
                self._find_suspects(losses, touches)
                for groups in self.touched.values():
                    self._drop_totals(groups)
            self._spread()
        except OverBudgetError:
            for name, change in self.changes.items():
                self.relations[name].insert(change.removed)
            raise
        meter.budget, self.fixpoint.meter = inf, usual

    def _drop_totals(self, groups: Relation) -> None:
        if totals := self.fixpoint.memory.totals:
            for group in groups:
                totals.drop(tuple(unpack(group, groups.arity)))

    def _find_suspects(
        self, losses: list[tuple[Join, Relation]], touches: list[tuple[Derivation, Touch, Relation]]
    ) -> None:
        """Step 1. The results of the groups that a change touches are removed at once, to be computed again."""
        # The old state differs only for a join that reads a changed predicate besides the one that drives it.
        joins = [join for join, _ in losses] + [touch.join for _, touch, _ in touches]
        differing = {name: self.inputs[name] for join in joins for name in join.reads.values() if name in self.inputs}
        with rewound(self.relations, differing) if differing else nullcontext():
            for join, rows in losses:
                self._suspect(join, rows)
            for touch in touches:
                self._touch(*touch)
        for touch in touches if differing else ():
            self._touch(*touch)
        for derivation, groups in self.touched.items():
            results = self.relations[derivation.head].present(*self.fixpoint.run(derivation.results, groups))
            self._remove(derivation.head, results)

    def _touch(self, derivation: Derivation, touch: Touch, rows: Relation) -> None:
        if touch.with_python:
            with suppress(EvaluationError):
                self._note_groups(derivation, touch.with_python, rows)
                return
        self._note_groups(derivation, touch.join, rows)

    def _note_groups(self, derivation: Derivation, join: Join, rows: Relation) -> None:
        """Note the groups of a fold that the rows lead to."""
        groups = self.touched.setdefault(derivation, Relation(len(join.task.head)))
        groups.insert(groups.missing(*self.fixpoint.run(join, rows)))

    def _suspect(self, join: Join, rows: Relation) -> None:
        """Note as suspect the stored rows that the join derives from these."""
        name = join.rule.head.predicate
        found = self.relations[name].present(*self.fixpoint.run(join, rows))
        if name in self.suspects:
            self.suspects[name].absorb(found)
        elif found.size:
            self.suspects[name] = found

    def _spread(self) -> None:
        """Step 2."""
        while self.suspects:
            name = next(iter(self.suspects))
            rows = self.suspects.pop(name)
            if self.changes[name].removed.size:
                rows = self.relations[name].present(rows.shape, rows.groups)
            self._remove(name, _without_support(self.fixpoint, name, rows) if self.stratum.has_support else rows)

    def _remove(self, name: str, rows: Relation) -> None:
        """Delete rows, and make their consequences suspect."""
        if not rows.size:
            return
        # Consequences first: a derivation may use two of these rows.
        for derivation, body_index, _ in self.stratum.uses.get(name, ()):
            self._suspect(derivation.driven(body_index, lost=True), rows)
        self.relations[name].delete(rows)
        self.changes[name].remove(rows)
        if self.fixpoint.meter:
            self.fixpoint.meter.room += rows.size

    def insert(self, deleted: Mapping[str, Relation]) -> None:
        """Step 3."""
        fixpoint = self.fixpoint
        for name, rows in deleted.items():
            if rows.size and self.stratum.has_support and name in self.stratum.orders and not self.stratum.recursive:
                self._find_next_best(name, rows.copy())
            elif rows.size:
                self._derive_again(name, rows.copy())
        for derivation, groups in self.touched.items():
            if groups.size:
                fixpoint.fire(derivation.again, groups)
        for join, rows in self._driven(lost=False):
            fixpoint.fire(join, rows)
        fixpoint.saturate()

    def _find_next_best(self, name: str, lost: Relation) -> None:
        """For keys that have lost their best values. A key with many rivals keeps them for the next time."""
        fixpoint, rivals, order = self.fixpoint, self.fixpoint.memory.rivals, self.stratum.orders[name]
        shape, rule = all_but(lost.arity, order.column), self.stratum.derivations[0].rule
        known = {key: leaf for key, leaf in lost.index(shape).items() if key in rivals}
        lost.delete(Relation(lost.arity, shape, known, len(known)))
        self.relations[SEEDS], values = lost, dict[Any, set[Any]]()
        for derivation in self.stratum.derivations:
            for key, found in fixpoint.by_key(name, *fixpoint.run(derivation.again)).items():
                values.setdefault(key, set()).update(found)

        def is_derived(key: Any, value: Any) -> bool:
            return not _without_support(fixpoint, name, Relation(lost.arity, shape, {key: {value: 0}}, 1))

        next_best = {key: rivals[key].best(partial(is_derived, key)) for key in known}
        fixpoint.offer(rule, values | next_best)
        for key in known:
            if not next_best[key]:
                rivals.pop(key, None)
        with suppress(TypeError):  # each could be compared with the best, but not with each other
            for key, found in values.items():
                if len(found) >= MANY_RIVALS:
                    rivals[key] = Rivals(found, choice_of(order))

    def _derive_again(self, name: str, rows: Relation) -> None:
        self.relations[SEEDS] = rows
        for derivation in self.stratum.by_head[name]:
            if derivation.fold:
                self._note_groups(derivation, derivation.groups, rows)
            else:
                self.fixpoint.fire(derivation.again)
