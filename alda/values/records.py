"""Classes with named fields: dataclasses, named tuples, attrs classes and pydantic models."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple


class Field(NamedTuple):
    """One field of a class."""

    name: str  # of the attribute
    keyword: str | None  # by which the constructor takes it, or None for a pydantic field that only a path leads to
    aliases: tuple[str, ...] = ()  # its other names
    init: bool = True
    kw_only: bool = False


def fields_of(kind: object) -> tuple[Field, ...] | None:
    """All the fields of such a class, in the order of their definition. Anything else gives None."""
    if not isinstance(kind, type):
        return None
    # One kind of class may inherit from another, and then the nearest has made the constructor.
    for base in kind.__mro__:
        attributes = vars(base)
        if "__attrs_attrs__" in attributes:
            return tuple(map(_attrs_field, attributes["__attrs_attrs__"]))
        if "__dataclass_fields__" in attributes:
            return _dataclass_fields(base)
        if "__pydantic_validator__" in attributes:
            return _model_fields(base)
    names = getattr(kind, "_fields", None) if issubclass(kind, tuple) else None
    return None if names is None else tuple(Field(name, name) for name in names)


def positional_names(kind: type) -> tuple[str, ...]:
    """The attributes that a pattern can give, in the order of the constructor."""
    ordered = sorted(fields_of(kind) or (), key=lambda field: field.kw_only)
    return tuple(field.name for field in ordered if field.init)


def attribute_names(kind: type) -> dict[str, str]:
    """The attribute for each name by which a field is known. An attribute's own name comes before another's alias."""
    fields = fields_of(kind) or ()
    by_alias = {alias: field.name for field in fields for alias in field.aliases}
    return by_alias | {field.name: field.name for field in fields}


class Constructor:
    """Makes an instance from values for the given attributes, whatever the class's own constructor calls them."""

    def __init__(self, kind: type, names: tuple[str, ...]) -> None:
        keywords = {field.name: field.keyword for field in fields_of(kind) or ()}
        self._kind: Any = kind
        self._has_paths = any(keywords[name] is None for name in names)
        self._keywords = names if self._has_paths else tuple(keywords[name] or name for name in names)

    def __call__(self, *values: Any) -> Any:
        arguments = dict(zip(self._keywords, values, strict=True))
        if self._has_paths:
            return self._kind.__pydantic_validator__.validate_python(arguments, by_alias=False, by_name=True)
        return self._kind(**arguments)


def _attrs_field(attribute: Any) -> Field:
    keyword = getattr(attribute, "alias", None) or attribute.name.lstrip("_")
    return Field(attribute.name, keyword, (keyword,), attribute.init, bool(attribute.kw_only))


def _dataclass_fields(kind: Any) -> tuple[Field, ...]:
    described = vars(kind).get("__pydantic_fields__", {})
    fields = []
    for each in dataclasses.fields(kind):
        field = Field(each.name, each.name)
        if each.name in described:
            field = _pydantic_field(each.name, described[each.name], getattr(kind, "__pydantic_config__", {}))
        fields.append(field._replace(init=each.init, kw_only=each.kw_only is True))
    return tuple(fields)


def _model_fields(kind: Any) -> tuple[Field, ...]:
    described, config = getattr(kind, "model_fields", {}), getattr(kind, "model_config", {})
    return tuple(_pydantic_field(name, info, config) for name, info in described.items())


def _pydantic_field(name: str, info: Any, config: Mapping[str, Any]) -> Field:
    accepted = info.validation_alias or info.alias or name
    keywords = [choice for choice in getattr(accepted, "choices", [accepted]) if isinstance(choice, str)]
    aliases = (*keywords, info.alias) if info.alias else tuple(keywords)
    if config.get("validate_by_alias") is False:
        return Field(name, name, aliases)
    return Field(name, keywords[0] if keywords else None, aliases)
