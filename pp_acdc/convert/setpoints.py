"""The set point columns to the model's arrays, for one step or for many."""

import numpy as np

from pp_acdc.arrays import Array, join_rows, lookup, marked, renumber, sum_at
from pp_acdc.convert.loads import clipped, drawn_at_rated_voltage
from pp_acdc.errors import Finding
from pp_acdc.model import Holders, Model, Setpoints
from pp_acdc.names import Names
from pp_acdc.options import Options
from pp_acdc.tables.table import Tables

_AGREEMENT = 1e-8  # set points this close are the same
_COLUMN_NAMES = {("vsc", "vm_dc"): "vm_dc_pu", ("dcline", "vm"): "vm_from_pu or vm_to_pu"}


def build_setpoints(tables: Tables, model: Model, options: Options, steps: tuple[int, ...] = ()) -> Setpoints:
    """`steps` is the leading shape that the arrays get: nothing for a single run."""
    grid, gen, link, vsc, trafo = (tables[name] for name in ("ext_grid", "gen", "dcline", "vsc", "dc_trafo"))
    loads, running, nodes = model.loads, model.converters.row, len(model.ac.island)

    load = np.where(loads.node >= 0, drawn_at_rated_voltage(tables, options), 0)
    parts = loads.by_voltage_law(load)
    delta_node = lookup(renumber(marked(loads.delta_nodes, nodes)), loads.node[loads.delta], -1)

    sent = abs(link.p_mw)
    received = sent * (1 - link.loss_percent / 100) - link.loss_mw
    if options.enforce_p_lims:
        sent, received = np.fmin(sent, link.max_p_mw), np.fmin(received, link.max_p_mw)
    link_ends = [np.where(link.p_mw > 0, -sent, received), np.where(link.p_mw > 0, received, -sent)]
    gen_p = clipped(gen, "p_mw", options.enforce_p_lims) * gen.scaling
    machine_p = join_rows([np.zeros(len(grid)), gen_p, *link_ends, np.zeros(len(tables["xward"]))])
    machine_vm = [grid.vm_pu, gen.vm_pu, link.vm_from_pu, link.vm_to_pu, tables["xward"].vm_pu]
    va = join_rows([grid.va_degree, np.zeros(len(model.machines.node) - len(grid)), vsc.va_degree[..., running]])

    dc_powers = [sign * tables[name].p_mw * tables[name].scaling for name, sign in (("dc_load", 1), ("dc_sgen", -1))]
    dc_load = np.where(model.dc.load_node >= 0, join_rows(dc_powers), 0)
    dc_demand = sum_at(dc_load[..., None, :] * model.dc.load_shares, model.dc.load_node, len(model.dc.grid))
    dc_voltages = [vsc.vm_dc_pu[..., running], trafo.vm_pu[..., model.dc_trafos.row], tables["dc_source"].vm_pu]

    def stepped(values: Array, ndim: int = 1) -> Array:
        return np.broadcast_to(values, (*steps, *values.shape[-ndim:])) if steps else values

    return Setpoints(
        load=stepped(load, 2),
        wye=stepped(sum_at(parts, np.where(loads.delta, -1, loads.node), nodes), 3),
        delta=stepped(sum_at(parts[..., loads.delta], delta_node, len(loads.delta_nodes)), 3),
        machine_p=stepped(np.where(model.machines.scheduled, machine_p, 0)),
        p=stepped(vsc.p_mw[..., running]),
        q=stepped(vsc.q_mvar[..., running]),
        s_neg=stepped(np.where(model.converters.neg_power, (vsc.p_neg_mw + 1j * vsc.q_neg_mvar)[..., running], 0)),
        dc_trafo_p=stepped(trafo.p_mw[..., model.dc_trafos.row]),
        dc_load=stepped(dc_load),
        dc_demand=stepped(dc_demand, 2),
        vm=stepped(join_rows([*machine_vm, vsc.vm_pu[..., running]])),
        va=stepped(np.deg2rad(va) * bool(options.calculate_voltage_angles)),
        vm_dc=stepped(join_rows(dc_voltages)),
        dc_trafo_ratio=stepped(trafo.ratio[..., model.dc_trafos.row]),
    )


def check_setpoints(tables: Tables, model: Model, setpoints: Setpoints) -> list[Finding]:
    has_angle = np.ones(len(model.angle_holders.node), dtype=bool)
    has_angle[model.machines.rows["gen"]] = False  # a slack gen has no angle of its own to insist on
    found = _conflicts(model.magnitude_holders, True, setpoints.vm, "vm", model.ac.names)
    found += _conflicts(model.angle_holders, has_angle, setpoints.va, "va", model.ac.names)
    found += _conflicts(model.dc_holders, True, setpoints.vm_dc, "vm_dc", model.dc.names)
    if model.loads.unearthed.any():
        uneven = (abs(setpoints.load - setpoints.load[..., :1, :]) > 1e-12).any(axis=-2) & model.loads.unearthed
        message = (
            "it is wye-connected with unequal phases, but its section has no earthed neutral to return the current; "
            "make it delta, or earth the section by a transformer or a four-wire converter"
        )
        for name, rows in model.loads.rows.items():
            found += tables[name].findings(uneven[..., rows], "type", message)
    return found


def _conflicts(holders: Holders, counted: Array | bool, values: Array, quantity: str, nodes: Names) -> list[Finding]:
    members = np.flatnonzero((holders.node >= 0) & counted)
    held, first, group = np.unique(holders.node[members], return_index=True, return_inverse=True)
    if len(held) == len(members):
        return []
    differs = abs(values[..., members] - values[..., members[first[group]]]) > _AGREEMENT
    found = []
    for node in held[np.unique(group[differs.reshape(-1, len(members)).any(axis=0)])]:
        rivals = holders.names[members[holders.node[members] == node]]
        for rival in rivals.findings(slice(None), "", f"{rivals} hold {nodes[node]} at different set points"):
            column = _COLUMN_NAMES.get((rival.table, quantity), "va_degree" if quantity == "va" else "vm_pu")
            found.append(Finding(rival.table, rival.index, column, rival.message))
    return found
