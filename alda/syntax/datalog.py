"""Classic Datalog: `path(X, Y) :- edge(X, Z), path(Z, Y).`

A constant is a `str` or a number, and the nested atom `f(a, 1)` is the tuple `("f", "a", 1)`.
"""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer, v_args

from alda import ir
from alda.errors import suggestion
from alda.syntax.abridging import DOUBLE_QUOTED, NUMBER, SINGLE_QUOTED, Abridged, Notation, read_abridged
from alda.syntax.builder import Builder, facts, folded
from alda.syntax.datalog_arithmetic import evaluated, operation
from alda.syntax.files import Spliced
from alda.syntax.source import TextSource
from alda.syntax.tree import Node, SyntaxProblemError, parse, start, unquoted
from alda.syntax.unit import Unit

# FACT takes a whole simple ground fact as one token, so that a large file of facts is read without building trees.
_GRAMMAR = r"""
start: (clause | query | FACT | DIRECTIVE)*
query: ASK literals DOT
clause: terms (":-" literals)? DOT
terms: sum ("," sum)*
literals: literal (("," | "and") literal)*
?literal: sum | sum (COMPARISON | IS) sum -> compare
    | NOT literal -> negation
    | NOT "(" sum (COMPARISON | IS) sum ")" -> denial
?sum: product | sum (PLUS | MINUS) product -> infix
?product: unary | product (TIMES | DIVISION) unary -> infix
?unary: power | MINUS unary -> minus
?power: term | term POWER unary -> infix
?term: NAME -> name
    | NAME "(" terms? ")" -> compound
    | VARIABLE -> variable
    | NUMBER -> number
    | STRING -> string
    | "(" sum ")"

FACT.3: /[a-z]\w*\( *(?:[a-z]\w*|-?[0-9]{1,18}) *(?:, *(?:[a-z]\w*|-?[0-9]{1,18}) *)*\)\./
NOT.2: /not\b|!(?!=)|\\\+/
IS.2: /is\b/
DIVISION.2: /(mod|rem|div)\b/
POWER.2: /\*\*|\^/
ASK: "?-"
DIRECTIVE: /:-\s*(auto_table|(table|dynamic|discontiguous)[\s(]+\w+\/[0-9]+(\s*,\s*\w+\/[0-9]+)*\)?)\s*\./
COMPARISON: /=:=|=\\=|\\==|\\=|!=|<>|=<|<=|>=|==|=|<|>/
TIMES: /\*|\/(?![\/*])/
PLUS: "+"
MINUS: "-"
DOT: "."
NAME: /[^\W\d_]\w*/
VARIABLE.1: /[A-Z_]\w*/
NUMBER: /[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?/
STRING: /"(\\.|[^"\\\n])*"|'(\\.|[^'\\\n])*'/
%ignore /\s+|(%|\/\/)[^\n]*|\/\*.*?\*\//s
"""
_FACTS = Notation(r"[a-z]\w*", rf"{NUMBER}|[a-z]\w*|{DOUBLE_QUOTED}|{SINGLE_QUOTED}", r"\.")

_COMPARISONS = {"is": "=", "==": "=", "=:=": "=", "=<": "<=", **dict.fromkeys(["=\\=", "\\==", "\\=", "<>"], "!=")}
_ARITHMETIC_COMPARISONS = ("=:=", "=\\=", "<", "<=", "=<", ">", ">=")
OPPOSITES = {"=": "!=", "!=": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}

# A variable may stand as an atom. As a hypothesis it reads `_HOLDS`, and as a head it derives `_ASSERTED`.
_HOLDS, _ASSERTED = ir.auxiliary("atom", "holds"), ir.auxiliary("atom", "asserted")


class _Clause(NamedTuple):
    heads: list[Node]
    body: list[Node]
    end: int  # the index of the full stop


class _Query(NamedTuple):
    body: list[Node]
    at: int
    end: int


