"""What the code generator is asked for, and what it gives."""

from __future__ import annotations

from collections.abc import Callable, Collection
from enum import Enum, auto
from typing import Any, NamedTuple

from alda import ir
from alda.engine.indexes.access import Access
from alda.engine.shapes import Shape


class Task(NamedTuple):
    """What to compute: rows of `head` for the bindings of `body`."""

    head: tuple[ir.Term, ...]
    body: ir.Body
    driver: ir.Atom | None = None  # an atom over the rows passed in, which are read first
    replaces: int | None = None  # the hypothesis that the driver's rows already satisfy
    parameters: tuple[str, ...] = ()  # variables whose values are passed in
    lenient: bool = False  # a binding whose expression raises just fails
    below: Collection[str] = ()  # predicates whose rows must rank lower than the row of the last atom
    flat: bool = False  # the result is wanted as whole rows
    streams: bool = False  # the inputs are an iterable of the driver's rows, a function to call with each result, and
    # an output for the meter to look at


class PartsOf(Enum):
    """What the lists hold, when generated code gives for each key a list of collections that are yet to be united."""

    LEAVES = auto()  # only leaves of stored relations
    SETS = auto()  # sets that the code made


class Failure(NamedTuple):
    """A call of `failed` in generated code."""

    body_index: int  # of the hypothesis that raised
    variables: tuple[str, ...]  # those whose values it is passed


class Code(NamedTuple):
    """`function(*constants, *indexes, *finders, *folds, *reports, failed, meter, bits, *inputs)` gives rows.

    They are grouped by `shape`. Each group is a set or, with `in_parts`, a list. Hypotheses are named by their
    indexes in the task's body.
    """

    function: Callable[..., Any]
    source: str
    order: tuple[int, ...]
    constants: tuple[Any, ...]
    indexes: tuple[tuple[int, Shape], ...]  # each with the atom whose relation it is of
    accesses: tuple[tuple[int, Access], ...]  # the same for its computed indexes, each of which gives a finder
    folds: tuple[int, ...]
    domains: tuple[int, ...]  # those that it reports results to, each by two arguments: see `Join.bind`
    failures: tuple[Failure, ...]
    shape: Shape
    in_parts: PartsOf | None
    scans: tuple[int, ...]  # the atoms that it reads whole for want of an index
