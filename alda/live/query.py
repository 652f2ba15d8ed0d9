"""Queries as rules: read once, and compiled once for each way of being given their predicates."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import FrameType
from typing import Any

from alda import ir
from alda.analysis.bindings import bindable, branches
from alda.analysis.demand import restrict
from alda.analysis.graph import dependencies, reachable
from alda.analysis.link import Place
from alda.analysis.modules import is_foreign
from alda.analysis.pipeline import check, lower
from alda.analysis.safety import unsafe
from alda.engine.strata import Strata
from alda.errors import Problem, report
from alda.live.layout import Layout
from alda.live.schema import Schema
from alda.syntax.clause import dotted
from alda.syntax.reader import Reader
from alda.syntax.scope import MISSING, Scope, locals_of
from alda.syntax.source import TextSource
from alda.syntax.text import read_query

_MOST_KEPT = 256


class CallScope(Scope):
    """A call's keywords, then its frame. It notes what it is asked, since a query's reading rests on the answers."""

    def __init__(self, frame: FrameType, keywords: Mapping[str, Any], instance: object) -> None:
        self.frame, self.keywords, self.instance = frame, keywords, instance
        self.module, self.cells, self.later = frame.f_globals, {}, ()
        self.answers: dict[tuple[str, str], object] = {}
        self.used = set()

    @cached_property
    def local(self) -> Mapping[str, Any]:
        return locals_of(self.frame)

    def own(self, name: str) -> Any:
        if name in self.keywords:
            return self.keywords[name]
        return self.local[name] if name in self.local else self.module.get(name, MISSING)

    def is_users(self, name: str) -> bool:
        self.answers["is_users", name] = answer = super().is_users(name)
        return answer

    def defines(self, name: str) -> bool:
        self.answers["defines", name] = answer = super().defines(name) or hasattr(type(self.instance), name)
        return answer

    def kind(self, path: str) -> object:
        self.answers["kind", path] = answer = super().kind(path)
        return answer


def questions(layout: Layout, number: int, texts: tuple[str, ...], scope: CallScope) -> Questions:
    key = number, texts
    known: Questions | None = layout.queries.get(key)
    if known is None or (
        known.answers and any(getattr(scope, ask)(name) != a for (ask, name), a in known.answers.items())
    ):
        if len(layout.queries) >= _MOST_KEPT:
            layout.queries.clear()
        known = layout.queries[key] = Questions(layout, number, texts, scope)
    return known


class Questions:
    """The queries of one call. `goals` has the predicate that answers each."""

    def __init__(self, layout: Layout, number: int, texts: Sequence[str], scope: CallScope) -> None:
        self.layout, self.number, linked = layout, number, layout.linked
        self.extra: dict[str, Place] = {}  # what only the queries mention: predicates, and Python values
        problems: list[Problem] = []
        scope.prefixes = linked.members[number].unit.prefixes
        read = [self._read(f"query#{index}", text, scope) for index, text in enumerate(texts)]
        # A bare name has as many columns as the rules, or the other queries, give it.
        uses = {atom.predicate: len(atom.args) for rule, _ in read for atom, _ in ir.atoms(rule.body) if not atom.names}
        asked = [
            _all_of(bare, rule, (uses | linked.checked.arities).get(bare, 1)) if bare else rule for rule, bare in read
        ]
        self.answers = dict(scope.answers)
        for rule in asked:
            problems += unsafe(rule)
        declared = {
            name: ir.Declaration(name, (ir.Column(None, object),) * n) for name, n in linked.checked.arities.items()
        }
        own = check(asked, declared | linked.declared, linked.derived, (), problems)
        report(problems)
        self.goals = [_whole(rule) or rule.head.predicate for rule in own.rules[: len(asked)]]
        self._asked = own.rules[: len(asked)]
        rules = [rule for rule in own.rules if not _whole(rule) and rule.head.predicate not in linked.graph]
        together = own.together | linked.checked.together
        self.checked = linked.checked._replace(
            rules=[*linked.checked.rules, *rules], arities=own.arities | linked.checked.arities, together=together
        )
        self.graph = linked.graph | dependencies(rules)
        for name in [name for name in own.arities if name.endswith("[]") and name not in linked.places]:
            self.extra[name] = self.place(name.removesuffix("[]"))
        self.keywords: dict[str, list[str]] = {name.partition(".")[0]: [] for _, name in self.answers}
        for predicate, place in self._by_keyword():
            self.keywords.setdefault(place.name.removeprefix("self."), []).append(predicate)
        self.feeding = [
            name
            for name in dict.fromkeys(base for field in layout.derived.values() for base in linked.bases(field))
            if name in linked.places and linked.places[name][::2] == ("local", number)
        ]
        self._schemas: dict[str, Schema] = {}
        self._inputs: dict[frozenset[str] | None, tuple[str, ...]] = {}
        self._programs: dict[Any, ir.Program] = {}
        self._compiled: dict[Any, Strata | None] = {}

    @cached_property
    def headings(self) -> list[list[str]]:
        """For each query, a name for each column: its variable, its declared name, or its place."""
        found = []
        for rule in self._asked:
            declared = self.layout.linked.declared
            known = {
                term: column.name
                for atom, _ in ir.atoms(rule.body)
                if atom.predicate in declared
                for term, column in zip(atom.args, declared[atom.predicate].columns, strict=False)
            }
            names: list[str] = []
            for place, term in enumerate(rule.head.args):
                name = ir.show(term) if ir.show(term) != "_" else known.get(term) or f"column_{place + 1}"
                names.append(f"{name}_{place + 1}" if name.lower() in map(str.lower, names) else name)
            found.append(names)
        return found

    def place(self, predicate: str) -> Place:
        return self.extra.get(predicate) or self.layout.linked.places[predicate]

    def schema(self, predicate: str) -> Schema:
        if predicate in self.layout.linked.checked.arities:
            return self.layout.schema(predicate)
        if predicate not in self._schemas:
            self._schemas[predicate] = schema = Schema(self.place(predicate).name, self.checked.arities[predicate])
            schema.bare = False
        return self._schemas[predicate]

    def _by_keyword(self) -> Iterator[tuple[str, Place]]:
        places = self.layout.linked.places
        private = {place.name for place in places.values() if place[::2] == ("local", self.number)}
        for predicate, place in (places | self.extra).items():
            if place.kind == "local" and (place.member != self.number or "#" in place.name):
                continue
            if place.kind == "local" or place.name not in private or predicate in self.extra:
                yield predicate, place

    def _name(self, name: str, arity: int | None = None) -> str:
        linked = self.layout.linked
        if not ir.is_value(name):
            own = linked.locate(self.number, name)[0]
            for predicate in (f"{own}/{arity}", own, linked.field(name)):
                if predicate in linked.places:
                    return predicate
        predicate = f"{name}#query" if ir.is_value(name) else f"query:{name}"
        unit = linked.members[self.number].unit
        kind: Any = "value" if ir.is_value(name) else "dotted" if is_foreign(name, unit) or "self." in name else "local"
        self.extra[predicate] = Place(kind, ir.written(name), self.number)
        return predicate

    def _read(self, goal: str, text: str, scope: CallScope) -> tuple[ir.Rule, str]:
        """The query as a rule, or, with an empty body, the predicate that it merely names."""
        linked = self.layout.linked
        if linked.locate(self.number, text)[0] in linked.places and "#" not in text:  # other dialects have other names
            return ir.Rule(ir.Atom(goal, ()), (), text), self._name(text)
        clause = read_query(TextSource(text, "<query>", scope.frame.f_code.co_filename, scope.frame.f_lineno))
        position = clause.at(clause.body[0])
        if (
            len(clause.body) == 1
            and isinstance(clause.body[0], ast.Name | ast.Attribute)
            and (name := dotted(clause.body[0]))
        ):
            return ir.Rule(ir.Atom(goal, (), position), (), text), self._name(name)
        try:
            _, body = Reader(clause, scope, query=True).read()
        except RecursionError:
            raise clause.error("this query is nested too deeply.", clause.body[0]) from None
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
            linked, fields = self.layout.linked, self.layout.derived.values()
            maintained = () if changed is None else {name for name in fields if changed.isdisjoint(linked.bases(name))}
            graph = {name: reads for name, reads in self.graph.items() if name not in maintained}
            self._inputs[changed] = tuple(name for name in reachable(graph, self.goals) if name not in graph)
        return self._inputs[changed]

    def strata(self, inputs: tuple[str, ...], doubtful: frozenset[str], demand: bool) -> Strata | None:
        """The program that gives the goals from the inputs. With `demand`, None if that would not help."""
        key = inputs, doubtful, demand
        if key not in self._compiled:
            if (inputs, doubtful) not in self._programs:
                graph = {name: reads for name, reads in self.graph.items() if name not in inputs}
                needed = reachable(graph, self.goals).keys() & graph.keys()
                rules = [rule for rule in self.checked.rules if rule.head.predicate in needed]
                self._programs[inputs, doubtful] = lower(self.checked, rules, doubtful)[0]
            whole = self._programs[inputs, doubtful]
            program = restrict(whole, self.goals) if demand else whole
            self._compiled[key] = Strata(program) if program else None
        return self._compiled[key]


def _all_of(predicate: str, query: ir.Rule, arity: int) -> ir.Rule:
    head = replace(query.head, args=tuple(ir.Var(f"_#{column}") for column in range(arity)))
    return ir.Rule(head, (ir.renamed(head, predicate),), query.text)


def _columns(body: ir.Body) -> tuple[ir.Var, ...]:
    """The free variables, and the wildcards of positive atoms, in the order in which they are written."""
    everywhere = bindable(tuple(part for part in body if not isinstance(part, ir.Or | ir.Equal | ir.Member)))
    anywhere = set().union(*map(bindable, branches(body)))
    first: dict[str, ir.Var] = {}
    for var in sorted((var for var in ir.occurrences(body) if var.position), key=lambda var: (var.position or ())[1:]):
        if var.name in (everywhere if ir.is_wildcard(var.name) else anywhere):
            first.setdefault(var.name, var)
    return tuple(var for name, var in first.items() if not ir.is_hidden(name) and not ir.is_value(name))


def _whole(rule: ir.Rule) -> str | None:
    """The predicate that a query asks for whole, if that is all it does."""
    match rule.body:
        case [ir.Atom(predicate, args)] if args == rule.head.args and ir.is_query(rule.head.predicate):
            return predicate
    return None
