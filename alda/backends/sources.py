"""Loads base predicates: whatever was given for one becomes a table of the engine, with columns of known kinds."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from alda import ir
from alda.backends.engine import Engine
from alda.backends.select import Catalog, listed
from alda.backends.values import (
    BLOB,
    BOOL,
    DATE,
    DECIMAL,
    DECIMAL_SCALE,
    FLOAT,
    INT,
    NONE,
    TEXT,
    TIMESTAMP,
    Column,
    UntranslatableError,
    kind_of,
    widest,
)
from alda.errors import AldaError, FactError, plural, suggestion
from alda.io.table import library
from alda.live.program.schema import Schema, collect
from alda.live.sets.derived import DerivedSet
from alda.tabular import Rows, column_name, tabulated


class _Field(NamedTuple):
    """A column of a source, under the name by which rules know it."""

    name: str
    sql: str  # Its value, converted to its kind.
    column: Column
    unfit: str  # Why no rule can read it, or an empty string if rules can.


class _Attached(NamedTuple):
    """A source that the engine can read as `table`. `size` counts its rows, repeated ones too."""

    table: str
    fields: list[_Field]
    size: int


def _kind(engine: Engine, name: str) -> str | None:
    """The kind for the engine's type of that name, or None if SQL does not compare its values as Python does."""
    exp = engine.sqlglot.exp
    if name in ('"NULL"', "void"):
        return BOOL
    if re.fullmatch("(?i)timestamp(_[mn]?s|_ntz)?", name):  # Spark gives Python even its `timestamp` without a zone
        return TIMESTAMP
    if "<" in name or " collate " in name:  # These are Spark's nested types, and its text with a collation.
        return None
    parsed = exp.DataType.build(name, dialect=engine.dialect, udt=True)
    if parsed.is_type("decimal"):
        return DECIMAL if int(parsed.expressions[1].name) <= DECIMAL_SCALE else None
    groups = {
        BOOL: ["boolean"],
        INT: exp.DataType.INTEGER_TYPES - {exp.DataType.Type.BIT},
        FLOAT: exp.DataType.FLOAT_TYPES,
        TEXT: [*exp.DataType.TEXT_TYPES, "enum", "json"],
        BLOB: ["binary", "varbinary"],
        **{kind: [kind] for kind in (DATE, "TIME", "TIMESTAMPTZ", "UUID")},
    }
    return next((kind for kind, types in groups.items() if parsed.is_type(*types)), None)


def _fields(engine: Engine, table: str, described: list[tuple[str, str]], typed: bool) -> _Attached:
    """Describe an attached table. One query finds which columns hold None, and which hold what their kind cannot.

    `described` has the name and the type of each column. Without `typed`, those types were guessed from Python rows.
    """
    kinds, values, counts = [_kind(engine, name) for _, name in described], [], []
    for index, kind in enumerate(kinds):
        raw, lossy = f"c{index}", "FALSE"
        sql = f"TRY_CAST({raw} AS {kind})" if kind else raw
        if kind == FLOAT:
            sql = f"NULLIF({sql}, CAST('NaN' AS DOUBLE))"
        elif described[index][1] == "TIMESTAMP_NS":
            lossy = f"CAST({sql} AS TIMESTAMP_NS) <> {raw}"
        elif kind:
            lossy = f"{sql} IS NULL AND {raw} IS NOT NULL"
        values.append(sql)
        counts += [f"COUNT({sql})", f"COUNT(CASE WHEN {lossy} THEN 1 END)"]
    size, *counted = engine.first(f"SELECT COUNT(*), {', '.join(counts)} FROM {table}") or ()
    fields = []
    for index, ((heading, name), kind, sql) in enumerate(zip(described, kinds, values, strict=True)):
        filled, lost = counted[2 * index : 2 * index + 2]
        unfit = ""
        if kind is None or lost:
            unfit = f"is of type {name}" if kind is None else f"has values that do not fit {kind}"
            sql, kind = f"c{index}", NONE
        elif not filled and (size or not typed):  # The type of a column with no values is a guess, so it is ignored.
            sql, kind = "CAST(NULL AS BOOLEAN)", NONE
        fields.append(_Field(column_name(heading, index), sql, Column(kind, filled < size), unfit))
    return _Attached(table, fields, size)


