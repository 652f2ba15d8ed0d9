"""Separation of duty: nobody may hold `cardinality` or more roles of a named set."""

from collections.abc import Hashable, Iterable
from typing import Literal, TypeAlias

from alda import Derived, Facts, consistent, rules
from examples.rbac.commands import command
from examples.rbac.core import CoreRBAC, Role, Session, User
from examples.rbac.preconditions import RBACError, listing, require_known, require_new

Kind: TypeAlias = Literal["SSD", "DSD"]
SetName: TypeAlias = Hashable

_HOLDER = {"SSD": "user", "DSD": "session"}


class Separation(CoreRBAC):
    """All that the two kinds share. They differ only in what it is to hold a role, which each says in one rule."""

    cardinality = Facts[tuple[Kind, SetName, int]]()
    member = Facts[tuple[Kind, SetName, Role]]()

    holds = Derived[tuple[Kind, SetName, User | Session, Role]]()
    breach = Derived[tuple[Kind, SetName, User | Session]]()  # empty between commands

    separation = rules("""
        breach(kind, name, holder) if cardinality(kind, name, n), holds(kind, name, holder, _),
            countof(holds(kind, name, holder, _)) >= n
    """)

    def _check_constraints(self) -> None:
        super()._check_constraints()
        if self.cardinality and self.breach:
            kind, name, holder = min(self.breach, key=repr)  # the same one in every run
            raise RBACError(
                f"{_HOLDER[kind]} {holder!r} would hold {listing(self.holds.match(kind, name, holder, ...))}, "
                f"but {kind} set {name!r} allows at most {self._set_cardinality(kind, name) - 1} of its roles"
            )

    def _forget_role(self, role: Role) -> None:
        super()._forget_role(role)
        for kind, name in self.member.match(..., ..., role):
            self.member.remove((kind, name, role))
            if len(self._set_roles(kind, name)) < self._set_cardinality(kind, name):
                self._delete_set(kind, name)  # nobody could breach it now, and the standard has no such sets

    def _create_set(self, kind: Kind, name: SetName, roles: Iterable[Role], cardinality: int) -> None:
        require_new(f"{kind} set", name, self._cardinalities(kind))
        members = set(roles)
        for role in members:
            require_known("role", role, self.roles)
        _require_cardinality(kind, name, cardinality, members)
        self.member |= {(kind, name, role) for role in members}
        self.cardinality.add((kind, name, cardinality))

    def _delete_set(self, kind: Kind, name: SetName) -> None:
        self.member -= {(kind, name, role) for role in self._set_roles(kind, name)}
        self.cardinality.remove((kind, name, self._set_cardinality(kind, name)))

    def _add_member(self, kind: Kind, name: SetName, role: Role) -> None:
        if role in self._set_roles(kind, name):
            raise RBACError(f"role {role!r} is already in {kind} set {name!r}")
        require_known("role", role, self.roles)
        self.member.add((kind, name, role))

    def _delete_member(self, kind: Kind, name: SetName, role: Role) -> None:
        members = self._set_roles(kind, name)
        if role not in members:
            raise RBACError(f"role {role!r} is not in {kind} set {name!r}")
        if len(members) == self._set_cardinality(kind, name):
            raise RBACError(f"{kind} set {name!r} needs at least {len(members)} roles, its cardinality")
        self.member.remove((kind, name, role))

    def _change_cardinality(self, kind: Kind, name: SetName, cardinality: int) -> None:
        _require_cardinality(kind, name, cardinality, self._set_roles(kind, name))
        self.cardinality.remove((kind, name, self._set_cardinality(kind, name)))
        self.cardinality.add((kind, name, cardinality))

    def _cardinalities(self, kind: Kind) -> dict[SetName, int]:
        return dict(self.cardinality.match(kind, ..., ...))

    def _set_roles(self, kind: Kind, name: SetName) -> set[Role]:
        require_known(f"{kind} set", name, self._cardinalities(kind))
        return self.member.match(kind, name, ...)

    def _set_cardinality(self, kind: Kind, name: SetName) -> int:
        cardinalities = self._cardinalities(kind)
        require_known(f"{kind} set", name, cardinalities)
        return cardinalities[name]


def _require_cardinality(kind: Kind, name: SetName, cardinality: int, members: set[Role]) -> None:
    if not isinstance(cardinality, int) or not 2 <= cardinality <= len(members):
        raise RBACError(
            f"{kind} set {name!r} needs a cardinality from 2 to its number of roles ({len(members)}), "
            f"not {cardinality!r}"
        )


class StaticSeparation(Separation):
    """Limits the roles that a user is authorized for."""

    static = rules("""
        holds("SSD", name, user, role) if member("SSD", name, role), inherits(senior, role), assigned(user, senior)
    """)

    @command
    def create_ssd_set(self, name: SetName, roles: Iterable[Role], cardinality: int) -> None:
        self._create_set("SSD", name, roles, cardinality)

    @command
    def delete_ssd_set(self, name: SetName) -> None:
        self._delete_set("SSD", name)

    @command
    def add_ssd_role_member(self, name: SetName, role: Role) -> None:
        self._add_member("SSD", name, role)

    @command
    def delete_ssd_role_member(self, name: SetName, role: Role) -> None:
        self._delete_member("SSD", name, role)

    @command
    def set_ssd_set_cardinality(self, name: SetName, cardinality: int) -> None:
        self._change_cardinality("SSD", name, cardinality)

    @consistent
    def ssd_role_sets(self) -> set[SetName]:
        return set(self._cardinalities("SSD"))

    @consistent
    def ssd_role_set_roles(self, name: SetName) -> set[Role]:
        return self._set_roles("SSD", name)

    @consistent
    def ssd_role_set_cardinality(self, name: SetName) -> int:
        return self._set_cardinality("SSD", name)


class DynamicSeparation(Separation):
    """Limits the roles that one session has. Inherited roles count, or activating a senior would evade the limit."""

    dynamic = rules("""
        holds("DSD", name, session, role) if member("DSD", name, role), effective(session, role)
    """)

    @command
    def create_dsd_set(self, name: SetName, roles: Iterable[Role], cardinality: int) -> None:
        self._create_set("DSD", name, roles, cardinality)

    @command
    def delete_dsd_set(self, name: SetName) -> None:
        self._delete_set("DSD", name)

    @command
    def add_dsd_role_member(self, name: SetName, role: Role) -> None:
        self._add_member("DSD", name, role)

    @command
    def delete_dsd_role_member(self, name: SetName, role: Role) -> None:
        self._delete_member("DSD", name, role)

    @command
    def set_dsd_set_cardinality(self, name: SetName, cardinality: int) -> None:
        self._change_cardinality("DSD", name, cardinality)

    @consistent
    def dsd_role_sets(self) -> set[SetName]:
        return set(self._cardinalities("DSD"))

    @consistent
    def dsd_role_set_roles(self, name: SetName) -> set[Role]:
        return self._set_roles("DSD", name)

    @consistent
    def dsd_role_set_cardinality(self, name: SetName) -> int:
        return self._set_cardinality("DSD", name)
