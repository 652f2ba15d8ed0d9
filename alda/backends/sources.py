"""Base predicates, from whatever was given for them to tables of known types."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from alda.analysis.columns import plural
from alda.backends.engine import Engine
from alda.backends.select import Catalog, listed
from alda.backends.values import BOOL, DECIMAL, FLOAT, INT, NONE, TEXT, Column, UntranslatableError, kind_of, widest
from alda.errors import AldaError, FactError, suggestion
from alda.io.table import library
from alda.live.derived import DerivedSet
from alda.live.schema import Schema, collect
from alda.live.tables import Rows, column_name, tabulated


class _Attached(NamedTuple):
    table: str
    names: list[str]
    values: list[str]  # the SQL for each column, in its kind
    columns: list[Column]
    size: int


def _kind(engine: Engine, name: str) -> str:
    exp = engine.sqlglot.exp
    parsed = exp.DataType.build("NULL" if name in ('"NULL"', "void") else name, dialect=engine.dialect, udt=True)
    if parsed.is_type("decimal"):
        if int(parsed.expressions[1].name) > 10:
            raise UntranslatableError("a decimal with over 10 places")
        return DECIMAL
    groups = {
        BOOL: ["boolean"],
        INT: exp.DataType.INTEGER_TYPES,
        FLOAT: exp.DataType.FLOAT_TYPES,
        TEXT: [*exp.DataType.TEXT_TYPES, "enum"],
    }
    groups |= {
        "TIMESTAMP": ["timestamp", "timestampntz", "timestamp_s", "timestamp_ms"],
        "BLOB": ["binary", "varbinary"],
    }
    return next((kind for kind, types in groups.items() if parsed.is_type(*types)), None) or str(parsed.sql("duckdb"))


def _arrow(engine: Engine, names: Sequence[str], rows: Collection[Sequence[Any]]) -> Any:
    pyarrow, arrays = library("pyarrow", engine.dialect), []
    for place in range(len(names)):
        column = [row[place] for row in rows]
        kind = widest(map(kind_of, column))
        convert: Any = {INT: int, FLOAT: float, TEXT: str.__str__}.get(kind, lambda value: value)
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
        """With `once`, it is read where it lies. For `name#by.a,b`, the columns are a row's number and those two."""
        picked = predicate.partition("#by.")[2]
        try:
            source = self._attach(value, schema, named=bool(picked))
        except UntranslatableError as error:
            raise FactError(f"`{schema.name}` has {error}, which the engine cannot hold.") from None
        if picked:
            places = [self._place(source, schema, column) for column in picked.split(",")]
        elif schema.named and {column_name(name, 0) for name in schema.names} <= set(source.names):
            places = [self._place(source, schema, name) for name in schema.names]
        elif len(source.names) == schema.arity or not schema.arity:
            places = list(range(schema.arity or 0))
        else:
            raise FactError(
                f"`{schema.name}` has {plural(schema.arity, 'column')}, but its table has {len(source.names)}."
            )
        values, columns = [source.values[place] for place in places], [source.columns[place] for place in places]
        rows = source.table
        if picked:
            rows = f"(SELECT DISTINCT * FROM {rows}) AS distinct_rows"
            values, columns = ["CAST(ROW_NUMBER() OVER (ORDER BY 1) AS BIGINT)", *values], [Column(INT), *columns]
        sql, table = f"SELECT {listed(values)} FROM {rows}", self.catalog.table(predicate)
        if once and not picked:
            self.engine.view(table, sql)
        else:
            self.engine.store(table, sql)
        self.catalog.columns[predicate], self.sizes[predicate] = columns, source.size

    def _place(self, source: _Attached, schema: Schema, column: str) -> int:
        if column.isdigit() and int(column) < len(source.names):
            return int(column)
        if (name := column_name(column, 0)) not in source.names:
            known = f"{', '.join(source.names)}.{suggestion(name, source.names)}"
            raise FactError(f"`{schema.name}` has no column `{column}`, only {known}")
        return source.names.index(name)

    def _attach(self, value: Any, schema: Schema, named: bool) -> _Attached:
        engine = self.engine
        table = f"{self.catalog.prefix}_given{len(self.sizes)}"
        paths = [value] if isinstance(value, os.PathLike) or (isinstance(value, str) and _is_path(value)) else None
        described = (
            None if isinstance(value, list) else engine.attach(table, list(map(os.fsdecode, paths)) if paths else value)
        )
        described = described or engine.attach(table, self._python(value, schema, named))
        assert described
        kinds = [_kind(engine, kind) for _, kind in described]
        values = [f"CAST(c{place} AS {BOOL if kind == 'NULL' else kind})" for place, kind in enumerate(kinds)]
        values = [
            f"NULLIF({sql}, CAST('NaN' AS DOUBLE))" if kind == FLOAT else sql
            for sql, kind in zip(values, kinds, strict=True)
        ]
        size, *filled = (
            engine.first(f"SELECT COUNT(*), {', '.join(f'COUNT({sql})' for sql in values)} FROM {table}") or ()
        )
        columns = [Column(kind if some else NONE, some < size) for kind, some in zip(kinds, filled, strict=True)]
        values = [sql if some else "CAST(NULL AS BOOLEAN)" for sql, some in zip(values, filled, strict=True)]
        names = [column_name(name, place) for place, (name, _) in enumerate(described)]
        return _Attached(table, names, values, columns, size)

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


def _is_path(text: str) -> bool:
    return "/" in text or os.sep in text or text.lower().endswith((".parquet", ".pq"))
