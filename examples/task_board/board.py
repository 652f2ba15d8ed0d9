"""The rules of the board."""

from alda import Derived, Facts, rules
from examples.task_board.models import Task


class Board:
    """Says what can be worked on now, what waits for someone who is away, and how much each person has left."""

    tasks = Facts[Task]()
    ready = Derived[str]()
    stuck = Derived[str]()
    load = Derived[tuple[str, int]]()

    plan = rules("""
        open(t) if tasks(t), not t.done
        waits(t, u) if open(t), u == t.after, open(u)

        stalled(t) if open(t), t.owner.away
        stalled(t) if waits(t, u), stalled(u)

        ready(t.title) if open(t), not waits(t, _), not stalled(t)
        stuck(t.title) if stalled(t)
        load(p.name, n) if open(t), p == t.owner, n == sumof(u.hours, open(u), u.owner == p)
    """)
