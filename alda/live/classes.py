"""Prepares a class: links the rule sets that it has and inherits, and installs their fields.

That waits for the first instance. Until the class statement and its decorators are done, a dataclass would take the
descriptors for defaults, and Python 3.11 would turn an error into a `RuntimeError`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from types import MemberDescriptorType
from typing import Any

from alda import ir
from alda.analysis.columns import every_atom
from alda.analysis.link import Member
from alda.errors import AldaError, Problem, report
from alda.live.copying import make_copyable
from alda.live.definition import Definition, definition_of
from alda.live.fields import Declared, Derived, Facts, Field, Undeclared, space_of
from alda.live.gate import lock
from alda.live.layout import Layout
from alda.live.space import not_a_predicate
from alda.syntax.reader import constant_as_variable, is_constant_like
from alda.syntax.scope import MISSING

_KEY = "__alda_layout__"


class _New:
    """Stands in for a class's `__new__`, and keeps the signature that the class had."""

    def __init__(self, owner: type, own: Any) -> None:
        self.owner, self.own = owner, own

    def __set_name__(self, owner: type, name: str) -> None:
        self.owner = owner  # a decorator has made the class anew

    def __get__(self, instance: object, cls: Any) -> Callable[..., Any]:
        inner = self.own.__get__(None, cls) if self.own else super(self.owner, cls).__new__  # type: ignore[arg-type]

        def __new__(kind: Any, /, *arguments: Any, **keywords: Any) -> Any:
            layout_of(kind)
            if inner is not object.__new__:
                return inner(kind, *arguments, **keywords)
            if (arguments or keywords) and kind.__init__ is object.__init__:
                raise TypeError(f"{kind.__name__}() takes no arguments")
            return inner(kind)

        plain = _no_arguments if cls.__init__ is object.__init__ else cls.__init__
        __new__.__wrapped__ = plain if inner is object.__new__ else inner  # type: ignore[attr-defined]
        return __new__


def _no_arguments(self: object) -> None: ...


def prepare_on_first_use(owner: Any) -> None:
    hooked = has_rules(owner)
    _hook_new(owner)
    if hooked:
        return
    own = vars(owner).get("__init_subclass__")

    # A subclass may get its `__new__` from elsewhere, such as `dict`, and never reach this class's.
    def __init_subclass__(cls: Any, /, **keywords: Any) -> None:
        above = next(base for base in cls.__mro__ if vars(base).get("__init_subclass__") is hook)
        (own.__get__(None, cls) if own else super(above, cls).__init_subclass__)(**keywords)
        _hook_new(cls)

    hook: Any = classmethod(__init_subclass__)
    owner.__init_subclass__ = hook


def _hook_new(cls: Any) -> None:
    if not isinstance(next(vars(base)["__new__"] for base in cls.__mro__ if "__new__" in vars(base)), _New):
        cls.__new__ = _New(cls, vars(cls).get("__new__"))


def has_rules(cls: type) -> bool:
    return any(isinstance(vars(base).get("__new__"), _New) for base in cls.__mro__)


def layout_of(cls: type) -> Layout:
    layout: Layout | None = vars(cls).get(_KEY)
    if layout is None:
        with lock:
            layout = vars(cls).get(_KEY) or _prepare(cls)
    return layout


def _attributes(cls: type) -> dict[str, tuple[Any, type]]:
    """Each attribute as the user wrote it, and the class that it is in."""
    found: dict[str, tuple[Any, type]] = {}
    for base in reversed(cls.__mro__[:-1]):
        for name, value in vars(base).items():
            if not isinstance(value, Undeclared):
                found[name] = value, base
            elif value.own:
                found[name] = value.default, base
    return found


