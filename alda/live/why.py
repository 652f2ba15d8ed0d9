"""`why`.

Nothing is recorded for it. Each stored row already has a rank, and a derivation from rows of lower rank, so a proof is
found by searching the rules as they were written, and cannot be circular.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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
from alda.engine.relation import all_but
from alda.engine.strata import Stratum
from alda.engine.witness import Search, Values, matched, pack, unpack, value_of
from alda.errors import AldaError, Location
from alda.live.base import BaseSet
from alda.live.derived import DerivedSet
from alda.live.gate import gate
from alda.live.proof import Proof
from alda.live.schema import Schema, require_hashable
from alda.live.sets import LiveSet, require_live
from alda.live.space import Space
from alda.live.step import at_one_moment


def why(rows: LiveSet[Any], fact: object) -> Proof:
    """A proof of the fact down to base facts or, if it does not hold, where each of its rules fails."""
    require_live(rows, "why")
    require_hashable(fact)
    return at_one_moment(lambda: _of_base(rows, fact) if isinstance(rows, BaseSet) else _of_derived(rows, fact))


def _of_base(rows: BaseSet[Any], fact: object) -> Proof:
    holds = fact in rows._rows()
    schema = rows._schema()
    text = _text(schema.name, fact if isinstance(fact, tuple) and schema.arity != 1 else [fact])
    return Proof(text + " does not hold" * (not holds), holds, schema.name, fact)


def _of_derived(view: LiveSet[Any], fact: object) -> Proof:
    assert isinstance(view, DerivedSet)
    if view._predicate.endswith("#unknown"):
        raise AldaError(f"`why` explains `{view._name}` itself, and says there if a fact is unknown.")
    rows = view._rows()
    if rows.arity != 1:
        Schema(view._name, rows.arity).check([fact])
    prover = _Prover()
    if fact in rows:
        proof = prover.fact(view._space, view._predicate, fact)
    else:
        verdict = "is unknown" if view._doubtful() and fact in view.unknown._rows() else "does not hold"
        proof = Proof(f"{_text(view._name, unpack(fact, rows.arity))} {verdict}", False, view._name, fact)
        proof.premises = gate.evaluate(prover.failures, view._space, view._predicate, fact)
    gate.evaluate(prover.finish)
    return proof


def _text(name: str, values: Sequence[Any]) -> str:
    return f"{name}({', '.join(map(repr, values))})"


class _Branch:
    """One alternative of a rule, flat, with each flat part traced to the hypothesis that it came from."""

    def __init__(self, rule: ir.Rule, body: ir.Body, program: _Program) -> None:
        self.rule, self.written = rule, body
        self.order = program.space.layout.linked.checked.orders.get(rule.head.predicate)
        self.search = program.search(rule.head.predicate)
        self.head, parts = flatten_each(body, rule.head.args)
        *self.parts, computed = [tuple(map(replace, true_half(part, program.space.doubtful))) for part in parts]
        self.origins = {id(part): place for place, flat in enumerate(self.parts) for part in flat}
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

    def sign(self, proof: Proof, values: Values) -> Proof:
        proof.rule = self.rule.text
        proof.bindings = as_written({name: value for name, value in values.items() if not ir.is_hidden(name)})
        if self.location:
            proof.file, proof.line = self.location[:2]
        return proof


class _Program:
    """The rules of one object or module, prepared as they are needed."""

    def __init__(self, space: Space) -> None:
        assert space.database
        self.space, self.database = space, space.database
        self.rules = by_head(space.layout.linked.checked.rules)
        self.present = Search(self.database.relations, ())
        self.searches: dict[int, Search] = {}
        self.prepared: dict[int, list[_Branch]] = {}
        self.facts: dict[str, tuple[dict[Any, ir.Rule], list[ir.Rule]]] = {}

    def search(self, predicate: str) -> Search:
        strata, relations = self.database.strata, self.database.relations
        if (place := strata.place[predicate]) not in self.searches:
            layer = strata.layers[place]
            # A best value may rest on values that were beaten later, so those have to be found again.
            if isinstance(layer, Stratum) and layer.orders and layer.recursive:
                relations = history(layer, relations)
            self.searches[place] = Search(relations, layer.arities)
        return self.searches[place]

    def branches(self, predicate: str, row: Any) -> Iterator[_Branch]:
        """Of the predicate's rules; of those that are plain facts, only the row itself."""
        if predicate not in self.facts:
            facts, others = self.facts[predicate] = dict[Any, ir.Rule](), list[ir.Rule]()
            for rule in self.rules[predicate]:
                if (rows := ir.rows_of(rule)) is None or self.order(predicate):
                    others.append(rule)
                else:
                    facts.update(dict.fromkeys(map(pack, rows), rule))
        facts, others = self.facts[predicate]
        if row in facts:
            head = facts[row].head
            stated = ir.fact(predicate, tuple(unpack(row, len(head.args))), head.position)
            yield _Branch(stated if facts[row].body else facts[row], (), self)
            return
        for rule in others:
            if id(rule) not in self.prepared:
                self.prepared[id(rule)] = [_Branch(rule, body, self) for body in branches(rule.body)]
            yield from self.prepared[id(rule)]

    def order(self, predicate: str) -> ir.Order | None:
        return self.space.layout.linked.checked.orders.get(predicate)


