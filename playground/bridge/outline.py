"""The predicates that a rule set has. alda has no public way to list them, so this file looks inside."""

from __future__ import annotations

from typing import NamedTuple

from alda import RuleSet, ir


class Predicate(NamedTuple):
    """A predicate, or the answer to one of a classic program's queries."""

    title: str
    columns: tuple[str, ...]  # "" for a column without a name
    is_derived: bool
    is_read_by_name: bool = False  # as in `airport(state=s)`, so that only its rows tell how many columns it has


def predicates_of(rule_set: RuleSet) -> dict[str, Predicate]:
    """By the names of their fields: queries first, then what is derived, in the order of the rules, then the rest."""
    unit, arities = rule_set._definition.unit, rule_set._definition.alone.linked.checked.arities
    declared = {each.predicate: tuple(column.name or "" for column in each.columns) for each in unit.declarations}
    derived = dict.fromkeys(rule.head.predicate for rule in unit.rules)
    found = {str(name): Predicate(text, ("",) * arities[name], True) for text, name in unit.queries.items()}
    for name in (*derived, *arities):
        field = ir.bare(name)
        if ir.is_whole_rows(name):
            found.setdefault(field, Predicate(field, (), False, is_read_by_name=True))
        elif not ir.is_generated(name):
            found.setdefault(field, Predicate(field, declared.get(name, ("",) * arities[name]), name in derived))
    return found
