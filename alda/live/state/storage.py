"""Decides which derived predicates are stored for a question, and which are derived on demand.

A predicate is stored if it is not much larger than the base facts that it comes from. Its cap grows with the time
that questions have taken, so that a set is built once they have cost about as much as building it would.
"""

from __future__ import annotations

from collections.abc import Collection
from math import inf
from typing import NamedTuple

from alda import ir
from alda.engine.database import Cap
from alda.engine.meter import TooLargeError
from alda.engine.strata import Layer
from alda.live.program.compiled import CompiledProgram
from alda.live.state.maintainer import Maintainer
from alda.live.sync.operation import Operation

FREE_ROWS = 100_000  # a set of this size is built in a few tenths of a second
ROWS_PER_BASE_ROW = 2
# A recursion under the field gets more, since without it no question is a matter of a few look-ups. This is enough for
# the closure of a hierarchy, and the limit keeps a vain attempt on a large graph to seconds.
INNER_ROWS_PER_BASE_ROW = 8
_MOST_INNER_ROWS = 2_000_000
CAP_GROWTH = 0.5  # caps grow by this share of the rows that the time spent on questions could have built


EVERYTHING = ir.auxiliary("", "everything")  # among what is given, it means that no derived predicate is unaffected


class Choice(NamedTuple):
    """All that a predicate is derived from, as far down as what is stored. It is itself in one of the lists."""

    stored: list[str]  # base and derived predicates, up to date in the database
    demanded: list[str]
    review_at: float  # the seconds spent on questions at which it should be made again


def choose(
    operation: Operation, maintainer: Maintainer, program: CompiledProgram, predicate: str, given: Collection[str]
) -> Choice:
    """Update or build what should be stored. The base predicates have been pulled, but for those `given`."""
    linked, database = program.linked, maintainer.database
    assert database
    base_rows = sum([database.relations[name].size for name in linked.bases(predicate) if name not in given])
    rate, own_layer = CAP_GROWTH * database.rows_per_second, database.strata.needs(predicate)[-1]
    rows = FREE_ROWS + ROWS_PER_BASE_ROW * base_rows + rate * maintainer.seconds_asked
    inner_rows = rows + min(INNER_ROWS_PER_BASE_ROW * base_rows, _MOST_INNER_ROWS)

    def cap(layer: Layer) -> float:
        return inner_rows if layer.recursive and layer is not own_layer else rows

    choice = Choice([], [], maintainer.seconds_asked + rows / rate if rate else inf)
    # These come first, since all that they are derived from is then stored too.
    for name in program.declared_under(predicate, stored=True):
        if _is_unaffected(program, name, given) and maintainer.database is database:
            _store(operation, maintainer, name, None)
    reached = {predicate: None}
    pending = [predicate]
    while pending and maintainer.database is database:
        name = pending.pop()
        if name not in linked.graph:
            choice.stored.extend([name] if name not in given else [])
        elif (
            _is_unaffected(program, name, given)
            and all(map(database.has, program.declared_under(name, stored=False)))
            and _store(operation, maintainer, name, cap)
        ):
            choice.stored.append(name)
        else:
            choice.demanded.append(name)
            pending += [read for read in linked.graph[name] if read not in reached]
            reached.update(linked.graph[name])
    return choice


def _is_unaffected(program: CompiledProgram, name: str, given: Collection[str]) -> bool:
    return not given or (EVERYTHING not in given and all(base not in given for base in program.linked.bases(name)))


def _store(operation: Operation, maintainer: Maintainer, name: str, cap: Cap | None) -> bool:
    """Gives whether it has kept to the cap."""
    try:
        for half in (name, ir.possible(name)) if name in maintainer.three_valued else (name,):
            maintainer.update(operation, half, cap)
    except TooLargeError:
        return False
    return True
