"""The interface between evaluation and an SQL engine."""

from __future__ import annotations

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from alda.io.table import library

SUFFIXES = (".parquet", ".pq")
FILE_COLUMN = "alda_file"  # The column that says which file a row is from.


class Engine(ABC):
    """An SQL engine, for the length of one call of `infer`.

    Every working table has a name that starts with `prefix`, and `close` drops them all. Methods take SQL in DuckDB's
    dialect, in which `$p0`, `$p1` and so on stand for the values in `parameters`.
    """

    dialect = ""
    # Whether it has types for times of day, for timestamps with nanoseconds, and for timestamps with a zone.
    has_times = has_nanoseconds = has_zones = True

    def __init__(self) -> None:
        self.prefix = f"alda_{os.urandom(6).hex()}"
        self.parameters: Mapping[str, Any] = {}
        self.sqlglot = library("sqlglot", self.dialect)
        self._translated: dict[str, tuple[str, set[str]]] = {}

    def _statement(self, sql: str) -> tuple[str, dict[str, Any]]:
        """The SQL in the engine's own dialect, and the values of the parameters that it uses."""
        if sql not in self._translated:
            native, level = sql, self.sqlglot.ErrorLevel.RAISE
            if self.dialect != "duckdb":
                native = self.sqlglot.transpile(sql, "duckdb", self.dialect, unsupported_level=level)[0]
            self._translated[sql] = native, set(re.findall(r"\$(p\d+)", sql))
        native, names = self._translated[sql]
        return native, {name: self.parameters[name] for name in names}

    def check(self) -> None:  # noqa: B027
        """Refuse settings that would change an answer."""

    def check_zone(self) -> None:  # noqa: B027
        """Warn if it is in doubt which local time an instant is. It is called where the rules may compare the two."""

    def can_reread(self, table: str) -> bool:
        """Whether an attached table that had rows still has them."""
        return True

    @abstractmethod
    def files(self, start: str, pattern: str) -> list[str]:
        """The Parquet files at the path `start + pattern`, or in that folder. Only `pattern` can have wildcards."""

    @abstractmethod
    def read(self, files: list[str], may_differ: bool) -> Any:
        """The engine's own frame of these files. It has their columns, and then `FILE_COLUMN`.

        If their columns `may_differ`, every file is opened first, to match them by name.
        """

    def path(self, name: str) -> str:
        """A value of `FILE_COLUMN`, as `files` spells it."""
        return name

    @abstractmethod
    def is_frame(self, value: object) -> bool:
        """Whether the value is a frame that the engine reads as it is."""

    @abstractmethod
    def attach(self, table: str, source: Any) -> list[tuple[str, str]]:
        """Make the source readable as a table of columns c0, c1 and so on, and give their own names and types.

        A source is the engine's own frame, an Arrow table or a table's name.
        """

    @abstractmethod
    def view(self, table: str, sql: str) -> None:
        """Give the query a name, without storing its rows."""

    @abstractmethod
    def store(self, table: str, sql: str) -> int:
        """Make or replace the table, and give its number of rows."""

    @abstractmethod
    def append(self, table: str, other: str) -> None:
        """Add the rows of `other` to `table`."""

    @abstractmethod
    def rename(self, old: str, new: str) -> None:
        """Replace the table `new` with `old`, which must not be read again until it is stored anew."""

    @abstractmethod
    def rows(self, sql: str) -> Sequence[Sequence[Any]]:
        """The rows of the query, in Python."""

    def first(self, sql: str) -> Sequence[Any] | None:
        """The first row of the query, or None if it has no rows."""
        return next(iter(self.rows(sql)), None)

    @abstractmethod
    def result(self, table: str, names: Sequence[str], size: int) -> Any:
        """The table's rows, in a form that outlasts `close`."""

    @abstractmethod
    def interrupt(self) -> None:
        """Stop the statement that is running. It is called from another thread."""

    @abstractmethod
    def close(self) -> None:
        """Drop the working tables. If it is interrupted, calling it again drops the rest."""

    @abstractmethod
    def is_own(self, error: Exception) -> bool:
        """Whether the exception comes from the engine's library."""

    @contextmanager
    def session(self) -> Iterator[None]:
        """A block in which the engine may be used. It is closed afterwards, even if a Ctrl-C interrupts the closing."""
        try:
            yield
        finally:
            try:
                self.close()
            except KeyboardInterrupt:
                self.close()
                raise
