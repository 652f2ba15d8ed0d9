"""Makes the copy of a stored expression that shows the recorder each value which its own text looks into.

What a function does with the values that it is not passed cannot be known.
"""

from __future__ import annotations

import ast
import builtins
import copy
import threading
from collections.abc import Callable
from dataclasses import replace
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any
from weakref import ref

from alda import ir
from alda.analysis.flatten import combine
from alda.engine.objects.expressions import recompiled
from alda.interpreter.references import may_be_held_elsewhere
from alda.live.objects.hooks import is_followed
from alda.live.objects.unfollowed import Sighting, Use
from alda.live.sync.resource import recorders

_LOOK = "_alda_look"
_BY_IDENTITY = ("id", "isinstance", "type")  # the built-ins that do not look into their arguments
SIMPLE = frozenset([int, str, float, bool, type(None)])  # nothing in them can change


def showing(expression: ir.Expr, use: Use) -> Callable[..., Any]:
    """A function that gives what the expression does, and shows the recorder what it looks at.

    `use` says how the rule will look at its result.
    """
    if expression.tree is not None:
        shower = _Shower(expression)
        tree = shower.shown(copy.deepcopy(expression.tree), use)
        return recompiled(expression, tree, {_LOOK: _looker(shower.sightings)})
    if expression.combiner is not None:
        uses = (
            (Use.IDENTITY, Use.ATTRIBUTES)
            if expression.operator == "in"
            else (Use.CONTENTS,) * len(expression.operands)
        )
        return combine(
            expression.combiner, list(map(_showing_term, expression.operands, uses)), expression.text
        ).function
    # A rewrite made it, to read a column or a field, or to stand for an aggregate.
    owner, dot, attribute = expression.text.rpartition(".")
    look = _looker([Sighting(owner if dot else attribute, Use.ATTRIBUTES, attribute if dot else None, is_kept=False)])
    look_at_result = _looker([Sighting(expression.text, use)])
    return lambda *inputs: look_at_result(expression.function(*[look(value, 0) for value in inputs]), 0)


def _showing_term(term: ir.Term, use: Use) -> ir.Term:
    if isinstance(term, ir.Struct):
        return replace(term, parts=tuple(_showing_term(part, Use.CONTENTS) for part in term.parts))
    return replace(term, function=showing(term, use)) if isinstance(term, ir.Expr) else term


def _looker(sightings: list[Sighting]) -> Callable[[Any, int], Any]:
    functions: list[ref[Any] | None] = [None] * len(sightings)  # a function or a module needs judging only once

    def look(value: Any, number: int) -> Any:
        kind = type(value)
        if (judged := functions[number]) is not None and judged() is value:
            return value
        if kind in SIMPLE or (kind is tuple and sightings[number].use < Use.PARTS) or is_followed(kind):
            return value
        # What the expression has just made, and nothing else holds, cannot be changed by anyone.
        if may_be_held_elsewhere(value) or callable(value) or kind is tuple:
            recorder: Any = recorders[threading.get_ident()]
            recorder.look(value, sightings[number])
            if kind in (FunctionType, type, ModuleType) or (kind is BuiltinFunctionType and _is_free(value)):
                functions[number] = ref(value)
        return value

    return look


def _is_free(function: BuiltinFunctionType) -> bool:
    """Whether it is a function of a module, and not a method."""
    return isinstance(function.__self__, ModuleType)


