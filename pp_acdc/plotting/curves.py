"""Voltage profiles and convergence."""

from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.read import SPECS, read_tables
from pp_acdc.convert.write import solved_phases
from pp_acdc.errors import Finding, NetworkError
from pp_acdc.model.limits import VOLTAGE
from pp_acdc.plotting.common import AC, DC, PHASE_COLOURS, axes, no_results, shortened
from pp_acdc.plotting.limits import bounds_of
from pp_acdc.plotting.voltages import supplied_voltages
from pp_acdc.studies.power_flow import Report
from pp_acdc.studies.text_columns import is_source_line, texts
from pp_acdc.tables.spec import BUS_TABLES
from pp_acdc.toolbox import create_nxgraph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LETTERS_ACROSS = 80  # that fit side by side under the axis
_CURVES = {  # label -> colour and marker
    "AC": (AC, "o"),
    **{f"AC, phase {phase}": (colour, "o^v"[k]) for k, (phase, colour) in enumerate(PHASE_COLOURS.items())},
    "DC": (DC, "s"),
}


def plot_voltage_profile(
    net: pandapowerNet, three_phase: bool | None = None, ax: "Axes | None" = None, over: str = "bus"
) -> "Axes":
    """The voltage in pu of each AC bus, per phase after a three-phase run, and of each DC pole. Returns the axes.

    three_phase: which results to show; by default those of the last run.
    over: "bus" puts the buses side by side. "distance" puts each at the km of line from the nearest slack or DC
        source, and draws the branches between them.

    `min_vm_pu` and `max_vm_pu` are drawn as limits. A phase is shown against the neutral, and a negative pole by the
    size of its potential. Conductors without supply are left out.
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
    ax.set_ylabel("Voltage to neutral (pu)" if phases == 3 and buses.is_ac.all() else "Voltage (pu)")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(alpha=0.25)
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}  # names may take the room below
    ax.legend(frameon=False, ncols=5, columnspacing=1, markerscale=1.3, **above)
    return ax


def _voltages(net: pandapowerNet, phases: int) -> pd.DataFrame:
    """A row for each bus but the neutrals, with a column for each curve."""
    bounds, parts = bounds_of(net, phases, VOLTAGE), {}
    for name in (name for name in BUS_TABLES if len(net.get(name, ()))):
        lower, upper, level = bounds.loc[name].to_numpy().T
        scale = 1 / np.where(level == 0, np.nan, level)
        lower, upper = np.where(level < 0, (upper, lower), (lower, upper)) * scale
        side = "AC" if name == "bus" else "DC"
        curves = {
            f"AC, phase {phase}" if phase else side: vm * scale
            for phase, vm in supplied_voltages(net, name, phases).items()
        }
        # pandapower fills in 0 and 2 where a bus has no limits.
        limit = {"lower": np.where(lower > 0, lower, np.nan), "upper": np.where(upper < 2, upper, np.nan)}
        about = {"is_ac": name == "bus", "bus_name": texts(net[name])}
        parts[name] = pd.DataFrame(curves | limit | about)[level != 0].sort_index()
    return pd.concat(parts)


def _side_by_side(buses: pd.DataFrame, ax: "Axes") -> np.ndarray:
    for first in np.flatnonzero(np.diff(buses.index.codes[0])):
        ax.axvline(first + 0.5, color="0.6", lw=0.8)
    ticks = range(0, len(buses), 1 if len(buses) <= 30 else len(buses) // 12)
    names = [shortened(buses.bus_name.iloc[tick] or str(buses.index[tick][1])) for tick in ticks]
    is_crowded = len(names) * max(map(len, names), default=0) > _LETTERS_ACROSS
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    ax.set_xticks(ticks, names, fontsize=8, parse_math=False, **slant)
    ax.set_xlabel("Bus")
    return np.arange(len(buses))


def _along_branches(net: pandapowerNet, buses: pd.DataFrame, ax: "Axes") -> pd.Series:
    from matplotlib.collections import LineCollection

    graph, tables = create_nxgraph(net), read_tables(net).tables
    source_lines = set(tables["line"].names.index[is_source_line(net)].tolist())
    for _, _, (element, index), edge in graph.edges(keys=True, data=True):
        if element == "line" and index in source_lines:
            edge["length_km"] = 0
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
