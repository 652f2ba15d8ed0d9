"""Instantiates components. As with `use`, each instance's relations and types get its name as a prefix."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from alda.errors import suggestion
from alda.syntax.souffle.grammar import Clause, Component, Init, Instance, Override
from alda.syntax.tree import SyntaxProblemError, start

# These stop a component that contains or inherits itself, and nesting that multiplies the instances.
_DEEPEST = 100
_MOST_INSTANCES = 20_000


class Context(NamedTuple):
    """The instance that an item is in, and the values of its component's parameters."""

    path: tuple[str, ...] = ()
    parameters: Mapping[str, str] = {}

    def qualified(self, name: str) -> str:
        return ".".join((*self.path, name))

    def find(self, name: str, known: Container[str]) -> str | None:
        """The qualified name in `known` that a name means here, or None. The innermost instance that has it wins."""
        candidates = (".".join((*self.path[:length], name)) for length in range(len(self.path), -1, -1))
        return next((candidate for candidate in candidates if candidate in known), None)


class _Found(NamedTuple):
    """A component, and the scope in which it was defined."""

    component: Component
    around: _Scope


class _Scope(NamedTuple):
    """The components that can be named at some point of the program, and the values of the parameters there."""

    components: Mapping[str, _Found]
    parameters: Mapping[str, str]


def instantiate(items: Sequence[Any]) -> list[tuple[Any, Context]]:
    """All relations, types, clauses and directives, each with its context."""
    return list(_Instantiator().contents(items, _Scope({}, {}), (), frozenset(), 0))


class _Instantiator:
    def __init__(self) -> None:
        self.instances = 0

    def contents(
        self, items: Sequence[Any], outer: _Scope, path: tuple[str, ...], overridden: frozenset[str], depth: int
    ) -> Iterator[tuple[Any, Context]]:
        """The items of a program or component, with each `.init` replaced by the items of its instance.

        Heads of the `overridden` relations are left out, because a component that inherits this one replaces their
        rules.
        """
        scope, context = _within(items, outer), Context(path, outer.parameters)
        for item in items:
            if isinstance(item, Init):
                yield from self._instance(item.instance, scope, (*path, str(item.name)), frozenset(), depth)
            elif isinstance(item, Clause):
                if heads := tuple(head for head in item.heads if head.value not in overridden):
                    yield item._replace(heads=heads), context
            elif item is not None and not isinstance(item, Component | Override):
                yield item, context

    def _instance(
        self, instance: Instance, scope: _Scope, path: tuple[str, ...], overridden: frozenset[str], depth: int
    ) -> Iterator[tuple[Any, Context]]:
        """The items of one instance: first those of its bases, then its own."""
        self.instances += 1
        if depth > _DEEPEST or self.instances > _MOST_INSTANCES:
            message = f"the component `{instance.name}` contains or inherits itself, or is instantiated too often."
            raise SyntaxProblemError(message, start(instance.name))
        component, inner = _apply(instance, scope)
        hidden = overridden.union(item.name for item in component.items if isinstance(item, Override))
        for base in component.bases:
            yield from self._instance(base, inner, path, hidden, depth + 1)
            inner = inner._replace(components={**inner.components, **_nested(base, inner)})
        yield from self.contents(component.items, inner, path, overridden, depth + 1)


def _nested(base: Instance, scope: _Scope) -> dict[str, _Found]:
    """The components that are defined in a base, or in its own bases."""
    component, inner = _apply(base, scope)
    found = {name: each for above in component.bases for name, each in _nested(above, inner).items()}
    own = _within(component.items, inner._replace(components={**inner.components, **found})).components
    return found | {item.head.name: own[item.head.name] for item in component.items if isinstance(item, Component)}


def _within(items: Sequence[Any], outer: _Scope) -> _Scope:
    """The scope inside a program or component. The components defined among its items can all name each other."""
    components = dict(outer.components)
    scope = _Scope(components, outer.parameters)
    components.update({item.head.name: _Found(item, scope) for item in items if isinstance(item, Component)})
    return scope


def _apply(instance: Instance, scope: _Scope) -> tuple[Component, _Scope]:
    """The component that an instance names, and the scope of its body, with the arguments bound to its parameters."""
    name = scope.parameters.get(instance.name, str(instance.name))
    if name not in scope.components:
        message = f"there is no component `{name}`.{suggestion(name, map(str, scope.components))}"
        raise SyntaxProblemError(message, start(instance.name))
    component, around = scope.components[name]
    if len(instance.arguments) != len(component.head.arguments):
        message = (
            f"the component `{name}` takes {len(component.head.arguments)} parameters, not {len(instance.arguments)}."
        )
        raise SyntaxProblemError(message, start(instance.name))
    actual = [scope.parameters.get(argument, str(argument)) for argument in instance.arguments]
    passed = {name: scope.components[name] for name in actual if name in scope.components}
    parameters = {**around.parameters, **dict(zip(map(str, component.head.arguments), actual, strict=True))}
    return component, _Scope({**around.components, **passed}, parameters)
