"""Describes the columns of a source that an engine can read: the kind of each, and the SQL that converts it."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from alda.backends.engine import Engine
from alda.backends.values import (
    BLOB,
    BOOL,
    DATE,
    DECIMAL,
    FLOAT,
    INT,
    LOCAL_TIMESTAMP,
    NONE,
    TEXT,
    TIMESTAMP,
    Column,
    UntranslatableError,
)
from alda.tabular import column_name

# The names of types that sqlglot reads otherwise, or not at all.
_KINDS = {
    **dict.fromkeys(['"NULL"', "void"], BOOL),
    **dict.fromkeys(["TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS", "timestamp_ntz"], TIMESTAMP),
    "timestamp": LOCAL_TIMESTAMP,
    "TIMESTAMPTZ_NS": "TIMESTAMPTZ",
    "TIME_NS": "TIME",
}


class Field(NamedTuple):
    """A column of a source, under the name by which rules know it.

    An unfit field still tells rows apart. Its kind is NONE, or else it holds stand-ins for its real values.
    """

    name: str
    sql: str  # Its value, converted to its kind.
    column: Column
    unfit: str = ""  # What it has that no rule can read, as a noun phrase.
    doubt: str = ""  # The end of a warning for a rule that reads it.
    optional: bool = False  # Whether rules that go by position may leave it out.


class Attached(NamedTuple):
    """A source that the engine can read as `table`. `size` counts its rows, repeated ones too."""

    table: str
    fields: list[Field]
    size: int


def _kind(engine: Engine, name: str) -> str | None:
    """The kind for the engine's type of that name, or None if SQL does not compare its values as Python does."""
    exp = engine.sqlglot.exp
    if name in _KINDS:
        return _KINDS[name]
    if "<" in name or " collate " in name:  # These are Spark's nested types, and its text with a collation.
        return None
    parsed = exp.DataType.build(name, dialect=engine.dialect, udt=True)
    groups = {
        BOOL: ["boolean"],
        INT: exp.DataType.INTEGER_TYPES - {exp.DataType.Type.BIT},
        DECIMAL: ["decimal"],
        FLOAT: exp.DataType.FLOAT_TYPES,
        TEXT: [*exp.DataType.TEXT_TYPES, "enum", "json"],
        BLOB: ["binary", "varbinary"],
        **{kind: [kind] for kind in (DATE, "TIME", "TIMESTAMPTZ", "UUID")},
    }
    return next((kind for kind, types in groups.items() if parsed.is_type(*types)), None)


def _conversion(raw: str, name: str, kind: str | None) -> tuple[str, str]:
    """The SQL that converts a column from the type of that name to its kind, and the condition that it loses digits."""
    if kind is None:
        return raw, "FALSE"
    sql = f"TRY_CAST({raw} AS {kind})"
    if kind == FLOAT:
        return f"NULLIF({sql}, CAST('NaN' AS DOUBLE))", "FALSE"
    lossy = f"{sql} IS NULL AND {raw} IS NOT NULL"
    if re.fullmatch(r"(?i)\w+_NS|DECIMAL\(.*", name):  # A cast rounds these, instead of failing.
        lossy += f" OR TRY_CAST({sql} AS {name}) IS DISTINCT FROM {raw}"
    return sql, lossy


def attach(engine: Engine, table: str, source: Any, typed: bool = True) -> Attached:
    """Make a source that the engine takes readable as `table`, and describe it.

    One query finds which columns hold None, and which hold what their kind cannot. Without `typed`, the types were
    guessed from Python rows.
    """
    described = engine.attach(table, source)
    kinds, values, counts = [_kind(engine, name) for _, name in described], [], []
    for index, ((_, name), kind) in enumerate(zip(described, kinds, strict=True)):
        sql, lossy = _conversion(f"c{index}", name, kind)
        values.append(sql)
        counts += [f"COUNT({sql})", f"COUNT(CASE WHEN {lossy} THEN 1 END)"]
    size, *counted = engine.first(f"SELECT COUNT(*), {', '.join(counts)} FROM {table}") or ()
    if size and not engine.can_reread(table):
        raise UntranslatableError("rows that can be read only once")
    fields = []
    for index, ((heading, name), kind, sql) in enumerate(zip(described, kinds, values, strict=True)):
        filled, lost = counted[2 * index : 2 * index + 2]
        unfit = ""
        if kind is None or lost:
            unfit = f"a column that is of type {name}" if kind is None else f"values that do not fit {kind}"
            sql, kind = f"c{index}", NONE
        elif not filled and (size or not typed):  # The type of a column with no values is a guess, so it is ignored.
            sql, kind = "CAST(NULL AS BOOLEAN)", NONE
        fields.append(Field(column_name(heading, index), sql, Column(kind, filled < size), unfit))
    return Attached(table, fields, size)
