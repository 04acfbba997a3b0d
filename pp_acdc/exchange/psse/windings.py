"""A transformer's windings: their ratios, tap changers and controls."""

from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array, lookup
from pp_acdc.exchange.psse.case import Case
from pp_acdc.exchange.psse.records import Records

_OF_BUS, _IN_KV, _OF_WINDING = 1, 2, 3  # CW: the unit of the ratios
_VOLTAGE, _ACTIVE_POWER, _ASYMMETRIC = 1, 3, 5  # COD; 2 and 4 follow a reactive flow and a DC line
_ON_STEP = 0.05  # of a step; ratios are written with five digits


class Windings(NamedTuple):
    """Each field is (windings, transformers). Voltages are per unit of the winding's bus."""

    bus: Array
    nominal: Array  # NOMV
    ratio: Array
    degree: Array
    rated_mva: Array
    mode: Array  # COD, which is negative for a control that is switched off
    lowest: Array  # the range of the ratio, or of the angle for a phase shifter
    highest: Array
    positions: Array
    controlled: Array  # a bus, or -1
    lower: Array  # the band of the voltage or the power
    upper: Array
    is_compensated: Array
    table: Array

    @staticmethod
    def of(case: Case, trafo: Records, count: int, on: Array) -> "Windings":
        each = [_winding(case, trafo, number, on) for number in range(1, count + 1)]
        windings = Windings(*map(np.array, zip(*each, strict=True)))
        if count == 2:  # whose second winding has only WINDV2 and NOMV2
            windings.rated_mva[1] = windings.rated_mva[0]
            for absent in (windings.degree, windings.mode, windings.positions, windings.table):
                absent[1] = 0
        return windings

    def pick(self, windings: Array) -> "Windings":
        """By (any number, transformers) positions."""
        return Windings(*(np.take_along_axis(field, windings, axis=0) for field in self))

    @property
    def shifts(self) -> Array:
        return np.isin(abs(self.mode), (_ACTIVE_POWER, _ASYMMETRIC))

    @property
    def tap(self) -> Array:
        return np.where(self.shifts, self.degree, self.ratio)

    @property
    def has_changer(self) -> Array:
        """Without a control the range is often a default, which counts only if the ratio lies within it."""
        is_within = (self.lowest <= self.tap) & (self.tap <= self.highest)
        has_range = (self.highest > self.lowest) & (self.shifts | (self.lowest > 0)) & (self.positions > 1)
        return has_range & (is_within | (self.mode != 0))

    @property
    def holds_voltage(self) -> Array:
        return self.has_changer & (abs(self.mode) == _VOLTAGE) & (self.controlled >= 0) & (self.lower > 0)

    @property
    def holds_power(self) -> Array:
        return self.has_changer & (abs(self.mode) == _ACTIVE_POWER)

    @property
    def moves(self) -> Array:
        return (self.mode > 0) & (self.holds_voltage | self.holds_power)

    @property
    def tapped(self) -> Array:
        """(1, transformers): the winding that gets the table's one tap changer. A control goes before none."""
        rank = self.has_changer * (1 + (self.mode != 0) + self.moves + (self.moves & self.holds_power))
        return rank.argmax(axis=0)[None]


def _winding(case: Case, trafo: Records, n: int, on: Array) -> Windings:
    bus, unit = case.buses(trafo, f"{'ijk'[n - 1]}bus"), trafo.code("cw", (_OF_BUS, _IN_KV, _OF_WINDING), _OF_BUS)
    trafo.refuse((unit == _IN_KV) & ~case.has_kv[bus], "its ratios are in kV (CW 2), but a bus of it has no BASKV")
    nominal = trafo.number(f"nomv{n}", 0.0) / case.kv[bus]
    nominal = np.where((nominal > 0) & case.has_kv[bus], nominal, 1.0)
    to_pu = np.select([unit == _IN_KV, unit == _OF_WINDING], [1 / case.kv[bus], nominal], 1.0)
    ratio = trafo.number(f"windv{n}", np.where(unit == _IN_KV, case.kv[bus], 1.0)) * to_pu
    trafo.refuse(on & (ratio < 0), f"its WINDV{n} must not be negative")
    trafo.note(on & (ratio == 0), f"its WINDV{n} is 0, which is taken for a ratio of 1, as in MATPOWER")
    mode = trafo.code(f"cod{n}", range(-5, 6), 0)
    of_range = np.where(np.isin(abs(mode), (_ACTIVE_POWER, _ASYMMETRIC)), 1.0, to_pu)
    lower, upper = np.sort([trafo.number(f"vmi{n}", 0.9), trafo.number(f"vma{n}", 1.1)], axis=0)
    controlled = case.positions(trafo.whole(f"cont{n}", 0))
    return Windings(
        bus=bus,
        nominal=nominal,
        ratio=np.where(ratio > 0, ratio, 1.0),
        degree=trafo.number(f"ang{n}", 0.0),
        rated_mva=case.rated_mva(trafo, f"wdg{n}"),
        mode=mode,
        lowest=trafo.number(f"rmi{n}", 0.9) * of_range,
        highest=trafo.number(f"rma{n}", 1.1) * of_range,
        positions=trafo.whole(f"ntp{n}", 33),
        controlled=np.where(lookup(case.is_live, controlled, False), controlled, -1),
        lower=lower,
        upper=upper,
        is_compensated=(trafo.number(f"cr{n}", 0.0) != 0) | (trafo.number(f"cx{n}", 0.0) != 0),
        table=trafo.whole(f"tab{n}", 0),
    )


