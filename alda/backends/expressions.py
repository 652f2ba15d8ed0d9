"""Translates the Python expressions of rules to SQL.

SQL gives NULL or fails a whole statement where Python raises for one binding. So each translation is a `Value`, which
carries the condition under which Python would raise beside the SQL for the result.
"""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

from alda import ir
from alda.backends.containers import Membership, has_own_test
from alda.backends.values import (
    BLOB,
    BOOL,
    DECIMAL,
    FLOAT,
    INT,
    INT_BOUND,
    NONE,
    NUMBERS,
    TEXT,
    Parameters,
    UntranslatableError,
    Value,
    common,
    either,
    equal,
    is_none,
    python_rounds,
    widest,
)
from alda.syntax.scope import MISSING

_SIGNS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"}
_ORDERS: dict[type, str] = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_BUILTINS = (bool, len, abs, int, float, min, max)
_MOST_LISTED = 1000  # Each element on the right of `in` becomes a parameter of the statement.
_HIGHEST_POWER = 8  # A power is written out as a product, which repeats the SQL of its base.

# The value of an expression that raises for every binding.
RAISES = Value("NULL", NONE, error="TRUE")


def _errors(*operands: Value) -> str:
    """The condition under which an operation that cannot take None raises: an operand raises, or is None."""
    return either(*(each.error for each in operands), *map(is_none, operands))


def _error_if(reached: str, value: Value) -> str:
    """The condition under which a value raises, if Python evaluates it only where `reached` holds."""
    return f"({reached} AND {value.error})" if value.error else ""


def _failing(*operands: Value) -> Value:
    """The value of an operation that Python refuses for these kinds of operand.

    It raises, unless an operand has the kind NONE and cannot be None. Such a column has no rows, or no type yet.
    """
    no_rows = any(each.kind == NONE and not each.nullable and not each.error for each in operands)
    return Value("NULL", NONE) if no_rows else RAISES


def truth(value: Value) -> Value:
    """Python's `bool` of the value. It is never NULL, except where the value raises."""
    if value.kind == BLOB:
        raise UntranslatableError("the truth of bytes")
    otherwise = f"({value.sql} <> 0)" if value.kind in NUMBERS else f"({value.sql} IS NOT NULL)"
    test = {BOOL: value.sql, TEXT: f"({value.sql} <> '')", NONE: "FALSE"}.get(value.kind, otherwise)
    return Value(f"COALESCE({test}, FALSE)" if value.nullable else test, BOOL, error=value.error)


def _both(left: Value, right: Value, word: str = "AND") -> Value:
    """Join two truth values with AND or OR. As in Python, the right can raise only if the left does not decide."""
    undecided = f"NOT {left.sql}" if word == "OR" else left.sql
    return Value(f"({left.sql} {word} {right.sql})", BOOL, error=either(left.error, _error_if(undecided, right)))


def _negated(value: Value) -> Value:
    return Value(f"(NOT {value.sql})", BOOL, error=value.error)


def _exact(result: Value) -> Value:
    """The result of arithmetic, made an error where it is a decimal that Python would round and SQL does not."""
    return result._replace(error=either(result.error, python_rounds(result.sql))) if result.kind == DECIMAL else result


