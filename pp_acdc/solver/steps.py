"""Many steps on one model: most by the factors of a solved step, the rest one by one."""

from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.point import Point
from pp_acdc.equations.regime import Regime
from pp_acdc.errors import NotConverged
from pp_acdc.model import Setpoints
from pp_acdc.solver.limits import settled
from pp_acdc.solver.linear import Singular
from pp_acdc.solver.newton import chord
from pp_acdc.solver.solve import Solver


class Anchor(NamedTuple):
    """A solved step, whose Jacobian serves the steps near it."""

    regime: Regime
    setpoints: Setpoints
    x: Array


def anchor_at(point: Point) -> Anchor | None:
    """None if a generator is at a limit: those depend on the order of events, so each step must find its own."""
    return None if point.regime.machine.any() else Anchor(point.regime, point.setpoints, point.x)


class Stepper:
    def __init__(self, solver: Solver, anchor: Anchor | None) -> None:
        self._solver, self._anchor, self._factored = solver, anchor, False

    def solve(self, setpoints: Setpoints) -> Iterator[tuple[Array, Point | str]]:
        """Groups of steps, each with its operating point, or with the reason why it has none."""
        pending, singly = np.arange(len(setpoints.p)), 1
        while len(pending):
            if self._anchor is not None:
                chosen = setpoints if len(pending) == len(setpoints.p) else setpoints.map(itemgetter(pending))
                solved, point = self._near_anchor(self._anchor, chosen)
                if point is not None:
                    yield pending[solved], point
                    pending = pending[~solved]
                singly = 1 if point is not None else 2 * singly  # back off while anchors do not help
            for step in pending[:singly]:
                yield np.array([step]), self._alone(setpoints.map(itemgetter(step)))
            pending = pending[singly:]

    def _near_anchor(self, anchor: Anchor, setpoints: Setpoints) -> tuple[Array, Point | None]:
        system, linear = self._solver.system(anchor.regime)
        if not self._factored:
            try:
                linear.factor_and_solve(system.jacobian(anchor.x, system.targets(anchor.setpoints)), anchor.x)
            except Singular:
                return np.zeros(len(setpoints.p), dtype=bool), None
            self._factored = True
        x, solved = chord(system, linear, anchor.x, system.targets(setpoints))
        point = Point(system, setpoints, x)
        solved &= settled(point, self._solver.options)
        if not solved.all():
            point = Point(system, setpoints.map(itemgetter(solved)), x[solved])
        return solved, point if solved.any() else None

    def _alone(self, setpoints: Setpoints) -> Point | str:
        self._factored = False
        try:
            point = self._solver.solve(setpoints)
        except NotConverged as error:
            return str(error)
        self._anchor = anchor_at(point) or self._anchor
        return point
