"""Assigning an attribute of a tracked object is a write like any other."""

import copy
import enum
import gc
import itertools
import pickle
import threading
import weakref
from dataclasses import dataclass, make_dataclass
from functools import cached_property

import pytest

from alda import AldaError, AldaWarning, Derived, EvaluationError, Facts, infer, rules, tracked, transaction, watch, why
from tests.support import failing, live


@tracked
class Task:
    def __init__(self, done=False, cost=1, owner=None):
        self.done, self.cost, self.owner = done, cost, owner

    @property
    def is_open(self):
        return not self.done

    def costs_more_than(self, limit):
        return self.cost > limit


class Board:
    tasks, pending = Facts(), Derived()
    todo = rules("pending(t) if tasks(t), not t.done")

    def __init__(self, *tasks):
        self.tasks.update(tasks)


def with_slots():
    class Made:
        __slots__ = ("done",)

        def __init__(self, done):
            self.done = done

    return tracked(Made)


def dataclass_of(**options):
    return tracked(dataclass(eq=False, **options)(type("Made", (), {"__annotations__": {"done": bool}})))


def tracked_before_slots():
    return dataclass(eq=False, slots=True)(tracked(type("Made", (), {"__annotations__": {"done": bool}})))


def attrs_class(**options):
    attrs = pytest.importorskip("attrs")
    return tracked(attrs.define(eq=False, **options)(type("Made", (), {"__annotations__": {"done": bool}})))


def pydantic_model(**config):
    pydantic = pytest.importorskip("pydantic")

    @tracked
    class Made(pydantic.BaseModel, **config):
        done: bool
        __hash__ = object.__hash__
        __eq__ = object.__eq__

    return Made


def subclass_with_its_own_setattr():
    class Made(Task):
        def __setattr__(self, name, value):
            object.__setattr__(self, name, value)

    return Made


def mixin_after_a_built_in():
    class Made(Exception, Task):
        __init__ = Task.__init__

        def __reduce__(self):
            return Made, (self.done,)

    return Made


def with_a_dict_of_its_own():
    @tracked
    class Made:
        __slots__ = ("values",)

        def __init__(self, done):
            object.__setattr__(self, "values", {"done": done})

        def __getattr__(self, name):
            if name not in self.values:
                raise AttributeError(name)
            return self.values[name]

        def __setattr__(self, name, value):
            self.values[name] = value

        def __delattr__(self, name):
            del self.values[name]

        def __copy__(self):
            return Made(self.done)

    return Made


KINDS = {
    "mixin after a built-in": mixin_after_a_built_in,
    "a dict of its own": with_a_dict_of_its_own,
    "plain": lambda: Task,
    "slots": with_slots,
    "dataclass": dataclass_of,
    "dataclass with slots": lambda: dataclass_of(slots=True),
    "decorators the other way round": tracked_before_slots,
    "attrs": attrs_class,
    "attrs without slots": lambda: attrs_class(slots=False),
    "pydantic": pydantic_model,
    "pydantic that validates": lambda: pydantic_model(validate_assignment=True),
    "subclass": subclass_with_its_own_setattr,
}


@pytest.mark.filterwarnings("ignore:a maintained rule looks inside the dict `Made.values`")
@pytest.mark.parametrize("make_class", KINDS.values(), ids=KINDS)
def test_each_kind_of_class(make_class):
    kind = make_class()
    first, second, heard = kind(done=False), kind(done=False), []
    board = Board(first, second)
    watching = watch(board.pending, lambda added, removed: heard.append((added, removed)))
    first.done = True
    assert heard == [(set(), {first})] and board.pending == {second}
    with failing(first, second):
        first.done, second.done = False, True
        assert board.pending == {first}
    assert (first.done, second.done) == (True, False) and board.pending == {second} and len(heard) == 1
    twin = copy.copy(second)
    twin.done = True
    assert board.pending == {second}
    watching.close()
    del second.done
    with pytest.raises(EvaluationError, match="AttributeError"):
        len(board.pending)
    second.done = True
    assert board.pending == set()


@pytest.mark.parametrize(
    "condition",
    ["t.is_open", "is_open(t) == True", "not vars(t)['done']", "not getattr(t, 'done')", "t.costs_more_than(0)"],
)
def test_reads_are_seen_through_properties_methods_and_functions(condition):
    task = Task()
    board = live(f"pending(t) if tasks(t), bool({condition})", {"is_open": lambda t: not t.done}, tasks={task})
    assert board.pending == {task}
    task.done, task.cost = True, 0
    assert board.pending == set()


def test_reads_are_seen_after_many_outside_rules():
    task = Task()
    board = Board(task)
    assert board.pending and not any(task.done for _ in range(5000))
    assert "__getattribute__" not in vars(Task)
    board.tasks.add(other := Task())
    assert len(board.pending) == 2
    other.done = True
    assert board.pending == {task}


