"""HTML for notebooks. Every value is escaped, and everything is cut to a length that can be read."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from html import escape
from itertools import islice
from typing import TYPE_CHECKING, Any

from alda import ir
from alda.analysis.graph import components
from alda.live.tables import in_order, tabulated

if TYPE_CHECKING:
    from alda.live.proof import Proof

MOST_ROWS, _MOST_COLUMNS, _MOST_NODES, _DEEPEST, _MOST_PREDICATES = 25, 30, 150, 25, 40
_SORTED = 100_000  # rows, above which any few will do

_SPACED = 'style="border-collapse: separate; border-spacing: 0.8em 0; text-align: left"'
_FAINT = 'style="opacity: 0.6"'


def _text(value: object, most: int = 100) -> str:
    text = str(value)
    return escape(text if len(text) <= most else text[: most - 1] + "…")


def _cell(value: object) -> str:
    """Text that could pass for something else has its quotes."""
    if isinstance(value, str) and not re.fullmatch(r"None|True|False|[-+\d.eE]*|\s.*|.*\s", value, re.DOTALL):
        return _text(value)
    return _text(repr(value) if isinstance(value, str | tuple) else value)


def table(rows: Collection[Any], names: Sequence[str] | None, title: str = "", note: str = "") -> str:
    shown = in_order(rows if len(rows) <= _SORTED else islice(rows, MOST_ROWS))[:MOST_ROWS]
    names, cells = tabulated(shown, names or None)

    def line(tag: str, texts: list[str]) -> str:
        texts = texts[:_MOST_COLUMNS] + ["…"] * (len(texts) > _MOST_COLUMNS)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    head = f"<thead>{line('th', list(map(_text, names)))}</thead>" if names else ""
    body = "".join(line("td", list(map(_cell, each))) for each in cells)
    size = f"{len(rows):,} row{'s' * (len(rows) != 1)}" + f", {len(shown)} shown" * (len(shown) < len(rows))
    caption = f"<b>{_text(title)}</b>: " * bool(title) + size + _text(note)
    return f"<div><div {_FAINT}>{caption}</div><table {_SPACED}>{head}<tbody>{body}</tbody></table></div>"


def failure(title: str, error: Exception) -> str:
    return f"<div><b>{_text(title)}</b>: <pre>{_text(error, 1000)}</pre></div>"


def tree(proof: Proof) -> str:
    seen: set[Proof] = set()
    left = _MOST_NODES

    def item(node: Proof, depth: int) -> str:
        nonlocal left
        left -= 1
        again = node in seen and bool(node.premises)
        seen.add(node)
        note = "as above" if again else f"line {node.line}: {node.rule}" if node.rule else ""
        label = f'<code style="color: {"inherit" if node.holds else "#c0392b"}">{_text(node.text, 200)}</code>'
        label += f" <small {_FAINT}>{_text(note, 200)}</small>" * bool(note)
        if again or not node.premises:
            return f"<div>{label}</div>"
        parts = [item(each, depth + 1) for each in node.premises[:_MOST_NODES] if left > 0 and depth < _DEEPEST]
        if len(parts) < len(node.premises):
            parts.append(f"<div {_FAINT}>… and {len(node.premises) - len(parts):,} more</div>")
        return (
            f'<details open><summary>{label}</summary><div style="margin-left: 1.5em">{"".join(parts)}</div></details>'
        )

    return item(proof, 0)


def rule_set(rules: Sequence[ir.Rule]) -> str:
    texts = list(dict.fromkeys(rule.text for rule in rules))
    listed = [_text(text, 300) for text in texts[: 2 * MOST_ROWS]]
    listed += [f"… and {len(texts) - len(listed):,} more"] * (len(texts) > len(listed))
    return '<div><pre style="white-space: pre-wrap">' + "\n".join(listed) + f"</pre>{_graph(rules)}</div>"


def _graph(rules: Sequence[ir.Rule]) -> str:
    """From base predicates on the left to what is derived from them. A negation or an aggregate is dashed."""
    reads: dict[str, dict[str, bool]] = {}
    for rule in rules:
        own = reads.setdefault(ir.written(rule.head.predicate), {})
        for atom, context in ir.atoms(rule.body):
            name = ir.written(atom.predicate)
            own[name] = own.get(name, False) or bool(context)
            reads.setdefault(name, {})
    level: dict[str, int] = {}
    for component in components(reads):
        depth = max((level[name] + 1 for member in component for name in reads[member] if name in level), default=0)
        level |= dict.fromkeys(component[: max(_MOST_PREDICATES - len(level), 0)], depth)
    width, height = 8 * min(max(map(len, level), default=0), 24) + 16, 24
    places = {
        name: (10 + depth * (width + 70), 26 + 50 * [other for other in level if level[other] == depth].index(name))
        for name, depth in level.items()
    }
    parts = []
    for name, (x, y) in places.items():
        for source, dashed in ((source, dashed) for source, dashed in reads[name].items() if source in places):
            left, top = places[source]
            if source == name:
                curve, tip = f"M{x + width / 2 - 12} {y} c0 -24 24 -24 24 0", f"M{x + width / 2 + 12} {y} l-4 -7 h8z"
            elif left == x:
                curve = (
                    f"M{x + width} {top + 8} C{x + width + 30} {top + 8} {x + width + 30} {y + 16} {x + width} {y + 16}"
                )
                tip = f"M{x + width} {y + 16} l7 -4 v8z"
            else:
                bend = 0 if x - left < 2 * width + 100 else 36  # round what lies between
                curve = f"M{left + width} {top + 12} c40 {bend} "
                curve += f"{x - left - width - 40} {y - top + bend} {x - left - width - 5} {y - top}"
                tip = f"M{x} {y + 12} l-7 -4 v8z"
            dashes = ' stroke-dasharray="4 3"' * dashed
            parts.append(f'<path d="{curve}" fill="none" stroke="gray"{dashes}/><path d="{tip}" fill="gray"/>')
    for name, (x, y) in places.items():
        fill = "#dbe9f6" if reads[name] else "#f2f2f2"
        parts.append(f'<rect x="{x}" y="{y}" width="{width}" height="{height}" rx="5" fill="{fill}" stroke="gray"/>')
        parts.append(
            f'<text x="{x + width / 2}" y="{y + 16}" text-anchor="middle" fill="black">{_text(name, 24)}</text>'
        )
    right, bottom = (max((place[axis] for place in places.values()), default=0) for axis in (0, 1))
    size = f'width="{right + width + 40}" height="{bottom + 50}"'
    svg = f'<svg {size} style="font: 13px monospace; max-width: none">{"".join(parts)}</svg>'
    more = f"<div {_FAINT}>{len(places)} of {len(reads):,} predicates</div>" * (len(places) < len(reads))
    return f'<div style="overflow-x: auto">{svg}</div>{more}'
