"""Jobs of any size, each with the growth that it needs. The obvious way to run most of them grows faster."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import fsum
from typing import Any, Literal, NamedTuple

from alda import Derived, Facts, infer, rules
from benchmarks.updates import maintained
from benchmarks.workloads import RIGHT, Workload


class Trial(NamedTuple):
    """A job that has been set up. Only the action is measured."""

    action: Callable[[], object]
    answer: object


class Job(NamedTuple):
    name: str
    need: Literal["flat", "linear"]
    size: int
    prepare: Callable[[int], Trial]
    once: bool = False  # a process can do it only once, since it keeps the code that it has compiled


def _asking(text: str, query: str, answer: object, **facts: Any) -> Trial:
    return Trial(partial(infer, query, rules=rules(text), **facts), answer)


def _flipping(rows: Any, row: object, read: Callable[[], object], absent: object, present: object) -> Trial:
    """Two writes, each with a read, that leave the set as it was."""

    def action() -> list[object]:
        readings = []
        for write in (rows.remove, rows.add):
            write(row)
            readings.append(read())
        return readings

    return Trial(action, [absent, present])


def _live(text: str, query: str, **facts: set[Any]) -> Any:
    """An object with the whole of `query` stored, so that later reads maintain it and do not go by demand."""
    instance = maintained(Workload(text, query, lambda *_: facts), facts)
    len(getattr(instance, query))
    return instance


def _line(n: int) -> set[tuple[int, int]]:
    return {(i, i + 1) for i in range(n)}


# Joins, from scratch

_PLACES = "place(r, k + 1) if finish(r, t), k == countof(finish(_, u), u < t)"


@dataclass(frozen=True)
class Parcel:
    code: int
    depot: int


def computed_keys(n: int) -> Trial:
    text = "same(a, b) if typed(a), listed(b), a.lower() == b.strip()"
    answer = {(f"SKU{i}", f" sku{i}") for i in range(n)}
    return _asking(text, "same", answer, typed={a for a, _ in answer}, listed={b for _, b in answer})


def _parcels(text: str, n: int) -> Trial:
    sent, seen = {Parcel(i, i % 7) for i in range(n)}, {Parcel(i, i % 11) for i in range(n)}
    return _asking(text, "moved", {(i, i % 7, i % 11) for i in range(n)}, sent=sent, seen=seen)


def patterns(n: int) -> Trial:
    return _parcels("moved(c, a, b) if sent(Parcel(c, a)), seen(Parcel(c, b))", n)


def attributes(n: int) -> Trial:
    return _parcels("moved(p.code, p.depot, q.depot) if sent(p), seen(q), p.code == q.code", n)


def bands(n: int) -> Trial:
    text = "near(a, t) if alarm(a), reading(t), a - 2 <= t, t <= a + 2"
    alarms = set(range(0, 6 * n, 6))
    answer = {(a, t) for a in alarms for t in (a - 1, a + 1) if t > 0}
    return _asking(text, "near", answer, alarm=alarms, reading=set(range(1, 6 * n - 2, 2)))


def overlaps(n: int) -> Trial:
    text = "clash(a, b) if shift(a, s, e), leave(b, t, f), s < f, t < e"
    shifts, leaves = ({(i, 8 * i + start, 8 * i + start + 6) for i in range(n)} for start in (0, 4))
    return _asking(
        text, "clash", {(i, i) for i in range(n)} | {(b, a) for a, b in _line(n - 1)}, shift=shifts, leave=leaves
    )


def running_total(n: int) -> Trial:
    text = "stock(-1, 0)\nstock(day, held + more) if delivery(day, more), stock(day - 1, held)"
    answer = {(day, day * (day + 1) // 2) for day in range(-1, n)}
    return _asking(text, "stock", answer, delivery={(day, day) for day in range(n)})


def ranks(n: int) -> Trial:
    return _asking(_PLACES, "place", _line(n), finish={(runner, 3 * runner) for runner in range(n)})


# One row taken out of a maintained set's input, and put back


def computed_head(n: int) -> Trial:
    clock = _live("shown(s // 60, s % 60) if lap(s)", "shown", lap=set(range(61, 61 + n)))
    return _flipping(clock.lap, 62, lambda: (1, 2) in clock.shown, False, True)


def _summary(call: str, by_hand: Callable[[list[float]], object], index: int, n: int) -> Trial:
    values = [tick / 10 for tick in range(n)]
    samples = [("roof", tick, value) for tick, value in enumerate(values)]
    station = _live(f"report(s, r) if sensor(s), r == {call}", "report", sensor={"roof"}, sample=set(samples))
    present = by_hand(values)
    del values[index]
    read = partial(station.report.match, "roof", ...)
    return _flipping(station.sample, samples[index], read, {by_hand(values)}, {present})


def rank(n: int) -> Trial:
    """The runner in last place but one comes and goes, which moves only the last."""
    race = _live(_PLACES, "place", finish={(runner, 3 * runner) for runner in range(n)})
    return _flipping(race.finish, (n - 2, 3 * (n - 2)), partial(race.place.match, n - 1, ...), {n - 1}, {n})


def shortest_paths(n: int) -> Trial:
    """A ring with a cable from a hub to each node. Without its own cable, a node is reached through a neighbour."""
    text = "delay('hub', 0)\ndelay(b, minof(t + c)) if delay(a, t), cable(a, b, c)"
    ring = {(i, (i + step) % n, 2) for i in range(n) for step in (1, -1)}
    net = _live(text, "delay", cable=ring | {("hub", i, 5) for i in range(n)})
    return _flipping(net.cable, ("hub", 1, 5), partial(net.delay.match, 1, ...), {7}, {5})


def components(n: int) -> Trial:
    """One component, a ternary tree, from which a leaf is cut."""
    text = "label(a, minof(a)) if host(a)\nlabel(b, minof(m)) if label(a, m), (wire(a, b) or wire(b, a))"
    net = _live(text, "label", host=set(range(n + 1)), wire={(i, (i - 1) // 3) for i in range(1, n + 1)})
    return _flipping(net.wire, (n, (n - 1) // 3), partial(net.label.match, n, ...), {n}, {0})


def _game(start: Callable[[int], str], n: int) -> Trial:
    """Each opening leads from a start to a dead end. A start is won once one of its openings is a dead end itself."""
    moves = {move for i in range(n) for move in [(start(i), i), (i, ~i)]}
    game = _live("win(p) if move(p, q), not win(q)", "win", move=moves)
    return _flipping(game.move, (1, ~1), lambda: {p for p in (start(1), 1) if p in game.win}, {start(1)}, {1})


def many_games(n: int) -> Trial:
    return _game(lambda opening: f"start{opening // 3}", n)


def wide_game(n: int) -> Trial:
    return _game(lambda _: "start", n)


def wide_rule(n: int) -> Trial:
    votes = {f"vote{i}": set(range(40)) for i in range(n)}
    council = _live(f"carried(m) if {', '.join(f'{name}(m)' for name in votes)}", "carried", **votes)

    def action() -> set[int]:
        for name in votes:
            getattr(council, name).add(40)
        return set(council.carried)

    return Trial(action, set(range(41)))


# Sets that pass between objects


class Sieve:
    poured = Facts[int]()
    passed = Derived[int]()
    mesh = rules("passed(grain) if poured(grain), grain < 10")


class Basket:
    price = Facts[tuple[int, int]]()
    chosen = Facts[int]()
    bill = Derived[tuple[int, int]]()
    till = rules("bill(item, cents) if chosen(item), price(item, cents)")


def _sieves(n: int) -> list[Sieve]:
    stack = [Sieve()]
    stack[0].poured |= {2, 4, 20}
    while len(stack) < n:
        stack.append(Sieve())
        stack[-1].poured = stack[-2].passed
    return stack


def chain_built(n: int) -> Trial:
    return Trial(lambda: set(_sieves(n)[-1].passed), {2, 4})


def chain_read(n: int) -> Trial:
    stack = _sieves(n)
    return _flipping(stack[0].poured, 4, lambda: [len(sieve.passed) for sieve in stack], [1] * n, [2] * n)


def _priced(n: int) -> Basket:
    basket = Basket()
    basket.price |= {(item, 100 + item) for item in range(n)}
    return basket


def shared_set(n: int) -> Trial:
    shop = _priced(n)

    def checkout(basket: Basket) -> set[tuple[int, int]]:
        basket.price = shop.price
        basket.chosen.add(2)
        return set(basket.bill)

    checkout(shop)
    return Trial(lambda: checkout(Basket()), {(2, 102)})


def intersection(n: int) -> Trial:
    few, many = _priced(2), _priced(n)
    many.chosen.update(range(1, n))
    len(many.bill)
    return Trial(partial(operator.and_, few.price, many.bill), {(1, 101)})


def typed_facts(n: int) -> Trial:
    text = "declare(price(int, int))\ntaxed(item, cents * 2) if price(item, cents)"
    return _asking(text, "taxed(2, _)", {204}, price=_priced(n).price)


# Bound questions, where the whole predicate has about n² rows


def through_an_atom(n: int) -> Trial:
    text = f"{RIGHT}\nneeds(app, y) if pins(app, x), tc(x, y)"
    return _asking(text, "needs('web', _)", set(range(2, n + 1)), par=_line(n), pins={("web", 1), ("cli", 0)})


def double_recursion(n: int) -> Trial:
    text = "older(a, b) if par(a, b)\nolder(a, c) if older(a, b), older(b, c)"
    return _asking(text, f"older(_, {n})", set(range(n)), par=_line(n))


def fares_to_one_stop(n: int) -> Trial:
    text = "fare(a, b, c) if leg(a, b, c)\nfare(a, z, minof(f + c)) if fare(a, b, f), leg(b, z, c)"
    legs = {(b, a, 3) for a, b in _line(n)}
    return _asking(text, "fare(_, 0, _)", {(stop, 3 * stop) for stop in range(1, n + 1)}, leg=legs)


# Soufflé's own constructs

_NEWEST = """
    .decl release(package: symbol, version: number)
    .input release
    .decl newest(package: symbol, version: number)
    .output newest
    newest(p, v) :- release(p, v).
    newest(p, old) <= newest(p, new) :- old < new.