@v_args(inline=True)
class _Tree(Transformer[Token, Any]):
    """Builds nodes as the parser goes. Each method is named after a rule or an alias of the grammar."""

    def start(self, *items: Any) -> tuple[Any, ...]:
        return items

    terms = literals = start

    def clause(self, heads: Sequence[Node], *rest: Any) -> _Clause:
        return _Clause(list(heads), list(rest[0]) if len(rest) > 1 else [], start(rest[-1]))

    def query(self, sign: Token, body: Sequence[Node], end: Token) -> _Query:
        return _Query(list(body), start(sign), start(end))

    def compare(self, left: Node, sign: Token, right: Node) -> Node:
        if sign == "is":
            right = evaluated(right, strictly=True)
        elif sign in _ARITHMETIC_COMPARISONS:
            left, right = evaluated(left, strictly=False), evaluated(right, strictly=False)
        return Node("compare", _COMPARISONS.get(sign, str(sign)), (left, right), left.at)

    def negation(self, sign: Token, literal: Node) -> Node:
        if literal.kind == "compare":
            return Node("compare", OPPOSITES[literal.value], literal.parts, start(sign))
        return Node("not", "not", (literal,), start(sign))

    def denial(self, sign: Token, *comparison: Any) -> Node:
        return self.negation(sign, self.compare(*comparison))

    def infix(self, left: Node, sign: Token, right: Node) -> Node:
        return operation(str(sign), (left, right), left.at)

    def minus(self, sign: Token, operand: Node) -> Node:
        return operation("-", (operand,), start(sign))

    def name(self, token: Token) -> Node:
        """A constant or an atom, unless it starts with a capital outside ASCII, which VARIABLE does not match."""
        return self.variable(token) if token[0].isupper() else Node("atom", str(token), (), start(token))

    def compound(self, token: Token, parts: tuple[Node, ...] = ()) -> Node:
        return Node("atom", str(token), parts, start(token))

    def variable(self, token: Token) -> Node:
        return Node("any" if token == "_" else "variable", str(token), (), start(token))

    def number(self, token: Token) -> Node:
        try:
            return Node("constant", int(token) if token.isdigit() else float(token), (), start(token))
        except ValueError:
            raise SyntaxProblemError("this number is too long.", start(token)) from None

    def string(self, token: Token) -> Node:
        return Node("constant", unquoted(token), (), start(token))


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", transformer=_Tree())


def _hint(text: str) -> str:
    """A message for a syntax error at the start of the text, or "" if there is no special one."""
    if text.startswith(":-"):
        return "constraints are not supported here, nor directives but those like `:- table p/2.` and `:- dynamic p/2.`"
    if text.startswith("?"):
        return "a query is written `?- path(a, X).`"
    if text.startswith((";", "|")):
        return "disjunction is not supported here. Write a rule for each alternative."
    if re.match(r"(not\b|!|\\\+)", text):
        return "only a hypothesis can be negated."
    return "write `:-` in place of `if`, or name the file `.alda`." if re.match(r"if\b", text) else ""


def read_datalog(sources: Iterable[TextSource]) -> Unit:
    source = Spliced()
    for each in sources:
        source.add(each.text, each)

    def read(abridged: Abridged) -> Unit:
        try:
            return _Program(source, parse(_parser(), source, abridged.text, _hint), abridged).unit
        except SyntaxProblemError as error:
            raise source.error(*error.args) from None

    return read_abridged(source.text, _FACTS, read)


def _value(node: Node) -> Node:
    """The term with each nested atom turned into a record, or into a constant if it has no variables."""
    parts = tuple([_value(part) for part in node.parts])
    if node.kind != "atom":
        return node.having(parts)
    name = Node("constant", node.value, (), node.at)
    return folded(Node("record", None, (name, *parts), node.at)) if parts else name