class _Shower:
    """Wraps each name, attribute, subscript and call of an expression in a call that shows its value."""

    def __init__(self, expression: ir.Expr) -> None:
        self.sightings: list[Sighting] = []
        self._variables = dict(zip(expression.parameters, expression.variables, strict=True))
        assert expression.tree
        nodes = list(ast.walk(expression.tree))
        self._inner = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        self._inner |= {node.arg for node in nodes if isinstance(node, ast.arg)}

    def shown(self, node: Any, use: Use, attribute: str | None = None, arguments: int = 0) -> Any:
        if not isinstance(node, ast.Name | ast.Attribute | ast.Subscript | ast.Call):
            return self._with_parts_shown(node, use)
        if not isinstance(getattr(node, "ctx", ast.Load()), ast.Load):
            return node
        text, is_kept = self._text(node), self._is_kept(node)
        if text == "self":  # its fields are followed, and its methods are functions like any other
            return node
        self.sightings.append(Sighting(text, use, attribute, is_kept, arguments))
        number = ast.Constant(len(self.sightings) - 1)
        inner = node if self._boxed(node) else self._with_parts_shown(node, use)
        return ast.Call(ast.Name(_LOOK, ast.Load()), [inner, number], [])

    def _with_parts_shown(self, node: Any, use: Use) -> Any:
        match node:
            case ast.Attribute():
                node.value = self.shown(node.value, Use.ATTRIBUTES, node.attr)
            case ast.Call(function, arguments, keywords):
                name = function.id if isinstance(function, ast.Name) else ""
                looks = (
                    Use.IDENTITY if name in _BY_IDENTITY else Use.ATTRIBUTES if name in vars(builtins) else Use.PARTS
                )
                node.func = self.shown(function, Use.IDENTITY, arguments=len(arguments))
                node.args = [self.shown(argument, looks) for argument in arguments]
                node.keywords = [self.shown(keyword, looks) for keyword in keywords]
            case ast.Compare(left, operators, others):
                uses = [Use.IDENTITY] * (len(others) + 1)
                for index, operator in enumerate(operators):
                    on_left, on_right = _USES_OF_OPERANDS.get(type(operator), (Use.ATTRIBUTES, Use.ATTRIBUTES))
                    uses[index], uses[index + 1] = max(uses[index], on_left), on_right
                node.left, *node.comparators = map(self.shown, [left, *others], uses)
            case ast.Subscript():
                node.value, node.slice = self.shown(node.value, Use.ATTRIBUTES), self.shown(node.slice, Use.CONTENTS)
            case _:
                hands_on = isinstance(node, ast.BoolOp | ast.IfExp | ast.Tuple | ast.List | ast.Set)
                is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
                inner = max(use, Use.CONTENTS) if isinstance(node, ast.BoolOp | ast.IfExp) else Use.CONTENTS
                self._show_children(node, inner if hands_on or is_negation else Use.ATTRIBUTES)
        return node

    def _show_children(self, node: ast.AST, use: Use) -> None:
        for name, child in ast.iter_fields(node):
            if isinstance(child, ast.AST):
                setattr(node, name, self.shown(child, Use.CONTENTS if name in ("test", "elt") else use))
            elif isinstance(child, list):
                setattr(node, name, [self.shown(each, use) if isinstance(each, ast.AST) else each for each in child])

    def _boxed(self, node: ast.AST) -> str | None:
        """The Python value that the node takes out of its box, if that is what it does."""
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            variable = self._variables.get(node.value.id, "")
            return ir.written(variable) if ir.is_value(variable) else None
        return None

    def _text(self, node: ast.expr) -> str:
        """As the user wrote it."""
        if boxed := self._boxed(node):
            return boxed
        match node:
            case ast.Name(name):
                return ir.written_variable(self._variables.get(name, name))
            case ast.Attribute(owner, attribute):
                return f"{self._text(owner)}.{attribute}"
            case ast.Subscript(owner):
                return f"{self._text(owner)}[...]"
            case ast.Call(function):
                return f"{self._text(function)}(...)"
        return "..."

    def _is_kept(self, node: ast.expr) -> bool:
        """Whether it is reached from a Python name or through an attribute, and not from an earlier result."""
        match node:
            case ast.Name(name):
                return name not in self._variables and name not in self._inner and name not in vars(builtins)
            case ast.Call(ast.Attribute(owner) as method) if not self._boxed(method):
                return self._is_kept(owner)
            case ast.Call(owner) | ast.Subscript(owner):
                return self._is_kept(owner)
        return isinstance(node, ast.Attribute)


_USES_OF_OPERANDS: dict[type, tuple[Use, Use]] = {
    **dict.fromkeys([ast.Is, ast.IsNot], (Use.IDENTITY, Use.IDENTITY)),
    **dict.fromkeys([ast.Eq, ast.NotEq], (Use.CONTENTS, Use.CONTENTS)),
    **dict.fromkeys([ast.In, ast.NotIn], (Use.CONTENTS, Use.ATTRIBUTES)),
}
