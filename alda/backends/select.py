"""Translates the body of a flat rule to a SELECT, and to checks that find a binding for which Python would raise.

The columns of every table and subquery are called c0, c1 and so on.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.bindings import is_ready, scope_of
from alda.backends.containers import Membership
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
    python_rounds,
    widest,
)

# A filler: the one column in the table of a predicate that has none, and the value of a variable that holds a `Box`.
UNIT = Value("TRUE", BOOL)
# In one alternative of an aggregate, the value of a variable that only other alternatives bind.
_ABSENT = Value("NULL", NONE, True, constant=...)


class Check(NamedTuple):
    """A query for a binding under which Python would raise. If it has a row, that has the values of `variables`.

    `cause` is the expression that raises, or else the exception to report.
    """

    sql: str
    variables: tuple[str, ...]
    cause: ir.Expr | Exception


class Survey(NamedTuple):
    """A query for the distinct values that a container must be asked about, before the SQL that tests it can run."""

    sql: str
    membership: Membership


class Catalog:
    """The table and the column types of each predicate in one call of `infer`.

    Translation also leaves here the `parameters` that the engine must bind, and the `literals` that it must load.
    """

    def __init__(self, prefix: str, boxes: Mapping[str, ir.Box]) -> None:
        self.prefix, self.boxes, self.parameters = prefix, boxes, Parameters()
        self.columns: dict[str, list[Column]] = {}
        self.tables: dict[str, str] = {}
        self.literals: dict[str, Collection[tuple[Any, ...]]] = {}

    def table(self, predicate: str) -> str:
        """The name of the predicate's table, which is chosen when it is first asked for."""
        return self.tables.setdefault(predicate, f"{self.prefix}_{len(self.tables)}")

    def kinds(self) -> set[str]:
        """The kinds of all columns and constants."""
        of_columns = {column.kind for columns in self.columns.values() for column in columns}
        return of_columns | {kind for kind, _ in self.parameters.names}

    def literal(self, key: str, rows: Collection[tuple[Any, ...]], arity: int) -> str:
        """The name of a predicate for rows that the program itself holds. Calls with the same key share one."""
        name = ir.auxiliary("", key)
        if name not in self.literals:
            columns = [[row[index] for row in rows] for index in range(arity)]
            self.columns[name] = [Column(widest(map(kind_of, column)), None in column) for column in columns]
            self.literals[name] = rows
        return name


def listed(values: Sequence[str]) -> str:
    """A select list that calls the values c0, c1 and so on. SQL needs a column, so no values give `UNIT`."""
    return ", ".join(f"{sql} AS c{index}" for index, sql in enumerate(values or [UNIT.sql]))


def read(alias: str, columns: Sequence[Column]) -> list[Value]:
    """The values in the columns of the table with that alias."""
    return [Value(f"{alias}.c{index}", *column) for index, column in enumerate(columns)]


def same(left: Sequence[Value], right: Sequence[Value]) -> str:
    """The condition that two rows are equal. It may be NULL where they differ, so it must not be negated."""
    return " AND ".join(equal(*pair, negatable=False) for pair in zip(left, right, strict=True)) or "TRUE"


