"""The relations of one program, computed when they are first read and maintained after that."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from math import inf
from time import perf_counter
from weakref import WeakSet

from alda import ir
from alda.engine import planner
from alda.engine.change import Change, DeltaQueue, net_changes
from alda.engine.fixpoint import start_empty
from alda.engine.memory import Memory
from alda.engine.meter import OverBudgetError, TooLargeError, in_force, refunded_if_too_large
from alda.engine.relation import Relation
from alda.engine.scratch import Evaluator
from alda.engine.strata import Alternation, Layer, Strata, Stratum
from alda.engine.totals import Totals
from alda.engine.updates.alternation import unsettle
from alda.engine.updates.maintenance import derive_again, maintain, note_loose_rows

LEAST_BUDGET = 0.01  # seconds; below this, starting afresh saves nothing that anyone would notice
_SECONDS_PER_ROW = 2e-7  # about the least that evaluating can cost
_FIXED_COST_ROWS = 1000  # the time for fewer rows is mostly planning, and says nothing of the time for each
_BUDGET_SHARE = 0.25  # of the cost from scratch, so that an update that gives up has wasted little
_SECONDS_TO_PLAN = 5e-5  # for each hypothesis of a join
_ROWS_PER_SECOND = 1e6  # until it has been measured
_FEW_ROWS = 100  # of a layer's inputs; it is quicker to try to build it than to estimate its size
_LOOK_UPS_PER_ROW = 4  # in the planner's estimate for a plain join
_UNGUARDED = nullcontext()


Cap = Callable[[Layer], float]  # the most rows that a layer may have


def compute(strata: Strata, evaluator: Evaluator, predicate: str, caps: Mapping[str, float]) -> None:
    """Evaluate once what the predicate needs. `caps` limits the rows of some predicates' strata."""
    for layer in strata.needs(predicate):
        if evaluator.has(next(iter(layer.arities))):
            continue
        if isinstance(layer, Alternation):
            relations = {name: evaluator.relation(name) for name in layer.reads}
            Database(strata, relations).alternate(layer)
            evaluator.include({name: relations[name] for name in layer.arities})
        elif caps and (capped := layer.arities.keys() & caps.keys()):
            with refunded_if_too_large():
                evaluator.evaluate(layer, Memory(caps[capped.pop()]), lasting=False)
        else:
            evaluator.evaluate(layer, Memory(), lasting=False)


