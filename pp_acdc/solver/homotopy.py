"""The ways to a solution that Newton's method misses from its start. Each moves some set points gradually."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.linear import LIMIT_RELAXATION, MINOR_RELAXATION, SMOOTHING, Linear
from pp_acdc.model import Model
from pp_acdc.model.limit_equations import BINDS
from pp_acdc.solver.newton import Failed, Newton
from pp_acdc.solver.start import Starter

ITERATIONS = 30
NEARBY_ITERATIONS = 12  # from the solution of a like problem
_SMALLEST_STRIDE = 1 / 2048
_FIRST_SMOOTHINGS = (0.2, 2.0, 0.02, 0.06)
_LAST_SMOOTHING = 1e-8
_WIDEST_RELAXATION = 1e3  # times a device's size
# Where closing the limits may begin, if voltage controllers pull so hard against each other that they need some.
_NARROWER_STARTS = (0.7, 0.98)
# Where raising the powers may begin. The last two serve grids whose load is mostly shunts, which need their generation.
_LIGHT_STARTS = ((0.0, "auto"), (0.0, "no_load"), (0.5, "auto"), (0.8, "auto"))


class Reached(NamedTuple):
    """How far a way has led."""

    x: Array
    s: Array
    part: float  # 1 at the goal
    sensitivity: Array | None = None  # of the watched voltages there


class Homotopy:
    def __init__(self, model: Model, newton: Newton, starter: Starter) -> None:
        self.model, self.newton, self.starter = model, newton, starter

    def attempt(self, x: Array, s: Array, iterations: int = ITERATIONS) -> Array | None:
        try:
            return self.newton.solve(x, s, iterations)
        except Failed:
            return None

    def from_start(self, s: Array, init: str) -> Array | None:
        start = self.starter.start(s, init)
        x = self.attempt(start, s)
        return self.around_corners(start, s) if x is None else x

    def around_corners(
        self, start: Array, s: Array, first_smoothings: tuple[float, ...] = _FIRST_SMOOTHINGS
    ) -> Array | None:
        """Round off the corners of limits and dead bands, so that every device responds a little, and sharpen them."""
        equations = self.model.equations
        for smoothing in first_smoothings if equations.has_corners or equations.has_soft_loads else ():
            x, factor = self.attempt(start, _with(s, SMOOTHING, smoothing)), 0.2
            while x is not None and factor < 0.97 and smoothing > _LAST_SMOOTHING:
                sharper = self.attempt(x, _with(s, SMOOTHING, smoothing * factor), NEARBY_ITERATIONS)
                if sharper is None:
                    factor = np.sqrt(factor)
                    continue
                x, smoothing, factor = sharper, smoothing * factor, max(factor**2, 0.1)
                if (solution := self.attempt(x, s, 5)) is not None:
                    return solution
        return None

    def by_raising_powers(self, s: Array) -> Reached | None:
        """From a light loading, along the upper branch of the PV curve. None if not even that has a solution."""
        is_power = self.model.system.kinds == ParameterKind.POWER

        def at(part: float) -> Array:
            return np.where(is_power, part * s, s)

        for part, init in _LIGHT_STARTS:
            if (x := self.from_start(at(part), init)) is not None:
                return self.follow(x, part, at)
        return None

    def by_closing_limits(self, s: Array) -> Reached | None:
        """From a solution with no limits, or with wider ones. None if there is none."""
        reached = self._close_limits(s, minor_first=True)
        if reached is None or reached.part == 1:
            return reached
        together = self._close_limits(s, minor_first=False)
        # Where both end early, the first tells which limits are to blame.
        return together if together is not None and together.part == 1 else reached

    def _close_limits(self, s: Array, minor_first: bool) -> Reached | None:
        def at(part: float) -> Array:
            relaxation = (1 + _WIDEST_RELAXATION) ** (1 - part) - 1
            minor = relaxation * relaxation / _WIDEST_RELAXATION if minor_first else relaxation
            return _with(_with(s, LIMIT_RELAXATION, relaxation), MINOR_RELAXATION, minor)

        part, x = 0.0, self.from_start(at(0), "auto")
        if x is None and (raised := self.by_raising_powers(at(0))) is not None and raised.part == 1:
            x = raised.x
        for narrower in _NARROWER_STARTS:
            if x is None:
                part, x = narrower, self.from_start(at(narrower), "auto")
        if x is None:
            return None
        reached = self.follow(x, part, at)
        # The path may end at a fold, beyond which other limits bind.
        if reached.part < 1 and (solution := self.around_corners(reached.x, s)) is not None:
            return Reached(solution, s, 1)
        return reached

    def within_all_limits(self, x: Array, s: Array) -> Array:
        """The solution at which no limit binds, if there is one beside `x`; else `x`.

        Both can exist: a converter that gives up Q lowers its voltage, and so needs more current than before.
        """
        shortfalls = [nu.position.ravel() for _, nu in self.model.equations.shortfalls]
        if not any((abs(x[nu]) > BINDS).any() for nu in shortfalls):
            return x
        start, history, system = x.copy(), list(self.newton.history), self.model.system
        start[np.concatenate(shortfalls)] = 0
        free = self.attempt(start, with_limits_open(s), NEARBY_ITERATIONS)
        if free is not None and (abs(system.mismatch(free, system.targets(s))) <= system.tolerance).all():
            return free
        self.newton.history = history
        return x

    def between(self, x: Array, s: Array, goal: Array) -> Reached:
        """From `x`, which solves `s`, at once or else in a straight line."""
        if (found := self.attempt(x, goal)) is not None:
            return Reached(found, goal, 1)
        return self.follow(x, 0, lambda part: s + part * (goal - s))

    def follow(self, x: Array, part: float, at: Callable[[float], Array]) -> Reached:
        """From `x`, which solves `at(part)`, toward `at(1)`."""
        stride, reached = 0.5, Reached(x, at(part), part)
        while reached.part < 1 and stride >= _SMALLEST_STRIDE * max(reached.part, 0.01):
            trial = min(reached.part + stride, 1)
            s = at(trial)
            found = self.attempt(reached.x, s, NEARBY_ITERATIONS)
            if found is None and stride < 0.01:
                found = self.around_corners(reached.x, s, (0.02,))
            if found is None:
                stride = (trial - reached.part) / 2
            else:
                reached = Reached(found, s, trial, self.newton.guards.sensitivity(self.newton.linear, found, s))
        return reached


def with_limits_open(s: Array, relaxation: float = _WIDEST_RELAXATION) -> Array:
    return _with(_with(s, LIMIT_RELAXATION, relaxation), MINOR_RELAXATION, relaxation)


def _with(s: Array, setpoint: Linear, value: float) -> Array:
    s = s.copy()
    s[..., setpoint.position] = value
    return s
