"""Newton's method on fixed factors, for many steps at once:  x ← x − J⁻¹ F(x),  with J from a base case nearby.

The equations and the tolerance are those of a single run. A solution on the other side of a nose, or of the angle limit
of a branch, repels this iteration, so none is returned.
"""

from typing import Protocol

import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array
from pp_acdc.equations.system import LowRankUpdate, System, Targets
from pp_acdc.solver.linear import LinearSolver, unit_responses

_ITERATIONS = 60
_SLOWEST = 0.7  # the error must shrink by this factor on average; single iterations may rise
_LARGEST_RISE = 30


class Contingency(Protocol):
    """What sets the network of each step apart from the model's."""

    def take(self, steps: Array) -> "Contingency": ...

    def jacobian_update(self, x: Array) -> LowRankUpdate: ...

    def add_mismatch(self, f: Array, x: Array) -> None: ...


class Compensation:
    """Woodbury's identity:  (J + R V Cᵀ)⁻¹ f = y − Z (1 + V Cᵀ Z)⁻¹ V Cᵀ y,  with y = J⁻¹ f and Z = J⁻¹ R."""

    def __init__(self, linear: LinearSolver, size: int, update: LowRankUpdate) -> None:
        rows, slots = np.unique(update.rows, return_inverse=True)
        self.z = unit_responses(linear, rows, size)
        self.slots: Array = slots.reshape(update.rows.shape)
        self.columns = update.columns
        z_in_columns = self.z[self.slots[:, None, :], self.columns[:, :, None]]
        coupling = np.eye(update.rows.shape[1]) + update.values @ z_in_columns
        singular = ~(np.linalg.slogdet(coupling)[1] > -np.inf)
        coupling[singular] = np.eye(update.rows.shape[1])  # such a step will not converge here
        self.gain = np.linalg.solve(coupling, update.values)

    def apply(self, y: Array, steps: Array) -> None:
        each = np.arange(len(steps))[:, None]
        amounts = (self.gain[steps] @ y[each, self.columns[steps]][..., None]).ravel()
        starts = np.arange(len(steps) + 1) * self.slots.shape[1]
        y -= sparse.csr_array((amounts, self.slots[steps].ravel(), starts), (len(steps), len(self.z))) @ self.z


def chord(
    system: System,
    linear: LinearSolver,
    start: Array,
    targets: Targets,
    update: LowRankUpdate | None = None,
    contingency: Contingency | None = None,
) -> tuple[Array, Array]:
    """A row of unknowns for each step, and which converged."""
    active, converged = np.arange(len(targets.s)), np.zeros(len(targets.s), dtype=bool)
    x = solutions = np.array(np.broadcast_to(start, targets.constant.shape), order="C")
    targets = Targets(targets.s, np.ascontiguousarray(targets.constant))  # laid out as the mismatch is
    scale, slowest = 1 / system.tolerance, np.inf
    compensation = Compensation(linear, system.size, update) if update is not None and update.values.size else None
    for iteration in range(_ITERATIONS):
        f = system.mismatch(x if iteration else start, targets)
        if contingency is not None:
            contingency.add_mismatch(f, x)
        scaled = f * scale
        error = np.maximum(scaled.max(axis=1), -scaled.min(axis=1))
        done = error <= 1
        going = ~done & (error < slowest)
        slowest = np.minimum(slowest * _SLOWEST, _LARGEST_RISE * error)
        if not going.all():
            converged[active[done]] = True
            if x is not solutions:
                solutions[active[done]] = x[done]
            if not going.any():
                break
            active, x, f, slowest, targets = active[going], x[going], f[going], slowest[going], targets.take(going)
            contingency = None if contingency is None else contingency.take(going)
        dx = linear.solve(f, overwrite=True)
        if compensation is not None:
            compensation.apply(dx, active)
        x -= dx
    return solutions, converged
