"""What `persist` promises, between objects of one process."""

import asyncio
import copy
import gc
import pickle
import random
import sys
import time
import traceback
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

import alda
from alda import AldaError, Derived, FactError, Facts, UndefinedError, consistent, infer, rules, transaction, watch, why
from alda.store import StoreError, persist, tables
from alda.store.replica import Replica
from tests.engine.switches import calls_of
from tests.store.policies import Policy, opened, run_sql
from tests.support import failing, live, module

ANN, READS, ANN_READS = ("ann", "ops"), ("ops", "read"), ("ann", "read")


@pytest.fixture
def two(url):
    one, other = opened(url), opened(url)
    one.member.add(ANN)
    one.grant.add(READS)
    return one, other


def test_a_new_store_takes_the_objects_rows_and_then_gives_them(url):
    first = Policy()
    first.member, first.grant = {ANN}, [READS]
    with alda.store.persist(first, url):
        first.member.add(("bob", "ops"))
    first.member.add(("eve", "ops"))
    assert len(first.may) == 3 and opened(url).may == {ANN_READS, ("bob", "read")}


def test_rows_that_only_the_object_has_are_not_dropped(two, url):
    late = Policy()
    late.member |= {ANN, ("eve", "ops")}
    with pytest.raises(StoreError, match=r"`member` has 1 row that the store .* lacks, such as \('eve', 'ops'\)"):
        persist(late, url)
    late.anything.add(object())
    assert len(late.member) == 2 and not late.grant and opened(url).member == {ANN}
    late.member.remove(("eve", "ops"))
    late.anything.clear()
    persist(late, url)
    assert late.may == {ANN_READS}


WRITES = {
    "add": lambda rows: rows.add(4),
    "discard": lambda rows: rows.discard(3),
    "remove": lambda rows: rows.remove(3),
    "clear": lambda rows: rows.clear(),
    "update": lambda rows: rows.update([4], [5]),
    "difference": lambda rows: rows.__isub__({1, 3}),
    "intersection": lambda rows: rows.__iand__({2, 3}),
    "symmetric": lambda rows: rows.__ixor__({3, 4}),
    "pop": lambda rows: [rows.pop() for _ in range(3)],
}


@pytest.mark.parametrize("write", WRITES)
def test_a_write_starts_from_what_others_have_committed(url, write):
    one, other, expected = opened(url, stale=1000), opened(url), {1, 2, 3}
    other.anything |= expected
    WRITES[write](one.anything)
    WRITES[write](expected)
    assert one.anything == other.anything == opened(url).anything == expected


READINGS = {
    "in": lambda policy: ANN_READS in policy.may,
    "len": lambda policy: len(policy.may),
    "match": lambda policy: policy.may.match("ann", ...),
    "loop": lambda policy: list(policy.may),
    "base in": lambda policy: ANN in policy.member,
    "base len": lambda policy: len(policy.member),
    "base match": lambda policy: policy.member.match("ann", ...),
    "operator": lambda policy: {ANN} & policy.member,
    "infer": lambda policy: infer("may('ann', _)", rules=policy.access),
    "infer of a set": lambda policy: infer("m('ann', _)", m=policy.member),
    "given": lambda policy: ("ann", "x") in policy.may.given(grant={("ops", "x")}),
    "why": lambda policy: why(policy.may, ANN_READS),
    "pickle": lambda policy: pickle.loads(pickle.dumps(policy)).may,
    "consistent": consistent(lambda policy: len(policy.grant) and ANN_READS in policy.may),
}


@pytest.mark.parametrize("stored", [None, False])
@pytest.mark.parametrize("reading", READINGS)
def test_a_revocation_holds_at_the_next_read(two, url, reading, stored):
    one, read = two[0], READINGS[reading]
    kind = Policy if stored is None or reading == "pickle" else type("Asked", (Policy,), {"may": Derived(stored=False)})
    other = opened(url, kind)
    for _ in range(2):
        assert read(other) and read(other)
        one.member.remove(ANN)
        assert not read(other)
        one.member.add(ANN)


