"""From a Soufflé program to a rule set."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from alda import ir
from alda.errors import suggestion
from alda.syntax.abridging import DOUBLE_QUOTED, NUMBER, Abridged, Notation, read_abridged
from alda.syntax.builder import Builder, facts, oriented
from alda.syntax.files import Files, Spliced
from alda.syntax.souffle import grammar
from alda.syntax.souffle.components import Context, instantiate
from alda.syntax.souffle.functors import FITTED
from alda.syntax.souffle.inference import typed
from alda.syntax.souffle.normalise import Conjunction, Scoper, alternatives, with_inverses, with_plain_aggregates
from alda.syntax.souffle.preprocess import preprocess
from alda.syntax.souffle.types import Type, Types, annotation
from alda.syntax.source import TextSource
from alda.syntax.tree import Node, SyntaxProblemError, start, variables
from alda.syntax.unit import Dominance, Unit

_FACTS = Notation(r"[A-Za-z_][A-Za-z0-9_]*", f"{NUMBER}|{DOUBLE_QUOTED}", r"\.")
_TRANSFERS = ("input", "output", "printsize")
_OPTIONS = {"IO", "filename", "delimiter", "headers", "columns", "rfc4180", "compress", "name"}
_MOST_INLINE = 100  # relations; expanding them recurses, so a program with more has none expanded


class Transfer(NamedTuple):
    """An `.input`, `.output` or `.printsize` of one relation."""

    kind: str
    relation: str
    options: dict[str, str]


class Interface(NamedTuple):
    """What the command line needs to read and write a program's relations."""

    columns: dict[str, list[Type]]
    transfers: list[Transfer]


def read_souffle(sources: Iterable[TextSource], folder: str | None, files: Files) -> Unit:
    source = preprocess(sources, folder, files)

    def read(abridged: Abridged) -> Unit:
        try:
            return _Program(source, instantiate(grammar.parse_items(source, abridged.text)), abridged).unit
        except SyntaxProblemError as error:
            raise source.error(*error.args) from None

    return read_abridged(source.text, _FACTS, read)


def _fitted(values: list[Any], kind: Type) -> list[Any] | None:
    """Literals as values of a column's type, or None unless they all plainly are."""
    classes = set(map(type, values))
    if kind in ("i", "u") and classes == {int}:
        return values if all(FITTED[str(kind)](value) == value for value in (min(values), max(values))) else None
    if kind == "f" and classes == {float}:
        return list(map(FITTED["f"], values))
    return values if kind == "s" and classes == {str} else None


