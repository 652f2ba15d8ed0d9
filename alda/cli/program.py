"""The files of a command as one program, which knows how its dialect writes facts, values and queries."""

from __future__ import annotations

import argparse
import ast
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.modules import provisions
from alda.cli.souffle_flags import souffle_options
from alda.errors import AldaError, warn
from alda.interpreter.frames import empty_frame
from alda.io import souffle
from alda.live.infer import prepare
from alda.live.ruleset import RuleSet, loaded, rules
from alda.syntax import datalog
from alda.syntax.souffle.arithmetic import arithmetic_of
from alda.syntax.souffle.transfers import Transfer
from alda.syntax.souffle.types import Type
from alda.values.ordering import in_order


class Answer(NamedTuple):
    """The sorted rows of a query, and their number of columns. With no columns, true is `[()]` and false is `[]`."""

    rows: list[Any]
    width: int


def ask(queries: Sequence[str], rule_set: RuleSet, facts: Mapping[str, Any]) -> list[Answer]:
    """Answer queries as `infer` does, but from a frame that has no variables for a query to see."""
    call = prepare(tuple(queries), rule_set, facts, empty_frame())
    widths = [call.queries.checked.arities[goal] for goal in call.queries.goals]
    answers = []
    for result, width in zip(call.run(), widths, strict=True):
        if width:
            answers.append(Answer(in_order(result), width))
        else:
            answers.append(Answer([()] if result else [], width))
    return answers


def without_arity(name: str) -> str:
    """A predicate's name in an atom. If classic Datalog has `p` with several arities, all but one are like `p/2`."""
    return name.partition("/")[0]


