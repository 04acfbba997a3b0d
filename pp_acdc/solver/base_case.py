"""Many steps on one model: most on the factors of a solved base case, the rest one by one."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, reduce
from operator import or_

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.point import Point
from pp_acdc.errors import NotConverged
from pp_acdc.solver.chord import Contingency, chord
from pp_acdc.solver.homotopy import NEARBY_ITERATIONS, with_limits_open
from pp_acdc.solver.linear import LinearSolver, Singular, linear_solver
from pp_acdc.solver.outer_loop import OuterLoop, Pass, Status
from pp_acdc.solver.solve import Solver
from pp_acdc.solver.zbus import ZBus

_BLOCK_VALUES = 150_000  # unknowns solved together: enough to hide Python's overhead, few enough to stay in the cache
_log = logging.getLogger(__name__)


class BaseCase:
    """A solved step, whose Jacobians serve the steps near it. It has one for each pass of its outer loop."""

    def __init__(self, solver: Solver, points: list[Point], retired: "BaseCase | None" = None) -> None:
        """`points` are from `Solver.solve`. A `retired` base case hands on its orderings and pivots."""
        self.model, self.system, self.points = solver.model, solver.system, points
        self._loop = OuterLoop(solver.newton.guards, on_fixed_factors=True)
        self._linears: list[LinearSolver] = retired._linears if retired else []
        self._factored = 0  # how many of those belong to our own points

    def solve(
        self, s: Array, contingency: Contingency | None = None, start: Array | None = None
    ) -> tuple[Array, Point]:
        """The steps that it can solve, and their operating points.

        With the base case's solution x_k of pass k, or of its last pass, each step's pass k iterates

            x ← x − (J(x_k) + ΔJ)⁻¹ F(x, s)

        ΔJ is what the step's contingency and its own discrete states change. The first pass starts at x_0. A later one
        starts where the step's last pass ended, moved by x_k − x_k−1 as the base case was.
        """

        def solve_again(passes: list[Pass]) -> tuple[Array, Point]:
            last, k = passes[-1], len(passes)
            unstable = last.status == Status.UNSTABLE
            moved = self.points[k].x - self.points[k - 1].x if k < len(self.points) else 0
            return self._iterate(
                k, last.steps[unstable], last.point.x[unstable] + moved, last.next_s[unstable], contingency
            )

        first = self._iterate(0, np.arange(len(s)), self.points[0].x if start is None else start, s, contingency)
        passes = self._loop.run(*first, solve_again)
        if (passes[0].status == Status.STABLE).all():
            return first
        x, s, solved = np.empty((len(s), self.system.size)), np.empty(s.shape), np.zeros(len(s), dtype=bool)
        for steps, point, status, _ in passes:
            stable = status == Status.STABLE
            x[steps[stable]] = point.x[stable]
            s[steps[stable]] = point.s[stable]
            solved[steps[stable]] = True
        return np.flatnonzero(solved), self._point(x, s, solved)

    def in_blocks(self, s: Array, size: int) -> Iterator[tuple[Array, Point]]:
        """As `solve`, for `size` steps at a time, and by the Z-bus iteration where that pays."""
        if self.zbus is not None:
            injections, converged = self.zbus.injections(s)
        for steps in np.split(np.arange(len(s)), range(size, len(s), size)):
            start = None
            if self.zbus is not None:
                start = self.zbus.unknowns(injections[steps])
                point = Point(self.system, start, s[steps])
                if converged[steps].all() and (self._loop.check(steps, point).status == Status.STABLE).all():
                    yield steps, point
                    continue
            solved, point = self.solve(s[steps], start=start)
            yield steps[solved], point

    @cached_property
    def zbus(self) -> ZBus | None:
        try:
            return ZBus.at(self.system, self._factors(0), self.points[0])
        except Singular:
            return None

    def _iterate(
        self, k: int, steps: Array, x: Array, s: Array, contingency: Contingency | None
    ) -> tuple[Array, Point]:
        """Pass k: those of the steps that converge from `x`, and their solutions."""
        k = min(k, len(self.points) - 1)
        base, controls = self.points[k], self.model.discrete_controls
        updates = [control.jacobian_update(base, s) for control in controls if control.jacobian_update]
        if contingency is not None:
            contingency = contingency.take(steps)
            updates.append(contingency.jacobian_update(base.x))
        update = reduce(or_, updates) if updates else None
        try:
            x, converged = chord(self.system, self._factors(k), x, self.system.targets(s), update, contingency)
        except Singular:
            x, converged = np.empty((len(s), self.system.size)), np.zeros(len(s), dtype=bool)
        return steps[converged], self._point(x, s, converged)

    def _point(self, x: Array, s: Array, rows: Array) -> Point:
        return Point(self.system, x, s) if rows.all() else Point(self.system, x[rows], s[rows])

    def _factors(self, k: int) -> LinearSolver:
        """Of J(x_k). They are made at first need, and passes are needed in order."""
        if k == len(self._linears):
            self._linears.append(linear_solver(self.system.pattern, self.model.options.linear_solver))
        if k == self._factored:
            base = self.points[k]
            self._linears[k].factor_and_solve(self.system.jacobian(base.x, self.system.targets(base.s)), base.x)
            self._factored += 1
        return self._linears[k]


class BatchSolver:
    """Chooses the base cases for groups of steps, and gives the full method to the steps that they leave."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self._base: BaseCase | None = None

    def solve(self, s: Array) -> Iterator[tuple[Array, Point | str]]:
        """Some of these steps, which should be alike, with their operating point or the reason why they have none."""
        pending, singly = np.arange(len(s)), 1
        for steps, point in self._within_all_limits(s):
            yield steps, point
            pending = np.setdiff1d(pending, steps)
        if len(pending) > 2 and not (self._base and self._base.zbus):
            self._move_base(s[pending].mean(axis=0))
        while len(pending):
            if self._base is not None:
                left = np.ones(len(pending), dtype=bool)
                for solved, point in self._base.in_blocks(s[pending], block_size(self.solver)):
                    if len(solved):
                        yield pending[solved], point
                        left[solved] = False
                pending = pending[left]
                singly = 2 * singly if left.all() else 1  # back off while base cases do not help
            for step in pending[:singly]:
                yield np.array([step]), self._alone(s[step])
            pending = pending[singly:]

    def _within_all_limits(self, s: Array) -> Iterator[tuple[Array, Point]]:
        """As a single run does, prefer a solution at which no converter's limit binds."""
        solver, system = self.solver, self.solver.system
        if not (solver.options.enforce_vsc_limits and solver.model.equations.shortfalls):
            return
        mean = with_limits_open(s.mean(axis=0))
        if (x := solver.homotopy.attempt(solver.starter.start(mean), mean, NEARBY_ITERATIONS)) is None:
            return
        base = BaseCase(solver, [Point(system, x, mean)])
        for steps, point in base.in_blocks(with_limits_open(s), block_size(solver)):
            if not len(steps):
                continue
            sharp = with_limits_open(point.s, 0)
            kept = (abs(system.mismatch(point.x, system.targets(sharp))) <= system.tolerance).all(axis=1)
            if kept.any():
                yield steps[kept], Point(system, point.x[kept], sharp[kept])

    def _move_base(self, s: Array) -> None:
        """Start from the last base case, if there is one. A failure costs little, and leaves that in place."""
        solver = self.solver
        start = solver.starter.start(s) if self._base is None else self._base.points[0].x
        if (x := solver.homotopy.attempt(start, s, NEARBY_ITERATIONS)) is not None:
            with suppress(NotConverged):
                self._base = BaseCase(solver, solver.settle(Point(solver.system, x, s)), self._base)

    def _alone(self, s: Array) -> Point | str:
        _log.debug("A step has no base case that solves it, so it gets the full method.")
        try:
            self._base = BaseCase(self.solver, self.solver.solve(s), self._base)
        except NotConverged as error:
            return str(error)
        return self._base.points[-1]


def block_size(solver: Solver) -> int:
    """How many steps are solved together. KLU takes four right-hand sides at a time."""
    least = 2 if solver.system.ac.is_polar else 3
    return 4 * max(least, _BLOCK_VALUES // (4 * solver.system.size))
