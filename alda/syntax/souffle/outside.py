"""Values that come into a program from Python: the rows of inputs, and the results of the user's functors."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from alda import ir
from alda.syntax.souffle.arithmetic import NAMES, Arithmetic
from alda.syntax.souffle.types import Composite, Type
from alda.syntax.unit import Unit

_CLASSES: dict[str, type] = {"i": Integral, "u": Integral, "f": Real, "s": str}


def _fields(value: Any, kind: Composite) -> Sequence[Type | None] | None:
    """The type of each part of a composite value, with None for a branch's name; or None if it has another shape."""
    if not isinstance(value, tuple):
        return None
    if "" in kind.branches:
        fields: Sequence[Type | None] = kind.branches[""]
    elif value and isinstance(value[0], str) and value[0].startswith("$") and value[0][1:] in kind.branches:
        fields = [None, *kind.branches[value[0][1:]]]
    else:
        return None
    return fields if len(fields) == len(value) else None


def taken_in(value: Any, kind: Type | None, arithmetic: Arithmetic) -> Any:
    """A functor's result as a value of the type. It raises if it is not one."""
    if kind is None or (value is None and isinstance(kind, Composite) and "" in kind.branches):
        return value
    if isinstance(kind, Composite):
        if (fields := _fields(value, kind)) is None:
            raise TypeError(f"{reprlib.repr(value)} is not a `{kind.name}`")
        return tuple([taken_in(part, field, arithmetic) for part, field in zip(value, fields, strict=True)])
    if not isinstance(value, _CLASSES[kind]):
        raise TypeError(f"{reprlib.repr(value)} is not {NAMES[kind]}")
    plain: Any = value
    return value if kind == "s" else arithmetic.checked(float(plain) if kind == "f" else int(plain), kind)


def _rounded(value: Any, kind: Type | None, arithmetic: Arithmetic) -> Any:
    if kind == "f" and isinstance(value, Real):
        return arithmetic.checked(float(value), "f")
    if isinstance(kind, Composite) and (fields := _fields(value, kind)) is not None:
        return tuple([_rounded(part, field, arithmetic) for part, field in zip(value, fields, strict=True)])
    return value


def _has_floats(kind: Type) -> bool:
    reached = [kind]
    for each in reached:  # The list grows as it is walked.
        if isinstance(each, Composite):
            reached += {field for fields in each.branches.values() for field in fields}.difference(reached)
    return "f" in reached


def round_floats(unit: Unit, base: str, kinds: Sequence[Type], arithmetic: Arithmetic) -> None:
    """Have the rules read an input with its floats rounded, or a given 0.1 would not equal the program's own 0.1."""
    if arithmetic.bits != 32 or not any(map(_has_floats, kinds)):
        return
    position = next(each.position for each in unit.declarations if each.predicate == base)
    given, rounded = ir.generic(base, len(kinds), position), ir.auxiliary(base, "rounded")

    def reading_rounded(rule: ir.Rule) -> ir.Rule:
        if base not in ir.read_by([rule]):
            return rule
        return ir.map_rule(rule, lambda atom: ir.renamed(atom, rounded) if atom.predicate == base else atom)

    def rounding(kind: Type) -> Callable[[Any], Any]:
        return lambda value: _rounded(value, kind, arithmetic)

    columns = tuple(
        ir.Expr(rounding(kind), ir.variables(term), "float", position=position) if _has_floats(kind) else term
        for term, kind in zip(given.args, kinds, strict=True)
    )
    unit.rules = list(map(reading_rounded, unit.rules))
    unit.dominances = [each._replace(rule=reading_rounded(each.rule)) for each in unit.dominances]
    unit.rules.append(ir.Rule(replace(given, predicate=rounded, args=columns), (given,), f".input {ir.written(base)}"))
