"""Divides the columns and variables of a flat program into domains.

Two are in one *domain* if a value can pass from one to the other, or be compared with it, other than through an
expression. So it is only within a domain that the engine could put one value in place of an equal one.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from alda import ir
from alda.engine.objects.attributes import AttributeRewrite
from alda.engine.objects.expressions import FreeNames, written_parts


class Domains:
    """A program in which no pattern names a class, with the domain of each of its columns and variables.

    A domain is a number. With `demanded`, a constant that is passed to a derived predicate counts among its values,
    since the demand rewrite will bind variables to it.
    """

    def __init__(self, program: ir.Program, demanded: bool) -> None:
        self.is_maintained = not demanded
        rewriter = AttributeRewrite(splits_tests=not demanded)
        derived = {rule.head.predicate for rule in program.rules}
        orders = {name: order for name, order in program.orders.items() if name in derived}  # a query is given others
        self.program = ir.Program(tuple(map(rewriter.rule, program.rules)), orders)
        self._derived = derived if demanded else set()
        self._parent: dict[Hashable, Hashable] = {}
        self._arities: dict[str, int] = {}
        self._constants: list[tuple[Hashable, Any]] = []
        self._patterns: list[Hashable] = []
        self._expressions: dict[ir.Expr, bool] = {}  # each with whether its result is a value, and not a test
        for number, rule in enumerate(self.program.rules):
            self._atom(number, rule.head, gives_constants=True)
            self._body(number, rule.body)

        self._numbers: dict[Hashable, int] = {}
        self.columns = {
            name: tuple([self._number((name, column)) for column in range(arity)])
            for name, arity in self._arities.items()
        }
        self.with_columns = frozenset(self._numbers.values())
        self.flat = frozenset(map(self._number, self._patterns))
        self.constants: dict[int, list[Any]] = {}
        for node, value in self._constants:
            self.constants.setdefault(self._number(node), []).append(value)
        self.inputs = {
            each: tuple([self._number((each, index)) for index in range(len(each.variables))])
            for each in self._expressions
        }
        self.results = {each: self._number((each, "result")) for each, binds in self._expressions.items() if binds}
        self.free_names = {
            each: found
            for each in self._expressions
            if (found := [names for names in map(FreeNames, written_parts(each)) if names.paths])
        }
        for node in list(self._parent):
            self._number(node)

    def of_variable(self, rule_number: int, name: str) -> int | None:
        node = rule_number, name
        return self._numbers[self._find(node)] if node in self._parent else None

    def _find(self, node: Hashable) -> Hashable:
        root = self._parent.setdefault(node, node)
        while root != self._parent[root]:
            root = self._parent[root]
        self._parent[node] = root
        return root

    def _unite(self, one: Hashable, other: Hashable) -> None:
        self._parent[self._find(one)] = self._find(other)

    def _number(self, node: Hashable) -> int:
        return self._numbers.setdefault(self._find(node), len(self._numbers))

    def _term(self, number: int, term: ir.Term, node: Hashable, gives_constants: bool = True) -> None:
        """The term's values are in the domain of the node."""
        match term:
            case ir.Var(name):
                self._unite((number, name), node)
            case ir.Const(value) if gives_constants and not isinstance(value, ir.Box):
                self._constants.append((node, value))
            case ir.Struct(parts):
                self._patterns.append(node)
                for part in parts:
                    self._term(number, part, node)
            case ir.Expr():
                self._expression(number, term, binds=True)
                self._unite((term, "result"), node)

    def _atom(self, number: int, atom: ir.Atom, gives_constants: bool) -> None:
        name = atom.predicate
        if name not in self._arities:
            self._arities[name] = len(atom.args)
            for column in range(len(atom.args)) if ir.is_possible(name) else ():
                self._unite((name, column), (ir.without(name, ir.Origin.POSSIBLE), column))
        for column, term in enumerate(atom.args):
            self._term(number, term, (name, column), gives_constants)

    def _expression(self, number: int, expression: ir.Expr, binds: bool) -> None:
        """All the copies of one expression are treated alike, so that they can share their results."""
        self._expressions[expression] = binds or self._expressions.get(expression, False)
        for index, name in enumerate(expression.variables):
            self._unite((number, name), (expression, index))

    def _body(self, number: int, body: ir.Body) -> None:
        for part in body:
            if atom := ir.atom_of(part):
                self._atom(number, atom, gives_constants=atom.predicate in self._derived)
            elif isinstance(part, ir.Test):
                self._expression(number, part.condition, binds=False)
            elif isinstance(part, ir.Equal | ir.Member):
                node = object()
                for term in ir.children(part):
                    self._term(number, term, node)  # type: ignore[arg-type]
            elif isinstance(part, ir.Fold):
                self._find((number, part.result.name))
                if part.function:
                    self._expression(number, part.function, binds=False)
                for inner in part.bodies:
                    self._body(number, inner)
