"""The RBAC example on the public workload, and on the faults that other access control engines have had."""

import csv
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from alda import transaction
from examples.rbac import CoreRBAC, HierarchicalRBAC, RBACError
from tests.support import SHARED, needs_shared


def build(component, users=(), roles=(), assigned=(), links=()):
    rbac = component()
    for user in users:
        rbac.add_user(user)
    for role in roles:
        rbac.add_role(role)
    for link in links:
        rbac.add_inheritance(*link)
    for assignment in assigned:
        rbac.assign_user(*assignment)
    return rbac


@needs_shared
def test_the_public_workload():
    folder = SHARED / "data" / "rbac"

    def pairs(name):
        _, *rows = csv.reader((folder / name).read_text().splitlines())
        return [(int(left), int(right)) for left, right in rows]

    rbac = build(HierarchicalRBAC, range(5000), range(500), pairs("user_roles.csv"), pairs("role_hierarchy.csv"))
    steps = [json.loads(line) for line in (folder / "workload.jsonl").read_text().splitlines()]
    assert (len(steps), sum("users" in step for step in steps)) == (731, 500)
    for step in steps:
        assert getattr(rbac, step["op"])(*step["args"]) == (set(step["users"]) if "users" in step else None)


@pytest.mark.parametrize("order", [list, reversed], ids=["downwards", "upwards"])
def test_no_depth_cap(order):
    links = order([(role, role + 1) for role in range(1499)])
    rbac = build(HierarchicalRBAC, ["ann"], range(1500), [("ann", 0)], links)
    rbac.grant_permission("read", "file", 1499)
    rbac.create_session("ann", "s", {0})
    assert rbac.check_access("s", "read", "file")
    rbac.delete_inheritance(700, 701)
    assert not rbac.check_access("s", "read", "file")


@pytest.mark.parametrize("component", [CoreRBAC, HierarchicalRBAC])
def test_users_and_roles_share_ids(component):
    rbac = build(component, [41], [41])
    rbac.grant_permission("edit", "page", 41)
    rbac.create_session(41, 41, ())
    assert not rbac.check_access(41, "edit", "page")
    assert rbac.authorized_users(41) == rbac.authorized_roles(41) == set()


def test_a_role_comes_back():
    links = [("top", "middle"), ("middle", "bottom")]
    rbac = build(HierarchicalRBAC, ["ann", "bob"], ["top", "middle", "bottom"], [("ann", "top")], links)
    rbac.grant_permission("edit", "page", "middle")
    rbac.grant_permission("read", "page", "bottom")
    rbac.create_session("ann", "s", {"top", "middle"})
    rbac.delete_role("middle")
    rbac.add_role("middle")
    rbac.assign_user("bob", "middle")
    assert rbac.authorized_users("middle") == {"bob"}
    assert rbac.authorized_roles("bob") == {"middle"}
    assert rbac.user_permissions("bob") == set()
    assert rbac.session_roles("s") == {"top"}


@pytest.fixture
def eager_threads():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.fixture
def shifts():
    """Ann works by day. `swap` moves her, her session and the permission to the other shift in one step."""
    rbac = build(HierarchicalRBAC, ["ann"], ["day", "night"], [("ann", "day")])
    rbac.grant_permission("open", "door", "day")
    rbac.create_session("ann", "s", {"day"})
    return rbac


def swap(rbac):
    with transaction(rbac):
        (old,) = rbac.assigned_roles("ann")
        (new,) = rbac.roles - {old}
        rbac.deassign_user("ann", old)
        rbac.revoke_permission("open", "door", old)
        rbac.assign_user("ann", new)
        rbac.grant_permission("open", "door", new)
        rbac.add_active_role("ann", "s", new)


def test_reads_that_write(shifts, eager_threads):
    done = Event()
    questions = [
        lambda: shifts.check_access("s", "open", "door"),
        lambda: shifts.user_permissions("ann") == {("open", "door")},
        lambda: shifts.session_permissions("s") == {("open", "door")},
        lambda: len(shifts.authorized_roles("ann")) == 1,
    ]

    def ask(question):
        answers = {question()}
        while not done.is_set():
            answers.add(question())
        return answers

    with ThreadPoolExecutor(len(questions)) as pool:
        answers = pool.map(ask, questions)
        try:
            for _ in range(100):
                swap(shifts)
        finally:
            done.set()
        assert list(answers) == [{True}] * len(questions)


def test_a_command_between_two_look_ups(shifts):
    pending = [shifts]

    class Door(str):
        def __hash__(self):  # called once the session's roles have been read, to find the permission's
            if pending:
                swap(pending.pop())
            return super().__hash__()

    assert shifts.check_access("s", "open", Door("door"))
    assert shifts.session_roles("s") == {"night"}


def test_only_one_thread_passes_a_precondition(eager_threads):
    rbac = CoreRBAC()

    def add_all(_):
        added = []
        for user in range(200):
            try:
                rbac.add_user(user)
            except RBACError:
                continue
            added.append(user)
        return added

    with ThreadPoolExecutor(4) as pool:
        assert sorted(user for added in pool.map(add_all, range(4)) for user in added) == list(range(200))


def test_a_transaction_undoes_all_its_commands(shifts):
    with pytest.raises(RBACError), transaction(shifts):
        shifts.delete_role("day")
        shifts.assign_user("ann", "day")
    assert shifts.check_access("s", "open", "door")


@pytest.mark.parametrize("name", [None, "", 0, ("a", "b"), ("a",), (), frozenset({1})], ids=repr)
def test_any_hashable_is_a_name(name):
    rbac = build(HierarchicalRBAC, [name], [name, "senior"], [(name, "senior")], [("senior", name)])
    rbac.grant_permission(name, name, name)
    rbac.create_session(name, name, [name])
    assert rbac.check_access(name, name, name)
    assert rbac.authorized_users(name) == {name}
    assert rbac.user_permissions(name) == {(name, name)}
    rbac.delete_role(name)
    assert rbac.session_roles(name) == set()


def test_ellipsis_is_no_wildcard(shifts):
    assert not shifts.check_access("s", ..., ...)
    with pytest.raises(RBACError, match=r"^`\.\.\.` is not a valid user name$"):
        shifts.add_user(...)


def test_answers_are_the_callers_own(shifts):
    shifts.assigned_users("day").clear()
    shifts.authorized_users("day").clear()
    assert shifts.assigned_users("day") == shifts.authorized_users("day") == {"ann"}
