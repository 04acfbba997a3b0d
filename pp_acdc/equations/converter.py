"""The converter: its currents, its station, its losses, and the edge of its current limit."""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.dual import Value, phase_mean, phase_min, root, value_of
from pp_acdc.model import NEGATIVE, POSITIVE, SEQUENCES, Converters

_NO_POWER = -3e-11  # MW; where rectifying begins, just off 0 so that rounding cannot flip an idle converter


class Bridge(NamedTuple):
    e: Value  # AC voltage and current of each leg
    i: Value
    u: Value  # DC voltage
    p_ac: Value  # power into the bridge from each side
    p_dc: Value
    conduction: Value
    switching: Value
    polynomial: Value

    def imbalance(self) -> Value:
        return self.p_ac + self.p_dc - self.conduction - self.switching - self.polynomial


def sequence_of(phases: Value, sequence: int) -> Value:
    """One symmetrical component; of a single phase, the value itself."""
    return phases if value_of(phases).shape[-2] == 1 else phase_mean(phases * SEQUENCES[sequence, :, None].conj())


def phase_currents(e: Value, s_positive: Value, unbalance: Value = None) -> Value:
    """The currents drawn at positive-sequence power `s_positive`, plus those of the other sequences."""
    current = (s_positive / sequence_of(e, POSITIVE)).conj()
    if value_of(e).shape[-2] == 3:
        current = current * SEQUENCES[POSITIVE, :, None]
    return current if unbalance is None else current + unbalance


def unbalance_currents(zero: Value, negative: Value) -> Value:
    return zero + negative * SEQUENCES[NEGATIVE, :, None]


def bridge(c: Converters, e: Value, i: Value, u: Value, p_dc: Value) -> Bridge:
    """Follow the station inward from the AC bus (`e`, `i` drawn) and from the DC bus (`u`, `p_dc` drawn)."""
    e, i = c.chain[0, 0] * e + c.chain[0, 1] * i, c.chain[1, 0] * e + c.chain[1, 1] * i
    p_ac = phase_mean((e * i.conj()).real)
    i_dc = p_dc / u - c.g_bus * u
    u = u - c.r_dc * i_dc
    p_dc = u * (i_dc - c.g_bridge * u)

    leg = abs(i)
    squared = leg * leg
    mean, mean_square = phase_mean(leg), phase_mean(squared)
    conduction = c.r_eq * mean_square
    if c.curve.size:
        segment = (value_of(leg)[..., None] >= c.curve[0, :, 1:]).sum(axis=-1)
        a, b = c.curve[1:, np.arange(len(c.node)), segment]
        conduction = conduction + phase_mean(a * leg + b * squared)
    switching = c.switching * u * mean
    linear = c.loss_a + c.loss_b * mean

    # c follows the sign of the AC power. Where the DC side sets the power, a c that is smaller when rectifying would
    # flip that sign back and leave no solution near 0; there we ask what the sign would be with the rectifier's c.
    as_rectifier = sum(map(value_of, (conduction, switching, linear))) + c.loss_c_rec * value_of(mean_square)
    by_dc = (c.dc_side | (c.droop != 0)) & (c.loss_c_rec < c.loss_c_inv)
    rectifying = np.where(by_dc, as_rectifier - value_of(p_dc), value_of(p_ac)) > _NO_POWER
    polynomial = linear + np.where(rectifying, c.loss_c_rec, c.loss_c_inv) * mean_square
    return Bridge(e, i, u, p_ac, p_dc, conduction, switching, polynomial)


def current_limit(
    rating: Array, on_q: Array | bool, side: Array | int, e: Value, other: Value, unbalance: Value
) -> Value:
    """The P (or Q) at which the largest phase current reaches the rating, at `other` as the Q (or P).

    In the P-Q plane each phase allows a circle, which the unbalance currents move off the origin. `side` is ±1.
    """
    e_positive = sequence_of(e, POSITIVE)
    radius = rating * abs(e_positive)
    if unbalance is None:
        return side * root(radius * radius - other * other)
    offset = e_positive * unbalance.conj() * SEQUENCES[POSITIVE, :, None]
    along, across = (offset * np.where(on_q, -1j, 1)).real, (offset * np.where(on_q, 1, -1j)).real + other
    return side * phase_min(root(radius * radius - across * across) - side * along)
