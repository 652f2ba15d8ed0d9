"""What equality says about the instances of a class, and whether they can change."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from numbers import Number
from operator import attrgetter
from types import FunctionType, MemberDescriptorType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

TRACKED = "__alda_tracked__"  # what `tracked` leaves on a class

_BUILT_IN_VALUES = (str, bytes, tuple, frozenset)
_STANDARD_VALUES = ("datetime", "decimal", "fractions", "ipaddress", "pathlib", "re", "uuid", "zoneinfo")  # modules
_STANDARD_OPAQUE = ("Decimal", "datetime", "time")  # 1.0 equals 1.00, and noon here equals some hour elsewhere

# The methods that dataclasses, attrs and `namedtuple` write, and those that only make an instance.
_GENERATED_METHODS = frozenset(
    f"__{name}__"
    for name in (
        *("init", "new", "post_init", "attrs_post_init", "repr", "eq", "ne", "lt", "le", "gt", "ge", "hash"),
        *("setattr", "delattr", "getstate", "setstate"),
    )
)


class Nature(NamedTuple):
    """What holds for every instance of one class."""

    family: type | None  # instances of two classes can be equal only if those have the same family
    is_opaque: bool  # two instances can be equal although they, or their parts, differ
    is_immutable: bool
    is_plain: bool  # immutable, and without code of the user's that an expression could call
    parts: Callable[[Any], Iterable[Any]] | None = None  # the values that an immutable instance is made of


_known: WeakKeyDictionary[type, Nature] = WeakKeyDictionary()
_standard: dict[type, Nature] = {}  # quicker to look up, for the classes that never go away


def nature_of(kind: type) -> Nature:
    nature = _standard.get(kind) or _known.get(kind)
    if nature is None:
        is_permanent = _is_standard(kind) and getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind
        nature = (_standard if is_permanent else _known)[kind] = _examine(kind)
    return nature


def is_tracked(kind: type) -> bool:
    return hasattr(kind, TRACKED)


def has_identity_equality(kind: type) -> bool:
    return kind.__eq__ is object.__eq__ and kind.__hash__ is not None  # type: ignore[comparison-overlap]


def are_confusable(one: type, other: type) -> bool:
    """Whether they are unrelated classes of the user's that can be equal only through a built-in base class."""
    return (
        not (issubclass(one, other) or issubclass(other, one))
        and not (_is_standard(one) or _is_standard(other))
        and all(kind.__eq__ in (tuple.__eq__, int.__eq__, str.__eq__) for kind in (one, other))
    )


def _examine(kind: type) -> Nature:
    base = next((base for base in (Number, *_BUILT_IN_VALUES) if issubclass(kind, base)), None)
    parts = iter if base in (tuple, frozenset) else None
    if issubclass(kind, Enum):
        return Nature(base, False, True, not _has_members(kind))
    if kind.__module__.partition(".")[0].lstrip("_") in _STANDARD_VALUES:
        reads_files = hasattr(kind, "exists")
        return Nature(base, kind.__name__ in _STANDARD_OPAQUE, True, not reads_files)
    if base is not None:
        inherits_equality = not isinstance(kind.__eq__, FunctionType)
        is_bare = not _has_state(kind)
        return Nature(base, not (inherits_equality and is_bare), True, is_bare and not _has_members(kind), parts)
    if (fields := _frozen_fields(kind)) is not None:
        is_opaque = not (has_identity_equality(kind) or _compares_every_field(kind))
        is_plain = not (has_identity_equality(kind) or _has_members(kind))
        return Nature(None, is_opaque, True, is_plain, lambda value: [getattr(value, name, None) for name in fields])
    if kind in (type(None), type(...), range):
        return Nature(None, False, True, True)
    is_immutable = kind.__hash__ is not None and not _has_state(kind)
    return Nature(None, not has_identity_equality(kind), is_immutable, False)


def _has_state(kind: type) -> bool:
    """Whether its instances have attributes that can be assigned."""
    return bool(kind.__dictoffset__) or any(slots_of(kind))


def slots_of(kind: type) -> Iterator[str]:
    for base in kind.__mro__:
        if "__slots__" in vars(base):
            yield from (name for name, value in vars(base).items() if isinstance(value, MemberDescriptorType))


def _has_members(kind: type) -> bool:
    """Whether the user has given it methods or properties that an expression could call."""
    return any(
        isinstance(value, FunctionType | property | classmethod | staticmethod) and not _is_standard(value)
        for base in kind.__mro__
        if not _is_standard(base)
        for name, value in vars(base).items()
        if name not in _GENERATED_METHODS
    )


def _is_standard(definition: Any) -> bool:
    """Whether the class or function comes with Python."""
    return str(getattr(definition, "__module__", None)).partition(".")[0] in sys.stdlib_module_names


def _frozen_fields(kind: type) -> tuple[str, ...] | None:
    """The fields of a frozen dataclass, attrs class or pydantic model."""
    if dataclasses.is_dataclass(kind) and kind.__dataclass_params__.frozen:  # type: ignore[attr-defined]
        return tuple(field.name for field in dataclasses.fields(kind))
    if hasattr(kind, "__attrs_attrs__") and getattr(kind.__setattr__, "__name__", "") == "_frozen_setattrs":
        return tuple(map(attrgetter("name"), kind.__attrs_attrs__))
    if hasattr(kind, "__pydantic_fields_set__") and getattr(kind, "model_config", {}).get("frozen"):
        return tuple(kind.model_fields)  # type: ignore[attr-defined]
    return None


def _compares_every_field(kind: Any) -> bool:
    """Whether its `__eq__` is one that dataclasses or attrs wrote, for this very class and for all its fields."""
    equality = vars(kind).get("__eq__")
    if not isinstance(equality, FunctionType) or not equality.__code__.co_filename.startswith(("<string>", "<attrs")):
        return False
    if hasattr(kind, "__attrs_attrs__"):
        return all(field.eq and not field.eq_key for field in kind.__attrs_attrs__)
    # Text given to `python -c` or `exec` has that file name too, but its methods were not made inside a function.
    return "__create_fn__" in equality.__code__.co_qualname and all(field.compare for field in dataclasses.fields(kind))


def has_objects(values: Iterable[Any]) -> bool:
    """Whether any of the values, or of their parts, is not plain."""
    return any(True for _ in objects_in(values))


def objects_in(values: Iterable[Any]) -> Iterator[Any]:
    """Those of the values, and of their parts at any depth, that are not plain."""
    pending, seen = list(values), set()
    while pending:
        value = pending.pop()
        if type(value) not in (int, str, float) and id(value) not in seen:
            seen.add(id(value))
            nature = nature_of(type(value))
            if not nature.is_plain:
                yield value
            if nature.parts is not None:
                pending += nature.parts(value)
