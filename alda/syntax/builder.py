"""From a dialect's clause to a rule. Its expressions call only the functions that the dialect put in the tree."""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from collections.abc import Set as AbstractSet
from contextlib import suppress
from functools import lru_cache
from itertools import count
from typing import Any

from alda import ir
from alda.syntax.bounds import MANY_HYPOTHESES, MOST_BODIES, MOST_EXPRESSIONS, MOST_HYPOTHESES
from alda.syntax.files import Spliced
from alda.syntax.tree import Node, SyntaxProblemError, equation

_FEW_FACTS = 50
_COMPARISONS = {"<": "<", "<=": "<=", ">": ">", ">=": ">=", "=": "==", "!=": "!="}
_SIGNS: dict[str, ast.cmpop | ast.operator] = {
    **{"<": ast.Lt(), "<=": ast.LtE(), ">": ast.Gt(), ">=": ast.GtE(), "!=": ast.NotEq()},
    **{"+": ast.Add(), "-": ast.Sub(), "*": ast.Mult(), "div": ast.FloorDiv(), "mod": ast.Mod()},
}


def _binds(term: Node) -> Iterator[str]:
    if term.kind == "variable":
        yield term.value
    elif term.kind in ("record", "atom"):
        for part in term.parts:
            yield from _binds(part)


def _is_ready(term: Node, bound: AbstractSet[str], aggregates: bool) -> bool:
    return all(
        node.value in bound
        if node.kind == "variable"
        else aggregates
        if node.kind == "aggregate"
        else node.kind != "any"
        for node in term.walk(into_aggregates=False)
    )


def _split(literal: Node) -> Iterator[Node]:
    """An equation of two records is one of each pair of parts."""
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
    """A variable that nothing else binds, and that equals two records, makes them equal."""
    bound, records = set(known).union(*(_binds(part) for part in body if part.kind == "atom")), dict[str, Node]()
    found: list[Node] = []
    for literal in (part for part in body if part.kind == "compare" and part.value == "="):
        variable, record = sorted(literal.parts, key=lambda side: side.kind != "variable")
        if variable.kind == "variable" and record.kind == "record" and variable.value not in bound:
            first = records.setdefault(variable.value, record)
            found += () if first is record else _split(equation(first, record))
    return [each for each in found if all(node.kind not in ("any", "aggregate", "range") for node in each.walk())]


def oriented(literals: Iterable[Node], known: AbstractSet[str]) -> tuple[list[Node], set[str]]:
    """The literals with each equation turned so that its right side can be computed, and the variables they bind."""
    body = [part for literal in literals for part in _split(literal)]
    body += _aliases(body, known)
    bound = set(known).union(*(_binds(part) for part in body if part.kind == "atom"))
    pending = [place for place, part in enumerate(body) if part.kind == "compare" and part.value == "="]
    for aggregates in (False, True):
        waiting = 0
        while len(pending) != waiting:
            waiting = len(pending)
            for place in list(pending):
                # Where both ways work, match the record, or else look the variable up.
                sides = sorted(body[place].parts, key=lambda side: {"record": 0, "variable": 1}.get(side.kind, 2))
                for pattern, value in (sides, sides[::-1]):
                    if _is_ready(value, bound, aggregates):
                        body[place] = equation(pattern, value)
                        bound.update(_binds(pattern))
                        pending.remove(place)
                        break
    return body, bound


def folded(node: Node) -> Node:
    """A constant, if the term's parts are constants and computing it does not fail."""
    if node.kind in ("call", "record") and all(part.kind == "constant" for part in node.parts):
        values = [part.value for part in node.parts]
        with suppress(ArithmeticError, TypeError, ValueError):
            return Node("constant", node.function(*values) if node.function else tuple(values), (), node.at)
    return node


def _ignores_wildcards(literals: Sequence[Node]) -> bool:
    """Soufflé aggregates over the rows of one plain atom, and over the named variables of any other body."""
    atoms = [literal for literal in literals if literal.kind == "atom"]
    names = [node.value for atom in atoms for node in atom.walk() if node.kind == "variable"]
    nested = any(node.kind == "aggregate" for literal in literals for node in literal.walk())
    return len(atoms) > 1 or nested or len(set(names)) < len(names)


