"""Semi-naive evaluation of one stratum: each new row is joined once with everything else."""

from __future__ import annotations

from functools import reduce
from itertools import count
from operator import itemgetter
from typing import Any

from alda import ir
from alda.engine.change import Change
from alda.engine.join import PASSING, Bound, Join, failure, magnitude
from alda.engine.meter import Meter, active
from alda.engine.relation import Batch, Relation, all_but
from alda.engine.shapes import Groups, Shape, mover
from alda.engine.strata import Stratum
from alda.errors import AldaError

_ranks = count(1)


class Fixpoint:
    """One run over a stratum's relations. With `changes`, it records there what it adds and replaces."""

    def __init__(
        self, stratum: Stratum, relations: dict[str, Relation], changes: dict[str, Change] | None = None
    ) -> None:
        self.stratum, self.relations, self.changes = stratum, relations, changes
        self.meter = Meter(stratum.invents) if stratum.invents or active.get() else None
        self.pending: dict[str, Relation] = {}  # rows that are stored, but whose consequences are not
        self.total = 0

    def run(self, join: Join, delta: Relation | None = None, bound: Bound | None = None) -> tuple[Shape, Batch]:
        """The rows that the join finds, driven by `delta` if it has a driver."""
        head = self.relations[join.rule.head.predicate]
        if self.meter:
            self.meter.rule, self.meter.stored = join.rule, head.size
        try:
            wanted = head.indexes if len(join.task.head) == head.arity else ()
            bound = bound or join.bind(self.relations, self.meter, delta, wanted)
            if bound is None:
                return (), {}
            return bound[1], bound[0]() if delta is None else bound[0](delta.groups)
        except (AldaError, *PASSING):
            raise
        except Exception as error:  # from a value's own hash or comparison
            raise failure(join.rule, error, {}) from error

    def fire(self, join: Join, delta: Relation | None = None, bound: Bound | None = None) -> None:
        """Run the join and store what is new."""
        shape, batch = self.run(join, delta, bound)
        if not batch:
            return
        name = join.rule.head.predicate
        relation, stratum = self.relations[name], self.stratum
        replaced = 0
        if name in stratum.orders:
            new, replaced = self._improve(join.rule, relation, shape, batch)
        else:
            if not relation.indexes and stratum.recursive and relation.arity == 2:
                relation.index(shape or _orientation(batch[()]))
            new = relation.missing(shape, batch, next(_ranks))
        if not new.size:
            return
        if relation.indexes or stratum.recursive or self.changes is not None:
            relation.insert(new)
        else:
            new.lasting, self.relations[name] = relation.lasting, new
        self.total += new.size
        if self.meter:
            self.meter.count(new, replaced)
        if self.changes is not None:
            self.changes[name].add(new)
        if name in stratum.uses:
            if name in self.pending:
                self.pending[name].insert(new)
            else:
                self.pending[name] = new

    def saturate(self) -> None:
        pending, uses, relations = self.pending, self.stratum.uses, self.relations
        prepared: dict[Any, Bound | None] = {}
        while pending:
            name = next(iter(pending))
            delta = pending.pop(name)
            scale = delta.shape, magnitude(delta.size), magnitude(self.total)
            for derivation, place, _ in uses[name] if delta.size else ():
                join = derivation.driven(place, False)
                bound = prepared.get((join, scale))
                if bound is None:
                    bound = prepared[join, scale] = join.bind(
                        relations, self.meter, delta, relations[derivation.head].indexes
                    )
                if bound is not None:
                    self.fire(join, delta, bound)

    def _improve(self, rule: ir.Rule, relation: Relation, shape: Shape, batch: Batch) -> tuple[Relation, int]:
        """Remove the rows that the batch beats, and give the rows that take their place and how many went."""
        name, arity = rule.head.predicate, relation.arity
        order = self.stratum.orders[name]
        keyed = all_but(arity, order.column)
        if shape != keyed:
            moved: Groups = {}
            mover(arity, shape, keyed, False)(batch, moved)
            batch = moved
        current = relation.index(keyed)
        better: Groups = {}
        beaten: Groups = {}
        try:
            choose: Any = order.join.function() if order.join else min if order.operator == "minof" else max
            for key, values in batch.items():
                old = current.get(key, ())
                if values and (best := reduce(choose, (*old, *values))) not in old:
                    better[key] = {best: 0}
                    if old:
                        beaten[key] = dict.fromkeys(old, 0)
        except PASSING:
            raise
        except Exception as error:
            raise failure(rule, error, {}) from error
        if beaten:
            gone = Relation(arity, keyed, beaten, len(beaten))
            relation.delete(gone)
            if self.changes is not None:
                self.changes[name].remove(gone)
            if waiting := self.pending.get(name):
                waiting.delete(waiting.present(keyed, beaten))
        return Relation(arity, keyed, better, len(better)), len(beaten)


def _orientation(rows: Any) -> Shape:
    """Group pairs by the column with fewer distinct values, so that the sets which move are the larger ones."""
    firsts, seconds = (len(set(map(itemgetter(column), rows))) for column in (0, 1))
    return (1,) if seconds < 0.9 * firsts else (0,)


def start_empty(stratum: Stratum, relations: dict[str, Relation], lasting: bool) -> None:
    for name, arity in stratum.arities.items():
        relations[name] = Relation(arity)
        relations[name].lasting = lasting


def evaluate(stratum: Stratum, relations: dict[str, Relation], lasting: bool) -> None:
    """Compute the stratum from scratch, into new relations."""
    start_empty(stratum, relations, lasting)
    fixpoint = Fixpoint(stratum, relations)
    for derivation in stratum.exits:
        fixpoint.fire(derivation.whole)
    fixpoint.saturate()
