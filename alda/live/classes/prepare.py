"""Prepares a class: links the rule sets that it has and inherits, and installs their fields."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from types import MemberDescriptorType
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.columns import every_atom
from alda.analysis.link import LinkedUnit
from alda.errors import AldaError, Problem, not_a_predicate, report, warn
from alda.live.classes.descriptors import Field, LocalDerived, Undeclared
from alda.live.classes.instances import state_of
from alda.live.pickling.objects import make_copyable
from alda.live.program.compiled import CompiledProgram
from alda.live.program.declaration import Declared, is_derived, is_facts, row_types, storage_wishes
from alda.live.program.definition import Definition, definition_of
from alda.live.state.instance import PROGRAM_GETTER
from alda.live.sync.lock import Lock
from alda.live.sync.operation import Operation, atomically
from alda.syntax.reader import constant_as_variable, is_class_like, is_constant_like
from alda.syntax.scope import MISSING, field_of

_PROGRAM = "__alda_compiled__"  # where a prepared class keeps its program

_preparing = Lock()  # preparing a class may change its bases too


class _Attribute(NamedTuple):
    """An attribute as the user wrote it, and the class that it is in."""

    value: Any
    owner: type


_ABSENT = _Attribute(MISSING, object)


def program_of(cls: type) -> CompiledProgram:
    """The class's program. The first call prepares the class, or raises for the mistakes in it."""
    program: CompiledProgram | None = vars(cls).get(_PROGRAM)
    return program or atomically(_prepare_once, cls)


def _prepare_once(operation: Operation, cls: type) -> CompiledProgram:
    operation.lock(_preparing)
    try:
        return vars(cls).get(_PROGRAM) or _prepare(cls)
    finally:
        operation.release(_preparing)  # the operation may be a slow rule that has made an instance


def _prepare(cls: type) -> CompiledProgram:
    _restore_attrs_fields(cls)
    attributes = _attributes(cls)
    program = _link(attributes)
    report(_mistakes(cls, program, attributes))
    if program.base_fields or program.derived_fields:
        _require_ordinary_instances(cls)
    if _why_not_ordinary(cls) is None:
        _add_local_names(program, attributes)
    _install_fields(cls, program, attributes)
    if cls.__dictoffset__:
        make_copyable(cls, state_of)
    type.__setattr__(cls, PROGRAM_GETTER, classmethod(program_of))  # its rules may have come after the class statement
    type.__setattr__(cls, _PROGRAM, program)
    for problem in (*_doubtful_variables(program, attributes), *program.linked.doubts()):
        warn(str(problem))
    return program


def _restore_attrs_fields(cls: type) -> None:
    """attrs takes an annotated `Facts()` out of the class, and keeps it only as the default of its `__init__`."""
    for base in reversed(cls.__mro__):
        for attribute in vars(base).get("__attrs_attrs__", ()):
            if is_facts(attribute.default) and not hasattr(base, attribute.name):
                type.__setattr__(base, attribute.name, attribute.default)


def _attributes(cls: type) -> dict[str, _Attribute]:
    found: dict[str, _Attribute] = {}
    for base in reversed(cls.__mro__[:-1]):
        for name, value in vars(base).items():
            if not isinstance(value, Undeclared):
                found[name] = _Attribute(value, base)
            elif value.own:
                found[name] = _Attribute(value.default, base)
    return found


def _link(attributes: dict[str, _Attribute]) -> CompiledProgram:
    units: list[LinkedUnit] = []
    definitions: list[Definition] = []
    for name, (value, owner) in attributes.items():
        if (definition := definition_of(value)) and definition not in definitions:
            fields = {name for name, each in _attributes(owner).items() if isinstance(each.value, Declared)}
            units.append(LinkedUnit(name, definition.unit, fields, owner))
            definitions.append(definition)
    values = {name: attribute.value for name, attribute in attributes.items()}
    scopes = [definition.scope for definition in definitions]
    return CompiledProgram(
        units, scopes, row_types(values, is_facts), row_types(values, is_derived), stored=storage_wishes(values)
    )


def _require_ordinary_instances(cls: type) -> None:
    if message := _why_not_ordinary(cls):
        raise AldaError(message)


def _why_not_ordinary(cls: type) -> str | None:
    """Why its instances cannot hold live sets, if they cannot."""
    if not any("__dict__" in vars(base) for base in cls.__mro__):
        return (
            f"instances of `{cls.__name__}` have no `__dict__`, so they cannot hold live sets. "
            'Remove its `__slots__`, pass `slots=False`, or add "__dict__" to them.'
        )
    config = getattr(cls, "__pydantic_config__", None) or {}
    if hasattr(cls, "__pydantic_fields_set__") or config.get("validate_assignment"):
        return (
            f"pydantic assigns the fields of `{cls.__name__}` where the rules cannot see, so they cannot be live sets. "
            "Put the rules on a plain class or a dataclass, and give that the model's data."
        )
    return None


