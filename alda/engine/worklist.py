"""Follows a linear recursion row by row. Where a round would have only a row or two, its overhead is all the cost."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from alda.engine.join import Run, failure
from alda.engine.meter import PASSING
from alda.engine.relation import Relation, next_rank
from alda.engine.shapes import tester
from alda.engine.strata import Stratum, Use
from alda.errors import AldaError

BACKLOG = 64  # rows that wait for one join, above which rounds are worth their overhead again
BATCH = 4096  # rows that are followed before what they gave is stored and counted


class Worklist:
    """Each row that is found waits in a queue for each atom that reads it, so one call of a join can go a long way.

    New rows are stored a batch at a time. No join can miss them, since a linear rule reads only the row that drives it.
    """

    def __init__(self, stratum: Stratum, run: Run, pending: Mapping[str, Relation]) -> None:
        self._run = run
        self._queues: dict[str, dict[Use, deque[Any]]] = {
            name: {use: deque(pending.get(name, ())) for use in stratum.uses.get(name, ())} for name in stratum.arities
        }
        self._found: dict[str, dict[Any, int]] = {}  # the rows of this batch, with their ranks
        self._steps_left = 0

    def batches(self) -> Iterator[tuple[str, Relation]]:
        """New rows, which the caller must store before it asks for more. It ends with no backlog, or a large one."""
        queues = [(use, queue) for by_use in self._queues.values() for use, queue in by_use.items()]
        while 0 < max(len(queue) for _, queue in queues) <= BACKLOG:
            self._found, self._steps_left = {name: {} for name in self._queues}, BATCH
            joins = [(queue, self._prepare(use)) for use, queue in queues]
            while self._steps_left > 0 and any([queue for queue, _ in joins]):  # noqa: C419 (a generator is slower)
                for queue, join in joins:
                    if queue:
                        join(self._drain(queue))
            for name, rows in self._found.items():
                if rows:
                    yield name, Relation(self._run.relations[name].arity, (), {(): rows}, len(rows))

    def backlog(self) -> dict[str, Relation]:
        """The rows whose consequences have not all been derived."""
        rows = {name: [row for queue in by_use.values() for row in queue] for name, by_use in self._queues.items()}
        return {name: Relation.of(self._run.relations[name].arity, rows[name]) for name in rows if rows[name]}

    def _drain(self, queue: deque[Any]) -> Iterator[Any]:
        """The queue's rows, and those that join it meanwhile, until the batch is full or the backlog is large."""
        taken, most = 0, self._steps_left
        while 0 < len(queue) <= BACKLOG and taken < most:
            taken += 1
            yield queue.popleft()
        self._steps_left = 0 if queue else most - taken

    def _prepare(self, use: Use) -> Callable[[Iterator[Any]], None]:
        """The function that runs one join on some rows."""
        derivation, meter = use.derivation, self._run.meter
        bound = derivation.streamed(use.body_index).bind(self._run)
        add, output = self._adder(derivation.head), {(): self._found[derivation.head]}

        def join(rows: Iterator[Any]) -> None:
            if meter:
                meter.rule, meter.stored = derivation.rule, 0
            try:
                if bound:
                    bound[0](rows, add, output)
            except (AldaError, *PASSING):
                raise
            except Exception as error:  # from a value's own hash or comparison
                raise failure(derivation.rule, error, {}) from error
            for _ in rows:  # the join has left these because they can give nothing new
                pass

        return join

    def _adder(self, name: str) -> Callable[[Any], None]:
        relation, found = self._run.relations[name], self._found[name]
        queues = list(self._queues[name].values())
        is_stored: Callable[[Any], bool] = relation.groups.get((), ()).__contains__
        if relation.shape:
            is_stored = partial(tester(relation.arity, relation.shape), relation.groups)

        def add(row: Any) -> None:
            if row not in found and not is_stored(row):
                found[row] = next_rank()
                for queue in queues:
                    queue.append(row)

        return add
