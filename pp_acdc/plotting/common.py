"""What the plots share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, NetworkError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
AC, DC, CONVERTER = "#0072B2", "#D55E00", "#009E73"
PHASE_COLOURS = {"a": "#0072B2", "b": "#E69F00", "c": "#CC79A7"}
_LONGEST_LABEL = 32  # letters; longer ones would squeeze the plot itself


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install 'pp_acdc[plot]'") from error
    return pyplot


def axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    return ax if ax is not None else pyplot().subplots(figsize=size, layout="constrained")[1]


def as_points(values: Any) -> Array:
    """Complex places as pairs of x and y."""
    values = np.asarray(values, dtype=complex)
    return np.stack([values.real, values.imag], axis=-1)


def shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def no_results() -> NetworkError:
    return NetworkError([Finding("net", (), "", "has no results to plot; run it first")])
