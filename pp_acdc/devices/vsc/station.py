"""The converter station in per unit: from its two buses inward to the bridge, and the losses there.

The bridge balances its power, as in equations (7) and (8) of the paper:  P_ac + P_dc = losses,  with both drawn.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.vsc.table import DROOP_MODES, VDC_MODES
from pp_acdc.equations.dual import Value, phase_mean, value_of
from pp_acdc.tables.table import Table

_NO_POWER = -3e-11  # MW; where rectifying begins, just off 0 so that rounding cannot flip an idle converter
Size = Callable[[Value], Value]


class Bridge(NamedTuple):
    e: Value  # AC voltage and current of each leg
    i: Value
    u: Value  # DC voltage
    p_ac: Value  # power into the bridge from each side
    p_dc: Value
    conduction: Value  # equation (20)
    switching: Value  # equation (21)
    polynomial: Value  # a + b I + c I² + d |I_dc|, and no less than `min_loss_mw`

    def imbalance(self) -> Value:
        return self.p_ac + self.p_dc - self.conduction - self.switching - self.polynomial


class OnStateCurve(NamedTuple):
    """Each is (converters, segments). From its start, a segment has the loss a I + b I²."""

    start: Array
    a: Array
    b: Array


class Station:
    def __init__(self, vsc: Table, vn_kv: Array, vn_dc_kv: Array, f_hz: float) -> None:
        self.ka = ka = 1 / (np.sqrt(3) * vn_kv)  # the base current
        self.chain = _chain(vsc, vn_kv**2)  # [E, I] at the AC bus to [E, I] at the bridge
        self.r_dc = vsc.r_dc_ohm / vn_dc_kv**2
        self.g_bridge, self.g_bus = (np.where(vsc.pl_dc_side == side, vsc.pl_dc_mw, 0) for side in ("bridge", "bus"))
        self.loss_a, self.loss_b = vsc.loss_a_mw, vsc.loss_b_kv * ka
        self.loss_c_rec, self.loss_c_inv = vsc.loss_c_rec_ohm * ka**2, vsc.loss_c_inv_ohm * ka**2
        self.loss_dc, self.least_loss = vsc.loss_dc_kv / vn_dc_kv, vsc.min_loss_mw
        self.r_eq = 3 * vsc.r_eq_ohm * ka**2
        self.curve = OnStateCurve(*_curve_segments(vsc.v_ce_curve, ka))
        self.switching = 3 * _switched_fraction(vsc, f_hz) * np.sqrt(2) * ka * vn_dc_kv  # per unit of u and of I
        with_current = (self.loss_b > 0) | (self.switching > 0) | self.curve.a.any(axis=1)  # some loss goes with |I|
        self.kinks = {"size": with_current, "size_dc": self.loss_dc > 0, "size_excess": self.least_loss > 0}
        self.to_modulation = np.sqrt(8 / 3) * vn_kv / vn_dc_kv  # peak phase voltage over half the DC voltage
        by_dc = ((vsc.p_side == "dc") & (vsc.mode != "grid_forming")) | np.isin(vsc.mode, VDC_MODES + DROOP_MODES)
        self._may_flip = by_dc & (self.loss_c_rec < self.loss_c_inv)

    def dc_side(self, u: Value, p_dc: Value) -> tuple[Value, Value]:
        """The voltage at the bridge, and the power into it."""
        i_dc = p_dc / u - self.g_bus * u
        u = u - self.r_dc * i_dc
        return u, u * (i_dc - self.g_bridge * u)

    def ac_side(self, e: Value, i: Value) -> tuple[Value, Value]:
        """The voltage and the current at the bridge, from those at the bus."""
        return self.chain[0, 0] * e + self.chain[0, 1] * i, self.chain[1, 0] * e + self.chain[1, 1] * i

    def bridge(
        self, e: Value, i: Value, u: Value, p_dc: Value, size: Size = abs, size_dc: Size = abs, size_excess: Size = abs
    ) -> Bridge:
        """From the AC bus (`e`, and `i` drawn) and the DC bus (`u`, and `p_dc` drawn).

        `size` gives |I| of a leg, `size_dc` that at the DC bus, and `size_excess` the size of a loss's excess over
        its least value.
        """
        constant = self.loss_a + self.loss_dc * size_dc(p_dc / u) if self.loss_dc.any() else self.loss_a
        e, i = self.ac_side(e, i)
        p_ac, (u, p_dc) = phase_mean((e * i.conj()).real), self.dc_side(u, p_dc)

        leg, squared = size(i), (i * i.conj()).real
        mean, mean_square = phase_mean(leg), phase_mean(squared)
        conduction = self.r_eq * mean_square
        if self.curve.start.size:
            segment = np.arange(len(self.r_eq)), (value_of(leg)[..., None] >= self.curve.start[:, 1:]).sum(axis=-1)
            conduction = conduction + phase_mean(self.curve.a[segment] * leg + self.curve.b[segment] * squared)
        switching = self.switching * u * mean
        linear = constant + self.loss_b * mean

        # c follows the sign of the AC power. Where the DC side sets the power, a smaller c when rectifying would
        # flip that sign back and leave no solution near 0; there we ask what the sign would be with the rectifier's c.
        as_rectifier = self._at_least(value_of(linear) + self.loss_c_rec * value_of(mean_square), abs)
        as_rectifier = as_rectifier + value_of(conduction) + value_of(switching)
        rectifying = np.where(self._may_flip, as_rectifier - value_of(p_dc), value_of(p_ac)) > _NO_POWER
        polynomial = linear + np.where(rectifying, self.loss_c_rec, self.loss_c_inv) * mean_square
        return Bridge(e, i, u, p_ac, p_dc, conduction, switching, self._at_least(polynomial, size_excess))

    def _at_least(self, loss: Value, size: Size) -> Value:
        """max(a, b) = (a + b + |a − b|) / 2."""
        return (loss + self.least_loss + size(loss - self.least_loss)) / 2 if self.least_loss.any() else loss


def _chain(vsc: Table, z_base: Array) -> Array:
    """The transmission matrix of ratio, transformer, filter and reactor, in this order from the bus."""
    one, zero = np.ones(len(vsc)), np.zeros(len(vsc))
    stages = [
        [[1 / vsc.trafo_ratio, zero], [zero, vsc.trafo_ratio]],
        [[one, -(vsc.r_trafo_ohm + 1j * vsc.x_trafo_ohm) / z_base], [zero, one]],
        [[one, zero], [-1j * vsc.b_filter_us * 1e-6 * z_base, one]],
        [[one, -(vsc.r_ohm + 1j * vsc.x_ohm) / z_base], [zero, one]],
    ]
    chain = np.array(stages[0])
    for stage in stages[1:]:
        chain = np.einsum("ijn,jkn->ikn", np.array(stage), chain)
    return chain


def _switched_fraction(vsc: Table, f_hz: float) -> Array:
    """A leg's switching current over its peak current: 2 (T_on + T_off + T_rec) f_sw cot(π/N) / N."""
    seconds = (vsc.t_on_us + vsc.t_off_us + vsc.t_rec_us) * 1e-6
    pulses = np.where(seconds > 0, vsc.f_sw_khz * 1e3 / f_hz, 4)
    return 2 * seconds * vsc.f_sw_khz * 1e3 / np.tan(np.pi / pulses) / pulses


def _curve_segments(curves: Array, ka: Array) -> Array:
    """Three legs lose 3 (4/π) V_ce(Î) I² / Î = (6/π) V_ce(Î) Î. Where V_ce is linear that is a I + b I².

    V_ce is constant below the first point, and follows the last segment beyond the last point.
    """
    segments = np.zeros((3, len(curves), max((len(curve) for curve in curves if curve is not None), default=0)))
    segments[0, :, 1:] = np.inf
    for row, curve in enumerate(curves):
        if curve is not None:
            peak_ka, kv = curve.T / 1e3
            slope = np.append(0, np.diff(kv) / np.diff(peak_ka))
            peak = np.sqrt(2) * ka[row]  # at 1 pu
            start, offset = np.append(0, peak_ka[:-1]) / peak, kv - slope * peak_ka
            segments[:, row, : len(curve)] = start, 6 / np.pi * offset * peak, 6 / np.pi * slope * peak**2
    return segments
