"""The limits of a converter: bounds on P and Q, the rated current of each phase, and the modulation index.

The power with priority may use all the current, and the other gets what is left. Each has a limit equation of its own,
in the form that `model.limit_equations` describes.
"""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.vsc.station import Station
from pp_acdc.devices.vsc.table import DROOP_MODES, VDC_MODES
from pp_acdc.equations.choice import clip, larger, smaller
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.dual import Value, phase_min, sqrt, value_of, where
from pp_acdc.equations.sequences import POSITIVE, SEQUENCES, phase_currents, sequence_of
from pp_acdc.model.limit_equations import BINDS, FAR, finite, listed, shortfall, size_of
from pp_acdc.tables.table import Table

# Where the first power nears the circle, the room for the second closes with an infinite slope. This caps the slope,
# at the price of leaving up to 5e-7 of the rated current unused there.
_STEEPEST = 2e3
_PER_MODULATION = 5  # times the size: roughly the Mvar that move the modulation index by 1; it affects no solution
_AT_BOUND = 1e-6  # of the size
_SLIGHTLY = 1e-4  # an excess that an optimum or an enforced limit may leave
_MUCH_UNBALANCE = 0.1  # of the rated current


class Operating(NamedTuple):
    """What the limits depend on."""

    e: Value
    p: Value
    q: Value
    u: Value
    p_dc: Value
    unbalance: Value  # the phase currents of the zero and negative sequence; None in a balanced run

    def currents(self) -> Value:
        """Of each phase, drawn from the AC bus."""
        return phase_currents(self.e, self.p + 1j * self.q, self.unbalance)


