"""Everything that the library raises or warns of, and the words that several messages share."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from alda.interpreter.frames import users_stack_level

_WIDEST = 160  # characters shown on each side of a caret


class Location(NamedTuple):
    """A place in the user's source. Lines and columns count from 1."""

    file: str
    line: int
    column: int
    text: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}"


class Problem(NamedTuple):
    """One mistake in a rule set or a query."""

    message: str
    location: Location | None = None

    def __str__(self) -> str:
        if self.location is None:
            return self.message
        line = self.location.text.expandtabs(1).rstrip()
        indent = len(line) - len(line.lstrip())
        indent = max(indent, self.location.column - _WIDEST)
        caret = " " * (self.location.column - 1 - indent) + "^"
        return f"{self.location}: {self.message}\n    {line[indent : indent + 2 * _WIDEST]}\n    {caret}"


class AldaError(Exception):
    """The base of every error of this library."""


class RuleError(AldaError):
    """Rules or a query are wrong. `problems` has each mistake; `file`, `line` and `column` place the first."""

    def __init__(self, *problems: Problem | str) -> None:
        self.problems = tuple(dict.fromkeys(Problem(p) if isinstance(p, str) else p for p in problems))
        super().__init__(*self.problems)
        first = self.problems[0].location if self.problems else None
        self.file = first.file if first else None
        self.line = first.line if first else None
        self.column = first.column if first else None

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class UndefinedError(AldaError, AttributeError):
    """A predicate was read that has no value, or that depends on one without a value."""


class DerivedWriteError(AldaError, TypeError):
    """Something other than its rules tried to change a derived predicate."""


class FactError(AldaError, TypeError, ValueError):
    """A row does not fit its predicate, or a value is not a collection of rows."""


class EvaluationError(AldaError):
    """Python code in a rule raised. The original exception is the `__cause__`.

    `rule` is the rule's text, and `bindings` has the values that its variables had.
    """

    def __init__(self, message: str, rule: str = "", bindings: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.rule = rule
        self.bindings = dict(bindings or {})


class LimitError(AldaError):
    """An evaluation took more time or derived more facts than its limit allows."""


class AldaWarning(UserWarning):
    """Something is legal but probably not what was meant."""


def warn(message: str) -> None:
    """Give an `AldaWarning` at the user's own line."""
    warnings.warn(message, AldaWarning, stacklevel=users_stack_level())


def report(problems: Iterable[Problem]) -> None:
    """Raise one error for all the problems, in the order of the source, if there are any."""
    found = sorted(problems, key=lambda problem: problem.location[:3] if problem.location else ("", 0, 0))
    if found:
        raise RuleError(*found)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    from difflib import get_close_matches  # only errors pay for the import

    nearest = get_close_matches(name, sorted(set(known) - {name}), n=1)
    return f" Did you mean `{nearest[0]}`?" if nearest else ""


def is_empty(name: str, defined: Iterable[str]) -> str:
    known = list(defined)
    namesakes = [other for other in known if other != name and other.partition("/")[0] == name.partition("/")[0]]
    nearest = f" `{min(namesakes)}` has other arguments." if namesakes else suggestion(name, known)
    return f"`{name}` has no facts and no rules, so it is empty.{nearest}"


def plural(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def not_a_predicate(name: str) -> str:
    return (
        f"`{name}` is a function, but the rules use it as a predicate. To test its result, write `bool({name}(...))`."
    )
