"""The abstract syntax of the core language. `docs/formal/syntax.md` has the same grammar for people."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeVar

from alda import ir


class StuckError(Exception):
    """No rule applies, so the semantics promises nothing about the rest of this run."""


F = TypeVar("F", bound=Callable[..., Any])

RULES: list[Callable[..., Any]] = []


def rule(function: F) -> F:
    """Mark a function as the rule of the same name in `docs/formal/`, where its definition is spelled out."""
    RULES.append(function)
    return function


@dataclass(frozen=True, order=True)
class Address:
    """The identity of an object or a set: its index in the heap."""

    number: int


MODULE = Address(0)  # The object whose fields are the global variables.


@dataclass(frozen=True)
class Value:
    """`None`, a number, a string, a tuple or frozen set of these, or an address."""

    value: Any


@dataclass(frozen=True)
class Name:
    """`self`, a parameter, a loop's variable or a caught error. It is replaced by a value before it is reached."""

    name: str


@dataclass(frozen=True)
class Field:
    owner: Expression
    name: str


@dataclass(frozen=True)
class Operation:
    """One of the operators in `expressions.OPERATORS`, applied to values."""

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class Look:
    """A question about the elements of a set: `copy`, `len`, `in`, `match` or `unknown`."""

    question: str
    collection: Expression
    arguments: tuple[Expression, ...] = ()


Expression = Value | Name | Field | Operation | Look


@dataclass(frozen=True)
class Assign:
    target: Field
    value: Expression


@dataclass(frozen=True)
class NewSet:
    """`target = set(elements)`, which makes a new base set."""

    target: Field
    elements: Expression


@dataclass(frozen=True)
class Update:
    """A call of one of the methods that change a set."""

    collection: Expression
    method: str
    argument: Expression


@dataclass(frozen=True)
class New:
    """`target = kind(*arguments)`, which makes an instance of the class of that name."""

    target: Field
    kind: str
    arguments: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Call:
    owner: Expression
    method: str
    arguments: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Query:
    """An atom that `infer` is asked about. In the pattern, a string is a variable or the wildcard `_`."""

    predicate: str
    pattern: tuple[str | Expression, ...]


@dataclass(frozen=True)
class Infer:
    """`target = infer(query, rules=owner.rule_set, **keywords)`."""

    target: Field
    query: Query
    owner: Expression
    rule_set: str
    keywords: tuple[tuple[str, Expression], ...] = ()


@dataclass(frozen=True)
class Refresh:
    """`refresh(subject)`."""

    subject: Expression


@dataclass(frozen=True)
class If:
    condition: Expression
    then: Block
    otherwise: Block = ()


@dataclass(frozen=True)
class While:
    condition: Expression
    body: Block


@dataclass(frozen=True)
class For:
    name: str
    collection: Expression
    body: Block


@dataclass(frozen=True)
class Try:
    """Runs the body. If that raises, the handler runs with `name` standing for the name of the error's class."""

    body: Block
    name: str
    handler: Block


@dataclass(frozen=True)
class Print:
    value: Expression


@dataclass(frozen=True)
class Catch:
    """Marks the end of a `Try` whose body is running. Only the machine writes it."""

    name: str
    handler: Block


Statement = Assign | NewSet | Update | New | Call | Infer | Refresh | If | While | For | Try | Print | Catch
Block = tuple[Statement, ...]


class RuleSet(NamedTuple):
    """Rules under a name. A predicate is a field if written `self.p`, a global if in `shared`, and otherwise local."""

    name: str
    rules: tuple[ir.Rule, ...]
    shared: frozenset[str] = frozenset()

    @property
    def derived(self) -> set[str]:
        return {each.head.predicate for each in self.rules}

    def atoms(self) -> Iterator[ir.Atom]:
        for each in self.rules:
            yield each.head
            yield from (atom for atom, _ in ir.atoms(each.body))


class Method(NamedTuple):
    name: str
    parameters: tuple[str, ...]
    body: Block


@dataclass(frozen=True, eq=False)
class Class:
    """A class of the core language. `facts` names the fields that start as empty sets, and `tracked` is `@tracked`."""

    name: str
    parent: Class | None = None
    facts: tuple[str, ...] = ()
    rule_sets: tuple[RuleSet, ...] = ()
    methods: tuple[Method, ...] = ()
    tracked: bool = False

    def lineage(self) -> tuple[Class, ...]:
        """Its ancestors and itself, oldest first, so that in a table by name the nearest definition wins."""
        return (*self.parent.lineage(), self) if self.parent else (self,)

    def all_rule_sets(self) -> dict[str, RuleSet]:
        return {each.name: each for kind in self.lineage() for each in kind.rule_sets}

    def all_methods(self) -> dict[str, Method]:
        return {each.name: each for kind in self.lineage() for each in kind.methods}


class Program(NamedTuple):
    """The module's rule sets, its classes, and the block to run."""

    rule_sets: tuple[RuleSet, ...]
    classes: tuple[Class, ...]
    main: Block


def variable(name: str) -> Field:
    """A global variable, which is a field of the module."""
    return Field(Value(MODULE), name)


def parts(node: Any) -> tuple[Any, ...]:
    """What a block, a statement or an expression is directly made of."""
    if isinstance(node, tuple):
        return node
    if isinstance(node, Value | str):
        return ()
    return tuple(getattr(node, each.name) for each in fields(node))


def substitute(node: Any, values: dict[str, Any]) -> Any:
    """Put values for names. No binder hides another in a well-formed program, so nothing is captured."""
    if isinstance(node, Name) and node.name in values:
        return Value(values[node.name])
    if isinstance(node, Value | str):
        return node
    if isinstance(node, tuple):
        return tuple(substitute(part, values) for part in node)
    return replace(node, **{each.name: substitute(getattr(node, each.name), values) for each in fields(node)})