def arithmetic(sign: str, left: Value, right: Value) -> Value:
    """Python's `left sign right`, for one of the signs `+`, `-`, `*`, `/`, `//` and `%`."""
    kinds, error = {left.kind, right.kind}, _errors(left, right)
    if kinds == {TEXT} and sign == "+":
        return Value(f"({left.sql} || {right.sql})", TEXT, error=error)
    # Python may give these a meaning, as it does for `text * 2` or the difference of dates, so they are not errors.
    if kinds - {NONE, TEXT, *NUMBERS} or (TEXT in kinds and sign in "*%") or (DECIMAL in kinds and sign not in "+-"):
        raise UntranslatableError(f"`{sign}` on {' and '.join(sorted(kinds))}")
    if not kinds <= set(NUMBERS) or kinds == {DECIMAL, FLOAT}:
        return _failing(left, right)
    kind = FLOAT if sign == "/" else widest([*kinds, INT])
    a, b = left.rounded(kind), right.rounded(kind)
    if sign in "+-*":
        return _exact(Value(f"({a} {sign} {b})", kind, error=error))
    if right.constant is MISSING or not right.constant:
        error, b = either(error, f"({b} = 0)"), f"NULLIF({b}, 0)"
    # SQL rounds a quotient towards zero, and Python rounds it down. They differ where SQL's remainder and the divisor
    # have opposite signs: there SQL's quotient is over by one, and its remainder is short by the divisor.
    rest, over = f"({a} % {b})", f"CASE WHEN SIGN({a} % {b}) = -SIGN({b}) THEN 1 ELSE 0 END"
    if sign == "%":
        # The shorter form needs a divisor that cannot make `rest + b` overflow.
        small = kind == INT and right.constant is not MISSING and 0 < right.constant < INT_BOUND // 2
        general = f"({rest} + CASE WHEN SIGN({rest}) = -SIGN({b}) THEN {b} ELSE 0 END)"
        return Value(f"(({rest} + {b}) % {b})" if small else general, kind, error=error)
    if sign == "//":
        truncated = f"({a} // {b})" if kind == INT else f"ROUND(({a} - {rest}) / {b})"
        return Value(f"({truncated} - {over})", kind, error=error)
    return Value(f"({a} / {b})", kind, error=error)


def _power(one: Value, base: Value, exponent: int) -> Value:
    """Python's `base ** exponent`, as a product. Unlike a product, it raises if a float overflows."""
    power = reduce(lambda a, b: arithmetic("*", a, b), [base] * exponent, one)
    if power.kind != FLOAT:
        return power
    infinity = f"CAST('Infinity' AS {FLOAT})"
    overflows = f"(ABS({power.sql}) = {infinity} AND ABS({base.sql}) < {infinity})"
    return power._replace(error=either(power.error, overflows))


def _ordered(sign: str, left: Value, right: Value) -> Value:
    """Python's `<`, `<=`, `>` or `>=`, which raises for None and for kinds that cannot be compared."""
    if (kind := common([left.kind, right.kind])) is None or NONE in (left.kind, right.kind):
        return _failing(left, right)._replace(sql="FALSE", kind=BOOL)
    return Value(f"({left.cast(kind)} {sign} {right.cast(kind)})", BOOL, error=_errors(left, right))