class Door:
    through = Facts()
    people = Facts()
    passes, by_set, by_field, by_link = Derived(), Derived(), Derived(), Derived()
    guard = rules("""
        passes(u, p) if through(u, p)
        by_set(u) if people(u), (u, "read") in self.policy.may
        by_field(u) if people(u), bool(self.is_member(u))
        by_link(u) if self.policy.may(u, _)
    """)

    def is_member(self, user):
        return (user, "ops") in self.policy.member


@pytest.mark.filterwarnings("ignore::alda.AldaWarning")
@pytest.mark.parametrize("is_read_first", [False, True])
@pytest.mark.parametrize("field", ["passes", "by_set", "by_field", "by_link"])
@pytest.mark.parametrize("length", [1, 20])
def test_and_in_all_that_is_downstream(two, url, field, is_read_first, length):
    policy, doors = Policy(), [Door() for _ in range(length)]
    policy.member, policy.grant = {ANN}, {READS}
    for door, source in zip(doors, [None, *doors], strict=False):
        door.policy, door.people, door.through = policy, {"ann"}, policy.may if source is None else source.passes
    if is_read_first:
        assert all(getattr(door, field) for door in doors)
    persist(policy, url)
    for _ in range(2):
        assert all(getattr(door, field) for door in doors)
        two[0].member.remove(ANN)
        assert not any(getattr(door, field) for door in reversed(doors))
        two[0].member.add(ANN)


def test_a_read_asks_once_and_catching_up_reads_only_the_log(two):
    one, other = two
    len(other.may)
    both = consistent(lambda: (ANN_READS in other.may, ANN in other.member, len(other.grant)))
    for read in (lambda: ANN_READS in other.may, both, lambda: set(other.may)):
        read()
        with calls_of(Replica, "is_current") as checks:
            read()
        assert len(checks) == 1
    with calls_of(tables, "snapshot") as loads:
        one.member.add(("bob", "ops"))
        assert len(other.may) == 2 and not loads


def test_stale_and_sync(two, url, monkeypatch):
    one, lazy = two[0], Policy()
    store = persist(lazy, url, stale=1000)
    assert lazy.may
    one.member.clear()
    assert lazy.may and lazy.member
    store.sync()
    assert not lazy.may
    one.member.add(ANN)
    monkeypatch.setattr("alda.store.replica.monotonic", lambda: time.monotonic() + 1001)
    assert lazy.may


def test_watches_hear_others_at_a_read_a_write_or_sync(url):
    one, other, heard = opened(url), Policy(), []
    store = persist(other, url)
    one.grant.add(READS)
    watch(other.may, lambda added, removed: heard.append((added, removed)))

    def fail():
        with pytest.raises(KeyError):
            other.anything.remove(1)

    def undo():
        with failing(other):
            other.member.add(("eve", "ops"))

    for notice in (store.sync, lambda: len(other.anything), lambda: other.anything.add(2), fail, undo):
        one.member ^= {ANN}
        assert not heard
        notice()
        assert heard.pop() == (({ANN_READS}, set()) if ANN in one.member else (set(), {ANN_READS})) and not heard


def test_transactions(two, url):
    one, other = two
    with transaction(one):
        one.member.add(("bob", "ops"))
        with failing(one):
            one.member = {("eve", "ops")}
        with transaction(one):
            one.grant = {("ops", "write")}
        assert other.may == {ANN_READS}
    assert other.may == {("ann", "write"), ("bob", "write")}
    with failing(one):
        one.member.clear()
    with failing(Policy()), transaction(one):
        one.grant.clear()
    with failing(Policy()):
        one.anything.add("not listed, so outside it")
    assert len(one.may) == len(other.may) == 2 and len(other.anything) == 1
    assert run_sql(url, "SELECT revision FROM alda_stores") == [(5,)]


def test_objects_with_names_share_a_database_and_a_transaction(url):
    east, west = opened(url, name="east"), opened(url, name="west'; DROP TABLE alda_facts; --")
    with transaction(east):
        east.anything.add(1)
        with transaction(west):
            west.anything.add(2)
        assert not opened(url, name="west'; DROP TABLE alda_facts; --").anything
    with failing(east, west):
        west.anything.add(east.anything.pop())
    assert (opened(url, name="east").anything, west.anything, opened(url).anything) == ({1}, {2}, set())


