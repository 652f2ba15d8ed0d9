"""The intermediate form: what every notation builds, and every later stage reads.

Names carry a little meaning of their own, so that no stage needs a table beside the rules:

    _#3           a wildcard: a variable that occurs once
    y~3           a hidden variable, private to a quantifier or made by a rewrite; aggregates do not count it
    =self.limit   a Python value that can change: a one-row predicate, and the variable that holds its `Box`
    reach:path    a predicate that is private to the rule set `reach`
    airport[]     the rows of `airport` as single values, for columns that only the data can name
    size#fold2    a predicate made by a rewrite
    g.path        what the rule set that is used as `g` provides; `g.step#hidden` is what it does not
    edge#input    the given rows of a predicate that has rules as well
    query#0       the answer to a query
    win?          the facts of `win` that are true or unknown

The *flat* form, which the engine runs, is a subset. Arguments are variables and constants; `Not` holds one atom;
`Or`, `Unknown`, `Aggregate` and `Best` are gone, and `Fold` appears; a body can be run from left to right.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeVar

from alda.errors import Location, Problem


class Source(Protocol):
    def locate(self, line: int, offset: int) -> Location: ...


class Position(NamedTuple):
    """A line and byte offset in a source. Finding the user's file is put off until a message needs it."""

    source: Source
    line: int
    offset: int

    def locate(self) -> Location:
        return self.source.locate(self.line, self.offset)


def problem(message: str, position: Position | None) -> Problem:
    return Problem(message, position.locate() if position else None)


class Box:
    """A Python value as a fact. It hashes by identity, so the value need not be hashable."""

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = value


class Table:
    """The function of an expression that stands for many facts at once."""

    def __init__(self, rows: Iterable[Any]) -> None:
        self.rows = tuple(rows)

    def __call__(self) -> tuple[Any, ...]:
        return self.rows


@dataclass(frozen=True, slots=True)
class Var:
    name: str
    position: Position | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Const:
    value: Any


@dataclass(frozen=True, slots=True, eq=False)
class Expr:
    """Python code: `function` takes the values of `variables`, which `tree` calls by the names `parameters`."""

    function: Callable[..., Any]
    variables: tuple[str, ...]
    text: str
    cheap: bool = False  # calls nothing and divides nothing, so a plan may try it ahead of its guards
    position: Position | None = None
    tree: ast.expr | None = None
    parameters: tuple[str, ...] = ()
    operator: str = ""  # in place of a tree, for an expression that a rewrite made of `operands`
    operands: tuple[Term, ...] = ()


@dataclass(frozen=True, slots=True)
class Struct:
    """A tuple, or an instance of `kind` with the given `fields`: matched in a hypothesis, built in a head."""

    parts: tuple[Term, ...]
    kind: type | None = None
    fields: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Best:
    """A head's column that keeps one value for each key: `minof`, `maxof`, or `lattice` with its `join`."""

    operator: str
    value: Term
    join: Expr | None = None


SUBSUMPTION = "subsumption"  # a lattice whose beaten values may have been used: so Soufflé defines it

Term = Var | Const | Expr | Struct | Best


@dataclass(frozen=True, slots=True)
class Atom:
    """`predicate(*args)`. The last arguments go to the columns called `names`."""

    predicate: str
    args: tuple[Term, ...]
    position: Position | None = field(default=None, compare=False, repr=False)
    names: tuple[str, ...] = ()
    hidden: bool = field(default=False, compare=False, repr=False)  # in a quantifier: so are the columns left out


@dataclass(frozen=True, slots=True)
class Not:
    """No values of the variables that are not bound outside satisfy the body."""

    body: Body


@dataclass(frozen=True, slots=True)
class Or:
    branches: tuple[Body, ...]


@dataclass(frozen=True, slots=True)
class Unknown:
    atom: Atom


@dataclass(frozen=True, slots=True)
class Test:
    condition: Expr


@dataclass(frozen=True, slots=True)
class Equal:
    """Match the value against the pattern, binding what is unbound."""

    pattern: Term
    value: Term


@dataclass(frozen=True, slots=True)
class Member:
    """Match each element of the collection against the pattern; Python's `in`, if atoms bind all of the pattern."""

    pattern: Term
    collection: Expr


@dataclass(frozen=True, slots=True)
class Aggregate:
    """`result` is `operator` (or the user's `function`) of `value`, over the distinct bindings of the body."""

    result: Var
    operator: str
    value: Term
    body: Body
    function: Expr | None = None


