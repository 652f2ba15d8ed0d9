"""Checks against a set of permissions that is far too large to build, beside a hand-written walk of dictionaries."""

from __future__ import annotations

import gc
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from random import Random
from time import perf_counter
from typing import NamedTuple

from alda import Derived, Facts, rules
from benchmarks.batch import peak_megabytes
from benchmarks.workloads import count

Pair = tuple[str, str]
Check = Callable[[Pair], bool]


class Company(NamedTuple):
    joined: set[Pair]  # a user or a group, and a group that it is in
    filed: set[Pair]  # a document or a folder, and the folder that it is in
    shared: set[Pair]  # a user or a group, and a document or a folder
    sealed: set[str]  # documents that nobody may open


class Library:
    joined = Facts[Pair]()
    filed = Facts[Pair]()
    shared = Facts[Pair]()
    sealed = Facts[str]()
    network = Facts[str]()
    allowed = Derived[Pair]()
    policy = rules("""
        acts_as(who, group) if joined(who, group)
        acts_as(who, outer) if acts_as(who, inner), joined(inner, outer)
        opens(who, item) if shared(who, item)
        opens(who, item) if filed(item, folder), opens(who, folder)
        granted(who, item) if opens(who, item)
        granted(who, item) if acts_as(who, group), opens(group, item)
        allowed(who, item) if granted(who, item), not sealed(item), network("office"), 8 <= self.hour < 18
    """)

    def __init__(self, company: Company) -> None:
        self.hour = 9
        self.network.add("office")
        for name, rows in company._asdict().items():
            getattr(self, name).update(rows)


class Walk:
    """The same policy, in the office and in working hours."""

    def __init__(self, company: Company) -> None:
        self.folder, self.sealed = dict(company.filed), company.sealed
        self.groups: dict[str, set[str]] = {}
        self.readers: dict[str, set[str]] = {}
        for who, group in company.joined:
            self.groups.setdefault(who, set()).add(group)
        for who, item in company.shared:
            self.readers.setdefault(item, set()).add(who)

    def allows(self, pair: Pair) -> bool:
        who, item = pair
        if item in self.sealed:
            return False
        roles, work = {who}, [who]
        while work:
            for group in self.groups.get(work.pop(), ()):
                if group not in roles:
                    roles.add(group)
                    work.append(group)
        while item:
            if item in self.readers and not roles.isdisjoint(self.readers[item]):
                return True
            item = self.folder.get(item, "")
        return False


def _data(scale: float) -> tuple[Company, list[Pair]]:
    """A company, and the pairs to check."""
    rng = Random(1)
    users, groups, documents, folders = (
        [f"{kind}{i}" for i in range(count(full, scale))]
        for kind, full in [("user", 10_000), ("group", 400), ("document", 100_000), ("folder", 4_000)]
    )

    def nested(names: list[str], width: int) -> set[Pair]:
        return {(name, names[i // width]) for i, name in enumerate(names[1:])}

    def drawn(left: list[str], right: list[str], full: int) -> list[Pair]:
        return [(rng.choice(left), rng.choice(right)) for _ in range(count(full, scale))]

    company = Company(
        nested(groups, 5) | {(user, group) for user in users for group in rng.sample(groups, rng.randint(1, 3))},
        nested(folders, 4) | {(document, rng.choice(folders)) for document in documents},
        {*drawn(groups, folders, 2_000), *drawn(users, folders, 2_000), *drawn(users, documents, 15_000)},
        set(documents[::50]),
    )
    return company, drawn(users, documents, 20_000)


def _race(checks: list[Check], asked: list[Pair], write: Callable[[str], None] | None = None) -> list[float]:
    """The mean seconds of each check. They take turns of ten pairs, after an untimed write about the first user."""
    totals = [0.0] * len(checks)
    for start in range(0, len(asked), 10):
        batch, answers = asked[start : start + 10], set()
        if write:
            write(batch[0][0])
        for index, check in enumerate(checks):
            started = perf_counter()
            found = tuple(map(check, batch))
            totals[index] += perf_counter() - started
            answers.add(found)
        if len(answers) > 1:
            raise AssertionError(f"the answers differ among {batch}")
    return [total / len(asked) for total in totals]


def _megabytes(scale: float, by_hand: bool) -> float:
    """The peak above what the input took, for loading it and checking every pair."""
    company, asked = _data(scale)
    gc.collect()
    before = peak_megabytes(reset=True)
    sum(map(Walk(company).allows if by_hand else Library(company).allowed.__contains__, asked))
    return peak_megabytes() - before


def _row(what: str, ours: float, beside: str, theirs: float) -> list[str]:
    cost = f"{ours:.2f} s" if ours >= 0.01 else f"{ours * 1e6:,.0f} µs"
    return [what, cost, beside, f"{ours / theirs:,.1f}"]


def costs(scale: float) -> Iterator[list[str]]:
    company, asked = _data(scale)
    started = perf_counter()
    walk = Walk(company)
    set_up = perf_counter() - started
    library, rng, groups = Library(company), Random(1), sorted({group for _, group in company.joined})

    def plain(pair: Pair) -> bool:
        return pair in library.allowed

    def viewed(pair: Pair) -> bool:
        return pair in library.allowed.given(network={"office"}, hour=10)

    def join_or_leave(user: str) -> None:
        own = walk.groups[user]
        group = rng.choice(sorted(own) if len(own) > 1 else groups)
        (library.joined.remove if group in own else library.joined.add)((user, group))
        own ^= {group}

    # Each row has pairs of its own, so that none is answered from what an earlier one has left behind.
    first, _ = _race([plain, walk.allows], asked[:1])
    yield _row("the first check", first, "the hand-written set-up", set_up)
    ours, theirs = _race([plain, walk.allows], asked[1::3])
    yield _row("a later check", ours, "a hand-written check", theirs)
    ours, theirs = _race([plain, walk.allows], asked[2::3], join_or_leave)
    yield _row("a check, with one write to every ten", ours, "a hand-written check", theirs)
    ours, theirs, _ = _race([viewed, plain, walk.allows], asked[3::15])
    yield _row("a check through a new `given` view", ours, "a check without one", theirs)
    for context in ({"network": {"home"}}, {"hour": 22}):
        if any(pair in library.allowed.given(**context) for pair in list(filter(walk.allows, asked))[:10]):
            raise AssertionError(f"a view ignores {context}")

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        ours, theirs = (pool.submit(_megabytes, scale, by_hand).result() for by_hand in (False, True))
    yield ["peak memory", f"{ours:.0f} MB", "the hand-written walk", f"{ours / theirs:.1f}" if theirs else ""]
