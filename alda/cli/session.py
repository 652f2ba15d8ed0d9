"""The live program behind `alda repl`, which is changed and asked piece by piece."""

from __future__ import annotations

import re
import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

from alda import ir
from alda.analysis.columns import every_atom
from alda.analysis.graph import dependencies, reachable
from alda.cli.program import Program, ask
from alda.cli.run import answer_lines
from alda.engine.witness import pack, unpack, value_of
from alda.errors import AldaError, RuleError, is_empty, suggestion, warn
from alda.live.fields import Derived, Facts
from alda.live.program.definition import Definition, Recipe
from alda.live.program.loading import Loader, no_python
from alda.live.ruleset import RuleSet
from alda.live.why import why
from alda.syntax.files import Files
from alda.syntax.source import TextSource
from alda.syntax.text import read_text
from alda.syntax.unit import Unit, read_unit

STRING = r'"[^"]*"|\'[^\']*\''
_RULES = " rules"  # the live object's attribute for the rule set; the space keeps it apart from every predicate

Rows = dict[str, set[tuple[Any, ...]]]


class Session:
    """The rules and stated facts so far, and `live`, an object that has a field for each predicate.

    A known predicate without rules is a base set of `live`, so a change to its facts is incremental. Any other change
    builds a new object, and if that fails, the session keeps its old rules and facts.
    """

    def __init__(self, program: Program, facts: dict[str, set[Any]]) -> None:
        self.program, self.facts = program, Rows()
        self.arities = {name: arity for name, arity in program.arities.items() if not ir.is_generated(name)}
        # Facts from files are kept apart from the rules, so that they can be removed too.
        kept = []
        for rule in program.unit.rules:
            if (rows := ir.rows_of(rule)) is not None and not ir.is_generated(rule.head.predicate):
                self.facts.setdefault(rule.head.predicate, set()).update(rows)
            elif rule.head.predicate not in program.unit.queries.values():
                kept.append(rule)
        for name, given in facts.items():
            self.arities.setdefault(name, 1)  # its rows are taken whole, by the names of their columns
            self.facts.setdefault(name, set()).update(tuple(unpack(row, self.arities[name])) for row in given)
        self.unit = replace(
            program.unit, rules=kept, uses={}, required={}, provided={}, optional=set(), undefined=set()
        )
        self.live = self._build(self.unit, self.facts, self.arities)

    def _build(self, unit: Unit, facts: Rows, arities: dict[str, int]) -> Any:
        """Make a live object for these rules and facts. The facts of a derived predicate become part of the rules."""
        derived, read = {rule.head.predicate for rule in unit.rules}, ir.read_by(unit.rules)
        # A Soufflé input that has rules too takes its rows through a predicate of their own.
        homes = {name: ir.given(name) if ir.given(name) in read else name for name in derived & arities.keys()}
        tables = [
            ir.table(home, arities[name], facts.get(name, ()), None)
            for name, home in homes.items()
            if home != name or facts.get(name)
        ]
        declared = {declaration.predicate for declaration in unit.declarations}
        untyped = [
            ir.Declaration(n, (ir.Column(None, object),) * size) for n, size in arities.items() if n not in declared
        ]
        whole = replace(unit, rules=[*unit.rules, *tables], declarations=[*unit.declarations, *untyped])
        definition = Definition(whole, unit.scope, Recipe("", (), False), "", self._build.__code__, 0, 0, True)
        fields = {name: Derived() if name in derived else Facts() for name in arities}
        live = type("Session", (), {**fields, _RULES: RuleSet(definition)})()
        for name in facts.keys() - derived:
            getattr(live, name).update(map(pack, facts[name]))
        return live

    def _read(self, text: str) -> Unit:
        """Read a line as classic Datalog if it has `:-` or ends in a full stop, and otherwise in our notation."""
        source = TextSource(text, "<input>")
        if ":-" in re.sub(STRING, "", text) or re.search(r"[\w)]\.$", text):
            unit = Loader(Files()).dialect([source], "datalog", "", stratified=False)
            unit.optional.clear()
            # Once classic text has brought in a constant such as `ann`, queries must be able to name it that way.
            self.program.classic |= self.program.unit.dialect == "alda" and any(
                isinstance(term, ir.Const) and isinstance(term.value, str)
                for atom in every_atom(unit.rules)
                for term in atom.args
            )
            return unit
        scope = no_python()
        scope.prefixes = self.unit.prefixes
        return read_unit(read_text(source), scope)

    def _stated(self, text: str) -> list[tuple[str, tuple[Any, ...]]] | None:
        """The predicate and the row of each fact that the text states, or None unless it is only facts."""
        # A head cannot name a component's relation, so the name is put back afterwards.
        inner = re.match(r"\w+(\.\w+)+(?=\()", text)
        if inner and inner[0] in self.arities:
            return [(inner[0], row) for _, row in self._stated(f"fact{text[inner.end() :]}") or ()] or None
        unit = self._read(text)
        if unit.problems:
            raise RuleError(*unit.problems)
        if not unit.rules or any(rule.body or rule.head.names or ir.variables(rule.head) for rule in unit.rules):
            return None
        try:
            return [(r.head.predicate, tuple(value_of(term, {}) for term in r.head.args)) for r in unit.rules]
        except Exception as error:
            raise AldaError(f"{type(error).__name__}: {error}") from error

    def _known(self, text: str) -> list[tuple[str, tuple[Any, ...]]]:
        """The facts that the text states, which must be of predicates that exist."""
        if not (stated := self._stated(f"{text.removesuffix('.')}." if self.program.classic else text)):
            raise AldaError("this takes a fact, with a value in every column.")
        for name, _ in stated:
            if name not in self.arities:
                raise AldaError(f"there is no predicate `{name}`.{suggestion(name, self.arities)}")
        return stated

    def _change(self, name: str, row: tuple[Any, ...], adding: bool) -> None:
        """Add or remove one stated fact."""
        if len(row) != self.arities.get(name, len(row)):
            raise AldaError(f"`{name}` has {self.arities[name]} columns, not {len(row)}.")
        if not adding and row not in self.facts.get(name, ()):
            raise AldaError("that is not among the stated facts, so it cannot be removed.")
        if isinstance(vars(type(self.live)).get(name), Facts):
            if adding:
                getattr(self.live, name).add(pack(row))
                self.facts.setdefault(name, set()).add(row)
            else:
                getattr(self.live, name).remove(pack(row))
                self.facts[name].remove(row)
            return
        read = ir.read_by(self.unit.rules)
        if ir.given(name) not in read and any(
            ir.auxiliary(name, role) in read for role in ("chosen", "pairs", "candidates")
        ):
            raise AldaError(
                f"`{name}` has a choice, a subsumption or an equivalence, so it takes facts only as an `.input`."
            )
        rows = self.facts.get(name, set())
        rows = rows | {row} if adding else rows - {row}
        facts, arities = self.facts | {name: rows}, self.arities | {name: len(row)}
        self.live, self.facts, self.arities = self._build(self.unit, facts, arities), facts, arities

    def _add_rules(self, new: Unit) -> None:
        if not new.stratified and new.dialect == "alda":
            new = Loader(Files()).finish(new, "", stratified=False)
        for warning in new.warnings:
            warnings.warn(str(warning), stacklevel=1)
        unit = Unit({}, self.unit.scope, self.unit.dialect)
        for part in (self.unit, new):
            unit.absorb(part)
        sizes = {atom.predicate: len(atom.args) for atom in every_atom(new.rules) if not atom.names}
        sizes = {rule.head.predicate: len(rule.head.args) for rule in new.rules[::-1]} | sizes
        sizes |= {declaration.predicate: len(declaration.columns) for declaration in new.declarations}
        arities = {name: size for name, size in sizes.items() if not ir.is_generated(name)} | self.arities
        self.live, self.unit, self.arities = self._build(unit, self.facts, arities), unit, arities

    def _warn_of_empty(self, text: str) -> None:
        """For each predicate that the text depends on, and that has never had a fact or a rule."""
        graph = dependencies(self.unit.rules)
        defined = [name for name in (*graph, *self.facts) if not ir.is_generated(name)]
        for name in reachable(graph, re.findall(r"[\w.]+", re.sub(STRING, "", text))):
            if name in self.arities and name not in defined:
                warn(is_empty(name, defined))

    def ask(self, text: str) -> None:
        query = self.program.query(text, self.facts.values())
        (answer,) = ask([query], getattr(self.live, _RULES), {})
        self._warn_of_empty(query)
        lines = answer_lines(self.program, query, answer) if answer.rows or not answer.width else ["no rows\n"]
        sys.stdout.writelines(lines)

    def prove(self, text: str) -> None:
        for name, row in self._known(text):
            print(why(getattr(self.live, name), pack(row)))
            self._warn_of_empty(name)

    def rule_texts(self) -> list[str]:
        return list(dict.fromkeys(rule.text for rule in self.unit.rules if not rule.text.startswith(".input ")))

    def remove(self, text: str) -> None:
        """Remove some stated facts, or a rule. Its spaces and its full stop need not be as they were."""
        if not _is_rule(text):
            for name, row in self._known(text):
                self._change(name, row, adding=False)
            return
        kept = [rule for rule in self.unit.rules if _tokens(rule.text) != _tokens(text)]
        if len(kept) == len(self.unit.rules):
            raise AldaError(f"there is no such rule.{suggestion(text, self.rule_texts()) or ' `rules` lists them.'}")
        lost = {rule.head.predicate for rule in self.unit.rules} - {rule.head.predicate for rule in kept}
        if helpers := list(filter(ir.is_generated, lost & ir.read_by(kept))):
            raise AldaError(f"`{ir.written(min(helpers))}` cannot do without this rule. Change its file instead.")
        # A predicate that is no longer mentioned is forgotten, so that it can come back with other columns.
        unit = replace(self.unit, rules=kept)
        known = {*self.facts, *(atom.predicate for atom in every_atom(kept))}
        known |= {declaration.predicate for declaration in unit.declarations}
        arities = {name: arity for name, arity in self.arities.items() if name in known}
        self.live, self.unit, self.arities = self._build(unit, self.facts, arities), unit, arities

    def enter(self, text: str) -> None:
        """A text without a command is taken for a rule, or else for facts, or else for a query."""
        if _is_rule(text):
            self._add_rules(self._read(text))
            return
        stated = None
        with suppress(RuleError):
            stated = None if text in self.arities else self._stated(text)
        for name, row in stated or ():
            self._change(name, row, adding=True)
        if not stated:
            self.ask(text)

    def as_typed(self, message: str) -> str:
        """The predicates are fields of `live`, so the library's messages call them `self.name`."""
        return re.sub(r'"[^"\n]*"|\bself\.(?=\w)', lambda found: found[0].removeprefix("self."), message)


def _is_rule(text: str) -> bool:
    return re.search(r"\bif\b|:-|^(declare|\w+\s*=\s*use)\(", re.sub(STRING, "", text)) is not None


def _tokens(text: str) -> list[str]:
    return re.findall(rf"{STRING}|\w+|\S", text.strip().removesuffix("."))
