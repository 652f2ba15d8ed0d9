"""Holds every RBAC component to a plain model, which uses neither rules nor any of the example's code."""

from contextlib import suppress
from copy import deepcopy
from inspect import signature
from itertools import combinations, product

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from examples import rbac


class Refused(Exception):
    """A precondition fails. The model has not changed."""


def need(*conditions):
    if not all(conditions):
        raise Refused


class Model:
    """The functions of all components. Those of separation of duty take the kind first."""

    def __init__(self, limited):
        self.limited = limited
        self.users = {}  # user: assigned roles
        self.roles = {}  # role: granted permissions
        self.sessions = {}  # session: user, active roles
        self.links = set()
        self.sets = {}  # (kind, name): roles, cardinality

    def below(self, roles):
        juniors = {junior for senior, junior in self.links if senior in roles}
        return {*roles, *self.below(juniors)} if juniors else set(roles)

    def separated(self):
        holdings = {"ssd": self.users.values(), "dsd": [active for _, active in self.sessions.values()]}
        return all(
            len(self.below(held) & roles) < n for (kind, _), (roles, n) in self.sets.items() for held in holdings[kind]
        )

    def revoke(self):
        for user, active in self.sessions.values():
            active &= self.authorized_roles(user)

    def owned(self, user, session):
        need(session in self.sessions and self.sessions[session][0] == user)
        return self.sessions[session][1]

    def add_user(self, user):
        need(user not in self.users)
        self.users[user] = set()

    def delete_user(self, user):
        need(user in self.users)
        del self.users[user]
        self.sessions = {session: state for session, state in self.sessions.items() if state[0] != user}

    def add_role(self, role):
        need(role not in self.roles)
        self.roles[role] = set()

    def delete_role(self, role):
        need(role in self.roles)
        del self.roles[role]
        self.users = {user: roles - {role} for user, roles in self.users.items()}
        self.links = {link for link in self.links if role not in link}
        self.sets = {key: (roles - {role}, n) for key, (roles, n) in self.sets.items() if len(roles - {role}) >= n}
        self.revoke()

    def assign_user(self, user, role):
        need(role in self.roles, role not in self.assigned_roles(user))
        self.users[user].add(role)

    def deassign_user(self, user, role):
        need(role in self.assigned_roles(user))
        self.users[user].remove(role)
        self.revoke()

    def grant_permission(self, operation, obj, role):
        need(role in self.roles)
        self.roles[role].add((operation, obj))

    def revoke_permission(self, operation, obj, role):
        need((operation, obj) in self.roles.get(role, ()))
        self.roles[role].remove((operation, obj))

    def create_session(self, user, session, roles):
        need(session not in self.sessions, set(roles) <= self.authorized_roles(user))
        self.sessions[session] = user, set(roles)

    def delete_session(self, user, session):
        self.owned(user, session)
        del self.sessions[session]

    def add_active_role(self, user, session, role):
        need(role in self.authorized_roles(user) - self.owned(user, session))
        self.owned(user, session).add(role)

    def drop_active_role(self, user, session, role):
        need(role in self.owned(user, session))
        self.owned(user, session).remove(role)

    def add_inheritance(self, senior, junior):
        need(senior in self.roles, junior in self.roles, (senior, junior) not in self.links)
        need(senior not in self.below({junior}), not self.limited or self.below({senior}) == {senior})
        self.links.add((senior, junior))

    def delete_inheritance(self, senior, junior):
        need((senior, junior) in self.links)
        self.links.remove((senior, junior))
        self.revoke()

    def add_ascendant(self, senior, junior):
        need(junior in self.roles)
        self.add_role(senior)
        self.links.add((senior, junior))

    def add_descendant(self, senior, junior):
        need(senior in self.roles, not self.limited or self.below({senior}) == {senior})
        self.add_role(junior)
        self.links.add((senior, junior))

    def put_set(self, kind, name, roles, n):
        need(roles <= self.roles.keys(), 2 <= n <= len(roles))
        self.sets[kind, name] = roles, n

    def create_set(self, kind, name, roles, cardinality):
        need((kind, name) not in self.sets)
        self.put_set(kind, name, set(roles), cardinality)

    def delete_set(self, kind, name):
        need((kind, name) in self.sets)
        del self.sets[kind, name]

    def add_role_member(self, kind, name, role):
        roles = self.role_set_roles(kind, name)
        need(role not in roles)
        self.put_set(kind, name, roles | {role}, self.role_set_cardinality(kind, name))

    def delete_role_member(self, kind, name, role):
        roles = self.role_set_roles(kind, name)
        need(role in roles)
        self.put_set(kind, name, roles - {role}, self.role_set_cardinality(kind, name))

    def set_set_cardinality(self, kind, name, cardinality):
        self.put_set(kind, name, self.role_set_roles(kind, name), cardinality)

    def check_access(self, session, operation, obj):
        return (operation, obj) in self.session_permissions(session)

    def assigned_users(self, role):
        need(role in self.roles)
        return {user for user, roles in self.users.items() if role in roles}

    def assigned_roles(self, user):
        need(user in self.users)
        return self.users[user]

    def authorized_users(self, role):
        need(role in self.roles)
        return {user for user in self.users if role in self.authorized_roles(user)}

    def authorized_roles(self, user):
        return self.below(self.assigned_roles(user))

    def session_roles(self, session):
        need(session in self.sessions)
        return self.sessions[session][1]

    def role_permissions(self, role):
        need(role in self.roles)
        return {permission for junior in self.below({role}) for permission in self.roles[junior]}

    def user_permissions(self, user):
        return {permission for role in self.assigned_roles(user) for permission in self.role_permissions(role)}

    def session_permissions(self, session):
        return {permission for role in self.session_roles(session) for permission in self.role_permissions(role)}

    def role_operations_on_object(self, role, obj):
        return {operation for operation in OPERATIONS if (operation, obj) in self.role_permissions(role)}

    def user_operations_on_object(self, user, obj):
        return {operation for operation in OPERATIONS if (operation, obj) in self.user_permissions(user)}

    def role_sets(self, kind):
        return {name for its_kind, name in self.sets if its_kind == kind}

    def role_set_roles(self, kind, name):
        need((kind, name) in self.sets)
        return self.sets[kind, name][0]

    def role_set_cardinality(self, kind, name):
        need((kind, name) in self.sets)
        return self.sets[kind, name][1]


