"""The `%%alda` cell magic of IPython and Jupyter."""

from __future__ import annotations

from typing import Any

from alda import ir
from alda.analysis.columns import every_atom
from alda.errors import AldaError, RuleError, warn
from alda.interpreter.frames import caller
from alda.live.program.definition import Definition, Recipe, build
from alda.live.ruleset import RuleSet
from alda.live.state.module import state_of_module
from alda.live.sync.operation import atomically
from alda.syntax.scope import Scope
from alda.syntax.source import TextSource
from alda.syntax.text import read_text
from alda.syntax.unit import read_unit


def _define(text: str, namespace: dict[str, Any]) -> Definition:
    """Define the rules of a cell as if a `global` line named every predicate.

    The text is read twice: once to find the predicates, and then with those as the notebook's variables.
    """
    source = TextSource(text, "<cell>")
    first, outline = read_unit(read_text(source), Scope(namespace, {})), read_text(source)
    named = [(atom.predicate, atom.position) for atom in every_atom(first.rules)]
    named += [binding for use in first.uses.values() for binding in use.bindings.values()]
    named += [(declaration.predicate, declaration.position) for declaration in first.declarations]
    outline.shared |= {name: position for name, position in named if position and name.isidentifier()}
    definition = build(Recipe(text, (), False), outline, Scope(namespace, {}), caller())
    if definition.in_class:
        raise RuleError("a cell has no `self`. Its predicates are the notebook's variables.")
    return definition


class Cells:
    """Runs the `%%alda` cells of one shell, and remembers their rules, so that a cell run again replaces its own."""

    def __init__(self, shell: Any) -> None:
        self.shell = shell
        self.known: dict[str, Definition] = {}  # by name, and by the identity that the front end gives a cell

    def run(self, line: str, cell: str) -> None:
        """Rules whose predicates are variables of the notebook. `%%alda NAME` also names the rule set."""
        name, namespace = line.strip(), self.shell.user_ns
        try:
            if name and not name.isidentifier():
                raise RuleError(f"`%%alda` takes a name for the rule set, or nothing, not `{name}`.")
            definition = _define("\n" + cell, namespace)  # The `%%alda` line is the cell's line 1.
            definition.name = name
            identity = getattr(self.shell, "parent_header", {}).get("metadata", {}).get("cellId")
            keys = list(filter(None, [name, identity and f"cell {identity}"]))
            earlier = [self.known[key] for key in keys if key in self.known]
            atomically(state_of_module(namespace).replace, earlier, definition)
        except AldaError as error:
            # IPython shows these lines instead of a traceback through the library.
            lines = f"{type(error).__name__}: {error}".splitlines()
            error._render_traceback_ = lambda: lines  # type: ignore[attr-defined]
            raise
        self.known |= dict.fromkeys(keys, definition)
        if name:
            namespace[name] = RuleSet(definition)
        if definition.unit.warnings:
            warn("\n".join(map(str, definition.unit.warnings)))
        self._show(definition.unit.rules, namespace)

    def _show(self, rules: list[ir.Rule], namespace: dict[str, Any]) -> None:
        """Display each notebook variable that the rules derive."""
        for name in dict.fromkeys(rule.head.predicate for rule in rules if rule.head.predicate.isidentifier()):
            data, metadata = self.shell.display_formatter.format(namespace[name])
            self.shell.display_pub.publish(data, metadata)


def register(shell: Any) -> None:
    shell.register_magic_function(Cells(shell).run, "cell", "alda")
