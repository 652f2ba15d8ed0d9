"""What every format is read into, and the options that they share."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

from alda.errors import AldaError, FactError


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

    def error(self, message: str, line: int | None = None) -> FactError:
        """An error that names the source, and the line if it is known."""
        return FactError(f"{self.name}{'' if line is None else f', line {line}'}: {message}")

    def type_of(self, name: str, index: int) -> Any:
        """What `types` gives for a column, by its name or else by its index, or None."""
        return self.types.get(name, self.types.get(index))


class Table(NamedTuple):
    """Data held by column. There is one name for each column, and all columns have the same length."""

    names: tuple[str, ...]
    columns: list[list[Any]]
    lines: Sequence[int] | None = None  # the line of each row in the source, for messages


def library(module: str, extra: str) -> Any:
    """Import an optional dependency, or raise an error that names the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise AldaError(f"this needs `{package}`. Install it with `pip install 'alda[{extra}]'`.") from error
