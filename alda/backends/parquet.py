"""Reads Parquet files as one table, with the rows that `alda.io.read` finds in each.

Left to itself, an engine takes the first file's types for all, knows nothing of pandas' indexes, and misreads a few
types. So local files are sorted into groups by their footers, and each group is read in a way that suits it.
"""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from contextlib import suppress
from datetime import date, datetime
from typing import Any, NamedTuple
from urllib.parse import unquote

from alda.backends.arrow import (
    UNNAMED_INDEX,
    attach_arrow,
    attach_rows,
    hidden_indexes,
    is_misread,
    with_named_indexes,
    with_zones_noted,
)
from alda.backends.engine import FILE_COLUMN, Engine
from alda.backends.fields import Attached, Field, attach
from alda.backends.select import listed
from alda.backends.values import NONE, TEXT, Column, UntranslatableError, Value, widest
from alda.errors import EvaluationError, FactError
from alda.io.table import library

# What the name of a partition may spell, and how to read it. The first pattern that fits all of a key's names counts.
_SPELLINGS: dict[str, Any] = {
    r"-?\d{1,18}": int,
    r"-?\d{1,15}(\.\d+)?": float,
    r"\d{4}-\d\d-\d\d": date.fromisoformat,
    r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d{1,6})?": datetime.fromisoformat,
}
_MISSING = ("__HIVE_DEFAULT_PARTITION__", "NULL")  # How writers name the partition of None.


class _Group(NamedTuple):
    """What some files have in common. `schema` is Arrow's, or None for files that only the engine can open."""

    schema: Any = None
    through_arrow: bool = False


def attach_files(engine: Engine, table: str, path: str) -> Attached:
    """Attach a file, a folder or the files that match a pattern. Folders called `key=value` below it give columns."""
    if not (files := engine.files(*_split(path))):
        raise EvaluationError(f"there are no Parquet files at {path}.")
    groups = defaultdict(list)
    for file in files:
        groups[_group(engine, file)].append(file)
    parts = [_attach_group(engine, f"{table}_{number}", *each) for number, each in enumerate(groups.items())]
    parts = [part for part in parts if part.size] or parts[:1]  # The types of a file without rows are often a guess.
    whole = parts[0] if len(parts) == 1 else _union(engine, f"{table}_union", parts)
    return _with_partitions(engine, whole, files, path)


def _split(path: str) -> tuple[str, str]:
    """The longest start of the path that exists, in which brackets and stars are themselves, and the rest."""
    start = path = os.path.expanduser(path)
    while not os.path.exists(start):
        if start == os.path.dirname(start):
            return "", path
        start = os.path.dirname(start)
    return start, path[len(start) :]


def _group(engine: Engine, file: str) -> _Group:
    if not os.path.isfile(file):
        return _Group()
    try:
        footer = library("pyarrow.parquet", engine.dialect).read_metadata(file)
        schema = footer.schema.to_arrow_schema()
    except (OSError, ValueError, NotImplementedError):  # The engine may know better, or else says what is wrong.
        return _Group()
    # Arrow shows Spark's own form of timestamps as nanoseconds, but they have microseconds.
    from_spark = {column.path for column in footer.schema if column.physical_type == "INT96"}
    misread = any(is_misread(engine, field.type) for field in schema if field.name not in from_spark)
    return _Group(schema.remove_metadata(), misread or bool(hidden_indexes(schema)))


def _attach_group(engine: Engine, table: str, group: _Group, files: list[str]) -> Attached:
    """Attach files of one group. The last field has the name of each row's file."""
    if group.through_arrow:
        return attach_arrow(engine, table, _in_memory(engine, files))
    frame = engine.read(files, may_differ=group.schema is None)
    attached = attach(engine, table, frame)
    if group.schema is not None:
        attached = with_zones_noted(engine, attached, group.schema)
    headed = zip(frame.columns, attached.fields, strict=True)
    return attached._replace(fields=[field for heading, field in headed if not heading.startswith(UNNAMED_INDEX)])


def _in_memory(engine: Engine, files: list[str]) -> Any:
    """An Arrow table of the files, and of the name of each row's file."""
    pyarrow, parquet = library("pyarrow", engine.dialect), library("pyarrow.parquet", engine.dialect)
    tables, names = [], []
    for file in files:
        with parquet.ParquetFile(file) as opened:
            tables.append(with_named_indexes(engine, opened.read()))
        names.append(pyarrow.repeat(file, len(tables[-1])))
    whole = pyarrow.concat_tables(tables, promote_options="default")
    return whole.append_column(FILE_COLUMN, pyarrow.chunked_array(names))


