"""The class-hierarchy example, on small packages made here."""

import ast
import codecs
import json
import os
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from examples.class_hierarchy.__main__ import main
from examples.class_hierarchy.analysis import analyse, heights
from examples.class_hierarchy.facts import Program
from tests.support import ROOT

PAIR = "class A: ...\nclass B(A): ...\n"
SHOP = {
    "shop/__init__.py": "",
    "shop/items.py": """
class Item:
    class Meta: ...
class Book(Item): ...
class Download(Item):
    class Meta: ...
class Ebook(Book, Download): ...
class Gift(Item, metaclass=Registry): ...
""",
    "shop/web/errors.py": """
class ShopError(Exception): ...
class SoldOut(ShopError): ...
class Page(views.View, Generic[T], *mixins): ...
def make():
    class Local(Mixin): ...
""",
}
FIGURES = {
    "class_defs": 11,
    "defined": 10,
    "extending": 8,
    "roots": 3,
    "max_height": 2,
    "roots_max_height": 2,
    "desc": 7,
    "max_desc": 4,
    "roots_max_desc": 1,
}
posix = pytest.mark.skipif(os.name != "posix", reason="needs links and pipes")


def write(folder, files):
    for name, source in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(source if isinstance(source, bytes) else source.encode())
    return folder


def command(*arguments, **environment):
    line = [sys.executable, "-m", "examples.class_hierarchy", *arguments]
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, env=os.environ | environment)


def hierarchy_of(source):
    program = Program()
    program.add(ast.parse(source))
    return analyse(program)


@pytest.fixture
def run(capsys):
    def run(folder):
        assert main([str(folder), "--json"]) == 0
        out, err = capsys.readouterr()
        return json.loads(out), err

    return run


def test_json(tmp_path):
    done = command(write(tmp_path, SHOP), "--json")
    assert (done.returncode, json.loads(done.stdout), done.stderr) == (0, FIGURES, "")


def test_the_table_names_the_leading_roots(tmp_path, capsys):
    main([str(write(tmp_path, SHOP))])
    lines = capsys.readouterr().out.splitlines()
    assert {line.split()[0]: int(line.split()[1]) for line in lines} == FIGURES
    assert lines[5].endswith("2  Exception, Item") and lines[8].endswith("1  Item")


def test_the_table_cuts_a_long_tie_short(tmp_path, capsys):
    main([str(write(tmp_path, {"a.py": "class Z(A, B, C, D, E, F, G): ..."}))])
    assert capsys.readouterr().out.endswith("7  A, B, C, D, E and 2 more\n")


def test_a_name_outside_the_outputs_encoding(tmp_path):
    done = command(write(tmp_path, {"a.py": "class B(Café): ..."}), PYTHONIOENCODING="ascii")
    assert done.stdout.endswith("Caf\\xe9\n")


def test_facts():
    program = Program()
    program.add(ast.parse("class C(A, B): ..."))
    ((_, name, bases),) = program.ClassDef
    names = dict(program.Name)
    assert name == "C"
    assert {(at, names[node]) for owner, node, at in program.Member if owner == bases} == {(0, "A"), (1, "B")}


def test_files_do_not_share_nodes(tmp_path, run):
    figures, _ = run(write(tmp_path, {f"m{i}.py": f"class C{i}(B{i}): ..." for i in range(50)}))
    assert (figures["class_defs"], figures["extending"], figures["roots"]) == (50, 50, 50)


def test_tests_and_hidden_folders_are_skipped(tmp_path, run):
    skipped = dict.fromkeys(["tests/a.py", "shop/tests/deep/a.py", ".venv/a.py", "shop/.old/a.py", "a.txt"], PAIR)
    assert run(write(tmp_path, SHOP | skipped)) == (FIGURES, "")


@pytest.mark.parametrize("name", ["tests.py", "test/a.py", "my_tests/a.py", "odd.py/a.py"])
def test_similar_names_are_read(tmp_path, run, name):
    assert run(write(tmp_path, {name: PAIR}))[0]["class_defs"] == 2


@pytest.mark.parametrize("name", ["tests", ".hidden", "tests/inner"])
def test_the_given_folder_is_read_whatever_its_name(tmp_path, run, name):
    assert run(write(tmp_path / name, SHOP)) == (FIGURES, "")


def test_an_empty_folder(tmp_path, run):
    assert run(tmp_path) == (dict.fromkeys(FIGURES, 0), "")


