"""Judges whether what an expression looks at can change unseen, and words the warning for it."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator, MutableMapping, MutableSequence, MutableSet
from contextvars import ContextVar
from enum import Enum, IntEnum
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

from alda.live.objects.hooks import is_followed
from alda.syntax.scope import Predicate, field_of
from alda.values.nature import is_tracked, nature_of, objects_in, slots_of
from alda.values.sequences import is_sqlalchemy

_CLOCKS = {
    "time": ("time", "time_ns", "monotonic", "monotonic_ns", "perf_counter", "perf_counter_ns", "clock_gettime"),
    "datetime": ("now", "utcnow", "today"),
    "django": ("now", "localtime", "localdate"),
}
_TIME_ARGUMENTS = {"localtime": 1, "gmtime": 1, "ctime": 1, "asctime": 1, "strftime": 2}  # with fewer, it takes now
_RANDOM = {"uuid": ("uuid1", "uuid4", "uuid7"), "posix": ("urandom",), "nt": ("urandom",)}


class Use(IntEnum):
    """How closely an expression looks at a value."""

    IDENTITY = 0
    CONTENTS = 1  # as `==` and `not` do: into a container, but not into another object
    ATTRIBUTES = 2
    PARTS = 3  # as a function of the user's may: also into the objects that a tuple or a frozen object holds


class Sighting(NamedTuple):
    """One place in an expression's text where it has a value."""

    text: str
    use: Use
    attribute: str | None = None  # the one that it goes on to read
    is_kept: bool = True  # a container there may be someone else's, and not one that the rule has made
    arguments: int = 0  # how many it passes, if it calls the value


class Cause(NamedTuple):
    """Why a result may go stale. A rule is warned of each `subject` once."""

    subject: object
    message: str


def cause_of(value: Any, sighting: Sighting) -> Cause | None:
    """Why looking at the value cannot be followed, if it cannot. Something else holds the value."""
    kind = type(value)
    if outside := _outside_world(value, sighting):
        return Cause(
            outside,
            f"a maintained rule reads {outside} through `{sighting.text}`, and will not see that change. "
            "Keep the value in a plain field that you assign, such as `self.now`, "
            "or pass it to `infer` with each question.",
        )
    if isinstance(value, Predicate) or not (can_change(value) or _is_variable(value, sighting.attribute)):
        return None
    if is_container(value) and not _is_variable(value, sighting.attribute):
        is_ours = not (sighting.is_kept or kind.__hash__ is not None)  # a row cannot have brought it
        if sighting.use is Use.IDENTITY or is_ours or hasattr(value, "_sa_adapter"):
            return None  # a mapped collection reports its changes through its owner
        return Cause(
            sighting.text,
            f"a maintained rule looks inside the {kind.__name__} `{sighting.text}`, and will not see it change in "
            "place. Make it a `Facts()`, a tuple or a frozenset, or call `alda.refresh` on it after each change.",
        )
    shows_state = kind.__hash__ is None or hasattr(kind, "__bool__") or hasattr(kind, "__len__")  # to `==` or `not`
    if sighting.use < (Use.CONTENTS if shows_state else Use.ATTRIBUTES):
        return None
    if is_tracked(kind) or _is_value_of_a_library(value) or (sighting.attribute and field_of(kind, sighting.attribute)):
        return None
    reads = f"reads `{sighting.attribute}` of" if sighting.attribute else f"looks into `{sighting.text}`,"
    return Cause(
        kind,
        f"a maintained rule {reads} an instance of `{kind.__name__}`, and will not see that change. "
        "Put `@alda.tracked` on the class, make it frozen, or call `alda.refresh` on the object after each change.",
    )


def looked_into(value: Any, sighting: Sighting) -> Iterator[tuple[Any, Sighting]]:
    """The value, and what else is looked at by way of it: the owner of a method, or the parts of a frozen value."""
    yield value, sighting
    if callable(value) and is_container(owner := getattr(value, "__self__", None)):
        yield (
            owner,
            Sighting(
                f"{sighting.text}.__self__", Use.ATTRIBUTES, is_kept=sighting.is_kept and "." not in sighting.text
            ),
        )
    elif nature_of(kind := type(value)).parts is not None:
        runs_code = isinstance(getattr(kind, sighting.attribute or "", None), FunctionType | property)
        for part in objects_in([value]) if runs_code or sighting.use is Use.PARTS else ():
            if part is not value and not is_followed(type(part)):
                yield part, Sighting(f"{sighting.text}[...]", Use.ATTRIBUTES, is_kept=sighting.is_kept)


def _is_variable(value: object, attribute: str | None) -> bool:
    """Whether it is an assignable attribute of a value that is otherwise a constant, a function or a container."""
    kind = type(value)
    if attribute is None or not kind.__dictoffset__ or isinstance(value, type | ModuleType | FunctionType | Enum):
        return False
    is_assignable = kind.__setattr__ is object.__setattr__ or is_tracked(kind)
    return is_assignable and not hasattr(type(getattr(kind, attribute, None)), "__get__")


def _is_value_of_a_library(value: object) -> bool:
    """Whether it is meant to be immutable, as a URL or a version is: hashed by value, with only private attributes."""
    kind = type(value)
    if kind.__hash__ in (None, object.__hash__):
        return False
    file = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.split(os.sep))
    return is_installed and all(name.startswith("_") for name in (*getattr(value, "__dict__", ()), *slots_of(kind)))


def is_query(value: object) -> bool:
    """Whether it is what a dynamic relationship of SQLAlchemy gives."""
    return is_sqlalchemy(type(value), "Query")


def can_change(value: object) -> bool:
    """Functions, classes and modules count as constants, and an iterator is used up where it is made."""
    is_exempt = callable(value) or isinstance(value, ModuleType | Iterator | MappingProxyType)
    return not (is_exempt or nature_of(type(value)).is_immutable)


def is_container(value: object) -> bool:
    kind = type(value)
    return isinstance(value, MutableMapping | MutableSequence | MutableSet) or (
        kind.__hash__ is None and hasattr(kind, "__len__")
    )


def _outside_world(value: Any, sighting: Sighting) -> str | None:
    if value is os.environ or value is os.getenv:
        return "the environment"
    if is_query(value):
        return "the database"
    if isinstance(value, ContextVar | threading.local):
        return "a context variable"
    if not callable(value) or isinstance(value, type):
        return None
    owner, name = getattr(value, "__self__", None), getattr(value, "__name__", "")
    if isinstance(owner, ContextVar) or owner is os.environ:
        return _outside_world(owner, sighting)
    classes = owner.__mro__ if isinstance(owner, type) else type(owner).__mro__
    paths = [str(module) for module in (getattr(value, "__module__", ""), *(each.__module__ for each in classes))]
    modules = {"random" if path.startswith("numpy.random") else path.partition(".")[0] for path in paths}
    if any(name in _CLOCKS.get(module, ()) for module in modules):
        return "the clock"
    if "time" in modules and sighting.arguments < _TIME_ARGUMENTS.get(name, 0):
        return "the clock"
    is_random = "random" in modules or ("secrets" in modules and name != "compare_digest")
    return "randomness" if is_random or any(name in _RANDOM.get(module, ()) for module in modules) else None
