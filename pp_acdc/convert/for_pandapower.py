"""What pandapower's own helpers read from a solved net, besides the result tables, and what its options mean."""

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.devices.bus import Bus
from pp_acdc.devices.line import Line
from pp_acdc.devices.switch import Switch
from pp_acdc.model import Model
from pp_acdc.options import Options
from pp_acdc.tables.table import Tables

# The tables that `compute_switch_flows` adds up.
_SEEN = {
    "bus", "load", "motor", "shunt", "ward", "xward", "ext_grid", "gen", "sgen", "storage", "line", "trafo", "trafo3w",
    "impedance", "dcline", "switch",
}  # fmt: skip
_LARGEST_INDEX = 10_000_000  # the lookup has a place for every index up to the largest


def forget_earlier_runs(net: pandapowerNet, options: Options) -> None:
    """The station controller reads `_options`. The matrices of an earlier `pp.runpp` describe another state."""
    net["_options"] = {**vars(options), "mode": "pf" if options.phases == 1 else "pf_3ph", "ac": True}
    net["_pd2ppc_lookups"] = dict.fromkeys(net.get("_pd2ppc_lookups") or ["bus"])
    for name in ("_ppc", "_ppc0", "_ppc1", "_ppc2", "_is_elements"):
        net[name] = None


def note_fused_buses(net: pandapowerNet, model: Model) -> None:
    """For `compute_switch_flows`. It would miss a converter's power, so such buses count as apart and stay NaN."""
    switch = model.devices.get("switch")
    if not isinstance(switch, Switch) or model.phases == 3 or not switch.fuses_buses:
        return
    labels, nodes = switch.tables["bus"].names.index, model.device(Bus).nodes[0]
    if labels.min() >= 0 and labels.max() < _LARGEST_INDEX:
        known = (nodes >= 0) & ~np.isin(nodes, nodes[_unseen_buses(model)])
        lookup = model.ac.size + np.arange(labels.max() + 1)
        lookup[labels[known]] = nodes[known]
        net["_pd2ppc_lookups"]["bus"] = lookup


def _unseen_buses(model: Model) -> Array:
    buses = [model.device(Switch).sites.ravel()]  # of the switches with an impedance
    for name, device in model.devices.items():
        for column in device.spec.terminals if name not in _SEEN else ():
            buses += [device.table[column.name][device.table.in_service]] if column.target == "bus" else []
    line = model.devices.get("line")
    if isinstance(line, Line):  # it also misses a line that the switches bypass
        start, end = line.branch.nodes[:, 0]
        buses.append(line.table.from_bus[(start == end) & line.closed])
    return np.concatenate(buses)


def resolve_angles(tables: Tables, options: Options) -> Options:
    """pandapower's meaning of calculate_voltage_angles="auto": only if lines run through a bus above 70 kV."""
    if options.calculate_voltage_angles != "auto":
        return options
    through = np.intersect1d(tables["line"].from_bus, tables["line"].to_bus)
    return replace(options, calculate_voltage_angles=bool((tables["bus"].vn_kv[through] > 70).any()))
