"""Semi-naive evaluation, one SQL statement for each predicate and round."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from logging import getLogger
from typing import NamedTuple

from alda import ir
from alda.backends.engine import Engine
from alda.backends.select import Catalog, Check, Select, listed, read, same
from alda.backends.values import NONE, Column, UntranslatableError, Value, widest
from alda.engine.join import failure
from alda.engine.meter import Meter, observer
from alda.engine.relation import Relation, all_but
from alda.engine.strata import Alternation, Layer, Stratum
from alda.errors import EvaluationError, RuleError

_log = getLogger("alda.backends")


class _Query(NamedTuple):
    rule: ir.Rule
    select: Select
    head: list[Value]


@contextmanager
def _translating(rule: ir.Rule) -> Iterator[None]:
    try:
        yield
    except (UntranslatableError, RecursionError) as error:
        what = error if isinstance(error, UntranslatableError) else "an expression that is nested so deeply"
        message = f"{what} cannot be translated to SQL, in the rule `{rule.text}`."
        raise RuleError(ir.problem(message, rule.head.position)) from None


def _query(catalog: Catalog, rule: ir.Rule, delta: int | None = None) -> _Query:
    select = Select(catalog, [])
    with _translating(rule):
        match rule.body:
            case [ir.Member(collection=ir.Expr(ir.Table() as table)), *_]:
                name = catalog.literal(f"#facts {id(table)}", table.rows, len(rule.head.args))
                select.body((ir.renamed(rule.head, name),))
            case _:
                select.body(rule.body, delta)
        return _Query(rule, select, [select.python.term(term) for term in rule.head.args])


def infer_columns(catalog: Catalog, layers: list[Layer]) -> None:
    """Find each derived column's type from those of the base predicates, and refuse what cannot be translated."""
    for layer in layers:
        catalog.columns |= {name: [Column()] * arity for name, arity in layer.arities.items()}
        changed = True
        while changed:
            changed = False
            for rule in (derivation.rule for derivation in layer.derivations):
                old, head = catalog.columns[rule.head.predicate], _query(catalog, rule).head
                with _translating(rule):
                    order = layer.orders.get(rule.head.predicate) if isinstance(layer, Stratum) else None
                    if order and order.join:
                        raise UntranslatableError("a lattice or a subsumption")
                    new = [
                        Column(widest([a.kind, b.kind]), a.nullable or b.nullable)
                        for a, b in zip(old, head, strict=True)
                    ]
                catalog.columns[rule.head.predicate], changed = new, changed or new != old


