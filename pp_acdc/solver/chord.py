"""Newton's method on fixed factors, for many steps at once:  x ← x − (J + ΔJ)⁻¹ F(x),  with J from a base case nearby.

The equations and the tolerance are those of a single run. A solution on the other side of a nose, or of the angle limit
of a branch, repels this iteration, so none is returned.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.system import System, Targets
from pp_acdc.solver.compensation import Compensation
from pp_acdc.solver.linear import LinearSolver, unit_responses

_ITERATIONS = 60
_SLOWEST = 0.7  # the error must shrink by this factor on average; single iterations may rise
_LARGEST_RISE = 30

# From x, the numbers of some steps and a bound for each, to their errors: the largest mismatch over its tolerance.
# It corrects the rows of x whose error lies between 1 and the bound.
Iteration = Callable[[Array, Array, Array], Array]


class Factors(Protocol):
    """Those of a base case's Jacobian, in NumPy or for the compiled kernel."""

    def responses(self, rows: Array) -> Array:
        """These columns of J⁻¹, each as a row."""

    def iteration(self, targets: Targets, compensation: Compensation | None) -> Iteration: ...


def chord(iteration: Iteration, x: Array) -> Array:
    """Solve for `x` in place, with a row for each step. Returns which have converged."""
    active, converged, bound = np.arange(len(x)), np.zeros(len(x), dtype=bool), np.full(len(x), np.inf)
    for _ in range(_ITERATIONS):
        error = iteration(x, active, bound)
        converged[active[error <= 1]] = True
        going = (error > 1) & (error < bound)
        if not going.any():
            break
        active, bound = active[going], np.minimum(bound * _SLOWEST, _LARGEST_RISE * error)[going]
    return converged


class NumpyFactors:
    def __init__(self, system: System, linear: LinearSolver) -> None:
        self.system, self.linear = system, linear

    def responses(self, rows: Array) -> Array:
        return unit_responses(self.linear, rows, self.system.size)

    def iteration(self, targets: Targets, compensation: Compensation | None) -> Iteration:
        scale = 1 / self.system.tolerance

        def iterate(x: Array, active: Array, bound: Array) -> Array:
            nonlocal targets
            are_all = len(active) == len(x)
            f = self.system.mismatch(x if are_all else x[active], targets)
            scaled = f * scale
            error = np.maximum(scaled.max(axis=1), -scaled.min(axis=1))
            going = (error > 1) & (error < bound)
            if not going.any():
                return error
            if not going.all():
                are_all, active, f, targets = False, active[going], f[going], targets.take(np.flatnonzero(going))
            dx = self.linear.solve(f, overwrite=True)
            if compensation is not None:
                compensation.apply(dx, active)
            x[slice(None) if are_all else active] -= dx
            return error

        return iterate
