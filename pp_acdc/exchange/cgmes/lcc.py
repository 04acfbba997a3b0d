"""`CsConverter` to `net.lcc`. It has neither a reactance nor a valve voltage, which come from its transformer."""

from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, filled
from pp_acdc.create.functions import create_lccs
from pp_acdc.exchange.cgmes.converters import Converters
from pp_acdc.exchange.cgmes.grid import Grid
from pp_acdc.exchange.cgmes.objects import among
from pp_acdc.exchange.cgmes.stations import Station, Stations

_MODES = {"activePower": "p", "dcVoltage": "vdc", "dcCurrent": "i"}
_NO_LOAD_RATIO = 3 * np.sqrt(2) / np.pi  # a bridge's ideal DC voltage over its valve voltage
_RATED_RATIO = 1.2  # about the same at its rated point
_ANGLE_MARGIN = 2.0  # degrees by which our angle may be below the stored one
_USUAL_DEGREE = 30.0  # of the power factor


def add_lccs(grid: Grid, lcc: Converters, stations: Stations) -> None:
    objects = lcc.objects
    role, control = objects.word("operatingMode"), objects.word("pPccControl")
    objects.require("pPccControl", lcc.runs & (control == ""))
    objects.refuse(lcc.runs & ~among(control, _MODES), f"its pPccControl is none of {', '.join(_MODES)}")
    objects.refuse(lcc.runs & ~among(role, ("rectifier", "inverter")), "its operatingMode is missing or unknown")
    is_inverter, mode = role == "inverter", np.array([_MODES.get(word, "i") for word in control], dtype=object)
    p_mw = abs(objects.required("targetPpcc", lcc.runs & (mode == "p"))) * np.where(is_inverter, -1, 1)
    i_ka = abs(objects.required("targetIdc", lcc.runs & (mode == "i"))) / 1e3

    def by_role(name: str) -> Array:
        rectifier, inverter = (name.format(angle) if name else angle.lower() for angle in ("Alpha", "Gamma"))
        degree = np.where(is_inverter, objects.positive(inverter), objects.positive(rectifier))
        return np.where(degree < 90, degree, np.nan)

    chosen = [_station(grid, lcc, stations, row) for row in range(len(objects))]
    stations.absorb(chosen)
    bus = np.array([station.bus for station in chosen])
    is_ideal = np.array([not station.branches for station in chosen])
    valve_kv = grid.vn_kv[bus] / [station.ratio for station in chosen]
    bridges = np.where(is_ideal, 1, np.maximum(np.round(lcc.rated_kv / (_RATED_RATIO * valve_kv)), 1))
    z_ohm = np.array([station.z_ohm for station in chosen]) * bridges  # the bridges are in parallel on the AC side
    message = "its power is set at another node than that of its PccTerminal, since other equipment lies between"
    is_short = (grid.fused[bus] != grid.fused[lcc.pcc_bus]) & objects.link("PccTerminal").are_given
    objects.note(lcc.runs & is_short & (mode == "p"), message)
    beside_mw = np.real([station.y_siemens for station in chosen]) * grid.vn_kv[bus] ** 2
    p_mw = np.where(is_inverter, p_mw - beside_mw, np.maximum(p_mw - beside_mw, 0))

    angle = filled(by_role("target{}"), by_role(""))
    least = np.fmin(by_role("min{}"), np.maximum(by_role("") - _ANGLE_MARGIN, 0))
    least = np.where(np.isnan(by_role("min{}")), np.fmin(least, np.where(is_inverter, 15, 5)), least)
    columns = _tap_changers(grid, stations, chosen)
    if is_ideal.any():
        message = (
            "it has no transformer of its own, so it is an ideal bridge that keeps the power factor of its p and q"
        )
        objects.note(lcc.runs & is_ideal, message)
        angle = np.where(is_ideal, filled(_power_angle(grid, lcc), filled(angle, _USUAL_DEGREE)), angle)
        valve_kv = np.where(is_ideal, lcc.rated_kv / (_NO_LOAD_RATIO * np.cos(np.deg2rad(angle))), valve_kv)
        least = np.where(is_ideal, 0.0, least)
        columns["tap_control"] = np.where(is_ideal, "continuous", columns["tap_control"])

    create_lccs(
        grid.net, bus, role=np.where(is_inverter, "inverter", "rectifier"), mode=mode, **lcc.columns(), **columns,
        vn_valve_kv=valve_kv, bridges=bridges, x_ohm=np.maximum(z_ohm.imag, 0),
        r_ohm=np.maximum(z_ohm.real, 0) + lcc.resistance_ohm / (2 * bridges),
        loss_a_mw=lcc.idle_mw + lcc.switching_kv * _expected_ka(lcc, mode, i_ka, p_mw),
        i_ka=np.where(mode == "i", i_ka, np.nan), p_mw=np.where(mode == "p", p_mw, np.nan),
        vm_dc_pu=lcc.vm_dc_pu(mode == "vdc"), angle_degree=angle, min_angle_degree=least,
        max_i_ka=filled(objects.positive("maxIdc"), objects.positive("ratedIdc")) / 1e3,
    )  # fmt: skip


