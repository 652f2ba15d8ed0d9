"""The values that rows are made of. Each prints in a way that tells it from all the others, even from equal ones."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from alda import Facts, tracked, watch


class PlainPerson:
    """Untracked. On the model's side, it also stands in for a `Person`."""

    strikes = 0  # what is left when the instance's own is deleted

    def __init__(self, name):
        self.name, self.boss, self.needs = name, self, set()

    def __repr__(self):
        return self.name

    @property
    def active(self):
        return self.strikes < 2

    def may(self, level):
        return self.active and self.boss.strikes <= level


@tracked
class Person(PlainPerson):
    needs = Facts()


@dataclass(eq=False, slots=True, repr=False)
class Chore:
    """Untracked."""

    name: str
    owner: Any
    done: bool = False
    size: int = 1
    tag: Any = 1

    def __repr__(self):
        return self.name


@tracked
@dataclass(eq=False, slots=True, repr=False)
class Task(Chore):
    def is_staffed(self):
        return not self.done and self.owner.active


def effort(task):
    return 0 if task.done else task.size + task.owner.strikes


@tracked
@dataclass(unsafe_hash=True)
class Account:
    """Equal to another of its number, whatever the rest of their attributes."""

    number: int
    name: str = field(compare=False)
    level: int = field(compare=False, default=0)


class User(NamedTuple):
    id: Any
    site: int = 0


class Group(NamedTuple):
    id: Any
    site: int = 0


@dataclass(frozen=True)
class Point:
    x: Any


@dataclass(frozen=True, eq=False)
class Made:
    """Equal only to itself, so an expression that is run again makes another."""

    of: Any


NAN = float("nan")


def loosely(value):
    """A stand-in that is equal for equal values, on the library's side and on the model's."""
    if isinstance(value, PlainPerson | Chore | Made) or (isinstance(value, float) and value != value):
        return "object", repr(value)
    if isinstance(value, tuple):
        return tuple(map(loosely, value))
    return frozenset(map(loosely, value)) if isinstance(value, frozenset) else value


class Mirror:
    """A copy of a live set that only a watch keeps up to date."""

    def __init__(self, live):
        self.rows, self.mistakes = set(live), []
        self.close = watch(live, self.hear).close

    def hear(self, added, removed):
        if removed - self.rows or added & (self.rows - removed):
            self.mistakes.append((added, removed))
        self.rows = (self.rows - removed) | added