class Driver:
    """`sizes` has the number of rows of each predicate that is in the engine."""

    def __init__(self, engine: Engine, catalog: Catalog, sizes: dict[str, int]) -> None:
        self.engine, self.catalog, self.sizes, self.meter = engine, catalog, sizes, Meter()
        self.queries: dict[tuple[int, int | None], _Query] = {}

    def run(self, layer: Layer) -> None:
        if not isinstance(layer, Alternation):
            self._evaluate(layer)
            return
        for name in layer.true.arities:
            self._store(name, [], "")
        known = None
        while known != (known := [self.sizes[name] for name in layer.true.arities]):
            self._evaluate(layer.possible)
            self._evaluate(layer.true)

    def _evaluate(self, stratum: Stratum) -> None:
        self.sizes |= dict.fromkeys(stratum.arities, 0)
        deltas = set()
        for name in stratum.arities:
            queries = [query for each in stratum.exits if each.head == name for query in self._ready(each.rule, None)]
            if self._store(name, queries, "", stratum.orders.get(name)) and stratum.recursive:
                self.engine.store(f"{self.catalog.table(name)}_new", f"SELECT * FROM {self.catalog.table(name)}")
                deltas.add(name)
        for rounds in count(1):
            self._report(stratum, rounds)
            if not deltas:
                return
            work: dict[str, list[_Query]] = {}
            for derivation, place, _ in (use for name in sorted(deltas) for use in stratum.uses.get(name, ())):
                work.setdefault(derivation.head, []).extend(self._ready(derivation.rule, place))
            found = {
                name: self._store(name, each, "_next", stratum.orders.get(name)) for name, each in work.items() if each
            }
            deltas = {name for name, size in found.items() if size}
            for name in deltas:
                self._merge(name, found[name], stratum.orders.get(name))

    def _report(self, stratum: Stratum, rounds: int) -> None:
        relations = {name: Relation(arity, size=self.sizes[name]) for name, arity in stratum.arities.items()}
        _log.info(
            "round %d: %s",
            rounds,
            ", ".join(f"{len(rows):,} facts of {ir.written(n)}" for n, rows in relations.items()),
        )
        if observe := observer.get():
            observe(stratum.arities, relations)

    def _ready(self, rule: ir.Rule, delta: int | None) -> list[_Query]:
        """The rule's query, unless it can have no rows. Raises if Python would."""
        if (id(rule), delta) not in self.queries:
            self.queries[id(rule), delta] = _query(self.catalog, rule, delta)
        if any(isinstance(part, ir.Atom) and self.sizes.get(part.predicate) == 0 for part in rule.body):
            return []
        self.meter.rule = rule
        for check in self.queries[id(rule), delta].select.checks:
            if (row := self.engine.first(check.sql)) is not None:
                raise self._failure(rule, check, dict(zip(check.variables, row, strict=False)))
        return [self.queries[id(rule), delta]]

    def _failure(self, rule: ir.Rule, check: Check, values: Mapping[str, object]) -> EvaluationError:
        """Python itself says what is wrong with that one binding."""
        cause = check.cause
        try:
            if isinstance(cause, ir.Expr):
                cause.function(*[self.catalog.boxes.get(name) or values[name] for name in cause.variables])
                cause = TypeError(f"the engine cannot compute `{cause.text}` for these values")
        except Exception as error:
            cause = error
        assert isinstance(cause, Exception)
        raised = failure(rule, cause, values)
        raised.__cause__ = cause
        return raised

    def _store(self, name: str, queries: list[_Query], suffix: str, order: ir.Order | None = None) -> int:
        """Store the queries' rows as the predicate or, with a suffix, beside it those that it does not have yet."""
        columns, table = self.catalog.columns[name], self.catalog.table(name)
        kinds, found, old = [column.kind for column in columns], read("f", columns), read("o", columns)
        nothing = Select(self.catalog, []).sql([Value("NULL", NONE).cast(kind) for kind in kinds]) + " AND FALSE"
        rows = (
            " UNION ALL ".join(each.select.sql(list(map(Value.cast, each.head, kinds))) for each in queries) or nothing
        )
        sql, known = f"SELECT DISTINCT * FROM ({rows}) AS u", same(found, old)
        if order:
            keys, best = all_but(len(columns), order.column), f"c{order.column}"
            if columns[order.column].nullable and self.engine.first(
                f"SELECT 1 FROM ({rows}) AS u WHERE {best} IS NULL LIMIT 1"
            ):
                raise failure(queries[0].rule, TypeError(f"`{order.operator}` cannot compare None"), {})
            values = [
                f"{order.operator[:3].upper()}(u.{best})" if c == order.column else f"u.c{c}"
                for c in range(len(columns))
            ]
            grouping = f"GROUP BY {', '.join(f'u.c{c}' for c in keys)}" if keys else "HAVING COUNT(*) > 0"
            sql = f"SELECT {listed(values)} FROM ({rows}) AS u {grouping}"
            known = same([found[c] for c in keys], [old[c] for c in keys])
            known += f" AND o.{best} {'<=' if order.operator == 'minof' else '>='} f.{best}"
        if suffix:
            sql = f"SELECT * FROM ({sql}) AS f WHERE NOT EXISTS (SELECT 1 FROM {table} AS o WHERE {known})"
        size = self.engine.store(table + suffix, sql)
        self.meter.count(Relation(len(columns), size=size), 0)
        if not suffix:
            self.sizes[name] = size
        return size

    def _merge(self, name: str, size: int, order: ir.Order | None) -> None:
        table, columns = self.catalog.table(name), self.catalog.columns[name]
        self.engine.rename(f"{table}_next", f"{table}_new")
        if not order:
            self.engine.append(table, f"{table}_new")
            self.sizes[name] += size
            return
        keys = all_but(len(columns), order.column)
        beaten = same(*([read(alias, columns)[c] for c in keys] for alias in "of"))
        kept = f"SELECT * FROM {table} AS o WHERE NOT EXISTS (SELECT 1 FROM {table}_new AS f WHERE {beaten})"
        self.sizes[name] = self.engine.store(table, f"{kept} UNION ALL SELECT * FROM {table}_new")
