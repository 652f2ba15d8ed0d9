"""Draws the ratios as an SVG bar chart, on a logarithmic scale so that a loss looks as large as a gain."""

from __future__ import annotations

from math import log2

_ROW, _MIDDLE, _PER_DOUBLING = 20, 380, 60


def chart(ratios: dict[str, float]) -> str:
    height = _ROW * (len(ratios) + 2)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="700" height="{height}" style="font: 12px sans-serif">',
        f'<rect width="700" height="{height}" fill="white"/>',
        f'<text x="{_MIDDLE - 8}" y="16" text-anchor="end">the peer is faster</text>',
        f'<text x="{_MIDDLE + 8}" y="16">alda is faster</text>',
    ]
    for row, (label, ratio) in enumerate(sorted(ratios.items(), key=lambda item: -item[1])):
        y, length = _ROW * row + 28, round(_PER_DOUBLING * log2(ratio))
        colour = "#2b7bba" if length >= 0 else "#d9822b"
        parts += [
            f'<text x="8" y="{y + 12}">{label}</text>',
            f'<rect x="{_MIDDLE + min(length, 0)}" y="{y}" width="{abs(length)}" height="15" fill="{colour}"/>',
            f'<text x="{_MIDDLE + max(length, 0) + 6}" y="{y + 12}">{ratio:.1f}x</text>',
        ]
    parts.append(f'<line x1="{_MIDDLE}" x2="{_MIDDLE}" y1="4" y2="{height - 8}" stroke="black"/></svg>')
    return "\n".join(parts) + "\n"
