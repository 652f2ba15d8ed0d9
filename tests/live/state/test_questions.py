"""`given`, `Derived(stored=...)`, and reads that are answered on demand."""

import gc
import pickle
import threading
from dataclasses import dataclass
from typing import NamedTuple

import pytest

from alda import (
    AldaError,
    Derived,
    EvaluationError,
    FactError,
    Facts,
    RuleError,
    UndefinedError,
    infer,
    limits,
    rules,
    tracked,
    watch,
    why,
)
from alda.live.state import storage
from alda.live.state.questions import Questions
from tests.support import CLOSURE, chain, failing, live, module


def is_stored(instance, name):
    database = instance.__alda__.maintainer.database
    return database is not None and database.has(f"self.{name}")


class Policy:
    staff, network, allow = Facts[tuple[str, str]](), Facts(), Derived()
    hour = 0
    access = rules('allow(u, d) if staff(u, d), network("office"), 9 <= self.hour < 17')

    def __init__(self):
        self.staff |= {("ann", "plan"), ("ann", "memo")}


def test_a_view_has_every_read_and_changes_nothing():
    policy = Policy()
    view = policy.allow.given(network=["office"], hour=10)
    assert ("ann", "plan") in view and "ann" not in view and view.match("ann", ...) == {"plan", "memo"}
    assert view == policy.staff == set(view) and len(view) == 2 and not view.unknown
    assert pickle.loads(pickle.dumps(view)) == policy.staff == infer("p(_, _)", p=view)
    assert "network('office') is given" in str(why(view, ("ann", "plan")))
    assert "fails" in str(why(view.given(hour=8), ("ann", "plan")))
    assert not policy.allow and not policy.network and policy.hour == 0


def test_a_view_follows_writes_and_live_sets_but_not_a_plain_one():
    policy, other, plain = Policy(), Policy(), {"office"}
    copied, following = (policy.allow.given(network=rows, hour=10) for rows in (plain, other.network))
    plain.clear()
    other.network.add("office")
    policy.staff.remove(("ann", "plan"))
    assert copied == following == {("ann", "memo")}
    with failing(policy):
        policy.staff.add(("bob", "plan"))
        assert ("bob", "plan") in copied
    assert ("bob", "plan") not in copied


def test_what_is_given_needs_no_value_of_its_own():
    class Door:
        member, open_to = Facts(), Derived()
        lock = rules("open_to(u) if member(u), badge(u), self.level > 1")

    door = Door()
    door.member |= {"ann", "bob"}
    assert door.open_to.given(badge={"ann"}, level=2) == {"ann"}
    assert not hasattr(door, "open_to")
    with pytest.raises(UndefinedError, match="level"):
        len(door.open_to.given(badge={"ann"}))


def test_a_modules_sets_can_be_given():
    made = module('link = {(1, 2)}\nend = Derived(stored=False)\nr = rules("global link, end\\nend(y) if link(_, y)")')
    assert made.end.given(link={(3, 4)}) == {4} and made.end == {2}


@pytest.mark.parametrize(
    ("read", "error", "words"),
    [
        (lambda p: p.allow.given(netwrok=[]), RuleError, "Did you mean `network`"),
        (lambda p: p.allow.given(allow=[]), RuleError, "is derived"),
        (lambda p: p.allow.given(network="office"), FactError, "takes a set"),
        (lambda p: p.allow.given(hour={1}), RuleError, "is a set"),
        (lambda p: len(p.allow.given(staff={("ann", 1)})), FactError, "declared to hold"),
        (lambda p: len(p.allow.given(staff=None)), UndefinedError, "staff"),
        (lambda p: p.allow.given(hour=1).match(1), FactError, "2 columns"),
        (lambda p: ([], 1) in p.allow.given(hour=1), TypeError, "unhashable"),
        (lambda p: ("ann", "plan") in p.allow.given(hour="ten", network=["office"]), EvaluationError, "allow"),
        (lambda p: watch(p.allow.given(hour=1), print), AldaError, "only for reading"),
        (lambda p: setattr(Policy(), "staff", p.allow.given(hour=1)), AldaError, "only for reading"),
        (lambda p: p.allow.given(hour=1).add(1), AldaError, "cannot be written"),
        (lambda p: Derived(stored="yes"), TypeError, "True, False or None"),
    ],
)
def test_mistakes(read, error, words):
    with pytest.raises(error, match=words):
        read(Policy())


