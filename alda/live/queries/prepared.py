"""Queries as rules: read once, and compiled once for each way of being given their predicates."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from alda import ir
from alda.analysis.bindings import bindable
from alda.analysis.demand import restrict
from alda.analysis.graph import dependencies
from alda.analysis.link import Place
from alda.analysis.modules import is_foreign
from alda.analysis.pipeline import check
from alda.analysis.safety import grouped_terms, unsafe
from alda.engine.strata import Strata
from alda.errors import Problem, report
from alda.live.program.compiled import CompiledProgram
from alda.live.program.goals import Goals
from alda.live.program.schema import Schema
from alda.live.queries.scope import CallScope
from alda.live.queries.witness import Witness, stopping
from alda.syntax.clause import AGGREGATES, dotted, word
from alda.syntax.reader import Reader
from alda.syntax.source import TextSource
from alda.syntax.text import read_query

_MOST_KEPT = 256  # prepared queries for one program


def prepare_queries(
    program: CompiledProgram, unit_index: int, texts: tuple[str, ...], scope: CallScope
) -> PreparedQueries:
    """The queries as they were read for an earlier call, if its scope gave their names the same meanings."""
    key = unit_index, texts
    known: PreparedQueries | None = program.queries.get(key)
    if known is None or (known.answers and not scope.agrees_with(known.answers)):
        if len(program.queries) >= _MOST_KEPT:
            program.queries.clear()
        known = program.queries[key] = PreparedQueries(program, unit_index, texts, scope)
    return known


class PreparedQueries:
    """The queries of one call, as rules added to the program. It holds no facts, so later calls can use it too.

    `goals` has the predicate that answers each query, `keywords` the predicates that each keyword would give,
    `variables` the names that match anything, and `feeding` the rule set's local base predicates that fields depend on.
    """

    def __init__(self, program: CompiledProgram, unit_index: int, texts: Sequence[str], scope: CallScope) -> None:
        self.program, self._unit_index, linked = program, unit_index, program.linked
        self.extra: dict[str, Place] = {}  # what only the queries mention: predicates, and Python values
        self.warnings: list[Problem] = []  # from reading the queries
        self.valued: set[str] = set()  # the goals of the queries that are only an aggregate
        problems: list[Problem] = []
        scope.prefixes = linked.units[unit_index].unit.prefixes
        read = [self._read(ir.query(index), text, scope) for index, text in enumerate(texts)]
        # A bare name has as many columns as the rules, or the other queries, give it.
        uses = {atom.predicate: len(atom.args) for rule, _ in read for atom, _ in ir.atoms(rule.body) if not atom.names}
        asked = [
            _all_of(bare, rule, (uses | linked.checked.arities).get(bare, 1)) if bare else rule for rule, bare in read
        ]
        self.answers = dict(scope.answers)
        for rule in asked:
            problems += unsafe(rule)
            self.warnings += grouped_terms(rule)
        declared = {
            name: ir.Declaration(name, (ir.Column(None, object),) * n) for name, n in linked.checked.arities.items()
        }
        own = check(asked, declared | linked.declared, linked.derived, (), problems)
        report(problems)
        self.goals = [_whole(rule) or rule.head.predicate for rule in own.rules[: len(asked)]]
        self._asked = own.rules[: len(asked)]
        rules = [rule for rule in own.rules if not _whole(rule) and rule.head.predicate not in linked.graph]
        component_of = own.component_of | linked.checked.component_of
        self.checked = linked.checked._replace(
            rules=[*linked.checked.rules, *rules],
            arities=own.arities | linked.checked.arities,
            component_of=component_of,
        )
        self.graph = linked.graph | dependencies(rules)
        self.compiled = Goals(self.checked, self.graph, self.goals)
        for name in [name for name in own.arities if ir.is_whole_rows(name) and name not in linked.places]:
            self.extra[name] = self.place(ir.without(name, ir.Origin.WHOLE_ROWS))
        self.keywords: dict[str, list[str]] = {name.partition(".")[0]: [] for _, name in self.answers}
        for predicate, place in self._by_keyword():
            self.keywords.setdefault(ir.bare(place.name), []).append(predicate)
        self.feeding = list(filter(self.is_own_local, program.feeding))
        self.variables = _free_names(asked)
        self._schemas: dict[str, Schema] = {}
        self._inputs: dict[frozenset[str] | None, tuple[str, ...]] = {}
        self._strata: dict[Any, Strata | None] = {}

    @cached_property
    def headings(self) -> list[list[str]]:
        """For each query, a name for each column: its variable, its declared name, or its number."""
        found = []
        for rule in self._asked:
            declared = self.program.linked.declared
            known = {
                term: column.name
                for atom, _ in ir.atoms(rule.body)
                if atom.predicate in declared
                for term, column in zip(atom.args, declared[atom.predicate].columns, strict=False)
            }
            names: list[str] = []
            for number, term in enumerate(rule.head.args, 1):
                name = ir.show(term).rstrip("#") if ir.show(term) != "_" else known.get(term) or f"column_{number}"
                names.append(f"{name}_{number}" if name.lower() in map(str.lower, names) else name)
            found.append(names)
        return found

    @cached_property
    def until_first(self) -> Goals:
        """The same as `compiled` for one query, but it raises `Found` at the first row."""
        (asked,) = self._asked
        goal, rule = asked.head.predicate, stopping(asked)
        rules = [*(each for each in self.checked.rules if each.head.predicate != goal), rule]
        return Goals(self.checked._replace(rules=rules), self.graph | dependencies([rule]), [goal])

    def witness(self, row: Sequence[Any]) -> Witness:
        """For one query. A column that has no variable gets its heading."""
        terms = map(ir.show, self._asked[0].head.args)
        names = [
            term if term.isidentifier() and term != "_" else heading
            for term, heading in zip(terms, self.headings[0], strict=True)
        ]
        return Witness(**dict(zip(names, row, strict=True)))

    def place(self, predicate: str) -> Place:
        return self.extra.get(predicate) or self.program.linked.places[predicate]

    def is_own_local(self, predicate: str) -> bool:
        """Whether it is local to the rule set that is asked, and not to another one of the same program."""
        place = self.program.linked.places.get(predicate)
        return place is not None and place.kind == "local" and place.unit_index == self._unit_index

    def schema(self, predicate: str) -> Schema:
        if predicate in self.program.linked.checked.arities:
            return self.program.schema(predicate)
        if predicate not in self._schemas:
            name, arity = self.place(predicate).name, self.checked.arities[predicate]
            self._schemas[predicate] = Schema(name, arity, warns_of_tuples=False)
        return self._schemas[predicate]

    def _by_keyword(self) -> Iterator[tuple[str, Place]]:
        """The predicates that a keyword can give. A local one hides a field of the same name."""
        places = self.program.linked.places
        private = {place.name for predicate, place in places.items() if self.is_own_local(predicate)}
        for predicate, place in (places | self.extra).items():
            if place.kind == "local" and (place.unit_index != self._unit_index or ir.is_generated(place.name)):
                continue
            if place.kind == "local" or place.name not in private or predicate in self.extra:
                yield predicate, place

    def _name(self, name: str, arity: int | None = None) -> str:
        """The program's name for what a query mentions. One that the program lacks is added to `extra`."""
        linked = self.program.linked
        if not ir.is_value(name):
            # Classic Datalog lets one name have several arities, and calls all but the least `name/arity`.
            with_arity, own = (linked.locate(self._unit_index, each)[0] for each in (f"{name}/{arity}", name))
            for predicate in (with_arity, own, linked.field(name)):
                if predicate in linked.places:
                    return predicate
        predicate = ir.value(ir.written(name), of_query=True) if ir.is_value(name) else ir.private("<query>", name)
        unit = linked.units[self._unit_index].unit
        kind: Any = "value" if ir.is_value(name) else "dotted" if is_foreign(name, unit) or "self." in name else "local"
        self.extra[predicate] = Place(kind, ir.written(name), self._unit_index)
        return predicate

    def _is_aggregate(self, node: ast.expr) -> bool:
        """A predicate may be called `countof` too."""
        if not isinstance(node, ast.Call) or (name := word(node)) not in AGGREGATES:
            return False
        has_body = any(isinstance(part, ast.Call | ast.Compare) for each in node.args for part in ast.walk(each))
        return has_body and all(place.name != name for place in self.program.linked.places.values())

    def _read(self, goal: str, text: str, scope: CallScope) -> tuple[ir.Rule, str]:
        """The query as a rule, or, with an empty body, the predicate that it merely names."""
        linked = self.program.linked
        place = linked.places.get(linked.locate(self._unit_index, text)[0])
        # It may be a name of another dialect. Only the library can ask for one that it has generated.
        if place and place.name == text and ir.is_generated(place.name) == ir.is_generated(text):
            return ir.Rule(ir.Atom(goal, ()), (), text), self._name(text)
        clause = read_query(TextSource(text, "<query>", scope.frame.f_code.co_filename, scope.frame.f_lineno))
        position = clause.at(clause.body[0])
        if (
            len(clause.body) == 1
            and isinstance(clause.body[0], ast.Name | ast.Attribute)
            and (name := dotted(clause.body[0]))
        ):
            return ir.Rule(ir.Atom(goal, (), position), (), text), self._name(name)
        if len(clause.body) == 1 and self._is_aggregate(call := clause.body[0]):
            self.valued.add(goal)
            result = ast.copy_location(ast.Name("value#", ast.Load()), call)  # no query can have that name itself
            clause = clause._replace(body=[ast.copy_location(ast.Compare(result, [ast.Eq()], [call]), call)])
        try:
            _, body = (reader := Reader(clause, scope, query=True)).read()
        except RecursionError:
            raise clause.error("this query is nested too deeply.", clause.body[0]) from None
        self.warnings += reader.warnings
        body = tuple(
            ir.map_atoms(part, lambda atom: ir.renamed(atom, self._name(atom.predicate, len(atom.args))))
            for part in body
        )
        return ir.Rule(ir.Atom(goal, _columns(body), position), body, clause.text), ""

    def inputs(self, changed: frozenset[str] | None) -> tuple[str, ...]:
        """What evaluation starts from: base predicates, and the maintained ones that depend on none of `changed`.

        With None, nothing is maintained.
        """
        if changed not in self._inputs:
            linked, fields = self.program.linked, self.program.derived_fields.values()
            maintained = () if changed is None else {name for name in fields if changed.isdisjoint(linked.bases(name))}
            self._inputs[changed] = self.compiled.reads(maintained)
        return self._inputs[changed]

    def strata(self, inputs: tuple[str, ...], demand: bool) -> Strata | None:
        """The program for another engine, whose columns each have one type. None if `demand` would not help."""
        if (key := (inputs, demand)) not in self._strata:
            whole = self.compiled.lowered(inputs)[0]
            narrow = restrict(whole, self.goals) if demand else None
            program = narrow.program if narrow else None if demand else whole
            self._strata[key] = Strata(program) if program else None
        return self._strata[key]


