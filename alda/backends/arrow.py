"""Hands Python rows and Arrow tables to an engine, in types that it reads without changing a value.

A column that has no such type is replaced by stand-ins, which differ where its values do. No rule may read those, but
the other columns stay of use, and rows that differ only there still count as two.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any

from alda.backends.engine import Engine
from alda.backends.fields import Attached, attach
from alda.backends.values import (
    DECIMAL,
    DECIMAL_DIGITS,
    DECIMAL_SCALE,
    FLOAT,
    INT,
    NONE,
    TEXT,
    UntranslatableError,
    bindable,
    kind_of,
    warn_of_own_equality,
    widest,
)
from alda.io.table import library

UNNAMED_INDEX = "__index_level_"  # pandas saves an index that has no name as a column whose name starts so.
_ZONE_DROPPED = "has a time zone, which Spark drops. Its values count as this machine's local times."


def attach_rows(engine: Engine, table: str, names: Sequence[str], rows: Collection[Sequence[Any]]) -> Attached:
    """Attach Python rows, with each column converted to the one kind that holds all its values."""
    pyarrow, arrays, unfit = library("pyarrow", engine.dialect), [], [""] * len(names)
    for index in range(len(names)):
        column = [row[index] for row in rows]
        try:
            arrays.append(_array(pyarrow, column))
        except UntranslatableError as error:
            numbers: dict[Any, int] = {}
            arrays.append(pyarrow.array([numbers.setdefault(value, len(numbers)) for value in column]))
            unfit[index] = f"{error}, which the engine cannot hold"
    return _marked(attach(engine, table, pyarrow.table(arrays, names=list(names)), typed=False), unfit)


def _decimal(number: int | Decimal) -> Decimal:
    """The number with exactly the places of the kind DECIMAL. Arrow refuses some other forms of it."""
    return Decimal(bindable(Decimal(number)))


def _array(pyarrow: Any, column: list[Any]) -> Any:
    kind = widest(map(kind_of, column))
    convert: Any = {INT: int, FLOAT: float, DECIMAL: _decimal, TEXT: str.__str__}.get(kind, lambda value: value)
    if kind == FLOAT and any(isinstance(value, int) and float(value) != value for value in column):
        raise UntranslatableError("a column that mixes floats with integers of over 53 bits")
    warn_of_own_equality(column)
    types = {NONE: pyarrow.bool_(), DECIMAL: pyarrow.decimal128(DECIMAL_DIGITS, DECIMAL_SCALE)}
    return pyarrow.array([None if value is None else convert(value) for value in column], types.get(kind))


def is_misread(engine: Engine, kind: Any) -> bool:
    """Whether the engine would change values of this Arrow type if it read them itself, or refuse their whole file."""
    types = library("pyarrow", engine.dialect).types
    if types.is_timestamp(kind):
        return kind.unit == "ns" and (kind.tz is not None or not engine.has_nanoseconds)
    if types.is_time(kind):
        return kind.unit == "ns" or not engine.has_times
    return bool(types.is_duration(kind) or (types.is_decimal(kind) and kind.precision > DECIMAL_DIGITS))


def attach_arrow_source(engine: Engine, table: str, source: Any) -> Attached:
    """Attach a table, a batch, a reader of batches, a data set or a scanner of Arrow's."""
    pyarrow = library("pyarrow", engine.dialect)
    if hasattr(source, "to_table"):
        schema = getattr(source, "projected_schema", None) or source.schema
        has_index = hidden_indexes(schema) or any(name.startswith(UNNAMED_INDEX) for name in schema.names)
        if engine.dialect == "duckdb" and not has_index and not any(is_misread(engine, kind) for kind in schema.types):
            return attach(engine, table, source)  # DuckDB scans it without holding it in memory.
        source = source.to_table()
    # A reader is read to its end here, because an engine reads a source more than once.
    return attach_arrow(engine, table, with_named_indexes(engine, pyarrow.table(source)))


