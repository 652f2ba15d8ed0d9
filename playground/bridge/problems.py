"""Errors and warnings, each with the editor and the place that it is about."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from alda import AldaError, RuleError

RULES_FILE = "rules"  # what the library's messages call the text of the rules

_PLACE = re.compile(rf"\b{RULES_FILE}:(\d+):(\d+)")
_QUOTED_PROBLEM = re.compile(rf"^{RULES_FILE}:(\d+):(\d+): (.*)\n.*\n *\^$\n?", re.MULTILINE)

Severity = Literal["error", "warning"]


@dataclass(frozen=True)
class Problem:
    """Lines and columns count from 1. A problem without an editor has no place."""

    message: str
    editor: Literal["rules", "facts"] | None = None
    line: int = 1
    column: int = 1
    severity: Severity = "error"


class InputError(Exception):
    """What was typed cannot be run."""

    def __init__(self, *problems: Problem) -> None:
        self.problems = problems


def problems_of(error: Exception) -> list[Problem]:
    """Each mistake that the error tells of."""
    if isinstance(error, InputError):
        return list(error.problems)
    if isinstance(error, RuleError):
        return [
            Problem(as_typed(message), "rules", place.line, place.column) if place else Problem(as_typed(message))
            for message, place in error.problems
        ]
    return [_placed(str(error) if isinstance(error, AldaError) else f"{type(error).__name__}: {error}", "error")]


@contextmanager
def warnings_into(problems: list[Problem]) -> Iterator[None]:
    """Add the warnings of the block to the list, even if the block raises."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield
        finally:
            # A warning has its places only as text, and may tell of several.
            for text in dict.fromkeys(str(warning.message) for warning in caught):
                for line, column, message in _QUOTED_PROBLEM.findall(text):
                    problems.append(Problem(as_typed(message), "rules", int(line), int(column), "warning"))
                if rest := _QUOTED_PROBLEM.sub("", text).strip():
                    problems.append(_placed(rest, "warning"))


def as_typed(message: str) -> str:
    """The predicates are fields of an object, so the library's messages call them `self.name`."""
    return message.replace("`self.", "`")


def _placed(message: str, severity: Severity) -> Problem:
    """A problem at the first place in the rules that the message names, if it names any."""
    if place := _PLACE.search(message):
        return Problem(as_typed(message), "rules", int(place[1]), int(place[2]), severity)
    return Problem(as_typed(message), severity=severity)
