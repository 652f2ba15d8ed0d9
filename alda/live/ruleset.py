"""`rules`, and the rule sets that it makes."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from copy import deepcopy
from types import FrameType, FunctionType
from typing import Any, overload

from alda.errors import RuleError
from alda.live import shipping
from alda.live.classes import layout_of, prepare_on_first_use
from alda.live.definition import Definition, Recipe, build, define
from alda.live.explain import explain
from alda.live.fields import hide_from_dataclass, space_of
from alda.live.gate import gate, lock
from alda.live.layout import Layout
from alda.live.loading import no_python, require_dialect
from alda.live.modules import module_space
from alda.live.schema import warn
from alda.live.space import Space
from alda.live.step import step


def caller() -> FrameType:
    """The frame that called the function that calls this."""
    frame = inspect.currentframe()
    assert frame and frame.f_back and frame.f_back.f_back
    try:
        return frame.f_back.f_back
    finally:
        del frame  # a frame that holds itself would keep the caller's variables until the next collection


class RuleSet:
    """Rules, as made by `rules`. Read from an instance, it is bound to that instance, as a method is."""

    __module__ = "alda"  # pickles name it, and must outlast this file
    _is_rule_set = True

    def __init__(self, definition: Definition, instance: object = None) -> None:
        if not isinstance(definition, Definition):
            raise TypeError("a RuleSet is made by `rules(text)`, or by `@rules` on a function.")
        self._definition, self._instance = definition, instance

    def __set_name__(self, owner: type, name: str) -> None:
        self._definition.name = self._definition.name or name
        self._definition.home = self._definition.home or owner
        hide_from_dataclass(owner, name, self)
        prepare_on_first_use(owner)

    def __get__(self, instance: object, owner: type | None = None) -> RuleSet:
        return self if instance is None or self._instance is not None else RuleSet(self._definition, instance)

    def __repr__(self) -> str:
        count = len(self._definition.unit.rules)
        return f"<RuleSet{f' {self._definition.name}'.rstrip()}: {count} rule{'s' * (count != 1)}>"

    def _repr_html_(self) -> str:
        from alda.live.display import rule_set

        return rule_set(self._definition.unit.rules)

    def __copy__(self) -> RuleSet:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> RuleSet:
        return self if self._instance is None else RuleSet(self._definition, deepcopy(self._instance, memo))

    def __reduce__(self) -> tuple[Any, ...]:
        named = shipping.by_name(self._definition, self._instance)
        return named or (object.__new__, (RuleSet,), shipping.pack(self._definition))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._definition, self._instance = shipping.unpack(state, caller()), None

    def explain(self) -> None:
        """Print the strata, the plan of each rule, and the Python code generated for it."""
        layout, _, space = self._context()
        with lock:
            print(explain(layout, space.database if space else None))

    def _context(self) -> tuple[Layout, int, Space | None]:
        """The program that it is a part of, its number there, and where that program's variables live."""
        definition, instance = self._definition, self._instance
        if instance is None and not definition.unit.shared:
            return definition.alone, 0, None
        with lock:
            space: Space | None
            if instance is None:
                space = module_space(definition.scope.module)
                space.check()
                layout = space.layout
            else:
                layout = layout_of(type(instance))
                space = space_of(instance) if hasattr(instance, "__dict__") else Space({}, layout, instance)
        number = layout.numbers.get(id(definition.unit))
        if number is None:
            if instance is None and definition.in_class:
                raise RuleError("these rules belong to a class. Take them from an instance: `rules=obj.name`.")
            raise RuleError(
                "this rule set has been replaced by a later definition, or was added to its class too late."
            )
        return layout, number, space


@overload
def rules(source: str | Callable[..., Any], /, *, stratified: bool = False, dialect: str = "alda") -> RuleSet: ...
@overload
def rules(*, stratified: bool = False) -> Callable[[Callable[..., Any]], RuleSet]: ...
def rules(source: Any = ..., /, *, stratified: bool = False, dialect: str = "alda") -> Any:
    """Make a rule set from text, or from a function whose body is rules.

    With `stratified=True`, recursion through negation is refused. Text may be in the "datalog" or "souffle" dialect.
    """
    if source is ...:
        return lambda function: _make(function, caller(), stratified, dialect)
    return _make(source, caller(), stratified, dialect)


def load(
    path: str | os.PathLike[str], /, *more: str | os.PathLike[str], stratified: bool = False, dialect: str | None = None
) -> RuleSet:
    """Make a rule set from a file, or one from several.

    Unless `dialect` says otherwise, an `.alda` file is in our notation, one with `.decl` is Soufflé's, and any other is
    classic Datalog.
    """
    if dialect is not None:
        require_dialect(dialect)
    paths = tuple(os.path.normpath(os.fsdecode(each)) for each in (path, *more))
    return _published(build(Recipe("", (), stratified, dialect, paths), None, no_python(), caller()))


def _make(source: object, frame: FrameType, stratified: bool, dialect: str) -> RuleSet:
    require_dialect(dialect)
    if not isinstance(source, str | FunctionType):
        hint = " For a file, use `load`." * isinstance(source, os.PathLike)
        raise RuleError(f"`rules` takes text or a function, not a {type(source).__name__}.{hint}")
    if dialect != "alda" and not isinstance(source, str):
        raise RuleError(f"rules in the {dialect} dialect are text, not a function.")
    return _published(define(source, frame, stratified, dialect))


def _published(definition: Definition) -> RuleSet:
    if definition.unit.doubts:
        warn("\n".join(map(str, definition.unit.doubts)))
    if definition.unit.shared:
        _share(definition)
    return RuleSet(definition)


@step
def _share(definition: Definition) -> None:
    space = module_space(definition.scope.module)
    if definition.in_class:
        space.lend(definition.unit.shared)
    else:
        space.define(definition)
    if space.displaced:  # a watch would read before the assignment that settles which rules stand
        gate.due.clear()