def test_what_could_only_wait_for_ever_or_commit_by_halves_is_refused(two, tmp_path):
    one, other = two
    with transaction(one), pytest.raises(StoreError, match="wait for ever"):
        other.member.clear()
    with pytest.raises(StoreError, match="the same store"), transaction(one, other):
        pass
    elsewhere = opened(f"sqlite:///{tmp_path}/elsewhere.db")
    with pytest.raises(StoreError, match="two databases"), transaction(one, elsewhere):
        elsewhere.member.add(one.member.pop())
    with transaction(one, elsewhere):
        elsewhere.member |= one.member
    assert other.member == elsewhere.member == {ANN}


def test_assignment_rebinds_and_can_take_the_value_away(two):
    one, other = two
    old, one.member = one.member, {("bob", "ops")}
    old.add(("eve", "ops"))
    assert other.may == {("bob", "read")}
    one.grant = None
    pytest.raises(UndefinedError, lambda: len(other.may))
    one.grant = [("ops", "write")]
    assert other.may == {("bob", "write")}
    other.grant.clear()
    assert not one.may


def test_a_set_that_another_object_shares_is_stored_through_either(two):
    one, other = two
    sharer = Policy()
    with transaction(sharer):
        sharer.member, sharer.grant = one.member, one.grant
        sharer.member.add(("bob", "ops"))
    with failing(sharer):
        sharer.member.clear()
    other.member.remove(ANN)
    assert sharer.may == {("bob", "read")}
    copy.copy(one).member.clear()
    assert not other.member
    for value in (other.member, one.grant, sharer.may):
        with pytest.raises(StoreError, match="`member`"):
            one.member = value


def test_writes_through_an_alias_are_stored_at_the_next_read(two):
    one, other = two
    one.member = rows = {ANN}
    rows.add(("bob", "ops"))
    other.member.add(("cy", "ops"))
    assert len(one.may) == len(other.may) == len(rows) == 3
    rows.add("no pair")
    pytest.raises(FactError, len, one.member)
    assert len(one.may) == len(other.may) == 3


def test_a_module(url):
    source = """
        edge, path = Facts[tuple[int, int]](), Derived()
        reach = rules('''
            global edge, path
            path(x, y) if edge(x, y)
            path(x, y) if edge(x, z), path(z, y)
        ''')
    """
    one, other = module(source), module(source)
    store = persist(one, url)
    persist(other, url)
    with transaction(one):
        one.edge |= {(1, 2), (2, 3)}
    assert len(other.path) == 3
    other.edge = {(5, 6)}
    assert other.path == {(5, 6)}  # this read stores it
    assert one.path == {(5, 6)}
    for each in (one, other):
        exec("start = set()\nmore = rules('global start, end, path\\nend(y) if start(x), path(x, y)')", vars(each))
    one.start.add(5)
    one.edge = {(5, 7)}
    store.close()
    assert other.end == {7}


@pytest.mark.parametrize("before", [set(), {(3, 4)}])
def test_rebinding_a_modules_variable_replaces_rows_that_it_had_not_seen(url, before):
    source = "edge = Facts()\ncopy = rules('global edge, path\\npath(x, y) if edge(x, y)')"
    one, other = module(source), module(source)
    persist(one, url), persist(other, url)
    other.edge |= before
    one.edge.add((1, 2))
    other.edge = set()
    assert other.path == one.path == set()
    one.edge.add((5, 6))
    assert other.path == {(5, 6)}


def test_the_papers_spelling(url):
    class Roles:
        def __init__(self):
            self.RH = set()

        closure = rules("transRH(x, y) if RH(x, y)\ntransRH(x, y) if RH(x, z), transRH(z, y)")

    one, other = opened(url, Roles), opened(url, Roles)
    one.RH.add((1, 2))
    assert other.transRH == {(1, 2)}
    other.RH = {(1, 2), (2, 3)}
    assert len(one.transRH) == 3
    other.RH = None
    assert not one.RH
    assert one.RH is None
    other.RH = {(7, 8)}
    assert {(7, 8)} == one.RH