class _Prover:
    """Nodes are made first and given their premises later, so that depth costs no recursion."""

    def __init__(self) -> None:
        self.programs: dict[Space, _Program] = {}
        self.proofs: dict[tuple[Space, str, Any], Proof] = {}
        self.pending: list[tuple[Proof, _Program, str]] = []

    def program(self, space: Space) -> _Program:
        return self.programs.get(space) or self.programs.setdefault(space, _Program(space))

    def fact(self, space: Space, predicate: str, row: Any) -> Proof:
        if "#by." in predicate:
            predicate, row = predicate.partition("#by.")[0] + "[]", row[0]
        if (space, predicate, row) not in self.proofs:
            program, name = self.program(space), ir.written(predicate).removeprefix("self.")
            text = _text(name, unpack(row, program.database.relations[predicate].arity))
            self.proofs[space, predicate, row] = proof = Proof(text, True, name, row)
            self.pending.append((proof, program, predicate))
        return self.proofs[space, predicate, row]

    def finish(self) -> None:
        while self.pending:
            proof, program, predicate = self.pending.pop()
            if predicate in program.rules:
                self._derive(proof, program, predicate)
            elif predicate.endswith("#unknown"):
                proof.text += " is unknown"
            elif isinstance(source := program.space.port(predicate).source, DerivedSet):
                proof.premises = (self.fact(source._space, source._predicate, proof.fact),)

    def _derive(self, proof: Proof, program: _Program, predicate: str) -> None:
        rank = program.search(predicate).relations[predicate].rank(proof.fact)
        for branch in program.branches(predicate, proof.fact) if rank is not None else ():
            for values in branch.derivations(proof.fact, rank or inf):
                branch.sign(proof, values).premises = self._premises(program, branch, values)
                return
        order = program.order(predicate)
        if rank is None or not (order and order.join):
            raise AldaError(f"{proof.text} cannot be derived again: an expression of its rules is not pure.")
        proof.premises = tuple(self._joined(proof, program, predicate, order, rank or inf))

    def _joined(self, proof: Proof, program: _Program, predicate: str, order: ir.Order, rank: float) -> Iterator[Proof]:
        """Values that the rules give, and whose join is the fact's."""
        assert order.join
        row = list(unpack(proof.fact, program.database.relations[predicate].arity))
        join, goal, reached = order.join.function(), row[order.column], list[Any]()
        for branch in program.branches(predicate, proof.fact):
            for values in branch.derivations(proof.fact, rank, any_value=True):
                value = row[order.column] = value_of(branch.head[order.column], values)
                joined = [join(*reached, value) if reached else value]
                if joined != reached and join(goal, value) == goal:
                    reached, part = joined, Proof(_text(proof.predicate or "", row), True, proof.predicate, pack(row))
                    branch.sign(part, values).premises = self._premises(program, branch, values)
                    yield part
                if reached == [goal]:
                    return

    def _premises(self, program: _Program, branch: _Branch, values: Values) -> tuple[Proof, ...]:
        premises = []
        for written, flat in zip(branch.written, branch.parts, strict=True):
            if isinstance(written, ir.Atom):
                premises += self._facts(program, flat, values)
            elif not (isinstance(written, ir.Equal) and isinstance(written.value, ir.Var)):
                premises.append(self._hypothesis(program, written, flat, values))
        return tuple(premises)

    def _facts(self, program: _Program, flat: ir.Body, values: Values) -> list[Proof]:
        return [
            self.fact(program.space, part.predicate, pack([value_of(term, values) for term in part.args]))
            for part in flat
            if isinstance(part, ir.Atom) and not ir.is_value(part.predicate) and not ir.is_possible(part.predicate)
        ]

    def _hypothesis(self, program: _Program, written: ir.Hypothesis, flat: ir.Body, values: Values) -> Proof:
        """An aggregate rests on all the facts that it ranges over."""
        proof = Proof(_describe(written, values))
        if isinstance(written, ir.Aggregate) and isinstance(fold := flat[-1], ir.Fold):
            group, search = {name: values[name] for name in fold.group}, program.present
            rows = ((body, found) for body in fold.bodies for found in search.run(search.plan(body, group), group))
            proof.premises = tuple({fact: None for body, found in rows for fact in self._facts(program, body, found)})
        return proof

    def failures(self, space: Space, predicate: str, row: Any) -> tuple[Proof, ...]:
        program = self.program(space)
        return tuple(self._failure(program, branch, row) for branch in program.branches(predicate, row))

    def _failure(self, program: _Program, branch: _Branch, row: Any) -> Proof:
        start = branch.start(row, any_value=False)
        part, values = branch.failure(start, program.present) if start is not None else (branch.rule.head, {})
        proof = branch.sign(Proof("the head does not match", holds=False), values)
        if part is None and branch.order:
            relation = program.database.relations[branch.rule.head.predicate]
            found, keys = list(unpack(row, relation.arity)), all_but(relation.arity, branch.order.column)
            (found[branch.order.column],) = relation.match(keys, pack([found[column] for column in keys]))
            proof.text = "it is beaten"
            proof.premises = (self.fact(program.space, branch.rule.head.predicate, pack(found)),)
        elif part is not None and id(part) in branch.origins:
            written = branch.written[branch.origins[id(part)]]
            proof.text = _describe(written, values, " fails")
            proof.premises = tuple(self._obstacles(program, branch, written, part, values))
        return proof

    def _obstacles(
        self, program: _Program, branch: _Branch, written: ir.Hypothesis, part: ir.Hypothesis, values: Values
    ) -> Iterator[Proof]:
        """What a failed negation denies, and the aggregates that a failed hypothesis uses."""
        search, known = program.present, values.keys() & ir.variables(part)
        denied = part.bodies[0] if isinstance(part, ir.Fold) else part.body if isinstance(part, ir.Not) else ()
        if isinstance(written, ir.Not):
            true = tuple(ir.map_atoms(each, lambda a: ir.renamed(a, a.predicate.rstrip("?"))) for each in denied)
            usable = all(atom.predicate in search.relations for atom, _ in ir.atoms(true))
            start = {name: values[name] for name in known}
            if usable and (found := next(search.run(search.plan(true, known), start), None)) is not None:
                yield from self._facts(program, true, found)
        for other, flat in zip(branch.written, branch.parts, strict=True):
            if isinstance(other, ir.Aggregate) and other.result.name in known:
                # The head may have said what the result should be.
                rest = {name: value for name, value in values.items() if name != other.result.name}
                for found in search.run(flat, rest):
                    yield self._hypothesis(program, other, flat, found)


def _describe(hypothesis: ir.Hypothesis, values: Values, verdict: str = "") -> str:
    """As it was written, with the values of its variables filled in or, for Python code, listed."""
    names = [name for name in _in_python(hypothesis) if name in values and not ir.is_hidden(name)]
    listed = ", ".join(f"{name}={value!r}" for name, value in as_written({n: values[n] for n in names}).items())
    return ir.show(hypothesis, values) + verdict + f", with {listed}" * bool(listed)


def _in_python(node: ir.Term | ir.Hypothesis) -> Iterator[str]:
    if isinstance(node, ir.Expr):
        yield from node.variables
    for child in ir.children(node):
        yield from _in_python(child)
