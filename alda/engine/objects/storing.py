"""Makes each stored expression a relation from its inputs to its result.

`pending(t) if tasks(t), not t.done` becomes

    pending#call1#inputs(t) if tasks(t)
    pending#call1(t)        if pending#call1#inputs(t), not pending#call1#expired(t), <stored result of `not t.done`>
    pending(t)              if tasks(t), pending#call1(t)

The middle rule runs the expression only for inputs that have no stored result, so deleting never runs it. A result that
is out of date is deleted by putting its inputs into `#expired`, and made again by taking them out.

The expressions in a fold's body get such relations too. In a recursion, around another fold, and for what the
aggregate itself reads of its values, the results are stored by group, and the fold gets `#expired` for its groups.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, Protocol

from alda import ir
from alda.analysis.bindings import bound_after, is_ready, scope_of
from alda.analysis.graph import recursion
from alda.analysis.staging import fold_of
from alda.engine.meter import PASSING
from alda.engine.objects.attributes import INSPECTION
from alda.engine.objects.calls import Call, Role
from alda.values.variants import key_of

Inputs = tuple[Any, ...]  # the values that an expression is called with, or those of a fold's group


class Site:
    """A rule whose results are stored for each row of the predicate `inputs`. A fold's has no `call`."""

    def __init__(self, head: str, inputs: str, width: int, call: Call | None) -> None:
        self.head, self.inputs, self.width, self.call = head, inputs, width, call
        self.expired = ir.auxiliary(head, "expired")


class Outcome(Protocol):
    """What a call gave, or raised."""

    result: Any
    error: Exception | None


class ResultStore(Protocol):
    """Where a database keeps its stored results."""

    def outcome(self, site: Site, inputs: Inputs) -> Outcome:
        """What is stored for the inputs, after running the site's call if nothing is."""

    def in_group(self, site: Site, evaluate: Callable[[], Any], group: Inputs) -> Any:
        """Evaluate a fold for one group."""

    def inner_outcome(self, call: Call, inputs: Inputs) -> Outcome:
        """As `outcome`, for a call inside the fold that is being evaluated."""

    def take_expired(self, site: Site) -> Collection[Inputs]:
        """The inputs whose results have gone out of date since the last call. Those are still given until `forget`."""

    def run_again(self, site: Site, inputs: Inputs) -> bool:
        """Make the result that will replace an expired one, and give whether it is the same, and so has done so."""

    def gives_rows(self, site: Site, inputs: Inputs) -> bool:
        """False if what is stored is a test that failed, or an empty collection."""

    def has_expired(self, site: Site) -> bool: ...

    def stored_inputs(self, site: Site) -> Collection[Inputs]: ...

    def forget(self, site: Site, inputs: Iterable[Inputs]) -> None: ...

    def in_order(self, join: Callable[[Any, Any], Any], old: Any, new: Any) -> Any:
        """Choose between two best values that are objects."""


current: ContextVar[ResultStore] = ContextVar("alda.results")  # that of the program which is running


def store_results(program: ir.Program, object_orders: Iterable[str]) -> tuple[ir.Program, list[Site]]:
    """`object_orders` has the predicates whose best values are objects."""
    rewrite = _Rewrite(recursion(program.rules))
    rules = [made for rule in program.rules for made in rewrite.rule(rule)]
    orders = {**program.orders, **{name: _followed(program.orders[name]) for name in object_orders}}
    return ir.Program(tuple(rules), orders), rewrite.sites


def _stored_call(part: ir.Hypothesis) -> tuple[ir.Expr, Call] | None:
    for expression in ir.children(part):
        if isinstance(expression, ir.Expr) and isinstance(call := expression.function, Call) and call.is_stored:
            return expression, call
    return None


