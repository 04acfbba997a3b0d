"""Many steps on one model: most on the factors of base cases, the rest one by one."""

import logging
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.point import Point
from pp_acdc.equations.switching import UNSWITCHED, Switching
from pp_acdc.errors import NotConverged
from pp_acdc.solver.base_case import BaseCase
from pp_acdc.solver.homotopy import NEARBY_ITERATIONS, with_limits_open
from pp_acdc.solver.solve import Solver

_FEW_VALUES, _FEW_STEPS = 30_000, 20  # steps times unknowns, and steps; fewer of either do not repay a nearer base case
_log = logging.getLogger(__name__)


class BatchSolver:
    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self._base: BaseCase | None = None

    @staticmethod
    def of(solver: Solver) -> "BatchSolver":
        """With the base case of the last batch, if the solver `goes_on`."""
        return solver.system.once(BatchSolver, solver) if solver.goes_on else BatchSolver(solver)

    def solve(self, s: Array) -> Iterator[tuple[Array, Point | str]]:
        """Some of these steps, which should be alike, with their operating point or the reason why they have none."""
        is_left, singly = np.ones(len(s), dtype=bool), 1
        yield from self.on_fixed_factors(s, UNSWITCHED, is_left)
        while len(alone := np.flatnonzero(is_left)[:singly]):
            for step in alone:
                yield np.array([step]), self._alone(s[step])
            is_left[alone] = False
            before = is_left.sum()
            yield from _on(self._base, s, UNSWITCHED, is_left)
            singly = 2 * singly if is_left.sum() == before else 1  # back off while base cases do not help

    def on_fixed_factors(self, s: Array, switching: Switching, is_left: Array) -> Iterator[tuple[Array, Point]]:
        """Those of the steps marked in `is_left` that base cases solve. Their marks are taken away."""
        yield from self._within_all_limits(s, switching, is_left)
        has_zbus = self._base is not None and switching is UNSWITCHED and self._base.zbus is not None
        if has_zbus or is_left.sum() < max(_FEW_VALUES / self.solver.system.size, _FEW_STEPS):
            yield from _on(self._base, s, switching, is_left)
        if is_left.sum() > (2 if switching is UNSWITCHED else 0):
            self._move_base(_mean(s, is_left))
        yield from _on(self._base, s, switching, is_left)

    def _within_all_limits(self, s: Array, switching: Switching, is_left: Array) -> Iterator[tuple[Array, Point]]:
        """As a single run does, prefer a solution at which no converter's limit binds."""
        solver, system = self.solver, self.solver.system
        if not (solver.options.enforce_vsc_limits and solver.model.equations.shortfalls and is_left.any()):
            return
        mean = with_limits_open(_mean(s, is_left))
        if (x := solver.homotopy.attempt(solver.starter.start(mean), mean, NEARBY_ITERATIONS)) is None:
            return
        base = BaseCase(solver, [Point(system, x, mean)])
        for steps, point in _on(base, with_limits_open(s), switching, is_left.copy()):
            sharp = Point(system, point.x, with_limits_open(point.s, 0), point.switching)
            f = system.mismatch(sharp.x, system.targets(sharp.s, sharp.switching))
            if len(kept := np.flatnonzero((abs(f) <= system.tolerance).all(axis=1))):
                is_left[steps[kept]] = False
                yield steps[kept], sharp.take(kept)

    def _move_base(self, s: Array) -> None:
        """Start from the last base case, if there is one. A failure costs little, and leaves that in place."""
        solver = self.solver
        start = solver.starter.start(s) if self._base is None else self._base.points[0].x
        if (x := solver.homotopy.attempt(start, s, NEARBY_ITERATIONS)) is not None:
            with suppress(NotConverged):
                self._base = BaseCase(solver, solver.settle(Point(solver.system, x, s)))

    def _alone(self, s: Array) -> Point | str:
        _log.debug("A step has no base case that solves it, so it gets the full method.")
        try:
            self._base = BaseCase(self.solver, self.solver.solve(s))
        except NotConverged as error:
            return str(error)
        return self._base.points[-1]


def _on(base: BaseCase | None, s: Array, switching: Switching, is_left: Array) -> Iterator[tuple[Array, Point]]:
    if base is None or not len(steps := np.flatnonzero(is_left)):
        return
    for solved, point in base.in_blocks(s if is_left.all() else s[steps], switching.take(steps)):
        is_left[steps[solved]] = False
        yield steps[solved], point


def _mean(s: Array, steps: Array) -> Array:
    return (s if steps.all() else s[steps]).mean(axis=0)
