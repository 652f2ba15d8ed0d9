"""All that the instances of one class, or one module, have in common: the program and its compiled forms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

from alda import ir
from alda.analysis.graph import reachable
from alda.analysis.link import Linked, LinkedUnit
from alda.analysis.pipeline import lower
from alda.analysis.types import named_tuple
from alda.engine.objects.census import Regime
from alda.engine.objects.domains import Domains
from alda.engine.objects.specialized import Specialized
from alda.engine.strata import Strata
from alda.live.program.goals import Goals, question
from alda.live.program.schema import Schema
from alda.syntax.scope import Scope


class CompiledProgram:
    """The linked rule sets of a class or module, and what each of its fields is to them.

    `facts` and `derived` have the fields that were declared so, each with the type of its rows. Threads share it
    without a lock: after the class is prepared only its caches change, and two that fill one get equivalent results.
    """

    def __init__(
        self,
        units: Sequence[LinkedUnit],
        scopes: Sequence[Scope],
        facts: Mapping[str, Any],
        derived: Mapping[str, Any],
        in_module: bool = False,
        stored: Mapping[str, bool] | None = None,
    ) -> None:
        self.linked = linked = Linked(units, {**facts, **derived}, in_module)
        self.scopes, self.declared_facts = scopes, facts
        self.unit_indexes = {id(each.unit): index for index, each in enumerate(units)}
        self.row_classes = {name: kind for name, row_type in derived.items() if (kind := named_tuple(row_type))}
        self.derived_fields = {name: linked.field(name) for name in derived}  # each with its predicate
        self.base_fields: dict[str, list[str]] = {name: [] for name in facts}  # each with the predicates that it feeds
        self.value_fields: dict[str, str] = {}  # the plain fields that expressions read, each with its predicate
        self.link_fields: set[str] = set()  # the plain fields that lead to other objects' sets
        self.defaults: dict[str, Any] = {}  # the class's own values for fields
        # A class fills these in, with the names of local predicates that its instances can use as attributes too.
        self.local_bases: frozenset[str] = frozenset()
        self.local_derived: dict[str, list[str]] = {}  # each with the predicates of that name, one for each rule set
        self.computed: frozenset[str] = frozenset()  # the base predicates that are `self`, a method or a property
        for predicate, place in linked.places.items():
            if place.kind == "field" and predicate in linked.derived:
                self.derived_fields[place.name] = predicate
            elif place.kind == "field" and place.name not in derived:
                self.base_fields.setdefault(place.name, []).append(predicate)
            elif place.kind == "value":
                self.value_fields[ir.bare(place.name)] = predicate
            elif place.kind == "dotted" and place.name.startswith("self."):
                self.link_fields.add(place.name.split(".")[1])
        for name, predicates in self.base_fields.items():
            if not predicates:  # no rule reads it, but its declared type still holds
                predicates.append(linked.field(name))
        self.stored = {linked.field(name): wish for name, wish in (stored or {}).items()}  # where it was declared
        self._declared_under: dict[tuple[str, bool], list[str]] = {}
        self._questions: dict[tuple[str, tuple[int, ...]], Goals] = {}
        self.queries: dict[Any, Any] = {}  # the prepared queries of `infer`
        self.warned: set[object] = set()  # the rules and causes that have had their warning
        self._schemas: dict[str, Schema] = {}
        self._domains: dict[frozenset[str], tuple[Domains, set[str]]] = {}
        self._specialized: dict[tuple[frozenset[str], Regime], Specialized] = {}

    @cached_property
    def feeding(self) -> list[str]:
        """The local base predicates that derived fields depend on."""
        linked = self.linked
        bases = dict.fromkeys(base for field in self.derived_fields.values() for base in linked.bases(field))
        return [base for base in bases if linked.places[base].kind == "local"]

    @cached_property
    def keywords(self) -> dict[str, list[str]]:
        """The base predicates and plain fields that `given` can give, by their keywords."""
        found: dict[str, list[str]] = {name: [] for name in self.base_fields}
        for predicate, place in self.linked.places.items():
            if predicate not in self.linked.derived and not (place.kind == "local" and ir.is_generated(place.name)):
                found.setdefault(ir.bare(place.name), []).append(predicate)
        found.pop("self", None)
        return found

    def declared_under(self, predicate: str, stored: bool) -> Sequence[str]:
        """The fields that were declared with that `stored`, among the predicate and all that it depends on."""
        if self.stored and (predicate, stored) not in self._declared_under:
            under = reachable(self.linked.graph, [predicate]).keys() & self.linked.graph.keys()
            self._declared_under[predicate, stored] = [
                name for name in sorted(under) if self.stored.get(name) is stored
            ]
        return self._declared_under[predicate, stored] if self.stored else ()

    def question(self, predicate: str, columns: tuple[int, ...]) -> Goals:
        if (key := (predicate, columns)) not in self._questions:
            self._questions.setdefault(key, question(self.linked, predicate, columns))
        return self._questions[key]

    def schema(self, predicate: str) -> Schema:
        if predicate not in self._schemas:
            linked, name = self.linked, ir.bare(predicate)
            is_field = ir.without(predicate, ir.Origin.WHOLE_ROWS) == linked.field(name)
            self._schemas[predicate] = Schema(
                name,
                linked.checked.arities.get(predicate),
                linked.declared.get(predicate),
                self.declared_facts.get(name, object) if is_field else object,
                warns_of_tuples=not ir.is_whole_rows(predicate),
            )
        return self._schemas[predicate]

    def domains(self, three_valued_bases: frozenset[str]) -> tuple[Domains, set[str]]:
        """The program that maintains the fields, and all the three-valued predicates, given the base ones."""
        if three_valued_bases not in self._domains:
            checked = self.linked.checked
            program, three_valued = lower(checked, checked.rules, three_valued_bases)
            unknowns = [
                _unknown_rule(predicate, checked.arities[predicate], predicate in three_valued)
                for predicate in chain(self.derived_fields.values(), *self.local_derived.values())
                if predicate in self.linked.derived
            ]
            domains = Domains(program._replace(rules=(*program.rules, *unknowns)), demanded=False)
            self._domains.setdefault(three_valued_bases, (domains, three_valued))
        return self._domains[three_valued_bases]

    def specialized(self, three_valued_bases: frozenset[str], regime: Regime) -> Specialized:
        if (key := (three_valued_bases, regime)) not in self._specialized:
            self._specialized[key] = Specialized(self.domains(three_valued_bases)[0], regime)
        return self._specialized[key]

    def strata(self, three_valued_bases: frozenset[str]) -> Strata:
        """As they are for numbers and strings."""
        return self.specialized(three_valued_bases, Regime()).strata


def _unknown_rule(predicate: str, arity: int, three_valued: bool) -> ir.Rule:
    """The rule for a field's `.unknown`: the facts that are possible but not true."""
    true = ir.generic(predicate, arity, None)
    never = ir.Equal(ir.Const(False), ir.Const(True))
    body = (ir.renamed(true, ir.possible(predicate)), ir.Not((true,))) if three_valued else (never, true)
    return ir.Rule(ir.renamed(true, ir.unknown(predicate)), body)
