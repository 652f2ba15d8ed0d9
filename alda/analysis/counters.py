"""Rewrites Soufflé's `autoinc()` as rules that number the bindings of a body.

The numbers are a function of the facts. So every run starts from 0, and a query or a live set gives the same rows.

    id(x, autoinc()) :- node(x).

    id#bindings1(x)    if node(x)
    id#numbered1(x, n) if n is the place of (x) among id#bindings1, plus the numbers that earlier rules have taken
    id(x, n)           if id#numbered1(x, n)
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

from alda import ir
from alda.analysis.bindings import bindable, binds, needs
from alda.analysis.graph import components, dependencies, reachable
from alda.syntax.unit import COUNTER, Unit
from alda.values.ordering import in_order


def number_rules(unit: Unit) -> None:
    """Replace each atom of `COUNTER`. A rule that has one and is recursive is added to the unit's problems."""
    counting = [rule for rule in unit.rules if _counters(rule)]
    if not counting:
        return
    graph = dependencies(unit.rules)
    stratum = {name: index for index, component in enumerate(components(graph)) for name in component}
    needed = reachable(graph, unit.provided)
    # Rules take their numbers in the order of evaluation. Those that no output needs would not run in Soufflé.
    counting.sort(key=lambda rule: (rule.head.predicate not in needed, stratum[rule.head.predicate]))
    unit.rules = [rule for rule in unit.rules if not _counters(rule)]
    taken = ir.auxiliary(counting[0].head.predicate, "taken0", "numbers taken before")
    unit.rules.append(ir.Rule(ir.Atom(taken, (ir.Const(0),), counting[0].head.position), (), counting[0].text))
    for serial, rule in enumerate(counting, 1):
        if any(stratum.get(atom.predicate) == stratum[rule.head.predicate] for atom, _ in ir.atoms(rule.body)):
            unit.problems.append(ir.problem("`autoinc` cannot stand in a recursive rule.", _counters(rule)[0].position))
        before, taken = taken, ir.auxiliary(rule.head.predicate, f"taken{serial}", "numbers taken up to")
        unit.rules += _numbering(rule, serial, before, taken)


def _counters(rule: ir.Rule) -> list[ir.Atom]:
    return [part for part in rule.body if isinstance(part, ir.Atom) and part.predicate == COUNTER]


def _independent(body: ir.Body, numbers: Collection[str]) -> list[ir.Hypothesis]:
    """The hypotheses that can run before there are any numbers."""
    scope, bound = bindable(body), set[str]()
    pending = [part for part in body if set(ir.variables(part)).isdisjoint(numbers)]
    found: list[ir.Hypothesis] = []
    while ready := [part for part in pending if needs(part, scope) <= bound]:
        pending = [part for part in pending if not needs(part, scope) <= bound]
        bound.update(*map(binds, ready))
        found += ready
    return [part for part in body if any(part is each for each in found)]


def _numbering(rule: ir.Rule, serial: int, taken_before: str, taken: str) -> Iterator[ir.Rule]:
    head, text, numbers = rule.head, rule.text, ir.variables(*_counters(rule))
    first = _independent(rule.body, numbers)
    rest = [part for part in rule.body if not any(part is each for each in (*first, *_counters(rule)))]
    shared = tuple(ir.Var(name) for name in ir.variables(*first) if name in bindable(tuple(first)))
    bindings = ir.Atom(ir.auxiliary(head.predicate, f"bindings{serial}", "a binding for"), shared, head.position)
    yield ir.Rule(bindings, tuple(first), text)

    def with_numbers(rows: Sequence[tuple[Any, ...]], start: int) -> list[tuple[Any, ...]]:
        starts = range(start, start + len(rows) * len(numbers), len(numbers))
        return [(*row, *range(each, each + len(numbers))) for row, each in zip(in_order(rows), starts, strict=True)]

    start, rows, size = ir.Var("start"), ir.Var("rows"), ir.Var("size")
    earlier = ir.Atom(taken_before, (start,), head.position)
    each = ir.generic(bindings.predicate, len(shared), head.position)
    whole = ir.Expr(lambda *row: row, ir.variables(each), "row", cheap=True)
    columns = tuple(ir.Var(f"column{column}") for column in range(len(shared) + len(numbers)))
    numbered = ir.Atom(
        ir.auxiliary(head.predicate, f"numbered{serial}", "a numbered binding for"), columns, head.position
    )
    listing = ir.Member(ir.Struct(columns), ir.Expr(with_numbers, ("rows", "start"), "autoinc()"))
    yield ir.Rule(numbered, (earlier, ir.Aggregate(rows, "setof", whole, (each,)), listing), text)

    total = ir.Expr(lambda start, size: start + size * len(numbers), ("start", "size"), "autoinc()")
    counted = ir.Aggregate(size, "countof", ir.Const(1), (each,))
    yield ir.Rule(ir.Atom(taken, (total,), head.position), (earlier, counted), text)
    yield replace(rule, body=(replace(numbered, args=(*shared, *map(ir.Var, numbers))), *rest))
