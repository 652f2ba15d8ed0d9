"""Loads base predicates: whatever was given for one becomes a table of the engine, with columns of known kinds."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from typing import Any

from alda import ir
from alda.backends.arrow import attach_arrow_source, attach_rows
from alda.backends.engine import SUFFIXES, Engine
from alda.backends.fields import Attached, Field, attach
from alda.backends.parquet import attach_files
from alda.backends.select import Catalog, listed
from alda.backends.values import INT, NONE, Column, UntranslatableError
from alda.errors import AldaError, FactError, plural, suggestion, warn
from alda.live.program.schema import Schema, collect
from alda.live.sets.derived import DerivedSet
from alda.tabular import Rows, column_name, tabulated


class Sources:
    """Loads predicates into the engine, and records their types in the catalog and their numbers of rows in `sizes`."""

    def __init__(self, engine: Engine, catalog: Catalog) -> None:
        self.engine, self.catalog = engine, catalog
        self.sizes: dict[str, int] = {}

    def load_literals(self) -> None:
        """Load the rows that translation has found in the program itself, unless they are loaded already."""
        for name, rows in self.catalog.literals.items():
            if name not in self.sizes:
                width = len(self.catalog.columns[name])
                self.load(name, {row[0] if width == 1 else row for row in rows}, Schema(name, width), once=False)

    def load(self, predicate: str, value: Any, schema: Schema, once: bool, unread: Collection[int] = ()) -> None:
        """Make the predicate's table from the value that was given for it.

        `once` says that no recursion or answer reads it, so a view will do instead of a copy. A predicate of picked
        columns is always copied, and has a row's number where the whole row would be. `unread` has the columns for
        which every rule has a wildcard.
        """
        picked = ir.picked_columns(predicate)
        try:
            source = self._attach(value, schema, named=bool(picked))
        except UntranslatableError as error:
            raise FactError(f"`{schema.name}` has {error}, which the engine cannot use. Put them in a table.") from None
        fields = _chosen(source.fields, schema, picked)
        for index, field in enumerate(fields):
            if index in unread and field.column.kind != NONE and not picked and not schema.types:
                continue
            if field.unfit:
                raise FactError(f"`{schema.name}` has {field.unfit}. Cast its column `{field.name}`, or leave it out.")
            if field.doubt:
                warn(f"column `{field.name}` of `{schema.name}` {field.doubt}")
        if not picked and not schema.named:
            self._check_left_out(source, fields, schema)
        values, columns, rows = [field.sql for field in fields], [field.column for field in fields], source.table
        if picked:
            rows = _distinct(source.table, source.fields)
            values = ["CAST(ROW_NUMBER() OVER (ORDER BY 1) AS BIGINT)", *(f"c{source.fields.index(f)}" for f in fields)]
            columns = [Column(INT), *columns]
        elif schema.types:
            self._check_types(rows, fields, schema)
        sql, table = f"SELECT {listed(values)} FROM {rows}", self.catalog.table(predicate)
        if once and not picked:
            self.engine.view(table, sql)
        else:
            self.engine.store(table, sql)
        self.catalog.columns[predicate], self.sizes[predicate] = columns, source.size

    def _check_left_out(self, source: Attached, fields: list[Field], schema: Schema) -> None:
        """Warn if rows become one because rules that go by position have no place for the optional columns."""
        if len(fields) == len(source.fields) or fields != [field for field in source.fields if not field.optional]:
            return
        counts = [f"(SELECT COUNT(*) FROM {_distinct(source.table, some)})" for some in (fields, source.fields)]
        kept, whole = self.engine.first(f"SELECT {listed(counts)}") or ()
        if kept < whole:
            names = ", ".join(f"`{field.name}`" for field in source.fields if field.optional)
            warn(
                f"`{schema.name}` has no place for {names}, so rows that differ only there count once. "
                "Give it all the columns, or read them by name."
            )

    def _check_types(self, table: str, fields: list[Field], schema: Schema) -> None:
        """Check the declared types on a few rows.

        A column's values are all of one type or None, so one row with a value and one with None stand for them all.
        """
        samples = [f"{field.sql} IS {word}NULL" for field in fields if field.column.nullable for word in ("", "NOT ")]
        values = listed([field.sql for field in fields])
        for condition in samples or ["TRUE"]:
            if row := self.engine.first(f"SELECT {values} FROM {table} WHERE {condition} LIMIT 1"):
                schema.check([row[0] if len(row) == 1 else tuple(row)])

    def _attach(self, value: Any, schema: Schema, named: bool) -> Attached:
        """Attach the value as it is if the engine can read it, and otherwise through Arrow."""
        engine, table = self.engine, f"{self.catalog.prefix}_given{len(self.sizes)}"
        if _is_path(value):
            return attach_files(engine, table, os.fsdecode(value))
        if isinstance(value, str) or engine.is_frame(value):
            return attach(engine, table, value)
        if type(value).__module__.startswith("pyarrow.") and not hasattr(value, "type"):  # A lone column has a type.
            return attach_arrow_source(engine, table, value)
        return attach_rows(engine, table, *self._python(value, schema, named))

    def _python(self, value: Any, schema: Schema, named: bool) -> tuple[Sequence[str], list[tuple[Any, ...]]]:
        """The column names and the rows of a Python value. With `named`, the rows must have names of their own."""
        if type(value).__module__.lstrip("_").startswith(("duckdb", "pyspark")):
            raise FactError(f"`{schema.name}` belongs to another engine. Pass it through Parquet.")
        if isinstance(value, DerivedSet) and value.unknown:
            raise AldaError(f"`{schema.name}` has unknown facts, which a table would lose.")
        rows = value if isinstance(value, Rows) else collect(value, f"`{schema.name}`")
        known = rows.columns if isinstance(rows, Rows) else None
        if named or known:
            names, cells = tabulated(rows, known)
            if names is None:
                raise FactError(f"the rows of `{schema.name}` have no column names. Use named tuples, or a table.")
            return names, cells
        schema.check(rows)
        if not schema.arity:  # A table needs a column, even if the predicate has none.
            return ["unit"], [(True,) for _ in rows]
        cells = list(rows) if schema.arity > 1 else [(row,) for row in rows]
        return [column_name(None, index) for index in range(schema.arity)], cells


def _distinct(table: str, fields: list[Field]) -> str:
    """A subquery for the distinct rows of those fields."""
    return f"(SELECT DISTINCT {listed([field.sql for field in fields])} FROM {table}) AS distinct_rows"


def _chosen(fields: list[Field], schema: Schema, picked: tuple[int | str, ...]) -> list[Field]:
    """The fields that are the predicate's columns: the picked ones, else the declared names, else all by position."""
    names = [field.name for field in fields]

    def called(column: int | str) -> Field:
        if isinstance(column, int) and column < len(fields):
            return fields[column]
        if (name := column_name(column, 0)) not in names:
            raise FactError(
                f"`{schema.name}` has no column `{column}`, only {', '.join(names)}.{suggestion(name, names)}"
            )
        if names.count(name) > 1:
            raise FactError(f"two columns of `{schema.name}` are called `{name}`. Rename one.")
        return fields[names.index(name)]

    if picked:
        return list(map(called, picked))
    if schema.named and {column_name(name, 0) for name in schema.names} <= set(names):
        return list(map(called, schema.names))
    if len(required := [field for field in fields if not field.optional]) == schema.arity:
        fields = required
    if schema.arity and len(fields) != schema.arity:
        raise FactError(f"`{schema.name}` has {plural(schema.arity, 'column')}, but its table has {len(fields)}.")
    if schema.named:
        schema.check_order(tuple(field.name for field in fields))
    return fields[: schema.arity or 0]


def _is_path(value: object) -> bool:
    """Whether the value is the path of Parquet files. Any other string is the name of a table."""
    if isinstance(value, str):
        return "/" in value or os.sep in value or value.lower().endswith(SUFFIXES)
    return isinstance(value, os.PathLike)
