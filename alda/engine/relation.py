"""A set of rows, grouped in as many ways as the plans need."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from collections.abc import Set as AbstractSet
from itertools import chain, count, filterfalse, islice
from typing import Any
from weakref import ref

from alda.engine.shapes import Groups, Shape, mover, reader, rest_of, tester

Batch = Mapping[Any, Collection[Any]]  # rows in some shape, as a join gives them

_SCANS_PER_INDEX = 3  # passes over the rows, which together cost about as much as indexing them

next_rank = count(1).__next__  # higher than any that a row has


class Follower:
    """Is told of each change to a relation, before the rows that were there are disturbed."""

    def inserting(self, rows: Relation) -> None:
        raise NotImplementedError

    def deleting(self, rows: Relation) -> None:
        raise NotImplementedError


class Relation:
    """Every index holds all the rows and has no empty leaf. An index, once made, stays the same dict for good.

    A leaf maps the rest of each row to the row's *rank*. In a recursion, each row has a derivation from rows of lower
    rank, which is how a deletion tells real support from a cycle that holds itself up. Leaves are dicts in any case:
    unlike sets, dicts of plain values cost the cycle collector nothing.
    """

    __slots__ = (
        "__weakref__",
        "_followers",
        "arity",
        "groups",
        "indexes",
        "is_torn",
        "lasting",
        "scans",
        "shape",
        "size",
    )

    def __init__(self, arity: int, shape: Shape = (), groups: Groups | None = None, size: int = 0) -> None:
        self.arity, self.size = arity, size
        self.shape, self.groups = shape, {} if groups is None else groups  # the first index
        self.indexes: dict[Shape, Groups] = {} if groups is None else {shape: groups}
        self.lasting = False  # kept between evaluations, so an index will pay for itself
        self.scans = 0
        self.is_torn = False  # it is in the middle of a change, or was left so
        self._followers: tuple[ref[Follower], ...] = ()

    @classmethod
    def of(cls, arity: int, rows: Iterable[Any]) -> Relation:
        leaf = dict.fromkeys(rows, 0)
        return cls(arity, (), {(): leaf} if leaf else {}, len(leaf))

    @classmethod
    def around(cls, arity: int, rows: AbstractSet[Any]) -> Relation:
        """A relation that reads the set where it lies, without ranks. It is copied only if rows are inserted."""
        if arity < 2 or not rows:  # a leaf of single values may be intersected, as a dict
            return cls.of(arity, rows)
        leaf: Any = rows
        return cls(arity, (), {(): leaf}, len(rows))

    def _is_borrowed(self) -> bool:
        """Whether its rows are still the caller's set, as `around` left them."""
        return not self.shape and type(self.groups.get((), self.groups)) is not dict

    def add_follower(self, follower: Follower) -> None:
        """It is told of changes for as long as something else keeps it."""
        self._followers = (*(each for each in self._followers if each() is not None), ref(follower))

    def _living_followers(self) -> list[Follower]:
        living = [follower for each in self._followers if (follower := each()) is not None]
        if len(living) < len(self._followers):
            self._followers = tuple(map(ref, living))
        return living

    def scanned(self) -> None:
        """Note a pass over all the rows. After a few, an index is the better buy."""
        self.scans += 1
        self.lasting |= self.scans > _SCANS_PER_INDEX

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[Any]:
        return reader(self.arity, self.shape)(self.groups)

    def __contains__(self, row: object) -> bool:
        return tester(self.arity, self.shape)(self.groups, row)

    def rows(self) -> set[Any]:
        return set(self if self.shape else self.groups.get((), ()))

    def rank(self, row: Any) -> int | None:
        """None if the row is not here."""
        return next((rank for leaf in self.present((), {(): [row]}).groups.values() for rank in leaf.values()), None)

    def ranked_rows(self) -> Iterator[tuple[Any, int]]:
        return zip(self, chain.from_iterable(map(dict.values, self.groups.values())), strict=True)

    def match(self, columns: Shape, key: Any) -> set[Any]:
        """The rest of each row that has `key` in the columns."""
        if not columns:
            return self.rows()
        if len(columns) == self.arity:
            return {()} if key in self else set()
        return set((self.indexes.get(columns) or self.index(columns)).get(key, ()))

    def index(self, shape: Shape) -> Groups:
        """The rows grouped by the columns. The index is built if it is new, and is kept up to date from then on."""
        groups = self.indexes.get(shape)
        if groups is None:
            if self.indexes:
                groups = {}
                mover(self.arity, self.shape, shape, not self._is_borrowed())(self.groups, groups)
            else:
                self.shape, groups = shape, self.groups
            self.indexes[shape] = groups
        return groups

    def copy(self) -> Relation:
        return Relation(self.arity, self.shape, {key: leaf.copy() for key, leaf in self.groups.items()}, self.size)

    def _aligned(self, shape: Shape, batch: Batch) -> tuple[Shape, Batch]:
        """The batch in a shape that this relation has an index for."""
        if shape in self.indexes or not self.indexes:
            return shape, batch
        moved: Groups = {}
        mover(self.arity, shape, self.shape, False)(batch, moved)
        return self.shape, moved

    def missing(self, shape: Shape, batch: Batch, rank: int = 0) -> Relation:
        """The rows of the batch that are not here, with the given rank."""
        if shape not in self.indexes:
            shape, batch = self._aligned(shape, batch)
        find = self.indexes.get(shape, self.groups).get
        groups, size = {}, 0
        for key, rests in batch.items():
            old = find(key)
            if old is None:
                new = dict.fromkeys(rests, rank)
            elif type(rests) is set:
                new = dict.fromkeys(rests.difference(old), rank)
            else:
                new = dict.fromkeys(filterfalse(old.__contains__, rests), rank)
            if new:
                groups[key] = new
                size += len(new)
        return Relation(self.arity, shape, groups, size)

    def present(self, shape: Shape, batch: Batch) -> Relation:
        """The rows of the batch that are here, with their ranks."""
        if not self.size:
            return Relation(self.arity)
        shape, batch = self._aligned(shape, batch)
        find = self.indexes[shape].get
        groups, size = {}, 0
        for key, rests in batch.items():
            if (leaf := find(key)) and (found := {rest: leaf[rest] for rest in rests if rest in leaf}):
                groups[key] = found
                size += len(found)
        return Relation(self.arity, shape, groups, size)

    def minus(self, other: Relation) -> Relation:
        return other.missing(self.shape, self.groups)

    def insert(self, new: Relation) -> None:
        """Add rows of which none is here yet."""
        if not new.size:
            return
        if not self.indexes:
            self.index(new.shape)
        elif not self.shape and self._is_borrowed():
            self.groups[()] = dict.fromkeys(self.groups[()], 0)
        self._insert(new, None)

    def _insert(self, new: Relation, done: Shape | None) -> None:
        """Add the rows to every index but the one that is `done`."""
        for follower in self._living_followers() if self._followers else ():
            follower.inserting(new)
        for shape, groups in self.indexes.items():
            if shape == done:
                continue
            source = new.indexes.get(shape)
            if source is None:
                mover(self.arity, new.shape, shape, True)(new.groups, groups)
                continue
            for key, rests in source.items():
                leaf = groups.get(key)
                if leaf is None:
                    groups[key] = rests.copy()
                else:
                    leaf.update(rests)
        self.size += new.size

    def extend(self, shape: Shape, parts: Mapping[Any, list[Any]]) -> Relation:
        """Add stored leaves, losing the ranks, and give the rows that were new: they are the last in their dicts."""
        groups, fresh, size = self.indexes[shape], {}, 0
        for key, leaves in parts.items():
            leaf = groups.get(key)
            if leaf is None:
                leaf = groups[key] = {}
            before = len(leaf)
            for part in leaves:
                leaf.update(part)
            if added := len(leaf) - before:
                fresh[key] = dict(islice(reversed(leaf.items()), added)) if before else leaf.copy()
                size += added
        new = Relation(self.arity, shape, fresh, size)
        self._insert(new, shape)
        return new

    def delete(self, old: Relation) -> None:
        """Remove rows that are all here."""
        if not old.size:
            return
        for follower in self._living_followers() if self._followers else ():
            follower.deleting(old)
        for shape, groups in self.indexes.items():
            for key, rests in old.index(shape).items():
                leaf = groups[key]
                if len(leaf) == len(rests):
                    del groups[key]
                else:
                    for rest in rests:
                        del leaf[rest]
        self.size -= old.size

    def replace(self, rows: Relation) -> None:
        """Add rows, each in place of an equal one if that is here."""
        self.delete(self.present(rows.shape, rows.groups))
        self.insert(rows)

    def absorb(self, rows: Relation) -> None:
        """Add rows, with their ranks, of which some may be here already."""
        if self.size and rows.size:
            new = rows.minus(self)
            rows = rows.present(new.shape, new.groups)
        self.insert(rows)


def all_but(arity: int, column: int) -> Shape:
    """The shape whose leaves hold just that column."""
    return rest_of(arity, (column,))
