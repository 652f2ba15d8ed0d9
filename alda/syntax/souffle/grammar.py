"""Soufflé's grammar, and the items of a program."""

from __future__ import annotations

import re
from functools import cache
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer, v_args

from alda.syntax.files import Spliced
from alda.syntax.tree import Node, SyntaxProblemError, parse, start, unquoted

# The rules from `term` through `t1` to `t8` are the levels of the infix operators, from the loosest to the tightest.
_GRAMMAR = r"""
start: _item*
_item: clause | relation | type | directive | component | init | override | functor | hint

clause: atoms (":-" disjunction)? DOT
    | atom LE atom ":-" disjunction DOT -> subsumption
atoms: atom ("," atom)*
atom: name "(" arguments ")"
name: IDENT (DOT IDENT)*
names: name ("," name)*
disjunction: conjunction (";" conjunction)*
conjunction: literal ("," literal)*
?literal: atom
    | "(" disjunction ")"
    | BANG literal -> negation
    | term (LT | LE | GT | GE | EQ | NE) term -> compare
    | (MATCH | CONTAINS) "(" arguments ")" -> call
    | (TRUE | FALSE) -> truth

arguments: (term ("," term)*)?
?term: t1 | term LOR t1 -> infix
?t1: t2 | t1 LXOR t2 -> infix
?t2: t3 | t2 LAND t3 -> infix
?t3: t4 | t3 BOR t4 -> infix
?t4: t5 | t4 BXOR t5 -> infix
?t5: t6 | t5 BAND t6 -> infix
?t6: t7 | t6 SHIFT t7 -> infix
?t7: t8 | t7 (PLUS | MINUS) t8 -> infix
?t8: unary | t8 TIMES unary -> infix
?unary: power | (MINUS | BNOT | LNOT) unary -> prefix
?power: primary | primary CARET unary -> infix
?primary: IDENT -> variable
    | NUMBER -> number
    | STRING -> string
    | NIL -> nil
    | "(" term ")"
    | OPEN arguments "]" -> record
    | BRANCH ("(" arguments ")")? -> branch
    | AS "(" term "," name ")" -> cast
    | (FUNCTOR | USER_FUNCTOR) "(" arguments ")" -> call
    | COUNTER -> counter
    | (MIN | MAX) "(" term "," term ("," term)* ")" -> extreme
    | COUNT ":" over -> aggregate
    | (MIN | MAX | SUM | MEAN) term ":" over -> aggregate
?over: atom | "{" disjunction "}"

relation: _DECL names "(" fields ")" (TAG | choice)*
choice: _CHOICE domain ("," domain)*
domain: IDENT | "(" IDENT ("," IDENT)* ")"
functor: _FUNCTOR IDENT "(" (parameter ("," parameter)*)? ")" ":" name _STATEFUL?
?parameter: name | IDENT ":" name -> named_parameter
fields: (field ("," field)*)?
field: IDENT ":" name
type: _TYPE name ("<:" name)? -> subtype
    | _TYPE name EQ name ("|" name)* -> subtype
    | _TYPE name EQ OPEN fields "]" -> record_type
    | _TYPE name EQ branch_type ("|" branch_type)* -> algebraic_type
    | OLD_TYPE name -> old_type
branch_type: name "{" fields "}"
directive: TRANSFER names ("(" (option ("," option)*)? ")")?
option: IDENT EQ (IDENT | STRING | NUMBER)
component: _COMP instance (":" instance ("," instance)*)? "{" start "}"
instance: IDENT (LT names GT)?
init: _INIT IDENT EQ instance
override: _OVERRIDE IDENT
hint: _PRAGMA STRING STRING? | _PLAN order ("," order)*
order: NUMBER ":" "(" (NUMBER ("," NUMBER)*)? ")"

_DECL.2: /\.decl(?![\w?(.])/
_FUNCTOR.2: /\.functor(?![\w?(.])/
_STATEFUL.2: /stateful(?![\w?]|\s*\(|\.\w+[.(])/
_CHOICE.2: /choice-domain(?![\w?])/
_TYPE.2: /\.type(?![\w?(.])/
_COMP.2: /\.comp(?![\w?(.])/
_INIT.2: /\.init(?![\w?(.])/
_PLAN.2: /\.plan(?![\w?(.])/
_PRAGMA.2: /\.pragma(?![\w?(.])/
_OVERRIDE.2: /\.override(?![\w?(.])/
OLD_TYPE.2: /\.(number|symbol)_type(?![\w?(.])/
TRANSFER.2: /\.(input|output|printsize)(?![\w?(.])/
TAG.2: /(input|output|printsize|overridable|(no_)?(inline|magic)|brie|btree(_delete)?|eqrel)(?![\w?]|\s*\(|\.\w+[.(])/
FUNCTOR.2: /(cat|strlen|substr|range|ord|autoinc|to_(number|float|unsigned|string))(?=\s*\()/
USER_FUNCTOR: /@[A-Za-z_?][\w?]*/
COUNTER: /\$(?![A-Za-z_?])/
SHIFT.2: /bsh(l|ru|r)(?![\w?])/
IDENT: /[A-Za-z_?][A-Za-z0-9_?]*/
BRANCH: /\$[A-Za-z_?][\w?]*((\.[A-Za-z_?][\w?]*)+(?=\s*\())?/
NUMBER: /[0-9]+(\.[0-9]+){3}|[0-9]+\.[0-9]+|(0x[0-9a-fA-F]+|0b[01]+|[0-9]+)u?/
STRING.2: /R"(?P<raw>\w*)\(.*?\)(?P=raw)"|"(\\.|[^"\\])*"/s
TIMES: /[*%]|\/(?!\*)/
DOT: "."
OPEN: "["
BANG: "!"
LT: "<"
LE: "<="
GT: ">"
GE: ">="
EQ: "="
NE: "!="
PLUS: "+"
MINUS: "-"
CARET: "^"
%ignore /\s+|@!?\[[^\]]*\]/
"""
_KEYWORDS = "match contains true false nil as min max count sum mean lor lxor land bor bxor band bnot lnot"
_LONGEST_NUMBER = 300  # characters: more than any value needs, and too few to overflow a Python float


