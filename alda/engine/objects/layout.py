"""How the rows of a predicate are stored when some of its columns need variants."""

from __future__ import annotations

from collections.abc import Iterable
from operator import itemgetter
from typing import Any, NamedTuple

from alda.engine.change import Change
from alda.engine.relation import Relation
from alda.engine.shapes import Shape
from alda.engine.witness import unpack
from alda.values.variants import value_in, variant_of


class Layout(NamedTuple):
    """A stored row has the variants of the `mixed` columns, and then the row itself, whose values serve as keys.

    So a row is stored once for each way of telling it apart. A predicate with a best value keeps one row for each
    key, and so has no such columns in front: its `best` column holds a tuple of those variants, and then its own.
    """

    arity: int
    mixed: tuple[int, ...]
    best: int | None = None

    def keys(self) -> Shape:
        """The stored columns that hold the row itself."""
        return tuple(range(len(self.mixed), len(self.mixed) + self.arity))

    def encode(self, rows: Iterable[Any]) -> Relation:
        """Rows of a base predicate, as they are stored."""
        columns = [list(rows)] if self.arity == 1 else list(zip(*rows, strict=True)) or [()] * self.arity
        variants = [map(variant_of, columns[column]) for column in self.mixed]
        return Relation.of(len(self.mixed) + self.arity, zip(*variants, *columns, strict=True))

    def decode_all(self, stored: Iterable[Any]) -> Iterable[Any]:
        """As `decode` for each row, but a column at a time."""
        if self.best is not None:
            return map(self.decode, stored)
        columns: list[Any] = list(zip(*stored, strict=True)) or [()] * (len(self.mixed) + self.arity)
        values = columns[len(self.mixed) :]
        for column, variants in zip(self.mixed, columns, strict=False):
            values[column] = map(value_in, variants)
        return values[0] if self.arity == 1 else zip(*values, strict=True)

    def decode(self, stored: Any) -> Any:
        """The row, with its very values."""
        if self.best is None:
            variants, row = stored, list(stored[len(self.mixed) :])
        else:
            row = [stored] if self.arity == 1 else list(stored)
            *variants, best = row[self.best]
            row[self.best] = value_in(best)
        for column, variant in zip(self.mixed, variants, strict=False):
            row[column] = value_in(variant)
        return row[0] if self.arity == 1 else tuple(row)

    def stored_change(self, stored: Relation, change: Change) -> Change:
        """A change to a base predicate's rows as one to its relation. A row leaves as it was stored."""
        index, size, renewed = stored.index(self.keys()), len(self.mixed), list(change.renewed or ())
        gone = [
            (*unpack(variants, size), *unpack(row, self.arity))
            for row in (*change.removed, *renewed)
            for variants in index[row]
        ]
        old, new = Relation.of(stored.arity, gone), self.encode([*change.added, *renewed])
        return Change(new.minus(old), old.minus(new))


def recode(relation: Relation, old: Layout | None, new: Layout | None) -> Relation:
    """The same rows in another layout. None stands for rows without variants."""
    if old == new:
        return relation
    rows = relation if old is None else old.decode_all(relation)
    if new is not None:
        return new.encode(rows)
    assert old
    return Relation.of(old.arity, rows)


def with_ranks(stored: Relation, layout: Layout) -> tuple[Relation, dict[Any, list[Any]]]:
    """For a proof: each row once, with the lowest rank that it has, and all its variants from the lowest rank up."""
    leaf: dict[Any, int] = {}
    variants: dict[Any, list[Any]] = {}
    for each, rank in sorted(stored.ranked_rows(), key=itemgetter(1)):
        leaf.setdefault(row := layout.decode(each), rank)
        variants.setdefault(row, []).append(row)
    return Relation(layout.arity, (), {(): leaf} if leaf else {}, len(leaf)), variants


class Projection:
    """The rows of a predicate with variants as a set shows them: one for all that are equal.

    A row is shown by its oldest variant that is still stored.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._variants: dict[Any, dict[Any, Any]] = {}  # for each row, its stored rows with their very values

    def stored_rows(self) -> set[Any]:
        return {stored for variants in self._variants.values() for stored in variants}

    def apply(self, added: Iterable[Any], removed: Iterable[Any]) -> Change:
        """Take in a change to the stored rows, and give the change to those that are shown."""
        decode, absent = self._layout.decode, object()
        before: dict[Any, Any] = {}
        for stored in removed:
            variants = self._variants[row := decode(stored)]
            before.setdefault(row, next(iter(variants.values())))
            del variants[stored]
        for stored in added:
            variants = self._variants.setdefault(row := decode(stored), {})
            before.setdefault(row, next(iter(variants.values()), absent))
            variants[stored] = row
        came, went, renewed = [], [], []
        for row, old in before.items():
            new = next(iter(self._variants[row].values()), absent)
            if new is absent:
                del self._variants[row]
                went.append(old)
            elif old is absent:
                came.append(new)
            elif new is not old:
                renewed.append(new)
        arity = self._layout.arity
        return Change(Relation.of(arity, came), Relation.of(arity, went), Relation.of(arity, renewed))