class _Program:
    """Builds `unit` from the items of a program, whose components are instantiated already."""

    def __init__(self, source: Spliced, items: list[tuple[Any, Context]], abridged: Abridged) -> None:
        self.source, self.items, self.abridged = source, items, abridged
        self.types = Types(self._all(grammar.TypeDefinition))
        self.interface = Interface({}, [])
        self.unit = Unit({}, dialect="souffle", interface=self.interface)
        self.tags: dict[str, tuple[str, ...]] = {}  # every declared relation, with its tags
        self.rows: dict[str, dict[tuple[Any, ...], int]] = {}  # each relation's facts, with their indexes
        for relation, context in self._all(grammar.Relation):
            with self._noting():
                self._declare(relation, context)
        if self.unit.problems:  # each use of a badly declared relation would be one more mistake
            return
        for directive, context in self._all(grammar.Directive):
            with self._noting():
                self._direct(directive, context)
        self._clauses()
        self._complete()

    def _all(self, kind: type) -> list[tuple[Any, Context]]:
        return [(item, context) for item, context in self.items if isinstance(item, kind)]

    @contextmanager
    def _noting(self) -> Iterator[None]:
        """Record a mistake in the block as a problem of the unit, so that reading goes on to the next item."""
        try:
            yield
        except SyntaxProblemError as error:
            self.unit.problems += self.source.error(*error.args).problems

    def _declare(self, relation: grammar.Relation, context: Context) -> None:
        kinds = [self.types.resolve(field.type, context, field.at) for field in relation.fields]
        columns = tuple(ir.Column(field.name, annotation(k)) for field, k in zip(relation.fields, kinds, strict=True))
        for token in relation.names:
            name = context.qualified(token)
            if name in self.tags:
                raise SyntaxProblemError(f"the relation `{name}` is declared twice.", start(token))
            if "eqrel" in relation.tags and (len(kinds) != 2 or kinds[0] != kinds[1]):
                raise SyntaxProblemError("an `eqrel` has two columns of one type.", start(token))
            self.interface.columns[name], self.tags[name] = kinds, relation.tags
            self.interface.transfers.extend(Transfer(tag, name, {}) for tag in relation.tags if tag in _TRANSFERS)
            self.unit.declarations.append(ir.Declaration(name, columns, self.source.at(start(token))))

    def _relation(self, name: str, context: Context, at: int) -> str:
        """The qualified name of the relation that a name means in a context."""
        if (found := context.find(str(name), self.tags)) is None:
            raise SyntaxProblemError(f"the relation `{name}` is not declared.{suggestion(name, self.tags)}", at)
        return found

    def _direct(self, directive: grammar.Directive, context: Context) -> None:
        """Check a directive, and add a transfer for each relation that it names."""
        options, at = directive.options, start(directive.names[0])
        if options.get("IO", "file") not in ("file", "stdin" if directive.kind == "input" else "stdout"):
            raise SyntaxProblemError(f"`IO={options['IO']}` is not supported.", at)
        if unsupported := options.keys() - _OPTIONS:
            option = min(unsupported)
            raise SyntaxProblemError(f"the option `{option}` is not supported.{suggestion(option, _OPTIONS)}", at)
        for name in directive.names:
            relation = self._relation(str(name), context, start(name))
            self.interface.transfers.append(Transfer(directive.kind, relation, options))

    def _resolved(self, node: Node, context: Context) -> Node:
        """The node with qualified names for its relations, branches and types. Each atom's arity is checked."""
        parts, value = tuple([self._resolved(part, context) for part in node.parts]), node.value
        if node.kind == "atom":
            value = self._relation(value, context, node.at)
            if len(parts) != len(self.interface.columns[value]):
                message = f"`{node.value}` has {len(self.interface.columns[value])} columns, not {len(parts)}."
                raise SyntaxProblemError(message, node.at)
        elif node.kind == "record" and value:
            value = self.types.branch(value, context, node.at)
        elif node.kind == "call" and value == "as":
            name = context.parameters.get(parts[1].value, parts[1].value)
            parts = (parts[0], Node("constant", context.find(name, self.types.names) or name, (), parts[1].at))
        return Node(node.kind, value, parts, node.at)

    def _clauses(self) -> None:
        """Turn the clauses into rules, rows and dominances. Each head and alternative is a rule of its own."""
        rules: list[tuple[Conjunction, str, bool]] = []  # a head and its body; the text; whether it subsumes
        for clause, context in self._all(grammar.Clause):
            with self._noting():
                text = " ".join(self.source.text[clause.heads[0].at : clause.end + 1].split())
                bodies = alternatives(self._resolved(clause.body, context))
                for head in (with_plain_aggregates(self._resolved(head, context)) for head in clause.heads):
                    heads = [head]
                    if clause.winner:
                        heads.append(with_plain_aggregates(self._resolved(clause.winner, context)))
                    rules += [((*heads, *body), text, bool(clause.winner)) for body in bodies]
        definitions = self._inline_definitions(rules)
        unbound: dict[str, list[ir.Rule]] = {}  # the rules of `inline` relations that need a caller's bindings
        for (head, *body), text, subsumes in rules:
            with self._noting():
                scoper = Scoper()
                if subsumes:
                    for each in scoper.inlined((head, *body), definitions):
                        self._subsumption(each, scoper, text)
                    continue
                for each in scoper.inlined(tuple(body), definitions):
                    first, *rest = typed(scoper.scoped([head], each, set()), self.interface.columns, self.types)
                    if not rest and all(part.kind == "constant" for part in first.parts):
                        self._fact(head.value, tuple(part.value for part in first.parts), head.at)
                        continue
                    safe = variables(first, *rest, into_aggregates=False) <= oriented(rest, set())[1]
                    needs_caller = not safe and head.value in definitions
                    destination = unbound.setdefault(head.value, []) if needs_caller else self.unit.rules
                    destination.append(Builder(self.source).rule(first, with_inverses(rest), text))
        # An `inline` relation whose rules need a caller's bindings is a mistake only if something still reads it.
        made = [*self.unit.rules, *(dominance.rule for dominance in self.unit.dominances)]
        read = {atom.predicate for rule in made for atom, _ in ir.atoms(rule.body)}
        for name, own in unbound.items():
            if name in read:
                self.unit.rules += own
            else:
                self.unit.rules = [rule for rule in self.unit.rules if rule.head.predicate != name]
                self.unit.declarations = [each for each in self.unit.declarations if each.predicate != name]

    def _fact(self, name: str, row: tuple[Any, ...], at: int) -> None:
        """Add a fact, and any that it stands for."""
        rows = self.rows.setdefault(name, {})
        rows[row] = at
        bulk = self.abridged.claim(at)
        columns = list(map(_fitted, bulk.columns, self.interface.columns[name]))
        if None in columns:  # Reading the whole text will then find the very fact, if it is a mistake.
            raise self.source.error(f"a fact of `{name}` does not have its declared types.", at)
        rows.update(zip(zip(*filter(None, columns), strict=True), bulk.indexes, strict=True))

    def _inline_definitions(self, rules: list[tuple[Conjunction, str, bool]]) -> dict[str, list[Conjunction]]:
        """The rules of the `inline` relations that are to be expanded.

        A relation stays an ordinary one if it is an input, an output or an `eqrel`, has a subsumption, or has no
        variables. All stay ordinary if any are recursive, or if there are too many.
        """
        special = {transfer.relation for transfer in self.interface.transfers}
        special |= {rule[0].value for rule, _, subsumes in rules if subsumes}
        definitions: dict[str, list[Conjunction]] = {}
        for rule, _, _ in rules:
            tags = self.tags[rule[0].value]
            if "inline" in tags and "eqrel" not in tags and rule[0].value not in special:
                definitions.setdefault(rule[0].value, []).append(rule)
        calls = {
            name: {node.value for rule in own for part in rule[1:] for node in part.walk() if node.kind == "atom"}
            for name, own in definitions.items()
        }
        try:
            graphlib.TopologicalSorter(calls).prepare()
        except graphlib.CycleError:
            return {}
        if len(definitions) > _MOST_INLINE:
            return {}
        return {name: own for name, own in definitions.items() if any(variables(*rule) for rule in own)}

    def _subsumption(self, rule_parts: Conjunction, scoper: Scoper, text: str) -> None:
        loser, winner, *body = rule_parts
        if loser.value != winner.value:
            raise SyntaxProblemError("both sides of `<=` must be the same relation.", winner.at)
        literals = typed(scoper.scoped([], [loser, winner, *body], set()), self.interface.columns, self.types)
        rule = Builder(self.source).rule(Node("atom", loser.value, (), loser.at), literals, text)
        self.unit.dominances.append(Dominance(loser.value, rule))

    def _complete(self) -> None:
        """Add what the declarations and directives imply: the rules for inputs and facts, and what is provided.

        An input that is also derived gets its given rows through a predicate of their own. A relation with no input,
        rules or facts is defined as empty.
        """
        unit = self.unit
        derived = {rule.head.predicate for rule in unit.rules} | self.rows.keys()
        derived |= {dominance.predicate for dominance in unit.dominances}
        inputs = {transfer.relation for transfer in self.interface.transfers if transfer.kind == "input"}
        outputs = {transfer.relation for transfer in self.interface.transfers if transfer.kind != "input"}
        for declaration in list(unit.declarations):
            name = declaration.predicate
            at = declaration.position.offset if declaration.position else 0
            atom = ir.generic(name, len(declaration.columns), declaration.position)
            if name in inputs and (name in derived or "eqrel" in self.tags[name]):
                unit.rules.append(ir.Rule(atom, (ir.renamed(atom, ir.given(name)),), f".input {name}"))
                unit.declarations.append(declaration._replace(predicate=ir.given(name)))
            if name in self.rows or not (name in derived or name in inputs):
                unit.rules += facts(name, len(atom.args), self.rows.get(name, {}), self.source, at)
            if "eqrel" in self.tags[name]:
                unit.equivalences.append(name)
            if name in outputs:
                unit.provided[name] = declaration
        unit.prefixes = {name.partition(".")[0] for name in self.tags if "." in name}
        unit.stratified = set(self.tags)
