"""Base predicates, from whatever was given for them to tables of known types."""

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
    name: str
    sql: str  # its value, in its kind
    column: Column
    unfit: str  # why no rule can read it, if none can


class _Attached(NamedTuple):
    table: str
    fields: list[_Field]
    size: int


def _kind(engine: Engine, name: str) -> str | None:
    """None for a type whose values SQL does not compare as Python does."""
    exp = engine.sqlglot.exp
    if name in ('"NULL"', "void"):
        return BOOL
    if re.fullmatch("(?i)timestamp(_[mn]?s|_ntz)?", name):  # Spark gives Python even its `timestamp` without a zone
        return TIMESTAMP
    if "<" in name or " collate " in name:
        return None
    parsed = exp.DataType.build(name, dialect=engine.dialect, udt=True)
    if parsed.is_type("decimal"):
        return DECIMAL if int(parsed.expressions[1].name) <= 10 else None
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
    """One pass over the table finds which columns hold None, and which hold what their kind cannot."""
    kinds, values, counts = [_kind(engine, name) for _, name in described], [], []
    for place, kind in enumerate(kinds):
        raw, lossy = f"c{place}", "FALSE"
        sql = f"TRY_CAST({raw} AS {kind})" if kind else raw
        if kind == FLOAT:
            sql = f"NULLIF({sql}, CAST('NaN' AS DOUBLE))"
        elif described[place][1] == "TIMESTAMP_NS":
            lossy = f"CAST({sql} AS TIMESTAMP_NS) <> {raw}"
        elif kind:
            lossy = f"{sql} IS NULL AND {raw} IS NOT NULL"
        values.append(sql)
        counts += [f"COUNT({sql})", f"COUNT(CASE WHEN {lossy} THEN 1 END)"]
    size, *counted = engine.first(f"SELECT COUNT(*), {', '.join(counts)} FROM {table}") or ()
    fields = []
    for place, ((heading, name), kind, sql) in enumerate(zip(described, kinds, values, strict=True)):
        filled, lost = counted[2 * place : 2 * place + 2]
        unfit = f"is of type {name}" if kind is None else f"has values that do not fit {kind}" if lost else ""
        if unfit:
            sql, kind = f"c{place}", NONE
        elif not filled and (size or not typed):  # the type that was guessed for such a column means nothing
            sql, kind = "CAST(NULL AS BOOLEAN)", NONE
        fields.append(_Field(column_name(heading, place), sql, Column(kind or NONE, filled < size), unfit))
    return _Attached(table, fields, size)


def _arrow(engine: Engine, names: Sequence[str], rows: Collection[Sequence[Any]]) -> Any:
    pyarrow, arrays = library("pyarrow", engine.dialect), []
    for place in range(len(names)):
        column = [row[place] for row in rows]
        kind = widest(map(kind_of, column))
        convert: Any = {INT: int, FLOAT: float, DECIMAL: Decimal, TEXT: str.__str__}.get(kind, lambda value: value)
        if kind == FLOAT and any(isinstance(value, int) and float(value) != value for value in column):
            raise UntranslatableError("a column that mixes floats with integers of over 53 bits")
        values = [None if value is None else convert(value) for value in column]
        arrays.append(pyarrow.array(values, pyarrow.bool_() if kind == NONE else None))
    return pyarrow.table(arrays, names=list(names))


class Sources:
    def __init__(self, engine: Engine, catalog: Catalog) -> None:
        self.engine, self.catalog = engine, catalog
        self.sizes: dict[str, int] = {}

    def load_literals(self) -> None:
        for name, rows in self.catalog.literals.items():
            if name not in self.sizes:
                width = len(self.catalog.columns[name])
                self.load(name, {row[0] if width == 1 else row for row in rows}, Schema(name, width), once=False)

    def load(self, predicate: str, value: Any, schema: Schema, once: bool) -> None:
        """With `once`, it is read where it lies. Where columns are picked, a row's number stands for the whole row."""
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
        """A column's values are of one type or None, so a row with each stands for them all."""
        gaps = [f"{field.sql} IS {word}NULL" for field in fields if field.column.nullable for word in ("", "NOT ")]
        values = listed([field.sql for field in fields])
        for condition in gaps or ["TRUE"]:
            if row := self.engine.first(f"SELECT {values} FROM {table} WHERE {condition} LIMIT 1"):
                schema.check([row[0] if len(row) == 1 else tuple(row)])

    def _attach(self, value: Any, schema: Schema, named: bool) -> _Attached:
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
        cells = list(rows) if (schema.arity or 0) > 1 else [(row if schema.arity else True,) for row in rows]
        return _arrow(self.engine, [f"c{place}" for place in range(schema.arity or 1)], cells)


def _chosen(fields: list[_Field], schema: Schema, picked: tuple[int | str, ...]) -> list[_Field]:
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
    if isinstance(value, str):
        return "/" in value or os.sep in value or value.lower().endswith((".parquet", ".pq"))
    return isinstance(value, os.PathLike)
