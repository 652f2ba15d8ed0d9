"""One call of `rules`: the rules, read and checked, with the scope that they were written in."""

from __future__ import annotations

import linecache
import re
from dataclasses import dataclass
from functools import cached_property
from types import CodeType, FrameType, FunctionType

from alda.analysis.columns import declarations, every_atom
from alda.analysis.link import Member
from alda.analysis.pipeline import check
from alda.analysis.safety import unsafe
from alda.errors import report
from alda.live.layout import Layout
from alda.live.schema import warn
from alda.syntax.function import read_function
from alda.syntax.scope import Scope, is_class_body
from alda.syntax.source import TextSource
from alda.syntax.text import read_text
from alda.syntax.unit import Unit, read_unit

_ASSIGNMENT = re.compile(r"\s*(\w+)\s*(?::[^=]+)?=\s*[\w.]+\(")


@dataclass(eq=False)
class Definition:
    unit: Unit
    scope: Scope
    stratified: bool
    name: str  # the variable that it is assigned to, or "" while that is not known
    code: CodeType  # of the frame that defined it
    line: int
    in_class: bool  # written in a class body, or for one

    @cached_property
    def alone(self) -> Layout:
        """The rule set as a program of its own."""
        return Layout([Member("", self.unit, self.stratified)], [self.scope], {}, {})


def define(source: str | FunctionType, frame: FrameType, stratified: bool) -> Definition:
    file, line = frame.f_code.co_filename, frame.f_lineno
    if isinstance(source, str):
        linecache.lazycache(file, frame.f_globals)
        outline = read_text(TextSource(source.replace("\r\n", "\n"), "<rules>", file, line))
        scope = Scope.of_frame(frame, set(re.findall(r"\w+", source)) - {"self"})
        assignment = _ASSIGNMENT.match(linecache.getline(file, line)) if outline.shared else None
        name = assignment[1] if assignment else ""
    else:
        outline = read_function(source)
        words = {word for clause in outline.clauses for word in re.findall(r"\w+", clause.text)}
        scope, name = Scope.of_function(source, frame, words - {"self"}), source.__name__
    scope.predicates = outline.shared.keys()
    unit = read_unit(outline, scope)
    _check(unit, stratified)
    # The scope must not keep alive what merely shares a name with a variable of the rules.
    wanted = {atom.predicate.partition(".")[0] for atom in every_atom(unit.rules)}
    scope.cells = {name: cell for name, cell in scope.cells.items() if name in wanted}
    in_class = is_class_body(frame) or not wanted.isdisjoint(("self", "=self"))
    return Definition(unit, scope, stratified, name, frame.f_code, line, in_class)


def _check(unit: Unit, stratified: bool) -> None:
    """All that can be checked before it is known what class or module the rule set is part of."""
    problems = list(unit.problems)
    for rule in unit.rules:
        problems += unsafe(rule)
    declared = declarations(unit.declarations, problems)
    check(unit.rules, declared, None, {rule.head.predicate for rule in unit.rules if stratified}, problems)
    report(problems)
    if unit.doubts:
        warn("\n".join(map(str, unit.doubts)))
