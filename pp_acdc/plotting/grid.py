"""The drawing of a hybrid grid."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, NetworkError
from pp_acdc.plotting.common import AC, CONVERTER, DC, axes, no_results
from pp_acdc.plotting.layout import positions
from pp_acdc.results.write import result_name, solved_phases
from pp_acdc.toolbox import create_nxgraph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OFF = "0.75"
_CROWDED = 300  # buses
_DC_BRANCHES = ("dc_line", "line_dc", "dc_trafo", "dcline")


def plot_grid(
    net: pandapowerNet,
    color_by: str | None = "auto",
    flows: bool = True,
    labels: bool | None = None,
    three_phase: bool | None = None,
    use_geodata: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw AC buses as circles, DC buses as squares and converters as diamonds, and return the axes.

    color_by: "voltage" colours buses in pu (the lowest phase), "loading" colours branches and converters in percent,
        None uses plain colours. By default, voltage if the net has results.
    flows: arrows along the active power, if the net has results; beyond 300 buses, only on the DC part.
    labels: bus indices; by default for up to 60 buses.
    three_phase: which results to show; by default the balanced ones if the net has them.
    What is switched off is dotted, and what is unsupplied is hollow.
    """
    if color_by not in ("auto", "voltage", "loading", None):
        raise NetworkError([Finding("option", ("color_by",), "", f"{color_by!r} is not 'voltage', 'loading' or None")])
    phases = solved_phases(net, three_phase)
    if color_by in ("voltage", "loading") and not phases:
        raise no_results()
    drawing = _Drawing(net, phases, use_geodata, axes(ax, (7.5, 5.5)))
    color_by = ("voltage" if phases else None) if color_by == "auto" else color_by
    drawing.branches(color_by == "loading")
    drawing.buses(color_by == "voltage", len(drawing.at) <= 60 if labels is None else labels)
    if flows and phases:
        drawing.arrows()
    drawing.finish()
    return drawing.ax


