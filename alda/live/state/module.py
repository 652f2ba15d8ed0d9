"""The rule sets of a module, and its `global` predicates."""

from __future__ import annotations

import linecache
from collections import Counter
from collections.abc import Iterable
from typing import Any

from alda.analysis.link import LinkedUnit
from alda.errors import DerivedWriteError, RuleError
from alda.live.program.compiled import CompiledProgram
from alda.live.program.declaration import is_derived, is_facts, row_types, storage_wishes
from alda.live.program.definition import Definition, definition_of
from alda.live.sets.base import BaseSet, store_of
from alda.live.sets.derived import DerivedSet, Guard
from alda.live.state.instance import KEY, InstanceState, LiveValue
from alda.live.state.view import attach_views
from alda.live.sync.operation import Operation
from alda.tabular import frame_rows, is_frame

SPAWNED = "__mp_main__"  # the name of the main module in a spawned process


def state_of_module(namespace: dict[str, Any]) -> ModuleState:
    state = namespace.get(KEY)
    # In a spawned process, the main module has only a copy of the namespace that its code uses.
    if isinstance(state, ModuleState) and (state.namespace is namespace or namespace.get("__name__") == SPAWNED):
        return state
    return ModuleState(namespace).install()


class ModuleState(InstanceState):
    """A module's rule sets form one program, which is linked again whenever one is defined.

    Assignments to a module's variables cannot be intercepted, so each read looks at what they hold.
    """

    def __init__(self, namespace: dict[str, Any]) -> None:
        super().__init__(namespace, CompiledProgram([], [], {}, {}, in_module=True), None, state_of_module)
        self._definitions: list[Definition] = []
        self._declarations: dict[str, Any] = {}  # the `Facts()` and `Derived()` that its variables first held
        self._lent: set[str] = set()  # the variables that the rules of classes read
        self._frames: dict[str, BaseSet[Any]] = {}  # the rows of the data frames that variables hold
        self._displaced: list[Definition] = []  # taken to be replaced, where no source could confirm it

    # Defining rules

    def define(self, operation: Operation, new: Definition) -> None:
        """Add a rule set, in place of an earlier run of the same definition."""
        operation.hold(self)
        for old in self._definitions:
            old.name = old.name or self._variable_holding(old)
        kept = [old for old in self._definitions if not _is_rerun(old, new)]
        rivals = [old for old in kept if _derived(old) & _derived(new)]
        # Without source, only the next use can tell whether this is about to be assigned to the rival's name.
        if not new.name and not linecache.getline(new.code.co_filename, new.line):
            self._link(operation, [*(old for old in kept if old not in rivals), new])
            self._displaced += rivals
        else:
            self._link(operation, [*kept, new])
        if self._displaced:  # a watch would read before the assignment that settles which rules stand
            operation.dismiss_watches()

    def replace(self, operation: Operation, old: list[Definition], new: Definition) -> None:
        """Add a rule set in place of those, and of any that derives one of the same predicates."""
        operation.hold(self)
        kept = [each for each in self._definitions if each not in old and not _derived(each) & _derived(new)]
        self._link(operation, [*kept, new])

    def lend(self, operation: Operation, names: Iterable[str]) -> None:
        """Make variables live for the rules of a class, now, so that every later alias is of the live set."""
        operation.hold(self)
        self._lent.update(names)
        for name in self.base_variables():
            if isinstance(value := self.namespace.get(name), set) or is_facts(value):
                self.base(operation, name)

    def _variable_holding(self, definition: Definition) -> str:
        variables = list(self.namespace.items())
        return next((name for name, value in variables if name != "_" and definition_of(value) is definition), "")

    def _link(self, operation: Operation, definitions: list[Definition]) -> None:
        """Make these the module's rule sets. If they do not fit together, it raises and changes nothing."""
        namespace = self.namespace
        names = {name for definition in definitions for name in definition.unit.shared}
        declarations = self._declarations | {
            name: value for name in names if is_facts(value := namespace.get(name)) or is_derived(value)
        }
        in_use = {name: value for name, value in declarations.items() if name in names}
        units, scopes = _labelled(definitions), [definition.scope for definition in definitions]
        facts = row_types(in_use, is_facts)
        program = CompiledProgram(units, scopes, facts, row_types(in_use, is_derived), True, storage_wishes(in_use))
        for name in program.derived_fields:
            value = namespace.get(name)
            if name in facts or not (is_derived(value) or value is self.derived_sets.get(name) or _is_empty(value)):
                raise RuleError(f"these rules derive the module's `{name}`, but it already holds a value of its own.")
        operation.change(self)
        for name in program.base_fields:  # so that nothing is left to wait for once the program has changed
            if isinstance(value := namespace.get(name), BaseSet):
                operation.hold(store_of(value))
        for name in self.program.derived_fields.keys() - program.derived_fields.keys():
            if namespace.get(name) is self.derived_sets.get(name):
                namespace.pop(name, None)
        older = {name for name, place in program.linked.places.items() if place.unit_index < len(units) - 1}
        self.replace_supplied({name: rows for name, rows in self.supplied.items() if name in older})
        self._replace_program(program)
        self._definitions, self._declarations = definitions, declarations
        attach_views(self)
        namespace.update({name: self.derived_sets[name] for name in program.derived_fields})
        for name in program.base_fields:
            self.base(operation, name)

    # Variables

    def base_variables(self) -> Iterable[str]:
        return (self.program.base_fields.keys() | self._lent) - self.program.derived_fields.keys()

    def base(self, operation: Operation, name: str) -> LiveValue | None:
        operation.hold(self)
        if is_facts(self.namespace.get(name)):
            self.namespace[name] = set()
        if is_frame(frame := self.namespace.get(name)):
            # The variable stays a frame, whose changes cannot be seen, so each read takes its rows again.
            rows, known = frame_rows(frame), self._frames.get(name)
            if (
                known is None
                or store_of(known).rows(operation) != rows
                or getattr(known, "columns", ()) != rows.columns
            ):
                self._frames[name] = BaseSet(rows)
            return self._frames[name]
        self._frames.pop(name, None)
        return super().base(operation, name) if name in self.namespace else None

    def check_variables(self, operation: Operation) -> list[Guard]:
        operation.hold(self)
        displaced, self._displaced = self._displaced, []
        for old in displaced:
            if self._variable_holding(old):
                self._reinstate(operation, old)
        guards: list[Guard] = [(self.namespace, name, self.derived_sets[name]) for name in self.program.derived_fields]
        for _, name, derived_set in guards:
            if (value := self.namespace.get(name)) is not derived_set:
                self.namespace[name] = derived_set
                if not is_derived(value):
                    raise DerivedWriteError(
                        f"the module's `{name}` is derived by rules, but was rebound to {_kind(value)}. "
                        "It holds the derived set again; use another name for your value."
                    )
        return guards

    def _reinstate(self, operation: Operation, old: Definition) -> None:
        """A rule set that seemed replaced is still there. It stays, and linking it with the newcomer raises."""
        newcomers = [new for new in self._definitions if _derived(old) & _derived(new)]
        for new in newcomers:
            new.name = new.name or self._variable_holding(new)
        others = [definition for definition in self._definitions if definition not in newcomers]
        self._link(operation, [*others, old])
        self._link(operation, [*others, old, *newcomers])


