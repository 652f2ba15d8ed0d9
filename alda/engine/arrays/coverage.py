"""Says which rules arrays can run, and reads their expressions as formulas over whole columns."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from alda import ir
from alda.engine.objects.expressions import free_value, is_built_in

LARGEST = 2**62 - 1  # in magnitude, so that the sum or the difference of any two integers still fits in 64 bits

_LONGEST_BODY = 64  # hypotheses; each is a few frames of Python's stack
_AGGREGATES = ("none", "countof", "sumof", "meanof", "minof", "maxof")
_SIGNS: dict[type[ast.AST], str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"},
    **{ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="},
    **{ast.And: "and", ast.Or: "or"},
}


class UnsuitedError(Exception):
    """Arrays cannot do this work, or might not give exactly what Python would."""


class Operation(NamedTuple):
    """An operator or a built-in function with its operands. "unbox" gives the value in a `Box`."""

    sign: str
    operands: tuple[Formula, ...]
    is_int32: bool = False  # as for `ir.Expr.int32_tree`


Formula = ir.Var | ir.Const | Operation


def covers(rule: ir.Rule) -> bool:
    """Whether arrays can run the rule, provided that the values in its relations suit them too."""
    parts = list(_all_parts(rule.body))
    try:
        for node in (rule.head, *parts):
            _check(node)
    except UnsuitedError:
        return False
    return len(parts) <= _LONGEST_BODY


def _all_parts(body: ir.Body) -> Iterator[ir.Hypothesis]:
    for part in body:
        yield part
        for inner in part.bodies if isinstance(part, ir.Fold) else ():
            yield from _all_parts(inner)


def _check(node: ir.Term | ir.Hypothesis) -> None:
    match node:
        case ir.Atom() | ir.Not() | ir.Test() | ir.Equal():
            for child in ir.children(node):
                _check(child)
        case ir.Fold(operator=operator, values_of=None, around=None) if operator in _AGGREGATES:
            for term in node.columns:
                _check(term)
        case ir.Var() | ir.Const() | ir.Expr():
            formula_of(node)
        case _:
            raise UnsuitedError


def formula_of(term: ir.Term) -> Formula:
    """The term as a formula, in which each Python name has the value that it has now."""
    match term:
        case ir.Var():
            return term
        case ir.Const(value):
            return _constant(value)
        case ir.Expr(tree=ast.expr() as tree):
            return _Reader(term, is_int32=False).read(tree)
        case ir.Expr(int32_tree=ast.expr() as tree):
            return _Reader(term, is_int32=True).read(tree)
        case ir.Expr(operator="not", operands=[condition]):
            return Operation("not", (formula_of(condition),))
        case ir.Expr(operator="in", operands=[item, ir.Expr(tree=ast.expr() as tree) as collection]):
            return _Reader(collection, is_int32=False).among(formula_of(item), tree)
    raise UnsuitedError


def _constant(value: Any) -> ir.Const:
    if type(value) is str or (type(value) is int and abs(value) <= LARGEST):
        return ir.Const(value)
    raise UnsuitedError


class _Reader:
    """Reads the tree of one expression."""

    def __init__(self, expression: ir.Expr, is_int32: bool) -> None:
        self._expression, self._is_int32 = expression, is_int32
        self._variables = dict(zip(expression.parameters, expression.variables, strict=True))

    def read(self, node: ast.expr) -> Formula:
        match node:
            case ast.Constant(value):
                return _constant(value)
            case ast.Name(name) if name in self._variables:
                return ir.Var(self._variables[name])
            case ast.Name(name):
                return _constant(free_value(self._expression, name))
            case ast.Attribute(ast.Name(name), "value") if ir.is_value(self._variables.get(name, "")):
                return Operation("unbox", (ir.Var(self._variables[name]),))
            case ast.UnaryOp(ast.USub(), operand):
                return Operation("-", (ir.Const(0), self.read(operand)))
            case ast.UnaryOp(ast.Not(), operand):
                return Operation("not", (self.read(operand),))
            case ast.BinOp(left, operator, right):
                return self._operation(operator, left, right)
            case ast.BoolOp(operator, operands):
                return self._operation(operator, *operands)
            case ast.Compare(item, [ast.In() | ast.NotIn() as operator], [collection]):
                found = self.among(self.read(item), collection)
                return found if isinstance(operator, ast.In) else Operation("not", (found,))
            case ast.Compare(first, operators, others):
                links = zip(operators, pairwise([first, *others]), strict=True)
                return Operation("and", tuple(self._operation(operator, *pair) for operator, pair in links))
            case ast.Call(ast.Name("abs" | "min" | "max" as name), operands, []):
                has_its_operands = len(operands) == 1 if name == "abs" else len(operands) > 1
                if has_its_operands and is_built_in(self._expression, name):
                    return Operation(name, tuple(map(self.read, operands)))
        raise UnsuitedError

    def among(self, item: Formula, collection: ast.expr) -> Formula:
        """The test that the item is one of some that are written out."""
        if not isinstance(collection, ast.Tuple | ast.List | ast.Set) or not collection.elts:
            raise UnsuitedError
        return Operation("or", tuple(Operation("==", (item, self.read(each))) for each in collection.elts))

    def _operation(self, operator: ast.AST, *operands: ast.expr) -> Operation:
        if type(operator) not in _SIGNS:
            raise UnsuitedError
        return Operation(_SIGNS[type(operator)], tuple(map(self.read, operands)), self._is_int32)
