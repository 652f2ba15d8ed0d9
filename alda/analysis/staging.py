"""Stores each aggregate's result by group, so that an update recomputes only the groups that it touches.

`size(t, n) if team(t), n == countof(member(t, _))` becomes

    size#fold1#groups(t) if team(t)
    size#fold1(t, c)     if size#fold1#groups(t), c == countof(member(t, _))
    size(t, n)       if team(t), size#fold1(t, c), n == c
"""

from __future__ import annotations

from itertools import count

from alda import ir


def stage_folds(program: ir.Program) -> ir.Program:
    """Afterwards, a fold outside any other is the last hypothesis of a rule whose head is its group and result."""
    serial = count(1)
    staged: list[ir.Rule] = []
    for rule in program.rules:
        if not any(isinstance(part, ir.Fold) for part in rule.body):
            staged.append(rule)
            continue
        body = list(rule.body)
        for index, part in enumerate(body):
            if isinstance(part, ir.Fold):
                name = f"{rule.head.predicate.removesuffix('?')}#fold{next(serial)}"
                half = "?" * ir.is_possible(rule.head.predicate)
                group = tuple(map(ir.Var, part.group))
                groups = ir.Atom(f"{name}#groups{half}", group, rule.head.position)
                body[index] = results = ir.Atom(name + half, (*group, part.result), rule.head.position)
                staged += [ir.Rule(groups, tuple(body[:index]), rule.text), ir.Rule(results, (groups, part), rule.text)]
        staged.append(ir.Rule(rule.head, tuple(body), rule.text))
    return ir.Program(tuple(staged), program.orders)


def fold_of(rule: ir.Rule) -> ir.Fold | None:
    return rule.body[-1] if rule.body and isinstance(rule.body[-1], ir.Fold) else None
