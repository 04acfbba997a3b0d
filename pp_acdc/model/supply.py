"""What is energised. Supply spreads from the true sources, along branches and across converters."""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, all_of, lookup
from pp_acdc.equations.linear import NOWHERE
from pp_acdc.errors import Finding
from pp_acdc.model.ac_supply import AcSupply
from pp_acdc.model.dc_faults import explain_stranded
from pp_acdc.model.dc_supply import DcSupply
from pp_acdc.model.wiring import DcPorts, DcWiring, Feed, all_pairs
from pp_acdc.options import Options


class Supply(NamedTuple):
    ac: AcSupply
    dc: DcSupply
    switched_off: list[Finding]  # devices that would move power through a DC grid, and cannot


def find_supply(ac: AcSupply, wiring: DcWiring, options: Options, findings: list[Finding]) -> Supply:
    """`ac` has only its own sources so far."""
    dc, feeds = DcSupply(wiring), wiring.feeds
    converters = [feed for feed in feeds if isinstance(feed.supplier, np.ndarray)]

    def is_live(side: Array | DcPorts | None) -> Array:
        if isinstance(side, DcPorts):
            return dc.energised(dc.rails(side))
        return np.array(True) if side is None else all_of(ac.is_live(ac.wiring.wires(side)))

    def can_supply(feed: Feed) -> Array:
        """A balancer's two ports share a terminal, and it lives on the voltage between the other two."""
        if isinstance(feed.supplier, DcPorts):
            return is_live(feed.supplier) | dc.live_in_series(dc.rails(feed.ports), dc.rails(feed.supplier))
        return is_live(feed.supplier)

    before, now = None, (0, 0)
    while now != before:
        holders = all_pairs([dc.rails(feed.ports)[:, feed.holds & can_supply(feed)] for feed in feeds])
        if holders.shape[1] != now[1]:
            dc.hold(holders)
        for feed in converters:
            if np.any(feed.forms_grid):
                forms = feed.forms_grid & (is_live(feed.ports) | _starts_with_a_holder(feed, converters, ac, dc))
                ac.supply(ac.wiring.wires(np.asarray(feed.supplier)[forms]))
        ac.spread()
        before, now = now, (ac.count(), holders.shape[1])

    # A dead DC grid is simply off, unless a converter is trying to move power through it.
    stranded = []
    for feed in feeds:
        busy = is_live(feed.supplier)
        if isinstance(feed.supplier, np.ndarray):
            busy = busy | (feed.forms_grid & (feed.supplier >= 0))
        stranded.append((feed.ports, busy & (feed.ports.bus != NOWHERE) & ~is_live(feed.ports)))
    switched_off = explain_stranded(dc, stranded, options, findings)
    if not ac.count() and not dc.is_held.any() and not findings:
        message = "nothing is supplied: no ext_grid, gen with slack=True or dc_source is in service on a bus in service"
        findings.append(Finding("net", (), "", message))
    return Supply(ac, dc, switched_off)


def _starts_with_a_holder(feed: Feed, converters: list[Feed], ac: AcSupply, dc: DcSupply) -> Array:
    """The poles of a rigid bipole's offshore station start together, on the voltage across both.

    One forms the AC island, and the other holds its own DC voltage from that island.
    """
    island = lookup(ac.island, np.asarray(feed.supplier), -1)
    starts = np.zeros(len(island), dtype=bool)
    waiting = np.flatnonzero(feed.forms_grid & (island >= 0) & ~dc.energised(dc.rails(feed.ports)))
    for other in converters if len(waiting) else ():
        in_series = dc.live_in_series(dc.rails(feed.ports)[:, waiting, None], dc.rails(other.ports)[:, None])
        same_island = island[waiting, None] == lookup(ac.island, np.asarray(other.supplier), -1)
        starts[waiting] |= (in_series & same_island & other.holds).any(axis=1)
    return starts
