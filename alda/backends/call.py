"""The entry point of the back ends: `infer`, and the steps of one call from its arguments to its answers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from threading import Event, Thread
from time import perf_counter
from typing import Any

from alda import ir
from alda.analysis.graph import reachable
from alda.backends.driver import Driver, infer_columns
from alda.backends.duck import Duck
from alda.backends.engine import Engine
from alda.backends.select import Catalog
from alda.backends.sources import Sources
from alda.backends.spark import Spark
from alda.backends.values import LOCAL_TIMESTAMP, TIMESTAMP, Column
from alda.engine.meter import Meter, in_force
from alda.engine.strata import Alternation, Layer, Strata
from alda.errors import AldaError, EvaluationError, RuleError
from alda.interpreter.frames import caller
from alda.live.infer import prepare
from alda.live.queries.call import Call
from alda.live.ruleset import RuleSet
from alda.progress import progress

_INTERRUPT_SECONDS = 0.05  # An interrupt between two statements stops nothing, so it is repeated this often.
_LONGEST_WAIT_SECONDS = 3600  # Without a time limit the deadline is infinite, and `Event.wait` refuses that.


def infer(*queries: str, on: Any, rules: RuleSet | None = None, **values: Any) -> Any:
    """Answer queries as `alda.infer` does, on the DuckDB connection or the Spark session `on`.

    An answer is that engine's relation or data frame, or a `bool` if the query has no columns. A base predicate is such
    a relation or frame, a table's name, the path of Parquet files, or a Python set.
    """
    call = prepare(queries, rules, values, caller())
    kind = type(on).__name__
    if kind not in ("DuckDBPyConnection", "SparkSession"):
        raise AldaError(f"`on=` takes a DuckDB connection or a Spark session, not a {kind}.")
    answers = _Run(call, Duck(on) if kind == "DuckDBPyConnection" else Spark(on)).answers()
    if len(answers) > 1:
        return tuple(answers)
    return answers[0] if answers else None


def _columns_read(predicate: str, plan: list[Layer]) -> set[int]:
    """The columns of the predicate whose values matter to a rule. In a query, even a wildcard is part of the answer."""
    return {
        index
        for rule in (derivation.rule for layer in plan for derivation in layer.derivations)
        for atom, _ in ir.atoms(rule.body)
        if atom.predicate == predicate
        for index, term in enumerate(atom.args)
        if not (isinstance(term, ir.Var) and ir.is_wildcard(term.name) and term.name not in ir.variables(rule.head))
    }


class _Run:
    """One call of `infer` on one engine. `given` has what the caller gave for each base predicate that is needed."""

    def __init__(self, call: Call, engine: Engine) -> None:
        self.engine, self.queries = engine, call.queries
        # Columns that are taken by name come straight from the table, not through a rule that reads each row.
        graph = {name: reads for name, reads in call.queries.graph.items() if not ir.picked_columns(name)}
        self.inputs = tuple(name for name in reachable(graph, call.queries.goals) if name not in graph)
        given = call.values([ir.unpicked(name) for name in self.inputs])
        self.given = {name: given[ir.unpicked(name)] for name in self.inputs if not ir.is_value(name)}
        boxes = {ir.value(ir.written(name)): ir.Box(value) for name, value in given.items() if ir.is_value(name)}
        self.catalog = Catalog(engine.prefix, boxes)
        engine.parameters = self.catalog.parameters

    def _layers(self, strata: Strata) -> list[Layer]:
        """The layers that the goals need, in the order of evaluation."""
        needed = {layer for goal in self.queries.goals for layer in strata.needs(goal)}
        return [layer for layer in strata.layers if layer in needed]

    def answers(self) -> list[Any]:
        """Load the base predicates, evaluate the rules, and return an answer for each query.

        The program that the demand rewrite gives is tried first, if there is one. The last plan is the whole program.
        """
        programs = [self.queries.strata(self.inputs, demand) for demand in (True, False)]
        plans = [self._layers(strata) for strata in programs if strata]
        arities = {
            atom.predicate: len(atom.args)
            for layer in plans[-1]
            for each in layer.derivations
            for atom, _ in ir.atoms(each.rule.body)
        }
        self.catalog.columns |= {name: [Column()] * arities.get(name, 0) for name in self.given}
        # No types are known yet. This refuses what cannot be translated with any types, before data is read.
        infer_columns(self.catalog, plans[-1])
        with progress("loading"), self._guarded():
            self.engine.check()
            sources = Sources(self.engine, self.catalog)
            repeated = {
                name
                for plan in plans
                for layer in plan
                if isinstance(layer, Alternation) or layer.recursive
                for name in layer.reads
            }
            for name, value in self.given.items():
                schema = self.queries.schema(ir.unpicked(name))
                is_answer = name in self.queries.goals
                unread = set() if is_answer else set(range(arities.get(name, 0))) - _columns_read(name, plans[-1])
                sources.load(name, value, schema, name not in repeated and not is_answer, unread)
            infer_columns(self.catalog, plans[-1])
            if {LOCAL_TIMESTAMP, TIMESTAMP} <= self.catalog.kinds():
                self.engine.check_zone()
            for plan in plans:
                try:
                    return self._evaluate(plan, sources)
                except (EvaluationError, RuleError):
                    # The demand rewrite can make bindings that the rules never would, so its errors do not count.
                    if plan is plans[-1]:
                        raise
        return []

    def _evaluate(self, plan: list[Layer], sources: Sources) -> list[Any]:
        infer_columns(self.catalog, plan)
        sources.load_literals()
        driver = Driver(self.engine, self.catalog, dict(sources.sizes))
        for layer in plan:
            driver.run(layer)
        answers = []
        for goal, names in zip(self.queries.goals, self.queries.headings, strict=True):
            table, size = self.catalog.table(goal), driver.sizes[goal]
            if goal in self.given:  # A base table may repeat rows, unlike a derived one.
                size = self.engine.store(f"{table}_distinct", f"SELECT DISTINCT * FROM {table}")
                table += "_distinct"
            answers.append(self.engine.result(table, names, size) if names else bool(size))
        return answers

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Open an engine session that stops at the deadline of `limits`, and whose failures are raised as ours."""
        deadline, done = min((allowance.deadline for allowance in in_force()), default=inf), Event()

        def watch() -> None:
            while not done.wait(min(max(deadline - perf_counter(), _INTERRUPT_SECONDS), _LONGEST_WAIT_SECONDS)):
                if perf_counter() > deadline:
                    self.engine.interrupt()

        with self.engine.session():
            thread = Thread(target=watch, daemon=True)
            thread.start()
            try:
                yield
            except Exception as error:
                if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
                    raise KeyboardInterrupt from None
                if not self.engine.is_own(error):
                    raise
                Meter().check({})  # If the deadline caused the failure, this raises the limit's own error.
                lines = str(getattr(error, "java_exception", error)).strip().splitlines()
                raise EvaluationError(f"the engine failed: {''.join(lines[:1])}") from error
            finally:
                done.set()
                thread.join()
