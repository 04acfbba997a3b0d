"""The ways to a solution that Newton's method misses from its start. Each moves some set points gradually."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.collect import ParameterKind
from pp_acdc.equations.linear import LIMIT_RELAXATION, MINOR_RELAXATION, SMOOTHING, Linear
from pp_acdc.model import Model
from pp_acdc.model.limit_equations import BINDS
from pp_acdc.solver.areas import lacks_capacity
from pp_acdc.solver.newton import Failed, Newton
from pp_acdc.solver.start import Starter

ITERATIONS = 30
NEARBY_ITERATIONS = 12  # from the solution of a like problem
_SMALLEST_STRIDE = 1 / 2048
_SHORT_STRIDE = 1 / 8  # of the rest of a path; Newton's method manages that, unless the path ends within it
_NEAR_THE_NOSE = 0.9  # of the estimated way there
_SLIGHT_SMOOTHING = 0.02
_LAST_SMOOTHING = 1e-8
_WIDEST_RELAXATION = 1e3  # times a device's size
# Where closing the limits may begin, if voltage controllers pull so hard against each other that they need some.
_NARROWER_STARTS = (0.7, 0.98)
# Where raising the powers may begin. The last two serve grids whose load is mostly shunts, which need their generation.
_LIGHT_STARTS = ((0.0, "auto"), (0.0, "no_load"), (0.5, "auto"), (0.8, "auto"))

Path = Callable[[float], Array]  # the set points at each part of the way, up to 1


class Effort(NamedTuple):
    """How hard each way is tried."""

    most_iterations: int
    patience: int  # iterations without progress, from a start
    nearby_patience: int  # and from the solution of a like problem
    first_smoothings: tuple[float, ...]
    setbacks: int  # the failures after which sharpening the corners ends
    takes_detours: bool  # around the corners at which Newton's method fails, and by other paths


QUICK = Effort(
    most_iterations=15, patience=3, nearby_patience=2, first_smoothings=(0.2,), setbacks=2, takes_detours=False
)
THOROUGH = Effort(
    most_iterations=ITERATIONS,
    patience=10,
    nearby_patience=6,
    first_smoothings=(0.2, 2.0, 0.02, 0.06),
    setbacks=5,
    takes_detours=True,
)


class Reached(NamedTuple):
    """How far a way has led."""

    x: Array
    s: Array
    part: float  # 1 at the goal
    sensitivity: Array | None = None  # of the watched voltages there


class Homotopy:
    def __init__(self, model: Model, newton: Newton, starter: Starter, effort: Effort) -> None:
        self.model, self.newton, self.starter, self.effort = model, newton, starter, effort

    def attempt(self, x: Array, s: Array, iterations: int = ITERATIONS) -> Array | None:
        patience = self.effort.patience if iterations > NEARBY_ITERATIONS else self.effort.nearby_patience
        try:
            return self.newton.solve(x, s, min(iterations, self.effort.most_iterations), patience)
        except Failed:
            return None

    def from_start(self, start: Array, s: Array) -> Array | None:
        x = self.attempt(start, s)
        return self.around_corners(start, s) if x is None and self.effort.takes_detours else x

    def around_corners(self, start: Array, s: Array, first_smoothings: tuple[float, ...] = ()) -> Array | None:
        """Round off the corners of limits and dead bands, so that every device responds a little, and sharpen them."""
        if not (self.model.equations.has_corners or self.model.equations.has_soft_loads):
            return None
        for smoothing in first_smoothings or self.effort.first_smoothings:
            x, factor, setbacks = self.attempt(start, _with(s, SMOOTHING, smoothing)), 0.2, 0
            while x is not None and factor < 0.97 and smoothing > _LAST_SMOOTHING and setbacks < self.effort.setbacks:
                sharper = self.attempt(x, _with(s, SMOOTHING, smoothing * factor), NEARBY_ITERATIONS)
                if sharper is None:
                    factor = np.sqrt(factor)
                    setbacks += 1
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
            if (x := self.from_start(self.starter.start(at(part), init), at(part))) is not None:
                return self._follow(self._reached(x, at(part), part), at)
        return None

    def nose_without_limits(self, s: Array) -> Reached | None:
        """Where raising the powers ends with all limits open, if that is at a nose."""
        raised = self.by_raising_powers(with_limits_open(s)) if self.model.equations.shortfalls else None
        return raised if raised is not None and raised.part < 1 and self.is_at_nose(raised) else None

    def by_closing_limits(self, s: Array) -> Reached | None:
        """From a solution with no limits, or with wider ones. None if there is none."""
        at = _closing(s, minor_first=True)
        if not self.model.equations.shortfalls or (wide := self._with_wide_limits(at)) is None:
            return None
        if not self.effort.takes_detours:
            first = self._until_a_limit_binds(wide, at)
            return self._follow(first, at, (1 - first.part) / 2, may_give_up=True)
        ends = []
        for path in (at, _closing(s, minor_first=False)):
            ends.append(reached := self._follow(wide, path, may_give_up=True))
            if reached.part == 1 or self.lacks_capacity(reached):
                return reached
            # The path may end at a fold, beyond which other limits bind.
            if (solution := self.around_corners(reached.x, s)) is not None:
                return Reached(solution, s, 1)
        return ends[0]  # it tells which limits are to blame

    def lacks_capacity(self, closed: Reached) -> bool:
        """Whether closing the limits leaves an area whose units plainly cannot keep its voltage."""
        system = self.model.system
        return lacks_capacity(self.model, system.mismatch(closed.x, system.targets(with_limits_open(closed.s, 0))))

    def is_at_nose(self, reached: Reached) -> bool:
        return reached.sensitivity is not None and self.newton.guards.is_at_nose(reached.x, reached.sensitivity)

    def within_all_limits(self, x: Array, s: Array) -> Array:
        """The solution at which no limit binds, if there is one beside `x`; else `x`.

        Both can exist: a converter that gives up Q lowers its voltage, and so needs more current than before.
        """
        shortfalls = [nu.position.ravel() for _, nu in self.model.equations.shortfalls]
        if not any((abs(x[nu]) > BINDS).any() for nu in shortfalls):
            return x
        start, history = x.copy(), list(self.newton.history)
        start[np.concatenate(shortfalls)] = 0
        free = self.attempt(start, with_limits_open(s), NEARBY_ITERATIONS)
        if free is not None and self.newton.solves(free, s):
            return free
        self.newton.history = history
        return x

    def between(self, x: Array, s: Array, goal: Array) -> Reached:
        """From `x`, which solves `s`, at once or else in a straight line."""
        if (found := self.attempt(x, goal)) is not None:
            return Reached(found, goal, 1)
        return self._follow(Reached(x, s, 0), lambda part: s + part * (goal - s))

    def _with_wide_limits(self, at: Path) -> Reached | None:
        if (x := self.from_start(self.starter.start(at(0)), at(0))) is not None:
            return Reached(x, at(0), 0)
        if not self.effort.takes_detours:
            return None
        if (raised := self.by_raising_powers(at(0))) is not None and raised.part == 1:
            return Reached(raised.x, at(0), 0)
        for part in _NARROWER_STARTS:
            if (x := self.from_start(self.starter.start(at(part)), at(part))) is not None:
                return Reached(x, at(part), part)
        return None

    def _until_a_limit_binds(self, wide: Reached, at: Path) -> Reached:
        """So far the solution stays the same, and needs no iteration."""
        part, stride = 0.0, 0.5
        while stride > max(_SHORT_STRIDE * (1 - part) / 4, _SMALLEST_STRIDE):
            if self.newton.solves(wide.x, at(part + stride)):
                part += stride
            stride /= 2
        return Reached(wide.x, at(part), part)

    def _follow(self, reached: Reached, at: Path, stride: float = 0.5, may_give_up: bool = False) -> Reached:
        """Toward `at(1)`, until the smallest stride fails. If it `may_give_up`, a short one can show the end too."""
        has_failed = False
        while reached.part < 1:
            smallest = _SMALLEST_STRIDE * max(reached.part, 0.01)
            trial = min(reached.part + max(stride, smallest), 1)
            s = at(trial)
            found = self.attempt(reached.x, s, NEARBY_ITERATIONS)
            if found is None:
                is_short = stride <= max(_SHORT_STRIDE * (1 - reached.part), smallest)
                is_hopeless = may_give_up and is_short and (self.is_at_nose(reached) or self.lacks_capacity(reached))
                if is_hopeless or (stride < 0.01 and self.effort.takes_detours):
                    found = self.around_corners(reached.x, s, (_SLIGHT_SMOOTHING,))
                if found is None and (is_hopeless or stride <= smallest):
                    break
            if found is None:
                stride = (trial - reached.part) / 2
            else:
                before, reached = reached, self._reached(found, s, trial)
                stride = min(stride if has_failed else 2 * stride, _NEAR_THE_NOSE * _way_to_nose(before, reached))
            has_failed = found is None
        return reached

    def _reached(self, x: Array, s: Array, part: float) -> Reached:
        """For the solution that Newton's method has just found."""
        return Reached(x, s, part, self.newton.guards.sensitivity(self.newton.linear, x, s))


