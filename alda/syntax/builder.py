"""From a dialect's clause to a rule. Its expressions call only the functions that the dialect put in the tree."""

from __future__ import annotations

import ast
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from collections.abc import Set as AbstractSet
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import count
from operator import itemgetter
from typing import Any

from alda import ir
from alda.syntax.bounds import MANY_HYPOTHESES, MOST_BODIES, MOST_EXPRESSIONS, MOST_HYPOTHESES
from alda.syntax.files import Spliced
from alda.syntax.tree import Node, SyntaxProblemError, equation

_FEW_FACTS = 50  # up to this many facts of a predicate get a rule each, and so keep their own positions
_COMPARISONS = {"<": "<", "<=": "<=", ">": ">", ">=": ">=", "=": "==", "!=": "!="}
_PATTERN_ORDER = {"record": 0, "variable": 1}  # the kinds that are best on the left of an equation; others come last
_SIGNS: dict[str, ast.cmpop | ast.operator] = {
    **{"<": ast.Lt(), "<=": ast.LtE(), ">": ast.Gt(), ">=": ast.GtE(), "!=": ast.NotEq()},
    **{"+": ast.Add(), "-": ast.Sub(), "*": ast.Mult(), "div": ast.FloorDiv(), "mod": ast.Mod()},
}
_INT32_SIGNS = {"+": ast.Add(), "-": ast.Sub(), "*": ast.Mult(), "/": ast.FloorDiv(), "%": ast.Mod()}


def _binds(term: Node) -> Iterator[str]:
    """The variables that matching the term or atom binds. Those inside a call are only read."""
    if term.kind == "variable":
        yield term.value
    elif term.kind in ("record", "atom"):
        for part in term.parts:
            yield from _binds(part)


def _is_ready(term: Node, bound: AbstractSet[str], aggregates: bool) -> bool:
    """Whether the term can be computed from the bound variables. An aggregate is ready only if `aggregates` is set."""
    for node in term.walk(into_aggregates=False):
        if node.kind == "variable" and node.value not in bound:
            return False
        if node.kind == "any" or (node.kind == "aggregate" and not aggregates):
            return False
    return True


def _split(literal: Node) -> Iterator[Node]:
    """The literal, with an equation of two records split into one for each pair of parts. `_ = _` is dropped."""
    if literal.kind == "compare" and literal.value == "=":
        left, right = literal.parts
        if left.kind == right.kind == "any":
            return
        if left.kind == right.kind == "record" and len(left.parts) == len(right.parts):
            for pair in zip(left.parts, right.parts, strict=True):
                yield from _split(equation(*pair))
            return
    yield literal


def _aliases(body: Sequence[Node], known: AbstractSet[str]) -> list[Node]:
    """The equations implied where a variable equals two records, and neither an atom nor `known` binds it."""
    bound = set(known).union(*(_binds(part) for part in body if part.kind == "atom"))
    records: dict[str, Node] = {}
    found: list[Node] = []
    for literal in (part for part in body if part.kind == "compare" and part.value == "="):
        variable, record = sorted(literal.parts, key=lambda side: side.kind != "variable")
        if variable.kind == "variable" and record.kind == "record" and variable.value not in bound:
            first = records.setdefault(variable.value, record)
            if first is not record:
                found += _split(equation(first, record))
    return [each for each in found if all(node.kind not in ("any", "aggregate", "range") for node in each.walk())]


def oriented(literals: Iterable[Node], known: AbstractSet[str]) -> tuple[list[Node], set[str]]:
    """The literals with each equation turned so that its right side can be computed, and the variables then bound.

    `known` are the variables that are bound outside. An equation that works neither way is left as it is.
    """
    body = [part for literal in literals for part in _split(literal)]
    body += _aliases(body, known)
    bound = set(known).union(*(_binds(part) for part in body if part.kind == "atom"))
    pending = [index for index, part in enumerate(body) if part.kind == "compare" and part.value == "="]
    # Aggregates wait for the second round, so that other equations first bind what they can. Each round repeats until
    # it turns no more equations.
    for aggregates in (False, True):
        waiting = 0
        while len(pending) != waiting:
            waiting = len(pending)
            for index in list(pending):
                # Where both ways work, match the record, or else look the variable up.
                sides = sorted(body[index].parts, key=lambda side: _PATTERN_ORDER.get(side.kind, len(_PATTERN_ORDER)))
                for pattern, value in (sides, sides[::-1]):
                    if _is_ready(value, bound, aggregates):
                        body[index] = equation(pattern, value)
                        bound.update(_binds(pattern))
                        pending.remove(index)
                        break
    return body, bound