def test_a_given_value_does_not_reach_through_a_chain():
    both = live("a(x) if v(x)\nb(x) if v(x), not w(x)", v={1})
    both.w = both.a
    with pytest.raises(AldaError, match="cannot reach through"):
        len(both.b.given(v={2}))


def test_unknown_facts_pass_through_a_view():
    game, other = (
        live("win(x) if move(x, y), not win(y)", move={(1, 2)}),
        live("free(x) if v(x), not taken(x)", v={1, 3}),
    )
    drawn = game.win.given(move={(1, 2), (2, 1)})
    assert not drawn and drawn.unknown == {1, 2} and "is unknown" in str(why(drawn, 1))
    assert other.free.given(taken=drawn) == {3} and other.free.given(taken=drawn).unknown == {1}


def test_views_in_many_threads_keep_apart():
    policy, wrong = Policy(), []

    def ask(hour):
        for _ in range(200):
            if (("ann", "plan") in policy.allow.given(network={"office"}, hour=hour)) != (9 <= hour < 17):
                wrong.append(hour)
            policy.staff.symmetric_difference_update({("bob", str(hour))})

    threads = [threading.Thread(target=ask, args=[hour]) for hour in (8, 9, 16, 17)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert not wrong


def test_an_expression_that_reads_a_view_follows_it():
    policy = Policy()
    at_work = {"check": lambda doc: ("ann", doc) in policy.allow.given(network={"office"}, hour=10)}
    shelf = live("shown(d) if doc(d), bool(check(d))", at_work, doc={"plan", "memo", "diary"})
    assert shelf.shown == {"plan", "memo"}
    policy.staff.remove(("ann", "plan"))
    assert shelf.shown == {"memo"}


def graph_of(edges, **options):
    class Graph:
        edge, path, named = Facts(), Derived(**options), Derived()
        reach = rules(CLOSURE + "\nnamed(y) if path(0, y)")

    graph = Graph()
    graph.edge |= edges
    return graph


@pytest.mark.parametrize("options", [{}, {"stored": False}])
def test_a_question_does_not_build_a_large_set(options):
    line = graph_of(chain(2000), **options)
    with limits(facts=30_000):
        assert (5, 9) in line.path and (9, 5) not in line.path
        assert line.path.match(..., 2) == {0, 1} == infer("path(_, 2)", rules=line.reach)
        assert len(list(why(line.path, (5, 9)).walk())) == 8 and not why(line.path, (1999, 5))
        line.edge.remove((6, 7))
        assert (5, 9) not in line.path
    assert not is_stored(line, "path")


@pytest.mark.parametrize(
    ("options", "by_question", "by_len"), [({}, 0, 1), ({"stored": True}, 1, 1), ({"stored": False}, 0, 0)]
)
def test_what_stores_a_large_set(options, by_question, by_len):
    line = graph_of(chain(600), **options)
    assert (0, 600) in line.path and is_stored(line, "path") == by_question
    assert len(line.path) == 180_300 and is_stored(line, "path") == by_len


def test_an_unstored_set_is_kept_only_while_it_is_watched():
    line, heard = graph_of(chain(3), stored=False), []
    with watch(line.path, lambda added, removed: heard.append(removed)):
        line.edge.remove((0, 1))
        assert is_stored(line, "path") and heard == [{(0, 1), (0, 2), (0, 3)}]
    assert (1, 3) in line.path and not is_stored(line, "path")


def test_a_set_is_built_once_questions_have_cost_enough(monkeypatch):
    line = graph_of(chain(600))
    assert (0, 600) in line.path and not is_stored(line, "path")
    monkeypatch.setattr(storage, "CAP_GROWTH", 1e9)
    line.edge.add((600, 601))
    assert (0, 601) in line.path and is_stored(line, "path")


def test_a_small_set_that_grows_large_is_dropped():
    line = graph_of(chain(3))
    assert (0, 3) in line.path and is_stored(line, "path")
    line.edge |= chain(2000)
    assert (1990, 2000) in line.path and not is_stored(line, "path")


def test_the_closures_are_stored_and_their_product_is_not(capsys):
    drive = live(
        """
        within(u, g) if member(u, g)
        within(u, h) if within(u, g), member(g, h)
        under(d, f) if parent(d, f)
        under(d, f) if parent(d, e), under(e, f)
        reads(u, d) if within(u, g), viewer(g, f), under(d, f), not blocked(u)
        """,
        member={(f"u{n}", "team") for n in range(1000)} | {("team", "all")},
        parent={(f"d{n}", "home") for n in range(1000)} | {("home", "root")},
        viewer={("all", "root")},
        blocked={"u7"},
    )
    assert ("u1", "d2") in drive.reads and ("u7", "d2") not in drive.reads
    assert "blocked('u7')" in str(why(drive.reads, ("u7", "d2"))) and "home" in str(why(drive.reads, ("u1", "d2")))
    assert [is_stored(drive, name) for name in ("within", "under", "reads")] == [True, True, False]
    drive.made.explain()
    printed = capsys.readouterr().out
    assert printed.count("stored, with 2,001 rows") == 2 and "demanded: too large" in printed


def test_questions_see_objects_as_they_are_and_keep_their_classes():
    @tracked
    @dataclass(eq=False)
    class Task:
        size: float

    class Sized(NamedTuple):
        task: Task
        label: str

    class Board:
        tasks, budget, fits = Facts(), Facts(), Derived[Sized](stored=False)
        plan = rules("fits(t, repr(b)) if tasks(t), budget(b), t.size == b")

    board, tasks = Board(), [Task(n) for n in range(100)]
    board.tasks |= set(tasks)
    board.budget |= {1, 2.0}
    assert board.fits.match(..., "2.0") == {tasks[2]} and (tasks[1], "1") in board.fits
    tasks[3].size, tasks[2].size = 2, 9
    assert board.fits.match(..., "2.0") == {tasks[3]} and {row.label for row in board.fits} == {"1", "2.0"}


def test_a_question_with_an_equal_value_of_another_class():
    shop = live("label(n, repr(n)) if price(n)", price={1, 2})
    view = shop.label.given(price={1, 2})
    assert view.match(1.0, ...) == view.match(True, ...) == view.match(1, ...) == {"1"}


def test_a_view_keeps_no_given_value_alive_on_the_object():
    class Token:
        pass

    policy, token = Policy(), Token()
    assert ("ann", "plan") not in policy.allow.given(network={token}, hour=10)
    del token
    gc.collect()
    assert not any(type(each) is Token for each in gc.get_objects())


@tracked
class Office:
    staff, banned, allow, welcome, listed = Facts(), Facts(), Derived(), Derived(), Derived()
    hour = 10
    access = rules("""
        allow(u) if staff(u), self.hour >= 0, self.is_open
        welcome(u) if staff(u), bool(self.is_welcome(u))
        listed(u) if banned(u)
    """)

    @property
    def is_open(self):
        return 9 <= self.hour < 17

    def is_welcome(self, user):
        return user not in self.banned and self.hour < 20


@pytest.mark.parametrize("read_first", [False, True])
def test_properties_and_methods_see_what_is_given(read_first):
    office = Office()
    office.staff |= {"ann", "bob"}
    if read_first:
        assert office.allow == office.welcome == {"ann", "bob"}
    assert "ann" not in office.allow.given(hour=23) and "ann" in office.allow.given(hour=11)
    assert office.welcome.given(banned={"ann"}) == {"bob"} and not office.welcome.given(hour=21)
    assert not why(office.welcome.given(banned={"ann"}), "ann") and why(office.welcome.given(banned={"ann"}), "bob")
    assert infer("allow", "welcome", rules=office.access, hour=19, banned={"ann"}) == (set(), {"bob"})
    assert office.allow == office.welcome == {"ann", "bob"}


@pytest.mark.parametrize("read_first", [False, True])
def test_a_given_field_is_seen_through_an_object_that_leads_back_to_it(read_first):
    @tracked
    @dataclass(eq=False)
    class Task:
        board: object

    @tracked
    class Board:
        tasks, due, shown = Facts(), Derived(), Derived()
        day = 1
        plan = rules("due(t) if tasks(t), t.board.day > 5\nshown(t) if due(t), self.day > 0")

    board = Board()
    board.tasks.add(task := Task(board))
    assert not read_first or not board.shown
    assert task in board.shown.given(day=9) and board.due.given(day=9) == {task} and not board.shown


def test_a_few_rows_are_asked_about_and_not_met_with_the_whole():
    line = graph_of(chain(2000), stored=False)
    with limits(facts=30_000):
        assert line.path & {(1, 3), (3, 1), 7} == {(1, 3)} and {(1, 3)} <= line.path
        assert line.path.isdisjoint([(1999, 1)]) and {(1999, 1), (1, 3)} - line.path == {(1999, 1)}


def test_explain_marks_cross_products_and_no_others(capsys):
    rules("""
        p(x, y) if a(x), b(y), x * y < 10
        q(x, n) if a(x), n == countof(c(y), x * y < 10)
        r(x, y) if a(x), d(y), abs(x) == abs(y)
        s(x, n) if a(x), n == countof(d(y), x < y), m == countof(d(_)), n < m
    """).explain()
    marks = [line.strip() for line in capsys.readouterr().out.splitlines() if "cross product" in line]
    assert marks == ["cross product: with b(y)", "cross product: with c(y)"]


def test_a_question_does_not_see_another_threads_unfinished_transaction():
    @tracked
    @dataclass(eq=False)
    class User:
        is_admin: bool = False

    class Site:
        users, admins = Facts(), Derived(stored=False)
        policy = rules("admins(u) if users(u), u.is_admin")

    site, ann, answers = Site(), User(), []
    site.users.add(ann)
    assert ann not in site.admins
    asker = threading.Thread(target=lambda: answers.append(ann in site.admins))
    with failing(ann):
        ann.is_admin = True
        assert ann in site.admins
        asker.start()
        asker.join(0.2)
    asker.join()
    assert answers == [False]


def test_the_classes_in_an_unstored_set_are_kept_apart_in_a_query():
    class Halves:
        n, half = Facts(), Derived(stored=False)
        halve = rules("half(x / 2) if n(x)")

    halves = Halves()
    halves.n |= {2, 4}
    assert infer("half(h), whole(h), s == repr(h)", half=halves.half, whole={1}) == {(1, "1.0")}
    assert infer("whole(h), half(h), s == repr(h)", half=halves.half, whole={1}) == {(1, "1")}


def test_objects_in_a_live_set_that_is_given_are_read_anew():
    @dataclass(eq=False)
    class Item:
        key: int

    items = [Item(key) for key in range(100)]
    shop, stock = live("hit(k, y) if want(k), item(y), y.key == k", want=range(300)), live("p(x) if v(x)", v=items)
    view = shop.hit.given(item=stock.v)
    assert view.match(5, ...) == view.match(5, ...) == {items[5]}
    items[7].key = 5
    assert view.match(5, ...) == {items[5], items[7]}


def test_the_questions_of_one_intersection_see_one_state(monkeypatch):
    line, writers = graph_of({(0, 1)}, stored=False), []
    edge, path = line.edge, line.path
    assert (0, 1) in path

    def answer_and_write(*arguments, answer=Questions.answer):
        found = answer(*arguments)
        if not writers:
            writers.append(threading.Thread(target=edge.symmetric_difference_update, args=[{(0, 1), (0, 2)}]))
            writers[0].start()
            writers[0].join(0.2)
        return found

    monkeypatch.setattr(Questions, "answer", answer_and_write)
    assert path & {(0, 1), (0, 2)} == {(0, 1)}
    writers[0].join()
