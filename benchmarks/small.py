"""Costs that are all overhead: look-ups, tiny inputs and starting up. Each is beside the plainest Python for it."""

from __future__ import annotations

import compileall
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import permutations
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from timeit import Timer
from typing import Any, NamedTuple

import alda
from alda import Derived, Facts, infer, rules
from benchmarks.engines import ENGINES
from benchmarks.workloads import REACH, RIGHT, WORKLOADS, count, pairs, tree


class Ratio(NamedTuple):
    what: str
    beside: str
    ratio: float


class Graph:
    par = Facts[tuple[int, int]]()
    tc = Derived[tuple[int, int]]()
    reach = rules(RIGHT)


def worklist(edges: set[tuple[int, int]]) -> set[tuple[int, int]]:
    before: dict[int, list[int]] = {}
    for x, z in edges:
        before.setdefault(z, []).append(x)
    found, work = set(edges), list(edges)
    while work:
        z, y = work.pop()
        for x in before.get(z, ()):
            if (x, y) not in found:
                found.add((x, y))
                work.append((x, y))
    return found


def closed(edges: set[tuple[int, int]]) -> Graph:
    graph = Graph()
    graph.par |= edges
    len(graph.tc)
    return graph


def best(timers: list[Timer], number: int, rounds: int) -> list[float]:
    """The least time of each. They take turns, so that a slow moment of the machine spares none."""
    times = [[timer.timeit(number) for timer in timers] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def timer(statement: str | Callable[[], object], **names: Any) -> Timer:
    return Timer(statement, "import gc; gc.enable()", globals=names)


def overheads(scale: float) -> Iterator[Ratio]:
    edges = {(node, node + 1) for node in range(10)}
    graph, plain, closure = closed(edges), worklist(edges), rules(RIGHT)
    if not graph.tc == plain == infer("tc", rules=closure, par=edges):
        raise AssertionError("the closures of ten edges differ")
    ours, theirs = best(
        [timer("(2, 7) in graph.tc", graph=graph), timer("(2, 7) in plain", plain=plain)], count(50_000, scale), 15
    )
    yield Ratio("`fact in obj.derived`", "a plain set's look-up", ours / theirs)
    calls = [lambda: infer("tc", rules=closure, par=edges), lambda: closed(edges), lambda: worklist(edges)]
    asked, made, by_hand = best(list(map(timer, calls)), count(200, scale), 15)
    yield Ratio("closure of a chain of ten edges by `infer`", "a worklist loop", asked / by_hand)
    yield Ratio("the same on a new instance", "a worklist loop", made / by_hand)
    compileall.compile_dir(Path(alda.__file__).parent, quiet=1)  # as installing does, and has done for lark
    programs = f"import alda; alda.infer('tc', rules=alda.rules({RIGHT!r}), par={{(1, 2), (2, 3)}})", "import lark"
    starts = [timer(partial(subprocess.run, [sys.executable, "-c", program], check=True)) for program in programs]
    ours, theirs = best(starts, 1, count(9, scale))
    yield Ratio("a new process to its first answer", "one that imports lark", ours / theirs)


def reachable(edges: set[tuple[int, int]], start: int) -> set[int]:
    after: dict[int, list[int]] = {}
    for x, y in edges:
        after.setdefault(x, []).append(y)
    found, work = {start}, [start]
    while work:
        for y in after.get(work.pop(), ()):
            if y not in found:
                found.add(y)
                work.append(y)
    return found


def narrow(scale: float) -> Iterator[Ratio]:
    edges = {(node, node + 1) for node in range(count(300_000, scale))}
    calls = [partial(infer, "r", rules=rules(REACH), e=edges, src={0}), partial(reachable, edges, 0)]
    if calls[0]() != calls[1]():
        raise AssertionError("the nodes that are reached along a chain differ")
    ours, by_hand = best(list(map(timer, calls)), 1, 5)
    yield Ratio("reachability along one chain of 300,000 edges", "a worklist loop", ours / by_hand)


def files(scale: float) -> Iterator[Ratio]:
    edges = pairs(Random(1), 200_000, 100_000, scale)
    program = ".decl e(x: number, y: number)\n.decl p(x: number)\n.printsize p\np(x) :- e(x, _).\n"
    with TemporaryDirectory() as folder:
        Path(folder, "e.facts").write_text("".join(f"{x}\t{y}\n" for x, y in edges))
        Path(folder, "apart.dl").write_text(program + ".input e\n")
        Path(folder, "within.dl").write_text(program + "".join(f"e({x}, {y}).\n" for x, y in edges))
        commands = [
            [sys.executable, "-m", "alda", "run", "-F", folder, str(Path(folder, name))]
            for name in ("within.dl", "apart.dl")
        ]
        calls = [partial(subprocess.check_output, command) for command in commands]
        if calls[0]() != calls[1]():
            raise AssertionError("the facts of a rule file and of a `.facts` file differ")
        within, apart = best(list(map(timer, calls)), 1, count(5, scale))
    yield Ratio("`alda run` on 200,000 facts in the rule file", "the same in a `.facts` file", within / apart)


def orders(scale: float) -> Iterator[Ratio]:
    for name in ("same_generation", "papers", "triangles"):
        workload = WORKLOADS[name]
        facts = workload.facts(Random(1), scale / 2)
        rest, _, body = workload.rules.rpartition(" if ")
        atoms = body.replace("), ", ")\n").splitlines()
        texts = [f"{rest} if {', '.join(order)}" for order in permutations(atoms)][:: len(atoms) - 2]
        times = best([timer(partial(ENGINES["alda"](), replace(workload, rules=text), facts)) for text in texts], 1, 3)
        yield Ratio(f"{name}, slowest order of hypotheses", "the fastest", max(times) / min(times))


def _peak(make: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        make()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def memory(scale: float) -> Iterator[Ratio]:
    for name, edges in {
        "cyclic": pairs(Random(1), 20_000, 800, scale),
        "tree": tree(Random(1), count(50_000, scale)),
    }.items():
        plain = _peak(closed(edges).tc.copy)
        yield Ratio(
            f"peak memory of a maintained closure, {name}", "a set of its tuples", _peak(partial(closed, edges)) / plain
        )


def growth(scale: float) -> Iterator[Ratio]:
    def ladder(size: int) -> object:
        text = "\n".join(f"p{n + 1}(x) if p{n}(x)\np{n + 1}(y) if p{n}(x), e(x, y)" for n in range(size // 100))
        return infer(f"p{size // 100}", rules=rules(text), p0={0}, e={(0, 1)})

    def along(text: str, query: str, size: int) -> object:
        return infer(query, rules=rules(text), par={(node, node + 1) for node in range(size)})

    def short_chains(size: int) -> object:
        return infer("tc", rules=rules(RIGHT), **WORKLOADS["chains"].facts(Random(1), size / 20_000))

    jobs: dict[str, Callable[[int], object]] = {
        "a closure of short chains, with 5 million rows": short_chains,
        "a bound query on a chain of 100,000": partial(along, RIGHT, "tc(0, _)"),
        "win-not-win on a chain of 100,000": partial(along, "win(x) if par(x, y), not win(y)", "win"),
        "2,000 rules": ladder,
    }
    for name, job in jobs.items():
        size = 100 * count(100, scale)
        large, small = best([timer(partial(job, 10 * size)), timer(partial(job, size))], 1, 2)
        yield Ratio(name, "a tenth of that", large / small)
