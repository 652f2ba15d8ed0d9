"""Core RBAC: users, roles, permissions and sessions."""

from collections.abc import Hashable, Iterable
from typing import TypeAlias, TypeVar

from alda import Derived, Facts, consistent, rules, why
from examples.rbac.commands import command
from examples.rbac.preconditions import RBACError, listing, require_known, require_new

User: TypeAlias = Hashable
Role: TypeAlias = Hashable
Session: TypeAlias = Hashable
Operation: TypeAlias = Hashable
Object: TypeAlias = Hashable
Permission: TypeAlias = tuple[Operation, Object]

T = TypeVar("T")


class CoreRBAC:
    """Users are assigned roles, roles are granted permissions, and a session activates some of its user's roles."""

    users = Facts[User]()
    roles = Facts[Role]()
    sessions = Facts[Session]()
    assigned = Facts[tuple[User, Role]]()
    granted = Facts[tuple[Permission, Role]]()
    owns = Facts[tuple[User, Session]]()
    active = Facts[tuple[Session, Role]]()

    # All users by all their roles would be large, so queries join that from `inherits` instead.
    inherits = Derived[tuple[Role, Role]]()  # a role, and itself or a role below it
    effective = Derived[tuple[Session, Role]]()  # the roles whose permissions a session has
    permitted = Derived[tuple[Session, Permission]]()  # so that an access check is one look-up
    activatable = Derived[tuple[User, Role]]()  # the authorized roles of those users who have a session
    lapsed = Derived[tuple[Session, Role]]()  # active but not authorized; empty between commands

    access = rules("""
        inherits(role, role) if roles(role)
        effective(session, role) if active(session, role)
        permitted(session, permission) if effective(session, role), granted(permission, role)
        activatable(user, role) if owns(user, _), assigned(user, role)
        lapsed(session, role) if active(session, role), owns(user, session), not activatable(user, role)
    """)

    # Administrative commands

    @command
    def add_user(self, user: User) -> None:
        require_new("user", user, self.users)
        self.users.add(user)

    @command
    def delete_user(self, user: User) -> None:
        """Delete the user, with their assignments and sessions."""
        require_known("user", user, self.users)
        for session in self.owns.match(user, ...):
            self._end_session(user, session)
        self.assigned -= {(user, role) for role in self.assigned.match(user, ...)}
        self.users.remove(user)

    @command
    def add_role(self, role: Role) -> None:
        require_new("role", role, self.roles)
        self.roles.add(role)

    @command
    def delete_role(self, role: Role) -> None:
        """Delete the role and all that names it. Sessions lose what they held through it."""
        require_known("role", role, self.roles)
        self._forget_role(role)
        self._deactivate_lapsed()

    @command
    def assign_user(self, user: User, role: Role) -> None:
        require_known("user", user, self.users)
        require_known("role", role, self.roles)
        if (user, role) in self.assigned:
            raise RBACError(f"user {user!r} is already assigned role {role!r}")
        self.assigned.add((user, role))

    @command
    def deassign_user(self, user: User, role: Role) -> None:
        """Take the role from the user. Their sessions lose what they held only through it."""
        require_known("user", user, self.users)
        require_known("role", role, self.roles)
        if (user, role) not in self.assigned:
            raise RBACError(f"user {user!r} is not assigned role {role!r}")
        self.assigned.remove((user, role))
        self._deactivate_lapsed()

    @command
    def grant_permission(self, operation: Operation, obj: Object, role: Role) -> None:
        """Operations and objects need no registering. As in the standard, granting twice is harmless."""
        require_known("role", role, self.roles)
        self.granted.add(((operation, obj), role))

    @command
    def revoke_permission(self, operation: Operation, obj: Object, role: Role) -> None:
        require_known("role", role, self.roles)
        if ((operation, obj), role) not in self.granted:
            raise RBACError(f"role {role!r} is not granted {operation!r} on {obj!r}")
        self.granted.remove(((operation, obj), role))

    # Session functions

    @command
    def create_session(self, user: User, session: Session, roles: Iterable[Role]) -> None:
        """Open a session with these roles active, which may be none."""
        require_known("user", user, self.users)
        require_new("session", session, self.sessions)
        self.sessions.add(session)
        self.owns.add((user, session))
        self._activate(user, session, set(roles))

    @command
    def delete_session(self, user: User, session: Session) -> None:
        self._require_owner(user, session)
        self._end_session(user, session)

    @command
    def add_active_role(self, user: User, session: Session, role: Role) -> None:
        self._require_owner(user, session)
        if (session, role) in self.active:
            raise RBACError(f"role {role!r} is already active in session {session!r}")
        self._activate(user, session, {role})

    @command
    def drop_active_role(self, user: User, session: Session, role: Role) -> None:
        self._require_owner(user, session)
        require_known("role", role, self.roles)
        if (session, role) not in self.active:
            raise RBACError(f"role {role!r} is not active in session {session!r}")
        self.active.remove((session, role))

    @consistent
    def check_access(self, session: Session, operation: Operation, obj: Object) -> bool:
        """Whether an active role of the session has the permission, itself or by inheritance."""
        if (session, (operation, obj)) in self.permitted:
            return True
        require_known("session", session, self.sessions)
        return False

    @consistent
    def explain_access(self, session: Session, operation: Operation, obj: Object) -> str:
        """Why `check_access` grants or denies it, down to the active roles, links and grants."""
        require_known("session", session, self.sessions)
        return str(why(self.permitted, (session, (operation, obj))))

    # Review functions

    @consistent
    def assigned_users(self, role: Role) -> set[User]:
        require_known("role", role, self.roles)
        return self.assigned.match(..., role)

    @consistent
    def assigned_roles(self, user: User) -> set[Role]:
        require_known("user", user, self.users)
        return self.assigned.match(user, ...)

    @consistent
    def authorized_users(self, role: Role) -> set[User]:
        """The users who are assigned the role, or one that inherits it."""
        require_known("role", role, self.roles)
        assigned = self.assigned
        return _union(assigned.match(..., senior) for senior in self.inherits.match(..., role))

    @consistent
    def authorized_roles(self, user: User) -> set[Role]:
        """The roles that the user may activate: those assigned, and all that they inherit."""
        return _union(self.inherits.match(role, ...) for role in self.assigned_roles(user))

    @consistent
    def session_roles(self, session: Session) -> set[Role]:
        """The active roles, without those that they inherit."""
        require_known("session", session, self.sessions)
        return self.active.match(session, ...)

    @consistent
    def role_permissions(self, role: Role) -> set[Permission]:
        require_known("role", role, self.roles)
        return self._permissions(self.inherits.match(role, ...))

    @consistent
    def user_permissions(self, user: User) -> set[Permission]:
        return self._permissions(self.authorized_roles(user))

    @consistent
    def session_permissions(self, session: Session) -> set[Permission]:
        require_known("session", session, self.sessions)
        return self.permitted.match(session, ...)

    @consistent
    def role_operations_on_object(self, role: Role, obj: Object) -> set[Operation]:
        return _operations(self.role_permissions(role), obj)

    @consistent
    def user_operations_on_object(self, user: User, obj: Object) -> set[Operation]:
        return _operations(self.user_permissions(user), obj)

    # Shared steps

    def _check_constraints(self) -> None:
        """Raise if the state that a command has reached must not stand. The constrained components extend this."""

    def _permissions(self, roles: set[Role]) -> set[Permission]:
        return _union(self.granted.match(..., role) for role in roles)

    def _require_owner(self, user: User, session: Session) -> None:
        require_known("user", user, self.users)
        require_known("session", session, self.sessions)
        if (user, session) not in self.owns:
            raise RBACError(f"session {session!r} does not belong to user {user!r}")

    def _activate(self, user: User, session: Session, roles: set[Role]) -> None:
        for role in roles:
            require_known("role", role, self.roles)
        if refused := roles - self.activatable.match(user, ...):
            raise RBACError(f"user {user!r} is not authorized for {listing(refused)}")
        self.active |= {(session, role) for role in roles}

    def _end_session(self, user: User, session: Session) -> None:
        self.active -= {(session, role) for role in self.active.match(session, ...)}
        self.owns.remove((user, session))
        self.sessions.remove(session)

    def _forget_role(self, role: Role) -> None:
        """Each component extends this to its own facts, so that a new role of the same name starts with nothing."""
        self.assigned -= {(user, role) for user in self.assigned.match(..., role)}
        self.granted -= {(permission, role) for permission in self.granted.match(..., role)}
        self.roles.remove(role)

    def _deactivate_lapsed(self) -> None:
        if self.active:  # else there is nothing to bring `lapsed` up to date for
            self.active -= self.lapsed


def _union(sets: Iterable[set[T]]) -> set[T]:
    return set().union(*sets)


def _operations(permissions: set[Permission], obj: Object) -> set[Operation]:
    return {operation for operation, target in permissions if target == obj}
