"""What it costs to keep facts in SQLite, beside the plainest use of `sqlite3` and the same work in memory."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

from alda import Derived, Facts, rules
from alda.store import persist
from benchmarks.small import best, timer
from benchmarks.workloads import count

_CHECKS = 2000
_CHANGES = 200


class Policy:
    member = Facts[tuple[str, str]]()
    grant = Facts[tuple[str, str]]()
    may = Derived[tuple[str, str]]()
    access = rules("may(user, action) if member(user, group), grant(group, action)")


def _policy(rows: int) -> Policy:
    policy = Policy()
    policy.member |= {(f"user {number}", f"group {number % 100}") for number in range(rows)}
    policy.grant |= {(f"group {number}", "read") for number in range(0, 100, 2)}
    return policy


def _saved(folder: Path, rows: int) -> Path:
    path = folder / f"{rows}.db"
    if not path.exists():
        persist(_policy(rows), f"sqlite:///{path}").close()
    return path


def _check(path: Path, rows: int) -> list[float]:
    """The seconds of one check on a store, of one in memory, and of a trivial query."""
    stored, plain = Policy(), _policy(rows)
    with persist(stored, f"sqlite:///{path}"), closing(sqlite3.connect(path)) as connection:
        if stored.may != plain.may:
            raise AssertionError("the stored policy differs")
        timers = [timer("('user 0', 'read') in policy.may", policy=policy) for policy in (stored, plain)]
        timers.append(timer("connection.execute('SELECT version FROM alda_format').fetchall()", connection=connection))
        return [seconds / _CHECKS for seconds in best(timers, _CHECKS, 9)]


def _change(path: Path) -> tuple[float, float]:
    """The median seconds to commit one row, and for another object to catch up with it and make a check."""
    writer, reader, writes, reads = Policy(), Policy(), [], []
    with persist(writer, f"sqlite:///{path}"), persist(reader, f"sqlite:///{path}"):
        len(reader.may)
        for step in range(_CHANGES):
            started = perf_counter()
            writer.member ^= {("guest", "group 0")}
            written = perf_counter()
            is_allowed = ("guest", "read") in reader.may
            reads.append(perf_counter() - written)
            writes.append(written - started)
            if is_allowed != (step % 2 == 0):
                raise AssertionError("the reader has not caught up")
    return median(writes), median(reads)


def _opening(path: Path, rows: int) -> tuple[float, float]:
    """The seconds to open the store, and only to select its rows."""
    policy, started = Policy(), perf_counter()
    with persist(policy, f"sqlite:///{path}"):
        seconds = perf_counter() - started
    if len(policy.member) != rows:
        raise AssertionError("rows were lost")
    del policy
    with closing(sqlite3.connect(path)) as connection:
        started = perf_counter()
        connection.execute("SELECT field, fact FROM alda_facts").fetchall()
        return seconds, perf_counter() - started


def costs(scale: float) -> Iterator[list[str]]:
    small, medium, large = (count(rows, scale) for rows in (10_000, 100_000, 1_000_000))
    with TemporaryDirectory() as name:
        folder = Path(name)
        check, in_memory, query = _check(_saved(folder, small), small)
        beside = "one trivial query through `sqlite3`, and the check in memory"
        yield ["a check, when nothing has changed", _micro(check), beside, f"{check / (query + in_memory):.1f}"]
        few, many = (_change(_saved(folder, rows)) for rows in (small, medium))
        for what, at_few, at_many in zip(("committing", "catching up with"), few, many, strict=True):
            beside = f"the same among {small:,}"
            yield [f"{what} one row, among {medium:,}", _micro(at_many), beside, f"{at_many / at_few:.1f}"]
        (tenth, _), (whole, select) = (
            map(min, zip(*[_opening(_saved(folder, rows), rows) for _ in range(2)], strict=True))
            for rows in (medium, large)
        )
        yield [f"opening {large:,} rows", f"{whole:.2f} s", f"opening {medium:,}", f"{whole / tenth:.1f}"]
        yield ["the same", "", "a plain `select` of them", f"{whole / select:.1f}"]


def _micro(seconds: float) -> str:
    return f"{seconds * 1e6:,.1f} µs"