class Database:
    """A layer that has been computed has a queue of the changes to its inputs that it has yet to take in.

    After any exception, either all is consistent, or `torn` is true and the whole must be dropped.
    """

    def __init__(self, strata: Strata, relations: dict[str, Relation]) -> None:
        self.strata, self.relations = strata, relations
        self.queues: dict[Layer, DeltaQueue] = {}  # of the layers that have been computed
        self.listeners: dict[str, WeakSet[DeltaQueue]] = {}
        self.costs: dict[Layer, tuple[float, int]] = {}  # the seconds and rows of the last evaluation from scratch
        self.memories: dict[Stratum, Memory] = {}
        self._unplanned: dict[Layer, float] = {}  # seconds spent on evaluating a layer to avoid planning its joins
        self.rows_per_second = _ROWS_PER_SECOND  # the least at which a layer has grown before it was given up
        self._cap = inf  # on the layer that is being updated
        self._least_caps: dict[Layer, float] = {}  # below which there is no use in trying to build a layer again
        self._uncapped_sizes: dict[Layer, int] = {}
        self.torn = False
        # It is told of base rows that a layer finds to have gone and come again. With None, any may have.
        self.on_renewal: Callable[[str, Relation | None], None] | None = None

    def listen(self, predicate: str) -> DeltaQueue:
        """A queue that gets the predicate's changes, for as long as the caller keeps it."""
        queue = DeltaQueue()
        self.listeners.setdefault(predicate, WeakSet()).add(queue)
        return queue

    def is_listening(self, queue: DeltaQueue, predicate: str) -> bool:
        return queue in self.listeners.get(predicate, ())

    def assign(self, predicate: str, rows: Relation) -> None:
        """Give a base predicate a new value, which now belongs to the database."""
        if predicate in self.relations:
            self.apply(predicate, Change.between(self.relations[predicate], rows))
        else:
            rows.lasting = True
            self.relations[predicate] = rows

    def apply(self, predicate: str, change: Change) -> None:
        """Change a base predicate."""
        if change:
            self.torn = True
            relation = self.relations[predicate]
            relation.delete(change.removed)
            relation.insert(change.added)
            if change.renewed:
                relation.replace(change.renewed)
            self._publish({predicate: change})
            self.torn = False

    def publish(self, predicate: str, change: Change) -> None:
        """The same for a relation that is shared, and so has been changed already."""
        self.torn = True
        self._publish({predicate: change} if change else {})
        self.torn = False

    def is_behind(self, predicate: str) -> bool:
        """Whether `update` has anything to do for the predicate."""
        for layer in self.strata.needs(predicate):
            queue = self.queues.get(layer)
            if queue is None or queue.weight or self._is_stale(layer):
                return True
        return False

    def has(self, predicate: str) -> bool:
        """Whether the derived predicate has been computed."""
        return self.strata.needs(predicate)[-1] in self.queues

    def has_given_up(self, layer: Layer) -> bool:
        """Whether the layer, or one that it needs, was too large to build under a cap."""
        return any(each in self._least_caps for each in self.strata.needs(next(iter(layer.arities))))

    def is_too_large(self, predicate: str, cap: Cap) -> bool:
        """Whether it is already known that `update` would not keep to the cap."""
        known = self._least_caps
        return bool(known) and any(
            known[layer] > cap(layer) for layer in self.strata.needs(predicate) if layer in known
        )

    def update(self, predicate: str, cap: Cap | None = None) -> None:
        """Bring the layers that the predicate depends on up to date.

        It raises `TooLargeError` if one would have more rows than its cap, and twice what it last had without any.
        """
        for layer in self.strata.needs(predicate):
            queue = self.queues.get(layer)
            if queue is not None and not (queue.weight or self._is_stale(layer)):
                continue
            self._cap = max(cap(layer), 2 * self._uncapped_sizes.get(layer, 0)) if cap else inf
            with refunded_if_too_large() if cap and in_force() else _UNGUARDED:
                if queue is None:
                    self._build(layer)
                else:
                    self._catch_up(layer, queue)
            if not cap:
                self._uncapped_sizes[layer] = sum([self.relations[name].size for name in layer.arities])

    def _build(self, layer: Layer) -> None:
        """Compute a layer for the first time."""
        started = perf_counter()
        expected = self._expected_rows(layer) if self._cap < inf else 0
        try:
            if expected > self._cap:
                raise TooLargeError
            self._evaluate(layer)
        except TooLargeError:
            self._least_caps[layer] = expected
            if expected <= self._cap:  # it was tried
                self._least_caps[layer] = 2 * self._cap + 1
                self.rows_per_second = min(self.rows_per_second, (self._cap + 1) / (perf_counter() - started))
            for name in layer.arities:
                self.relations.pop(name, None)
            raise
        self._least_caps.pop(layer, None)
        self.queues[layer] = DeltaQueue()

    def _expected_rows(self, layer: Layer) -> float:
        """What computing it would cost, in rows, as far as can be told beforehand. That is nothing for a recursion."""
        if isinstance(layer, Alternation) or sum([self.relations[name].size for name in layer.reads]) < _FEW_ROWS:
            return 0
        return sum(planner.cost(each.rule.body, self.relations) for each in layer.exits) / _LOOK_UPS_PER_ROW

    def _catch_up(self, layer: Layer, queue: DeltaQueue) -> None:
        self.torn = True
        inputs = self._take(layer, queue)
        if inputs != {} or self._is_stale(layer):
            self._publish(self._update(layer, inputs))
        self.torn = False

    def _memory(self, stratum: Stratum) -> Memory:
        memory = self.memories.get(stratum) or self.memories.setdefault(stratum, Memory())
        memory.cap = self._cap
        return memory

    def _is_stale(self, layer: Layer) -> bool:
        """Whether the layer is out of date for a reason other than its inputs."""
        return False

    def _take(self, layer: Layer, queue: DeltaQueue) -> dict[str, Change] | None:
        """The changes that the layer has yet to take in, without the renewed rows."""
        inputs = queue.take()
        for name in layer.reads if inputs is None else list(inputs):
            renewed = None if inputs is None else inputs[name].renewed
            if self.on_renewal and (inputs is None or renewed) and name not in self.strata.graph:
                self.on_renewal(name, renewed)
            if inputs and renewed:
                change = inputs.pop(name)
                if change.added or change.removed:
                    inputs[name] = Change(change.added, change.removed)
        return inputs

    def _can_maintain(self, layer: Layer, inputs: Mapping[str, Change]) -> bool:
        if any(map(ir.is_value, inputs)):  # a new Python value may change every row, so deleting first would only cost
            return False
        return layer.maintainable if isinstance(layer, Stratum) else layer.folded.isdisjoint(inputs)

    def _publish(self, changes: Mapping[str, Change]) -> None:
        for predicate, change in changes.items():
            size = self.relations[predicate].size
            for layer in self.strata.readers.get(predicate, ()):
                if (queue := self.queues.get(layer)) is not None:
                    queue.put(predicate, change, size)
            for queue in self.listeners.get(predicate, ()):
                queue.put(predicate, change, size)

    def _evaluate(self, layer: Layer) -> None:
        started = perf_counter()
        if isinstance(layer, Alternation):
            self.alternate(layer)
        else:
            memory = self._memory(layer)
            memory.restart(Totals(layer.fold_rows.fold) if layer.fold_rows else None)
            note_loose_rows(Evaluator(self.relations).evaluate(layer, memory, lasting=True))
        self.costs[layer] = perf_counter() - started, self._rows(layer)

    def _rows(self, layer: Layer) -> int:
        return sum([self.relations[name].size for name in (*layer.reads, *layer.arities)])

    def _from_scratch(self, layer: Layer) -> float:
        """In seconds, scaled up from the last time by how much the layer has grown."""
        (seconds, rows_then), rows = self.costs[layer], self._rows(layer)
        return max(seconds * max(rows / max(rows_then, _FIXED_COST_ROWS), 1), rows * _SECONDS_PER_ROW)

    def _update(self, layer: Layer, inputs: Mapping[str, Change] | None) -> dict[str, Change]:
        """Take in the changes of a layer's inputs, which are None if they are not known, and give its own."""
        if inputs is not None and self._can_maintain(layer, inputs) and self._is_worth_planning(layer, inputs):
            budget = max(self._from_scratch(layer) * _BUDGET_SHARE, LEAST_BUDGET)
            try:
                if isinstance(layer, Alternation):
                    return self._maintain_alternation(layer, inputs, budget)
                return maintain(layer, self.relations, self._memory(layer), inputs, budget)
            except OverBudgetError:
                pass
        old = {name: self.relations[name] for name in layer.arities}
        self._evaluate(layer)
        return {name: change for name in old if (change := Change.between(old[name], self.relations[name]))}

    def _is_worth_planning(self, layer: Layer, inputs: Mapping[str, Change]) -> bool:
        """Each changed atom needs a join of its own, so a wide rule over few rows is quicker to evaluate than to plan.

        It is planned all the same once evaluating has cost as much.
        """
        if len(inputs) < 2 or isinstance(layer, Alternation):
            return True
        uses = [use for name in inputs for use in layer.uses.get(name, ())]
        planning = _SECONDS_TO_PLAN * sum(len(each.rule.body) for each, index, _ in uses if not each.has_driven(index))
        if planning <= LEAST_BUDGET:
            return True
        self._unplanned[layer] = self._unplanned.get(layer, 0) + self._from_scratch(layer)
        return planning <= self._unplanned[layer]

    def alternate(self, layer: Alternation) -> None:
        """The alternating fixed point. Each half is maintained, so a step costs only what it settles."""
        start_empty(layer.true, self.relations, lasting=True)
        self._evaluate(layer.possible)
        self._evaluate(layer.true)
        true = {
            name: Change(self.relations[name].copy(), Relation(arity)) for name, arity in layer.true.arities.items()
        }
        for _ in self._settle(layer, true):
            pass

    def _settle(self, layer: Alternation, changes: Mapping[str, Change]) -> Iterator[Mapping[str, Change]]:
        """Go on from changes to the true facts until neither half changes, and give the changes of each step."""
        half, other = layer.possible, layer.true
        while changes := _read_by(half, changes):
            changes = self._update(half, changes)
            yield changes
            half, other = other, half

    def _maintain_alternation(
        self, layer: Alternation, inputs: Mapping[str, Change], budget: float
    ) -> dict[str, Change]:
        deleted = unsettle(layer, self.relations, self.memories, inputs, budget)
        unsettled = {name: Change(Relation(rows.arity), rows) for name, rows in deleted.items()}
        possible = self._update(layer.possible, _read_by(layer.possible, {**inputs, **unsettled}))
        gained = self._update(layer.true, _read_by(layer.true, {**inputs, **possible}))
        true = net_changes([gained, derive_again(layer.true, self.relations, self._memory(layer.true), deleted)])
        return net_changes([unsettled, possible, true, *self._settle(layer, true)])


def _read_by(stratum: Stratum, changes: Mapping[str, Change]) -> dict[str, Change]:
    return {name: change for name, change in changes.items() if change and name in stratum.reads}
