"""`rules`, and the rule sets that it makes."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from types import FrameType, FunctionType
from typing import Any, overload

from alda.analysis.link import doubts_of
from alda.errors import Problem, RuleError, plural, warn
from alda.interpreter.frames import caller, is_class_body, locals_of
from alda.live.classes.hooks import prepare_on_first_use
from alda.live.pickling import rule_sets
from alda.live.program.declaration import Declared, hide_from_dataclass, row_types
from alda.live.program.definition import Definition, Recipe, build, define
from alda.live.program.loading import no_python, require_dialect
from alda.live.queries.context import Context, context_of
from alda.live.state.module import state_of_module
from alda.live.sync.operation import Operation, atomically
from alda.syntax.souffle.options import Folders, Functors, options_of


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
        title = f"RuleSet {self._definition.name}".rstrip()
        return f"<{title}: {plural(len(self._definition.unit.rules), 'rule')}>"

    def _repr_html_(self) -> str:
        from alda.display.rules import rule_set  # only notebooks pay for the import

        return rule_set(self._definition.unit.rules)

    def __copy__(self) -> RuleSet:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> RuleSet:
        return self if self._instance is None else RuleSet(self._definition, deepcopy(self._instance, memo))

    def __reduce__(self) -> tuple[Any, ...]:
        named = rule_sets.by_name(self._definition, self._instance)
        return named or (object.__new__, (RuleSet,), rule_sets.pack(self._definition))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._definition, self._instance = rule_sets.unpack(state, caller()), None

    def explain(self) -> None:
        """Print the strata and which are stored, the plan of each rule, and the Python code generated for it."""
        print(atomically(_explain, context_of_rule_set(self)))


def context_of_rule_set(rule_set: RuleSet) -> Context:
    return context_of(rule_set._definition, rule_set._instance)


def _explain(operation: Operation, context: Context) -> str:
    from alda.live.program.explain import explain  # most programs never pay for the import

    if context.state is None:
        return explain(context.program, None, has_fields=False)
    operation.hold(context.state)
    return explain(context.program, context.state.maintainer.database, has_fields=True)


@overload
def rules(
    source: str | Callable[..., Any],
    /,
    *,
    stratified: bool = False,
    dialect: str = "alda",
    include: Folders = (),
    macros: Mapping[str, object] | None = None,
    functors: Functors | None = None,
    bits: int = 32,
) -> RuleSet: ...
@overload
def rules(*, stratified: bool = False) -> Callable[[Callable[..., Any]], RuleSet]: ...
def rules(
    source: Any = ...,
    /,
    *,
    stratified: bool = False,
    dialect: str = "alda",
    include: Folders = (),
    macros: Mapping[str, object] | None = None,
    functors: Functors | None = None,
    bits: int = 32,
) -> Any:
    """Make a rule set from text, or from a function whose body is rules.

    With `stratified=True`, recursion through negation is refused. Text may be in the "datalog" or "souffle" dialect.
    The other arguments are as for `load`.
    """
    recipe = Recipe("", (), stratified, dialect, options=options_of(include, macros, functors, bits))
    if source is ...:
        return lambda function: _make(function, caller(), recipe)
    return _make(source, caller(), recipe)


def load(
    path: str | os.PathLike[str],
    /,
    *more: str | os.PathLike[str],
    stratified: bool = False,
    dialect: str | None = None,
    include: Folders = (),
    macros: Mapping[str, object] | None = None,
    functors: Functors | None = None,
    bits: int = 32,
) -> RuleSet:
    """Make a rule set from a file, or one from several.

    Unless `dialect` says otherwise, an `.alda` file is in our notation, one with `.decl` is Soufflé's, and any other is
    classic Datalog. A Soufflé program looks for its includes in the folders `include` too, starts with the `macros`
    defined, has a Python function in `functors` for each `.functor` that it uses, and has numbers of 32 or 64 `bits`.
    """
    return loaded((path, *more), stratified, dialect, options_of(include, macros, functors, bits), caller())


def loaded(
    paths: Iterable[str | os.PathLike[str]],
    stratified: bool,
    dialect: str | None,
    options: dict[str, Any],
    frame: FrameType,
) -> RuleSet:
    """As `load`, with the options for a Soufflé program as a recipe has them."""
    if dialect is not None:
        require_dialect(dialect)
    names = tuple(os.path.normpath(os.fsdecode(each)) for each in paths)
    return _published(
        build(Recipe("", (), stratified, dialect, names, options=options), None, no_python(), frame), frame
    )


def _make(source: object, frame: FrameType, recipe: Recipe) -> RuleSet:
    require_dialect(recipe.dialect)
    if not isinstance(source, str | FunctionType):
        hint = " For a file, use `load`." if isinstance(source, os.PathLike) else ""
        raise RuleError(f"`rules` takes text or a function, not a {type(source).__name__}.{hint}")
    if recipe.dialect != "alda" and not isinstance(source, str):
        raise RuleError(f"rules in the {recipe.dialect} dialect are text, not a function.")
    return _published(define(source, frame, recipe), frame)


def _published(definition: Definition, frame: FrameType) -> RuleSet:
    """Give the rule set's warnings, and tell its module of any `global` predicates."""
    unit = definition.unit
    declared = row_types(locals_of(frame), lambda value: isinstance(value, Declared)) if is_class_body(frame) else {}
    _warn_of([*unit.warnings, *doubts_of(unit, declared)])
    if unit.shared and definition.in_class:
        atomically(state_of_module(definition.scope.module).lend, unit.shared)
    elif unit.shared:
        state = state_of_module(definition.scope.module)
        atomically(state.define, definition)
        _warn_of(state.program.linked.doubts())
    return RuleSet(definition)


def _warn_of(problems: list[Problem]) -> None:
    if problems:
        warn("\n".join(map(str, problems)))
