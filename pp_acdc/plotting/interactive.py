"""The drawing of a hybrid grid for notebooks, with plotly."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.convert.write import result_name, solved_phases
from pp_acdc.plotting.common import CONVERTER, as_points
from pp_acdc.plotting.scene import CONVERTER_LINK, Scene
from pp_acdc.plotting.style import OFF, OVERLOAD, STROKES, Scale, check_color_by, colour_scale
from pp_acdc.studies.text_columns import texts

_SYMBOLS = {
    "AC bus": "circle", "DC bus": "square", "Converter": "diamond", "LCC": "triangle-right",
    "DC transformer": "hexagon", "Transformer": "circle-dot", "Slack": "square-x", "DC source": "circle-cross",
    "Earth": "triangle-down",
}  # fmt: skip
_ON_HOVER = (
    r"(vm|va)(_[abc]?n|_[abc]|_dc)?_(pu|degree)|v_kv|[pq](_[abc])?(_from|_hv|_dc)?_m(w|var)|pl_mw|i_ka"
    r"|(loading|unbalance)_percent|(alpha|gamma)_degree|limited|lam_p"
)
_SHADES = 10  # plotly has one colour for each trace of lines


def plot_grid_interactive(
    net: pandapowerNet, color_by: str | None = "auto", three_phase: bool | None = None, use_geodata: bool = True
) -> Any:
    """A plotly figure of the grid that can be zoomed, with each element's results on hover. Needs `interactive`.

    The arguments are those of `plot_grid`. A notebook shows the figure; `figure.write_html(path)` saves it.
    """
    try:
        from plotly import graph_objects as go
    except ImportError as error:
        raise ImportError('The interactive plot needs plotly: pip install "pp_acdc[interactive]"') from error
    phases = solved_phases(net, three_phase)
    check_color_by(color_by, phases)
    scene = Scene(net, phases, use_geodata)
    scale, by_loading = colour_scale(color_by, phases, scene.buses.vm), color_by == "loading"
    traces = [*_lines(scene, scale if by_loading else None), *_markers(scene, scale, by_loading)]
    figure = go.Figure([go.Scatter(**trace) for trace in traces])
    if scale is not None:
        axis = {"colorscale": list(scale.colours), "cmin": scale.low, "cmax": scale.high, "colorbar_title": scale.label}
        figure.update_layout(coloraxis=axis)
    figure.update_xaxes(visible=False).update_yaxes(visible=False, scaleanchor="x")
    return figure.update_layout(template="plotly_white", legend_orientation="h", margin=dict.fromkeys("lrtb", 10))


def _lines(scene: Scene, scale: Scale | None) -> list[dict[str, Any]]:
    from plotly.colors import make_colorscale, sample_colorscale

    rows = scene.branches
    colours = rows.kind.map({kind: stroke.colour for kind, stroke in STROKES.items()})
    if scale is not None:
        shades = sample_colorscale(make_colorscale(scale.colours), _SHADES + 1)
        shade = (rows.loading * _SHADES / scale.high).round().clip(upper=_SHADES)
        colours = shade.map(dict(enumerate(shades))).fillna("#999999").mask(scene.is_overloaded(rows), OVERLOAD)
    traces, listed = [], {CONVERTER_LINK}
    for (kind, colour, is_on), alike in rows.groupby(["kind", colours.where(rows.on, OFF), "on"]):
        line = {"color": colour, "width": STROKES[kind].width * 1.2, "dash": STROKES[kind].dash if is_on else "dot"}
        traces.append(_segments(alike[["start", "end"]], line) | {"name": kind, "legendgroup": kind})
        traces[-1]["showlegend"] = bool(is_on) and kind not in listed
        listed |= {kind} if is_on else set()
    return [*traces, _segments(scene.symbols[["at", "bus"]].dropna(), {"color": "#4d4d4d", "width": 1})]


def _segments(ends: pd.DataFrame, line: dict[str, Any]) -> dict[str, Any]:
    x, y = as_points(np.column_stack([ends, np.full(len(ends), complex(np.nan, np.nan))]).ravel()).T
    return {"x": x, "y": y, "mode": "lines", "line": line, "hoverinfo": "skip", "showlegend": False}


def _markers(scene: Scene, scale: Scale | None, by_loading: bool) -> list[dict[str, Any]]:
    """Each branch has an unseen one in its middle, for the hover."""
    buses, size = scene.buses, float(np.clip(12 * (40 / max(len(scene.buses), 1)) ** 0.3, 3, 12))
    plain = scene.branches[~scene.branches.table.isin(scene.symbols.table)]
    traces = [_points(scene, plain.assign(at=(plain.start + plain.end) / 2), {"opacity": 0, "size": 8})]
    for is_ac, rows in buses.groupby(buses.table == "bus"):
        colour = {"color": rows.vm, "coloraxis": "coloraxis"} if scale and not by_loading else {"color": "#4d4d4d"}
        traces.append(_points(scene, rows, colour | {"size": size}, "AC bus" if is_ac else "DC bus"))
    for kind, rows in scene.symbols.groupby("kind"):
        colour = {"color": CONVERTER if kind in ("Converter", "LCC", "DC transformer") else "white"}
        marker = colour | {"size": size if kind == "Transformer" else 13, "line": {"color": "black", "width": 1}}
        traces.append(_points(scene, rows, marker, kind))
    traces[0]["marker"] |= {"color": plain.loading, "coloraxis": "coloraxis"} if by_loading else {}
    return traces


def _points(scene: Scene, rows: pd.DataFrame, marker: dict[str, Any], kind: Any = None) -> dict[str, Any]:
    hover = {table: _descriptions(scene, table) for table in rows.table.unique()}
    x, y = as_points(rows["at"]).T
    return {
        "x": x, "y": y, "mode": "markers", "marker": marker | {"symbol": _SYMBOLS.get(kind, "circle")}, "name": kind,
        "text": [hover[table][index] for table, index in zip(rows.table, rows["index"], strict=True)],
        "hoverinfo": "text", "showlegend": kind is not None,
    }  # fmt: skip


def _descriptions(scene: Scene, table: str) -> dict[int, str]:
    descriptions = {}
    results = scene.net.get(result_name(table, scene.phases), pd.DataFrame()) if scene.phases else pd.DataFrame()
    values = results.filter(regex=f"^({_ON_HOVER})$").to_dict("index")
    for index, name in texts(scene.net[table]).items():
        lines = [f"<b>{table} {index}</b> {escape(name, quote=False)}"]  # plotly would show &quot; as it stands
        for column, value in values.get(index, {}).items():
            if value != "" and not pd.isna(value):
                lines.append(f"{column}: {value if isinstance(value, str) else format(value, '.5g')}")
        descriptions[int(index)] = "<br>".join(lines)
    return descriptions
