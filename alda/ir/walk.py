"""Finds and replaces the parts of rules."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from alda.ir.nodes import (
    Aggregate,
    Atom,
    Best,
    Body,
    Equal,
    Expr,
    Fold,
    Hypothesis,
    Member,
    Not,
    Or,
    Rule,
    Struct,
    Term,
    Test,
    Unknown,
    Var,
)


def children(node: Term | Hypothesis) -> tuple[Term | Hypothesis, ...]:
    """The nodes directly inside a node. A fold shows only its result and its group."""
    match node:
        case Atom():
            return node.args
        case Struct():
            return node.parts
        case Best():
            return (node.value,)
        case Not():
            return node.body
        case Or():
            return sum(node.branches, ())
        case Unknown():
            return (node.atom,)
        case Test():
            return (node.condition,)
        case Equal():
            return (node.pattern, node.value)
        case Member():
            return (node.pattern, node.collection)
        case Aggregate():
            return (node.result, node.value, *node.body, *filter(None, [node.function]))
        case Fold():
            return (node.result, *map(Var, node.group))
    return ()


def occurrences(nodes: Iterable[Term | Hypothesis]) -> Iterator[Var]:
    """Every use of a variable, at any depth. Of a fold, only those that it shares."""
    for node in nodes:
        if isinstance(node, Var):
            yield node
        elif isinstance(node, Expr):
            yield from (Var(name, node.position) for name in node.variables)
        else:
            yield from occurrences(children(node))


def variables(*nodes: Term | Hypothesis) -> tuple[str, ...]:
    """The distinct variables, in order of first occurrence."""
    return tuple(dict.fromkeys(var.name for var in occurrences(nodes)))


def atoms(body: Body, context: str = "") -> Iterator[tuple[Atom, str]]:
    """Every atom, with what it stands under: "" for nothing, else "not", "aggregate" or "unknown"."""
    for hypothesis in body:
        match hypothesis:
            case Atom():
                yield hypothesis, context
            case Not():
                yield from atoms(hypothesis.body, context or "not")
            case Or():
                yield from atoms(sum(hypothesis.branches, ()), context)
            case Unknown():
                yield hypothesis.atom, "unknown"
            case Aggregate():
                yield from atoms(hypothesis.body, "aggregate")
            case Fold():
                inner = (context or "not") if hypothesis.operator == "none" else "aggregate"
                yield from atoms(sum(hypothesis.bodies, ()), inner)


def read_by(rules: Iterable[Rule]) -> set[str]:
    """The predicates that the bodies of the rules read, at any depth."""
    return {atom.predicate for rule in rules for atom, _ in atoms(rule.body)}


H = TypeVar("H", bound=Hypothesis)


def map_atoms(hypothesis: H, change: Callable[[Atom], Atom]) -> H:
    """The hypothesis with each atom changed, at any depth."""

    def over(body: Body) -> Body:
        return tuple(map_atoms(part, change) for part in body)

    changed: Any = hypothesis
    match changed:
        case Atom():
            changed = change(changed)
        case Not() | Aggregate():
            changed = replace(changed, body=over(changed.body))
        case Or():
            changed = Or(tuple(map(over, changed.branches)))
        case Unknown():
            changed = Unknown(change(changed.atom))
        case Fold():
            changed = replace(changed, bodies=tuple(map(over, changed.bodies)))
    return changed  # type: ignore[no-any-return]


def map_rule(rule: Rule, change: Callable[[Atom], Atom]) -> Rule:
    """The rule with its head and each atom of its body changed."""
    return Rule(change(rule.head), tuple(map_atoms(part, change) for part in rule.body), rule.text)


def renamed(atom: Atom, predicate: str) -> Atom:
    """The same atom over another predicate."""
    return Atom(predicate, atom.args, atom.position, atom.names, atom.hidden)


def atom_of(hypothesis: Hypothesis) -> Atom | None:
    """The atom that a flat hypothesis is, or negates."""
    atom = hypothesis.body[0] if isinstance(hypothesis, Not) else hypothesis
    return atom if isinstance(atom, Atom) else None


def negated(hypothesis: Not) -> Atom:
    """The atom of a flat negation."""
    atom = atom_of(hypothesis)
    assert atom
    return atom
