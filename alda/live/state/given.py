"""Takes the values that `infer` or `given` is given for base predicates, in place of those that an object has."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from alda import ir
from alda.analysis.link import Place
from alda.engine.batches import classes_by_column
from alda.engine.questions.evaluation import Input
from alda.engine.relation import Relation
from alda.errors import AldaError, RuleError, UndefinedError, suggestion
from alda.live.program.compiled import CompiledProgram
from alda.live.program.schema import Schema, collect
from alda.live.sets.base import BaseSet, store_of
from alda.live.sets.derived import DerivedContents, DerivedSet, derived_contents
from alda.live.sets.live_set import LiveSet
from alda.live.state.instance import InstanceState, refuse_set_as_value
from alda.live.state.sources import module_of, unreadable
from alda.live.sync.operation import Operation, Phase
from alda.live.sync.resource import Resource
from alda.syntax.scope import MISSING, follow
from alda.tabular import Rows, row_class


def by_predicate(program: CompiledProgram, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """What the keywords of `given` stand for. A live set stays itself, and any other collection is copied."""
    found: dict[str, Any] = {}
    for keyword, value in keywords.items():
        predicates = program.keywords.get(keyword)
        if predicates is None:
            raise RuleError(_unknown_keyword(program, keyword))
        rows = None
        for predicate in predicates or program.base_fields[keyword]:
            if ir.is_value(predicate):
                refuse_set_as_value(f"self.{keyword}", value)
                found[predicate] = value
            elif value is None or isinstance(value, LiveSet):
                found[predicate] = value
            else:
                found[predicate] = rows = collect(value, f"`{keyword}`") if rows is None else rows
    return found


def _unknown_keyword(program: CompiledProgram, keyword: str) -> str:
    if any(ir.bare(name) == keyword for name in program.linked.derived):
        return f"`{keyword}` is derived by the rules, so it cannot be given."
    nearest = suggestion(keyword, program.keywords)
    return f"`{keyword}` is neither a base predicate of the rules nor a field that they read.{nearest}"


class WhatIf:
    """Lets the user's code see the `values` that some base predicates of an object are given, in its fields.

    A property or a method may read any field. So what the rules get from those is worked out again, and is given too.
    """

    def __init__(self, state: InstanceState, values: Mapping[str, Any]) -> None:
        self._state, places = state, state.program.linked.places
        self._keywords = {
            ir.bare(places[name].name if name in places else name): value for name, value in values.items()
        }

    def __call__(self, resource: Resource, name: str) -> Any:
        """What the field holds, or MISSING if that is what it really does."""
        state = self._state
        if resource is not state:
            return MISSING
        if name in self._keywords:
            value = self._keywords[name]
            is_plain_set = isinstance(value, set | frozenset) and not isinstance(value, LiveSet)
            return BaseSet(set(value)) if is_plain_set and name not in state.program.value_fields else value
        derived = state.derived_sets.get(name, state.local_sets.get(name))
        return MISSING if derived is None else derived.given(**self._keywords)

    def computed(self, operation: Operation, predicate: str) -> Any:
        """The value for one of the program's `computed` predicates."""
        place = self._state.program.linked.places[predicate]
        try:
            value = operation.call_with(self, Phase.ACCESSOR, follow, self._state.owner, place.name.split(".")[1:])
        except AldaError:
            raise
        except Exception as error:
            raise unreadable(place.name, error) from error
        if value is MISSING:
            raise UndefinedError(f"`{place.name}` has no value.")
        is_ready = place.kind == "value" or value is None or isinstance(value, LiveSet)
        return value if is_ready else operation.call_with(self, Phase.ACCESSOR, collect, value, f"`{place.name}`")

    def readers(self) -> set[Resource]:
        """The objects whose stored results have read the real value of a field that is given, by whatever way."""
        state = self._state
        return {reader.owner for name in self._keywords if state.read_by.get(name) for reader in state.readers(name)}


def as_inputs(operation: Operation, predicate: str, value: Any, schema: Schema) -> dict[str, Input]:
    """The value as a checked relation and, if it can have unknown facts, its possible facts as another."""
    if ir.is_value(predicate):
        if isinstance(value, DerivedSet) and derived_contents(value).count_unknown(operation):
            name = ir.written(predicate)
            raise AldaError(f"`{name}` has unknown facts, which an expression cannot see. Write `{name}(x)` instead.")
        return {predicate: Input(Relation.of(1, [ir.Box(value)]))}
    if value is None:
        raise UndefinedError(f"`{schema.name}` has no value.")
    if isinstance(value, DerivedSet):
        return _derived_inputs(operation, predicate, derived_contents(value), schema)
    assert schema.arity is not None
    if isinstance(value, BaseSet):
        copy = store_of(value).indexed_copy(operation, schema.arity)
        schema.check_kept(copy.relation)
        return {predicate: Input(copy.relation, None, copy.kinds)}
    if isinstance(value, Rows) and len(value.columns) == 1 and ir.is_whole_rows(predicate):
        value = set(map(row_class(value.columns), value))
    relation = Relation.around(schema.arity, value)
    classes = classes_by_column(value, schema.arity)
    if classes:
        schema.check_plain(value, classes)
    else:
        schema.check(relation.groups.get((), ()))
    return {predicate: Input(relation, classes=classes)}


def _derived_inputs(
    operation: Operation, predicate: str, contents: DerivedContents, schema: Schema
) -> dict[str, Input]:
    assert schema.arity is not None
    is_one_value = schema.arity == 1 and contents.arity(operation) != 1  # the rules take each row as one value
    rows = contents.relation(operation, contents.arity(operation) if is_one_value else schema.arity)
    found = {predicate: Input(rows, None, contents.kinds())}
    if (possible := contents.possible_rows(operation)) is not None:
        found[ir.possible(predicate)] = Input(possible)
    if is_one_value:
        found = {name: Input(contents.as_values(each.relation)) for name, each in found.items()}
    schema.check_kept(found[predicate].relation)
    return found


def refuse_chained(operation: Operation, state: InstanceState, given: Iterable[Place], source: DerivedSet[Any]) -> None:
    """Raise if a variable that is given also reaches the rules, with its real value, through `source`."""
    for place in given:
        owner = module_of(state, place) if place.kind == "global" else state
        if owner.is_input_of(operation, place.name, source):
            raise AldaError(
                f"a what-if for `{place.name}` cannot reach through the chain that leads to "
                f"`{derived_contents(source).name}`."
            )