def ratio_columns(case: Case, windings: Windings, sides: tuple[str, ...]) -> tuple[dict[str, Any], Array]:
    """The rated voltages, the tap changer and its control; and each winding's angle at the neutral position.

    The positions run through the stored tap, so that it is a whole one. The neutral is the nearest to NOMV, or to 0°.
    """
    tapped = windings.tapped
    own = Windings(*(field[0] for field in windings.pick(tapped)))
    step = np.where(own.has_changer, (own.highest - own.lowest) / (own.positions - 1), np.nan)
    position = np.round((own.tap - np.clip(np.where(own.shifts, 0, own.nominal), own.lowest, own.highest)) / step)
    position = np.where(~own.shifts & (position * step >= own.tap), 0, position) + 0.0  # a rated voltage is above 0
    neutral = own.tap - position * step
    is_tapped = (np.arange(len(sides))[:, None] == tapped) & own.has_changer
    ratio = np.where(is_tapped & ~own.shifts, neutral, windings.ratio)
    degree = np.where(is_tapped & own.shifts, neutral, windings.degree)

    holds_power = own.holds_power & (tapped[0] == 0)
    moves = own.moves & (own.holds_voltage | holds_power) & case.controls
    columns = {
        **{f"vn_{side}_kv": kv for side, kv in zip(sides, ratio * case.kv[windings.bus], strict=True)},
        "tap_side": np.where(own.has_changer, np.array(sides, dtype=object)[tapped[0]], None),
        "tap_changer_type": np.array([None, "Ratio", "Ideal"])[own.has_changer * (1 + own.shifts)],
        "tap_pos": position,
        "tap_neutral": np.where(own.has_changer, 0.0, np.nan),
        "tap_min": np.minimum(np.ceil((own.lowest - neutral) / step - _ON_STEP), position) + 0.0,
        "tap_max": np.maximum(np.floor((own.highest - neutral) / step + _ON_STEP), position) + 0.0,
        "tap_step_percent": np.where(own.shifts, np.nan, 100 * step / neutral),
        "tap_step_degree": np.where(own.shifts, step, np.nan),
        "tap_control": np.where(moves, np.where(own.shifts, "continuous", "stepped"), "fixed"),
        "controlled_bus": np.where(own.holds_voltage, case.number[own.controlled], np.nan),
        "vm_lower_pu": np.where(own.holds_voltage, own.lower, np.nan),
        "vm_upper_pu": np.where(own.holds_voltage, own.upper, np.nan),
        "p_lower_mw": np.where(holds_power, own.lower, np.nan),
        "p_upper_mw": np.where(holds_power, own.upper, np.nan),
    }
    return columns, degree


def note_controls(trafo: Records, windings: Windings, on: Array) -> None:
    """Where the controls that move are not those of the file."""
    moves = windings.moves & (np.arange(len(windings.bus))[:, None] == windings.tapped)
    is_known = np.isin(windings.mode, (_VOLTAGE, _ACTIVE_POWER))
    notes = {
        "its tap stays as stored, since only COD 1 and 3 are followed": (windings.mode > 0) & ~is_known,
        "its tap stays as stored, since it has no range, band or controlled bus": is_known & ~windings.moves,
        "only one of its tap changers moves": windings.moves & ~moves,
        "its tap holds the bus without the line drop compensation CR and CX": moves & windings.is_compensated,
        "its impedance stays that of the stored tap while the tap moves": moves & (windings.table != 0),
    }
    for message, rows in notes.items():
        trafo.note(on & rows.any(axis=0), message)