@dataclass(frozen=True, slots=True)
class Fold:
    """A flat aggregate. Given `group`, the bodies yield distinct rows of `columns`; the last column is the value.

    The operator "none" is a negation: its result is `True` where there are no rows.
    """

    result: Var
    operator: str
    group: tuple[str, ...]
    columns: tuple[Term, ...]
    bodies: tuple[Body, ...]
    function: Expr | None = None


Hypothesis = Atom | Not | Or | Unknown | Test | Equal | Member | Aggregate | Fold
Body = tuple[Hypothesis, ...]


@dataclass(frozen=True, slots=True)
class Rule:
    head: Atom
    body: Body
    text: str = ""


class Column(NamedTuple):
    name: str | None
    type: Any


class Declaration(NamedTuple):
    predicate: str
    columns: tuple[Column, ...]
    position: Position | None = None


class Order(NamedTuple):
    """How the values in one column of a predicate compete."""

    column: int
    operator: str
    join: Expr | None


class Program(NamedTuple):
    """Flat rules, and the predicates among them that keep only a best value."""

    rules: tuple[Rule, ...]
    orders: Mapping[str, Order]


def is_wildcard(name: str) -> bool:
    return name.startswith("_#")


def is_hidden(name: str) -> bool:
    return "~" in name


def is_value(name: str) -> bool:
    return name.startswith("=")


def is_query(predicate: str) -> bool:
    return predicate.startswith("query#")


def possible(predicate: str) -> str:
    return predicate + "?"


def is_possible(predicate: str) -> bool:
    return predicate.endswith("?")


def given(predicate: str) -> str:
    return predicate + "#input"


def generic(predicate: str, arity: int, position: Position | None) -> Atom:
    return Atom(predicate, tuple(Var(f"c{column}") for column in range(arity)), position)


def fact(predicate: str, row: tuple[Any, ...], position: Position | None) -> Rule:
    return Rule(
        Atom(predicate, tuple(map(Const, row)), position),
        (),
        f"{written(predicate).removeprefix('self.')}({', '.join(map(repr, row))})",
    )


def table(predicate: str, arity: int, rows: Iterable[tuple[Any, ...]], position: Position | None) -> Rule:
    """One rule for any number of facts, even none."""
    head = generic(predicate, arity, position)
    return Rule(head, (Member(Struct(head.args), Expr(Table(rows), (), "facts")),), f"a fact of {written(predicate)}")


def rows_of(rule: Rule) -> tuple[tuple[Any, ...], ...] | None:
    """The facts that the rule states, if that is all it does."""
    match rule.body:
        case [Member(collection=Expr(Table() as found))]:
            return found.rows
        case [] if all(isinstance(term, Const) for term in rule.head.args):
            return (tuple(term.value for term in rule.head.args if isinstance(term, Const)),)
    return None


def children(node: Term | Hypothesis) -> tuple[Term | Hypothesis, ...]:
    match node:
        case Atom():
            return node.args
        case Struct():
            return node.parts
        case Best():
            return (node.value,)
        case Not():
            return node.body
        case Or():
            return sum(node.branches, ())
        case Unknown():
            return (node.atom,)
        case Test():
            return (node.condition,)
        case Equal():
            return (node.pattern, node.value)
        case Member():
            return (node.pattern, node.collection)
        case Aggregate():
            return (node.result, node.value, *node.body, *filter(None, [node.function]))
        case Fold():
            return (node.result, *map(Var, node.group))
    return ()


def occurrences(nodes: Iterable[Term | Hypothesis]) -> Iterator[Var]:
    """Every use of a variable, at any depth. Of a fold, only those that it shares."""
    for node in nodes:
        if isinstance(node, Var):
            yield node
        elif isinstance(node, Expr):
            yield from (Var(name, node.position) for name in node.variables)
        else:
            yield from occurrences(children(node))


def variables(*nodes: Term | Hypothesis) -> tuple[str, ...]:
    """The distinct variables, in order of first occurrence."""
    return tuple(dict.fromkeys(var.name for var in occurrences(nodes)))


