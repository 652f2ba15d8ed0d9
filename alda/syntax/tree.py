"""The syntax tree that the classic and the Soufflé dialect share, and the running of their grammars."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any, Literal

from lark import Lark, Token, UnexpectedInput, UnexpectedToken

from alda.ir import written_variable
from alda.syntax.bounds import MOST_DEPTH
from alda.syntax.files import Spliced

_LONGEST_QUOTE = 40  # characters of the user's text in a message, so that it stays readable
_NEARBY = 200  # characters on each side of a syntax error that are searched for its cause

Kind = Literal[
    "variable",  # `value` is its name
    "any",  # the wildcard `_`
    "constant",  # `value` is the constant
    "record",  # a tuple of its parts
    "call",  # `value` is the operator; a call that stands as a literal is a test
    "range",  # a call with many results
    "aggregate",  # its parts are the term to aggregate, then literals
    "atom",  # `value` is the predicate
    "compare",  # `value` is the sign
    "column",  # a literal that only says that its part has the type of `value`, a relation and a column
    "not",
    "and",
    "or",
]


class SyntaxProblemError(Exception):
    """A mistake found where the text is not at hand. Its arguments are a message and an index into the text."""


class Node:
    """A term or a literal.

    `at` is its index in the `Spliced` text. `function` is what a call, a range or an aggregate computes, once that is
    known. No node is deeper than `MOST_DEPTH`, so it is safe to recurse over one.
    """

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
        """A copy of the node with other parts."""
        return Node(self.kind, self.value, parts, self.at, self.function)

    def walk(self, into_aggregates: bool = True) -> Iterator[Node]:
        """The node and all nodes below it, in the order in which they are written."""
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
                return written_variable(self.value)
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
    """The node with each variable replaced by what `change` gives for it."""
    if node.kind == "variable":
        return change(node)
    return node.having(tuple([substituted(part, change) for part in node.parts])) if node.parts else node


def renamed(node: Node, names: dict[str, str]) -> Node:
    return substituted(node, lambda var: Node("variable", names.get(var.value, var.value), (), var.at))


def equation(left: Node, right: Node) -> Node:
    return Node("compare", "=", (left, right), left.at)


def parse(parser: Lark, source: Spliced, text: str, hint: Callable[[str], str]) -> Any:
    """Run a parser on the source's text, perhaps abridged, and give what it builds. A syntax error is a `RuleError`.

    `hint` is given the text at which parsing stopped. It returns a message that explains it, or "" if it has none.
    """
    try:
        return parser.parse(text)
    except UnexpectedInput as error:
        at = error.pos_in_stream or 0
        expected = getattr(error, "accepts", None) or getattr(error, "expected", None) or ()
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            advice = " A clause ends with `.`." if "DOT" in expected else ""
            raise source.error(f"the text ends too early.{advice}", error.token.end_pos or 0) from None
        found = re.match(r"\w+|\S", text[at:])
        message = hint(text[at : at + _NEARBY]) or f"`{found[0][:_LONGEST_QUOTE] if found else ' '}` cannot stand here."
        if text[at : at + 1] in ("'", '"') and not isinstance(error, UnexpectedToken):
            message = "this string is never closed."
        elif "DOT" in expected and re.search(r"\n\s*$", text[max(at - _NEARBY, 0) : at]):
            message += " Is a `.` missing from the clause before it?"
        raise source.error(message, at) from None


def start(token: Token) -> int:
    return token.start_pos or 0


_ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v", '"': '"', "'": "'", "\\": "\\"}


def unquoted(token: str) -> str:
    """The value of a string literal. An unknown escape keeps its backslash."""
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[0]), token[1:-1], flags=re.DOTALL)
