"""Runs a query over given relations."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any, NamedTuple, TypeVar

from alda import ir
from alda.engine.batches import Classes
from alda.engine.database import compute
from alda.engine.fixpoint import history
from alda.engine.join import Join, magnitude
from alda.engine.memory import Memory
from alda.engine.meter import Meter, TooLargeError, in_force
from alda.engine.objects import census
from alda.engine.objects.census import Census, Reclassified
from alda.engine.objects.layout import Layout, recode, with_ranks
from alda.engine.questions.query import Attempt, Query, QueryPlans
from alda.engine.relation import Relation
from alda.engine.scratch import Evaluator
from alda.engine.strata import Stratum
from alda.engine.unions import Bits
from alda.engine.witness import pack
from alda.errors import EvaluationError
from alda.values.kinds import Kinds

R = TypeVar("R")

SMALL_START = 16  # times fewer rows than all the inputs, for a base predicate to start a demand
BOLD_ROWS = 10_000  # that a bold predicate may have, beyond its share
BOLD_SHARE = 8  # times the rows of the inputs


class Input(NamedTuple):
    """The rows that a query starts from for one predicate. If they are live, their values are summed up already."""

    relation: Relation
    layout: Layout | None = None
    kinds: Sequence[Kinds] | None = None
    classes: Classes | None = None  # for rows that are not live, if checking them has found that out


Inputs = Mapping[str, Input]


class _Run:
    """What the joins of a question run over."""

    def __init__(self, relations: dict[str, Relation], memory: Memory) -> None:
        self.relations, self.bits, self.memory = relations, Bits(), memory
        self.meter = Meter() if in_force() else None


class Evaluation:
    """A query over `inputs` that stay as they are, and over those that come `per_call`.

    It can be used again for as long as no value of a new class has come into the inputs. Its user is told of
    `census.warnings`. It keeps computed indexes only if it `is_pure`: no expression meets an object in the inputs, or
    calls a function of the user's. Otherwise what an index has read may change before the next question.
    """

    def __init__(self, query: Query, inputs: Inputs, is_pure: bool = False) -> None:
        self._query, self._inputs = query, {name: each for name, each in inputs.items() if name in query.inputs}
        self.census = Census(query.domains, maintained=False)
        self._survey(self._inputs)
        self._settled = [kinds.settled for kinds in self.census.kinds_of(ir.asked())]
        self._plans: QueryPlans | None = None
        self._sizes: list[tuple[bool, int]] = []  # as they were when `_plans` was last dropped
        self._recoded: dict[str, Relation] = {}
        self._is_indexed = False
        self._memory = Memory() if is_pure else None
        self._bound: tuple[_Run, list[Callable[..., Collection[Any]]]] | None = None
        self._is_yes_or_no = not query.domains.columns.get(query.goals[0]) if query.goals else False

    def note_change(self) -> None:
        """The inputs have gained or lost rows. Joins that are bound see that, and stay good for similar sizes."""
        sizes = [(each.relation.size > 0, magnitude(each.relation.size)) for each in self._inputs.values()]
        if sizes != self._sizes or any(
            self._recoded[name] is not self._inputs[name].relation for name in self._recoded
        ):
            self._plans, self._sizes = None, sizes

    def _survey(self, inputs: Inputs) -> None:
        for predicate, (relation, _, kinds, classes) in inputs.items():
            if kinds is None:
                self.census.add_rows(predicate, relation if relation.shape else relation.groups.get((), ()), classes)
            else:
                self.census.absorb(predicate, kinds)

    def _running(self, work: Callable[..., R], *arguments: Any) -> R:
        """Call `work(plans, *arguments)`, again if the values that it meets turn out to need another regime."""
        known = self.census
        token = census.current.set(known)
        try:
            while True:
                if known.reclassify() or self._plans is None:
                    self._start(self._query.plans(known.regime))
                try:
                    return work(self._plans, *arguments)
                except Reclassified:
                    self._plans = None
        except BaseException:
            self._bound = None  # it may hold an index that is torn
            raise
        finally:
            census.current.reset(token)
            known.memo.clear()

    def _start(self, plans: QueryPlans) -> None:
        self._recoded, self._bound, self._is_indexed = _recoded(self._inputs, plans), None, False
        self._plans = plans

    # From the bottom up

    def answers(self, per_call: Inputs) -> list[set[Any]]:
        """A new set of each goal's rows."""
        self._survey(per_call)
        return self._running(self._derive, per_call)

    def _derive(self, plans: QueryPlans, per_call: Inputs) -> list[set[Any]]:
        relations = self._recoded | _recoded(per_call, plans)
        size = sum([relation.size for relation in relations.values()])
        starts = frozenset([name for name in plans.possible_starts if relations[name].size * SMALL_START < size])
        for attempt in plans.attempts(starts):
            # An error may come from a binding that only the rewrite made, and the whole program is the judge.
            with suppress(EvaluationError, TooLargeError):
                return self._goals(plans, attempt, dict(relations), BOLD_ROWS + BOLD_SHARE * size)
        return self._goals(plans, plans.whole, relations, 0)

    def _goals(self, plans: QueryPlans, attempt: Attempt, relations: dict[str, Relation], cap: int) -> list[set[Any]]:
        caps, goals, evaluator = dict.fromkeys(attempt.bold, cap), self._query.goals, Evaluator(relations)
        for goal in goals:
            compute(attempt.strata, evaluator, goal, caps)
        layouts = map(plans.layouts.get, goals)
        found = zip(evaluator.take_rows(goals), layouts, strict=True)
        return [set(layout.decode_all(rows)) if layout else rows for rows, layout in found]

    # Questions, whose queries start from the predicate `asked`

    def answer(self, values: tuple[Any, ...], per_call: Inputs) -> set[Any]:
        """The rows of the one goal, for the values that are asked about."""
        for value, settled in zip(values, self._settled, strict=False):
            if type(value) not in settled:
                self.census.add_rows(ir.asked(), [pack(values)])
                break
        if per_call:
            self._survey(per_call)
        return self._running(self._answer, values, per_call)

    def _answer(self, plans: QueryPlans, values: tuple[Any, ...], per_call: Inputs) -> set[Any]:
        if values and plans.look_ups is not None:
            try:
                return self._look_up(plans, values, per_call)
            except EvaluationError:
                pass  # it names no rule that the user wrote, so it is found again
        return self._derive(plans, {**per_call, **_asked(values)})[0]

    def _look_up(self, plans: QueryPlans, values: tuple[Any, ...], per_call: Inputs) -> set[Any]:
        if self._bound is not None and not in_force():
            run, functions = self._bound
        else:
            if self.census.has_objects():  # as in what a question has brought
                self._memory = None
            run = _Run(self._recoded | _recoded(per_call, plans), self._memory or Memory())
            for join in plans.look_ups or () if not self._is_indexed else ():
                _index_by_parameters(join, run.relations)
            self._is_indexed = True
            functions = [function for join in plans.look_ups or () if (function := join.rows(run))]
            is_fleeting = per_call or run.meter or (self._memory is None and run.memory.has_indexes())
            self._bound = None if is_fleeting else (run, functions)
        goal, layouts = self._query.goals[0], plans.layouts
        if layouts and (layout := layouts.get(ir.asked())):
            values = next(iter(layout.encode([pack(values)])))
        found: set[Any] = set()
        for function in functions:
            found.update(function(*values))
            if found and self._is_yes_or_no:
                break
        if run.bits.held:
            run.bits.end_join()
        return set(layouts[goal].decode_all(found)) if goal in layouts else found

    def derivations(self, values: tuple[Any, ...], per_call: Inputs, wanted: Collection[str]) -> dict[str, Relation]:
        """For a proof: ranked rows of the `wanted` predicates, each with a derivation from those of lower rank.

        They include the rows that are asked about. A best value that was beaten is among them too.
        """
        self._survey(per_call := {**per_call, **_asked(values)})
        return self._running(self._ranked, per_call, wanted)

    def _ranked(self, plans: QueryPlans, per_call: Inputs, wanted: Collection[str]) -> dict[str, Relation]:
        attempt, relations = plans.as_written, self._recoded | _recoded(per_call, plans)
        ranked: dict[str, list[Relation]] = {}
        evaluator = Evaluator(relations)
        for layer in attempt.strata.needs(self._query.goals[0]):
            compute(attempt.strata, evaluator, next(iter(layer.arities)), {})
            for name in layer.arities:
                evaluator.relation(name)
            names = {name: attempt.copied_from.get(name, name) for name in layer.arities}
            if not set(names.values()).isdisjoint(wanted):
                again = history(layer, relations) if isinstance(layer, Stratum) else relations
                for name in names:
                    ranked.setdefault(names[name], []).append(again[name])
        return {name: _lowest_ranks(ranked[name], plans.layouts.get(name)) for name in ranked if name in wanted}


