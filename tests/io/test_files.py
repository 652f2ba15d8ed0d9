"""Files as people save them."""

import gzip
import http.server
import io
import pickle
import sqlite3
import threading
from contextlib import closing
from datetime import date, datetime
from typing import NamedTuple

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alda import AldaError, AldaWarning, FactError, Facts, infer
from alda.cli.main import main
from alda.io import read, write
from tests.io.support import parsed

CLEAN = "code,first name,price,stock\n007,Zoë,1.5,9007199254740993\n7,Müller,1234.25,\n"
ROWS = {("007", "Zoë", 1.5, 9007199254740993), ("7", "Müller", 1234.25, None)}
GERMAN = CLEAN.replace(",", ";").replace("1.5", "1,5").replace("1234.25", "1.234,25")


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": GERMAN,
    "a sep line": "sep=;\r\n" + GERMAN,
    "a title": "Prices for May\n" + CLEAN,
    "a padded title": "Prices, as of May;;;\n;;;\n" + GERMAN,
    "a preamble": "Exported,2024-05-01\nBy,Ann\n\n" + CLEAN,
    "a comment": "# made by a script, in May\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "spaces and case": CLEAN.replace(",", " , ").replace("first name", "FIRST  Name"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "thousands": CLEAN.replace("1234.25", '"1,234.25"'),
    "another word for missing": CLEAN[:-1] + "NA",
    "gzip": gzip.compress(CLEAN.encode()),
    "json": '{"count": 2, "rows": [{"Code": "007", "first name": "Zo\\u00eb", "price": 1.5, "stock": 9007199254740993},'
    '{"price": 1234.25, "code": "7", "first_name": "Müller", "stock": NaN}]}',
    "json lines": '{"code": "007", "first name": "Zoë", "price": 1.5, "stock": 9007199254740993}\r\n\r\n'
    '{"code": "7", "first name": "Müller", "price": 1234.25}\r\n'.encode("utf-8-sig"),
}


@pytest.mark.parametrize("name", SAVED)
def test_the_same_facts_as_a_clean_file(name):
    rows = parsed(SAVED[name])
    assert rows == ROWS and rows.columns == ("code", "first_name", "price", "stock")


