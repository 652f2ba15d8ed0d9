"""One object's database, and the input bindings that feed it."""

from __future__ import annotations

from collections.abc import Sequence

from alda import ir
from alda.engine.change import Change, DeltaQueue
from alda.engine.database import Database
from alda.engine.relation import Relation
from alda.live.program.compiled import CompiledProgram
from alda.live.state.inputs import InputBinding
from alda.live.sync.operation import Busy, Operation, Phase
from alda.live.sync.resource import Resource


class Maintainer:
    """The database is only ever a result of the bindings' sources, so it can be dropped and made again.

    That happens after a failure has torn it, and when a source turns out to be three-valued. It is used under the lock
    of `owner`, whose caches are emptied whenever the database is torn or dropped.
    """

    def __init__(self, program: CompiledProgram, owner: Resource) -> None:
        self._program, self._owner = program, owner
        self._bindings: dict[str, InputBinding] = {}
        self._three_valued_bases: frozenset[str] = frozenset()
        self.database: Database | None = None  # others only read it, and `three_valued`
        self.three_valued: set[str] = set()  # the predicates that can have unknown facts

    def binding(self, predicate: str) -> InputBinding:
        if predicate not in self._bindings:
            schema = self._program.schema(ir.without(predicate, ir.Origin.POSSIBLE))
            self._bindings[predicate] = InputBinding(predicate, schema)
        return self._bindings[predicate]

    def pull(self, operation: Operation, bindings: Sequence[InputBinding]) -> None:
        """Bring some base predicates up to date with their sources, which are held and up to date themselves."""
        operation.require_own_locks()
        operation.notice(self._owner)  # a read may be the first to see a write that could not be intercepted
        three_valued = [each.predicate for each in bindings if each.upstream and each.upstream.is_three_valued()]
        database = self.database
        if database is None or database.torn or not self._three_valued_bases.issuperset(three_valued):
            database = self._start_afresh(three_valued)
        try:
            for binding in bindings:
                binding.pull(operation, database)
                if binding.predicate in self._three_valued_bases:
                    possible = self.binding(ir.possible(binding.predicate))
                    possible.connect(binding.source)
                    possible.pull(operation, database)
        except BaseException:
            self._owner.invalidate()
            raise

    def _start_afresh(self, three_valued: Sequence[str]) -> Database:
        self._owner.invalidate()
        self.database = None
        self._three_valued_bases = self._three_valued_bases.union(three_valued)
        strata, self.three_valued = self._program.strata(self._three_valued_bases)
        self.database = Database(strata, {})
        return self.database

    def relation(self, operation: Operation, predicate: str) -> Relation:
        """A predicate, up to date. The base predicates that it depends on have been pulled in this operation."""
        database = self.database
        assert database
        if database.is_behind(predicate):
            operation.require_own_locks()
            try:
                operation.call(Phase.MAINTENANCE, database.update, predicate)
            except BaseException as error:
                self._owner.invalidate()
                if isinstance(error, Busy):  # an expression may have swallowed it, and gone on to a wrong result
                    self.database = None
                raise
        return database.relations[predicate]

    def changes(
        self, operation: Operation, predicate: str, queue: DeltaQueue | None
    ) -> tuple[Relation, Change | None, DeltaQueue]:
        """As `DerivedContents.changes`."""
        rows, database = self.relation(operation, predicate), self.database
        assert database
        if queue is not None and database.is_listening(queue, predicate) and (changes := queue.take()) is not None:
            return rows, changes.get(predicate) or Change.nothing(rows.arity), queue
        return rows, None, database.listen(predicate)
