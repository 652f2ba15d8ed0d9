"""Factors a rule with many alternatives into several, so that they add up instead of multiplying.

`fit(x) if person(x), (passed(x) or x.excused), (paid(x) or not owes(x, _))` becomes

    fit#part1(x) if person(x), (passed(x) or x.excused)
    fit(x)       if fit#part1(x), (paid(x) or not owes(x, _))
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from typing import TypeGuard

from alda import ir
from alda.analysis.bindings import atom_bound, branches, count_branches
from alda.errors import Problem

MOST_ALTERNATIVES = 4096  # that may be left in one rule
MANY_ALTERNATIVES = 64  # above this a rule is factored as far as it can be, although its proofs are then less direct

NewName = Callable[[], str]


def name_unions(rule: ir.Rule, recursion: Container[str], new_name: NewName) -> list[ir.Rule]:
    """Give a predicate to each `or` of plain atoms outside the recursion. The rule itself comes last."""
    body, unions = list(rule.body), []
    for index, part in enumerate(rule.body):
        if not isinstance(part, ir.Or):
            continue
        shared = set(ir.variables(part)).intersection(ir.variables(rule.head, *body[:index], *body[index + 1 :]))
        if all(
            shared <= atom_bound(branch) and all(_is_plain(atom) and atom.predicate not in recursion for atom in branch)
            for branch in part.branches
        ):
            body[index] = union = ir.Atom(new_name(), tuple(map(ir.Var, sorted(shared))), rule.head.position)
            unions += [ir.Rule(union, branch, rule.text) for branch in part.branches]
    return [*unions, replace(rule, body=tuple(body))]


def factored(rule: ir.Rule, new_name: NewName, improving: Container[str] = ()) -> list[ir.Rule]:
    """Rules that together derive what this one does. It does not put a best value in `improving` into another."""
    if count_branches(rule.body) <= MANY_ALTERNATIVES:
        return [rule]
    *made, rule = name_unions(rule, improving, new_name)
    # Plain atoms go first, since they bind what the alternatives test. That takes no guard from any expression.
    first = tuple(part for part in rule.body if _is_plain(part) and part.predicate not in improving)
    done: ir.Body = first
    rest = [part for part in rule.body if not any(part is atom for atom in first)]
    while count_branches(tuple(rest)) > 1:
        done += (part := rest.pop(0),)
        if count_branches(done) > MOST_ALTERNATIVES:
            break
        if isinstance(part, ir.Or) and (kept := _interface(done, (rule.head, *rest), improving)) is not None:
            made.append(ir.Rule(stage := ir.Atom(new_name(), kept, rule.head.position), done, rule.text))
            done = (stage,)
    return [*made, replace(rule, body=(*done, *rest))]


def too_many(rule: ir.Rule) -> list[Problem]:
    """The problem, if a rule that has been factored still has more alternatives than can be multiplied out."""
    if _combinations(rule.body) <= MOST_ALTERNATIVES:
        return []
    why = f"this rule has over {MOST_ALTERNATIVES} combinations of alternatives. Move some into rules of their own."
    return [ir.problem(why, rule.head.position)]


def _combinations(body: ir.Body) -> int:
    """How many alternatives the body has. Those of a nested body count once for each alternative around it."""

    def nested(parts: ir.Body) -> Iterator[int]:
        for part in parts:
            if isinstance(part, ir.Or):
                yield from nested(sum(part.branches, ()))
            elif isinstance(part, ir.Not | ir.Aggregate):
                yield _combinations(part.body)

    return count_branches(body) * max(nested(body), default=1)


def _interface(done: ir.Body, later: ir.Body, improving: Container[str]) -> tuple[ir.Var, ...] | None:
    """The variables that the start of a body hands to the rest, if it can be a rule of its own with the same meaning.

    It can if atoms bind all of those in each of its alternatives.
    """
    used = set(ir.variables(*later))
    shared = [name for name in ir.variables(*done) if name in used]
    if any(atom.predicate in improving for atom, _ in ir.atoms(done)):
        return None
    return tuple(map(ir.Var, shared)) if all(atom_bound(each).issuperset(shared) for each in branches(done)) else None


def _is_plain(part: ir.Hypothesis) -> TypeGuard[ir.Atom]:
    return isinstance(part, ir.Atom) and all(isinstance(term, ir.Var | ir.Const) for term in part.args)
