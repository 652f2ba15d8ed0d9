"""Reads a condition as comparisons between what one atom's row gives and what is known before that atom."""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable, Iterator, Mapping
from collections.abc import Set as AbstractSet
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from alda import ir
from alda.engine.objects.expressions import is_built_in, names_used, part_of, recompiled
from alda.values.variants import value_in

_SUBJECT = "_subject"  # the parameter that stands for the row's side of a limit
_RESULT = "_result"  # the parameter that stands for the left side of an equation


class Equality(NamedTuple):
    """The condition holds only where these two are equal."""

    of_row: ir.Expr
    known: ir.Expr


class Limit(NamedTuple):
    """The condition holds only where `test` does. It takes the values of `operands`, and then that of `subject`.

    As the subject rises, the test changes at most once: from true to false if `is_upper`, and else from false to true.
    Unless it `is_bare`, the test does arithmetic on the subject, and then that is so only for numbers and times.
    """

    subject: ir.Expr
    operands: list[ir.Expr]  # they are known
    test: Callable[..., Any]
    is_upper: bool
    is_bare: bool


def comparisons(
    part: ir.Hypothesis, of_row: AbstractSet[str], known: AbstractSet[str]
) -> Iterator[Equality | Limit | None]:
    """What a test implies, or an equation whose left side is known. A None says that it asks for more besides."""
    match part:
        case ir.Test(condition) if (condition.written or condition).tree:
            whole = replace(condition.written or condition, variables=condition.variables)
            has_variants = condition.written is not None
        case ir.Equal(ir.Var(name), ir.Expr(tree=ast.expr() as tree) as value) if name in known and name not in of_row:
            equation = ast.Compare(tree, [ast.Eq()], [ast.Name(_RESULT, ast.Load())])
            whole = replace(_with_parameter(value, name, _RESULT), tree=equation)
            has_variants = False
        case _:
            yield None
            return
    if not isinstance(compare := whole.tree, ast.Compare):
        yield None
    else:
        reader, operands = _Reader(whole, of_row, known, has_variants), [compare.left, *compare.comparators]
        for operator, (left, right) in zip(compare.ops, pairwise(operands), strict=True):
            found: list[Equality | Limit | None] = [*reader.read(left, operator, right)]
            yield from found or [None]


def inlined(test: ir.Test, equation: ir.Equal) -> ir.Test:
    """The test with an equation's right side in place of its variable, if that is only arithmetic on variables.

    So `gap == end - start, gap < 60` is read as `end - start < 60`.
    """
    condition, value = test.condition, equation.value
    if not (condition.tree and isinstance(equation.pattern, ir.Var) and isinstance(value, ir.Expr) and value.tree):
        return test
    if equation.pattern.name not in condition.variables or not names_used(value.tree) <= set(value.parameters):
        return test
    new = {parameter: f"{parameter}_{len(condition.parameters)}" for parameter in value.parameters}
    tree = _substituted(value.tree, {old: ast.Name(name, ast.Load()) for old, name in new.items()})
    parameter = condition.parameters[condition.variables.index(equation.pattern.name)]
    variables, parameters = (*condition.variables, *value.variables), (*condition.parameters, *new.values())
    return ir.Test(
        replace(
            condition, variables=variables, parameters=parameters, tree=_substituted(condition.tree, {parameter: tree})
        )
    )


