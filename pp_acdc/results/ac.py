"""pandapower's AC result tables, balanced and three-phase, under pandapower's column names."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pp_acdc.arrays import Array, lookup, scatter
from pp_acdc.convert.branches import temperature_factor
from pp_acdc.convert.topology import impedance_switches
from pp_acdc.equations.converter import sequence_of
from pp_acdc.model import NEGATIVE, POSITIVE
from pp_acdc.results.flows import SQRT3, Columns, Flows
from pp_acdc.tables.checks import switched_rows


def per_phase(template: str, values: Array) -> Columns:
    """A column for each phase: "vm{}_pu" gives vm_pu, or vm_a_pu, vm_b_pu and vm_c_pu."""
    labels = ("",) if values.shape[-2] == 1 else ("_a", "_b", "_c")
    return {template.format(label): values[..., phase, :] for phase, label in enumerate(labels)}


def powers(power: Array, end: str = "", loss: str = "") -> Columns:
    power = power / power.shape[-2]
    return per_phase(f"p{loss}{{}}{end}_mw", power.real) | per_phase(f"q{loss}{{}}{end}_mvar", power.imag)


def with_total(power: Array) -> Columns:
    return powers(power.mean(axis=-2, keepdims=True)) | powers(power) if power.shape[-2] == 3 else powers(power)


def _voltages(flows: Flows, nodes: Array, end: str = "", missing: float = np.nan) -> Columns:
    vm, va = flows.vm(nodes, missing), flows.va(nodes, missing)
    return per_phase(f"vm{{}}{end}_pu", vm) | per_phase(f"va{{}}{end}_degree", va)


def _bus(flows: Flows) -> Columns:
    nodes = flows.model.ac.bus_node
    columns = _voltages(flows, nodes) | powers(flows.buses)
    if flows.model.phases == 3:
        ratio = sequence_of(flows.point.e, NEGATIVE) / sequence_of(flows.point.e, POSITIVE)
        columns["unbalance_percent"] = lookup(100 * abs(ratio[..., 0, :]), nodes)
    return columns


def _branch(flows: Flows, ends: dict[str, tuple[slice, int]]) -> tuple[Columns, list[Array], list[Array]]:
    """The powers, losses and currents of a branch table; and the powers and complex currents themselves."""
    power, current = zip(*(flows.branch_end(*end) for end in ends.values()), strict=True)
    columns: Columns = {}
    for end, values in zip(ends, power, strict=True):
        columns |= powers(values, end)
    columns |= powers(sum(power[1:], power[0]), loss="l")
    for end, values in zip(ends, current, strict=True):
        columns |= per_phase(f"i{{}}{end}_ka", abs(values))
    return columns, list(power), list(current)


def _two_ends(flows: Flows, name: str, first: str, second: str) -> dict[str, tuple[slice, int]]:
    rows = flows.model.branches.rows[name]
    return {first: (rows, 0), second: (rows, 1)}


def _end_voltages(flows: Flows, ends: dict[str, tuple[slice, int]]) -> Columns:
    columns: Columns = {}
    if flows.model.phases == 1:
        for name, (rows, end) in ends.items():
            columns |= _voltages(flows, flows.model.branches.ends[end, rows], name)
    return columns


def _loading(percent: Array) -> Columns:
    return per_phase("loading{}_percent", percent) | {"loading_percent": percent.max(axis=-2)}


def _line(flows: Flows) -> Columns:
    line, ends = flows.tables["line"], _two_ends(flows, "line", "_from", "_to")
    columns, _, current = _branch(flows, ends)
    largest = np.maximum(abs(current[0]), abs(current[1]))
    columns |= per_phase("i{}_ka", largest)
    if flows.model.phases == 3:
        start, end = (abs(values.sum(axis=-2)) for values in current)
        columns |= {"i_n_from_ka": start, "i_n_to_ka": end, "i_n_ka": np.maximum(start, end)}
    rated = line.max_i_ka * line.df * line.parallel
    columns |= _end_voltages(flows, ends) | _loading(np.where(rated == 0, np.inf, 100 * largest / rated))
    if flows.options.consider_line_temperature:
        columns["r_ohm_per_km"] = line.r_ohm_per_km * temperature_factor(line)
    return columns


def _winding_loading(flows: Flows, power: Array, current: Array, vn_kv: Array, sn_mva: Array) -> Array:
    return 100 * (abs(power) if flows.options.trafo_loading == "power" else abs(current) * vn_kv * SQRT3) / sn_mva


def _trafo(flows: Flows) -> Columns:
    trafo, ends = flows.tables["trafo"], _two_ends(flows, "trafo", "_hv", "_lv")
    columns, power, current = _branch(flows, ends)
    rating = trafo.sn_mva * trafo.parallel * trafo.df
    hv, lv = (_winding_loading(flows, power[k], current[k], trafo[f"vn{end}_kv"], rating) for k, end in enumerate(ends))
    return columns | _end_voltages(flows, ends) | _loading(np.maximum(hv, lv))


def _trafo3w(flows: Flows) -> Columns:
    trafo, start = flows.tables["trafo3w"], flows.model.branches.rows["trafo3w"].start
    windings = [slice(start + k * len(trafo), start + (k + 1) * len(trafo)) for k in range(3)]
    ends = {"_hv": (windings[0], 0), "_mv": (windings[1], 1), "_lv": (windings[2], 1)}
    columns, power, current = _branch(flows, ends)
    loadings = [
        _winding_loading(flows, power[k], current[k], trafo[f"vn{end}_kv"], trafo[f"sn{end}_mva"])
        for k, end in enumerate(ends)
    ]
    return columns | _end_voltages(flows, ends | {"_internal": (windings[0], 1)}) | _loading(np.max(loadings, axis=0))


def _impedance(flows: Flows) -> Columns:
    return _branch(flows, _two_ends(flows, "impedance", "_from", "_to"))[0]


def _switch(flows: Flows) -> Columns:
    """The current of the switched line or transformer end. Powers exist only for a switch with an impedance."""
    tables, rows = flows.tables, flows.model.branches.rows
    switch, element, own = tables["switch"], switched_rows(tables), np.flatnonzero(impedance_switches(tables))
    branch = np.select(
        [switch.et == "l", switch.et == "t"], [rows["line"].start + element, rows["trafo"].start + element], -1
    )
    branch[own] = np.arange(rows["switch"].start, rows["switch"].stop)
    (start_power, start), (end_power, end) = (flows.branch_end(slice(None), k) for k in (0, 1))
    start, end = lookup(abs(start), branch), lookup(abs(end), branch)
    at_hv = lookup(tables["trafo"].hv_bus, np.where(switch.et == "t", element, -1), -1) == switch.bus
    current = np.where(
        switch.closed, np.where(switch.et == "t", np.where(at_hv, start, end), np.maximum(start, end)), 0
    )
    columns = per_phase("i{}_ka", current) | _loading(100 * current / switch.in_ka)
    for name, power in (("_from", start_power), ("_to", end_power)):
        columns |= powers(scatter(power[..., rows["switch"]], own, len(switch), complex(np.nan, np.nan)), name)
    return columns


def _machine(flows: Flows, name: str) -> Columns:
    rows = flows.model.machines.rows[name]
    columns = powers(-flows.point.machine_power[..., rows])
    return columns | _voltages(flows, flows.model.machines.node[rows], missing=0) if name == "gen" else columns


def _dcline(flows: Flows) -> Columns:
    machines = flows.model.machines
    columns: Columns = {}
    start, end = (flows.point.machine_power[..., machines.rows[f"dcline{name}"]] for name in ("_from", "_to"))
    for name, power in (("_from", start), ("_to", end)):
        columns |= powers(power, name) | _voltages(flows, machines.node[machines.rows[f"dcline{name}"]], name, 0)
    return columns | {"pl_mw": (start + end).real.mean(axis=-2)}


def _load(flows: Flows, name: str) -> Columns:
    power = flows.loads[0][..., flows.model.loads.rows[name]] * (-1 if name.endswith("sgen") else 1)
    return powers(power) if name.startswith("asymmetric") else with_total(power)


def _shunt(flows: Flows, name: str) -> Columns:
    model, table = flows.model, flows.tables[name]
    power = flows.shunts[..., model.shunts.rows[name]] if name == "shunt" else flows.ward(name)
    columns = with_total(power) | per_phase("vm{}_pu", flows.vm(lookup(model.ac.bus_node, table.bus, -1), 0))
    if name == "xward":
        columns |= _voltages(flows, model.branches.ends[1, model.branches.rows[name]], "_internal")
    return columns


AC_RESULTS: dict[str, Callable[[Flows], Columns]] = {
    "bus": _bus,
    "line": _line,
    "trafo": _trafo,
    "trafo3w": _trafo3w,
    "impedance": _impedance,
    "switch": _switch,
    "dcline": _dcline,
    **{name: partial(_machine, name=name) for name in ("ext_grid", "gen")},
    **{name: partial(_shunt, name=name) for name in ("shunt", "ward", "xward")},
    **{name: partial(_load, name=name) for name in ("load", "sgen", "storage", "motor")},
    **{name: partial(_load, name=name) for name in ("asymmetric_load", "asymmetric_sgen")},
}
