"""Facts as rules, and back."""

from __future__ import annotations

from collections.abc import Iterable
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
