"""A whole rule set or query, read but not yet checked or linked."""

from __future__ import annotations

import ast
from dataclasses import dataclass, field

from alda import ir
from alda.errors import Problem, RuleError
from alda.syntax.clause import Clause, Outline, word
from alda.syntax.expression import Compiler
from alda.syntax.reader import Reader
from alda.syntax.scope import Scope


@dataclass(eq=False)
class Unit:
    shared: dict[str, ir.Position]
    rules: list[ir.Rule] = field(default_factory=list)
    declarations: list[ir.Declaration] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    doubts: list[Problem] = field(default_factory=list)  # worth a warning


def read_unit(outline: Outline, scope: Scope) -> Unit:
    unit = Unit(outline.shared, problems=list(outline.problems))
    for clause in outline.clauses:
        try:
            _read_clause(clause, scope, outline.parameters, unit)
        except RuleError as error:
            unit.problems += error.problems
        except RecursionError:
            unit.problems += clause.error("this rule is nested too deeply.", clause.heads[0]).problems
    return unit


def _read_clause(clause: Clause, scope: Scope, parameters: tuple[str, ...], unit: Unit) -> None:
    match clause.heads, clause.body:
        case [ast.Call(ast.Name("declare"), [ast.Call(), *_] as declared, [])], []:
            unit.declarations += [_declaration(node, clause, scope) for node in declared]
        case [ast.Call(ast.Name("require" | "provide" as name), [ast.Call(), *_]) as node], []:
            raise clause.error(f"`{name}` is not built yet.", node)
        case [ast.Compare(comparators=[node])], [] if word(node) == "use":
            raise clause.error("`use` is not built yet.", node)
        case _:
            heads, body = Reader(clause, scope, parameters).read()
            unit.rules += [ir.Rule(head, body, clause.text) for head in heads]
            uses: dict[str, list[ir.Var]] = {}
            for var in ir.occurrences((*heads, *body)):
                uses.setdefault(var.name, []).append(var)
            unit.doubts += [
                ir.problem(
                    f"`{ir.written(name)}` occurs only once. If any value will do, write `_`.", found[0].position
                )
                for name, found in uses.items()
                if len(found) == 1 and not name.startswith("_")
            ]


def _declaration(node: ast.expr, clause: Clause, scope: Scope) -> ir.Declaration:
    name = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
    if not isinstance(node, ast.Call) or not name.removeprefix("self.").isidentifier():
        raise clause.error("a declaration is written `declare(edge(src=int, dst=int))`.", node)

    def evaluate(annotation: ast.expr) -> object:
        if isinstance(annotation, ast.Name) and annotation.id == "_":
            return object
        expression = Compiler(clause, scope, {}, lambda _: None, (), query=False).compile(annotation)
        try:
            return expression.function()
        except Exception as error:
            raise clause.error(f"`{expression.text}` is not a type: {error}.", annotation) from None

    columns = [ir.Column(None, evaluate(annotation)) for annotation in node.args]
    columns += [ir.Column(keyword.arg, evaluate(keyword.value)) for keyword in node.keywords]
    return ir.Declaration(name, tuple(columns), clause.at(node))
