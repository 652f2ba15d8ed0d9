import random

import pytest

from examples.rbac import HierarchicalRBAC, HierarchicalRBACWithSSD, RBACError
from examples.rbac.casbin_policy import CASBIN_DEPTH, import_casbin

casbin = pytest.importorskip("casbin")

from benchmarks.rbac import MODEL  # noqa: E402


@pytest.fixture
def path(tmp_path):
    return tmp_path / "policy.csv"


def imported(path, text, rbac=None, **options):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    import_casbin(rbac := rbac or HierarchicalRBAC(), path, **options)
    return rbac


def enforcer(path):
    return casbin.Enforcer(casbin.Enforcer.new_model(text=MODEL), casbin.FileAdapter(str(path)))


@pytest.mark.parametrize("seed", range(40))
def test_random_policies_against_pycasbin(path, seed):
    rng, names = random.Random(seed), [f"name {number}" for number in range(10)]
    permissions = [(action, obj) for action in ("read", "write") for obj in ("a", "/b/*", "é")]
    lines = ["", "# a comment"]
    lines += ["g, {}, {}".format(*sorted(rng.choices(names, k=2))) for _ in range(rng.randrange(16))]
    lines += ["p,{0},  {2} ,{1}".format(rng.choice(names), *rng.choice(permissions)) for _ in range(rng.randrange(12))]
    rng.shuffle(lines)
    rbac, peer = imported(path, "\r\n".join(lines)), enforcer(path)
    for name in names:
        expected = {(action, obj) for action, obj in permissions if peer.enforce(name, obj, action)}
        if name in rbac.users:
            rbac.create_session(name, name, rbac.assigned_roles(name))
            assert {each for each in permissions if rbac.check_access(name, *each)} == expected
        else:
            assert (rbac.role_permissions(name) if name in rbac.roles else set()) == expected


@pytest.mark.parametrize("length", [CASBIN_DEPTH, CASBIN_DEPTH + 1])
def test_a_chain_that_casbin_would_not_follow_is_refused(path, length):
    text = "".join(f"g, n{each}, n{each + 1}\n" for each in range(length)) + f"p, n{length}, file, read"
    assert imported(path, text, depth=length).user_permissions("n0") == {("read", "file")}
    if enforcer(path).enforce("n0", "file", "read"):
        assert length == CASBIN_DEPTH and imported(path, text).user_permissions("n0")
    else:
        pytest.raises(RBACError, imported, path, text).match("'n0' reaches 'n10' only through more than 9")


def test_brackets_and_a_user_that_later_gains_members(path):
    rbac = imported(path, "p, bob, f(a,b), read\ng, bob, admin")
    assert rbac.user_permissions("bob") == {("read", "f(a,b)")} and enforcer(path).enforce("bob", "f(a,b)", "read")
    pytest.raises(RBACError, imported, path, "g, al, bob", rbac).match("is a user already")


def test_users_and_roles(path):
    text = '\ufeffp, ann, "a, b", read\np, boss, c, sign\ng, ann, clerk,\ng, boss, clerk\n,,,\n'
    rbac = imported(path, text, roles={"boss"})
    for _ in range(2):  # a second import changes nothing
        assert rbac.users == {"ann"} and rbac.assigned_roles("ann") == {"ann", "clerk"}
        assert rbac.links == {("boss", "clerk")} and rbac.user_permissions("ann") == {("read", "a, b")}
        imported(path, text, rbac)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (b"p, ann, file, read, deny", "line 2: .* is neither"),
        (b"g, ann, boss, domain", "line 2: .* is neither"),
        (b"g2, file, folder", "line 2: .* is neither"),
        (b"p; ann; file; read", "line 2: .* separated by commas"),
        (b"p, ann, , read", "line 2: .* is neither"),
        (b"g, a, b\ng, b, a", "line 3: .* cycle"),
        (b"g, bob, payer", "line 2: .* SSD set"),
        (b"g, Jos\xe9, boss", "not UTF-8"),
        ("g, ann, boss".encode("utf-16-le"), "not UTF-8"),
    ],
)
def test_a_policy_that_cannot_be_kept_changes_nothing(path, bad, cause):
    rbac = HierarchicalRBACWithSSD()
    rbac.add_role("buyer")
    rbac.add_role("payer")
    rbac.create_ssd_set("purchasing", {"buyer", "payer"}, 2)
    pytest.raises(RBACError, imported, path, b"g, bob, buyer\n" + bad, rbac).match(cause)
    assert rbac.roles == {"buyer", "payer"} and not rbac.users
