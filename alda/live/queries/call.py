"""Answers the queries of one call of `infer`, from what it was given and from what is maintained."""

from __future__ import annotations

from collections.abc import Iterable
from time import perf_counter
from typing import Any

from alda import ir
from alda.engine.questions.evaluation import Evaluation, Input, Inputs
from alda.engine.witness import pack, unpack
from alda.errors import AldaError, UndefinedError, warn
from alda.live.queries.arguments import Arguments
from alda.live.queries.context import Context
from alda.live.queries.prepared import PreparedQueries
from alda.live.queries.scope import CallScope
from alda.live.queries.witness import Found, Witness
from alda.live.sets.base import BaseSet
from alda.live.sets.derived import DerivedSet
from alda.live.sets.live_set import LiveSet, contents_of
from alda.live.state.given import WhatIf, as_inputs, refuse_chained
from alda.live.state.instance import InstanceState
from alda.live.state.questions import Questions
from alda.live.state.sources import require_source
from alda.live.state.view import view_of
from alda.live.sync.operation import Operation, Phase, atomically


class Call:
    """One call of `infer` whose queries have been read. All its answers are of one moment."""

    def __init__(self, queries: PreparedQueries, context: Context, scope: CallScope) -> None:
        self.queries, self._context, self._scope = queries, context, scope
        self._wants_one = False

    def witness(self) -> Witness | None:
        """One row of the answer to the one query, if it has any."""
        self._wants_one = True
        (found,), width = self.run(), self.queries.checked.arities[self.queries.goals[0]]
        return self.queries.witness(unpack(next(iter(found)), width) if width else ()) if found else None

    def run(self) -> list[Any]:
        """The answer to each query."""
        queries, state = self.queries, self._context.state
        arguments = Arguments(queries, self._context, self._scope)
        if state:
            state.was_asked = True
            for predicate in queries.feeding:
                arguments.find(predicate, required=not queries.goals and predicate not in state.supplied)
        what_if = arguments.is_what_if
        changed = frozenset([*arguments.given, *queries.program.computed] if what_if else ())
        inputs = queries.inputs(changed if state else None)
        for predicate in inputs:
            if not state or predicate in queries.extra or queries.is_own_local(predicate):
                arguments.find(predicate, required=not (state and what_if and predicate in state.supplied))
        if state and state.supplied and queries.goals:
            self._warn_of_earlier_keywords(state, arguments)
        return atomically(self._answer, arguments, inputs)

    def _warn_of_earlier_keywords(self, state: InstanceState, arguments: Arguments) -> None:
        for predicate in self.queries.feeding:
            is_left_out = predicate in state.supplied and arguments.given.get(predicate) is None
            if is_left_out and predicate in self.queries.inputs(None):
                name = self.queries.place(predicate).name
                warn(
                    f"this call does not give `{name}`, so it is answered from what an earlier call gave. "
                    f"Pass `{name}=...` each time, or make it a field."
                )

    def warn_if_idle(self) -> None:
        """For a call without a query, which is of use only if the rule set derives a field or a module's variable."""
        program, index = self._context.program, self._context.unit_index
        heads = dict.fromkeys(rule.head.predicate for rule in program.linked.units[index].unit.rules)
        places = [program.linked.locate(index, head)[1] for head in heads]
        is_readable = not self._scope.keywords and any(place.name in program.local_derived for place in places)
        if is_readable or any(place.kind == "field" for place in places):
            return
        name = next((place.name for place in places if not ir.is_generated(place.name)), "path")
        shared = f"name it in a line `global {name}`" if self._context.instance is None else f"write it `self.{name}`"
        warn(
            "this `infer` has no query and assigns nothing, since its rules derive only local predicates. "
            f'Ask for one, as in `infer("{name}", ...)`, or {shared}.'
        )

    def values(self, predicates: Iterable[str]) -> dict[str, Any]:
        """What stands for each base predicate, just as it was given, for another engine to take."""
        arguments, state = Arguments(self.queries, self._context, self._scope, as_given=True), self._context.state
        for predicate in predicates:
            place = self.queries.place(predicate)
            if predicate not in arguments.given and state and place.kind in ("field", "global"):
                arguments.given[predicate] = atomically(require_source, state, predicate).source
            arguments.find(predicate, required=True)
            if arguments.given[predicate] is None and place.kind != "value":
                raise UndefinedError(f"`{place.name}` has no value.")
        return arguments.given

    def _answer(self, operation: Operation, arguments: Arguments, inputs: tuple[str, ...]) -> list[Any]:
        state = self._context.state
        if state and not arguments.is_what_if:
            self._supply(operation, state, arguments)
        found: dict[str, Input] = {}
        asked: list[Questions] = []  # of the fields that are not stored
        what_if = None
        if state and arguments.is_what_if:
            what_if = WhatIf(
                state, {name: arguments.given[name] for name in arguments.given.keys() - self.queries.extra.keys()}
            )
        for predicate in inputs:
            if what_if and predicate in self.queries.program.computed and predicate not in arguments.given:
                found |= as_inputs(
                    operation, predicate, what_if.computed(operation, predicate), self.queries.schema(predicate)
                )
            elif predicate not in arguments.given:
                assert state
                stored, source = self._maintained(operation, state, predicate, asked)
                found |= stored
                if arguments.is_what_if and source is not None:
                    given = arguments.given.keys() - self.queries.extra.keys()
                    refuse_chained(operation, state, map(self.queries.place, given), source)
        for predicate in inputs:
            if predicate in arguments.given:
                found.pop(ir.possible(predicate), None)
                found |= as_inputs(operation, predicate, arguments.given[predicate], self.queries.schema(predicate))
        phase, started = Phase.QUERY if operation.requested() else Phase.PLAIN_QUERY, perf_counter()
        answers = operation.call_with(what_if, phase, self._evaluate, found)
        for questions in asked:
            questions.charge((perf_counter() - started) / len(asked))
        return answers

    def _supply(self, operation: Operation, state: InstanceState, arguments: Arguments) -> None:
        """Keep a copy of each local base predicate that fields depend on, unless they follow it where it was found."""
        supplied: dict[str, BaseSet[Any] | None] = {}
        for predicate in self.queries.feeding:
            if (value := arguments.given.get(predicate)) is None:
                continue
            if predicate in arguments.followed:
                if predicate in state.supplied:
                    supplied[predicate] = None
                continue
            if isinstance(value, DerivedSet) and (view := view_of(value)).count_unknown(operation):
                raise AldaError(f"`{view.name}` has unknown facts, which a copy would lose. Assign it to a field.")
            rows = BaseSet(contents_of(value).snapshot(operation) if isinstance(value, LiveSet) else set(value))
            operation.hold(state)
            state.maintainer.binding(predicate).check(operation, rows)
            supplied[predicate] = rows
        if supplied:
            state.supply(operation, supplied)

    def _maintained(
        self, operation: Operation, state: InstanceState, predicate: str, asked: list[Questions]
    ) -> tuple[Inputs, DerivedSet[Any] | None]:
        """A predicate as the state's database has it, and the derived set that it is or comes from.

        For a field that is not stored it gives what that is derived from, and adds its questions to `asked`.
        """
        operation.read(state)
        source: object
        if predicate in self.queries.graph:
            source = state.derived_sets[self.queries.place(predicate).name]
            view = view_of(source)
            rows = (
                view.whole_if_stored(operation) if predicate in self.queries.goals else view.rows_if_stored(operation)
            )
            if rows is None:
                asked.append(view.questions())
                return asked[-1].inputs(operation), source
        else:
            binding = require_source(operation, state, predicate)
            if binding.upstream is not None:
                binding.upstream.stored_rows(operation)
            elif binding.store is not None:
                binding.store.rows(operation)
            state.maintainer.pull(operation, [binding])
            source = binding.source
        return state.maintainer.inputs(operation, [predicate]), source if isinstance(source, DerivedSet) else None

    def _evaluate(self, inputs: Inputs) -> list[Any]:
        query = self.queries.compiled.query(frozenset(inputs))
        if self._wants_one and not query.three_valued:  # or else it might stop at a row that is only possible
            query = self.queries.until_first.query(frozenset(inputs))
        evaluation = Evaluation(query, inputs)
        try:
            found = evaluation.answers({})
        except Found as first:
            found = [{pack(first.args)}]
        for message in evaluation.census.warnings:
            warn(message)
        arities = map(self.queries.checked.arities.get, self.queries.goals)
        return [rows if arity else bool(rows) for rows, arity in zip(found, arities, strict=True)]