def _add_local_names(program: CompiledProgram, attributes: dict[str, _Attribute]) -> None:
    """Note the local predicates whose names are not those of a field, a method, a property or the like."""
    taken = {"self", *program.base_fields, *program.derived_fields}
    taken |= {name for name, attribute in attributes.items() if hasattr(type(attribute.value), "__get__")}
    for predicate, place in program.linked.places.items():
        name = place.name
        if place.kind != "local" or name in taken or not name.isidentifier() or name.startswith("__"):
            continue
        if predicate in program.linked.derived:
            program.local_derived.setdefault(name, []).append(predicate)
        else:
            program.local_bases |= {name}


def _install_fields(cls: type, program: CompiledProgram, attributes: dict[str, _Attribute]) -> None:
    """Give a descriptor to each field that the rules use and the class does not declare."""
    fields = (*program.base_fields, *program.derived_fields, *program.value_fields, *program.link_fields)
    for name in (*fields, *program.local_bases, *program.local_derived):
        default, owner = attributes.get(name, _ABSENT)
        if isinstance(default, Field) and default.name != name:
            raise AldaError(
                f"`{cls.__name__}.{name}` needs a `{type(default).__name__}()` of its own, in the class body."
            )
        if not hasattr(type(default), "__get__") and name != "self" and cls.__dictoffset__:
            if default is not MISSING:
                program.defaults[name] = default
            kind = LocalDerived if name in program.local_derived else Undeclared
            type.__setattr__(cls, name, kind(name, default, own=owner is cls))
    paths = {predicate: place.name.split(".") for predicate, place in program.linked.places.items()}
    program.computed = frozenset(
        predicate
        for predicate, (root, *rest) in paths.items()
        if root == "self" and not (rest and field_of(cls, rest[0]))
    )
    # A field of a base class's rules may be an ordinary attribute here, and keeps its default.
    for name, (default, _) in attributes.items():
        if any(isinstance(vars(base).get(name), Undeclared) for base in cls.__mro__):
            program.defaults.setdefault(name, default)


def derives_facts(name: str) -> str:
    return f"`{name}` is declared `Facts()`, but a rule derives it. Declare it `Derived()`."


def _mistakes(cls: type, program: CompiledProgram, attributes: dict[str, _Attribute]) -> Iterator[Problem]:
    """Where the rules and the class's other attributes do not fit together. Each name is reported once."""
    linked, reported = program.linked, set()
    heads = {id(rule.head) for rule in linked.checked.rules}
    for atom in every_atom(linked.checked.rules):
        for var in ir.occurrences(atom.args):
            if is_constant_like(var.name) and var.name in attributes and var.name not in reported:
                reported.add(var.name)
                yield ir.problem(constant_as_variable(var.name, f"self.{var.name}"), var.position)
        place = linked.places.get(atom.predicate)
        if place is None or place.kind != "field" or atom.predicate in reported:
            continue
        if message := _clash(cls, place.name, attributes.get(place.name, _ABSENT).value, id(atom) in heads):
            reported.add(atom.predicate)
            yield ir.problem(message, atom.position)


def _doubtful_variables(program: CompiledProgram, attributes: dict[str, _Attribute]) -> Iterable[Problem]:
    """The variables in CamelCase that name attributes which the rules could not see when they were read."""
    linked = program.linked
    warned = {problem.location for entry in linked.units for problem in entry.unit.warnings}
    found: dict[str, Problem | None] = {}
    for entry in linked.units:
        for atom in every_atom(entry.unit.rules) if entry.unit.dialect == "alda" else ():
            for var in ir.occurrences(atom.args):
                if is_class_like(var.name) and var.name in attributes:
                    problem = ir.problem(constant_as_variable(var.name, f"self.{var.name}"), var.position)
                    found[var.name] = None if problem.location in warned else found.get(var.name, problem)
    return filter(None, found.values())


def _clash(cls: type, name: str, value: object, is_head: bool) -> str | None:
    """Why the class's attribute cannot be the field that an atom takes it for, if it cannot."""
    if is_facts(value) and is_head:
        return derives_facts(name)
    if isinstance(value, Field) or not hasattr(type(value), "__get__"):
        return None
    if isinstance(value, MemberDescriptorType):
        return (
            f"`{name}` is a slot of `{cls.__name__}`, where writes cannot be seen. "
            "Take it out of `__slots__`, or pass `slots=False`."
        )
    if callable(value) or isinstance(value, classmethod):
        return not_a_predicate(f"self.{name}")
    return (
        f"`{name}` is already a {type(value).__name__} of `{cls.__name__}`, so it cannot be a predicate too. "
        "Rename one of them."
    )
