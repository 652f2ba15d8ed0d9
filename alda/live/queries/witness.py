"""One row of a query's answer, and how the search for it stops."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NoReturn

from alda import ir


class Witness(SimpleNamespace):
    """The value of each variable as an attribute. It unpacks in the order of the query, and is always true."""

    def __iter__(self) -> Iterator[Any]:
        return iter(vars(self).values())


class Found(BaseException):
    """Its arguments are a row. Like Ctrl-C, it passes through the engine and leaves all that is stored whole."""


def _stop(*row: Any) -> NoReturn:
    raise Found(*row)


def stopping(query: ir.Rule) -> ir.Rule:
    """The query, raising `Found` at its first row.

    An expression raises only for bindings that satisfy all that is written before it, so that row is a true answer.
    """
    stop = ir.Expr(_stop, ir.variables(query.head), "the first answer")
    return replace(query, body=(*query.body, ir.Test(stop)))
