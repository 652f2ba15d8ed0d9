"""Writes a predicate that has no recursion as bodies over base predicates alone, by putting rules in place of atoms.

With `reads(u, d) if viewer(u, d)` and `reads(u, d) if viewer(u, f), under(d, f)`, the body
`reads(u, d), not blocked(u)` becomes

    viewer(u, d), not blocked(u)
    viewer(u, f), under(d, f), not blocked(u)

A question about one row then needs a few look-ups, and no relation in between.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import count
from typing import Any

from alda import ir
from alda.analysis.bindings import scope_of
from alda.analysis.graph import by_head, components, dependencies, reachable
from alda.analysis.staging import fold_of

# Beyond these, the relations in between are likely to save more than they cost, by merging bindings.
_MOST_BODIES = 48
_MOST_STEPS = 200
_MOST_DEPTH = 12


class _TooManyError(Exception):
    pass


def unfold(program: ir.Program, goal: str) -> list[ir.Rule] | None:
    """Rules for the goal that read no derived predicate. None if it needs a recursion, a best value or too many."""
    graph = dependencies(program.rules)
    needed = {name: graph[name] for name in reachable(graph, [goal]) if name in graph}
    is_recursive = any(len(names) > 1 or names[0] in needed[names[0]] for names in components(needed))
    if is_recursive or not needed.keys().isdisjoint(program.orders):
        return None
    unfolder = _Unfolder(by_head(program.rules))
    try:
        return [replace(rule, body=body) for rule in unfolder.rules[goal] for body in unfolder.bodies(rule.body, (), 0)]
    except _TooManyError:
        return None


class _Unfolder:
    def __init__(self, rules: dict[str, list[ir.Rule]]) -> None:
        self.rules = rules
        self._serial = count(1)

    def bodies(self, body: ir.Body, known: Collection[str], depth: int) -> list[ir.Body]:
        """The alternatives that the body comes to. Each hypothesis keeps its place, and so its guards."""
        scope, found = scope_of(body, known), list[ir.Body]([()])
        for part in body:
            choices = self._choices(part, scope, depth)
            found = [start + choice for start in found for choice in choices]
            if len(found) > _MOST_BODIES:
                raise _TooManyError
        return found

    def _choices(self, part: ir.Hypothesis, scope: set[str], depth: int) -> list[ir.Body]:
        if isinstance(part, ir.Fold):
            bodies = [each for body in part.bodies for each in self.bodies(body, part.group, depth)]
            return [(replace(part, bodies=tuple(bodies)),)]
        atom = ir.atom_of(part)
        if atom is None or atom.predicate not in self.rules:
            return [(part,)]
        bodies = [each for rule in self.rules[atom.predicate] for each in self._in_place_of(atom, rule, depth + 1)]
        if atom is part:
            return bodies
        group = tuple(name for name in ir.variables(atom) if name in scope)
        return [(ir.Fold(ir.Var(f"~absent{next(self._serial)}"), "none", group, (), tuple(bodies)),)]

    def _in_place_of(self, atom: ir.Atom, rule: ir.Rule, depth: int) -> list[ir.Body]:
        """The rule's body, unfolded, with the atom's variables for those of its head and new ones for the rest."""
        number = next(self._serial)
        if number > _MOST_STEPS or depth > _MOST_DEPTH:
            raise _TooManyError
        names: dict[str, str] = {}
        unmatched = []
        for own, theirs in zip(rule.head.args, atom.args, strict=True):
            is_pair = isinstance(own, ir.Var) and isinstance(theirs, ir.Var)
            if is_pair and own.name not in names and theirs.name not in names.values():  # type: ignore[union-attr]
                names[own.name] = theirs.name  # type: ignore[union-attr]
            else:
                unmatched.append((own, theirs))

        def rename(name: str) -> str:
            return names.get(name) or (name if ir.is_value(name) else f"{name}~unfolded{number}")

        # The caller of a staged fold has just checked what the fold's first atom would: that the group is wanted.
        fold = fold_of(rule)
        bodies = self.bodies((fold,), fold.group, depth) if fold else self.bodies(rule.body, (), depth)
        equations = tuple(ir.Equal(theirs, _renamed(own, rename)) for own, theirs in unmatched)
        return [(*(_renamed(part, rename) for part in body), *equations) for body in bodies]


def _renamed(node: Any, rename: Callable[[str], str]) -> Any:
    """A flat term or hypothesis, or a tuple of them, with other names for its variables."""
    match node:
        case tuple():
            return tuple(_renamed(each, rename) for each in node)
        case ir.Var(name):
            return ir.Var(rename(name), node.position)
        case ir.Expr():
            return replace(node, variables=tuple(map(rename, node.variables)))
        case ir.Fold():
            node = replace(node, group=tuple(map(rename, node.group)))
    return (
        replace(node, **{name: _renamed(getattr(node, name), rename) for name in _INNER[type(node)]})
        if type(node) in _INNER
        else node
    )


_INNER: dict[type, tuple[str, ...]] = {
    ir.Atom: ("args",),
    ir.Struct: ("parts",),
    ir.Not: ("body",),
    ir.Test: ("condition",),
    ir.Equal: ("pattern", "value"),
    ir.Member: ("pattern", "collection"),
    ir.Fold: ("result", "columns", "bodies", "function"),
}
