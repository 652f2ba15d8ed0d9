"""SQLAlchemy's mapped classes are followed through all that a session does to them."""

import pytest

from alda import tracked, watch
from tests.support import failing, live

sqlalchemy = pytest.importorskip("sqlalchemy")
orm = pytest.importorskip("sqlalchemy.orm")


class Base(orm.DeclarativeBase):
    pass


@tracked
class Person(Base):
    __tablename__ = "person"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    active: orm.Mapped[bool] = orm.mapped_column(default=True)
    tasks: orm.Mapped[list["Task"]] = orm.relationship(back_populates="owner")


@tracked
class Task(Base):
    __tablename__ = "task"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    done: orm.Mapped[bool] = orm.mapped_column(default=False)
    owner_id: orm.Mapped[int | None] = orm.mapped_column(sqlalchemy.ForeignKey("person.id"))
    owner: orm.Mapped[Person | None] = orm.relationship(back_populates="tasks")


@pytest.fixture
def session():
    engine = sqlalchemy.create_engine("sqlite://")
    Base.metadata.create_all(engine)
    with orm.Session(engine) as made:
        made.add_all([Person(id=1, tasks=[Task(id=1), Task(id=2)]), Person(id=2)])
        made.commit()
        yield made
    engine.dispose()


@pytest.fixture
def board(session):
    made = live(
        """
        pending(t.id) if tasks(t), not t.done
        staffed(t.id) if tasks(t), t.owner is not None, t.owner.active
        owns(p.id, t.id) if people(p), t in p.tasks
        key(t.id, t.owner_id) if tasks(t)
        """,
        tasks=session.scalars(sqlalchemy.select(Task)),
        people=session.scalars(sqlalchemy.select(Person)),
    )
    assert made.pending == made.staffed == {1, 2} and made.owns == {(1, 1), (1, 2)} and len(made.key) == 2
    return made


def test_assignment_and_rollback(session, board):
    heard = []
    watch(board.pending, lambda added, removed: heard.append((added, removed)))
    session.get(Task, 1).done = True
    assert heard == [(set(), {1})]
    session.flush()
    session.rollback()
    assert board.pending == {1, 2} and heard[1:] == [({1}, set())]


@pytest.mark.parametrize("reload", ["commit", "expire", "refresh", "populate_existing"])
def test_a_change_behind_the_sessions_back(session, board, reload):
    task = session.get(Task, 1)
    session.execute(sqlalchemy.text("UPDATE task SET done = 1 WHERE id = 1"))
    if reload == "populate_existing":
        session.scalars(sqlalchemy.select(Task).execution_options(populate_existing=True)).all()
    else:
        getattr(session, reload)(*[task][: reload != "commit"])
    assert board.pending == {2}


@pytest.mark.parametrize("strategy", ["evaluate", "fetch"])
def test_a_bulk_update(session, board, strategy):
    update = sqlalchemy.update(Person).where(Person.id == 1).values(active=False)
    session.execute(update, execution_options={"synchronize_session": strategy})
    assert board.staffed == set()


def test_both_sides_of_a_relationship(session, board):
    second = session.get(Person, 2)
    session.get(Task, 1).owner = second
    assert board.owns == {(2, 1), (1, 2)}
    second.active = False
    second.tasks.append(session.get(Task, 2))
    assert board.owns == {(2, 1), (2, 2)} and board.staffed == set()
    session.flush()
    assert board.key == {(1, 2), (2, 2)}


def test_what_an_insert_fills_in(session, board):
    board.tasks.add(task := Task())
    assert board.pending == {1, 2, None}
    session.add(task)
    session.flush()
    assert board.pending == {1, 2, 3}


def test_a_transaction_undoes_an_assignment(session, board):
    task = session.get(Task, 1)
    with failing(task):
        task.done = True
        assert board.pending == {2}
    session.commit()
    assert board.pending == {1, 2} and not task.done


def test_a_watch_hears_the_other_side_of_an_assignment(session, board):
    heard = []
    watch(board.owns, lambda added, removed: heard.append(added))
    session.add(task := Task(id=3))
    task.owner = session.get(Person, 2)
    assert heard == [{(2, 3)}]


def test_a_merge_that_does_not_load(session, board):
    orm.make_transient_to_detached(cached := Task(id=1, done=True))
    session.merge(cached, load=False)
    assert board.pending == {2}
