"""The Python names that rules can see."""

from __future__ import annotations

import builtins
import dataclasses
from collections.abc import Collection, Iterable
from types import CellType, FrameType, FunctionType
from typing import Any

from alda.interpreter.frames import enclosing_locals, names_of_running_module
from alda.ir import Expr

MISSING: Any = object()


class Predicate:
    """The mark of a live set, so that a notation can tell `facts.calls(f, g)` from a method call."""

    __slots__ = ()


NO_VALUE = Predicate()  # stands for a field that is a predicate, but has no value yet


class PredicateField:
    """The mark of a descriptor that may hold a predicate."""

    def peek(self, instance: object) -> Any:
        """As reading the attribute, but a predicate is given, or stood for, even while it has no value."""
        raise NotImplementedError


def fields_of(value: object) -> tuple[str, ...] | None:
    """The fields of a dataclass or named tuple, in the order of its constructor."""
    if not isinstance(value, type):
        return None
    if dataclasses.is_dataclass(value):
        ordered = sorted(dataclasses.fields(value), key=lambda field: field.kw_only is True)
        return tuple(field.name for field in ordered if field.init)
    return getattr(value, "_fields", None) if issubclass(value, tuple) else None


class Scope:
    """Cells for the enclosing variables, then a module's variables, then the built-ins."""

    predicates: Collection[str] = ()  # the module's variables that these very rules make live
    prefixes: Collection[str] = ()  # the names of the rule sets that they use

    def __init__(self, module: dict[str, Any], cells: dict[str, CellType], later: Collection[str] = ()) -> None:
        self.module = module
        self.cells = cells
        self.later = later  # what the module, still running, may yet define
        self.used: set[str] = set()  # the names whose values the rules rest on

    @classmethod
    def of_frame(cls, frame: FrameType, names: Collection[str]) -> Scope:
        """The frame's variables among `names`, as they are now."""
        cells: dict[str, CellType] = {}
        for local in enclosing_locals(frame):
            cells = {name: CellType(local[name]) for name in names if name in local} | cells
        return cls(frame.f_globals, cells, names_of_running_module(frame))

    @classmethod
    def of_function(cls, function: FunctionType, frame: FrameType, names: Collection[str]) -> Scope:
        """A function's own closure, and what surrounds it if `frame` is where it is being defined."""
        defining = function.__code__ in frame.f_code.co_consts and frame.f_globals is function.__globals__
        scope = cls.of_frame(frame, names) if defining else cls(function.__globals__, {})
        # A class's attribute is seen only where the module has no such name, as Python would not see it at all.
        scope.cells = {name: cell for name, cell in scope.cells.items() if name not in scope.module}
        scope.cells.update(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        return scope

    def own(self, name: str) -> Any:
        """The value of a name that the user defined, or MISSING."""
        if name not in self.cells:
            return self.module.get(name, MISSING)
        try:
            return self.cells[name].cell_contents
        except ValueError:
            return MISSING

    def get(self, name: str) -> Any:
        value = self.own(name)
        return vars(builtins).get(name, MISSING) if value is MISSING else value

    def evaluate(self, expression: Expr) -> Any:
        """What a declaration's type, or the target of a `use`, is."""
        return expression.function()

    def is_users(self, name: str) -> bool:
        """Whether the name has a value that is not just a built-in."""
        return self.own(name) is not MISSING

    def defines(self, name: str) -> bool:
        """Whether the name has a value, or can be expected to have one by the time the rules run."""
        return self.get(name) is not MISSING or name in self.cells or (len(name) > 1 and name in self.later)

    def kind(self, path: str) -> object:
        """All that a notation needs to know about a dotted name: `Predicate`, `set`, a class to match, or None."""
        root, *names = path.split(".")
        value = follow(self.get(root), names)
        if isinstance(value, Predicate) or path in self.predicates:
            kind: object = Predicate
        else:
            kind = set if isinstance(value, set) else value if fields_of(value) is not None else None
        self.used.update([root] if kind else [])
        return kind


def follow(value: Any, names: Iterable[str]) -> Any:
    """The attribute at the end of a path, or MISSING. A field gives its predicate without asking if it has a value."""
    for name in names:
        if value is MISSING:
            break
        field = field_of(type(value), name)
        value = getattr(value, name, MISSING) if field is None else field.peek(value)
    return value


def field_of(kind: type, name: str) -> PredicateField | None:
    """The class's attribute, if it is a field. Its `__get__` is not called."""
    for base in kind.__mro__:
        if name in (attributes := vars(base)):
            return found if isinstance(found := attributes[name], PredicateField) else None
    return None
