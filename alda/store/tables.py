"""The tables, and all the SQL. Rows are only texts here. docs/store.md describes the format.

Each read is one statement, and so sees whole commits. A writer first locks its store's row in `alda_stores`.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from hashlib import blake2b
from itertools import islice
from typing import Any, NamedTuple
from uuid import uuid4

import sqlalchemy as sql
from sqlalchemy import Column, Connection, String, Table, bindparam

from alda.store.errors import StoreError

FORMAT = 1
KEPT_COMMITS = 1000  # in the log of each store
_FEW_CHANGES = 10_000  # rows, up to which a commit is logged however small its store is
_BATCH = 10_000  # rows that are sent together
_FETCHED = 100  # rows that are fetched together; more would give the cycle collector work
_CREATION_LOCK = 0x616C6461  # a key among PostgreSQL's advisory locks: "alda" in ASCII

_metadata = sql.MetaData()
_format = Table("alda_format", _metadata, Column("version", sql.Integer, primary_key=True, autoincrement=False))
_stores = Table(
    "alda_stores",
    _metadata,
    Column("store", String(200), primary_key=True),
    Column("revision", sql.BigInteger, nullable=False),
    Column("stamp", String(32), nullable=False),
    sqlite_with_rowid=False,
)
_facts = Table(
    "alda_facts",
    _metadata,
    Column("store", String(200), primary_key=True),
    Column("field", String(200), primary_key=True),
    Column("digest", String(32), primary_key=True),  # since a row may be too long for an index
    Column("fact", sql.Text, nullable=False),
    sqlite_with_rowid=False,
)
_log = Table(
    "alda_log",
    _metadata,
    Column("store", String(200), primary_key=True),
    Column("revision", sql.BigInteger, primary_key=True, autoincrement=False),
    Column("previous", String(32), nullable=False),
    Column("stamp", String(32), nullable=False),
    Column("changes", sql.Text, nullable=False),
)

_NAME = bindparam("name", type_=String)
_STAMP = sql.select(_stores.c.stamp).where(_stores.c.store == _NAME)
_HEAD = sql.select(_stores.c.revision, _stores.c.stamp).where(_stores.c.store == _NAME)
_LOCK = _HEAD.with_for_update()
_SNAPSHOT = sql.union_all(
    sql.select(_facts.c.field, _facts.c.fact).where(_facts.c.store == _NAME),
    sql.select(sql.null(), sql.cast(_stores.c.revision, String(20)) + " " + _stores.c.stamp).where(
        _stores.c.store == _NAME
    ),
)
_SINCE = (
    sql.select(_log.c.revision, _log.c.previous, _log.c.stamp, _log.c.changes)
    .where(_log.c.store == _NAME, _log.c.revision > bindparam("after"), _log.c.revision <= bindparam("last"))
    .order_by(_log.c.revision)
)
_ADVANCE = sql.update(_stores).where(_stores.c.store == _NAME, _stores.c.stamp == bindparam("old"))
_ADD, _RECORD = sql.insert(_facts), sql.insert(_log)
_REMOVE = sql.delete(_facts).where(*(_facts.c[name] == bindparam(name) for name in ("store", "field", "digest")))
_PRUNE = sql.delete(_log).where(_log.c.store == _NAME, _log.c.revision <= bindparam("last"))


class Head(NamedTuple):
    """A store's latest commit. The stamp is random, so a database that was restored cannot pass for the same."""

    revision: int
    stamp: str


class Delta(NamedTuple):
    """The texts that one field has gained and lost."""

    added: Collection[str]
    removed: Collection[str]


def stamp_query(dialect: sql.Dialect, name: str) -> tuple[str, Any]:
    """The statement for a store's stamp and its parameters, as the driver takes them."""
    compiled = _STAMP.compile(dialect=dialect)
    return str(compiled), (name,) if compiled.positional else {"name": name}


def exists(connection: Connection, name: str) -> bool:
    """Whether there is such a store. It raises if the tables are in a format that this release does not know."""
    if not sql.inspect(connection).has_table(_format.name):
        return False
    versions = connection.scalars(sql.select(_format.c.version)).all()
    if versions != [FORMAT]:
        found = ", ".join(map(str, versions)) or "unknown"
        raise StoreError(f"the database's format is {found}, and this release of alda reads only {FORMAT}. Upgrade it.")
    return connection.execute(_HEAD, {"name": name}).first() is not None


