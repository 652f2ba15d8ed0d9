"""One call of `rules`: the rules, read and checked, with the scope that they were written in."""

from __future__ import annotations

import inspect
import linecache
import re
from dataclasses import dataclass
from functools import cached_property
from types import CodeType, FrameType, FunctionType
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.columns import declarations, every_atom
from alda.analysis.link import Member
from alda.analysis.pipeline import check
from alda.analysis.safety import unsafe
from alda.errors import report
from alda.live.layout import Layout
from alda.live.schema import warn
from alda.live.space import not_a_predicate
from alda.syntax.clause import Outline
from alda.syntax.function import read_function
from alda.syntax.scope import Scope, is_class_body, locals_of
from alda.syntax.source import TextSource
from alda.syntax.text import read_text
from alda.syntax.unit import Unit, read_unit

_ASSIGNMENT = re.compile(r"\s*(\w+)\s*(?::[^=]+)?=\s*[\w.]+\(")


class Recipe(NamedTuple):
    """What it takes to read the rules again, besides their scope. A function's rules are kept as text too."""

    text: str
    parameters: tuple[str, ...]
    stratified: bool


@dataclass(eq=False)
class Definition:
    unit: Unit
    scope: Scope
    recipe: Recipe
    name: str  # the variable that it is assigned to, or "" while that is not known
    code: CodeType  # of the frame that defined it
    frame: int  # and its identity. To hold the frame itself would keep the variables of all its callers
    line: int
    in_class: bool  # written in a class body, or for one
    home: type | None = None  # the first class that it was an attribute of

    def look_up(self, name: str, frame: FrameType | None) -> Any:
        """A variable of the scope that the rules were written in: as it is now, if that function is still running."""
        code = self.code
        while frame is not None and not self.in_class and code.co_flags & inspect.CO_OPTIMIZED:
            if frame.f_code is code and id(frame) == self.frame:
                # Identities are used again, so it must also have the rule set in a variable of its own making.
                local, arguments = locals_of(frame), code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
                made = (value for key, value in local.items() if key not in arguments)
                if name in local and any(definition_of(value) is self for value in made):
                    return local[name]
            frame = frame.f_back
        return self.scope.get(name)

    @cached_property
    def alone(self) -> Layout:
        """The rule set as a program of its own."""
        return Layout([Member("", self.unit, self.recipe.stratified)], [self.scope], {}, {})


def definition_of(value: Any) -> Definition | None:
    """The definition, if the value is a rule set."""
    return value._definition if hasattr(type(value), "_is_rule_set") else None


def define(source: str | FunctionType, frame: FrameType, stratified: bool) -> Definition:
    file, line = frame.f_code.co_filename, frame.f_lineno
    if isinstance(source, str):
        linecache.lazycache(file, frame.f_globals)
        text = source.replace("\r\n", "\n")
        outline = read_text(TextSource(text, "<rules>", file, line))
        scope = Scope.of_frame(frame, set(re.findall(r"\w+", text)) - {"self"})
        assignment = _ASSIGNMENT.match(linecache.getline(file, line)) if outline.shared else None
        name = assignment[1] if assignment else ""
    else:
        outline = read_function(source)
        text = "\n".join(clause.text for clause in outline.clauses)
        scope, name = Scope.of_function(source, frame, set(re.findall(r"\w+", text)) - {"self"}), source.__name__
    definition = complete(Recipe(text, outline.parameters, stratified), outline, scope, frame)
    definition.name = name
    if definition.unit.doubts:
        warn("\n".join(map(str, definition.unit.doubts)))
    return definition


def complete(recipe: Recipe, outline: Outline, scope: Scope, frame: FrameType) -> Definition:
    scope.predicates = outline.shared.keys()
    unit = read_unit(outline, scope)
    _check(unit, scope, recipe.stratified)
    # The scope must not keep alive what merely shares a name with a variable of the rules.
    wanted = {atom.predicate.partition(".")[0] for atom in every_atom(unit.rules)}
    scope.cells = {name: cell for name, cell in scope.cells.items() if name in wanted or name in scope.used}
    in_class = is_class_body(frame) or not wanted.isdisjoint(("self", "=self"))
    return Definition(unit, scope, recipe, "", frame.f_code, id(frame), frame.f_lineno, in_class)


def _check(unit: Unit, scope: Scope, stratified: bool) -> None:
    """All that can be checked before it is known what class or module the rule set is part of."""
    problems = list(unit.problems)
    for rule in unit.rules:
        if found := unsafe(rule):
            calls = [atom for atom, _ in ir.atoms(rule.body) if inspect.isroutine(scope.get(atom.predicate))]
            problems += found + [ir.problem(not_a_predicate(atom.predicate), atom.position) for atom in calls]
    declared = declarations(unit.declarations, problems)
    check(unit.rules, declared, None, {rule.head.predicate for rule in unit.rules if stratified}, problems)
    report(problems)