def _way_to_nose(before: Reached, now: Reached) -> float:
    """A load behind a resistance has V = (1 + √d) / 2 at the distance d from its nose, and the sensitivity r with

        2 r − 1 = 1 / √d

    Near any nose, d is in proportion to that. So two points tell where it is.
    """
    if before.sensitivity is None or now.sensitivity is None:
        return np.inf
    weakest = np.nan_to_num(abs(now.sensitivity)).argmax()
    growth = ((2 * now.sensitivity[weakest] - 1) / (2 * before.sensitivity[weakest] - 1)) ** 2
    return (now.part - before.part) / (growth - 1) if growth > 1 else np.inf


def _closing(s: Array, minor_first: bool) -> Path:
    def at(part: float) -> Array:
        relaxation = (1 + _WIDEST_RELAXATION) ** (1 - part) - 1
        minor = relaxation * relaxation / _WIDEST_RELAXATION if minor_first else relaxation
        return _with(_with(s, LIMIT_RELAXATION, relaxation), MINOR_RELAXATION, minor)

    return at


def with_limits_open(s: Array, relaxation: float = _WIDEST_RELAXATION) -> Array:
    return _with(_with(s, LIMIT_RELAXATION, relaxation), MINOR_RELAXATION, relaxation)


def _with(s: Array, setpoint: Linear, value: float) -> Array:
    s = s.copy()
    s[..., setpoint.position] = value
    return s
