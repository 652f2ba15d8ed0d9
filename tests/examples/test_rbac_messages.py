"""What the RBAC example says: each refusal in full, and the demo."""

import runpy

import pytest

from alda import Facts
from examples.rbac import DynamicSeparation, LimitedHierarchicalRBAC, RBACError, StaticSeparation


class Shop(StaticSeparation, DynamicSeparation, LimitedHierarchicalRBAC):
    pass


@pytest.fixture
def shop():
    shop = Shop()
    for role in ("boss", "buyer", "clerk", "payer", "auditor"):
        shop.add_role(role)
    shop.add_inheritance("boss", "buyer")
    shop.add_inheritance("buyer", "clerk")
    shop.add_user("ann")
    shop.add_user("bob")
    shop.assign_user("ann", "boss")
    shop.assign_user("ann", "auditor")
    shop.create_session("ann", "desk", {"buyer"})
    shop.create_ssd_set("money", {"buyer", "payer"}, 2)
    shop.create_dsd_set("books", {"clerk", "auditor"}, 2)
    return shop


def facts(shop):
    return {name: set(getattr(shop, name)) for name in dir(Shop) if isinstance(getattr(Shop, name), Facts)}


STATIC = "user 'ann' would hold 'buyer', 'payer', but SSD set 'money' allows at most 1 of its roles"
DYNAMIC = "session {!r} would hold 'auditor', 'clerk', but DSD set 'books' allows at most 1 of its roles"
CARDINALITY = "SSD set 'money' needs a cardinality from 2 to its number of roles ({}), not {}"

REFUSALS = [
    ("add_user", ["ann"], "user 'ann' already exists"),
    ("add_role", [...], "`...` is not a valid role name"),
    ("delete_role", ["cook"], "there is no role 'cook'"),
    ("check_access", ["till", "read", "catalog"], "there is no session 'till'"),
    ("assign_user", ["ann", "boss"], "user 'ann' is already assigned role 'boss'"),
    ("deassign_user", ["ann", "clerk"], "user 'ann' is not assigned role 'clerk'"),
    ("revoke_permission", ["read", "catalog", "boss"], "role 'boss' is not granted 'read' on 'catalog'"),
    ("create_session", ["bob", "till", {"payer", "clerk"}], "user 'bob' is not authorized for 'clerk', 'payer'"),
    ("delete_session", ["bob", "desk"], "session 'desk' does not belong to user 'bob'"),
    ("add_active_role", ["ann", "desk", "buyer"], "role 'buyer' is already active in session 'desk'"),
    ("drop_active_role", ["ann", "desk", "clerk"], "role 'clerk' is not active in session 'desk'"),
    ("add_inheritance", ["boss", "buyer"], "role 'boss' is already an immediate senior of 'buyer'"),
    ("add_inheritance", ["clerk", "boss"], "role 'clerk' cannot inherit 'boss': that would make a cycle"),
    ("add_inheritance", ["payer", "payer"], "role 'payer' cannot inherit 'payer': that would make a cycle"),
    ("add_descendant", ["boss", "cook"], "role 'boss' already has its one immediate junior, 'buyer'"),
    ("delete_inheritance", ["boss", "clerk"], "role 'boss' is not an immediate senior of 'clerk'"),
    ("assign_user", ["ann", "payer"], STATIC),
    ("add_inheritance", ["clerk", "payer"], STATIC),
    ("add_active_role", ["ann", "desk", "auditor"], DYNAMIC.format("desk")),
    ("add_inheritance", ["clerk", "auditor"], DYNAMIC.format("desk")),
    ("create_session", ["ann", "till", {"boss", "auditor"}], DYNAMIC.format("till")),
    ("create_ssd_set", ["money", {"boss", "payer"}, 2], "SSD set 'money' already exists"),
    ("delete_dsd_set", ["money"], "there is no DSD set 'money'"),
    ("add_ssd_role_member", ["money", "payer"], "role 'payer' is already in SSD set 'money'"),
    ("delete_ssd_role_member", ["money", "boss"], "role 'boss' is not in SSD set 'money'"),
    ("delete_ssd_role_member", ["money", "payer"], "SSD set 'money' needs at least 2 roles, its cardinality"),
    ("set_ssd_set_cardinality", ["money", 3], CARDINALITY.format(2, 3)),
    ("set_ssd_set_cardinality", ["money", "2"], CARDINALITY.format(2, "'2'")),
]


@pytest.mark.parametrize(("function", "arguments", "message"), REFUSALS, ids=[row[0] for row in REFUSALS])
def test_a_refusal_says_why_and_changes_nothing(shop, function, arguments, message):
    before = facts(shop)
    with pytest.raises(RBACError) as refusal:
        getattr(shop, function)(*arguments)
    assert str(refusal.value) == message
    assert before and facts(shop) == before


def test_the_demo(capsys):
    runpy.run_module("examples.rbac", run_name="__main__")
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert {"links('buyer', 'clerk')", "granted(('read', 'catalog'), 'manager') fails"} < set(lines)
    outcomes = [line.split()[-1] for line in lines if line.startswith(">") and "Why" not in line]
    assert " ".join(outcomes) == "'Bob'. Yes. Yes. No. refused: refused: done. done. No. No. done. Yes."
