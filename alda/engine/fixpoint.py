"""Semi-naive evaluation of one stratum: each new row is joined once with everything else."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import reduce
from math import inf
from operator import itemgetter
from typing import Any, Self

from alda import ir
from alda.engine.best_values import Frontier, choice_of, total_order
from alda.engine.change import Change
from alda.engine.choices import Chooser
from alda.engine.codegen.task import Code, PartsOf
from alda.engine.join import Bound, Join, failure, magnitude
from alda.engine.memory import Memory
from alda.engine.meter import PASSING, Meter, needs_meter
from alda.engine.objects.census import current
from alda.engine.relation import Batch, Relation, all_but, next_rank
from alda.engine.semijoin import narrow
from alda.engine.shapes import Groups, Shape, mover
from alda.engine.strata import Stratum
from alda.engine.unions import Bits, unite
from alda.engine.worklist import Worklist
from alda.errors import AldaError

# A round costs less for each row than a frontier does. So rounds go on until, beyond a first few, each key has been
# overtaken twice on average.
FREE_WASTE = 100
_WASTE_PER_KEY = 2
WIDE_ROUND = 200  # rows of a delta, from which arrays are considered
NARROW_ROUND = 8  # and below which a worklist is faster than rounds
NARROW_STRETCH = 50  # such rounds in a row, which repay generating the worklist's code
_FEW_PAIRS = 100  # below this, it does not matter by which column they are grouped
_CLEARLY_FEWER = 0.9  # a near tie goes to the first column, by which most look-ups come


class Fixpoint:
    """One run over a stratum's relations. With `changes`, it records there what it adds and replaces.

    Best values that will be maintained are settled best first, so that few rows rest on one that was beaten later.
    Others go by whole rounds, which are quicker, until that has wasted much work.
    """

    def __init__(
        self, stratum: Stratum, relations: dict[str, Relation], memory: Memory, changes: dict[str, Change] | None = None
    ) -> None:
        self.stratum, self.relations, self.memory, self.changes = stratum, relations, memory, changes
        room = memory.cap - sum([relations[name].size for name in stratum.arities]) if memory.cap < inf else inf
        self.meter = Meter(stratum.invents, room) if room < inf or needs_meter(stratum.invents) else None
        self.pending: dict[str, Relation] = {}  # rows that are stored, but whose consequences are not
        self.bits = Bits(leaves_only_grow=changes is None and not stratum.orders)
        self.total = 0  # rows stored so far; as it grows, joins are planned again
        self.frontier: Frontier | None = None  # it holds best values back from `pending`
        self.overtaken: dict[str, set[Any]] = {}  # the keys whose best values were beaten after they may have been used
        self._choosers: dict[str, Chooser] = {}
        self._waste_left = inf  # how many more may be overtaken before it turns to a frontier
        if stratum.orders and stratum.recursive and total_order(stratum.orders):
            is_maintained = stratum.maintainable and all(relations[name].lasting for name in stratum.orders)
            self._waste_left = 0 if is_maintained else FREE_WASTE

    @classmethod
    def from_nothing(cls, stratum: Stratum, relations: dict[str, Relation], memory: Memory, lasting: bool) -> Self:
        """A run that starts from new, empty relations."""
        start_empty(stratum, relations, lasting)
        return cls(stratum, relations, memory)

    def _call(self, join: Join, delta: Relation | None, bound: Bound | None) -> tuple[Any, Code | None]:
        """What the join's code gives, driven by `delta` if it has a driver."""
        head, meter = self.relations[join.rule.head.predicate], self.meter
        if meter:
            meter.rule, meter.stored = join.rule, head.size
        if self.bits.held:
            self.bits.end_join()
        try:
            bound = bound or join.bind(self, delta, head.indexes if len(join.task.head) == head.arity else ())
            if bound is None:
                return {}, None
            found = bound[0]() if delta is None else bound[0](delta.groups)
        except (AldaError, *PASSING):
            raise
        except Exception as error:  # from a value's own hash or comparison
            raise failure(join.rule, error, {}) from error
        if meter and (meter.allowances or meter.room < inf) and len(found) > 1:
            meter.check(found)
        return found, bound[1]

    def run(self, join: Join, delta: Relation | None = None) -> tuple[Shape, Batch]:
        """The rows that the join finds."""
        found, code = self._call(join, delta, None)
        return ((), found) if code is None else (code.shape, unite(found) if code.in_parts else found)

    def fire_once(self, join: Join) -> None:
        """Fire a join that has no driver, and will not be run again."""
        if len(join.required) > 1 and (narrowed := narrow(join.task.body, self.relations)):
            self.relations.update(narrowed[1])
            try:
                self.fire(join.over(narrowed[0]))
            finally:
                for name in narrowed[1]:
                    del self.relations[name]
        else:
            self.fire(join)

    def add_facts(self, name: str, facts: Sequence[tuple[Any, ...]]) -> None:
        """Store the rows that a rule lists, which is much quicker than to run the rule."""
        relation, census = self.relations[name], current.get()
        rows = [value for (value,) in facts] if relation.arity == 1 else facts
        census.add_rows(name, rows)
        census.confirm()
        new = relation.missing((), {(): rows}, next_rank())
        relation.insert(new)
        self._note_new(name, new, 0)

    def _store(self, name: str, found: Any, code: Code) -> Relation:
        """Insert what a join found, by the cheapest way that applies, and give the new rows."""
        relation, stratum, shape = self.relations[name], self.stratum, code.shape
        if not relation.indexes and stratum.recursive:
            relation.index(stratum.shapes.get(name) or shape or _orientation(relation.arity, found, code))
        fleeting = not relation.lasting and self.changes is None  # nothing will ever be deleted, so ranks do not matter
        new = None
        if code.in_parts:
            aligned = shape in relation.indexes
            if aligned or not relation.indexes:
                new = self.bits.missing(relation, shape, found, next_rank())
            if new is None and fleeting and aligned and code.in_parts is PartsOf.LEAVES and shape:
                return relation.extend(shape, found)
            if new is None:
                found = unite(found)
        elif fleeting and not shape and not relation.indexes:
            new = Relation.around(relation.arity, found[()])
        if new is None:
            new = relation.missing(shape, found, next_rank())
        if relation.indexes or self.changes is not None:
            relation.insert(new)
        elif new.size:
            new.lasting, self.relations[name] = relation.lasting, new
        return new

    def fire(self, join: Join, delta: Relation | None = None, bound: Bound | None = None) -> None:
        """Run the join and store what is new."""
        found, code = self._call(join, delta, bound)
        if not found or code is None:
            return
        name = join.rule.head.predicate
        if name in self.stratum.orders:
            self.offer(join.rule, self.by_key(name, code.shape, unite(found) if code.in_parts else found))
        else:
            self._note_new(name, self._store(name, found, code), 0)

    def by_key(self, name: str, shape: Shape, batch: Batch) -> Batch:
        """Rows of a predicate with a best value, as the values for each key."""
        arity = self.stratum.arities[name]
        if shape == (keyed := all_but(arity, self.stratum.orders[name].column)):
            return batch
        moved: Groups = {}
        mover(arity, shape, keyed, False)(batch, moved)
        return moved

    def offer(self, rule: ir.Rule, values: Batch) -> None:
        """Store those of the values for each key that beat the one it has."""
        relation = self.relations[rule.head.predicate]
        new, replaced = self._improve(rule, relation, values)
        relation.insert(new)
        self._note_new(rule.head.predicate, new, replaced)

    def adopt(self, name: str, new: Relation) -> None:
        """Store new rows that were derived and counted elsewhere, from scratch. They now belong to this run."""
        relation = self.relations[name]
        if relation.size:
            relation.insert(new)
        else:
            new.lasting, self.relations[name] = relation.lasting, new
        self.total += new.size

    def _count(self, name: str, new: Relation, replaced: int) -> None:
        self.total += new.size
        if self.meter:
            self.meter.count(new.size, replaced, new)
        if self.changes is not None:
            self.changes[name].add(new)

    def _note_new(self, name: str, new: Relation, replaced: int) -> None:
        stratum = self.stratum
        if not new.size:
            return
        self._count(name, new, replaced)
        if self.frontier is not None and name in stratum.orders:
            self.frontier.add(name, new)
        elif name in self.pending:
            self.pending[name].insert(new)
        elif name in stratum.uses:
            self.pending[name] = new

    def saturate(self, stops: Callable[[str, Relation], bool] | None = None) -> bool:
        """Derive the consequences of the pending rows, and of those, until nothing is new.

        `stops` is shown each wide delta. If it gives True, that delta stays pending and this gives False.
        """
        pending, uses, relations = self.pending, self.stratum.uses, self.relations
        prepared: dict[Any, Bound | None] = {}
        stretch = 0  # of narrow rounds
        while True:
            if self.stratum.orders:
                self._schedule_best_values()
            elif stretch >= NARROW_STRETCH and pending and self.stratum.is_linear and not self.stratum.folds:
                self._follow_rows()
                stretch = 0
            if not pending:
                return True
            name = next(iter(pending))
            if stops and pending[name].size >= WIDE_ROUND and stops(name, pending[name]):
                return False
            delta = pending.pop(name)
            stretch = stretch + 1 if delta.size < NARROW_ROUND else 0
            scale = delta.shape, magnitude(delta.size), magnitude(self.total)
            for derivation, body_index, _ in uses[name] if delta.size else ():
                join = derivation.driven(body_index, lost=False)
                bound = prepared.get((join, scale))
                if bound is None:
                    bound = prepared[join, scale] = join.bind(self, delta, relations[derivation.head].indexes)
                if bound is not None:
                    self.fire(join, delta, bound)

    def _follow_rows(self) -> None:
        """Go on by a worklist, for as long as few rows are pending."""
        worklist = Worklist(self.stratum, self, self.pending)
        for name, new in worklist.batches():
            self.relations[name].insert(new)
            self._count(name, new, 0)
        self.pending.clear()
        self.pending.update(worklist.backlog())

    def _schedule_best_values(self) -> None:
        """Begin to use a frontier if it is time to. Its best rows become pending when no others are."""
        pending, orders = self.pending, self.stratum.orders
        if self._waste_left <= 0 and (choose := total_order(orders)):
            self.frontier, self._waste_left = Frontier(choose), inf
            for name in orders.keys() & pending.keys():
                self.frontier.add(name, pending.pop(name))
        while self.frontier and not pending:
            pending.update(self.frontier.take())
            if not self.frontier.is_ordered:
                self.frontier = None
            elif self.meter:
                self.meter.note_progress()

    def _improve(self, rule: ir.Rule, relation: Relation, batch: Batch) -> tuple[Relation, int]:
        """Remove the rows that the batch beats, and give the rows that take their place and how many went."""
        name, arity = rule.head.predicate, relation.arity
        order = self.stratum.orders[name]
        keyed = all_but(arity, order.column)
        current = relation.index(keyed)
        if order.domains:
            if name not in self._choosers:
                self._choosers[name] = Chooser(order.domains, arity - 1)
            batch = self._choosers[name].admitted(batch)
        better: Groups = {}
        beaten: Groups = {}
        rank = next_rank()
        try:
            choose = choice_of(order)
            for key in rivals.keys() & batch.keys() if (rivals := self.memory.rivals) else ():
                if not rivals[key].add(batch[key]):
                    del rivals[key]
            for key, values in batch.items():
                old = current.get(key, ())
                if values and (best := reduce(choose, (*old, *values))) not in old:
                    better[key] = {best: rank}
                    if old:
                        beaten[key] = dict(old)
        except PASSING:
            raise
        except Exception as error:
            raise failure(rule, error, {}) from error
        if beaten:
            gone = Relation(arity, keyed, beaten, len(beaten))
            relation.delete(gone)
            if self.changes is not None:
                self.changes[name].remove(gone)
            self._withdraw(name, gone)
        if self._waste_left > 0:
            self._waste_left += _WASTE_PER_KEY * (len(better) - len(beaten))
        return Relation(arity, keyed, better, len(better)), len(beaten)

    def _withdraw(self, name: str, beaten: Relation) -> None:
        """Derive no more from rows that have been beaten, and note those from which something may have been."""
        used: Collection[Any] = beaten.groups
        if self.frontier is not None:
            used = self.frontier.discard(name, beaten.groups)
        if waiting := self.pending.get(name):
            waiting.delete(unused := waiting.present(beaten.shape, beaten.groups))
            used = [key for key in used if key not in unused.groups]
        self._waste_left -= len(used)
        if self.relations[name].lasting:
            # Only in a linear recursion from scratch is a row read by no join but those that it drives.
            is_exact = self.stratum.is_linear and self.changes is None
            self.overtaken.setdefault(name, set()).update(used if is_exact else beaten.groups)


