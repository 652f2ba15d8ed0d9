"""From a Soufflé program to a rule set."""

from __future__ import annotations

import graphlib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from lark import Token

from alda import ir
from alda.errors import suggestion
from alda.syntax.abridging import DOUBLE_QUOTED, NUMBER, Abridged, Notation, read_abridged
from alda.syntax.builder import Builder, facts
from alda.syntax.files import Files, Spliced
from alda.syntax.souffle import grammar
from alda.syntax.souffle.arithmetic import Arithmetic, arithmetic_of
from alda.syntax.souffle.calls import Calls
from alda.syntax.souffle.components import Context, instantiate
from alda.syntax.souffle.functors import Ordinals
from alda.syntax.souffle.inference import Signatures, UserFunctor, typed
from alda.syntax.souffle.inlining import Inliner
from alda.syntax.souffle.normalise import (
    Conjunction,
    Scoper,
    alternatives,
    has_counter,
    with_counters,
    with_inverses,
    with_plain_aggregates,
)
from alda.syntax.souffle.options import Options
from alda.syntax.souffle.outside import round_floats
from alda.syntax.souffle.preprocess import preprocess
from alda.syntax.souffle.transfers import KINDS, Transfer, check_options
from alda.syntax.souffle.types import Type, Types, annotation
from alda.syntax.source import TextSource
from alda.syntax.tree import Node, SyntaxProblemError, start, unquoted, variables
from alda.syntax.unit import Dominance, Unit

_FACTS = Notation(r"[A-Za-z_][A-Za-z0-9_]*", f"{NUMBER}|{DOUBLE_QUOTED}", r"\.")


class Interface(NamedTuple):
    """What the command line needs to read and write a program's relations. `symbols` is None if `ord` is not used."""

    columns: dict[str, list[Type]]
    transfers: list[Transfer]
    arithmetic: Arithmetic
    symbols: Ordinals | None


class _Rule(NamedTuple):
    """One head of a clause with one of its alternatives. In a subsumption, the first literal is the row that wins."""

    head: Node
    body: Conjunction
    text: str
    subsumes: bool


def read_souffle(sources: Iterable[TextSource], folder: str | None, files: Files, options: Options) -> Unit:
    source = preprocess(sources, folder, files, options)

    def read(abridged: Abridged) -> Unit:
        try:
            return _Program(source, instantiate(grammar.parse_items(source, abridged.text)), abridged, options).unit
        except SyntaxProblemError as error:
            raise source.error(*error.args) from None

    return read_abridged(source.text, _FACTS, read)


def _fitted(arithmetic: Arithmetic, values: list[Any], kind: Type) -> list[Any] | None:
    """Literals as values of a column's type, or None unless they all plainly are."""
    classes = set(map(type, values))
    if kind in ("i", "u") and classes == {int}:
        return values if all(arithmetic.fits(value, str(kind)) for value in (min(values), max(values))) else None
    if kind == "f" and classes == {float}:
        return list(map(arithmetic.fitted["f"], values))
    return values if kind == "s" and classes == {str} else None


def _columns_of(domain: Iterable[Token], relation: grammar.Relation) -> tuple[int, ...]:
    names = [field.name for field in relation.fields]
    for name in domain:
        if name not in names:
            raise SyntaxProblemError(f"the relation has no column `{name}`.{suggestion(name, names)}", start(name))
    return tuple(map(names.index, domain))


