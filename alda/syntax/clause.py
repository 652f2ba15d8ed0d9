"""What both forms of `rules` are cut into: clauses whose parts are Python syntax trees."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from alda.errors import Problem, RuleError
from alda.ir import Position, Source, problem

AGGREGATES = ("countof", "sumof", "minof", "maxof", "meanof", "setof", "aggregate")

PINNED = "pinned"  # `=NAME`, which text hands over as `+NAME`
BINDS = "binds"  # `y = x`, which text hands over as `y < x`


class Clause(NamedTuple):
    heads: list[ast.expr]
    body: list[ast.expr]
    source: Source
    shift: int  # from the trees' line numbers to the source's
    text: str
    marks: Mapping[tuple[int, int], str] = {}

    def at(self, node: ast.expr | ast.stmt | ast.keyword) -> Position:
        return Position(self.source, node.lineno + self.shift, node.col_offset)

    def error(self, message: str, node: ast.expr | ast.stmt | ast.keyword) -> RuleError:
        return RuleError(problem(message, self.at(node)))

    def is_pinned(self, node: ast.AST) -> bool:
        return isinstance(node, ast.UnaryOp) and self.marks.get(self.at(node)[1:]) == PINNED

    def binds(self, node: ast.Compare, number: int = 0) -> bool:
        """Whether that operator of the comparison was written `=`."""
        left = (node.left, *node.comparators)[number]
        after = ((left.end_lineno or 0) + self.shift, left.end_col_offset or 0)
        before = self.at(node.comparators[number])[1:]
        return any(after <= place < before for place, mark in self.marks.items() if mark == BINDS)


@dataclass
class Outline:
    clauses: list[Clause] = field(default_factory=list)
    shared: dict[str, Position] = field(default_factory=dict)  # the names in `global` lines
    parameters: tuple[str, ...] = ()  # of a function: names that are never Python values
    problems: list[Problem] = field(default_factory=list)


def dotted(node: ast.AST) -> str | None:
    """The text of a name such as `a` or `a.b.c`."""
    parts = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    return ".".join([node.id, *reversed(parts)]) if isinstance(node, ast.Name) else None


def word(node: ast.AST) -> str | None:
    """The name that a bare call calls."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def conjuncts(nodes: list[ast.expr]) -> list[ast.expr]:
    """The hypotheses, however commas, brackets and `and` join them."""
    found: list[ast.expr] = []
    for node in nodes:
        if isinstance(node, ast.Tuple):
            found += conjuncts(node.elts)
        elif isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
            found += conjuncts(node.values)
        else:
            found.append(node)
    return found
