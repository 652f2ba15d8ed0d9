"""Typed SQL values that behave as Python's do.

All SQL in this package is written in DuckDB's dialect, and sqlglot translates it for Spark. The translation of a rule
holds none of the user's names or values: tables and columns are numbered, and constants are `$parameters`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import date, datetime, time
from decimal import Decimal, getcontext
from typing import Any, NamedTuple
from uuid import UUID

from alda.errors import warn
from alda.syntax.scope import MISSING

# A kind is the name of an SQL type. NONE is the kind of a column that holds only None, or has no rows.
NONE, BOOL, INT, DECIMAL, FLOAT, TEXT = "NULL", "BOOLEAN", "BIGINT", "DECIMAL(38, 10)", "DOUBLE", "TEXT"
TIMESTAMP, DATE, BLOB = "TIMESTAMP", "DATE", "BLOB"
LOCAL_TIMESTAMP = "TIMESTAMPLTZ"  # Spark's `timestamp`: an instant, which Python gets as a local time without a zone.
NUMBERS = (BOOL, INT, DECIMAL, FLOAT)  # From narrow to wide: a mix of these takes the widest of its kinds.

DECIMAL_DIGITS, DECIMAL_SCALE = 38, 10  # The digits that DECIMAL has in all, and after the point.
INT_BOUND = 2**63  # INT holds the integers from minus this up to, but not including, this.
_EXACT_IN_FLOAT = 2**53  # FLOAT holds every integer of up to this size exactly.

# The first match counts, so `bool` and `datetime` come before the classes that they inherit from.
_KINDS = {bool: BOOL, int: INT, float: FLOAT, str: TEXT, Decimal: DECIMAL, datetime: TIMESTAMP, date: DATE, bytes: BLOB}


class UntranslatableError(Exception):
    """Something has no counterpart in SQL. The message is a noun phrase, which callers put into a sentence."""


class Column(NamedTuple):
    """The type of a column: its kind, and whether it may hold None."""

    kind: str = NONE
    nullable: bool = False


class Value(NamedTuple):
    """An SQL expression that stands for a Python value.

    Where Python would raise, `sql` does not fail. Instead `error`, an SQL condition, is true there. It is empty if
    Python never raises. `constant` is the Python value, if that is known before any row is read.
    """

    sql: str
    kind: str
    nullable: bool = False
    error: str = ""
    constant: Any = MISSING

    def rounded(self, kind: str) -> str:
        """The SQL for this value in another kind, even if digits are lost. The kind NONE is stored as a boolean."""
        if kind == NONE:
            return f"CAST({self.sql} AS {BOOL})"
        if self.kind == NONE:  # Spark has no cast from a boolean to some kinds, even for NULL.
            return f"CAST(NULL AS {kind})"
        return self.sql if kind == self.kind else f"CAST({self.sql} AS {kind})"

    def cast(self, kind: str) -> str:
        """The SQL for exactly this value in a kind that is at least as wide.

        An integer that is too large for a float must not be rounded silently. The SQL then casts a text that says so to
        a number, which makes the engine fail with that text in its message.
        """
        if (self.kind, kind) != (INT, FLOAT) or (
            self.constant is not MISSING and abs(self.constant) <= _EXACT_IN_FLOAT
        ):
            return self.rounded(kind)
        refusal = f"CAST(CAST({self.sql} AS TEXT) || ' has too many digits to be held as a float' AS {FLOAT})"
        fits = f"{self.sql} BETWEEN {-_EXACT_IN_FLOAT} AND {_EXACT_IN_FLOAT}"
        return f"CASE WHEN {fits} THEN {self.rounded(kind)} ELSE {refusal} END"


def kind_of(value: object) -> str:
    """The kind that holds a Python value. Raises `UntranslatableError` if there is none."""
    if value is None:
        return NONE
    kind = next((kind for python, kind in _KINDS.items() if isinstance(value, python)), None)
    # The timestamps of pandas are datetimes that may have nanoseconds, and so is its NaT, which equals nothing.
    is_odd = isinstance(value, datetime) and (value != value or getattr(value, "nanosecond", 0) != 0)
    if kind is None or is_odd or getattr(value, "tzinfo", None):
        raise UntranslatableError(f"the {type(value).__name__} {str(value)[:40]}")
    if isinstance(value, int) and not -INT_BOUND <= value < INT_BOUND:
        raise UntranslatableError("an integer of over 64 bits")
    if isinstance(value, Decimal) and not _fits_decimal(value):
        before = DECIMAL_DIGITS - DECIMAL_SCALE
        raise UntranslatableError(f"a decimal with over {DECIMAL_SCALE} places, or over {before} digits before them")
    if isinstance(value, str) and not value.isascii() and re.search("[\ud800-\udfff]", value):
        raise UntranslatableError("text with a lone surrogate")
    return kind


def _fits_decimal(value: Decimal) -> bool:
    if not value.is_finite() or not -DECIMAL_SCALE <= value.adjusted() < DECIMAL_DIGITS - DECIMAL_SCALE:
        return value.is_zero()
    return pow(10, DECIMAL_SCALE, value.as_integer_ratio()[1]) == 0


def warn_of_own_equality(values: Iterable[object]) -> None:
    """Warn of each subclass among the values that defines `==` anew, as text that ignores case does."""
    plain = [kind.__eq__ for kind in (*_KINDS, type(None))]
    for kind in set(map(type, values)):
        if kind.__eq__ not in plain and kind.__module__.partition(".")[0] not in ("numpy", "pandas"):
            warn(f"`{kind.__name__}` has its own `==`, but the engine compares the plain values.")


def bindable(value: Any) -> Any:
    """The form in which a value is bound as a parameter, which SQL then casts to its kind.

    Decimals and times go as text. As they are, DuckDB 1 drops a decimal's positive exponent, and PySpark moves a
    datetime from one time zone to another.
    """
    if isinstance(value, Decimal):
        return f"{value:.{DECIMAL_SCALE}f}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, UUID):
        return str(value)
    # An enumeration's member is passed as the plain value that it also is.
    if isinstance(value, str):
        return str.__str__(value)
    return int(value) if isinstance(value, int) and not isinstance(value, bool) else value


def python_rounds(decimal: str) -> str:
    """The condition that the result of arithmetic on decimals has more digits than Python would keep."""
    kept = getcontext().prec
    digits = f"LENGTH(TRIM(REPLACE(CAST(ABS({decimal}) AS TEXT), '.', ''), '0'))"
    # The first test is only there to spare most rows the second.
    return (
        f"(ABS(CAST({decimal} AS {FLOAT})) > 1e{min(kept, DECIMAL_DIGITS) - DECIMAL_SCALE - 1} AND {digits} > {kept})"
    )


def common(kinds: Iterable[str]) -> str | None:
    """The kind that can hold values of all these, if one can."""
    distinct = set(kinds) - {NONE}
    if {DECIMAL, FLOAT} <= distinct:  # Python compares them exactly, and no type of SQL's holds both
        raise UntranslatableError("a mix of decimals and floats")
    if distinct == {TIMESTAMP, LOCAL_TIMESTAMP}:
        return TIMESTAMP
    if distinct and distinct <= set(NUMBERS):
        return max(distinct, key=NUMBERS.index)
    return None if len(distinct) > 1 else next(iter(distinct), NONE)


def widest(kinds: Iterable[str]) -> str:
    """As `common`, but raises `UntranslatableError` if no kind can hold them all."""
    listed = list(kinds)
    if (kind := common(listed)) is None:
        raise UntranslatableError(f"a column that mixes {' and '.join(sorted(set(listed) - {NONE}))}")
    return kind


def either(*conditions: str) -> str:
    """The disjunction of SQL conditions. An empty string, as an argument or as the result, means never."""
    listed = list(dict.fromkeys(filter(None, conditions)))
    return f"({' OR '.join(listed)})" if len(listed) > 1 else "".join(listed)


def is_none(value: Value) -> str:
    """The condition under which the value is None, or an empty string if it never is."""
    return f"({value.sql} IS NULL)" if value.nullable else ""


def equal(left: Value, right: Value, negatable: bool = True) -> str:
    """The SQL for Python's `==`: None equals None, and text equals no number.

    Unless `negatable`, the result may be NULL instead of false. That is enough for a WHERE, and allows a plain `=`.
    """
    kind, both = common([left.kind, right.kind]), left.nullable and right.nullable
    if kind is None or NONE in (left.kind, right.kind):
        return f"({is_none(left)} AND {is_none(right)})" if both else "FALSE"
    sign = "IS NOT DISTINCT FROM" if both or (negatable and (left.nullable or right.nullable)) else "="
    return f"({left.cast(kind)} {sign} {right.cast(kind)})"


class Parameters(dict[str, Any]):
    """The constants that the engine must bind, by parameter name. A constant that recurs keeps its one name."""

    def __init__(self) -> None:
        self.names: dict[tuple[str, str], str] = {}

    def value(self, constant: Any) -> Value:
        """The SQL value for a Python constant, which becomes a parameter unless it is None."""
        if (kind := kind_of(constant)) == NONE:
            return Value("NULL", NONE, True, constant=None)
        if constant != constant:
            raise UntranslatableError("NaN")
        warn_of_own_equality([constant])
        plain = bindable(constant)
        name = self.names.setdefault((kind, repr(plain)), f"p{len(self)}")
        self[name] = plain
        return Value(f"CAST(${name} AS {kind})", kind, constant=constant)

    def new_list(self) -> str:
        """The name of a new parameter for a list, which the caller fills later."""
        self[name := f"p{len(self)}"] = []
        return name
