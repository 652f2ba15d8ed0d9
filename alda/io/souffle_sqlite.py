"""Soufflé's `IO=sqlite`: a relation is the table or view of its name, with its columns in order."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from alda.errors import FactError, plural, suggestion
from alda.io.souffle import cell_reader, quoted, shown
from alda.syntax.souffle.arithmetic import Arithmetic
from alda.syntax.souffle.types import Composite, Type

_AFFINITIES: dict[Type, str] = {"i": "INTEGER", "u": "INTEGER", "f": "REAL"}
_LARGEST = 2**63 - 1


def _tables(database: sqlite3.Connection) -> dict[str, str]:
    """Whether each is a table or a view, by its name in lower case."""
    return dict(database.execute("SELECT lower(name), type FROM sqlite_master WHERE type IN ('table', 'view')"))


def read_table(path: str, name: str, columns: Sequence[Type], arithmetic: Arithmetic) -> set[Any]:
    """Each cell is read as its text would be from a file."""
    readers, rows = [cell_reader(kind, arithmetic) for kind in columns], set()
    try:
        with closing(sqlite3.connect(f"{Path(path).absolute().as_uri()}?mode=ro", uri=True)) as database:
            if name.lower() not in (tables := _tables(database)):
                raise FactError(f"{path} has no table or view `{name}`.{suggestion(name, tables)}")
            cursor = database.execute(f"SELECT * FROM {quoted(name)}")
            if columns and len(cursor.description) != len(columns):
                raise ValueError(f"it has {plural(len(cursor.description), 'column')}, not {len(columns)}")
            for cells in cursor:
                if None in cells:
                    raise ValueError(f"the row {cells} has a NULL, for which Soufflé has no value")
                row = [read(_text(cell)) for read, cell in zip(readers, cells, strict=False)]
                rows.add(row[0] if len(row) == 1 else tuple(row))
    except FactError:
        raise
    except (sqlite3.Error, ValueError, RecursionError) as error:
        raise FactError(f"{path}, table `{name}`: {error}.") from None
    return rows


def _text(cell: object) -> str:
    return cell.decode(errors="surrogateescape") if isinstance(cell, bytes) else str(cell)


def write_table(path: str, name: str, rows: Iterable[Any], columns: Sequence[Type], headings: Sequence[str]) -> None:
    """Replace the table in one transaction. The database's other tables stay."""

    def cells(row: Any) -> list[Any]:
        values = zip((row,) if len(columns) == 1 else row, columns, strict=True)
        return [_cell(value, kind) for value, kind in values] or ["()"]

    fields = [f"{quoted(each)} {_AFFINITIES.get(kind, 'TEXT')}" for each, kind in zip(headings, columns, strict=True)]
    fields = fields or ["holds TEXT"]  # a table cannot have no columns
    os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute("BEGIN IMMEDIATE")
            if kind := _tables(database).get(name.lower()):
                database.execute(f"DROP {kind} {quoted(name)}")
            database.execute(f"CREATE TABLE {quoted(name)} ({', '.join(fields)})")
            database.executemany(
                f"INSERT INTO {quoted(name)} VALUES ({', '.join('?' * len(fields))})", map(cells, rows)
            )
            database.execute("COMMIT")
    except (sqlite3.Error, ValueError) as error:
        raise FactError(f"{path}, table `{name}`: {error}.") from None


def _cell(value: Any, kind: Type) -> Any:
    if isinstance(kind, Composite):
        return shown(value, kind)
    if isinstance(value, int) and abs(value + (value < 0)) > _LARGEST:
        raise ValueError(f"{value} is too large for SQLite")
    return value if value == value else "nan"  # SQLite would store NULL
