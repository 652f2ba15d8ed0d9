"""What the driver asks of an engine."""

from __future__ import annotations

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from alda.io.table import library


class Engine(ABC):
    """Every table that it makes has a name that starts with `prefix`, and `close` drops them all."""

    dialect = ""

    def __init__(self) -> None:
        self.prefix = f"alda_{os.urandom(6).hex()}"
        self.parameters: Mapping[str, Any] = {}
        self.sqlglot = library("sqlglot", self.dialect)
        self._translated: dict[str, tuple[str, set[str]]] = {}

    def _statement(self, sql: str) -> tuple[str, dict[str, Any]]:
        """In the engine's dialect, with the values to bind."""
        if sql not in self._translated:
            level = self.sqlglot.ErrorLevel.RAISE
            native = (
                sql
                if self.dialect == "duckdb"
                else self.sqlglot.transpile(sql, "duckdb", self.dialect, unsupported_level=level)[0]
            )
            self._translated[sql] = native, set(re.findall(r"\$(p\d+)", sql))
        native, names = self._translated[sql]
        return native, {name: self.parameters[name] for name in names}

    def check(self) -> None:  # noqa: B027
        """Refuse settings that would change an answer."""

    @abstractmethod
    def attach(self, table: str, source: Any) -> list[tuple[str, str]] | None:
        """Make the source readable as a table of columns c0, c1 and so on, and give their own names and types.

        A source is the engine's own frame, an Arrow table, a table's name, or a list of Parquet paths. For anything
        else it gives None.
        """

    @abstractmethod
    def view(self, table: str, sql: str) -> None: ...

    @abstractmethod
    def store(self, table: str, sql: str) -> int:
        """Make or replace the table, and give its number of rows."""

    @abstractmethod
    def append(self, table: str, other: str) -> None: ...

    @abstractmethod
    def rename(self, old: str, new: str) -> None: ...

    @abstractmethod
    def first(self, sql: str) -> Sequence[Any] | None: ...

    @abstractmethod
    def result(self, table: str, names: Sequence[str], size: int) -> Any:
        """The table's rows, in a form that outlasts `close`."""

    @abstractmethod
    def interrupt(self) -> None:
        """From another thread."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def is_own(self, error: Exception) -> bool: ...

    @contextmanager
    def session(self) -> Iterator[None]:
        try:
            yield
        finally:
            try:
                self.close()
            except KeyboardInterrupt:
                self.close()
                raise
