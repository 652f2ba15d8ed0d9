"""The flags of a Soufflé program, and the files that it reads and writes."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from alda import load
from tests.cli.test_cli import alda  # noqa: F401
from tests.support import SHARED

# ruff: noqa: F811

PAIRS = ".decl pair(a: symbol, b: symbol)\n"


def test_includes_macros_functors_and_bits(alda):
    files = {
        "p.dl": '#include "r.dl"\n#ifdef ON\nr(@twice(N), TEXT, 0.1).\n#endif',
        "lib/r.dl": ".functor twice(x: number): number .decl r(x: number, s: symbol, f: float) .output r",
        "f.py": "def twice(x):\n    return 2 * x",
    }
    flags = ["p.dl", "-I", "lib", "-M", 'ON N=2000000000 TEXT="a b"', "--bits", "64"]
    assert alda("check", *flags, files=files) == (0, "", "") and alda("explain", *flags)[0] == 0
    assert alda("run", *flags, "--functors", "f.py") == (0, 'r(4000000000, "a b", 0.10000000000000001)\n', "")
    assert "--functors FILE" in alda("run", *flags)[2]
    assert "does not fit" in alda("run", *flags[:-2], "--functors", "f.py")[2]


def test_names_and_compression(alda):
    program = PAIRS + '.input pair(name="twos") .output pair(name="both", compress=true) .printsize pair(name="size")'
    files = {"p.dl": program, "twos.facts": "ash\telm\n  \n", "pair.facts": "old\trow\n"}
    assert alda("run", "p.dl", "-D", "out", files=files) == (0, "size\t1\n", "")
    assert gzip.decompress(Path("out/both.csv.gz").read_bytes()) == b"ash\telm\n"


@pytest.mark.parametrize(
    ("second", "line", "printed"),
    [
        ("symbol", "grid[1,2],full", "grid[1,2]\tfull"),
        ("symbol", "a[,b]", "a[\tb]"),
        ("P", "open(,[1,2]", "open(\t[1, 2]"),
        ("T", "x),$B(1,[2,3])", "x)\t$B(1, [2, 3])"),
    ],
)
def test_commas_in_brackets(alda, second, line, printed):
    program = ".type P = [x: number, y: number] .type T = A {} | B {n: number, p: P}"
    program += f' .decl at(a: symbol, b: {second}) .input at(delimiter=",")'
    assert alda("run", "p.dl", "-q", "at", files={"p.dl": program, "at.facts": line}) == (0, f"{printed}\n", "")


def test_only_the_inputs_that_are_needed_must_have_files(alda):
    program = ".decl spare, copy, one(x: number) .input spare copy(x) :- spare(x). one(1). .output one"
    assert alda("run", "p.dl", files={"p.dl": program}) == (0, "one(1)\n", "")
    assert "spare.facts is missing" in alda("run", "p.dl", "-q", "copy(_)")[2]


@pytest.mark.parametrize(("kind", "cell"), [("number", "5000000000"), ("unsigned", "4294967296"), ("float", "1e+40")])
def test_a_number_in_a_file_that_is_too_large(alda, kind, cell):
    files = {"p.dl": f".decl n(x: {kind}) .input n .output n", "n.facts": cell}
    assert "--bits 64" in alda("run", "p.dl", files=files)[2]
    assert alda("run", "p.dl", "--bits=64") == (0, f"n({cell})\n", "")


def test_sqlite(alda):
    declared = ".type P = [n: number] .decl stock(item: symbol, n: number, f: float, p: P) .decl yes() "
    facts = 'stock("007", 2, 0.5, [1]). stock("cat\'s", -1, 1.0, nil). yes(). '
    files = {
        "out.dl": declared + facts + '.output stock, yes(IO=sqlite, dbname="shop.db")',
        "in.dl": declared + '.input stock, yes(IO=sqlite, dbname="shop.db") .output stock, yes',
    }
    for _ in range(2):
        assert alda("run", "out.dl", "-D", "db", files=files) == (0, "", "")
    assert alda("run", "in.dl", "-F", "db") == alda("run", "out.dl")
    with closing(sqlite3.connect("db/shop.db", isolation_level=None)) as database:
        assert database.execute("SELECT item, n FROM stock").fetchall() == [("007", 2), ("cat's", -1)]
        for statement, message in [
            ("UPDATE stock SET n = 'x'", "'x' is not a number"),
            ("UPDATE stock SET n = NULL", "NULL"),
            ("ALTER TABLE stock ADD more", "5 columns, not 4"),
            ("ALTER TABLE stock RENAME TO stocks", "Did you mean `stocks`?"),
        ]:
            database.execute(statement)
            assert message in alda("run", "in.dl", "-F", "db")[2]
    assert "shop.db is missing" in alda("run", "in.dl")[2]


@pytest.mark.parametrize(
    ("text", "printed", "message"),
    [
        ("1\t2\n3\t4\n", "2\t1\n4\t3\n", ""),
        ("ash\t2\n", "2\tash\n", ""),
        ("from\tto\nash\t2\n", "2\tash\n", ""),
        ("from,to\nyew,oak\n", "oak\tyew\n", ""),
        ("", "", ""),
        ("ash\telm\nfir\toak\n", "", "may be a header or a row"),
        ("src\tdst\nfir\toak\n", "oak\tfir\n", "It is taken for a header"),
    ],
)
def test_an_output_that_is_read_back_keeps_its_first_row(alda, text, printed, message):
    files = {"p.alda": "back(y, x) if link(x, y)", "out/link.csv": text.encode()}
    _, found, errors = alda("run", "p.alda", "-F", "out", "-q", "back", files=files)
    assert found == printed and message in errors and bool(errors) == bool(message)
    if message:
        assert alda("run", "p.alda", "-F", "out", "-q", "back", "-R", "header=False")[1].count("\n") == 2


def test_a_large_public_analysis(alda):
    project = SHARED / "data/cclyzerpp/datalog/unification.project"
    if not project.exists():
        pytest.skip("the public data is not here")
    assert alda("check", str(project)) == (0, "", "")
    transfers = load(project)._definition.unit.interface.transfers
    files = {each.options.get("filename", f"{each.name}.facts"): b"" for each in transfers if each.kind == "input"}
    assert alda("run", str(project), "-D", "out", files=files) == (0, "", "")
    assert len(list(Path("out").iterdir())) == len({each.name for each in transfers if each.kind == "output"}) > 5


def test_inputs_with_choices_and_floats_in_the_repl(alda):
    program = """
        .decl f(x: float) .input f f(0.5).
        .decl c, k(x: number, y: number) choice-domain x .input c
        k(x, y) :- c(x, y).
    """
    files = {"p.dl": program, "in/f.facts": "2\n", "in/c.facts": "1\t2\n"}
    session = "f\nc(1, 5)\nc\nremove c(1, 2)\nk\nk(3, 3)\nremove k(x, y) :- c(x, y)."
    _, printed, errors = alda("repl", "p.dl", "-F", "in", files=files, stdin=session)
    assert printed == "0.5\n2\n1\t2\n1\t5\n" and errors.count("error") == 2 and "#" not in errors