def attach_arrow(engine: Engine, table: str, source: Any) -> Attached:
    """Attach an Arrow table."""
    pyarrow, arrays, unfit = library("pyarrow", engine.dialect), [], [""] * source.num_columns
    for index, column in enumerate(source.columns):
        target = _plain_type(pyarrow, column.type)
        try:
            if pyarrow.types.is_duration(target) or (pyarrow.types.is_time(target) and not engine.has_times):
                unfit[index] = f"a column that is of type {column.type}"
            elif target != column.type:
                column = column.cast(target)
        except pyarrow.ArrowInvalid:
            unfit[index] = f"values of type {column.type} that do not fit {target}"
        if unfit[index]:
            column = column.cast(f"int{column.type.bit_width}" if pyarrow.types.is_temporal(target) else "string")
        arrays.append(column)
    attached = attach(engine, table, pyarrow.table(arrays, names=source.schema.names))
    return with_zones_noted(engine, _marked(attached, unfit), source.schema)


def _plain_type(pyarrow: Any, kind: Any) -> Any:
    """The Arrow type in which every engine takes values of this one, if they fit it."""
    types = pyarrow.types
    if types.is_timestamp(kind):
        return pyarrow.timestamp("us", kind.tz)
    if types.is_time(kind):
        return pyarrow.time64("us")
    if types.is_decimal(kind) and (kind.bit_width != 128 or kind.scale < 0):
        return pyarrow.decimal128(DECIMAL_DIGITS, DECIMAL_SCALE)
    if types.is_unsigned_integer(kind):
        return pyarrow.int64()
    return pyarrow.float64() if types.is_float16(kind) else kind


def _marked(attached: Attached, unfit: list[str]) -> Attached:
    """Note which fields hold stand-ins, and why."""
    pairs = zip(attached.fields, unfit, strict=True)
    return attached._replace(fields=[field._replace(unfit=why or field.unfit) for field, why in pairs])


def with_zones_noted(engine: Engine, attached: Attached, schema: Any) -> Attached:
    """Put a doubt on each field that has a time zone in the Arrow schema, if the engine has no type for that."""
    fields = list(attached.fields)
    for index, kind in enumerate(schema.types):
        if getattr(kind, "tz", None) and not engine.has_zones:
            fields[index] = fields[index]._replace(doubt=_ZONE_DROPPED)
    return attached._replace(fields=fields)


def hidden_indexes(schema: Any) -> list[tuple[str, range | str]]:
    """The named indexes of pandas that are not columns under their names, each with the range or column that has it.

    Of a range, pandas saves only the bounds. An index that is called as a column is, it saves as if it had no name.
    """
    notes = schema.pandas_metadata or {}
    names = {column.get("field_name"): column["name"] for column in notes.get("columns", ())}
    found: list[tuple[Any, range | str]] = []
    for index in notes.get("index_columns", ()):
        if isinstance(index, dict) and list(names) == schema.names:  # The bounds outlive a choice of columns.
            found.append((index["name"], range(index["start"], index["stop"], index["step"])))
        elif index in schema.names and index.startswith(UNNAMED_INDEX):
            found.append((names.get(index), index))
    return [(str(name), place) for name, place in found if name is not None and name != place]


def with_named_indexes(engine: Engine, source: Any) -> Any:
    """The Arrow table with the columns that `alda.io.read` gives: hidden indexes come first, and unnamed ones go."""
    pyarrow, headings = library("pyarrow", engine.dialect), source.schema.names
    kept = source.select([index for index, name in enumerate(headings) if not name.startswith(UNNAMED_INDEX)])
    for name, saved in reversed(hidden_indexes(source.schema)):
        labels = source[saved] if isinstance(saved, str) else pyarrow.array(saved, pyarrow.int64())
        is_repeated = name in headings and labels.to_pylist() == source[name].to_pylist()
        if len(labels) == len(source) and not is_repeated:  # A part of a table still has the range of the whole.
            kept = kept.add_column(0, f"{name} index" if name in headings else name, labels)
    return kept
