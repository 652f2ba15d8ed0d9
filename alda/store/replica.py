"""Keeps the base facts of one object or module equal to those of a store.

The database is the truth. A write takes the store's lock, catches up, changes the sets, and commits what then differs.
If that fails the sets are changed back, so they never keep what the database lacks.
"""

from __future__ import annotations

import reprlib
import threading
import weakref
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from math import inf
from time import monotonic
from typing import Any, TypeVar

from sqlalchemy import Connection

from alda.errors import FactError, plural
from alda.live.state.instance import InstanceState
from alda.live.sync.operation import Operation, backings, checked, running
from alda.live.sync.resource import Backing, Resource, Undo
from alda.live.sync.transaction import Transaction
from alda.store import tables
from alda.store.database import Database
from alda.store.errors import StoreError
from alda.store.fields import MARKS, Change, StoredField, dropped_rows
from alda.store.variables import Variables
from alda.store.writer import Writer

R = TypeVar("R")
Changes = dict[StoredField, Change]


class Replica(Backing):
    """Its fields know what the store held at `_head`, unless it `_is_torn`.

    It is torn while a change is half made, and after one that cannot be kept. The next read then makes every set equal
    to what is stored. Its state changes only under its lock.

    It has a `_writer` during a write, and during a transaction that claims it. `leave` gives that up, and is also
    called with False on every way out, which does nothing after a call with True.
    """

    def __init__(self, state: InstanceState, database: Database, name: str, stale: float) -> None:
        super().__init__((database.title, name))
        self.title = f"{name!r} in {database.title}"
        self._database, self._name, self._stale = database, name, stale
        self._variables, self._is_module = Variables(state, self), state.owner is None
        self._query = tables.stamp_query(database.engine.dialect, name)
        self._head = tables.Head(-1, "")
        self._good_until = -inf  # by the clock, for `stale`
        self._writer: Writer | None = None
        self._has_joined = False  # a transaction, and has caught up under its lock
        self._committed: tuple[tables.Head, Changes] | None = None  # until the transaction has ended in memory too
        self._is_torn = self._is_closed = False
        self._may_differ = False  # a set may have changed in a way that was not intercepted

    # Opening and closing

    def open(self, operation: Operation) -> None:
        operation.skip_check(self)
        state = self._variables.state
        if state.backing is not None and state.backing is not self:
            raise StoreError("this object is stored already. Close its store first.")
        if any(resource.claims for resource in state.resources(operation)):
            raise StoreError("`persist` cannot be a part of a transaction on the object. Call it before that.")
        self._hold(operation)
        try:
            self._add_fields(operation, self._variables.new_fields(operation))
        except BaseException:
            self._variables.release()
            self._database.close_idle()
            raise
        backings.add(id(self))
        weakref.finalize(self, backings.discard, id(self))

    def close(self, operation: Operation) -> None:
        if self._is_closed:
            return
        self._hold(operation)
        if self.claims:
            raise StoreError("a store cannot be closed inside a transaction on its object.")
        if not self._is_torn and self._has_unseen_writes(operation):
            self.catch_up(operation)
        self._is_closed = True
        self._variables.release()
        backings.discard(id(self))
        self._database.close_idle()

    def _add_fields(self, operation: Operation, new: Mapping[str, StoredField]) -> None:
        """The store takes the rows of the fields that it has never had. The others take the store's."""
        if not (new or self._variables.fields):
            raise StoreError(
                "there is nothing to store, since no variable is a base predicate. Define the rules first."
            )
        try:
            if not self._read(tables.exists):
                self._lock(creating=True)
            head, stored = self._read(tables.snapshot)
            must_write = any(field.mark and name not in stored for name, field in new.items())
            if must_write and self._lock() != head:
                head, stored = self._read(tables.snapshot)
            unknown = [field for name, field in new.items() if name not in stored]
            known = [field for field in (*self._variables.fields.values(), *new.values()) if field not in unknown]
            changes = {field: field.change_to(stored.get(field.name, set())) for field in known}
            self._refuse_losses(new, changes, stored)
            values = self._variables.prepare(operation, changes)
            del stored
            if self._writer is not None:
                deltas = {
                    each.name: tables.Delta([each.mark, *each.texts.values()], ()) for each in unknown if each.mark
                }
                head = self._writer.run(partial(tables.write, name=self._name, head=head, deltas=deltas, size=0))
                self._writer.commit()
        finally:
            self.leave(False)
        self._variables.adopt(operation, new)
        self._take_in(head, changes, values)
        self._may_differ = True

    def _refuse_losses(self, new: Mapping[str, StoredField], changes: Changes, stored: Mapping[str, set[str]]) -> None:
        for name, field in new.items():
            if field in changes and (rows := dropped_rows(changes[field])):
                raise StoreError(
                    f"`{name}` has {plural(len(rows), 'row')} that the store {self.title} lacks, such as "
                    f"{reprlib.repr(next(iter(rows)))}. An object takes the rows of a store that exists, so that would "
                    "be lost. Call `persist` first, and add rows after."
                )
        for name in self._variables.fed & stored.keys():
            if stored[name] - MARKS:
                raise StoreError(f"`{name}` is fed by a derived set, but the store {self.title} has rows for it.")

    # Reading

    def get(self, name: str, /) -> bool:
        if running or checked:
            thread = threading.get_ident()
            if (operation := running.get(thread)) is not None:
                return operation.has_checked(self) or self.is_current()
            if (known := checked.get(thread)) is not None:
                if self not in known and self.is_current():
                    known.add(self)
                return self in known
        return self.is_current()

    def is_current(self) -> bool:
        if self._is_closed or (self._writer is not None and self._is_writing()):
            return True
        if self._is_torn or self._may_differ or (self._is_module and self._variables.is_rebound()):
            return False
        return monotonic() < self._good_until if self._stale else self._has_stamp()

    def has_latest_commit(self) -> bool:
        return self._is_closed or bool(self._stale) or self._is_writing() or self._has_stamp()

    def commits_with(self, other: Backing) -> bool:
        return isinstance(other, Replica) and other._database.title == self._database.title

    def _is_writing(self) -> bool:
        """Whether this thread has the store's lock, so that nobody else can commit."""
        writer = self._writer
        return writer is not None and writer.thread == threading.get_ident() and writer.is_open()

    def _has_stamp(self) -> bool:
        # This comes before every read, so it goes straight to the driver. `catch_up` deals with any trouble.
        idle = self._database.idle
        try:
            link = idle.pop()
        except IndexError:
            return False
        try:
            if link.file_identity and self._database.has_moved(link):
                self._database.discard(link)
                return False
            cursor = link.cursor
            cursor.execute(*self._query)
            found = cursor.fetchall()
        except BaseException as error:
            self._database.discard(link)
            if isinstance(error, Exception):
                return False
            raise
        idle.append(link)
        return bool(found) and found[0][0] == self._head.stamp

    def _hold(self, operation: Operation) -> None:
        operation.skip_check(self)
        if operation.is_reentered:
            operation.reserve(self)
        self.resources(operation)

    def resources(self, operation: Operation) -> list[Resource]:
        return self._variables.resources(operation)

    def catch_up(self, operation: Operation) -> None:
        self._hold(operation)
        if self._is_closed:
            return
        if self._writer is not None:
            self._writer.require_open()  # and then nobody else has written
        elif self.claims or self._is_torn or not self._has_unseen_writes(operation):
            started = monotonic()
            self._follow(operation, self._read(tables.head_of))
            self._good_until = started + self._stale
        else:
            self._store_unseen_writes(operation)

    def sync(self, operation: Operation) -> None:
        if self._is_closed:
            raise StoreError(f"the store {self.title} is closed.")
        self.catch_up(operation)

    def _read(self, query: Callable[[Connection, str], R]) -> R:
        def work(connection: Connection) -> R:
            return query(connection, self._name)

        return self._database.read(work) if self._writer is None else self._writer.run(work)

    def _follow(self, operation: Operation, head: tables.Head) -> None:
        """Take in the commits up to that one, or a later one."""
        if head == self._head and not self._is_torn:
            return
        fields = self._variables.fields
        changes = None if self._is_torn else self._from_log(head)
        if changes is None:
            head, stored = self._read(tables.snapshot)
            for field in fields.values() if self._is_torn else ():
                field.take_memory_as_stored(is_strict=False)
            changes = {field: field.change_to(stored.get(name, set())) for name, field in fields.items()}
        self._take_in(head, changes, self._variables.prepare(operation, changes))

    def _from_log(self, head: tables.Head) -> Changes | None:
        deltas = self._read(partial(tables.changes_between, old=self._head, new=head))
        if deltas is None:
            return None
        changes: Changes = {}
        for name, field in self._variables.fields.items():
            if name in deltas:
                if (change := field.incoming(deltas[name])) is None:
                    return None
                changes[field] = change
        return changes

    def _take_in(self, head: tables.Head, changes: Changes, values: Mapping[str, Any]) -> None:
        self._is_torn = True
        self._variables.take_in(changes, values)
        self._head, self._is_torn = head, False

    # Writes that could not be intercepted

    def note_alias(self) -> None:
        self._may_differ = True

    def _has_unseen_writes(self, operation: Operation) -> bool:
        variables = self._variables
        if self._is_module:
            variables.look(operation)
            if new := variables.new_fields(operation):
                self._add_fields(operation, new)
        if not self._may_differ:
            return False
        stores = {name: field.store for name, field in variables.fields.items() if field.store}
        for name, store in stores.items():
            store.check_aliases(operation, name)
        found = any(field.has_unseen_writes() for field in variables.fields.values())
        self._may_differ = found or any(store.is_aliased for store in stores.values())
        return found

    def _store_unseen_writes(self, operation: Operation) -> None:
        try:
            self._follow(operation, self._lock())
            self.commit(operation, [self])
            self.leave(True)
        except FactError as error:
            # Or every read would raise, and the alias that could mend the set may be gone.
            self._is_torn = True
            error.add_note("It came through an alias or a module's variable. The sets go back to what is stored.")
            raise
        finally:
            self.leave(False)

    # Writing

    def check_rows(self, store: Resource, rows: Collection[Any]) -> None:
        if self.claims:  # otherwise the commit follows at once, and finds out
            (codec,) = [field.codec for field in self._variables.fields.values() if field.store is store]
            for row in rows:
                codec.encode(row)

    def admit(self, operation: Operation, name: str, value: Any) -> Any:
        return self._variables.admit(operation, name, value)

    def note_variable(self, name: str, value: Any) -> None:
        self._may_differ |= self._variables.note(name, value)

    def write(self, operation: Operation, action: Callable[[], Undo]) -> None:
        self._hold(operation)
        claims = [claim for resource in self.resources(operation) for claim in resource.claims]
        if claims:
            if self._writer is None:  # one of its sets came into the transaction by being assigned to another object
                assert isinstance(claims[0], Transaction)
                claims[0].enlist(operation, self)
            action()
            return
        try:
            self._follow(operation, self._lock())
            self._is_torn = True  # if it is interrupted from here on
            self._commit_or_undo(operation, action)
            self.leave(True)
            self._is_torn = False
        finally:
            self.leave(False)

    def _commit_or_undo(self, operation: Operation, action: Callable[[], Undo]) -> None:
        undo = None
        try:
            undo = action()
            self.commit(operation, [self])
        except Exception:
            if undo is not None:
                undo()
            self._is_torn = False
            raise

    def _lock(self, creating: bool = False, writer: Writer | None = None) -> tables.Head:
        self._writer = self._writer or writer or Writer(self._database)
        if self._writer.members.setdefault(self._name, self) is not self:
            self._writer = None
            raise StoreError(f"two objects of one transaction have the same store, {self.title}.")
        return self._writer.lock(self._name, creating)

    def join(self, operation: Operation, around: Iterable[Backing]) -> None:
        if self._has_joined:
            return
        peers = [each for each in around if isinstance(each, Replica) and each._database is self._database]
        self._follow(operation, self._lock(writer=next(filter(None, [each._writer for each in peers]), None)))
        self._has_joined = True

    def commit(self, operation: Operation, members: Sequence[Backing]) -> None:
        replicas = [each for each in members if isinstance(each, Replica)]
        writing = {replica: changes for replica in replicas if (changes := replica._outgoing(operation))}
        writers = {replica._writer for replica in writing}
        if len(writers) > 1:
            raise StoreError("one transaction has written to two databases, which cannot commit as one.")
        heads = {replica: replica._send(changes) for replica, changes in writing.items()}
        for writer in filter(None, writers):
            writer.commit()
        for replica, changes in writing.items():
            replica._committed = heads[replica], changes

    def _outgoing(self, operation: Operation) -> Changes:
        self._hold(operation)
        if self._is_module:
            self._variables.look(operation)
        return {field: change for field in self._variables.fields.values() if (change := field.outgoing())}

    def _send(self, changes: Changes) -> tables.Head:
        assert self._writer
        deltas = {field.name: field.delta(change) for field, change in changes.items()}
        size = sum(len(field.texts) for field in self._variables.fields.values())
        return self._writer.run(partial(tables.write, name=self._name, head=self._head, deltas=deltas, size=size))

    def leave(self, succeeded: bool) -> None:
        """A commit that was undone in memory, as by an interrupt, comes back through the log like any other."""
        if succeeded and self._committed is not None:
            was_torn, self._is_torn = self._is_torn, True
            head, changes = self._committed
            for field, change in changes.items():
                field.note_committed(change)
            self._head, self._is_torn = head, was_torn
        self._committed, self._has_joined = None, False
        if self._writer is not None:
            self._writer.leave(self._name)
            self._writer = None

    def recover(self) -> None:
        if not self.claims:
            self.leave(False)
