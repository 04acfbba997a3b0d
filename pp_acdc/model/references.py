"""With a distributed slack, an AC island that has a consumer and no source takes a generator as its reference."""

import numpy as np

from pp_acdc.arrays import Array, any_of, groups_of, lookup, marked
from pp_acdc.errors import Finding
from pp_acdc.model.ac_supply import AcSupply
from pp_acdc.model.supply import Supply, find_supply
from pp_acdc.model.wiring import Wiring
from pp_acdc.options import Options


def supply_with_references(wiring: Wiring, options: Options, findings: list[Finding]) -> Supply:
    """Each new reference becomes one of the wiring's sources, and may supply further islands through a DC grid."""
    ac = AcSupply(wiring.ac)
    while True:
        found = list[Finding]()
        supply = find_supply(ac, wiring.dc, options, found)
        if not len(chosen := _new_references(ac, wiring)):
            findings += found
            return supply
        wiring.ac.new_references = np.append(wiring.ac.new_references, chosen)
        wiring.ac.sources.append(wiring.ac.wires(wiring.ac.reserves.sites[chosen]).ravel())
        ac = ac.at_sources()


def _new_references(ac: AcSupply, wiring: Wiring) -> Array:
    """The first reserve of each such island. Islands that a converter may yet supply wait for the others."""
    if not len(wiring.ac.reserves.sites):
        return wiring.ac.reserves.sites

    def has_one_of(sites: Array) -> Array:
        return marked(lookup(ac.island, sites, -1), len(ac.island))[island]

    island, everywhere = ac.island[wiring.ac.reserves.sites], np.arange(len(ac.island))
    live = everywhere[any_of(ac.is_live(wiring.ac.wires(everywhere)))]
    is_needed = has_one_of(wiring.ac.consumers.sites) & ~has_one_of(live)
    formers = [np.where(feed.forms_grid, feed.supplier, -1) for feed in wiring.dc.feeds if np.any(feed.forms_grid)]  # type: ignore[arg-type]
    goes_first = is_needed & ~has_one_of(np.concatenate([live[:0], *formers]))
    needed = np.flatnonzero(goes_first if goes_first.any() else is_needed)
    return needed[groups_of(island[needed])[0]]
