"""Rewrites Soufflé's equivalence relations, choice domains and subsumption as ordinary rules."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.bindings import binds, needs
from alda.analysis.graph import recursion
from alda.syntax.unit import Unit

Row = tuple[Any, ...]


def close(unit: Unit) -> None:
    """Replace the unit's choices, equivalences and dominances by rules."""
    for name, domains in unit.choices.items():
        unit.rules = _chosen(name, domains, unit.rules)
    for name in unit.equivalences:
        unit.rules = _equivalence(name, unit.rules)
    for name in dict.fromkeys(dominance.predicate for dominance in unit.dominances):
        unit.rules = _subsumed(name, unit.rules, [each.rule for each in unit.dominances if each.predicate == name])
    unit.choices, unit.equivalences, unit.dominances = {}, [], []


def _headed(rules: Iterable[ir.Rule], old: str, new: str) -> list[ir.Rule]:
    """The rules, with those that derive `old` deriving `new` instead."""
    return [replace(r, head=ir.renamed(r.head, new)) if r.head.predicate == old else r for r in rules]


def _chosen(name: str, domains: tuple[tuple[int, ...], ...], rules: list[ir.Rule]) -> list[ir.Rule]:
    """The rules with `name` unique in each domain. As in Soufflé, given rows come first, then each rule in turn."""

    def priority(rule: ir.Rule) -> tuple[bool, int]:
        is_given = any(ir.written(atom.predicate) == name != atom.predicate for atom, _ in ir.atoms(rule.body))
        return not is_given, rule.head.position.offset if rule.head.position else 0

    own = sorted((rule for rule in rules if rule.head.predicate == name), key=priority)
    if not own:
        return rules
    chosen, whole = (
        ir.auxiliary(name, "chosen", "chosen"),
        ir.generic(name, len(own[0].head.args), own[0].head.position),
    )
    choice = ir.Best(ir.CHOICE, ir.Const(True), ir.Expr(lambda: _first, (), "choice"), domains)
    return [
        *(rule for rule in rules if rule.head.predicate != name),
        *(replace(rule, head=replace(rule.head, predicate=chosen, args=(*rule.head.args, choice))) for rule in own),
        ir.Rule(
            whole, (replace(whole, predicate=chosen, args=(*whole.args, ir.Var("_#1"))),), f"{name} has a choice domain"
        ),
    ]


def _first(old: Any, new: Any) -> Any:
    return old


def _equivalence(name: str, rules: list[ir.Rule]) -> list[ir.Rule]:
    """The rules with `name` closed under symmetry, reflexivity and transitivity."""
    position = next(rule.head.position for rule in rules if rule.head.predicate == name)
    pairs, text = ir.auxiliary(name, "pairs"), f"{name} is an eqrel"

    def atom(predicate: str, variables: str) -> ir.Atom:
        return ir.Atom(predicate, tuple(map(ir.Var, variables)), position)

    return [
        *_headed(rules, name, pairs),
        ir.Rule(atom(pairs, "xy"), (atom(pairs, "yx"),), text),
        ir.Rule(atom(name, "xy"), (atom(pairs, "xy"),), text),
        ir.Rule(atom(name, "xy"), (atom(pairs, "xz"), atom(name, "zy")), text),
    ]


def _subsumed(name: str, rules: list[ir.Rule], dominances: list[ir.Rule]) -> list[ir.Rule]:
    """`name` keeps the candidates that no other candidate beats.

    Inside its own recursion, a candidate that is already beaten must derive nothing, or the recursion might not end.
    """
    candidates, beaten, text = ir.auxiliary(name, "candidates"), ir.auxiliary(name, "beaten"), dominances[0].text
    pairs = [[part for part in rule.body if isinstance(part, ir.Atom)][:2] for rule in dominances]
    whole = ir.generic(name, len(pairs[0][0].args), dominances[0].head.position)
    rules = [*rules, ir.table(name, len(whole.args), (), whole.position)]
    component = recursion(rules)[name]
    recursive = any(
        atom.predicate in component for r in rules if r.head.predicate in component for atom, _ in ir.atoms(r.body)
    )
    ranking = _ranking(dominances)
    pruning = (_best_so_far(name, whole, ranking, text) or _pruning(name, whole, dominances)) if recursive else []
    live = ir.auxiliary(name, "live") if pruning else candidates

    def reading(rule: ir.Rule, predicate: str) -> ir.Body:
        def change(atom: ir.Atom) -> ir.Atom:
            return ir.renamed(atom, predicate) if atom.predicate == name else atom

        return tuple(ir.map_atoms(part, change) for part in rule.body)

    rules = [replace(rule, body=reading(rule, live)) if rule.head.predicate in component else rule for rule in rules]
    rules = [*_headed(rules, name, candidates), *pruning]
    if ranking:
        return [*rules, *_best_rows(whole, live, ranking, text)]
    for rule, (loser, winner) in zip(dominances, pairs, strict=True):
        rows = [tuple(ir.Var(f"{side}~{column}") for column in range(len(whole.args))) for side in ("loser", "winner")]
        matches = [
            ir.Equal(t, var)
            for atom, row in zip((loser, winner), rows, strict=True)
            for t, var in zip(atom.args, row, strict=True)
        ]
        size = len(whole.args)
        differ = ir.Expr(lambda *v, size=size: v[:size] != v[size:], ir.variables(*rows[0], *rows[1]), "they differ")
        rest = replace(rule, body=tuple(part for part in rule.body if part is not loser and part is not winner))
        atoms = [ir.Atom(live, row, whole.position) for row in rows]
        body = (*atoms, *matches, *reading(rest, live), ir.Test(differ))
        rules.append(ir.Rule(ir.Atom(beaten, rows[0], whole.position), body, rule.text))
    return [*rules, ir.Rule(whole, (ir.renamed(whole, live), ir.Not((ir.renamed(whole, beaten),))), text)]


