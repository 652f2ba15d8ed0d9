"""A query as the engine runs it. It holds code, and never facts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from alda import ir
from alda.analysis.demand import Liberty, possible_starts, restrict
from alda.analysis.graph import dependencies
from alda.analysis.products import split_products
from alda.analysis.unfolding import unfold
from alda.engine.codegen.task import Task
from alda.engine.join import Join
from alda.engine.objects.census import Regime
from alda.engine.objects.domains import Domains
from alda.engine.objects.variants import add_variants, drop_unused_variants
from alda.engine.strata import Strata


class Query:
    """A flat program that gives its `goals` from its `inputs`. `three_valued` may have unknown facts."""

    def __init__(self, program: ir.Program, goals: Sequence[str], three_valued: set[str]) -> None:
        self.domains, self.goals, self.three_valued = Domains(program, demanded=True), goals, three_valued
        graph = dependencies(program.rules)
        self.inputs = {*goals, *(name for reads in graph.values() for name in reads)} - graph.keys()
        self._plans: dict[Regime, QueryPlans] = {}

    def plans(self, regime: Regime) -> QueryPlans:
        if regime not in self._plans:
            self._plans[regime] = QueryPlans(self, regime)
        return self._plans[regime]


class Attempt(NamedTuple):
    """One program for a query. `bold` and `copied_from` are as in `Demanded`."""

    strata: Strata
    bold: frozenset[str]
    copied_from: Mapping[str, str]


class QueryPlans:
    """The ways to answer a query in one regime, each made when it is first needed."""

    def __init__(self, query: Query, regime: Regime) -> None:
        program, self.layouts = add_variants(query.domains, regime)
        self._goals, self._all_variants = query.goals, program
        self._program = drop_unused_variants(program, self.layouts, query.goals) if self.layouts else program
        self._demanded: dict[tuple[Liberty, frozenset[str]], Attempt | None] = {}

    @cached_property
    def _split(self) -> ir.Program:
        return split_products(self._program, for_demand=True)

    @cached_property
    def possible_starts(self) -> frozenset[str]:
        return possible_starts(self._split)

    @cached_property
    def _whole_but_split(self) -> Attempt:
        return Attempt(Strata(split_products(self._program, for_demand=False)), frozenset(), {})

    @cached_property
    def whole(self) -> Attempt:
        return Attempt(Strata(self._program), frozenset(), {})

    def attempts(self, starts: frozenset[str]) -> Iterator[Attempt]:
        """Those to try before the whole program, each if the one before has failed."""
        if bold := self._restricted(Liberty.BOLD, starts):
            yield bold
            if bold.bold and (safe := self._restricted(Liberty.SAFE, starts)):
                yield safe
        if self._split is not self._program:
            yield self._whole_but_split

    def _restricted(self, liberty: Liberty, starts: frozenset[str]) -> Attempt | None:
        if (key := (liberty, starts)) not in self._demanded:
            found = restrict(self._split, self._goals, liberty, starts)
            self._demanded[key] = found and Attempt(Strata(found.program), found.bold, found.copied_from)
        return self._demanded[key]

    @cached_property
    def as_written(self) -> Attempt:
        """One in which each row has its layout, and is derived by a written rule."""
        found = restrict(self._all_variants, self._goals, Liberty.NONE)
        program, copied_from = (found.program, found.copied_from) if found else (self._all_variants, {})
        return Attempt(Strata(program), frozenset(), copied_from)

    @cached_property
    def look_ups(self) -> list[Join] | None:
        """If the one goal is a question that unfolds: joins that take the values which are asked about."""
        rules = unfold(self._program, self._goals[0])
        return None if rules is None else list(map(_look_up, rules))


def _look_up(rule: ir.Rule) -> Join:
    asked, *body = rule.body
    return Join(rule, Task(rule.head.args, tuple(body), parameters=ir.variables(asked), flat=True))