def _substituted(tree: ast.expr, nodes: Mapping[str, ast.expr]) -> ast.expr:
    class Substitution(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return nodes.get(node.id, node)

    result: ast.expr = Substitution().visit(copy.deepcopy(tree))
    return result


def _with_parameter(expression: ir.Expr, variable: str, parameter: str) -> ir.Expr:
    return replace(
        expression, variables=(*expression.variables, variable), parameters=(*expression.parameters, parameter)
    )


class _Descent(NamedTuple):
    """A tree, with the part of it that comes from the row taken out."""

    subject: ast.expr
    rest: ast.expr  # it names the subject `_SUBJECT`
    rises: bool  # whether the rest rises with the subject, or else falls


class _Extraction(ast.NodeTransformer):
    """Puts a name in place of each largest part of a tree that does not depend on the subject."""

    def __init__(self) -> None:
        self.operands: dict[str, ast.expr] = {}

    def visit(self, node: ast.AST) -> Any:
        if not isinstance(node, ast.expr) or _SUBJECT in names_used(node):
            return self.generic_visit(node)
        self.operands[name := f"_known{len(self.operands)}"] = node
        return ast.Name(name, ast.Load())


class _Reader:
    """Reads the comparisons of one expression. Variables are called by their parameters here."""

    def __init__(self, whole: ir.Expr, of_row: AbstractSet[str], known: AbstractSet[str], has_variants: bool) -> None:
        self._whole, self._has_variants = whole, has_variants
        pairs = list(zip(whole.parameters, whole.variables, strict=True))
        self._unknown = {parameter for parameter, name in pairs if name not in known}
        self._foreign = {parameter for parameter, name in pairs if name not in of_row}

    def _is_known(self, node: ast.expr) -> bool:
        return self._unknown.isdisjoint(names_used(node))

    def _is_of_row(self, node: ast.expr) -> bool:
        return self._foreign.isdisjoint(names_used(node))

    def _part(self, node: ast.expr) -> ir.Expr:
        """The node as an expression. The rule's variables may hold variants, and the written code takes values."""
        part = part_of(self._whole, node)
        return replace(part, function=_on_values(part.function)) if self._has_variants else part

    def read(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> Iterator[Equality | Limit]:
        if self._is_known(left) == self._is_known(right):
            return
        is_less, is_greater = isinstance(operator, ast.Lt | ast.LtE), isinstance(operator, ast.Gt | ast.GtE)
        if self._is_known(left):
            left, right, is_less, is_greater = right, left, is_greater, is_less
        is_strict = isinstance(operator, ast.Lt | ast.Gt)
        if isinstance(operator, ast.Eq) and self._is_of_row(left):
            yield Equality(self._part(left), self._part(right))
        elif isinstance(operator, ast.Eq):
            yield from self._limits(left, right, is_less=True, is_strict=False)
            yield from self._limits(left, right, is_less=False, is_strict=False)
        elif is_less or is_greater:
            yield from self._limits(left, right, is_less, is_strict)

    def _limits(self, moving: ast.expr, known: ast.expr, is_less: bool, is_strict: bool) -> Iterator[Limit]:
        """For `moving < known`, or for the like with another operator."""
        match moving:
            case ast.Call(ast.Name("abs"), [inner], []) if is_less and is_built_in(self._whole, "abs"):
                for side in (inner, ast.UnaryOp(ast.USub(), inner)):
                    yield from self._limits(side, known, is_less, is_strict)
                return
        if found := self._descend(moving):
            operator = (ast.Lt() if is_strict else ast.LtE()) if is_less else (ast.Gt() if is_strict else ast.GtE())
            extraction = _Extraction()
            tree = extraction.visit(copy.deepcopy(ast.Compare(found.rest, [operator], [known])))
            test = recompiled(replace(self._whole, parameters=(*extraction.operands, _SUBJECT)), tree, {})
            operands = list(map(self._part, extraction.operands.values()))
            is_upper, is_bare = is_less == found.rises, isinstance(found.rest, ast.Name)
            yield Limit(self._part(found.subject), operands, test, is_upper, is_bare)

    def _descend(self, node: ast.expr) -> _Descent | None:
        """The smallest part that has all the unknown variables, and with which the node only rises or only falls."""
        if (step := self._monotone_in(node)) and (inner := self._descend(step[0])):
            _, rebuild, rises = step
            return _Descent(inner.subject, rebuild(inner.rest), inner.rises == rises)
        return _Descent(node, ast.Name(_SUBJECT, ast.Load()), True) if self._is_of_row(node) else None

    def _monotone_in(self, node: ast.expr) -> tuple[ast.expr, Callable[[ast.expr], ast.expr], bool] | None:
        """The node's one unknown operand, how to put another in its place, and whether the node rises with it."""
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub() as operator, right) if self._is_known(right):
                return left, lambda new: ast.BinOp(new, operator, right), True
            case ast.BinOp(left, ast.Add() | ast.Sub() as operator, right) if self._is_known(left):
                return right, lambda new: ast.BinOp(left, operator, new), isinstance(operator, ast.Add)
            case ast.BinOp(left, ast.Mult() | ast.Div() | ast.FloorDiv() as scaling, right) if _is_positive(right):
                return left, lambda new: ast.BinOp(new, scaling, right), True
            case ast.BinOp(left, ast.Mult(), right) if _is_positive(left):
                return right, lambda new: ast.BinOp(left, ast.Mult(), new), True
            case ast.UnaryOp(ast.USub(), operand):
                return operand, lambda new: ast.UnaryOp(ast.USub(), new), False
            case ast.Attribute(ast.BinOp(op=ast.Sub()) as duration, "days"):
                return duration, lambda new: ast.Attribute(new, "days", ast.Load()), True
            case ast.Call(ast.Attribute(ast.BinOp(op=ast.Sub()) as duration, "total_seconds"), [], []):
                return duration, lambda new: ast.Call(ast.Attribute(new, "total_seconds", ast.Load()), [], []), True
        return None


def _is_positive(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float) and node.value > 0


def _on_values(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *inputs: function(*map(value_in, inputs))
