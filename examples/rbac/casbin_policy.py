"""Imports a policy that was written for Casbin's basic RBAC model."""

import codecs
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from alda import transaction
from examples.rbac.hierarchy import HierarchicalRBAC
from examples.rbac.preconditions import RBACError

CASBIN_DEPTH = 9  # the most `g` lines that pycasbin follows from a subject, unless it is told otherwise

_FORMS = {"p": "p, subject, object, action", "g": "g, member, role"}


class _Line(NamedTuple):
    place: str
    kind: str
    names: list[str]


def import_casbin(
    rbac: HierarchicalRBAC, path: str | Path, *, roles: Collection[str] = (), depth: int = CASBIN_DEPTH
) -> None:
    """Add all that a policy CSV says, or else nothing.

    Casbin does not tell users from roles. A name is a role here if it has a member, is a role already, or is one of
    `roles`. Any other is a user, whose own `p` lines go to a role of the same name.
    """
    lines = list(_read(Path(path)))
    memberships = [line for line in lines if line.kind == "g" and line.names[0] != line.names[1]]
    _require_shallow(memberships, depth)
    with transaction(rbac):
        subjects = {line.names[0] for line in lines}
        groups = {line.names[1] for line in memberships}.union(roles)
        if mistaken := (groups - set(roles)) & rbac.users:
            raise RBACError(
                f"{min(mistaken)!r} has members in {path}, but is a user already. If it is a role, name it in `roles` "
                "from the first import on"
            )
        users = {name for name in subjects - groups if name in rbac.users or name not in rbac.roles}
        with_own_role = users & {line.names[0] for line in lines if line.kind == "p"}
        for user in users - rbac.users:
            rbac.add_user(user)
        for role in (groups | with_own_role) - rbac.roles:
            rbac.add_role(role)
        for user in with_own_role:
            _assign(rbac, user, user)
        for line in memberships:
            member, role = line.names
            try:
                if member in users:
                    _assign(rbac, member, role)
                elif (member, role) not in rbac.links:
                    rbac.add_inheritance(member, role)
            except RBACError as error:
                raise RBACError(f"{line.place}: {error}") from None
        for subject, obj, action in (line.names for line in lines if line.kind == "p"):
            rbac.grant_permission(action, obj, subject)


def _assign(rbac: HierarchicalRBAC, user: str, role: str) -> None:
    if (user, role) not in rbac.assigned:
        rbac.assign_user(user, role)


def _read(path: Path) -> Iterator[_Line]:
    data = path.read_bytes()
    text = data.decode("utf-8-sig", errors="ignore")
    if "\0" in text or text.encode() != data.removeprefix(codecs.BOM_UTF8):
        raise RBACError(f"{path} is not UTF-8 text. Save it as UTF-8")
    for number, line in enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), 1):
        if not line.startswith("#") and (fields := _fields(line)):
            place, (kind, *names) = f"{path}, line {number}", fields
            if re.match(r"[pg]\s*[;\t|]", kind):
                raise RBACError(f"{place}: the fields of {line!r} must be separated by commas, as Casbin has them")
            if kind not in _FORMS or len(names) != _FORMS[kind].count(",") or not all(names):
                raise RBACError(
                    f"{place}: {line!r} is neither `{_FORMS['p']}` nor `{_FORMS['g']}`. "
                    "Domains, effects and further kinds of line have no counterpart in the standard"
                )
            yield _Line(place, kind, names)


def _fields(line: str) -> list[str]:
    """Without the empty ones at the end, which a spreadsheet adds to the shorter lines.

    A comma separates nothing within quotes, as in any CSV, or within brackets, as in pycasbin.
    """
    fields, depth = [""], 0
    for token in re.findall(r'(?:^|(?<=,))\s*"(?:[^"]|"")*"(?=\s*(?:,|$))|[^,()\[\]]+|.', line):
        depth = max(depth + (token in ("(", "[")) - (token in (")", "]")), 0)
        if token == "," and not depth:
            fields.append("")
        else:
            fields[-1] += token
    fields = [_unquoted(field.strip()) for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _unquoted(field: str) -> str:
    return field[1:-1].replace('""', '"').strip() if re.fullmatch(r'"(?:[^"]|"")*"', field) else field


def _require_shallow(memberships: list[_Line], depth: int) -> None:
    """The standard's hierarchy has no greatest depth, so a longer chain would grant what Casbin denied."""
    parents: defaultdict[str, set[str]] = defaultdict(set)
    for member, role in (line.names for line in memberships):
        parents[member].add(role)

    @cache
    def beyond_reach(first: frozenset[str]) -> set[str]:
        reached, level = set[str](), set(first)
        for _ in range(depth):
            reached |= level
            level = {parent for role in level for parent in parents.get(role, ())} - reached
            if not level:
                break
        return level

    for member, direct in parents.items():
        if distant := beyond_reach(frozenset(direct)) - {member}:
            raise RBACError(
                f"{member!r} reaches {min(distant)!r} only through more than {depth} `g` lines, which Casbin does not "
                "follow. If it should have that role, pass a greater `depth`"
            )
