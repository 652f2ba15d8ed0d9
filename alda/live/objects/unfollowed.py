"""Finds what an expression reads that can change unseen, and words the warning for it.

A stored expression is run in a copy that shows each value which its own text looks into. What a function does with the
values that it is not passed cannot be known.
"""

from __future__ import annotations

import ast
import builtins
import copy
import os
import sys
import threading
from collections.abc import Callable, Iterator, MutableMapping, MutableSequence, MutableSet
from contextvars import ContextVar
from dataclasses import replace
from enum import Enum, IntEnum
from types import BuiltinFunctionType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple
from weakref import ref

from alda import ir
from alda.analysis.flatten import combine
from alda.engine.objects.expressions import recompiled
from alda.interpreter.references import may_have_other_holders
from alda.live.objects.hooks import is_followed
from alda.live.sync.resource import recorders
from alda.syntax.scope import Predicate, field_of
from alda.values.nature import is_tracked, nature_of, objects_in, slots_of
from alda.values.sequences import is_sqlalchemy

_LOOK = "_alda_look"
_BY_IDENTITY = ("id", "isinstance", "type")  # the built-ins that do not look into their arguments
SIMPLE = frozenset([int, str, float, bool, type(None)])

_CLOCKS = {
    "time": ("time", "time_ns", "monotonic", "monotonic_ns", "perf_counter", "perf_counter_ns", "clock_gettime"),
    "datetime": ("now", "utcnow", "today"),
    "django": ("now", "localtime", "localdate"),
}
_TIME_ARGUMENTS = {"localtime": 1, "gmtime": 1, "ctime": 1, "asctime": 1, "strftime": 2}  # with fewer, it takes now
_RANDOM = {"uuid": ("uuid1", "uuid4", "uuid7"), "posix": ("urandom",), "nt": ("urandom",)}


class Use(IntEnum):
    """How closely an expression looks at a value."""

    IDENTITY = 0
    CONTENTS = 1  # as `==` and `not` do: into a container, but not into another object
    ATTRIBUTES = 2
    PARTS = 3  # as a function of the user's may: also into the objects that a tuple or a frozen object holds


class Sighting(NamedTuple):
    """One place in an expression's text where it has a value."""

    text: str
    use: Use
    attribute: str | None = None  # the one that it goes on to read
    is_kept: bool = True  # a container there may be someone else's, and not one that the rule has made
    arguments: int = 0  # how many it passes, if it calls the value


class Cause(NamedTuple):
    """Why a result may go stale. A rule is warned of each `subject` once."""

    subject: object
    message: str


def cause_of(value: Any, sighting: Sighting) -> Cause | None:
    """Why looking at the value cannot be followed, if it cannot. Something else holds the value."""
    kind = type(value)
    if outside := _outside_world(value, sighting):
        return Cause(
            outside,
            f"a maintained rule reads {outside} through `{sighting.text}`, and will not see that change. "
            "Keep the value in a plain field that you assign, such as `self.now`, "
            "or pass it to `infer` with each question.",
        )
    if isinstance(value, Predicate) or not (can_change(value) or _is_variable(value, sighting.attribute)):
        return None
    if is_container(value) and not _is_variable(value, sighting.attribute):
        is_ours = not (sighting.is_kept or kind.__hash__ is not None)  # a row cannot have brought it
        if sighting.use is Use.IDENTITY or is_ours or hasattr(value, "_sa_adapter"):
            return None  # a mapped collection reports its changes through its owner
        return Cause(
            sighting.text,
            f"a maintained rule looks inside the {kind.__name__} `{sighting.text}`, and will not see it change in "
            "place. Make it a `Facts()`, a tuple or a frozenset, or call `alda.refresh` on it after each change.",
        )
    shows_state = kind.__hash__ is None or hasattr(kind, "__bool__") or hasattr(kind, "__len__")  # to `==` or `not`
    if sighting.use < (Use.CONTENTS if shows_state else Use.ATTRIBUTES):
        return None
    if is_tracked(kind) or _is_value_of_a_library(value) or (sighting.attribute and field_of(kind, sighting.attribute)):
        return None
    reads = f"reads `{sighting.attribute}` of" if sighting.attribute else f"looks into `{sighting.text}`,"
    return Cause(
        kind,
        f"a maintained rule {reads} an instance of `{kind.__name__}`, and will not see that change. "
        "Put `@alda.tracked` on the class, make it frozen, or call `alda.refresh` on the object after each change.",
    )


