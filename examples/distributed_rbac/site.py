"""One organisation's policy. It knows nothing of processes."""

from typing import TypeAlias

from alda import Derived, Facts, rules
from examples.rbac import HierarchicalRBAC
from examples.rbac.commands import command
from examples.rbac.core import Object, Operation, Permission, Role, User
from examples.rbac.preconditions import require_known

Name: TypeAlias = str  # of a site
Voucher: TypeAlias = tuple[User, Role]


class Site(HierarchicalRBAC):
    """Hierarchical RBAC that vouches for its own users to other sites, and admits theirs as guests."""

    shares = Facts[tuple[Role, Name]]()  # that site is told who is authorized for this role
    trusts = Facts[tuple[Name, Role, Role]]()  # their role gives our role
    heard = Facts[tuple[Name, User, Role]]()

    vouches = Derived[tuple[Name, User, Role]]()  # what each other site should have heard
    guest = Derived[tuple[Name, User, Role]]()
    guest_may = Derived[tuple[Name, User, Permission]]()

    # A site never vouches for a guest. If it did, two sites could keep a revoked role alive between them.
    federation = rules("""
        vouches(site, user, role) if shares(role, site), inherits(senior, role), assigned(user, senior)
        guest(site, user, role) if heard(site, user, theirs), trusts(site, theirs, role)
        guest_may(site, user, permission) if guest(site, user, role), inherits(role, junior),
            granted(permission, junior)
    """)

    @command
    def share(self, role: Role, site: Name) -> None:
        require_known("role", role, self.roles)
        self.shares.add((role, site))

    @command
    def trust(self, site: Name, theirs: Role, ours: Role) -> None:
        require_known("role", ours, self.roles)
        self.trusts.add((site, theirs, ours))

    @command
    def distrust(self, site: Name, theirs: Role, ours: Role) -> None:
        self.trusts.discard((site, theirs, ours))

    @command
    def hear(self, site: Name, granted: set[Voucher], revoked: set[Voucher]) -> None:
        self.heard -= {(site, *voucher) for voucher in revoked}
        self.heard |= {(site, *voucher) for voucher in granted}

    def check_guest(self, site: Name, user: User, operation: Operation, obj: Object) -> bool:
        return (site, user, (operation, obj)) in self.guest_may

    def _forget_role(self, role: Role) -> None:
        super()._forget_role(role)
        self.shares -= {(role, site) for site in self.shares.match(role, ...)}
        self.trusts -= {(*theirs, role) for theirs in self.trusts.match(..., ..., role)}
