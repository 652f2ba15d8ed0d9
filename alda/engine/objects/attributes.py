"""Gives each read of an object's attributes an expression of its own, so that its result can be stored."""

from __future__ import annotations

import ast
import copy
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, pairwise
from typing import Any

from alda import ir
from alda.engine.objects.expressions import names_used, part_of

INSPECTION = "inspection"  # the operator of a test that is always true, and stands for an aggregate looking at a value


class AttributeRewrite:
    """Turns what reads an object's attributes into expressions, each of as few variables as it can.

    A pattern with a class becomes a test of the class and an expression for each field. With `splits_tests`,
    `x.key == y.key` becomes two equations, whose results are stored for each object instead of for each pair. The
    sides of `x.size < f(y)` become equations too, and the test is then of their results.
    """

    def __init__(self, splits_tests: bool) -> None:
        self._splits_tests = splits_tests
        self._serial = count(1)
        self._sides: dict[ir.Expr, ir.Body] = {}

    def rule(self, rule: ir.Rule) -> ir.Rule:
        if all(isinstance(part, ir.Atom) for part in rule.body):
            return rule
        uses = Counter(var.name for var in ir.occurrences((rule.head, *rule.body)))
        return replace(rule, body=self._body(rule.body, {name for name, number in uses.items() if number == 1}))

    def _body(self, body: ir.Body, unused: set[str]) -> ir.Body:
        return tuple(new for part in body for new in self._hypothesis(part, unused))

    def _hypothesis(self, part: ir.Hypothesis, unused: set[str]) -> Iterator[ir.Hypothesis]:
        match part:
            case ir.Equal(ir.Struct(parts, type() as kind, fields), whole):
                subject = whole if isinstance(whole, ir.Var) else self._fresh()
                if subject is not whole:
                    yield ir.Equal(subject, whole)
                yield ir.Test(_is_instance(kind, subject))
                for term, field in zip(parts, fields, strict=True):
                    if not (isinstance(term, ir.Var) and term.name in unused):
                        yield from self._equation(term, _field(kind, field, subject))
            case ir.Equal(pattern, ir.Expr() as expression):
                yield from self._equation(pattern, expression)
            case ir.Member(ir.Const() as constant, collection):
                yield from (ir.Member(element := self._fresh(), collection), ir.Equal(constant, element))
            case ir.Test(condition) if self._splits_tests:
                if condition not in self._sides:
                    self._sides[condition] = self._split(condition) or self._hoist_links(condition) or (part,)
                yield from self._sides[condition]
            case ir.Fold(bodies=bodies):
                looks = _inspection(part)
                yield replace(part, bodies=tuple((*self._body(inner, set()), *looks) for inner in bodies))
            case _:
                yield part

    def _fresh(self) -> ir.Var:
        return ir.Var(f"~object{next(self._serial)}")

    def _equation(self, pattern: ir.Term, expression: ir.Expr) -> ir.Body:
        """An expression's result always goes into a variable."""
        if isinstance(pattern, ir.Var):
            return (ir.Equal(pattern, expression),)
        return ir.Equal(result := self._fresh(), expression), ir.Equal(pattern, result)

    def _split(self, condition: ir.Expr) -> ir.Body:
        """The equations for an equality between attributes of different variables, or else nothing."""
        match condition.tree:
            case ast.Compare(left, [ast.Eq()], [right]) if isinstance(left, ast.Attribute) or isinstance(
                right, ast.Attribute
            ):
                sides = [part_of(condition, left), part_of(condition, right)]
            case _:
                return ()
        first, second = ({name for name in side.variables if not ir.is_value(name)} for side in sides)
        if not first or not second or first & second:
            return ()
        named = [side for side in sides if isinstance(side.tree, ast.Name)]
        result = ir.Var(named[0].variables[0]) if named else self._fresh()
        # As a key a NaN equals itself, which under `==` it does not.
        is_no_nan = ir.Expr(lambda value: value == value, (result.name,), condition.text, cheap=True, is_settled=True)
        return (*(ir.Equal(result, side) for side in sides if side not in named), ir.Test(is_no_nan))

    def _hoist_links(self, condition: ir.Expr) -> ir.Body:
        """As `_hoist`, for each comparison of a chain such as `a.start <= t < a.end`."""
        match condition.tree:
            case ast.Compare(first, [_, _, *_] as operators, others):
                pairs = zip(operators, pairwise([first, *others]), strict=True)
                links = [
                    part_of(condition, ast.Compare(left, [operator], [right])) for operator, (left, right) in pairs
                ]
                operands: dict[str, ir.Var] = {}
                hoisted = [self._hoist(link, operands) for link in links]
                bodies = [body or (ir.Test(link),) for body, link in zip(hoisted, links, strict=True)]
                return sum(bodies, ()) if any(hoisted) else ()
        return self._hoist(condition, {})

    def _hoist(self, condition: ir.Expr, operands: dict[str, ir.Var]) -> ir.Body:
        """Equations for the operands that look into one variable, and a test of the rest; or else nothing.

        `operands` has those that have an equation already, by their text.
        """
        variables = dict(zip(condition.parameters, condition.variables, strict=True)) if condition.tree else {}
        of_rows = {parameter for parameter, name in variables.items() if not ir.is_value(name)}
        if len(of_rows) < 2:
            return ()
        equations: list[ir.Hypothesis] = []

        def hoisted(node: ast.expr) -> ast.expr:
            if len(of_rows & names_used(node)) == 1 and _looks_into(node, of_rows):
                if (text := ast.dump(node)) not in operands:
                    operands[text] = self._fresh()
                    equations.append(ir.Equal(operands[text], part_of(condition, node)))
                variables[parameter := f"_operand{list(operands).index(text)}"] = operands[text].name
                return ast.Name(parameter, ast.Load())
            match node:  # only operands that are always evaluated, and never looked into
                case ast.Compare(_, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() | ast.Eq() | ast.NotEq()], [right]):
                    node.left, node.comparators = hoisted(node.left), [hoisted(right)]
                case ast.BinOp():
                    node.left, node.right = hoisted(node.left), hoisted(node.right)
                case ast.Attribute(ast.BinOp(), "days"):
                    node.value = hoisted(node.value)
                case ast.Call(ast.Attribute(ast.BinOp(), "total_seconds") as method, [], []):
                    method.value = hoisted(method.value)
                case ast.UnaryOp():
                    node.operand = hoisted(node.operand)
                case ast.Call(ast.Name("abs" | "bool"), [argument], []) if not isinstance(argument, ast.Starred):
                    node.args = [hoisted(argument)]
            return node

        assert condition.tree
        rest = hoisted(copy.deepcopy(condition.tree))
        wider = replace(condition, variables=tuple(variables.values()), parameters=tuple(variables))
        return (*equations, ir.Test(part_of(wider, rest))) if len(variables) > len(condition.variables) else ()


