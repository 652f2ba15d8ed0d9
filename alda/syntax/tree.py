"""The syntax tree that the classic and the Soufflé dialect share, and the running of their grammars."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any, Literal

from lark import Lark, Token, UnexpectedInput, UnexpectedToken

from alda.syntax.bounds import MOST_DEPTH
from alda.syntax.files import Spliced

Kind = Literal[
    "variable",  # named `value`
    "any",
    "constant",
    "record",
    "call",  # of the operator `value`; as a literal, a test
    "range",  # a call with many results
    "aggregate",  # its parts are the term to aggregate, then literals
    "atom",
    "compare",
    "not",
    "and",
    "or",
]


class SyntaxProblemError(Exception):
    """A message and an index into the text, raised where the text is not at hand."""


class Node:
    """A term or a literal. `function` is what a call, a range or an aggregate computes, once that is known."""

    __slots__ = ("at", "depth", "function", "kind", "parts", "value")

    def __init__(
        self,
        kind: Kind,
        value: Any,
        parts: tuple[Node, ...],
        at: int | None,
        function: Callable[..., Any] | None = None,
    ) -> None:
        self.kind, self.value, self.parts, self.at, self.function = kind, value, parts, at or 0, function
        self.depth: int = 1 + max([part.depth for part in parts]) if parts else 1
        if self.depth > MOST_DEPTH:
            raise SyntaxProblemError(f"this is nested over {MOST_DEPTH} deep.", self.at)

    def having(self, parts: tuple[Node, ...]) -> Node:
        return Node(self.kind, self.value, parts, self.at, self.function)

    def walk(self, into_aggregates: bool = True) -> Iterator[Node]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            if into_aggregates or node.kind != "aggregate":
                pending += reversed(node.parts)

    def __str__(self) -> str:
        parts = [f"({part})" if _is_infix(part) and _is_infix(self) else str(part) for part in self.parts]
        match self.kind:
            case "variable":
                return re.split("[~#]", self.value)[0]
            case "any":
                return "_"
            case "constant":
                return repr(self.value)
            case "and" | "or":
                return f"({(', ' if self.kind == 'and' else '; ').join(parts)})"
            case "record":
                return f"[{', '.join(parts)}]"
        if _is_infix(self) or self.kind == "compare":
            return f" {self.value} ".join(parts)
        return f"{self.value}({', '.join(parts)})"


def _is_infix(node: Node) -> bool:
    return node.kind == "call" and len(node.parts) == 2 and not str(node.value).isidentifier()


def variables(*nodes: Node, into_aggregates: bool = True) -> set[str]:
    return {each.value for node in nodes for each in node.walk(into_aggregates) if each.kind == "variable"}


def substituted(node: Node, change: Callable[[Node], Node]) -> Node:
    """With each variable changed."""
    if node.kind == "variable":
        return change(node)
    return node.having(tuple([substituted(part, change) for part in node.parts])) if node.parts else node


def renamed(node: Node, names: dict[str, str]) -> Node:
    return substituted(node, lambda var: Node("variable", names.get(var.value, var.value), (), var.at))


def equation(left: Node, right: Node) -> Node:
    return Node("compare", "=", (left, right), left.at)


def parse(parser: Lark, source: Spliced, hint: Callable[[str], str]) -> Any:
    """What the grammar's transformer builds. `hint` may explain the text at which parsing stopped."""
    try:
        return parser.parse(source.text)
    except UnexpectedInput as error:
        text, at = source.text, error.pos_in_stream or 0
        expected = getattr(error, "accepts", None) or getattr(error, "expected", None) or ()
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            end = error.token.end_pos or 0
            raise source.error(
                "the text ends too early." + " A clause ends with `.`." * ("DOT" in expected), end
            ) from None
        found = re.match(r"\w+|\S", text[at:])
        message = hint(text[at : at + 200]) or f"`{found[0][:40] if found else ' '}` cannot stand here."
        if text[at : at + 1] in ("'", '"') and not isinstance(error, UnexpectedToken):
            message = "this string is never closed."
        elif "DOT" in expected and re.search(r"\n\s*$", text[max(at - 200, 0) : at]):
            message += " Is a `.` missing from the clause before it?"
        raise source.error(message, at) from None


def start(token: Token) -> int:
    return token.start_pos or 0


_ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v", '"': '"', "'": "'", "\\": "\\"}


def unquoted(token: str) -> str:
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[0]), token[1:-1], flags=re.DOTALL)
