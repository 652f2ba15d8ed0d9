"""Rules and their parts as text, for messages, proofs and `explain`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from alda.ir.names import Origin, bare, is_wildcard, origin, picked_columns, written_variable
from alda.ir.nodes import (
    Aggregate,
    Atom,
    Best,
    Const,
    Equal,
    Expr,
    Fold,
    Hypothesis,
    Member,
    Not,
    Or,
    Rule,
    Struct,
    Term,
    Test,
    Unknown,
    Var,
)


def show(node: Term | Hypothesis | Rule, values: Mapping[str, Any] | None = None) -> str:
    """Text for people to read, close to the notation. With `values`, as its author wrote it, and those filled in."""

    def one(node: Term | Hypothesis) -> str:
        return show(node, values)

    def each(nodes: Iterable[Term | Hypothesis]) -> str:
        return ", ".join(map(one, nodes))

    match node:
        case Var(name) if values is not None:
            return repr(values[name]) if name in values else written_variable(name)
        case Var():
            return "_" if is_wildcard(node.name) else node.name
        case Const():
            return repr(node.value)
        case Expr():
            return node.text
        case Struct():
            return f"{node.kind.__name__ if node.kind else ''}({each(node.parts)})"
        case Best():
            return f"{node.operator}({one(node.value)})"
        case Atom(predicate) if values is not None and origin(predicate) is Origin.FACTOR:
            return "each alternative"
        case Atom(predicate, args) if values is not None:
            arguments = list(map(one, args))
            if columns := picked_columns(predicate):  # its first argument is the whole row, which nobody wrote
                pairs = zip(columns, arguments[1:], strict=True)
                arguments = [text if isinstance(column, int) else f"{column}={text}" for column, text in pairs]
            return f"{bare(predicate)}({', '.join(arguments)})"
        case Atom():
            return f"{node.predicate}({each(node.args)})"
        case Not():
            return f"not {each(node.body)}" if len(node.body) == 1 else f"not some({each(node.body)})"
        case Or():
            return f"({' or '.join(f'({each(branch)})' for branch in node.branches)})"
        case Unknown():
            return f"unknown({one(node.atom)})"
        case Test():
            return node.condition.text
        case Equal():
            return f"{one(node.pattern)} == {one(node.value)}"
        case Member():
            return f"{one(node.pattern)} in {node.collection.text}"
        case Aggregate():
            leading = [] if node.operator == "countof" else [*filter(None, [node.function]), node.value]
            return f"{one(node.result)} == {node.operator}({each((*leading, *node.body))})"
        case Fold():
            return f"{one(node.result)} == {node.operator}({' or '.join(map(each, node.bodies))})"
        case Rule():
            return one(node.head) + (f" if {each(node.body)}" if node.body else "")