def _looks_into(node: ast.expr, names: set[str]) -> bool:
    """Whether it calls something, or reads an attribute or an item of one of the names."""
    if any(isinstance(each, ast.Call) for each in ast.walk(node)):
        return True
    owners = (each.value for each in ast.walk(node) if isinstance(each, ast.Attribute | ast.Subscript))
    return any(isinstance(owner, ast.Name) and owner.id in names for owner in owners)


def _inspection(fold: ir.Fold) -> ir.Body:
    """If the values turn out to be objects, this test is stored like any other, and so the aggregate is followed."""
    if fold.operator in ("none", "countof", "setof") or not isinstance(value := fold.columns[-1], ir.Var):
        return ()
    return (ir.Test(ir.Expr(lambda _: True, (value.name,), fold.operator, cheap=True, operator=INSPECTION)),)


def _is_instance(kind: type, whole: ir.Var) -> ir.Expr:
    def test(value: object) -> bool:
        return isinstance(value, kind)

    return ir.Expr(test, (whole.name,), f"isinstance({whole.name}, {kind.__name__})", cheap=True, is_settled=True)


def _field(kind: type, field: str, whole: ir.Var) -> ir.Expr:
    """It gives None for a value of another class, so that it can run ahead of the test."""

    def get(value: object) -> Any:
        return getattr(value, field) if isinstance(value, kind) else None

    return ir.Expr(get, (whole.name,), f"{kind.__name__}.{field}", cheap=True, selects=True)
