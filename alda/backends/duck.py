"""The engine for DuckDB. Working tables are temporary, so they belong to the connection and can spill to disk."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from alda.backends.engine import FILE_COLUMN, SUFFIXES, Engine
from alda.backends.select import listed
from alda.errors import AldaError
from alda.io.table import library

DETACHED = 1_000_000  # A result of up to this many rows is held in memory. A larger one stays in a table, to spill.
_HIDDEN = re.compile(r"[/\\][_.][^/\\=]*([/\\]|$)")

# For a type of column, SQL that gives the same value but makes DuckDB forget what else it knows of the column.
_PLAIN_VALUE = {
    # A collation, under which different texts could be equal.
    "VARCHAR": "DECODE(ENCODE({}))",
    # A Parquet file's least and greatest values. They leave NaN out, so DuckDB would decide that no value is NaN.
    **dict.fromkeys(["FLOAT", "DOUBLE"], "{} - 0 * RANDOM()"),
}


class Duck(Engine):
    """Runs SQL on the user's connection. A name enters `made` before it is created, so `close` misses none."""

    dialect = "duckdb"

    def __init__(self, connection: Any) -> None:
        super().__init__()
        self.connection, self.duckdb = connection, library("duckdb", "duckdb")
        self.made: dict[str, str] = {}  # For each name to drop, whether it is a "TABLE", a "VIEW" or a "SOURCE".

    def _execute(self, sql: str) -> Any:
        return self.connection.execute(*self._statement(sql))

    def can_reread(self, table: str) -> bool:
        # DuckDB 1 finds no rows in a stream from Arrow that it has read before.
        return self.first(f"SELECT 1 FROM {table} LIMIT 1") is not None

    def files(self, start: str, pattern: str) -> list[str]:
        def matching(path: str) -> list[str]:
            return sorted(file for (file,) in self.connection.execute("FROM glob(?)", [path]).fetchall())

        path = glob.escape(start) + pattern
        if files := matching(path):
            return files
        # As for Spark and Arrow, what starts with `_` or `.` in a folder is not data, unless it is a partition.
        files = [file for file in matching(f"{path.rstrip('/')}/**/*") if file.lower().endswith(SUFFIXES)]
        return [file for file in files if not _HIDDEN.search(file, len((start or path).rstrip("/")))]

    def read(self, files: list[str], may_differ: bool) -> Any:
        # The names are written out, because a relation with parameters would hold all its rows in memory.
        literal = self.sqlglot.exp.Literal.string
        names = [literal(glob.escape(file) if os.path.isfile(file) else file).sql("duckdb") for file in files]
        options = f"filename = '{FILE_COLUMN}', hive_partitioning = false, union_by_name = {may_differ}"
        return self.connection.sql(f"FROM read_parquet([{', '.join(names)}], {options})")

    def is_frame(self, value: object) -> bool:
        return isinstance(value, self.duckdb.DuckDBPyRelation)

    def attach(self, table: str, source: Any) -> list[tuple[str, str]]:
        if isinstance(source, str):
            source = self.connection.table(source)
        elif not self.is_frame(source):
            source = self.connection.from_arrow(source)
        self.made[f"{table}_source"] = "SOURCE"
        self.connection.register(f"{table}_source", source)
        columns = ", ".join(f"c{index}" for index in range(len(source.columns)))
        types = list(map(str, source.types))
        values = [_PLAIN_VALUE.get(kind, "{}").format(f"c{index}") for index, kind in enumerate(types)]
        self.view(table, f"SELECT {listed(values)} FROM {table}_source AS source({columns})")
        return list(zip(source.columns, types, strict=True))

    def view(self, table: str, sql: str) -> None:
        self.made[table] = "VIEW"
        self._execute(f"CREATE TEMPORARY VIEW {table} AS {sql}")

    def store(self, table: str, sql: str) -> int:
        self.made[table] = "TABLE"
        return int(self._execute(f"CREATE OR REPLACE TEMPORARY TABLE {table} AS {sql}").fetchall()[0][0])

    def append(self, table: str, other: str) -> None:
        self._execute(f"INSERT INTO {table} SELECT * FROM {other}")

    def rename(self, old: str, new: str) -> None:
        self.made[new] = "TABLE"
        self._execute(f"DROP TABLE IF EXISTS {new}")
        self._execute(f"ALTER TABLE {old} RENAME TO {new}")

    def rows(self, sql: str) -> Sequence[Sequence[Any]]:
        return list(self._execute(sql).fetchall())

    def result(self, table: str, names: Sequence[str], size: int) -> Any:
        quoted = (self.sqlglot.exp.to_identifier(name, quoted=True).sql("duckdb") for name in names)
        columns = ", ".join(f"c{index} AS {name}" for index, name in enumerate(quoted))
        if size <= DETACHED:
            # The relation of a SELECT would read the table later. That of a DELETE holds its rows, and outlasts it.
            self.store(f"{table}_copy", f"SELECT {columns} FROM {table}")
            return self.connection.sql(f"DELETE FROM {table}_copy RETURNING *")
        kept = f"alda_result_{os.urandom(6).hex()}"
        self.store(kept, f"SELECT {columns} FROM {table}")
        del self.made[kept]
        return self.connection.table(kept)

    def interrupt(self) -> None:
        self.connection.interrupt()

    def close(self) -> None:
        for name, kind in reversed(list(self.made.items())):
            # Nothing can be dropped in a failed transaction of the user's, but rolling it back drops these too.
            with suppress(self.duckdb.Error):
                if kind == "SOURCE":
                    self.connection.unregister(name)
                else:
                    self.connection.execute(f"DROP {kind} IF EXISTS temp.{name}")
            del self.made[name]

    def is_own(self, error: Exception) -> bool:
        return isinstance(error, self.duckdb.Error)

    def check(self) -> None:
        (collation,) = self.first("SELECT CURRENT_SETTING('default_collation')") or ()
        if collation.lower() not in ("", "binary", "c", "posix"):
            raise AldaError(f"rules compare text exactly, but DuckDB has `default_collation` set to {collation!r}.")
