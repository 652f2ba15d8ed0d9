"""The ways in which Python is run, the kinds of class, and the type checker."""

import compileall
import dataclasses
import os
import shutil
import subprocess
import sys
from typing import ClassVar

import attrs
import pydantic
import pytest

from alda import AldaError, Derived, Facts, RuleSet, infer, rules
from tests.support import CLOSURE, ROOT, module

PROGRAM = """\
from alda import *

class Graph:
    edge, path = Facts(), Derived()
    reach = rules("path(x, y) if edge(x, y)\\npath(x, y) if edge(x, z), path(z, y)")

g = Graph()
handle = watch(g.path, lambda added, removed: print(len(added)))
g.edge |= {(1, 2), (2, 3)}
print(len(list(why(g.path, (1, 3)).walk())), infer("path(1, _)", rules=g.reach))

def copying():
    b(x), if_(a(x))

try:
    print(infer("b", rules=rules(copying), a={7}))
except RuleError as error:
    print("text" if "as text" in str(error) else error)

"""


def python(*arguments, path=ROOT, **options):
    environment = os.environ | {"PYTHONPATH": str(path), "PYTHONSTARTUP": ""}
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=600, **options)


@pytest.mark.parametrize("way", ["-O", "-OO", "-c", "-i", "-", "bytecode"])
def test_ways_to_run(way, tmp_path):
    (tmp_path / "app.py").write_text(PROGRAM)
    if way == "bytecode":
        shutil.copytree(ROOT / "alda", tmp_path / "alda", ignore=shutil.ignore_patterns("__pycache__"))
        compileall.compile_dir(tmp_path, legacy=True, quiet=1)
        for source in list(tmp_path.rglob("*.py")):
            source.unlink()
    arguments = {"-c": ["-c", PROGRAM], "-i": ["-qi"], "-": ["-"], "bytecode": ["app.pyc"]}.get(way, [way, "app.py"])
    done = python(*arguments, input=PROGRAM, cwd=tmp_path, path=tmp_path if way == "bytecode" else ROOT)
    *lines, function = done.stdout.splitlines()
    assert lines == ["3", "4 {2, 3}"], done.stderr
    assert function in ({"{7}"} if "O" in way else {"{7}", "text"})


def declared(decorator):
    class Graph:
        edge: Facts[tuple[int, int]] = Facts()
        path: Derived[tuple[int, int]] = Derived()
        reach = rules(CLOSURE)

    return decorator(Graph)


def undeclared(decorator, *bases):
    class Graph(*bases):
        edge: set[tuple[int, int]]
        reach: ClassVar[RuleSet] = rules(CLOSURE.replace("path", "self.path").replace("edge", "self.edge"))

    return decorator(Graph)


WORKING = [dataclasses.dataclass(frozen=True), attrs.define(slots=False), attrs.frozen(slots=False)]


@pytest.mark.parametrize(
    ("make", "decorator"),
    [*((make, d) for make in (declared, undeclared) for d in WORKING), (undeclared, pydantic.dataclasses.dataclass)],
)
def test_classes_that_work(make, decorator):
    graph = make(decorator)(edge={(1, 2)})
    graph.edge.add((2, 3))
    assert len(graph.path) == 3
    assert make is undeclared or type(graph)().path == set()


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        *(
            (make(decorator), "slots=False")
            for make in (declared, undeclared)
            for decorator in (dataclasses.dataclass(slots=True), attrs.define)
        ),
        (undeclared(lambda kind: kind, pydantic.BaseModel), "pydantic assigns"),
        (undeclared(pydantic.dataclasses.dataclass(config={"validate_assignment": True})), "pydantic assigns"),
    ],
)
def test_classes_that_are_refused(kind, cause):
    with pytest.raises(AldaError, match=cause):
        kind(edge={(1, 2)})


TYPED = """\
from dataclasses import dataclass
from typing import Any, assert_type
from alda import Derived, Facts, if_, rules, transaction, watch, why

@dataclass
class Graph:
    edge: Facts[tuple[int, int]] = Facts()
    path = Derived[tuple[int, int]]()

    @rules
    def reach(self, edge: Any, path: Any, x: Any, y: Any) -> None:
        path(x, y), if_(edge(x, y))

g = Graph({(1, 2)})
with transaction(g), watch(g.path, lambda added, _: assert_type(added, set[tuple[int, int]])):
    g.edge |= {(2, 3)}
    g.edge = Graph().path
assert_type(g.path - g.edge, set[tuple[int, int]])
assert_type(why(g.path, (1, 2)).premises[0].line, int | None)
g.edge.add(1)  # wrong
g.path.add((1, 2))  # wrong
g.path.clear()  # wrong
g.path |= {(1, 2)}  # wrong
g.path = {(1, 2)}  # wrong
"""


def test_strict_mypy_accepts_a_users_file_and_no_write_to_a_derived_set(tmp_path):
    (tmp_path / "app.py").write_text(TYPED)
    printed = python("-m", "mypy", "--strict", "--follow-imports=silent", "app.py", cwd=tmp_path).stdout
    errors = {int(line.split(":")[1]) for line in printed.splitlines() if ": error:" in line}
    assert errors == {number for number, line in enumerate(TYPED.splitlines(), 1) if "# wrong" in line}, printed


def test_a_watch_does_not_keep_the_repl_from_replacing_rules():
    lines = ["from alda import *", "a = {1}", "r = rules('global a, b\\nb(x) if a(x)')", "h = watch(b, print)"]
    lines += ["r = rules('global a, b\\nb(x + 1) if a(x)')", "b"]
    assert python("-qi", input="\n".join(lines) + "\n").stdout == "{2} {1}\n{2}\n"


SPAWNING = """\
import contextlib, multiprocessing, sys
from alda import *

a = {1}
made = rules("global a, b\\nb(x) if a(x)")

def work():
    with contextlib.suppress(ValueError), transaction(sys.modules[__name__]):
        a.add(2)
        raise ValueError
    return set(b), made

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.apply(work) == ({1}, made))
"""


def test_the_main_module_in_a_spawned_process(tmp_path):
    (tmp_path / "app.py").write_text(SPAWNING)
    assert python("app.py", cwd=tmp_path).stdout == "True\n"


@pytest.mark.skipif(sys.version_info < (3, 12), reason="older Pythons have no such classes")
def test_rules_in_a_generic_class_see_the_enclosing_function():
    source = """
        least = 100
        def make(least):
            class Box[T]:
                given, kept = Facts(), Derived()
                keep = rules("kept(x) if given(x), x > least")
            return Box()
    """
    box = module(source).make(1)
    box.given |= {1, 2}
    assert box.kept == {2}


def test_rules_in_a_comprehension_see_its_variables_and_follow_globals():
    source = """
        low, high = 0, 0
        made = [rules("p(x) if n(x), low < x < high") for low in (1, 2)]
        high = 4
        def inside(high):
            return [rules("p(x) if n(x), low < x < high") for low in (1, 2)]
    """
    made = module(source)
    found = [infer("p", rules=each, n={1, 2, 3, 4}) for each in (*made.made, *made.inside(5))]
    assert found == [{2, 3}, {3}, {2, 3, 4}, {3, 4}]
