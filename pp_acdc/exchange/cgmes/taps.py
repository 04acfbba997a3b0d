"""What a tap changer does to its winding at each step, by IEC 61970-301.

It multiplies the rated voltage by a complex n. With k steps from neutral, each of the size u or the angle δ:

    ratio          n = 1 + k u                      asymmetrical   n = 1 + k u e^(jθ)
    linear         n = e^(jkδ)                      symmetrical    n = e^(j 2 atan(k u / 2))

A phase shifter's reactance rises from xMin to xMax with |n − 1|², the square of the voltage that it adds in series.
A table replaces all of that.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, filled
from pp_acdc.exchange.cgmes.objects import Objects

PHASE_SHIFTERS = tuple(f"PhaseTapChanger{kind}" for kind in ("Linear", "Symmetrical", "Asymmetrical", "Tabular"))
_MOST_STEPS = 1000


class Effect(NamedTuple):
    """Factors on the winding's voltage, and on the transformer's impedance and admittance."""

    n: Array
    r: Array
    x: Array
    g: Array
    b: Array


class TapChangers:
    def __init__(self, changers: Objects, x_ohm: Array) -> None:
        """`x_ohm` is the reactance that xMin and xMax stand for, at two voltages. The nearer to those counts."""
        self.objects = changers
        changers.refuse(~changers.are("RatioTapChanger", *PHASE_SHIFTERS), "this kind of tap changer is not supported")
        self.shifts_phase = changers.are(*PHASE_SHIFTERS)
        self.low, self.high = changers.required("lowStep"), changers.required("highStep")
        self.low, self.high = np.minimum(self.low, self.high), np.maximum(self.low, self.high)
        changers.refuse(self.high - self.low > _MOST_STEPS, f"it has more than {_MOST_STEPS} steps")
        self.neutral = changers.required("neutralStep")
        stored = changers.described_by("SvTapStep", "TapChanger", "position").number("position")
        self.position = filled(stored, changers.number("step", changers.number("normalStep", self.neutral)))
        is_beyond = (self.position < self.low) | (self.position > self.high)
        changers.note(is_beyond, "its step lies outside lowStep and highStep, and is used as it is")

        self._read_tables()
        self._read_laws(x_ohm)

    def _read_tables(self) -> None:
        changers = self.objects
        table = changers.required_link("RatioTapChangerTable").or_else(changers.required_link("PhaseTapChangerTable"))
        points = changers.model.of("RatioTapChangerTablePoint", "PhaseTapChangerTablePoint")
        owner = points.link("RatioTapChangerTable").or_else(points.link("PhaseTapChangerTable"))
        is_used = owner.position_in(table) >= 0
        points, owner = points[is_used], owner[is_used]
        ratio = points.number("ratio", 1.0)
        columns = {
            "step": points.required("step"),
            "ratio": np.where(ratio > 0, ratio, 1.0),  # phase shifters' tables often have 0 for "unchanged"
            "angle": np.deg2rad(points.number("angle", 0.0)),
            **{name: 1 + points.number(name, 0.0) / 100 for name in "rxgb"},
        }
        frame = pd.DataFrame(columns).sort_values("step")
        values = frame.to_numpy()
        self._points = {key: values[rows].T for key, rows in frame.groupby(owner.ids[frame.index]).indices.items()}
        self._table = table.ids
        self.has_table = np.zeros(len(changers), dtype=bool)
        for row in np.flatnonzero(table.position_in(owner) >= 0):
            steps = self._points[table.ids[row]][0]
            if np.isin([np.floor(self.position[row]), np.ceil(self.position[row])], steps).all():
                self.has_table[row] = True
                self.low[row], self.high[row] = np.clip([self.low[row], self.high[row]], steps[0], steps[-1])
        message = "no table has a point for its present step"
        changers.refuse(changers.are("PhaseTapChangerTabular") & ~self.has_table, message)
        changers.note(table.are_given & ~self.has_table, f"{message}, so it goes by its stepVoltageIncrement")

    def _read_laws(self, x_ohm: Array) -> None:
        changers, by_law = self.objects, ~self.has_table
        is_ratio, self._is_asymmetrical = ~self.shifts_phase, changers.are("PhaseTapChangerAsymmetrical")
        is_linear = changers.are("PhaseTapChangerLinear")
        self._is_symmetrical = changers.are("PhaseTapChangerSymmetrical")
        moves = by_law & (self.position != self.neutral)
        self.step_percent = np.where(
            is_ratio,
            changers.required("stepVoltageIncrement", moves & is_ratio),
            changers.required("voltageStepIncrement", moves & (self._is_asymmetrical | self._is_symmetrical)),
        )
        self._is_linear = is_linear
        self.step_degree = np.where(
            is_linear,
            changers.required("stepPhaseShiftIncrement", moves & is_linear),
            changers.required("windingConnectionAngle", by_law & self._is_asymmetrical),
        )
        distance = abs(np.log(filled(changers.positive("xMin"), changers.positive("xMax")) / abs(x_ohm)))
        x_ohm = np.where(distance[1] < distance[0], x_ohm[1], x_ohm[0])
        # In CGMES 3.0 the winding's own reactance goes before xMin.
        x_min = np.where([file.is_version_3 for file in changers.files], np.nan, changers.positive("xMin"))
        x_min, x_max = filled(x_min / x_ohm, 1.0), changers.positive("xMax") / x_ohm
        has_curve = self.shifts_phase & (x_ohm > 0) & (x_max > 0)
        self._x_min, self._x_max = np.where(has_curve, (x_min, x_max), 1.0)
        keeps_x = np.isclose(self._x_min, 1, rtol=0, atol=1e-9) & np.isclose(self._x_max, 1, rtol=0, atol=1e-9)
        self.is_plain = by_law & ~self._is_symmetrical & keeps_x  # pandapower's tap columns can say it without a table

    def columns(self) -> dict[str, Array]:
        """pandapower's, without their prefix `tap_` or `tap2_`."""
        kind = np.where(self.is_plain, np.where(self._is_linear, "Ideal", "Ratio"), "Tabular")
        return {
            "changer_type": kind.astype(object),
            "pos": self.position,
            "neutral": self.neutral,
            "min": self.low,
            "max": self.high,
            "step_percent": np.where(self.is_plain & ~self._is_linear, self.step_percent, np.nan),
            "step_degree": np.where(self.is_plain & self.shifts_phase, self.step_degree, np.nan),
        }

    def steps(self, rows: Array) -> tuple[Array, Array]:
        """Every step of these changers, and the present one: its place in `rows`, and its number."""
        each = [np.union1d(np.arange(self.low[row], self.high[row] + 1), self.position[row]) for row in rows]
        return np.repeat(np.arange(len(rows)), [len(own) for own in each]), np.concatenate([[], *each])

    def at(self, rows: Array, step: Array) -> Effect:
        """Equal `rows` must follow each other. Between the points of a table it is linear."""
        n = self._by_law(rows, step)
        largest = np.fmax(*(abs(self._by_law(rows, end[rows]) - 1) for end in (self.low, self.high)))
        x_min, x_max = self._x_min[rows], self._x_max[rows]
        x = x_min + (x_max - x_min) * np.where(largest > 0, abs(n - 1) / largest, 0) ** 2
        effect = Effect(n, np.ones(len(n)), x, np.ones(len(n)), np.ones(len(n)))
        for own in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows)) + 1):
            if len(own) and self.has_table[rows[own[0]]]:
                steps, *columns = self._points[self._table[rows[own[0]]]]
                ratio, angle, *others = (np.interp(step[own], steps, column) for column in columns)
                for factor, values in zip(effect, (ratio * np.exp(1j * angle), *others), strict=True):
                    factor[own] = values
        return effect

    def _by_law(self, rows: Array, step: Array) -> Array:
        k = step - self.neutral[rows]
        boost, angle = k * self.step_percent[rows] / 100, np.deg2rad(self.step_degree[rows])
        return np.select(
            [self._is_linear[rows], self._is_symmetrical[rows]],
            [np.exp(1j * k * angle), np.exp(2j * np.arctan(boost / 2))],
            1 + boost * np.exp(1j * angle),
        )
