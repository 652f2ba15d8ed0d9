"""A rule set as HTML: its text, and a drawing of which predicates read which."""

from __future__ import annotations

from collections.abc import Sequence

from alda import ir
from alda.analysis.graph import components
from alda.display.html import FAINT, MOST_ROWS, escaped

_MOST_PREDICATES = 40


def rule_set(rules: Sequence[ir.Rule]) -> str:
    texts = list(dict.fromkeys(rule.text for rule in rules))
    listed = [escaped(text, 300) for text in texts[: 2 * MOST_ROWS]]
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
            f'<text x="{x + width / 2}" y="{y + 16}" text-anchor="middle" fill="black">{escaped(name, 24)}</text>'
        )
    right, bottom = (max((place[axis] for place in places.values()), default=0) for axis in (0, 1))
    size = f'width="{right + width + 40}" height="{bottom + 50}"'
    svg = f'<svg {size} style="font: 13px monospace; max-width: none">{"".join(parts)}</svg>'
    more = f"<div {FAINT}>{len(places)} of {len(reads):,} predicates</div>" * (len(places) < len(reads))
    return f'<div style="overflow-x: auto">{svg}</div>{more}'
