"""Programs with seeded data. `scale` shrinks the data, so that a test can run them all."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from random import Random
from typing import Any

Facts = dict[str, set[Any]]

WINE = Path(__file__).resolve().parents[2] / "shared" / "data" / "openrulebench"


@dataclass(frozen=True)
class Workload:
    """The rules are plain enough to be rewritten for clingo and Soufflé. In `sql`, columns are `a`, `b` and `c`."""

    rules: str
    query: str
    facts: Callable[[Random, float], Facts]
    sql: str = ""
    peers: tuple[str, ...] = ("duckdb", "souffle")


def count(full: int, scale: float) -> int:
    return max(round(full * scale), 3)


def pairs(rng: Random, edges: int, nodes: int, scale: float = 1.0) -> set[tuple[int, int]]:
    nodes = count(nodes, scale)
    found: set[tuple[int, int]] = set()
    while len(found) < min(count(edges, scale), nodes * nodes // 4):
        found.add((rng.randrange(nodes), rng.randrange(nodes)))
    return found


def tree(rng: Random, nodes: int) -> set[tuple[int, int]]:
    return {(child, rng.randrange(child)) for child in range(1, nodes)}


def cyclic(rng: Random, scale: float) -> Facts:
    return {"par": pairs(rng, 50_000, 1000, scale)}


def acyclic(rng: Random, scale: float) -> Facts:
    return {"par": {(min(pair), max(pair)) for pair in pairs(rng, 52_600, 1000, scale) if pair[0] != pair[1]}}


def named(rng: Random, scale: float) -> Facts:
    return {"par": {(f"node {a}", f"node {b}") for a, b in cyclic(rng, scale)["par"]}}


def relatives(rng: Random, scale: float) -> Facts:
    return {"par": pairs(rng, 5700, 1000, scale), "sib": pairs(rng, 300, 1000, scale)}


def generations(rng: Random, scale: float) -> Facts:
    facts = relatives(rng, scale)
    return facts | {"par": {(a, b) for a, b in facts["par"] if a < b}}


def five_tables(rng: Random, scale: float) -> Facts:
    return {name: pairs(rng, 10_000, 1000, scale) for name in ("c2", "c3", "c4", "d1", "d2")}


def bibliography(rng: Random, scale: float) -> Facts:
    rows = set()
    for number in range(count(200_000, scale)):
        paper = f"paper {number}"
        rows |= {(paper, "title", f"title {number}"), (paper, "year", str(rng.randrange(1970, 2020)))}
        rows |= {(paper, "author", f"author {rng.randrange(80_000)}") for _ in range(rng.randint(1, 3))}
        if rng.random() < 0.02:
            rows.add((paper, "month", f"month {rng.randrange(12)}"))
    return {"att": rows}


def statements(rng: Random, scale: float) -> Facts:
    """A program's assignments, each within one function of 100 variables."""

    def some(number: int) -> set[tuple[int, int]]:
        starts = [100 * rng.randrange(count(600, scale)) for _ in range(count(number, scale))]
        return {(start + rng.randrange(100), start + rng.randrange(100)) for start in starts}

    return {"addr": some(25_000), "assign": some(45_000), "ld": some(12_000), "st": some(12_000)}


def banded(_: Random, scale: float) -> Facts:
    nodes = range(count(1024, scale))
    return {"edge": {(i, j, 5) for i in nodes for j in nodes if (i + j) % 50 < 2}}


def sparse(rng: Random, scale: float) -> Facts:
    return {"e": pairs(rng, 1_000_000, 400_000, scale), "src": set(range(5))}


def sparse_names(rng: Random, scale: float) -> Facts:
    facts = sparse(rng, scale)
    return {"e": {(f"n{a}", f"n{b}") for a, b in facts["e"]}, "src": {f"n{a}" for a in facts["src"]}}


def short_chains(_: Random, scale: float) -> Facts:
    return {"par": {(node, node + 1) for node in range(count(500_000, scale)) if node % 5 != 4}}


def control_flow(rng: Random, scale: float) -> Facts:
    """Functions of 100 program points and 12 variables each. A tenth of the points jump."""
    facts: Facts = {"flow": set(), "used": set(), "written": set()}
    for function in range(count(600, scale)):
        points, variables = range(100 * function, 100 * function + 100), range(12 * function, 12 * function + 12)
        facts["flow"] |= {*pairwise(points), *((point, rng.choice(points)) for point in rng.sample(points, 10))}
        facts["used"] |= {(rng.choice(variables), point) for point in points}
        facts["written"] |= {(rng.choice(variables), point) for point in rng.sample(points, 70)}
    return facts


