"""Semi-naive evaluation in SQL, with one query for each predicate and round.

A recursive predicate has up to three tables. Its own has all its rows so far. The one with the suffix `_new` has the
delta, which is what the last round added. The one with `_next` collects what this round finds.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from logging import getLogger
from typing import NamedTuple

from alda import ir
from alda.backends.engine import Engine
from alda.backends.select import Catalog, Check, Select, Survey, listed, read, same
from alda.backends.values import NONE, Column, UntranslatableError, Value, widest
from alda.engine.join import failure
from alda.engine.meter import Meter, observer
from alda.engine.relation import Relation, all_but
from alda.engine.strata import Alternation, Layer, Stratum
from alda.errors import EvaluationError, RuleError

_log = getLogger("alda.backends")


class _Query(NamedTuple):
    """A translated rule: `select` finds the bindings of its body, and `head` has the values to derive from each."""

    rule: ir.Rule
    select: Select
    head: list[Value]


@contextmanager
def _translating(rule: ir.Rule) -> Iterator[None]:
    """Turn a failure to translate into a `RuleError` that names the rule."""
    try:
        yield
    except (UntranslatableError, RecursionError) as error:
        what = error if isinstance(error, UntranslatableError) else "an expression that is nested so deeply"
        message = f"{what} cannot be translated to SQL, in the rule `{rule.text}`."
        raise RuleError(ir.problem(message, rule.head.position)) from None


def _query(catalog: Catalog, rule: ir.Rule, delta: int | None = None) -> _Query:
    """Translate a rule. With `delta`, the atom at that index of the body reads only the last round's rows."""
    select = Select(catalog, [])
    with _translating(rule):
        match rule.body:
            case [ir.Member(collection=ir.Expr(ir.Table() as table)), *_]:
                # The rule stands for many facts that the program lists, so it copies a table of them.
                name = catalog.literal(f"facts {id(table)}", table.rows, len(rule.head.args))
                select.body((ir.renamed(rule.head, name),))
            case _:
                select.body(rule.body, delta)
        return _Query(rule, select, [select.python.term(term) for term in rule.head.args])


