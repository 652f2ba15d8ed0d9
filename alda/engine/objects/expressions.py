"""Reads and recompiles the Python expressions of rules."""

from __future__ import annotations

import ast
import builtins
import copy
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from types import CellType, FunctionType, ModuleType
from typing import Any

from alda import ir
from alda.interpreter.frames import EXPRESSION_FILE
from alda.values.nature import has_objects, nature_of

Guard = tuple[Any, str, object]  # something with `get`, a name, and what that gave

_IMPURE_BUILT_INS = ("eval", "exec", "globals", "id", "input", "locals", "open", "print", "vars")
_ABSENT = object()


def recompiled(expression: ir.Expr, tree: ast.expr, helpers: Mapping[str, Any]) -> Callable[..., Any]:
    """A function of the same parameters and in the same scope, with another body that can also use `helpers`."""
    function: Any = expression.function
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    cells |= {name: CellType(helper) for name, helper in helpers.items()}
    text = f"lambda {', '.join(cells)}: lambda {', '.join(expression.parameters)}: ({ast.unparse(tree)})"
    code = eval(compile(text, EXPRESSION_FILE, "eval"), {})(*cells).__code__
    return FunctionType(
        code, function.__globals__, function.__name__, None, tuple(map(cells.__getitem__, code.co_freevars))
    )


def names_used(tree: ast.expr) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def part_of(expression: ir.Expr, tree: ast.expr) -> ir.Expr:
    """A part of an expression as one of its own."""
    used = names_used(tree)
    pairs = [pair for pair in zip(expression.variables, expression.parameters, strict=True) if pair[1] in used]
    part = replace(expression, variables=tuple(v for v, _ in pairs), parameters=tuple(p for _, p in pairs), tree=tree)
    return replace(part, function=recompiled(part, copy.deepcopy(tree), {}))


def is_built_in(expression: ir.Expr, name: str) -> bool:
    """Whether nothing in the expression's scope hides the built-in of that name."""
    function: Any = expression.function
    return name not in function.__code__.co_freevars and name not in function.__globals__


def free_value(expression: ir.Expr, name: str) -> Any:
    """What a Python name in the expression stands for now, or None if it is a built-in or has no value."""
    function: Any = expression.function
    closure = _Closure(function)
    return (closure if name in closure.cells else function.__globals__).get(name)


def written_parts(term: ir.Term) -> Iterator[ir.Expr]:
    """The expressions that the user wrote, of one that a rewrite may have put together."""
    if isinstance(term, ir.Expr) and term.tree is not None:
        yield term
    for inner in term.operands if isinstance(term, ir.Expr) else term.parts if isinstance(term, ir.Struct) else ():
        yield from written_parts(inner)


class _Closure:
    """A function's enclosing variables, with the `get` of a dict."""

    def __init__(self, function: Any) -> None:
        self.cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))

    def get(self, name: str, default: Any = None) -> Any:
        with suppress(ValueError):  # the variable has no value yet
            return self.cells[name].cell_contents
        return default


class FreeNames:
    """The Python names that one written expression reads, such as `LIMIT` or `settings.LIMIT`."""

    def __init__(self, expression: ir.Expr) -> None:
        assert expression.tree
        nodes = list(ast.walk(expression.tree))
        own = {node.arg for node in nodes if isinstance(node, ast.arg)} | set(expression.parameters)
        own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        inner = {id(node.value) for node in nodes if isinstance(node, ast.Attribute)}
        paths = (_path(node) for node in nodes if id(node) not in inner)
        self.paths = list(dict.fromkeys(path for path in paths if path and path[0] not in own))
        self._closure = _Closure(expression.function)
        self._module = expression.function.__globals__

    def look_up(self, guards: list[Guard]) -> bool:
        """Add a guard for each name, and give whether all are of plain values, or of functions known to be pure."""
        return all([_is_pure(self._value(path, guards)) for path in self.paths])  # noqa: C419 (each adds its guards)

    def _value(self, path: tuple[str, ...], guards: list[Guard]) -> Any:
        """What the path leads to, as far as it passes through modules and classes."""
        root, *attributes = path
        namespace: Any = self._closure if root in self._closure.cells else self._module
        value = namespace.get(root, _ABSENT)
        if value is _ABSENT and root in vars(builtins):
            return vars(builtins)[root] if root not in _IMPURE_BUILT_INS else _ABSENT
        guards.append((namespace, root, namespace.get(root)))
        for name in attributes:
            if not isinstance(value, ModuleType | type):
                break
            for owner in value.__mro__ if isinstance(value, type) else [value]:
                guards.append((vars(owner), name, vars(owner).get(name)))
                if name in vars(owner):
                    break
            value = getattr(value, name, _ABSENT)
        return value


def _path(node: ast.AST) -> tuple[str, ...]:
    """The names of a dotted name, or none for any other node."""
    attributes = []
    while isinstance(node, ast.Attribute):
        attributes.append(node.attr)
        node = node.value
    return (node.id, *reversed(attributes)) if isinstance(node, ast.Name) else ()


def _is_pure(value: Any) -> bool:
    if isinstance(value, type):
        return value.__module__ == "builtins" or nature_of(value).is_plain
    return getattr(value, "__self__", None) in (builtins, math) if callable(value) else not has_objects([value])