"""
_ALIASES = """
    .decl copy(target: number, source: number)
    .input copy
    .decl alias(x: number, y: number) eqrel
    .decl tainted(x: number)
    .output tainted
    alias(x, y) :- copy(x, y).
    tainted(x) :- alias(x, 1).
"""


def subsumption(n: int) -> Trial:
    releases = {(package, version) for package in ("app", "lib") for version in range(1, n + 1)}
    program = rules(_NEWEST, dialect="souffle")
    return Trial(partial(infer, "newest", rules=program, release=releases), {("app", n), ("lib", n)})


def eqrel(n: int) -> Trial:
    program = rules(_ALIASES, dialect="souffle")
    return Trial(partial(infer, "tainted", rules=program, copy=_line(n) | {(-1, -2)}), set(range(n + 1)))


JOBS = [
    Job("a join on computed keys", "linear", 1_000, computed_keys),
    Job("a join on dataclass patterns", "linear", 1_000, patterns),
    Job("a join on attributes", "linear", 1_000, attributes),
    Job("a join on a band", "linear", 500, bands),
    Job("a join on overlapping intervals", "linear", 1_000, overlaps),
    Job("a running total", "linear", 1_000, running_total),
    Job("the rank of every row", "linear", 60, ranks),
    Job("one row under a computed head", "flat", 5_000, computed_head),
    Job("one row under a count", "flat", 5_000, partial(_summary, "countof(sample(s, _, _))", len, 1)),
    Job("one row under a sum of floats", "flat", 5_000, partial(_summary, "sumof(v, sample(s, _, v))", fsum, 1)),
    Job("the least row under `minof`", "flat", 5_000, partial(_summary, "minof(v, sample(s, _, v))", min, 0)),
    Job("the greatest row under `maxof`", "flat", 5_000, partial(_summary, "maxof(v, sample(s, _, v))", max, -1)),
    Job("one row under a rank", "flat", 200, rank),
    Job("one edge under shortest paths", "flat", 2_000, shortest_paths),
    Job("one edge under component labels", "flat", 2_000, components),
    Job("one move under win-not-win, among many small games", "flat", 2_000, many_games),
    Job("one move under win-not-win, below a position with n moves", "flat", 2_000, wide_game),
    Job("the first update of a rule of n hypotheses", "linear", 30, wide_rule, once=True),
    Job("a chain of objects, built", "linear", 50, chain_built),
    Job("a chain of objects, each read after a write", "linear", 50, chain_read),
    Job("one more object on a shared set", "flat", 5_000, shared_set),
    Job("a small set `&` a derived one", "flat", 5_000, intersection),
    Job("a bound query on typed facts", "flat", 5_000, typed_facts),
    Job("a closure, bound through another atom", "linear", 1_000, through_an_atom),
    Job("a doubly recursive closure, bound", "linear", 1_000, double_recursion),
    Job("shortest paths to one target", "linear", 1_000, fares_to_one_stop),
    Job("Soufflé's subsumption", "linear", 1_000, subsumption),
    Job("one class of a Soufflé `eqrel`", "linear", 500, eqrel),
]