def looked_into(value: Any, sighting: Sighting) -> Iterator[tuple[Any, Sighting]]:
    """The value, and what else is looked at by way of it: the owner of a method, or the parts of a frozen value."""
    yield value, sighting
    if callable(value) and is_container(owner := getattr(value, "__self__", None)):
        yield (
            owner,
            Sighting(
                f"{sighting.text}.__self__", Use.ATTRIBUTES, is_kept=sighting.is_kept and "." not in sighting.text
            ),
        )
    elif nature_of(kind := type(value)).parts is not None:
        runs_code = isinstance(getattr(kind, sighting.attribute or "", None), FunctionType | property)
        for part in objects_in([value]) if runs_code or sighting.use is Use.PARTS else ():
            if part is not value and not is_followed(type(part)):
                yield part, Sighting(f"{sighting.text}[...]", Use.ATTRIBUTES, is_kept=sighting.is_kept)


def _is_variable(value: object, attribute: str | None) -> bool:
    """Whether it is an assignable attribute of a value that is otherwise a constant, a function or a container."""
    kind = type(value)
    if attribute is None or not kind.__dictoffset__ or isinstance(value, type | ModuleType | FunctionType | Enum):
        return False
    is_assignable = kind.__setattr__ is object.__setattr__ or is_tracked(kind)
    return is_assignable and not hasattr(type(getattr(kind, attribute, None)), "__get__")


def _is_value_of_a_library(value: object) -> bool:
    """Whether it is meant to be immutable, as a URL or a version is: hashed by value, with only private attributes."""
    kind = type(value)
    if kind.__hash__ in (None, object.__hash__):
        return False
    file = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.split(os.sep))
    return is_installed and all(name.startswith("_") for name in (*getattr(value, "__dict__", ()), *slots_of(kind)))


def is_query(value: object) -> bool:
    """Whether it is what a dynamic relationship of SQLAlchemy gives."""
    return is_sqlalchemy(type(value), "Query")


def can_change(value: object) -> bool:
    """Functions, classes and modules count as constants, and an iterator is used up where it is made."""
    is_exempt = callable(value) or isinstance(value, ModuleType | Iterator | MappingProxyType)
    return not (is_exempt or nature_of(type(value)).is_immutable)


def is_container(value: object) -> bool:
    kind = type(value)
    return isinstance(value, MutableMapping | MutableSequence | MutableSet) or (
        kind.__hash__ is None and hasattr(kind, "__len__")
    )


def _outside_world(value: Any, sighting: Sighting) -> str | None:
    if value is os.environ or value is os.getenv:
        return "the environment"
    if is_query(value):
        return "the database"
    if isinstance(value, ContextVar | threading.local):
        return "a context variable"
    if not callable(value) or isinstance(value, type):
        return None
    owner, name = getattr(value, "__self__", None), getattr(value, "__name__", "")
    if isinstance(owner, ContextVar) or owner is os.environ:
        return _outside_world(owner, sighting)
    classes = owner.__mro__ if isinstance(owner, type) else type(owner).__mro__
    paths = [str(module) for module in (getattr(value, "__module__", ""), *(each.__module__ for each in classes))]
    modules = {"random" if path.startswith("numpy.random") else path.partition(".")[0] for path in paths}
    if any(name in _CLOCKS.get(module, ()) for module in modules):
        return "the clock"
    if "time" in modules and sighting.arguments < _TIME_ARGUMENTS.get(name, 0):
        return "the clock"
    is_random = "random" in modules or ("secrets" in modules and name != "compare_digest")
    return "randomness" if is_random or any(name in _RANDOM.get(module, ()) for module in modules) else None


