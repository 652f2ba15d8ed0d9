"""Tables, errors and proofs as HTML."""

from __future__ import annotations

import re
from collections.abc import Sequence
from html import escape
from typing import Protocol

MOST_ROWS, _MOST_COLUMNS, _MOST_NODES, _DEEPEST = 25, 30, 150, 25

_SPACED = 'style="border-collapse: separate; border-spacing: 0.8em 0; text-align: left"'
FAINT = 'style="opacity: 0.6"'


def escaped(value: object, most: int = 100) -> str:
    text = str(value)
    return escape(text if len(text) <= most else text[: most - 1] + "…")


def _cell(value: object) -> str:
    """Text that could pass for something else has its quotes."""
    if isinstance(value, str) and not re.fullmatch(r"None|True|False|[-+\d.eE]*|\s.*|.*\s", value, re.DOTALL):
        return escaped(value)
    return escaped(repr(value) if isinstance(value, str | tuple) else value)


def table(
    names: Sequence[str] | None, cells: Sequence[Sequence[object]], total: int, title: str = "", note: str = ""
) -> str:
    """`cells` has the rows to show, of `total` in all."""

    def line(tag: str, texts: list[str]) -> str:
        texts = texts[:_MOST_COLUMNS] + ["…"] * (len(texts) > _MOST_COLUMNS)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    head = f"<thead>{line('th', list(map(escaped, names)))}</thead>" if names else ""
    body = "".join(line("td", list(map(_cell, each))) for each in cells)
    size = f"{total:,} row{'s' * (total != 1)}" + f", {len(cells)} shown" * (len(cells) < total)
    caption = f"<b>{escaped(title)}</b>: " * bool(title) + size + escaped(note)
    return f"<div><div {FAINT}>{caption}</div><table {_SPACED}>{head}<tbody>{body}</tbody></table></div>"


def failure(title: str, error: Exception) -> str:
    return f"<div><b>{escaped(title)}</b>: <pre>{escaped(error, 1000)}</pre></div>"


class Node(Protocol):
    """A node of a proof."""

    text: str
    holds: bool
    rule: str | None
    line: int | None

    @property
    def premises(self) -> Sequence[Node]: ...


def tree(proof: Node) -> str:
    seen: set[Node] = set()
    left = _MOST_NODES

    def item(node: Node, depth: int) -> str:
        nonlocal left
        left -= 1
        again = node in seen and bool(node.premises)
        seen.add(node)
        note = "as above" if again else f"line {node.line}: {node.rule}" if node.rule else ""
        label = f'<code style="color: {"inherit" if node.holds else "#c0392b"}">{escaped(node.text, 200)}</code>'
        label += f" <small {FAINT}>{escaped(note, 200)}</small>" * bool(note)
        if again or not node.premises:
            return f"<div>{label}</div>"
        parts = [item(each, depth + 1) for each in node.premises[:_MOST_NODES] if left > 0 and depth < _DEEPEST]
        if len(parts) < len(node.premises):
            parts.append(f"<div {FAINT}>… and {len(node.premises) - len(parts):,} more</div>")
        return (
            f'<details open><summary>{label}</summary><div style="margin-left: 1.5em">{"".join(parts)}</div></details>'
        )

    return item(proof, 0)
