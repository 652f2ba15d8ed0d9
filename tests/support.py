"""Small things that several test files need."""

import contextlib
import linecache
import textwrap
import types
from itertools import count
from pathlib import Path

import pytest

from alda import Derived, Facts, transaction

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public data is not beside the checkout")

_serial = count()


def module(source, file=None, **names):
    """Run source as a new module, as if from a file. `alda`'s public names are already imported."""
    made = types.ModuleType(f"example{next(_serial)}")
    exec("from alda import *", vars(made))
    vars(made).update(names)
    run(made, source, file)
    return made


def run(target, source, file=None):
    source, file = textwrap.dedent(source).lstrip("\n"), file or f"<example {next(_serial)}>"
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    exec(compile(source, file, "exec"), vars(target))


@contextlib.contextmanager
def failing(*owners):
    """A transaction that is undone."""
    with pytest.raises(InterruptedError), transaction(*owners):
        yield
        raise InterruptedError


def chain(length):
    return {(node, node + 1) for node in range(length)}


CLOSURE = "path(x, y) if edge(x, y)\npath(x, y) if edge(x, z), path(z, y)"


def live(text, scope=None, **facts):
    """An object with a field for each predicate of the rules, which it has as `made`."""
    made = module("made = rules(text)", text=text, **scope or {}).made
    linked = made._definition.alone.linked
    fields = {name: Derived() if name in linked.derived else Facts() for name in linked.places if name.isidentifier()}
    instance = type("Live", (), {**fields, "made": made})()
    for name, rows in facts.items():
        getattr(instance, name).update(rows)
    return instance
