from datetime import datetime

import pandas
import polars
import pyarrow
import pytest

from alda import infer
from alda.io import read, to_frame
from tests.support import CLOSURE, live, module

DATA = {"From": [1, 2], "To": [2.0, float("nan")], "When": [datetime(2020, 1, 2), None], "Tags": [["a"], []]}
ROWS = {(1, 2.0, datetime(2020, 1, 2), ("a",)), (2, None, None, ())}

makers = pytest.mark.parametrize("make", [pandas.DataFrame, polars.DataFrame, polars.LazyFrame, pyarrow.table])


@makers
def test_values_are_plain_and_never_nan(make):
    rows = read(make(DATA))
    assert rows == ROWS and {type(value) for row in rows for value in row} == {int, float, datetime, tuple, type(None)}
    assert infer("t(from_=x, To=None)", t=make(DATA)) == {2}


@makers
def test_assigned_and_added(make):
    graph = live(CLOSURE)
    graph.edge = make({"a": [1], "b": [2]})
    graph.edge.update(make({"a": [2], "b": [3]}))
    assert graph.path == {(1, 2), (2, 3), (1, 3)}


def test_a_named_index_is_a_column_and_a_series_gives_bare_values():
    frame = pandas.DataFrame(
        {"n": pandas.array([2**60 + 1, None], "Int64")}, index=pandas.Index(["a", "b"], name="key")
    )
    assert read(frame) == {("a", 2**60 + 1), ("b", None)} and read(polars.Series([1, None])) == {1, None}


def test_a_modules_frame_stays_a_frame_and_is_followed():
    made = module(
        "made = rules(text)", text="global edge, path\n" + CLOSURE, edge=pandas.DataFrame({"a": [1], "b": [2]})
    )
    assert made.path == {(1, 2)}
    made.edge.loc[1] = [2, 3]
    assert (1, 3) in made.path and isinstance(made.edge, pandas.DataFrame)


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_to_frame_keeps_names_and_large_integers(library):
    shop = live("declare(stock(item=str, n=_))\nstock(i, n) if given(i, n)", given={("a", 2**60 + 1), ("b", None)})
    back = read(to_frame(shop.stock, library))
    assert back == shop.stock and back.columns == ("item", "n")
    assert read(to_frame({1, 2}, library, columns=["n"])) == {1, 2}