def test_only_what_read_the_attribute_runs_again():
    runs, tasks = [], [Task(cost=cost) for cost in range(200)]

    def cost(task):
        runs.append(task)
        return task.cost

    board = live("costs(cost(t) + 0) if tasks(t)", {"cost": cost}, tasks=tasks)
    assert len(board.costs) == len(runs) == 200
    runs.clear()
    tasks[0].done = True
    tasks[1].cost = 1000
    board.tasks.remove(tasks[2])
    assert board.costs == {0, 1000, *range(3, 200)} and runs == [tasks[1]]


def test_an_unchanged_result_deletes_nothing(monkeypatch):
    tasks = [Task() for _ in range(50)]
    plan = live("reached(t) if first(t)\nreached(u) if reached(t), after(t, u), u.cost > 0", first=tasks[:1])
    plan.after = itertools.pairwise(tasks)
    assert len(plan.reached) == 50
    monkeypatch.delattr("alda.engine.database.maintain")
    tasks[1].cost = 2
    assert len(plan.reached) == 50


def test_an_expression_waits_for_a_guard_that_shares_no_variable_with_it():
    Counted.reads = 0
    shop = live("prices(t.price) if trading(), tasks(t)", tasks={Counted()})
    assert shop.prices == set() and Counted.reads == 0
    shop.trading.add(())
    assert shop.prices == {1}


def test_an_error_ends_with_its_cause():
    task = Task(cost=None)
    board = live("dear(t) if tasks(t), t.cost > 1", tasks={task})
    for _ in range(2):
        with pytest.raises(EvaluationError):
            len(board.dear)
    task.cost = 3
    assert board.dear == {task}


def test_through_another_object_until_it_is_replaced():
    ann, bob = Task(), Task()
    task = Task(owner=ann)
    board = live("orphan(t) if tasks(t), t.owner.done", tasks={task})
    assert board.orphan == set()
    ann.done = True
    assert board.orphan == {task}
    task.owner = bob
    assert board.orphan == set()
    bob.done = True
    assert board.orphan == {task}


def test_live_sets_of_the_objects_in_a_recursion():
    @tracked
    class Package:
        needs = Facts()

    a, b, c = Package(), Package(), Package()
    a.needs.add(b)
    build = live("wanted(p) if root(p)\nwanted(q) if wanted(p), q in p.needs", root={a})
    assert build.wanted == {a, b}
    b.needs.add(c)
    c.needs.add(b)
    assert build.wanted == {a, b, c}
    a.needs = set()
    assert build.wanted == {a}


def test_derived_sets_of_the_objects():
    task = Task()
    inner = Board(task)
    office = live("busy(b) if boards(b), len(b.pending) > 0", boards={inner})
    assert office.busy == {inner}
    task.done = True
    assert office.busy == set()
    inner.tasks.add(Task())
    assert office.busy == {inner}


def test_negation_aggregates_and_best_values():
    a, b, c = Task(cost=1), Task(cost=2), Task(cost=4)
    plan = live(
        """
        blocked(t) if after(t, u), not u.done
        ready(t) if tasks(t), not blocked(t)
        total(n) if n == sumof(t.cost, ready(t))
        cheapest(t, minof(t.cost)) if tasks(t), not after(t, _)
        cheapest(t, minof(c + t.cost)) if after(t, u), cheapest(u, c)
        """,
        tasks={a, b, c},
        after={(b, a), (c, b)},
    )
    assert (plan.ready, plan.total, plan.cheapest.match(c, ...)) == ({a}, {1}, {7})
    a.done, a.cost = True, 10
    assert (plan.ready, plan.total, plan.cheapest.match(c, ...)) == ({a, b}, {12}, {16})


def test_queries_and_proofs_see_the_write():
    task = Task()
    board = Board(task)
    assert why(board.pending, task) and infer("pending(=task)", rules=board.todo)
    task.done = True
    assert not why(board.pending, task) and not infer("pending(=task)", rules=board.todo)


def test_an_expression_may_fill_a_cache():
    class Cached(Task):
        @cached_property
        def double(self):
            return 2 * self.cost

    task = Cached(cost=2)
    board = live("doubles(t.double) if tasks(t)", tasks={task})
    assert board.doubles == {4}
    task.cost = 3
    del task.double
    assert board.doubles == {6}


def test_a_transaction_is_one_step_for_a_watch():
    first, second, heard = Task(), Task(done=True), []
    board = Board(first, second)
    watch(board.pending, lambda added, removed: heard.append((added, removed)))
    with transaction(first, second):
        first.done, second.done = True, False
    assert heard == [({second}, {first})]


def test_other_threads_see_a_transaction_whole():
    first, second, sizes = Task(), Task(done=True), set()
    board = Board(first, second)

    def swap():
        for _ in range(300):
            with transaction(first, second):
                first.done = not first.done
                second.done = not second.done

    threads = [threading.Thread(target=swap) for _ in range(2)]
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        sizes.add(len(board.pending))
    assert sizes <= {1} and board.pending == {first}


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda board: pickle.loads(pickle.dumps(board))])
def test_a_copy_follows_its_own_objects(duplicate):
    task = Task()
    board = Board(task)
    assert board.pending == {task} and vars(task) == {"done": False, "cost": 1, "owner": None}
    twin = duplicate(board)
    (twin_task,) = twin.pending
    twin_task.done = True
    assert twin.pending == set() and board.pending == {task}


