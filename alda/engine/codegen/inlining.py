"""Gives the code of an expression that is only operators, so that generated code can compute it without a call."""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from alda import ir

_LEAVES = (ast.Name, ast.Load, ast.Constant)
_OPERATORS = (ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.BoolOp, ast.boolop, ast.Compare, ast.cmpop)
# With just these, wrapping round after each step gives what wrapping round at the end does.
_RING = (ast.BinOp, ast.Add, ast.Sub, ast.Mult)


class Inlined(NamedTuple):
    code: str
    is_int32: bool  # it is right only where its result fits in 32 bits
    integers: list[str]  # it is right only where these variables hold integers


def inline(expression: ir.Expr, variables: Mapping[str, str], constant: Callable[[Any], str]) -> Inlined | None:
    """`variables` has the code for each variable, and `constant` gives that for a value."""
    tree = expression.tree or expression.int32_tree
    allowed = (*_LEAVES, *(_OPERATORS if expression.tree else _RING))
    nodes = list(ast.walk(tree)) if tree else []
    if tree is None or not all(isinstance(node, allowed) for node in nodes):
        return None
    names = dict(zip(expression.parameters, map(variables.__getitem__, expression.variables), strict=True))
    if not all(node.id in names for node in nodes if isinstance(node, ast.Name)):
        return None
    if expression.is_numeric and any(isinstance(node, ast.Constant) and type(node.value) is not int for node in nodes):
        return None

    class Renaming(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.Name:
            return ast.Name(names[node.id], ast.Load())

        def visit_Constant(self, node: ast.Constant) -> ast.Name:
            return ast.Name(constant(node.value), ast.Load())

    code = ast.unparse(Renaming().visit(copy.deepcopy(tree)))
    return Inlined(code, expression.tree is None, list(names.values()) if expression.is_numeric else [])
