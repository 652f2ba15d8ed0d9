"""Answers the queries of one call of `infer`, from what it was given and from what is maintained."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from alda import ir
from alda.engine.database import compute
from alda.engine.objects import census
from alda.engine.objects.census import Census, Reclassified
from alda.engine.objects.domains import Domains
from alda.engine.objects.layout import Layout, recode
from alda.engine.objects.specialized import Specialized
from alda.engine.relation import Relation
from alda.engine.strata import Strata
from alda.errors import AldaError, EvaluationError, UndefinedError, warn
from alda.live.queries.arguments import Arguments
from alda.live.queries.context import Context
from alda.live.queries.prepared import PreparedQueries
from alda.live.queries.scope import CallScope
from alda.live.sets.base import BaseSet, store_of
from alda.live.sets.derived import DerivedSet
from alda.live.sets.live_set import LiveSet, contents_of
from alda.live.state.instance import InstanceState
from alda.live.state.sources import module_of, require_source
from alda.live.state.view import view_of
from alda.live.sync.operation import Operation, Phase, atomically
from alda.tabular import Rows, row_class
from alda.values.kinds import Kinds


class _Input(NamedTuple):
    """The rows that a query starts from for one predicate. If they are live, their values are summed up already."""

    relation: Relation
    layout: Layout | None = None
    kinds: Sequence[Kinds] | None = None


class Call:
    """One call of `infer` whose queries have been read. All its answers are of one moment."""

    def __init__(self, queries: PreparedQueries, context: Context, scope: CallScope) -> None:
        self.queries, self._context, self._scope = queries, context, scope

    def run(self) -> list[Any]:
        """The answer to each query."""
        queries, state = self.queries, self._context.state
        arguments = Arguments(queries, self._context, self._scope)
        if state:
            state.was_asked = True
            for predicate in queries.feeding:
                arguments.find(predicate, required=not queries.goals and predicate not in state.supplied)
        what_if = arguments.is_what_if
        inputs = queries.inputs(frozenset(arguments.given if what_if else ()) if state else None)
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
        found: dict[str, _Input] = {}
        three_valued = []
        for predicate in inputs:
            is_given = predicate in arguments.given
            if is_given:
                found[predicate], derived_set = self._given(operation, predicate, arguments.given[predicate])
            else:
                assert state
                found[predicate], derived_set = self._maintained(operation, state, predicate)
                if arguments.is_what_if and derived_set is not None:
                    self._refuse_chained_what_if(operation, state, arguments.given, derived_set)
            if derived_set is not None and (view := view_of(derived_set)).is_three_valued():
                three_valued.append(predicate)
                rows, arity = view.possible_rows(operation), self.queries.checked.arities[predicate]
                if predicate in self.queries.graph and not is_given:
                    found[ir.possible(predicate)] = _Input(*view.stored(operation, possible=True))
                else:
                    found[ir.possible(predicate)] = _Input(rows if rows.arity == arity else view.as_values(rows))
        phase = Phase.QUERY if operation.requested() else Phase.PLAIN_QUERY
        return operation.call(phase, self._evaluate, self.queries.domains(inputs, frozenset(three_valued)), found)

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
        self, operation: Operation, state: InstanceState, predicate: str
    ) -> tuple[_Input, DerivedSet[Any] | None]:
        """A predicate as the state's database has it, and the derived set that it is or comes from."""
        operation.read(state)
        if predicate in self.queries.graph:
            derived_set = state.derived_sets[self.queries.place(predicate).name]
            (view := view_of(derived_set)).rows(operation)
            return _Input(*view.stored(operation)), derived_set
        binding = require_source(operation, state, predicate)
        if binding.upstream is not None:
            binding.upstream.rows(operation)
        elif binding.store is not None:
            binding.store.rows(operation)
        state.maintainer.pull(operation, [binding])
        derived = binding.source if isinstance(binding.source, DerivedSet) else None
        return _Input(*state.maintainer.stored(operation, predicate)), derived

    def _given(self, operation: Operation, predicate: str, value: Any) -> tuple[_Input, DerivedSet[Any] | None]:
        """What the call gave for a predicate as a checked relation, and the derived set that it is."""
        if ir.is_value(predicate):
            if isinstance(value, DerivedSet) and view_of(value).count_unknown(operation):
                name = ir.written(predicate)
                raise AldaError(
                    f"`{name}` has unknown facts, which an expression cannot see. Write `{name}(x)` instead."
                )
            return _Input(Relation.of(1, [ir.Box(value)])), None
        schema, arity = self.queries.schema(predicate), self.queries.checked.arities[predicate]
        if value is None:
            raise UndefinedError(f"`{schema.name}` has no value.")
        derived_set = value if isinstance(value, DerivedSet) else None
        if derived_set is not None and arity == 1 and view_of(derived_set).rows(operation).arity != 1:
            value = view_of(derived_set).snapshot(operation)  # the rules take each of its rows as one value
        elif isinstance(value, BaseSet | DerivedSet):
            if isinstance(value, BaseSet):
                copy = store_of(value).indexed_copy(operation, arity)
                given = _Input(copy.relation, None, copy.kinds)
            else:
                view = view_of(value)
                given = _Input(view.relation(operation, arity), None, view.stored(operation).kinds)
            if schema.types or schema.named:
                schema.check(given.relation)
            return given, derived_set
        elif isinstance(value, Rows) and len(value.columns) == 1 and ir.is_whole_rows(predicate):
            value = set(map(row_class(value.columns), value))
        relation = Relation.around(arity, value)
        schema.check(relation.groups.get((), ()))
        return _Input(relation), derived_set

    def _refuse_chained_what_if(
        self, operation: Operation, state: InstanceState, given: Mapping[str, Any], derived_set: DerivedSet[Any]
    ) -> None:
        for predicate in given.keys() - self.queries.extra.keys():
            place = self.queries.place(predicate)
            owner = module_of(state, place) if place.kind == "global" else state
            if owner.is_input_of(operation, place.name, derived_set):
                raise AldaError(
                    f"a what-if for `{place.name}` cannot reach through the chain that leads to "
                    f"`{view_of(derived_set).name}`."
                )

    def _evaluate(self, domains: Domains, inputs: Mapping[str, _Input]) -> list[Any]:
        known = Census(domains, maintained=False)
        for predicate, (relation, _, kinds) in inputs.items():
            if kinds is None:
                known.add_rows(predicate, relation if relation.shape else relation.groups.get((), ()))
            else:
                known.absorb(predicate, kinds)
        token = census.current.set(known)
        try:
            while True:
                known.reclassify()
                with suppress(Reclassified):
                    answers = self._run(self.queries.specialized(domains, known.regime), inputs)
                    break
        finally:
            census.current.reset(token)
        for message in known.warnings:
            warn(message)
        return answers

    def _run(self, program: Specialized, inputs: Mapping[str, _Input]) -> list[Any]:
        if program.demanded:
            # The error may come from a binding that only the rewrite made, and the full program is the judge.
            with suppress(EvaluationError):
                return self._goals(program.demanded, program.layouts, inputs)
        return self._goals(program.strata, program.layouts, inputs)

    def _goals(self, strata: Strata, layouts: Mapping[str, Layout], inputs: Mapping[str, _Input]) -> list[Any]:
        relations = {
            name: recode(relation, layout, layouts.get(name)) for name, (relation, layout, _) in inputs.items()
        }
        found = [recode(compute(strata, relations, goal), layouts.get(goal), None) for goal in self.queries.goals]
        return [relation.rows() if relation.arity else bool(relation) for relation in found]
