"""What every format is read into, and the options that they share."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

from alda.errors import AldaError, FactError


@dataclass
class Options:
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
        return FactError(f"{self.name}{'' if line is None else f', line {line}'}: {message}")

    def type_of(self, name: str, place: int) -> Any:
        return self.types.get(name, self.types.get(place))


class Table(NamedTuple):
    names: tuple[str, ...]
    columns: list[list[Any]]
    lines: Sequence[int] | None = None  # where each row is


def library(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise AldaError(f"this needs `{package}`. Install it with `pip install 'alda[{extra}]'`.") from error
