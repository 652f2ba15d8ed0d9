"""What can be known of Python's names without running anything.

Where a name's value cannot be known, it is assumed to be whatever makes the rules right.
"""

from __future__ import annotations

import ast
import builtins
import re
import sys
from collections.abc import Iterator
from typing import Any

from alda import ir
from alda.syntax.scope import MISSING, Scope
from alda.syntax.unit import Unit

SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.Lambda)

OPAQUE = object()  # any value: it may be, or lead to, a class to match or a live set
PLAIN = object()  # known to be neither

_MOST_POSITIONS = 30  # arguments that a pattern of an unknown class may have; more than a real one is likely to


def own_nodes(scope: ast.AST) -> Iterator[ast.AST]:
    """The nodes of a scope in the order of the source, without what is inside nested functions and classes."""
    pending = list(ast.iter_child_nodes(scope))[::-1]
    while pending:
        yield (node := pending.pop())
        if not isinstance(node, SCOPES):
            pending += list(ast.iter_child_nodes(node))[::-1]


def bindings(scope: ast.AST) -> Iterator[tuple[str, ast.AST]]:
    """Each name that the scope binds, with the value that is assigned, or else the node that binds it."""
    values: dict[ast.AST, ast.AST] = {}
    for node in own_nodes(scope):
        match node:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(parts)) if len(targets) == len(parts):
                values |= zip(targets, parts, strict=True)
            case ast.Assign(targets, value):
                values |= dict.fromkeys(targets, value)
            case ast.AnnAssign(target, value=value) if value:
                values[target] = value
            case ast.Name(name, ast.Store()) | ast.arg(name) | ast.ClassDef(name):
                yield name, values.get(node, node)
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name):
                yield name, node
            case ast.ExceptHandler(name=str(name)) | ast.MatchAs(name=str(name)):
                yield name, node
            case ast.Import(names) | ast.ImportFrom(names=names):
                yield from ((alias.asname or alias.name.partition(".")[0], node) for alias in names)


def stand_in(node: ast.AST) -> object:
    """What stands for the value of a name that this node binds: a function, `PLAIN` or `OPAQUE`."""
    match node:
        case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.Lambda():
            return stand_in  # any function
        case ast.Import([alias]) if alias.name.partition(".")[0] in sys.stdlib_module_names:
            return PLAIN
        case ast.ImportFrom(str(module), level=0) if module.partition(".")[0] in sys.stdlib_module_names:
            return PLAIN
        case ast.ClassDef(bases=[], decorator_list=[]) | ast.Constant() | ast.Dict() | ast.List() | ast.Tuple():
            return PLAIN
    return OPAQUE


class StaticScope(Scope):
    """A scope whose names have stand-ins for values, so that rules can be read without running any Python.

    `pattern` stands for every class that the rules may match. It has many fields, and among them one for each keyword
    in `text`, the text of the rules.
    """

    def __init__(self, names: dict[str, Any] | None = None, text: str = "") -> None:
        super().__init__(names or {}, {})
        fields = (*(f"_{index}" for index in range(_MOST_POSITIONS)), *dict.fromkeys(re.findall(r"(\w+)\s*=", text)))
        self.pattern = type("Pattern", (tuple,), {"_fields": fields})

    def kind(self, path: str) -> object:
        """Guess what an opaque name is from its spelling: a class if it is like `Point`, and otherwise a set."""
        root, last = path.partition(".")[0], path.rpartition(".")[2]
        if self.own(root) is not OPAQUE:
            return None
        return self.pattern if last[0].isupper() and not last.isupper() else set

    def evaluate(self, expression: ir.Expr) -> Any:
        """The value of a constant, a rule set's name or a built-in type. Anything else is MISSING."""
        return self._evaluate(expression.tree)

    def _evaluate(self, node: ast.expr | None) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if isinstance(self.own(name), Unit):
                return self.own(name)
            case ast.Name(name) if self.own(name) is MISSING and isinstance(getattr(builtins, name, None), type):
                return getattr(builtins, name)
        return MISSING