class _Program:
    """Builds `unit` from the items of a program, whose components are instantiated already."""

    def __init__(self, source: Spliced, items: list[tuple[Any, Context]], abridged: Abridged, options: Options) -> None:
        self.source, self.items, self.abridged, self.options = source, items, abridged, options
        self.types, self.arithmetic = Types(self._all(grammar.TypeDefinition)), arithmetic_of(options.bits)
        # As in Soufflé, the symbols of the text get the first ordinals, in their order, and `nil` gets 0.
        has_ordinals = re.search(r"\b(ord|as)\s*\(", abridged.text) is not None
        symbols = Ordinals(map(unquoted, re.findall(r'"(?:\\.|[^"\\])*"', source.text)) if has_ordinals else ())
        self.interface = Interface({}, [], self.arithmetic, symbols if has_ordinals else None)
        self.unit = Unit({}, dialect="souffle", interface=self.interface)
        self.columns: dict[str, list[Type]] = {}  # also those of the relations that are generated
        self.functors: dict[str, UserFunctor] = {}  # by their names with `@`
        ordinals = {"s": symbols, "r": Ordinals([None])}
        self.signatures = Signatures(self.columns, self.types, self.functors, self.arithmetic, ordinals, set())
        self.tags: dict[str, tuple[str, ...]] = {}  # every declared relation, with its tags
        self.rows: dict[str, dict[tuple[Any, ...], int]] = {}  # each relation's facts, with their indexes
        for relation, context in self._all(grammar.Relation):
            with self._noting():
                self._declare(relation, context)
        for functor, context in self._all(grammar.FunctorDeclaration):
            with self._noting():
                self._declare_functor(functor, context)
        self.columns.update(self.interface.columns)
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
            if "eqrel" in relation.tags and relation.domains:
                raise SyntaxProblemError("an `eqrel` cannot have a `choice-domain`.", start(token))
            self.interface.columns[name], self.tags[name] = kinds, relation.tags
            self.interface.transfers.extend(Transfer(tag, name, {}) for tag in relation.tags if tag in KINDS)
            self.unit.declarations.append(ir.Declaration(name, columns, self.source.at(start(token))))
            if relation.domains:
                self.unit.choices[name] = tuple(_columns_of(domain, relation) for domain in relation.domains)

    def _declare_functor(self, functor: grammar.FunctorDeclaration, context: Context) -> None:
        if f"@{functor.name}" in self.functors:
            raise SyntaxProblemError(f"the functor `{functor.name}` is declared twice.", start(functor.name))
        *arguments, result = [
            self.types.resolve(str(t), context, start(t)) for t in (*functor.arguments, functor.result)
        ]
        self.functors[f"@{functor.name}"] = UserFunctor(
            arguments, result, (self.options.functors or {}).get(functor.name)
        )

    def _require_functor(self, call: Node) -> None:
        name, given = call.value.removeprefix("@"), self.options.functors
        if call.value not in self.functors:
            nearest = suggestion(call.value, self.functors)
            raise SyntaxProblemError(f"`{call.value}` is not supported without a `.functor` line.{nearest}", call.at)
        if given is not None and name not in given:
            raise SyntaxProblemError(
                f"the functor `{name}` needs a Python function. Pass `functors={{{name!r}: ...}}`, or define it in a "
                f"file and pass `--functors FILE`.{suggestion(name, given)}",
                call.at,
            )

    def _relation(self, name: str, context: Context, at: int) -> str:
        """The qualified name of the relation that a name means in a context."""
        if (found := context.find(str(name), self.tags)) is None:
            raise SyntaxProblemError(f"the relation `{name}` is not declared.{suggestion(name, self.tags)}", at)
        return found

    def _direct(self, directive: grammar.Directive, context: Context) -> None:
        """Check a directive, and add a transfer for each relation that it names."""
        check_options(directive.kind, directive.options, start(directive.names[0]))
        for name in directive.names:
            relation = self._relation(str(name), context, start(name))
            self.interface.transfers.append(Transfer(directive.kind, relation, directive.options))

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
        elif node.kind == "call" and value.startswith("@"):
            self._require_functor(node)
        elif node.kind == "call" and value == "as":
            name = context.parameters.get(parts[1].value, parts[1].value)
            parts = (parts[0], Node("constant", context.find(name, self.types.names) or name, (), parts[1].at))
        return Node(node.kind, value, parts, node.at)

    def _rules(self) -> list[_Rule]:
        rules: list[_Rule] = []
        for clause, context in self._all(grammar.Clause):
            with self._noting():
                text = " ".join(self.source.text[clause.heads[0].at : clause.end + 1].split())
                bodies = alternatives(self._resolved(clause.body, context))
                winners = [with_plain_aggregates(self._resolved(clause.winner, context))] if clause.winner else []
                for head in (with_plain_aggregates(self._resolved(head, context)) for head in clause.heads):
                    rules += [_Rule(head, (*winners, *body), text, bool(winners)) for body in bodies]
        return rules

    def _clauses(self) -> None:
        """Turn the clauses into rules, rows and dominances. An open `inline` relation has no rules of its own."""
        rules, calls = self._rules(), Calls(self.columns)
        inliner = Inliner(self._inline_definitions(rules), calls)
        self.unit.declarations = [each for each in self.unit.declarations if not calls.is_open(each.predicate)]
        for head, body, text, subsumes in rules:
            with self._noting():
                if calls.is_open(head.value):
                    typed(Scoper().scoped([head], body, set()), self.signatures)  # only to find its mistakes
                    continue
                # A counter numbers the bindings of its rule, of which an expansion could make more.
                literals = (head, *body) if subsumes else body
                for each in [literals] if has_counter(head, *body) else inliner.expanded(literals):
                    if subsumes:
                        first, *needed = calls.rules([], Scoper().scoped([], each, set()))
                        self._subsumption(first, text)
                    else:
                        scoped = Scoper().scoped([head], each, set())
                        needed = list(calls.rules(scoped[:1], scoped[1:]))
                    for rule in needed:
                        self._rule(rule, text)

    def _rule(self, rule: Conjunction, text: str) -> None:
        head, *body = typed(rule, self.signatures)
        if not body and all(part.kind == "constant" for part in head.parts) and head.value in self.tags:
            self._fact(head.value, tuple(part.value for part in head.parts), head.at)
            return
        head, *body = with_counters(head, with_inverses(body, self.arithmetic))
        self.unit.rules.append(Builder(self.source).rule(head, body, text))

    def _fact(self, name: str, row: tuple[Any, ...], at: int) -> None:
        """Add a fact, and any that it stands for."""
        rows = self.rows.setdefault(name, {})
        rows[row] = at
        bulk = self.abridged.claim(at)
        columns = list(map(partial(_fitted, self.arithmetic), bulk.columns, self.interface.columns[name]))
        if None in columns:  # Reading the whole text will then find the very fact, if it is a mistake.
            raise self.source.error(f"a fact of `{name}` does not have its declared types.", at)
        rows.update(zip(zip(*filter(None, columns), strict=True), bulk.indexes, strict=True))

    def _inline_definitions(self, rules: list[_Rule]) -> dict[str, list[Conjunction]]:
        """The rules of the `inline` relations, callees first.

        A relation stays an ordinary one if it is an input, an output or an `eqrel`, has a subsumption, a choice or a
        counter, or has no variables. So do those that are on a cycle of such relations.
        """
        special = {transfer.relation for transfer in self.interface.transfers} | self.unit.choices.keys()
        special |= {rule.head.value for rule in rules if rule.subsumes}
        definitions: dict[str, list[Conjunction]] = {}
        for head, body, _, _ in rules:
            if "inline" in self.tags[head.value] and "eqrel" not in self.tags[head.value]:
                definitions.setdefault(head.value, []).append((head, *body))
        reads: dict[str, list[str]] = {}
        for name, own in definitions.items():
            nodes = [node for rule in own for part in (*rule[0].parts, *rule[1:]) for node in part.walk()]
            counts = any(has_counter(*rule) for rule in own)
            if name not in special and not counts and any(variables(*rule) for rule in own):
                reads[name] = [node.value for node in nodes if node.kind == "atom"]
        while True:
            try:
                order = list(graphlib.TopologicalSorter(reads).static_order())
                return {name: definitions[name] for name in order if name in reads}
            except graphlib.CycleError as cycle:
                reads = {name: each for name, each in reads.items() if name not in cycle.args[1]}

    def _subsumption(self, literals: Conjunction, text: str) -> None:
        loser, winner, *_ = literals
        if loser.value != winner.value:
            raise SyntaxProblemError("both sides of `<=` must be the same relation.", winner.at)
        body = typed(literals, self.signatures)
        if has_counter(*literals):
            raise SyntaxProblemError("`autoinc` cannot stand in a subsumption.", loser.at)
        rule = Builder(self.source).rule(Node("atom", loser.value, (), loser.at), body, text)
        self.unit.dominances.append(Dominance(loser.value, rule))

    def _round_floats(self, base: str, relation: str) -> None:
        """A program that neither writes nor computes a float hands the given ones on as they are."""
        if "f" in self.signatures.made:
            round_floats(self.unit, base, self.columns[relation], self.arithmetic)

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
        read = ir.read_by([*unit.rules, *(dominance.rule for dominance in unit.dominances)])
        for declaration in list(unit.declarations):
            name = declaration.predicate
            at = declaration.position.offset if declaration.position else 0
            atom = ir.generic(name, len(declaration.columns), declaration.position)
            if name in inputs and (name in derived or "eqrel" in self.tags[name] or name in unit.choices):
                unit.rules.append(ir.Rule(atom, (ir.renamed(atom, ir.given(name)),), f".input {name}"))
                unit.declarations.append(declaration._replace(predicate=ir.given(name)))
                self._round_floats(ir.given(name), name)
            elif name in inputs and name in read:
                self._round_floats(name, name)
            elif name in inputs and name not in outputs:  # it need not be given, but a reader lets it be
                unit.rules.append(ir.Rule(ir.renamed(atom, ir.auxiliary(name, "unused")), (atom,), f".input {name}"))
                unit.optional.add(name)
            if name in self.rows or not (name in derived or name in inputs):
                unit.rules += facts(name, len(atom.args), self.rows.get(name, {}), self.source, at)
            if "eqrel" in self.tags[name]:
                unit.equivalences.append(name)
            if name in outputs:
                unit.provided[name] = declaration
        unit.prefixes = {name.partition(".")[0] for name in self.tags if "." in name}
        unit.stratified = set(self.tags)
