"""The Z-bus iteration, for feeders with few loads. In rectangular form the network is linear, so the chord iteration
only ever leaves a mismatch in the few rows R that devices add to. Then x = x₀ − c Z with Z = J⁻¹ R, and we can iterate
on the injections c.

Every equation still has to meet its tolerance. Those that have device terms are evaluated. The others are linear in
c, so their mismatch is at most that of x₀ plus |c| times that of Z.
"""

import numpy as np

from pp_acdc.arrays import Array, times
from pp_acdc.equations.point import Point
from pp_acdc.equations.system import System
from pp_acdc.solver.linear import LinearSolver, unit_responses

_MOST_ROWS = 600
_ITERATIONS = 40
_MARGIN = 0.1  # of the tolerance


class ZBus:
    def __init__(self, system: System, linear: LinearSolver, base: Point, rows: Array) -> None:
        self.system, self.x, self.rows = system, base.x, rows
        self.z = unit_responses(linear, rows, system.size)
        self._network = np.zeros((len(rows) + 1, system.size))  # its mismatch at x₀, and for each row of Z
        system.ac.mismatch(np.vstack([base.x, self.z]), self._network)
        self._read, self._written = system.device_columns(), system.device_rows()
        self._z_read = self.z[:, self._read]
        self._leftover = np.delete(abs(self._network) / system.tolerance, self._written, axis=1).max(axis=1, initial=0)

    @staticmethod
    def at(system: System, linear: LinearSolver, base: Point) -> "ZBus | None":
        """None where it would not pay."""
        if system.ac.is_polar:
            return None
        probe = base.x * (1 + 0.01 * np.sin(np.arange(system.size)))
        in_use = system.add_devices(np.zeros(system.size), probe, system.targets(base.s)) != 0
        in_use[system.ac.size :] = True
        rows = np.flatnonzero(in_use)
        return ZBus(system, linear, base, rows) if len(rows) <= min(_MOST_ROWS, system.size / 4) else None

    def injections(self, s: Array) -> tuple[Array, Array]:
        """c for each step, and whether it solves the step."""
        system, c = self.system, np.zeros((len(s), len(self.rows)))
        x = np.empty((len(s), system.size), order="F")  # few of its columns are ever touched

        def linear_part(rows: Array) -> tuple[Array, Array]:
            return times(system.by_parameters[rows], s) + self._network[0, rows], self._network[1:, rows]

        constant, per_c = linear_part(self.rows)
        for iteration in range(_ITERATIONS):
            x[:, self._read] = (self.x[self._read, None] - self._z_read.T @ c.T).T
            f = system.device_terms(x, s, self.rows) + constant - c @ per_c
            if not (abs(f) > _MARGIN * system.tolerance[self.rows]).any() or iteration == _ITERATIONS - 1:
                break
            c += f
        constant, per_c = linear_part(self._written)
        f = system.device_terms(x, s, self._written) + constant - c @ per_c
        solves = (abs(f) <= system.tolerance[self._written]).all(axis=1)
        return np.nan_to_num(c, posinf=0, neginf=0), solves & (self._leftover[0] + abs(c) @ self._leftover[1:] <= 1)

    def unknowns(self, c: Array) -> Array:
        x = -c @ self.z
        x += self.x
        return x
