"""The RBAC example beside pycasbin, on a stream of operations like that of the Alda paper's section 6.3."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from random import Random
from time import perf_counter
from typing import Any, NamedTuple

import casbin

from benchmarks.small import Ratio, best, timer
from benchmarks.workloads import count
from examples.rbac import HierarchicalRBAC

MODEL = """
[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = g(r.sub, p.sub) && r.obj == p.obj && r.act == p.act
"""

# How often each operation comes in the stream.
_MIX = {
    "authorized_users": 500,
    **dict.fromkeys(["assign_user", "deassign_user"], 55),
    **dict.fromkeys(["add_user", "delete_user"], 50),
    **dict.fromkeys(["add_role", "delete_role", "add_inheritance", "delete_inheritance"], 5),
}

Operation = tuple[str, tuple[str, ...]]


class Stream(NamedTuple):
    setup: list[Operation]
    timed: list[Operation]


class _Policy:
    """Makes operations that break no precondition. Links go from lower numbers to higher, so there is no cycle."""

    def __init__(self) -> None:
        self.rng, self.serial = Random(1), 0
        self.members: dict[str, list[str]] = {"user": [], "role": []}
        self.pairs: dict[str, list[tuple[str, ...]]] = {"user": [], "inheritance": []}

    def make(self, name: str) -> Operation:
        verb, _, noun = name.partition("_")
        rng, users, roles = self.rng, self.members["user"], self.members["role"]
        if verb == "authorized":
            return name, (rng.choice(roles),)
        if name in ("add_user", "add_role"):
            self.serial += 1
            self.members[noun].append(f"{noun} {self.serial:06}")
            return name, (self.members[noun][-1],)
        if name in ("delete_user", "delete_role"):
            gone = self.members[noun].pop(rng.randrange(len(self.members[noun])))
            self.pairs = {kind: [pair for pair in pairs if gone not in pair] for kind, pairs in self.pairs.items()}
            return name, (gone,)
        pairs = self.pairs[noun]
        if verb in ("deassign", "delete"):
            return name, pairs.pop(rng.randrange(len(pairs)))
        while True:
            pair = (rng.choice(users), rng.choice(roles)) if noun == "user" else tuple(sorted(rng.sample(roles, 2)))
            if pair not in pairs:
                pairs.append(pair)
                return name, pair


def stream(scale: float) -> Stream:
    policy = _Policy()
    sizes = {"add_user": 5000, "add_role": 500, "assign_user": 5500, "add_inheritance": 550}
    setup = [policy.make(name) for name, size in sizes.items() for _ in range(count(size, max(scale, 0.05)))]
    names = [name for name, times in _MIX.items() for _ in range(count(times, scale))]
    policy.rng.shuffle(names)
    return Stream(setup, list(map(policy.make, names)))


class Casbin:
    """The same operations through pycasbin's own role functions."""

    def __init__(self) -> None:
        self.enforcer = enforcer = casbin.Enforcer(casbin.Enforcer.new_model(text=MODEL))
        self.assign_user = self.add_inheritance = enforcer.add_role_for_user
        self.deassign_user = self.delete_inheritance = enforcer.delete_role_for_user
        self.delete_user = enforcer.delete_user
        self.add_user = self.add_role = lambda _: None

    def delete_role(self, role: str) -> None:
        self.enforcer.delete_role(role)
        self.enforcer.delete_roles_for_user(role)

    def authorized_users(self, role: str) -> set[str]:
        found, pending = set[str](), [role]
        while pending:
            new = set(self.enforcer.get_users_for_role(pending.pop())) - found
            found |= new
            pending += [name for name in new if name.startswith("role")]
        return {name for name in found if name.startswith("user")}


def _replay(make: Callable[[], Any], operations: Stream) -> tuple[float, list[set[str]]]:
    system = make()
    for name, arguments in operations.setup:
        getattr(system, name)(*arguments)
    started = perf_counter()
    results = [getattr(system, name)(*arguments) for name, arguments in operations.timed]
    return perf_counter() - started, [result for result in results if isinstance(result, set)]


def _checks(scale: float) -> Ratio:
    rng, ours = Random(1), HierarchicalRBAC()
    model = casbin.FastModel([1, 2])
    model.load_model_from_text(MODEL)
    theirs = casbin.FastEnforcer(model, cache_key_order=[1, 2])
    roles = [f"role {number}" for number in range(100)]
    for number, role in enumerate(roles):
        ours.add_role(role)
        if number:
            ours.add_inheritance(roles[number // 2], role)
            theirs.add_role_for_user(roles[number // 2], role)
    objects = [f"object {number}" for number in range(count(2000, scale))]
    for name in objects:
        ours.grant_permission("read", name, role := rng.choice(roles))
        theirs.add_policy(role, name, "read")
    ours.add_user("ann")
    ours.assign_user("ann", roles[2])
    ours.create_session("ann", "session", {roles[2]})
    theirs.add_role_for_user("ann", roles[2])
    runs: list[Callable[[], list[bool]]] = [
        lambda: [ours.check_access("session", "read", name) for name in objects[:200]],
        lambda: [theirs.enforce("ann", name, "read") for name in objects[:200]],
    ]
    if runs[0]() != runs[1]():
        raise AssertionError("the access decisions differ")
    mine, peer = best(list(map(timer, runs)), 1, 9)
    return Ratio("`check_access` with 2,000 permissions", "pycasbin's `FastEnforcer`", peer / mine)


def speedups(scale: float) -> Iterator[Ratio]:
    operations = stream(scale)
    (mine, answers), (peer, expected) = (
        min(_replay(make, operations) for _ in range(2)) for make in (HierarchicalRBAC, Casbin)
    )
    if answers != expected:
        raise AssertionError("the authorized users differ")
    yield Ratio("730 operations on 5,000 users and 500 roles", "pycasbin", peer / mine)
    yield _checks(scale)
