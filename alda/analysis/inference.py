"""Infers the types of columns, and checks them. What is not known passes.

A mismatch across a link between rule sets is an error. One within a rule set is a *doubt*, which gives a warning.
"""

from __future__ import annotations

import sys
import typing
from abc import ABCMeta
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import is_dataclass
from numbers import Number
from types import NoneType, UnionType
from typing import Any

from alda import ir
from alda.analysis.bindings import branches
from alda.analysis.graph import by_head, components, dependencies, reachable
from alda.analysis.types import plain
from alda.errors import Problem

Types = frozenset[type] | None  # the classes that values can have; None if that is not known

_FAMILIES = (Number, str, bytes, tuple, Set)  # within each, values of different classes can be equal


def _declared(annotation: Any) -> Types:
    """The classes that an annotation allows."""
    annotation = plain(annotation)
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, UnionType):
        return _either(map(_declared, parts))
    if origin is typing.Literal:
        return frozenset(map(type, parts))
    kind = NoneType if annotation is None else origin or annotation
    if kind in (object, Any) or not isinstance(kind, type) or isinstance(kind, ABCMeta):
        return None
    return frozenset([kind])


def _either(options: Iterable[Types]) -> Types:
    """The classes of a value that is of any of these."""
    listed = list(options)
    return None if None in listed else frozenset().union(*filter(None, listed))


def _fits(kind: type, wanted: type) -> bool:
    return issubclass(kind, wanted) or issubclass(wanted, kind) or (wanted is float and issubclass(kind, int))


def _both(one: Types, other: Types) -> Types:
    """The classes of the values that can be equal to one of each."""
    if one is None or other is None:
        return other if one is None else one
    return frozenset(a for a in one for b in other if _can_be_equal(a, b))


def _can_be_equal(one: type, other: type) -> bool:
    if _fits(one, other) or any(issubclass(one, base) and issubclass(other, base) for base in _FAMILIES):
        return True
    return _has_own_equality(one) or _has_own_equality(other) or _have_common_subclass(one, other)


def _have_common_subclass(one: type, other: type) -> bool:
    """As far as can be told: it may yet be defined."""
    if one.__module__ == other.__module__ == "builtins":
        return False
    below: list[type] = [one]
    for kind in below:  # The list grows as it is walked.
        below += type.__subclasses__(kind)
    return any(other in kind.__mro__ for kind in below)


def _has_own_equality(kind: type) -> bool:
    """Whether a user's `__eq__` may accept values of any class."""
    owner = next(base for base in kind.__mro__ if "__eq__" in vars(base))
    return owner.__module__.partition(".")[0] not in sys.stdlib_module_names and not is_dataclass(owner)


def _shown(types: Types) -> str:
    return " | ".join(sorted(kind.__name__ for kind in types or ()))


class _Inference:
    """The types of every column. Those of a recursion grow from nothing until they settle."""

    def __init__(self, rules: Sequence[ir.Rule], declared: Mapping[str, ir.Declaration]) -> None:
        self.declared = {name: [_declared(column.type) for column in each.columns] for name, each in declared.items()}
        self.derived: dict[str, list[Types]] = {}
        own = by_head(rules)
        for component in components(dependencies(rules)):
            self.derived |= {name: [frozenset()] * len(own[name][0].head.args) for name in component}
            while any([self._widen(rule) for name in component for rule in own[name]]):  # noqa: C419
                pass

    def column(self, predicate: str, column: int) -> Types:
        """A column's types as declared, or else as derived."""
        declared, derived = (
            table[predicate][column] if predicate in table else None for table in (self.declared, self.derived)
        )
        return derived if declared is None else declared

    def variables(self, body: ir.Body) -> dict[str, Types]:
        """The types of the variables of a body without `or`."""
        found: dict[str, Types] = {}
        for part in body:
            if isinstance(part, ir.Atom) and not part.names:
                for column, term in enumerate(part.args):
                    if isinstance(term, ir.Var):
                        found[term.name] = _both(found.get(term.name), self.column(part.predicate, column))
            elif isinstance(part, ir.Aggregate) and part.operator == "countof":
                found[part.result.name] = frozenset([int])
            elif isinstance(part, ir.Equal) and isinstance(part.pattern, ir.Var) and part.pattern.name not in found:
                found[part.pattern.name] = _of(part.value, found)
        return found

    def _widen(self, rule: ir.Rule) -> bool:
        """Add what the rule derives to its head's types. Gives whether they grew."""
        old = new = self.derived[rule.head.predicate]
        for variables in map(self.variables, branches(rule.body)):
            new = [_either([types, _of(term, variables)]) for types, term in zip(new, rule.head.args, strict=True)]
        self.derived[rule.head.predicate] = new
        return new != old


def _of(term: ir.Term, variables: Mapping[str, Types]) -> Types:
    """The types of a term."""
    match term:
        case ir.Var(name):
            return variables.get(name)
        case ir.Const(value):
            return frozenset([type(value)])
        case ir.Struct(kind=kind):
            return frozenset([kind or tuple])
        case ir.Best("minof" | "maxof", value):
            return _of(value, variables)
    return None


