import subprocess
import sys

import pytest

from examples.distributed_rbac import Network, Site
from examples.rbac import RBACError
from tests.support import ROOT


def test_the_story():
    command = [sys.executable, "-m", "examples.distributed_rbac"]
    printed = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True, timeout=300).stdout
    answers = [line.split()[-1] for line in printed.splitlines() if ">" in line]
    assert answers == ["No.", "No.", "Yes.", "Yes.", "No.", "Yes."]


def test_sites_that_trust_each_other_keep_no_revoked_role_alive():
    sites = {"a": Site(), "b": Site()}
    for site, other in zip(sites.values(), "ba", strict=True):
        site.add_role("staff")
        site.grant_permission("open", "door", "staff")
        site.share("staff", other)
        site.trust(other, "staff", "staff")
        site.users |= {f"user {number}" for number in range(8000)}  # more than a pipe holds
        site.assigned |= {(user, "staff") for user in site.users}
    with Network(**sites) as network:
        assert network.call("b", "check_guest", "a", "user 7", "open", "door")
        pytest.raises(RBACError, network.call, "a", "delete_user", "nobody")
        network.call("a", "deassign_user", "user 7", "staff")
        assert not network.call("b", "check_guest", "a", "user 7", "open", "door")
        assert network.call("a", "check_guest", "b", "user 7", "open", "door")
        network.call("a", "delete_role", "staff")
        assert not network.call("b", "check_guest", "a", "user 8", "open", "door")