@pytest.mark.parametrize(
    ("data", "message", "option", "rows"),
    [
        ('a,b\nx,"1,234"', "line 2: '1,234' in `b` .* `decimal=", {"decimal": "."}, {("x", 1234)}),
        ("a;b\nx;1.234", "line 2: '1.234' in `b` .* `decimal=", {"decimal": ","}, {("x", 1234)}),
        ('a,b\nx,"1,2"', "types=", {"types": {"b": str}}, {("x", "1,2")}),
        ("a;b,c\nx;y,z", "commas and semicolons .* `delimiter=`", {"delimiter": ";"}, {("x", "y,z")}),
        ("1,2\n3,4", "line 1: .* `header=False`", {"header": False}, {(1, 2), (3, 4)}),
        ("Name,name\nx,y", "two columns are called `name`", {"header": ["a", "b"], "skip": 1}, {("x", "y")}),
        ("Our staff\n\nname\nann", "title or the header. Pass `skip=2`", {"skip": 2}, {"ann"}),
        ("a,b\nx,Dvořák".encode("cp1250"), "line 2: .* `encoding=", {"encoding": "cp1250"}, {("x", "Dvořák")}),
        ("a,b\n1,2\n3,4\nTotal,6", "line 4: .* `footer=1`", {"footer": 1}, {(1, 2), (3, 4)}),
        ("a,b\n,kg\nx,2\ny,4", "line 2: .* `skip=2`", {"skip": 2, "header": ["a", "b"]}, {("x", 2), ("y", 4)}),
        ("a,b\nx,2\ny,#REF!", "line 3: .* `missing=`", {"missing": "#REF!"}, {("x", 2), ("y", None)}),
        ('{"a": [[1]], "b": [[2]]}', "`sheet=`", {"sheet": "b"}, {2}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(data, message, option, rows):
    with pytest.raises(FactError, match=message):
        parsed(data)
    assert parsed(data, **option) == rows


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ('a,b\n"x\ny",1\nz\n', {}, "line 4: this row has 1 cells, but there are 2 columns"),
        ("a,b\nx,1\ny,2,3\n", {}, "line 3: this row has 3 cells"),
        ('a,b\nx,1\n"y,2\n', {}, "line 3: a quoted cell is not closed"),
        ("a,b\nx,1\ny,2.5", {"types": {"B": int}}, "line 3: 2.5 in `b` is not a valid int"),
        ("a,b\nx,1", {"columns": ["c"]}, "no column `c`, only a, b"),
        ('{"a": 1}\n{"a": \n', {"format": "jsonl"}, "line 2: this is not JSON"),
        ('[\n{"a": 1},\n[2]\n]', {}, "line 3: row 2 is a list of 1, but the first is an object"),
        ("<!DOCTYPE html>", {}, "a web page"),
        (b"PK\3\4 broken", {}, "not a workbook"),
        (b"PAR1\x15 broken", {}, "not a Parquet file"),
        (gzip.compress(b"a,b\n", mtime=0)[:-4], {}, "damaged"),
    ],
)
def test_bad_files(data, options, message):
    with pytest.raises(FactError, match=message):
        parsed(data, **options)


def test_text_that_only_looks_like_something_else():
    rows = parsed("country,phone,version,flag\nNA,+49,1.000.000,TRUE\nN/A,1,2,false")
    assert rows == {("NA", "+49", "1.000.000", True), (None, "1", "2", False)}


def test_a_workbook_as_people_keep_one(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Staff"],
        [],
        [None, " ID", "Since", "Pay"],
        [None, 7, date(2020, 1, 2), 1.5],
        [],
        [None, 12, None, "n/a"],
    ):
        book.active.append(row)
    book.active["A1"], book.active["B1"] = None, "Staff"
    book.active["B4"].number_format = book.active["B6"].number_format = "000"
    book.create_sheet("Empty")
    book.save(path := tmp_path / "staff.xlsx")
    assert read(path) == {("007", date(2020, 1, 2), 1.5), ("012", None, None)}
    for row in (["n", "m"], ["=1+1", 1]):
        book["Empty"].append(row)
    book.save(path)
    pytest.raises(FactError, read, path).match("'Sheet', 'Empty'. Pick one with `sheet=`")
    pytest.raises(FactError, read, path, sheet="Empty").match("line 2: the formula in A2 has no stored result")


texts = st.sampled_from(["", " a ", "007", "7", "1,5", "NA", "NULL", "true", "=1+1", 'a"b', "a;b", "a\nb", "#N/A", "é"])
columns = st.sampled_from([texts, st.integers(), st.floats(allow_nan=False, allow_infinity=False), st.booleans()])
tables = st.lists(columns, min_size=2, max_size=3).flatmap(
    lambda kinds: st.sets(st.tuples(*(k | st.none() for k in kinds)), max_size=4)
)


@pytest.mark.parametrize("suffix", ["csv", "tsv.gz", "json", "jsonl", "parquet", "xlsx"])
@given(rows=tables)
def test_what_is_written_reads_back_equal(suffix, rows, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / f"rows.{suffix}"
    write(rows, path)
    assert read(path) == rows


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_one_column_and_no_rows(suffix, tmp_path):
    path = tmp_path / f"users.{suffix}"
    write({"ann, b", "7", None}, path, columns=["user"])
    assert read(path) == infer("p(user=u)", p=read(path)) == {"ann, b", "7", None}
    write(parsed("a,b\n"), path)
    assert read(path).columns == ("a", "b")


def test_a_refused_or_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    write(ROWS, path := tmp_path / "rows.csv")
    pytest.raises(FactError, write, {(1, datetime(2020, 1, 2))}, path).match("would not read back the same from csv")
    monkeypatch.setattr("os.fsync", lambda _: 1 / 0)
    pytest.raises((FactError, ZeroDivisionError), write, {(1, 2)}, path)
    assert read(path) == ROWS and list(tmp_path.iterdir()) == [path]


def test_a_formula_stays_text_in_a_workbook(tmp_path):
    write({"=1+1"}, tmp_path / "a.xlsx")
    assert openpyxl.load_workbook(tmp_path / "a.xlsx").active["A2"].data_type == "s"


def test_a_cursor_and_a_pickle():
    with closing(sqlite3.connect(":memory:")) as database:
        rows = read(database.execute("SELECT 1 AS Id, NULL AS 'from', x'00' AS data"))
    assert [row._asdict() for row in pickle.loads(pickle.dumps(rows))] == [{"id": 1, "from_": None, "data": b"\0"}]
    first_release = b"calda.live.tables\nrow\n((Va\nVb\ntI1\nI2\ntR."
    assert pickle.loads(first_release).b == 2


def test_declared_columns_in_another_order_are_refused():
    class Pair(NamedTuple):
        child: str
        parent: str

    class Family:
        pair = Facts[Pair]()

    family = Family()
    with pytest.raises(FactError, match=r"are \(child, parent\), but the rows have \(parent, child\)"):
        family.pair = parsed("parent,child\nann,bob")
    family.pair = parsed("parent,child\nann,bob", columns=Pair._fields)
    assert family.pair == {("bob", "ann")}


def test_urls(monkeypatch):
    done = threading.Event()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(404 if "missing" in self.path else 200)
            data = gzip.compress(CLEAN.encode()) if ".gz" in self.path else CLEAN.encode()
            self.send_header("Content-Length", len(data) + ("short" in self.path))
            self.end_headers()
            if "slow" in self.path:
                done.wait(60)
            else:
                self.wfile.write(data)

        def log_message(self, *_): ...

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        site = f"http://127.0.0.1:{server.server_port}"
        try:
            assert read(f"{site}/a.csv.gz?key=1") == read(f"{site}/export") == ROWS
            for path, message in (("missing", "404"), ("short", "cut short"), ("slow", "timed out")):
                error = pytest.raises(
                    AldaError, read, f"{site}/{path}?key=secret", timeout=0.2 if path == "slow" else 60
                )
                assert message in str(error.value) and "secret" not in str(error.value)
        finally:
            done.set()
            server.shutdown()


def test_the_command_line_reads_the_same_formats(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(parsed(CLEAN), "item.xlsx")
    (tmp_path / "edge.csv").write_text("1,2\n")
    (tmp_path / "a.alda").write_text("cheap(n) if item(first_name=n, price=p), p < 2")
    (tmp_path / "b.dl").write_text(".decl item(price: float, code: symbol) .input item .output item")
    (tmp_path / "c.dl").write_text("p(Y) :- edge(1, Y).")
    commands = ["a.alda", "b.dl", "c.dl", "c.dl -R header=False"]
    assert [main(["run", *command.split(), "-F", "."]) for command in commands] == [0, 0, 1, 0]
    printed, errors = capsys.readouterr()
    assert printed.splitlines() == ["cheap('Zoë')", 'item(1.5, "007")', 'item(1234.25, "7")', "p(2)"] and "-R" in errors


@pytest.mark.parametrize("text", ["1,ann\n2,bob\n", "7,2020-01-01,true\n2,2020-01-02,false\n", "oak,2.5\nelm,3\n"])
def test_a_first_row_that_may_be_data_is_not_lost_in_silence(text):
    with pytest.warns(AldaWarning, match="header=False"):
        assert len(read(io.BytesIO(text.encode()))) == 1
    assert len(read(io.BytesIO(text.encode()), header=False)) == 2
    assert len(read(io.BytesIO(b"land,2019,2020\nPeru,1,2\n"))) == 1
