"""A rule set as HTML: its text, and a drawing of which predicates read which."""

from __future__ import annotations

from collections.abc import Sequence

from alda import ir
from alda.analysis.graph import components
from alda.display.html import FAINT, escaped

# These limits keep the output readable, however large the rule set is.
_MOST_RULES, _MOST_PREDICATES = 50, 40
_LONGEST_RULE, _LONGEST_NAME = 300, 24  # characters

# The sizes of the drawing, in pixels.
_CHARACTER = 8  # the width of one in the 13px monospace font
_HEIGHT, _BASELINE = 24, 16  # of a box, and of its text
_LEFT, _TOP, _RIGHT = 10, 26, 40  # margins; loops need room above the boxes, and arcs to their right
_GAP, _ROW = 70, 50  # between two columns of boxes, and from the top of one box to the top of the next
_ARC, _PULL, _DIP = 30, 40, 36  # how far control points lie: right of a column, along an arrow, and below boxes

Reads = dict[str, dict[str, bool]]  # for each predicate, those that its rules read, and whether the arrow is dashed
Point = tuple[int, int]


def rule_set(rules: Sequence[ir.Rule]) -> str:
    """The text of the rules, followed by their dependency graph."""
    texts = list(dict.fromkeys(rule.text for rule in rules))
    listed = [escaped(text, _LONGEST_RULE) for text in texts[:_MOST_RULES]]
    if len(texts) > len(listed):
        listed.append(f"… and {len(texts) - len(listed):,} more")
    return '<div><pre style="white-space: pre-wrap">' + "\n".join(listed) + f"</pre>{_graph(_reads(rules))}</div>"


def _reads(rules: Sequence[ir.Rule]) -> Reads:
    """The graph, by written names. An edge is dashed if any rule reads it under `not`, `unknown` or an aggregate."""
    reads: Reads = {}
    for rule in rules:
        own = reads.setdefault(ir.written(rule.head.predicate), {})
        for atom, context in ir.atoms(rule.body):
            name = ir.written(atom.predicate)
            own[name] = own.get(name, False) or bool(context)
            reads.setdefault(name, {})
    return reads


def _graph(reads: Reads) -> str:
    """The graph as SVG, from base predicates on the left to what is derived from them."""
    levels = _levels(reads)
    longest = min(max(map(len, levels), default=0), _LONGEST_NAME)
    width = _CHARACTER * (longest + 2)  # A box has room for one more character on each side.
    corners = _corners(levels, width)
    edges = [(source, name) for name in corners for source in reads[name] if source in corners]
    parts = [_arrow(corners[source], corners[name], width, dashed=reads[name][source]) for source, name in edges]
    parts += [_box(name, *corner, width, derived=bool(reads[name])) for name, corner in corners.items()]
    right, bottom = (max((corner[axis] for corner in corners.values()), default=0) for axis in (0, 1))
    size = f'width="{right + width + _RIGHT}" height="{bottom + _ROW}"'
    svg = f'<svg {size} style="font: 13px monospace; max-width: none">{"".join(parts)}</svg>'
    more = f"<div {FAINT}>{len(corners)} of {len(reads):,} predicates</div>" if len(corners) < len(reads) else ""
    return f'<div style="overflow-x: auto">{svg}</div>{more}'


def _levels(reads: Reads) -> dict[str, int]:
    """The column of each predicate that is drawn: right of all that it reads, but shared by mutually recursive ones."""
    levels: dict[str, int] = {}
    for component in components(reads):
        level = max((levels[name] + 1 for member in component for name in reads[member] if name in levels), default=0)
        levels |= dict.fromkeys(component[: _MOST_PREDICATES - len(levels)], level)
    return levels


def _corners(levels: dict[str, int], width: int) -> dict[str, Point]:
    """The top left corner of each predicate's box. Each column is filled from the top."""
    corners: dict[str, Point] = {}
    for name, level in levels.items():
        above = sum(levels[other] == level for other in corners)
        corners[name] = _LEFT + level * (width + _GAP), _TOP + above * _ROW
    return corners


def _arrow(source: Point, target: Point, width: int, dashed: bool) -> str:
    """An arrow between the boxes with these corners: a curve, and a triangle 7 long and 8 wide as its tip."""
    (left, top), (x, y) = source, target
    if source == target:  # A predicate that reads itself has a loop on top of its box.
        middle = x + width / 2
        curve, tip = f"M{middle - 12} {y} c0 -24 24 -24 24 0", f"M{middle + 12} {y} l-4 -7 h8z"
    elif left == x:  # Within a column, an arc on the right leaves high and arrives low, so that two do not coincide.
        side, start, end = x + width, top + _HEIGHT // 3, y + 2 * _HEIGHT // 3
        curve = f"M{side} {start} C{side + _ARC} {start} {side + _ARC} {end} {side} {end}"
        tip = f"M{side} {end} l7 -4 v8z"
    else:  # An arrow that skips a column dips to pass the boxes between. The curve ends inside the tip.
        across, down = x - left - width, y - top
        dip = _DIP if across > _GAP else 0
        curve = f"M{left + width} {top + _HEIGHT // 2} c{_PULL} {dip} {across - _PULL} {down + dip} {across - 5} {down}"
        tip = f"M{x} {y + _HEIGHT // 2} l-7 -4 v8z"
    dashes = ' stroke-dasharray="4 3"' if dashed else ""
    return f'<path d="{curve}" fill="none" stroke="gray"{dashes}/><path d="{tip}" fill="gray"/>'


def _box(name: str, x: int, y: int, width: int, derived: bool) -> str:
    """A labelled box, which is blue for a derived predicate and grey for one that reads nothing."""
    fill, label = "#dbe9f6" if derived else "#f2f2f2", escaped(name, _LONGEST_NAME)
    box = f'<rect x="{x}" y="{y}" width="{width}" height="{_HEIGHT}" rx="5" fill="{fill}" stroke="gray"/>'
    return f'{box}<text x="{x + width / 2}" y="{y + _BASELINE}" text-anchor="middle" fill="black">{label}</text>'
