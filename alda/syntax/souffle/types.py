"""Declared types, reduced to what decides a value's form: a primitive's letter, or a record or algebraic type.

A record is a tuple, `nil` is None, and the branch `$Leaf(1)` is `("$Leaf", 1)`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from alda.errors import suggestion
from alda.syntax.souffle.components import Context
from alda.syntax.souffle.grammar import TypeDefinition
from alda.syntax.tree import SyntaxProblemError, start

_PRIMITIVES = {"number": "i", "unsigned": "u", "float": "f", "symbol": "s"}
_LONGEST_CHAIN = 100  # types, each defined by the next; a longer chain is taken for a cycle, to bound the stack


@dataclass(eq=False, repr=False)
class Composite:
    """A record or algebraic type, with the types of each branch's fields. It is equal only to itself."""

    name: str
    branches: dict[str, list[Type]] = field(default_factory=dict)  # a record has one, named ""


Type = str | Composite


def annotation(kind: Type) -> object:
    """The Python type of a type's values."""
    if isinstance(kind, Composite):
        return (tuple | None) if "" in kind.branches else tuple
    return {"i": int, "u": int, "f": float, "s": str}[kind]


class Types:
    """All the types of a program, by their qualified names. Making it checks every definition."""

    def __init__(self, definitions: Sequence[tuple[TypeDefinition, Context]]) -> None:
        self.definitions: dict[str, tuple[TypeDefinition, Context]] = {}
        self.known: dict[str, Type] = dict(_PRIMITIVES)  # the types that are reduced already
        self.branches: dict[str, Composite] = {}  # the algebraic type of each branch
        for definition, context in definitions:
            name = context.qualified(definition.name)
            if self.definitions.setdefault(name, (definition, context))[0] is not definition or name in _PRIMITIVES:
                raise SyntaxProblemError(f"the type `{name}` is defined twice.", start(definition.name))
            if definition.branches is not None:
                self.known[name] = Composite(name)
        self.names = self.definitions.keys() | _PRIMITIVES.keys()
        for name, (definition, context) in self.definitions.items():
            kind = self._reduce(name, ())
            for branch, fields in (definition.branches or {}).items():
                assert isinstance(kind, Composite)
                tag = context.qualified(branch) if branch else ""
                kind.branches[tag] = [self.resolve(each.type, context, each.at) for each in fields]
                if tag and self.branches.setdefault(tag, kind) is not kind:
                    raise SyntaxProblemError(f"the branch `{tag}` is defined twice.", start(definition.name))

    def resolve(self, name: str, context: Context, at: int, within: tuple[str, ...] = ()) -> Type:
        """The type that a name means in a context. `within` are the types whose definitions led here."""
        name = context.parameters.get(name, name)
        if (found := context.find(name, self.names)) is None:
            raise SyntaxProblemError(f"there is no type `{name}`.{suggestion(name, self.names)}", at)
        return self._reduce(found, within)

    def _reduce(self, name: str, within: tuple[str, ...]) -> Type:
        """The primitive or composite type that a subtype or a union comes down to."""
        if name not in self.known:
            definition, context = self.definitions[name]
            if name in within or len(within) > _LONGEST_CHAIN:
                raise SyntaxProblemError(f"the type `{name}` is defined by itself.", start(definition.name))
            first, *others = (self.resolve(str(b), context, start(b), (*within, name)) for b in definition.bases)
            if any(other != first for other in others):
                raise SyntaxProblemError(f"the union `{name}` mixes different kinds of type.", start(definition.name))
            self.known[name] = first
        return self.known[name]

    def branch(self, name: str, context: Context, at: int) -> str:
        """The qualified name of a branch. One of another instance is found too, if no other has its name."""
        found = context.find(name, self.branches)
        similar = [found] if found else [tag for tag in self.branches if tag.endswith(f".{name}")]
        if len(similar) != 1:
            raise SyntaxProblemError(f"there is no branch `{name}`.{suggestion(name, self.branches)}", at)
        return similar[0]
