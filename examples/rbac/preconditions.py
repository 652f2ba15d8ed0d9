"""The one error, and the checks on names that every component makes."""

from collections.abc import Container, Hashable


class RBACError(ValueError):
    """A call was refused, and has changed nothing."""


def require_known(kind: str, name: Hashable, names: Container[Hashable]) -> None:
    if name not in names:
        raise RBACError(f"there is no {kind} {name!r}")


def require_new(kind: str, name: Hashable, names: Container[Hashable]) -> None:
    if name is ...:  # `match` would take it for a free column
        raise RBACError(f"`...` is not a valid {kind} name")
    if name in names:
        raise RBACError(f"{kind} {name!r} already exists")


def listing(names: set[Hashable]) -> str:
    """Names need not be comparable, so they are sorted as text."""
    return ", ".join(sorted(map(repr, names)))