class Limits:
    def __init__(self, equations: Equations, vsc: Table, station: Station, enforced: bool) -> None:
        given = np.array([vsc.sn_mva, vsc.min_p_mw, vsc.max_p_mw, vsc.min_q_mvar, vsc.max_q_mvar])
        self.size = size = np.where(np.isfinite(vsc.sn_mva), vsc.sn_mva, size_of(*given))
        self.station, self.q_first, self.max_modulation = station, vsc.priority == "q", vsc.max_modulation_index
        self.q_is_vital = vsc.mode == "grid_forming"
        self.p_is_vital = self.q_is_vital | np.isin(vsc.mode, (*VDC_MODES, *DROOP_MODES))
        self.is_limited = (np.isfinite(given).any(axis=0) | np.isfinite(self.max_modulation)) & enforced
        self.p_bounds, self.q_bounds = (
            finite(vsc.min_p_mw, vsc.max_p_mw, size),
            finite(vsc.min_q_mvar, vsc.max_q_mvar, size),
        )
        self.nu_p, self.nu_q = (shortfall(equations, vsc.names, self.is_limited) for _ in "pq")

        # The current at the bridge is c₁₀ E + c₁₁ I. So a limit there is one on I + (c₁₀ / c₁₁) E.
        from_voltage, from_current = np.where(vsc.limit_side == "bridge", station.chain[1], np.array([[0], [1]]))
        self.bypass, self.current_gain = from_voltage / from_current, abs(from_current)
        self.rating = np.where(np.isfinite(vsc.sn_mva), vsc.sn_mva / self.current_gain, FAR * size)

    def held(
        self, at: Operating, nu_p: Value, nu_q: Value, smoothing: Value, relaxation: Value, minor_relaxation: Value
    ) -> tuple[Value, Value]:
        """Where P and Q belong."""
        p_relaxation, q_relaxation = (
            where(self.p_is_vital, relaxation, minor_relaxation),
            where(self.q_is_vital, relaxation, minor_relaxation),
        )
        p_margin, q_margin = p_relaxation * self.size, q_relaxation * self.size
        rounding, q_first = smoothing * self.size, self.q_first
        p_lower, p_upper = self.p_bounds[0] - p_margin, self.p_bounds[1] + p_margin
        q_lower, q_upper = self.q_bounds[0] - q_margin, self.q_bounds[1] + q_margin
        if np.isfinite(self.max_modulation).any():  # supplying Q raises the bridge's voltage
            excess = self.modulation(at) - np.nan_to_num(self.max_modulation, nan=FAR, posinf=FAR) - q_relaxation
            q_lower = larger(q_lower, at.q + _PER_MODULATION * self.size * excess, rounding)

        def in_order(of_p: Value, of_q: Value) -> tuple[Value, Value]:
            return (where(q_first, of_q, of_p), where(q_first, of_p, of_q)) if q_first.any() else (of_p, of_q)

        wish, lower, upper = in_order(at.p + nu_p, at.q + nu_q), in_order(p_lower, q_lower), in_order(p_upper, q_upper)
        rating, rest = in_order(self.rating + p_margin, self.rating + q_margin), clip(0.0, lower[1], upper[1], 0.0)
        circles = self._circles(at)
        least, most = circles.span(rating[0], q_first, rest)
        first = clip(wish[0], larger(lower[0], least, rounding), smaller(upper[0], most, rounding), rounding)

        room = _STEEPEST * larger(smaller(most - first, first - least, 0.0), 0.0, 0.0)
        least, most = circles.span(rating[1], ~q_first, first)
        least, most = larger(least, rest - room, 0.0), smaller(most, rest + room, 0.0)
        least, most = (
            larger(lower[1], smaller(least, rest, 0.0), rounding),
            smaller(upper[1], larger(most, rest, 0.0), rounding),
        )
        second = clip(wish[1], least, most, rounding)
        if circles.centre is None:
            return in_order(first, second)

        # Off the origin, the second power may lower the largest current, and so let the first go beyond its span at
        # `rest`. That makes a jump where it stops helping, which the solver's rounded and widened limits go without.
        wanted = [clip(*values, 0.0) for values in zip(wish, lower, upper, strict=True)]
        least, most = circles.span(rating[1], ~q_first, wanted[0])
        yielded = clip(wanted[1], least, most, 0.0)
        has_room = value_of(most - least) > 4 * value_of(rating[1] * circles.voltage) / _STEEPEST  # wider than the cap
        toward_rest = value_of(yielded - rest) * value_of(wanted[1] - yielded) >= 0
        fits = has_room & toward_rest & (value_of(smoothing) == 0) & (value_of(relaxation) == 0)
        return in_order(where(fits, wanted[0], first), where(fits, yielded, second))

    def modulation(self, at: Operating) -> Value:
        """Of the phase with the highest voltage."""
        e = self.station.ac_voltage(at.e, at.currents())
        return -phase_min(-abs(e)) * self.station.to_modulation / self.station.dc_side(at.u, at.p_dc)[0]

    def current(self, at: Operating) -> Array:
        """The largest phase current, on the side where the rating applies."""
        return abs(at.currents() + self.bypass * at.e).max(axis=-2) * self.current_gain

    def overloaded(self, at: Operating) -> Array:
        """Limits that leave no room at all."""
        tolerance, beyond = _AT_BOUND * self.size, self.current(at) / self.current_gain - self.rating
        for power, (lower, upper) in ((at.p[..., 0, :], self.p_bounds), (at.q[..., 0, :], self.q_bounds)):
            beyond = np.maximum(beyond, np.maximum(lower - power, power - upper))
        return self.is_limited & (beyond > tolerance + 1e-6)

    def overloaded_by_unbalance(self, at: Operating) -> Array:
        """Beyond its rating, though its set points alone would keep it within, or by far more than they do."""
        balanced, whole = (self.current(state) / self.current_gain for state in (at._replace(unbalance=None), at))
        allowed = np.where(balanced > self.rating, balanced + _MUCH_UNBALANCE * self.rating, self.rating)
        return whole > allowed * (1 + _SLIGHTLY)

    def overmodulated(self, at: Operating) -> Array:
        return self.is_limited & (self.modulation(at)[..., 0, :] > self.max_modulation + _AT_BOUND)

    def names(self, at: Operating, nu_p: Array, nu_q: Array) -> Array:
        """The limits that bind, such as "max_p,current"."""
        found, unexplained = [], np.zeros(nu_p.shape, dtype=bool)
        modulated = (nu_q < -BINDS) & (self.modulation(at)[..., 0, :] > self.max_modulation - _AT_BOUND)
        for axis, power, nu, (lower, upper) in (("p", at.p, nu_p, self.p_bounds), ("q", at.q, nu_q, self.q_bounds)):
            at_lower = (nu < -BINDS) & (power[..., 0, :] < lower + _AT_BOUND * self.size)
            at_upper = (nu > BINDS) & (power[..., 0, :] > upper - _AT_BOUND * self.size)
            found.append(np.where(at_lower, f"min_{axis}", np.where(at_upper, f"max_{axis}", "")))
            unexplained |= (abs(nu) > BINDS) & ~at_lower & ~at_upper & ~(modulated & (axis == "q"))
        found += [np.where(unexplained, "current", ""), np.where(modulated, "modulation", "")]
        return listed(*(names.astype(object) for names in found))

    def _circles(self, at: Operating) -> "Circles":
        e_positive, others = sequence_of(at.e, POSITIVE), at.unbalance
        if self.bypass.any():
            others = self.bypass * at.e if others is None else self.bypass * at.e + others
        turn = SEQUENCES[POSITIVE, : value_of(at.e).shape[-2], None]
        return Circles(abs(e_positive), None if others is None else -e_positive * others.conj() * turn)


class Circles(NamedTuple):
    """In the P-Q plane, the rated current of each phase is a circle. Currents other than I⁺ move it off the origin."""

    voltage: Value  # |E⁺|; times the rated current, the radius
    centre: Value

    def span(self, rating: Value, of_q: Array, other: Value) -> tuple[Value, Value]:
        """The least and the most P within all circles at Q = `other`; where `of_q`, the other way round."""
        radius = rating * self.voltage
        if self.centre is None:
            half = sqrt(radius * radius - other * other)
            return -half, half
        along, across = (self.centre * np.where(of_q, -1j, 1)).real, (self.centre * np.where(of_q, 1, -1j)).real - other
        half = sqrt(radius * radius - across * across)
        return -phase_min(half - along), phase_min(half + along)
