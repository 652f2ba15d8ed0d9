"""Threads link, unlink, write, read and transact across several objects. Some serial order must explain all they saw.

The seed fixes what each thread does, and the scheduler decides the rest. The model is plain Python.
"""

import itertools
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache
from random import Random
from typing import NamedTuple

import pytest

from alda import AldaError, Derived, Facts, infer, rules, transaction, watch, why

OBJECTS, VALUES, THREADS = 4, 3, 4
STEPS = 25  # for each thread
SEEDS = int(os.environ.get("ALDA_EXAMPLES", 40))


class Node:
    own, inherited, out = Facts(), Facts(), Derived()
    passing = rules("out(x) if own(x)\nout(x) if inherited(x)")


# A state is, for each object, its own values and the object whose `out` it inherits.
EMPTY = ((frozenset(), None),) * OBJECTS


def upstream(state, node):
    while node is not None:
        yield node
        node = state[node][1]


def out(state, node):
    return frozenset().union(*(state[each][0] for each in upstream(state, node)))


def modelled(state, action):
    """The state after the action, and what the action gives."""
    kind, node, *rest = action
    if kind == "transaction":
        actions, fails = rest
        after, results = state, []
        for inner in actions:
            after, result = modelled(after, inner)
            results.append(result)
        return state if fails else after, tuple(results)
    (argument,), (own, source) = rest, state[node]
    match kind:
        case "flip":
            own ^= {argument, (argument + 1) % VALUES}
        case "link" if argument is not None and node in upstream(state, argument):
            return state, "cycle"
        case "link":
            source = argument
        case "has" | "why" | "infer":
            return state, argument in out(state, node)
        case "differ":
            return state, out(state, node) ^ out(state, argument)
    return (*state[:node], (own, source), *state[node + 1 :]), None


def performed(nodes, action):
    kind, node, *rest = action
    if kind == "transaction":
        actions, fails = rest
        with suppress(InterruptedError), ExitStack() as nested:
            for each in node:
                nested.enter_context(transaction(nodes[each]))
            # Reads see what is upstream too, so the innermost one covers the rest.
            nested.enter_context(transaction(*nodes))
            results = tuple(performed(nodes, inner) for inner in actions)
            if fails:
                raise InterruptedError
        return results
    (argument,), it = rest, nodes[node]
    match kind:
        case "flip":
            it.own.symmetric_difference_update({argument, (argument + 1) % VALUES})
        case "link":
            try:
                it.inherited = [] if argument is None else nodes[argument].out
            except AldaError as error:
                assert "that is a cycle" in str(error)
                return "cycle"
        case "has":
            return argument in it.out
        case "why":
            return why(it.out, argument).holds
        case "infer":
            return infer("out(=argument)", rules=it.passing)
        case "differ":
            return frozenset(it.out ^ nodes[argument].out)
    return None


def random_action(rng, may_nest=True):
    kind = rng.choice(["flip", "flip", "link", "link", "has", "why", "infer", "differ", "transaction"])
    if kind == "transaction":
        if not may_nest:
            return random_action(rng, may_nest)
        inner = tuple(random_action(rng, may_nest=False) for _ in range(3))
        return kind, tuple(rng.sample(range(OBJECTS), 2)), inner, rng.random() < 0.4
    choices = {"link": [None, *range(OBJECTS)], "differ": range(OBJECTS)}.get(kind, range(VALUES))
    return kind, rng.randrange(OBJECTS), rng.choice(choices)


class Event(NamedTuple):
    action: tuple
    result: object
    began: int
    ended: int


def final_states(histories):
    """Where the serial orders end that give each action its result, and that keep to the order in real time."""

    @cache
    def search(done, state):
        heads = {thread: events[done[thread]] for thread, events in enumerate(histories) if done[thread] < len(events)}
        if not heads:
            return {state}
        found, first_end = set(), min(event.ended for event in heads.values())
        for thread, event in heads.items():
            after, result = modelled(state, event.action)
            if event.began < first_end and result == event.result:
                found |= search((*done[:thread], done[thread] + 1, *done[thread + 1 :]), after)
        return found

    return search((0,) * len(histories), EMPTY)


@pytest.fixture
def eager_threads():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_some_serial_order_explains_every_result(seed, eager_threads):
    rng, nodes, clock, start = (
        Random(seed),
        [Node() for _ in range(OBJECTS)],
        itertools.count(),
        threading.Barrier(THREADS),
    )
    mirrors = {node: set() for node in rng.sample(range(OBJECTS), seed % 3)}
    for node, mirror in mirrors.items():
        watch(
            nodes[node].out, lambda added, removed, mirror=mirror: mirror.symmetric_difference_update(added | removed)
        )

    def run(actions):
        start.wait(60)
        events = []
        for action in actions:
            began = next(clock)
            events.append(Event(action, performed(nodes, action), began, next(clock)))
        return events

    with ThreadPoolExecutor(THREADS) as pool:
        running = [pool.submit(run, [random_action(rng) for _ in range(STEPS)]) for _ in range(THREADS)]
        histories = [each.result(120) for each in running]
    heard = {node: set(mirror) for node, mirror in mirrors.items()}
    outs = [set(node.out) for node in nodes]
    assert outs in [[out(state, node) for node in range(OBJECTS)] for state in final_states(histories)]
    assert heard == {node: outs[node] for node in mirrors}


def test_the_check_refuses_a_stale_read():
    write, read = ("flip", 0, 0), ("has", 0, 0)
    assert final_states([[Event(write, None, 0, 3)], [Event(read, False, 1, 2)]])
    assert not final_states([[Event(write, None, 0, 1)], [Event(read, False, 2, 3)]])
