"""The well-founded meaning, as a program with two truth values.

A predicate that may have unknown facts becomes two: `win`, the true facts, and `win#possible`, those that are not
false. `win(x) if move(x, y), not win(y)` becomes

    win(x)          if move(x, y), not win#possible(y)
    win#possible(x) if move(x, y), not win(y)
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import replace

from alda import ir
from alda.analysis.bindings import scope_of
from alda.analysis.graph import cyclic_through, reachable, recursion


def _refuse() -> bool:
    raise ValueError("an aggregate ranges over facts that are unknown, so it has no value")


_REFUSAL = ir.Test(ir.Expr(_refuse, (), "<the aggregate>"))
_NEVER = ir.Equal(ir.Const(False), ir.Const(True))


def split_unknowns(program: ir.Program, three_valued_bases: Iterable[str]) -> tuple[ir.Program, set[str]]:
    """The two-valued program, and the predicates that have a second half in it."""
    rules = program.rules
    three_valued = set(three_valued_bases)
    if not three_valued and not any(context for rule in rules for _, context in ir.atoms(rule.body)):
        return program, three_valued
    component_of = recursion(rules)
    exact = set().union(*(component_of[name] for name in program.orders if name in component_of))
    readers: dict[str, list[str]] = {}
    for rule in rules:
        for atom, context in ir.atoms(rule.body):
            if context in ("", "not") and rule.head.predicate not in exact:
                readers.setdefault(atom.predicate, []).append(rule.head.predicate)
    three_valued = {
        name
        for name in reachable(readers, three_valued | cyclic_through(rules, component_of))
        if not ir.is_possible(name)
    }
    splitter = _Splitter(three_valued)
    return ir.Program(
        tuple(half for rule in rules for half in splitter.rule(rule, exact)), program.orders
    ), three_valued


def true_half(body: ir.Body, three_valued: AbstractSet[str]) -> ir.Body:
    """The body that holds where this flat one is true."""
    return _Splitter(three_valued).body(body, upper=False)


class _Splitter:
    """Rewrites rules over the two halves of the three-valued predicates. `upper` asks for the possible half."""

    def __init__(self, three_valued: AbstractSet[str]) -> None:
        self.three_valued = three_valued

    def rule(self, rule: ir.Rule, exact: AbstractSet[str]) -> Iterator[ir.Rule]:
        """The rule's halves. A predicate in `exact` keeps a best value, and so refuses unknown facts instead."""
        head = rule.head
        if head.predicate in exact:
            yield from (replace(rule, body=body) for body in self.exact(rule.body, ()))
            return
        if not ir.is_possible(head.predicate):
            yield replace(rule, body=self.body(rule.body, upper=False))
        if ir.is_possible(head.predicate) or head.predicate in self.three_valued:
            yield ir.Rule(self.atom(head, upper=True), self.body(rule.body, upper=True), rule.text)

    def atom(self, atom: ir.Atom, upper: bool) -> ir.Atom:
        return ir.renamed(atom, ir.possible(atom.predicate)) if upper and atom.predicate in self.three_valued else atom

    def body(self, body: ir.Body, upper: bool) -> ir.Body:
        """The body that holds where this one is true or, with `upper`, where it is not false."""
        return sum((self.hypothesis(part, upper) for part in body), ())

    def hypothesis(self, part: ir.Hypothesis, upper: bool) -> ir.Body:
        match part:
            case ir.Atom():
                return (self.atom(part, upper),)
            case ir.Not():
                return (ir.Not(self.body(part.body, not upper)),)
            case ir.Unknown(atom) if atom.predicate in self.three_valued:
                return self.atom(atom, upper=True), ir.Not((atom,))
            case ir.Unknown(atom):
                return _NEVER, atom
            case ir.Fold(operator="none"):
                return (replace(part, bodies=tuple(self.body(body, not upper) for body in part.bodies)),)
            case ir.Fold():
                return (replace(part, bodies=tuple(b for body in part.bodies for b in self.exact(body, part.group))),)
        return (part,)

    def exact(self, body: ir.Body, known: Sequence[str]) -> Iterator[ir.Body]:
        """The true bindings, and a second body that raises if any binding is unknown."""
        yield self.body(body, upper=False)
        open_parts = tuple(part for part in body if self.hypothesis(part, True) != self.hypothesis(part, False))
        if open_parts:
            group = tuple(sorted(scope_of(body, known).intersection(ir.variables(*open_parts)) - _results(open_parts)))
            untrue = ir.Fold(ir.Var("~untrue"), "none", group, (), (self.body(open_parts, upper=False),))
            yield (*self.body(body, upper=True), untrue, _REFUSAL)


def _results(body: ir.Body) -> set[str]:
    return {part.result.name for part in body if isinstance(part, ir.Fold)}
