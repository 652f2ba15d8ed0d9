"""Changes the models in the usual ways, and shows the board after each."""

from sqlalchemy import create_engine, select, update
from sqlalchemy.orm import Session

from examples.task_board.board import Board
from examples.task_board.models import Base, Person, Task


def show(event: str, board: Board) -> None:
    print(f"{event:20} ready {sorted(board.ready)}, stuck {sorted(board.stuck)}, load {dict(sorted(board.load))}")


def main() -> None:
    engine = create_engine("sqlite://")
    Base.metadata.create_all(engine)
    with Session(engine) as session:
        ann, bob = Person(name="ann"), Person(name="bob")
        design = Task(title="design", hours=3, owner=ann)
        build = Task(title="build", hours=8, owner=bob, after=design)
        session.add(Task(title="ship", hours=1, owner=ann, after=build))
        session.commit()

        board = Board()
        board.tasks.update(session.scalars(select(Task)))
        show("loaded", board)

        design.done = True
        session.commit()
        show("design is done", board)

        session.execute(update(Person).where(Person.name == "bob").values(away=True))
        session.commit()
        show("bob is away", board)

        build.owner = ann
        show("ann takes over", board)

        session.rollback()
        show("that is rolled back", board)
    engine.dispose()


if __name__ == "__main__":
    main()
