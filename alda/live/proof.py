"""What `why` returns."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

_DEEPEST_INDENT = 30
_MOST_PRINTED = 100  # lines, in IPython


def _indent(depth: int) -> str:
    """Deep down, a number stands for the indent, or the text would grow as the square of the depth."""
    return "  " * depth if depth <= _DEEPEST_INDENT else "  " * _DEEPEST_INDENT + f"[{depth}] "


@dataclass(eq=False, repr=False, slots=True)
class Proof:
    """What `why` returns: a fact or a hypothesis, whether it holds, and what that rests on.

    A fact that is used twice is one node. Printing a node shows the whole tree under it.

    Attributes:
        text: The node's line, as it is printed.
        holds: Whether it holds, which is also the node's truth value.
        predicate: The predicate of a fact. It is None for a condition, negation, aggregate or failed hypothesis.
        fact: The row of a fact.
        rule: The text of the rule that derives the fact, or in which the hypothesis fails.
        file: The file of that rule.
        line: The line of that rule.
        bindings: The values of that rule's variables.
        premises: The nodes that it rests on.
    """

    text: str
    holds: bool = True
    predicate: str | None = None  # with `fact`, its row, for a fact; None for any other hypothesis
    fact: Any = None
    rule: str | None = None  # the rule that derives the fact, or in which the hypothesis fails
    file: str | None = None
    line: int | None = None
    bindings: dict[str, Any] = field(default_factory=dict)  # of that rule's variables
    premises: tuple[Proof, ...] = ()

    def __bool__(self) -> bool:
        return self.holds

    def walk(self) -> Iterator[Proof]:
        """Every node once, each before its premises."""
        return (node for node, _, again in self._visit() if not again)

    def _visit(self) -> Iterator[tuple[Proof, int, bool]]:
        """Every use of a node, with its depth and whether the node has come before."""
        seen: set[Proof] = set()
        stack = [(self, 0)]
        while stack:
            node, depth = stack.pop()
            yield node, depth, node in seen
            if node not in seen:
                seen.add(node)
                stack += [(premise, depth + 1) for premise in reversed(node.premises)]

    def __str__(self) -> str:
        lines = []
        for node, depth, again in self._visit():
            line = _indent(depth) + node.text
            if again and node.premises:
                line += "  # as above"
            elif node.rule:
                location = f"{os.path.basename(node.file)}:{node.line}: " if node.file else ""
                line += f"  # {location}{node.rule}"
            lines.append(line)
        return "\n".join(lines)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from alda.display.html import tree  # only notebooks pay for the import

        return tree(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        lines = str(self).splitlines()
        printer.text("\n".join(lines if len(lines) <= _MOST_PRINTED else [*lines[:_MOST_PRINTED], "..."]))