def _arrow(engine: Engine, names: Sequence[str], rows: Collection[Sequence[Any]]) -> Any:
    """An Arrow table of Python rows, with each column converted to the one kind that holds all its values."""
    pyarrow, arrays = library("pyarrow", engine.dialect), []
    for index in range(len(names)):
        column = [row[index] for row in rows]
        kind = widest(map(kind_of, column))
        convert: Any = {INT: int, FLOAT: float, DECIMAL: Decimal, TEXT: str.__str__}.get(kind, lambda value: value)
        if kind == FLOAT and any(isinstance(value, int) and float(value) != value for value in column):
            raise UntranslatableError("a column that mixes floats with integers of over 53 bits")
        values = [None if value is None else convert(value) for value in column]
        arrays.append(pyarrow.array(values, pyarrow.bool_() if kind == NONE else None))
    return pyarrow.table(arrays, names=list(names))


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

    def load(self, predicate: str, value: Any, schema: Schema, once: bool) -> None:
        """Make the predicate's table from the value that was given for it.

        `once` says that no recursion or answer reads it, so a view will do instead of a copy. A predicate of picked
        columns is always copied, and has a row's number where the whole row would be.
        """
        picked = ir.picked_columns(predicate)
        try:
            source = self._attach(value, schema, named=bool(picked))
        except UntranslatableError as error:
            raise FactError(f"`{schema.name}` has {error}, which the engine cannot hold.") from None
        fields = _chosen(source.fields, schema, picked)
        if unfit := next((field for field in fields if field.unfit), None):
            raise FactError(f"column `{unfit.name}` of `{schema.name}` {unfit.unfit}. Cast it, or leave it out.")
        values, columns, rows = [field.sql for field in fields], [field.column for field in fields], source.table
        if picked:
            rows = f"(SELECT DISTINCT {listed([field.sql for field in source.fields])} FROM {rows}) AS distinct_rows"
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

    def _check_types(self, table: str, fields: list[_Field], schema: Schema) -> None:
        """Check the declared types on a few rows.

        A column's values are all of one type or None, so one row with a value and one with None stand for them all.
        """
        samples = [f"{field.sql} IS {word}NULL" for field in fields if field.column.nullable for word in ("", "NOT ")]
        values = listed([field.sql for field in fields])
        for condition in samples or ["TRUE"]:
            if row := self.engine.first(f"SELECT {values} FROM {table} WHERE {condition} LIMIT 1"):
                schema.check([row[0] if len(row) == 1 else tuple(row)])

    def _attach(self, value: Any, schema: Schema, named: bool) -> _Attached:
        """Attach the value as it is if the engine can read it, and otherwise as Python rows."""
        engine = self.engine
        table = f"{self.catalog.prefix}_given{len(self.sizes)}"
        # To an engine a list is Parquet paths, but the user's list is rows.
        if not isinstance(value, list):
            source = [os.fsdecode(value)] if _is_path(value) else value
            if described := engine.attach(table, source):
                return _fields(engine, table, described, typed=True)
        described = engine.attach(table, self._python(value, schema, named))
        assert described
        return _fields(engine, table, described, typed=False)

    def _python(self, value: Any, schema: Schema, named: bool) -> Any:
        """The rows of a Python value as an Arrow table. With `named`, the rows must have column names."""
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
            return _arrow(self.engine, names, cells)
        schema.check(rows)
        if not schema.arity:  # A table needs a column, even if the predicate has none.
            return _arrow(self.engine, ["c0"], [(True,) for _ in rows])
        cells = list(rows) if schema.arity > 1 else [(row,) for row in rows]
        return _arrow(self.engine, [f"c{index}" for index in range(schema.arity)], cells)


def _chosen(fields: list[_Field], schema: Schema, picked: tuple[int | str, ...]) -> list[_Field]:
    """The fields that are the predicate's columns: the picked ones, else the declared names, else all by position."""
    names = [field.name for field in fields]

    def called(column: int | str) -> _Field:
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
    if schema.arity and len(fields) != schema.arity:
        raise FactError(f"`{schema.name}` has {plural(schema.arity, 'column')}, but its table has {len(fields)}.")
    if schema.named:
        schema.check_order(tuple(names))
    return fields[: schema.arity or 0]


def _is_path(value: object) -> bool:
    """Whether the value is the path of Parquet files. Any other string is the name of a table."""
    if isinstance(value, str):
        return "/" in value or os.sep in value or value.lower().endswith((".parquet", ".pq"))
    return isinstance(value, os.PathLike)
