"""What `Facts()` and `Derived()` declare, in a class or in a module."""

from __future__ import annotations

import sys
import typing
from collections.abc import Callable, Mapping
from types import UnionType
from typing import Any, ClassVar

from alda.syntax.scope import Predicate


class Declared(Predicate):
    """Says that a variable is a base or a derived predicate, and what the type of its rows is."""

    is_derived: ClassVar[bool]

    _stored: bool | None = None
    _annotation: Any = None
    _module = ""

    def _note_annotation(self, owner: type, name: str) -> None:
        self._module = owner.__module__
        self._annotation = _annotations(owner).get(name, self._annotation)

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


def is_facts(value: object) -> bool:
    """Whether it is a `Facts()`."""
    return isinstance(value, Declared) and not value.is_derived


def is_derived(value: object) -> bool:
    """Whether it is a `Derived()`."""
    return isinstance(value, Declared) and value.is_derived


def row_types(variables: Mapping[str, Any], is_wanted: Callable[[object], bool]) -> dict[str, Any]:
    """The type of the rows of each variable that is declared in one of the two ways."""
    return {name: value.row_type() for name, value in variables.items() if is_wanted(value)}


def storage_wishes(variables: Mapping[str, Any]) -> dict[str, bool]:
    """The `stored` of each `Derived()` that has one."""
    return {name: each._stored for name, each in variables.items() if is_derived(each) and each._stored is not None}


def hide_from_dataclass(owner: type, name: str, attribute: object) -> None:
    """Take away the attribute's annotation, so that it does not become an argument of `__init__`."""
    if vars(owner).get(name) is attribute and "ClassVar" not in str(_annotations(owner).get(name)):
        _annotations(owner).pop(name, None)


def _annotations(owner: type) -> dict[str, Any]:
    try:
        return owner.__annotations__
    except NameError:
        return {}
