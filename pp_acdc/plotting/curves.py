"""Voltage profiles and convergence."""

from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.errors import Finding, NetworkError
from pp_acdc.plotting.common import AC, DC, PHASE_COLOURS, axes, no_results
from pp_acdc.results.write import result_name, solved_phases
from pp_acdc.studies.power_flow import Report
from pp_acdc.tables.read import SPECS, read_tables
from pp_acdc.tables.spec import BUS_TABLES
from pp_acdc.toolbox import create_nxgraph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVES = {  # label -> colour and marker
    "AC": (AC, "o"),
    **{f"AC, phase {phase}": (colour, "o^v"[k]) for k, (phase, colour) in enumerate(PHASE_COLOURS.items())},
    "DC": (DC, "s"),
}


def plot_voltage_profile(
    net: pandapowerNet, three_phase: bool | None = None, ax: "Axes | None" = None, over: str = "bus"
) -> "Axes":
    """The voltage in pu of each AC bus, per phase after a three-phase run, and of each DC pole. Returns the axes.

    three_phase: which results to show; by default the three-phase ones if the net has them.
    over: "bus" puts the buses side by side. "distance" puts each at the km of line from the nearest slack or DC
        source, and draws the branches between them.

    `min_vm_pu` and `max_vm_pu` are drawn as limits. A negative pole is shown by the size of its potential.
    """
    if over not in ("bus", "distance"):
        raise NetworkError([Finding("option", ("over",), "", f"{over!r} is not 'bus' or 'distance'")])
    if not (phases := solved_phases(net, three_phase)):
        raise no_results()
    ax, buses = axes(ax, (7.5, 3.6)), _voltages(net, phases)
    buses["x"] = _along_branches(net, buses, ax) if over == "distance" else _side_by_side(buses, ax)
    for label in buses.columns.intersection(list(_CURVES)):
        rows, (colour, marker) = buses[buses.is_ac == (label != "DC")], _CURVES[label]
        size = 5 if len(rows) < 100 else 1.5 if over == "bus" else 0.7
        ax.plot(rows.x, rows[label], marker, color=colour, ms=size, label=label)
    limits = buses.melt("x", ["lower", "upper"]).dropna()
    for number, (_, rows) in enumerate(limits.groupby("value")):
        style = {"color": "0.3", "lw": 0.9, "label": "_" * bool(number) + "Limit"}
        is_common = len(rows) > 1 and limits.value.nunique() <= 4
        ax.plot(rows.x.sort_values(), rows.value, "--" if is_common else "_", **style)  # type: ignore[arg-type]
    ax.set_ylabel("Voltage (pu)")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(alpha=0.25)
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.5}
    ax.legend(frameon=False, ncols=5, columnspacing=1, markerscale=1.3, **below)
    return ax


def _voltages(net: pandapowerNet, phases: int) -> pd.DataFrame:
    """A row for each bus but the neutrals, with a column for each curve."""
    tables, parts = read_tables(net).tables, {}
    on_ac = {f"AC, phase {phase}": f"vm_{phase}_pu" for phase in "abc"} if phases == 3 else {"AC": "vm_pu"}
    for name in (name for name in BUS_TABLES if len(tables[name])):
        table, result = tables[name], net[result_name(name, phases)]
        level = table.columns.get("level_pu", np.ones(len(table)))
        scale = 1 / np.where(level == 0, np.nan, level)
        limits = [table.columns.get(f"{side}_vm_pu", np.nan) * scale for side in ("min", "max")]
        lower, upper = np.where(level < 0, limits[::-1], limits)
        curves = {
            label: result[column] * scale for label, column in (on_ac if name == "bus" else {"DC": "vm_pu"}).items()
        }
        # pandapower fills in 0 and 2 where a bus has no limits.
        limit = {"lower": np.where(lower > 0, lower, np.nan), "upper": np.where(upper < 2, upper, np.nan)}
        parts[name] = pd.DataFrame(curves | limit | {"is_ac": name == "bus"})[level != 0].sort_index()
    return pd.concat(parts)


def _side_by_side(buses: pd.DataFrame, ax: "Axes") -> np.ndarray:
    for first in np.flatnonzero(np.diff(buses.index.codes[0])):
        ax.axvline(first + 0.5, color="0.6", lw=0.8)
    ticks = range(0, len(buses), 1 if len(buses) <= 30 else len(buses) // 12)
    ax.set_xticks(ticks, [str(buses.index[tick][1]) for tick in ticks], fontsize=8)
    ax.set_xlabel("Bus")
    return np.arange(len(buses))


def _along_branches(net: pandapowerNet, buses: pd.DataFrame, ax: "Axes") -> pd.Series:
    from matplotlib.collections import LineCollection

    graph, tables = create_nxgraph(net), read_tables(net).tables
    km: dict[tuple[str, int], float] = {}
    for sources in (("ext_grid", "gen"), ("dc_source", "source_dc")):  # a DC source counts where no slack reaches
        starts = set()
        for name in sources:
            table, end = tables[name], SPECS[name].terminals[0]
            rows = table[end.name][table.in_service & table.columns.get("slack", True)]
            starts |= {(end.target, bus) for bus in tables[end.target].names.index[rows].tolist()} & graph.nodes
        km = (nx.multi_source_dijkstra_path_length(graph, starts, weight="length_km") if starts else {}) | km
    x = pd.Series([km.get(bus, np.nan) for bus in buses.index], buses.index)
    place = {bus: row for row, bus in enumerate(buses.index)}
    ends = np.array([(place[a], place[b]) for a, b in graph.edges() if a in place and b in place], int).reshape(-1, 2)
    for label in buses.columns.intersection(list(_CURVES)):
        segments = np.stack([x.to_numpy()[ends], buses[label].to_numpy()[ends]], axis=-1)
        segments, width = segments[np.isfinite(segments).all(axis=(1, 2))], 1.2 if len(buses) < 100 else 0.5
        ax.add_collection(LineCollection(list(segments), colors=_CURVES[label][0], linewidths=width))
    ax.set_xlabel("Distance from the source (km)")
    return x


def plot_convergence(report: Report, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The largest mismatch in MVA at each iteration of a run. Pass the returned axes again to compare runs."""
    ax = axes(ax, (5, 3.4))
    ax.semilogy(np.maximum(report.mismatch_history, 1e-16), "o-", label=label)
    ax.set(xlabel="Iteration", ylabel="Largest mismatch (MVA)")
    ax.locator_params(axis="x", integer=True)
    ax.grid(visible=True, alpha=0.25)
    if label:
        ax.legend(frameon=False)
    return ax
