"""What is minimised: cost, losses or unbalance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_acdc.equations.dual import Value
from pp_acdc.errors import Finding
from pp_acdc.studies.opf.costs import Segments, generation_as_cost, read_polynomials, read_segments
from pp_acdc.studies.opf.grid import Grid, State

# Many set points give the least unbalance. Losses of the size of the base power count as this many percent², too few to
# matter, so that the choice falls on those with the least losses.
_LOSSES_IN_UNBALANCE = 1e-3
_STEEPEST = 100  # the slope of the scaled objective by a scaled power, at most; IPOPT's own choice


class Objective(NamedTuple):
    smooth: Callable[[State], Value]
    unit: float  # a typical size, to scale by
    segments: Segments | None = None  # the piecewise linear part
    tie_break: Callable[[State], Value] = lambda _: 0.0  # is minimised too, but not reported

    def value(self, state: State) -> float:
        return float(self.smooth(state) + (self.segments.heights(state).sum() if self.segments else 0))


def read_objective(name: str, grid: Grid, findings: list[Finding]) -> Objective:
    if name == "cost":
        return _cost(grid, findings)
    losses = _losses(grid)
    if name == "losses":
        return Objective(losses, grid.base_mva / _STEEPEST)
    weight = _LOSSES_IN_UNBALANCE / grid.base_mva
    return Objective(_unbalance, 1 / _STEEPEST, tie_break=lambda state: weight * losses(state))


def _cost(grid: Grid, findings: list[Finding]) -> Objective:
    polynomials, segments = read_polynomials(grid, findings), read_segments(grid, findings)
    slopes = np.concatenate([polynomials.steepest(grid.base_mva), abs(segments.slope)])
    if not len(slopes) and not findings:
        polynomials, slopes = generation_as_cost(grid), np.ones(1)
    unit = (slopes.max(initial=0) or 1) * grid.base_mva / _STEEPEST
    return Objective(polynomials.at, unit, segments if len(segments.curve) else None)


def _losses(grid: Grid) -> Callable[[State], Value]:
    """In MW: `pl_mw` of every result table that has it, and what enters the other branches at their ends."""
    lossy = []
    for table, device in grid.model.devices.items():
        columns = (
            ["pl_mw"] if grid.by_phase(table, "pl_mw") else ["p_from_mw", "p_to_mw"] * (device.spec.role == "branch")
        )
        lossy += [(table, column) for column in columns if grid.by_phase(table, column)]
    return lambda state: sum((state.total(*part).sum() for part in lossy), state.z[:0].sum())


def _unbalance(state: State) -> Value:
    """The mean square of `unbalance_percent`, over the buses that have one."""
    percent = state.results("bus")["unbalance_percent"]
    return (percent[~np.isnan(percent)] ** 2).mean(axis=0)