class Translator:
    """Translates the terms and conditions of one body.

    `variables` has the SQL value of each variable that is bound so far, and `boxes` the Python values that the rules
    read. Where a method takes `whole` and `node`, `node` is the part to translate of the syntax tree of the expression
    `whole`. It is None if that expression has no tree. `memberships` collects the tests that Python must answer.
    """

    def __init__(self, variables: Mapping[str, Value], boxes: Mapping[str, ir.Box], parameters: Parameters) -> None:
        self.variables, self.boxes, self.parameters = variables, boxes, parameters
        self.memberships: list[Membership] = []

    def term(self, term: ir.Term) -> Value:
        match term:
            case ir.Var(name):
                return self.variables[name]
            case ir.Const(value):
                return self.parameters.value(value)
            case ir.Expr(operator="not", operands=[operand]):
                return _negated(truth(self.term(operand)))
            case ir.Expr(operator="in", operands=[item, ir.Expr() as collection]):
                return self._contains(self.term(item), collection, collection.tree)
            case ir.Expr():
                return self._node(term, term.tree)
        raise UntranslatableError("a tuple or a pattern")

    def known(self, whole: ir.Expr, node: ast.expr | None) -> Any:
        """Evaluate a part in Python, if it uses none of the rule's variables. Otherwise return MISSING.

        If the evaluation raises, the exception is returned.
        """
        names = dict(zip(whole.parameters, whole.variables, strict=False))
        used = whole.variables if node is None else [names.get(getattr(each, "id", "")) for each in ast.walk(node)]
        if not all(ir.is_value(name) for name in used if name):
            return MISSING
        try:
            if node is None:
                return whole.function(*[self.boxes[name] for name in whole.variables])
            function: Any = whole.function
            cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
            scope = {**function.__globals__, **{name: cell.cell_contents for name, cell in cells}}
            scope |= {parameter: self.boxes[name] for parameter, name in names.items() if ir.is_value(name)}
            return node.value if isinstance(node, ast.Constant) else eval(ast.unparse(node), scope)
        except Exception as error:
            return error

    def elements(self, whole: ir.Expr, node: ast.expr | None) -> list[Value] | Collection[Any]:
        """The elements to loop over: a list of SQL values if the collection is written out, else a tuple of its own."""
        if isinstance(node, ast.List | ast.Tuple | ast.Set):
            return [self._node(whole, part) for part in node.elts]
        if not isinstance(known := self.known(whole, node), Collection):
            raise UntranslatableError(f"going through `{whole.text}`")
        return tuple(known)

    def _contains(self, item: Value, whole: ir.Expr, node: ast.expr | None) -> Value:
        """Python's `item in node`, where `node` is a written-out collection, a range, a known collection or text."""
        known = self.known(whole, node)
        if isinstance(node, ast.List | ast.Tuple | ast.Set):
            options = [self._node(whole, part) for part in node.elts]
        elif has_own_test(known):
            self.memberships.append(Membership(item, known, self.parameters))
            return self.memberships[-1].value
        elif isinstance(known, range) and known.step == 1 and item.kind in (INT, NONE):
            ends = [self.parameters.value(end) for end in (known.start, known.stop)]
            inside = _both(_ordered("<=", ends[0], item), _ordered("<", item, ends[1]))
            return Value(f"COALESCE({inside.sql}, FALSE)", BOOL, error=item.error)
        elif isinstance(known, Collection) and not isinstance(known, str | bytes):
            if len(known) > _MOST_LISTED:
                raise UntranslatableError(f"`in` a collection of over {_MOST_LISTED:,}, which should be a predicate")
            options = list(map(self.parameters.value, known))
        else:
            return self._texts("CONTAINS({}, {})", BOOL, self._node(whole, node), item)
        # The options of the item's own kind make one flat list, since a long chain of ORs is too deep to translate.
        alike = [each.sql for each in options if each.kind == item.kind != NONE and not each.nullable]
        tests = [equal(item, each) for each in options if each.kind != item.kind or each.kind == NONE or each.nullable]
        if alike:
            tests.append(f"COALESCE({item.sql} IN ({', '.join(alike)}), FALSE)")
        return Value(either(*tests) or "FALSE", BOOL, error=either(item.error, *(each.error for each in options)))

    def _texts(self, template: str, kind: str, *operands: Value) -> Value:
        """An operation on texts, whose operands fill the SQL `template`, and whose result has that kind."""
        if any(each.kind == BLOB for each in operands):
            raise UntranslatableError("looking inside bytes")
        if any(each.kind != TEXT for each in operands):
            return _failing(*operands)
        return Value(template.format(*(each.sql for each in operands)), kind, error=_errors(*operands))

    def _condition(self, whole: ir.Expr, node: ast.expr | None) -> Value:
        """The truth of a part. Only their truth matters, so the operands of `and` and `or` may differ in kind."""
        if isinstance(node, ast.BoolOp):
            word = "AND" if isinstance(node.op, ast.And) else "OR"
            return reduce(lambda a, b: _both(a, b, word), [self._condition(whole, part) for part in node.values])
        return truth(self._node(whole, node))

    def condition(self, test: ir.Expr) -> Value:
        """The truth of an expression that stands as a hypothesis."""
        if test.operator == "not" and isinstance(operand := test.operands[0], ir.Expr):
            return _negated(self.condition(operand))
        return self.term(test) if test.operator else self._condition(test, test.tree)

    def _node(self, whole: ir.Expr, node: ast.expr | None) -> Value:
        """The value of a part. A part that uses none of the rule's variables is computed once, in Python."""
        if (known := self.known(whole, node)) is not MISSING:
            return RAISES if isinstance(known, Exception) else self.parameters.value(known)
        match node:
            case ast.Name(name):
                return self.variables[whole.variables[whole.parameters.index(name)]]
            case ast.BinOp(left, sign, right) if type(sign) in _SIGNS:
                return arithmetic(_SIGNS[type(sign)], self._node(whole, left), self._node(whole, right))
            case ast.BinOp(base, ast.Pow(), ast.Constant(int(exponent))) if 1 <= exponent <= _HIGHEST_POWER:
                return _power(self.parameters.value(1), self._node(whole, base), exponent)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return arithmetic(
                    "-" if isinstance(sign, ast.USub) else "+", self.parameters.value(0), self._node(whole, operand)
                )
            case ast.UnaryOp(ast.Not(), operand):
                return _negated(self._condition(whole, operand))
            case ast.BoolOp(sign, parts):
                # `a or b` is `a if a else b`, and `a and b` is `b if a else a`.
                *earlier, result = [self._node(whole, part) for part in parts]
                for value in reversed(earlier):
                    if_true, if_false = (value, result) if isinstance(sign, ast.Or) else (result, value)
                    result = self._choice(truth(value), if_true, if_false)
                return result
            case ast.IfExp(test, yes, no):
                return self._choice(self._condition(whole, test), self._node(whole, yes), self._node(whole, no))
            case ast.Compare(left, signs, others):
                pairs = zip(signs, pairwise([left, *others]), strict=True)
                return reduce(_both, [self._compare(whole, sign, *pair) for sign, pair in pairs])
            case ast.Call(ast.Attribute(text, "startswith"), [part], []) if not isinstance(part, ast.Tuple):
                return self._texts("STARTS_WITH({}, {})", BOOL, self._node(whole, text), self._node(whole, part))
            case ast.Call(ast.Attribute(text, "endswith"), [part], []) if not isinstance(part, ast.Tuple):
                return self._texts("ENDS_WITH({}, {})", BOOL, self._node(whole, text), self._node(whole, part))
            case ast.Call(name, parts, []) if (function := self.known(whole, name)) in _BUILTINS:
                if function is bool and len(parts) == 1:
                    return self._condition(whole, parts[0])
                right_arity = len(parts) > 1 if function in (min, max) else len(parts) == 1
                if right_arity:
                    return self._call(function, [self._node(whole, part) for part in parts])
        raise UntranslatableError(f"the call in `{whole.text}`" if isinstance(node, ast.Call) else f"`{whole.text}`")

    def _choice(self, test: Value, yes: Value, no: Value) -> Value:
        """Python's `yes if test else no`, in which only the side that is chosen can raise."""
        kind = widest([yes.kind, no.kind])
        error = either(test.error, _error_if(test.sql, yes), _error_if(f"NOT {test.sql}", no))
        sql = f"CASE WHEN {test.sql} THEN {yes.cast(kind)} ELSE {no.cast(kind)} END"
        return Value(sql, kind, yes.nullable or no.nullable, error)

    def _compare(self, whole: ir.Expr, sign: ast.cmpop, first: ast.expr, second: ast.expr) -> Value:
        left = self._node(whole, first)
        if isinstance(sign, ast.In | ast.NotIn):
            found = self._contains(left, whole, second)
        elif type(sign) in _ORDERS:
            return _ordered(_ORDERS[type(sign)], left, self._node(whole, second))
        else:
            right = self._node(whole, second)
            if isinstance(sign, ast.Is | ast.IsNot) and right.constant is not None:
                raise UntranslatableError("`is`, other than with None")
            found = Value(equal(left, right), BOOL, error=either(left.error, right.error))
        return _negated(found) if isinstance(sign, ast.NotIn | ast.NotEq | ast.IsNot) else found

    def _call(self, function: Any, operands: Sequence[Value]) -> Value:
        """A call of `len`, `min`, `max`, `abs`, `int` or `float`."""
        first, kind, error = operands[0], common(each.kind for each in operands), _errors(*operands)
        if function is len:
            return self._texts("CAST(LENGTH({}) AS BIGINT)", INT, first)
        if kind is None or any(each.kind == NONE for each in operands):
            return _failing(*operands)
        if function in (min, max):
            listed = ", ".join(each.cast(kind) for each in operands)
            return Value(f"{'LEAST' if function is min else 'GREATEST'}({listed})", kind, error=error)
        if kind not in NUMBERS:
            raise UntranslatableError(f"`{function.__name__}` of {kind}")
        if function is abs:
            return _exact(Value(f"ABS({first.cast(widest([kind, INT]))})", widest([kind, INT]), error=error))
        if function is int and kind in (FLOAT, DECIMAL):  # A cast alone would round, and `int` drops the fraction.
            return Value(f"CAST({first.sql} - {first.sql} % 1 AS BIGINT)", INT, error=error)
        if function is float and kind == DECIMAL:  # DuckDB's own cast can miss the nearest float.
            return Value(f"CAST({first.rounded(TEXT)} AS {FLOAT})", FLOAT, error=error)
        target = INT if function is int else FLOAT
        return Value(first.rounded(target), target, error=error)
