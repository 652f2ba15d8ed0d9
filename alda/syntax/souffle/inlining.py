"""Expands the atoms of `inline` relations.

The word is a hint, and is followed while the rules stay small. But some such relations are *open*: their rules need the
caller's bindings, as `less(x, y) :- x < y.` does. An atom of one that is too large to expand stays, and `calls` then
passes the bindings to it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import count

from alda.syntax.builder import oriented
from alda.syntax.souffle.calls import Calls
from alda.syntax.souffle.normalise import Conjunction, Scoper, number
from alda.syntax.tree import Node, equation, renamed, substituted, variables

_MOST_CONJUNCTIONS = 64  # that one rule may become
_LONGEST_CONJUNCTION = 40
# Of a relation that is expanded: the nodes of all its rules, and the depth of their terms and of their aggregates.
_MOST_NODES, _DEEPEST, _DEEPEST_AGGREGATE = 600, 30, 3


def _aggregate_depth(node: Node) -> int:
    return (node.kind == "aggregate") + max(map(_aggregate_depth, node.parts), default=0)


def _is_small(rules: Sequence[Conjunction]) -> bool:
    parts = [part for rule in rules for part in rule]
    return (
        max(map(len, rules), default=0) <= _LONGEST_CONJUNCTION
        and sum(1 for part in parts for _ in part.walk()) <= _MOST_NODES
        and all(part.depth <= _DEEPEST and _aggregate_depth(part) <= _DEEPEST_AGGREGATE for part in parts)
    )


def _column_types(head: Node) -> Iterable[Node]:
    """An expansion has no atom of the relation, but the declared types must still decide what `1 / 2` means."""
    for column, part in enumerate(head.parts):
        if all(node.kind != "aggregate" for node in part.walk()):
            yield Node("column", (head.value, column), (part,), part.at)


def _as_test(atom: Node, rules: Sequence[Conjunction]) -> Node | None:
    """An atom as one test of its arguments, if the relation's rules only test the variables of their heads."""
    options = []
    for head, *body in rules:
        pairs = list(zip(head.parts, atom.parts, strict=True))
        given = {parameter.value: argument for parameter, argument in pairs if parameter.kind == "variable"}
        kinds = {node.kind for part in (*head.parts, *atom.parts, *body) for node in part.walk()}
        if kinds & {"atom", "aggregate", "range", "any"} or not variables(head, *body) <= given.keys():
            return None
        filled = [substituted(part, lambda var: given[var.value]) for part in (*head.parts, *body)]  # noqa: B023
        passed = [equation(*pair) for pair in zip(filled, atom.parts, strict=False) if pair[0] is not pair[1]]
        options.append(Node("and", None, (*passed, *filled[len(pairs) :]), atom.at))
    return Node("or", None, tuple(options), atom.at)


class Inliner:
    """`definitions` has the rules of each `inline` relation, each a head and its literals, callees first.

    Each relation is expanded once, from the bottom up, so nesting never multiplies the work.
    """

    def __init__(self, definitions: Mapping[str, Sequence[Conjunction]], calls: Calls) -> None:
        self._calls, self._serial = calls, count(1)
        self._small: dict[str, list[Conjunction]] = {}  # the relations to expand, with no such atom left in their rules
        for name, written in definitions.items():
            # Witnesses are found first, so that what a caller binds cannot change the meaning of an aggregate.
            scoped = [Scoper().scoped([head], body, set()) for head, *body in written]
            rules = [(head, *each) for head, *body in scoped for each in self.expanded(body)]
            calls.define(name, rules)
            if _is_small(rules):
                self._small[name] = [(*rule, *_column_types(rule[0])) for rule in rules]

    def expanded(self, body: Sequence[Node]) -> list[Conjunction]:
        """The conjunctions that a body becomes."""
        atoms = [literal.parts[0] if literal.kind == "not" else literal for literal in body]
        is_small = [atom.kind == "atom" and atom.value in self._small for atom in atoms]
        if not any(is_small):
            return [tuple(body)]
        others = [literal for literal, small in zip(body, is_small, strict=True) if not small]
        bound = oriented(others, set())[1]
        done: list[Conjunction] = [()]
        for literal, atom, small in zip(body, atoms, is_small, strict=True):
            options = self._options(literal, atom, variables(atom) <= bound) if small else [(literal,)]
            length = max(map(len, done), default=0) + max(map(len, options), default=0)
            if len(options) * len(done) > _MOST_CONJUNCTIONS or length > _LONGEST_CONJUNCTION:
                options = [(literal,)]
            done = [(*before, *option) for before in done for option in options]
        return done

    def _options(self, literal: Node, atom: Node, is_bound: bool) -> list[Conjunction]:
        """What can stand for an atom, or for its negation."""
        rules = self._small[atom.value]
        if (atom is not literal or is_bound) and (test := _as_test(atom, rules)):
            return [(test if atom is literal else literal.having((test,)),)]
        if atom is literal:
            return list(self._expansions(atom, rules))
        # A call would end up inside an aggregate, where no recursion could lead to it.
        has_calls = any(self._calls.has_call(part) for rule in rules for part in rule[1:])
        if has_calls or any(node.kind in ("aggregate", "range") for node in atom.walk()):
            return [(literal,)]
        # A negated atom holds if each of its expansions has no solutions.
        zero = number("0", atom.at)
        counts = (Node("aggregate", "count", (zero, *each), atom.at) for each in self._expansions(atom, rules))
        return [tuple(equation(zero, each) for each in counts)]

    def _expansions(self, atom: Node, rules: Sequence[Conjunction]) -> Iterable[Conjunction]:
        """For each rule, equations that pass the arguments, and then its body with new variables."""
        for rule in rules:
            names = {name: f"{name.partition('#')[0]}#i{next(self._serial)}" for name in sorted(variables(*rule))}
            head, *body = (renamed(part, names) for part in rule)
            passed = [equation(*pair) for pair in zip(head.parts, atom.parts, strict=True) if pair[1].kind != "any"]
            yield (*passed, *body)
