"""Clauses whose parts are Python syntax trees. Rules given as text and as a function are both cut into these."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from alda.errors import Problem, RuleError
from alda.ir import Position, Source, Table, problem

AGGREGATES = ("countof", "sumof", "minof", "maxof", "meanof", "setof", "aggregate")

PINNED = "pinned"  # `=NAME`, which text hands over as `+NAME`
BINDS = "binds"  # `y = x`, which text hands over as `y < x`


class Clause(NamedTuple):
    """One rule, fact, declaration or `use` as it was written, before its names have a meaning."""

    heads: list[ast.expr]
    body: list[ast.expr]
    source: Source
    shift: int  # added to a line number of the trees, it gives that of the source
    text: str
    marks: Mapping[tuple[int, int], str] = {}  # PINNED or BINDS, by the line and offset of each such `=`
    table: Table | None = None  # the facts that it stands for, if the text was abridged

    def at(self, node: ast.expr | ast.stmt | ast.keyword) -> Position:
        return Position(self.source, node.lineno + self.shift, node.col_offset)

    def error(self, message: str, node: ast.expr | ast.stmt | ast.keyword) -> RuleError:
        return RuleError(problem(message, self.at(node)))

    def is_pinned(self, node: ast.AST) -> bool:
        """Whether the node was written `=NAME`, which means the Python value and never a variable."""
        return isinstance(node, ast.UnaryOp) and self.marks.get(self.at(node)[1:]) == PINNED

    def binds(self, node: ast.Compare, number: int = 0) -> bool:
        """Whether that operator of the comparison was written `=`."""
        left = (node.left, *node.comparators)[number]
        after = ((left.end_lineno or 0) + self.shift, left.end_col_offset or 0)
        before = self.at(node.comparators[number])[1:]
        return any(after <= location < before for location, mark in self.marks.items() if mark == BINDS)


@dataclass
class Outline:
    """All that a text or a function says, cut into clauses, with the mistakes found in cutting it."""

    clauses: list[Clause] = field(default_factory=list)
    shared: dict[str, Position] = field(default_factory=dict)  # the names in `global` lines
    parameters: tuple[str, ...] = ()  # a function's parameters, which are never Python values
    problems: list[Problem] = field(default_factory=list)


def dotted(node: ast.AST) -> str | None:
    """The text of a name such as `a` or `a.b.c`."""
    parts = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    return ".".join([node.id, *reversed(parts)]) if isinstance(node, ast.Name) else None


def word(node: ast.AST) -> str | None:
    """The name that the node calls, if it is a call of a name without dots."""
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
