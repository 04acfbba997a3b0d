"""What the plots share."""

from typing import TYPE_CHECKING

import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.errors import Finding, NetworkError
from pp_acdc.results.write import result_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
AC, DC, CONVERTER = "#0072B2", "#D55E00", "#009E73"
PHASE_COLOURS = {"a": "#0072B2", "b": "#E69F00", "c": "#CC79A7"}


def axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return ax if ax is not None else pyplot.subplots(figsize=size, layout="constrained")[1]


def solved_phases(net: pandapowerNet, three_phase: bool | None, by_default: tuple[int, int] = (1, 3)) -> int:
    """1 or 3: the kind of results asked for, or else the first kind in `by_default` that the net has. 0 for none."""

    def solved(phases: int) -> bool:
        tables = [name for name in ("bus", "dc_bus", "bus_dc") if len(net.get(name, ()))]
        frames = [net.get(result_name(name, phases), pd.DataFrame()) for name in tables]
        current = all(frame.index.equals(net[name].index) for name, frame in zip(tables, frames, strict=True))
        return current and any(frame.filter(regex="^vm").notna().any(axis=None) for frame in frames)

    wanted = by_default if three_phase is None else [3 if three_phase else 1]
    return next(filter(solved, wanted), 0)


def no_results() -> NetworkError:
    return NetworkError([Finding("net", (), "", "has no results to plot; run it first")])
