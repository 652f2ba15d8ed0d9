"""Facts as rules, and back."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from alda.ir.names import bare, written
from alda.ir.nodes import (
    Atom,
    Const,
    Expr,
    Member,
    Position,
    Rule,
    Struct,
    Table,
    Var,
)


def generic(predicate: str, arity: int, position: Position | None) -> Atom:
    """An atom that matches every row: it has a different variable in each column."""
    return Atom(predicate, tuple(Var(f"c{column}") for column in range(arity)), position)


def fact(predicate: str, row: tuple[Any, ...], position: Position | None) -> Rule:
    """The rule that states one fact."""
    return Rule(
        Atom(predicate, tuple(map(Const, row)), position),
        (),
        f"{bare(predicate)}({', '.join(map(repr, row))})",
    )


def table(
    predicate: str,
    arity: int,
    rows: Iterable[tuple[Any, ...]],
    position: Position | None,
    locate: Callable[[int], Position] | None = None,
) -> Rule:
    """One rule for any number of facts, even none. `locate` is as for a `Table`."""
    head, collection = generic(predicate, arity, position), Expr(Table(rows, locate), (), "facts")
    return Rule(head, (Member(Struct(head.args), collection),), f"a fact of {written(predicate)}")


def position_of(rule: Rule, number: int) -> Position | None:
    """Where one of the facts that a rule states was written."""
    match rule.body:
        case [Member(collection=Expr(Table() as found))] if found.locate:
            return found.locate(number)
    return rule.head.position


def rows_of(rule: Rule) -> tuple[tuple[Any, ...], ...] | None:
    """The facts that the rule states, if that is all it does."""
    match rule.body:
        case [Member(collection=Expr(Table() as found))]:
            return found.rows
        case [] if all(isinstance(term, Const) for term in rule.head.args):
            return (tuple(term.value for term in rule.head.args if isinstance(term, Const)),)
    return None
