"""Iterates over a live set as it was when the loop began, without copying it for a loop that ends at once."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from alda.engine.relation import Follower, Relation

FEW_ROWS = 256  # copying so few costs less than putting it off
_FIRST = 16


class Iteration(Follower):
    """It takes the first rows at once. The rest are copied when the loop needs them, or just before they change.

    That needs no lock. A writer copies the rows before it changes them, and only the first copy is kept. So a
    reader's copy that overlaps a write is discarded.
    """

    def __init__(self, rows: Collection[Any]) -> None:
        self._first = list(islice(rows, _FIRST))
        self._rows: Collection[Any] | None = rows
        self._copy: dict[None, list[Any]] = {}  # `setdefault` keeps the first

    def inserting(self, rows: Relation) -> None:
        self.detach()

    def deleting(self, rows: Relation) -> None:
        self.detach()

    def detach(self) -> None:
        """Copy the rows, unless that has been done."""
        if (rows := self._rows) is not None:
            with suppress(RuntimeError):
                self._copy.setdefault(None, list(rows))
            self._rows = None

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(self._parts())

    def _parts(self) -> Iterator[Iterable[Any]]:
        yield self._first
        self.detach()
        yield islice(self._copy[None], _FIRST, None)
