"""Role hierarchies: a senior role has its juniors' permissions, and its users are authorized for them."""

from alda import Facts, rules
from examples.rbac.commands import command
from examples.rbac.core import CoreRBAC, Role
from examples.rbac.preconditions import RBACError, listing, require_known


class HierarchicalRBAC(CoreRBAC):
    """The general hierarchy: any links that form no cycle."""

    links = Facts[tuple[Role, Role]]()  # senior, immediate junior

    # Core RBAC answers from these three predicates, so extending them carries the hierarchy into all its functions.
    # Sessions follow the links themselves: `inherits` can grow as the square of the roles, and they never wait for it.
    hierarchy = rules("""
        inherits(senior, junior) if links(senior, role), inherits(role, junior)
        effective(session, junior) if effective(session, role), links(role, junior)
        activatable(user, junior) if activatable(user, role), links(role, junior)
    """)

    @command
    def add_inheritance(self, senior: Role, junior: Role) -> None:
        require_known("role", senior, self.roles)
        require_known("role", junior, self.roles)
        self._require_linkable(senior, junior)
        self.links.add((senior, junior))

    @command
    def delete_inheritance(self, senior: Role, junior: Role) -> None:
        """Delete an immediate link. Sessions lose what they held only through it."""
        require_known("role", senior, self.roles)
        require_known("role", junior, self.roles)
        if (senior, junior) not in self.links:
            raise RBACError(f"role {senior!r} is not an immediate senior of {junior!r}")
        self.links.remove((senior, junior))
        self._deactivate_lapsed()

    @command
    def add_ascendant(self, senior: Role, junior: Role) -> None:
        """Create the role `senior` above the existing `junior`."""
        self.add_role(senior)
        self.add_inheritance(senior, junior)

    @command
    def add_descendant(self, senior: Role, junior: Role) -> None:
        """Create the role `junior` below the existing `senior`."""
        self.add_role(junior)
        self.add_inheritance(senior, junior)

    def _require_linkable(self, senior: Role, junior: Role) -> None:
        if (senior, junior) in self.links:
            raise RBACError(f"role {senior!r} is already an immediate senior of {junior!r}")
        # A link at the top or bottom closes no cycle. Not reading `inherits` then lets a run of them share one update.
        inner = self.links.match(..., senior) and self.links.match(junior, ...)
        if senior == junior or (inner and (junior, senior) in self.inherits):
            raise RBACError(f"role {senior!r} cannot inherit {junior!r}: that would make a cycle")

    def _forget_role(self, role: Role) -> None:
        super()._forget_role(role)
        self.links -= {(senior, role) for senior in self.links.match(..., role)}
        self.links -= {(role, junior) for junior in self.links.match(role, ...)}


class LimitedHierarchicalRBAC(HierarchicalRBAC):
    """The limited hierarchy: a role has at most one immediate junior."""

    def _require_linkable(self, senior: Role, junior: Role) -> None:
        super()._require_linkable(senior, junior)
        if juniors := self.links.match(senior, ...):
            raise RBACError(f"role {senior!r} already has its one immediate junior, {listing(juniors)}")
