"""The descriptors through which an object's fields are read and written."""

from __future__ import annotations

import sys
import typing
from collections.abc import Iterable
from threading import get_ident
from types import UnionType
from typing import TYPE_CHECKING, Any, Generic, Never, Self, TypeVar, overload

from alda.errors import UndefinedError
from alda.live.base import BaseSet
from alda.live.copying import FEEDS, restore_feeds
from alda.live.derived import DerivedSet
from alda.live.gate import gate, lock
from alda.live.space import KEY, Space
from alda.live.step import step
from alda.syntax.scope import MISSING, NO_VALUE, Predicate

T = TypeVar("T")


def space_of(instance: object) -> Space:
    space = _own_space(instance)
    if FEEDS in space.namespace:
        restore_feeds(space, _own_space)
    return space


def _own_space(instance: object) -> Space:
    namespace = instance.__dict__
    space = namespace.get(KEY)
    # An object whose `__dict__` was copied by hand comes with the original's space.
    if space is None or space.namespace is not namespace:
        from alda.live.classes import layout_of

        space = namespace[KEY] = Space(namespace, layout_of(type(instance)), instance)
    return space


class Field:
    """What a field is (base, derived or a plain value) is up to the instance's own class, not to the descriptor."""

    name = ""

    def _at_class(self) -> Any:
        return self

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        try:
            namespace = instance.__dict__
            space = namespace[KEY]
            if space.namespace is namespace:
                view = space.views.get(self.name)
                if view is None:
                    # In this order, no value of an unfinished transaction gets through without the lock.
                    rows = namespace[self.name]
                    if (not gate.levels or gate.sole == get_ident()) and space.bases[self.name] is rows:
                        return rows
                elif view._is_fresh():
                    return view
        except (AttributeError, KeyError):
            if instance is None:
                return self._at_class()
        return self._read(instance)

    def _peek(self, instance: object) -> Any:
        """As reading it, but a predicate is given, or stood for, even while it has no value."""
        with lock:
            space = space_of(instance)
            if self.name in space.layout.derived:
                return space.view(self.name)
            if self.name in space.layout.inputs:
                gate.wait_for(space)
                return NO_VALUE if (rows := space.base(self.name)) is None else rows
        return getattr(instance, self.name, MISSING)

    def _read(self, instance: object) -> Any:
        namespace, name = instance.__dict__, self.name
        with lock:
            space = space_of(instance)
            if name in space.layout.derived:
                view = space.view(name)
                space.require(view)
                return view
            if gate.levels:
                gate.wait_for(space)
            if name in space.layout.inputs and (rows := space.base(name)) is not None:
                return rows
            value = namespace.get(name, space.layout.defaults.get(name, MISSING))
        if value is MISSING or (value is ... and name in space.layout.inputs):
            raise UndefinedError(f"`{name}` has no value.")
        return value

    @step
    def __set__(self, instance: Any, value: Any) -> None:
        space = space_of(instance)
        if value is not self:
            space.assign(self.name, value)
        elif self.name in space.layout.facts:  # a dataclass passes the descriptor itself as the default
            space.assign(self.name, BaseSet(set()))

    @step
    def __delete__(self, instance: Any) -> None:
        space = space_of(instance)
        if self.name not in space.layout.derived and self.name not in space.namespace:
            self.__get__(instance)
        space.assign(self.name, MISSING)


class Undeclared(Field):
    """Installed for `self.p` in a rule. It stands in front of the class's own attribute of that name, if any."""

    def __init__(self, name: str, default: Any, own: bool) -> None:
        self.name, self.default = name, default
        self.own = own  # whether the default was in the very class that now holds this

    def _at_class(self) -> Any:
        if self.default is MISSING:
            raise AttributeError(f"`{self.name}` is a field of each instance, not of the class.")
        return self.default


class Declared(Field, Predicate):
    _annotation: Any = None
    _module = ""

    def __set_name__(self, owner: type, name: str) -> None:
        from alda.live.classes import prepare_on_first_use

        self.name = self.name or name
        self._module = owner.__module__
        self._annotation = _annotations(owner).get(name, self._annotation)
        prepare_on_first_use(owner)

    def row_type(self) -> Any:
        """From `Facts[T]()`, or else from the annotation."""
        declared = self._resolved(getattr(self, "__orig_class__", self._annotation))
        if typing.get_origin(declared) in (typing.Union, UnionType):
            return object
        return self._resolved(next(iter(typing.get_args(declared)), object))

    def _resolved(self, annotation: Any) -> Any:
        text = getattr(annotation, "__forward_arg__", annotation)
        try:
            return eval(text, vars(sys.modules[self._module])) if isinstance(text, str) else annotation
        except Exception:
            return object  # it names something that only a type checker sees


def _annotations(owner: type) -> dict[str, Any]:
    try:
        return owner.__annotations__
    except NameError:
        return {}


def hide_from_dataclass(owner: type, name: str, attribute: object) -> None:
    """Without its annotation, it does not become an argument of `__init__`."""
    if vars(owner).get(name) is attribute and "ClassVar" not in str(_annotations(owner).get(name)):
        _annotations(owner).pop(name, None)


class Facts(Declared, Generic[T]):
    """Declares a base predicate: a set that you write, and that starts empty. `T` is the type of its rows."""

    if TYPE_CHECKING:

        @overload
        def __get__(self, instance: None, owner: type | None = None) -> Self: ...
        @overload
        def __get__(self, instance: object, owner: type | None = None) -> BaseSet[T]: ...
        def __get__(self, instance: object, owner: type | None = None) -> Any: ...
        def __set__(self, instance: object, value: Iterable[T] | None) -> None: ...


class Derived(Declared, Generic[T]):
    """Declares a derived predicate: a read-only set that its rules keep true. `T` is the type of its rows."""

    def __set_name__(self, owner: type, name: str) -> None:
        super().__set_name__(owner, name)
        hide_from_dataclass(owner, name, self)

    if TYPE_CHECKING:

        @overload
        def __get__(self, instance: None, owner: type | None = None) -> Self: ...
        @overload
        def __get__(self, instance: object, owner: type | None = None) -> DerivedSet[T]: ...
        def __get__(self, instance: object, owner: type | None = None) -> Any: ...
        def __set__(self, instance: object, value: Never) -> None: ...
