"""Which AC islands and DC grids are energised. Supply spreads from the true sources, across converters."""

from dataclasses import dataclass

import numpy as np

from pp_acdc.arrays import Array, components, lookup, marked, renumber
from pp_acdc.convert.topology import Topology
from pp_acdc.errors import Finding
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.tables.ours import DROOP_MODES, VDC_MODES
from pp_acdc.tables.table import Table, Tables


@dataclass(frozen=True, eq=False)
class Supply:
    node: Array  # for each node of the topology: its number among the energised ones, or -1
    island: Array  # per energised node
    dc_node: Array  # the same for each DC bus
    dc_grid: Array

    def live(self, nodes: Array) -> Array:
        return lookup(self.node, nodes, -1)


def find_supply(tables: Tables, topology: Topology, options: Options, findings: list[Finding]) -> Supply:
    vsc, trafo, gen = tables["vsc"], tables["dc_trafo"], tables["gen"]
    island, grid = topology.islands(), _dc_grids(tables)
    count = len(island) + len(grid)
    grid_area = np.where(tables["dc_bus"].in_service, len(island) + grid, -1)  # an area is an island or a DC grid

    def ac_area(table: Table) -> Array:
        return lookup(island, topology.node_of(table), -1)

    vsc_ac, vsc_dc = ac_area(vsc), at_dc_bus(grid_area, vsc)
    hv, lv = at_dc_bus(grid_area, trafo, "hv_dc_bus"), at_dc_bus(grid_area, trafo, "lv_dc_bus")
    forms_grid = vsc.mode == "grid_forming"
    feeds = [
        (vsc_ac, vsc_dc, np.isin(vsc.mode, VDC_MODES + DROOP_MODES)),
        (vsc_dc, vsc_ac, forms_grid),
        (hv, lv, trafo.mode == "vm_lv"),
        (lv, hv, trafo.mode == "vm_hv"),
    ]
    source, fed = (np.concatenate([feed[end][feed[2]] for feed in feeds]) for end in (0, 1))
    roots = [ac_area(tables["ext_grid"]), ac_area(gen)[gen.slack], at_dc_bus(grid_area, tables["dc_source"])]
    live = marked(np.concatenate(roots), count)
    while (reached := marked(fed[lookup(live, source, False)], count) & ~live).any():
        live |= reached

    # A dead DC grid is simply off, unless a converter is trying to move power through it.
    ac_live, hv_live, lv_live = (lookup(live, area, False) for area in (vsc_ac, hv, lv))
    busy = [vsc_dc[ac_live | (forms_grid & (vsc_ac >= 0))], hv[lv_live], lv[hv_live]]
    uncontrolled = np.flatnonzero(marked(np.concatenate(busy), count) & ~live)
    if options.uncontrolled_dc == "raise":
        for area in uncontrolled:
            devices = Names.join([vsc.names[vsc_dc == area], trafo.names[(hv == area) | (lv == area)]])
            message = (
                f"nothing holds the voltage of this DC grid, though {devices} would move power through it. Put a "
                "converter with a supplied AC side in mode vdc_q, vdc_vac, droop_q or droop_vac, or add a dc_source "
                "or a dc_trafo in mode vm_lv or vm_hv; uncontrolled_dc='disconnect' switches the grid off instead"
            )
            findings += tables["dc_bus"].names.findings(grid_area == area, "", message)
    if not live.any() and not findings:
        message = "nothing is supplied: no ext_grid, gen with slack=True or dc_source is in service on a bus in service"
        findings.append(Finding("net", (), "", message))

    ac_on, dc_on = live[island], lookup(live, grid_area, False)
    return Supply(renumber(ac_on), _compact(island[ac_on]), renumber(dc_on), _compact(grid[dc_on]))


def at_dc_bus(per_bus: Array, table: Table, column: str = "dc_bus") -> Array:
    """The number that each row's DC bus has in `per_bus`, and -1 for a row that is out of service."""
    return np.where(table.in_service, lookup(per_bus, table[column], -1), -1)


def _dc_grids(tables: Tables) -> Array:
    """Buses whose voltages are tied together, by lines or by transformers at a fixed ratio."""
    bus, line, trafo = tables["dc_bus"], tables["dc_line"], tables["dc_trafo"]
    position = np.where(bus.in_service, np.arange(len(bus)), -1)
    lines = [at_dc_bus(position, line, end) for end in ("from_dc_bus", "to_dc_bus")]
    trafos = [at_dc_bus(position, trafo, end)[trafo.mode == "ratio"] for end in ("hv_dc_bus", "lv_dc_bus")]
    ends = np.concatenate([lines, trafos], axis=1)
    return components(len(bus), *ends[:, (ends >= 0).all(axis=0)])


def _compact(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]
