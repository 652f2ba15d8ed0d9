"""Parquet files, Arrow tables and data frames give the same rows on every engine. A test module supplies `on`."""

from datetime import date, datetime
from decimal import Decimal
from math import nan

import pandas
import pyarrow
import pyarrow.dataset
import pyarrow.parquet
import pytest

from alda import AldaWarning, EvaluationError, FactError, rules
from alda.backends import infer
from tests.backends.engines import rows

COPY = "p(x, y) if q(x, y)"
COUNT = "p(n) if n == countof(q(k=_))"
NEW_YEAR = datetime(2024, 1, 1)


def derived(on, text, q):
    return rows(infer("p", rules=rules(text), on=on, q=q))


def saved(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pyarrow.parquet.write_table(pyarrow.table(columns), path)
    return path


@pytest.mark.parametrize("values", [[1.0, nan, 3.0], [3.0, nan, 3.0], pyarrow.array([1, -nan, 3], "float32")])
def test_nan_in_a_file_is_none(on, tmp_path, values):
    file = saved(tmp_path / "a.parquet", k=[1, 2, 3], v=values)
    text = "p(k, 'none') if q(k, None)\np(k, 'high') if q(k, v), k > 1, v is not None, v > 2"
    assert derived(on, text, file) == {(2, "none"), (3, "high")}


@pytest.mark.parametrize("pattern", ["", "/*/*/*.parquet"])
def test_partitions_are_columns(on, leftovers, tmp_path, pattern):
    folder = tmp_path / "run=1" / "a b%20[c]"
    for day, city in [("2024-01-01", "S%C3%A3o%20Paulo"), ("2024-01-02", "__HIVE_DEFAULT_PARTITION__")]:
        saved(folder / f"day={day}" / f"city={city}" / "part.parquet", k=[7])
    (folder / "_SUCCESS").touch()
    saved(folder / "_temporary" / "unfinished.parquet", k=[8])
    expected = {(7, date(2024, 1, 1), "São Paulo"), (7, date(2024, 1, 2), None)}
    assert derived(on, "p(k, d, c) if q(k, d, c)", f"{folder}{pattern}") == expected
    assert derived(on, COUNT, f"{folder}{pattern}") == {2} and not leftovers()


def test_rules_that_go_by_position_may_leave_partitions_out(on, tmp_path):
    for year in (2023, 2024):
        saved(tmp_path / f"year={year}" / "part.parquet", a=[year], b=[0])
    assert derived(on, COPY, f"{tmp_path}/*/*.parquet") == {(2023, 0), (2024, 0)}
    assert derived(on, COPY, tmp_path / "year=2023" / "part.parquet") == {(2023, 0)}
    saved(tmp_path / "year=2025" / "part.parquet", a=[2024], b=[0])
    with pytest.warns(AldaWarning, match="no place for `year`"):
        assert derived(on, COPY, f"{tmp_path}/*/*.parquet") == {(2023, 0), (2024, 0)}


def test_the_names_of_partitions_stay_apart(on, tmp_path):
    saved(tmp_path / "code=01" / "part.parquet", k=[7])
    with pytest.warns(AldaWarning, match="01 is taken for a number"):
        assert derived(on, COPY, tmp_path) == {(7, 1)}
    saved(tmp_path / "code=1" / "part.parquet", k=[7])
    assert derived(on, COPY, tmp_path) == {(7, "01"), (7, "1")}


def test_a_column_in_the_files_outranks_its_partition(on, tmp_path):
    saved(tmp_path / "code=1" / "part.parquet", k=[7], code=["1"])
    assert derived(on, COPY, tmp_path) == {(7, "1")}


def test_files_with_different_columns_are_matched_by_name(on, tmp_path):
    saved(tmp_path / "a.parquet", k=["a"], v=[2], note=[1])
    saved(tmp_path / "b.parquet", v=[2.75], k=["b"], note=["x"], late=[True])
    saved(tmp_path / "c.parquet", k=["c"], v=[None], note=["y"])
    files = f"{tmp_path}/*.parquet"
    expected = {("a", 2, None), ("b", 2.75, True), ("c", None, None)}
    assert derived(on, "p(k, v, z) if q(k=k, v=v, late=z)", files) == expected
    with pytest.raises(FactError, match=r"mixes BIGINT and TEXT.*`note`"):
        derived(on, "p(x) if q(note=x)", files)


def test_a_file_without_rows_or_values_takes_the_types_of_the_others(on, tmp_path):
    saved(tmp_path / "n=0" / "part.parquet", day=pyarrow.nulls(0))
    assert derived(on, COPY, tmp_path) == set()
    saved(tmp_path / "n=1" / "part.parquet", day=[None])
    saved(tmp_path / "n=2" / "part.parquet", day=[NEW_YEAR.date()])
    assert derived(on, COPY, tmp_path) == {(None, 1), (NEW_YEAR.date(), 2)}


def test_a_name_that_exists_is_no_pattern(on, tmp_path):
    saved(tmp_path / "e1.parquet", a=[8], b=[9])
    assert derived(on, COPY, saved(tmp_path / "e[1].parquet", a=[1], b=[2])) == {(1, 2)}
    assert derived(on, COPY, tmp_path / "e[12].parquet") == {(8, 9)}
    assert derived(on, COPY, tmp_path / "e*.parquet") == {(1, 2), (8, 9)}
    with pytest.raises(EvaluationError, match=r"no Parquet files|does not exist"):
        derived(on, COPY, tmp_path / "f*.parquet")


@pytest.mark.parametrize("form", ["file", "table", "dataset"])
def test_only_a_named_index_of_pandas_is_a_column(on, tmp_path, form):
    def given(index):
        pandas.DataFrame({"k": ["a", "a"]}, index=index).to_parquet(file := tmp_path / f"{index.name}.parquet")
        return {"file": str, "table": pyarrow.parquet.read_table, "dataset": pyarrow.dataset.dataset}[form](file)

    assert derived(on, COUNT, given(pandas.Index(["x", "y"]))) == {1}
    assert derived(on, COPY, given(pandas.RangeIndex(5, 9, 2, name="seat"))) == {(5, "a"), (7, "a")}
    assert derived(on, "p(i, k) if q(k_index=i, k=k)", given(pandas.Index([2, 1], name="k"))) == {(2, "a"), (1, "a")}
    assert derived(on, "p(k) if q(k)", given(pandas.Index(["a", "a"], name="k"))) == {"a"}


@pytest.mark.parametrize("form", ["file", "table"])
@pytest.mark.parametrize(
    "column",
    [
        pyarrow.array([100, 200], pyarrow.timestamp("ns")),
        pyarrow.array([100, 200], pyarrow.timestamp("ns", "UTC")),
        pyarrow.array([100, 200], "time64[ns]"),
        pyarrow.array([100, 200], "duration[ns]"),
        pyarrow.array([Decimal(10**40), Decimal(10**40 + 1)], pyarrow.decimal256(50, 0)),
        pyarrow.array([Decimal("1e-12"), Decimal("2e-12")]),
    ],
    ids=lambda column: str(column.type),
)
def test_a_column_that_does_not_fit_is_refused_but_still_tells_rows_apart(on, tmp_path, column, form):
    file = saved(tmp_path / "a.parquet", k=[1, 1], v=column)
    given = file if form == "file" else pyarrow.parquet.read_table(file)
    assert derived(on, COUNT, given) == {2}
    with pytest.raises(FactError, match="column `v`"):
        derived(on, COPY, given)


def test_a_fine_type_is_read_if_its_values_fit(on, tmp_path):
    times, prices = pyarrow.array([NEW_YEAR], "timestamp[ns]"), pyarrow.array([2], pyarrow.decimal128(38, 18))
    assert derived(on, COPY, saved(tmp_path / "a.parquet", t=times, price=prices)) == {(NEW_YEAR, 2)}


def test_nanoseconds_in_a_frame_are_refused_only_where_they_are_read(on):
    frame = pandas.DataFrame({"k": 1, "at": pandas.to_datetime([100, 200], unit="ns")})
    assert derived(on, COUNT, frame) == derived(on, "p(n) if n == countof(q(_, _))", frame) == {2}
    for query in ("q(k, t), t == t", "q(1, _)", "q"):
        with pytest.raises(FactError, match=r"the Timestamp 1970.*`at`"):
            infer(query, rules=rules("p(k) if q(k, _)"), on=on, q=frame)


def test_batches_are_read_once(on):
    table = pyarrow.table({"a": [1, 2], "b": [2, 3]})
    for given in (table.to_reader(), table.to_batches()[0]):
        assert derived(on, "p(x, z) if q(x, y), q(y, z)", given) == {(1, 3)}