def _labelled(definitions: list[Definition]) -> list[LinkedUnit]:
    """Each is labelled by its variable, or by its number where that is unknown or not its own."""
    uses = Counter(definition.name for definition in definitions)
    return [
        LinkedUnit(each.name if each.name and uses[each.name] == 1 else f"rules {number}", each.unit)
        for number, each in enumerate(definitions, 1)
    ]


def _is_empty(value: Any) -> bool:
    return not is_frame(value) and not value


def _kind(value: object) -> str:
    return "another derived set" if isinstance(value, DerivedSet) else f"a {type(value).__name__}"


def _derived(definition: Definition) -> set[str]:
    """The module's variables that it derives."""
    return {rule.head.predicate for rule in definition.unit.rules} & definition.unit.shared.keys()


def _is_rerun(old: Definition, new: Definition) -> bool:
    """Whether `new` is the same definition as `old`, run again.

    A line that runs again, in a loop or a function, may make other rules. Then it replaces only a rival.
    """
    same_line = old.code is new.code and old.line == new.line
    same_name = old.name not in ("", "_") and (old.name, old.code.co_qualname) == (new.name, new.code.co_qualname)
    if same_name and not same_line and new.code.co_name == "<module>":
        return True
    same_rules = not old.name and [rule.text for rule in old.unit.rules] == [rule.text for rule in new.unit.rules]
    return same_rules or ((same_line or same_name) and (bool(_derived(old) & _derived(new)) or not _derived(old)))
