"""What Soufflé takes from its command line, or from the way that it was built."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from alda.errors import RuleError

Folders = Iterable[str | os.PathLike[str]] | str | os.PathLike[str]
Functors = Mapping[str, Callable[..., Any]]


class Options(NamedTuple):
    """Pickles hold these fields by name."""

    include: tuple[str, ...] = ()  # the folders of `-I`
    macros: Mapping[str, str] = MappingProxyType({})  # those of `-M`
    functors: Functors | None = MappingProxyType({})  # None if the program is only to be checked
    bits: int = 32


def options_of(
    include: Folders, macros: Mapping[str, object] | None, functors: Functors | None, bits: int
) -> dict[str, Any]:
    """The arguments of `rules` or `load`, checked, as those fields of `Options` that differ from their defaults."""
    if bits not in (32, 64):
        raise RuleError(f"`bits` is 32 or 64, not {bits!r}.")
    for keyword, given in (("macros", macros), ("functors", functors)):
        if not (given is None or (isinstance(given, Mapping) and all(isinstance(name, str) for name in given))):
            raise RuleError(f"`{keyword}` is a dict by name, not a {type(given).__name__}.")
    for name, function in (functors or {}).items():
        if not callable(function):
            raise RuleError(f"the functor `{name}` must be a function, not a {type(function).__name__}.")
    folders = [include] if isinstance(include, str | os.PathLike) else include
    texts = {name: str(int(value) if isinstance(value, bool) else value) for name, value in (macros or {}).items()}
    options = Options(tuple(map(os.fsdecode, folders)), texts, dict(functors or {}), int(bits))
    return {name: value for name, value in options._asdict().items() if value != Options._field_defaults[name]}
