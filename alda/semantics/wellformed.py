"""Defines which programs are well formed. Each `@rule` here says whether a program meets one condition."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

from alda import ir
from alda.semantics.core import (
    MODULE,
    Assign,
    For,
    Infer,
    Name,
    New,
    NewSet,
    Program,
    RuleSet,
    Try,
    Value,
    parts,
    rule,
)


def violations(program: Program) -> list[str]:
    """The names of the conditions that the program breaks."""
    conditions = (one_width, one_deriver, own_heads, derived_globals_stay, names_bound)
    return [condition.__name__ for condition in conditions if not condition(program)]


@rule
def one_width(program: Program) -> bool:
    """Whether each predicate has one arity, among the module's rule sets together with those of any one class."""

    def widths(rule_sets: list[RuleSet]) -> set[tuple[tuple[str, str], int]]:
        return {
            (("" if _is_stored(atom.predicate, each) else each.name, atom.predicate), len(atom.args))
            for each in rule_sets
            for atom in each.atoms()
        }

    together = [widths([*program.rule_sets, *kind.all_rule_sets().values()]) for kind in program.classes]
    # A predicate with two widths is in two pairs, which `dict` makes into one entry.
    return all(len(dict(found)) == len(found) for found in [widths([*program.rule_sets]), *together])


@rule
def one_deriver(program: Program) -> bool:
    """Whether no two rule sets of the module, or of one class body, derive the same field or global variable."""
    return all(
        count == 1
        for siblings in (program.rule_sets, *(kind.rule_sets for kind in program.classes))
        for count in Counter(name for each in siblings for name in each.derived if _is_stored(name, each)).values()
    )


@rule
def own_heads(program: Program) -> bool:
    """Whether no rule set of the module mentions `self`, and none of a class derives a global variable."""
    in_module = (atom.predicate for each in program.rule_sets for atom in each.atoms())
    in_classes = (each for kind in program.classes for each in kind.rule_sets)
    mentions_self = any(ir.written(name).startswith("self.") for name in in_module)
    return not mentions_self and not any(each.derived & each.shared for each in in_classes)


@rule
def derived_globals_stay(program: Program) -> bool:
    """Whether no statement assigns a derived global variable."""
    derived = {name for each in program.rule_sets for name in each.derived & each.shared}
    blocks = (program.main, *(method.body for kind in program.classes for method in kind.methods))
    targets = (node.target for node in _walk(blocks) if isinstance(node, Assign | NewSet | New | Infer))
    return not any(target.owner == Value(MODULE) and target.name in derived for target in targets)


@rule
def names_bound(program: Program) -> bool:
    """Whether every name is bound where it is used, and no binder hides another."""

    def closed(node: Any, bound: set[str]) -> bool:
        match node:
            case Name(name):
                return name in bound
            case For(name, outside, inside) | Try(outside, name, inside):
                return name not in bound and closed(outside, bound) and closed(inside, bound | {name})
        return all(closed(part, bound) for part in parts(node))

    methods = (method for kind in program.classes for method in kind.methods)
    return closed(program.main, set()) and all(closed(each.body, {"self", *each.parameters}) for each in methods)


def _is_stored(predicate: str, rule_set: RuleSet) -> bool:
    """Whether the predicate lives in a field or a global variable, and so is not local to the rule set."""
    return predicate.startswith("self.") or predicate in rule_set.shared or ir.is_value(predicate)


def _walk(node: Any) -> Iterator[Any]:
    yield node
    for part in parts(node):
        yield from _walk(part)
