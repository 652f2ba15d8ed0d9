"""The Python names that rules can see."""

from __future__ import annotations

import builtins
from collections.abc import Collection, Iterable
from types import CellType, FrameType, FunctionType
from typing import Any

from alda.interpreter.frames import enclosing_locals, names_of_running_module
from alda.ir import Expr
from alda.values.records import fields_of

MISSING: Any = object()  # stands for the lack of a value, since None is a value


class Predicate:
    """The base class of live sets. It lets a notation tell the atom `facts.calls(f, g)` from a method call."""

    __slots__ = ()


NO_VALUE = Predicate()  # stands for a field that is a predicate, but has no value yet


class PredicateField:
    """The base class of descriptors that may hold a predicate."""

    def peek(self, instance: object) -> Any:
        """Read the attribute. A predicate with no value yet gives a `Predicate` too, which may be `NO_VALUE`."""
        raise NotImplementedError


class Scope:
    """The Python names around a rule set. A name is looked up in `cells`, then in `module`, then in the built-ins.

    `cells` holds the variables of the enclosing function or class body. Compiled expressions share these cells as their
    closure, and have `module` as their globals.
    """

    predicates: Collection[str] = ()  # the module's variables that the rules' `global` lines make live sets
    prefixes: Collection[str] = ()  # the names that the rules give to the rule sets that they `use`

    def __init__(self, module: dict[str, Any], cells: dict[str, CellType], later: Collection[str] = ()) -> None:
        self.module = module
        self.cells = cells
        self.later = later  # the names that the module, which is still running, may yet define
        self.used: set[str] = set()  # the names whose values the rules depend on

    @classmethod
    def of_frame(cls, frame: FrameType, names: Collection[str]) -> Scope:
        """The scope of a frame. Its local variables among `names` are captured with their present values."""
        cells: dict[str, CellType] = {}
        for local in enclosing_locals(frame):
            cells = {name: CellType(local[name]) for name in names if name in local} | cells
        return cls(frame.f_globals, cells, names_of_running_module(frame))

    @classmethod
    def of_function(cls, function: FunctionType, frame: FrameType, names: Collection[str]) -> Scope:
        """The scope of a function: its closure, and the variables of `frame` if that frame is defining it."""
        defining = function.__code__ in frame.f_code.co_consts and frame.f_globals is function.__globals__
        scope = cls.of_frame(frame, names) if defining else cls(function.__globals__, {})
        # Python hides a class's attributes from its functions, so here they must not shadow the module's names.
        scope.cells = {name: cell for name, cell in scope.cells.items() if name not in scope.module}
        scope.cells.update(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        return scope

    def own(self, name: str) -> Any:
        """The value of a name that the user defined, or MISSING."""
        if name not in self.cells:
            return self.module.get(name, MISSING)
        try:
            return self.cells[name].cell_contents
        except ValueError:  # the cell is empty
            return MISSING

    def get(self, name: str) -> Any:
        value = self.own(name)
        return vars(builtins).get(name, MISSING) if value is MISSING else value

    def evaluate(self, expression: Expr) -> Any:
        """The value of an expression that is needed while reading: a declared type, or the target of a `use`."""
        return expression.function()

    def is_users(self, name: str) -> bool:
        """Whether the name has a value that is not just a built-in."""
        return self.own(name) is not MISSING

    def is_global(self, name: str) -> bool:
        """Whether only the module gives the name a value."""
        return name in self.module and name not in self.cells

    def defines(self, name: str) -> bool:
        """Whether the name has a value, or can be expected to have one by the time the rules run."""
        # A single letter is far more likely a rule's variable than a name that the module defines further down.
        return self.get(name) is not MISSING or name in self.cells or (len(name) > 1 and name in self.later)

    def kind(self, path: str) -> object:
        """What a dotted name is to a notation: `Predicate`, `set`, a class that patterns can match, or None.

        Unless the answer is None, the rules depend on it, so the first name of the path is added to `used`.
        """
        root, *names = path.split(".")
        value = follow(self.get(root), names)
        if isinstance(value, Predicate) or path in self.predicates:
            kind: object = Predicate
        elif isinstance(value, set):
            kind = set
        else:
            kind = None if fields_of(value) is None else value
        if kind:
            self.used.add(root)
        return kind


def follow(value: Any, names: Iterable[str]) -> Any:
    """The attribute at the end of a path, or MISSING. Fields are read with `peek`, so they need no value yet."""
    for name in names:
        if value is MISSING:
            break
        field = field_of(type(value), name)
        value = getattr(value, name, MISSING) if field is None else field.peek(value)
    return value


def field_of(kind: type, name: str) -> PredicateField | None:
    """The class's attribute of that name if it is a `PredicateField`, found without calling its `__get__`."""
    for base in kind.__mro__:
        if name in (attributes := vars(base)):
            return found if isinstance(found := attributes[name], PredicateField) else None
    return None