def _orientation(arity: int, found: Any, code: Code) -> Shape:
    """Group pairs by the column with fewer distinct values, so that the sets which move are the larger ones."""
    if arity != 2 or code.in_parts:
        return ()
    rows = found[()]
    if len(rows) < _FEW_PAIRS:
        return (0,)
    firsts, seconds = (len(set(map(itemgetter(column), rows))) for column in (0, 1))
    return (1,) if seconds < _CLEARLY_FEWER * firsts else (0,)


def start_empty(stratum: Stratum, relations: dict[str, Relation], lasting: bool) -> None:
    """Give each predicate of the stratum a new, empty relation."""
    for name, arity in stratum.arities.items():
        relations[name] = Relation(arity)
        relations[name].lasting = lasting


class _Remembering(Fixpoint):
    """A run that also keeps every best value that a predicate has had."""

    def _improve(self, rule: ir.Rule, relation: Relation, batch: Batch) -> tuple[Relation, int]:
        new, replaced = super()._improve(rule, relation, batch)
        past = self.relations.setdefault(ir.auxiliary(rule.head.predicate, "past"), Relation(new.arity))
        past.insert(past.missing(new.shape, new.groups, next_rank()))
        return new, replaced


def history(stratum: Stratum, relations: dict[str, Relation]) -> dict[str, Relation]:
    """The relations with a stratum computed again, keeping and ranking even the best values that were beaten."""
    again = dict(relations)
    fixpoint = _Remembering.from_nothing(stratum, again, Memory(), lasting=True)
    for derivation in stratum.exits:
        fixpoint.fire_once(derivation.whole)
    fixpoint.saturate()
    return again | {name: again.get(ir.auxiliary(name, "past"), again[name]) for name in stratum.orders}
