"""Rules as text.

The grammar finds the rules, their two sides and the uses of `=` that Python lacks. Those are overwritten by Python of
the same length, so that `ast` can read the rest and every position stays true.
"""

from __future__ import annotations

import ast
from bisect import bisect_right
from functools import cache, partial
from typing import Any

from lark import Lark, Token, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from alda.errors import Problem, RuleError
from alda.ir import Position, Table, problem
from alda.syntax.abridging import DOUBLE_QUOTED, NUMBER, SINGLE_QUOTED, Abridged, Bulk, Notation, read_abridged
from alda.syntax.bounds import LONG_RULE, MOST_RULE, excess_in_text
from alda.syntax.clause import BINDS, PINNED, Clause, Outline
from alda.syntax.source import TextSource

_GRAMMAR = r"""
start: rule? (_NEWLINE rule?)*
rule: _side (IF _rest?)?
    | IF _side COLON _rest
_side: _item+
_rest: (_item | IF | COLON)+
_item: CODE | COMMA | CONNECTIVE | EQUALS | _group
_group: OPEN (_item | IF | COLON | _NEWLINE)* CLOSE

IF.2: /if\b/ BLANK
CONNECTIVE.2: /(and|or)\b/ BLANK
COMMA: "," BLANK
COLON: /:(?!=)/ BLANK
EQUALS: /=(?!=)/
OPEN: /[(\[{]/
CLOSE: /[)\]}]/
CODE.1: /\w*(\"\"\"(\\.|[^\\])*?\"\"\"|'''(\\.|[^\\])*?''')|\w*("(\\.|[^\\"\n])*"|'(\\.|[^\\'\n])*')/s
    | /\w+(\([\w, ]*\))?|[=!<>:]=|[^\w\s()\[\]{},=:#'"\\]/
BLANK: /(\s|#[^\n]*)*/
_NEWLINE: "\n"
%ignore /[^\S\n]+|#[^\n]*|\\\n/
"""
_FACTS = Notation(r"(?:self\.)?[A-Za-z_][A-Za-z0-9_]*", f"{NUMBER}|{DOUBLE_QUOTED}|{SINGLE_QUOTED}", r" *$")

_FIRST_LINE = 2  # where a rule starts in the code given to `ast`, since line 1 holds only an opening bracket


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic")


def read_text(source: TextSource) -> Outline:
    """Cut a text into clauses.

    A mistake within one rule goes into the outline's `problems`. One that keeps the rules from being told apart, such
    as an unclosed bracket, is raised.
    """
    return read_abridged(source.text, _FACTS, partial(_outline, source))


def _outline(source: TextSource, abridged: Abridged) -> Outline:
    outline = Outline()
    reader = _Text(source)
    for tokens in reader.rules(abridged.text):
        try:
            if tokens[0] == "global":
                outline.shared.update(reader.shared(tokens))
            else:
                clause, bulk = reader.clause(tokens), abridged.claim(_start(tokens[0]))
                outline.clauses.append(clause._replace(table=reader.table(bulk)) if bulk.columns else clause)
        except RuleError as error:
            outline.problems += error.problems
    return outline


def read_query(source: TextSource) -> Clause:
    """Read a query, as a clause with a body and no head."""
    reader = _Text(source)
    tokens = [token for rule in reader.rules(source.text) for token in rule]
    if not tokens:
        raise RuleError('a query cannot be empty. Name a predicate, as in "path", or write a body, as in "path(1, _)".')
    clause = reader.clause(tokens, query=True)
    if clause.body:
        raise RuleError(problem("a query has no head. Write only the part after `if`.", clause.at(clause.heads[0])))
    return clause._replace(heads=[], body=clause.heads)


def _start(token: Token) -> int:
    return token.start_pos or 0


