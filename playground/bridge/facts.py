"""The notation of the facts editor: a heading for each table, and then a row on each line.

    road(start, end, km):
    bern, "St. Gallen", 204

A value is a Python literal, and a bare word is text. A comment has a line to itself. Nothing is guessed, and
nothing is run.
"""

from __future__ import annotations

import ast
import keyword
import re
from collections import namedtuple
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from playground.bridge.problems import InputError, Problem

_HEADING = re.compile(r"([^\W\d][\w./]*)\s*\(([^()]*)\)\s*:\s*(?:#.*)?")
_NOT_A_ROW = 'a row is values with commas between them. Put text that is not one word in quotes, as in "New York".'


@dataclass
class Table:
    """The facts of one predicate, and the line of their heading."""

    columns: tuple[str, ...]
    line: int
    rows: set[tuple[Any, ...]] = field(default_factory=set)

    def facts(self) -> set[Any]:
        """The rows as alda takes them: bare values for one column, and otherwise tuples with named columns."""
        if len(self.columns) == 1:
            return {value for (value,) in self.rows}
        row_class: Any = namedtuple("Row", self.columns)  # type: ignore[misc]
        return set(map(row_class._make, self.rows))


def parse(text: str) -> dict[str, Table]:
    """The tables by their names. An `InputError` has every line that is wrong."""
    tables: dict[str, Table] = {}
    table, problems = None, []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        try:
            if heading := _HEADING.fullmatch(line):
                name, columns = heading[1], tuple(map(str.strip, heading[2].split(","))) if heading[2].strip() else ()
                table = Table(columns, number)
                if tables.setdefault(name, table) is not table:
                    raise ValueError(f"`{name}` has a table already, on line {tables[name].line}.")
                _check_columns(columns)
            elif table is None:
                raise ValueError("rows go under a heading, such as `edge(start, end):`.")
            else:
                table.rows.add(_row(line, len(table.columns)))
        except ValueError as error:
            problems.append(Problem(str(error), "facts", number))
    if problems:
        raise InputError(*problems)
    return tables


def _check_columns(columns: Sequence[str]) -> None:
    for column in columns:
        if not _is_word(column) or column.startswith("_"):
            raise ValueError(f"`{column}` cannot name a column. Use a word that is no keyword of Python.")
        if columns.count(column) > 1:
            raise ValueError(f"two columns are called `{column}`.")


class _WordsAsText(ast.NodeTransformer):
    """Turns each name into a string, as it was typed: Python's own `id` of `Nº` is `No`."""

    def __init__(self, source: str) -> None:
        self.source = source.encode()

    def visit_Name(self, node: ast.Name) -> ast.Constant:
        return ast.Constant(self.source[node.col_offset : node.end_col_offset].decode())


def _row(line: str, width: int) -> tuple[Any, ...]:
    """The values on a line. The one row that has no columns is written `()`."""
    try:
        # A comment would swallow the bracket, so `C#` is an error, and is not taken for `C`.
        source = f"[{line}]"
        tree = ast.parse(source, mode="eval").body
        if not isinstance(tree, ast.List) or tree.end_col_offset != len(source.encode()):
            raise ValueError
        row = tuple(ast.literal_eval(_WordsAsText(source).visit(tree)))
        hash(row)
    except (SyntaxError, ValueError, TypeError):
        raise ValueError(_NOT_A_ROW) from None
    if width == 0 and row == ((),):
        return ()
    if len(row) != width:
        raise ValueError(f"a row needs a value for each column: the heading has {width}, and this row has {len(row)}.")
    return row


def _is_word(text: str) -> bool:
    """Whether the text needs no quotes."""
    return text.isidentifier() and not keyword.iskeyword(text)


def written(value: Any) -> str:
    """A value in this notation, so that `1` and `"1"` look different in the results too."""
    if isinstance(value, str) and _is_word(value):
        return value
    if isinstance(value, tuple):
        return f"({', '.join(map(written, value))}{',' * (len(value) == 1)})"
    if isinstance(value, frozenset):
        return f"{{{', '.join(sorted(map(written, value)))}}}"
    return repr(value)


def written_table(name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join([f"{name}({', '.join(columns)}):", *(", ".join(map(written, row)) for row in rows), ""])
