"""Notes the classes of the values in each domain, and says what care the program therefore needs."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from contextvars import ContextVar
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

from alda import ir
from alda.engine.batches import Classes, classes_by_column
from alda.engine.meter import describe
from alda.engine.objects.domains import Domains
from alda.engine.objects.expressions import Guard
from alda.values.kinds import Kinds
from alda.values.nature import are_confusable, has_objects


class Regime(NamedTuple):
    """Which rewrites a program needs. In the default one it needs none."""

    mixed: frozenset[int] = frozenset()  # the domains in which equal values may differ
    stored: frozenset[ir.Expr] = frozenset()  # the expressions whose results must be stored
    memoized: frozenset[ir.Expr] = frozenset()  # in a query, those that may make objects, and so must run only once
    object_orders: frozenset[str] = frozenset()  # the predicates whose best values are objects
    confusable: frozenset[int] = frozenset()  # the mixed domains in which a join may take one class for another


class Reclassified(BaseException):
    """A value has come that the running program is not fit for. The evaluation must start again, in a new regime."""


class Census:
    """What one database, or one query, has met. It only grows, and `regime` is enough for all that it has been shown.

    Only a database that is `maintained` stores results. The Python names that its expressions read are looked up once,
    and `guards` tells if one has been rebound since.
    """

    def __init__(self, domains: Domains, maintained: bool) -> None:
        self.domains, self._maintained = domains, maintained
        self._kinds: dict[int, Kinds] = {}
        self._mixed: set[int] = set()
        self._objects: set[int] = set()
        self._confusable: set[int] = set()
        self._confusions: set[tuple[str, frozenset[type]]] = set()  # the rules and classes that have had a warning
        self.warnings: list[str] = []  # which whoever runs the program gives, once it has stopped
        self.memo: dict[tuple[object, ...], Any] = {}  # for the `memoized` expressions, by call and inputs
        self.guards: list[Guard] = []
        self._impure: set[ir.Expr] = set()
        for expression, parts in domains.free_names.items() if maintained else ():
            if not all([names.look_up(self.guards) for names in parts]):  # noqa: C419 (each adds its guards)
                self._impure.add(expression)
        self.regime = Regime()
        self.version = 0  # raised whenever it may have met a new class
        self._is_news = bool(self._impure)
        for domain in domains.constants:
            self._note(domain, self.kinds(domain))

    def kinds(self, domain: int) -> Kinds:
        kinds = self._kinds.get(domain)
        if kinds is None:
            kinds = self._kinds[domain] = Kinds(domain in self.domains.flat)
            for value in self.domains.constants.get(domain, ()):
                kinds.add_constant(value)
        return kinds

    def kinds_of(self, predicate: str) -> list[Kinds]:
        return list(map(self.kinds, self.domains.columns.get(predicate, ())))

    def has_objects(self) -> bool:
        return bool(self._objects or self._impure)

    def add_rows(self, predicate: str, rows: Collection[Any], by_column: Classes | None = None) -> None:
        """Note rows of a base predicate, which have the right length. `by_column` has their classes, if known."""
        domains = self.domains.columns.get(predicate, ())
        if ir.is_value(predicate):  # boxes are never equal, but what they hold may be an object
            if domains and has_objects(box.value for box in rows):
                self._note_objects(domains[0])
            return
        by_column = by_column or classes_by_column(rows, len(domains))
        if by_column is None:  # For a few rows, one pass over all the values is quickest, and is mostly enough.
            found = set(map(type, rows if len(domains) == 1 else chain.from_iterable(rows))) if domains else set()
            by_column = [found] * len(domains)
        for column, domain in enumerate(domains):
            classes = by_column[column]
            kinds = self.kinds(domain)
            if not classes <= kinds.settled:
                if not kinds.add_classes(classes):
                    kinds.add(list(column_of(rows, column, len(domains))))
                self._note(domain, kinds)

    def can_absorb(self, predicate: str, columns: Sequence[Kinds]) -> bool:
        """False if only the rows themselves can show whether their numbers equal others of another class."""
        domains = self.domains.columns.get(predicate, ())
        numbers = {domain: self.kinds(domain).numbers() for domain in domains}
        for domain, theirs in zip(domains, columns, strict=False):
            numbers[domain] |= theirs.numbers()
        return all(len(classes) < 2 for classes in numbers.values())

    def absorb(self, predicate: str, columns: Sequence[Kinds]) -> None:
        """Note the rows of a base predicate by the summaries that are kept of them."""
        for domain, theirs in zip(self.domains.columns.get(predicate, ()), columns, strict=False):
            (kinds := self.kinds(domain)).absorb(theirs)
            self._note(domain, kinds)

    def add_result(self, domain: int, value: Any) -> None:
        """Note what an expression gave while the program runs. It raises `Reclassified` if the regime changes."""
        kinds = self.kinds(domain)
        kinds.add_result(value)
        self.version += 1
        if kinds.mixed or kinds.objects:
            self._note(domain, kinds)
            self.confirm()

    def add_results(self, domain: int, values: Collection[Any]) -> None:
        settled = self.kinds(domain).settled
        kinds = {int} if type(values) is range else set(map(type, values))
        if float in kinds or not kinds <= settled:
            for value in values[:1] if type(values) is range else values:
                if type(value) not in settled or value != value:
                    self.add_result(domain, value)

    def add_aggregate(self, domain: int, value: Any) -> None:
        kinds = self.kinds(domain)
        if type(value) not in kinds.settled:
            kinds.add([value])
            self._note(domain, kinds)
            self.confirm()

    def add_join(self, rule: ir.Rule, one: Any, other: Any) -> None:
        """Note two equal values that a rule has joined."""
        classes = frozenset([type(one), type(other)])
        if len(classes) == 2 and (rule.text, classes) not in self._confusions and are_confusable(*classes):
            self._confusions.add((rule.text, classes))
            first, second = sorted(kind.__name__ for kind in classes)
            self.warnings.append(
                f"`{first}` and `{second}` can be equal in Python, so a rule has joined {one!r} with {other!r}. "
                f"To keep them apart, make them frozen dataclasses or plain enums.{describe(rule)}"
            )

    def confirm(self) -> None:
        if self.reclassify():
            raise Reclassified

    def reclassify(self) -> bool:
        """Bring `regime` up to date, and give whether it has changed."""
        if not self._is_news:
            return False
        before, self.regime = self.regime, Regime(frozenset(self._mixed), confusable=frozenset(self._confusable))
        if self._maintained:
            orders = self.domains.program.orders.items()
            best = {name: self.domains.columns[name][order.column] for name, order in orders}
            of_objects = frozenset(name for name, domain in best.items() if domain in self._objects)
            stored = frozenset(filter(self._needs_storing, self.domains.inputs))
            self.regime = self.regime._replace(stored=stored, object_orders=of_objects)
        elif self._objects:
            makers = (each for each, domain in self.domains.results.items() if domain in self._objects)
            self.regime = self.regime._replace(memoized=frozenset(filter(_may_make_objects, makers)))
        self._is_news = False
        return self.regime != before

    def _needs_storing(self, expression: ir.Expr) -> bool:
        if expression.is_settled or isinstance(expression.function, ir.Table):
            return False
        meets = (*self.domains.inputs[expression], self.domains.results.get(expression))
        return expression in self._impure or not self._objects.isdisjoint(meets)

    def _note(self, domain: int, kinds: Kinds) -> None:
        self.version += 1
        if kinds.mixed and domain not in self._mixed:
            self._is_news = True
            self._mixed.add(domain)
        if kinds.confusable and domain not in self._confusable:
            self._is_news = True
            self._confusable.add(domain)
        if kinds.objects:
            self._note_objects(domain)

    def _note_objects(self, domain: int) -> None:
        if domain not in self._objects:
            self._is_news = True
            self._objects.add(domain)


def _may_make_objects(expression: ir.Expr) -> bool:
    return not (expression.cheap or expression.is_settled or isinstance(expression.function, ir.Table))


def column_of(rows: Iterable[Any], column: int, arity: int) -> Iterable[Any]:
    return rows if arity == 1 else map(itemgetter(column), rows)


current: ContextVar[Census] = ContextVar("alda.census")  # that of the program which is running