def _union(engine: Engine, table: str, parts: list[Attached]) -> Attached:
    """The rows of all the parts, with columns matched by name. A part that lacks a column has None there."""
    names = list(dict.fromkeys(field.name for part in parts for field in part.fields[:-1]))
    for part in parts:
        name, times = Counter(field.name for field in part.fields).most_common(1)[0]
        if times > 1:
            raise FactError(f"the files differ in their columns, and one has two that are called `{name}`.")
    by_name = [{field.name: field for field in part.fields} for part in parts]
    fields, columns = [], []
    for index, name in enumerate([*names, FILE_COLUMN]):
        absent = Field(name, "NULL", Column(NONE, nullable=True), optional=True)
        field, values = _merged([each.get(name, absent) for each in by_name])
        fields.append(field._replace(sql=f"c{index}"))
        columns.append(values)
    selects = [f"SELECT {listed(values)} FROM {part.table}" for part, *values in zip(parts, *columns, strict=True)]
    engine.view(table, " UNION ALL ".join(selects))
    return Attached(table, fields, sum(part.size for part in parts))


def _merged(fields: list[Field]) -> tuple[Field, list[str]]:
    """One field that holds the values of all these, and the SQL that converts each to it."""
    unfit = max(field.unfit for field in fields)
    try:
        kind = widest(field.column.kind for field in fields)
    except UntranslatableError as error:
        unfit = unfit or f"files with {error}"
    if unfit:
        kind, values = TEXT, [f"CAST({field.sql} AS TEXT)" for field in fields]
    else:
        values = [Value(field.sql, *field.column).cast(kind) for field in fields]
    column = Column(kind, any(field.column.nullable for field in fields))
    doubt, optional = max(field.doubt for field in fields), any(field.optional for field in fields)
    return Field(fields[0].name, "", column, unfit, doubt, optional), values


def _with_partitions(engine: Engine, whole: Attached, files: list[str], path: str) -> Attached:
    """Replace the last field, the file's name, with a field for each key in the names of the folders."""
    *stored, file = whole.fields
    # A folder that the path spells out is the same for every row, and a column in the files needs no second copy.
    spelled, taken = set(re.split(r"[/\\]", os.path.abspath(path))), {field.name for field in stored}
    partitions = {name: _partition(name, spelled) for name in files}
    keys = list(dict.fromkeys(key for each in partitions.values() for key in each))
    if not keys:
        return whole._replace(fields=stored)
    texts = [{each.get(key) for each in partitions.values()} - {None} for key in keys]
    meanings = list(map(_meanings, texts))
    # The engine may spell a file's name otherwise in its rows than in its listing, so the names come from the rows.
    rows = [
        (
            name,
            *(meaning.get(partitions[engine.path(name)].get(key)) for key, meaning in zip(keys, meanings, strict=True)),
        )
        for (name,) in engine.rows(f"SELECT DISTINCT {file.sql} FROM {whole.table}")
    ]
    folders = attach_rows(engine, f"{whole.table}_folders", [FILE_COLUMN, *keys], rows)
    added = [
        field._replace(optional=True, doubt=_doubt(meaning))
        for field, meaning in zip(folders.fields[1:], meanings, strict=True)
        if field.name not in taken
    ]
    left = f"(SELECT {listed([field.sql for field in (file, *stored)])} FROM {whole.table}) AS a"
    right = f"(SELECT {listed([field.sql for field in (folders.fields[0], *added)])} FROM {folders.table}) AS b"
    values = [f"{alias}.c{n + 1}" for alias, some in (("a", stored), ("b", added)) for n in range(len(some))]
    table = f"{whole.table}_partitioned"
    engine.view(table, f"SELECT {listed(values)} FROM {left} JOIN {right} ON a.c0 = CAST(b.c0 AS TEXT)")
    return Attached(table, [field._replace(sql=f"c{n}") for n, field in enumerate([*stored, *added])], whole.size)


def _partition(file: str, spelled: set[str]) -> dict[str, str | None]:
    """The keys and values in the names of a file's folders, other than those that are `spelled`."""
    pairs = [folder.partition("=") for folder in re.split(r"[/\\]", file)[:-1] if folder not in spelled]
    return {unquote(key): None if text in _MISSING else unquote(text) for key, sign, text in pairs if key and sign}


def _meanings(texts: set[Any]) -> dict[str | None, Any]:
    """The value for each name of one key's partitions. They stay text if two would otherwise become one."""
    for pattern, convert in _SPELLINGS.items():
        if all(re.fullmatch(pattern, text) for text in texts):
            with suppress(ValueError):
                meanings = {text: convert(text) for text in texts}
                if len(set(meanings.values())) == len(texts):
                    return meanings
    return {text: text for text in texts}


def _doubt(meanings: dict[str | None, Any]) -> str:
    """The warning for numbers with leading zeros, which may have been text, such as postal codes."""
    padded = [text for text, value in meanings.items() if isinstance(value, int) and text and text != str(value)]
    return f"comes from the names of folders, where {min(padded)} is taken for a number." if padded else ""
