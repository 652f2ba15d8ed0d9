"""What following the attributes of objects costs."""

from __future__ import annotations

import gc
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from random import Random
from statistics import median
from time import perf_counter
from typing import Any

from alda import Derived, Facts, infer, rules, tracked
from benchmarks.small import best, timer
from benchmarks.workloads import count


@dataclass(eq=False)
class Plain:
    done: bool = False


@tracked
@dataclass(eq=False)
class Task:
    done: bool = False


class Board:
    tasks = Facts[Any]()
    pending = Derived[Any]()
    todo = rules("pending(t) if tasks(t), not t.done")

    def __init__(self, tasks: list[Any]) -> None:
        self.tasks.update(tasks)
        len(self.pending)


def _toggling(board: Board, tasks: list[Task]) -> float:
    """The median seconds for assigning one attribute and then reading the derived set."""
    times = []
    for task in tasks:
        started = perf_counter()
        task.done = not task.done
        is_pending = task in board.pending
        times.append(perf_counter() - started)
        if is_pending is task.done:
            raise AssertionError("the maintained set has not followed the attribute")
    return median(times)


def _bytes_kept(make: Callable[[], object]) -> int:
    gc.collect()
    tracemalloc.start()
    try:
        _kept = make()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


def costs(scale: float) -> Iterator[list[str]]:
    size, rng = count(100_000, scale), Random(1)
    few, many = [Task() for _ in range(size // 10)], [Task() for _ in range(size)]
    small, large = Board(few), Board(many)
    rounds = [[_toggling(small, rng.choices(few, k=200)), _toggling(large, rng.choices(many, k=200))] for _ in range(7)]
    among_few, among_many = map(min, zip(*rounds, strict=True))
    one_shot, maintained = best(
        [timer(lambda: infer("pending", rules=large.todo, tasks=many)), timer(lambda: Board(many))], 1, 2
    )
    what = f"one attribute assigned and one read, among {size:,}"
    yield [what, f"{among_many * 1e6:.0f} µs", f"the same among {size // 10:,}", f"{among_many / among_few:.2f}"]
    yield ["the same", "", "the first read, from scratch", f"1 / {maintained / among_many:,.0f}"]
    yield ["the same", "", "`infer` from scratch", f"1 / {one_shot / among_many:,.0f}"]
    yield [
        f"the first read, among {size:,}",
        f"{maintained:.2f} s",
        "`infer` from scratch",
        f"{maintained / one_shot:.0f}",
    ]

    for what, statement, task in [
        ("reading an attribute outside rules", "task.done", few[0]),
        ("assigning one, of an object that no rule has read", "task.done = True", Task()),
        ("assigning one that a rule has read", "task.done = True", few[0]),
    ]:
        number = count(20_000, scale)
        ours, theirs = best([timer(statement, task=task), timer(statement, task=Plain())], number, 9)
        yield [what, f"{ours / number * 1e9:,.0f} ns", "an untracked object", f"{ours / theirs:,.1f}"]

    size //= 10
    plain = _bytes_kept(lambda: [Plain() for _ in range(size)])
    for what, make in {
        "memory of an object that no rule has read": lambda: [Task() for _ in range(size)],
        "the same with its rows and one stored result": lambda: Board([Task() for _ in range(size)]),
    }.items():
        ours = _bytes_kept(make)
        yield [what, f"{ours / size:,.0f} bytes", "an untracked object", f"{ours / plain:.1f}"]
