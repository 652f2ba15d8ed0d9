"""How the time and the memory of each job grow with ten times the data: 1 is flat, 10 linear and 100 quadratic."""

from __future__ import annotations

import gc
import multiprocessing
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter
from typing import NamedTuple

from benchmarks.jobs import JOBS, Job, Trial
from benchmarks.workloads import count

Meter = Callable[[Job, Trial], float]


class Growth(NamedTuple):
    job: str
    need: str
    size: int
    seconds: float  # at that size
    time_ratio: float
    memory_ratio: float


def _check(job: Job, trial: Trial, found: object) -> None:
    if found != trial.answer:
        raise AssertionError(f"{job.name}: the answer is wrong")


def _seconds(job: Job, trial: Trial) -> float:
    started = perf_counter()
    found = trial.action()
    seconds = perf_counter() - started
    _check(job, trial, found)
    return seconds


def _peak_bytes(job: Job, trial: Trial) -> float:
    gc.collect()  # empties the free lists too, whose objects would be reused unseen
    tracemalloc.start()
    try:
        found = trial.action()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    _check(job, trial, found)
    return peak


def _first(job: Job, size: int, meter: Meter) -> float:
    return meter(job, job.prepare(size))


def _cold(job: Job, size: int) -> Callable[[Meter], float]:
    """Takes each measurement in a new process."""

    def take(meter: Meter) -> float:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(_first, job, size, meter).result()

    return take


def _warm(job: Job, size: int) -> Callable[[Meter], float]:
    """Takes each measurement on the same data, after a run that has made the plans and the lasting indexes."""
    trial = job.prepare(size)
    _check(job, trial, trial.action())
    return lambda meter: meter(job, trial)


def growth(job: Job, scale: float) -> Growth:
    """The two sizes take turns, and each keeps its best time."""
    size = count(job.size, scale)
    small, large = ((_cold if job.once else _warm)(job, n) for n in (size, 10 * size))
    rounds, deadline = list[tuple[float, float]](), perf_counter() + scale / 2
    while len(rounds) < 3 * min(scale, 1) or perf_counter() < deadline:
        rounds.append((small(_seconds), large(_seconds)))
    at_n, at_10n = map(min, zip(*rounds, strict=True))
    return Growth(job.name, job.need, size, at_n, at_10n / at_n, large(_peak_bytes) / small(_peak_bytes))


def measure(scale: float) -> Iterator[Growth]:
    return (growth(job, scale) for job in JOBS)
