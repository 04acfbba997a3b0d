"""The drawing of a hybrid grid, with matplotlib."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.write import solved_phases
from pp_acdc.plotting.common import CONVERTER, as_points, axes
from pp_acdc.plotting.scene import AC_BRANCH, CONVERTER_LINK, LATERAL, RETURN, Scene
from pp_acdc.plotting.style import OFF, OVERLOAD, STROKES, Scale, check_color_by, colour_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CROWDED = 300  # buses
_DASHES = {"solid": "-", "dash": (0, (3, 1.3)), "dashdot": (0, (3, 1, 1, 1))}


def plot_grid(
    net: pandapowerNet,
    color_by: str | None = "auto",
    flows: bool = True,
    labels: bool | str | None = None,
    three_phase: bool | None = None,
    use_geodata: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw AC buses as circles, DC buses as squares and converters as diamonds, and return the axes.

    color_by: "voltage" colours buses in pu (the lowest phase to neutral), "loading" colours branches and converters
        in percent, None uses plain colours. By default, voltage if the net has results.
    flows: arrows along the active power, if the net has results; beyond 300 buses, only on the DC part.
    labels: True for bus indices, "name" for their names; by default names, for up to 60 buses.
    three_phase: which results to show; by default those of the last run.

    What is switched off is dotted, and what is unsupplied is hollow. By loading, what exceeds its own limit is red.
    """
    phases = solved_phases(net, three_phase)
    check_color_by(color_by, phases)
    ax, scene = axes(ax, (7.5, 5.5)), Scene(net, phases, use_geodata)
    drawing = _Drawing(scene, colour_scale(color_by, phases, scene.buses.vm), color_by == "loading", ax)
    drawing.branches()
    drawing.buses()
    drawing.symbols()
    if len(scene.buses) <= 60 if labels is None else labels:
        drawing.labels(scene.buses["name" if labels in ("name", None) else "index"])
    if flows and phases:
        drawing.arrows()
    drawing.finish()
    return ax


