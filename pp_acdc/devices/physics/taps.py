"""Tap changers: the complex factor by which each multiplies the rated voltage of its winding."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding
from pp_acdc.tables.table import Table


def tap_factors(trafo: Table, sides: tuple[str, ...]) -> list[Array]:
    """The factor on each of these windings, from all the transformer's tap changers."""
    factors = [np.ones(len(trafo), dtype=complex) for _ in sides]
    for tap in _changers(trafo):
        factor = _factor(trafo, tap)
        on_side = [np.where(trafo[f"{tap}_side"] == side, factor, 1) for side in sides]
        factors = [so_far * more for so_far, more in zip(factors, on_side, strict=True)]
    return factors


def idle_taps(trafo: Table, sides: tuple[str, ...]) -> list[Finding]:
    """Tap changers that stand off neutral and do nothing, each under the first column that it lacks."""
    found = []
    for tap in _changers(trafo):
        kind, position, neutral = (trafo[f"{tap}_{name}"] for name in ("changer_type", "pos", "neutral"))
        percent, degree = _step_sizes(trafo, tap)
        tabled = trafo.tap_dependency_table & (tap == "tap")
        stepped = ~tabled & (abs(position - np.nan_to_num(neutral)) > 0)
        if not (stepped.any() or tabled.any()):
            continue
        moved = stepped | (tabled & (trafo.columns.get("tabled_tap_factor", 1) != 1))
        causes = [
            (stepped & (kind == ""), "changer_type", "it is blank (the usual type is 'Ratio')"),
            (stepped & (kind == "Tabular"), "dependency_table", "the type is 'Tabular', but no table is in use"),
            (stepped & np.isnan(neutral), "neutral", "it is blank"),
            (stepped & (percent == 0) & ((degree == 0) | (kind != "Ideal")), "step_percent", "it is blank or 0"),
            (moved & ~np.isin(trafo[f"{tap}_side"], sides), "side", f"it is not one of {', '.join(sides)}"),
        ]
        named = np.zeros(len(trafo), dtype=bool)
        for rows, column, cause in causes:
            found += trafo.findings(rows & ~named, f"{tap}_{column}", f"{cause}, so {tap}_pos does not move the ratio")
            named = named | rows
    return found


def _changers(trafo: Table) -> list[str]:
    """The prefixes of the tap changers that some row has."""
    return [tap for tap in ("tap", "tap2") if f"{tap}_pos" in trafo.columns and not np.isnan(trafo[f"{tap}_pos"]).all()]


def _step_sizes(trafo: Table, tap: str) -> tuple[Array, Array]:
    return np.nan_to_num(trafo[f"{tap}_step_percent"]), np.nan_to_num(trafo[f"{tap}_step_degree"])


def _factor(trafo: Table, tap: str) -> Array:
    """With k = tap_pos − tap_neutral steps of size u = tap_step_percent / 100 and angle φ = tap_step_degree:

    Ratio, Symmetrical    n = 1 + k u e^(jφ)
    Ideal                 n = e^(jkφ), or e^(j 2 asin(k u / 2)) if the step is given in percent
    from a table          n = voltage_ratio · e^(j angle_deg)
    """
    kind, steps = trafo[f"{tap}_changer_type"], np.nan_to_num(trafo[f"{tap}_pos"] - trafo[f"{tap}_neutral"])
    percent, degree = _step_sizes(trafo, tap)
    boost, angle = steps * percent / 100, np.deg2rad(degree)
    factor = np.where((kind == "Ratio") | (kind == "Symmetrical"), 1 + boost * np.exp(1j * angle), 1)
    ideal = kind == "Ideal"
    if ideal.any():
        turn = np.where(angle != 0, steps * angle, 2 * np.arcsin(ideal * boost / 2))
        factor = np.where(ideal, np.exp(1j * turn), factor)
    if tap == "tap" and trafo.tap_dependency_table.any():
        factor = np.where(trafo.tap_dependency_table, trafo.columns.get("tabled_tap_factor", 1), factor)
    return factor
