"""What each hypothesis binds, and what it needs first."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from collections.abc import Set as AbstractSet
from itertools import product
from math import prod

from alda import ir


def count_branches(body: ir.Body) -> int:
    """How many `branches` would give, without making them."""
    return prod(sum(map(count_branches, part.branches)) for part in body if isinstance(part, ir.Or))


def branches(body: ir.Body) -> list[ir.Body]:
    """The body as alternatives that have no `or`."""
    if not any(isinstance(part, ir.Or) for part in body):
        return [body]
    choices = [
        [inner for branch in part.branches for inner in branches(branch)] if isinstance(part, ir.Or) else [(part,)]
        for part in body
    ]
    return [sum(chosen, ()) for chosen in product(*choices)]


def pattern_variables(terms: Iterable[ir.Term]) -> Iterator[str]:
    """The variables that matching the terms binds. Those inside expressions are not among them."""
    for term in terms:
        if isinstance(term, ir.Var):
            yield term.name
        elif isinstance(term, ir.Struct):
            yield from pattern_variables(term.parts)


def binds(hypothesis: ir.Hypothesis) -> set[str]:
    """The variables that the hypothesis can give values to."""
    match hypothesis:
        case ir.Atom(args=args) | ir.Unknown(ir.Atom(args=args)):
            return set(pattern_variables(args))
        case ir.Equal(pattern) | ir.Member(pattern):
            return set(pattern_variables([pattern]))
        case ir.Aggregate(result) | ir.Fold(result):
            return {result.name}
    return set()


def bindable(body: ir.Body) -> set[str]:
    """The variables that some hypothesis of the body can give values to."""
    return set().union(*map(binds, body))


def atom_bound(body: ir.Body) -> set[str]:
    """The variables that the body's positive atoms bind."""
    return bindable(tuple(part for part in body if isinstance(part, ir.Atom | ir.Unknown)))


def needs(hypothesis: ir.Hypothesis, scope: AbstractSet[str]) -> set[str]:
    """What must be bound before it binds anything. A nested body shares only the variables in `scope`."""
    match hypothesis:
        case ir.Equal(value=value) | ir.Member(collection=value) | ir.Test(value):
            return set(ir.variables(value))
        case ir.Not():
            return set(ir.variables(hypothesis)) & scope
        case ir.Aggregate() | ir.Fold():
            return (set(ir.variables(hypothesis)) & scope) - {hypothesis.result.name}
    return set()


def is_reversible(hypothesis: ir.Hypothesis) -> bool:
    """Whether a flat equation can also give its right side from its left."""
    if not isinstance(hypothesis, ir.Equal) or not isinstance(hypothesis.value, ir.Var):
        return False
    pattern = hypothesis.pattern
    return not isinstance(pattern, ir.Struct) or (pattern.kind is None and not pattern.meets_lists)


def is_ready(hypothesis: ir.Hypothesis, bound: AbstractSet[str], scope: AbstractSet[str]) -> bool:
    """Whether the hypothesis can run once the variables `bound` have values."""
    return needs(hypothesis, scope) <= bound or (is_reversible(hypothesis) and binds(hypothesis) <= bound)


def bound_after(hypothesis: ir.Hypothesis) -> set[str]:
    """What a flat hypothesis has bound once it has run, in whichever direction."""
    return set(ir.variables(hypothesis)) if isinstance(hypothesis, ir.Equal) else binds(hypothesis)


def scope_of(body: ir.Body, known: Iterable[str] = ()) -> set[str]:
    """The variables of a flat body, less the wildcards of its negations."""
    return set(known).union(*map(bound_after, body))


def schedule(body: ir.Body, known: AbstractSet[str]) -> ir.Body:
    """A safe flat body in an order that can run: always the first hypothesis, as written, that is ready."""
    scope, bound = scope_of(body, known), set(known)
    pending, ordered = list(body), []
    while pending:
        first = next(index for index, part in enumerate(pending) if is_ready(part, bound, scope))
        ordered.append(pending.pop(first))
        bound |= bound_after(ordered[-1])
    return tuple(ordered)
