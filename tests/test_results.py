"""SQLAlchemy's rows and results as facts."""

import operator

import pytest

import alda.io
from alda import AldaWarning, Derived, FactError, Facts, infer, rules, why

sqlalchemy = pytest.importorskip("sqlalchemy")

EDGES = "select 1 as src, 2 as dst union select 2, 3"
BANNED = "select 1 as userId union select 2"

FORMS = {
    "result": lambda result: result,
    "list": lambda result: result.all(),
    "set": set,
    "frozenset": frozenset,
    "mappings": lambda result: result.mappings(),
}


def add_each(host, name, rows):
    for row in rows:
        getattr(host, name).add(row)


WRITES = {
    "assign": setattr,
    "add": add_each,
    "update": lambda host, name, rows: getattr(host, name).update(rows),
    "|=": lambda host, name, rows: operator.ior(getattr(host, name), rows),
}


class Host:
    edge, user, banned = Facts[tuple[int, int]](), Facts(), Facts[int]()
    loose, path, source, admitted = Facts(), Derived(), Derived(), Derived()
    policy = rules("""
        path(x, y) if edge(x, y)
        path(x, y) if edge(x, z), path(z, y)
        source(x) if loose(src=x)
        admitted(u) if user(u), not banned(u)
    """)


@pytest.fixture
def connection():
    engine = sqlalchemy.create_engine("sqlite://")
    with engine.connect() as connection:
        yield connection
    engine.dispose()


@pytest.fixture
def run(connection):
    return lambda query: connection.execute(sqlalchemy.text(query))


@pytest.fixture(params=FORMS)
def rows(request, run):
    return lambda query: FORMS[request.param](run(query))


@pytest.mark.parametrize("write", WRITES.values(), ids=WRITES)
def test_every_write_takes_them(rows, write):
    host = Host()
    host.user = {1, 9}
    for name, query in (("edge", EDGES), ("loose", EDGES), ("banned", BANNED)):
        write(host, name, rows(query))
    assert (host.path, host.source, host.admitted) == ({(1, 2), (2, 3), (1, 3)}, {1, 2}, {9})
    host.banned -= rows(BANNED)
    assert host.admitted == {1, 9}


def test_infer_takes_them(rows):
    assert infer("edge(1, y)", edge=rows(EDGES)) == infer("edge(src=1, dst=y)", edge=rows(EDGES)) == {2}
    assert infer("banned(u)", banned=rows(BANNED)) == infer("banned(userId=u)", banned=rows(BANNED)) == {1, 2}


def test_a_module_takes_them(rows):
    module = {"rules": rules, "edge": rows(EDGES), "banned": rows(BANNED)}
    exec("r = rules('global edge, banned, free\\nfree(y) if edge(_, y), not banned(y)')", module)
    assert module["free"] == {3}
    module["banned"] = rows("select 3")
    assert module["free"] == {2}


def test_one_row_is_found_and_removed(run):
    host = Host()
    host.edge, host.user = run(EDGES), run(BANNED).scalars()
    for base, derived, query in ((host.edge, host.path, EDGES), (host.user, host.admitted, BANNED)):
        first, second = run(query)
        assert first in base and first in derived and why(derived, first).holds
        base.remove(first)
        base.discard(second)
        assert not derived and first not in base and first not in derived


def test_rows_among_other_facts(run):
    host = Host()
    host.edge = [(0, 1), *run(EDGES)]
    host.user = [9, *run(BANNED)]
    assert len(host.path) == 6 and host.admitted == {1, 2, 9}
    assert infer("edge(x, 3)", edge=[(0, 1), *run(EDGES)]) == {2}


def test_an_alias_of_a_set_of_rows_still_counts(run):
    host, edges, users = Host(), set(run(EDGES)), set()
    host.edge, host.user = edges, users
    edges.update(run("select 3, 4"))
    assert (1, 4) in host.path
    users.update(run(BANNED))
    with pytest.warns(AldaWarning, match="bare values"):
        len(host.admitted)


def test_an_empty_list_of_rows_is_an_operand(run):
    host = Host()
    host.edge |= run("select 1, 2 where 0").all()
    assert not host.edge


def test_rows_are_checked(run):
    for query in ("select 1, 2, 3", "select 1, 'two'"):
        with pytest.raises(FactError):
            Host().edge = run(query)


def test_labels_that_are_not_names(run):
    host = Host()
    host.loose = run('select 1 as src, count(*), 2 as a, 3 as a, 4 as "from"')
    assert [row._fields for row in host.loose] == [("src", "count", "column_3", "column_4", "from_")]


def test_a_row_in_a_column_matches_a_tuple_pattern(run):
    class Log:
        seen, target = Facts[tuple[str, tuple[int, int]]](), Derived()
        take = rules("target(y) if seen('db', (1, y))")

    log = Log()
    log.seen = [("db", row) for row in run(EDGES)]
    assert log.target == {2} and why(log.target, 2).holds


def test_a_mapped_object_is_a_bare_value(connection):
    from sqlalchemy import orm

    class Base(orm.DeclarativeBase):
        pass

    class User(Base):
        __tablename__ = "user"
        name = orm.mapped_column(sqlalchemy.String, primary_key=True)

    Base.metadata.create_all(connection)
    with orm.Session(connection) as session:
        session.add(User(name="ann"))
        assert infer("user(name=n)", user=session.execute(sqlalchemy.select(User))) == {"ann"}
        assert infer("user(n)", user=session.query(User.name)) == {"ann"}


def test_read_takes_them(run):
    for source in (run(EDGES), run(EDGES).all(), run(EDGES).mappings(), run(EDGES).mappings().all()):
        assert alda.io.read(source, columns=["dst", "src"]) == {(2, 1), (3, 2)}
    assert alda.io.read(run(BANNED)) == alda.io.read(run(BANNED).scalars()) == {1, 2}
    assert alda.io.read(run("select 1 as a, 2 as b where 0")).columns == ("a", "b")
    with pytest.raises(FactError, match="no rows to read"):
        alda.io.read(run("create table t (a)"))
