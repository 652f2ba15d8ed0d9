"""Turns a dropped file into a table of the facts editor, where it can be checked, edited and put in a link."""

from __future__ import annotations

import keyword
import re
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import alda.io
from alda.values.ordering import in_order
from playground.bridge import facts
from playground.bridge.problems import InputError, Problem


def table_of(file_name: str, data: bytes) -> tuple[str, str]:
    """The name of the file's predicate, and its table as text."""
    path = Path(Path(file_name).name)
    with TemporaryDirectory() as folder, chdir(folder):
        path.write_bytes(data)
        read = alda.io.read(path)
    if not read.columns:
        raise InputError(Problem(f"{path} has no columns."))
    name = _predicate_name(path)
    rows = {(value,) for value in read} if len(read.columns) == 1 else read
    text = facts.written_table(name, read.columns, in_order(rows))
    # A value that has no literal, such as an infinity, must not come back as another.
    with suppress(InputError):
        if facts.parse(text)[name].rows == rows:
            return name, text
    raise InputError(Problem(f"{path} has a value that the editor cannot hold, such as an infinite number."))


def _predicate_name(path: Path) -> str:
    """`Air routes.csv` holds `air_routes`."""
    name = re.sub(r"\W+", "_", path.stem.lower()).strip("_")
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"data_{name}"
