"""Finds what one call of `infer` gives for each predicate and Python value: a keyword, an attribute or a variable."""

from __future__ import annotations

from collections.abc import Iterable
from collections.abc import Set as AbstractSet
from typing import Any

from alda import ir
from alda.analysis.link import Place
from alda.errors import AldaError, RuleError, UndefinedError, not_a_predicate, suggestion
from alda.live.program.definition import definition_of
from alda.live.program.schema import collect
from alda.live.queries.context import Context
from alda.live.queries.prepared import PreparedQueries
from alda.live.queries.scope import CallScope
from alda.live.sets.live_set import LiveSet
from alda.live.state.sources import is_followed
from alda.results import has_result_rows
from alda.syntax.scope import MISSING
from alda.tabular import is_frame

# For the keywords of the Alda paper's own implementation.
_OUR_SPELLINGS = {
    "bindings": ' Give each predicate as a keyword of its own: `infer("path", edge=E, rules=...)`.',
    "queries": ' Queries come first, without a keyword: `infer("path", "path(1, _)", rules=...)`.',
}


class Arguments:
    """`given` has the values that have been found so far, by predicate. The keywords are found first.

    A predicate's rows become a set unless `as_given` is true, for another engine that has tables of its own.
    """

    def __init__(self, queries: PreparedQueries, context: Context, scope: CallScope, as_given: bool = False) -> None:
        self._queries, self._context, self._scope, self._as_given = queries, context, scope, as_given
        self.given: dict[str, Any] = {}
        self.followed: set[str] = set()  # the local predicates that were found where maintained rules find them too
        self.is_what_if = False  # whether a keyword stands in for something that is stored
        for name, value in scope.keywords.items():
            self._take_keyword(name, value)

    def _take_keyword(self, name: str, value: Any) -> None:
        queries = self._queries
        if name not in queries.keywords:
            nearest = _OUR_SPELLINGS.get(name) or suggestion(name, queries.keywords)
            raise RuleError(f"`{name}` is neither a base predicate of the rules nor a name in a query.{nearest}")
        predicates = queries.keywords[name]
        values = list(filter(ir.is_value, predicates))
        for predicate in predicates:
            if predicate in queries.graph:
                if values or ir.given(predicate) in predicates:
                    continue
                raise RuleError(f"`{name}` is derived by the rules, so it cannot be given. Ask for it as a query.")
            if predicate not in queries.extra and values and not queries.extra.keys().isdisjoint(values):
                continue  # the keyword is for the query's `=name`
            if not ir.is_value(predicate) and value is not None:
                value = self._rows(name, value)
            self.given[predicate] = value
            self.is_what_if |= predicate not in queries.extra and queries.place(predicate).kind != "local"

    def _rows(self, name: str, value: Any) -> Any:
        if self._as_given or isinstance(value, LiveSet):
            return value
        is_ready = isinstance(value, set | frozenset) and not has_result_rows(value)
        return value if is_ready else collect(value, f"`{name}`")

    def find(self, predicate: str, required: bool) -> None:
        """Look for what no keyword gave: on the instance, then in the scope that it was written in."""
        if predicate in self.given:
            return
        place = self._queries.place(predicate)
        value = self._look_up(predicate, place)
        if place.kind == "value" and value is not MISSING:
            self.given[predicate] = value
        elif self._can_be_rows(predicate, value):
            self.given[predicate] = self._rows(place.name, value)
        elif required and predicate in self._queries.program.linked.optional:
            self._queries.program.linked.warn_if_undefined(predicate)
            self.given[predicate] = frozenset()
        elif required:
            raise self._missing(predicate, place, value)

    def _can_be_rows(self, predicate: str, value: object) -> bool:
        if is_frame(value) or (self._as_given and hasattr(type(value), "columns")) or isinstance(value, AbstractSet):
            return True
        # A name that the rules do not know is more likely misspelt than meant for some list of the caller's.
        return isinstance(value, Iterable) and not (self._context.definition and predicate in self._queries.extra)

    def _look_up(self, predicate: str, place: Place) -> Any:
        root, *attributes = place.name.split(".")
        instance, definition = self._context.instance, self._context.definition
        value = MISSING
        if instance is not None and (root == "self" or place.kind == "local"):
            value = instance if root == "self" else getattr(instance, root, MISSING)
        on_instance = value is not MISSING
        if value is MISSING and predicate in self._queries.extra:
            value = self._scope.get(root)
        elif value is MISSING and definition and place.kind != "field" and root != "self":
            value = definition.look_up(root, self._scope.frame)
        if instance is not None and place.kind == "local" and is_followed(value, on_instance):
            self.followed.add(predicate)
        for attribute in attributes:
            value = getattr(value, attribute, MISSING)
        return value

    def _missing(self, predicate: str, place: Place, found: object) -> AldaError:
        name, queries, scope = place.name, self._queries, self._scope
        if place.kind == "value" and predicate in queries.extra:
            nearest = suggestion(name, (*scope.local, *scope.keywords))
            return UndefinedError(
                f"`{name}` has no value in the calling frame. Pass it as a keyword: `{name}=...`.{nearest}"
            )
        if place.kind == "field" or name.partition(".")[0] == "self":
            return UndefinedError(
                f"`{name}` has no value, since the rules were not taken from an instance: `rules=obj.name`."
            )
        if callable(found) and not definition_of(found):
            return UndefinedError(not_a_predicate(name))
        if predicate in queries.extra and self._context.definition:
            known = [other for other, predicates in queries.keywords.items() if set(predicates) - queries.extra.keys()]
            return RuleError(
                f"the rules have no predicate `{name}`, and no keyword gives one.{suggestion(name, known)}"
            )
        nearest = suggestion(name, (*scope.keywords, *scope.local))
        return UndefinedError(f"`{name}` has no value. Pass it as a keyword: `infer(..., {name}=...)`.{nearest}")
