"""From the start to an optimum that meets the power flow's exact equations, or to the reason why there is none."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_acdc.arrays import Array
from pp_acdc.derivatives.tape import Derivatives
from pp_acdc.derivatives.traced import Traced
from pp_acdc.equations.linear import SMOOTHING
from pp_acdc.studies.opf.conflicts import NoOptimum, feasible_point, unbounded
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.studies.opf.ipopt import INFEASIBLE
from pp_acdc.studies.opf.objectives import Objective
from pp_acdc.studies.opf.problem import Problem
from pp_acdc.studies.opf.program import Iterate, solve

_SMOOTHINGS = (1e-2, 1e-4, 1e-7)  # of the corners of dead bands and thyristor limits, which IPOPT cannot turn
_INVENTED = 1e-3  # of the typical power: by this much a relaxed current may exceed the true one
_PROJECTIONS = 8
_RELUCTANCE = 1e4  # of an unknown at its bound to move in a projection, beside that of the others
_FURTHEST_PROJECTION = 1e-3
_LOWEST_VOLTAGE = 0.5  # pu
_FAR = 1e3  # times the typical power; from here on, the pull to the start has a say in the optimum
# IPOPT's statuses for a budget that ran out, and the option that sets it.
_TIME_LIMITS = {"Maximum_CpuTime_Exceeded": "max_cpu_time", "Maximum_WallTime_Exceeded": "max_wall_time"}
_BUDGETS = {"Maximum_Iterations_Exceeded": "max_iter", **_TIME_LIMITS}
_WARM = {"mu_init": 1e-4, "bound_push": 1e-6, "bound_frac": 1e-6}
# From the optimum of a smaller problem. `feasible_point` tells sooner than IPOPT's restoration that there is no
# solution, and MUMPS's own scaling would cost a large problem more time than it saves.
_NEAR: dict[str, Any] = {"mu_strategy": "adaptive", "expect_infeasible_problem": "yes", "max_resto_iter": 30}
_NEAR |= {"mumps_scaling": 0, "mumps_permuting_scaling": 0, "min_refinement_steps": 0}


def find_optimum(
    problem: Problem, objective: Objective, settings: dict[str, Any], near: Array | None = None
) -> Iterate:
    """`near` is a point to go on from, such as the optimum of a problem with fewer limits."""
    grids = [part.grid for part in problem.parts]

    def attempt(start: Array, more: dict[str, Any] = _WARM, smoothing: float = _SMOOTHINGS[-1]) -> Iterate:
        for grid in grids:
            grid.set_state(SMOOTHING.position, smoothing)
        solution = solve(problem, objective, start, more | settings)
        if solution.outcome.status in _TIME_LIMITS:
            raise _gave_up(solution.outcome.status, settings)
        return solution

    _relax_currents(grids, True)
    solution = attempt(problem.start, {}) if near is None else attempt(near, _NEAR)
    if (distance := abs(solution.z - problem.start).max()) > _FAR and near is None:
        # The pull to the start may be all that stopped it. Then it runs as far again when the pull moves with it.
        problem.centre = solution.z
        solution = attempt(solution.z)
        if abs(solution.z - problem.centre).max() > distance / 2:
            raise unbounded(problem.states(solution.z)[0])
    if not solution.outcome.solved and any(grid.model.equations.has_corners for grid in grids):
        z = problem.start
        for smoothing in _SMOOTHINGS:
            z = (solution := attempt(z, {} if z is problem.start else _WARM, smoothing)).z
    if not solution.outcome.solved and (feasible := feasible_point(problem, settings)) is not None:
        solution = attempt(feasible)
    while solution.outcome.solved and any([_tighten(state) for state in problem.states(solution.z)]):  # noqa: C419
        solution = attempt(solution.z)
    if solution.outcome.status == INFEASIBLE:
        raise NoOptimum("The power flow has no solution within the limits, and none was found beyond them.")
    if not solution.outcome.solved:
        raise _gave_up(solution.outcome.status, settings)

    for grid in grids:
        grid.set_state(SMOOTHING.position, 0.0)
    _relax_currents(grids, False)
    z, (leading, own) = solution.z.copy(), problem.without_followers()  # those are left to power flows
    z[own] = _projected(leading, z[own], solution.is_at_bound[own])
    _check(problem.states(z)[0])
    return solution._replace(z=z)


def _relax_currents(grids: list[Grid], is_relaxed: bool) -> None:
    for grid in grids:
        for cone in grid.model.equations.current_cones:
            grid.set_state(cone.applies.position, float(is_relaxed))


def _gave_up(status: str, settings: dict[str, Any]) -> NoOptimum:
    advice = "Try another init, or give all voltages and free powers limits."
    if option := _BUDGETS.get(status):
        advice = f"Its option {option} is {settings.get(option)}; raise it with ipopt={{'{option}': ...}}. {advice}"
    return NoOptimum(f"No optimum was found; IPOPT says: {status.replace('_', ' ').lower()}. {advice}")


def _tighten(state: State) -> bool:
    """Where losses pay, as at a negative price, a relaxed current invents some. Those converters get the exact form."""
    grid, point, changed = state.grid, state.point, False
    for size, applies in grid.model.equations.current_cones:
        gap = point.mismatch()[size.position] / np.maximum(point(size), 1e-300)  # (size² − |I|²) / size
        invents = (gap > _INVENTED * grid.base_mva).any(axis=0) & (point(applies) == 1)
        grid.set_state(applies.position[invents], 0.0)
        changed |= bool(invents.any())
    return changed


def _projected(problem: Problem, z: Array, is_at_bound: Array) -> Array:
    """The nearest point that meets `tolerance_mva`, which is finer than IPOPT's: Newton steps of least norm."""
    exact, found = problem.equation_range.upper == 0, z
    tolerance = problem.tolerance[exact]
    for _ in range(_PROJECTIONS):
        traced = Traced.unknowns(z)
        f: Any = np.concatenate(problem.equations(problem.states(traced), traced))[exact]
        if (abs(f.value) <= tolerance).all() and abs(z - found).max() < _FURTHEST_PROJECTION:
            return z
        slopes = Derivatives(f.step).jacobian
        blocks = [
            [sparse.diags_array(np.where(is_at_bound, _RELUCTANCE, 1.0)), slopes.T],
            [slopes, -1e-14 * sparse.eye_array(len(f))],
        ]
        z = z - splu(sparse.block_array(blocks, format="csc")).solve(np.append(np.zeros(len(z)), f.value))[: len(z)]
    raise NoOptimum("No optimum was found: IPOPT stopped at a point that does not solve the power flow.")


def _check(state: State) -> None:
    grid, point, newton = state.grid, state.point, state.grid.case.solver.newton
    if not newton.voltages.lowest(point.x) > _LOWEST_VOLTAGE:
        raise NoOptimum(f"The optimum has a voltage below {_LOWEST_VOLTAGE} pu. Give the buses a min_vm_pu.")
    if (beyond := newton.out_of_step(point.x, point.s)).any():
        names = newton.guards.series_branches.names[beyond]
        raise NoOptimum(f"The optimum has over 90 degrees across {names}. Give the branches a max_loading_percent.")
    for check in grid.model.checks:
        if check.fatal and (faulty := check.faulty(point)).any():
            raise NoOptimum(check.message.format(check.names[faulty]))
