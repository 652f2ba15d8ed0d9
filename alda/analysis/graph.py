"""Which predicates depend on which. Nothing here recurses: a rule set may have a thousand predicates in a chain."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping

from alda import ir

Graph = Mapping[str, Iterable[str]]


def dependencies(rules: Iterable[ir.Rule]) -> dict[str, dict[str, None]]:
    """For each derived predicate, those that its rules read, in order of first use."""
    graph: dict[str, dict[str, None]] = {}
    for rule in rules:
        reads = graph.setdefault(rule.head.predicate, {})
        for atom, _ in ir.atoms(rule.body):
            reads[atom.predicate] = None
    return graph


def by_head(rules: Iterable[ir.Rule]) -> dict[str, list[ir.Rule]]:
    """The rules of each derived predicate."""
    found: dict[str, list[ir.Rule]] = {}
    for rule in rules:
        found.setdefault(rule.head.predicate, []).append(rule)
    return found


def reachable(graph: Graph, starts: Iterable[str]) -> dict[str, str | None]:
    """Every node that the starts lead to, with the node before it on a shortest path."""
    before: dict[str, str | None] = dict.fromkeys(starts)
    queue = deque(before)
    while queue:
        node = queue.popleft()
        for following in graph.get(node, ()):
            if following not in before:
                before[following] = node
                queue.append(following)
    return before


def shortest_path(graph: Graph, start: str, end: str) -> list[str]:
    """The nodes from the start to the end, both included. There must be such a path."""
    before = reachable(graph, [start])
    path = [end]
    while (previous := before[path[-1]]) is not None:
        path.append(previous)
    return path[::-1]


def components(graph: Graph) -> list[tuple[str, ...]]:
    """The strongly connected components of the graph's keys, each after those it depends on (Tarjan)."""
    number: dict[str, int] = {}
    low: dict[str, int] = {}  # only of nodes whose component is still open
    stack: list[str] = []
    found: list[tuple[str, ...]] = []
    for root in graph:
        walk = [] if root in number else [(root, iter(graph[root]), len(stack))]
        while walk:
            node, edges, depth = walk[-1]
            if node not in number:
                number[node] = low[node] = len(number)
                stack.append(node)
            for following in edges:
                if following in low:
                    low[node] = min(low[node], low[following])
                elif following in graph and following not in number:
                    walk.append((following, iter(graph[following]), len(stack)))
                    break
            else:
                walk.pop()
                if low[node] < number[node]:
                    low[walk[-1][0]] = min(low[walk[-1][0]], low[node])
                    continue
                found.append(tuple(stack[depth:]))
                del stack[depth:]
                for member in found[-1]:
                    del low[member]
    return found


def recursion(rules: Iterable[ir.Rule]) -> dict[str, frozenset[str]]:
    """For each derived predicate, itself and those that are mutually recursive with it."""
    groups = map(frozenset, components(dependencies(rules)))
    return {predicate: group for group in groups for predicate in group}


def cyclic_through(rules: Iterable[ir.Rule], component_of: Mapping[str, frozenset[str]]) -> set[str]:
    """The predicates whose recursion passes through anything but a positive atom."""
    groups = {
        component_of[rule.head.predicate]
        for rule in rules
        for atom, context in ir.atoms(rule.body)
        if context and atom.predicate in component_of[rule.head.predicate]
    }
    return set().union(*groups)
