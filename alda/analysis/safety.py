"""Every variable must get its values from somewhere, and one that is aggregated should get them inside."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from collections.abc import Set as AbstractSet
from itertools import count

from alda import ir
from alda.analysis.alternatives import factored, too_many
from alda.analysis.bindings import bindable, binds, branches, needs
from alda.errors import Problem


def unsafe(rule: ir.Rule) -> list[Problem]:
    """A problem for each variable of the rule that nothing gives a value to."""
    if all(isinstance(part, ir.Atom) for part in rule.body) and bindable(rule.body).issuperset(
        ir.variables(rule.head, *rule.body)
    ):
        return []
    if too_many(rule):
        serial = count(1)
        parts = factored(rule, lambda: ir.factor(rule.head.predicate, next(serial)))
        if problems := [problem for part in parts for problem in too_many(part)]:
            return problems[:1]
        return list(dict.fromkeys(problem for part in parts for problem in unsafe(part)))
    found: dict[str, Problem] = {}
    for var, why in _unbound(rule.body, rule.head.args, set()):
        found.setdefault(
            var.name, ir.problem(why.format(ir.written_variable(var.name)), var.position or rule.head.position)
        )
    return list(found.values())


def _unbound(body: ir.Body, results: Iterable[ir.Term], known: AbstractSet[str]) -> Iterator[tuple[ir.Var, str]]:
    """Each unsafe use of a variable, with a message that has `{}` for its name."""
    alternatives = branches(body)
    where = " in every alternative" if len(alternatives) > 1 else ""
    for branch in alternatives:
        scope = bindable(branch) | known
        bound = _bound(branch, known, scope)
        used: list[ir.Var] = []
        for part in branch:
            if isinstance(part, ir.Not):
                yield from _only_negated(part, scope)
                yield from _unbound(part.body, (), scope)
            elif isinstance(part, ir.Aggregate):
                yield from _unbound(part.body, [part.value], scope)
                used += ir.occurrences(filter(None, [part.function]))
            else:
                used += ir.occurrences([part])
        for var in (*ir.occurrences(results), *used):
            if var.name in bound or (var.name in scope and (ir.is_hidden(var.name) or ir.is_wildcard(var.name))):
                continue
            if ir.is_wildcard(var.name):
                yield var, "`_` has no value to put here. Use a variable that the body binds."
            elif var.name in scope:
                yield var, "`{}` cannot be computed, since what it is computed from is not bound first."
            elif any(isinstance(part, ir.Aggregate) and var.name in ir.variables(part) for part in branch):
                yield var, "`{0}` is private to an aggregate. To group by `{0}`, bind it outside the aggregate too."
            else:
                yield var, f"`{{0}}` is unsafe: a positive atom, `{{0}} == ...` or `{{0}} in ...` must bind it{where}."
        if not scope <= bound and all(ir.is_hidden(name) for name in scope - bound):
            var = next(var for var in ir.occurrences(branch) if var.name in scope - bound)
            yield var, "`{}` cannot be computed, since what it is computed from is not bound first."


def _bound(branch: ir.Body, known: AbstractSet[str], scope: AbstractSet[str]) -> set[str]:
    """The variables that have values once every hypothesis that can run has run."""
    bound, pending = set(known), branch
    while ready := [part for part in pending if needs(part, scope) <= bound]:
        pending = tuple(part for part in pending if not needs(part, scope) <= bound)
        bound.update(*map(binds, ready))
    return bound


def _only_negated(negation: ir.Not, scope: AbstractSet[str]) -> Iterator[tuple[ir.Var, str]]:
    """The named variables of a negation that nothing outside it binds."""
    for branch in branches(negation.body):
        for var in ir.occurrences(part for part in branch if not isinstance(part, ir.Not | ir.Aggregate)):
            if var.name not in scope and not ir.is_hidden(var.name) and not var.name.startswith("_"):
                yield var, "`{}` is unsafe: a negation does not bind it. Bind it by a positive atom, or write `_`."


def grouped_terms(rule: ir.Rule) -> Iterator[Problem]:
    """The aggregates whose term is only a grouping variable, and so has just one value in each group."""

    def within(body: ir.Body, outer: set[str]) -> Iterator[Problem]:
        scope = outer | bindable(body)
        for part in body:
            match part:
                case ir.Or(alternatives):
                    for branch in alternatives:
                        yield from within(branch, scope)
                case ir.Not(inner):
                    yield from within(inner, scope)
                case ir.Aggregate(result, operator, term, inner):
                    if isinstance(term, ir.Var) and term.name in scope:
                        name = ir.written_variable(term.name)
                        message = (
                            f"`{name}` is bound outside this `{operator}`, so it has one value there. "
                            f"To range over all its values, give the `{name}` inside another name."
                        )
                        yield ir.problem(message, result.position)
                    yield from within(inner, scope)

    return within(rule.body, set())
