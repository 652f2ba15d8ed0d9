"""`infer` and `some`."""

from __future__ import annotations

from collections.abc import Mapping
from types import FrameType
from typing import Any

from alda.errors import RuleError, warn
from alda.interpreter.frames import caller, parameters_of
from alda.live.queries.call import Call
from alda.live.queries.context import NO_RULES
from alda.live.queries.prepared import prepare_queries
from alda.live.queries.scope import CallScope
from alda.live.ruleset import RuleSet, context_of_rule_set


def infer(*queries: str, rules: RuleSet | None = None, **values: Any) -> Any:
    """Answer queries such as "path", "path(1, _)" or "path(=x, y), edge(y, 1)".

    Each answer is a set with a column for each free variable and each `_`: bare values for one column, and a `bool`
    for none. A query that is only an aggregate gives its value, or None if it has none. Several queries give a
    tuple. Keywords give base predicates, and the values of `=name`.
    """
    call = prepare(queries, rules, values, caller())
    answers = call.run()
    if not queries:
        call.warn_if_idle()
    if valued := call.queries.valued:
        pairs = zip(call.queries.goals, answers, strict=True)
        answers = [next(iter(answer), None) if goal in valued else answer for goal, answer in pairs]
    return tuple(answers) if len(answers) > 1 else answers[0] if answers else None


def some(query: str, /, *, rules: RuleSet | None = None, **values: Any) -> Any:
    """Give one answer to a query, with its variables as attributes, or None if it has none.

    It takes what `infer` takes, and stops at the first answer where it can. A witness is always true, so
    `while found := some(...)` goes on for as long as there is one.
    """
    return prepare((query,), rules, values, caller()).witness()


def prepare(queries: tuple[str, ...], rules: RuleSet | None, values: Mapping[str, Any], frame: FrameType) -> Call:
    """Check the arguments of a call like `infer`, made from `frame`, and read its queries."""
    if rules is not None and not isinstance(rules, RuleSet):
        raise RuleError(f"`rules=` takes what `rules(...)` made, not a {type(rules).__name__}.")
    if not all(isinstance(query, str) for query in queries):
        raise RuleError('a query is text, such as "path" or "path(1, _)".')
    context = context_of_rule_set(rules) if rules else NO_RULES
    scope = CallScope(frame, values, context.instance)
    prepared = prepare_queries(context.program, context.unit_index, queries, scope)
    for problem in prepared.warnings:
        warn(str(problem))
    if prepared.variables and (forgotten := prepared.variables.intersection(parameters_of(frame))):
        warn(" ".join(map(_forgotten_equals_sign, sorted(forgotten))))
    return Call(prepared, context, scope)


def _forgotten_equals_sign(name: str) -> str:
    return (
        f"`{name}` is a variable of the query and matches anything, although the calling function has a parameter "
        f"`{name}`. For its value write `={name}`. For a variable, choose another name."
    )
