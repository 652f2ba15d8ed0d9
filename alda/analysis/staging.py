"""Stores each aggregate's result by group, so that an update recomputes only the groups that it touches.

`size(t, n) if team(t), n == countof(member(t, _))` becomes

    size#fold1#groups(t) if team(t)
    size#fold1(t, c)     if size#fold1#groups(t), c == countof(member(t, _))
    size(t, n)           if team(t), size#fold1(t, c), n == c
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
                groups_name, results_name = _names(rule.head.predicate, next(serial))
                group = tuple(map(ir.Var, part.group))
                groups = ir.Atom(groups_name, group, rule.head.position)
                body[index] = results = ir.Atom(results_name, (*group, part.result), rule.head.position)
                staged += [ir.Rule(groups, tuple(body[:index]), rule.text), ir.Rule(results, (groups, part), rule.text)]
        staged.append(ir.Rule(rule.head, tuple(body), rule.text))
    return ir.Program(tuple(staged), program.orders)


def _names(head: str, number: int) -> tuple[str, str]:
    """The predicates for a fold's groups and results. Those of a rule for possible facts hold possible facts too."""
    results = ir.auxiliary(ir.without(head, ir.Origin.POSSIBLE), f"fold{number}")
    groups = ir.auxiliary(results, "groups")
    return (ir.possible(groups), ir.possible(results)) if ir.is_possible(head) else (groups, results)


def fold_of(rule: ir.Rule) -> ir.Fold | None:
    """The fold that a staged rule computes, if it computes one."""
    return rule.body[-1] if rule.body and isinstance(rule.body[-1], ir.Fold) else None
