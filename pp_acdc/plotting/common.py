"""What the plots share."""

from typing import TYPE_CHECKING

from pp_acdc.errors import Finding, NetworkError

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


def no_results() -> NetworkError:
    return NetworkError([Finding("net", (), "", "has no results to plot; run it first")])