def _built_in(literal: Node, defined: Container[tuple[str, int]]) -> Node:
    """`tnot(A)` is a negation, and `true`, `false` and `fail` are tests, unless the program has clauses for them."""
    if literal.kind == "not":
        inner = _built_in(literal.parts[0], defined)
        if inner.kind == "not":
            raise SyntaxProblemError("a negation cannot be negated. Give the inner one a rule of its own.", literal.at)
        is_test = inner.kind == "compare"
        return Node("compare", OPPOSITES[inner.value], inner.parts, literal.at) if is_test else literal
    key = literal.value, len(literal.parts)
    if literal.kind != "atom" or key in defined:
        return literal
    if key == ("tnot", 1):
        return _built_in(Node("not", "not", literal.parts, literal.at), defined)
    if key in (("true", 0), ("false", 0), ("fail", 0)):
        zero = Node("constant", 0, (), literal.at)
        return Node("compare", "=" if literal.value == "true" else "!=", (zero, zero), literal.at)
    return literal


class _Program:
    """Builds `unit` from the clauses and FACT tokens of a program. A functor is a name with an arity."""

    def __init__(self, source: Spliced, items: Sequence[_Clause | _Query | Token], abridged: Abridged) -> None:
        self.source, self.unit = source, Unit({}, dialect="datalog")
        self.abridged = abridged
        self.rows: dict[tuple[str, int], dict[tuple[Any, ...], int]] = {}  # each functor's facts, with their indexes
        self.functors: dict[tuple[str, int], int] = {}  # the predicates, each with the index of one use
        clauses = [item for item in items if isinstance(item, _Clause)]
        queries = [item for item in items if isinstance(item, _Query)]
        tokens = [item for item in items if isinstance(item, Token)]
        for token in (token for token in tokens if token.type == "FACT"):
            name, _, listed = token.removesuffix(").").partition("(")
            # A word starts with a small letter, or else with a digit or `-`, which sort before all letters.
            row = tuple([int(word) if word[0] < "A" else word for word in listed.replace(" ", "").split(",")])
            self._fact(name, row, start(token))
            self.functors.setdefault((name, len(row)), start(token))
        defined = {*self.functors, *((head.value, len(head.parts)) for clause in clauses for head in clause.heads)}
        for body in (*(clause.body for clause in clauses), *(query.body for query in queries)):
            body[:] = [_built_in(literal, defined) for literal in body]
        self._name([*clauses, *(_Clause([], query.body, query.end) for query in queries)])
        for query in queries:
            self._query(query)
        for clause in clauses:
            for head in clause.heads:
                try:
                    self._rule(head, clause)
                except SyntaxProblemError as error:
                    self.unit.problems += source.error(*error.args).problems
        for key, rows in self.rows.items():
            self.unit.rules += facts(self.names[key], key[1], rows, source, self.functors[key])
        self._reflect()
        derived = {rule.head.predicate for rule in self.unit.rules}
        self.unit.optional = set(self.names.values()) - derived
        # A proposition without clauses is commonly meant to be false, and a dynamic predicate to start empty.
        listed = " ".join(token for token in tokens if re.match(r":-\s*dynamic\b", token))
        dynamic = {(name, int(arity)) for name, arity in re.findall(r"(\w+)/([0-9]{1,9})", listed)}
        meant = {
            name
            for key, name in self.names.items()
            if key in dynamic or (not key[1] and name not in derived and not suggestion(name, derived))
        }
        self.unit.undefined = self.unit.optional - meant

    def _query(self, query: _Query) -> None:
        """Add a rule whose rows are the values of the query's variables."""
        text = " ".join(self.source.text[query.at : query.end + 1].split())
        name = self.unit.queries.setdefault(text, ir.auxiliary("query", f"stated{len(self.unit.queries)}"))
        found = [node for literal in query.body for node in literal.walk() if node.kind == "variable"]
        shown = {node.value: node for node in found if not node.value.startswith("_")}
        head = Node("atom", name, tuple(shown.values()), query.at)
        self.unit.rules.append(Builder(self.source).rule(head, list(map(self._literal, query.body)), text))

    def _fact(self, name: str, row: tuple[Any, ...], at: int) -> None:
        """Add a fact, and any that it stands for."""
        rows = self.rows.setdefault((name, len(row)), {})
        rows[row] = at
        columns, indexes = self.abridged.claim(at)
        rows.update(zip(zip(*columns, strict=True), indexes, strict=True))

    def _name(self, clauses: list[_Clause]) -> None:
        """Find the predicates, and name them in `names`.

        One name may have several arities. The least keeps the name, and the others are called `name/arity`.
        """
        self.asserts = any(head.kind == "variable" for clause in clauses for head in clause.heads)
        for top in (node for clause in clauses for node in (*clause.heads, *clause.body)):
            outermost = top.parts if top.kind == "not" else [top]
            # With a variable as a head, any nested atom may come to hold.
            for node in top.walk() if self.asserts else outermost:
                if node.kind == "atom":
                    self.functors.setdefault((node.value, len(node.parts)), node.at)
        for rows in self.rows.values() if self.asserts else ():
            self.functors |= {(value, 0): at for row, at in rows.items() for value in row if isinstance(value, str)}
        least: dict[str, int] = {}
        self.names = {
            (name, arity): name if least.setdefault(name, arity) == arity else f"{name}/{arity}"
            for name, arity in sorted(self.functors)
        }

    def _atom(self, node: Node, variable: str) -> Node:
        """An atom with its predicate's final name. A variable `X` becomes an atom of the predicate `variable`."""
        if node.kind == "variable":
            return Node("atom", variable, (node,), node.at)
        if node.kind != "atom":
            raise SyntaxProblemError("an atom or a variable must stand here.", node.at)
        return Node("atom", self.names[node.value, len(node.parts)], tuple(map(_value, node.parts)), node.at)

    def _literal(self, node: Node) -> Node:
        if node.kind == "not":
            return node.having((self._atom(node.parts[0], _HOLDS),))
        return _value(node) if node.kind == "compare" else self._atom(node, _HOLDS)

    def _rule(self, written: Node, clause: _Clause) -> None:
        """Add the rule for one head of a clause. A ground fact goes to `rows` instead."""
        head = self._atom(written, _ASSERTED)
        if not clause.body and written.kind == "atom" and all(part.kind == "constant" for part in head.parts):
            self._fact(written.value, tuple(part.value for part in head.parts), head.at)
            return
        text = " ".join(self.source.text[clause.heads[0].at : clause.end + 1].split())
        self.unit.rules.append(Builder(self.source).rule(head, list(map(self._literal, clause.body)), text))

    def _reflect(self) -> None:
        """Link each predicate to the terms that stand for its atoms, if a variable is used as an atom."""
        holds = any(atom.predicate == _HOLDS for rule in self.unit.rules for atom, _ in ir.atoms(rule.body))
        links: list[tuple[Node, Node]] = []  # the head and the one hypothesis of each new rule
        for (name, arity), at in self.functors.items() if holds or self.asserts else ():
            term = Node("atom", name, tuple(Node("variable", f"X{n}", (), at) for n in range(arity)), at)
            atom = self._atom(term, "")
            if holds:
                links.append((Node("atom", _HOLDS, (_value(term),), at), atom))
            if self.asserts:
                links.append((atom, Node("atom", _ASSERTED, (_value(term),), at)))
        if holds:
            if self.asserts:
                anything = (Node("variable", "X", (), 0),)
                links.append((Node("atom", _HOLDS, anything, 0), Node("atom", _ASSERTED, anything, 0)))
            self.unit.rules += facts(_HOLDS, 1, {}, self.source, 0)
        self.unit.rules += [Builder(self.source).rule(head, [atom], "an atom as a term") for head, atom in links]


def shown(value: object) -> str:
    """A value as this dialect writes it."""
    if isinstance(value, tuple) and len(value) > 1 and isinstance(value[0], str):
        return f"{value[0]}({', '.join(map(shown, value[1:]))})"
    if isinstance(value, str) and not re.fullmatch(r"[a-z]\w*", value):
        return quoted(value)
    return str(value)


def quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n").replace("\t", "\\t") + '"'
