"""Where a rule set stands: the program that it is a part of, and whose variables that program has."""

from __future__ import annotations

from typing import NamedTuple

from alda.analysis.link import LinkedUnit
from alda.errors import RuleError
from alda.live.classes.instances import new_state, state_of
from alda.live.classes.prepare import program_of
from alda.live.program.compiled import CompiledProgram
from alda.live.program.definition import Definition
from alda.live.state.instance import InstanceState
from alda.live.state.module import ModuleState, state_of_module
from alda.live.sync.operation import Operation, atomically
from alda.syntax.scope import Scope
from alda.syntax.unit import Unit


class Context(NamedTuple):
    """`state` is None for rules that have only local predicates, and `definition` for a query without rules."""

    program: CompiledProgram
    unit_index: int  # of the rule set, in the program
    state: InstanceState | None = None
    definition: Definition | None = None
    instance: object = None


NO_RULES = Context(CompiledProgram([LinkedUnit("", Unit({}))], [Scope({}, {})], {}, {}), 0)


def context_of(definition: Definition, instance: object) -> Context:
    """`instance` is the object that the rule set was taken from, or None."""
    state: InstanceState
    if instance is not None:
        program = program_of(type(instance))
        state = state_of(instance) if hasattr(instance, "__dict__") else new_state({}, program, instance)
    elif definition.unit.shared:
        state = module = state_of_module(definition.scope.module)
        program = atomically(_checked_program, module)
    else:
        return Context(definition.alone, 0, None, definition)
    index = program.unit_indexes.get(id(definition.unit))
    if index is not None:
        return Context(program, index, state, definition, instance)
    if instance is None and definition.in_class:
        raise RuleError("these rules belong to a class. Take them from an instance: `rules=obj.name`.")
    raise RuleError("this rule set has been replaced by a later definition, or was added to its class too late.")


def _checked_program(operation: Operation, module: ModuleState) -> CompiledProgram:
    module.check_variables(operation)
    return module.program
