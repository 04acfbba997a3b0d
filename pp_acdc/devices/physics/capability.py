"""Capability curves: the reactive limits of a `gen` or `sgen`, as functions of its active power."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, filled
from pp_acdc.derivatives.traced import plain
from pp_acdc.equations.dual import Value
from pp_acdc.errors import Finding
from pp_acdc.options import Options
from pp_acdc.tables.side_tables import read_side_table
from pp_acdc.tables.spec import BLANK, choice, number
from pp_acdc.tables.table import Table

_STYLE = choice("curve_style", ("straightLineYValues", "constantYValue"), "straightLineYValues")
_POINTS = [number("id_q_capability_curve"), number("p_mw"), number("q_min_mvar", BLANK), number("q_max_mvar", BLANK)]
_CURVE = "id_q_capability_characteristic"
CURVES = ("q_min_curve", "q_max_curve")  # columns of a `Curve` or None for each row, which `with_curves` adds
_STEP = 1e-6  # MW, by which a slope is taken
_FAR = 1e6  # MW


class Curve(NamedTuple):
    """Straight lines between points, which are flat beyond the ends; or else any `function` of plain numbers."""

    x: Array = np.zeros(0)
    y: Array = np.zeros(0)
    function: Callable[[Array], Array] | None = None

    @staticmethod
    def through(x: Any, y: Any, is_stepwise: bool) -> "Curve":
        """A stepwise one holds each value up to the next point."""
        points = np.array([x, y], dtype=float)
        x, y = points[:, np.argsort(points[0], kind="stable")]
        return Curve(x, y, partial(_held, x, y) if is_stepwise else None)

    def at(self, p: Array) -> Array:
        return np.interp(p, self.x, self.y) if self.function is None else self.function(p)

    def as_bounds(self, p: Value, side: int) -> Value:
        """(lines, rows) bounds on Q at the (1, rows) `p`, of which the tightest is the curve. `side` is 1 for q_max.

        Each segment gives its own line, so that an optimum at a corner meets two smooth bounds and no kink.
        """
        value, x, y = plain(p), self.x, self.y
        if self.function is not None or len(x) < 2:
            slope = 0 if len(x) else (self.at(value + _STEP) - self.at(value - _STEP)) / (2 * _STEP)
            return self.at(value) + slope * (p - value)
        if side * y[0] > side * y[1]:  # the flat part beyond an end is a segment too, where it cuts the corner off
            x, y = np.append(x[0] - _FAR, x), np.append(y[0], y)
        if side * y[-1] > side * y[-2]:
            x, y = np.append(x, x[-1] + _FAR), np.append(y, y[-1])
        slope, within = np.diff(y) / np.maximum(np.diff(x), _STEP), np.clip(p, x[0], x[-1])
        lines = y[:-1, None] + slope[:, None] * (within - x[:-1, None])
        own = (np.searchsorted(x, value) - 1).clip(0, len(slope) - 1)
        return side * np.maximum(side * lines, side * (y[own] + slope[own] * (within - x[own])))


def rows_on(curves: Array) -> Iterator[tuple[Curve, Array]]:
    """Each distinct curve in a column, with its rows."""
    for curve in {id(curve): curve for curve in curves if curve is not None}.values():
        yield curve, np.flatnonzero([own is curve for own in curves])


def with_curves(name: str, table: Table, net: Mapping[str, Any], findings: list[Finding]) -> Table:
    """The table with the columns `CURVES`."""
    used = table.reactive_capability_curve & table.in_service
    is_stepwise = np.zeros(len(table), dtype=bool)
    styles = read_side_table({name: net[name].loc[used]}, name, [_STYLE], findings).curve_style
    is_stepwise[used] = styles == "constantYValue"
    points = read_side_table(net, "q_capability_curve_table", _POINTS, findings)

    @cache
    def curve_of(number: float, side: str, is_stepwise: bool) -> Curve | None:
        function, own = _characteristic(net, number, side), points.take(points.id_q_capability_curve == number)
        if type(function).__name__ == "Characteristic":
            return Curve.through(function.x_vals, function.y_vals, is_stepwise)
        if callable(function):  # a spline, or the user's own
            return Curve(function=np.vectorize(function, otypes=[float]))
        return Curve.through(own.p_mw, own[f"q_{side}_mvar"], is_stepwise) if len(own) else None

    curves = np.full((2, len(table)), None, dtype=object)
    for row in np.flatnonzero(used):
        for place, side in enumerate(("min", "max")):
            curves[place, row] = curve_of(table[_CURVE][row], side, bool(is_stepwise[row]))
    table = table.with_columns(**dict(zip(CURVES, curves, strict=True)))
    message = "is in neither net.q_capability_characteristic nor net.q_capability_curve_table"
    findings += table.findings(used & ~(table.has(CURVES[0]) & table.has(CURVES[1])), _CURVE, message)
    return table


def at_set_power(table: Table, options: Options, scales_q: bool, findings: list[Finding]) -> Table:
    """For a power flow: `min_q_mvar` and `max_q_mvar` from the curves. `scales_q` if they bound Q before scaling."""
    p = np.fmin(np.fmax(table.p_mw, table.min_p_mw), table.max_p_mw) if options.enforce_p_lims else table.p_mw
    p = p * table.scaling
    limits = np.full((2, *p.shape), np.nan)
    for limit, column in zip(limits, CURVES, strict=True):
        for curve, rows in rows_on(table[column]):
            limit[..., rows] = curve.at(p[..., rows])
    findings += table.findings(limits[0] > limits[1], _CURVE, "at this p_mw the curve's q_min exceeds its q_max")
    if scales_q:
        limits = limits / np.where(table.scaling == 0, 1, table.scaling)
        limits = np.where(table.scaling < 0, limits[::-1], limits)
    columns = {name: values for name, values in table.columns.items() if name not in CURVES}
    columns |= {"min_q_mvar": filled(limits[0], table.min_q_mvar), "max_q_mvar": filled(limits[1], table.max_q_mvar)}
    return Table(table.names, columns)


def idle_curves(name: str, table: Table, net: Mapping[str, Any]) -> list[Finding]:
    """Curves that are not in use though nobody switched them off, and points that were edited after their objects."""
    used, curves = table.reactive_capability_curve, table[_CURVE]
    if not (curves >= 0).any():
        return []
    # pandapower sets the flag when it makes the objects, and only in rows with a style.
    style = read_side_table(net, name, [choice(_STYLE.name, _STYLE.choices, "")], []).curve_style
    never_set = (style == "") | np.array([_characteristic(net, curve, "min") is None for curve in curves])
    message = f"it is False, so the curve that {_CURVE} names sets no limits"
    found = table.findings(~used & (curves >= 0) & never_set, "reactive_capability_curve", message)

    points = pd.DataFrame(read_side_table(net, "q_capability_curve_table", _POINTS, []).columns)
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


def _held(x: Array, y: Array, p: Array) -> Array:
    rounding = 1e-12 * abs(p)  # a scaled power that lies on a point belongs to that point
    return y[(np.searchsorted(x, p + rounding, side="right") - 1).clip(0)]
