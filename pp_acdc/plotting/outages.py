"""The result of an outage study at a glance."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_acdc.errors import Finding, NetworkError
from pp_acdc.plotting.common import AC, CONVERTER, pyplot, shortened
from pp_acdc.plotting.limits import AT_LIMIT
from pp_acdc.plotting.style import OVERLOAD
from pp_acdc.studies.n_minus_1 import NMinus1Result
from pp_acdc.studies.n_minus_1.outages import INTACT
from pp_acdc.studies.text_columns import label, texts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KINDS = {
    "no solution": "k", "unsupplied": "0.6", "overload": OVERLOAD, "undervoltage": "#E69F00", "overvoltage": AC,
    "neutral shift": "#CC79A7", "other limit": CONVERTER,
}  # fmt: skip
_LOST = {"lost_load_mw": "load", "lost_generation_mw": "generation"}
_NEEDED = ["outage", "violation", "table", "index", "value", "limit", "intact_value", *_LOST]


def plot_n_minus_1(result: pd.DataFrame, top: int = 12) -> "Figure":
    """The `top` outages by the power lost and the violations added, and the `top` elements by their worst loading.

    result: what `run_n_minus_1` returns, or some of its rows; then only what those rows tell is drawn. With
        several steps, each outage is shown in its worst.
    """
    if lacking := [column for column in _NEEDED if column not in getattr(result, "columns", ())]:
        message = f"lacks {', '.join(lacking)}; pass the result of run_n_minus_1, or some rows of it with all columns"
        raise NetworkError([Finding("result", (), "", message)])
    if not isinstance(top, int | np.integer) or top < 1:
        raise NetworkError([Finding("option", ("top",), "", f"{top!r} is not a positive whole number")])
    if isinstance(result, NMinus1Result) and hasattr(result, "outages"):
        outages, worst = result.outages, result.worst_loading
    else:
        outages, worst = _outages_of(result), _worst_loading_of(result)
    if "step" in result:
        result, outages = _in_worst_steps(result, outages)
    worst = worst.nlargest(top, "loading_percent")[::-1]
    rows = min(top, max(len(outages), len(worst), 4))
    figure, (left, right) = pyplot().subplots(1, 2, figsize=(12, 1.8 + 0.32 * rows), layout="constrained")
    _violations(result, outages, top, left)
    _loadings(worst, texts(outages), right)
    return figure


def _in_worst_steps(rows: pd.DataFrame, outages: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each outage in the step in which it has no solution, or else loses the most, or else violates the most."""
    keys = pd.MultiIndex.from_frame(rows[["step", "outage"]])
    counts = pd.DataFrame({"failed": (rows.violation == "no solution").to_numpy(), "all": 1}, keys)
    counts = counts.groupby(level=[0, 1]).sum().reindex(outages.index, fill_value=0)
    ranked = outages.iloc[np.lexsort((counts["all"], outages[list(_LOST)].sum(axis=1), counts.failed))]
    chosen = ranked[~ranked.index.get_level_values("outage").duplicated(keep="last")]
    return rows[keys.isin(chosen.index)], chosen.droplevel("step")


def _outages_of(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(name=texts(rows, "outage_name"))[rows.outage != INTACT]
    return rows.groupby(["step", "outage"] if "step" in rows else "outage", sort=False).agg(
        {"name": "first", **dict.fromkeys(_LOST, "sum")}
    )


def _worst_loading_of(rows: pd.DataFrame) -> pd.DataFrame:
    overloads = rows[rows.violation == "overload"].sort_values("value", ascending=False, kind="stable")
    worst = overloads.drop_duplicates(["table", "index"]).astype({"index": int, "value": float})
    return worst.set_index(["table", "index"]).rename(
        columns={"value": "loading_percent", "intact_value": "intact_percent", "limit": "limit_percent"}
    )


def _violations(result: pd.DataFrame, outages: pd.DataFrame, top: int, ax: "Axes") -> None:
    beyond = np.sign(result.value - result.limit) * (result.intact_value - result.limit)
    added = result[(result.outage != INTACT) & ~(beyond > AT_LIMIT * abs(result.limit))]
    kinds = added.violation.where(added.violation.isin(_KINDS), "other limit")
    counts = added.groupby(["outage", kinds]).size().unstack(fill_value=0)
    counts = counts.reindex(index=outages.index, columns=list(_KINDS), fill_value=0)
    lost, number = outages[list(_LOST)].fillna(0), counts.sum(axis=1).to_numpy()
    order = np.lexsort((number, lost.sum(axis=1), counts["no solution"], number > 0))
    order = order[((number > 0) | lost.any(axis=1).to_numpy())[order]][-top:]
    shown, start = counts.iloc[order], np.zeros(len(order))
    for kind in shown.columns[shown.any()]:
        ax.barh(np.arange(len(shown)), shown[kind], left=start, color=_KINDS[kind], label=kind)
        start = start + shown[kind].to_numpy()
    for row, amounts in enumerate(lost.iloc[order].to_numpy()):
        parts = [f"{_megawatts(mw)} of {what}" for mw, what in zip(amounts, _LOST.values(), strict=True) if mw]
        text = "\n".join(f" {part} lost" for part in parts)
        ax.annotate(text, (start[row], row), va="center", fontsize=8, linespacing=1)
    labels = [shortened(label(str(outage), name)) for outage, name in texts(outages).iloc[order].items()]
    ax.set_yticks(np.arange(len(shown)), labels, parse_math=False)
    ax.set(xlabel="Violations that the intact net does not have", xlim=(0, 2.2 * start.max(initial=1)))
    ax.set_ylim(-0.6, max(len(shown), 1) - 0.4)
    title = f"{np.count_nonzero(number)} of {len(outages)} outages add violations"
    ax.set_title(title if len(outages) else "No outage to show")
    ax.locator_params(axis="x", integer=True)
    if start.any():
        ax.legend(frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3.5)


def _megawatts(mw: float) -> str:
    return f"{mw:.4g} MW" if mw < 1000 else f"{mw:.0f} MW"


def _loadings(worst: pd.DataFrame, outage_names: pd.Series, ax: "Axes") -> None:
    rows, percent = np.arange(len(worst)), worst.loading_percent.clip(upper=1000)
    limit = worst.limit_percent.to_numpy(float)
    colours = np.where(worst.loading_percent > limit * (1 + AT_LIMIT), OVERLOAD, AC)
    ax.barh(rows, percent, color=colours, alpha=0.45, label="worst outage")
    ax.barh(rows, worst.intact_percent.clip(upper=1000), 0.35, color="0.25", label="intact")
    for row, (value, outage) in enumerate(zip(percent, worst.outage, strict=True)):
        cause = "" if outage == INTACT else f" {shortened(label(str(outage), outage_names.get(outage, '')))}"
        ax.annotate(cause, (value, row), va="center", fontsize=8, parse_math=False)
    ax.vlines(limit, rows - 0.5, rows + 0.5, color="0.3", lw=0.9, ls="--", label="limit")
    labels = [shortened(label(f"{table} {index}", name)) for (table, index), name in texts(worst).items()]
    ax.set_yticks(rows, labels, parse_math=False)
    right = np.nanmax([190, *1.9 * percent, *1.05 * limit])  # with room for the names beside the bars
    ax.set(xlabel="Loading (%)", xlim=(0, right), title="Worst loading, and its cause")
    if len(worst):
        ax.legend(frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3.5)
