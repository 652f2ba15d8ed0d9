"""Compiles generated code so that tracebacks and debuggers can show it."""

from __future__ import annotations

import linecache
import weakref
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Any

_serial = count(1)

# The code holds no names of predicates and no values, so rules of one shape share one function.
_compiled: weakref.WeakValueDictionary[str, Callable[..., Any]] = weakref.WeakValueDictionary()


def define(name: str, source: str, names: Mapping[str, Any]) -> Callable[..., Any]:
    """The function `name` of the source, which sees `names` as its globals."""
    function = _compiled.get(source)
    if function is None:
        file = f"<alda {name} {next(_serial)}>"
        namespace = dict(names)
        exec(compile(source, file, "exec"), namespace)
        function = _compiled[source] = namespace.pop(name)
        linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
        weakref.finalize(function, linecache.cache.pop, file, None).atexit = False
    return function


def pack(parts: Iterable[str]) -> str:
    """Code for some columns as one value: bare if there is one, and else a tuple."""
    listed = list(parts)
    return listed[0] if len(listed) == 1 else f"({', '.join(listed)})"
