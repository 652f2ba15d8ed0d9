"""SQLAlchemy's rows and results as facts: named tuples, or bare values if there is one column."""

from __future__ import annotations

import keyword
import sys
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from alda.tabular import Rows, column_name, row_class
from alda.values.sequences import is_sqlalchemy

# The commonest classes of facts. A hot path that meets one of them need not ask any further.
PLAIN_FACTS = frozenset({tuple, str, int})

_ROW_CLASSES = ("Row", "RowMapping")


def is_result(value: object) -> bool:
    """Whether it is a `Result`, or a view of one such as a `ScalarResult` or a `MappingResult`."""
    return is_sqlalchemy(type(value), "Result", "ScalarResult", "MappingResult")


def is_result_row(value: object) -> bool:
    return type(value).__name__ in _ROW_CLASSES and _is_row_class(type(value))


def is_row_list(value: object) -> bool:
    """Whether it could be what `result.all()` gave, which is an empty list for a query that found nothing."""
    return isinstance(value, list) and all(map(is_result_row, value))


def _is_row_class(kind: type) -> bool:
    return kind.__name__ in _ROW_CLASSES and is_sqlalchemy(kind, *_ROW_CLASSES)


def has_result_rows(rows: Collection[Any]) -> bool:
    """Whether there are rows to convert. Those that follow a tuple are not looked for, so that tuples cost nothing."""
    if "sqlalchemy" not in sys.modules or isinstance(next(iter(rows), ()), tuple):
        return False
    return any(map(_is_row_class, set(map(type, rows))))


def as_fact(value: Any) -> Any:
    """The fact that a result's row stands for. Any other value stands for itself."""
    if not is_result_row(value):
        return value
    values = tuple(value.values() if isinstance(value, Mapping) else value)
    return values[0] if len(values) == 1 else row_class(_names(_labels(value)))._make(values)


def as_facts(rows: Collection[Any]) -> set[Any]:
    """A new set of the facts that the rows stand for."""
    facts, first = Rows(map(as_fact, rows)), next(iter(rows), None)
    # A lone mapped object, as from `select(User)`, has its attributes for columns.
    if is_result_row(first) and not hasattr(as_fact(first), "_sa_instance_state"):
        facts.columns = _names(_labels(first))
        return facts
    return set(facts)


def result_columns(source: Any) -> tuple[list[Any], list[list[Any]]]:
    """The headings and the columns of a result, which is used up, or of a list of its rows."""
    rows = list(source)
    if hasattr(source, "keys"):
        headings = list(source.keys())
    elif rows and is_result_row(rows[0]):
        headings = list(_labels(rows[0]))
    elif is_result(source):  # of scalars, which have no heading
        return [None], [rows]
    else:
        headings = []
    cells = [tuple(row.values() if isinstance(row, Mapping) else row) for row in rows]
    return headings, [[row[index] for row in cells] for index in range(len(headings))]


def _labels(row: Any) -> tuple[Any, ...]:
    """What the query calls each column, with None for one that has no label."""
    labels = tuple(row) if isinstance(row, Mapping) else row._fields
    return labels if len(labels) == len(row) else (None,) * len(row)


@lru_cache(maxsize=256)
def _names(labels: tuple[Any, ...]) -> tuple[str, ...]:
    """The labels as the fields of a named tuple. Columns that share one are called after their places instead."""
    names = [label if _is_field_name(label) else column_name(label, index) for index, label in enumerate(labels)]
    return tuple(str(name) if names.count(name) == 1 else column_name(None, index) for index, name in enumerate(names))


def _is_field_name(label: object) -> bool:
    return (
        isinstance(label, str) and label.isidentifier() and not label.startswith("_") and not keyword.iskeyword(label)
    )