@lru_cache(maxsize=256)
def _maker(code: str, constants: int, variables: int) -> Callable[..., Callable[..., Any]]:
    """The code has no names but these, and no literals."""
    outer, inner = (", ".join(f"{stem}{n}" for n in range(size)) for stem, size in (("c", constants), ("v", variables)))
    return eval(f"lambda {outer}: lambda {inner}: {code}", {"__builtins__": {}})  # type: ignore[no-any-return]


def _tree(node: Node, names: dict[str, str]) -> ast.expr | None:
    """The Python that means the same, for an engine that translates it; None if there is none."""
    if node.kind == "constant":
        return ast.Constant(node.value)
    if node.kind == "variable":
        return ast.Name(names[node.value], ast.Load())
    sign = _SIGNS.get(node.value) if node.kind == "compare" or hasattr(node.function, "as_in_python") else None
    parts = [_tree(part, names) for part in node.parts] if sign and len(node.parts) == 2 else [None]
    if not (sign and parts[0] and parts[1]):
        return None
    return (
        ast.Compare(parts[0], [sign], [parts[1]])
        if isinstance(sign, ast.cmpop)
        else ast.BinOp(parts[0], sign, parts[1])
    )


class Builder:
    """Builds one rule."""

    def __init__(self, source: Spliced) -> None:
        self.source, self.serial = source, count(1)
        self.hoisted: list[ir.Hypothesis] = []
        self.bound: set[str] = set()
        self.hypotheses = self.expressions = self.depth = 0
        self.hidden = False  # whether an aggregate leaves wildcards out of what makes a binding distinct

    def rule(self, head: Node, literals: Sequence[Node], text: str) -> ir.Rule:
        self._body(literals)
        return ir.Rule(self._atom(head), tuple(self.hoisted), text)

    def _body(self, literals: Sequence[Node]) -> None:
        body, self.bound = oriented(literals, self.bound)
        for literal in body:
            self.hypotheses += literal.kind != "compare" or literal.value == "="  # the others count as expressions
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
                return ir.Var(f"_#{next(self.serial)}" + "~" * self.hidden, position)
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
        target, *literals = node.parts
        saved = self.hoisted, self.bound, self.hidden
        self.hoisted, self.depth = [], self.depth + 1
        if self.depth > MOST_BODIES:
            raise SyntaxProblemError(f"aggregates are nested over {MOST_BODIES} deep here.", node.at)
        self.hidden = _ignores_wildcards(literals)
        self._body(literals)
        value = self.expression(target) if target.kind == "record" else self._term(target)
        body, (self.hoisted, self.bound, self.hidden), self.depth = tuple(self.hoisted), saved, self.depth - 1
        result = ir.Var(f"{node.value}~{next(self.serial)}", self.source.at(node.at))
        function = ir.Expr(lambda: node.function, (), node.value) if node.function else None
        self.hoisted.append(ir.Aggregate(result, "aggregate" if function else node.value, value, body, function))
        return result

    def expression(self, top: Node, whole_range: bool = False) -> ir.Expr:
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
                return f"({f' {node.kind} '.join(parts) or constant(node.kind == 'and')})"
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
        return ir.Expr(function, tuple(names), str(top), True, position, _tree(top, names), tuple(names.values()))


def facts(predicate: str, arity: int, rows: dict[tuple[Any, ...], int], source: Spliced, at: int) -> list[ir.Rule]:
    """Rules for ground facts, given with their places. Many become one rule, as a rule costs far more than a row."""
    singles: Collection[tuple[Any, ...]] = rows
    if len(rows) > _FEW_FACTS:
        singles = {tuple(map(type, row)): row for row in rows}.values()  # these still tell the columns' types
    made = [ir.fact(predicate, row, source.at(rows[row])) for row in singles]
    return made if 0 < len(rows) <= _FEW_FACTS else [*made, ir.table(predicate, arity, rows, source.at(at))]