class _Rewrite:
    def __init__(self, component_of: Mapping[str, Collection[str]]) -> None:
        self._component_of = component_of
        self.sites: list[Site] = []
        self._serial = count(1)
        self._valued_calls: dict[
            str, tuple[str, ...]
        ] = {}  # the predicates of calls that give one value, with their inputs

    def rule(self, rule: ir.Rule) -> Iterator[ir.Rule]:
        if fold := fold_of(rule):
            yield from self._fold_rules(rule, fold)
        else:
            yield from self._staged(rule)

    def _staged(self, rule: ir.Rule) -> Iterator[ir.Rule]:
        """The rules for its stored expressions, and last the rule itself, with atoms in their place."""
        done: list[ir.Hypothesis] = []
        rest = list(rule.body)
        while rest:
            part = rest.pop(0)
            if (found := _stored_call(part)) is None or found[0].operator == INSPECTION:
                done.append(part)
                continue
            # The key of a variant goes into the relation too, so that results can be looked up by it.
            key = [rest.pop(0)] if rest and _is_key_of(rest[0], part) else []
            yield from self._stage(rule, done, (part, *key), rest, *found)
        yield from self._merged(rule, done)

    def _merged(self, rule: ir.Rule, body: list[ir.Hypothesis]) -> Iterator[ir.Rule]:
        """The rule with that body, last. Where it compares objects, all the results for one become a single atom.

        An index can then use them together, as the two ends of an interval.
        """
        calls: dict[tuple[str, ...], list[ir.Atom]] = {}
        for part in body:
            if isinstance(part, ir.Atom) and (inputs := self._valued_calls.get(part.predicate)):
                calls.setdefault(inputs, []).append(part)
        for atoms in calls.values() if len(calls) > 1 else ():
            if len(atoms) > 1:
                name = ir.auxiliary_of_half(rule.head.predicate, f"calls{next(self._serial)}")
                merged = ir.Atom(name, tuple(map(ir.Var, ir.variables(*atoms))), rule.head.position)
                yield ir.Rule(merged, tuple(atoms), rule.text)
                body = [
                    merged if part is atoms[0] else part for part in body if not any(part is each for each in atoms[1:])
                ]
        yield replace(rule, body=tuple(body))

    def _stage(
        self,
        rule: ir.Rule,
        done: list[ir.Hypothesis],
        parts: ir.Body,
        rest: Sequence[ir.Hypothesis],
        expression: ir.Expr,
        call: Call,
    ) -> Iterator[ir.Rule]:
        """The rules for one stored expression. Its atom is added to `done`."""
        number, inputs = next(self._serial), tuple(map(ir.Var, expression.variables))
        scope = scope_of(rule.body)
        others = _runnable([*done, *rest], scope)
        context, apart = _context(done, rest, expression.variables, scope)

        def atom(role: str, args: Sequence[ir.Term]) -> ir.Atom:
            return ir.Atom(
                ir.auxiliary_of_half(rule.head.predicate, f"call{number}{role}"), tuple(args), rule.head.position
            )

        def site_rule(head: ir.Atom, read: Callable[..., Any], result: ir.Term | None, *more: ir.Hypothesis) -> ir.Rule:
            self.sites.append(site := Site(head.predicate, asked.predicate, len(inputs), call))
            stored = replace(expression, function=partial(read, site), cheap=False, is_settled=True)
            last = ir.Test(stored) if result is None else ir.Member(result, stored)
            return ir.Rule(head, (asked, ir.Not((ir.Atom(site.expired, inputs),)), last, *more), rule.text)

        asked = atom("#inputs", inputs)
        guards = [atom("#guard", ())] if apart else []
        yield from (ir.Rule(guard, apart, rule.text) for guard in guards)
        yield ir.Rule(asked, (*guards, *context), rule.text)
        # An exception counts only if the rest of the body holds, and the context may not have all of that.
        raises_at_once = len(context) + len(apart) == len(others)
        outputs = [] if call.role is Role.TEST else [ir.children(part)[0] for part in parts]
        fresh = [ir.Var(f"~result{index}") for index in range(len(outputs))]
        key = [ir.Equal(fresh[1], replace(_expression_of(parts[1]), variables=(fresh[0].name,)))] if parts[1:] else []
        read = partial(_results, raises_at_once)
        yield site_rule(atom("", (*inputs, *fresh)), read, fresh[0] if fresh else None, *key)
        if not raises_at_once:
            failed = atom("#failed", (*inputs, error := ir.Var("~error")))
            yield site_rule(failed, _errors, error)
            again = ir.Test(ir.Expr(_raise, (error.name,), expression.text, is_settled=True))
            head = replace(rule.head, args=(ir.Const(None),) * len(rule.head.args))
            yield ir.Rule(head, (failed, *map(_tolerant, others), again), rule.text)
        if call.role is Role.VALUE:
            self._valued_calls[atom("", ()).predicate] = expression.variables
        done.append(atom("", (*inputs, *outputs)))  # type: ignore[arg-type]

    def _fold_rules(self, rule: ir.Rule, fold: ir.Fold) -> Iterator[ir.Rule]:
        groups, checks = rule.body[0], list[ir.Hypothesis]()
        assert isinstance(groups, ir.Atom)
        component = self._component_of[rule.head.predicate]
        is_nested = any(isinstance(part, ir.Fold) for body in fold.bodies for part in body)
        if not is_nested and not any(atom.predicate in component for atom, _ in ir.atoms(rule.body)):
            # This predicate has no facts. Its rules raise the exceptions that count, before the fold is evaluated.
            raised, bodies = ir.Atom(ir.auxiliary_of_half(rule.head.predicate, "raised"), (), rule.head.position), []
            for body in fold.bodies:
                *stages, last = self._staged(ir.Rule(raised, (groups, *body), rule.text))
                yield from stages
                bodies.append(last.body[1:])
                if any(stage.head == raised for stage in stages):
                    checks = [ir.Not((raised,))]
            fold = replace(fold, bodies=tuple(bodies))
        if inner := _storing_inside(fold):
            self.sites.append(site := Site(rule.head.predicate, groups.predicate, len(groups.args), None))
            order = [fold.group.index(name) for name in ir.variables(groups)]
            fold = replace(inner, around=partial(_in_group, site, order))
            checks.append(ir.Not((ir.Atom(site.expired, groups.args),)))
        yield replace(rule, body=(groups, *checks, fold))