def test_a_write_to_a_set_that_another_process_took_away_raises(two):
    one, other = two
    one.member = None
    pytest.raises(UndefinedError, lambda: other.member.add(ANN))


def test_a_transaction_on_two_stores_is_not_seen_by_halves(url, monkeypatch):
    writers, readers = ([opened(url, name=name) for name in "ab"] for _ in range(2))
    both = live("odd(x) if a(x), not b(x)\nodd(x) if b(x), not a(x)")
    both.a, both.b = readers[0].anything, readers[1].anything
    has_stamp, checks = Replica._has_stamp, []

    def commit_after_one_check(replica):
        found = has_stamp(replica)
        checks.append(replica)
        if len(checks) == moment:
            with transaction(*writers):
                for each in writers:
                    each.anything.add(moment)
        return found

    monkeypatch.setattr(Replica, "_has_stamp", commit_after_one_check)
    for moment in range(1, 9):  # noqa: B007
        readers[0].anything ^= {0}  # so that nothing is cached
        readers[0].anything ^= {0}
        checks.clear()
        assert not both.odd


def test_a_file_that_is_replaced_or_deleted(tmp_path):
    path, backup = tmp_path / "facts.db", tmp_path / "backup.db"
    persist(Policy(), f"sqlite:///{backup}").close()
    policy = opened(f"sqlite:///{path}")
    policy.member.add(ANN)
    assert ANN in policy.member
    for each in tmp_path.glob("facts.db*"):
        each.unlink()
    pytest.raises(StoreError, policy.member.add, ("bob", "ops"))
    backup.replace(path)
    assert ANN not in policy.member


def test_a_thread_waits_for_another_threads_lock_only_until_the_timeout(sqlite):
    one, other = opened(f"{sqlite}?timeout=5", name="a"), opened(f"{sqlite}?timeout=0.1", name="b")
    with ThreadPoolExecutor(1) as pool, transaction(one):
        pytest.raises(StoreError, pool.submit(other.member.add, ANN).result, 60).match("another thread")
    other.member.add(ANN)
    for bad in ("inf", "nan", "-1"):
        pytest.raises(StoreError, opened, f"{sqlite}?timeout={bad}").match("`timeout` must be")


def test_a_class_that_gains_or_loses_a_field(two, url):
    class Later:
        member, banned = Facts[tuple[str, str]](), Facts[str]()

    later = Later()
    later.banned.add("eve")
    persist(later, url)
    later.member.add(("bob", "ops"))
    two[0].grant.add(("ops", "write"))
    assert len(later.member) == 2 and len(opened(url).may) == 4 and opened(url, Later).banned == {"eve"}

    class Wider:
        member = Facts[tuple[str, str, int]]()

    with pytest.raises(FactError, match="`member`"):
        opened(url, Wider)


def test_a_reader_that_fell_behind_the_log_reloads(two, url, monkeypatch):
    one, other = two
    monkeypatch.setattr(tables, "KEPT_COMMITS", 5)
    len(other.may)
    for number in range(20):
        one.anything.add(number)
    one.member.clear()
    assert not other.may and len(other.anything) == 20
    assert run_sql(url, "SELECT count(*) FROM alda_log") == [(5,)]
    monkeypatch.setattr(tables, "_FEW_CHANGES", 0)
    one.anything = range(100, 200)
    assert other.anything == set(range(100, 200))


def test_a_database_that_was_restored_is_not_taken_for_the_same(two, url):
    assert two[1].may
    run_sql(url, "DELETE FROM alda_facts WHERE field = 'member' AND fact <> '#set'")
    run_sql(url, "UPDATE alda_stores SET stamp = 'of another history'")
    assert not two[1].may


def test_a_later_format_is_refused(two, url):
    run_sql(url, "UPDATE alda_format SET version = 2")
    pytest.raises(StoreError, opened, url).match("format is 2")


