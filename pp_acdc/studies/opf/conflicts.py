"""Why an optimal power flow has no solution: the point that breaks the limits least.

    minimise    Σ over + Σ under
    subject to  F(z) = 0,   lower ≤ limits(z) − over + under ≤ upper,   over ≥ 0,   under ≥ 0

The limits that are broken there conflict with those that bind, and the multipliers say how strongly.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pandapower.auxiliary import OPFNotConverged

from pp_acdc.arrays import Array
from pp_acdc.derivatives.traced import Traced
from pp_acdc.errors import Finding, NotConverged
from pp_acdc.model.limits import LOADING
from pp_acdc.studies.opf.constraints import Bounded
from pp_acdc.studies.opf.grid import Grid, State
from pp_acdc.studies.opf.ipopt import INFEASIBLE, Program, between, joined, minimise
from pp_acdc.studies.opf.problem import Problem
from pp_acdc.studies.text_columns import texts

_BROKEN = 1e-6  # of a limit's typical size
_BINDING = 1e-2  # of the largest multiplier
_RUNAWAY = 1e-2  # of the largest power
_NAMED = 5  # in the message, of the broken limits and of the binding ones


class NoOptimum(NotConverged, OPFNotConverged):
    """No optimum was found. `conflicts` has the limits to blame: those that conflict, the worst first, or that lack.

    `outages` has the names of those that stand in the way of a secure optimum.
    """

    def __init__(self, message: str, conflicts: tuple[Finding, ...] = (), outages: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.conflicts = conflicts
        self.outages = outages


class _Blame(NamedTuple):
    finding: Finding
    copy: str | None = None  # the name of the copy of the net in which it applies

    def placed(self) -> Finding:
        where = "" if self.copy is None else f", after the outage {self.copy!r}"
        return replace(self.finding, message=self.finding.message + where)


def feasible_point(problem: Problem, settings: dict[str, Any]) -> Array | None:
    """A point within all limits, or None if IPOPT fails. Raises `NoOptimum` if it finds that there is none."""
    size, count = len(problem.start), len(problem.limit_range.lower)

    def function(z: Traced) -> Traced:
        states, over, under = problem.states(z), z[size : size + count], z[size + count :]
        parts = [
            (z[size:].sum() + problem.drift(z)).reshape(1),
            *problem.equations(states, z),
            np.concatenate(problem.limits(states)) - over + under,
        ]
        return np.concatenate(parts)  # type: ignore[return-value]

    z_range = joined(problem.z_range, between(0, np.inf, 2 * count))
    program = Program(function, z_range, joined(problem.equation_range, problem.limit_range))
    outcome = minimise(program, np.concatenate([problem.start, np.zeros(2 * count)]), settings)
    if outcome.status == INFEASIBLE:
        raise NoOptimum("The power flow has no solution for any set points, even without the limits.")
    if not outcome.solved:
        return None
    z, excess = outcome.z[:size], outcome.z[size:].reshape(2, count).sum(axis=0)
    if (excess <= _BROKEN).all():
        return z

    entries = [(part, entry) for part in problem.parts for entry in part.limits.entries()]
    values = np.concatenate(problem.limits(problem.states(z)))
    multipliers = outcome.g_multipliers[len(problem.equation_range.lower) :]
    pressure = np.where(excess > _BROKEN, 0, abs(multipliers))

    def blames(weights: Array, least: float, broken: bool) -> list[_Blame]:
        by_cell: dict[tuple[Any, ...], _Blame] = {}  # a branch has a limit at each end and in each phase
        for k in np.argsort(-weights)[: (weights > least).sum()]:
            part, entry = entries[k]
            found = _finding(part.grid, entry, values[k], bool(multipliers[k] > 0), broken)
            blame = _Blame(*part.copies.original(found)) if part.copies else _Blame(found)
            by_cell.setdefault((found.table, found.index, found.column, part.copies), blame)
        return list(by_cell.values())

    broken, binding = blames(excess, _BROKEN, True), blames(pressure, _BINDING * abs(multipliers).max(), False)
    raise _blaming(problem.grid, "The limits cannot all be met. At the point that breaks them least:", broken, binding)


def unbounded(state: State) -> NoOptimum:
    """The error for a point that has run away. It names the powers that went furthest."""
    grid = state.grid
    columns = [(table, name) for table in grid.dispatch for name in ("p_mw", "q_mvar") if grid.by_phase(table, name)]
    powers = {key: state.total(*key) for key in columns}
    far = _RUNAWAY * max(abs(power).max() for power in powers.values())
    found = [
        _Blame(Finding(table, (int(index),), f"{'max' if value > 0 else 'min'}_{column}", "nothing bounds this power"))
        for (table, column), power in powers.items()
        for index, value in zip(grid.index(table), power, strict=True)
        if abs(value) > far
    ]
    return _blaming(grid, "There is no optimum: the objective is unbounded. Give at least one of these a limit:", found)


def _blaming(grid: Grid, headline: str, *groups: list[_Blame]) -> NoOptimum:
    findings = [[blame.placed() for blame in group] for group in groups]
    lines = [line for group in findings for line in _listed(grid, group)]
    copies = dict.fromkeys(blame.copy for group in groups for blame in group if blame.copy is not None)
    return NoOptimum("\n  - ".join([headline, *lines]), tuple(f for group in findings for f in group), tuple(copies))


def _finding(grid: Grid, place: tuple[Bounded, int], scaled: float, at_upper: bool, broken: bool) -> Finding:
    bounded, entry = place
    limit, row, at_upper = bounded.limit, bounded.rows[entry], at_upper or bounded.limit.is_magnitude
    value = (np.sqrt(scaled) if bounded.is_squared else scaled) * bounded.unit[entry]
    bound = limit.bounds[int(at_upper), row]
    if not broken:
        message = "binds, and stands in the way"
    elif limit.quantity == LOADING:
        message = f"exceeded by {100 * (abs(value) / bound - 1):.3g} %"
    else:
        message = f"needs {value:.6g}, where the limit is {bound:.6g}"
    return Finding(bounded.table, (int(grid.index(bounded.table)[row]),), limit.columns[at_upper], message)


def _listed(grid: Grid, findings: list[Finding]) -> list[str]:
    def line(finding: Finding) -> str:
        name = texts(grid.net[finding.table]).iloc[grid.index(finding.table).get_loc(finding.index[0])]
        return f"{finding} ({name})" if name else str(finding)

    more = [f"and {len(findings) - _NAMED} more like these"] if len(findings) > _NAMED else []
    return [*map(line, findings[:_NAMED]), *more]
