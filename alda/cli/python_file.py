"""Finds the rule sets of a Python file and checks them, alone and as parts of their classes, without running it."""

from __future__ import annotations

import ast
import linecache
import os
import sys
import tokenize
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from alda import ir
from alda.analysis.columns import every_atom
from alda.analysis.link import Linked, LinkedUnit
from alda.cli.static import SCOPES, StaticScope, bindings, own_nodes, stand_in
from alda.errors import Location, Problem, RuleError
from alda.live.classes.prepare import derives_facts
from alda.live.program.loading import Loader, require_dialect
from alda.syntax.clause import Clause, dotted
from alda.syntax.function import read_tree
from alda.syntax.source import FileSource, TextSource
from alda.syntax.text import read_text
from alda.syntax.unit import Unit


@dataclass(eq=False)
class Class:
    """What is known of a class: its rule sets and declared fields, inherited ones included, and its derived fields."""

    members: dict[str, LinkedUnit] = field(default_factory=dict)
    declared: dict[str, str] = field(default_factory=dict)  # "Facts" or "Derived"
    derived: set[str] = field(default_factory=set)


class PythonFile:
    """A Python file whose rule sets have been checked. Making one fills in `problems` and `warnings`."""

    def __init__(self, path: str, loader: Loader) -> None:
        self.path, self.loader = path, loader
        self.problems: list[Problem] = []
        self.warnings: list[Problem] = []
        self.classes: dict[ast.AST, Class] = {}
        self.by_name: dict[str, Class] = {}
        self.derived: dict[str, int] = {}  # the module's derived variables, each with the line of its rules
        self.rule_functions: set[ast.AST] = set()
        self.tree, lines = _parse(path)
        self.source = FileSource(path, 1, lines)
        self.imported = self._imports()
        self.module_rules: dict[str, LinkedUnit] = {}
        if self.imported:
            self._visit(self.tree, {}, {})
            self._link(list(self.module_rules.values()), {}, in_module=True)

    def at(self, node: ast.expr | ast.stmt) -> ir.Position:
        return ir.Position(self.source, node.lineno, node.col_offset)

    def _imports(self) -> dict[str, str]:
        """Map the file's spellings of `rules`, `Facts` and `Derived` to those names, and note other star imports."""
        found: dict[str, str] = {}
        wanted = ("rules", "Facts", "Derived")
        self.has_star_import = False  # Such an import may define any name.
        for node in ast.walk(self.tree):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                if isinstance(node, ast.Import) and alias.name == "alda":
                    found |= {f"{alias.asname or 'alda'}.{name}": name for name in wanted}
                elif isinstance(node, ast.ImportFrom) and node.module == "alda":
                    found |= {alias.asname or name: name for name in wanted if alias.name in (name, "*")}
                elif alias.name == "*":
                    self.has_star_import = True
        return found

    def callee(self, node: ast.AST) -> str | None:
        """Which of the library's names the node calls, or is."""
        node = node.func if isinstance(node, ast.Call) else node
        return self.imported.get(dotted(node.value if isinstance(node, ast.Subscript) else node) or "")

    @contextmanager
    def _noting(self) -> Iterator[None]:
        """Record the problems of a `RuleError`, and go on after the block."""
        try:
            yield
        except RuleError as error:
            for problem in error.problems:
                if not (self.has_star_import and "not a Python name" in problem.message):
                    self.problems.append(problem)

    def _visit(self, scope: ast.AST, outer: dict[str, Any], outer_texts: dict[str, ast.Constant]) -> None:
        """Check the rule sets of a scope, and then those of the scopes inside it.

        `outer` has stand-ins for the names of the enclosing scopes, and `outer_texts` the literals that some of them
        hold. A name is trusted to hold a literal or a rule set only if its scope binds it once.
        """
        bound = list(bindings(scope))
        once = {name for name, count in Counter(name for name, _ in bound).items() if count == 1}
        names = outer | {name: stand_in(node) for name, node in bound}
        texts = {name: text for name, text in outer_texts.items() if name not in dict(bound)}
        texts |= {name: node for name, node in bound if name in once and isinstance(node, ast.Constant)}
        labels = {node: name for name, node in bound}
        owner = self._class(scope, bound) if isinstance(scope, ast.ClassDef) else None
        for node in own_nodes(scope):
            with self._noting():
                if unit := self._rule_set(node, names, texts):
                    label = labels.get(node, f"the rules at line {getattr(node, 'lineno', 0)}")
                    if label in once:
                        names[label] = unit
                    self._add(label, unit, node, owner, top=scope is self.tree)
        if owner:
            self._link_class(owner)
            names, texts = outer, outer_texts  # A class's variables are not visible in the scopes inside it.
        for node in own_nodes(scope):
            if isinstance(node, SCOPES) and node not in self.rule_functions:
                self._visit(node, names, texts)

    def _rule_set(self, node: ast.AST, names: dict[str, Any], texts: dict[str, ast.Constant]) -> Unit | None:
        """Read the rule set that a node defines, as a `@rules` function or a `rules(...)` of a literal, if any."""
        if isinstance(node, ast.FunctionDef):
            call = next((each for each in node.decorator_list if self.callee(each) == "rules"), None)
        else:
            call = node if isinstance(node, ast.Call) and self.callee(node) == "rules" and node.args else None
        if call is None:
            return None
        options = {k.arg: getattr(k.value, "value", None) for k in getattr(call, "keywords", ())}
        stratified, folder = options.get("stratified") is True, os.path.dirname(self.path)
        if isinstance(node, ast.FunctionDef):
            self.rule_functions.add(node)
            outline = read_tree(node, Clause([], [], self.source, 0, ""))
            return self.loader.outline(outline, StaticScope(dict(names), ast.unparse(node)), folder, stratified)
        assert isinstance(call, ast.Call)
        text = call.args[0]
        if isinstance(text, ast.Call) and (dotted(text.func) or "").endswith("dedent") and text.args:
            text = text.args[0]
        text = texts.get(text.id, text) if isinstance(text, ast.Name) else text
        dialect = options.get("dialect", "alda")
        if not options.keys().isdisjoint(("include", "macros", "bits")):
            message = "these rules depend on `include`, `macros` or `bits`, so they were not checked."
            self.warnings.append(ir.problem(message, self.at(call)))
            return None
        if not (isinstance(text, ast.Constant) and isinstance(text.value, str) and isinstance(dialect, str)):
            message = "these rules are not a literal text, so they were not checked."
            self.warnings.append(ir.problem(message, self.at(call)))
            return None
        source = TextSource(text.value, f"{self.path}:{text.lineno}", self.path, text.lineno)
        require_dialect(dialect)
        if dialect != "alda":
            return self.loader.dialect([source], dialect, folder, stratified)
        return self.loader.outline(read_text(source), StaticScope(dict(names), text.value), folder, stratified)

    def _add(self, label: str, unit: Unit, node: ast.AST, owner: Class | None, top: bool) -> None:
        """Record a rule set as a member of its class, or as deriving the module's variables that it shares."""
        self.warnings += unit.warnings
        if owner:
            owner.members[label] = LinkedUnit(label, unit, set(owner.declared), owner)
        elif unit.shared:
            heads = {rule.head.predicate for rule in unit.rules} & unit.shared.keys()
            # Rules in a function may be defined at any time, so no top-level assignment is known to come after them.
            self.derived = dict.fromkeys(heads, getattr(node, "lineno", 0) if top else sys.maxsize) | self.derived
            if top:
                self.module_rules[label] = LinkedUnit(label, unit)

    def _class(self, node: ast.ClassDef, bound: list[tuple[str, ast.AST]]) -> Class:
        """Record a class. It inherits from the bases that this file defines, except for the names that it binds."""
        made = self.classes[node] = Class()
        for base in reversed([self.by_name[name] for each in node.bases if (name := dotted(each)) in self.by_name]):
            made.members |= base.members
            made.declared |= base.declared
        for name, value in bound:
            made.members.pop(name, None)
            made.declared.pop(name, None)
            if isinstance(value, ast.Call) and (kind := self.callee(value)) in ("Facts", "Derived"):
                made.declared[name] = kind
        self.by_name[node.name] = made
        return made

    def _link_class(self, owner: Class) -> None:
        """Find the fields that a class's rules derive, and check its rule sets together."""
        owner.derived = {name for name, kind in owner.declared.items() if kind == "Derived"}
        for member in owner.members.values():
            for head in (rule.head for rule in member.unit.rules):
                name = head.predicate.removeprefix("self.")
                if name == head.predicate and (name not in member.fields or name in member.unit.shared):
                    continue  # The predicate is local to the rule set or is the module's, not a field.
                if owner.declared.get(name) == "Facts":
                    self.problems.append(ir.problem(derives_facts(name), head.position))
                else:
                    owner.derived.add(name)
        self._link(list(owner.members.values()), dict.fromkeys(owner.declared, object), in_module=False)

    def _link(self, members: list[LinkedUnit], row_types: dict[str, Any], in_module: bool) -> None:
        """Check rule sets as one program."""
        # Only running would tell the names of a field's columns, so rules that pick columns by name are not linked.
        if not any(atom.names for member in members for atom in every_atom(member.unit.rules)):
            with self._noting():
                Linked(members, row_types, in_module)


def _parse(path: str) -> tuple[ast.Module, list[str]]:
    """The syntax tree and the lines of a Python file. A syntax error is raised as a `RuleError`."""
    try:
        with tokenize.open(path) as file, warnings.catch_warnings(action="ignore"):
            lines = file.readlines()
            linecache.checkcache(path)
            return ast.parse("".join(lines), path), lines
    except SyntaxError as error:
        location = Location(path, error.lineno or 1, error.offset or 1, (error.text or "").rstrip("\n"))
        raise RuleError(Problem(f"Python cannot read this: {error.msg}.", location)) from None
    except ValueError as error:
        raise RuleError(f"{path}: Python cannot read this: {error}.") from None
