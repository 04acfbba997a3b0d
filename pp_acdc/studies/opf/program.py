"""The optimal power flow as a nonlinear program.

minimise    f(z) + Σ h
subject to  F(z) = 0                   the power flow's equations, less the control rows of what is free
            lower ≤ limits(z) ≤ upper
            h ≥ offset + slope · P(z)  for each segment of each piecewise linear cost h
"""

from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.derivatives.tape import Derivatives
from pp_acdc.derivatives.traced import Traced
from pp_acdc.studies.opf.ipopt import Outcome, Program, Range, between, joined, minimise
from pp_acdc.studies.opf.objectives import Objective
from pp_acdc.studies.opf.problem import Problem

_ROUNDING = 1e-12
_AT_BOUND = 1e-6


class Iterate(NamedTuple):
    outcome: Outcome
    z: Array
    marginal_costs: list[Array]  # for each part: what the objective would rise by, for each unit added to an equation
    is_at_bound: Array  # for each entry of z


def solve(problem: Problem, objective: Objective, start: Array, settings: dict[str, Any]) -> Iterate:
    z_range, problem = _as_bounds(problem)
    segments = objective.segments
    heights = segments.heights(problem.states(start)[0]) / objective.unit if segments else np.zeros(0)

    def function(z: Traced) -> Traced:
        states, h = problem.states(z), z[len(start) :]
        first = states[0]
        f = (objective.smooth(first) + objective.tie_break(first)) / objective.unit + h.sum() + problem.preference(z)
        above_lines = [h[segments.curve] - segments.lines(first) / objective.unit] if segments else []
        return np.concatenate([f.reshape(1), *problem.equations(states, z), *problem.limits(states), *above_lines])  # type: ignore

    program = Program(
        function,
        joined(z_range, between(-np.inf, np.inf, len(heights))),
        joined(problem.equation_range, problem.limit_range, between(0, np.inf, len(segments.curve) if segments else 0)),
    )
    outcome = minimise(program, np.concatenate([start, heights]), settings)
    z, marginal_costs = outcome.z[: len(start)], problem.by_part(objective.unit * outcome.g_multipliers)
    return Iterate(outcome, z, marginal_costs, np.minimum(z - z_range.lower, z_range.upper - z) < _AT_BOUND)


def _as_bounds(problem: Problem) -> tuple[Range, Problem]:
    """Turn each limit that is linear in one unknown into a bound on it, and return the problem with the others.

    IPOPT keeps within bounds all the way, and they do not enlarge its matrix.
    """

    def limits(z: Any) -> Any:
        return np.concatenate(problem.limits(problem.states(z)))

    here, there = problem.start + np.random.default_rng(0).uniform(-0.1, 0.1, (2, len(problem.start)))
    values = limits(Traced.unknowns(here))
    slopes = Derivatives(values.step).jacobian
    slopes.eliminate_zeros()
    surprise = limits(there) - values.value - slopes @ (there - here)
    simple = (np.diff(slopes.indptr) == 1) & (abs(surprise) < _ROUNDING * (1 + abs(values.value)))

    unknown, slope = slopes[simple].indices, slopes[simple].data
    ends = here[unknown] + (np.array(problem.limit_range)[:, simple] - values.value[simple]) / slope
    lower, upper = (bound.copy() for bound in problem.z_range)
    np.maximum.at(lower, unknown, ends.min(axis=0))
    np.minimum.at(upper, unknown, ends.max(axis=0))
    upper = np.where(abs(upper - lower) < _ROUNDING, lower, upper)

    crossed = lower > upper  # these stay constraints, for IPOPT to find them infeasible
    simple[simple] = ~crossed[unknown]
    return Range(*np.where(crossed, problem.z_range, [lower, upper])), problem.keeping(~simple)
