"""Capability curves: the least and the most reactive power that a unit supplies, by its active power."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.exchange.cgmes.objects import Objects


class Curves:
    """The curves of some units. Their points are joined by straight lines, whatever their `curveStyle`."""

    def __init__(self, curves: Objects) -> None:
        points = curves.model.of("CurveData")
        distinct = curves.model.objects(dict.fromkeys(curves.ids))
        curve = points.link("Curve").position_in(distinct)
        points, curve = points[curve >= 0], curve[curve >= 0]
        q_mvar = np.sort([points.limit("y1value"), points.limit("y2value")], axis=0)
        columns = {"id_q_capability_curve": curve, "p_mw": points.limit("xvalue")}
        table = pd.DataFrame(columns | {"q_min_mvar": q_mvar[0], "q_max_mvar": q_mvar[1]}).dropna()
        self.table = table.sort_values(list(columns), ignore_index=True)
        self.number = curves.position_in(distinct)
        self.has_curve = np.isin(self.number, self.table.id_q_capability_curve)

    def at(self, p_mw: Array) -> Array:
        """(least or most, units), and NaN without a curve."""
        limits = np.full((2, len(p_mw)), np.nan)
        values, rows_of = self.table.to_numpy(), self.table.groupby("id_q_capability_curve").indices
        for unit in np.flatnonzero(self.has_curve):
            _, p, *sides = values[rows_of[self.number[unit]]].T
            limits[:, unit] = [np.interp(p_mw[unit], p, q) for q in sides]
        return limits

    def columns(self, rows: Array) -> dict[str, Array]:
        """For `gen` and `sgen`."""
        has_curve = self.has_curve[rows]
        if not has_curve.any():
            return {}
        return {
            "reactive_capability_curve": has_curve,
            "id_q_capability_characteristic": np.where(has_curve, self.number[rows], np.nan),
            "curve_style": np.array(["straightLineYValues" if has else None for has in has_curve], dtype=object),
        }

    def add_table(self, net: pandapowerNet) -> None:
        if len(self.table):
            net["q_capability_curve_table"] = self.table
