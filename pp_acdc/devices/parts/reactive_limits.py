"""The reactive limits of machines, by pandapower's rule: one that exceeds a limit is fixed there, and stays there.

Each machine has a latch, a set point that picks the bounds of its limit equation. A released one is at a limit only
while that binds.
"""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.dual import Value, value_of
from pp_acdc.equations.linear import LIMIT_RELAXATION, SMOOTHING, Linear
from pp_acdc.equations.point import Point
from pp_acdc.model import Check, DiscreteControl, Model
from pp_acdc.model.limit_equations import FAR, finite, shortfall, within
from pp_acdc.names import Names

AT_LOWER, FREE, AT_UPPER, RELEASED = -1, 0, 1, 2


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
        self.latch = equations.discrete_state(np.full(len(names), float(FREE)))
        equations.block(
            "reactive limit", self._terms, [self.q, self.nu, self.latch, SMOOTHING, LIMIT_RELAXATION], [self.nu]
        )

        # A converter's limit may have pushed a machine to its own, so then pandapower's rule has no say.
        converters = "vsc" in model.devices and len(model.devices["vsc"].running) > 0
        self.releases = options.release_q_lims or (options.enforce_vsc_limits and converters)
        model.discrete_controls.append(
            DiscreteControl(names, self.latch.position, self._wanted, np.full(len(names), float(RELEASED)))
        )
        model.latches.append(self)
        message = "enforce_q_lims leaves it at a reactive limit that no longer binds; release_q_lims=True frees it"
        model.checks.append(Check(names, "", message, self._held_needlessly))

    def _terms(self, q: Value, nu: Value, latch: Value, smoothing: Value, relaxation: Value) -> list[Value]:
        latch, far = value_of(latch), FAR * self.size
        lower = np.where(latch == FREE, -far, np.where(latch == AT_UPPER, self.upper, self.lower))
        upper = np.where(latch == FREE, far, np.where(latch == AT_LOWER, self.lower, self.upper))
        return [q - within(q, nu, lower, upper, self.size, smoothing, relaxation)]

    def jacobian_change(self, anchor: Point, s: Array, most: int) -> tuple[Array, Array, Array]:
        """The rows, columns and values by which the Jacobian of each step differs from that at `anchor`.

        A free machine has the equation −ν = 0, and a fixed one Q − limit = 0.
        """
        latch = self.latch.at(s, s)
        was_fixed = (abs(anchor(self.latch)) == 1) | (
            (anchor(self.latch) == RELEASED) & (abs(self._total(anchor, self.nu)) > self.margin)
        )
        difference = 1.0 * ((abs(latch) == 1) | (was_fixed & (latch == anchor(self.latch)))) - was_fixed
        q, nu = self.q.position.ravel(), self.nu.position.ravel()
        difference = np.tile(difference, 3) if self.each_phase else difference
        chosen = np.argsort(difference == 0, axis=1, kind="stable")[
            :, : min(np.count_nonzero(difference, axis=1).max(), most)
        ]
        values = np.take_along_axis(difference, chosen, axis=1)[:, :, None] * np.tile(np.eye(chosen.shape[1]), 2)
        return nu[chosen], np.hstack([q[chosen], nu[chosen]]), values

    def _total(self, point: Point, quantity: Linear) -> Array:
        return point(quantity).mean(axis=-2) if self.each_phase else point(quantity)

    def _held_needlessly(self, point: Point) -> Array:
        latch = point(self.latch)
        return (abs(latch) == 1) & (latch * self._total(point, self.nu) < -self.margin) & (self.lower < self.upper)

    def _wanted(self, point: Point) -> Array:
        latch, q = point(self.latch), self._total(point, self.q)
        beyond = 1.0 * (q > self.upper + self.margin) - (q < self.lower - self.margin)
        wanted = np.where(latch == FREE, beyond, latch)
        if not self.releases:
            return wanted
        return np.where(self._held_needlessly(point), FREE if self.each_phase else RELEASED, wanted)
