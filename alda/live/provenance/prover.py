"""Builds proofs, down through whatever objects.

Nothing is recorded for them. Each stored row already has a rank, and a derivation from rows of lower rank, so a proof
is found by searching the rules, and cannot be circular.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import inf
from typing import Any

from alda import ir
from alda.engine.join import as_written
from alda.engine.relation import all_but
from alda.engine.witness import Values, pack, unpack, value_of
from alda.errors import AldaError
from alda.live.program.schema import Schema
from alda.live.proof import Proof
from alda.live.provenance.demand import Demand
from alda.live.provenance.derivations import Branch, Derivations
from alda.live.sets.store import FactStore
from alda.live.state.instance import InstanceState
from alda.live.state.view import View, view_of
from alda.live.sync.operation import Operation, Phase


def prove_base(operation: Operation, store: FactStore, fact: object) -> Proof:
    holds, schema = store.contains(operation, fact), store.schema()
    text = _text(schema.name, fact if isinstance(fact, tuple) and schema.arity != 1 else [fact])
    return Proof(text if holds else f"{text} does not hold", holds, schema.name, fact)


def prove_derived(operation: Operation, view: View, fact: object) -> Proof:
    if ir.is_unknown(view.predicate):
        raise AldaError(f"`why` explains `{view.name}` itself, and says there if a fact is unknown.")
    demand = Demand(operation, view) if view.rows_if_stored(operation) is None else None
    arity, what_if = view.arity(operation), demand.given.what_if if demand else None
    if arity != 1:
        Schema(view.name, arity).check([fact])
    prover, every_column = _Prover(), tuple(range(arity))
    owner = prover.searched[view.state] = Derivations(view.state, demand)
    if owner.present.match(view.predicate, every_column, fact):
        proof = prover.fact(view.state, view.predicate, fact)
    else:
        is_unknown = view.predicate in owner.three_valued and (
            bool(demand.fetch(ir.unknown(view.predicate), every_column, fact))
            if demand
            else fact in view_of(view.unknown()).stored_rows(operation)
        )
        verdict = "is unknown" if is_unknown else "does not hold"
        proof = Proof(f"{_text(view.name, unpack(fact, arity))} {verdict}", False, view.name, fact)
        proof.premises = operation.call_with(what_if, Phase.QUERY, prover.failures, view.state, view.predicate, fact)
    operation.call_with(what_if, Phase.QUERY, prover.finish)
    return proof


def _text(name: str, values: Sequence[Any]) -> str:
    return f"{name}({', '.join(map(repr, values))})"


class _Prover:
    """Nodes are made first and given their premises later, so that depth costs no recursion."""

    def __init__(self) -> None:
        self.searched: dict[InstanceState, Derivations] = {}
        self.proofs: dict[tuple[InstanceState, str, Any], Proof] = {}
        self.pending: list[tuple[Proof, Derivations, str]] = []
        self.factors: set[int] = set()  # the identities of the nodes that stand for a part of a rule's body
        self.parts: list[Proof] = []  # the nodes of values that a lattice has joined

    def _rules_of(self, state: InstanceState) -> Derivations:
        return self.searched.get(state) or self.searched.setdefault(state, Derivations(state))

    def fact(self, state: InstanceState, predicate: str, row: Any) -> Proof:
        """The one node for a fact that holds. `finish` gives it its premises."""
        if ir.picked_columns(predicate):
            predicate, row = ir.unpicked(predicate), row[0]
        if (state, predicate, row) not in self.proofs:
            owner, name = self._rules_of(state), ir.bare(predicate)
            values, order = unpack(row, owner.present.relations[predicate].arity), owner.order(predicate)
            text = ir.caption(predicate) + _text(name, values[:-1] if order and order.domains else values)
            self.proofs[state, predicate, row] = proof = Proof(text, True, name, row)
            self.pending.append((proof, owner, predicate))
            if ir.origin(predicate) is ir.Origin.FACTOR:
                self.factors.add(id(proof))
        return self.proofs[state, predicate, row]

    def finish(self) -> None:
        while self.pending:
            proof, owner, predicate = self.pending.pop()
            if predicate in owner.rules:
                self._derive(proof, owner, predicate)
            elif ir.is_unknown(predicate):
                proof.text += " is unknown"
            elif owner.is_given(predicate):
                proof.text += " is given"
            elif isinstance(source := owner.state.maintainer.binding(predicate).upstream, View):
                proof.premises = (self.fact(source.state, source.predicate, proof.fact),)
        if self.factors:
            for proof in (*self.proofs.values(), *self.parts):
                proof.premises = self._spliced(proof.premises)

    def _spliced(self, premises: Sequence[Proof]) -> tuple[Proof, ...]:
        """The premises, with each part that was factored out of a rule replaced by its own."""
        found, pending = [], list(premises[::-1])
        while pending:
            premise = pending.pop()
            if id(premise) in self.factors:
                pending += premise.premises[::-1]
            else:
                found.append(premise)
        return tuple(found)

    def _derive(self, proof: Proof, owner: Derivations, predicate: str) -> None:
        """Give a derived fact the premises of its first derivation from rows of lower rank."""
        rank = owner.rank(predicate, proof.fact)
        for row in owner.equal_rows(predicate, proof.fact) if rank is not None else ():
            for branch in owner.branches(predicate, row):
                for values in branch.derivations(row, rank or inf):
                    branch.attribute(proof, values).premises = self._premises(owner, branch, values)
                    return
        order = owner.order(predicate)
        if rank is None or not (order and order.join):
            raise AldaError(f"{proof.text} cannot be derived again: an expression of its rules is not pure.")
        proof.premises = tuple(self._joined(proof, owner, predicate, order, rank or inf))

    def _joined(
        self, proof: Proof, owner: Derivations, predicate: str, order: ir.Order, rank: float
    ) -> Iterator[Proof]:
        """Values that the rules give, and whose join is the fact's."""
        assert order.join
        row = list(unpack(proof.fact, owner.present.relations[predicate].arity))
        join, goal, reached = order.join.function(), row[order.column], list[Any]()
        for branch in owner.branches(predicate, proof.fact):
            for values in branch.derivations(proof.fact, rank, any_value=True):
                value = row[order.column] = value_of(branch.head[order.column], values)
                joined = [join(*reached, value) if reached else value]
                if joined != reached and join(goal, value) == goal:
                    reached, part = joined, Proof(_text(proof.predicate or "", row), True, proof.predicate, pack(row))
                    branch.attribute(part, values).premises = self._premises(owner, branch, values)
                    self.parts.append(part)
                    yield part
                if reached == [goal]:
                    return

    def _premises(self, owner: Derivations, branch: Branch, values: Values) -> tuple[Proof, ...]:
        """A node for each hypothesis that was written, except one that only names a value."""
        premises = []
        for written, flat in zip(branch.written, branch.parts, strict=True):
            if isinstance(written, ir.Atom):
                premises += self._facts(owner, flat, values)
            elif not (isinstance(written, ir.Equal) and isinstance(written.value, ir.Var)):
                premises.append(self._hypothesis(owner, written, flat, values))
        return tuple(premises)

    def _facts(self, owner: Derivations, flat: ir.Body, values: Values) -> list[Proof]:
        """The nodes of the facts that the positive atoms of a flat body match."""
        return [
            self.fact(owner.state, part.predicate, pack([value_of(term, values) for term in part.args]))
            for part in flat
            if isinstance(part, ir.Atom) and not ir.is_value(part.predicate) and not ir.is_possible(part.predicate)
        ]

    def _hypothesis(self, owner: Derivations, written: ir.Hypothesis, flat: ir.Body, values: Values) -> Proof:
        """An aggregate rests on all the facts that it ranges over."""
        proof = Proof(_describe(written, values))
        if isinstance(written, ir.Aggregate) and isinstance(fold := flat[-1], ir.Fold):
            group, search = {name: values[name] for name in fold.group}, owner.present
            rows = ((body, found) for body in fold.bodies for found in search.run(search.plan(body, group), group))
            proof.premises = tuple({fact: None for body, found in rows for fact in self._facts(owner, body, found)})
        return proof

    def failures(self, state: InstanceState, predicate: str, row: Any) -> tuple[Proof, ...]:
        """For each alternative of each rule, where it fails to derive the row."""
        owner, found, goals = self._rules_of(state), [], [(predicate, row)]
        for name, fact in goals:
            for branch in owner.branches(name, fact):
                start = branch.start(fact, any_value=False)
                part, values = branch.failure(start, owner.present) if start is not None else (branch.rule.head, {})
                is_factor = (
                    start is not None and isinstance(part, ir.Atom) and ir.origin(part.predicate) is ir.Origin.FACTOR
                )
                if not (isinstance(part, ir.Atom) and is_factor and values.keys() >= set(ir.variables(part))):
                    found.append(self._failure(owner, branch, fact, part, values))
                elif (goal := (part.predicate, pack([value_of(term, values) for term in part.args]))) not in goals:
                    goals.append(goal)  # what fails is inside that part of the rule
        return tuple(found)

    def _failure(
        self, owner: Derivations, branch: Branch, row: Any, part: ir.Hypothesis | None, values: Values
    ) -> Proof:
        proof = branch.attribute(Proof("the head does not match", holds=False), values)
        if part is None and branch.order:
            name, arity = branch.rule.head.predicate, len(branch.head)
            found, keys = list(unpack(row, arity)), all_but(arity, branch.order.column)
            (found[branch.order.column],) = owner.present.match(name, keys, pack([found[column] for column in keys]))
            proof.text = "it is beaten"
            proof.premises = (self.fact(owner.state, name, pack(found)),)
        elif part is not None and id(part) in branch.origins:
            written = branch.written[branch.origins[id(part)]]
            proof.text = _describe(written, values, " fails")
            proof.premises = tuple(self._obstacles(owner, branch, written, part, values))
        return proof

    def _obstacles(
        self, owner: Derivations, branch: Branch, written: ir.Hypothesis, part: ir.Hypothesis, values: Values
    ) -> Iterator[Proof]:
        """What a failed negation denies, and the aggregates that a failed hypothesis uses."""
        search, known = owner.present, values.keys() & ir.variables(part)
        denied = part.bodies[0] if isinstance(part, ir.Fold) else part.body if isinstance(part, ir.Not) else ()
        if isinstance(written, ir.Not):
            true = tuple(
                ir.map_atoms(each, lambda a: ir.renamed(a, ir.without(a.predicate, ir.Origin.POSSIBLE)))
                for each in denied
            )
            usable = all(atom.predicate in search.relations for atom, _ in ir.atoms(true))
            start = {name: values[name] for name in known}
            if usable and (found := next(search.run(search.plan(true, known), start), None)) is not None:
                yield from self._facts(owner, true, found)
        for other, flat in zip(branch.written, branch.parts, strict=True):
            if isinstance(other, ir.Aggregate) and other.result.name in known:
                # The head may have said what the result should be.
                rest = {name: value for name, value in values.items() if name != other.result.name}
                for found in search.run(flat, rest):
                    yield self._hypothesis(owner, other, flat, found)


def _describe(hypothesis: ir.Hypothesis, values: Values, verdict: str = "") -> str:
    """As it was written, with the values of its variables filled in or, for Python code, listed."""
    names = [name for name in _in_python(hypothesis) if name in values and not ir.is_hidden(name)]
    listed = ", ".join(f"{name}={value!r}" for name, value in as_written({n: values[n] for n in names}).items())
    text = ir.show(hypothesis, values) + verdict
    return f"{text}, with {listed}" if listed else text


def _in_python(node: ir.Term | ir.Hypothesis) -> Iterator[str]:
    """The variables that the node's Python expressions use."""
    if isinstance(node, ir.Expr):
        yield from node.variables
    for child in ir.children(node):
        yield from _in_python(child)
