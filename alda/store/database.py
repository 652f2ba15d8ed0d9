"""The connections to one database, which all the stores on it in a process share.

No connection passes through a fork. A child's use or close of one would disturb its parent's, and SQLite would take the
parent's file locks for the child's own.
"""

from __future__ import annotations

import os
import random
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from sqlalchemy import URL, Connection, NullPool, create_engine
from sqlalchemy.exc import SQLAlchemyError

from alda.live.sync.lock import Holder
from alda.store.errors import StoreError
from alda.store.urls import parse, title_of, without_secrets

R = TypeVar("R")

TIMEOUT = 10.0  # seconds to wait for a lock or a server, unless the URL says otherwise
_LONGEST_TIMEOUT = 86_400  # since the drivers count milliseconds in 32 bits
_LONGEST_PAUSE = 0.002  # seconds between two tries at SQLite's lock
_FORK_PATIENCE = 10.0  # seconds for which a fork waits for other threads to finish with their SQLite connections


class Link:
    """A connection that commits each statement by itself, unless `Database.begin` has been called."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.cursor: Any = connection.connection.cursor()  # the driver's own, for the check before each read
        self.writer: int | None = None  # the thread that has begun a transaction on it
        self.process = os.getpid()
        self.file_identity: tuple[int, int] | None = None  # of the SQLite file that it has open

    def close(self) -> None:
        with suppress(Exception):
            self.cursor.close()
        with suppress(Exception):
            self.connection.invalidate()  # which closes it without a rollback that might hang
            self.connection.close()


class Database:
    """`idle` has the connections that nobody is using. To take one or put it back is a single list operation."""

    def __init__(self, url: URL) -> None:
        self._url, self.title = url, title_of(url)
        self.is_sqlite, self.is_postgresql = (url.get_backend_name() == name for name in ("sqlite", "postgresql"))
        self.idle: list[Link] = []
        # The open transactions of this process, by what each has locked. Two URLs may differ only in their options.
        same = [other.writers for other in list(_databases.values()) if other.title == self.title]
        self.writers: dict[str, Holder] = same[0] if same else {}
        self._file = os.fsencode(url.database) if self.is_sqlite and url.database and "uri" not in url.query else None
        self._links: weakref.WeakSet[Link] = weakref.WeakSet()
        self._takers: set[int] = set()  # the threads that may have a connection that is not in `_links` yet
        weakref.finalize(self, _close_all, self.idle)
        try:
            self.timeout = float(str(url.query.get("timeout", TIMEOUT)))
            if not 0 <= self.timeout <= _LONGEST_TIMEOUT:
                raise ValueError(f"its `timeout` must be from 0 to {_LONGEST_TIMEOUT:,} seconds.")
            plain = url.difference_update_query(["timeout"])
            self.engine = create_engine(plain, poolclass=NullPool, hide_parameters=True, connect_args=self._options())
        except ImportError as error:
            advice = ' For PostgreSQL: pip install "alda[postgresql]".' if self.is_postgresql else ""
            reason = f"its driver `{error.name}` is not installed.{advice}"
        except (SQLAlchemyError, ValueError, TypeError) as error:
            reason = str(error)
        else:
            self.failures = (SQLAlchemyError, self.engine.dialect.loaded_dbapi.Error, OSError)
            return
        raise self.error(reason)

    def _options(self) -> dict[str, Any]:
        if self.is_sqlite:
            return {"timeout": self.timeout, "check_same_thread": False}
        if not self._url.get_driver_name().startswith("psycopg"):
            return {}
        options = {"connect_timeout": max(round(self.timeout), 2), "tcp_user_timeout": round(3000 * self.timeout)}
        return {name: value for name, value in options.items() if name not in self._url.query}

    def error(self, reason: object) -> StoreError:
        """To be raised outside any handler, so that it does not carry the driver's own error and its secrets."""
        text = " ".join(str(getattr(reason, "orig", None) or reason).split())
        return StoreError(f"the database {self.title} cannot be used: {without_secrets(text, self._url)}")

    # Connections

    def _connect(self) -> Link:
        if self.title in _inherited_files:
            raise self.error("this process was forked during a transaction on it, which SQLite cannot survive.")
        link = Link(self.engine.connect().execution_options(isolation_level="AUTOCOMMIT"))
        self._links.add(link)
        try:
            if self.is_sqlite and link.cursor.execute("PRAGMA journal_mode").fetchall() != [("wal",)]:
                self._insist(link, "PRAGMA journal_mode = WAL")  # so that no reader waits for a writer
            if self.is_postgresql:
                link.connection.exec_driver_sql(f"SET lock_timeout = {self._milliseconds()}")
            link.file_identity = self._file_identity()
        except BaseException:
            self.discard(link)
            raise
        return link

    def _milliseconds(self) -> int:
        return max(round(1000 * self.timeout), 1)  # to PostgreSQL, 0 is for ever

    def _file_identity(self) -> tuple[int, int] | None:
        try:
            status = os.stat(self._file) if self._file else None
        except OSError:
            return None
        return status and (status.st_dev, status.st_ino)

    def has_moved(self, link: Link) -> bool:
        """Whether its file was deleted or replaced. SQLite would go on using the old one, which nobody else sees."""
        return link.file_identity != self._file_identity()

    def take(self, start: Callable[[Link], R]) -> tuple[Link, R]:
        """A connection on which `start` has succeeded, with its result. The caller gives it back, or discards it."""
        while True:
            link, is_new = None, False
            try:
                with self._between_forks():
                    with suppress(IndexError):
                        link = self.idle.pop()
                    if link is not None and self.has_moved(link):
                        self.discard(link)
                        continue
                    if link is None:
                        is_new, link = True, self._connect()
                return link, start(link)
            except BaseException as error:
                # One that has been idle may have been cut off, as by a restart of the server.
                is_cut_off = not is_new and link is not None and link.connection.invalidated
                if link is not None:
                    self.discard(link)
                if not isinstance(error, self.failures):
                    raise
                failure = self.error(error)
            if not is_cut_off:
                raise failure

    def read(self, work: Callable[[Connection], R]) -> R:
        link, result = self.take(lambda link: work(link.connection))
        self.idle.append(link)
        return result

    def discard(self, link: Link) -> None:
        """Close a connection, which rolls its transaction back."""
        if self.is_own(link):
            self._links.discard(link)
            link.close()
        elif link.process != os.getpid():
            _inherited.append(link)

    def is_own(self, link: Link) -> bool:
        """Whether it is open, and was opened by this process."""
        # A child undoes the transactions of its lost threads before `after_fork_in_child` has emptied `_links`.
        return link in self._links and link.process == os.getpid()

    def close_idle(self) -> None:
        _close_all(self.idle, self._links)

    # Transactions

    def begin(self, link: Link) -> None:
        """Each statement from now on sees all that was committed before it. SQLite's one write lock is taken too."""
        link.writer = threading.get_ident()
        if self.is_sqlite:
            self._insist(link, "BEGIN IMMEDIATE")
            return
        link.connection.rollback()
        link.connection.execution_options(isolation_level="READ COMMITTED")
        if self.is_postgresql:  # again, since a pooler may have given it another session
            link.connection.exec_driver_sql(f"SET LOCAL lock_timeout = {self._milliseconds()}")

    def end(self, link: Link) -> None:
        """Roll back what has not been committed, and give the connection back."""
        if not self.is_own(link):
            self.discard(link)
            return
        try:
            if self.is_sqlite:
                link.cursor.connection.rollback()
            else:
                link.connection.rollback()
                link.connection.execution_options(isolation_level="AUTOCOMMIT")
        except self.failures:
            self.discard(link)
        else:
            link.writer = None
            self.idle.append(link)

    def _insist(self, link: Link, statement: str) -> None:
        """Run a statement that needs SQLite's lock. Its own way to wait is deaf to Ctrl-C, and starves writers."""
        deadline = time.monotonic() + self.timeout
        link.cursor.execute("PRAGMA busy_timeout = 0")
        while True:
            try:
                link.cursor.execute(statement).fetchall()
                break
            except sqlite3.OperationalError as error:
                if not error.sqlite_errorname.startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                    raise
            time.sleep(_jitter.uniform(0, _LONGEST_PAUSE))
        link.cursor.execute(f"PRAGMA busy_timeout = {round(1000 * self.timeout)}").fetchall()

    # Forks

    @contextmanager
    def _between_forks(self) -> Iterator[None]:
        """Wait for another thread's fork to be over, and have the next one wait for the block."""
        thread = threading.get_ident()
        try:
            self._takers.add(thread)
            while _forking and thread not in _forking:
                self._takers.discard(thread)
                time.sleep(_LONGEST_PAUSE)
                self._takers.add(thread)
            yield
        finally:
            self._takers.discard(thread)

    def before_fork(self, deadline: float) -> None:
        thread = threading.get_ident()
        self.close_idle()
        while self.is_sqlite and time.monotonic() < deadline:
            if self._takers <= {thread} and all(link.writer == thread for link in list(self._links)):
                break
            time.sleep(_LONGEST_PAUSE)
            self.close_idle()

    def after_fork_in_child(self) -> None:
        if self.is_sqlite and (self._links or self._takers):
            _inherited_files.add(self.title)
        _inherited.extend(self._links)
        self._links.clear()
        self._takers.clear()
        self.idle.clear()
        self.writers.clear()


def _close_all(idle: list[Link], links: weakref.WeakSet[Link] | None = None) -> None:
    with suppress(IndexError):
        while True:
            link = idle.pop()
            link.close()
            if links is not None:
                links.discard(link)


_jitter = random.SystemRandom()  # forked workers must not share it, and the user's seeded sequence is not ours to use
_databases: weakref.WeakValueDictionary[URL, Database] = weakref.WeakValueDictionary()
_forking: set[int] = set()  # the threads that are about to fork
_inherited: list[Link] = []  # a parent's, which are kept so that they are never closed here
_inherited_files: set[str] = set()  # the titles of the SQLite databases that those are open on


def database_at(given: str | URL) -> Database:
    url = parse(given)
    return _databases.get(url) or _databases.setdefault(url, Database(url))


def _before_fork() -> None:
    _forking.add(threading.get_ident())
    deadline = time.monotonic() + _FORK_PATIENCE
    for database in list(_databases.values()):
        database.before_fork(deadline)


def _after_fork_in_child() -> None:
    _forking.clear()
    for database in list(_databases.values()):
        database.after_fork_in_child()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=lambda: _forking.discard(threading.get_ident()),
        after_in_child=_after_fork_in_child,
    )
