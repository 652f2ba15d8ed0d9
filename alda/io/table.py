"""What every format is read into, and the options that they share."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

from alda.errors import AldaError, FactError
from alda.tabular import name_among

Record = tuple[int, list[Any]]  # a line of a grid, and its cells; an empty cell is None


class Text(str):
    """A cell that was marked as text, as by quotes. It is never taken for a number, a missing value or a heading."""

    __slots__ = ()


class Doubt(NamedTuple):
    """A warning that a source may have been misread."""

    message: str
    column: str | None  # the name of the column, if it is about one


@dataclass
class Options:
    """The options of `read` that say how to parse a source. None means that the data has to show it."""

    name: str  # of the source, for messages
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | Sequence[str] | None = None
    skip: int | None = None
    footer: int | None = None
    sheet: str | int | None = None
    missing: Collection[str] | None = None
    types: Mapping[str | int, Any] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)  # what the readers have noted so far

    def error(self, message: str, line: int | None = None) -> FactError:
        """An error that names the source, and the line if it is known."""
        return FactError(self._placed(message, line))

    def doubt(self, message: str, line: int | None = None, column: str | None = None) -> None:
        """Note that a reading may be wrong. `read` warns of it, unless it is about a column that is left out."""
        self.doubts.append(Doubt(self._placed(message, line), column))

    def _placed(self, message: str, line: int | None) -> str:
        return f"{self.name}{'' if line is None else f', line {line}'}: {message}"

    def types_of(self, names: Sequence[str]) -> list[Any]:
        """What `types` gives for each of these columns, by its name or else by its index, or None."""
        named = {name_among(key, names): kind for key, kind in self.types.items() if not isinstance(key, int)}
        return [named.get(name, self.types.get(index)) for index, name in enumerate(names)]


class Table(NamedTuple):
    """Data held by column. There is one name for each column, and all columns have the same length."""

    names: tuple[str, ...]
    columns: list[list[Any]]
    lines: Sequence[int] | None = None  # the line of each row in the source, for messages
    places: Sequence[int] = ()  # the index of each column in a grid, of which empty columns are left out

    def line_of(self, row: int) -> int | None:
        return self.lines[row] if self.lines else None


def library(module: str, extra: str) -> Any:
    """Import an optional dependency, or raise an error that names the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise AldaError(f"this needs `{package}`. Install it with `pip install 'alda[{extra}]'`.") from error
