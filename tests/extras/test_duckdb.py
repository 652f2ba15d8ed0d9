import duckdb
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alda import RuleError, rules
from alda.backends import duck, infer
from tests.extras.engines import *  # noqa: F403
from tests.extras.engines import check_program, rows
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