class _Drawing:
    def __init__(self, net: pandapowerNet, phases: int, use_geodata: bool, ax: "Axes") -> None:
        self.net, self.phases, self.ax = net, phases, ax
        graph, closed = create_nxgraph(net, respect_switches=False, include_out_of_service=True), create_nxgraph(net)
        self.at = positions(net, graph, use_geodata)
        edges = [(d["start"], v if d["start"] == u else u, key) for u, v, key, d in graph.edges(keys=True, data=True)]
        self.keys = [key for _, _, key in edges]
        self.on = np.array([closed.has_edge(*edge) for edge in edges], dtype=bool)
        self.segments = np.array([[self.at[start], self.at[end]] for start, end, _ in edges]).reshape(-1, 2, 2)
        self.tables = np.array([table for table, _ in self.keys], dtype=object)
        self.scale = float(np.clip(40 / max(len(self.at), 1), 0.04, 1))  # of marker areas
        self.legend: list[Any] = []

    def branches(self, by_loading: bool) -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.lines import Line2D

        is_dc, is_converter = np.isin(self.tables, _DC_BRANCHES), self.tables == "vsc"
        plain = np.where(is_dc, DC, np.where(is_converter, CONVERTER, AC)).tolist()
        colours = (
            self._colours(self._values(self.keys, "loading_percent"), "Loading (%)", 0, 100) if by_loading else plain
        )
        colours = [colour if on else _OFF for colour, on in zip(colours, self.on, strict=True)]
        width = np.where(is_dc | is_converter, 2.4, 1.5 * self.scale**0.35)
        styles = [(0, (3, 1.3)) if dc and on else "-" if on else ":" for dc, on in zip(is_dc, self.on, strict=True)]
        self.ax.add_collection(
            LineCollection(list(self.segments), colors=colours, linewidths=width, linestyles=styles, zorder=1)
        )
        for chosen, label, colour, style in (
            (~is_dc & ~is_converter, "AC branch", AC, "-"),
            (is_dc, "DC branch", DC, "--"),
        ):
            if chosen.any():
                self.legend.append(Line2D([], [], color="0.3" if by_loading else colour, ls=style, label=label))
        if is_converter.any():
            faces = [colours[row] for row in np.flatnonzero(is_converter)]
            middle = self.segments[is_converter].mean(axis=1)
            self.ax.scatter(
                middle[:, 0],
                middle[:, 1],
                s=70 * self.scale**0.3,
                marker="D",
                c=faces,
                edgecolors="k",
                linewidths=0.8,
                zorder=4,
            )
            self._add_marker("D", "w" if by_loading else CONVERTER, "Converter")

    def buses(self, by_voltage: bool, labelled: bool) -> None:
        nodes = list(self.at)
        points = np.array([self.at[node] for node in nodes]).reshape(-1, 2)
        is_dc = np.array([node[0] != "bus" for node in nodes], dtype=bool)
        vm = self._values(nodes, "vm(_[abc])?_pu", "min") if self.phases else np.ones(len(nodes))
        spread = max(np.nanmax(abs(vm - 1), initial=0), 0.01)
        colours = (
            self._colours(vm, "Voltage (pu)", 1 - spread, 1 + spread, "RdYlBu") if by_voltage else ["0.3"] * len(nodes)
        )
        for chosen, marker, label, area in (
            (~is_dc, "o", "AC bus", self.scale),
            (is_dc, "s", "DC bus", self.scale**0.5),
        ):
            if chosen.any():
                faces = [colours[row] if np.isfinite(vm[row]) else "w" for row in np.flatnonzero(chosen)]
                edges = ["k" if live else _OFF for live in np.isfinite(vm[chosen])]
                self.ax.scatter(
                    points[chosen, 0],
                    points[chosen, 1],
                    s=75 * area,
                    marker=marker,
                    c=faces,
                    edgecolors=edges,
                    linewidths=0.7 * area**0.5,
                    zorder=3,
                )
                self._add_marker(marker, "w" if by_voltage else "0.3", label)
        for node, point in self.at.items() if labelled else ():
            style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "fontsize": 8, "zorder": 5}
            self.ax.annotate(str(node[1]), tuple(point), self._label_offset(point), textcoords="offset points", **style)

    def arrows(self) -> None:
        power = self._values(self.keys, "p(_[abc])?_(from|hv)_mw", "sum")
        is_converter = self.tables == "vsc"
        power[is_converter] = self._values([key for key in self.keys if key[0] == "vsc"], "p_mw")
        along = self.segments[:, 1] - self.segments[:, 0]
        length = np.hypot(*along.T)
        shown = self.on & (abs(power) > 1e-4 * np.nanmax(abs(power), initial=0)) & (self.tables != "trafo3w")
        if len(self.at) > _CROWDED:
            shown &= np.isin(self.tables, ("vsc", *_DC_BRANCHES))
        if shown.any():
            shown &= length > 0.02 * np.ptp(self.segments.reshape(-1, 2), axis=0).max()
            along = (along * np.sign(power)[:, None])[shown]
            where = self.segments[shown].mean(axis=1) + 0.27 * along * is_converter[shown, None]  # past the diamond
            size = self.scale**0.2
            shape = {"width": 0.018 * size, "scale": 11 / size, "headwidth": 4, "headlength": 5, "headaxislength": 4.2}
            style: dict[str, Any] = {"color": "0.15", "angles": "xy", "pivot": "mid", "units": "inches", "zorder": 2}
            self.ax.quiver(*where.T, *(along.T / length[shown]), **shape, **style)

    def finish(self) -> None:
        self.ax.autoscale_view()
        self.ax.set_aspect("equal", adjustable="datalim")
        self.ax.set_axis_off()
        self.ax.legend(
            handles=self.legend,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=5,
            frameon=False,
            fontsize=9,
            columnspacing=1,
        )

    def _label_offset(self, point: Array) -> tuple[float, float]:
        """In points, into the widest gap between the branches at a bus."""
        others = self.segments[:, ::-1][(self.segments == point).all(axis=2)] - point
        angles = np.sort(np.arctan2(others[:, 1], others[:, 0])) if len(others) else np.array([-2.0])
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        middle = (angles + gaps / 2)[gaps.argmax()]
        return 13 * np.cos(middle), 11 * np.sin(middle)

    def _values(self, keys: list[tuple[str, int]], pattern: str, combine: str = "max") -> Array:
        """For each (table, index), the result columns that match, combined."""
        columns = {}
        for table in {table for table, _ in keys}:
            matching = self.net.get(result_name(table, self.phases), pd.DataFrame()).filter(regex=f"^{pattern}$")
            columns[table] = matching.agg(combine, axis=1).to_dict() if matching.size else {}
        return np.array([columns[table].get(index, np.nan) for table, index in keys], dtype=float)

    def _colours(self, values: Array, label: str, low: float, high: float, palette: str = "plasma_r") -> list[Any]:
        from matplotlib import cm, colormaps, colors

        scale = cm.ScalarMappable(colors.Normalize(low, high), colormaps[palette].with_extremes(bad="0.6", over="red"))
        self.ax.figure.colorbar(
            scale, ax=self.ax, label=label, shrink=0.7, extend="max" if (values > high + 1e-6).any() else "neither"
        )
        return list(scale.to_rgba(np.where(abs(values - high) <= 1e-6, high, values)))

    def _add_marker(self, marker: str, colour: str, label: str) -> None:
        from matplotlib.lines import Line2D

        self.legend.append(Line2D([], [], ls="", marker=marker, mfc=colour, mec="k", label=label))
