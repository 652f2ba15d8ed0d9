"""One call of `rules`: the rules, read and checked, with the scope that they were written in."""

from __future__ import annotations

import linecache
import os
import re
from dataclasses import dataclass
from functools import cached_property
from types import CodeType, FrameType, FunctionType
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.columns import every_atom
from alda.analysis.link import LinkedUnit
from alda.errors import RuleError
from alda.interpreter.frames import is_class_body, running_calls
from alda.live.program.compiled import CompiledProgram
from alda.live.program.loading import Loader, no_python
from alda.syntax.clause import Outline
from alda.syntax.files import Files
from alda.syntax.function import read_function
from alda.syntax.scope import Scope
from alda.syntax.souffle.options import Options
from alda.syntax.source import TextSource
from alda.syntax.text import read_text
from alda.syntax.unit import Unit

_ASSIGNMENT = re.compile(r"\s*(\w+)\s*(?::[^=]+)?=\s*[\w.]+\(")


class Recipe(NamedTuple):
    """What it takes to read the rules again, besides their scope. A function's rules are kept as text too.

    Pickles hold these fields by name.
    """

    text: str
    parameters: tuple[str, ...]
    stratified: bool
    dialect: str | None = "alda"
    paths: tuple[str, ...] = ()  # of the files that hold the rules, in place of a text
    folder: str = ""  # where a text finds the files that it names
    files: dict[str, str] | None = None  # the text of every file that was read
    options: dict[str, Any] | None = None  # for a Soufflé program, the fields of its `Options` that were given


@dataclass(eq=False)
class Definition:
    """A rule set as it was defined, before it is linked into the program of a class or a module."""

    unit: Unit
    scope: Scope
    recipe: Recipe
    name: str  # the variable that it is assigned to, or "" while that is not known
    code: CodeType  # of the frame that defined it
    frame: int  # and its identity. To hold the frame itself would keep the variables of all its callers
    line: int
    in_class: bool  # written in a class body, or for one
    home: type | None = None  # the first class that it was an attribute of

    def look_up(self, name: str, frame: FrameType) -> Any:
        """A variable of the scope that the rules were written in: as it is now, if that function is still running."""
        for variables, own_values in () if self.in_class else running_calls(frame, self.code, self.frame):
            # Identities are used again, so it must also have the rule set in a variable of its own making.
            if name in variables and any(definition_of(value) is self for value in own_values):
                return variables[name]
        return self.scope.get(name)

    @cached_property
    def alone(self) -> CompiledProgram:
        """The rule set as a program of its own."""
        return CompiledProgram([LinkedUnit("", self.unit)], [self.scope], {}, {})


def definition_of(value: Any) -> Definition | None:
    """The definition, if the value is a rule set."""
    return value._definition if hasattr(type(value), "_is_rule_set") else None


def define(source: str | FunctionType, frame: FrameType, recipe: Recipe) -> Definition:
    """Read the text or function that `rules` was given in `frame`. The recipe has its other arguments."""
    file, line = frame.f_code.co_filename, frame.f_lineno
    recipe, dialect = recipe._replace(folder=os.path.dirname(file)), recipe.dialect
    if not isinstance(source, str):
        outline = read_function(source)
        text = "\n".join(clause.text for clause in outline.clauses)
        scope = Scope.of_function(source, frame, set(re.findall(r"\w+", text)) - {"self"})
        definition = build(recipe._replace(text=text, parameters=outline.parameters), outline, scope, frame)
        definition.name = source.__name__
    else:
        linecache.lazycache(file, frame.f_globals)
        text = source.replace("\r\n", "\n")
        scope = Scope.of_frame(frame, set(re.findall(r"\w+", text)) - {"self"}) if dialect == "alda" else no_python()
        definition = build(recipe._replace(text=text), TextSource(text, "<rules>", file, line), scope, frame)
        assignment = _ASSIGNMENT.match(linecache.getline(file, line)) if definition.unit.shared else None
        definition.name = assignment[1] if assignment else ""
    return definition


def _root(predicate: str) -> str:
    """The Python name that a predicate or value starts from."""
    return (ir.written(predicate) if ir.is_value(predicate) else predicate).partition(".")[0]


def build(recipe: Recipe, source: TextSource | Outline | None, scope: Scope, frame: FrameType) -> Definition:
    """Read and check the rules. With no source, they are those of the recipe's paths."""
    loader = Loader(Files(recipe.files), options=Options(**recipe.options or {}))
    if source is None:
        unit = loader.paths(recipe.paths, recipe.dialect, recipe.stratified)
    elif isinstance(source, TextSource) and recipe.dialect not in ("alda", None):
        unit = loader.dialect([source], str(recipe.dialect), recipe.folder, recipe.stratified)
    else:
        outline = read_text(source) if isinstance(source, TextSource) else source
        outline.parameters = recipe.parameters
        unit = loader.outline(outline, scope, recipe.folder, recipe.stratified)
    unused = [name for name, value in (recipe.options or {}).items() if value and not loader.has_read_souffle]
    if unused:
        raise RuleError(f"`{unused[0]}` is only for a Soufflé program, and these rules have none.")
    # The scope must not keep alive what merely shares a name with a variable of the rules.
    scope, wanted = unit.scope, {_root(atom.predicate) for atom in every_atom(unit.rules)}
    scope.cells = {name: cell for name, cell in scope.cells.items() if name in wanted or name in scope.used}
    in_class = is_class_body(frame) or "self" in wanted
    texts = loader.files.texts
    recipe = recipe._replace(files=texts, folder=recipe.folder if texts else "")
    return Definition(unit, scope, recipe, "", frame.f_code, id(frame), frame.f_lineno, in_class)