class Field(NamedTuple):
    name: str
    type: str
    at: int


class Clause(NamedTuple):
    heads: tuple[Node, ...]
    body: Node
    end: int  # the index of the full stop
    winner: Node | None = None  # in a subsumption, the atom that beats the head


class Relation(NamedTuple):
    """A `.decl`, which may declare several relations. Its tags are words such as `inline` and `eqrel`."""

    names: tuple[Token, ...]
    fields: tuple[Field, ...]
    tags: tuple[str, ...]
    domains: tuple[tuple[Token, ...], ...]  # of `choice-domain`


class FunctorDeclaration(NamedTuple):
    name: Token
    arguments: tuple[Token, ...]
    result: Token


class TypeDefinition(NamedTuple):
    name: Token
    bases: tuple[Token, ...] = ()  # of a subtype or a union
    branches: dict[str, tuple[Field, ...]] | None = None  # a record has one, named ""


class Directive(NamedTuple):
    """An `.input`, `.output` or `.printsize`."""

    kind: str
    names: tuple[Token, ...]
    options: dict[str, str]


class Instance(NamedTuple):
    """A component's name with its arguments, as in `Graph<number>`. In a component's head, they are its parameters."""

    name: Token
    arguments: tuple[Token, ...]


class Component(NamedTuple):
    head: Instance
    bases: tuple[Instance, ...]
    items: tuple[Any, ...]


class Init(NamedTuple):
    name: Token
    instance: Instance


class Override(NamedTuple):
    name: Token


def _string(token: str) -> str:
    """The value of a string literal, which may be raw, as in `R"(text)"`."""
    return token[token.index("(") + 1 : token.rindex(")")] if token[0] == "R" else unquoted(token)


