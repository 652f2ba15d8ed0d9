"""Unions and intersections of leaves, as bits where that pays.

Where the same leaves recur and draw on few values, each becomes an integer with a bit for each value, and a union is
then one `|`. The bits last for one run over a stratum, so storage has just one form.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import reduce
from itertools import chain, compress, filterfalse, islice
from operator import or_
from typing import Any

from alda.engine.relation import Batch, Relation
from alda.engine.shapes import Shape

Leaf = Collection[Any]
Parts = Mapping[Any, list[Leaf]]  # for each key, the leaves to unite

MANY = 48  # leaves in one union, below which bits are not considered
FEW = 12  # values in a leaf, below which it is intersected as it is
_SAMPLE = 32  # keys, and leaves of each, that are looked at to judge a join's output
_MOST_BITS = 1 << 13  # the table of single bits takes the square of this, in bits
_DIGITS = bytes.maketrans(b"01", b"\0\1")

# What bits are weighed by. Costs are rough, and in units of adding one value to a set.
_SET_COST_PER_LEAF = 3  # calling `update`, apart from the values
_BITS_COST_PER_LEAF = 7  # finding its mask by identity, and one `|`
_DECODING_COST = 30  # for each mask, apart from its digits
_DIGITS_PER_UNIT = 3  # a digit is only skipped or kept, in C
_LEAST_REUSE = 3  # how often a leaf must recur to repay encoding it
_LEAST_UNIONS = 4  # of `MANY` leaves each, below which weighing would cost more than it could save
_FREE_MASKS = 2000  # leaves that may be encoded before any reuse has shown
_LEAVES_PER_MASK = 4  # after that, the leaves united for each one encoded
_LEAST_LEAF = 3  # values in a typical leaf, below which a set takes them as fast
_GLANCE = 8  # leaves that stand for all those of one union
_FEW_BITS = 6  # picked out one by one, before all the digits are decoded


def unite(parts: Parts) -> Batch:
    """Each key's leaves as one collection."""
    return {key: leaves[0] if len(leaves) == 1 else set().union(*leaves) for key, leaves in parts.items()}


