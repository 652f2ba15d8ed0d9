"""Tells apart values that Python finds equal, such as `2` and `2.0`.

The *variant* of a value is a hashable stand-in that equals only the variants of interchangeable values. An integer, a
string, a float that is not whole, or an object that equals only itself is its own variant.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from alda.values.nature import has_identity_equality, is_tracked, nature_of, objects_in, slots_of
from alda.values.sequences import is_tuple_like

_DEEPEST_STATE = 4  # objects within objects whose attributes are compared, since they may form a cycle
_DEEPEST_NESTING = 60  # of tuples and lists; a deeper one is told apart from all others


class _Variant(tuple[Any, Any]):
    """A signature, and the value. The signature of a sequence is its class, its parts' variants and its state."""

    __slots__ = ()


class _UnhashableVariant(_Variant):
    """Its second part only stands for the value, which is kept beside it."""

    value: Any


class _Unhashable:
    """Stands for a list or the like where a value must be hashed. It is in no predicate."""

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = _snapshot(value, _DEEPEST_STATE)

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Unhashable) and (self.value is other.value or bool(self.value == other.value))


def _snapshot(value: Any, depth: int) -> Any:
    """An equal value that stays as it is when the built-in containers in this one change."""
    kind = type(value)
    if depth and kind in (list, tuple):
        return kind([_snapshot(part, depth - 1) for part in value])
    if depth and kind is dict:
        return {key: _snapshot(part, depth - 1) for key, part in value.items()}
    return kind(value) if kind in (set, bytearray) else value


def variant_of(value: Any, depth: int = _DEEPEST_STATE) -> Any:
    """With a `depth` of 0, equal objects of one class are one variant, whatever their attributes."""
    kind = type(value)
    if kind is int or kind is str:
        return value
    if kind is float:
        return _Variant((float, value)) if value.is_integer() else value
    if kind is bool:
        return _Variant((bool, value))
    if value is None or has_identity_equality(kind):
        return value
    if kind in (tuple, list) and _is_too_deep(value):
        return _wrap(id(value), value)
    return _wrap(_signature(value, depth), value)


def _is_too_deep(sequence: Sequence[Any]) -> bool:
    """Whether its signature would overflow the stack, as that of a list which holds itself would."""
    level = [sequence]
    for _ in range(_DEEPEST_NESTING):
        level = list({id(part): part for whole in level for part in whole if type(part) in (tuple, list)}.values())
        if not level:
            return False
    return True


def _wrap(signature: Any, value: Any) -> _Variant:
    try:
        hash(value)
    except TypeError:
        variant = _UnhashableVariant((signature, frozenset(value) if isinstance(value, set) else _Unhashable(value)))
        variant.value = value
        return variant
    return _Variant((signature, value))


def _signature(value: Any, depth: int) -> Any:
    kind = type(value)
    nature = nature_of(kind)
    if nature.is_plain and nature.parts is None:
        return (kind, repr(value)) if nature.is_opaque and depth else kind
    if isinstance(value, frozenset):
        return kind, frozenset([variant_of(part, depth) for part in value])
    if isinstance(value, list) or is_tuple_like(value):
        parts = [variant_of(part, depth) for part in value]
        if isinstance(value, list):  # what is computed from one list is not refreshed with an equal one
            return kind, *parts, id(value)
        return kind, *parts, _state(value, depth) if nature.is_opaque and isinstance(value, tuple) else None
    if is_tracked(kind) or kind.__hash__ is None:  # it may change, and then an equal one must not have stood in for it
        return id(value)
    if nature.is_opaque:
        return kind, _state(value, depth)
    return (kind, *[variant_of(part, depth) for part in nature.parts(value)]) if nature.parts else kind


def _state(value: Any, depth: int) -> Any:
    """What can differ between two equal instances of an opaque class."""
    if not depth:
        return None
    slots = [(name, getattr(value, name, None)) for name in slots_of(type(value))]
    attributes = [*getattr(value, "__dict__", {}).items(), *slots]
    return tuple([(name, _attribute_variant(part, depth - 1)) for name, part in attributes])


def _attribute_variant(value: Any, depth: int) -> Any:
    """Of a container that an object keeps, what it holds now counts, and not which container it is."""
    if type(value) in (list, set, dict) and depth:
        parts = value.items() if isinstance(value, dict) else value
        return type(value), tuple([_attribute_variant(part, depth - 1) for part in parts])
    return variant_of(value, depth) if type(value).__hash__ is not None else id(value)


def compared_by_state(values: Iterable[Any]) -> Iterator[Any]:
    """The mutable objects, among the values and in them, whose present state `==` looks at."""
    pending, seen = list(objects_in(values)), set[int]()
    while pending:
        value = pending.pop()
        kind = type(value)
        if id(value) not in seen and kind.__hash__ is None:
            seen.add(id(value))
            if kind in (list, dict, set, bytearray):  # a key has a snapshot of these
                pending += objects_in(value.values() if kind is dict else value)
            else:
                yield value
                slots = [getattr(value, name, None) for name in slots_of(kind)]
                pending += objects_in([*getattr(value, "__dict__", {}).values(), *slots])


def value_in(variant: Any) -> Any:
    """The very value that the variant was made of. Anything else is given back as it is."""
    kind = type(variant)
    return variant[1] if kind is _Variant else variant.value if kind is _UnhashableVariant else variant


def is_hashable(variant: Any) -> bool:
    """It raises for the variant of a value that no row can hold."""
    return type(variant) is not _UnhashableVariant or hash(variant.value) is not None


def key_of(variant: Any) -> Any:
    """A hashable value that equals the key of every variant of an equal value."""
    return variant[1] if isinstance(variant, _Variant) else variant


def part_of(index: int, length: int) -> Callable[[Any], Any]:
    """The function from the variant of a sequence of that length to that of one part. It gives None for others."""

    def part(variant: Any) -> Any:
        if not is_sequence_of(length, variant):
            return None
        signature = variant[0]
        return variant_of(value_in(variant)[index]) if type(signature) is int else signature[index + 1]

    return part


def is_sequence_of(length: int, variant: Any) -> bool:
    """Whether it is the variant of a value that a tuple pattern of that length matches."""
    value = value_in(variant)
    if not (isinstance(value, list) or is_tuple_like(value)):
        return False
    return (len(value) if type(variant[0]) is int else len(variant[0]) - 2) == length


def tuple_of(*parts: Any) -> Any:
    """The variant of the tuple whose parts have these variants."""
    return _wrap((tuple, *parts, None), tuple(map(value_in, parts)))


def first_of(variants: Sequence[Any]) -> Any:
    """One of some variants of equal values, chosen by class so that their order does not matter."""
    return variants[0] if len(variants) == 1 else min(variants, key=lambda each: type(value_in(each)).__qualname__)
