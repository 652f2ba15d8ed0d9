"""Python expressions in rules, compiled into functions of the rule's variables."""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable, Iterator, Mapping
from types import FunctionType
from typing import Any

from alda.interpreter.frames import EXPRESSION_FILE
from alda.ir import Expr, value
from alda.syntax.clause import Clause, dotted
from alda.syntax.scope import Predicate, Scope

_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
# An expression with none of these is `cheap`, which lets a plan try it ahead of its guards.
_COSTLY = (ast.Call, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.Mult, ast.LShift, ast.Subscript, *_COMPREHENSIONS)
_REFUSED = (ast.NamedExpr, ast.Await, ast.Yield, ast.YieldFrom)


def names_in(node: ast.AST, skip: Callable[[ast.AST], bool]) -> Iterator[ast.Name]:
    """Every name in a tree, except those below a node for which `skip` holds."""
    if isinstance(node, ast.Name):
        yield node
    elif not skip(node):
        for child in ast.iter_child_nodes(node):
            yield from names_in(child, skip)


class Compiler(ast.NodeTransformer):
    """Compiles one expression.

    `variables` maps the rule's variables, as written, to their names in the intermediate form. `hoist` is offered each
    call. If it takes the call out of the expression, as it does an aggregate, it gives the variable that stands for it.
    The `reserved` names are never Python values.

    A value that can change (a field of `self`, or any Python name in a query) becomes a variable that holds a `Box`.
    """

    def __init__(
        self,
        clause: Clause,
        scope: Scope,
        variables: Mapping[str, str],
        hoist: Callable[[ast.Call], str | None],
        reserved: tuple[str, ...],
        query: bool,
    ) -> None:
        self.clause, self.scope, self.variables = clause, scope, variables
        self.hoist, self.reserved, self.query = hoist, reserved, query
        self.parameters: dict[str, str] = {}  # for each variable that is read, the function's parameter
        self.python: set[str] = set()  # the Python names that are read
        self.inner: frozenset[str] = frozenset()  # the names that an enclosing lambda or comprehension binds

    def compile(self, node: ast.expr) -> Expr:
        tree = self.visit(copy.deepcopy(node))
        text = ast.unparse(node.operand if isinstance(node, ast.UnaryOp) and self.clause.is_pinned(node) else node)
        cheap = not any(isinstance(part, _COSTLY) for part in ast.walk(tree))
        parameters = tuple(self.parameters.values())
        try:
            function = self._function(ast.unparse(tree), parameters)
        except SyntaxError as error:
            raise self.clause.error(f"{error.msg}.", node) from None
        return Expr(function, tuple(self.parameters), text, cheap, self.clause.at(node), tree, parameters)

    def _function(self, code: str, parameters: tuple[str, ...]) -> Callable[..., Any]:
        """A function with the user's module as its globals, and the scope's own cells as its closure."""
        self.scope.used |= self.python
        free = sorted(self.python & self.scope.cells.keys())
        # The outer lambda only makes Python compile the `free` names as closure variables.
        outer = eval(
            compile(f"lambda {', '.join(free)}: lambda {', '.join(parameters)}: ({code})", EXPRESSION_FILE, "eval"), {}
        )
        inner = outer(*free).__code__
        closure = tuple(self.scope.cells[name] for name in inner.co_freevars)
        return FunctionType(inner, {} if self.query else self.scope.module, "<rule>", None, closure)

    def _parameter(self, variable: str) -> ast.expr:
        return ast.Name(self.parameters.setdefault(variable, f"_alda_{len(self.parameters)}"), ast.Load())

    def _boxed(self, name: str) -> ast.expr:
        return ast.Attribute(self._parameter(value(name)), "value", ast.Load())

    def visit(self, node: ast.AST) -> Any:
        """Rewrite a node, keeping track of the names that lambdas and comprehensions bind."""
        if isinstance(node, _REFUSED):
            raise self.clause.error("an expression in a rule cannot assign, await or yield.", node)
        if not isinstance(node, (ast.Lambda, *_COMPREHENSIONS)):
            return super().visit(node)
        outer = self.inner
        if isinstance(node, ast.Lambda):
            node.args = self.visit(node.args)
            self.inner |= {part.arg for part in ast.walk(node.args) if isinstance(part, ast.arg)}
            node.body = self.visit(node.body)
        else:
            # As in Python, the first iterable is outside the comprehension's own scope.
            first, node.generators[0].iter = self.visit(node.generators[0].iter), ast.Constant(None)
            self.inner |= {name.id for loop in node.generators for name in names_in(loop.target, lambda _: False)}
            self.generic_visit(node)
            node.generators[0].iter = first
        self.inner = outer
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        """In a pinned operand, written `=NAME`, every name is Python's even if a variable is spelt the same."""
        if not self.clause.is_pinned(node):
            return self.generic_visit(node)
        variables, self.variables = self.variables, {}
        operand: ast.AST = self.visit(node.operand)
        self.variables = variables
        return operand

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """Turn each `=`, which text hands over as `<`, into `==`."""
        node.ops = [ast.Eq() if self.clause.binds(node, number) else op for number, op in enumerate(node.ops)]
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        variable = self.hoist(node)
        if variable and self.inner:
            raise self.clause.error("an aggregate cannot stand inside a lambda or a comprehension.", node)
        return self._parameter(variable) if variable else self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        path = dotted(node) or ""
        root = path.partition(".")[0]
        if root and root not in self.inner and root not in self.variables:
            if root == "self" and isinstance(node.value, ast.Name) and not self.query:
                return self._boxed(path)
            self._refuse_live_set(path, node)
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = node.id
        if name in self.inner:
            return node
        if name in self.variables:
            return self._parameter(self.variables[name])
        if name == "_":
            raise self.clause.error("`_` has no value to compute with. Give the variable a name.", node)
        if self.query or name == "self":
            return self._boxed(name)
        if name in self.reserved or not self.scope.defines(name):
            raise self.clause.error(
                f"`{name}` has no value: no hypothesis binds it, and it is not a Python name defined here.", node
            )
        self._refuse_live_set(name, node)
        self.python.add(name)
        return node

    def _refuse_live_set(self, path: str, node: ast.expr) -> None:
        if not self.query and self.scope.kind(path) is Predicate:
            raise self.clause.error(stale_set(path), node)


def stale_set(name: str) -> str:
    """The message for a live set that is read in a Python expression."""
    return (
        f"`{name}` is a set, and an expression would not see it change. "
        f"Use it as a predicate: `{name}(x)` or `not {name}(x)`."
    )
