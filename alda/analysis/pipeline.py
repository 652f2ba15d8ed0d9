"""The passes, in their order."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from functools import partial
from itertools import count
from typing import NamedTuple

from alda import ir
from alda.analysis import alternatives, best
from alda.analysis.bindings import count_branches
from alda.analysis.columns import Declarations, arities, position_columns
from alda.analysis.cycles import bad_cycles
from alda.analysis.flatten import flatten
from alda.analysis.graph import recursion
from alda.analysis.staging import stage_folds
from alda.analysis.unknowns import split_unknowns
from alda.errors import Problem


class Checked(NamedTuple):
    """Rules that have passed the checks, with what those found out.

    `component_of` gives each derived predicate's strongly connected component: itself, and those that are mutually
    recursive with it.
    """

    rules: list[ir.Rule]
    arities: dict[str, int]
    orders: dict[str, ir.Order]
    component_of: dict[str, frozenset[str]]


def check(
    rules: Sequence[ir.Rule],
    declared: Declarations,
    derived: Container[str] | None,
    stratified: Container[str],
    problems: list[Problem],
) -> Checked:
    """The checks that look across rules. Mistakes are added to `problems`."""
    before = len(problems)
    positioned = position_columns(rules, declared, derived, problems)
    arity = arities(positioned, declared, problems)
    component_of = recursion(positioned)
    problems += bad_cycles(positioned, component_of, stratified)
    # Columns are compared by number, which means nothing until every atom has its columns by position.
    settled = len(problems) == before and not any(rule.head.names for rule in positioned)
    orders = best.orders(positioned, problems) if settled else {}
    if settled and any(count_branches(rule.body) > alternatives.MANY_ALTERNATIVES for rule in positioned):
        positioned = _factor(positioned, orders.keys(), component_of)
        arity |= {rule.head.predicate: len(rule.head.args) for rule in positioned}
        component_of = recursion(positioned)
    too_many = [problem for rule in positioned if orders for problem in alternatives.too_many(rule)]
    problems += too_many or best.exposures(positioned, orders, component_of)
    return Checked(positioned, arity, orders, component_of)


def _factor(
    rules: Sequence[ir.Rule], with_best: AbstractSet[str], component_of: Mapping[str, frozenset[str]]
) -> list[ir.Rule]:
    """The rules in their order, and then those that have been factored out of them."""
    serial = count(1)

    def new_name(head: str) -> str:
        return ir.factor(head, next(serial))

    heads = [rule.head.predicate for rule in rules]
    parts = [
        alternatives.factored(rule, partial(new_name, head), with_best & component_of[head])
        for rule, head in zip(rules, heads, strict=True)
    ]
    return [*(each[-1] for each in parts), *(rule for each in parts for rule in each[:-1])]


def lower(checked: Checked, rules: Iterable[ir.Rule], three_valued_bases: Iterable[str]) -> tuple[ir.Program, set[str]]:
    """Some of the checked rules as the engine runs them, and the predicates that may have unknown facts."""
    flat = ir.Program(tuple(flatten(rules, checked.component_of)), checked.orders)
    program, three_valued = split_unknowns(flat, three_valued_bases)
    return stage_folds(program), three_valued
