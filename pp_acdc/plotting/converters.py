"""What converters can do, and where they run."""

from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.convert.write import result_name, solved_phases
from pp_acdc.devices.base import Context
from pp_acdc.devices.vsc import Vsc
from pp_acdc.devices.vsc.station import Station
from pp_acdc.devices.vsc.table import DROOP_MODES, VDC_MODES
from pp_acdc.errors import Finding, NetworkError
from pp_acdc.model.limits import ACTIVE_POWER, LOADING, REACTIVE_POWER
from pp_acdc.options import Options
from pp_acdc.plotting.common import AC, CONVERTER, DC, PHASE_COLOURS, axes, no_results, shortened
from pp_acdc.plotting.limits import tables_to_plot
from pp_acdc.studies.text_columns import label, texts
from pp_acdc.tables.table import Table, Tables
from pp_acdc.toolbox import create_nxgraph

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_capability(net: pandapowerNet, vsc: int, three_phase: bool | None = None, ax: "Axes | None" = None) -> "Axes":
    """The P and Q that a converter may draw at its solved voltages, with its operating point. Returns the axes.

    The area is bounded by the converter's limits: its rated current and its bounds on P and Q, which apply at
    `limit_side`, and those on its bridge voltage. After a three-phase run it is that of balanced currents.
    """
    tables, results = _solved(net, three_phase)
    if vsc not in results.index or np.isnan(results.vm_pu[vsc]):
        raise NetworkError([Finding("vsc", (vsc,), "", "is not a converter that runs")])
    converter = _Converter(net, tables, results.loc[vsc])
    powers = [*converter.bounds[ACTIVE_POWER], *converter.bounds[REACTIVE_POWER], converter.rated_mva]
    reach = 1.25 * np.nanmax(np.abs([*powers, converter.result.p_mw, converter.result.q_mvar])) or 1
    p, q = np.meshgrid(*[np.linspace(-reach, reach, 301)] * 2)
    result, beyond = converter.result, converter.excesses(p + 1j * q)
    excesses = {
        ("Rated current", AC): beyond[LOADING],
        ("Bounds on P and Q", "0.4"): np.fmax(beyond[ACTIVE_POWER], beyond[REACTIVE_POWER]),
        ("Modulation", DC): beyond["modulation"],
        ("Bridge voltage", PHASE_COLOURS["c"]): beyond["bridge voltage"],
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

    A voltage holder has a level line, and a set power an upright one. The lines end at `min_p_mw`, `max_p_mw` and
    the rated current, with the solved AC voltage and losses.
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
        p, at = _characteristic(vsc.take(np.array([k])), power[k], u, reach)
        if vsc.angle_droop_mw_per_degree[k] > 0 and vsc.mode[k] not in VDC_MODES:  # its angle has moved the line
            p = p + power[k] - np.interp(results.vm_dc_pu[index], at, p)
        lower, upper = power[k] + _Converter(net, tables, results.loc[index]).room_mw()
        (line,) = ax.plot(np.fmin(np.fmax(p, lower), upper), at, label=entry)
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
    return p, u


class _Converter:
    """One converter at its solved voltages, with the limits that it declares."""

    def __init__(self, net: pandapowerNet, tables: Tables, result: pd.Series) -> None:
        self.result, bus = result, tables["dc_bus"]
        self.vsc = vsc = tables["vsc"].take(tables["vsc"].names.index == result.name)
        span = abs(vsc.at("dc_bus", bus.level_pu) - vsc.at("return_dc_bus", bus.level_pu, 0))
        self.station = Station(vsc, vsc.at("bus", tables["bus"].vn_kv), span * vsc.at("dc_bus", bus.vn_kv), net.f_hz)
        limits = Vsc(Context(tables, Options(), net.f_hz, [])).limits(vsc)
        self.bounds = {limit.quantity: limit.bounds[:, 0] for limit in limits}
        self.rated_mva = vsc.sn_mva[0] * self.bounds[LOADING][1] / 100

    def at_limit_side(self, power: Array) -> tuple[Array, Array]:
        """The voltage and the current there, if it draws this power from its AC bus."""
        at_bus = self.result.vm_pu, np.conj(power) / self.result.vm_pu
        return self.station.ac_side(*at_bus) if self.vsc.limit_side[0] == "bridge" else at_bus

    def excesses(self, power: Array) -> dict[str, Array]:
        """By quantity; each is positive beyond its limit."""
        e, i = self.at_limit_side(power)
        vm_bridge = abs(self.station.ac_side(self.result.vm_pu, power.conj() / self.result.vm_pu)[0])
        values = {
            ACTIVE_POWER: (e * i.conj()).real,
            REACTIVE_POWER: (e * i.conj()).imag,
            LOADING: 100 * abs(i) / self.vsc.sn_mva,
            "bridge voltage": vm_bridge,
            "modulation": vm_bridge * self.station.to_modulation / self.result.vm_internal_dc_pu,
        }
        return {name: np.fmax(low - values[name], values[name] - high) for name, (low, high) in self.bounds.items()}

    def room_mw(self) -> Array:
        """How far P may fall and rise. The rated current leaves it  √((S |E|)² − Q²),  with the Q that must stay."""
        e, i = self.at_limit_side(np.array([self.result.p_mw + 1j * self.result.q_mvar]))
        power, (lower, upper) = (e * i.conj())[0], self.bounds[ACTIVE_POWER]
        least_q = np.fmin(np.fmax(0, self.bounds[REACTIVE_POWER][0]), self.bounds[REACTIVE_POWER][1])
        q = power.imag if self.vsc.priority[0] == "q" else least_q
        most = np.sqrt(np.maximum((self.rated_mva * np.max(abs(e))) ** 2 - q**2, 0))
        return np.array([np.fmax(lower, -most), np.fmin(upper, most)]) - power.real


def _solved(net: pandapowerNet, three_phase: bool | None) -> tuple[Tables, pd.DataFrame]:
    tables = tables_to_plot(net)
    if not len(tables["vsc"]):
        raise NetworkError([Finding("vsc", (), "", "the net has no converter to plot")])
    if not (phases := solved_phases(net, three_phase)):
        raise no_results()
    return tables, net[result_name("vsc", phases)]
