"""Transformers in the zero sequence: a leakage arm for each winding, all of which meet at one centre.

An earthed star joins its arm to the terminal, a delta closes its arm on itself, and any other winding leaves it open.
An earthed zigzag cancels its own flux, so its arm leads from the terminal straight to earth.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, filled
from pp_acdc.devices.physics.taps import tap_factors
from pp_acdc.devices.physics.windings import THREE_SIDES, TWO_SIDES, short_circuit_impedance, star_arms, turns
from pp_acdc.options import Options
from pp_acdc.tables.table import Table

_WINDING = r"(yn|y|d|zn|z|a)(\d{1,2})?"
_SHORTEST_ARM = 1e-12  # relative to the longest; it stands for 0, and is below the rounding of the others


class VectorGroups(NamedTuple):
    """Both are (windings, rows), from the hv winding down."""

    winding: Array  # "yn", "y", "d", "zn" or "z"; "" if the group is blank or cannot be read
    clock: Array  # NaN where it is not given


class ZeroSequence(NamedTuple):
    admittance: Array  # (windings, windings, rows): terminal voltages to the currents into the terminals
    earths: Array  # (windings, rows): current can flow from this terminal to earth inside the transformer


def vector_groups(trafo: Table, windings: int) -> VectorGroups:
    parsed = np.array([_parse(group, windings) for group in trafo.vector_group], dtype=object).reshape(-1, windings, 2)
    return VectorGroups(parsed[..., 0].T, parsed[..., 1].T.astype(float))


def contradicts_clock(trafo: Table, shifts: list[str]) -> Array:
    """Where a clock number is not that of the winding's shift column. Less than 15° is a phase shifter's."""
    clock = vector_groups(trafo, len(shifts) + 1).clock[1:]
    return (abs((np.array([trafo[shift] for shift in shifts]) - 30 * clock + 180) % 360 - 180) >= 15).any(axis=0)


def two_winding_zero(trafo: Table, vn_kv: Array, options: Options) -> ZeroSequence:
    """A T circuit from pandapower's columns; `vn_kv` has the rated voltage of each bus."""
    winding, size = vector_groups(trafo, 2).winding, abs(np.array(turns(trafo, vn_kv, TWO_SIDES)))
    leakage = _leakage(trafo, "") / trafo.sn_mva / trafo.parallel
    hv_part = filled(trafo.si0_hv_partial, 0.9).clip(1e-9, 1 - 1e-9)
    rx = np.nan_to_num(trafo.mag0_rx)
    magnetising = (rx - 1j) / abs(rx + 1j) / (abs(leakage) * filled(trafo.mag0_percent, np.inf).clip(1e-9) / 100)

    # pandapower has one neutral impedance: the hv winding's if that is earthed, else the lv winding's.
    hv_earthed = (winding[0] == "yn") | (winding[0] == "zn")
    winding_kv = size * vn_kv[np.array([trafo.hv_bus, trafo.lv_bus])]
    neutral = 3 * (trafo.rn_ohm + 1j * trafo.xn_ohm) / winding_kv**2 * np.array([hv_earthed, ~hv_earthed])
    arms = leakage * np.array([hv_part, 1 - hv_part]) + neutral * np.isin(winding, ("yn", "zn"))
    return _circuit(winding, arms, magnetising, size * _polarity(winding, [trafo.shift_degree], options))


def three_winding_zero(trafo: Table, vn_kv: Array, options: Options, connected: Array) -> ZeroSequence:
    """A star of the `vk0_*_percent` of the three pairs, without a magnetising branch. `connected` is per winding."""
    winding, size = vector_groups(trafo, 3).winding, abs(np.array(turns(trafo, vn_kv, THREE_SIDES)))
    arms = np.array(star_arms(trafo, [_leakage(trafo, f"_{side}") for side in THREE_SIDES]))
    arms = arms / np.where(trafo.tap_at_star_point, abs(np.array(tap_factors(trafo, THREE_SIDES))) ** 2, 1)
    polarity = _polarity(winding, [trafo.shift_mv_degree, trafo.shift_lv_degree], options)
    winding = np.where(connected | (winding == "d"), winding, "y")
    return _circuit(winding, arms, np.zeros(len(trafo)), size * polarity)


def _leakage(trafo: Table, side: str) -> Array:
    """As in pandapower, a value that is 0 stands for that of the positive sequence."""
    zero, positive = ([trafo[f"{name}{sequence}{side}_percent"] for name in ("vk", "vkr")] for sequence in ("0", ""))
    return short_circuit_impedance(*(np.where(own > 0, own, other) for own, other in zip(zero, positive, strict=True)))


def _polarity(winding: Array, shifts_degree: list[Array], options: Options) -> Array:
    """No winding can turn the zero sequence, but one in antiphase (2, 6 or 10 hours on) reverses it."""
    hours = np.round(np.array([0 * shifts_degree[0], *shifts_degree]) / 30) * bool(options.calculate_voltage_angles)
    first_star = np.take_along_axis(hours, (winding == "yn").argmax(axis=0)[None], axis=0)
    return np.where((hours - first_star) % 4 == 2, -1, 1)


def _circuit(winding: Array, arms: Array, magnetising: Array, turns: Array) -> ZeroSequence:
    """With the centre eliminated: Y_jk = (y_j δ_jk − y_j y_k / Σy) / (n_j n_k), for the arms y and the turns n."""
    winding = np.where(winding == "", "yn", winding)  # a blank group passes the zero sequence like the positive
    shortest = _SHORTEST_ARM * abs(arms).max(axis=0)
    y = 1 / np.where(abs(arms) < shortest, 1j * shortest, arms)
    star, zigzag, own = winding == "yn", winding == "zn", np.eye(len(arms), dtype=bool)[..., None]
    joined, to_earth = star * y, magnetising + ((winding == "d") * y).sum(axis=0)
    total = joined.sum(axis=0) + to_earth
    total = np.where(total == 0, 1, total)
    others = (~own * joined).sum(axis=1) + to_earth  # Σy − y_j, without the loss of digits
    admittance = np.where(own, joined * others / total + zigzag * y, -joined[:, None] * joined / total)
    return ZeroSequence(admittance / (turns[:, None] * turns), (star & (to_earth != 0)) | zigzag)


@lru_cache(maxsize=256)
def _parse(group: str, windings: int) -> list[tuple[str, float]]:
    """Dyn, YNd11, YNyn0d11 or "YN, a0 + d5". An autotransformer's `a` shares the neutral of the hv winding."""
    match = re.fullmatch(_WINDING * windings, re.sub(r"[\s,+/]", "", group).lower())
    if not match or match[1] == "a" or int(match[2] or 0):
        return [("", np.nan)] * windings
    kinds, clocks = match.groups()[::2], match.groups()[1::2]
    return [
        (match[1] if kind == "a" else kind, float(clock or "nan")) for kind, clock in zip(kinds, clocks, strict=True)
    ]
