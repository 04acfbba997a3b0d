"""What converters can do, and where they run."""

from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.convert.native import merge_native
from pp_acdc.convert.read import read_tables
from pp_acdc.convert.write import result_name, solved_phases
from pp_acdc.devices.vsc.station import Station
from pp_acdc.devices.vsc.table import DROOP_MODES, VDC_MODES
from pp_acdc.errors import Finding, NetworkError
from pp_acdc.plotting.common import AC, CONVERTER, DC, axes, no_results, shortened
from pp_acdc.studies.text_columns import label, texts
from pp_acdc.tables.table import Table
from pp_acdc.toolbox import create_nxgraph

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_capability(net: pandapowerNet, vsc: int, three_phase: bool | None = None, ax: "Axes | None" = None) -> "Axes":
    """The P and Q that a converter may draw at its solved voltages, with its operating point. Returns the axes.

    The area is bounded by the rated current, the `min_` and `max_` columns, and `max_modulation_index`. After a
    three-phase run it is that of balanced currents.
    """
    tables, results = _solved(net, three_phase)
    if vsc not in results.index or np.isnan(results.vm_pu[vsc]):
        raise NetworkError([Finding("vsc", (vsc,), "", "is not a converter that runs")])
    row, result = tables["vsc"].take(tables["vsc"].names.index == vsc), results.loc[vsc]
    span = abs(row.at("dc_bus", tables["dc_bus"].level_pu) - row.at("return_dc_bus", tables["dc_bus"].level_pu, 0))
    station = Station(
        row, row.at("bus", tables["bus"].vn_kv), span * row.at("dc_bus", tables["dc_bus"].vn_kv), net.f_hz
    )
    bounds = np.array([row.min_p_mw, row.max_p_mw, row.min_q_mvar, row.max_q_mvar])[:, 0]
    sizes = np.nan_to_num(abs(np.array([*bounds, row.sn_mva[0] * result.vm_pu, result.p_mw, result.q_mvar])), posinf=0)
    p, q = np.meshgrid(*[np.linspace(-1.25, 1.25, 301) * (sizes.max() or 1)] * 2)
    current = (p - 1j * q) / result.vm_pu
    e_bridge, i_bridge = (gain[0] * result.vm_pu + gain[1] * current for gain in station.chain[..., 0])
    modulation = abs(e_bridge) * station.to_modulation / result.vm_internal_dc_pu
    excesses = {  # each is positive beyond its limit
        ("Rated current", AC): abs(i_bridge if row.limit_side[0] == "bridge" else current) - row.sn_mva,
        ("Bounds on P and Q", "0.4"): np.fmax.reduce([bounds[0] - p, p - bounds[1], bounds[2] - q, q - bounds[3]]),
        ("Modulation", DC): modulation - row.max_modulation_index,
    }
    ax, handles = axes(ax, (5.2, 4.8)), list[Any]()
    allowed = ~np.any([excess > 0 for excess in excesses.values()], axis=0)
    ax.contourf(p, q, allowed * 1.0, [0.5, 1.5], colors=CONVERTER, alpha=0.15)
    for (limit, colour), excess in excesses.items():
        if (excess > 0).any() and (excess < 0).any():
            ax.contour(p, q, excess, [0], colors=colour, linewidths=1.3)
            handles += ax.plot([], [], color=colour, label=limit)
    handles += ax.plot(result.p_mw, result.q_mvar, "ko", label="Operating point")
    ax.set(xlabel="P drawn from the AC bus (MW)", ylabel="Q drawn from the AC bus (Mvar)", aspect="equal")
    title = label(f"vsc {vsc}", shortened(texts(net["vsc"])[vsc]))
    ax.set_title(f"{title} at {result.vm_pu:.3f} pu", parse_math=False)
    ax.grid(alpha=0.25)
    ax.legend(handles=handles, frameon=False, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.14))
    return ax


def plot_droop(
    net: pandapowerNet, dc_bus: int | None = None, three_phase: bool | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The DC voltage over the power of each converter, with its operating point. Returns the axes.

    dc_bus: show the grid that this bus is in, or its pole; by default all converters.

    A voltage holder has a level line, and a set power an upright one. The lines end at `min_p_mw` and `max_p_mw`.
    """
    tables, results = _solved(net, three_phase)
    vsc = tables["vsc"]
    shown = results.vm_pu.reindex(vsc.names.index).notna().to_numpy()
    if dc_bus is not None:
        graph = create_nxgraph(net)
        if ("dc_bus", dc_bus) not in graph:
            raise NetworkError([Finding("dc_bus", (dc_bus,), "", "is not a DC bus in service")])
        lines = graph.edge_subgraph(edge for edge in graph.edges(keys=True) if edge[2][0] in ("dc_line", "dc_switch"))
        grid = nx.node_connected_component(lines, ("dc_bus", dc_bus)) if ("dc_bus", dc_bus) in lines else ()
        shown = shown & np.isin(tables["dc_bus"].names.index[vsc.dc_bus], [dc_bus, *(bus for _, bus in grid)])
    vsc, results = vsc.take(shown), results.loc[vsc.names.index[shown]]
    at_bridge = results.p_mw - results.pl_station_mw
    power = np.select([vsc.p_side == "dc", vsc.p_side == "bridge"], [-results.p_dc_mw, at_bridge], results.p_mw)
    reach = 1.3 * max(abs(power).max(initial=0), abs(vsc.p_mw).max(initial=0)) or 1
    margin = 0.01 + vsc.deadband_pu.max(initial=0)
    u = np.linspace(results.vm_dc_pu.min() - margin, results.vm_dc_pu.max() + margin, 401)
    ax = axes(ax, (6.5, 4))
    names = texts(net["vsc"])
    for k, index in enumerate(vsc.names.index):
        entry = label(f"vsc {index}", shortened(names[index])) + f", {vsc.mode[k]}"
        (line,) = ax.plot(*_characteristic(vsc.take([k]), power[k], u, reach), label=entry)
        ax.plot(power[k], results.vm_dc_pu[index], "o", color=line.get_color(), mec="k", zorder=3)
    ax.set(xlabel="Power from AC to DC (MW)", ylabel="DC voltage (pu)", xlim=(-reach, reach))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(alpha=0.25)
    for text in ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)).get_texts():
        text.set_parse_math(False)
    return ax


def _characteristic(vsc: Table, power: float, u: Array, reach: float) -> tuple[Array, Array]:
    """Of one converter. A grid former's power is that of its island."""
    error = u - vsc.vm_dc_pu
    if vsc.mode[0] in VDC_MODES:
        p, u = np.array([2, 2, -2, -2]) * reach, np.append(u[0], [vsc.vm_dc_pu[0], vsc.vm_dc_pu[0], u[-1]])
    elif vsc.mode[0] in DROOP_MODES:
        slope = vsc.droop_mw_per_pu * np.where(vsc.reverse_droop, -1, 1)
        p = vsc.p_mw - slope * (error - np.clip(error, -vsc.deadband_pu, vsc.deadband_pu))
    else:
        p = np.full(len(u), power if vsc.mode[0] == "grid_forming" else vsc.p_mw[0])
    return np.fmin(np.fmax(p, vsc.min_p_mw), vsc.max_p_mw), u


def _solved(net: pandapowerNet, three_phase: bool | None) -> tuple[dict[str, Table], pd.DataFrame]:
    tables = merge_native(read_tables(net).tables)
    if not len(tables["vsc"]):
        raise NetworkError([Finding("vsc", (), "", "the net has no converter to plot")])
    if not (phases := solved_phases(net, three_phase)):
        raise no_results()
    return tables, net[result_name("vsc", phases)]
