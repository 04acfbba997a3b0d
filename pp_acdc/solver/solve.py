"""One operating point: Newton inside the loop over limits, with continuation for the cases that Newton misses."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.point import Point
from pp_acdc.equations.regime import Regime
from pp_acdc.equations.system import System
from pp_acdc.errors import NotConverged
from pp_acdc.model import Model, Setpoints
from pp_acdc.options import Options
from pp_acdc.solver import diagnosis
from pp_acdc.solver.linear import LinearSolver, linear_solver
from pp_acdc.solver.newton import Failed, newton, voltage_sensitivity
from pp_acdc.solver.regimes import clip_set_powers, next_regime
from pp_acdc.solver.start import Guess, Starter, set_no_load_voltages

_AUTO_ITERATIONS = 30
_RAMP_ITERATIONS = 12
_SMALLEST_RAMP = 1 / 2048
_KEPT_SYSTEMS = 8
# Where continuation may begin: the part of the set powers, and whether to start from the linear no-load voltages.
# The last two serve grids whose load is mostly shunts, which need their generation.
_STARTS = ((1, False), (0, False), (0, True), (0.5, False), (0.8, False))


class Solver:
    """Solves one model for any set points, and keeps the patterns and factors. Not for two threads at once."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self.history: list[float] = []  # of the last `solve`: the largest mismatch at the start and after each step
        self._starter = Starter(model, options.linear_solver)
        self._systems: dict[bytes, tuple[System, LinearSolver]] = {}

    def solve(self, setpoints: Setpoints, guess: Guess | None = None) -> Point:
        self.history = []
        point = self.start(self.initial_system(), setpoints, self.options.init, guess)
        regime: Regime | None = clip_set_powers(point) if self.options.enforce_vsc_limits else point.regime
        solved = []
        while regime is not None:
            point = self._solve_regime(regime, point)
            solved.append(point)
            regime = next_regime(solved, self.options)
        return point

    def start(self, system: System, setpoints: Setpoints, init: str, guess: Guess | None = None) -> Point:
        return Point(system, setpoints, self._starter.start(system, setpoints, init, guess))

    def initial_system(self) -> System:
        return self.system(Regime.initial(self.model))[0]

    def system(self, regime: Regime) -> tuple[System, LinearSolver]:
        key = regime.key
        kept = self._systems.pop(key, None)
        if kept is None:
            system = System(self.model, regime, self.options.tolerance_mva)
            kept = system, linear_solver(system.pattern, self.options.linear_solver)
            if len(self._systems) >= _KEPT_SYSTEMS:
                del self._systems[next(iter(self._systems))]
        self._systems[key] = kept
        return kept

    def _solve_regime(self, regime: Regime, last: Point) -> Point:
        if regime.neg_power:
            diagnosis.require_negative_sequence(last)
        limit = self.options.max_iteration
        try:
            return self._newton(regime, last, last.setpoints, _AUTO_ITERATIONS if limit == "auto" else int(limit))
        except Failed as failure:
            mismatches = diagnosis.worst_equations(self.system(regime)[0], failure)
            point = self._by_continuation(regime, last.setpoints, mismatches)
            if failure.reason == "iterations" and limit != "auto":
                message = f"Not converged within max_iteration={limit}, though a solution exists; allow more."
                raise NotConverged(f"{message} {mismatches}") from None
            return point

    def _newton(self, regime: Regime, last: Point, setpoints: Setpoints, max_iteration: int) -> Point:
        system, linear = self.system(regime)
        x = last.x
        if system is not last.system:  # the holds' powers enter linearly, so they can start from 0
            x = np.append(x[: system.at.shared], np.zeros(system.at.size - system.at.shared))
        x = newton(system, linear, x, system.targets(setpoints), max_iteration, self.history)
        return Point(system, setpoints, x)

    def _by_continuation(self, regime: Regime, setpoints: Setpoints, mismatches: str) -> Point:
        """Try the default start, then raise the powers from a lighter loading along the upper branch."""
        plain = replace(regime, neg_power=False)
        for part, linear in _STARTS:
            if point := self._from_scratch(plain, setpoints.with_powers_times(part), linear):
                break
        else:
            raise NotConverged(diagnosis.no_idle_solution(self.model, setpoints, mismatches)) from None
        point, part, sensitivity = self._ramp(plain, point, part, setpoints.with_powers_times)
        if part < 1:
            raise NotConverged(diagnosis.beyond_the_nose(point, part, sensitivity, mismatches)) from None
        if regime.neg_power:
            point, part, _ = self._ramp(regime, point, 0, lambda k: replace(setpoints, s_neg=k * setpoints.s_neg))
            if part < 1:
                raise NotConverged(diagnosis.negative_power_infeasible(self.model, setpoints, part)) from None
        return point

    def _from_scratch(self, regime: Regime, setpoints: Setpoints, linear: bool) -> Point | None:
        system = self.system(regime)[0]
        start = self.start(system, setpoints, "auto")
        if linear:
            set_no_load_voltages(system, start.x)
        try:
            return self._newton(regime, start, setpoints, _AUTO_ITERATIONS)
        except Failed:
            return None

    def _ramp(
        self, regime: Regime, point: Point, reached: float, at: Callable[[float], Setpoints]
    ) -> tuple[Point, float, Array]:
        """From `point`, which solves `at(reached)`, toward `at(1)`: the last point, its place, and its sensitivity."""
        system, linear = self.system(regime)
        step, sensitivity = 0.5, np.zeros(len(system.at.voltages))
        while reached < 1 and step >= _SMALLEST_RAMP * max(reached, 0.01):
            trial = min(reached + step, 1)
            try:
                point = self._newton(regime, point, at(trial), _RAMP_ITERATIONS)
            except Failed:
                step = (trial - reached) / 2
            else:
                reached, sensitivity = trial, voltage_sensitivity(system, linear, point.setpoints)
        return point, reached, sensitivity
