"""Pickles of rule sets.

One that belongs to a class or a module is pickled by name, as a function is. Any other is pickled as its text and the
Python values that it uses, in a dict whose form is for good: see `pack`.
"""

from __future__ import annotations

import pickle
from contextlib import suppress
from importlib import import_module
from pkgutil import resolve_name
from types import CellType, FrameType, ModuleType
from typing import Any

from alda.errors import AldaError
from alda.live.pickling.sources import module_name
from alda.live.program.definition import Definition, Recipe, build, definition_of
from alda.syntax.scope import MISSING, Scope
from alda.syntax.source import TextSource


def by_name(definition: Definition, instance: object) -> tuple[Any, ...] | None:
    """The reduction, unless it is better to send the text."""
    module, shared = module_name(definition.scope.module), definition.unit.shared

    def holders(namespace: Any) -> list[str]:
        return [name for name, value in list(namespace.items()) if definition_of(value) is definition and name != "_"]

    if instance is not None:
        for name in (name for base in type(instance).__mro__ for name in holders(vars(base))):
            if definition_of(getattr(instance, name)) is definition:
                return getattr, (instance, name)
    elif definition.home and "<locals>" not in definition.home.__qualname__ and holders(vars(definition.home)):
        return getattr, (definition.home, holders(vars(definition.home))[0])
    # A new process does not run all of the main script, so what is defined there may be missing.
    elif module and (shared or module != "__main__") and holders(definition.scope.module):
        return resolve_name, (f"{module}:{holders(definition.scope.module)[0]}",)
    if instance is not None or shared or any(rule.head.predicate.startswith("self.") for rule in definition.unit.rules):
        raise AldaError(
            "these rules belong to a class or a module, so they are pickled by name, and no name leads to them. "
            "Define them at the top level of a module, or in a class there."
        )
    return None


def pack(definition: Definition) -> dict[str, Any]:
    """The stored form: the recipe's fields, the name, the module, and the values and modules that the rules use."""
    scope, module = definition.scope, module_name(definition.scope.module)
    values, modules = {}, {}
    for name in sorted((scope.used | scope.cells.keys()) - definition.unit.borrowed.keys()):
        if isinstance(value := scope.own(name), ModuleType):
            modules[name] = value.__name__
        elif value is not MISSING and (name in scope.cells or module is None or _is_picklable(value)):
            values[name] = value  # of a module's variables, those that cannot travel may be there already
    return definition.recipe._asdict() | {
        "name": definition.name,
        "module": module,
        "values": values,
        "modules": modules,
    }


def _is_picklable(value: object) -> bool:
    with suppress(Exception):
        return bool(pickle.dumps(value))
    return False


def unpack(state: dict[str, Any], frame: FrameType) -> Definition:
    """Read the rules of a stored form again."""
    recipe = Recipe(**{name: state[name] for name in Recipe._fields if name in state})
    values = state["values"] | {name: import_module(module) for name, module in state["modules"].items()}
    namespace: dict[str, Any] = {}
    with suppress(ImportError):  # if the rules need more of it than came with them, reading them will say so
        namespace = vars(import_module(state["module"])) if state["module"] else {}
    source = None if recipe.paths else TextSource(recipe.text, "<rules>")
    definition = build(recipe, source, Scope(namespace, {name: CellType(v) for name, v in values.items()}), frame)
    definition.name = state["name"]
    return definition
