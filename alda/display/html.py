"""Tables, errors and proofs as HTML."""

from __future__ import annotations

import re
from collections.abc import Sequence
from html import escape
from typing import Protocol

# These limits keep a notebook's output readable and small, however large the data is.
MOST_ROWS, _MOST_COLUMNS = 25, 30  # of a table
_MOST_NODES, _DEEPEST = 150, 25  # of a proof
_LONGEST_CELL, _LONGEST_LABEL, _LONGEST_ERROR = 100, 200, 1000  # characters

_SPACED = 'style="border-collapse: separate; border-spacing: 0.8em 0; text-align: left"'
FAINT = 'style="opacity: 0.6"'


def escaped(value: object, most: int = _LONGEST_CELL) -> str:
    """The value's text, cut to `most` characters and safe to put in HTML."""
    text = str(value)
    return escape(text if len(text) <= most else text[: most - 1] + "…")


def _cell(value: object) -> str:
    """A value in a table. Text is quoted only if it could pass for another value, or has space at either end."""
    if isinstance(value, str) and not re.fullmatch(r"None|True|False|[-+\d.eE]*|\s.*|.*\s", value, re.DOTALL):
        return escaped(value)
    return escaped(repr(value) if isinstance(value, str | tuple) else value)


def table(
    names: Sequence[str] | None, cells: Sequence[Sequence[object]], total: int, title: str = "", note: str = ""
) -> str:
    """A table of the rows in `cells`, under a caption that says how many there are in all: `total`."""

    def line(tag: str, texts: list[str]) -> str:
        if len(texts) > _MOST_COLUMNS:
            texts = [*texts[:_MOST_COLUMNS], "…"]
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    head = f"<thead>{line('th', list(map(escaped, names)))}</thead>" if names else ""
    body = "".join(line("td", list(map(_cell, each))) for each in cells)
    label = f"<b>{escaped(title)}</b>: " if title else ""
    size = "1 row" if total == 1 else f"{total:,} rows"
    shown = f", {len(cells)} shown" if len(cells) < total else ""
    caption = label + size + shown + escaped(note)
    return f"<div><div {FAINT}>{caption}</div><table {_SPACED}>{head}<tbody>{body}</tbody></table></div>"


def failure(title: str, error: Exception) -> str:
    """What is shown instead of a table whose rows could not be read."""
    return f"<div><b>{escaped(title)}</b>: <pre>{escaped(error, _LONGEST_ERROR)}</pre></div>"


class Node(Protocol):
    """A node of a proof."""

    text: str
    holds: bool
    rule: str | None
    line: int | None

    @property
    def premises(self) -> Sequence[Node]: ...


def tree(proof: Node) -> str:
    """A proof as nested, collapsible blocks. A node that occurs again is not expanded a second time."""
    seen: set[Node] = set()
    left = _MOST_NODES

    def item(node: Node, depth: int) -> str:
        nonlocal left
        left -= 1
        again = node in seen and bool(node.premises)
        seen.add(node)
        colour = "inherit" if node.holds else "#c0392b"  # red
        label = f'<code style="color: {colour}">{escaped(node.text, _LONGEST_LABEL)}</code>'
        if again or node.rule:
            note = "as above" if again else f"line {node.line}: {node.rule}"
            label += f" <small {FAINT}>{escaped(note, _LONGEST_LABEL)}</small>"
        if again or not node.premises:
            return f"<div>{label}</div>"
        parts = [item(each, depth + 1) for each in node.premises[:_MOST_NODES] if left > 0 and depth < _DEEPEST]
        if len(parts) < len(node.premises):
            parts.append(f"<div {FAINT}>… and {len(node.premises) - len(parts):,} more</div>")
        premises = f'<div style="margin-left: 1.5em">{"".join(parts)}</div>'
        return f"<details open><summary>{label}</summary>{premises}</details>"

    return item(proof, 0)
