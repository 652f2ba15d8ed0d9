"""Imports point one way. Those inside functions and under TYPE_CHECKING count too."""

import ast
import graphlib
import sys
from collections import Counter

import pytest

from tests.support import ROOT

# Each may import only itself and those before it. docs/architecture.md has the same order.
LAYERS = [
    *("interpreter", "errors", "values", "ir", "semantics", "syntax", "analysis", "engine"),
    *("display", "tabular", "results", "progress"),
    *("live.sync", "live.objects", "live.program", "live.sets", "live.state"),
    *("live.pickling", "live.classes", "live.queries"),
    *("live.proof", "live.provenance", "live"),
    *("notebook", "__init__", "io", "backends", "store", "cli", "__main__"),
]
EXTRAS = {"alda.engine.arrays.": "numpy", "alda.store.": "sqlalchemy"}  # these files are imported only on use


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


FILES = {module_name(path): path for path in sorted(ROOT.glob("alda/**/*.py"))}


def imports_of(source):
    """The modules that the source names. `from a import b` names `a.b` if that is a module, and otherwise `a`."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in FILES else node.module for name in names}
    return found


IMPORTS = {name: imports_of(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def layer_of(module):
    name = module.removeprefix("alda").removeprefix(".") or "__init__"
    return max((layer for layer in LAYERS if f"{name}.".startswith(f"{layer}.")), key=len)


@pytest.mark.parametrize("module", FILES)
def test_imports_point_down(module):
    layer = layer_of(module)
    allowed = set(LAYERS[: LAYERS.index(layer)]) - {"semantics"} | {layer}
    assert {layer_of(name) for name in IMPORTS[module] & FILES.keys()} <= allowed
    libraries = {"lark", "wrapt", *(library for start, library in EXTRAS.items() if module.startswith(start))}
    assert {name.split(".")[0] for name in IMPORTS[module] - FILES.keys()} <= sys.stdlib_module_names | libraries


def test_the_semantics_share_nothing_with_the_engine():
    used = {
        layer_of(name) for module in FILES if layer_of(module) == "semantics" for name in IMPORTS[module] & set(FILES)
    }
    assert used == {"semantics", "ir", "errors"}


def test_no_files_import_each_other():
    graphlib.TopologicalSorter({module: names & FILES.keys() for module, names in IMPORTS.items()}).prepare()


def test_hidden_imports_are_seen():
    source = "if TYPE_CHECKING:\n    from alda.live import watch\ndef f():\n    from alda.errors import warn"
    assert imports_of(source) == {"alda.live.watch", "alda.errors"}


def test_no_folder_is_crowded():
    assert max(Counter(path.parent for path in FILES.values()).values()) <= 22


@pytest.mark.parametrize("trick", ["getrefcount", "_getframe", "currentframe", "f_back", "f_locals"])
def test_interpreter_tricks_have_one_home(trick):
    users = {layer_of(module) for module, path in FILES.items() if trick in path.read_text(encoding="utf-8")}
    assert users <= {"interpreter"}
