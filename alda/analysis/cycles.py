"""Recursion that has no meaning, or that the rule set asked to have refused."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping, Sequence
from functools import cache

from alda import ir
from alda.analysis.graph import dependencies, recursion, shortest_path
from alda.errors import Problem

_REFUSALS = {
    "not": "recursion through negation: {}. These rules must be stratified, by `stratified=True` or as Soufflé's are.",
    "aggregate": "recursion through an aggregate: {}. To keep a best value in a recursion, put it in the head, "
    "as in `dist(x, y, minof(d + w)) if ...`.",
    "unknown": "recursion through `unknown`: {}. What is unknown is settled only once the recursion is complete.",
    "best": "recursion through negation and a best value: {}. A value that is later beaten cannot be negated.",
}


def bad_cycles(
    rules: Sequence[ir.Rule], component_of: Mapping[str, frozenset[str]], stratified: Container[str]
) -> Iterator[Problem]:
    """`stratified` has the predicates whose recursion must not pass through a negation."""
    best = {component_of[rule.head.predicate] for rule in rules if any(isinstance(t, ir.Best) for t in rule.head.args)}
    graph = cache(lambda: dependencies(rules))
    # The demand for a called `inline` relation can close a cycle that the rules as written do not have. The
    # well-founded meaning then still gives their result.
    as_written = cache(lambda: recursion([r for r in rules if ir.origin(r.head.predicate) is not ir.Origin.DEMAND]))
    for rule in rules:
        head = rule.head.predicate
        for atom, context in ir.atoms(rule.body):
            if not context or atom.predicate not in component_of[head]:
                continue
            if context == "not" and component_of[head] in best:
                context = "best"
            elif context == "not":
                is_stratified = any(member in stratified for member in component_of[head])
                if not is_stratified or atom.predicate not in as_written().get(head, ()):
                    continue
            first, *rest = map(ir.written, shortest_path(graph(), atom.predicate, head))
            through = "not " if context in ("not", "best") else ""
            cycle = " -> ".join([ir.written(head), through + first, *rest])
            yield ir.problem(_REFUSALS[context].format(cycle), atom.position)