class _Ranking(NamedTuple):
    """Of the rows that agree in the columns `keys`, those with the least or greatest value in `column` are kept."""

    keys: tuple[int, ...]
    column: int
    operator: str


def _ranking(dominances: list[ir.Rule]) -> _Ranking | None:
    """What the dominances say, if they are one rule that only compares one column."""
    match [rule.body for rule in dominances]:
        case [[ir.Atom(args=loser), ir.Atom(args=winner), ir.Test(ir.Expr(tree=ast.Compare() as tree) as test)]]:
            pass
        case _:
            return None
    keys = tuple(column for column, (one, other) in enumerate(zip(loser, winner, strict=True)) if one == other)
    terms = [*loser, *(term for column, term in enumerate(winner) if column not in keys)]
    if not all(isinstance(term, ir.Var) for term in terms) or len(set(terms)) < len(terms):
        return None
    named = dict(zip(test.parameters, map(ir.Var, test.variables), strict=True))
    sides = [named.get(side.id) if isinstance(side, ast.Name) else None for side in (tree.left, *tree.comparators)]
    is_less, is_strict = isinstance(tree.ops[0], ast.Lt | ast.LtE), isinstance(tree.ops[0], ast.Lt | ast.Gt)
    # Under `<=`, two rows that tie would beat each other, unless they can differ in nothing else.
    if not (is_strict or (isinstance(tree.ops[0], ast.LtE | ast.GtE) and len(keys) + 1 == len(loser))):
        return None
    for column, pair in enumerate(zip(loser, winner, strict=True)):
        if column not in keys and sides in (list(pair), list(pair[::-1])):
            return _Ranking(keys, column, "maxof" if is_less == (sides == list(pair)) else "minof")
    return None


def _is_nan(value: ir.Term, holds: bool) -> ir.Test:
    """A NaN neither beats nor is beaten."""
    return ir.Test(ir.Expr(lambda each: (each != each) is holds, ir.variables(value), "is NaN", cheap=True))


def _best_rows(whole: ir.Atom, source: str, ranking: _Ranking, text: str) -> list[ir.Rule]:
    """Rules that keep the best rows of `source` by an aggregate, and so never compare each pair."""
    value, row = whole.args[ranking.column], ir.renamed(whole, source)
    rival = tuple(t if c in ranking.keys else ir.Var(f"rival{c}") for c, t in enumerate(whole.args))
    rivals = (replace(row, args=rival), _is_nan(rival[ranking.column], holds=False))
    best = ir.Aggregate(result := ir.Var("best"), ranking.operator, rival[ranking.column], rivals)
    top = ir.Atom(ir.auxiliary(whole.predicate, "top"), tuple(whole.args[c] for c in ranking.keys), whole.position)
    return [
        ir.Rule(replace(top, args=(*top.args, result)), (row, best), text),
        ir.Rule(whole, (row, replace(top, args=(*top.args, value))), text),
        ir.Rule(whole, (row, _is_nan(value, holds=True)), text),
    ]


