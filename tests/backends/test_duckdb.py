from datetime import UTC, datetime

import duckdb
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alda import AldaError, RuleError, rules
from alda.backends import duck, infer
from tests.backends.engines import *  # noqa: F403
from tests.backends.engines import check_program, rows
from tests.backends.files import *  # noqa: F403
from tests.backends.files import saved
from tests.backends.values import *  # noqa: F403
from tests.support import CLOSURE, chain, live


@pytest.fixture(scope="module")
def on():
    with duckdb.connect() as connection:
        yield connection


@pytest.fixture
def leftovers(on):
    return lambda: on.sql("SHOW ALL TABLES").fetchall()


@pytest.fixture
def frame_of(on):
    return on.from_arrow


@pytest.mark.filterwarnings("ignore::alda.AldaWarning")
@given(rng=st.randoms(use_true_random=False))
def test_random_programs(on, rng):
    check_program(on, rng)


def test_no_cap_on_depth_and_a_bound_query_does_only_its_work(on):
    assert len(infer("path(1500, _)", rules=rules(CLOSURE), on=on, edge=chain(1750))) == 250


def test_the_users_tables_are_only_read_and_a_large_result_is_a_table(monkeypatch):
    monkeypatch.setattr(duck, "DETACHED", 1)
    with duckdb.connect() as on:
        on.execute("CREATE TABLE path AS FROM (VALUES (2, 1), (3, 2)) AS given(dst, src)")
        answer = infer("path", rules=rules("declare(edge(src=_, dst=_))\n" + CLOSURE), on=on, edge="path")
        assert rows(answer.filter("column_1 = 1")) == {(1, 2), (1, 3)} and len(on.table("path")) == 2
        assert [name[:11] for (name,) in on.sql("SHOW TABLES").fetchall()] == ["alda_result", "path"]


def test_other_dialects_modules_and_objects(on):
    facts = "".join(f"e({n}, {n + 1}). " for n in range(60))
    classic = rules(facts + "p(X + 1) :- e(X, Y), Y > 58.", dialect="datalog")
    assert rows(infer("q", rules=rules("c = use(classic)\nq(x + k) if c.p(x), k in range(2)"), on=on)) == {59, 60, 61}
    assert rows(infer("path(0, _)", rules=live(CLOSURE, edge=chain(2)).made, on=on)) == {1, 2}


@pytest.mark.parametrize("body", ["x == setof(y, q(y))", "q((x, _))", "q(y), x == y.lower()"])
def test_refused_before_any_work(body):
    (closed := duckdb.connect()).close()
    with pytest.raises(RuleError, match="cannot be translated to SQL"):
        infer("p", rules=rules(f"p(x) if {body}"), on=closed, q={1})


@pytest.mark.parametrize(
    ("text", "table", "expected"),
    [
        ("p(1) if q(t), t == NOON", "VALUES ('2020-01-01 12:00'::TIMESTAMP_NS)", {1}),
        ("p(x) if q(x), x == '1'", "VALUES ('1'::JSON)", {"1"}),
        ("p(x) if q(x), x < 'b'", "SELECT s COLLATE nocase FROM (VALUES ('a'), ('A'), ('Z')) AS t(s)", {*"aAZ"}),
        ("p(n) if n == countof(q(u=_))", "FROM (VALUES (1, 'NaN'::DOUBLE), (1, NULL)) AS t(u, v)", {1}),
        ("p(x) if q(u=x)", "SELECT 1 AS u, [1] AS v, 18446744073709551615::UBIGINT AS w, 0.123456789012 AS z", {1}),
        ("p(1.0 % x) if q(x)", "VALUES ('inf'::DOUBLE)", {1.0}),
        ("p(x * 0.5) if q(x)", "VALUES (9007199254740993)", {(2**53 + 1) * 0.5}),
        ("declare(q(int | None))\np(x) if q(x)", "VALUES (1), (NULL)", {1, None}),
    ],
)
def test_columns_mean_what_they_would_in_python(on, text, table, expected):
    NOON = datetime(2020, 1, 1, 12)
    assert rows(infer("p", rules=rules(text), on=on, q=on.sql(table))) == expected


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ("p(x) if q(x)", "VALUES ('2020-01-01 00:00:00.000000001'::TIMESTAMP_NS)", "do not fit TIMESTAMP"),
        ("p(x) if q(x)", "VALUES (18446744073709551615::UBIGINT)", "do not fit BIGINT"),
        ("p(x) if q(x)", "VALUES ('101'::BIT)", "is of type BIT"),
        ("p(x) if q(x)", "VALUES (INTERVAL 0 DAY)", "is of type INTERVAL"),
        ("p(x) if q(x)", "VALUES ([1])", "is of type INTEGER"),
        ("p(x) if q(x), x == 0.1", "VALUES (0.1)", "a mix of decimals and floats"),
        ("p(x) if q(x), x > 0.5", "VALUES (9007199254740993)", "too many digits"),
        ("p(x) if q(x), x < float('nan')", "VALUES (1)", "NaN cannot"),
        ("p(x) if q(x), bool(x)", "VALUES (''::BLOB)", "bytes"),
        ("p(x) if q(x), x in b'ab'", "VALUES ('a'::BLOB)", "bytes"),
        ("declare(q(int))\np(1) if not q(1)", "VALUES ('1')", "declared to hold int, not '1'"),
        ("declare(q(int))\np(x) if q(x)", "VALUES (1), (NULL)", "declared to hold int, not None"),
        ("declare(q(u=int, v=int))\np(x) if q(x, _)", "SELECT 1 AS v, 2 AS w", "the rows have .v, w."),
        ("p(x) if q(my_col=x)", 'SELECT 1 AS "my col", 2 AS my_col', "two columns"),
    ],
)
def test_what_sql_would_get_wrong_is_an_error(on, leftovers, text, table, message):
    with pytest.raises(AldaError, match=message):
        infer("p", rules=rules(text), on=on, q=on.sql(table))
    assert not leftovers()


def test_a_default_collation_is_refused():
    with duckdb.connect() as on, pytest.raises(AldaError, match="default_collation"):
        infer("q(x), r(x)", on=on.execute("SET default_collation = 'nocase'"), q={"a"}, r={"A"})


def test_an_empty_table_keeps_its_types(on):
    answer = infer("p", rules=rules("p(x) if q(x)"), on=on, q=on.sql("SELECT 'a' WHERE FALSE"))
    assert list(map(str, answer.types)) == ["VARCHAR"]


def test_nan_in_a_relation_over_a_file_is_none(on, tmp_path):
    file = saved(tmp_path / "a.parquet", v=[1.0, float("nan"), 1.0])
    assert rows(infer("q(x)", on=on, q=on.read_parquet(str(file)))) == {1.0, None}


def test_a_relation_over_a_stream_is_refused_and_not_taken_for_empty(on):
    stream = on.from_arrow(pyarrow.table({"a": [1, 2]}).to_reader())
    with pytest.raises(AldaError, match="only once"):
        infer("q(x)", on=on, q=stream)


def test_instants_in_a_file_keep_their_zone(on, tmp_path):
    file = saved(tmp_path / "a.parquet", t=pyarrow.array([0], pyarrow.timestamp("ns", "Asia/Tokyo")))
    assert rows(infer("q(t)", on=on, q=file)) == {datetime(1970, 1, 1, tzinfo=UTC)}
