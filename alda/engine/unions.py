"""Unites the leaves that a join listed for each key.

Where the same leaves recur under many keys and draw on few values, each becomes an integer with a bit for each value,
and a union is then one `|`. The bits last only for this call, so storage has just one form.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import reduce
from itertools import chain, compress, islice
from operator import or_
from typing import Any

from alda.engine.relation import Batch

Parts = Mapping[Any, list[Collection[Any]]]

_SAMPLE = 64
_MOST_BITS = 1 << 14  # a table of single bits takes the square of this, in bits
_DIGITS = bytes.maketrans(b"01", b"\0\1")


def unite(parts: Parts) -> Batch:
    if len(parts) > 8 and (dense := _as_bits(parts)):
        return dense
    return {key: leaves[0] if len(leaves) == 1 else set().union(*leaves) for key, leaves in parts.items()}


def _as_bits(parts: Parts) -> Batch | None:
    listed = sum(map(len, parts.values()))
    if listed < 3 * len(parts):
        return None
    stride = max(len(parts) // _SAMPLE, 1)
    sample = [leaf for leaves in islice(parts.values(), 0, None, stride) for leaf in leaves[:_SAMPLE]]
    # Costs are in units of adding one value to a set.
    plain = listed * sum(map(len, sample)) / len(sample)
    if plain < 8 * listed:
        return None
    every = list(chain.from_iterable(parts.values()))
    leaves = dict(zip(map(id, every), every, strict=True))
    encoding = 5 * sum(map(len, leaves.values())) + 6 * listed
    if encoding > plain:
        return None
    domain = list(set().union(*leaves.values()))
    if len(domain) > _MOST_BITS or encoding * (1 + len(domain) / 4000) + len(parts) * len(domain) > plain:
        return None
    bit = {value: 1 << place for place, value in enumerate(domain)}.__getitem__
    mask = {identity: sum(map(bit, leaf)) for identity, leaf in leaves.items()}.__getitem__
    decoded: dict[int, Collection[Any]] = {}
    united = {}
    for key, group in parts.items():
        bits = reduce(or_, map(mask, map(id, group)))
        if bits not in decoded:
            decoded[bits] = set(compress(domain, bin(bits)[:1:-1].encode().translate(_DIGITS)))
        united[key] = decoded[bits]
    return united