def folded(node: Node) -> Node:
    """The term as a constant, if its parts are constants and computing it does not fail. Otherwise it is unchanged."""
    if node.kind in ("call", "record") and all(part.kind == "constant" for part in node.parts):
        values = [part.value for part in node.parts]
        with suppress(ArithmeticError, TypeError, ValueError):
            return Node("constant", node.function(*values) if node.function else tuple(values), (), node.at)
    return node


def _ignores_wildcards(literals: Sequence[Node]) -> bool:
    """Whether an aggregate with this body leaves wildcards out of what makes a binding distinct.

    Soufflé aggregates over the rows of one plain atom, and over the named variables of any other body.
    """
    atoms = [literal for literal in literals if literal.kind == "atom"]
    names = [node.value for atom in atoms for node in atom.walk() if node.kind == "variable"]
    nested = any(node.kind == "aggregate" for literal in literals for node in literal.walk())
    return len(atoms) > 1 or nested or len(set(names)) < len(names)


@lru_cache(maxsize=256)
def _maker(code: str, constants: int, variables: int) -> Callable[..., Callable[..., Any]]:
    """Compile code to a function that takes the constants `c0, c1, ...` and gives a function of `v0, v1, ...`.

    The code has no other names and no literals. So none of the user's text reaches `eval`, and expressions of the same
    shape share one compilation.
    """
    outer = ", ".join(f"c{n}" for n in range(constants))
    inner = ", ".join(f"v{n}" for n in range(variables))
    return eval(f"lambda {outer}: lambda {inner}: {code}", {"__builtins__": {}})  # type: ignore[no-any-return]


def _tree(node: Node, names: dict[str, str], on_int32: bool = False) -> ast.expr | None:
    """The Python that means the same, for an engine that translates it; None if there is none.

    With `on_int32`, it need only mean the same where `ir.Expr.int32_tree` says.
    """
    if node.kind == "constant":
        return ast.Constant(node.value)
    if node.kind == "variable":
        return ast.Name(names[node.value], ast.Load())
    sign = _SIGNS.get(node.value) if node.kind == "compare" or hasattr(node.function, "as_in_python") else None
    if on_int32 and hasattr(node.function, "as_in_python_on_int32"):
        sign = _INT32_SIGNS[node.value]
    if sign is None or len(node.parts) != 2:
        return None
    left, right = [_tree(part, names, on_int32) for part in node.parts]
    if left is None or right is None:
        return None
    return ast.Compare(left, [sign], [right]) if isinstance(sign, ast.cmpop) else ast.BinOp(left, sign, right)


