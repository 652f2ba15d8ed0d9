"""The terms, hypotheses and rules of the intermediate form, all immutable."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from alda.errors import Location, Problem


class Source(Protocol):
    """A text that rules were read from."""

    def locate(self, line: int, offset: int) -> Location: ...


class Position(NamedTuple):
    """A line and byte offset in a source. Finding the user's file is put off until a message needs it."""

    source: Source
    line: int
    offset: int

    def locate(self) -> Location:
        return self.source.locate(self.line, self.offset)


def problem(message: str, position: Position | None) -> Problem:
    """A mistake at a position, which is looked up in its source now."""
    return Problem(message, position.locate() if position else None)


class Box:
    """A Python value as a fact. It hashes by identity, so the value need not be hashable."""

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = value


class Table:
    """The function of an expression that stands for many facts at once.

    `locate` takes the number of a row, and says where that fact was written.
    """

    def __init__(self, rows: Iterable[Any], locate: Callable[[int], Position] | None = None) -> None:
        self.rows, self.locate = tuple(rows), locate

    def __call__(self) -> tuple[Any, ...]:
        return self.rows


@dataclass(frozen=True, slots=True)
class Var:
    """A variable. Two uses are equal if their names are, wherever they stand."""

    name: str
    position: Position | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Const:
    """A value that is known when the rule is read."""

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
    combiner: Callable[..., Any] | None = None  # the function of the operands' values, if that is all `function` is
    selects: bool = False  # it gives a part of its input, and never raises for want of a guard
    is_settled: bool = False  # it gives the same result for as long as its inputs are stored, whatever they are
    domain: int | None = None  # where the engine is to report the classes of its results
    is_pure: bool = False  # it is known to run none of the user's code
    is_stored: bool = False  # it reads a stored result, and so only the plan itself may run it
    written: Expr | None = None  # without a tree: the same expression with one, which takes values and not variants
    is_numeric: bool = False  # its tree means the same only for numbers, since `function` refuses other values
    # Without a tree: one that gives the same while each result fits in 32 bits, and no division has a negative side.
    int32_tree: ast.expr | None = None


@dataclass(frozen=True, slots=True)
class Struct:
    """A tuple, or an instance of `kind` with the given `fields`: matched in a hypothesis, built in a head.

    `make` builds the instance from the parts' values, where `kind` may not take its fields by those names. A tuple that
    `meets_lists` can match a value that it is not equal to, so building it is no substitute for matching it.
    """

    parts: tuple[Term, ...]
    kind: type | None = None
    fields: tuple[str, ...] = ()
    make: Callable[..., Any] | None = field(default=None, compare=False)
    meets_lists: bool = False


@dataclass(frozen=True, slots=True)
class Best:
    """A head's column that keeps one value for each key: `minof`, `maxof`, or `lattice` with its `join`."""

    operator: str
    value: Term
    join: Expr | None = None
    domains: tuple[tuple[int, ...], ...] = ()  # for a choice: no two keys agree in all the columns of any of these


SUBSUMPTION = "subsumption"  # a lattice whose beaten values may have been used: so Soufflé defines it
CHOICE = "choice"  # its value is a constant, and its keys compete instead: the first that comes stays
BY_HISTORY = (SUBSUMPTION, CHOICE)  # the operators whose result depends on the order of evaluation

Term = Var | Const | Expr | Struct | Best


@dataclass(frozen=True, slots=True)
class Atom:
    """`predicate(*args)`. The last arguments go to the columns called `names`."""

    predicate: str
    args: tuple[Term, ...]
    position: Position | None = field(default=None, compare=False, repr=False)
    names: tuple[str, ...] = ()
    hidden: bool = field(default=False, compare=False, repr=False)  # in a quantifier, which hides omitted columns


@dataclass(frozen=True, slots=True)
class Not:
    """No values of the variables that are not bound outside satisfy the body."""

    body: Body


@dataclass(frozen=True, slots=True)
class Or:
    """Some branch holds."""

    branches: tuple[Body, ...]


@dataclass(frozen=True, slots=True)
class Unknown:
    """The atom is neither true nor false under the well-founded meaning."""

    atom: Atom


@dataclass(frozen=True, slots=True)
class Test:
    """The Python condition is true."""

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
    # A program that is specialized for its values sets these.
    values_of: Callable[[Any], list[Any]] | None = None  # from the rows to the values, in place of the last column
    on_result: Callable[[Any], Any] | None = None  # from the aggregate's value to the fold's result
    around: Callable[..., Any] | None = None  # `around(evaluate, *group)` is called in place of `evaluate(*group)`


Hypothesis = Atom | Not | Or | Unknown | Test | Equal | Member | Aggregate | Fold
Body = tuple[Hypothesis, ...]


@dataclass(frozen=True, slots=True)
class Rule:
    """The head holds wherever the body does. `text` is the rule as its author wrote it, for messages."""

    head: Atom
    body: Body
    text: str = ""


class Column(NamedTuple):
    """One declared column. Its type is `object` where any value will do."""

    name: str | None
    type: Any


class Declaration(NamedTuple):
    """The columns that a predicate was declared to have."""

    predicate: str
    columns: tuple[Column, ...]
    position: Position | None = None


class Order(NamedTuple):
    """How the values in the best-value column of a predicate compete."""

    column: int
    operator: str
    join: Expr | None
    domains: tuple[tuple[int, ...], ...] = ()


class Program(NamedTuple):
    """Flat rules, and the predicates among them that keep only a best value."""

    rules: tuple[Rule, ...]
    orders: Mapping[str, Order]