def atoms(body: Body, context: str = "") -> Iterator[tuple[Atom, str]]:
    """Every atom, with what it stands under: "" for nothing, else "not", "aggregate" or "unknown"."""
    for hypothesis in body:
        match hypothesis:
            case Atom():
                yield hypothesis, context
            case Not():
                yield from atoms(hypothesis.body, context or "not")
            case Or():
                yield from atoms(sum(hypothesis.branches, ()), context)
            case Unknown():
                yield hypothesis.atom, "unknown"
            case Aggregate():
                yield from atoms(hypothesis.body, "aggregate")
            case Fold():
                inner = (context or "not") if hypothesis.operator == "none" else "aggregate"
                yield from atoms(sum(hypothesis.bodies, ()), inner)


H = TypeVar("H", bound=Hypothesis)


def map_atoms(hypothesis: H, change: Callable[[Atom], Atom]) -> H:
    """The hypothesis with each atom changed, at any depth."""

    def over(body: Body) -> Body:
        return tuple(map_atoms(part, change) for part in body)

    changed: Any = hypothesis
    match changed:
        case Atom():
            changed = change(changed)
        case Not() | Aggregate():
            changed = replace(changed, body=over(changed.body))
        case Or():
            changed = Or(tuple(map(over, changed.branches)))
        case Unknown():
            changed = Unknown(change(changed.atom))
        case Fold():
            changed = replace(changed, bodies=tuple(map(over, changed.bodies)))
    return changed  # type: ignore[no-any-return]


def map_rule(rule: Rule, change: Callable[[Atom], Atom]) -> Rule:
    return Rule(change(rule.head), tuple(map_atoms(part, change) for part in rule.body), rule.text)


def renamed(atom: Atom, predicate: str) -> Atom:
    return Atom(predicate, atom.args, atom.position, atom.names, atom.hidden)


def atom_of(hypothesis: Hypothesis) -> Atom | None:
    """The atom that a flat hypothesis is, or negates."""
    atom = hypothesis.body[0] if isinstance(hypothesis, Not) else hypothesis
    return atom if isinstance(atom, Atom) else None


def negated(hypothesis: Not) -> Atom:
    """The atom of a flat negation."""
    atom = atom_of(hypothesis)
    assert atom
    return atom


def written(name: str) -> str:
    """A variable or a predicate as its author wrote it."""
    return name.rpartition(":")[2].partition("~")[0].partition("#")[0].removeprefix("=").removesuffix("[]") or "_"


def show(node: Term | Hypothesis | Rule, values: Mapping[str, Any] | None = None) -> str:
    """Text for people to read, close to the notation. With `values`, as its author wrote it, and those filled in."""

    def one(node: Term | Hypothesis) -> str:
        return show(node, values)

    def each(nodes: Iterable[Term | Hypothesis]) -> str:
        return ", ".join(map(one, nodes))

    match node:
        case Var(name) if values is not None:
            return repr(values[name]) if name in values else written(name)
        case Var():
            return "_" if is_wildcard(node.name) else node.name
        case Const():
            return repr(node.value)
        case Expr():
            return node.text
        case Struct():
            return f"{node.kind.__name__ if node.kind else ''}({each(node.parts)})"
        case Best():
            return f"{node.operator}({one(node.value)})"
        case Atom(predicate, args) if values is not None:
            name, _, columns = predicate.partition("#by.")
            labels = [f"{column}=" * (not column.isdigit()) for column in columns.split(",")]
            shown = ", ".join(map(str.__add__, labels, map(one, args[1:]))) if columns else each(args)
            return f"{written(name).removeprefix('self.')}({shown})"
        case Atom():
            return f"{node.predicate}({each(node.args)})"
        case Not():
            return f"not {each(node.body)}" if len(node.body) == 1 else f"not some({each(node.body)})"
        case Or():
            return f"({' or '.join(f'({each(branch)})' for branch in node.branches)})"
        case Unknown():
            return f"unknown({one(node.atom)})"
        case Test():
            return node.condition.text
        case Equal():
            return f"{one(node.pattern)} == {one(node.value)}"
        case Member():
            return f"{one(node.pattern)} in {node.collection.text}"
        case Aggregate():
            leading = [] if node.operator == "countof" else [*filter(None, [node.function]), node.value]
            return f"{one(node.result)} == {node.operator}({each((*leading, *node.body))})"
        case Fold():
            return f"{one(node.result)} == {node.operator}({' or '.join(map(each, node.bodies))})"
        case Rule():
            return one(node.head) + (f" if {each(node.body)}" if node.body else "")
