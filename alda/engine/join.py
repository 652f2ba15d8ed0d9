"""One body, ready to run: plans it for the data at hand, caches the code, and judges the exceptions."""

from __future__ import annotations

import reprlib
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, partial
from typing import Any, Protocol

from alda import ir
from alda.analysis.bindings import bound_after, is_ready, scope_of
from alda.engine import aggregates, planner
from alda.engine.codegen.generator import generate
from alda.engine.codegen.task import Code, Task
from alda.engine.indexes.computed import ComputedIndex
from alda.engine.indexes.folds import RangeFold, as_range_fold
from alda.engine.memory import Memory
from alda.engine.meter import PASSING, Meter, describe
from alda.engine.objects.census import current
from alda.engine.relation import Relation
from alda.engine.shapes import Shape
from alda.engine.unions import Bits, unite
from alda.errors import EvaluationError
from alda.values.variants import value_in

Relations = Mapping[str, Relation]
Bound = tuple[Callable[..., Any], Code]  # a function of the driver's groups or of the parameters, and what it gives

_FEW = 500  # rows, below which a plan made for another rule of the same form will do


class Run(Protocol):
    """What a join runs over."""

    relations: dict[str, Relation]
    meter: Meter | None
    bits: Bits
    memory: Memory


def magnitude(size: int) -> int:
    """A plan is kept until a size changes about eightfold."""
    return size.bit_length() // 3


def _form(task: Task) -> tuple[Any, ...] | None:
    """All that the code depends on, for a task with nothing but atoms and variables. It names no predicate."""
    atoms = [part for part in (task.driver, *task.body) if part is not None]
    if task.below or not all(isinstance(part, ir.Atom) for part in atoms):
        return None
    rows = [task.head, *map(ir.children, atoms)]
    names = tuple([tuple([term.name for term in row if isinstance(term, ir.Var)]) for row in rows])
    complete = list(map(len, names)) == list(map(len, rows))
    return (names, task.driver is None, task.replaces, task.parameters, task.flat, task.streams) if complete else None


@lru_cache(maxsize=256)
def _by_form(form: tuple[Any, ...]) -> dict[Any, Code]:
    """The code that small joins of one form share."""
    return {}


