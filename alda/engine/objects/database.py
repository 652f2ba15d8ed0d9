"""A database whose program has stored results."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from alda.engine.change import Change, net_changes
from alda.engine.database import Database
from alda.engine.objects.specialized import Specialized
from alda.engine.objects.storing import Inputs, ResultStore, Site
from alda.engine.relation import Relation
from alda.engine.strata import Layer, Stratum
from alda.engine.witness import pack, unpack

_SLACK = 1000  # stored results that may linger, however few are in use


class StoringDatabase(Database):
    """Once a layer is up to date, its sites have a result that has not expired for each row of their inputs."""

    def __init__(self, program: Specialized, store: ResultStore) -> None:
        sites = [site for layer in program.sites.values() for site in layer]
        super().__init__(program.strata, {site.expired: Relation.of(site.width, ()) for site in sites})
        self._sites, self._store = program.sites, store
        self._fresh_sizes: dict[Layer, int] = {}  # how many inputs a layer's sites had when it was last evaluated

    def _is_stale(self, layer: Layer) -> bool:
        return any(map(self._store.has_expired, self._sites.get(layer, ())))

    def _evaluate(self, layer: Layer) -> None:
        if layer not in self.queues:  # an earlier try may have failed, and its errors may have passed
            for site in self._sites.get(layer, ()):
                self._store.forget(site, list(self._store.stored_inputs(site)))
        super()._evaluate(layer)
        if layer in self._sites:
            self._fresh_sizes[layer] = self._size(layer)
            for site in self._sites[layer]:
                self._sweep(site)

    def _size(self, layer: Layer) -> int:
        return sum(self.relations[site.inputs].size for site in self._sites[layer])

    def _sweep(self, site: Site) -> None:
        inputs = self.relations[site.inputs]
        if len(stored := self._store.stored_inputs(site)) != inputs.size:
            self._store.forget(site, [row for row in stored if pack(row) not in inputs])

    def _update(self, layer: Layer, inputs: Mapping[str, Change] | None) -> dict[str, Change]:
        sites = self._sites.get(layer)
        if sites is None:
            return super()._update(layer, inputs)
        expired = {site: rows for site in sites if (rows := self._store.take_expired(site))}
        # Inputs that came from a best value are left behind when that is beaten, so now and then they are found anew.
        has_grown = (
            isinstance(layer, Stratum) and layer.orders and self._size(layer) > 2 * self._fresh_sizes[layer] + _SLACK
        )
        if has_grown or inputs is None or not self._can_maintain(layer, inputs):
            self._forget(expired)
            return super()._update(layer, None)
        if expired and not any(change.removed for change in inputs.values()):  # or the rows may be about to go
            expired = {site: changed for site, rows in expired.items() if (changed := self._changed(site, rows))}
        inputs = {**inputs, **self._mask(expired, add=True)}
        changes = super()._update(layer, inputs) if inputs else {}
        self._forget(expired)
        if unmasked := self._mask(expired, add=False):
            later = super()._update(layer, unmasked)
            changes = net_changes([changes, later]) if changes else later
        for site in sites:
            if change := changes.get(site.inputs) or inputs.get(site.inputs):
                self._store.forget(site, [tuple(unpack(row, site.width)) for row in change.removed])
            if len(self._store.stored_inputs(site)) > 2 * self.relations[site.inputs].size + _SLACK:
                self._sweep(site)  # of inputs that came and went within one update
        return changes

    def _changed(self, site: Site, expired: Collection[Inputs]) -> Collection[Inputs]:
        """Without the results that come out the same again, for which nothing need be deleted."""
        return expired if site.call is None else [row for row in expired if not self._store.run_again(site, row)]

    def _forget(self, expired: Mapping[Site, Collection[Inputs]]) -> None:
        for site, rows in expired.items():
            if site.call is not None:  # a fold keeps those of its inner results that are still good
                self._store.forget(site, rows)

    def _mask(self, expired: Mapping[Site, Collection[Inputs]], add: bool) -> dict[str, Change]:
        """Put inputs into the `#expired` predicates, or take them out. Gives the part of that change which matters."""
        changes = {}
        for site, rows in expired.items():
            relation, nothing = self.relations[site.expired], Relation(site.width)
            (relation.insert if add else relation.delete)(Relation.of(site.width, map(pack, rows)))
            if giving := Relation.of(site.width, [pack(row) for row in rows if self._store.gives_rows(site, row)]):
                changes[site.expired] = Change(giving, nothing) if add else Change(nothing, giving)
        return changes