@v_args(inline=True)
class _Tree(Transformer[Token, Any]):
    """Builds nodes and items as the parser goes. Each method is named after a rule or an alias of the grammar.

    A literal number is a call of `number` until its type is known. A record is named after its branch, if it has one.
    """

    def start(self, *parts: Any) -> tuple[Any, ...]:
        return parts

    atoms = names = arguments = fields = branch_type = option = choice = domain = start

    def hint(self, *_: object) -> None:
        """`.pragma` and `.plan` are accepted and ignored."""
        return None

    def clause(self, heads: tuple[Node, ...], *rest: Any) -> Clause:
        return Clause(heads, rest[0] if len(rest) > 1 else Node("and", None, (), heads[0].at), start(rest[-1]))

    def subsumption(self, loser: Node, _: Token, winner: Node, body: Node, end: Token) -> Clause:
        return Clause((loser,), body, start(end), winner)

    def atom(self, name: Token, arguments: tuple[Node, ...]) -> Node:
        return Node("atom", str(name), arguments, start(name))

    def name(self, *words: Token) -> Token:
        return words[0].update(value="".join(words)) if len(words) > 1 else words[0]

    def disjunction(self, *parts: Node) -> Node:
        return Node("or", None, parts, parts[0].at) if len(parts) > 1 else parts[0]

    def conjunction(self, *parts: Node) -> Node:
        return Node("and", None, parts, parts[0].at) if len(parts) > 1 else parts[0]

    def negation(self, sign: Token, literal: Node) -> Node:
        return Node("not", "!", (literal,), start(sign))

    def compare(self, left: Node, sign: Token, right: Node) -> Node:
        return Node("compare", str(sign), (left, right), left.at)

    def truth(self, word: Token) -> Node:
        """`true` is the empty conjunction, and `false` is the empty disjunction."""
        return Node("and" if word == "true" else "or", None, (), start(word))

    def call(self, name: Token, arguments: tuple[Node, ...]) -> Node:
        return Node("range" if name == "range" else "call", str(name), arguments, start(name))

    def extreme(self, name: Token, *arguments: Node) -> Node:
        return self.call(name, arguments)

    def infix(self, left: Node, sign: Token, right: Node) -> Node:
        return Node("call", str(sign), (left, right), left.at)

    def prefix(self, sign: Token, operand: Node) -> Node:
        return self.call(sign.update(value="neg") if sign == "-" else sign, (operand,))

    def variable(self, name: Token) -> Node:
        return Node("any" if name == "_" else "variable", str(name), (), start(name))

    def number(self, token: Token) -> Node:
        if len(token) > _LONGEST_NUMBER:
            raise SyntaxProblemError("this number is too long.", start(token))
        return Node("call", "number", (Node("constant", str(token), (), start(token)),), start(token))

    def string(self, token: Token) -> Node:
        return Node("constant", _string(token), (), start(token))

    def nil(self, token: Token) -> Node:
        return Node("constant", None, (), start(token))

    def record(self, bracket: Token, parts: tuple[Node, ...]) -> Node:
        return Node("record", "", parts, start(bracket))

    def branch(self, name: Token, parts: tuple[Node, ...] = ()) -> Node:
        return Node("record", name[1:], parts, start(name))

    def cast(self, word: Token, term: Node, name: Token) -> Node:
        return Node("call", "as", (term, Node("constant", str(name), (), start(name))), start(word))

    def aggregate(self, word: Token, *parts: Node) -> Node:
        target = parts[:-1] or (self.number(word.update(value="1")),)  # `count` has no term of its own
        return Node("aggregate", str(word), (*target, parts[-1]), start(word))

    def counter(self, sign: Token) -> Node:
        return self.call(sign.update(value="autoinc"), ())

    def relation(self, names: tuple[Token, ...], fields: tuple[Field, ...], *rest: Any) -> Relation:
        domains = [domain for choice in rest if isinstance(choice, tuple) for domain in choice]
        return Relation(names, fields, tuple(str(tag) for tag in rest if isinstance(tag, Token)), tuple(domains))

    def functor(self, name: Token, *types: Token) -> FunctorDeclaration:
        return FunctorDeclaration(name, types[:-1], types[-1])

    def named_parameter(self, _: Token, kind: Token) -> Token:
        return kind

    def field(self, name: Token, kind: Token) -> Field:
        return Field(str(name), str(kind), start(kind))

    def subtype(self, name: Token, *rest: Token) -> TypeDefinition:
        return TypeDefinition(name, tuple(base for base in rest if base != "=") or (name.update(value="symbol"),))

    def old_type(self, word: Token, name: Token) -> TypeDefinition:
        return TypeDefinition(name, (name.update(value=word.removeprefix(".").removesuffix("_type")),))

    def record_type(self, name: Token, _: Token, __: Token, fields: tuple[Field, ...]) -> TypeDefinition:
        return TypeDefinition(name, branches={"": fields})

    def algebraic_type(self, name: Token, _: Token, *branches: tuple[Token, tuple[Field, ...]]) -> TypeDefinition:
        return TypeDefinition(name, branches={str(branch): fields for branch, fields in branches})

    def directive(self, word: Token, names: tuple[Token, ...], *options: tuple[Token, Token, Token]) -> Directive:
        values = {str(key): _string(value) if value.type == "STRING" else str(value) for key, _, value in options}
        return Directive(word[1:], names, values)

    def component(self, head: Instance, *rest: Any) -> Component:
        return Component(head, rest[:-1], rest[-1])

    def instance(self, name: Token, *rest: Any) -> Instance:
        return Instance(name, rest[1] if rest else ())

    def init(self, name: Token, _: Token, instance: Instance) -> Init:
        return Init(name, instance)

    def override(self, name: Token) -> Override:
        return Override(name)


@cache
def _parser() -> Lark:
    keywords = "".join(f'{word.upper()}: "{word}"\n' for word in _KEYWORDS.split())
    return Lark(_GRAMMAR + keywords, parser="lalr", transformer=_Tree())


_UNSUPPORTED = re.compile(r"\.(?:limitsize|lattice|strict)\b(?![(.?])|@@\w+")
_UNSUPPORTED_CALL = re.compile(r"(?<![\w?.@])(?:debug_delta|recursive_iteration_cnt)(?=\s*\()")


def parse_items(source: Spliced, text: str) -> tuple[Any, ...]:
    """The items of a preprocessed text. Unsupported features are looked for first, to be refused by name."""
    # Strings are blanked, so that what they contain is not taken for a feature.
    code = re.sub(r'"(?:\\.|[^"\\])*+"?', lambda found: " " * len(found[0]), text)
    if _unsupported(" ".join(code.split())) and (found := _unsupported(code)):  # an abridged text is mostly spaces
        what = f"the user-defined aggregate `{found[0]}`" if found[0].startswith("@") else f"`{found[0]}`"
        raise source.error(f"{what} is not supported.", found.start())
    items: tuple[Any, ...] = parse(_parser(), source, text, _hint)
    return items


def _unsupported(code: str) -> re.Match[str] | None:
    return _UNSUPPORTED.search(code) or _UNSUPPORTED_CALL.search(code)


def _hint(text: str) -> str:
    """A message for a syntax error at the start of the text, or "" if there is no special one."""
    if text.startswith("/*"):
        return "this comment is never closed."
    word = re.match(r"\.\w+", text)
    return f"`{word[0]}` is not a directive that can stand here." if word else ""
