"""One body, ready to run: plans it for the data at hand, caches the code, and judges the exceptions."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Collection, Mapping
from functools import partial
from operator import itemgetter
from typing import Any

from alda import ir
from alda.analysis.bindings import bound_after, is_ready, scope_of
from alda.engine import aggregates, planner
from alda.engine.codegen import Code, Task, generate
from alda.engine.meter import Meter, OverBudgetError, describe
from alda.engine.relation import Batch, Relation
from alda.engine.shapes import Shape
from alda.engine.unions import unite
from alda.errors import EvaluationError, LimitError

Relations = Mapping[str, Relation]
Bound = tuple[
    Callable[..., Batch], Shape
]  # a function of the driver's groups or the parameters, and its result's shape

PASSING = (LimitError, OverBudgetError, MemoryError)  # never an expression's own fault


def magnitude(size: int) -> int:
    """A plan is kept until a size changes about eightfold."""
    return size.bit_length() // 3


class Join:
    def __init__(self, rule: ir.Rule, task: Task) -> None:
        self.rule, self.task = rule, task
        rest = [part for place, part in enumerate(task.body) if place != task.replaces]
        self.required = [part.predicate for part in rest if isinstance(part, ir.Atom)]
        self.predicates = self.required + [ir.negated(part).predicate for part in rest if isinstance(part, ir.Not)]
        self.plans: dict[Any, Code] = {}
        self.inner: dict[Any, Join] = {}

    def code(self, relations: Relations, delta: Relation | None, wanted: Collection[Shape], metered: bool) -> Code:
        key: list[Any] = [metered, delta is not None and (delta.shape, magnitude(delta.size)), *wanted]
        for predicate in self.predicates:
            relation = relations[predicate]
            key += (magnitude(relation.size), relation.lasting, *relation.indexes)
        code = self.plans.get(signature := tuple(key))
        if code is None:
            task = self.task
            known = ir.variables(task.driver) if task.driver else task.parameters
            steps = planner.order(task.body, relations, known, task.replaces, delta.size if delta else 1)
            code = self.plans[signature] = generate(
                task, steps, relations, delta.shape if delta else (), wanted, metered
            )
        return code

    def bind(
        self, relations: Relations, meter: Meter | None, delta: Relation | None = None, wanted: Collection[Shape] = ()
    ) -> Bound | None:
        """The join over these relations, or None if one that it needs is empty. It sees later changes to them."""
        for predicate in self.required:
            if not relations[predicate].size:
                return None
        code = self.code(relations, delta, wanted, meter is not None)
        arguments: list[Any] = [relations[predicate].index(shape) for predicate, shape in code.indexes]
        failed = None
        if code.sites:
            arguments += [self._fold(place, relations, meter) for place in code.folds]
            failed = partial(self._failed, code, relations, meter)
        run = partial(code.function, *code.constants, *arguments, failed, meter)
        return (partial(_united, run, meter) if code.in_parts else run), code.shape

    def _fold(self, place: int, relations: Relations, meter: Meter | None) -> Callable[..., tuple[Any, ...]]:
        fold = self.task.body[place]
        assert isinstance(fold, ir.Fold)
        runs = []
        for number, body in enumerate(fold.bodies):
            if (place, number) not in self.inner:
                self.inner[place, number] = Join(self.rule, Task(fold.columns, body, parameters=fold.group, flat=True))
            if bound := self.inner[place, number].bind(relations, meter):
                runs.append(bound[0])

        def evaluate(*group: Any) -> tuple[Any, ...]:
            found = [run(*group).get((), ()) for run in runs]
            rows = found[0] if len(found) == 1 else set().union(*found)
            if fold.operator == "none":
                return () if rows else (True,)
            if fold.operator == "countof":
                return (len(rows),)
            values = list(rows if len(fold.columns) == 1 else map(itemgetter(-1), rows))
            if fold.function is None:
                return aggregates.BUILT_IN[fold.operator](values)
            function = fold.function.function(*[group[fold.group.index(name)] for name in fold.function.variables])
            return aggregates.custom(function, values)

        return evaluate

    def _failed(
        self, code: Code, relations: Relations, meter: Meter | None, site: int, error: Exception, *values: Any
    ) -> None:
        """An expression raised. That is an error only if the binding satisfies all the rest that can be evaluated.

        So a plan may try an expression early, and no order of hypotheses makes an error of what a guard excludes.
        """
        if isinstance(error, PASSING):
            raise error
        if self.task.lenient:
            return
        place, names = key = code.sites[site]
        if key not in self.inner:
            self.inner[key] = Join(
                self.rule, Task((), _evaluable(self.task, place, names), parameters=names, flat=True)
            )
        bound = self.inner[key].bind(relations, meter)
        if not bound or not bound[0](*values).get(()):
            return
        if isinstance(error, EvaluationError) and isinstance(self.task.body[place], ir.Fold):
            raise error
        raise failure(self.rule, error, dict(zip(names, values, strict=True))) from error


def _united(run: Callable[..., Any], meter: Meter | None, *inputs: Any) -> Batch:
    parts = run(*inputs)
    if meter and meter.allowances and len(parts) > 1:
        meter.check(parts)
    return unite(parts)


def _evaluable(task: Task, failed: int, known: Collection[str]) -> ir.Body:
    """The body without the failed hypothesis, and without those that need what only it would have bound."""
    scope, bound = scope_of(task.body, task.parameters), set(known)
    pending = [part for place, part in enumerate(task.body) if place != failed]
    kept: list[ir.Hypothesis] = []
    while (place := next((p for p, part in enumerate(pending) if is_ready(part, bound, scope)), None)) is not None:
        kept.append(pending.pop(place))
        bound |= bound_after(kept[-1])
    return tuple(kept)


def failure(rule: ir.Rule, error: Exception, values: Mapping[str, Any]) -> EvaluationError:
    bindings = {
        ir.written(name): value.value if ir.is_value(name) else value
        for name, value in values.items()
        if ir.written(name) != "_" and not (ir.is_value(name) and callable(value.value))
    }
    shown = ", ".join(f"{name}={reprlib.repr(value)}" for name, value in bindings.items())
    message = f"{type(error).__name__}: {error}{describe(rule)}" + (f"\nwith {shown}" if shown else "")
    return EvaluationError(message, rule.text, bindings)