def test_neither_keeps_the_other_alive():
    task = Task()
    board = Board(task, gone := Task())
    assert len(board.pending) == 2
    board.tasks.remove(gone)
    assert len(board.pending) == 1
    references = weakref.ref(gone), weakref.ref(board)
    del gone
    gc.collect()
    assert references[0]() is None
    del board
    gc.collect()
    assert references[1]() is None
    task.done = True


@pytest.mark.parametrize("bad", [Task(), len, int])
def test_what_cannot_be_tracked(bad):
    with pytest.raises(AldaError, match="track"):
        tracked(bad)


def test_the_methods_of_a_tracked_class_with_rules():
    @tracked
    class Shop:
        item, offered = Facts(), Derived()
        offers = rules("offered(i) if item(i), bool(self.sells(i))")
        is_open = True

        def sells(self, _):
            return self.is_open

    shop = Shop()
    shop.item.add("tea")
    assert shop.offered == {"tea"}
    shop.is_open = False
    assert shop.offered == set()
    with failing(shop):
        shop.is_open = True
        shop.item.add("jam")
        assert shop.offered == {"tea", "jam"}
    assert shop.offered == set() and shop.item == {"tea"}


def test_another_objects_live_set_in_a_condition():
    class Site:
        banned = Facts()
        made = rules("self.ok(1) if 1 not in self.other.banned")

    site = Site()
    site.other = Site()
    assert site.ok == {1}
    site.other.banned.add(1)
    assert site.ok == set()
    site.other.banned = {2}
    assert site.ok == {1}


class Counted(Task):
    reads = 0

    @property
    def price(self):
        Counted.reads += 1
        return self.cost


@pytest.mark.parametrize(
    "body",
    [
        "tasks(a), tasks(b), a.price == b.price, n == a.cost",
        "tasks(a), tasks(b), abs(a.price - b.price) > 38, n == a.cost",
        "tasks(a), not some(tasks(b), b.price == a.price + 1), n == a.cost",
        "prices(p), n == p + countof(tasks(t), t.price == p)",
    ],
)
def test_a_comparison_reads_each_object_once_and_not_each_pair(body):
    tasks, Counted.reads = [Counted(cost=cost) for cost in range(40)], 0
    shop = live(f"out(n) if {body}\nprices(p) if p in range(40)", tasks=tasks)
    before = set(shop.out)
    tasks[5].cost = 100
    assert shop.out != before and Counted.reads <= 2 * 41
    assert shop.out == infer("out", rules=shop.made, tasks=set(tasks))


def test_a_join_on_objects_that_are_equal_by_value():
    address = tracked(make_dataclass("Address", ["city"]))
    ann, bob = Task(owner=address("Rome")), Task(owner=address("Rome"))
    town = live("near(a, b) if left(a), right(b), a.owner == b.owner", left={ann}, right={bob})
    assert town.near == {(ann, bob)}
    ann.owner.city = "Oslo"
    assert town.near == set()
    bob.owner.city = "Oslo"
    assert town.near == {(ann, bob)}


def test_a_method_of_an_enum():
    settings = Task()

    class Plan(enum.Enum):
        FREE = 1

        def quota(self):
            return settings.cost

    billing = live("quota(p.quota()) if plans(p)", plans=Plan)
    assert billing.quota == {1}
    settings.cost = 2
    assert billing.quota == {2}


def test_what_a_validator_assigns_besides():
    pydantic = pytest.importorskip("pydantic")

    @tracked
    class Page(pydantic.BaseModel, validate_assignment=True):
        text: str = ""
        version: int = 0
        __hash__ = object.__hash__

        @pydantic.model_validator(mode="before")
        @classmethod
        def count(cls, data):
            return {**data, "version": data.get("version", 0) + 1}

    page = Page()
    site = live("version(p.version) if pages(p)", pages={page})
    assert site.version == {1}
    with failing(page):
        page.text = "new"
        assert site.version == {2}
    assert site.version == {1} and page.model_dump(exclude_unset=True) == {"version": 1}


def test_values_that_are_nested_too_deeply_to_compare():
    cyclic, deep = [], ()
    cyclic.append(cyclic)
    for number in range(3000):
        deep = (number, deep)
    tasks = [Task(owner=each) for each in (deep, (1.0, ()), (1, ()))]
    board = live("first(repr(x)) if tasks(t), (x, _) == t.owner", tasks=tasks)
    assert board.first == {"2999", "1.0", "1"}
    board.tasks.add(Task(owner=cyclic))
    with pytest.warns(AldaWarning, match="list"):
        assert len(board.first) == 3
