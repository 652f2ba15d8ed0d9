"""All that the instances of one class, or one module, have in common: the program and its compiled forms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from alda import ir
from alda.analysis.link import Linked, Member
from alda.analysis.pipeline import lower
from alda.analysis.types import named_tuple
from alda.engine.strata import Strata
from alda.live.schema import Schema
from alda.syntax.scope import Scope


class Layout:
    """`facts` and `derived` have the fields that were declared so, each with the type of its rows."""

    def __init__(
        self,
        members: Sequence[Member],
        scopes: Sequence[Scope],
        facts: Mapping[str, Any],
        derived: Mapping[str, Any],
        in_module: bool = False,
    ) -> None:
        self.linked = linked = Linked(members, {**facts, **derived}, in_module)
        self.scopes, self.facts = scopes, facts
        self.numbers = {id(member.unit): number for number, member in enumerate(members)}
        self.row_classes = {name: kind for name, row_type in derived.items() if (kind := named_tuple(row_type))}
        self.derived = {name: linked.field(name) for name in derived}
        self.inputs: dict[str, list[str]] = {name: [] for name in facts}  # the predicates that each base field feeds
        self.values: dict[str, str] = {}  # the plain fields that rules read
        self.defaults: dict[str, Any] = {}
        for predicate, place in linked.places.items():
            if place.kind == "field" and predicate in linked.derived:
                self.derived[place.name] = predicate
            elif place.kind == "field" and place.name not in derived:
                self.inputs.setdefault(place.name, []).append(predicate)
            elif place.kind == "value":
                self.values[place.name.removeprefix("self.")] = predicate
        for name, predicates in self.inputs.items():
            predicates += [] if predicates else [linked.field(name)]
        dotted = [place.name.split(".") for place in linked.places.values() if place.kind == "dotted"]
        self.links = {path[1] for path in dotted if path[0] == "self"}  # the fields that lead to other objects' sets
        self.queries: dict[Any, Any] = {}
        self._schemas: dict[str, Schema] = {}
        self._strata: dict[frozenset[str], tuple[Strata, set[str]]] = {}

    def schema(self, predicate: str) -> Schema:
        if predicate not in self._schemas:
            linked, name = self.linked, ir.written(predicate).removeprefix("self.")
            row_type = self.facts.get(name, object) if predicate.removesuffix("[]") == linked.field(name) else object
            schema = Schema(name, linked.checked.arities.get(predicate), linked.declared.get(predicate), row_type)
            schema.bare &= not predicate.endswith("[]")
            self._schemas[predicate] = schema
        return self._schemas[predicate]

    def strata(self, doubtful_bases: frozenset[str]) -> tuple[Strata, set[str]]:
        """The program that maintains the fields, given the base predicates that may have unknown facts."""
        if doubtful_bases not in self._strata:
            checked = self.linked.checked
            program, doubtful = lower(checked, checked.rules, doubtful_bases)
            unknowns = [
                _unknown_rule(predicate, checked.arities[predicate], predicate in doubtful)
                for predicate in self.derived.values()
                if predicate in self.linked.derived
            ]
            self._strata[doubtful_bases] = Strata(program._replace(rules=(*program.rules, *unknowns))), doubtful
        return self._strata[doubtful_bases]


def _unknown_rule(predicate: str, arity: int, doubtful: bool) -> ir.Rule:
    true = ir.generic(predicate, arity, None)
    never = ir.Equal(ir.Const(False), ir.Const(True))
    body = (ir.renamed(true, ir.possible(predicate)), ir.Not((true,))) if doubtful else (never, true)
    return ir.Rule(ir.renamed(true, predicate + "#unknown"), body)