class Select:
    """A SELECT for the bindings of a body, which is built one hypothesis at a time.

    `sources` is its FROM and `conditions` its WHERE. `variables` has the value of each bound variable in terms of those
    sources. `serial` numbers the aliases, and is shared with subqueries so that none hides another.
    """

    def __init__(self, catalog: Catalog, checks: list[Check | Survey], serial: count[int] | None = None) -> None:
        self.catalog, self.checks, self.serial = catalog, checks, serial or count()
        self.sources: list[str] = []
        self.conditions: list[str] = []
        self.variables: dict[str, Value] = {}
        self.python = Translator(self.variables, catalog.boxes, catalog.parameters)

    def sql(self, values: Sequence[str], distinct: bool = False) -> str:
        """The query that gives these values for each binding."""
        sources = " CROSS JOIN ".join(self.sources) or "(SELECT 1 AS one) AS one"
        conditions = " AND ".join(self.conditions) or "TRUE"
        keyword = "SELECT DISTINCT" if distinct else "SELECT"
        return f"{keyword} {listed(values)} FROM {sources} WHERE {conditions}"

    def _fork(self) -> Select:
        """A copy that can be extended without changing this one. It starts with no checks."""
        other = Select(self.catalog, [], self.serial)
        other.sources, other.conditions = list(self.sources), list(self.conditions)
        other.variables.update(self.variables)
        return other

    def _join(self, source: str, columns: Sequence[Column]) -> list[Value]:
        """Add a table or a subquery to the FROM, and return the values in its columns."""
        alias = f"t{next(self.serial)}"
        self.sources.append(f"{source} AS {alias}")
        return read(alias, columns)

    def _match(self, term: ir.Term, value: Value) -> None:
        """Bind the term to the value if it is a new variable, and otherwise require the two to be equal."""
        if isinstance(term, ir.Var) and ir.is_value(term.name):
            self.variables[term.name] = UNIT
        elif isinstance(term, ir.Var) and term.name not in self.variables:
            self.variables[term.name] = value._replace(error="")
        else:
            self.conditions.append(equal(self.python.term(term), value, negatable=False))

    def body(self, body: ir.Body, delta: int | None = None) -> None:
        """Add the hypotheses in order, with a check for each one that can raise.

        With `delta`, the atom at that index reads only the last round's rows.
        """
        for index, part in enumerate(body):
            before = self._fork()
            failure = self._hypothesis(part, index == delta)
            for membership in self.python.memberships:
                self.checks.append(Survey(before.sql([membership.item.sql], distinct=True), membership))
            self.python.memberships.clear()
            if failure:
                self.checks.append(before._check(*failure, body, index, delta))

    def _check(self, error: str, cause: ir.Expr, body: ir.Body, failed: int, delta: int | None) -> Check:
        """The check for the hypothesis at index `failed`. It uses up this select, which has the hypotheses before that.

        As in memory, an exception counts only if the later hypotheses hold as well. Those that need the failed one's
        result, or can raise themselves, are left out.
        """
        variables = tuple(name for name in self.variables if not ir.is_value(name))
        self.conditions.append(error)
        select, scope = self, scope_of(body, self.variables)
        for index, part in enumerate(body[failed + 1 :], failed + 1):
            trial = select._fork()
            if (
                is_ready(part, trial.variables.keys(), scope)
                and not trial._hypothesis(part, index == delta)
                and not trial.checks
            ):
                select = trial
        return Check(f"{select.sql([select.variables[name].sql for name in variables])} LIMIT 1", variables, cause)

    def _hypothesis(self, part: ir.Hypothesis, delta: bool) -> tuple[str, ir.Expr] | None:
        """Add a hypothesis. If its expression can raise, return the condition for that, and the expression."""
        catalog, python = self.catalog, self.python
        match part:
            case ir.Atom(predicate, args):
                if ir.is_value(predicate):
                    values = [UNIT]
                else:
                    table = catalog.table(predicate)
                    values = self._join(f"{table}_new" if delta else table, catalog.columns[predicate])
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
        """Join with a table that has a row for each element of the collection, and return the element.

        The elements of a written-out collection may use variables. Its table has their indexes, and a CASE picks one.
        """
        elements = self.python.elements(collection, collection.tree)
        written = isinstance(elements, list)
        rows = [(each,) for each in (range(len(elements)) if written else elements)]
        name = self.catalog.literal(str(len(rows)) if written else f"of {id(collection)}", rows, 1)
        (value,) = self._join(self.catalog.table(name), self.catalog.columns[name])
        if not written or not elements:
            return value
        kind = widest(each.kind for each in elements)
        cases = " ".join(f"WHEN {index} THEN {each.cast(kind)}" for index, each in enumerate(elements))
        nullable, error = any(each.nullable for each in elements), either(*(each.error for each in elements))
        return Value(f"CASE {value.sql} {cases} END", kind, nullable, error)

    def _fold(self, fold: ir.Fold) -> None:
        """Add an aggregate, or the negation of a body.

        It is computed once for each group, which is a distinct binding of the variables that it shares with the
        hypotheses so far. The groups are left-joined with their rows, so that an empty one still has a count and a sum.
        """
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
        grouping = [f"g.c{index}" for index in range(len(keys) or 1)]  # With no keys, the one column is `UNIT`.
        matching = same(read("g", keys), read("r", keys))
        joined = f"FROM {groups} AS g LEFT JOIN {rows} AS r ON {matching} GROUP BY {', '.join(grouping)}"
        # The mark, which follows the keys, is NULL only where the left join found no row for a group.
        size, value = f"COUNT(r.c{len(keys)})", read("r", [*keys, Column(), *columns])[-1]
        result, column, wrong = _aggregate(fold.operator, value, size)
        if wrong:
            cause = TypeError(f"`{fold.operator}` cannot take {'None' if value.nullable else value.kind}")
            self.checks.append(Check(f"SELECT TRUE AS c0 {joined} HAVING {wrong} LIMIT 1", (), cause))
        if fold.operator == "sumof" and column.kind == DECIMAL:
            rounding = ArithmeticError("the sum has more digits than Python's decimals keep")
            self.checks.append(
                Check(f"SELECT TRUE AS c0 {joined} HAVING {python_rounds(result)} LIMIT 1", (), rounding)
            )
        having = "" if fold.operator in ("countof", "sumof") else f" HAVING {size} > 0"
        *inner, found = self._join(
            f"(SELECT {listed([*grouping[: len(keys)], result])} {joined}{having})", [*keys, column]
        )
        self.conditions.append(same(outer, inner))
        self._match(fold.result, found)

    def _rows(self, fold: ir.Fold, groups: str, keys: list[Column]) -> tuple[str, list[Column]]:
        """A subquery for the distinct rows of all of a fold's alternatives, and the types of its columns after the
        mark.

        A row has the group's keys, a mark that is always true, a flag for each of the fold's columns, and then those
        columns. The flag says that the column is absent, which would otherwise look the same as None.
        """
        selects = []
        for body in fold.bodies:
            inner = Select(self.catalog, self.checks, self.serial)
            group = inner._join(groups, keys)
            inner.variables.update(zip(fold.group, group, strict=True))
            inner.body(body)
            values = [inner.python.term(term) for term in fold.columns]
            absences = [Value("TRUE" if value is _ABSENT else "FALSE", BOOL) for value in values]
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
    """The SQL for an aggregate, its type, and the condition on a group under which Python would raise.

    `size` is the SQL for the number of rows in the group.
    """
    has_none = f"{size} > COUNT({value.sql})" if value.nullable else ""
    if operator == "countof":
        return size, Column(INT), ""
    if operator in ("minof", "maxof"):
        wrong = f"{has_none} AND {size} > 1" if has_none else ""  # A lone None is never compared with anything.
        return f"{operator.removesuffix('of').upper()}({value.sql})", Column(value.kind, value.nullable), wrong
    if value.kind not in NUMBERS:  # These cannot be added, so only an empty group does not raise.
        return "CAST(0 AS BIGINT)", Column(INT), f"{size} > 0" if value.kind != NONE else has_none
    kind = widest([value.kind, INT])
    total = f"COALESCE(SUM({value.cast(kind)}), 0)"
    if operator == "sumof":
        return f"CAST({total} AS {kind})", Column(kind), has_none
    if kind == DECIMAL:
        raise UntranslatableError("`meanof` of decimals")
    return f"(CAST({total} AS DOUBLE) / NULLIF({size}, 0))", Column(FLOAT), has_none
