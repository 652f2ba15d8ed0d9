"""Rules as a Python function, which is read and never run."""

from __future__ import annotations

import ast
import inspect
from tokenize import TokenError
from types import EllipsisType, FunctionType
from typing import NoReturn

from alda.errors import RuleError
from alda.syntax.clause import Clause, Outline, dotted
from alda.syntax.source import FileSource


def if_(*hypotheses: object) -> NoReturn:
    """Marks the body of a rule in a function given to `rules`: `path(x, y), if_(edge(x, y))`."""
    raise RuleError("`if_` was called, but rules are read and never run. Put `@rules` on the function.")


def read_function(function: FunctionType) -> Outline:
    return read_tree(*_definition(function))


def read_tree(definition: ast.FunctionDef, blank: Clause) -> Outline:
    """Cut a function's syntax tree into clauses. `blank` is an empty clause that knows the tree's source."""
    arguments = definition.args
    outline = Outline(parameters=tuple(a.arg for a in (*arguments.posonlyargs, *arguments.args, *arguments.kwonlyargs)))
    _read_block(definition.body, [], blank, outline)
    return outline


def _definition(function: FunctionType) -> tuple[ast.FunctionDef, Clause]:
    """The function's tree, and an empty clause that knows its source."""
    code = function.__code__
    try:
        lines, first = inspect.getsourcelines(code)
        indented = lines[0][:1].isspace()
        # An indented function is parsed inside an `if`, because dedenting it would change its offsets.
        header = "if True:\n" if indented else ""
        tree = ast.parse(header + "".join(lines)).body[0]
        definition = tree.body[0] if isinstance(tree, ast.If) and indented else tree
    except (OSError, SyntaxError, IndexError, TokenError):
        definition = None
    if code.co_name == "<lambda>" or isinstance(definition, ast.AsyncFunctionDef):
        raise RuleError("`rules` takes text, or a function made with a plain `def`.")
    if not isinstance(definition, ast.FunctionDef) or definition.name != code.co_name:
        raise RuleError(
            f"the source of `{function.__name__}` is not available, so its rules cannot be read. "
            'Give them as text instead: rules("path(x, y) if edge(x, y)").'
        )
    shift = first - 1 - header.count("\n")
    return definition, Clause([], [], FileSource(code.co_filename, first, lines), shift, "")


def _is_marker(node: ast.expr) -> bool:
    """Whether the node calls `if_`, by that name or a dotted one such as `alda.if_`."""
    return isinstance(node, ast.Call) and (dotted(node.func) or "").rpartition(".")[2] == "if_"


def _read_block(block: list[ast.stmt], conditions: list[ast.expr], blank: Clause, outline: Outline) -> None:
    """Add a block's statements to the outline. `conditions` are the tests of the `if` statements around it."""
    for statement in block:
        match statement:
            case ast.Pass() | ast.Expr(ast.Constant(str() | EllipsisType())):
                pass
            case ast.Global(names):
                outline.shared.update(dict.fromkeys(names, blank.at(statement)))
            case ast.If(test, inner, []):
                _read_block(inner, [*conditions, test], blank, outline)
            case ast.Expr(value):
                heads = list(value.elts) if isinstance(value, ast.Tuple) else [value]
                body = conditions
                match heads:
                    case [_, *_, ast.Call(args=[_, *_] as hypotheses, keywords=[]) as last] if _is_marker(last):
                        heads, body = heads[:-1], [*conditions, *hypotheses]
                if misplaced := next(filter(_is_marker, heads), None):
                    message = "`if_` comes last and holds the body: `head, if_(a, b)`."
                    outline.problems += blank.error(message, misplaced).problems
                    continue
                text = " if ".join(", ".join(map(ast.unparse, side)) for side in (heads, body) if side)
                outline.clauses.append(blank._replace(heads=heads, body=body, text=text))
            case ast.Assign([ast.Name() as name], ast.Call(ast.Name("use")) as call) if not conditions:
                head = ast.copy_location(ast.Compare(name, [ast.Eq()], [call]), statement)
                outline.clauses.append(blank._replace(heads=[head], text=ast.unparse(statement)))
            case _:
                message = "this is not a rule. Write `head, if_(a, b)`, or `if a and b: head` with no `else`."
                outline.problems += blank.error(message, statement).problems
