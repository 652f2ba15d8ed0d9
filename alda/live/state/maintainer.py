"""One object's database, and the input bindings that feed it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from alda import ir
from alda.engine.change import Change, DeltaQueue
from alda.engine.database import Cap, Database
from alda.engine.meter import TooLargeError, describe
from alda.engine.objects import census
from alda.engine.objects.census import Census, Reclassified
from alda.engine.objects.database import StoringDatabase
from alda.engine.objects.expressions import Guard
from alda.engine.objects.layout import Layout, Projection
from alda.engine.questions.evaluation import Input
from alda.engine.relation import Relation
from alda.engine.witness import unpack
from alda.errors import warn
from alda.live.objects.result import Result
from alda.live.objects.results import StoredResults, computed_from
from alda.live.objects.unfollowed import Cause, can_change
from alda.live.program.compiled import CompiledProgram
from alda.live.state.inputs import InputBinding, Target
from alda.live.sync.operation import Busy, Claimed, Operation, Phase, refuse_untracked_read
from alda.live.sync.resource import Backing, Resource, expire_readers
from alda.values.nature import has_objects, is_tracked, objects_in
from alda.values.variants import value_in

R = TypeVar("R")

_MOST_ROUNDS = 4  # of updating for one read; only an expression that writes can keep outdating results


class Maintainer:
    """The database is only ever a result of the bindings' sources, so it can be dropped and made again.

    That happens after a failure has torn it, when a source turns out to be three-valued, when a Python name that the
    rules read has been rebound, and when values come that need another regime. It is used under the lock of `owner`,
    whose caches are emptied whenever the database is torn or dropped. Others only read its public attributes.
    """

    def __init__(self, program: CompiledProgram, owner: Resource) -> None:
        self._program, self._owner = program, owner
        self._bindings: dict[str, InputBinding] = {}
        self._three_valued_bases: frozenset[str] = frozenset()
        self.census: Census | None = None
        self._target: Target | None = None
        self._projections: dict[str, tuple[Projection, DeltaQueue]] = {}
        self._updater: Operation | None = None
        self._warnings: list[str] = []  # to be given once the rules have stopped running
        self.database: Database | None = None
        self.results: StoredResults | None = None
        self.layouts: dict[str, Layout] = {}
        self.guards: list[Guard] = []  # of the Python names that the stored rows rest on
        self.three_valued: set[str] = set()  # the predicates that can have unknown facts
        self.seconds_asked = 0.0  # spent on questions about predicates that are not stored

    def binding(self, predicate: str) -> InputBinding:
        if predicate not in self._bindings:
            schema = self._program.schema(ir.without(predicate, ir.Origin.POSSIBLE))
            self._bindings[predicate] = InputBinding(predicate, schema)
        return self._bindings[predicate]

    def refuse_reentry(self, operation: Operation) -> None:
        """Raise if one of its own expressions is what wants its derived sets."""
        if self._updater is operation:
            refuse_untracked_read()

    def drop_database(self, operation: Operation) -> None:
        """Let go of all that is derived. The next read derives what it needs."""
        operation.require_own_locks()
        self._owner.invalidate()
        self.database = self._target = self.results = None
        self._projections = {}

    # Taking in changes

    def pull(self, operation: Operation, bindings: Sequence[InputBinding]) -> None:
        """Bring some base predicates up to date with their sources, which are held and up to date themselves."""
        if operation.is_reentered:
            operation.require_own_locks()
            self.refuse_reentry(operation)
        operation.notice(self._owner)  # a read may be the first to see a write that could not be intercepted
        three_valued = [each.predicate for each in bindings if each.upstream and each.upstream.is_three_valued()]
        if not self._three_valued_bases.issuperset(three_valued):
            self._three_valued_bases, self.census = self._three_valued_bases.union(three_valued), None
        for namespace, name, value in self.guards:
            if isinstance(namespace, Backing):  # catching up expires just the results that read what has changed
                operation.hold(namespace)
            elif namespace.get(name) is not value:
                self.census = None
        if self._three_valued_bases:
            bindings = [*bindings, *self._possible_halves(bindings)]
        try:
            while not self._try_to_pull(operation, bindings):
                self.database = None
        except BaseException:
            self._owner.invalidate()
            raise
        if self.results is not None:
            self.results.expire_volatile()

    def _possible_halves(self, bindings: Sequence[InputBinding]) -> Iterable[InputBinding]:
        for binding in bindings:
            if binding.predicate in self._three_valued_bases:
                half = self.binding(ir.possible(binding.predicate))
                half.connect(binding.source)
                yield half

    def _try_to_pull(self, operation: Operation, bindings: Sequence[InputBinding]) -> bool:
        """Gives False if the database turns out not to fit the values that have come."""
        if self.census is None:
            self.database = None
            domains, self.three_valued = self._program.domains(self._three_valued_bases)
            self.census = Census(domains, maintained=True)
        database, known = self.database, self.census
        if database is not None and (database.torn or (self.results is not None and self.results.is_void())):
            return False
        # The census sees whole sets before they are copied, so that the first database is already the right one.
        for binding in bindings:
            if database is None or binding.predicate not in database.relations:
                binding.survey(operation, known)
        if known.reclassify() and database is not None:
            return False
        target = self._start_afresh(known) if database is None else self._target
        assert target
        try:
            for binding in bindings:
                binding.pull(operation, target)
        except Reclassified:
            return False
        return True

    def _start_afresh(self, known: Census) -> Target:
        self._owner.invalidate()
        program = self._program.specialized(self._three_valued_bases, known.regime)
        self.layouts, self.guards, self._projections, self.results = program.layouts, list(known.guards), {}, None
        if program.stores_results:
            sites = [site for layer in program.sites.values() for site in layer]
            self.results = StoredResults(self._owner, sites, self.guards, self._warn_once)
            database: Database = StoringDatabase(program, self.results)
        else:
            database = Database(program.strata, {})
        database.on_renewal = self._renew
        self._target = Target(database, known, self.layouts, self._renew, self._arrive)
        self.database = database
        return self._target

    def _renew(self, predicate: str, rows: Relation | None) -> None:
        """Rows have gone and come again, so what was computed from them is computed again. None stands for all."""
        assert self.census and self._target
        if not self.census.has_objects():
            return
        rows = self._target.database.relations[predicate] if rows is None else rows
        values = [value_in(value) for row in rows for value in unpack(row, rows.arity) if type(value) is not ir.Box]
        # A chain's rows also go and come when their rules are run again, which says nothing of the objects in them.
        is_written = self._bindings[predicate].store is not None if predicate in self._bindings else False
        for record in computed_from(values):
            if is_written:
                expire_readers(record, None)
            else:
                self._expire(reader for reader in record.readers(None) if reader.owner is self._owner)
        for value in {value for value in values if not has_objects([value])} if self.results else ():
            self._expire(self.results.computed_from(value))  # type: ignore[union-attr]

    def _arrive(self, rows: Relation) -> None:
        """A new row must not be judged by what an untracked object in it was like when an older row brought it."""
        objects = objects_in(value for row in rows for value in unpack(row, rows.arity))
        for record in computed_from(each for each in objects if can_change(each) and not is_tracked(type(each))):
            self._expire(reader for reader in record.readers(None) if reader.owner is self._owner)

    def _expire(self, results: Iterable[Any]) -> None:
        for result in results:
            result.expire()
            self._owner.invalidate()

    def _warn_once(self, rule: ir.Rule, cause: Cause) -> None:
        if (subject := (rule.text, rule.head.position, cause.subject)) not in self._program.warned:
            self._program.warned.add(subject)
            self._warnings.append(cause.message + describe(rule))

    def everything(self) -> list[Result]:
        """The result whose expiry has all expressions run again, if any are stored."""
        return [] if self.results is None else [self.results.whole]

    def is_settled(self) -> bool:
        return self.results is None or self.results.is_settled()

    # Giving out rows

    def relation(self, operation: Operation, predicate: str) -> Relation:
        """A predicate's rows, up to date. The base predicates that it depends on have been pulled in this operation."""
        stored = self.update(operation, predicate)
        return self._projected(predicate, stored) if predicate in self.layouts else stored

    def shown(self, predicate: str) -> Relation:
        """What `relation` last gave."""
        assert self.database
        return self.database.relations[_shown(predicate) if predicate in self.layouts else predicate]

    def inputs(self, operation: Operation, predicates: Sequence[str]) -> dict[str, Input]:
        """The same with all their variants and with their possible facts, for a query to start from."""
        found = {}
        for name in (*predicates, *[ir.possible(name) for name in predicates if name in self.three_valued]):
            relation = self.update(operation, name)
            assert self.census
            found[name] = Input(relation, self.layouts.get(name), self.census.kinds_of(name))
        return found

    def changes(
        self, operation: Operation, predicate: str, queue: DeltaQueue | None
    ) -> tuple[Relation, Change | None, DeltaQueue]:
        """As `DerivedContents.changes`."""
        rows = self.relation(operation, predicate) if ir.is_possible(predicate) else self.shown(predicate)
        database = self.database
        assert database
        name = _shown(predicate) if predicate in self.layouts else predicate
        if queue is not None and database.is_listening(queue, name) and (changes := queue.take()) is not None:
            return rows, changes.get(name) or Change.nothing(rows.arity), queue
        return rows, None, database.listen(name)

    def running(self, function: Callable[..., R], *arguments: object) -> R:
        """Call what runs the database's program."""
        assert self.census
        token = census.current.set(self.census)
        try:
            return function(*arguments) if self.results is None else self.results.recording(function, *arguments)
        finally:
            census.current.reset(token)

    def update(self, operation: Operation, predicate: str, cap: Cap | None = None) -> Relation:
        """The predicate as it is stored. It raises `TooLargeError` as `Database.update` does, perhaps dropping that."""
        for _ in range(_MOST_ROUNDS):
            database = self.database
            assert database
            if not database.is_behind(predicate):
                break
            if cap and database.is_too_large(predicate, cap):
                raise TooLargeError
            operation.require_own_locks()
            self._update(operation, predicate, cap)
            while messages := self._warnings or (self.census and self.census.warnings):
                warn(messages.pop(0))
            if self.results is None:
                break
        assert self.database
        return self.database.relations[predicate]

    def _update(self, operation: Operation, predicate: str, cap: Cap | None) -> None:
        while True:
            assert self.database
            try:
                self._updater = operation
                operation.call(Phase.MAINTENANCE, self.running, self.database.update, predicate, cap)
                self._updater = None
                return
            except BaseException as error:
                self._updater = None
                if isinstance(error, TooLargeError) and not self.database.torn:
                    raise
                self._owner.invalidate()
                # The user's code may have swallowed one of these, and gone on to a wrong result.
                if isinstance(error, Busy | Claimed | Reclassified | TooLargeError):
                    self.database = None
                if not isinstance(error, Reclassified):
                    raise
            field = ir.without(ir.without(predicate, ir.Origin.POSSIBLE), ir.Origin.UNKNOWN)
            self.pull(operation, [self.binding(base) for base in self._program.linked.bases(field)])

    def _projected(self, predicate: str, stored: Relation) -> Relation:
        """The rows of a predicate with variants, which the database keeps as if they were a base predicate's."""
        database, name = self.database, _shown(predicate)
        assert database
        try:
            was_torn, database.torn = database.torn, True
            if predicate not in self._projections:
                self._projections[predicate] = Projection(self.layouts[predicate]), database.listen(predicate)
                database.relations[name] = self._projections[predicate][0].apply(stored, ()).added
            projection, queue = self._projections[predicate]
            if (changes := queue.take()) is None:
                now, before = stored.rows(), projection.stored_rows()
                database.apply(name, projection.apply(now - before, before - now))
            elif change := changes.get(predicate):
                database.apply(name, projection.apply(change.added, change.removed))
            database.torn = was_torn
        except BaseException:
            self._owner.invalidate()
            raise
        return database.relations[name]


def _shown(predicate: str) -> str:
    return ir.auxiliary(predicate, "shown")