def _expression_of(part: ir.Hypothesis) -> ir.Expr:
    expression = ir.children(part)[-1]
    assert isinstance(expression, ir.Expr)
    return expression


def _is_key_of(later: ir.Hypothesis, part: ir.Hypothesis) -> bool:
    match later:
        case ir.Equal(_, ir.Expr(function, (name,))) if function is key_of and not isinstance(part, ir.Test):
            return ir.children(part)[0] == ir.Var(name)
    return False


def _runnable(parts: Sequence[ir.Hypothesis], scope: set[str]) -> list[ir.Hypothesis]:
    """Those of the hypotheses that can run without any other, in an order in which they can."""
    pending, bound, kept = list(parts), set[str](), list[ir.Hypothesis]()
    while (index := next((i for i, part in enumerate(pending) if is_ready(part, bound, scope)), None)) is not None:
        kept.append(pending.pop(index))
        bound |= bound_after(kept[-1])
    return kept


def _context(
    before: Sequence[ir.Hypothesis], after: Sequence[ir.Hypothesis], inputs: Sequence[str], scope: set[str]
) -> tuple[ir.Body, ir.Body]:
    """A body for the inputs of an expression: all that narrows them, and that runs no other expression unguarded.

    What shares no variable with the inputs, even indirectly, is given apart. It only has to hold once, and joining it
    in would multiply the work of an update. For that reason a comparison between the two is left out of both.
    """
    later = [
        _tolerant(part)
        for part in after
        if isinstance(part, ir.Atom | ir.Not) or (isinstance(part, ir.Test) and not _stored_call(part))
    ]
    # A test must stay if it guards an equation. Those after the last one are free to go, and so guard nothing.
    guarded = max((index + 1 for index, part in enumerate(before) if _may_raise_in_binding(part)), default=0)
    before = [*before[:guarded], *map(_tolerant, before[guarded:])]
    parts, reached = _runnable([*before, *later], scope), set(inputs)
    joining = [part for part in parts if not isinstance(part, ir.Test) or part in before[:guarded]]
    size = -1
    while size < len(reached):
        size = len(reached)
        for part in joining:
            if not reached.isdisjoint(names := ir.variables(part)):
                reached.update(names)
    near = tuple(part for part in parts if (names := ir.variables(part)) and reached.issuperset(names))
    return near, tuple(part for part in parts if reached.isdisjoint(ir.variables(part)))


