"""Prints each measurement as a Markdown table. Any difference between two engines' answers stops it."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.batch import compare
from benchmarks.chart import chart
from benchmarks.workloads import WORKLOADS

_PEERS = {"duckdb": "DuckDB", "clingo": "clingo", "souffle": "Soufflé"}
_SMALL = ("overheads", "narrow", "files", "orders", "memory", "growth")
_PARTS = ("updates", "rbac", "access", "store", "objects", *_SMALL, "scaling")


def _table(headings: list[str], rows: Iterable[Iterable[str]]) -> None:
    print(f"| {' | '.join(headings)} |\n|{' --- |' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 20 else f"{ratio:.1f}"


def _batch(names: list[str], scale: float, repeats: int, ratios: dict[str, float]) -> Iterator[list[str]]:
    for name, runs in compare(names, scale, repeats):
        ours, plain = runs.pop("alda"), runs.pop("alda_without_numpy")
        for peer, theirs in runs.items():
            ratios[f"{name}, {_PEERS[peer]}"] = ratio = theirs.seconds / ours.seconds
            yield [
                *(name, f"{ours.rows:,}", f"{ours.floor:.2f}", f"{ours.seconds:.2f}", f"{ours.megabytes:.0f}"),
                *(
                    _PEERS[peer],
                    f"{theirs.seconds:.2f}",
                    "" if peer == "souffle" else f"{theirs.megabytes:.0f}",
                    _times(ratio),
                    _times(theirs.seconds / plain.seconds),
                ),
            ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"all, or some of: {', '.join([*WORKLOADS, *_PARTS])}")
    parser.add_argument("--scale", type=float, default=1.0, help="shrink the data by this factor")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each workload on each engine")
    parser.add_argument("--chart", type=Path, help="write the workloads' ratios to this SVG file")
    options = parser.parse_args()
    parts, scale = options.parts or [*WORKLOADS, *_PARTS], options.scale
    if unknown := [part for part in parts if part not in (*WORKLOADS, *_PARTS)]:
        parser.error(f"no such part: {', '.join(unknown)}")
    # Imported late: each workload's process imports this file, and should hold only the engine that it measures.
    from benchmarks import access, objects, rbac, scaling, small, store, updates

    if names := [part for part in parts if part in WORKLOADS]:
        ratios: dict[str, float] = {}
        headings = ["Workload", "Rows", "Floor, s", "alda, s", "MB", "Peer", "s", "MB", "Times faster", "Without NumPy"]
        _table(headings, _batch(names, scale, options.repeats, ratios))
        if options.chart:
            options.chart.write_text(chart(ratios), encoding="utf-8")
    if "updates" in parts:
        _table(
            ["Maintained", "From scratch, s", "Removing, times faster", "Adding, times faster", "Worst, of scratch"],
            (
                [name, f"{scratch:.2f}", _times(scratch / removing), _times(scratch / adding), f"{worst / scratch:.2f}"]
                for name, scratch, removing, adding, worst in updates.measure(scale)
            ),
        )
    if "rbac" in parts:
        _table(["RBAC", "Peer", "Times faster"], ([*row[:2], _times(row.ratio)] for row in rbac.speedups(scale)))
    if "access" in parts:
        _table(["Access", "Cost", "Beside", "Times as much"], access.costs(scale))
    if "store" in parts:
        _table(["Store", "Cost", "Beside", "Times as much"], store.costs(scale))
    if "objects" in parts:
        _table(["Tracked objects", "Cost", "Beside", "Times as much"], objects.costs(scale))
    if costs := [getattr(small, part) for part in _SMALL if part in parts]:
        _table(
            ["Cost of", "Beside", "Times as much"],
            ([*row[:2], _times(row.ratio)] for cost in costs for row in cost(scale)),
        )
    if "scaling" in parts:
        _table(
            ["Job", "Needs", "n", "At n, s", "Time, 10n over n", "Memory, 10n over n"],
            (
                [job, need, f"{size:,}", f"{seconds:.6f}", _times(time), _times(memory)]
                for job, need, size, seconds, time, memory in scaling.measure(scale)
            ),
        )


if __name__ == "__main__":
    main()