def _best_so_far(name: str, whole: ir.Atom, ranking: _Ranking | None, text: str) -> list[ir.Rule]:
    """As `_pruning`, where each key has just one best row. The engine can then settle them best first."""
    if ranking is None or len(ranking.keys) + 1 < len(whole.args):
        return []
    column, choose = ranking.column, min if ranking.operator == "minof" else max
    candidate, front, live = (ir.renamed(whole, ir.auxiliary(name, role)) for role in ("candidates", "front", "live"))
    best = ir.Best(ir.SUBSUMPTION, whole.args[column], ir.Expr(lambda: choose, (), choose.__name__))
    competing = replace(front, args=(*whole.args[:column], best, *whole.args[column + 1 :]))
    return [
        ir.Rule(competing, (candidate, _is_nan(whole.args[column], holds=False)), text),
        ir.Rule(live, (front,), text),
        ir.Rule(live, (candidate, _is_nan(whole.args[column], holds=True)), text),
    ]


def _pruning(name: str, whole: ir.Atom, dominances: list[ir.Rule]) -> list[ir.Rule]:
    """Rules that keep, for each key, the set of rows not beaten so far. Only plain comparisons can tell that early."""
    simple = [rule for rule in dominances if _is_simple(rule)]
    if not simple:
        return []
    tests = list(map(_beats, simple))
    pairs = [[ir.children(atom) for atom in rule.body[:2]] for rule in simple]
    keys = tuple(var for column, var in enumerate(whole.args) if all(a[column] == b[column] for a, b in pairs))

    def join(front: frozenset[Row], new: frozenset[Row]) -> frozenset[Row]:
        for row in new - front:
            if not any(test(row, old) for old in front for test in tests):
                front = frozenset([row, *(old for old in front if not any(test(old, row) for test in tests))])
        return front

    names, text, rows = ir.variables(whole), simple[0].text, ir.Var("rows")
    best = ir.Best(
        ir.SUBSUMPTION, ir.Expr(lambda *row: frozenset([row]), names, "{row}"), ir.Expr(lambda: join, (), "join")
    )
    front = ir.Atom(ir.auxiliary(name, "front"), (*keys, best), whole.position)
    taken = (replace(front, args=(*keys, rows)), ir.Member(ir.Var("row"), ir.Expr(tuple, ("rows",), "rows")))
    return [
        ir.Rule(front, (ir.renamed(whole, ir.auxiliary(name, "candidates")),), text),
        ir.Rule(
            ir.renamed(whole, ir.auxiliary(name, "live")),
            (*taken, ir.Equal(ir.Struct(whole.args), ir.Var("row"))),
            text,
        ),
    ]


def _is_simple(rule: ir.Rule) -> bool:
    """Whether two rows alone tell if one beats the other."""
    patterns = [*ir.children(rule.body[0]), *ir.children(rule.body[1])]
    return (
        all(isinstance(part, ir.Atom) for part in rule.body[:2])
        and all(isinstance(part, ir.Test | ir.Equal) for part in rule.body[2:])
        and not any(isinstance(term, ir.Expr) for term in _subterms(patterns))
    )


def _subterms(terms: Iterable[Any]) -> Iterator[Any]:
    for term in terms:
        yield term
        yield from _subterms(ir.children(term))


def _value(term: Any, values: dict[str, Any]) -> Any:
    """What a variable, constant or expression is under the bindings."""
    if isinstance(term, ir.Expr):
        return term.function(*[values[name] for name in term.variables])
    return values[term.name] if isinstance(term, ir.Var) else term.value


def _matches(term: Any, found: Any, values: dict[str, Any]) -> bool:
    """Whether the value fits the pattern. The pattern's new variables are added to `values`."""
    if isinstance(term, ir.Struct):
        fits = isinstance(found, tuple) and len(found) == len(term.parts)
        return fits and all(_matches(part, each, values) for part, each in zip(term.parts, found, strict=True))
    return bool((values.setdefault(term.name, found) if isinstance(term, ir.Var) else _value(term, values)) == found)


def _beats(rule: ir.Rule) -> Callable[[Row, Row], bool]:
    """A simple dominance rule as a Python test of two rows: the loser, and the winner."""
    both = ir.Struct((*ir.children(rule.body[0]), *ir.children(rule.body[1])))  # type: ignore[arg-type]
    rest: list[Any] = []
    bound, pending = set(ir.variables(both)), list(rule.body[2:])
    while ready := next((part for part in pending if needs(part, bound) <= bound), None):
        pending.remove(ready)
        rest.append(ready)
        bound |= binds(ready)

    def test(loser: Row, winner: Row) -> bool:
        values: dict[str, Any] = {}
        return _matches(both, (*loser, *winner), values) and all(
            _value(part.condition, values)
            if isinstance(part, ir.Test)
            else _matches(part.pattern, _value(part.value, values), values)
            for part in rest
        )

    return test