def _may_raise_in_binding(part: ir.Hypothesis) -> bool:
    if isinstance(part, ir.Equal):
        return isinstance(part.value, ir.Expr) and not part.value.selects
    return isinstance(part, ir.Member | ir.Fold)


def _tolerant(part: ir.Hypothesis) -> ir.Hypothesis:
    """A test that passes where it would raise, for use ahead of its guards. Any other hypothesis stays as it is."""
    if not isinstance(part, ir.Test):
        return part
    function = part.condition.function

    def holds(*inputs: Any) -> bool:
        try:
            return bool(function(*inputs))
        except PASSING:
            raise
        except Exception:
            return True

    return ir.Test(replace(part.condition, function=holds))


def _storing_inside(fold: ir.Fold) -> ir.Fold | None:
    """The fold with its stored expressions, at any depth, read from the store; or None if it has none."""
    changed = (
        fold.function is not None and isinstance(fold.function.function, Call) and fold.function.function.is_stored
    )

    def hypothesis(part: ir.Hypothesis) -> ir.Hypothesis:
        nonlocal changed
        if isinstance(part, ir.Fold):
            inner = _storing_inside(part)
            changed |= inner is not None
            return inner or part
        if (found := _stored_call(part)) is None:
            return part
        changed = True
        stored = replace(found[0], function=partial(_inner_result, found[1]), selects=False)
        return ir.Test(stored) if isinstance(part, ir.Test) else type(part)(ir.children(part)[0], stored)  # type: ignore[arg-type,call-arg]

    bodies = tuple(tuple(map(hypothesis, body)) for body in fold.bodies)
    return replace(fold, bodies=bodies) if changed else None


def _followed(order: ir.Order) -> ir.Order:
    def chooser() -> Callable[[Any, Any], Any]:
        join = order.join.function() if order.join else min if order.operator == "minof" else max
        return partial(current.get().in_order, join)

    return order._replace(join=ir.Expr(chooser, (), order.join.text if order.join else order.operator))


# What the rewritten rules call


def _results(raises: bool, site: Site, *inputs: Any) -> Any:
    outcome = current.get().outcome(site, inputs)
    if outcome.error is None:
        assert site.call
        return (outcome.result,) if site.call.role is Role.VALUE else outcome.result
    if raises:
        raise outcome.error
    return ()


def _errors(site: Site, *inputs: Any) -> tuple[Outcome, ...]:
    outcome = current.get().outcome(site, inputs)
    return () if outcome.error is None else (outcome,)


def _raise(outcome: Outcome) -> bool:
    assert outcome.error
    raise outcome.error


def _inner_result(call: Call, *inputs: Any) -> Any:
    outcome = current.get().inner_outcome(call, inputs)
    if outcome.error is not None:
        raise outcome.error
    return outcome.result


def _in_group(site: Site, order: Sequence[int], evaluate: Callable[..., Any], *group: Any) -> Any:
    """`order` leads from the fold's group to the columns of the site's inputs."""
    return current.get().in_group(site, partial(evaluate, *group), tuple([group[index] for index in order]))
