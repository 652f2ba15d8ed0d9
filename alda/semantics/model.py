"""Defines the meaning of rules: their well-founded model, found by naive iteration, one recursion at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

from alda import ir
from alda.errors import EvaluationError
from alda.semantics.body import Facts, Row, World, solutions
from alda.semantics.core import StuckError
from alda.semantics.values import Variant, once, shown, with_functions


@dataclass
class Model:
    """The outcome of each predicate. One that is in neither `true` nor `failed` has no value.

    Rows are tuples, whatever their length.
    """

    true: dict[str, frozenset[Row]]
    possible: dict[str, frozenset[Row]]  # The rows that are true or unknown.
    failed: set[str] = field(default_factory=set)  # Reading these must raise.
    doubted: set[str] = field(default_factory=set)  # Reading these may raise, depending on the order of evaluation.
    stale: set[str] = field(default_factory=set)  # Nothing is promised of these: an expression was stuck.
    variants: Facts = field(default_factory=dict)  # The true rows in every form, of which `true` shows one each.


def model(rules: Sequence[ir.Rule], base: Facts, unknown: Facts | None = None) -> Model:
    """The well-founded model of the rules.

    `base` has the true facts of the base predicates that have a value, and `unknown` any unknown ones.
    """
    result = Model(dict(base), {name: rows | (unknown or {}).get(name, frozenset()) for name, rows in base.items()})
    depends = dependencies(rules)
    # This is a topological order: counting itself, a predicate has more dependencies than any in a lower recursion.
    for name in sorted(depends, key=lambda name: len(depends[name] | {name})):
        together = {name} | {other for other in depends[name] if name in depends.get(other, ())}
        below = depends[name] - together
        if name in result.true or not below <= result.true.keys() | result.failed:
            continue
        if below & result.stale:
            result.stale |= together
        if below & result.failed:
            result.failed |= together
            continue
        raised: list[Exception] = []
        try:
            _settle([rule for rule in rules if rule.head.predicate in together], result, raised)
        except EvaluationError:
            result.failed |= together
        if any(isinstance(error, StuckError) for error in raised):
            result.stale |= together
        if raised or below & result.doubted:
            result.doubted |= together
    true, possible = ({name: shown(facts[name]) for name in facts} for facts in (result.true, result.possible))
    return replace(result, true=true, possible=possible, variants=result.true)


def dependencies(rules: Sequence[ir.Rule]) -> dict[str, set[str]]:
    """For each derived predicate, all that it depends on, directly or not."""
    depends: dict[str, set[str]] = {rule.head.predicate: set() for rule in rules}
    for rule in rules:
        depends[rule.head.predicate] |= {atom.predicate for atom, _ in ir.atoms(rule.body)}
    while True:
        wider = {name: reads.union(*(depends.get(other, ()) for other in reads)) for name, reads in depends.items()}
        if wider == depends:
            return depends
        depends = wider


def _settle(rules: Sequence[ir.Rule], result: Model, raised: list[Exception]) -> None:
    """Add one recursion to `result`, by the alternating fixed point.

    What is true grows, and what is possible shrinks, until neither changes. Exceptions met are added to `raised`.
    """
    rules = with_functions(tuple(rules), once)
    heads = frozenset(rule.head.predicate for rule in rules)
    true = result.true | dict.fromkeys(heads, frozenset[Row]())
    possible = _least(rules, World(result.possible, true, result.possible, True, raised, assumed=heads))
    two_valued = result.true == result.possible
    if two_valued and not any(under and atom.predicate in heads for r in rules for atom, under in ir.atoms(r.body)):
        result.true = result.possible = possible  # nothing was assumed, and nothing can be unknown
        return
    while True:
        surer = _least(rules, World(result.true, true, possible, False, raised))
        fewer = _least(rules, World(result.possible, true, possible, True, raised))
        if (surer, fewer) == (true, possible):
            break
        true, possible = surer, fewer
    if any(isinstance(term, ir.Best) for rule in rules for term in rule.head.args):
        # A best value is an aggregate, so no way of deriving one may be unknown.
        worlds = [World(facts, true, possible, facts is possible, raised) for facts in (true, possible)]
        sure_ways, possible_ways = (sum(1 for rule in rules for _ in _derived(rule, world)) for world in worlds)
        if sure_ways != possible_ways:
            raise EvaluationError("a best value over unknown facts")
    result.true, result.possible = true, possible


def _least(rules: Sequence[ir.Rule], world: World) -> dict[str, frozenset[Row]]:
    """The least fixed point: apply every rule to everything, until nothing is new."""
    heads = {rule.head.predicate for rule in rules}
    facts = dict(world.facts) | dict.fromkeys(heads, frozenset[Row]())
    while True:
        grown = dict(facts)
        for name in heads:
            own = [rule for rule in rules if rule.head.predicate == name]
            rows = {row for rule in own for row in _derived(rule, replace(world, facts=facts))}
            grown[name] = _best(own, facts[name] | rows)
        if grown == facts:
            return facts
        facts = grown


def _derived(rule: ir.Rule, world: World) -> Iterator[Row]:
    """The head's row for each solution of the body. The head is evaluated as a last hypothesis, since it can raise."""
    head = ir.Equal(ir.Var("~head"), ir.Struct(rule.head.args))
    return (Variant(binding["~head"]) for binding in solutions((*rule.body, head), {}, world))


def _best(rules: Iterable[ir.Rule], rows: frozenset[Row]) -> frozenset[Row]:
    """The rows, with only the best value for each key if some rule's head asks for that."""
    for rule in rules:
        for column, term in enumerate(rule.head.args):
            if isinstance(term, ir.Best):
                join = term.join.function() if term.join else {"minof": min, "maxof": max}[term.operator]
                groups: dict[tuple[Row, Row], list[Any]] = {}
                for row in rows:
                    groups.setdefault((row[:column], row[column + 1 :]), []).append(row[column])
                try:
                    return frozenset((*key[0], reduce(join, values), *key[1]) for key, values in groups.items())
                except Exception as error:
                    raise EvaluationError(str(error)) from error
    return rows
