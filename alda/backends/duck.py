"""The engine for DuckDB. Working tables are temporary, so they belong to the connection and can spill to disk."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from alda.backends.engine import Engine
from alda.backends.select import listed
from alda.errors import AldaError
from alda.io.table import library

DETACHED = 1_000_000  # A result of up to this many rows is held in memory. A larger one stays in a table, to spill.


class Duck(Engine):
    """Runs SQL on the user's connection. A name enters `made` before it is created, so `close` misses none."""

    dialect = "duckdb"

    def __init__(self, connection: Any) -> None:
        super().__init__()
        self.connection, self.duckdb = connection, library("duckdb", "duckdb")
        self.made: dict[str, str] = {}  # For each name to drop, whether it is a "TABLE", a "VIEW" or a "SOURCE".

    def _execute(self, sql: str) -> Any:
        return self.connection.execute(*self._statement(sql))

    def attach(self, table: str, source: Any) -> list[tuple[str, str]] | None:
        if isinstance(source, str):
            source = self.connection.table(source)
        elif isinstance(source, list):
            source = self.connection.read_parquet(source)
        elif type(source).__module__.startswith("pyarrow"):
            source = self.connection.from_arrow(source)
        elif not isinstance(source, self.duckdb.DuckDBPyRelation):
            return None
        self.made[f"{table}_source"] = "SOURCE"
        self.connection.register(f"{table}_source", source)
        columns = ", ".join(f"c{index}" for index in range(len(source.columns)))
        types = list(map(str, source.types))
        # Converting text to bytes and back drops its collation, under which different texts could be equal.
        values = [f"DECODE(ENCODE(c{n}))" if kind == "VARCHAR" else f"c{n}" for n, kind in enumerate(types)]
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

    def first(self, sql: str) -> Sequence[Any] | None:
        return next(iter(self._execute(sql).fetchall()), None)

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