# All kinds of names overlap, so that taking one for another shows.
ROLES, OPERATIONS = range(5), range(2)
VALUES = {
    **dict.fromkeys(["role", "senior", "junior"], ROLES),
    **dict.fromkeys(["user", "session"], range(3)),
    **dict.fromkeys(["operation", "obj", "name"], OPERATIONS),
    "roles": [roles for size in range(4) for roles in combinations(ROLES, size)],
    "cardinality": range(1, 5),
}

# A command that builds is listed more than once, or the state would stay nearly empty.
CORE = [
    *["assign_user", "create_session", "add_active_role"] * 3,
    *["add_user", "add_role", "grant_permission"] * 2,
    *["deassign_user", "drop_active_role", "revoke_permission", "delete_session", "delete_role", "delete_user"],
]
HIERARCHY = [*["add_inheritance"] * 3, *["delete_inheritance"] * 2, "add_ascendant", "add_descendant"]
SEPARATION = [
    *["create_{}_set", "add_{}_role_member", "set_{}_set_cardinality"] * 2,
    *["delete_{}_role_member", "delete_{}_set"],
]
CORE_QUERIES = [
    *["check_access", "assigned_users", "assigned_roles", "authorized_users", "authorized_roles", "session_roles"],
    *["role_permissions", "user_permissions", "session_permissions"],
    *["role_operations_on_object", "user_operations_on_object"],
]
SEPARATION_QUERIES = ["{}_role_sets", "{}_role_set_roles", "{}_role_set_cardinality"]


