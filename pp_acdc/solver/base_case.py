"""Many steps on the factors of one solved step, the base case."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pp_acdc.arrays import Array, in_parts
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import UNSWITCHED, Switching
from pp_acdc.solver import kernel
from pp_acdc.solver.linear import Singular, linear_solver
from pp_acdc.solver.linearisation import Linearisation
from pp_acdc.solver.outer_loop import OuterLoop, Pass, Status
from pp_acdc.solver.solve import Solver
from pp_acdc.solver.zbus import ZBus

# Unknowns solved together: enough to hide Python's overhead. Only for NumPy must they stay in the cache.
_BLOCK_VALUES, _COMPILED_BLOCK_VALUES = 150_000, 600_000


class BaseCase:
    """A solved step, whose Jacobians serve the steps near it. It has one for each pass of its outer loop."""

    def __init__(self, solver: Solver, points: list[Point]) -> None:
        """`points` are from `Solver.solve`."""
        self.solver, self.system, self.points = solver, solver.system, points
        self._loop = OuterLoop(solver.newton.guards, on_fixed_factors=True)

    def solve(self, s: Array, switching: Switching = UNSWITCHED, start: Array | None = None) -> tuple[Array, Point]:
        """The steps that it can solve, and their operating points.

        With the base case's solution x_k of pass k, or of its last pass, each step's pass k iterates

            x ← x − (J(x_k) + ΔJ)⁻¹ F(x, s)

        ΔJ is what the step's switching and its own discrete states change. The first pass starts at x_0. A later one
        starts where the step's last pass ended, moved by x_k − x_k−1 as the base case was.
        """

        def solve_again(passes: list[Pass]) -> tuple[Array, Point]:
            last, k = passes[-1], len(passes)
            unstable = last.status == Status.UNSTABLE
            steps, x = last.steps[unstable], last.point.x[unstable]
            if k < len(self.points):
                x += self.points[k].x - self.points[k - 1].x
            return self._iterate(k, steps, x, last.next_s[unstable], switching.take(steps))

        first = self._iterate(0, np.arange(len(s)), self.points[0].x if start is None else start, s, switching)
        passes = self._loop.run(*first, solve_again)
        if (passes[0].status == Status.STABLE).all():
            return first
        x, s, solved = np.empty((len(s), self.system.size)), np.empty(s.shape), np.zeros(len(s), dtype=bool)
        for steps, point, status, _ in passes:
            stable = status == Status.STABLE
            x[steps[stable]] = point.x[stable]
            s[steps[stable]] = point.s[stable]
            solved[steps[stable]] = True
        return _only(solved, np.arange(len(s)), Point(self.system, x, s, switching))

    def in_blocks(self, s: Array, switching: Switching = UNSWITCHED) -> Iterator[tuple[Array, Point]]:
        """As `solve`, for some steps at a time, and by the Z-bus iteration where that pays."""
        zbus = self.zbus if switching is UNSWITCHED else None
        if zbus is not None:
            injections, converged = zbus.injections(s)
        for steps in in_parts(np.arange(len(s)), block_size(self.solver, is_compiled=zbus is None)):
            start, own = None, s[steps[0] : steps[-1] + 1]
            if zbus is not None:
                start = zbus.unknowns(injections[steps])
                point = Point(self.system, start, own)
                if converged[steps].all() and (self._loop.check(steps, point).status == Status.STABLE).all():
                    yield steps, point
                    continue
            solved, point = self.solve(own, switching.take(steps), start)
            if len(solved):
                yield steps[solved], point

    @cached_property
    def zbus(self) -> ZBus | None:
        try:
            return None if self.system.ac.is_polar else ZBus.at(self.system, self._at(0).linear, self.points[0])
        except Singular:
            return None

    def _iterate(self, k: int, steps: Array, x: Array, s: Array, switching: Switching) -> tuple[Array, Point]:
        """Pass k: those of the steps that converge from `x`, and their solutions."""
        try:
            x, converged = self._at(min(k, len(self.points) - 1)).solve(x, s, switching)
        except Singular:
            x, converged = np.empty((len(s), self.system.size)), np.zeros(len(s), dtype=bool)
        return _only(converged, steps, Point(self.system, x, s, switching))

    def _at(self, k: int) -> Linearisation:
        """A solver keeps one for each pass. A new one takes over the ordering and the pivots of the last."""
        kept, point = self.system.once(_by_pass, self.solver), self.points[k]
        if k not in kept or kept[k].point is not point:
            last = kept.pop(k, None)
            linear = last.linear if last else linear_solver(self.system.pattern, self.solver.options.linear_solver)
            kept[k] = Linearisation(self.solver.newton.guards, point, linear)
        return kept[k]


def _by_pass(_: Solver) -> dict[int, Linearisation]:
    return {}


def block_size(solver: Solver, is_compiled: bool = True) -> int:
    """How many steps are solved together. KLU takes four right-hand sides at a time, and the kernel eight."""
    values = _COMPILED_BLOCK_VALUES if is_compiled and kernel.is_used(solver.options) else _BLOCK_VALUES
    return 8 * max(1 if solver.system.ac.is_polar else 2, values // (8 * solver.system.size))


def _only(chosen: Array, steps: Array, point: Point) -> tuple[Array, Point]:
    return (steps, point) if chosen.all() else (steps[chosen], point.take(np.flatnonzero(chosen)))