def create(connection: Connection, name: str) -> None:
    """Make the tables and an empty store, unless another process has just done so. A transaction is open."""
    if connection.dialect.name == "postgresql":
        connection.execute(sql.select(sql.func.pg_advisory_xact_lock(_CREATION_LOCK)))
    if not sql.inspect(connection).has_table(_format.name):
        _metadata.create_all(connection, checkfirst=False)
        connection.execute(sql.insert(_format), {"version": FORMAT})
    if not exists(connection, name):
        connection.execute(sql.insert(_stores), {"store": name, "revision": 0, "stamp": uuid4().hex})


def head_of(connection: Connection, name: str, locking: bool = False) -> Head:
    found = connection.execute(_LOCK if locking else _HEAD, {"name": name}).all()
    if not found:
        raise _missing(name)
    return Head(*found[0])


def _missing(name: str) -> StoreError:
    return StoreError(f"the store {name!r} is no longer in its database.")


def snapshot(connection: Connection, name: str) -> tuple[Head, dict[str, set[str]]]:
    """The texts of each field."""
    found: defaultdict[Any, set[str]] = defaultdict(set)
    for rows in connection.execute(_SNAPSHOT, {"name": name}).partitions(_FETCHED):
        for field, text in rows:
            found[field].add(text)
    if None not in found:
        raise _missing(name)
    revision, stamp = found.pop(None).pop().split(" ", 1)
    return Head(int(revision), stamp), dict(found)


def changes_between(connection: Connection, name: str, old: Head, new: Head) -> dict[str, Delta] | None:
    """The net change of each field, or None if the log does not lead from one commit to the other."""
    found: defaultdict[str, tuple[set[str], set[str]]] = defaultdict(lambda: (set(), set()))
    entries = connection.execute(_SINCE, {"name": name, "after": old.revision, "last": new.revision}).all()
    if [old.stamp, *(entry.stamp for entry in entries)] != [*(entry.previous for entry in entries), new.stamp]:
        return None
    try:
        for entry in entries:
            for field, (gained, lost) in json.loads(entry.changes).items():
                added, removed = found[field]
                _note(lost, removed, added)
                _note(gained, added, removed)
    except (ValueError, TypeError, AttributeError):  # the facts themselves may still be whole
        return None
    return {field: Delta(*sides) for field, sides in found.items()}


def _note(texts: Iterable[str], side: set[str], opposite: set[str]) -> None:
    for text in texts:
        if text in opposite:
            opposite.remove(text)
        else:
            side.add(text)


def write(connection: Connection, name: str, head: Head, deltas: Mapping[str, Delta], size: int) -> Head:
    """Add one commit to a store that is locked, and that has about `size` rows."""
    new = Head(head.revision + 1, uuid4().hex)
    if connection.execute(_ADVANCE, {"name": name, "old": head.stamp, **new._asdict()}).rowcount != 1:
        raise StoreError(f"the store {name!r} was changed by a writer that did not lock it.")
    for field, (added, removed) in deltas.items():
        for batch in _batches(name, field, removed):
            count = connection.execute(_REMOVE, batch).rowcount
            if count != len(batch) and connection.dialect.supports_sane_multi_rowcount:
                raise StoreError(f"a row of `{field}` cannot be removed, since its table was changed by hand.")
        for batch in _batches(name, field, added):
            connection.execute(_ADD, batch)
    # A reader is as quick to load everything as to follow a change to most of it.
    if sum(len(added) + len(removed) for added, removed in deltas.values()) <= max(_FEW_CHANGES, size // 2):
        changes = json.dumps({field: list(map(list, delta)) for field, delta in deltas.items()}, separators=(",", ":"))
        connection.execute(_RECORD, {"store": name, "previous": head.stamp, "changes": changes, **new._asdict()})
    if new.revision > KEPT_COMMITS:
        connection.execute(_PRUNE, {"name": name, "last": new.revision - KEPT_COMMITS})
    return new


def _batches(name: str, field: str, texts: Iterable[str]) -> Iterator[list[dict[str, str]]]:
    """In the order of the index, which is then quick to change."""
    rows = iter(sorted((blake2b(text.encode(), digest_size=16).hexdigest(), text) for text in texts))
    while batch := list(islice(rows, _BATCH)):
        yield [{"store": name, "field": field, "digest": digest, "fact": text} for digest, text in batch]
