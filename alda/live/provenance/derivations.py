"""Searches one object's rules, as they were written, for the bindings that derive a row or fail to."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any

from alda import ir
from alda.analysis.bindings import branches, schedule
from alda.analysis.flatten import flatten_each
from alda.analysis.graph import by_head
from alda.analysis.unknowns import true_half
from alda.engine.fixpoint import history
from alda.engine.join import as_written
from alda.engine.objects.layout import with_ranks
from alda.engine.relation import Relation, all_but
from alda.engine.strata import Stratum
from alda.engine.witness import Search, Values, matched, pack, unpack, value_of
from alda.errors import Location
from alda.live.proof import Proof
from alda.live.provenance.demand import Demand
from alda.live.state.instance import InstanceState


class Branch:
    """One alternative of a rule, flat, with each flat part traced to the hypothesis that it came from."""

    def __init__(self, rule: ir.Rule, body: ir.Body, owner: Derivations) -> None:
        self.rule, self.written = rule, body
        self.order = owner.order(rule.head.predicate)
        self.search = owner.search(rule.head.predicate)
        self.head, parts = flatten_each(body, rule.head.args)
        # Each flat part is copied, so that its identity can say where it came from.
        three_valued = owner.three_valued
        *self.parts, computed = [tuple(map(replace, true_half(part, three_valued))) for part in parts]
        self.origins = {id(part): index for index, flat in enumerate(self.parts) for part in flat}
        # The head's tuples are taken apart first, and what it computes is compared last.
        early = [part for part in computed if isinstance(part, ir.Equal) and isinstance(part.pattern, ir.Struct)]
        self.flat = (*early, *sum(self.parts, ()), *(part for part in computed if part not in early))
        self.plans: dict[tuple[str, ...], ir.Body] = {}

    @cached_property
    def location(self) -> Location | None:
        return self.rule.head.position.locate() if self.rule.head.position else None

    def start(self, row: Any, any_value: bool) -> Values | None:
        """What the head says of the variables. With `any_value`, it leaves a best value open."""
        columns = all_but(len(self.head), self.order.column if self.order and any_value else -1)
        found = unpack(row, len(self.head))
        return matched([self.head[column] for column in columns], [found[column] for column in columns], {})

    def derivations(self, row: Any, below: float, any_value: bool = False) -> Iterator[Values]:
        """The bindings that derive the row from rows of the same stratum that rank below `below`."""
        if (values := self.start(row, any_value)) is not None:
            if (known := tuple(values)) not in self.plans:
                self.plans[known] = self.search.plan(schedule(self.flat, values.keys()), known)
            yield from self.search.run(self.plans[known], values, below)

    def failure(self, start: Values, search: Search) -> tuple[ir.Hypothesis | None, Values]:
        """The first flat part that no binding gets past, and a binding that gets that far."""
        for term, flat in zip(self.rule.head.args, self.head, strict=True):
            if isinstance(term, ir.Struct) and term.kind and isinstance(whole := value_of(flat, start), term.kind):
                pairs = zip(term.parts, term.fields, strict=True)
                start = {part.name: getattr(whole, name) for part, name in pairs if isinstance(part, ir.Var)} | start
        body, values = schedule(self.flat, start.keys()), start
        for end, part in enumerate(body, 1):
            further = next(search.run(search.plan(body[:end], start.keys()), start), None)
            if further is None:
                return part, values
            values = further
        return None, values

    def attribute(self, proof: Proof, values: Values) -> Proof:
        """Note on the proof that it is by this rule, with these bindings."""
        proof.rule = self.rule.text
        proof.bindings = as_written({name: value for name, value in values.items() if not ir.is_hidden(name)})
        if self.location:
            proof.file, proof.line = self.location[:2]
        return proof


class Derivations:
    """The rules of one object or module, prepared as they are needed.

    With `demand`, some predicates are not stored. Their rows are asked for as the search comes to them.
    """

    def __init__(self, state: InstanceState, demand: Demand | None = None) -> None:
        assert state.maintainer.database
        self.state, self.database, self._demand = state, state.maintainer.database, demand
        self.three_valued = demand.three_valued if demand else state.maintainer.three_valued
        self._shown: dict[int, tuple[Relation, Relation, dict[Any, list[Any]]]] = {}
        self.rules = by_head(state.program.linked.checked.rules)
        self.present = self._search_in(self.database.relations, ())
        self._demanded_searches: dict[frozenset[str], Search] = {}
        self.searches: dict[int, Search] = {}
        self.prepared: dict[int, list[Branch]] = {}
        self.facts: dict[str, tuple[dict[Any, tuple[int, ir.Rule]], list[ir.Rule]]] = {}

    def _search_in(self, stored: dict[str, Relation], ranked: Collection[str]) -> Search:
        """The rules are searched as they were written, so predicates with variants are shown as sets."""
        maintainer, relations, variants = self.state.maintainer, dict(stored), {}
        for name, layout in maintainer.layouts.items():
            if name in stored and ir.without(name, ir.Origin.POSSIBLE) in self.state.program.linked.checked.arities:
                if id(stored[name]) not in self._shown:
                    self._shown[id(stored[name])] = stored[name], *with_ranks(stored[name], layout)
                _, relations[name], variants[name] = self._shown[id(stored[name])]
        search = Search(relations, ranked, variants, maintainer.results.results_of if maintainer.results else None)
        if self._demand:
            replaced = self._demand.relations()
            relations.update(replaced)
            search.variants = {name: rows for name, rows in variants.items() if name not in replaced}
            search.demanded, search.fetch = self._demand.predicates, self._demand.fetch
        return search

    def is_given(self, predicate: str) -> bool:
        return self._demand is not None and predicate in self._demand.given_inputs

    def rank(self, predicate: str, row: Any) -> float | None:
        """Of a fact that holds. It has a derivation from rows of its own recursion that rank lower."""
        search = self.search(predicate)
        if self._demand and predicate in self._demand.predicates:
            if not search.ranked:
                return inf
            if row not in search.relations[predicate]:
                for name, rows in self._demand.derivations(predicate, row, search.ranked).items():
                    search.add_ranked(name, rows)
        return search.relations[predicate].rank(row)

    def _demanded_search(self, predicate: str) -> Search:
        """For a predicate that is not stored. Its recursion, if it has one, starts without any ranked rows."""
        linked = self.state.program.linked
        component = linked.checked.component_of[predicate]
        if component not in self._demanded_searches:
            ranked = () if component.isdisjoint(linked.graph[predicate]) else component
            search = self._demanded_searches[component] = self._search_in(self.database.relations, ranked)
            search.relations.update({name: Relation(linked.checked.arities[name]) for name in ranked})
        return self._demanded_searches[component]

    def search(self, predicate: str) -> Search:
        """The search for derivations in the predicate's stratum."""
        if self._demand and predicate in self._demand.predicates:
            return self._demanded_search(predicate)
        strata, relations = self.database.strata, self.database.relations
        if (index := strata.layer_index[predicate]) not in self.searches:
            layer = strata.layers[index]
            # A best value may rest on values that were beaten later, so those have to be found again.
            if isinstance(layer, Stratum) and layer.orders and layer.recursive:
                relations = self.state.maintainer.running(history, layer, relations)
            self.searches[index] = self._search_in(relations, layer.arities)
        return self.searches[index]

    def equal_rows(self, predicate: str, row: Any) -> Iterator[Any]:
        """The row, and then the very rows that are stored for it. It may have 1 where the rules were given 1.0."""
        yield row
        search = self.search(predicate)
        if predicate in search.variants:
            yield from search.variants[predicate][row]
        elif not self.order(predicate):
            yield from (stored for stored in search.relations[predicate] if stored == row)

    def branches(self, predicate: str, row: Any) -> Iterator[Branch]:
        """The alternatives of the predicate's rules. If the row is stated as a fact, that is the only one."""
        if predicate not in self.facts:
            facts, others = self.facts[predicate] = dict[Any, tuple[int, ir.Rule]](), list[ir.Rule]()
            for rule in self.rules[predicate]:
                if (rows := ir.rows_of(rule)) is None or self.order(predicate):
                    others.append(rule)
                else:
                    facts.update((pack(each), (number, rule)) for number, each in enumerate(rows))
        facts, others = self.facts[predicate]
        if row in facts:
            number, rule = facts[row]
            stated = ir.fact(predicate, tuple(unpack(row, len(rule.head.args))), ir.position_of(rule, number))
            yield Branch(stated if rule.body else rule, (), self)
            return
        for rule in others:
            if id(rule) not in self.prepared:
                self.prepared[id(rule)] = [Branch(rule, body, self) for body in branches(rule.body)]
            yield from self.prepared[id(rule)]

    def order(self, predicate: str) -> ir.Order | None:
        return self.state.program.linked.checked.orders.get(predicate)
