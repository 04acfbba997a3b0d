"""The reactive limits of machines, by pandapower's rule: one that exceeds a limit is fixed there, and stays there.

Each machine has a PV/PQ state, which picks the bounds of its limit equation: none while it holds its voltage (PV), or
both at one limit (PQ). A released machine has its true bounds, and so is at a limit only while that binds.
"""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.dual import Value, value_of
from pp_acdc.equations.linear import LIMIT_RELAXATION, SMOOTHING, Linear
from pp_acdc.equations.point import Point
from pp_acdc.model import Check, DiscreteControl, Model
from pp_acdc.model.limit_equations import FAR, finite, shortfall, within
from pp_acdc.names import Names

AT_LOWER, PV, AT_UPPER, RELEASED = -1, 0, 1, 2


class ReactiveLimits:
    def __init__(
        self, model: Model, names: Names, q: Linear, lower: Array, upper: Array, size: Array, each_phase: bool
    ) -> None:
        """Q and its bounds are drawn. The limit of a machine that holds `each_phase` applies to their total."""
        equations, options, limited = model.equations, model.options, np.isfinite(lower) | np.isfinite(upper)
        self.shortfall = shortfall(equations, names, limited, phases=3 * each_phase)
        if not limited.any():
            return
        names, self.size, self.each_phase = names[limited], size[limited], each_phase
        self.q, self.nu, self.margin = q[limited], self.shortfall[limited], 10 * options.tolerance_mva
        self.lower, self.upper = finite(lower[limited], upper[limited], self.size)
        self.state = equations.discrete_state(np.full(len(names), float(PV)))
        equations.block(
            "reactive limit", self._terms, [self.q, self.nu, self.state, SMOOTHING, LIMIT_RELAXATION], [self.nu]
        )

        self.model = model
        model.discrete_controls.append(
            DiscreteControl(
                names=names,
                state=self.state.position,
                next_state=self._next_state,
                fallback=np.full(len(names), float(RELEASED)),
            )
        )
        message = "enforce_q_lims leaves it at a reactive limit that no longer binds; release_q_lims=True frees it"
        model.checks.append(Check(names, "", message, self._held_needlessly))

    def _terms(self, q: Value, nu: Value, state: Value, smoothing: Value, relaxation: Value) -> list[Value]:
        state, far = value_of(state), FAR * self.size
        lower = np.where(state == PV, -far, np.where(state == AT_UPPER, self.upper, self.lower))
        upper = np.where(state == PV, far, np.where(state == AT_LOWER, self.lower, self.upper))
        return [q - within(q, nu, lower, upper, self.size, smoothing, relaxation)]

    def _total(self, point: Point, quantity: Linear) -> Array:
        return point(quantity).mean(axis=-2) if self.each_phase else point(quantity)

    def _held_needlessly(self, point: Point) -> Array:
        state = point(self.state)
        return _is_pq(state) & (state * self._total(point, self.nu) < -self.margin) & (self.lower < self.upper)

    def _next_state(self, point: Point) -> Array:
        state, q = point(self.state), self._total(point, self.q)
        beyond = 1.0 * (q > self.upper + self.margin) - (q < self.lower - self.margin)
        next_state = np.where(state == PV, beyond, state)
        if self.each_phase:  # released, it would clip single phases, though its limit is on their total
            binding = np.sign(point(self.nu)) * (abs(point(self.nu)) > self.margin)
            next_state = np.where((state == RELEASED) & (np.ptp(binding, axis=-2) > 0), PV, next_state)
        # A converter's limit, or a tap on its way, may have pushed a machine to its limit. Then that must not stay.
        if not (self.model.options.release_q_lims or self.model.has_converter_limits or self.model.positions):
            return next_state
        return np.where(self._held_needlessly(point), PV if self.each_phase else RELEASED, next_state)


def _is_pq(state: Array) -> Array:
    return (state == AT_LOWER) | (state == AT_UPPER)
