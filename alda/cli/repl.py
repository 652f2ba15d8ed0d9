"""`alda repl`, which keeps a live program and changes or queries it line by line."""

from __future__ import annotations

import argparse
import re
import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

from alda import ir
from alda.analysis.columns import every_atom
from alda.cli.facts import read_facts
from alda.cli.messages import complain
from alda.cli.program import Program, ask
from alda.cli.run import answer_lines
from alda.engine.witness import pack, unpack, value_of
from alda.errors import AldaError, RuleError, suggestion
from alda.live.fields import Derived, Facts
from alda.live.program.definition import Definition, Recipe
from alda.live.program.loading import Loader, no_python
from alda.live.ruleset import RuleSet
from alda.live.why import why
from alda.progress import progress
from alda.syntax.files import Files
from alda.syntax.source import TextSource
from alda.syntax.text import read_text
from alda.syntax.unit import Unit, read_unit

_HELP = """\
edge(1, 2)                  add a fact
path(x, y) if edge(x, y)    add a rule; classic `:-` rules work too
remove edge(1, 2)           remove a fact; also `- edge(1, 2)`
? path(1, _)                ask a query; the `?` is needed only if it has no variable
why path(1, 3)              prove a fact, or show where its rules fail
rules                       list the rules
quit                        leave, as Ctrl-D does"""

# A command is a word or a sign followed by its text, or else a query that ends in `?`. `why (...)` is an atom.
_COMMAND = re.compile(r"(?:[:.]?(why|remove|retract|delete|del)\s+(?![(\s])|(-|\?-?))(.*)|(.*)\?", re.DOTALL)
_STRING = r'"[^"]*"|\'[^\']*\''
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
            elif not any(atom.predicate == ir.given(rule.head.predicate) for atom, _ in ir.atoms(rule.body)):
                kept.append(rule)
        for name, given in facts.items():
            self.arities.setdefault(name, 1)  # its rows are taken whole, by the names of their columns
            self.facts.setdefault(name, set()).update(tuple(unpack(row, self.arities[name])) for row in given)
        self.unit = replace(program.unit, rules=kept, uses={}, required={}, provided={}, optional=set())
        self.live = self._build(self.unit, self.facts, self.arities)

    def _build(self, unit: Unit, facts: Rows, arities: dict[str, int]) -> Any:
        """Make a live object for these rules and facts. The facts of a derived predicate become part of the rules."""
        derived = {rule.head.predicate for rule in unit.rules}
        tables = [ir.table(name, arities[name], rows, None) for name, rows in facts.items() if name in derived and rows]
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
        if ":-" in re.sub(_STRING, "", text) or re.search(r"[\w)]\.$", text):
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
        sizes |= {declaration.predicate: len(declaration.columns) for declaration in new.declarations}
        arities = {name: size for name, size in sizes.items() if not ir.is_generated(name)} | self.arities
        self.live, self.unit, self.arities = self._build(unit, self.facts, arities), unit, arities

    def _ask(self, text: str) -> None:
        query = self.program.query(text, self.facts.values())
        (answer,) = ask([query], getattr(self.live, _RULES), {})
        lines = answer_lines(self.program, query, answer) if answer.rows or not answer.width else ["no rows\n"]
        sys.stdout.writelines(lines)

    def execute(self, line: str) -> None:
        """Carry out one line. Without a command, it is taken for a rule, or else for facts, or else for a query."""
        verb, text = "", line
        if command := _COMMAND.fullmatch(line):
            word, sign, rest, question = command.groups("")
            verb, text = word or sign or "?", (rest or question).strip()
        if line.lstrip(":.") == "help":
            print(_HELP)
        elif line.lstrip(":.") == "rules":
            sys.stdout.writelines(f"{text}\n" for text in dict.fromkeys(rule.text for rule in self.unit.rules))
        elif verb == "why":
            for name, row in self._known(text):
                print(why(getattr(self.live, name), pack(row)))
        elif verb.startswith("?"):
            self._ask(text)
        elif verb:  # All the other verbs mean removal.
            for name, row in self._known(text):
                self._change(name, row, adding=False)
        elif re.search(r"\bif\b|:-|^(declare|\w+\s*=\s*use)\(", re.sub(_STRING, "", text)):
            self._add_rules(self._read(text))
        else:
            stated = None
            with suppress(RuleError):
                stated = None if text in self.arities else self._stated(text)
            for name, row in stated or ():
                self._change(name, row, adding=True)
            if not stated:
                self._ask(text)


def _is_unfinished(text: str) -> bool:
    """Whether the text goes on in the next line: it has an open bracket, or ends in a comma or a connective."""
    code = re.sub(f"{_STRING}|#.*", "", text).rstrip()
    return sum(map(code.count, "([{")) > sum(map(code.count, ")]}")) or bool(re.search(r"(,|:-|\b(if|and|or))$", code))


def main(options: argparse.Namespace) -> int:
    """Read and carry out lines until the input ends. From a pipe, the status tells whether every line went well."""
    program, terminal, failed = Program(options), sys.stdin.isatty(), False
    session = Session(program, read_facts(program, options, required=False))
    if terminal:
        with suppress(ImportError):
            import_module("readline")  # Importing it gives `input` line editing and history.
        print("Type facts, rules and queries, or `help`.")
    while True:
        line = ""
        try:
            line = input("alda> " if terminal else "").strip()
            while _is_unfinished(line) and (more := input("  ... " if terminal else "").strip()):
                line += f"\n{more}"
            if line.lstrip(":.") in ("quit", "exit"):
                break
            if line and not line.startswith(("#", "%", "//")):
                with progress("evaluating"):
                    session.execute(line)
        except EOFError:
            if terminal:
                print()
            if line:
                complain(AldaError("the input ends in the middle of a rule."))
                failed = True
            break
        except KeyboardInterrupt:
            if not terminal:
                raise
            print("\ninterrupted", file=sys.stderr)
        except (AldaError, RecursionError) as error:
            complain(error)
            failed = True
    return 1 if failed and not terminal else 0