def _all_of(predicate: str, query: ir.Rule, arity: int) -> ir.Rule:
    """The query that is only a name, as the rule that asks for every row."""
    head = replace(query.head, args=tuple(ir.Var(f"_#{column}") for column in range(arity)))
    return ir.Rule(head, (ir.renamed(head, predicate),), query.text)


def _free_names(queries: Sequence[ir.Rule]) -> frozenset[str]:
    """The variables as they are written, except those whose Python values the queries take as well."""
    names = {var.name for query in queries for var in ir.occurrences(query.body)}
    values = {ir.written(name) for name in names if ir.is_value(name)}
    return frozenset(map(ir.written_variable, names)) - values - {"_"}


def _columns(body: ir.Body) -> tuple[ir.Var, ...]:
    """The free variables, and the wildcards of positive atoms, in the order in which they are written."""
    everywhere = bindable(tuple(part for part in body if not isinstance(part, ir.Or | ir.Equal | ir.Member)))
    anywhere = _bindable_anywhere(body)
    first: dict[str, ir.Var] = {}
    for var in sorted((var for var in ir.occurrences(body) if var.position), key=lambda var: (var.position or ())[1:]):
        if var.name in (everywhere if ir.is_wildcard(var.name) else anywhere):
            first.setdefault(var.name, var)
    return tuple(var for name, var in first.items() if not ir.is_hidden(name) and not ir.is_value(name))


def _bindable_anywhere(body: ir.Body) -> set[str]:
    inner = (branch for part in body if isinstance(part, ir.Or) for branch in part.branches)
    return bindable(body).union(*map(_bindable_anywhere, inner))


def _whole(rule: ir.Rule) -> str | None:
    """The predicate that a query asks for whole, if that is all it does."""
    match rule.body:
        case [ir.Atom(predicate, args)] if args == rule.head.args and ir.origin(rule.head.predicate) is ir.Origin.QUERY:
            return predicate
    return None
