"""AC elements with a set power, and those with a fixed admittance."""

import numpy as np

from pp_acdc.arrays import Array, join_rows, lookup, row_slices
from pp_acdc.convert.pandapower_adapter import loss_sides
from pp_acdc.convert.supply import Supply
from pp_acdc.convert.topology import Topology
from pp_acdc.model import Loads, Shunts
from pp_acdc.options import Options
from pp_acdc.tables.table import Table, Tables
from pp_acdc.tables.theirs import PHASES

LOAD_TABLES = ("load", "sgen", "asymmetric_load", "asymmetric_sgen", "storage", "motor", "ward", "xward")


def build_loads(tables: Tables, topology: Topology, supply: Supply, unearthed: Array, options: Options) -> Loads:
    parts = [tables[name] for name in LOAD_TABLES]
    node = supply.live(np.concatenate([topology.node_of(table) for table in parts]))
    shares = np.concatenate([_voltage_shares(table) for table in parts], axis=-1)
    if not (options.voltage_depend_loads and shares[1:, :, node >= 0].any()):
        shares = np.ones((1, 2, len(node)))

    delta = floating = np.zeros(len(node), dtype=bool)
    if options.phases == 3:
        kinds = np.concatenate([table.columns.get("type", np.full(len(table), "")) for table in parts])
        delta = np.array([kind.lower() in ("delta", "d") for kind in kinds], dtype=bool)
        floating = ~delta & lookup(unearthed, node, False)  # three wires and equal phases: a delta in effect
        delta = (delta | floating) & (node >= 0)
    rows = row_slices({name: len(tables[name]) for name in LOAD_TABLES})
    bus = np.concatenate([table.bus for table in parts])
    return Loads(rows, bus, node, delta, np.unique(node[delta]), floating, shares)


def drawn_at_rated_voltage(tables: Tables, options: Options) -> Array:
    """(phases, loads): the complex power that each load is set to draw."""
    parts = [np.zeros((options.phases, 0), dtype=complex)]
    for name in LOAD_TABLES:
        if len(tables[name]):
            power = _phase_powers(name, tables[name], options)
            if options.phases == 1:
                power = power.mean(axis=-2, keepdims=True) if power.shape[-2] == 3 else power
            parts.append(-power if name.endswith("sgen") else power)
    return join_rows(parts)


def build_shunts(tables: Tables, topology: Topology, supply: Supply, options: Options) -> Shunts:
    shunt, trafo3w, vn_kv = tables["shunt"], tables["trafo3w"], tables["bus"].vn_kv
    to_bus_base = np.nan_to_num((lookup(vn_kv, shunt.bus) / shunt.vn_kv) ** 2, nan=1)
    power = {"shunt": (shunt.p_mw + 1j * shunt.q_mvar) * shunt.step * to_bus_base}
    power |= {name: tables[name].pz_mw + 1j * tables[name].qz_mvar for name in ("ward", "xward")}
    bus = [tables[name].bus for name in power]
    node = [topology.node_of(tables[name]) for name in power]

    # A trafo3w's no-load loss is a shunt if it is put at the star point, and else part of a winding.
    iron, no_load = trafo3w.pfe_kw / 1e3, trafo3w.sn_hv_mva * trafo3w.i0_percent / 100
    at_star = loss_sides(trafo3w, options) == "star"
    to_bus_base = (lookup(vn_kv, trafo3w.hv_bus) / trafo3w.vn_hv_kv) ** 2
    power["trafo3w"] = (iron + 1j * np.sqrt(np.maximum(no_load**2 - iron**2, 0))) * to_bus_base
    bus.append(np.full(len(trafo3w), -1))
    node.append(np.where(at_star & trafo3w.in_service, topology.star_node, -1))

    live = supply.live(np.concatenate(node))
    rows = row_slices({name: len(values) for name, values in power.items()})
    return Shunts(rows, np.concatenate(bus), live, np.where(live >= 0, np.concatenate(list(power.values())), 0))


def clipped(table: Table, column: str, enforce: bool) -> Array:
    """A power set point, held within its limits if these are enforced."""
    if not enforce:
        return table[column]
    return np.fmin(np.fmax(table[column], table[f"min_{column}"]), table[f"max_{column}"])


def _phase_powers(name: str, table: Table, options: Options) -> Array:
    """(1 or 3, rows), in the sign of the table."""
    if name.startswith("asymmetric"):
        phases = [(table[f"p_{phase}_mw"] + 1j * table[f"q_{phase}_mvar"]) * table.scaling for phase in PHASES]
        return 3 * np.stack(np.broadcast_arrays(*phases), axis=-2)
    if name.endswith("ward"):
        power = table.ps_mw + 1j * table.qs_mvar
    elif name == "motor":
        p = table.pn_mech_mw * table.loading_percent / table.efficiency_percent * table.scaling
        power = p + 1j * abs(p) * np.sqrt(1 / table.cos_phi**2 - 1)
    else:
        p = clipped(table, "p_mw", name == "sgen" and options.enforce_p_lims)
        power = (p + 1j * clipped(table, "q_mvar", name == "sgen" and options.enforce_q_lims)) * table.scaling
    return power[..., None, :]


def _voltage_shares(table: Table) -> Array:
    """(constant power, current or impedance, P or Q, rows)."""
    shares = np.zeros((3, 2, len(table)))
    if "const_z_p_percent" in table.columns:
        for exponent, law in ((1, "i"), (2, "z")):
            own = np.array([table[f"const_{law}_{power}_percent"] for power in "pq"])
            shares[exponent] = np.where(own != 0, own, table.columns.get(f"const_{law}_percent", 0)) / 100
    shares[0] = 1 - shares[1] - shares[2]
    return np.nan_to_num(shares)