class Bits:
    """Numbers values as it meets them. Once there are too many it is `sparse`, and does everything with sets."""

    def __init__(self, leaves_only_grow: bool = False) -> None:
        self._leaves_only_grow = leaves_only_grow  # so that a mask is still right if it has as many bits as its leaf
        self.values: list[Any] = []
        self.bit: dict[Any, int] = {}
        self.sparse = False
        # By the identity of a leaf, which `held` keeps in use. They are good for one join, as no leaf changes in it.
        self.masks: dict[int, int] = {}
        self.held: list[Leaf] = []
        self.earlier: dict[int, tuple[Leaf, int]] = {}  # leaves of the last joins, which later ones may read
        self.stored: dict[tuple[int, Any], int] = {}  # by index and key: some of the leaf, or all of it
        self.calls = 0  # leaves that this join has asked to unite

    def end_join(self) -> None:
        if self._leaves_only_grow:  # the next join often has the same delta
            self.earlier |= {id(leaf): (leaf, self.masks[id(leaf)]) for leaf in self.held if type(leaf) is dict}
        self.masks, self.held, self.calls = {}, [], 0

    def _encode(self, leaf: Leaf) -> int:
        """The leaf's mask. Values that are new get the next bits."""
        try:
            return sum(map(self.bit.__getitem__, leaf))
        except KeyError:
            new = list(filterfalse(self.bit.__contains__, leaf))
        if len(self.values) + len(new) > _MOST_BITS:
            self.sparse = True
            return 0
        self.bit.update((value, 1 << number) for number, value in enumerate(new, len(self.values)))
        self.values += new
        return self._encode(leaf)

    def _learn(self, leaves: Collection[Leaf]) -> bool:
        """Give each leaf a mask. False if there are too many values for that."""
        for leaf in leaves:
            if id(leaf) not in self.masks:
                mask = self.earlier.pop(id(leaf), (leaf, 0))[1]
                self.masks[id(leaf)] = mask if mask.bit_count() == len(leaf) else self._encode(leaf)
                self.held.append(leaf)
                if self.sparse:
                    return False
        return True

    def _mask(self, leaves: list[Leaf]) -> int:
        """Of their union; 0 if there are too many values."""
        try:
            return reduce(or_, map(self.masks.__getitem__, map(id, leaves)))
        except KeyError:
            return self._mask(leaves) if self._learn(leaves) else 0

    def _decode(self, mask: int) -> Iterator[Any]:
        """The values of a mask, picked by its binary digits from the lowest."""
        return compress(self.values, bin(mask)[:1:-1].encode().translate(_DIGITS))

    def union(self, leaves: list[Leaf]) -> set[Any]:
        """The union of many leaves, for a join that goes on with it."""
        if not self.sparse and self._union_pays(leaves) and (mask := self._mask(leaves)):
            united = set(self._decode(mask))
            self.masks[id(united)] = mask
            self.held.append(united)
            return united
        return set().union(*leaves)

    def _union_pays(self, leaves: list[Leaf]) -> bool:
        """Whether leaves recur, and overlap enough to outweigh decoding a mask of all the values."""
        self.calls += len(leaves)
        typical = sum(map(len, leaves[:_GLANCE])) / _GLANCE
        reused = len(self.held) < _FREE_MASKS + self.calls / _LEAVES_PER_MASK
        return reused and typical >= _LEAST_LEAF and typical * len(leaves) > len(self.values)

    def meet(self, one: dict[Any, int], other: dict[Any, int]) -> Collection[Any]:
        """The intersection of two stored leaves that the join will meet many times."""
        if self.sparse or len(one) < FEW or len(other) < FEW:
            return one.keys() & other.keys()
        try:
            mask = self.masks[id(one)] & self.masks[id(other)]
        except KeyError:
            self._learn((one, other))
            return self.meet(one, other)
        found: set[Any] = set()
        while mask:
            if len(found) == _FEW_BITS:
                return found.union(self._decode(mask))
            number = mask.bit_length() - 1
            value = self.values[number]
            found.add(value)
            mask ^= self.bit[value]
        return found

    def missing(self, relation: Relation, shape: Shape, parts: Parts, rank: int) -> Relation | None:
        """As `Relation.missing` of the united parts, or None if bits would not pay."""
        if not self._pays(parts):
            return None
        index = relation.indexes.get(shape, {})
        latest: dict[int, tuple[Leaf, int]] = {}
        groups, size, previous, united = {}, 0, None, 0
        for key, leaves in parts.items():
            old, leaf = self.stored.get((id(index), key), 0), index.get(key, ())
            if old.bit_count() != len(leaf):
                old = self._encode(leaf)
            if leaves != previous:  # as in a clique, neighbouring keys often unite the very same leaves
                previous, united = leaves, self._mask(leaves)
            if new := united & ~old:
                groups[key] = rests = dict.fromkeys(self._decode(new), rank)
                latest[id(rests)] = rests, new
                size += len(rests)
            if self.sparse:
                return None
            if index:
                self.stored[id(index), key] = old | new
        self.earlier = latest
        return Relation(relation.arity, shape, groups, size)

    def _pays(self, parts: Parts) -> bool:
        """Whether uniting a join's output costs less as bits than as sets, judged from a sample."""
        if self.sparse or (listed := sum(map(len, parts.values()))) < MANY * _LEAST_UNIONS:
            return False
        stride = max(len(parts) // _SAMPLE, 1)
        sample = [leaf for leaves in islice(parts.values(), 0, None, stride) for leaf in leaves[:_SAMPLE]]
        plain = listed * (_SET_COST_PER_LEAF + sum(map(len, sample)) / len(sample))
        spread = len(sample) // _SAMPLE + 1 if self.values else 1
        digits = max(len(self.values), len(set().union(*sample[::spread])))
        decoding = len(parts) * (_DECODING_COST + digits / _DIGITS_PER_UNIT)
        if plain < _BITS_COST_PER_LEAF * listed + decoding:
            return False
        if _LEAST_REUSE * len(set(map(id, sample))) < len(sample):
            return True  # even the sample shows that leaves recur
        every = list(chain.from_iterable(parts.values()))
        leaves = dict(zip(map(id, every), every, strict=True))
        unknown = leaves.keys() - self.masks.keys() - self.earlier.keys()
        return _LEAST_REUSE * sum(len(leaves[each]) for each in unknown) < plain
