"""Transformers in the positive sequence, per unit of 1 MVA and of their buses' rated voltages.

The circuits are pandapower's. A two-winding transformer is an ideal complex ratio on the hv side, followed by a T or pi
section. A three-winding one is three of those, which meet at a star point on the base of the hv bus.
"""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.physics.taps import tap_factors
from pp_acdc.options import Options
from pp_acdc.tables.table import Table

TWO_SIDES, THREE_SIDES = ("hv", "lv"), ("hv", "mv", "lv")


class Windings(NamedTuple):
    """A pi section behind an ideal ratio: the section sees the hv voltage divided by `ratio`."""

    z: Array
    y_hv: Array
    y_lv: Array
    ratio: Array  # complex


def two_winding(trafo: Table, vn_kv: Array, options: Options) -> Windings:
    """`vn_kv` has the rated voltage of each bus."""
    hv, lv = turns(trafo, vn_kv, TWO_SIDES)
    leakage = short_circuit_impedance(trafo.vk_percent, trafo.vkr_percent) / trafo.sn_mva / trafo.parallel
    hv_arm = leakage.real * trafo.leakage_resistance_ratio_hv + 1j * leakage.imag * trafo.leakage_reactance_ratio_hv
    magnetising = no_load_admittance(trafo, trafo.sn_mva) * trafo.parallel
    return _section(hv, lv * _lag(trafo.shift_degree, options), leakage, hv_arm, magnetising, options)


def three_winding(trafo: Table, vn_kv: Array, options: Options) -> list[Windings]:
    """The arms from the hv bus to the star point, and from there to the mv and to the lv bus."""
    rated, factors = _rated_turns(trafo, vn_kv, THREE_SIDES), tap_factors(trafo, THREE_SIDES)
    lags = [1, _lag(trafo.shift_mv_degree, options), _lag(trafo.shift_lv_degree, options)]
    no_load, arms = no_load_admittance(trafo, trafo.sn_hv_mva), []
    for side, own, factor, lag, leakage in zip(THREE_SIDES, rated, factors, lags, star_arms(trafo), strict=True):
        # At the star point the tap gives the same ratio, but lies behind the arm's impedance.
        terminal = own * lag * np.where(trafo.tap_at_star_point, 1, factor)
        star = rated[0] / np.where(trafo.tap_at_star_point, factor, 1)
        start, end = (terminal, star) if side == "hv" else (star, terminal)
        arms.append(_section(start, end, leakage, leakage / 2, no_load * (loss_sides(trafo, options) == side), options))
    return arms


def turns(trafo: Table, vn_kv: Array, sides: tuple[str, ...]) -> list[Array]:
    """Each winding's rated voltage at the present tap position, per unit of its bus; complex for a phase shifter."""
    return [own * tap for own, tap in zip(_rated_turns(trafo, vn_kv, sides), tap_factors(trafo, sides), strict=True)]


def short_circuit_impedance(vk_percent: Array, vkr_percent: Array) -> Array:
    """Per unit of the rating. A negative `vk_percent`, which grid equivalents have, is a negative reactance."""
    return (vkr_percent + 1j * np.sign(vk_percent) * np.sqrt(np.maximum(vk_percent**2 - vkr_percent**2, 0))) / 100


def no_load_admittance(trafo: Table, sn_mva: Array) -> Array:
    """g = P_fe and b = −√(S_0² − P_fe²), with S_0 = i0 · S_n, at the rated voltage."""
    iron, no_load = trafo.pfe_kw / 1e3, sn_mva * trafo.i0_percent / 100
    return iron - 1j * np.sqrt(np.maximum(no_load**2 - iron**2, 0))


def star_arms(trafo: Table, pairs: list[Array] | None = None) -> list[Array]:
    """z_hv = (z_hv,mv + z_lv,hv − z_mv,lv) / 2, and so on round; at the rated voltages.

    The columns `vk_hv_percent`, `vk_mv_percent` and `vk_lv_percent` describe the pairs hv-mv, mv-lv and lv-hv, each
    on the lower rating of the two. `pairs` takes their place for another sequence.
    """
    pairs = pairs or [short_circuit_impedance(trafo[f"vk_{s}_percent"], trafo[f"vkr_{s}_percent"]) for s in THREE_SIDES]
    rating = [trafo[f"sn_{side}_mva"] for side in THREE_SIDES]
    z = [pairs[k] / np.minimum(rating[k], rating[k - 2]) for k in range(3)]
    return [(z[k] + z[k - 1] - z[k - 2]) / 2 for k in range(3)]


def loss_sides(trafo: Table, options: Options) -> Array:
    """Where each three-winding transformer has its no-load loss: by its own column, or else by the option."""
    return np.where(trafo.loss_side == "", options.trafo3w_losses, trafo.loss_side)


def _rated_turns(trafo: Table, vn_kv: Array, sides: tuple[str, ...]) -> list[Array]:
    return [trafo[f"vn_{side}_kv"] / vn_kv[trafo[f"{side}_bus"]] for side in sides]


def _lag(shift_degree: Array, options: Options) -> Array:
    return np.exp(-1j * np.deg2rad(shift_degree) * bool(options.calculate_voltage_angles))


def _section(hv: Array, lv: Array, leakage: Array, hv_arm: Array, magnetising: Array, options: Options) -> Windings:
    """From the turns at both ends, and impedances at the rated voltage. The T of z_1, y and z_2 is the pi of

    z = z_1 + z_2 + z_1 z_2 y,    y_hv = y z_2 / z,    y_lv = y z_1 / z.
    """
    z, y_hv, y_lv = leakage, magnetising / 2, magnetising / 2
    if options.trafo_model == "t":
        lv_arm = leakage - hv_arm
        z = leakage + hv_arm * lv_arm * magnetising
        per_impedance = magnetising / np.where(z == 0, 1, z)
        y_hv, y_lv = per_impedance * lv_arm, per_impedance * hv_arm
    to_lv_base = abs(lv) ** 2
    return Windings(z * to_lv_base, y_hv / to_lv_base, y_lv / to_lv_base, hv / lv)
