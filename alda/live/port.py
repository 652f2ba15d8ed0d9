"""Carries the changes of one live set, or of one plain value, into a base predicate of a database."""

from __future__ import annotations

from typing import Any

from alda import ir
from alda.analysis.columns import plural
from alda.engine.change import Change, Inbox
from alda.engine.database import Database
from alda.engine.relation import Relation
from alda.errors import FactError
from alda.live.base import BaseSet
from alda.live.cell import Feed
from alda.live.derived import DerivedSet
from alda.live.schema import Schema

Source = BaseSet[Any] | DerivedSet[Any] | ir.Box


class Port:
    """An interrupt at any point costs it at most one full comparison with its source."""

    __slots__ = ("__weakref__", "feed", "inbox", "predicate", "schema", "source", "upstream")

    def __init__(self, predicate: str, schema: Schema) -> None:
        self.predicate, self.schema = predicate, schema
        self.source: Source | None = None
        self.feed: Feed | None = None
        self.inbox: Inbox | None = None
        self.upstream: object = None  # the database and predicate that the inbox listens to

    def accepts(self, source: Source) -> None:
        """Raise unless the source's rows fit, as far as can be told without evaluating."""
        if isinstance(source, BaseSet):
            self.schema.check(source._snapshot())
        elif isinstance(source, DerivedSet):
            arity = source._space.arity(source)
            if self.schema.arity not in (None, arity) and "[]" not in self.predicate:
                raise FactError(
                    f"`{self.schema.name}` has {plural(self.schema.arity, 'column')}, "
                    f"but `{source._name}` has {plural(arity, 'column')}."
                )

    def connect(self, source: Source | None) -> None:
        if source is not self.source:
            self.source = self.inbox = self.upstream = None
            self.feed = Feed(source._self_cell, self.schema) if isinstance(source, BaseSet) else None
            self.source = source

    def pull(self, database: Database) -> None:
        """Bring the predicate up to date with the source, which must itself be."""
        source, seen = self.source, database.relations.get(self.predicate)
        if isinstance(source, BaseSet):
            self._pull_cell(source, database, seen)
        elif isinstance(source, DerivedSet):
            self._pull_derived(source, database, seen is None)
        elif seen is None or source not in seen:
            database.assign(self.predicate, Relation.of(1, [source]))

    def _pull_cell(self, source: BaseSet[Any], database: Database, seen: Relation | None) -> None:
        cell, feed = source._self_cell, self.feed
        assert feed and self.schema.arity is not None
        if cell.aliased:
            cell.look_for_aliases(self.schema.name)
        if seen is None:
            relation = Relation.of(self.schema.arity, cell.rows)
            self.schema.check(relation.groups.get((), ()))
            database.assign(self.predicate, relation)
        elif not feed.is_current():
            database.apply(self.predicate, feed.change(cell.rows, seen))
        else:
            return
        feed.touched = set()
        cell.catch_up()

    def _pull_derived(self, source: DerivedSet[Any], database: Database, first: bool) -> None:
        upper = ir.is_possible(self.predicate) and source._doubtful()
        name = ir.possible(source._predicate) if upper else source._predicate
        theirs = source._space.database
        assert theirs
        rows = source._space.relation(name)
        by_name = "[]" in self.predicate
        inbox, self.inbox = self.inbox, None
        changes = inbox.take() if inbox and not first and self.upstream == (theirs, name) else None
        if changes is None:
            inbox, self.upstream = theirs.listen(name), (theirs, name)
            self._check_types(rows)
            database.assign(self.predicate, source._as_values(rows) if by_name else rows.copy())
        elif changes:
            change = changes[name]
            self._check_types(change.added)
            if by_name:
                change = Change(source._as_values(change.added), source._as_values(change.removed))
            database.apply(self.predicate, change)
        self.inbox = inbox

    def _check_types(self, rows: Relation) -> None:
        if self.schema.types:
            self.schema.check(rows)
