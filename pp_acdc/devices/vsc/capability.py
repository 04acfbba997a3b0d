"""How a power flow keeps a converter within its limits: those on P and Q, on each phase's current and on modulation.

The power with priority may use all the current, and the other gets what is left. Each has a limit equation of its own,
in the form that `model.limit_equations` describes.
"""

from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array, all_of, filled
from pp_acdc.devices.vsc.station import Station
from pp_acdc.devices.vsc.table import DROOP_MODES, VDC_MODES
from pp_acdc.equations.choice import clip, larger, smaller
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.dual import Value, phase_mean, phase_min, sqrt, value_of, where
from pp_acdc.equations.sequences import POSITIVE, SEQUENCES, phase_currents, sequence_of
from pp_acdc.model.limit_equations import BINDS, FAR, ON_BOUND, finite, listed, shortfall, size_of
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


class _Axis(NamedTuple):
    """P or Q."""

    demand: Value  # the power and its shortfall
    lower: Value
    upper: Value
    rating: Value
    is_q: Array

    def unless(self, swapped: Array, other: "_Axis") -> "_Axis":
        return _Axis(*(where(swapped, theirs, ours) for ours, theirs in zip(self, other, strict=True)))


class Capability:
    def __init__(
        self, equations: Equations, vsc: Table, station: Station, bounds: dict[str, Array], enforced: bool
    ) -> None:
        """`bounds` has those of the declared limits, by their upper columns."""
        rated_mva = vsc.sn_mva * bounds["sn_mva"][1] / 100
        given = np.array([rated_mva, *bounds["max_p_mw"], *bounds["max_q_mvar"]])
        self.size = size = np.where(np.isfinite(vsc.sn_mva), vsc.sn_mva, size_of(*given))
        self.station = station
        self.q_first = vsc.priority == "q"
        self.max_modulation = bounds["max_modulation_index"][1]
        self.q_keeps_voltage = vsc.mode == "grid_forming"
        self.p_keeps_voltage = self.q_keeps_voltage | np.isin(vsc.mode, (*VDC_MODES, *DROOP_MODES))
        self.is_limited = (np.isfinite(given).any(axis=0) | np.isfinite(self.max_modulation)) & enforced
        self.p_bounds, self.q_bounds = (finite(bounds[c][0], bounds[c][1], size) for c in ("max_p_mw", "max_q_mvar"))
        self.nu_p, self.nu_q = (shortfall(equations, vsc.names, self.is_limited) for _ in "pq")

        # The current at the bridge is c₁₀ E + c₁₁ I. So a limit there is one on I + (c₁₀ / c₁₁) E.
        self.at_bridge = vsc.limit_side == "bridge"
        from_voltage, from_current = np.where(self.at_bridge, station.chain[1], np.array([[0], [1]]))
        self.bypass, self.current_gain = from_voltage / from_current, abs(from_current)
        self.rating = filled(rated_mva / self.current_gain, FAR * size)

    def held(
        self, at: Operating, nu_p: Value, nu_q: Value, smoothing: Value, relaxation: Value, minor_relaxation: Value
    ) -> tuple[Value, Value]:
        """The P and Q that the limits leave. With a the power that has priority, and b the other:

            a = clip(a + ν_a,  to its bounds, and to the circles of the rated current at b = b₀)
            b = clip(b + ν_b,  to its bounds, and to those circles at that a)

        b₀ is the b nearest to 0 that its bounds allow.
        """
        rounding, circles = smoothing * self.size, self._circles(at)
        p, q = self._axes(at, nu_p, nu_q, rounding, relaxation, minor_relaxation)
        a, b = (p.unless(self.q_first, q), q.unless(self.q_first, p)) if self.q_first.any() else (p, q)
        b0 = clip(0.0, b.lower, b.upper, 0.0)

        least, most = circles.span(a.rating, a.is_q, b0)
        first = clip(a.demand, larger(a.lower, least, rounding), smaller(a.upper, most, rounding), rounding)
        room = _STEEPEST * larger(smaller(most - first, first - least, 0.0), 0.0, 0.0)

        least, most = circles.span(b.rating, b.is_q, first)
        least = smaller(larger(least, b0 - room, 0.0), b0, 0.0)
        most = larger(smaller(most, b0 + room, 0.0), b0, 0.0)
        second = clip(b.demand, larger(b.lower, least, rounding), smaller(b.upper, most, rounding), rounding)

        if circles.centre is not None:
            whole, helping, fits = _with_help(circles, a, b, b0)
            fits &= (value_of(smoothing) == 0) & (value_of(relaxation) == 0)  # the solver's ways go without that jump
            first, second = where(fits, whole, first), where(fits, helping, second)
        if self.q_first.any():
            first, second = where(self.q_first, second, first), where(self.q_first, first, second)
        fits = self._is_within(circles, p, q) & (value_of(smoothing) == 0)
        return where(fits, p.demand, first), where(fits, q.demand, second)

    def _is_within(self, circles: "Circles", p: _Axis, q: _Axis) -> Array:
        """Whether the demand keeps all limits, but for rounding. An optimum meets them exactly, and must stay."""
        margin, demand = ON_BOUND * self.size, value_of(p.demand) + 1j * value_of(q.demand)
        off_centre = abs(demand if circles.centre is None else demand - value_of(circles.centre))
        fits = all_of(
            off_centre <= np.minimum(value_of(p.rating), value_of(q.rating)) * value_of(circles.voltage) + margin,
            axis=-2,
        )[..., None, :]
        for value, axis in ((demand.real, p), (demand.imag, q)):
            fits = fits & (value >= value_of(axis.lower) - margin) & (value <= value_of(axis.upper) + margin)
        return fits

    def _axes(
        self, at: Operating, nu_p: Value, nu_q: Value, rounding: Value, relaxation: Value, minor_relaxation: Value
    ) -> tuple[_Axis, _Axis]:
        """The bounds as they apply at the bus, widened by the solver's relaxation."""
        in_station = at.p + 1j * at.q - self.power(at) if self.at_bridge.any() else 0j
        axes = []
        for demand, (lower, upper), shift, keeps_voltage, is_q in (
            (at.p + nu_p, self.p_bounds, in_station.real, self.p_keeps_voltage, False),
            (at.q + nu_q, self.q_bounds, in_station.imag, self.q_keeps_voltage, True),
        ):
            wider = where(keeps_voltage, relaxation, minor_relaxation)
            margin, lower, upper = wider * self.size, lower + shift, upper + shift
            lower = lower - margin
            if is_q and np.isfinite(self.max_modulation).any():  # supplying Q raises the bridge's voltage
                excess = -phase_min(-self.modulation(at)) - filled(self.max_modulation, FAR) - wider
                lower = larger(lower, at.q + _PER_MODULATION * self.size * excess, rounding)
            axes.append(_Axis(demand, lower, upper + margin, self.rating + margin, np.array(is_q)))
        return axes[0], axes[1]

    def power(self, at: Operating) -> Value:
        """P + jQ at the side where the limits apply."""
        at_bus = at.p + 1j * at.q
        if not self.at_bridge.any():
            return at_bus
        e, i = self.station.ac_side(at.e, at.currents())
        return where(self.at_bridge, phase_mean(e * i.conj()), at_bus)

    def modulation(self, at: Operating) -> Value:
        """Of each phase."""
        e, _ = self.station.ac_side(at.e, at.currents())
        return abs(e) * self.station.to_modulation / self.station.dc_side(at.u, at.p_dc)[0]

    def currents(self, at: Operating) -> Value:
        """Of each phase, at the side where the limits apply; up to a turn of their angle."""
        return (at.currents() + self.bypass * at.e) * self.current_gain

    def current(self, at: Operating) -> Array:
        return abs(self.currents(at)).max(axis=-2)

    def overloaded(self, at: Operating) -> Array:
        """Limits that leave no room at all."""
        beyond, power = self.current(at) / self.current_gain - self.rating, self.power(at)[..., 0, :]
        for part, (lower, upper) in ((power.real, self.p_bounds), (power.imag, self.q_bounds)):
            beyond = np.maximum(beyond, np.maximum(lower - part, part - upper))
        return self.is_limited & (beyond > _AT_BOUND * self.size + 1e-6)

    def overloaded_by_unbalance(self, at: Operating) -> Array:
        """Beyond its rating, though its set points alone would keep it within, or by far more than they do."""
        balanced, whole = (self.current(state) / self.current_gain for state in (at._replace(unbalance=None), at))
        allowed = np.where(balanced > self.rating, balanced + _MUCH_UNBALANCE * self.rating, self.rating)
        return whole > allowed * (1 + _SLIGHTLY)

    def overmodulated(self, at: Operating) -> Array:
        return self.is_limited & (self.modulation(at).max(axis=-2) > self.max_modulation + _AT_BOUND)

    def names(self, at: Operating, nu_p: Array, nu_q: Array) -> Array:
        """The limits that bind, such as "max_p,current"."""
        found, unexplained = [], np.zeros(nu_p.shape, dtype=bool)
        modulated = (nu_q < -BINDS) & (self.modulation(at).max(axis=-2) > self.max_modulation - _AT_BOUND)
        p, q = self.power(at).real, self.power(at).imag
        for axis, power, nu, (lower, upper) in (("p", p, nu_p, self.p_bounds), ("q", q, nu_q, self.q_bounds)):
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


def _with_help(circles: Circles, a: _Axis, b: _Axis, b0: Value) -> tuple[Value, Value, Array]:
    """Off the origin, b may lower the largest current, and so let a go beyond its span at b₀.

    Returns the whole of a, the b that makes room for it, and whether there is such a b between b₀ and its demand.
    """
    whole, wanted = clip(a.demand, a.lower, a.upper, 0.0), clip(b.demand, b.lower, b.upper, 0.0)
    least, most = circles.span(b.rating, b.is_q, whole)
    helping = clip(wanted, least, most, 0.0)
    has_room = value_of(most - least) > 4 * value_of(b.rating * circles.voltage) / _STEEPEST  # wider than the cap
    return whole, helping, has_room & (value_of(helping - b0) * value_of(wanted - helping) >= 0)