def _prepare(cls: type) -> Layout:
    # attrs takes an annotated `Facts()` out of the class, and keeps it only as the default of its `__init__`.
    for base in reversed(cls.__mro__):
        for attribute in vars(base).get("__attrs_attrs__", ()):
            if isinstance(attribute.default, Facts) and not hasattr(base, attribute.name):
                type.__setattr__(base, attribute.name, attribute.default)
    attributes = _attributes(cls)
    members: list[Member] = []
    definitions: list[Definition] = []
    for name, (value, base) in attributes.items():
        if (definition := definition_of(value)) and definition not in definitions:
            fields = {name for name, (field, _) in _attributes(base).items() if isinstance(field, Declared)}
            members.append(Member(name, definition.unit, fields, base))
            definitions.append(definition)
    facts, derived = (
        {name: value.row_type() for name, (value, _) in attributes.items() if isinstance(value, kind)}
        for kind in (Facts, Derived)
    )
    layout = Layout(members, [definition.scope for definition in definitions], facts, derived)
    report(_mistakes(cls, layout, attributes))
    if (layout.inputs or layout.derived) and not any("__dict__" in vars(base) for base in cls.__mro__):
        raise AldaError(
            f"instances of `{cls.__name__}` have no `__dict__`, so they cannot hold live sets. "
            'Remove its `__slots__`, pass `slots=False`, or add "__dict__" to them.'
        )
    if (layout.inputs or layout.derived) and _is_validated(cls):
        raise AldaError(
            f"pydantic assigns the fields of `{cls.__name__}` where the rules cannot see, so they cannot be live sets. "
            "Put the rules on a plain class or a dataclass, and give that the model's data."
        )
    for name in (*layout.inputs, *layout.derived, *layout.values, *layout.links):
        default, base = attributes.get(name, (MISSING, object))
        if isinstance(default, Field) and default.name != name:
            raise AldaError(
                f"`{cls.__name__}.{name}` needs a `{type(default).__name__}()` of its own, in the class body."
            )
        if not hasattr(type(default), "__get__") and name != "self" and cls.__dictoffset__:
            if default is not MISSING:
                layout.defaults[name] = default
            type.__setattr__(cls, name, Undeclared(name, default, own=base is cls))
    # A field of a base class's rules may be an ordinary attribute here, and keeps its default.
    for name, (default, _) in attributes.items():
        if any(isinstance(vars(base).get(name), Undeclared) for base in cls.__mro__):
            layout.defaults.setdefault(name, default)
    if cls.__dictoffset__:
        make_copyable(cls, space_of)
    type.__setattr__(cls, _KEY, layout)
    return layout


def derives_facts(name: str) -> str:
    return f"`{name}` is declared `Facts()`, but a rule derives it. Declare it `Derived()`."


def _is_validated(cls: type) -> bool:
    config = getattr(cls, "__pydantic_config__", None) or {}
    return hasattr(cls, "__pydantic_fields_set__") or bool(config.get("validate_assignment"))


def _mistakes(cls: type, layout: Layout, attributes: dict[str, tuple[Any, type]]) -> Iterator[Problem]:
    linked, seen = layout.linked, set()
    heads = {id(rule.head) for rule in linked.checked.rules}
    for atom in every_atom(linked.checked.rules):
        for var in ir.occurrences(atom.args):
            if is_constant_like(var.name) and var.name in attributes and var.name not in seen:
                seen.add(var.name)
                yield ir.problem(constant_as_variable(var.name, f"self.{var.name}"), var.position)
        place = linked.places.get(atom.predicate)
        if place is None or place.kind != "field" or atom.predicate in seen:
            continue
        value, name = attributes.get(place.name, (None,))[0], place.name
        if isinstance(value, Facts) and id(atom) in heads:
            message = derives_facts(name)
        elif isinstance(value, Field) or not hasattr(type(value), "__get__"):
            continue
        elif isinstance(value, MemberDescriptorType):
            message = (
                f"`{name}` is a slot of `{cls.__name__}`, where writes cannot be seen. "
                "Take it out of `__slots__`, or pass `slots=False`."
            )
        elif callable(value) or isinstance(value, classmethod):
            message = not_a_predicate(f"self.{name}")
        else:
            message = (
                f"`{name}` is already a {type(value).__name__} of `{cls.__name__}`, so it cannot be a predicate too. "
                "Rename one of them."
            )
        seen.add(atom.predicate)
        yield ir.problem(message, atom.position)