class Program:
    """The rule files of a command, loaded as one rule set.

    `transfers` has Soufflé's `.input`, `.output` and `.printsize` directives. In the other dialects, every predicate
    that the rule set provides is an output.
    """

    def __init__(self, options: argparse.Namespace) -> None:
        for path in options.files:
            if path.endswith(".py"):
                raise AldaError(f"{path} is Python. Run it with `python`, or check its rules with `alda check`.")
        for_souffle = souffle_options(options)
        if options.command == "explain":  # which runs nothing
            for_souffle["functors"] = None
        self.rules = (
            loaded(options.files, False, options.dialect, for_souffle, empty_frame()) if options.files else rules("")
        )
        self.unit = self.rules._definition.unit
        self.arithmetic = arithmetic_of(options.bits)
        self.classic = self.unit.dialect == "datalog"  # whether values and queries are written as in Datalog
        self.arities = self.rules._definition.alone.linked.checked.arities
        self.declared = {each.predicate: each.columns for each in self.unit.declarations}
        self.transfers: list[Transfer] = list(self.unit.interface.transfers) if self.unit.interface else []
        if not self.unit.interface or self.unit.dialect != "souffle":
            outputs = [name for name in provisions(self.unit) if name in self.arities and not ir.is_generated(name)]
            self.transfers += [Transfer("output", name, {}) for name in outputs if not self.is_souffles(name)]

    def is_souffles(self, name: str) -> bool:
        """Whether a Soufflé `.decl` declares the predicate."""
        return bool(self.unit.interface) and name in self.unit.interface.columns

    def columns(self, name: str) -> Sequence[Type]:
        """The types of a predicate's columns, in the terms of `alda.io.souffle`."""
        if self.is_souffles(name):
            return self.unit.interface.columns[name]  # type: ignore[no-any-return]
        declared = self.declared.get(name) or [ir.Column(None, object)] * self.arities.get(name, 1)
        return ["s" if column.type is str else "?" for column in declared]

    def inputs_of(self, names: Iterable[str]) -> set[str]:
        """The base predicates that those depend on, by the names under which they are given."""
        linked = self.rules._definition.alone.linked
        return {ir.written(base) for name in names if name in self.arities for base in linked.bases(name)}

    def value(self, value: Any) -> str:
        """A value as the program would write it."""
        return datalog.shown(value) if self.classic else repr(value)

    def atom(self, name: str, row: Any, arity: int) -> str:
        """A fact as the program would state it."""
        values = (row,) if arity == 1 else row
        if self.is_souffles(name):
            pairs = zip(values, self.columns(name), strict=True)
            shown = [souffle.shown(value, kind, datalog.quoted, self.arithmetic.bits) for value, kind in pairs]
        else:
            shown = list(map(self.value, values))
        name = without_arity(name)
        return f"{name}({', '.join(shown)})" if shown or not self.classic else name

    @cached_property
    def _constants(self) -> set[Any]:
        """Every string that the rules and their facts have as a constant, or inside one."""
        rows = [row for rule in self.unit.rules for row in ir.rows_of(rule) or ()]
        nodes: list[ir.Term | ir.Hypothesis] = [part for rule in self.unit.rules for part in (rule.head, *rule.body)]
        for node in nodes:  # The list grows as it is walked.
            nodes += ir.children(node)
        return _strings([*rows, *(node.value for node in nodes if isinstance(node, ir.Const))])

    def query(self, text: str, facts: Collection[Iterable[Any]]) -> str:
        """Translate a query into our notation, without any `?-`, `?` or full stop around it.

        For classic Datalog, lower-case names become constants and nested atoms become tuples. But if no name is
        capitalised and none is a constant of the rules or `facts`, the query is taken to be in our notation already.
        Text that cannot be parsed is passed on, for `ask` to report.
        """
        text = text.strip().removeprefix("?-").removeprefix("?").strip()
        if text not in self.arities:  # The name of a Soufflé relation may itself end in `?`.
            text = text.removesuffix("?").strip()
        text = text[:-1] if re.search(r"[\w)]\.$", text) else text
        if not self.classic or text in self.arities:
            return text
        try:  # With `not` for its negations, a classic query reads as the items of a Python list.
            tree = ast.parse("[" + re.sub(r"\\\+|!(?!=)", " not ", text) + "]", mode="eval").body
        except (SyntaxError, ValueError):
            return text
        heads = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
        parts = [node for top in ast.walk(tree) if isinstance(top, ast.Call | ast.Compare) for node in ast.walk(top)]
        names = {node.id for node in parts if isinstance(node, ast.Name) and id(node) not in heads}
        constants = {name for name in names if name[0].islower()}
        capitals = any(name[0].isupper() for name in names)
        if constants and not capitals and constants.isdisjoint(self._constants | _strings(list(chain(*facts)))):
            warn(f"the program has no constant `{min(constants)}`, so the query takes it for a variable.")
            return text
        return ", ".join(map(ast.unparse, map(_hypothesis, tree.elts))) if isinstance(tree, ast.List) else text


def _strings(values: list[Any]) -> set[Any]:
    """The strings among the values and in their tuples, at any depth. It extends the list as it walks it."""
    for value in values:
        if isinstance(value, tuple):
            values += value
    return {value for value in values if isinstance(value, str)}


def _hypothesis(node: ast.expr) -> ast.expr:
    """A hypothesis of a classic query in our notation. A bare name is an atom with no arguments."""
    match node:
        case ast.Name():
            return ast.Call(node, [], [])
        case ast.UnaryOp(ast.Not(), inner):
            return ast.UnaryOp(node.op, _hypothesis(inner))
        case ast.Call(ast.Name("unknown"), [inner]):
            return ast.Call(node.func, [_hypothesis(inner)], [])
        case ast.Call(name, parts):
            return ast.Call(name, list(map(_term, parts)), node.keywords)
        case ast.Compare(left, signs, others):
            return ast.Compare(_term(left), signs, list(map(_term, others)))
    return node


def _term(node: ast.expr) -> ast.expr:
    """A classic term in our notation: `a` is `"a"`, and `f(X)` is `("f", X)`."""
    match node:
        case ast.Name(name) if name[0].islower():
            return ast.Constant(name)
        case ast.Call(ast.Name(name), parts, []):
            return ast.Tuple([ast.Constant(name), *map(_term, parts)], ast.Load())
    return node