def wine(_: Random, __: float) -> Facts:
    facts: Facts = {}
    for name, arguments in re.findall(r"(\w+)\((.*?)\)\.", (WINE / "wine.facts.dl").read_text()):
        row = tuple(arguments.replace(" ", "").split(","))
        facts.setdefault(name, set()).add(row if len(row) > 1 else row[0])
    return facts


RIGHT = "tc(X, Y) if par(X, Y)\ntc(X, Y) if par(X, Z), tc(Z, Y)"
LEFT = "tc(X, Y) if par(X, Y)\ntc(X, Y) if tc(X, Z), par(Z, Y)"
SAME = "sg(X, Y) if sib(X, Y)\nsg(X, Y) if par(X, Z), sg(Z, U), par(Y, U)"
REACH = "r(X) if src(X)\nr(Y) if r(X), e(X, Y)"

_REACH = "WITH RECURSIVE r(a) AS (FROM src UNION SELECT e.b FROM r JOIN e ON r.a = e.a) FROM r"
_TC = "tc(a, b) AS (FROM par UNION SELECT par.a, tc.b FROM par JOIN tc ON par.b = tc.a)"
_SG = "sg(a, b) AS (FROM sib UNION SELECT x.a, y.a FROM par x JOIN sg ON x.b = sg.a JOIN par y ON y.b = sg.b)"
_CLOSURE = f"WITH RECURSIVE {_TC} FROM tc"
_STEP = "SELECT DISTINCT l.a, r.b FROM {} l JOIN {} r ON l.b = r.a".format

