"""The files of a command as one program, with its facts, its queries and its way of writing values."""

from __future__ import annotations

import argparse
import ast
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.modules import provisions
from alda.errors import AldaError, warn
from alda.interpreter.frames import empty_frame
from alda.io import souffle
from alda.live.infer import prepare
from alda.live.ruleset import RuleSet, load, rules
from alda.syntax import datalog
from alda.syntax.souffle.program import Transfer
from alda.syntax.souffle.types import Type
from alda.tabular import in_order


class Answer(NamedTuple):
    rows: list[Any]  # in order
    width: int


def ask(queries: Sequence[str], rule_set: RuleSet, facts: Mapping[str, Any]) -> list[Answer]:
    """As `infer`, from a frame that has no variables for a query to see."""
    call = prepare(tuple(queries), rule_set, facts, empty_frame())
    widths = [call.queries.checked.arities[goal] for goal in call.queries.goals]
    return [
        Answer(in_order(rows) if width else [()] * rows, width) for rows, width in zip(call.run(), widths, strict=True)
    ]


class Program:
    def __init__(self, options: argparse.Namespace) -> None:
        for path in options.files:
            if path.endswith(".py"):
                raise AldaError(f"{path} is Python. Run it with `python`, or check its rules with `alda check`.")
        self.rules: RuleSet = load(*options.files, dialect=options.dialect) if options.files else rules("")
        self.unit = self.rules._definition.unit
        self.classic = self.unit.dialect == "datalog"  # how values and queries are written
        self.arities = self.rules._definition.alone.linked.checked.arities
        self.declared = {each.predicate: each.columns for each in self.unit.declarations}
        self.transfers: list[Transfer] = list(self.unit.interface.transfers) if self.unit.interface else []
        if not self.unit.interface or self.unit.dialect != "souffle":
            outputs = [name for name in provisions(self.unit) if name in self.arities and not ir.is_generated(name)]
            self.transfers += [Transfer("output", name, {}) for name in outputs if not self.is_souffles(name)]

    def is_souffles(self, name: str) -> bool:
        return bool(self.unit.interface) and name in self.unit.interface.columns

    def columns(self, name: str) -> Sequence[Type]:
        if self.is_souffles(name):
            return self.unit.interface.columns[name]  # type: ignore[no-any-return]
        declared = self.declared.get(name) or [ir.Column(None, object)] * self.arities.get(name, 1)
        return ["s" if column.type is str else "?" for column in declared]

    def value(self, value: Any) -> str:
        return datalog.shown(value) if self.classic else repr(value)

    def atom(self, name: str, row: Any, arity: int) -> str:
        """A fact as the program would state it."""
        values = (row,) if arity == 1 else row
        if self.is_souffles(name):
            shown = [
                souffle.shown(*pair, quote=datalog.quoted) for pair in zip(values, self.columns(name), strict=True)
            ]
        else:
            shown = list(map(self.value, values))
        name = name.partition("/")[0]
        return f"{name}({', '.join(shown)})" if shown or not self.classic else name

    @cached_property
    def _constants(self) -> set[Any]:
        pending: list[Any] = [row for rule in self.unit.rules for row in ir.rows_of(rule) or ()]
        nodes: list[ir.Term | ir.Hypothesis] = [part for rule in self.unit.rules for part in (rule.head, *rule.body)]
        for node in nodes:
            nodes += ir.children(node)
            pending += [node.value] if isinstance(node, ir.Const) else []
        return _leaves(pending)

    def query(self, text: str, facts: Collection[Iterable[Any]]) -> str:
        """A query in our notation. For classic Datalog, lower-case names become constants and nested atoms tuples."""
        text = text.strip().removeprefix("?-").removeprefix("?").removesuffix("?").strip()
        text = text[:-1] if re.search(r"[\w)]\.$", text) else text
        if not self.classic or text in self.arities:
            return text
        try:
            tree = ast.parse("[" + re.sub(r"\\\+|!(?!=)", " not ", text) + "]", mode="eval").body
        except (SyntaxError, ValueError):
            return text
        heads = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
        parts = [node for top in ast.walk(tree) if isinstance(top, ast.Call | ast.Compare) for node in ast.walk(top)]
        names = {node.id for node in parts if isinstance(node, ast.Name) and id(node) not in heads}
        constants = {name for name in names if name[0].islower()}
        capitals = any(name[0].isupper() for name in names)
        if (
            constants
            and not capitals
            and constants.isdisjoint(self._constants | _leaves([r for f in facts for r in f]))
        ):
            warn(f"the program has no constant `{min(constants)}`, so the query takes it for a variable.")
            return text
        return ", ".join(map(ast.unparse, map(_hypothesis, tree.elts))) if isinstance(tree, ast.List) else text


def _leaves(values: list[Any]) -> set[Any]:
    for value in values:
        values += value if isinstance(value, tuple) else ()
    return {value for value in values if isinstance(value, str)}


def _hypothesis(node: ast.expr) -> ast.expr:
    match node:
        case ast.Name():
            return ast.Call(node, [], [])
        case ast.UnaryOp(ast.Not(), inner):
            return ast.UnaryOp(node.op, _hypothesis(inner))
        case ast.Call(ast.Name("unknown"), [inner]):
            return ast.Call(node.func, [_hypothesis(inner)], [])
        case ast.Call(name, parts):
            return ast.Call(name, list(map(_term, parts)), node.keywords)
        case ast.Compare(left, signs, others):
            return ast.Compare(_term(left), signs, list(map(_term, others)))
    return node


def _term(node: ast.expr) -> ast.expr:
    match node:
        case ast.Name(name) if name[0].islower():
            return ast.Constant(name)
        case ast.Call(ast.Name(name), parts, []):
            return ast.Tuple([ast.Constant(name), *map(_term, parts)], ast.Load())
    return node
