"""One transaction in a database, for one or more of its stores."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import Connection

from alda.live.sync.lock import Holder, Lock
from alda.live.sync.operation import Busy
from alda.store import tables
from alda.store.database import Database, Link
from alda.store.errors import StoreError

R = TypeVar("R")


class Writer(Holder):
    """It begins when it first locks a store, and is rolled back when its last member leaves, unless it has committed.

    Threads of one process wait for each other here, with their locks released, and not in the database.
    """

    def __init__(self, database: Database) -> None:
        super().__init__()
        self.database = database
        self.members: dict[str, object] = {}  # by the name of its store, each replica that takes part
        self._link: Link | None = None
        self._ended = Lock()
        self.request(self._ended)

    def lock(self, name: str, creating: bool = False) -> tables.Head:
        """Keep all other writers of a store out, and give its latest commit."""
        self._take_turn(name)

        def locked(connection: Connection) -> tables.Head:
            if creating:
                tables.create(connection, name)
            return tables.head_of(connection, name, locking=True)

        def begin(link: Link) -> tables.Head:
            self.database.begin(link)
            return locked(link.connection)

        if self._link is not None:
            return self.run(locked)
        self._link, head = self.database.take(begin)
        return head

    def _take_turn(self, name: str) -> None:
        other = self.database.writers.setdefault("" if self.database.is_sqlite else name, self)
        assert isinstance(other, Writer)
        if other.thread != self.thread:
            failure = self.database.error("another thread of this process has kept it locked.")
            raise Busy(other._ended, seconds=self.database.timeout, failure=failure)
        if other is not self:
            raise StoreError(
                f"an open transaction of this thread has locked {self.database.title}, so this write would wait for "
                "ever. List both objects in the transaction, or write after it."
            )

    def is_open(self) -> bool:
        return self._link is not None and self.database.is_own(self._link)

    def require_open(self) -> Link:
        if self._link is None or not self.database.is_own(self._link):
            raise self.database.error("its transaction was lost, through an earlier error or a fork.")
        return self._link

    def run(self, work: Callable[[Connection], R]) -> R:
        """A failure of the database ends the transaction."""
        link, database = self.require_open(), self.database
        try:
            return work(link.connection)
        except BaseException as error:
            database.discard(link)
            if not isinstance(error, database.failures):
                raise
            failure = database.error(error)
        raise failure

    def commit(self) -> None:
        try:
            self.run(Connection.commit)
        except StoreError as error:
            if not self.database.is_sqlite:
                error.add_note("It failed during the commit, which may have gone through. The next read will tell.")
            raise

    def leave(self, name: str) -> None:
        """It may be called again."""
        self.members.pop(name, None)
        if self.members:
            return
        link, self._link = self._link, None
        if link is not None:
            self.database.end(link)
        for key, writer in list(self.database.writers.items()):
            if writer is self:
                del self.database.writers[key]
        self.release()