class _Drawing:
    def __init__(self, scene: Scene, scale: Scale | None, by_loading: bool, ax: "Axes") -> None:
        from matplotlib import cm, colors

        self.scene, self.ax, self.legend = scene, ax, list[Any]()
        self.by_loading, self.by_voltage = by_loading, scale is not None and not by_loading
        self.size = float(np.clip(40 / max(len(scene.buses), 1), 0.01, 1))  # of marker areas
        self.is_crowded = len(scene.buses) > _CROWDED
        if scale is not None:
            palette = colors.LinearSegmentedColormap.from_list("", scale.colours).with_extremes(bad="0.6")
            self.scale = cm.ScalarMappable(colors.Normalize(scale.low - 1e-6, scale.high + 1e-6), palette)
            bar = ax.figure.colorbar(self.scale, ax=ax, label=scale.label, shrink=0.7)
            bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]

    def branches(self) -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.lines import Line2D

        for kind, stroke in STROKES.items():
            rows = self.scene.branches[self.scene.branches.kind == kind]
            if not len(rows):
                continue
            is_ac, dashes = kind in (AC_BRANCH, LATERAL), _DASHES[stroke.dash]
            by_voltage = self.by_voltage and self.is_crowded and is_ac  # there the buses are too small to show it
            values = rows.vm if by_voltage else None
            width = stroke.width * (max(self.size**0.3, 0.6) if is_ac else 1)
            lines = LineCollection(
                list(as_points(rows[["start", "end"]])),
                colors=self._by_loading(rows) if self.by_loading else self._colours(values, stroke.colour, rows.on),
                linewidths=width * (np.where(self.scene.is_overloaded(rows), 2, 1) if self.by_loading else 1),
                linestyles=[dashes if on else ":" for on in rows.on],
                zorder=1 if is_ac else 3.2 if self.is_crowded else 1.5,
            )
            self.ax.add_collection(lines)
            if kind != CONVERTER_LINK:
                colour = "0.3" if self.by_loading or by_voltage else stroke.colour
                self.legend.append(Line2D([], [], color=colour, ls=dashes, lw=stroke.width, label=kind))
        if self.by_loading and self.scene.is_overloaded(self.scene.branches).any():
            self.legend.append(Line2D([], [], color=OVERLOAD, lw=3, label="Overload"))

    def buses(self) -> None:
        buses = self.scene.buses
        for is_ac, rows in buses.groupby(buses.table == "bus"):
            area = self.size if is_ac else self.size**0.5 * (1 if (rows.level == 1).all() else 0.4)
            faces = self._colours(rows.vm if self.by_voltage else None, "0.3", rows.live, off="w")
            edges = np.where(rows.live, "none" if self.is_crowded and is_ac else "k", OFF)
            self._markers(rows, "AC bus" if is_ac else "DC bus", 75 * area, faces, edges, 3 if is_ac else 3.5)

    def symbols(self) -> None:
        for kind, rows in self.scene.symbols.groupby("kind", sort=False):
            is_link = kind in ("Converter", "LCC", "DC transformer")
            if kind == "Transformer" and len(rows) > _CROWDED / 3:  # they would hide the grid
                continue
            for stub in as_points(rows[["at", "bus"]].dropna()):
                self.ax.plot(*stub.T, color="0.3", lw=0.8, zorder=1)
            plain = self._colours(None, CONVERTER if is_link else "w", rows.on)
            faces = self._by_loading(rows) if self.by_loading and is_link else plain
            area = (190 if kind == "Transformer" else 90) * self.size ** (0.5 if kind == "Transformer" else 0.25)
            is_red = self.scene.is_overloaded(rows) if self.by_loading and kind == "Earth" else False  # it has no face
            self._markers(rows, kind, area, faces, np.where(is_red, OVERLOAD, np.where(rows.on, "k", OFF)), 4)

    def labels(self, texts: pd.Series) -> None:
        scene = self.scene
        self.ax.margins(0.09)  # room for the outermost labels
        style: dict[str, Any] = {"fontsize": 8, "zorder": 5, "parse_math": False, "textcoords": "offset points"}
        for (at, level, index), text in zip(
            scene.buses[["at", "level", "index"]].itertuples(False), texts, strict=True
        ):
            way = scene.free_direction(at, scene.symbols["at"][scene.symbols.bus == at].tolist())
            side = "left" if way.real > 0.4 else "right" if way.real < -0.4 else "center"
            if level > 0 or str(text) == str(index):  # one name is enough for a bipole's three buses
                offset = 7 * way.real, 10 * way.imag
                self.ax.annotate(
                    str(text).removesuffix(" plus"), (at.real, at.imag), offset, ha=side, va="center_baseline", **style
                )

    def arrows(self) -> None:
        rows, extent = self.scene.branches, np.ptp(as_points(self.scene.buses["at"]), axis=0).max()
        along = (rows.end - rows.start).to_numpy(complex) * np.sign(rows.p_mw.to_numpy(float))
        shown = (
            rows.on
            & (rows.kind != RETURN)
            & (abs(rows.p_mw) > 1e-4 * abs(rows.p_mw).max())
            & (abs(along) > 0.02 * extent)
        )
        shown &= ~(self.is_crowded & rows.kind.isin((AC_BRANCH, LATERAL)))
        if shown.any():
            has_symbol = rows.table.isin(self.scene.symbols.table)
            where = ((rows.start + rows.end) / 2 + 0.3 * along * has_symbol)[shown]
            along = along[shown]
            size = self.size**0.2
            shape = {"width": 0.018 * size, "scale": 11 / size, "headwidth": 4, "headlength": 5, "headaxislength": 4.2}
            style: dict[str, Any] = {"color": "0.15", "angles": "xy", "pivot": "mid", "units": "inches", "zorder": 2}
            self.ax.quiver(*as_points(where).T, *as_points(along / abs(along)).T, **shape, **style)

    def finish(self) -> None:
        self.ax.autoscale_view()
        self.ax.set_aspect("equal", adjustable="datalim")
        self.ax.set_axis_off()
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 5, "columnspacing": 1}
        self.ax.legend(handles=self.legend, frameon=False, fontsize=9, **place)

    def _colours(self, values: pd.Series | None, plain: str, on: pd.Series, off: str = OFF) -> list[Any]:
        colours = [plain] * len(on) if values is None else self.scale.to_rgba(values.to_numpy(float))
        return [colour if is_on else off for colour, is_on in zip(colours, on, strict=True)]

    def _by_loading(self, rows: pd.DataFrame) -> list[Any]:
        colours, is_overloaded = self._colours(rows.loading, "", rows.on), self.scene.is_overloaded(rows)
        return [OVERLOAD if is_over else colour for colour, is_over in zip(colours, is_overloaded, strict=True)]

    def _markers(self, rows: pd.DataFrame, kind: Any, area: float, faces: Any, edges: Any, layer: float) -> None:
        from matplotlib.lines import Line2D

        marker, (x, y) = _marker(kind), as_points(rows["at"]).T
        self.ax.scatter(x, y, area, faces, marker=marker, edgecolors=edges, linewidths=0.7, zorder=layer, label=kind)
        face = faces[0] if all(isinstance(face, str) for face in faces) and faces[0] != OFF else "w"
        size = 13 if kind == "Transformer" else 7
        self.legend.append(Line2D([], [], ls="", marker=marker, ms=size, mfc=face, mec="k", mew=0.7, label=kind))


def _marker(kind: str) -> Any:
    from matplotlib.path import Path

    def strokes(*ends: tuple[complex, complex]) -> list[Path]:
        return [Path(as_points(pair)) for pair in ends]

    box = Path(as_points([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j]), closed=True)
    drawn = {
        "Transformer": [Path.circle((-0.6, 0)), Path.circle((0.6, 0))],
        "Slack": [box, *strokes((-1 - 1j, 1 + 1j), (-1 + 1j, 1 - 1j))],
        "DC source": [Path.circle(), *strokes((-0.6 + 0.25j, 0.6 + 0.25j), (-0.3 - 0.25j, 0.3 - 0.25j))],
        "Earth": strokes((-1, 1), (-0.6 - 0.4j, 0.6 - 0.4j), (-0.2 - 0.8j, 0.2 - 0.8j)),
    }
    plain = {"AC bus": "o", "DC bus": "s", "Converter": "D", "LCC": ">", "DC transformer": "h"}
    return plain.get(kind) or Path.make_compound_path(*drawn[kind])