def _index_by_parameters(join: Join, relations: Mapping[str, Relation]) -> None:
    """Many questions will come, so each way to start from what is asked gets an index. That gives its true fanout."""
    for body_index, predicate in join.reads.items():
        atom, relation = join.task.body[body_index], relations[predicate]
        if isinstance(atom, ir.Atom) and relation.lasting:
            known = [isinstance(term, ir.Const) or ir.variables(term)[0] in join.task.parameters for term in atom.args]
            if any(known) and not all(known):
                relation.index(tuple(compress(range(relation.arity), known)))


def _asked(values: tuple[Any, ...]) -> Inputs:
    return {ir.asked(): Input(Relation.of(len(values), [pack(values)]))} if values else {}


def _recoded(inputs: Inputs, plans: QueryPlans) -> dict[str, Relation]:
    layouts = plans.layouts
    return {name: recode(relation, layout, layouts.get(name)) for name, (relation, layout, *_) in inputs.items()}


def _lowest_ranks(copies: list[Relation], layout: Layout | None) -> Relation:
    """The rows of all the copies of one predicate, each with the lowest rank that it has."""
    ranks: dict[Any, int] = {}
    for copy in copies:
        for row, rank in (with_ranks(copy, layout)[0] if layout else copy).ranked_rows():
            ranks[row] = min(rank, ranks.get(row, rank))
    return Relation(layout.arity if layout else copies[0].arity, (), {(): ranks} if ranks else {}, len(ranks))