def showing(expression: ir.Expr, use: Use) -> Callable[..., Any]:
    """A function that gives what the expression does, and shows the recorder what it looks at.

    `use` says how the rule will look at its result.
    """
    if expression.tree is not None:
        shower = _Shower(expression)
        tree = shower.shown(copy.deepcopy(expression.tree), use)
        return recompiled(expression, tree, {_LOOK: _looker(shower.sightings)})
    if expression.combiner is not None:
        uses = (
            (Use.IDENTITY, Use.ATTRIBUTES)
            if expression.operator == "in"
            else (Use.CONTENTS,) * len(expression.operands)
        )
        return combine(
            expression.combiner, list(map(_showing_term, expression.operands, uses)), expression.text
        ).function
    # A rewrite made it, to read a column or a field, or to stand for an aggregate.
    owner, dot, attribute = expression.text.rpartition(".")
    look = _looker([Sighting(owner if dot else attribute, Use.ATTRIBUTES, attribute if dot else None, is_kept=False)])
    look_at_result = _looker([Sighting(expression.text, use)])
    return lambda *inputs: look_at_result(expression.function(*[look(value, 0) for value in inputs]), 0)


def _showing_term(term: ir.Term, use: Use) -> ir.Term:
    if isinstance(term, ir.Struct):
        return replace(term, parts=tuple(_showing_term(part, Use.CONTENTS) for part in term.parts))
    return replace(term, function=showing(term, use)) if isinstance(term, ir.Expr) else term


def _looker(sightings: list[Sighting]) -> Callable[[Any, int], Any]:
    functions: list[ref[Any] | None] = [None] * len(sightings)  # a function or a module needs judging only once

    def look(value: Any, number: int) -> Any:
        kind = type(value)
        if (judged := functions[number]) is not None and judged() is value:
            return value
        if kind in SIMPLE or (kind is tuple and sightings[number].use < Use.PARTS) or is_followed(kind):
            return value
        # What the expression has just made, and nothing else holds, cannot be changed by anyone.
        if may_have_other_holders(value, known=1) or callable(value) or kind is tuple:
            recorder: Any = recorders[threading.get_ident()]
            recorder.look(value, sightings[number])
            if kind in (FunctionType, type, ModuleType) or (kind is BuiltinFunctionType and _is_free(value)):
                functions[number] = ref(value)
        return value

    return look


def _is_free(function: BuiltinFunctionType) -> bool:
    """Whether it is a function of a module, and not a method."""
    return isinstance(function.__self__, ModuleType)


