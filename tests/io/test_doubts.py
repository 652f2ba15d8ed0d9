"""Files that could be misread give their clean twin's rows, an error or a warning. Any other warning fails a test."""

import pytest

from alda import AldaWarning, FactError
from alda.io import read, write
from tests.io.support import book_of, parsed, saved

BODY = [["ash", 12, 3], ["elm", 15, 4], ["oak", 9, 7]]
HEADER = ["tree", "height", "girth"]
ROWS = set(map(tuple, BODY))


def as_csv(rows):
    return "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)


def as_quoted_csv(rows):
    return as_csv([[f'"{cell}"' if isinstance(cell, str) else cell for cell in row] for row in rows])


def as_tsv(rows):
    return as_csv(rows).replace(",", "\t")


def as_xlsx(rows):
    return saved(book_of(Sheet=rows))


grids = pytest.mark.parametrize("save", [as_csv, as_quoted_csv, as_tsv, as_xlsx])


@grids
@pytest.mark.parametrize(
    "top",
    [
        [HEADER, ["name", "m", "cm"]],
        [HEADER, [None, "$", "-"]],
        [HEADER, ["text", "int", None]],
        [HEADER, ["Baum", "Höhe", "Umfang"]],
        [HEADER, [None, "(above ground)", "(at the foot)"]],
        [[None, "Growth", None], ["tree", "Q1", "Q2"]],
        [[None, "Growth", None], ["tree", 2022, 2023]],
        [[None, None, "estimated"], HEADER],
    ],
    ids=str,
)
def test_a_second_row_of_headings_is_refused(save, top):
    data = save([*top, *BODY])
    pytest.raises(FactError, parsed, data).match("line 2: .* second row of headings, or units.* `skip=2`")
    assert parsed(data, skip=2, header=HEADER) == ROWS


@grids
@pytest.mark.parametrize(
    "extra", [["----", "------", "-----"], ["--", "--", "--"], ["______", None, None], HEADER], ids=str
)
def test_dashes_and_copies_of_the_header_are_dropped(save, extra):
    assert parsed(save([HEADER, extra, *BODY[:2], extra, BODY[2]])) == ROWS


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("| a | b |\n|---|:-:|\n| x | 1 |", {("x", 1)}),
        ("+---+---+\n| a | b |\n+---+---+\n| x | 1 |\n+---+---+", {("x", 1)}),
        (",a,b\n--,--,--\nx,y,z", {("x", "y", "z")}),
        ("Trees\n=====\nname,n\nash,1", {("ash", 1)}),
        ("```csv\nname\nash\n```\n", {"ash"}),
        ("key,value\nuser,ann\nunit,kg", {("user", "ann"), ("unit", "kg")}),
        ("mode\n---\nr--", {"---", "r--"}),
        ("operator\n==\n!=", {"==", "!="}),
        ("Staff\nname, city\nann, York", {("ann", "York")}),
        ("Kept by the porter\nwho,whom\nann,bob", {("ann", "bob")}),
        ("user role\nuser\nadmin", {"user", "admin"}),
        (",value\nname,ann\ntown,Ely", {("name", "ann"), ("town", "Ely")}),
        ("zip\n02134\n12345\n54321", {"02134", "12345", "54321"}),
        ("seat\n12B\n3A", {"12B", "3A"}),
        ("price\n2.50\n2.90\n3.10\n4\n4.00", {2.5, 2.9, 3.1, 4}),
        ("version\n1.0\n1.5", {1.0, 1.5}),
    ],
)
def test_what_is_in_no_doubt(text, rows):
    assert parsed(text) == rows


@pytest.mark.parametrize(
    ("text", "message", "option", "rows"),
    [
        (
            "Poet\nClare, John\nGray, Tom",
            "line 1: .* without quotes",
            {"delimiter": "\t"},
            {"Clare, John", "Gray, Tom"},
        ),
        ("name\nClare,J\nGray,T", "line 1: .* without quotes", {"delimiter": "\t"}, {"Clare,J", "Gray,T"}),
        ('Poet\n"A,B"\nC,D\nE,F', "line 1: .* without quotes", {"delimiter": "\t"}, {"A,B", "C,D", "E,F"}),
        ("Exported 2024-05-01\nname\nann\nbob", "line 1: .* may be a note", {"skip": 1}, {"ann", "bob"}),
        ("# By: Cy\n# On: Monday\nname\nann\nbob", "line 1: .* `skip=2`", {"skip": 2}, {"ann", "bob"}),
        ("Guests\n\nname\nann\nbob", "line 1: .* `skip=2`", {"skip": 2}, {"ann", "bob"}),
        ('Our staff\n""\nname\nann\nbob', "line 1: .* `skip=2`", {"skip": 2}, {"ann", "bob"}),
        ("Guest list\nguest\nAnn\nBob", "line 1: .* may be a note", {"skip": 1}, {"Ann", "Bob"}),
        ("Taken at the pier\ndepth\n1\n2", "line 1: .* may be a note", {"skip": 1}, {1, 2}),
        (",to check\nname,town\nann,Ely\nbo,Ayr", "line 2: .* `skip=1`", {"skip": 1}, {("ann", "Ely"), ("bo", "Ayr")}),
        ("v\n1.2\n1.20", "line 3: '1.2' and '1.20' in `v`", {"types": {"v": str}}, {"1.2", "1.20"}),
        ("a,release\nx,2.1\ny,2.10", "line 3: .* `types=", {"types": {1: float}}, {("x", 2.1), ("y", 2.1)}),
        ("well\n1E2\n10E1", "'1E2' and '10E1'", {"types": {"well": str}}, {"1E2", "10E1"}),
    ],
)
def test_what_is_probably_misread_is_refused(text, message, option, rows):
    pytest.raises(FactError, parsed, text).match(message)
    assert parsed(text, **option) == rows