class Join:
    """A task with its generated code: one version for each rough size and indexing of its inputs."""

    def __init__(self, rule: ir.Rule, task: Task) -> None:
        self.rule, self.task = rule, task
        rest = [(body_index, part) for body_index, part in enumerate(task.body) if body_index != task.replaces]
        self.required = [part.predicate for _, part in rest if isinstance(part, ir.Atom)]
        self.reads = {body_index: atom.predicate for body_index, part in rest if (atom := ir.atom_of(part))}
        self.plans: dict[Any, Code] = {}
        self.inner: dict[Any, Join] = {}  # those that it runs for folds, failures and narrowed inputs
        self._range_folds: dict[int, RangeFold | None] = {}
        self.form = _form(task)

    def code(self, relations: Relations, delta: Relation | None, wanted: Collection[Shape], metered: bool) -> Code:
        """The code that suits the relations as they are now."""
        key: list[Any] = [metered, delta is not None and (delta.shape, magnitude(delta.size)), *wanted]
        for predicate in self.reads.values():
            relation = relations[predicate]
            key += (magnitude(relation.size), relation.lasting, *relation.indexes)
        code = self.plans.get(signature := tuple(key))
        if code is None:
            # Over few rows any plan will do, and a large rule set would spend more time planning than joining.
            shared = self.form and (len(self.reads) < 2 or all(relations[p].size < _FEW for p in self.reads.values()))
            plans = _by_form(self.form) if shared else self.plans
            code = plans.get(signature) or self._plan(relations, delta, wanted, metered)
            self.plans[signature] = plans[signature] = code
        return code

    def _plan(self, relations: Relations, delta: Relation | None, wanted: Collection[Shape], metered: bool) -> Code:
        task = self.task
        known = ir.variables(task.driver) if task.driver else task.parameters
        steps = planner.order(task.body, relations, known, task.replaces, delta.size if delta else 1)
        return generate(task, steps, relations, delta.shape if delta else (), wanted, metered)

    def bind(self, run: Run, delta: Relation | None = None, wanted: Collection[Shape] = ()) -> Bound | None:
        """The join over the run's relations, or None if one that it needs is empty. It sees later changes to them."""
        relations = run.relations
        for predicate in self.required:
            if not relations[predicate].size:
                return None
        code = self.code(relations, delta, wanted, run.meter is not None)
        arguments: list[Any] = [relations[self.reads[body_index]].index(shape) for body_index, shape in code.indexes]
        for body_index in code.scans:
            relations[self.reads[body_index]].scanned()
        failed = None
        for body_index, access in code.accesses:
            arguments.append(partial(run.memory.index(relations[self.reads[body_index]], access).find, access))
        if code.failures:
            arguments += [self._fold(body_index, run) for body_index in code.folds]
            failed = partial(self._failed, code, run)
            for domain in code.domains:
                census = current.get()
                arguments += census.kinds(domain).settled, partial(census.add_results, domain)
        return partial(code.function, *code.constants, *arguments, failed, run.meter, run.bits), code

    def over(self, body: ir.Body) -> Join:
        """The same join with its atoms renamed."""
        names = tuple(atom.predicate for atom, _ in ir.atoms(body))
        if names not in self.inner:
            self.inner[names] = Join(self.rule, self.task._replace(body=body))
        return self.inner[names]

    def rows(self, run: Run) -> Callable[..., Collection[Any]] | None:
        """For a flat task: the function from its parameters to its rows."""
        bound = self.bind(run)
        if bound is None:
            return None
        function, code = bound
        return lambda *values: (unite(function(*values)) if code.in_parts else function(*values)).get((), ())

    def _fold(self, body_index: int, run: Run) -> Callable[..., tuple[Any, ...]]:
        """The function from a group to the fold's result, as a tuple of one value or none."""
        fold = self.task.body[body_index]
        assert isinstance(fold, ir.Fold)
        bodies = []
        for number, body in enumerate(fold.bodies):
            if (body_index, number) not in self.inner:
                self.inner[body_index, number] = Join(
                    self.rule, Task(fold.columns, body, parameters=fold.group, flat=True)
                )
            if rows := self.inner[body_index, number].rows(run):
                bodies.append(rows)

        totals, head_order = run.memory.totals, []  # they know a group by the columns of the head
        if totals is not None and totals.fold is fold:
            head_order = [fold.group.index(name) for name in ir.variables(*self.rule.head.args[:-1])]
        else:
            totals = None
        ranged, index = self._range_fold(body_index, fold, run)

        def aggregate(*group: Any) -> tuple[Any, ...]:
            key = tuple([group[position] for position in head_order])
            if totals and (known := totals.result(key)) is not None:
                return known
            values = ranged.values(index, group) if ranged and index else None
            is_whole = values is None or fold.operator == "countof"
            if values is None:
                found = [body(*group) for body in bodies]
                values = aggregates.values_of(fold, found[0] if len(found) == 1 else set().union(*found))
            if totals is not None:
                totals.start(key, values if is_whole else ())
            return aggregates.of_values(fold, values, group)

        def evaluate(*group: Any) -> tuple[Any, ...]:
            results = aggregate(*group)
            return (fold.on_result(results[0]),) if results and fold.on_result else results

        return partial(fold.around, evaluate) if fold.around else evaluate

    def _range_fold(self, body_index: int, fold: ir.Fold, run: Run) -> tuple[RangeFold | None, ComputedIndex | None]:
        """If the fold is over a range of a large relation: that fold, and its index."""
        if all(run.relations[atom.predicate].size <= planner.MANY_ROWS for atom, _ in ir.atoms((fold,))):
            return None, None
        if body_index not in self._range_folds:
            self._range_folds[body_index] = as_range_fold(fold)
        ranged = self._range_folds[body_index]
        return ranged, run.memory.index(run.relations[ranged.predicate], ranged.access) if ranged else None

    def _failed(self, code: Code, run: Run, site: int, error: Exception, *values: Any) -> None:
        """An expression raised. That is an error only if the binding satisfies all the rest that can be evaluated.

        So a plan may try an expression early, and no order of hypotheses makes an error of what a guard excludes.
        """
        if isinstance(error, PASSING):
            raise error
        if self.task.lenient:
            return
        body_index, names = key = code.failures[site]
        if key not in self.inner:
            self.inner[key] = Join(
                self.rule, Task((), _evaluable(self.task, body_index, names), parameters=names, flat=True)
            )
        rest = self.inner[key].rows(run)
        if not rest or not rest(*values):
            return
        if isinstance(error, EvaluationError) and isinstance(self.task.body[body_index], ir.Fold):
            raise error
        raise failure(self.rule, error, dict(zip(names, values, strict=True))) from error


def _evaluable(task: Task, failed: int, known: Collection[str]) -> ir.Body:
    """The body without the failed hypothesis, and without those that need what only it would have bound."""
    scope, bound = scope_of(task.body, task.parameters), set(known)
    pending = [part for body_index, part in enumerate(task.body) if body_index != failed]
    # An equation that alone can have bound its variable has held. Run again, it might make an unequal object.
    binders = Counter(name for part in (*task.body, task.driver) if part for name in _outputs(part))
    sole = {name for name in known if binders[name] == 1 and name not in task.parameters}
    pending = [part for part in pending if _computed(part) not in sole]
    kept: list[ir.Hypothesis] = []
    while (body_index := next((i for i, part in enumerate(pending) if is_ready(part, bound, scope)), None)) is not None:
        kept.append(pending.pop(body_index))
        bound |= bound_after(kept[-1])
    return tuple(kept)


def _computed(part: ir.Hypothesis) -> str | None:
    """The variable to which it gives the result of an expression, if that is what it does."""
    match part:
        case ir.Equal(ir.Var(name), ir.Expr()) | ir.Member(ir.Var(name), ir.Expr()):
            return name
    return None


def _outputs(part: ir.Hypothesis) -> Collection[str]:
    return [name] if (name := _computed(part)) else bound_after(part)


def as_written(values: Mapping[str, Any]) -> dict[str, Any]:
    """Bindings by the names that the rule's author gave."""
    return {
        ir.written_variable(name): value.value if ir.is_value(name) else value_in(value)
        for name, value in values.items()
        if ir.written_variable(name) != "_" and not (ir.is_value(name) and callable(value.value))
    }


def failure(rule: ir.Rule, error: Exception, values: Mapping[str, Any]) -> EvaluationError:
    """The error for an exception in a rule's Python code, with the bindings that led to it."""
    bindings = as_written(values)
    shown = ", ".join(f"{name}={reprlib.repr(value)}" for name, value in bindings.items())
    message = f"{type(error).__name__}: {error}{describe(rule)}" + (f"\nwith {shown}" if shown else "")
    return EvaluationError(message, rule.text, bindings)
