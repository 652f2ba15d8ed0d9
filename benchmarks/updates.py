"""What an update costs, beside computing the same sets from scratch."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from random import Random
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import alda
from benchmarks.workloads import RIGHT, WORKLOADS, Workload, count, pairs, tree


class Updates(NamedTuple):
    """Seconds for one write and one read."""

    name: str
    scratch: float
    removing: float
    adding: float
    worst: float


_ROADS = "dist(0, 0)\ndist(Y, minof(D + W)) if dist(X, D), road(X, Y, W)"
_DEGREES = "degree(X, N) if par(X, _), N == countof(par(X, _))"

# A workload, and the base predicate to change.
CASES = {
    "tree, 50,000 nodes": (Workload(RIGHT, "tc", lambda rng, scale: {"par": tree(rng, count(50_000, scale))}), "par"),
    "cyclic, 800 nodes": (Workload(RIGHT, "tc", lambda rng, scale: {"par": pairs(rng, 20_000, 800, scale)}), "par"),
    "ring, 800 nodes": (
        Workload(
            RIGHT, "tc", lambda _, scale: {"par": {(n, (n + 1) % count(800, scale)) for n in range(count(800, scale))}}
        ),
        "par",
    ),
    "aggregate": (Workload(_DEGREES, "degree", lambda rng, scale: {"par": pairs(rng, 200_000, 20_000, scale)}), "par"),
    "shortest paths": (
        Workload(
            _ROADS,
            "dist",
            lambda rng, scale: {"road": {(*p, rng.randint(1, 9)) for p in pairs(rng, 50_000, 10_000, scale)}},
        ),
        "road",
    ),
    **{
        name: (WORKLOADS[name], base)
        for name, base in [
            ("same_generation", "par"),
            ("mod_sg", "par"),
            ("join1", "d1"),
            ("reach", "e"),
            ("points_to", "assign"),
            ("win", "move"),
        ]
    },
}


def maintained(workload: Workload, facts: dict[str, set[Any]]) -> Any:
    fields = {workload.query: alda.Derived(), **{name: alda.Facts() for name in facts}}
    with warnings.catch_warnings(action="ignore", category=alda.AldaWarning):
        instance = type("Maintained", (), {**fields, "rules": alda.rules(workload.rules)})()
    for name, rows in facts.items():
        getattr(instance, name).update(rows)
    return instance


def _timed(instance: Any, query: str, write: Any = None, row: Any = None) -> float:
    started = perf_counter()
    if write:
        write(row)
    len(getattr(instance, query))
    return perf_counter() - started


def measure(scale: float) -> Iterator[Updates]:
    for name, (workload, base) in CASES.items():
        rng = Random(1)
        facts = workload.facts(rng, scale)
        instance = maintained(workload, facts)
        scratch = _timed(instance, workload.query)
        rows, removing, adding = getattr(instance, base), list[float](), list[float]()
        for row in rng.sample(sorted(facts[base]), min(len(rows), 100)):
            if len(removing) >= 3 and sum(removing + adding) > 5 * scale:
                break
            removing.append(_timed(instance, workload.query, rows.remove, row))
            adding.append(_timed(instance, workload.query, rows.add, row))
        rows.remove(row)
        fresh = maintained(workload, facts | {base: facts[base] - {row}})
        if getattr(instance, workload.query) != getattr(fresh, workload.query):
            raise AssertionError(f"{name}: the maintained set differs from a fresh one")
        yield Updates(name, scratch, median(removing), median(adding), max(removing + adding))