def test_random_writes_by_several_objects(url, monkeypatch):
    monkeypatch.setattr(tables, "KEPT_COMMITS", 4)
    rng, workers, truth = random.Random(0), [opened(url) for _ in range(3)], {"member": set(), "grant": set()}

    def write(worker, facts):
        name = rng.choice(list(facts))
        rows = {tuple(rng.choices("abcd", k=2)) for _ in range(rng.randint(1, 3))}
        if rng.random() < 0.2:
            setattr(worker, name, facts.__setitem__(name, rows) or set(rows))
        else:
            getattr(worker, name).symmetric_difference_update(rows)
            facts[name] = facts[name] ^ rows

    for _ in range(200):
        worker, kind = rng.choice(workers), rng.randrange(3)
        if kind == 0:
            write(worker, truth)
        else:
            with transaction(worker) if kind == 1 else failing(worker):
                facts = truth if kind == 1 else dict(truth)
                write(worker, facts)
                with failing(worker):
                    write(worker, dict(facts))
                write(worker, facts)
        plain = Policy()
        plain.member, plain.grant = set(truth["member"]), set(truth["grant"])
        assert rng.choice(workers).may == plain.may


def test_threads_on_one_object_and_on_several(url):
    workers = [opened(url), opened(url)]
    workers[0].anything.add(0)

    def count(number):
        policy = workers[number % 2]
        for step in range(25):
            with transaction(policy):
                policy.anything.add(policy.anything.pop() + 1)
            policy.member.add((f"{number}", f"{step}"))
            assert len(policy.anything) == 1

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(4)))
    assert opened(url).anything == {100} and len(workers[0].member) == 100


def test_another_task_is_refused_and_not_left_waiting(two):
    async def write(policy):
        policy.anything.add(1)

    async def main():
        with transaction(two[0]):
            for policy in two:
                with pytest.raises(AldaError):
                    await asyncio.create_task(write(policy))

    asyncio.run(main())
    assert not two[0].anything


def test_misuse(url):
    policy = Policy()
    with transaction(policy):
        pytest.raises(StoreError, persist, policy, url).match("part of a transaction")
    store = persist(policy, url)
    pytest.raises(StoreError, persist, policy, url).match("stored already")
    pytest.raises(StoreError, pickle.dumps, store)
    with transaction(policy):
        pytest.raises(StoreError, store.close)
    store.close()
    store.close()
    pytest.raises(StoreError, store.sync).match("closed")
    for owner in (Policy, object(), module(""), live("p(1)")):
        pytest.raises(AldaError, persist, owner, url)
    for options in ({"name": ""}, {"name": "a\0"}, {"name": 1}, {"stale": -1}, {"stale": "1"}, {"stale": float("nan")}):
        pytest.raises(StoreError, persist, policy, url, **options)
    persist(policy, url)


@pytest.mark.parametrize(
    "bad",
    [
        "policy.db",
        "sqlite://",
        "sqlite:///{folder}/missing/policy.db",
        "sqlite:///{folder}/text.db",
        "nosuch://me:{secret}@127.0.0.1/x",
        "postgresql+pg8000://me:{secret}@127.0.0.1:port/x",
        "postgresql+psycopg://me:a@{secret}@127.0.0.1/x",
        "postgresql+psycopg://me:{secret}@/x?host={folder}",
        "postgresql+psycopg://me@/x?host={folder}&password={secret}",
        "me:{secret}@127.0.0.1",
    ],
)
def test_no_error_shows_a_password(bad, tmp_path):
    secret = "hunter" + "2"
    (tmp_path / "text.db").write_text("not a database" * 100)
    with pytest.raises(StoreError) as caught:
        persist(Policy(), bad.format(folder=tmp_path, secret=secret))
    assert secret not in "".join(traceback.format_exception(caught.value)) and caught.value.__context__ is None


def test_without_sqlalchemy(monkeypatch, sqlite):
    monkeypatch.setitem(sys.modules, "sqlalchemy", None)
    pytest.raises(AldaError, persist, Policy(), sqlite).match(r"alda\[store\]")


def test_a_dropped_object_is_freed(url):
    policy = opened(url)
    policy.member.add(ANN)
    len(policy.may)
    reference = weakref.ref(policy)
    del policy
    gc.collect()
    assert reference() is None
