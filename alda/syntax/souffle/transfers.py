"""The directives `.input`, `.output` and `.printsize`, and their options."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from alda.errors import suggestion
from alda.syntax.tree import SyntaxProblemError

KINDS = ("input", "output", "printsize")

_FLAGS = ("headers", "rfc4180", "compress")
_OF_TEXT = {"IO", "name", "filename", "delimiter", "columns", *_FLAGS}
_OF_SQLITE = {"IO", "name", "filename", "dbname"}


class Transfer(NamedTuple):
    """One of those directives, for one relation."""

    kind: str
    relation: str
    options: dict[str, str]

    @property
    def name(self) -> str:
        """What the relation is called outside the program."""
        return self.options.get("name", self.relation)

    def is_sqlite(self) -> bool:
        return self.options.get("IO") == "sqlite"

    def database(self) -> str:
        """The file, for `IO=sqlite`."""
        return self.options.get("filename", self.options.get("dbname", f"{self.name}.sqlite"))


def check_options(kind: str, options: Mapping[str, str], at: int) -> None:
    """Raise for an option that would do nothing."""
    way = options.get("IO", "file")
    if way not in ("file", "sqlite", "stdin" if kind == "input" else "stdout"):
        raise SyntaxProblemError(f"`IO={way}` is not supported.", at)
    known = _OF_SQLITE if way == "sqlite" else _OF_TEXT if kind == "input" else _OF_TEXT - {"columns"}
    for option, value in options.items():
        if option in (_OF_TEXT | _OF_SQLITE) - known:
            raise SyntaxProblemError(f"the option `{option}` is not supported by `.{kind}` with `IO={way}`.", at)
        if option not in known:
            raise SyntaxProblemError(f"the option `{option}` is not supported.{suggestion(option, known)}", at)
        if option in _FLAGS and value not in ("true", "false"):
            raise SyntaxProblemError(f"the option `{option}` is `true` or `false`, not `{value}`.", at)
