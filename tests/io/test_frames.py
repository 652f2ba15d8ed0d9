from collections import namedtuple
from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy
import pandas
import polars
import pyarrow
import pytest

from alda import AldaWarning, FactError, infer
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


COLUMNS = {
    "arrow array": pyarrow.array,
    "arrow column": lambda values: pyarrow.table({"name": values})["name"],
    "arrow dictionary": lambda values: pyarrow.array(values).dictionary_encode(),
    "pandas series": pandas.Series,
    "polars series": polars.Series,
}


@pytest.mark.parametrize("make", COLUMNS.values(), ids=COLUMNS)
def test_a_column_gives_its_values_by_every_way_in(make):
    users, banned = {"ann", "eve"}, make(["eve", None])
    assert read(banned) == {"eve", None}
    assert infer("user(u), not banned(u)", user=users, banned=banned) == {"ann"}
    door = live("admitted(u) if user(u), not banned(u)", user=users, banned=banned)
    assert door.admitted == door.user.difference(banned) == {"ann"}
    door.banned |= make(["ann"])
    assert not door.admitted
    door.banned -= banned
    assert door.admitted == {"eve"}


@pytest.mark.parametrize("make", [numpy.array, pandas.Index, pandas.array, pandas.Categorical])
def test_an_array_or_an_index_gives_plain_values(make):
    assert {(type(x), x) for x in infer("p(x)", p=make([1.5, float("nan")]))} == {(float, 1.5), (type(None), None)}


@pytest.mark.parametrize("collection", [set, list])
def test_scalars_that_were_taken_out_of_an_arrow_column_draw_a_warning(collection):
    banned = collection(pyarrow.array(["eve"]))
    with pytest.warns(AldaWarning, match="`banned` is given Arrow's scalars"):
        infer("user(u), not banned(u)", user={"eve"}, banned=banned)
    with pytest.warns(AldaWarning, match="`banned` is given Arrow's scalars"):
        assert live("admitted(u) if user(u), not banned(u)", user={"eve"}, banned=banned).admitted


def saved_forms(frame, path):
    """The frame itself, its Arrow table and its Parquet file."""
    frame.to_parquet(path / "saved.parquet")
    return frame, pyarrow.Table.from_pandas(frame), path / "saved.parquet"


@pytest.mark.parametrize(
    ("index", "names", "rows"),
    [
        (pandas.Index([4, 0, 9]), ("town",), {"Ayr", "Ely"}),
        (pandas.RangeIndex(10, 40, 10, name="stop"), ("stop", "town"), {(10, "Ayr"), (20, "Ayr"), (30, "Ely")}),
        (pandas.Index(["Ayr", "Ayr", "Ely"], name="town"), ("town",), {"Ayr", "Ely"}),
        (
            pandas.Index(["a", "b", "b"], name="town"),
            ("town_index", "town"),
            {("a", "Ayr"), ("b", "Ayr"), ("b", "Ely")},
        ),
    ],
    ids=["no name", "a named range", "a copy of a column", "only the name of a column"],
)
def test_an_index_counts_alike_when_it_is_saved(index, names, rows, tmp_path):
    for source in saved_forms(pandas.DataFrame({"town": ["Ayr", "Ayr", "Ely"]}, index=index), tmp_path):
        assert read(source) == rows and read(source).columns == names


def test_a_saved_range_does_not_outlive_a_choice_of_rows_or_columns():
    table = pyarrow.Table.from_pandas(pandas.DataFrame({"a": [5, 6], "b": 7}, index=pandas.RangeIndex(2, name="n")))
    assert read(table.select(["a"])) == {5, 6} and read(table.slice(1)) == {(6, 7)}


@pytest.mark.parametrize("nanoseconds", [0, 1])
@pytest.mark.parametrize("convert", [lambda frame: frame, pyarrow.table, polars.from_pandas])
def test_both_passes_through_a_repeated_hour_equal_their_moments(convert, nanoseconds):
    moments = pandas.date_range("2023-10-28 23:30", periods=4, freq="h", tz="UTC") + pandas.Timedelta(nanoseconds)
    assert read(convert(pandas.DataFrame({"at": moments.tz_convert("Europe/Oslo")}))) == set(moments)


def test_nanoseconds_are_kept():
    counts, times = polars.Series([1, 2]), {pandas.Timestamp(1), pandas.Timestamp(2)}
    assert read(counts.cast(polars.Datetime("ns"))) == infer("p(x)", p=numpy.array([1, 2], "M8[ns]")) == times
    assert read(counts.cast(polars.Duration("ns"))) == {pandas.Timedelta(1), pandas.Timedelta(2)}
    assert read(counts.cast(polars.Datetime("ns")).implode()) == {tuple(sorted(times))}
    with pytest.warns(AldaWarning, match="times of day in `at` are cut"):
        read(counts.cast(polars.Time).alias("at"))


def test_a_long_double_is_a_float_if_one_holds_it():
    assert [type(x) for x in read(pandas.Series(numpy.array([0.25], numpy.longdouble)))] == [float]


NOON = datetime(2022, 6, 1, 12)
UNLIKE = [(NOON.date(), NOON), (NOON, NOON.replace(tzinfo=UTC)), ("a", b"a"), ((NOON.date(),), (NOON,))]
ALIKE = [
    ((1, 2), (0.5, 2)),
    (pandas.Timestamp(1), NOON),
    (pandas.Timedelta(1), None),
    (Decimal("1.5"), Decimal("0.125")),
    (NOON.replace(tzinfo=UTC), NOON.replace(tzinfo=ZoneInfo("Asia/Tokyo"))),
]


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
@pytest.mark.parametrize("values", UNLIKE + ALIKE, ids=str)
def test_to_frame_changes_no_value(library, values):
    for rows in (set(enumerate(values)), set(enumerate(reversed(values)))):
        if library == "arrow" and values in UNLIKE:
            pytest.raises(FactError, to_frame, rows, library).match("arrow cannot hold these rows")
        else:
            assert read(to_frame(rows, library)) == rows


@pytest.mark.parametrize("library", ["polars", "arrow"])
def test_to_frame_makes_a_struct_of_a_named_tuple(library):
    point = namedtuple("point", "y x")
    assert "struct" in str(to_frame({(1, point(2, 3))}, library).schema).lower()
