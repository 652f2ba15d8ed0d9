"""The rule sets of a module, and its `global` predicates."""

from __future__ import annotations

import linecache
from collections import Counter
from collections.abc import Iterable
from typing import Any

from alda.analysis.link import Member
from alda.errors import DerivedWriteError, RuleError
from alda.live.base import BaseSet
from alda.live.copying import SPAWNED
from alda.live.definition import Definition, definition_of
from alda.live.derived import Binding, DerivedSet
from alda.live.fields import Declared, Derived, Facts
from alda.live.gate import gate
from alda.live.layout import Layout
from alda.live.sets import LiveSet
from alda.live.space import KEY, Space
from alda.live.tables import frame_rows, is_frame


def module_space(namespace: dict[str, Any]) -> ModuleSpace:
    space = namespace.get(KEY)
    # In a spawned process, the main module has only a copy of the namespace that its code uses.
    if not isinstance(space, ModuleSpace) or not (space.namespace is namespace or namespace.get("__name__") == SPAWNED):
        space = namespace[KEY] = ModuleSpace(namespace)
    return space


class ModuleSpace(Space):
    """Assignments to a module's variables cannot be intercepted, so each read looks at what they hold."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        super().__init__(namespace, Layout([], [], {}, {}, in_module=True))
        self.definitions: list[Definition] = []
        self.declarations: dict[str, Declared] = {}
        self.lent: set[str] = set()  # the variables that the rules of classes read
        self.frames: dict[str, BaseSet[Any]] = {}
        self.displaced: list[Definition] = []  # taken to be replaced, where no source could confirm it

    def define(self, new: Definition) -> None:
        for old in self.definitions:
            old.name = old.name or self._holder(old)
        kept = [old for old in self.definitions if not _is_rerun(old, new)]
        rivals = [old for old in kept if _derived(old) & _derived(new)]
        # Without source, only the next use can tell whether this is about to be assigned to the rival's name.
        if not new.name and not linecache.getline(new.code.co_filename, new.line):
            self._link([*(old for old in kept if old not in rivals), new])
            self.displaced += rivals
        else:
            self._link([*kept, new])

    def replace(self, old: list[Definition], new: Definition) -> None:
        """In place of those, and of any that derives one of the same predicates."""
        self._link(
            [*(each for each in self.definitions if each not in old and not _derived(each) & _derived(new)), new]
        )

    def lend(self, names: Iterable[str]) -> None:
        """Make variables live for the rules of a class, now, so that every later alias is of the live set."""
        self.lent.update(names)
        for name in self.variables():
            if isinstance(self.namespace.get(name), set | Facts):
                self.base(name)

    def _holder(self, definition: Definition) -> str:
        """The variable that holds the rule set, if any does."""
        variables = list(self.namespace.items())
        return next((name for name, value in variables if name != "_" and definition_of(value) is definition), "")

    def _link(self, definitions: list[Definition]) -> None:
        namespace = self.namespace
        names = {name for definition in definitions for name in definition.unit.shared}
        declarations = self.declarations | {
            name: namespace[name] for name in names if isinstance(namespace.get(name), Declared)
        }
        facts, derived = (
            {
                name: value.row_type()
                for name, value in declarations.items()
                if isinstance(value, kind) and name in names
            }
            for kind in (Facts, Derived)
        )
        names_used = Counter(definition.name for definition in definitions)
        members = [
            Member(
                definition.name if definition.name and names_used[definition.name] == 1 else f"rules {number + 1}",
                definition.unit,
            )
            for number, definition in enumerate(definitions)
        ]
        layout = Layout(members, [definition.scope for definition in definitions], facts, derived, in_module=True)
        for name in layout.derived:
            value = namespace.get(name)
            if name in facts or not (isinstance(value, Derived) or value is self.views.get(name) or _is_empty(value)):
                raise RuleError(f"these rules derive the module's `{name}`, but it already holds a value of its own.")
        gate.before_write(self)
        for name in self.layout.derived.keys() - layout.derived.keys():
            if namespace.get(name) is self.views.get(name):
                namespace.pop(name, None)
        labels = {member.label for member in members[:-1]}
        self.supplied = {name: rows for name, rows in self.supplied.items() if name.rpartition(":")[0] in labels}
        self.layout, self.definitions, self.declarations = layout, definitions, declarations
        self.ports, self.bases, self.database, self.doubtful_bases = {}, {}, None, frozenset()
        namespace.update({name: self.view(name) for name in layout.derived})
        for name in layout.inputs:
            self.base(name)

    def variables(self) -> Iterable[str]:
        return (self.layout.inputs.keys() | self.lent) - self.layout.derived.keys()

    def base(self, name: str) -> LiveSet[Any] | None:
        if isinstance(self.namespace.get(name), Facts):
            self.namespace[name] = set()
        if is_frame(frame := self.namespace.get(name)):
            # The variable stays a frame, whose changes cannot be seen, so each read takes its rows again.
            rows = frame_rows(frame)
            if (
                name not in self.frames
                or self.frames[name]._self_cell.rows != rows
                or getattr(self.frames[name], "columns", ()) != rows.columns
            ):
                self.frames[name] = BaseSet(rows)
            return self.frames[name]
        self.frames.pop(name, None)
        return super().base(name) if name in self.namespace else None

    def check(self) -> list[Binding]:
        displaced, self.displaced = self.displaced, []
        for old in displaced:
            if self._holder(old):
                self._refuse(old)
        for name in self.layout.derived:
            view, value = self.view(name), self.namespace.get(name)
            if value is not view:
                self.namespace[name] = view
                if not isinstance(value, Derived):
                    raise DerivedWriteError(
                        f"the module's `{name}` is derived by rules, but was rebound to {_kind(value)}. "
                        "It holds the derived set again; use another name for your value."
                    )
        views: list[Binding] = [(self.namespace, name, self.views[name]) for name in self.layout.derived]
        return [(vars(self), "layout", self.layout), *views]

    def _refuse(self, old: Definition) -> None:
        """A rule set that seemed replaced is still there. It stays, and the newcomer is the mistake."""
        newcomers = [new for new in self.definitions if _derived(old) & _derived(new)]
        for new in newcomers:
            new.name = new.name or self._holder(new)
        others = [definition for definition in self.definitions if definition not in newcomers]
        self._link([*others, old])
        self._link([*others, old, *newcomers])


def _is_empty(value: Any) -> bool:
    return not is_frame(value) and not value


def _kind(value: object) -> str:
    return "another derived set" if isinstance(value, DerivedSet) else f"a {type(value).__name__}"


def _derived(definition: Definition) -> set[str]:
    return {rule.head.predicate for rule in definition.unit.rules} & definition.unit.shared.keys()


def _is_rerun(old: Definition, new: Definition) -> bool:
    """A line that runs again, in a loop or a function, may make other rules. Then it replaces only a rival."""
    same_line = old.code is new.code and old.line == new.line
    same_name = old.name not in ("", "_") and (old.name, old.code.co_qualname) == (new.name, new.code.co_qualname)
    if same_name and not same_line and new.code.co_name == "<module>":
        return True
    same_rules = not old.name and [rule.text for rule in old.unit.rules] == [rule.text for rule in new.unit.rules]
    return same_rules or ((same_line or same_name) and (bool(_derived(old) & _derived(new)) or not _derived(old)))