@pytest.mark.parametrize(
    ("data", "message", "option"),
    [
        ("a,n\nx,1\ny,about 2\nz,3", "line 3: 'about 2' in `n` .* whole column is text", {"missing": "about 2"}),
        ("a,n\nx,1\ny,?!", "line 3: '\\?!' in `n`", {"types": {"n": str}}),
        ("a,n\nx,true\ny,false\nz,yes", "line 4: 'yes' in `n`", {"columns": ["a"]}),
        ("key,value\nname,ash\nport,80\ntries,3", "line 2: 'ash' in `value`", {"types": {"value": str}}),
        ("a,n\nx,$5\ny,$7.50", "line 2: '\\$5' in `n` is not a plain number", {"types": {"n": str}}),
        ("a,n\nx,(5)\ny,7-\nz,1", "line 2: .* is not a plain number", {"types": {"n": str}}),
        ('a,n\n"x",1\ny,"1,200"', "line 3: '1,200' in `n` is text", {"types": {"n": int}}),
        ("n\n" + "1\n" * 5000 + "l\n" + "2\n" * 5000, "line 5002: 'l' in `n`", {"missing": "l"}),
        ('[{"n": 1},\n{"n": 2},\n{"n": "3"}]', "line 3: '3' in `n` is text", {"types": {"n": int}}),
        (as_xlsx([["n"], [1], [2], ["two"]]), "line 4: 'two' in `n` is text", {"missing": "two"}),
        (as_xlsx([["n"], ["1"], ["2.5"]]), "line 3: '2.5' in `n` .* stored as text", {"types": {"n": float}}),
        ("a,python\nx,3.9\ny,3.10", "line 3: '3.10' in `python` is read as 3.1", {"types": {"python": str}}),
        ("a,cost\nx,2.5\ny,2.50", "line 3: '2.5' and '2.50'", {"types": {"cost": float}}),
        ("Pairs\nwho,whom\nann,bob", "line 1: 'Pairs' may be a title", {"skip": 1}),
        ("# made by hand\nhost\nash\nelm", "line 1: .* may be a note", {"skip": 1}),
        ("a,b\na,b\nb,c", "line 2: this row repeats the header", {"skip": 0}),
        ("name,town\nName,Stadt\nann,Ely", "line 2: .* second row of headings", {"skip": 0}),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_what_may_be_right_is_read_with_a_warning(data, message, option):
    with pytest.warns(AldaWarning, match=message) as heard:
        assert parsed(data)
    assert [each.filename for each in heard] == [parsed.__code__.co_filename]
    assert parsed(data, **option)


def test_a_comma_that_shifts_a_row():
    pytest.raises(FactError, parsed, "name,town\nAnn,Ely\nClare, John,Ayr").match("line 3: .* needs quotes")
    with pytest.warns(AldaWarning, match="line 3: .* may have shifted"):
        parsed("name,town,note\nAnn,Ely,\nClare, John,Ayr,")


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "rows",
    [{("---", "---")}, {("a", "b")}, {("1.5", "$2")}, {("3.1", "x"), ("3.10", "x")}, {("", "kg"), ("x", 1), ("y", 2)}],
)
def test_what_is_written_raises_no_doubt(suffix, rows, tmp_path):
    write(rows, tmp_path / f"rows.{suffix}", columns=["a", "b"])
    assert read(tmp_path / f"rows.{suffix}") == rows


@pytest.mark.parametrize("data", ["Seats,Seats %\n3,\n4,7.5", '[{"Seats": 3}, {"Seats %": 7.5, "Seats": 4}]'])
def test_a_symbol_tells_two_headings_apart(data):
    assert parsed(data).columns == ("seats", "seats_percent")
    assert parsed(data, columns=["Seats %"], types={"Seats %": str}) == {"7.5", None}
    assert parsed("Seats %\n7.5").columns == ("seats",)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1250", "Oldřich Květa"),
        ("cp1250", "Paweł Poznań"),
        ("cp1250", "Jurić Mišo Kovač"),
        ("cp1250", "Győző Müller Erdős"),
        ("cp1250", "Braşov Piteşti"),
        ("iso8859-2", "Žatec Kroměříž"),
        ("cp1254", "Doğan Gül"),
        ("cp1254", "Yıldız Aydın"),  # noqa: RUF001
    ],
)
def test_another_latin_code_page_is_not_taken_for_western(encoding, words):
    data = "\n".join(["word", *words.split()]).encode(encoding)
    pytest.raises(FactError, parsed, data).match("line [23]: .*`encoding=")
    assert parsed(data, encoding=encoding) == set(words.split())


@pytest.mark.parametrize(
    "words",
    [
        "Søren Müller José François",
        "Michèle Rivière août",
        "São inglês irmã",
        "più così cioè",
        "Þór Sigurður",
        "m³ £5 1º",
    ],
)
def test_western_words_are_in_no_doubt(words):
    assert parsed("\n".join(["word", *words.split()]).encode("cp1252")) == set(words.split())


def test_a_word_of_two_code_pages_is_read_with_a_warning():
    with pytest.warns(AldaWarning, match="""`encoding="cp1250"` if it is 'Jőgeva'"""):
        assert parsed("town\nJõgeva".encode("cp1252")) == {"Jõgeva"}