class _Shower:
    """Wraps each name, attribute, subscript and call of an expression in a call that shows its value."""

    def __init__(self, expression: ir.Expr) -> None:
        self.sightings: list[Sighting] = []
        self._variables = dict(zip(expression.parameters, expression.variables, strict=True))
        assert expression.tree
        nodes = list(ast.walk(expression.tree))
        self._inner = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        self._inner |= {node.arg for node in nodes if isinstance(node, ast.arg)}

    def shown(self, node: Any, use: Use, attribute: str | None = None, arguments: int = 0) -> Any:
        if not isinstance(node, ast.Name | ast.Attribute | ast.Subscript | ast.Call):
            return self._with_parts_shown(node, use)
        if not isinstance(getattr(node, "ctx", ast.Load()), ast.Load):
            return node
        text, is_kept = self._text(node), self._is_kept(node)
        if text == "self":  # its fields are followed, and its methods are functions like any other
            return node
        self.sightings.append(Sighting(text, use, attribute, is_kept, arguments))
        number = ast.Constant(len(self.sightings) - 1)
        inner = node if self._boxed(node) else self._with_parts_shown(node, use)
        return ast.Call(ast.Name(_LOOK, ast.Load()), [inner, number], [])

    def _with_parts_shown(self, node: Any, use: Use) -> Any:
        match node:
            case ast.Attribute():
                node.value = self.shown(node.value, Use.ATTRIBUTES, node.attr)
            case ast.Call(function, arguments, keywords):
                name = function.id if isinstance(function, ast.Name) else ""
                looks = (
                    Use.IDENTITY if name in _BY_IDENTITY else Use.ATTRIBUTES if name in vars(builtins) else Use.PARTS
                )
                node.func = self.shown(function, Use.IDENTITY, arguments=len(arguments))
                node.args = [self.shown(argument, looks) for argument in arguments]
                node.keywords = [self.shown(keyword, looks) for keyword in keywords]
            case ast.Compare(left, operators, others):
                uses = [Use.IDENTITY] * (len(others) + 1)
                for index, operator in enumerate(operators):
                    on_left, on_right = _USES_OF_OPERANDS.get(type(operator), (Use.ATTRIBUTES, Use.ATTRIBUTES))
                    uses[index], uses[index + 1] = max(uses[index], on_left), on_right
                node.left, *node.comparators = map(self.shown, [left, *others], uses)
            case ast.Subscript():
                node.value, node.slice = self.shown(node.value, Use.ATTRIBUTES), self.shown(node.slice, Use.CONTENTS)
            case _:
                hands_on = isinstance(node, ast.BoolOp | ast.IfExp | ast.Tuple | ast.List | ast.Set)
                is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
                inner = max(use, Use.CONTENTS) if isinstance(node, ast.BoolOp | ast.IfExp) else Use.CONTENTS
                self._show_children(node, inner if hands_on or is_negation else Use.ATTRIBUTES)
        return node

    def _show_children(self, node: ast.AST, use: Use) -> None:
        for name, child in ast.iter_fields(node):
            if isinstance(child, ast.AST):
                setattr(node, name, self.shown(child, Use.CONTENTS if name in ("test", "elt") else use))
            elif isinstance(child, list):
                setattr(node, name, [self.shown(each, use) if isinstance(each, ast.AST) else each for each in child])

    def _boxed(self, node: ast.AST) -> str | None:
        """The Python value that the node takes out of its box, if that is what it does."""
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            variable = self._variables.get(node.value.id, "")
            return ir.written(variable) if ir.is_value(variable) else None
        return None

    def _text(self, node: ast.expr) -> str:
        """As the user wrote it."""
        if boxed := self._boxed(node):
            return boxed
        match node:
            case ast.Name(name):
                return ir.written_variable(self._variables.get(name, name))
            case ast.Attribute(owner, attribute):
                return f"{self._text(owner)}.{attribute}"
            case ast.Subscript(owner):
                return f"{self._text(owner)}[...]"
            case ast.Call(function):
                return f"{self._text(function)}(...)"
        return "..."

    def _is_kept(self, node: ast.expr) -> bool:
        """Whether it is reached from a Python name or through an attribute, and not from an earlier result."""
        match node:
            case ast.Name(name):
                return name not in self._variables and name not in self._inner and name not in vars(builtins)
            case ast.Call(ast.Attribute(owner) as method) if not self._boxed(method):
                return self._is_kept(owner)
            case ast.Call(owner) | ast.Subscript(owner):
                return self._is_kept(owner)
        return isinstance(node, ast.Attribute)


_USES_OF_OPERANDS: dict[type, tuple[Use, Use]] = {
    **dict.fromkeys([ast.Is, ast.IsNot], (Use.IDENTITY, Use.IDENTITY)),
    **dict.fromkeys([ast.Eq, ast.NotEq], (Use.CONTENTS, Use.CONTENTS)),
    **dict.fromkeys([ast.In, ast.NotIn], (Use.CONTENTS, Use.ATTRIBUTES)),
}