@pytest.mark.parametrize("name", ["missing", "a.py"])
def test_not_a_folder(tmp_path, name):
    done = command(write(tmp_path, {"a.py": PAIR}) / name)
    assert (done.returncode, done.stdout) == (2, "")
    assert f"cannot read the folder {tmp_path / name}: " in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "source",
    [
        codecs.BOM_UTF8 + "class B(Café): ...\n".encode(),
        "# coding: latin-1\nclass B(Café): ...\n".encode("latin-1"),
        "#!/usr/bin/python\r\n# coding: cp1252\r\nclass B(Café):\r\n    '€'\r\n".encode("cp1252"),
        "class B(Café):\r    ...\r",
        "class B(Cafe\u0301): ...",
        "class B(Café): '\\d'",
    ],
    ids=["bom", "coding", "crlf", "cr", "decomposed", "bad escape"],
)
def test_files_are_read_as_python_reads_them(tmp_path, run, source):
    figures, err = run(write(tmp_path, {"a.py": "class Café(A): ...", "b.py": source}))
    assert (figures["max_height"], err) == (2, "")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("class Good: ...\nclass (:\n", ":2: invalid syntax"),
        ("# coding: nonsense\n", "nonsense"),
        (b"name = 'caf\xe9'\n", "utf-8"),
        (b"class Caf\xe9: ...\n", "utf-8"),
        (PAIR.encode("utf-16"), "save it as UTF-8"),
        ("x = " + "-" * 100_000 + "1", "too deeply nested"),
    ],
    ids=["syntax", "coding", "bytes in a string", "bytes in a name", "utf-16", "nesting"],
)
def test_a_bad_file_is_reported_and_the_rest_is_read(tmp_path, run, source, message):
    figures, err = run(write(tmp_path, SHOP | {"bad.py": source}))
    assert figures == FIGURES
    assert err.startswith(f"skipped {tmp_path / 'bad.py'}") and message in err and err.count("\n") == 1


def test_a_folder_that_cannot_be_listed(tmp_path, run, monkeypatch):
    # Permissions do not stop root, so the refusal is staged.
    def scandir(path, real=os.scandir):
        if path == tmp_path / "locked":
            raise PermissionError(13, "Permission denied")
        return real(path)

    monkeypatch.setattr(os, "scandir", scandir)
    write(tmp_path, SHOP | {"locked/a.py": PAIR})
    assert run(tmp_path) == (FIGURES, f"skipped {tmp_path / 'locked'}: Permission denied\n")


@posix
def test_links_and_pipes(tmp_path, run):
    write(tmp_path, SHOP)
    for link, target in {"shop/up": "..", "twin.py": "shop/items.py", "loop.py": "loop.py", "gone.py": "x"}.items():
        (tmp_path / link).symlink_to(target)
    os.mkfifo(tmp_path / "pipe.py")
    figures, err = run(tmp_path)
    assert figures == FIGURES
    assert [line.rpartition(": ")[0] for line in err.splitlines()] == [
        f"skipped {tmp_path / name}" for name in ("gone.py", "loop.py", "pipe.py")
    ]


def test_progress_on_a_terminal(tmp_path, run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    figures, err = run(write(tmp_path, SHOP | {"bad.py": "("}))
    assert figures == FIGURES
    assert "\rReading file 4 of 4" in err
    assert " \rskipped " in err and err.endswith(" \r")  # erased before a warning, and at the end


def test_a_cycle_below_a_root_is_one_level():
    found = hierarchy_of("class A(Root, B): ...\nclass B(A): ...\nclass Leaf(B): ...\nclass Leaf(Leaf): ...")
    assert (found.roots, found.max_height, found.max_desc) == ({"Root"}, 2, 3)


def test_a_cycle_alone_has_no_root():
    found = hierarchy_of("class A(B): ...\nclass B(A): ...\nclass C(C): ...")
    assert (len(found.extending), found.roots, found.max_height, found.desc) == (3, set(), 0, set())


@pytest.mark.parametrize(("closing", "height"), [("", 5000), ("class C1(C5000): ...", 1)], ids=["chain", "ring"])
def test_thousands_of_classes_in_a_row(closing, height):
    found = hierarchy_of("".join(f"class C{i + 1}(C{i}): ...\n" for i in range(5000)) + closing)
    assert (found.roots, found.max_height, found.max_desc) == ({"C0"}, height, 5000)


def test_stacked_diamonds_are_not_walked_path_by_path():
    found = hierarchy_of("".join(f"class {side}{i + 1}(L{i}, R{i}): ...\n" for i in range(60) for side in "LR"))
    assert (found.roots_max_height, found.max_height, found.max_desc) == ({"L0", "R0"}, 60, 120)


@given(st.sets(st.tuples(st.sampled_from("ABCDEFG"), st.sampled_from("ABCDEFG")), max_size=12))
def test_height_follows_its_definition(extending):
    names = {name for pair in extending for name in pair}
    under, expected = set(extending), dict.fromkeys(names, 0)
    for middle in names:
        under |= {(a, b) for a in names for b in names if (a, middle) in under and (middle, b) in under}
    for _ in names:
        for name, base in extending:
            expected[base] = max(expected[base], expected[name] + ((base, name) not in under))
    assert heights(extending) == expected