def infer_columns(catalog: Catalog, layers: list[Layer]) -> None:
    """Find each derived column's type from those of the base predicates, and refuse what cannot be translated.

    A column starts with no type, and is widened until it holds what every rule derives.
    """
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
    """Evaluates layers into the engine's tables. `sizes` has the number of rows of each predicate that is there."""

    def __init__(self, engine: Engine, catalog: Catalog, sizes: dict[str, int]) -> None:
        self.engine, self.catalog, self.sizes, self.meter = engine, catalog, sizes, Meter()
        self.queries: dict[tuple[int, int | None], _Query] = {}

    def run(self, layer: Layer) -> None:
        """Evaluate a layer, all of whose inputs are in the engine.

        A recursion through negation starts with no true facts, and computes the possible and the true ones in turn. The
        true ones only grow, so it has ended when their numbers stay the same.
        """
        if not isinstance(layer, Alternation):
            self._evaluate(layer)
            return
        for name in layer.true.arities:
            self._store(name, [], "")
        while True:
            before = [self.sizes[name] for name in layer.true.arities]
            self._evaluate(layer.possible)
            self._evaluate(layer.true)
            if before == [self.sizes[name] for name in layer.true.arities]:
                return

    def _evaluate(self, stratum: Stratum) -> None:
        """Compute a stratum from scratch: first the rules that are not recursive, then rounds until nothing is new."""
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
            for name in sorted(deltas):
                for derivation, body_index, _ in stratum.uses.get(name, ()):
                    work.setdefault(derivation.head, []).extend(self._ready(derivation.rule, body_index))
            # Every query of a round must read the same deltas, so nothing is merged until all have run.
            found = {
                name: self._store(name, each, "_next", stratum.orders.get(name)) for name, each in work.items() if each
            }
            deltas = {name for name, size in found.items() if size}
            for name in deltas:
                self._merge(name, found[name], stratum.orders.get(name))

    def _report(self, stratum: Stratum, rounds: int) -> None:
        """Log the round, and tell the observer of progress how many facts there are."""
        relations = {name: Relation(arity, size=self.sizes[name]) for name, arity in stratum.arities.items()}
        _log.info(
            "round %d: %s",
            rounds,
            ", ".join(f"{len(rows):,} facts of {ir.written(n)}" for n, rows in relations.items()),
        )
        if observe := observer.get():
            observe(stratum.arities, relations)

    def _ready(self, rule: ir.Rule, delta: int | None) -> list[_Query]:
        """A list of the rule's query, or an empty list if an atom of its body has no rows.

        The rule's checks run first, so this raises if evaluating the rule in Python would.
        """
        if (id(rule), delta) not in self.queries:
            self.queries[id(rule), delta] = _query(self.catalog, rule, delta)
        if any(isinstance(part, ir.Atom) and self.sizes.get(part.predicate) == 0 for part in rule.body):
            return []
        self.meter.rule = rule
        for check in self.queries[id(rule), delta].select.checks:
            if isinstance(check, Survey):
                check.membership.ask(value for (value,) in self.engine.rows(check.sql))
            elif (row := self.engine.first(check.sql)) is not None:
                raise self._failure(rule, check, dict(zip(check.variables, row, strict=False)))
        return [self.queries[id(rule), delta]]

    def _failure(self, rule: ir.Rule, check: Check, values: Mapping[str, object]) -> EvaluationError:
        """The error for the binding that a check found. The expression is run on it, to get Python's own exception."""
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
        """Store the distinct rows of the queries, and return their number. With `order`, only each key's best is kept.

        Without a suffix, they replace the predicate's table. With one, they go to the table with that suffix, less
        those that the predicate already has or has a better value for.
        """
        columns, table = self.catalog.columns[name], self.catalog.table(name)
        kinds, found, old = [column.kind for column in columns], read("f", columns), read("o", columns)
        nothing = Select(self.catalog, []).sql([Value("NULL", NONE).cast(kind) for kind in kinds]) + " AND FALSE"
        selects = [each.select.sql(list(map(Value.cast, each.head, kinds))) for each in queries]
        rows = " UNION ALL ".join(selects) or nothing
        sql, known = f"SELECT DISTINCT * FROM ({rows}) AS u", same(found, old)
        if order:
            keys, best = all_but(len(columns), order.column), f"c{order.column}"
            if columns[order.column].nullable and self.engine.first(
                f"SELECT 1 FROM ({rows}) AS u WHERE {best} IS NULL LIMIT 1"
            ):
                raise failure(queries[0].rule, TypeError(f"`{order.operator}` cannot compare None"), {})
            values = [f"u.c{c}" for c in range(len(columns))]
            values[order.column] = f"{order.operator.removesuffix('of').upper()}(u.{best})"
            # With no keys to group by, SQL would make a row of NULL out of no rows.
            grouping = f"GROUP BY {', '.join(f'u.c{c}' for c in keys)}" if keys else "HAVING COUNT(*) > 0"
            sql = f"SELECT {listed(values)} FROM ({rows}) AS u {grouping}"
            known = same([found[c] for c in keys], [old[c] for c in keys])
            known += f" AND o.{best} {'<=' if order.operator == 'minof' else '>='} f.{best}"
        if suffix:
            sql = f"SELECT * FROM ({sql}) AS f WHERE NOT EXISTS (SELECT 1 FROM {table} AS o WHERE {known})"
        size = self.engine.store(table + suffix, sql)
        self.meter.count(size, 0, ())
        if not suffix:
            self.sizes[name] = size
        return size

    def _merge(self, name: str, size: int, order: ir.Order | None) -> None:
        """Add the `size` rows that this round found, dropping any that they improve on, and make them the delta."""
        table, columns = self.catalog.table(name), self.catalog.columns[name]
        self.engine.rename(f"{table}_next", f"{table}_new")
        if not order:
            self.engine.append(table, f"{table}_new")
            self.sizes[name] += size
            return
        keys = all_but(len(columns), order.column)
        old, found = read("o", columns), read("f", columns)
        beaten = same([old[c] for c in keys], [found[c] for c in keys])
        kept = f"SELECT * FROM {table} AS o WHERE NOT EXISTS (SELECT 1 FROM {table}_new AS f WHERE {beaten})"
        self.sizes[name] = self.engine.store(table, f"{kept} UNION ALL SELECT * FROM {table}_new")
