"""The least corrective moves for one intact state. An outage that they secure need not join the problem.

Where the optimum rests on a limit, most outages break it a little. Each has few moves m, and the limits g are nearly
linear in them. So one linear program finds the moves of all outages, and power flows put its errors right in turn:

    minimise  Σ |m| + penalty · Σ excess        with        lower ≤ g + dg/dm · (m − m_last) ∓ excess ≤ upper
"""

from itertools import compress

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu

from pp_acdc.arrays import Array, marked
from pp_acdc.derivatives.tape import Derivatives
from pp_acdc.derivatives.traced import Traced
from pp_acdc.solver.newton import Failed
from pp_acdc.studies.opf.after_outages import AfterOutages
from pp_acdc.studies.opf.constraints import Constraints
from pp_acdc.studies.opf.grid import State
from pp_acdc.studies.opf.ipopt import Range

_PASSES = 6
_LINEARISED = 2  # passes; the later steps are too short to change the slopes
_NEWTON_STEPS = 8
_SETTLED = 1e-7  # of the typical power
_PENALTY = 1e5  # a voltage far from the converters needs a move of a thousand times its excess
_BROKEN = 1e-8  # of a limit's typical size; less than N-1 reports


def least_corrections(after: AfterOutages, intact: State) -> dict[str, Array]:
    """By the name of each outage that they secure, its `AfterOutages.moves`."""
    grid, count, y = after.grid, len(after.copies), np.zeros(len(after.move_range.lower))
    if not after.start_from(intact, y):
        return {}
    limits = Constraints.of(grid)
    lower, upper = limits.range
    outage = limits.by_row({name: np.arange(len(table)) * count // len(table) for name, table in grid.tables.items()})
    aim = limits.narrowed(np.ones(len(limits), dtype=bool)).range

    found: dict[str, Array] = {}
    is_kept, state = np.zeros(len(limits), dtype=bool), grid.state(grid.start)
    for done in range(_PASSES):
        values = limits.at(state)
        is_broken = np.maximum(lower - values, values - upper) > _BROKEN
        is_kept |= is_broken
        is_secured = ~marked(outage[is_broken], count)
        found |= compress(zip(after.copies.names, after.moves(y), strict=True), is_secured)
        if done < _LINEARISED:
            slopes = _slopes(after, limits, outage)
        unmoved = values - slopes @ y
        room = Range((aim.lower - unmoved)[is_kept], (aim.upper - unmoved)[is_kept])
        last, y = y, _least_moves(slopes[is_kept], room, after.move_range)
        if abs(y - last).max() < _SETTLED:
            break
        try:
            grid.start_from(grid.case.solver.newton.solve(state.point.x, after.aim(intact, y), _NEWTON_STEPS))
        except Failed:
            break
        state = grid.state(grid.start)
    return found


def _slopes(after: AfterOutages, limits: Constraints, outage: Array) -> sparse.csr_array:
    """dg/dy along the power flow. Nothing joins the outages, so one solve serves the same move in all of them."""
    grid, count = after.grid, len(after.copies)
    state, size = grid.state(Traced.unknowns(grid.start)), len(grid.rows)
    slopes = Derivatives(np.concatenate([grid.equations(state), limits.at(state)]).step).jacobian  # type: ignore
    each = len(after.move_range.lower) // (2 * count)
    in_all = after.z_by_y[:, : count * each] @ sparse.vstack([sparse.eye_array(each)] * count)
    by_x, by_move = slopes[:, :size], (slopes[:, grid.system.size :] @ in_all).toarray()
    along = by_move[size:] - by_x[size:] @ splu(by_x[:size].tocsc()).solve(by_move[:size])
    places = np.repeat(np.arange(len(along)), each), (outage[:, None] * each + np.arange(each)).ravel()
    up = sparse.csr_array((along.ravel(), places), shape=(len(along), count * each))
    return sparse.hstack([up, -up], format="csr")


def _least_moves(slopes: sparse.csr_array, room: Range, reach: Range) -> Array:
    rows, bounds = sparse.vstack([slopes, -slopes], format="csr"), np.append(room.upper, -room.lower)
    rows, bounds = rows[np.isfinite(bounds)], bounds[np.isfinite(bounds)]
    if not len(bounds):
        return reach.lower
    found = linprog(
        c=np.append(np.ones(len(reach.upper)), np.full(len(bounds), _PENALTY)),
        A_ub=sparse.hstack([rows, -sparse.eye_array(len(bounds))]),
        b_ub=bounds,
        bounds=[(0, most) for most in (*reach.upper, *[np.inf] * len(bounds))],
        options={"primal_feasibility_tolerance": _BROKEN / 10},
    )
    return np.clip(found.x[: len(reach.upper)], *reach) if found.success else reach.lower
