"""Runs each workload on each engine, every run in a process of its own."""

from __future__ import annotations

import gc
import multiprocessing
import re
import shutil
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from hashlib import sha256
from pathlib import Path
from random import Random
from time import perf_counter
from typing import NamedTuple

from benchmarks.engines import ENGINES
from benchmarks.workloads import WORKLOADS


class Run(NamedTuple):
    seconds: float
    megabytes: float  # the peak above what the input took; 0 where the system does not tell
    rows: int
    digest: str
    floor: float  # the seconds that it takes just to build the answer's set from its columns


class Comparison(NamedTuple):
    workload: str
    runs: dict[str, Run]


def peak_megabytes(reset: bool = False) -> float:
    try:
        if reset:
            Path("/proc/self/clear_refs").write_text("5")
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    except OSError:
        return 0.0


def _run(name: str, engine: str, scale: float, examine: bool) -> Run:
    workload, evaluate = WORKLOADS[name], ENGINES[engine]()
    facts = workload.facts(Random(1), scale)
    gc.collect()
    before, started = peak_megabytes(reset=True), perf_counter()
    answer = evaluate(workload, facts)
    run = Run(perf_counter() - started, peak_megabytes() - before, len(answer), "", 0.0)
    if not examine:
        return run
    rows = sorted(answer)
    digest = sha256(repr(rows).encode()).hexdigest()
    columns = [list(column) for column in zip(*rows, strict=True)] if rows and isinstance(rows[0], tuple) else [rows]
    del answer, rows
    started = perf_counter()
    rebuilt = set(zip(*columns, strict=True) if len(columns) > 1 else columns[0])
    return run._replace(rows=len(rebuilt), digest=digest, floor=perf_counter() - started)


def compare(names: list[str], scale: float, repeats: int) -> Iterator[Comparison]:
    """The engines take turns, and each keeps its best time."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in names:
            peers = [peer for peer in WORKLOADS[name].peers if peer != "souffle" or shutil.which(peer)]
            engines = ["alda", "alda_without_numpy", *peers]
            runs = {engine: pool.submit(_run, name, engine, scale, True).result() for engine in engines}
            if len({run.digest for run in runs.values()}) > 1:
                raise AssertionError(f"{name}: the answers differ: { {e: run.rows for e, run in runs.items()} }")
            for engine in engines * (repeats - 1):
                again = pool.submit(_run, name, engine, scale, False).result()
                runs[engine] = runs[engine]._replace(seconds=min(runs[engine].seconds, again.seconds))
            yield Comparison(name, runs)
