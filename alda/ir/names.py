"""The names of predicates and variables.

A predicate that a user wrote is named by a plain `str`. One that the library makes is named by a `Generated`, which
records its origin and the predicate that it was made from. Each kind has one function here that builds it.

A variable's name may carry a mark that no user can write:

    _#3    a wildcard: a variable that occurs once
    y~3    a hidden variable, private to a quantifier or made by a rewrite; aggregates do not count it
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any


class Origin(Enum):
    """Why a predicate was generated. The function of the same name says more."""

    VALUE = auto()
    PRIVATE = auto()
    HIDDEN = auto()
    BORROWED = auto()
    GIVEN = auto()
    WHOLE_ROWS = auto()
    PICKED = auto()
    POSSIBLE = auto()
    UNKNOWN = auto()
    QUERY = auto()
    ASKED = auto()
    FACTOR = auto()
    DEMAND = auto()
    AUXILIARY = auto()


class Generated(str):
    """The name of a predicate that the library made from the predicate `source`.

    It is a string so that it can stand wherever a written name does. Its spelling keeps it apart from every other name,
    and is what `explain` prints. Nothing reads meaning out of the spelling, and a string operation gives a plain `str`.
    """

    origin: Origin
    source: str
    detail: Any


def _generate(spelling: str, origin: Origin, source: str, detail: Any = None) -> str:
    name = Generated(spelling)
    name.origin, name.source, name.detail = origin, source, detail
    return name


def value(path: str, of_query: bool = False) -> str:
    """A Python value that can change, such as `self.limit`: a one-row predicate, and the variable for its `Box`.

    A query's values come from its caller, so their predicates are kept apart from those of the rules.
    """
    return _generate(f"={path}#query" if of_query else f"={path}", Origin.VALUE, path)


def private(label: str, predicate: str) -> str:
    """A predicate that is local to the rule set with that label, in a program of several rule sets."""
    return _generate(f"{label}:{predicate}", Origin.PRIVATE, predicate, label)


def hidden(prefix: str, predicate: str) -> str:
    """A predicate that the rule set used as `prefix` has, but does not provide."""
    return _generate(f"{prefix}.{predicate}#hidden", Origin.HIDDEN, predicate, prefix)


def borrowed(path: str, predicate: str) -> str:
    """Another object's live set that a used rule set reads. `path` leads to it from the scope of the using one."""
    return _generate(path, Origin.BORROWED, predicate)


def given(predicate: str) -> str:
    """The rows that are given for a predicate that has rules as well."""
    return _generate(f"{predicate}#input", Origin.GIVEN, predicate)


def whole_rows(predicate: str) -> str:
    """The rows of a base predicate as single values, for columns that only the data can name."""
    return _generate(f"{predicate}[]", Origin.WHOLE_ROWS, predicate)


def picked(predicate: str, columns: Sequence[int | str]) -> str:
    """Each whole row of a base predicate, followed by its values in some columns, picked by number or by name."""
    return _generate(f"{predicate}#by.{','.join(map(str, columns))}", Origin.PICKED, predicate, tuple(columns))


def possible(predicate: str) -> str:
    """The facts of a predicate that are true or unknown."""
    return _generate(f"{predicate}#possible", Origin.POSSIBLE, predicate)


def unknown(predicate: str) -> str:
    """The facts of a predicate that are neither true nor false."""
    return _generate(f"{predicate}#unknown", Origin.UNKNOWN, predicate)


def query(number: int) -> str:
    """The answer to one of a call's queries."""
    return _generate(f"query#{number}", Origin.QUERY, "query")


def asked() -> str:
    """The one row of values that `in` or `match` is asked about."""
    return _generate("query#asked", Origin.ASKED, "query")


def factor(predicate: str, number: int) -> str:
    """A part of the body of one of the predicate's rules, which has too many alternatives to multiply them out."""
    return _generate(f"{predicate}#part{number}", Origin.FACTOR, predicate)


def demand(predicate: str) -> str:
    """The values of the bound columns for which a predicate is asked: its magic set."""
    return _generate(f"{predicate}#demand", Origin.DEMAND, predicate)


def auxiliary(predicate: str, role: str, caption: str = "") -> str:
    """A predicate that a rewrite adds to help derive another. `role` tells it from the other helpers of that one.

    A proof shows its facts under the other's name, and so needs a `caption` before those that are no facts of that.
    """
    return _generate(f"{predicate}#{role}", Origin.AUXILIARY, predicate, caption)


def caption(predicate: str) -> str:
    while type(predicate) is Generated:
        if predicate.origin is Origin.AUXILIARY and predicate.detail:
            return f"{predicate.detail} "
        predicate = predicate.source
    return ""


def auxiliary_of_half(predicate: str, role: str) -> str:
    """The same, on the same side of a three-valued recursion as the predicate."""
    name = auxiliary(without(predicate, Origin.POSSIBLE), role)
    return possible(name) if is_possible(predicate) else name


def origin(name: str) -> Origin | None:
    """Why the predicate was generated, or None if a user wrote it."""
    return name.origin if type(name) is Generated else None


def is_generated(name: str) -> bool:
    return type(name) is Generated


def is_value(name: str) -> bool:
    return type(name) is Generated and name.origin is Origin.VALUE


def has_one_row(predicate: str) -> bool:
    return origin(predicate) in (Origin.VALUE, Origin.ASKED)


def is_possible(predicate: str) -> bool:
    return origin(predicate) is Origin.POSSIBLE


def is_unknown(predicate: str) -> bool:
    return origin(predicate) is Origin.UNKNOWN


def is_whole_rows(predicate: str) -> bool:
    return origin(predicate) is Origin.WHOLE_ROWS


def is_query(predicate: str) -> bool:
    """Whether it is the answer to a query, or was made to help derive one."""
    while type(predicate) is Generated:
        if predicate.origin is Origin.QUERY:
            return True
        predicate = predicate.source
    return False


def without(predicate: str, kind: Origin) -> str:
    """The predicate that it was made from if it has that origin, and otherwise itself."""
    return predicate.source if type(predicate) is Generated and predicate.origin is kind else predicate


def picked_columns(predicate: str) -> tuple[int | str, ...]:
    """The columns of a predicate that `picked` made. Any other has none."""
    return predicate.detail if type(predicate) is Generated and predicate.origin is Origin.PICKED else ()


def unpicked(predicate: str) -> str:
    """The whole rows that a predicate's columns are picked from if `picked` made it, and otherwise itself."""
    return whole_rows(without(predicate, Origin.PICKED)) if picked_columns(predicate) else predicate


def written(predicate: str) -> str:
    """The name that the user knows: that of the written predicate, or Python value, that it goes back to."""
    prefix = ""
    while type(predicate) is Generated:
        if predicate.origin is Origin.HIDDEN:
            prefix += f"{predicate.detail}."
        predicate = predicate.source
    return prefix + predicate


def bare(predicate: str) -> str:
    """The written name, without the `self.` of a field."""
    return written(predicate).removeprefix("self.")


def is_wildcard(variable: str) -> bool:
    return variable.startswith("_#")


def is_hidden(variable: str) -> bool:
    return "~" in variable


def written_variable(variable: str) -> str:
    """A variable as its author wrote it. One that a rewrite made is `_`."""
    return written(variable).partition("~")[0].partition("#")[0] or "_"
