"""The DC tables to per-unit arrays."""

import numpy as np

from pp_acdc.arrays import Array, assemble, components, lookup, sum_at
from pp_acdc.convert.holders import shares_by_rating
from pp_acdc.convert.supply import Supply, at_dc_bus
from pp_acdc.errors import Finding
from pp_acdc.model import Converters, DcGrid, DcTrafos, Holders
from pp_acdc.names import Names
from pp_acdc.tables.table import Tables


def build_dc_grid(tables: Tables, supply: Supply) -> DcGrid:
    bus, line, load, sgen, source = (tables[f"dc_{name}"] for name in ("bus", "line", "load", "sgen", "source"))
    # A source with a resistance holds a node of its own, behind a line.
    terminal = at_dc_bus(supply.dc_node, source)
    resistive = (terminal >= 0) & (source.r_ohm > 0)
    internal = np.where(resistive, len(supply.dc_grid) + np.cumsum(resistive) - 1, terminal)
    grid = np.append(supply.dc_grid, supply.dc_grid[terminal[resistive]])

    line_ends = np.array([lookup(supply.dc_node, line[end], -1) for end in ("from_dc_bus", "to_dc_bus")])
    ends = np.concatenate([line_ends, [internal, terminal]], axis=1)
    live = np.append(line.in_service & (line_ends >= 0).all(axis=0), resistive)
    z_base = lookup(bus.vn_kv, np.append(line.from_dc_bus, source.dc_bus)) ** 2
    ohm = np.append(line.r_ohm_per_km * line.length_km / line.parallel, source.r_ohm)
    leakage = np.append(line.g_us_per_km * 1e-6 * line.length_km * line.parallel, np.zeros(len(source)))
    series, shunt = np.where(live, z_base / ohm, 0), np.where(live, leakage * z_base / 2, 0)
    conductance = assemble([(ends, ends, series + shunt), (ends, ends[::-1], -series)], (len(grid), len(grid)))

    load_node = np.append(at_dc_bus(supply.dc_node, load), at_dc_bus(supply.dc_node, sgen))
    dependent = np.pad(np.array([load.const_i_percent, load.const_z_percent]) / 100, ((0, 0), (0, len(sgen))))
    dependent = np.where(load_node >= 0, dependent, 0)
    shares = np.vstack([1 - dependent.sum(axis=0), dependent])[: 3 if dependent.any() else 1]
    names = Names.join([bus.names[supply.dc_node >= 0], source.names[resistive]])
    return DcGrid(names, grid, supply.dc_node, conductance, ends, series, shunt, load_node, shares)


def build_dc_trafos(tables: Tables, supply: Supply) -> DcTrafos:
    ends = np.array([at_dc_bus(supply.dc_node, tables["dc_trafo"], end) for end in ("hv_dc_bus", "lv_dc_bus")])
    row = np.flatnonzero((ends >= 0).all(axis=0))
    trafo = tables["dc_trafo"].take(row)
    r = trafo.r_ohm / tables["dc_bus"].vn_kv[trafo.lv_dc_bus] ** 2
    return DcTrafos(trafo.names, row, ends[:, row], trafo.mode, r, trafo.loss_a_mw)


def build_dc_holders(
    tables: Tables, dc: DcGrid, converters: Converters, trafos: DcTrafos, findings: list[Finding]
) -> Holders:
    source = tables["dc_source"]
    trafo_node = np.select([trafos.mode == "vm_hv", trafos.mode == "vm_lv"], list(trafos.ends), -1)
    source_node = dc.line_ends[0, len(tables["dc_line"]) :]
    node = np.concatenate([np.where(converters.holds_vdc, converters.dc_node, -1), trafo_node, source_node])
    rating = np.concatenate([converters.rating, tables["dc_trafo"].sn_mva[trafos.row], np.full(len(source), np.nan)])
    findings += _rigid_ratio_findings(trafos, np.unique(node[node >= 0]), len(dc.grid))
    return Holders(Names.join([converters.names, trafos.names, source.names]), node, shares_by_rating(node, rating))


def _rigid_ratio_findings(trafos: DcTrafos, held: Array, nodes: int) -> list[Finding]:
    """Ratios without resistance must neither form a loop nor join two held nodes: the power would be undefined."""
    rigid = (trafos.mode == "ratio") & (trafos.r == 0)
    if not rigid.any():
        return []
    part = components(nodes, *trafos.ends[:, rigid])
    equations = sum_at(np.ones(rigid.sum() + len(held)), part[np.append(trafos.ends[0, rigid], held)], nodes)
    too_many = equations > np.bincount(part, minlength=nodes)
    message = (
        "its lv voltage is already fixed, by a parallel transformer or by holders on both sides; give it a resistance"
    )
    return trafos.names.findings(rigid & too_many[part[trafos.ends[0]]], "r_ohm", message)
