"""Best values in heads: one column and one operator, and no use that would expose a value that is later beaten."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping, Sequence

from alda import ir
from alda.analysis.bindings import atom_bound, branches
from alda.errors import Problem

# Which way a value moves as the recursion improves it.
DOWN, UP, STILL, UNCLEAR = -1, 1, 0, 2
_DIRECTION = {"minof": DOWN, "maxof": UP, "lattice": UNCLEAR}


def orders(rules: Sequence[ir.Rule], problems: list[Problem]) -> dict[str, ir.Order]:
    """The best-value column and operator of each predicate that has one. Disagreements are added to `problems`."""
    found: dict[str, ir.Order] = {}
    for rule in rules:
        for column, term in enumerate(rule.head.args):
            if isinstance(term, ir.Best):
                first = found.setdefault(rule.head.predicate, ir.Order(column, term.operator, term.join, term.domains))
                joins = {join.text for join in (first.join, term.join) if join}
                if (column, term.operator) != first[:2] or len(joins) > 1:
                    operator = f"lattice({first.join.text}, ...)" if first.join else first.operator
                    message = (
                        f"`{ir.written(rule.head.predicate)}` already keeps `{operator}` in column {first.column + 1}. "
                        "All its rules compete in one column, under one operator."
                    )
                    problems.append(ir.problem(message, rule.head.position))
    return found


def exposures(
    rules: Sequence[ir.Rule], best: Mapping[str, ir.Order], component_of: Mapping[str, frozenset[str]]
) -> Iterator[Problem]:
    """The uses of a best value, inside its own recursion, that would let a value which is later beaten show."""
    best = {name: order for name, order in best.items() if order.operator not in ir.BY_HISTORY}
    for rule in rules if best else ():
        improving = {name: order for name, order in best.items() if name in component_of[rule.head.predicate]}
        for branch in branches(rule.body) if improving else ():
            for term, position in _exposed(rule.head, branch, improving):
                message = (
                    f"`{term}` depends on a best value that this recursion is still improving. It may only flow into a "
                    "best-value column, or be bounded from the side that stays true as it improves."
                )
                yield ir.problem(message, position or rule.head.position)


def _exposed(
    head: ir.Atom, body: ir.Body, improving: Mapping[str, ir.Order]
) -> Iterator[tuple[str, ir.Position | None]]:
    """The terms of one alternative that depend on an improving value in a way that its improving could make false."""
    moving: dict[str, int] = {}
    fixed: list[ir.Term | ir.Hypothesis] = []  # what must not mention a moving value
    for part in body:
        if isinstance(part, ir.Atom) and (order := improving.get(part.predicate)):
            value = part.args[order.column]
            fixed += part.args[: order.column] + part.args[order.column + 1 :]
            if isinstance(value, ir.Var) and value.name not in moving:
                moving[value.name] = _DIRECTION[order.operator]
            else:
                yield ir.show(value), part.position
        elif not isinstance(part, ir.Equal | ir.Test):
            fixed.append(part)
    equations = [part for part in body if isinstance(part, ir.Equal)]
    while flows := [part for part in equations if _is_flow(part, moving, atom_bound(body))]:
        equations.remove(flows[0])
        moving[ir.variables(flows[0].pattern)[0]] = _trend(flows[0].value, moving)
    fixed += equations
    for part in body:
        if isinstance(part, ir.Test) and not _stays_true(part.condition, part.condition.tree, moving):
            yield part.condition.text, part.condition.position
    order = improving.get(head.predicate)
    for column, term in enumerate(head.args):
        if order is None or column != order.column:
            fixed.append(term)
        elif _trend(value := term.value if isinstance(term, ir.Best) else term, moving) == -_DIRECTION[order.operator]:
            yield ir.show(value), getattr(value, "position", None)
    for var in ir.occurrences(fixed):
        if var.name in moving:
            yield ir.written_variable(var.name), var.position


def _is_flow(equation: ir.Equal, moving: Mapping[str, int], bound: set[str]) -> bool:
    """Whether the equation only gives a name to something computed from a moving value."""
    target = equation.pattern
    if not isinstance(target, ir.Var) or target.name in bound or target.name in moving:
        return False
    return any(name in moving for name in ir.variables(equation.value))


def _trend(term: ir.Term, moving: Mapping[str, int]) -> int:
    """Which way the term moves as the recursion improves its variables."""
    if isinstance(term, ir.Var):
        return moving.get(term.name, STILL)
    if isinstance(term, ir.Expr) and term.tree:
        return _trend_of(term, term.tree, moving)
    return UNCLEAR if any(name in moving for name in ir.variables(term)) else STILL


def _combined(*trends: int) -> int:
    """The trend of a sum, or of anything else that moves the way its operands do."""
    distinct = set(trends) - {STILL}
    return UNCLEAR if len(distinct) > 1 else next(iter(distinct), STILL)


def _opposite(trend: int) -> int:
    return trend if trend == UNCLEAR else -trend


def _trend_of(expression: ir.Expr, node: ast.AST, moving: Mapping[str, int]) -> int:
    """The trend of a part of an expression."""

    def of(part: ast.AST) -> int:
        return _trend_of(expression, part, moving)

    match node:
        case ast.Name(name) if name in expression.parameters:
            return moving.get(expression.variables[expression.parameters.index(name)], STILL)
        case ast.BinOp(left, ast.Add(), right):
            return _combined(of(left), of(right))
        case ast.BinOp(left, ast.Sub(), right):
            return _combined(of(left), _opposite(of(right)))
        case ast.UnaryOp(ast.USub(), operand):
            return _opposite(of(operand))
        case ast.BinOp(scaled, ast.Mult() | ast.Div() | ast.FloorDiv(), ast.Constant(int() | float())):
            return of(scaled)
        case ast.BinOp(ast.Constant(int() | float()), ast.Mult(), scaled):
            return of(scaled)
        case ast.Call(ast.Name("min" | "max"), parts, []):
            return _combined(*map(of, parts))
    return UNCLEAR if any(map(of, ast.iter_child_nodes(node))) else STILL


def _stays_true(condition: ir.Expr, node: ast.expr | None, moving: Mapping[str, int]) -> bool:
    """Whether a condition that holds goes on holding as the values improve."""
    match node:
        case None:
            return not any(name in moving for name in condition.variables)
        case ast.BoolOp(values=parts):
            return all(_stays_true(condition, part, moving) for part in parts)
        case ast.Compare(left, operators, others):
            trends = [_trend_of(condition, side, moving) for side in (left, *others)]
            allowed = {ast.Lt: DOWN, ast.LtE: DOWN, ast.Gt: UP, ast.GtE: UP}
            return all(
                _combined(before, _opposite(after)) in (STILL, allowed.get(type(operator)))
                for before, operator, after in zip(trends, operators, trends[1:], strict=False)
            )
    return _trend_of(condition, node, moving) == STILL
