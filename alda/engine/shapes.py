"""Generated loops that read rows out of one grouping, or move them to another.

A *shape* is the columns by which an index groups its rows. `groups[key]` is a leaf that holds the rest of each row.
Keys and rests are bare where they have one column, and tuples otherwise.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain, repeat
from typing import Any

from alda.engine.source import define, pack

Shape = tuple[int, ...]
Groups = dict[Any, dict[Any, int]]

_NAMES = {"chain": chain, "repeat": repeat}


def rest_of(arity: int, shape: Shape) -> Shape:
    """The columns that are not in the shape, and so are in its leaves."""
    return tuple(column for column in range(arity) if column not in shape)


def _parts(arity: int, shape: Shape) -> tuple[str, str]:
    """Code for the key and for the rest of a row whose columns are the variables `c0`, `c1` and so on."""
    return pack(f"c{column}" for column in shape), pack(f"c{column}" for column in rest_of(arity, shape))


@cache
def mover(arity: int, old: Shape, new: Shape, ranked: bool) -> Callable[[Any, Groups], None]:
    """`move(source, target)` adds each row to the target. Without `ranked`, the source's leaves are any iterables."""
    (old_key, old_rest), (key, rest) = _parts(arity, old), _parts(arity, new)
    rank = "rank" if ranked else "0"
    source = f"""\
def move(source, target):
    find = target.get
    for {old_key}, leaf in source.items():
        for {old_rest}{", rank in leaf.items()" if ranked else " in leaf"}:
            group = find({key})
            if group is None:
                target[{key}] = {{{rest}: {rank}}}
            else:
                group[{rest}] = {rank}
"""
    return define("move", source, _NAMES)


@cache
def reader(arity: int, shape: Shape) -> Callable[[Groups], Iterator[Any]]:
    """`read(groups)` iterates over the whole rows."""
    key, rest = _parts(arity, shape)
    if not shape:
        rows = "iter(groups.get((), ()))"
    elif len(shape) == arity - 1:
        columns = ", ".join(f"repeat(c{column})" if column in shape else "leaf" for column in range(arity))
        rows = f"chain.from_iterable(zip({columns}) for {key}, leaf in groups.items())"
    else:
        rows = f"({_parts(arity, ())[1]} for {key}, leaf in groups.items() for {rest} in leaf)"
    return define("read", f"def read(groups):\n    return {rows}\n", _NAMES)


@cache
def tester(arity: int, shape: Shape) -> Callable[[Groups, Any], bool]:
    """`has(groups, row)` for any Python value as the row."""
    key, rest = _parts(arity, shape)
    source = f"""\
def has(groups, row):
    if type(row) is tuple or isinstance(row, tuple):
        try:
            {_parts(arity, ())[1]} = row
        except ValueError:
            return False
        return {rest} in groups.get({key}, ())
    return row in frozenset()
"""
    return define("has", source if shape else "def has(groups, row):\n    return row in groups.get((), ())\n", _NAMES)
