"""A program as it runs in one regime."""

from __future__ import annotations

from collections.abc import Collection

from alda.analysis.demand import restrict
from alda.engine.objects.census import Regime
from alda.engine.objects.domains import Domains
from alda.engine.objects.storing import Site, store_results
from alda.engine.objects.variants import add_variants, drop_unused_variants
from alda.engine.strata import Layer, Strata


class Specialized:
    """The strata for a regime, with the layout of each predicate that has variants and the sites of stored results.

    With `goals` it is for a query, and `demanded` has the strata that derive only what that needs, if there are any.
    """

    def __init__(self, domains: Domains, regime: Regime, goals: Collection[str] | None = None) -> None:
        program, self.layouts = add_variants(domains, regime)
        self.stores_results = bool(regime.stored or regime.object_orders)
        sites: list[Site] = []
        if self.stores_results:
            program, sites = store_results(program, regime.object_orders)
        self.demanded: Strata | None = None
        if goals is not None:
            program = drop_unused_variants(program, self.layouts, goals) if self.layouts else program
            self.demanded = Strata(narrow) if (narrow := restrict(program, list(goals))) else None
        self._program = program
        self._strata: Strata | None = None
        self.sites: dict[Layer, list[Site]] = {}
        for site in sites:
            self.sites.setdefault(self.strata.layers[self.strata.layer_index[site.head]], []).append(site)

    @property
    def strata(self) -> Strata:
        """A bound query seldom needs them, so they are made when they are first asked for."""
        if self._strata is None:
            self._strata = Strata(self._program)
        return self._strata
