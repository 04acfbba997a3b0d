"""Steps of a profile that share one case, with or without an outage."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.convert.native import merge_native
from pp_acdc.equations.point import Point
from pp_acdc.errors import NetworkError, NotConverged
from pp_acdc.solver.batch_solver import BatchSolver
from pp_acdc.studies.batch.cases import contradictions
from pp_acdc.studies.batch.grouping import group_steps
from pp_acdc.studies.batch.inputs import Profiles, Variation, varied
from pp_acdc.studies.prepare import Case
from pp_acdc.tables.table import Tables

_STEPS_PER_BASE_CASE = 48


class Steps(NamedTuple):
    """Some steps on one case. Only their set points differ."""

    net: pandapowerNet  # with their settings
    case: Case
    inputs: Profiles
    places: Array  # among the steps of the part

    def take(self, steps: Array) -> "Steps":
        return self._replace(inputs=self.inputs.take(steps), places=self.places[steps])

    def tables(self, overriding: tuple[Variation, ...] = ()) -> Tables:
        """A column that varies has a row for each step."""
        count = len(self.places)
        last = [own._replace(values=np.repeat(own.values, count, axis=0)) for own in overriding]
        return merge_native(varied(self.case.tables, [*self.inputs.setpoints, *last]))

    def setpoints(self, tables: Tables) -> Array:
        return self.case.model.equations.setpoints(tables, (len(self.places),))

    def solve(self, tables: Tables) -> Iterator[tuple[Array, Point | str]]:
        """Some steps at a time, with their operating points or the reason why they have none."""
        case, s = self.case, self.setpoints(tables)
        if broken := case.model.broken_assumptions(tables):
            yield np.arange(len(s)), str(NetworkError(broken))
            return
        refused = dict(contradictions(case.model, s))
        yield from ((np.array([step]), reason) for step, reason in refused.items())
        steps = np.delete(np.arange(len(s)), list(refused))
        if len(steps) == 1:
            try:
                point = case.solution_for(s[steps[0]])[-1]
            except NotConverged as error:
                yield steps, str(error)
            else:
                yield steps, _with_step_axis(point)
            return
        solver = BatchSolver(case.solver)
        for group in group_steps(self.inputs, steps, _STEPS_PER_BASE_CASE):
            for solved, found in solver.solve(s[group]):
                yield group[solved], found if isinstance(found, str) else _with_step_axis(found)


def _with_step_axis(point: Point) -> Point:
    return point if point.x.ndim == 2 else Point(point.system, point.x[None], point.s[None])