class _Text:
    """Reads one text. An `index` counts characters from the start of the text."""

    def __init__(self, source: TextSource) -> None:
        self.source = source
        self.text = source.text
        self.line_starts = source.starts

    def position(self, index: int) -> Position:
        line = bisect_right(self.line_starts, index)
        before = self.text[self.line_starts[line - 1] : index]
        return Position(self.source, line, len(before.encode(errors="replace")))

    def table(self, bulk: Bulk) -> Table:
        indexes = bulk.indexes
        return Table(zip(*bulk.columns, strict=True), lambda number: self.position(indexes[number]))

    def mistake(self, message: str, index: int) -> Problem:
        return problem(message, self.position(index))

    def rules(self, text: str) -> list[list[Token]]:
        """The tokens of each rule of the text, which may be abridged."""
        if excess := excess_in_text(text):
            raise RuleError(self.mistake(*excess))
        try:
            tree: Any = _parser().parse(text)
        except UnexpectedInput as error:
            raise RuleError(self._explain(error)) from None
        return [rule.children for rule in tree.children]

    def _explain(self, error: UnexpectedInput) -> Problem:
        """Turn the parser's error into a message about the likely mistake."""
        index = error.pos_in_stream or 0
        if isinstance(error, UnexpectedCharacters):
            quote = self.text[index] in "\"'"
            return self.mistake("this string is never closed." if quote else "a backslash must end its line.", index)
        assert isinstance(error, UnexpectedToken)
        token = error.token
        if token.type == "CLOSE":
            return self.mistake(f"this `{token}` closes nothing.", index)
        if "CLOSE" in error.expected:
            opened: list[int] = []
            for seen in _parser().lex(self.text):
                if seen.type == "OPEN":
                    opened.append(_start(seen))
                elif seen.type == "CLOSE":
                    opened.pop()
            return self.mistake(f"this `{self.text[opened[0]]}` is never closed.", opened[0])
        if self.text.startswith(":-", index):
            return self.mistake("write `if` in place of `:-`, and no full stop.", index)
        return self.mistake("a rule is `head if body`. To continue a line, end it with `if`, `and` or a comma.", index)

    def shared(self, tokens: list[Token]) -> dict[str, Position]:
        """The names in a `global` line, with their positions."""
        names, commas = tokens[1::2], tokens[2::2]
        if (
            len(names) != len(commas) + 1
            or not all(map(str.isidentifier, names))
            or {c.type for c in commas} - {"COMMA"}
        ):
            raise RuleError(self.mistake("`global` takes names, as in `global edge, path`.", _start(tokens[0])))
        return {str(name): self.position(_start(name)) for name in names}

    def clause(self, tokens: list[Token], query: bool = False) -> Clause:
        """Parse one rule, written `head if body` or `if body: head`. With no `if`, all its parts are heads."""
        first, last = _start(tokens[0]), _start(tokens[-1]) + len(tokens[-1].rstrip())
        start = self.position(first)
        if last - first > MOST_RULE:
            raise RuleError(problem(LONG_RULE, start))
        edits, marks, split = self._edits(tokens)
        if split is not None and split is tokens[-1]:
            raise RuleError(self.mistake("a body must follow `if`.", _start(split)))
        arrows = [] if split or query else [_start(t) for t in tokens if self.text.startswith("<-", _start(t))]
        if arrows and self.text[first : arrows[0]].count("(") == self.text[first : arrows[0]].count(")"):
            raise RuleError(self.mistake("write `if` in place of `<-`: `path(x, y) if edge(x, y)`.", arrows[0]))
        if tokens[-1] == ".":
            raise RuleError(self.mistake("a rule does not end with a full stop.", last - 1))
        code = self.text[first:last]
        for index, new in edits.items():
            code = code[: index - first] + new + code[index - first + len(new) :]
        # Brackets let the rule span lines, and the padding keeps its first line's offsets.
        nodes = self._parse("[\n" + " " * start.offset + code + "\n]", start, query)
        text = " ".join(self.text[first:last].split())
        clause = Clause(nodes, [], self.source, start.line - _FIRST_LINE, text, marks)
        if split is None:
            return clause
        boundary = self.position(_start(split))[1:]  # a line and an offset
        count = sum(clause.at(node)[1:] < boundary for node in nodes)
        sides = (nodes[:count], nodes[count:])
        heads, body = sides if split.type == "IF" else sides[::-1]
        return clause._replace(heads=heads, body=body)

    def _edits(self, tokens: list[Token]) -> tuple[dict[int, str], dict[tuple[int, int], str], Token | None]:
        """Find what makes a rule differ from a Python list of expressions.

        The results are the text to write at each index, the `marks` of the clause, and the token between head and body
        if there is one.
        """
        edits: dict[int, str] = {}
        marks: dict[tuple[int, int], str] = {}
        split = None
        divider = "COLON" if tokens[0].type == "IF" else "IF"
        if divider == "COLON":
            edits[_start(tokens[0])] = "  "
        calls: list[bool] = []  # for each open bracket, whether it follows an operand, as that of a call does
        operand = False  # whether the previous token ends an operand
        for token in tokens:
            kind = token.type
            if kind == "OPEN":
                calls.append(operand)
            elif kind == "CLOSE":
                calls.pop()
            elif kind == divider and split is None and not calls:
                split = token
                edits[_start(token)] = ", " if kind == "IF" else ","
            elif kind == "EQUALS" and not (operand and calls and calls[-1]):  # a keyword argument keeps its `=`
                edits[_start(token)] = "<" if operand else "+"
                marks[self.position(_start(token))[1:]] = BINDS if operand else PINNED
            operand = kind == "CLOSE" or (kind == "CODE" and token not in ("not", "in") and _ends_operand(token))
        return edits, marks, split

    def _parse(self, code: str, start: Position, query: bool) -> list[ast.expr]:
        """The elements of the list that `code` spells. Python's errors are moved to their positions in the source."""
        try:
            tree = ast.parse(code, "<rules>", "eval").body
        except SyntaxError as error:
            lines = code.split("\n")
            line = min(max(error.lineno or _FIRST_LINE, _FIRST_LINE), len(lines) - 1)
            column = (error.offset or 1) - 1 if error.lineno == line else len(lines[line - 1])
            offset = len(lines[line - 1][:column].encode(errors="replace"))
            message = error.msg if error.msg.endswith("?") else error.msg.rstrip(".") + "."
            raise RuleError(problem(message, Position(self.source, start.line + line - _FIRST_LINE, offset))) from None
        except (ValueError, RecursionError, MemoryError) as error:
            raise RuleError(problem(f"Python cannot read this: {error}.", start)) from None
        if not isinstance(tree, ast.List):
            raise RuleError(problem(f"this is not a {'query' if query else 'rule'}.", start))
        return tree.elts


def _ends_operand(code: str) -> bool:
    return code[-1].isalnum() or code[-1] in "_)'\""
