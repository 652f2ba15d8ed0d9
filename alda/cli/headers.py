"""Tells whether a `.csv` file among the facts starts with a header.

Most do. But those that `-D` writes, here and in Soufflé, have tabs and none, and are often the facts of the next run.
"""

from __future__ import annotations

import gzip
import zlib
from collections.abc import Sequence

from alda.errors import FactError, warn
from alda.io.souffle import guessed
from alda.tabular import column_name
from alda.values.ordering import in_order

_SAMPLE = 1 << 16  # bytes


def is_an_output(path: str, width: int, names: Sequence[str]) -> bool:
    """Whether the file is as `-D` writes them. It raises if it cannot tell whether the first line is a row."""
    try:
        with gzip.open(path) if path.endswith(".gz") else open(path, "rb") as file:
            sample = file.read(_SAMPLE)
    except (OSError, EOFError, zlib.error):  # whatever reads it will say so
        return False
    lines = sample.decode("utf-8-sig", errors="replace").splitlines()[: -1 if len(sample) == _SAMPLE else None]
    rows = [tuple(map(guessed, line.split("\t"))) for line in lines]
    if not rows or lines == ["()"]:
        return True
    if {len(row) for row in rows} != {width} or (width == 1 and any(sign in lines[0] for sign in ',;"')):
        return False
    first, *rest = rows
    if [column_name(cell, index) for index, cell in enumerate(lines[0].split("\t"))] == list(names):
        return False
    if not all(isinstance(cell, str) for cell in first):
        return True
    if rest and any(all(not isinstance(cell, str) for cell in column) for column in zip(*rest, strict=True)):
        return False  # a word above a column of numbers
    doubt = f"{path}: its first line, {lines[0]!r}, may be a header or a row."
    advice = "Pass `-R header=True` or `-R header=False`, or name a file that has no header `.facts`."
    if in_order(rows) == rows:  # as `-D` writes them
        raise FactError(f"{doubt} {advice}")
    if width > 1:
        warn(f"{doubt} It is taken for a header. {advice}")
    return False
