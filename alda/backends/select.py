"""A flat rule as a SELECT, with the queries that find a binding for which Python would raise."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.bindings import is_ready, scope_of
from alda.backends.expressions import Translator
from alda.backends.values import (
    BOOL,
    DECIMAL,
    FLOAT,
    INT,
    NONE,
    NUMBERS,
    Column,
    Parameters,
    UntranslatableError,
    Value,
    either,
    equal,
    kind_of,
    widest,
)

UNIT = Value("TRUE", BOOL)  # the one column of a predicate that has none, and what stands for a Python value
_ABSENT = Value("NULL", NONE, True, constant=...)  # in an aggregate, a variable that another alternative binds


class Check(NamedTuple):
    """If the query has a row, evaluation must raise. The row has the values of `variables`."""

    sql: str
    variables: tuple[str, ...]
    cause: ir.Expr | Exception


class Catalog:
    """What translation needs to know of the predicates, and what it leaves for the engine to bind and load."""

    def __init__(self, prefix: str, boxes: Mapping[str, ir.Box]) -> None:
        self.prefix, self.boxes, self.parameters = prefix, boxes, Parameters()
        self.columns: dict[str, list[Column]] = {}
        self.tables: dict[str, str] = {}
        self.literals: dict[str, Collection[tuple[Any, ...]]] = {}

    def table(self, predicate: str) -> str:
        return self.tables.setdefault(predicate, f"{self.prefix}_{len(self.tables)}")

    def literal(self, name: str, rows: Collection[tuple[Any, ...]], arity: int) -> str:
        """A predicate for rows that the program itself holds."""
        if name not in self.literals:
            columns = [[row[place] for row in rows] for place in range(arity)]
            self.columns[name] = [Column(widest(map(kind_of, column)), None in column) for column in columns]
            self.literals[name] = rows
        return name


def listed(values: Sequence[str]) -> str:
    return ", ".join(f"{sql} AS c{place}" for place, sql in enumerate(values or [UNIT.sql]))


def read(alias: str, columns: Sequence[Column]) -> list[Value]:
    return [Value(f"{alias}.c{place}", *column) for place, column in enumerate(columns)]


def same(left: Sequence[Value], right: Sequence[Value]) -> str:
    return " AND ".join(equal(*pair, negatable=False) for pair in zip(left, right, strict=True)) or "TRUE"


class Select:
    """A body's bindings. Each variable has a value over the tables joined so far."""

    def __init__(self, catalog: Catalog, checks: list[Check], serial: count[int] | None = None) -> None:
        self.catalog, self.checks, self.serial = catalog, checks, serial or count()
        self.sources: list[str] = []
        self.conditions: list[str] = []
        self.variables: dict[str, Value] = {}
        self.python = Translator(self.variables, catalog.boxes, catalog.parameters)

    def sql(self, values: Sequence[str], distinct: bool = False) -> str:
        sources = " CROSS JOIN ".join(self.sources) or "(SELECT 1 AS one) AS one"
        conditions = " AND ".join(self.conditions) or "TRUE"
        return f"SELECT {'DISTINCT ' * distinct}{listed(values)} FROM {sources} WHERE {conditions}"

    def _fork(self) -> Select:
        other = Select(self.catalog, [], self.serial)
        other.sources, other.conditions = list(self.sources), list(self.conditions)
        other.variables.update(self.variables)
        return other

    def _join(self, source: str, columns: Sequence[Column]) -> list[Value]:
        alias = f"t{next(self.serial)}"
        self.sources.append(f"{source} AS {alias}")
        return read(alias, columns)

    def _match(self, term: ir.Term, value: Value) -> None:
        if isinstance(term, ir.Var) and ir.is_value(term.name):
            self.variables[term.name] = UNIT
        elif isinstance(term, ir.Var) and term.name not in self.variables:
            self.variables[term.name] = value._replace(error="")
        else:
            self.conditions.append(equal(self.python.term(term), value, negatable=False))

    def body(self, body: ir.Body, delta: int | None = None) -> None:
        """With `delta`, that atom reads only the last round's rows."""
        for place, part in enumerate(body):
            before = self._fork()
            if failure := self._hypothesis(part, place == delta):
                self.checks.append(before._check(*failure, body, place, delta))

    def _check(self, error: str, cause: ir.Expr, body: ir.Body, failed: int, delta: int | None) -> Check:
        """As in memory, it is an error only if the later hypotheses that do not depend on it hold as well."""
        variables = tuple(name for name in self.variables if not ir.is_value(name))
        self.conditions.append(error)
        select, scope = self, scope_of(body, self.variables)
        for place, part in enumerate(body[failed + 1 :], failed + 1):
            trial = select._fork()
            if (
                is_ready(part, trial.variables.keys(), scope)
                and not trial._hypothesis(part, place == delta)
                and not trial.checks
            ):
                select = trial
        return Check(f"{select.sql([select.variables[name].sql for name in variables])} LIMIT 1", variables, cause)

    def _hypothesis(self, part: ir.Hypothesis, delta: bool) -> tuple[str, ir.Expr] | None:
        """Gives the condition under which it raises, and the expression that does."""
        catalog, python = self.catalog, self.python
        match part:
            case ir.Atom(predicate, args):
                values = (
                    [UNIT]
                    if ir.is_value(predicate)
                    else self._join(catalog.table(predicate) + "_new" * delta, catalog.columns[predicate])
                )
                for term, value in zip(args, values, strict=True):
                    self._match(term, value)
            case ir.Not([ir.Atom(predicate, args)]):
                inner = Select(catalog, [], self.serial)
                inner.variables.update(self.variables)
                inner._hypothesis(ir.Atom(predicate, args), delta=False)
                self.conditions.append(f"NOT EXISTS ({inner.sql([])})")
            case ir.Test(condition):
                test = python.condition(condition)
                self.conditions.append(test.sql)
                return (test.error, condition) if test.error else None
            case ir.Equal(ir.Var(name), ir.Const(ir.Box())):
                self.variables[name] = _ABSENT
            case ir.Equal(pattern, ir.Var(name) as unbound) if name not in self.variables:
                self._match(unbound, python.term(pattern))
            case ir.Equal(pattern, term):
                self._match(pattern, value := python.term(term))
                return (value.error, term) if value.error and isinstance(term, ir.Expr) else None
            case ir.Member(pattern, collection):
                self._match(pattern, value := self._element(collection))
                return (value.error, collection) if value.error else None
            case ir.Fold():
                self._fold(part)
        return None

    def _element(self, collection: ir.Expr) -> Value:
        elements = self.python.elements(collection, collection.tree)
        written = isinstance(elements, list)
        rows = [(each,) for each in (range(len(elements)) if written else elements)]
        name = self.catalog.literal(f"#{len(rows) if written else f'of {id(collection)}'}", rows, 1)
        (value,) = self._join(self.catalog.table(name), self.catalog.columns[name])
        if not written or not elements:
            return value
        kind = widest(each.kind for each in elements)
        cases = " ".join(f"WHEN {place} THEN {each.cast(kind)}" for place, each in enumerate(elements))
        nullable, error = any(each.nullable for each in elements), either(*(each.error for each in elements))
        return Value(f"CASE {value.sql} {cases} END", kind, nullable, error)

    def _fold(self, fold: ir.Fold) -> None:
        if fold.operator not in ("none", "countof", "sumof", "minof", "maxof", "meanof"):
            raise UntranslatableError(f"`{fold.operator}`")
        outer = [self.variables[name] for name in fold.group]
        keys = [Column(value.kind, value.nullable) for value in outer]
        groups = f"({self.sql([value.cast(value.kind) for value in outer], distinct=True)})"
        rows, columns = self._rows(fold, groups, keys)
        if fold.operator == "none":
            alias = f"t{next(self.serial)}"
            matching = same(outer, read(alias, keys))
            self.conditions.append(f"NOT EXISTS (SELECT 1 FROM {rows} AS {alias} WHERE {matching})")
            self._match(fold.result, UNIT)
            return
        grouping, matching = [f"g.c{place}" for place in range(len(keys) or 1)], same(read("g", keys), read("r", keys))
        joined = f"FROM {groups} AS g LEFT JOIN {rows} AS r ON {matching} GROUP BY {', '.join(grouping)}"
        size, value = f"COUNT(r.c{len(keys)})", read("r", [*keys, Column(), *columns])[-1]
        result, column, wrong = _aggregate(fold.operator, value, size)
        if wrong:
            cause = TypeError(f"`{fold.operator}` cannot take {'None' if value.nullable else value.kind}")
            self.checks.append(Check(f"SELECT TRUE AS c0 {joined} HAVING {wrong} LIMIT 1", (), cause))
        having = "" if fold.operator in ("countof", "sumof") else f" HAVING {size} > 0"
        *inner, found = self._join(
            f"(SELECT {listed([*grouping[: len(keys)], result])} {joined}{having})", [*keys, column]
        )
        self.conditions.append(same(outer, inner))
        self._match(fold.result, found)

    def _rows(self, fold: ir.Fold, groups: str, keys: list[Column]) -> tuple[str, list[Column]]:
        """The distinct rows: the group, a mark, whether each column is absent, and the columns."""
        selects = []
        for body in fold.bodies:
            inner = Select(self.catalog, self.checks, self.serial)
            group = inner._join(groups, keys)
            inner.variables.update(zip(fold.group, group, strict=True))
            inner.body(body)
            values = [inner.python.term(term) for term in fold.columns]
            absences = [Value(str(value is _ABSENT).upper(), BOOL) for value in values]
            selects.append((inner, group, [*absences, *values]))
        columns = [
            Column(widest(value.kind for value in each), any(value.nullable for value in each))
            for each in zip(*(values for _, _, values in selects), strict=True)
        ]
        union = " UNION ".join(
            inner.sql(
                [*(key.sql for key in group), UNIT.sql, *map(Value.cast, values, (c.kind for c in columns))],
                distinct=True,
            )
            for inner, group, values in selects
        )
        return f"({union})", columns


def _aggregate(operator: str, value: Value, size: str) -> tuple[str, Column, str]:
    """The result, its column, and the condition on a group under which Python would raise."""
    gaps = f"{size} > COUNT({value.sql})" if value.nullable else ""
    if operator == "countof":
        return size, Column(INT), ""
    if operator in ("minof", "maxof"):
        return (
            f"{operator[:3].upper()}({value.sql})",
            Column(value.kind, value.nullable),
            gaps and f"{gaps} AND {size} > 1",
        )
    if value.kind not in NUMBERS:
        return "CAST(0 AS BIGINT)", Column(INT), f"{size} > 0" if value.kind != NONE else gaps
    kind = widest([value.kind, INT])
    total = f"COALESCE(SUM({value.cast(kind)}), 0)"
    if operator == "sumof":
        return f"CAST({total} AS {kind})", Column(kind), gaps
    if kind == DECIMAL:
        raise UntranslatableError("`meanof` of decimals")
    return f"(CAST({total} AS DOUBLE) / NULLIF({size}, 0))", Column(FLOAT), gaps
