"""`Facts` and `Derived`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Generic, Never, Self, TypeVar, overload

from alda.live.classes.descriptors import Field
from alda.live.classes.hooks import prepare_on_first_use
from alda.live.program.declaration import Declared, hide_from_dataclass
from alda.live.sets.base import BaseSet
from alda.live.sets.derived import DerivedSet

T = TypeVar("T")


class _DeclaredField(Field, Declared):
    def __set_name__(self, owner: type, name: str) -> None:
        self.name = self.name or name
        self._note_annotation(owner, name)
        prepare_on_first_use(owner)
        if self.is_derived:
            hide_from_dataclass(owner, name, self)

    if TYPE_CHECKING:

        def __call__(self, *arguments: Any, **columns: Any) -> Any:
            """An atom over a module's predicate, in a rule that is written as a function."""


class Facts(_DeclaredField, Generic[T]):
    """Declares a base predicate: a set that you write, and that starts empty. `T` is the type of its rows."""

    is_derived = False

    if TYPE_CHECKING:

        @overload
        def __get__(self, instance: None, owner: type | None = None) -> Self: ...
        @overload
        def __get__(self, instance: object, owner: type | None = None) -> BaseSet[T]: ...
        def __get__(self, instance: object, owner: type | None = None) -> Any: ...
        def __set__(self, instance: object, value: Iterable[T] | None) -> None: ...


class Derived(_DeclaredField, Generic[T]):
    """Declares a derived predicate: a read-only set that its rules keep true. `T` is the type of its rows.

    By default the set is stored once it is read whole, or if it is small. With `stored=True` any read stores it.
    With `stored=False` it is stored only while something follows it, such as a watch. That changes what a read costs,
    and never what it gives.
    """

    is_derived = True

    def __init__(self, *, stored: bool | None = None) -> None:
        if stored is not None and not isinstance(stored, bool):
            raise TypeError(f"Derived(stored={stored!r}): `stored` is True, False or None.")
        self._stored = stored

    if TYPE_CHECKING:

        @overload
        def __get__(self, instance: None, owner: type | None = None) -> Self: ...
        @overload
        def __get__(self, instance: object, owner: type | None = None) -> DerivedSet[T]: ...
        def __get__(self, instance: object, owner: type | None = None) -> Any: ...
        def __set__(self, instance: object, value: Never) -> None: ...
