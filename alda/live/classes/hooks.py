"""Has a class prepared when its first instance is made, and each of its subclasses too.

It cannot be done sooner. Until the class statement and its decorators are done, a dataclass would take the descriptors
for defaults, and Python 3.11 would turn an error into a `RuntimeError`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from alda.live.classes.prepare import program_of
from alda.live.state.instance import PROGRAM_GETTER


class _New:
    """Stands in for a class's `__new__`, and keeps the signature that the class had."""

    def __init__(self, owner: type, own: Any) -> None:
        self.owner, self.own = owner, own

    def __set_name__(self, owner: type, name: str) -> None:
        self.owner = owner  # a decorator has made the class anew

    def __get__(self, instance: object, cls: Any) -> Callable[..., Any]:
        inner = self.own.__get__(None, cls) if self.own else super(self.owner, cls).__new__  # type: ignore[arg-type]

        def __new__(kind: Any, /, *arguments: Any, **keywords: Any) -> Any:
            program_of(kind)
            if inner is not object.__new__:
                return inner(kind, *arguments, **keywords)
            if (arguments or keywords) and kind.__init__ is object.__init__:
                raise TypeError(f"{kind.__name__}() takes no arguments")
            return inner(kind)

        plain = _no_arguments if cls.__init__ is object.__init__ else cls.__init__
        __new__.__wrapped__ = plain if inner is object.__new__ else inner  # type: ignore[attr-defined]
        return __new__


def _no_arguments(self: object) -> None: ...


def prepare_on_first_use(owner: Any) -> None:
    """Hook a class that is being defined with a rule set or a declared field."""
    is_hooked = has_rules(owner)
    _hook_new(owner)
    if is_hooked:
        return
    type.__setattr__(owner, PROGRAM_GETTER, classmethod(program_of))
    own = vars(owner).get("__init_subclass__")

    # A subclass may get its `__new__` from elsewhere, such as `dict`, and never reach this class's.
    def __init_subclass__(cls: Any, /, **keywords: Any) -> None:
        above = next(base for base in cls.__mro__ if vars(base).get("__init_subclass__") is hook)
        (own.__get__(None, cls) if own else super(above, cls).__init_subclass__)(**keywords)
        _hook_new(cls)

    hook: Any = classmethod(__init_subclass__)
    owner.__init_subclass__ = hook


def _hook_new(cls: Any) -> None:
    if not isinstance(next(vars(base)["__new__"] for base in cls.__mro__ if "__new__" in vars(base)), _New):
        cls.__new__ = _New(cls, vars(cls).get("__new__"))


def has_rules(cls: type) -> bool:
    return any(isinstance(vars(base).get("__new__"), _New) for base in cls.__mro__)
