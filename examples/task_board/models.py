"""Ordinary SQLAlchemy models. `@tracked` is all that they know of alda."""

from __future__ import annotations

from sqlalchemy import ForeignKey
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship

from alda import tracked


class Base(DeclarativeBase):
    pass


@tracked
class Person(Base):
    __tablename__ = "person"

    name: Mapped[str] = mapped_column(primary_key=True)
    away: Mapped[bool] = mapped_column(default=False)


@tracked
class Task(Base):
    __tablename__ = "task"

    title: Mapped[str] = mapped_column(primary_key=True)
    hours: Mapped[int]
    done: Mapped[bool] = mapped_column(default=False)
    owner_name: Mapped[str] = mapped_column(ForeignKey("person.name"))
    after_title: Mapped[str | None] = mapped_column(ForeignKey("task.title"))

    owner: Mapped[Person] = relationship()
    after: Mapped[Task | None] = relationship(remote_side=title)
