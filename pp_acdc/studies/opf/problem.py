"""The optimal power flow as a nonlinear program.

minimise    f(z) + Σ y
subject to  F(z) = 0                   the power flow's equations, less the control rows of what is free
            lower ≤ limits(z) ≤ upper
            y ≥ offset + slope · P(z)  for each segment of each piecewise linear cost y
"""

from typing import Any, NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.derivatives.tape import Derivatives
from pp_acdc.derivatives.traced import Traced
from pp_acdc.studies.opf.constraints import Constraints
from pp_acdc.studies.opf.grid import Grid
from pp_acdc.studies.opf.ipopt import Outcome, Program, Range, minimise
from pp_acdc.studies.opf.objectives import Objective

_ROUNDING = 1e-12


class Iterate(NamedTuple):
    outcome: Outcome
    z: Array
    marginal_costs: Array  # what the objective would rise by, for each unit added to an equation of the grid


def solve(grid: Grid, objective: Objective, limits: Constraints, start: Array, settings: dict[str, Any]) -> Iterate:
    z_range, limits = _as_bounds(grid, limits)
    segments = objective.segments
    heights = segments.heights(grid.state(start)) / objective.unit if segments else np.zeros(0)

    def function(unknowns: Traced) -> Traced:
        state, y = grid.state(unknowns[: len(start)]), unknowns[len(start) :]
        f = (objective.smooth(state) + objective.tie_break(state)) / objective.unit + y.sum() + grid.drift(state.z)
        above_lines = [y[segments.curve] - segments.lines(state) / objective.unit] if segments else []
        return np.concatenate([f.reshape(1), grid.equations(state), limits.at(state), *above_lines])  # type: ignore

    program = Program(
        function,
        joined(z_range, between(-np.inf, np.inf, len(heights))),
        joined(grid.equation_range, limits.range, between(0, np.inf, len(segments.curve) if segments else 0)),
    )
    outcome = minimise(program, np.concatenate([start, heights]), settings)
    multipliers = outcome.g_multipliers[: len(grid.equation_range.lower)]
    return Iterate(outcome, outcome.z[: len(start)], objective.unit * multipliers)


def between(lower: float, upper: float, count: int) -> Range:
    return Range(np.full(count, float(lower)), np.full(count, float(upper)))


def joined(*ranges: Range) -> Range:
    return Range(*map(np.concatenate, zip(*ranges, strict=True)))


def _as_bounds(grid: Grid, limits: Constraints) -> tuple[Range, Constraints]:
    """Turn each limit that is linear in one unknown into a bound on it, and return the others.

    IPOPT keeps within bounds all the way, and they do not enlarge its matrix.
    """
    here, there = grid.start + np.random.default_rng(0).uniform(-0.1, 0.1, (2, len(grid.start)))
    values = limits.at(grid.state(Traced.unknowns(here)))
    slopes = Derivatives(values.step).jacobian
    slopes.eliminate_zeros()
    surprise = limits.at(grid.state(there)) - values.value - slopes @ (there - here)
    simple = (np.diff(slopes.indptr) == 1) & (abs(surprise) < _ROUNDING * (1 + abs(values.value)))

    unknown, slope = slopes[simple].indices, slopes[simple].data
    ends = here[unknown] + (np.array(limits.range)[:, simple] - values.value[simple]) / slope
    lower, upper = (bound.copy() for bound in grid.z_range)
    np.maximum.at(lower, unknown, ends.min(axis=0))
    np.minimum.at(upper, unknown, ends.max(axis=0))
    upper = np.where(abs(upper - lower) < _ROUNDING, lower, upper)

    crossed = lower > upper  # these stay constraints, for IPOPT to find them infeasible
    simple[simple] = ~crossed[unknown]
    return Range(*np.where(crossed, grid.z_range, [lower, upper])), limits.take(~simple)
