"""Finds the writes to derived predicates in a Python file, where the names alone show what is written."""

from __future__ import annotations

import ast
from collections.abc import Iterator

from alda import ir
from alda.cli.python_file import Class, PythonFile
from alda.cli.static import SCOPES, bindings, own_nodes
from alda.errors import Problem
from alda.live.sets.derived import WRITES, refusal
from alda.syntax.clause import dotted

Known = dict[str, Class | str]  # what each variable holds: an instance, or the derived set of that name


def derived_writes(file: PythonFile) -> Iterator[Problem]:
    return _writes(file, file.tree, {name: name for name in file.derived}, None)


def _held(file: PythonFile, node: ast.AST, known: Known) -> Class | str | None:
    """What an expression is known to give: an instance of a class of the file, a derived set's name, or None."""
    match node:
        case ast.Name(name, ast.Load() | ast.Del()):
            return known.get(name)
        case ast.Call(function):
            return file.by_name.get(dotted(function) or "")
        case ast.arg(annotation=ast.Name(name) | ast.Constant(str(name))):
            return file.by_name.get(name)
        case ast.Attribute(value, name):
            owner = _held(file, value, known)
            return name if isinstance(owner, Class) and name in owner.derived else None
    return None


def _writes(file: PythonFile, scope: ast.AST, outer: Known, owner: Class | None) -> Iterator[Problem]:
    """The writes to derived predicates in a scope and those inside it. `owner` is the class that it is directly in."""
    nodes = list(own_nodes(scope))
    shared = {name for node in nodes if isinstance(node, ast.Global) for name in node.names}
    derived_globals = file.derived.keys() if scope is file.tree else file.derived.keys() & shared
    augmented = {node.target for node in nodes if isinstance(node, ast.AugAssign)}
    known, seen = dict(outer), set[str]()
    is_method = owner and isinstance(scope, ast.FunctionDef | ast.AsyncFunctionDef)
    # The order of statements is not followed, so a variable whose bindings disagree is not known.
    for name, value in bindings(scope):
        if name in derived_globals or value in augmented:
            continue
        held = owner if is_method and name == "self" else _held(file, value, known)
        if held is None or (name in seen and known.get(name) != held):
            known.pop(name, None)
        else:
            known[name] = held
        seen.add(name)
    # A bare annotation or `p = Derived()` declares a predicate, and does not write to it.
    declarations = {
        target
        for node in nodes
        if isinstance(node, ast.Assign | ast.AnnAssign) and (node.value is None or file.callee(node.value) == "Derived")
        for target in (node.targets if isinstance(node, ast.Assign) else [node.target])
    }
    # Nor does assigning None to a field.
    declarations |= {
        target
        for node in nodes
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Constant) and node.value.value is None
        for target in node.targets
        if isinstance(target, ast.Attribute)
    }
    for node in nodes:
        written: Class | str | None = None
        match node:
            case ast.Call(ast.Attribute(value, name)) if name in WRITES:
                written = _held(file, value, known)
            case ast.Attribute(ctx=ast.Store() | ast.Del()) if node not in declarations:
                written = _held(file, node, known)
            case ast.Name(name, ast.Store() | ast.Del()) if name in derived_globals and node not in declarations:
                # At the top level, the variable is an ordinary one until its rules are defined.
                written = name if scope is not file.tree or node.lineno > file.derived[name] else None
            case ast.Name(name) if node in augmented:
                written = known.get(name)
        if isinstance(written, str) and isinstance(node, ast.expr):
            yield ir.problem(str(refusal(written)), file.at(node))
        if isinstance(node, SCOPES) and node not in file.rule_functions:
            # A class's variables are not visible in the scopes inside it.
            yield from _writes(file, node, outer if scope in file.classes else known, file.classes.get(scope))
