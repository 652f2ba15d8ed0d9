"""A maintained program as it runs in one regime."""

from __future__ import annotations

from alda.engine.objects.census import Regime
from alda.engine.objects.domains import Domains
from alda.engine.objects.storing import Site, store_results
from alda.engine.objects.variants import add_variants
from alda.engine.strata import Layer, Strata


class Specialized:
    """The strata for a regime, with the layout of each predicate that has variants and the sites of stored results."""

    def __init__(self, domains: Domains, regime: Regime) -> None:
        program, self.layouts = add_variants(domains, regime)
        self.stores_results = bool(regime.stored or regime.object_orders)
        sites: list[Site] = []
        if self.stores_results:
            program, sites = store_results(program, regime.object_orders)
        self.strata = Strata(program)
        self.sites: dict[Layer, list[Site]] = {}
        for site in sites:
            self.sites.setdefault(self.strata.layers[self.strata.layer_index[site.head]], []).append(site)