def _station(grid: Grid, lcc: Converters, stations: Stations, row: int) -> Station:
    """Up to the far side of its first transformer. What lies beyond takes no part in the commutation."""
    each = stations.outward(lcc.terminal[row]) if lcc.runs[row] else [Station(lcc.bus[row])]
    return next((own for own in each[1:] if stations.series.table[own.branches[-1]] == "trafo"), each[0])


def _tap_changers(grid: Grid, stations: Stations, chosen: list[Station]) -> dict[str, Any]:
    """`tap` is 1 at the stored step. One that moves holds the converter's angle, whatever its own control says."""
    bounds, moves = np.full((3, len(chosen)), np.nan), np.zeros(len(chosen), dtype=bool)
    for row, station in enumerate(chosen):
        if not station.branches:
            continue
        branch = stations.series.loc[station.branches[-1]]
        trafo = grid.net.trafo.loc[branch.row]
        step = trafo.tap_step_percent / 100
        if trafo.get("tap_changer_type") == "Ratio" and np.isnan(trafo.tap_step_degree) and abs(step) > 0:
            low, high, present = (
                1 + (np.array([trafo.tap_min, trafo.tap_max, trafo.tap_pos]) - trafo.tap_neutral) * step
            )
            is_primary = grid.fused[trafo[f"{trafo.tap_side}_bus"]] == grid.fused[station.bus]
            ends = (np.array([low, high]) / present) ** (1 if is_primary else -1)
            bounds[:, row] = min(ends), max(ends), abs(step / present)
            moves[row] = grid.controls and branch.is_regulated and min(ends) > 0
    bounds = np.where((bounds > 0).all(axis=0), bounds, np.nan)
    control = np.where(moves, "stepped", "fixed").astype(object)
    return {"tap_control": control, "tap_min": bounds[0], "tap_max": bounds[1], "tap_step": bounds[2]}


def _power_angle(grid: Grid, lcc: Converters) -> Array:
    """Of the stored flow at its terminal, or else of its own p and q."""
    flows = grid.stored_flows(lcc.terminal)
    angles = []
    for source in (flows, lcc.objects):
        p, q = abs(source.number("p")), abs(source.number("q"))
        angles.append(np.where((p > 0) & (q > 0), np.rad2deg(np.arctan2(q, p)), np.nan))
    return filled(*angles)


def _expected_ka(lcc: Converters, mode: Array, i_ka: Array, p_mw: Array) -> Array:
    """An `lcc` has no loss that rises with its current, so that is taken at the stored or the ordered current."""
    ordered = np.select([mode == "i", mode == "p"], [i_ka, abs(p_mw) / lcc.rated_kv], np.nan)
    ordered = np.where(lcc.runs, ordered, np.nan)
    of_link = pd.Series(ordered).groupby(lcc.dc_grid).transform("mean").to_numpy()
    stored = abs(lcc.objects.number("idc")) / 1e3
    return np.nan_to_num(np.where(stored > 0, stored, filled(ordered, of_link)))
