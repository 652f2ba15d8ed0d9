"""Workbooks give the values that their sheets show."""

import io
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime

import pytest

from alda import AldaWarning, FactError
from alda.io import read, write
from tests.io.support import book_of, parsed, saved

STOCK = [["item", "n"], ["bolt", 4]]


def edited(data, old, new):
    """A workbook with some of its XML replaced."""
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as book:
        for part in source.namelist():
            book.writestr(part, source.read(part).replace(old, new))
    return file.getvalue()


def test_a_merged_cell_fills_its_rows_and_columns_but_a_title_does_not():
    rows = [["Rota"], ["ward", "early", "late"], ["east", "ann"], [None, "bob", "cy"], [], ["west", "di", None]]
    book = book_of(Rota=[[None, *row] for row in rows])
    for cells in ("B1:D1", "B3:B5", "C3:D3"):
        book["Rota"].merge_cells(cells)
    assert parsed(saved(book)) == {("east", "ann", "ann"), ("east", "bob", "cy"), ("west", "di", None)}


@pytest.mark.parametrize(
    ("style", "value"),
    [
        ("[$-en-US]d mmm yyyy", date(2023, 2, 1)),
        ('"since" yyyy-mm-dd', date(2023, 2, 1)),
        (r"d\s\t mmm yyyy", date(2023, 2, 1)),
        ("[$-en-US]d mmm yyyy h:mm", datetime(2023, 2, 1)),
    ],
)
def test_only_a_format_that_shows_the_time_gives_midnight(style, value):
    book = book_of(Days=[["day"], [datetime(2023, 2, 1)]])
    book["Days"]["A2"].number_format = style
    assert parsed(saved(book)) == {value}


def test_escaped_characters(tmp_path):
    assert parsed(edited(saved(book_of(Text=[["text"], ["a@b"]])), b"a@b", b"a_x000D__x0009_b")) == {"a\r\tb"}
    write(texts := {"a\r\nb", "\x1b[0m", "_x000D_", "a_x0020_b"}, tmp_path / "texts.xlsx")
    assert read(tmp_path / "texts.xlsx") == texts


def test_cells_of_spaces_are_empty():
    book = book_of(Stock=[*STOCK, [" ", " "], ["nut", " "]], Cleared=[[" ", " "]], New=[])
    assert parsed(saved(book)) == {("bolt", 4), ("nut", None)}


def test_a_list_is_not_passed_over_in_silence():
    guests, notes = [["guest"], ["Ann"], ["Bob"]], [["Count the stock on the first of the month."]] * 3
    assert parsed(saved(book_of(Notes=notes, Stock=STOCK))) == {("bolt", 4)}
    pytest.raises(FactError, parsed, saved(book_of(Guests=guests, About=[["By", "Cy"]]))).match("`sheet=`")
    with pytest.warns(AldaWarning, match="'Stock' is read, .* `sheet=`"):
        parsed(saved(book_of(Guests=guests, Stock=STOCK)))


def test_openpyxls_warnings_are_hidden_and_the_filters_left_as_they_were():
    styleless = edited(saved(book_of(Stock=STOCK)), b"cellStyles", b"ignoredStyles")
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(parsed, [styleless] * 12)) == [{("bolt", 4)}] * 12
    assert warnings.filters == before