def mismatches(
    rules: Sequence[ir.Rule],
    declared: Mapping[str, ir.Declaration],
    expectations: Sequence[ir.Declaration],
    crossings: Collection[ir.Position | None],
) -> Iterator[Problem]:
    """Where types do not fit what a link expects. The arities must agree already.

    `crossings` has the positions of the atoms that read through a link.
    """
    if not expectations and not crossings:
        return
    if any(rule.head.names for rule in rules):
        return  # its class will name those columns, and then this is run again
    inference = _Inference(rules, declared)
    unmet = [(each.predicate, problem) for each in expectations if (problem := _unmet(inference, each))]
    if unmet:
        # All that is derived from a wrong binding is wrong too, so only the cause is reported.
        graph, names = dependencies(rules), {name for name, _ in unmet}
        under = {name: reachable(graph, [name]).keys() & names for name in names}
        yield from (problem for name, problem in unmet if all(name in under[other] for other in under[name]))
        return
    for body in (body for rule in rules for body in branches(rule.body)):
        atoms = [atom for part in body if (atom := ir.atom_of(part)) and not atom.names]
        yield from _never_equal(inference, atoms, crossings.__contains__)


def _unmet(inference: _Inference, expected: ir.Declaration) -> Problem | None:
    """The first column that can hold something else than is expected."""
    name = expected.predicate
    for column, wanted in enumerate(_declared(each.type) for each in expected.columns):
        found = inference.derived[name][column] if name in inference.derived else None
        found = inference.column(name, column) if found is None else found
        if found and wanted and not all(any(_fits(kind, each) for each in wanted) for kind in found):
            holds = f"column {column + 1} of `{ir.written(name)}` holds {_shown(found)}"
            return ir.problem(f"{holds}, but {_shown(wanted)} is needed here.", expected.position)
    return None


def doubts(rules: Sequence[ir.Rule], declared: Mapping[str, ir.Declaration]) -> Iterator[Problem]:
    """The joins that can match nothing, and the heads that can only derive values of another type than was declared."""
    is_typed = any(_declared(column.type) for each in declared.values() for column in each.columns)
    if not is_typed or any(rule.head.names for rule in rules):
        return
    inference = _Inference(rules, declared)
    for rule in rules:
        yield from _in_every_branch(inference, rule.body, [])
        for body in branches(rule.body):
            variables, name = inference.variables(body), rule.head.predicate
            for column, (term, wanted) in enumerate(
                zip(rule.head.args, inference.declared.get(name, ()), strict=False)
            ):
                found = _of(term, variables)
                if found and wanted and not any(_may_pass_for(kind, each) for kind in found for each in wanted):
                    holds = f"column {column + 1} of `{ir.bare(name)}` is declared to hold {_shown(wanted)}"
                    yield ir.problem(f"{holds}, but this rule gives it {_shown(found)}.", rule.head.position)


def _may_pass_for(kind: type, wanted: type) -> bool:
    return _fits(kind, wanted) or (issubclass(kind, tuple) and issubclass(wanted, tuple))


def _in_every_branch(inference: _Inference, body: ir.Body, around: list[ir.Atom]) -> list[Problem]:
    """Alternatives may be for values of different types, so one combination of them that cannot match is no mistake."""
    found = [list(_doubts_in(inference, branch, around)) for branch in branches(body)]
    return found[0] if found and all(found) else []


def _doubts_in(inference: _Inference, body: ir.Body, around: list[ir.Atom]) -> Iterator[Problem]:
    atoms = [*around, *(part for part in body if isinstance(part, ir.Atom) and not part.names)]
    own = {atom.position for atom in atoms[len(around) :]}
    yield from _never_equal(inference, atoms, own.__contains__)
    variables = inference.variables(tuple(atoms))
    for part in body:
        if isinstance(part, ir.Not | ir.Aggregate):
            where = (
                "in this negation, which therefore always holds" if isinstance(part, ir.Not) else "in this aggregate"
            )
            for problem in _in_every_branch(inference, part.body, atoms):
                yield problem._replace(message=problem.message.replace("no value:", f"no value {where}:"))
        elif isinstance(part, ir.Equal) and isinstance(part.pattern, ir.Var):
            left, right = _of(part.pattern, variables), _of(part.value, variables)
            if left and right and not _both(left, right):
                name = ir.written_variable(part.pattern.name)
                message = f"`{name}` is {_shown(left)}, so it never equals {_shown(right)}."
                yield ir.problem(message, part.pattern.position)


def _never_equal(
    inference: _Inference, atoms: list[ir.Atom], counts: Callable[[ir.Position | None], bool]
) -> Iterator[Problem]:
    """The joins and constants whose types have no value in common, where an atom's position `counts`."""
    seen: dict[ir.Term, list[tuple[ir.Atom, str, Types]]] = {}
    for atom in atoms:
        for column, term in enumerate(atom.args):
            if not (types := inference.column(atom.predicate, column)):
                continue
            holds = f"column {column + 1} of `{ir.written(atom.predicate)}` holds {_shown(types)}"
            if isinstance(term, ir.Const) and counts(atom.position) and not _both(types, _of(term, {})):
                yield ir.problem(f"{holds}, so it never has {term.value!r}.", atom.position)
            elif isinstance(term, ir.Var):
                for other, theirs, known in seen.setdefault(term, []):
                    if (counts(atom.position) or counts(other.position)) and not _both(types, known):
                        message = f"`{ir.written_variable(term.name)}` can have no value: {theirs}, and {holds}."
                        yield ir.problem(message, term.position)
                seen[term].append((atom, holds, types))
