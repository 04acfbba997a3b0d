"""One operating point: Newton's method, homotopy where that fails, and the outer loop around both."""

import logging
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.point import Point
from pp_acdc.errors import NotConverged
from pp_acdc.model import Model
from pp_acdc.solver.diagnosis import Diagnosis
from pp_acdc.solver.homotopy import ITERATIONS, QUICK, THOROUGH, Homotopy
from pp_acdc.solver.newton import TOO_SLOW, Failed, Newton
from pp_acdc.solver.outer_loop import OuterLoop, Pass, Status
from pp_acdc.solver.start import Guess, Starter

_LARGE = 2000  # unknowns; a smaller model would gain little, so its runs do not depend on each other at all
_PATIENCE = 4  # iterations without progress, after which a homotopy is the faster way
_ONE_STEP = np.zeros(1, dtype=int)
_log = logging.getLogger(__name__)


class Solver:
    """Solves one model for any set points, and keeps the pattern and the pivots. Not for two threads at once."""

    def __init__(self, model: Model) -> None:
        self.model, self.system, self.options = model, model.system, model.options
        self.newton, self.starter = Newton(model), Starter(model)
        self.homotopy = Homotopy(model, self.newton, self.starter, THOROUGH)
        self._quick = Homotopy(model, self.newton, self.starter, QUICK)

    def solve(self, s: Array, guess: Guess | None = None) -> list[Point]:
        """The solution of each pass of the outer loop. The last is the operating point."""
        self.newton.history = []
        start = self.starter.start(s, self.options.init if guess is None else "auto", guess)
        point = self._solve_or_fall_back(start, s)
        if self.options.enforce_vsc_limits:
            point = Point(self.system, self.homotopy.within_all_limits(point.x, point.s), point.s)
        return self.settle(point)

    @property
    def goes_on(self) -> bool:
        """Whether a run may start from the last. That pays for a large model, and is safe with one operating point."""
        is_smooth = not (self.model.equations.has_corners or self.model.discrete_controls)
        return is_smooth and self.options.init == self.options.max_iteration == "auto" and self.system.size >= _LARGE

    def solve_again(self, s: Array) -> list[Point]:
        """As `solve`, or from the last solution if it `goes_on`."""
        if self.goes_on and (x := self.newton.resume(s)) is not None:
            resumed = OuterLoop(self.newton.guards, on_fixed_factors=True).check(_ONE_STEP, Point(self.system, x, s))
            if resumed.status == Status.STABLE:
                return [resumed.point]
        return self.solve(s)

    def settle(self, point: Point) -> list[Point]:
        """As `solve`, from a solution of the first pass."""
        loop = OuterLoop(self.newton.guards, on_fixed_factors=False)
        passes = loop.run(_ONE_STEP, point, lambda passes: (_ONE_STEP, self._next_pass(passes[-1])))
        if passes[-1].status == Status.FAILED:
            raise NotConverged(loop.why_failed(passes[-1]))
        return [each.point for each in passes]

    def _next_pass(self, last: Pass) -> Point:
        """A control that can move gradually does so first, and alone. The others move together."""
        x, s = last.point.x, last.point.s
        for control in self.model.discrete_controls:
            if control.why_stopped is None or (last.next_s == s)[control.state].all():
                continue
            goal = s.copy()
            goal[control.state] = last.next_s[control.state]
            reached = self.homotopy.between(x, s, goal)
            if reached.part < 1:
                raise NotConverged(control.why_stopped(reached.part))
            return Point(self.system, reached.x, goal)
        return self._solve_or_fall_back(x, last.next_s)

    def _solve_or_fall_back(self, x: Array, s: Array) -> Point:
        fallback = s.copy()
        for control in self.model.discrete_controls:
            if control.fallback is not None:
                fallback[control.state] = control.fallback
        if (fallback == s).all() or self.options.max_iteration != "auto":
            return Point(self.system, self._find(x, s), s)
        with suppress(NotConverged):
            return Point(self.system, self._find(x, s, has_fallback=True), s)
        point = Point(self.system, self._find(x, fallback), fallback)
        _log.debug("Solved with the discrete controls in their fallback states, such as reactive limits released.")
        return point

    def _find(self, x: Array, s: Array, has_fallback: bool = False) -> Array:
        most = self.options.max_iteration
        try:
            if most == "auto":
                return self.newton.solve(x, s, ITERATIONS, _PATIENCE)
            return self.newton.solve(x, s, int(most))
        except Failed as failure:
            diagnosis = Diagnosis(self.model, self.newton.voltages, s, failure)
            x, way = self._by_homotopy(x, s, diagnosis, has_fallback)
            if failure.reason == TOO_SLOW and most != "auto":
                message = f"Not converged within max_iteration={most}, though a solution exists; allow more."
                raise NotConverged(f"{message} {diagnosis.mismatches()}") from None
            _log.debug("Newton's method failed from its start. Solved by %s.", way)
            return x

    def _by_homotopy(self, start: Array, s: Array, diagnosis: Diagnosis, has_fallback: bool) -> tuple[Array, str]:
        """A solution, and the way that led to it. Each way is tried quickly, and then, if hope is left, thoroughly."""
        closed = raised = None
        is_overloaded = False
        for homotopy in (self._quick, self.homotopy):
            is_thorough = homotopy.effort is THOROUGH
            if (x := homotopy.around_corners(start, s)) is not None:
                return x, "rounding off the corners of limits and dead bands"
            if is_overloaded:
                break
            if is_thorough and (x := homotopy.attempt(start, s)) is not None:
                return x, "more iterations"
            if (closed := homotopy.by_closing_limits(s)) is not None:
                if closed.part == 1:
                    return closed.x, "closing the limits gradually"
                # Beyond a nose, raising the powers serves only the message, and a fallback has its own.
                if homotopy.lacks_capacity(closed) or (has_fallback and homotopy.is_at_nose(closed)):
                    break
            if closed is None or is_thorough:  # with wide limits that solve, the start is hardly to blame
                for init, other in self._other_starts(start, s):
                    if (x := homotopy.from_start(other, s)) is not None:
                        return x, f"another start ({init})"
            raised = raised or homotopy.by_raising_powers(s)
            if raised is not None and raised.part == 1:
                return raised.x, "raising the powers gradually"
            if closed is None and raised is None and not is_thorough:
                raised = homotopy.nose_without_limits(s)
            ends = [end for end in (closed, raised) if end is not None]
            is_overloaded = bool(ends) and all(map(homotopy.is_at_nose, ends))
            # Loads in series have no light loading, so only their softening can tell whether they have a solution.
            if is_overloaded and not self.model.equations.has_soft_loads:
                break
        self.newton.forget()
        raise NotConverged(diagnosis.explain(raised, closed)) from None

    def _other_starts(self, start: Array, s: Array) -> Iterator[tuple[str, Array]]:
        for init in ("spread", "auto") if self.model.ac.is_polar else ("auto",):
            if not np.array_equal(other := self.starter.start(s, init), start):
                yield init, other
