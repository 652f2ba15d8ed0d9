"""Reads a rule set in any dialect, with the files and rule sets that it uses, and checks it alone."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Sequence
from types import CellType

from alda import ir
from alda.analysis import modules
from alda.analysis.closures import close
from alda.analysis.columns import declarations
from alda.analysis.counters import number_rules
from alda.analysis.inference import mismatches
from alda.analysis.pipeline import check
from alda.analysis.safety import grouped_terms, unsafe
from alda.errors import RuleError, not_a_predicate, report, suggestion
from alda.syntax.clause import Outline
from alda.syntax.files import Files
from alda.syntax.scope import MISSING, Scope
from alda.syntax.souffle.options import Options
from alda.syntax.source import TextSource
from alda.syntax.text import read_text
from alda.syntax.unit import Unit, Use, read_unit

DIALECTS = ("alda", "datalog", "souffle")

_DEFAULTS = Options()
_SOUFFLE = re.compile(r"(?:^|[\s.}])\.(?:decl|comp|include)\s|^\s*#\s*include\b", re.MULTILINE)
_STRINGS_AND_COMMENTS = re.compile(
    r'"(?:\\.|[^"\\\n])*+"?|(?://|(?:^|(?<=\.))[ \t]*%)[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL | re.MULTILINE
)
_MOST_RULES = 200_000  # after linking, which copies a rule set for each use
_DEEPEST_USE = 50  # files, each used by the one before


def require_dialect(dialect: object) -> None:
    if dialect not in DIALECTS:
        nearest = suggestion(str(dialect), DIALECTS) or f" There are {', '.join(DIALECTS)}."
        raise RuleError(f"there is no dialect {dialect!r}.{nearest}")


def dialect_of(source: TextSource) -> str:
    """The dialect of a file, by its ending and its directives."""
    if source.label.lower().endswith(".alda"):
        return "alda"
    # What follows the last such word cannot matter, and may be a long list of facts.
    text = source.text[: max(map(source.text.rfind, ("decl", "comp", "include"))) + len("include ")]
    return "souffle" if _SOUFFLE.search(text) and _SOUFFLE.search(_STRINGS_AND_COMMENTS.sub(" ", text)) else "datalog"


def no_python() -> Scope:
    """The scope of rules that see no Python names but the built-ins."""
    return Scope({}, {})


class Loader:
    """Reads the sources of one rule set. A file that is used twice is read once.

    `blank` makes the scope of an `.alda` file. The `options` are for each Soufflé program.
    """

    def __init__(self, files: Files, blank: Callable[[], Scope] = no_python, options: Options = _DEFAULTS) -> None:
        self.files, self.blank, self.options = files, blank, options
        self.has_read_souffle = False
        self.loading: list[str] = []
        self.loaded: dict[str, Unit] = {}

    def outline(self, outline: Outline, scope: Scope, folder: str, stratified: bool) -> Unit:
        """Rules in our own notation. The files that they name are looked for in `folder` first."""
        scope.predicates = outline.shared.keys()
        return self.finish(read_unit(outline, scope), folder, stratified)

    def dialect(self, sources: Sequence[TextSource], dialect: str, folder: str | None, stratified: bool) -> Unit:
        """With no folder, the sources are files, and each has its own."""
        return self.finish(self._read(sources, dialect, folder), "", stratified)

    def paths(self, paths: Sequence[str], dialect: str | None, stratified: bool, at: ir.Position | None = None) -> Unit:
        """Several files are one program."""
        sources = [self.files.read(path, at) for path in paths]
        dialects = [dialect or dialect_of(source) for source in sources]
        if "souffle" in dialects:  # a file of facts alone does not show that it is Soufflé's
            dialects = ["alda" if each == "alda" else "souffle" for each in dialects]
        groups: dict[str, list[TextSource]] = {}
        for source, each in zip(sources, dialects, strict=True):
            groups.setdefault(each, []).append(source)
        self.loading += paths
        try:
            unit, *others = (self._read(groups[each], each, None) for each in sorted(groups))
            for other in others:
                unit.absorb(other)
            return self.finish(unit, "", stratified)
        finally:
            del self.loading[-len(paths) :]

    def _read(self, sources: Sequence[TextSource], dialect: str, folder: str | None) -> Unit:
        # A dialect's code and grammar are loaded only when it is used.
        if dialect == "souffle":
            from alda.syntax.souffle.program import read_souffle

            self.has_read_souffle = True
            return read_souffle(sources, folder, self.files, self.options)
        if dialect == "datalog":
            from alda.syntax.datalog import read_datalog

            return read_datalog(sources)
        whole = Outline()
        for outline in map(read_text, sources):
            whole.clauses += outline.clauses
            whole.problems += outline.problems
            for position in list(outline.shared.values())[:1]:
                whole.problems.append(ir.problem("a rule file has no module, and so no `global`.", position))
        return read_unit(whole, self.blank())

    def finish(self, unit: Unit, folder: str, stratified: bool) -> Unit:
        """Link what the unit uses, and run every check that needs no class or module."""
        problems, scope = unit.problems, unit.scope
        for rule in (*unit.rules, *(dominance.rule for dominance in unit.dominances)):
            if found := unsafe(rule):
                calls = [atom for atom, _ in ir.atoms(rule.body) if inspect.isroutine(scope.get(atom.predicate))]
                problems += found
                problems += [
                    ir.problem(not_a_predicate(a.predicate), a.position) for a in calls if unit.dialect == "alda"
                ]
        if unit.dialect == "alda":
            unit.warnings += dict.fromkeys(problem for rule in unit.rules for problem in grouped_terms(rule))
        if unit.interface and not problems:
            number_rules(unit)
        if unit.equivalences or unit.dominances or unit.choices:
            report(problems)
            close(unit)
        if unit.uses or unit.required or unit.provided:
            self._link(unit, folder)
        if stratified:
            unit.stratified |= {rule.head.predicate for rule in unit.rules}
        declared = declarations(unit.declarations, problems)
        checked = check(unit.rules, declared, None, unit.stratified, problems)
        report(problems)
        if unit.dialect == "alda":
            report(mismatches(checked.rules, declared, unit.expectations, unit.crossings))
        return unit

    def _link(self, unit: Unit, folder: str) -> None:
        used: dict[str, Unit] = {}
        for prefix, use in unit.uses.items():
            try:
                if use.target is not MISSING:
                    used[prefix] = self._target(use, folder)
            except RuleError as error:
                unit.problems += error.problems
        if sum(len(inner.rules) for inner in used.values()) > _MOST_RULES:
            raise RuleError(ir.problem(f"linking would make over {_MOST_RULES:,} rules.", use.position))
        modules.link(unit, used)
        if unit.uses:
            unit.problems += modules.arity_mistakes(unit.expectations, modules.known_arities(unit))
            report(unit.problems)
        for name, (prefix, root) in unit.borrowed.items():
            unit.scope.cells[name] = CellType(used[prefix].scope.get(root))

    def _target(self, use: Use, folder: str) -> Unit:
        """The rule set that a `use` names, read from its file if it is a path."""
        target = use.target
        if isinstance(target, Unit):
            return target
        if hasattr(type(target), "_is_rule_set"):
            return target._definition.unit  # type: ignore[no-any-return]
        if not isinstance(target, str | os.PathLike):
            message = f"`use` takes a rule set or the path of a file, not a {type(target).__name__}."
            raise RuleError(ir.problem(message, use.position))
        source = use.position.source
        home = (
            os.path.dirname(source.label) if isinstance(source, TextSource) and source.label in self.loading else folder
        )
        path = self.files.find(os.fsdecode(target), home, "")
        if path in self.loading or len(self.loading) > _DEEPEST_USE:
            cycle = " -> ".join([*self.loading[self.loading.index(path) if path in self.loading else 0 :], path])
            raise RuleError(ir.problem(f"these files use each other: {cycle}.", use.position))
        if path not in self.loaded:
            self.loaded[path] = self.paths([path], None, False, use.position)
        return self.loaded[path]
