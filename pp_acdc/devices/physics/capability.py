"""Capability curves: the reactive limits of a `gen` or `sgen` at the active power that it is set to supply."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, filled
from pp_acdc.errors import Finding
from pp_acdc.options import Options
from pp_acdc.tables.side_tables import read_side_table
from pp_acdc.tables.spec import BLANK, choice, number
from pp_acdc.tables.table import Table

_STYLE = choice("curve_style", ("straightLineYValues", "constantYValue"), "straightLineYValues")
_POINTS = [number("id_q_capability_curve"), number("p_mw"), number("q_min_mvar", BLANK), number("q_max_mvar", BLANK)]
_CURVE = "id_q_capability_characteristic"


def with_curve_limits(
    name: str, table: Table, net: Mapping[str, Any], options: Options, findings: list[Finding]
) -> Table:
    """The table with `min_q_mvar` and `max_q_mvar` from the curves, for the rows that have one."""
    used = table.reactive_capability_curve & table.in_service
    on_curve = {name: net[name].loc[used]}
    stepwise = np.zeros(len(table), dtype=bool)
    stepwise[used] = read_side_table(on_curve, name, [_STYLE], findings).curve_style == "constantYValue"
    p = np.fmin(np.fmax(table.p_mw, table.min_p_mw), table.max_p_mw) if options.enforce_p_lims else table.p_mw
    p = p * table.scaling

    points = read_side_table(net, "q_capability_curve_table", _POINTS, findings)
    limits = np.full((2, *p.shape), np.nan)
    for curve in np.unique(table[_CURVE][used]):
        rows = used & np.isclose(table[_CURVE], curve, rtol=0, equal_nan=True)
        own = points[points.id_q_capability_curve == curve]
        for limit, side in zip(limits, ("min", "max"), strict=True):
            function = _characteristic(net, curve, side)
            if type(function).__name__ == "Characteristic":
                limit[..., rows] = _on_curve(p[..., rows], function.x_vals, function.y_vals, stepwise[rows])
            elif callable(function):  # a spline, or the user's own
                limit[..., rows] = np.vectorize(function, otypes=[float])(p[..., rows])
            elif len(own):
                limit[..., rows] = _on_curve(p[..., rows], own.p_mw, own[f"q_{side}_mvar"], stepwise[rows])
            else:
                message = "is in neither net.q_capability_characteristic nor net.q_capability_curve_table"
                findings += table.findings(rows, _CURVE, message)
                break
    findings += table.findings(limits[0] > limits[1], _CURVE, "at this p_mw the curve's q_min exceeds its q_max")

    if name == "sgen":  # its limits bound q_mvar before that is scaled
        limits = limits / np.where(table.scaling == 0, 1, table.scaling)
        limits = np.where(table.scaling < 0, limits[::-1], limits)
    lower, upper = limits
    return table.with_columns(min_q_mvar=filled(lower, table.min_q_mvar), max_q_mvar=filled(upper, table.max_q_mvar))


def idle_curves(name: str, table: Table, net: Mapping[str, Any]) -> list[Finding]:
    """Curves that are not in use though nobody switched them off, and points that were edited after their objects."""
    used, curves = table.reactive_capability_curve, table[_CURVE]
    if not (curves >= 0).any():
        return []
    # pandapower sets the flag when it makes the objects, and only in rows with a style.
    style = read_side_table(net, name, [choice(_STYLE.name, _STYLE.choices, "")], []).curve_style.to_numpy()
    never_set = (style == "") | np.array([_characteristic(net, curve, "min") is None for curve in curves])
    message = f"it is False, so the curve that {_CURVE} names sets no limits"
    found = table.findings(~used & (curves >= 0) & never_set, "reactive_capability_curve", message)

    points = read_side_table(net, "q_capability_curve_table", _POINTS, [])
    stale = [curve for curve, own in points.groupby("id_q_capability_curve") if _outdated(net, curve, own)]
    message = (
        "its points in net.q_capability_curve_table differ from net.q_capability_characteristic, which is used; "
        "call pandapower's create_q_capability_characteristics_object again"
    )
    return found + table.findings(used & np.isin(curves, stale), _CURVE, message)


def _outdated(net: Mapping[str, Any], curve: float, points: pd.DataFrame) -> bool:
    for side in ("min", "max"):
        function = _characteristic(net, curve, side)
        if type(function).__name__ == "Characteristic":
            kept = np.array([function.x_vals, function.y_vals], dtype=float).T
            given = points[["p_mw", f"q_{side}_mvar"]].to_numpy()
            if kept.shape != given.shape or not np.allclose(kept, given, equal_nan=True):
                return True
    return False


def _characteristic(net: Mapping[str, Any], curve: float, side: str) -> Any:
    """The object that pandapower makes of a curve's points, or None."""
    objects, column = net.get("q_capability_characteristic"), f"q_{side}_characteristic"
    return objects[column].get(curve) if isinstance(objects, pd.DataFrame) and column in objects else None


def _on_curve(p: Array, x: Any, y: Any, stepwise: Array) -> Array:
    """Straight lines between the points, or each value held up to the next point. Beyond the ends it is flat."""
    points = np.array([x, y], dtype=float)
    x, y = points[:, np.argsort(points[0], kind="stable")]
    rounding = 1e-12 * abs(p)  # a scaled power that lies on a point belongs to that point
    return np.where(stepwise, y[(np.searchsorted(x, p + rounding, side="right") - 1).clip(0)], np.interp(p, x, y))