class Builder:
    """Builds one rule. A range or an aggregate inside a term becomes a hypothesis, and a variable stands for it."""

    def __init__(self, source: Spliced) -> None:
        self.source, self.serial = source, count(1)
        self.hoisted: list[ir.Hypothesis] = []  # the body being built, of the rule or of an aggregate
        self.bound: set[str] = set()  # the variables that it and the bodies around it bind
        self.hypotheses = self.expressions = self.depth = 0
        self.hidden = False  # whether an aggregate leaves wildcards out of what makes a binding distinct

    def rule(self, head: Node, literals: Sequence[Node], text: str) -> ir.Rule:
        self._body(literals)
        return ir.Rule(self._atom(head), tuple(self.hoisted), text)

    def _body(self, literals: Sequence[Node]) -> None:
        body, self.bound = oriented(literals, self.bound)
        for literal in body:
            if literal.kind != "compare" or literal.value == "=":  # other comparisons count as expressions
                self.hypotheses += 1
            if self.hypotheses > MOST_HYPOTHESES:
                raise SyntaxProblemError(MANY_HYPOTHESES, literal.at)
            hypothesis = self._hypothesis(literal)
            self.hoisted.append(hypothesis)

    def _hypothesis(self, literal: Node) -> ir.Hypothesis:
        if literal.kind == "atom":
            return self._atom(literal)
        if literal.kind == "not" and literal.parts[0].kind == "atom":
            return ir.Not((self._atom(literal.parts[0]),))
        if literal.kind != "compare" or literal.value != "=":
            return ir.Test(self.expression(literal))
        pattern, value = literal.parts
        if value.kind == "range":
            return ir.Member(self._term(pattern), self.expression(value, whole_range=True))
        return ir.Equal(self._term(pattern), self.expression(value) if value.kind == "record" else self._term(value))

    def _atom(self, atom: Node) -> ir.Atom:
        return ir.Atom(atom.value, tuple(map(self._term, atom.parts)), self.source.at(atom.at))

    def _term(self, node: Node) -> ir.Term:
        position = self.source.at(node.at)
        match node.kind:
            case "variable":
                return ir.Var(node.value, position)
            case "any":
                name = f"_#{next(self.serial)}"
                return ir.Var(f"{name}~" if self.hidden else name, position)
            case "constant":
                return ir.Const(node.value)
            case "record":
                return ir.Struct(tuple(map(self._term, node.parts)))
            case "range":
                values, each = self.expression(node, whole_range=True), ir.Var(f"range~{next(self.serial)}", position)
                self.hoisted.append(ir.Member(each, values))
                return each
            case "aggregate":
                return self._aggregate(node)
        return self.expression(node)

    def _aggregate(self, node: Node) -> ir.Var:
        """Add the aggregate to the body, and give the variable for its result."""
        target, *literals = node.parts
        saved = self.hoisted, self.bound, self.hidden
        self.hoisted, self.depth = [], self.depth + 1
        if self.depth > MOST_BODIES:
            raise SyntaxProblemError(f"aggregates are nested over {MOST_BODIES} deep here.", node.at)
        self.hidden = _ignores_wildcards(literals)
        self._body(literals)
        value = self.expression(target) if target.kind == "record" else self._term(target)
        body = tuple(self.hoisted)
        self.hoisted, self.bound, self.hidden = saved
        self.depth -= 1
        result = ir.Var(f"{node.value}~{next(self.serial)}", self.source.at(node.at))
        function = ir.Expr(lambda: node.function, (), node.value) if node.function else None
        self.hoisted.append(ir.Aggregate(result, "aggregate" if function else node.value, value, body, function))
        return result

    def expression(self, top: Node, whole_range: bool = False) -> ir.Expr:
        """Compile a term or a test. With `whole_range`, `top` is a range and the result gives all its values."""
        constants: list[Any] = []
        names: dict[str, str] = {}

        def constant(value: Any) -> str:
            constants.append(value)
            return f"c{len(constants) - 1}"

        def code(node: Node) -> str:
            if node.kind == "constant":
                return constant(node.value)
            if node.kind not in ("call", "compare", "record", "and", "or", "not") and not (node is top and whole_range):
                (name,) = ir.variables(self._term(node))
                return names.setdefault(name, f"v{len(names)}")
            parts = [code(part) for part in node.parts]
            if node.kind == "compare":
                return f" {_COMPARISONS[node.value]} ".join(parts)
            if node.kind in ("and", "or"):
                joined = f" {node.kind} ".join(parts) if parts else constant(node.kind == "and")
                return f"({joined})"
            if node.kind == "not":
                return f"(not {parts[0]})"
            listed = "".join(f"{part}, " for part in parts)
            return f"({listed})" if node.kind == "record" else f"{constant(node.function)}({listed})"

        text = code(top)
        self.expressions += 1
        if max(self.expressions, len(constants), len(names)) > MOST_EXPRESSIONS:
            raise SyntaxProblemError(f"this rule has over {MOST_EXPRESSIONS:,} expressions.", top.at)
        function = _maker(text, len(constants), len(names))(*constants)
        position = self.source.at(top.at)
        made = ir.Expr(function, tuple(names), str(top), True, position, _tree(top, names), tuple(names.values()))
        if made.tree is not None:
            made = replace(made, is_numeric=any(hasattr(node.function, "as_in_python") for node in top.walk()))
        else:
            made = replace(made, int32_tree=_tree(top, names, on_int32=True))
        if made.tree is None and top.kind == "compare" and len(names) > 1:
            # No other engine can translate this tree, whose calls are of constants. But an index can use its sides.
            return replace(made, written=replace(made, tree=ast.parse(text, mode="eval").body))
        return made


def facts(predicate: str, arity: int, rows: dict[tuple[Any, ...], int], source: Spliced, at: int) -> list[ir.Rule]:
    """Rules for ground facts. `rows` maps each fact to its index in the source.

    Many facts become one table, because a rule costs far more than a row. No facts give an empty table, so that the
    predicate is still defined.
    """
    singles: Collection[tuple[Any, ...]] = rows
    if len(rows) > _FEW_FACTS:
        # One fact for each mix of types keeps a rule of its own beside the table, to tell the columns' types.
        is_mixed = any(len(set(map(type, map(itemgetter(column), rows)))) > 1 for column in range(arity))
        singles = {tuple(map(type, row)): row for row in rows}.values() if is_mixed else [next(reversed(rows))]
    made = [ir.fact(predicate, row, source.at(rows[row])) for row in singles]
    if 0 < len(rows) <= _FEW_FACTS:
        return made
    indexes = array("q", rows.values())
    return [*made, ir.table(predicate, arity, rows, source.at(at), lambda number: source.at(indexes[number]))]
