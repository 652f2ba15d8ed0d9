"""Typed SQL values with Python's meaning.

All SQL in this package is DuckDB's dialect, with no names but its own and no values but `$parameters`. sqlglot turns it
into each engine's.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from alda.syntax.scope import MISSING

# A kind is the name of a type. NONE is that of a column that holds nothing else, or nothing at all.
NONE, BOOL, INT, DECIMAL, FLOAT, TEXT = "NULL", "BOOLEAN", "BIGINT", "DECIMAL(38, 10)", "DOUBLE", "TEXT"
TIMESTAMP, DATE, BLOB = "TIMESTAMP", "DATE", "BLOB"
NUMBERS = (BOOL, INT, DECIMAL, FLOAT)  # each can stand for those before it

_KINDS = {bool: BOOL, int: INT, float: FLOAT, str: TEXT, Decimal: DECIMAL, datetime: TIMESTAMP, date: DATE, bytes: BLOB}


class UntranslatableError(Exception):
    """Says what has no counterpart in SQL."""


class Column(NamedTuple):
    kind: str = NONE
    nullable: bool = False


class Value(NamedTuple):
    """`sql` never fails for a reason of Python's. `error` is the condition under which Python would raise."""

    sql: str
    kind: str
    nullable: bool = False
    error: str = ""
    constant: Any = MISSING

    def rounded(self, kind: str) -> str:
        return self.sql if kind == self.kind != NONE else f"CAST({self.sql} AS {BOOL if kind == NONE else kind})"

    def cast(self, kind: str) -> str:
        """The same value in a wider kind. Where there is none, the engine fails to read a text that says so."""
        if (self.kind, kind) != (INT, FLOAT) or (self.constant is not MISSING and abs(self.constant) <= 2**53):
            return self.rounded(kind)
        refusal = f"CAST(CAST({self.sql} AS TEXT) || ' has too many digits to be held as a float' AS {FLOAT})"
        return f"CASE WHEN {self.sql} BETWEEN {-(2**53)} AND {2**53} THEN {self.rounded(kind)} ELSE {refusal} END"


def kind_of(value: object) -> str:
    if value is None:
        return NONE
    kind = next((kind for python, kind in _KINDS.items() if isinstance(value, python)), None)
    if kind is None or getattr(value, "tzinfo", None):
        raise UntranslatableError(f"the {type(value).__name__} {str(value)[:40]}")
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        raise UntranslatableError("an integer of over 64 bits")
    if isinstance(value, Decimal) and not (value.is_finite() and int(value.as_tuple().exponent) >= -10):
        raise UntranslatableError("a decimal with over 10 places")
    if isinstance(value, str) and not value.isascii() and re.search("[\ud800-\udfff]", value):
        raise UntranslatableError("text with a lone surrogate")
    return kind


def common(kinds: Iterable[str]) -> str | None:
    """The kind that can hold values of all these, if one can."""
    distinct = set(kinds) - {NONE}
    if {DECIMAL, FLOAT} <= distinct:  # Python compares them exactly, and no type of SQL's holds both
        raise UntranslatableError("a mix of decimals and floats")
    if distinct and distinct <= set(NUMBERS):
        return max(distinct, key=NUMBERS.index)
    return next(iter(distinct), NONE) if len(distinct) < 2 else None


def widest(kinds: Iterable[str]) -> str:
    listed = list(kinds)
    if (kind := common(listed)) is None:
        raise UntranslatableError(f"a column that mixes {' and '.join(sorted(set(listed) - {NONE}))}")
    return kind


def either(*conditions: str) -> str:
    listed = list(dict.fromkeys(filter(None, conditions)))
    return f"({' OR '.join(listed)})" if len(listed) > 1 else "".join(listed)


def is_none(value: Value) -> str:
    return f"({value.sql} IS NULL)" if value.nullable else ""


def equal(left: Value, right: Value, negatable: bool = True) -> str:
    """None equals None, and text equals no number. Unless `negatable`, it may be NULL where it is false."""
    kind, both = common([left.kind, right.kind]), left.nullable and right.nullable
    if kind is None or NONE in (left.kind, right.kind):
        return f"({is_none(left)} AND {is_none(right)})" if both else "FALSE"
    sign = "IS NOT DISTINCT FROM" if both or (negatable and (left.nullable or right.nullable)) else "="
    return f"({left.cast(kind)} {sign} {right.cast(kind)})"


class Parameters(dict[str, Any]):
    def __init__(self) -> None:
        self.names: dict[tuple[str, str], str] = {}

    def value(self, constant: Any) -> Value:
        if (kind := kind_of(constant)) == NONE:
            return Value("NULL", NONE, True, constant=None)
        if constant != constant:
            raise UntranslatableError("NaN")
        # An enumeration's member is passed as the plain value that it also is.
        plain = str.__str__(constant) if kind == TEXT else int(constant) if kind == INT else constant
        name = self.names.setdefault((kind, repr(plain)), f"p{len(self.names)}")
        self[name] = plain
        return Value(f"CAST(${name} AS {kind})", kind, constant=constant)