WORKLOADS = {
    "tc_cyclic": Workload(RIGHT, "tc", cyclic, _CLOSURE),
    "tc_reversed": Workload(LEFT, "tc", cyclic, _CLOSURE),
    "tc_strings": Workload(RIGHT, "tc", named, _CLOSURE),
    "tc_acyclic": Workload(RIGHT, "tc", acyclic, _CLOSURE),
    "tc_tree": Workload(RIGHT, "tc", lambda rng, scale: {"par": tree(rng, count(100_000, scale))}, _CLOSURE),
    "chains": Workload(RIGHT, "tc", short_chains, _CLOSURE),
    "same_generation": Workload(SAME, "sg", relatives, f"WITH RECURSIVE {_SG} FROM sg"),
    "mod_sg": Workload(
        f"{SAME}\n{RIGHT}\nrelated(X, Y) if tc(X, Y)\nrelated(X, Y) if tc(Y, X)\n"
        "sg2(X, Y) if sg(X, Y), not related(X, Y)",
        "sg2",
        generations,
        f"WITH RECURSIVE {_SG}, {_TC} FROM sg EXCEPT FROM tc EXCEPT SELECT b, a FROM tc",
    ),
    "join1": Workload(
        "a(X, Y) if b1(X, Z), b2(Z, Y)\nb1(X, Y) if c1(X, Z), c2(Z, Y)\n"
        "b2(X, Y) if c3(X, Z), c4(Z, Y)\nc1(X, Y) if d1(X, Z), d2(Z, Y)",
        "a",
        five_tables,
        f"WITH c1 AS ({_STEP('d1', 'd2')}), b1 AS ({_STEP('c1', 'c2')}), b2 AS ({_STEP('c3', 'c4')}) "
        f"{_STEP('b1', 'b2')}",
    ),
    "join2": Workload(
        "wide(A, B, C, D, E) if p(A), p(B), p(C), p(D), p(E)\n"
        "other(A, B, C, D, E) if p(A), p(B), p(C), p(D), p(E), A != E\n"
        "both(A, B, C, D, E) if wide(A, B, C, D, E), other(A, B, C, D, E)\n"
        "q(A) if both(A, _, _, _, _)\nq(A) if both(_, _, _, _, A)",
        "q",
        lambda _, scale: {"p": set(range(count(16, scale**0.2)))},
        "WITH wide(a, b, c, d, e) AS MATERIALIZED (FROM p p1, p p2, p p3, p p4, p p5), "
        "common AS MATERIALIZED (FROM wide INTERSECT FROM wide WHERE a != e) "
        "SELECT a FROM common UNION SELECT e FROM common",
    ),
    "papers": Workload(
        'q(X, T, Y, A, M) if att(X, "title", T), att(X, "year", Y), att(X, "author", A), att(X, "month", M)',
        "q",
        bibliography,
        "SELECT m.a, t.c, y.c, w.c, m.c FROM att m JOIN att t USING (a) JOIN att y USING (a) JOIN att w USING (a) "
        "WHERE m.b = 'month' AND t.b = 'title' AND y.b = 'year' AND w.b = 'author'",
    ),
    "reach": Workload(REACH, "r", sparse, _REACH),
    "reach_strings": Workload(REACH, "r", sparse_names, _REACH),
    "triangles": Workload(
        "t(X, Y, Z) if e(X, Y), e(Y, Z), e(Z, X)",
        "t",
        lambda rng, scale: {"e": pairs(rng, 200_000, 3000, scale)},
        "SELECT p.a, q.a, r.a FROM e p JOIN e q ON p.b = q.a JOIN e r ON q.b = r.a AND r.b = p.a",
    ),
    "graph_walk": Workload(
        "node(X) if edge(X, _, _)\nnode(X) if edge(_, X, _)\nwalk(X, X, 0) if node(X)\n"
        "walk(X, Z, A + B) if edge(X, Y, A), walk(Y, Z, B), A + B <= 30\n"
        "apart(X, Y) if node(X), node(Y), not walk(X, Y, _)",
        "apart",
        banded,
        "WITH RECURSIVE node(a) AS (SELECT a FROM edge UNION SELECT b FROM edge), walk(a, b, c) AS ("
        "SELECT a, a, 0::BIGINT FROM node UNION SELECT e.a, w.b, e.c + w.c FROM edge e JOIN walk w ON e.b = w.a "
        "WHERE e.c + w.c <= 30) FROM node x, node y EXCEPT SELECT a, b FROM walk",
    ),
    "bound_from": Workload(
        RIGHT,
        "tc(1, _)",
        lambda rng, scale: {"par": pairs(rng, 300_000, 100_000, scale) | {(1, 2)}},
        "WITH RECURSIVE r(b) AS (SELECT b FROM par WHERE a = 1 "
        "UNION SELECT par.b FROM r JOIN par ON r.b = par.a) FROM r",
        ("duckdb",),
    ),
    "bound_to": Workload(
        RIGHT,
        "tc(_, 2)",
        lambda rng, scale: {"par": pairs(rng, 300_000, 100_000, scale) | {(1, 2)}},
        "WITH RECURSIVE r(a) AS (SELECT a FROM par WHERE b = 2 "
        "UNION SELECT par.a FROM r JOIN par ON r.a = par.b) FROM r",
        ("duckdb",),
    ),
    "points_to": Workload(
        "pt(Y, X) if addr(Y, X)\npt(Y, X) if assign(Y, Z), pt(Z, X)\n"
        "pt(Y, W) if ld(Y, X), pt(X, Z), pt(Z, W)\npt(Z, W) if st(Y, X), pt(Y, Z), pt(X, W)",
        "pt",
        statements,
        peers=("clingo", "souffle"),
    ),
    "dataflow": Workload(
        "live(V, P) if used(V, P)\nlive(V, P) if flow(P, Q), live(V, Q), not written(V, P)\n"
        "holds(V, D, Q) if written(V, D), flow(D, Q), live(V, Q)\n"
        "holds(V, D, Q) if holds(V, D, P), not written(V, P), flow(P, Q), live(V, Q)\n"
        "feeds(D, P) if holds(V, D, P), used(V, P)",
        "feeds",
        control_flow,
        peers=("clingo", "souffle"),
    ),
    "knapsack": Workload(
        "load(0, 0)\nload(I + 1, S) if load(I, S), item(I, _)\n"
        "load(I + 1, S + W) if load(I, S), item(I, W), S + W <= 5000\nfits(S) if load(I, S), last(I)",
        "fits",
        lambda rng, scale: {
            "item": {(number, rng.randrange(20, 400)) for number in range(count(200, scale))},
            "last": {count(200, scale)},
        },
        peers=("clingo", "souffle"),
    ),
    # Without cycles no fact is unknown, and clingo's one stable model is the well-founded one.
    "win": Workload(
        "win(X) if move(X, Y), not win(Y)",
        "win",
        lambda rng, scale: {"move": {(a, b) for a, b in pairs(rng, 500_000, 100_000, scale) if a < b}},
        peers=("clingo",),
    ),
}

if WINE.is_dir():
    _rules = re.sub(r"\.$", "", (WINE / "wine.rules.dl").read_text().replace(":-", "if"), flags=re.MULTILINE)
    WORKLOADS["wine"] = Workload(_rules, "californiawine", wine, peers=("clingo", "souffle"))