class Function:
    """One function of the standard, and every call of it that these names allow."""

    def __init__(self, template, *kind):
        self.name, self.kind = template.format(*kind), kind
        self.modelled = getattr(Model, template.replace("{}_", ""))
        parameters = list(signature(self.modelled).parameters)[1 + len(kind) :]
        self.calls = list(product(*(VALUES[parameter] for parameter in parameters)))

    def expected(self, model, arguments):
        with suppress(Refused):
            return self.modelled(model, *self.kind, *arguments)
        return Refused

    def actual(self, component, arguments):
        with suppress(rbac.RBACError):
            return getattr(component, self.name)(*arguments)
        return Refused


def machine(component, hierarchy, kinds):
    commands = [Function(name) for name in CORE + (HIERARCHY if hierarchy else [])]
    commands += [Function(name, kind) for kind in kinds for name in SEPARATION]
    queries = [Function(name) for name in CORE_QUERIES]
    queries += [Function(name, kind) for kind in kinds for name in SEPARATION_QUERIES]
    offered = {name for name in dir(component) if name[0] != "_" and callable(getattr(component, name))}
    assert offered - {"explain_access"} == {function.name for function in commands + queries}

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.real, self.model = component(), Model(limited=hierarchy == "limited")

        def run(self, command, calls):
            """Make the first of the calls whose preconditions hold, or else the last."""
            after = deepcopy(self.model)
            for arguments in calls:
                if (expected := command.expected(after, arguments)) is not Refused:
                    break
            if after.separated():
                self.model = after
            else:
                expected = Refused
            assert command.actual(self.real, arguments) is expected, (command.name, arguments)

        @initialize()
        def populate(self):
            for user in range(2):
                self.run(Function("add_user"), [(user,)])
            for role in range(4):
                self.run(Function("add_role"), [(role,)])
                self.run(Function("grant_permission"), [(*divmod(role, 2), role)])

        @rule(random=st.randoms(use_true_random=True), count=st.integers(1, 10))
        def run_commands(self, random, count):
            """Several between reviews, so that some updates pile up unread. One in five is likely to be refused."""
            for command in random.choices(commands, k=count):
                tries = 1 if random.random() < 0.2 else len(command.calls)
                self.run(command, random.sample(command.calls, tries))
            for query in queries:
                for arguments in query.calls:
                    actual, expected = query.actual(self.real, arguments), query.expected(self.model, arguments)
                    assert (type(actual), actual) == (type(expected), expected), (query.name, arguments)

    return Machine


class BothSeparations(rbac.StaticSeparation, rbac.DynamicSeparation, rbac.HierarchicalRBAC):
    pass


COMPONENTS = {
    rbac.CoreRBAC: (None, []),
    rbac.CoreRBACWithSSD: (None, ["ssd"]),
    rbac.CoreRBACWithDSD: (None, ["dsd"]),
    rbac.HierarchicalRBAC: ("general", []),
    rbac.HierarchicalRBACWithSSD: ("general", ["ssd"]),
    rbac.HierarchicalRBACWithDSD: ("general", ["dsd"]),
    rbac.LimitedHierarchicalRBAC: ("limited", []),
    rbac.LimitedHierarchicalRBACWithSSD: ("limited", ["ssd"]),
    rbac.LimitedHierarchicalRBACWithDSD: ("limited", ["dsd"]),
    BothSeparations: ("general", ["ssd", "dsd"]),
}


@pytest.mark.parametrize("component", COMPONENTS)
def test_against_the_model(component):
    budget = settings(max_examples=max(1, settings().max_examples // 5), stateful_step_count=20)
    run_state_machine_as_test(machine(component, *COMPONENTS[component]), settings=budget)
