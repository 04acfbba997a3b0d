"""One operating point: Newton's method, continuation where that fails, and again while a rule changes something."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.point import Point
from pp_acdc.errors import NotConverged
from pp_acdc.model import DiscreteControl, Model
from pp_acdc.names import Names
from pp_acdc.solver.diagnosis import Diagnosis
from pp_acdc.solver.homotopy import ITERATIONS, Homotopy
from pp_acdc.solver.newton import TOO_SLOW, Failed, Newton
from pp_acdc.solver.start import Guess, Starter

_LARGE = 2000  # unknowns; a smaller model would gain little, so its runs do not depend on each other at all


class Solver:
    """Solves one model for any set points, and keeps the pattern and the pivots. Not for two threads at once."""

    def __init__(self, model: Model) -> None:
        self.model, self.system, self.options = model, model.system, model.options
        self.newton, self.starter = Newton(model), Starter(model)
        self.homotopy = Homotopy(model, self.newton, self.starter)
        self.passes: list[Point] = []  # of the last `solve`: the solution before each change by a rule, and the last

    def solve(self, s: Array, guess: Guess | None = None) -> Point:
        self.newton.history = []
        start = self.starter.start(s, self.options.init if guess is None else "auto", guess)
        return self.apply_rules(self._solve_or_fall_back(start, s))

    def solve_again(self, s: Array) -> Point:
        """As `solve`, but a large model that has only one operating point goes on from its last solution."""
        model, options = self.model, self.options
        is_plain = (
            not (model.equations.has_corners or model.discrete_controls)
            and options.init == options.max_iteration == "auto"
        )
        if is_plain and self.system.size >= _LARGE and (x := self.newton.resume(s)) is not None:
            return self._checked(Point(self.system, x, s))
        return self.solve(s)

    def apply_rules(self, point: Point) -> Point:
        """Go on from a solution of the equations, until no rule wants a change."""
        seen, self.passes = set(), []
        while True:
            self.passes.append(point)
            seen.add(point.s.tobytes())
            wishes = [(rule, rule.next_state(point)) for rule in self.model.discrete_controls]
            wishes = [(rule, wanted) for rule, wanted in wishes if (wanted != point.s[rule.state]).any()]
            if not wishes:
                return self._checked(point)
            if gradual := [wish for wish in wishes if wish[0].explain]:
                point = self._change_gradually(point, *gradual[0])
                continue
            s = _changed(point.s, wishes)
            if s.tobytes() in seen:
                restless = Names.join(rule.names[wanted != point.s[rule.state]] for rule, wanted in wishes)
                raise NotConverged(
                    f"No solution within the limits: those of {restless} go on and off without settling."
                )
            point = self._solve_or_fall_back(point.x, s)

    def _solve_or_fall_back(self, x: Array, s: Array) -> Point:
        fallback = _changed(
            s, [(rule, rule.fallback) for rule in self.model.discrete_controls if rule.fallback is not None]
        )
        try:
            return Point(self.system, self._find(x, s), s)
        except NotConverged:
            if (fallback == s).all() or self.options.max_iteration != "auto":
                raise
        return Point(self.system, self._find(x, fallback), fallback)

    def _find(self, x: Array, s: Array) -> Array:
        most = self.options.max_iteration
        try:
            return self.newton.solve(x, s, ITERATIONS if most == "auto" else int(most))
        except Failed as failure:
            diagnosis = Diagnosis(self.model, self.newton.voltages, s, failure)
            x = self._by_homotopy(x, s, diagnosis)
            if failure.reason == TOO_SLOW and most != "auto":
                message = f"Not converged within max_iteration={most}, though a solution exists; allow more."
                raise NotConverged(f"{message} {diagnosis.mismatches()}") from None
            return x

    def _by_homotopy(self, start: Array, s: Array, diagnosis: Diagnosis) -> Array:
        way = self.homotopy
        x = way.around_corners(start, s)
        for init in ("spread", "auto") if self.model.ac.is_polar else ("auto",):
            x = way.from_start(s, init) if x is None else x
        if x is not None:
            return x
        closed = way.by_closing_limits(s) if self.model.equations.shortfalls else None
        if closed is not None and closed.part == 1:
            return closed.x
        raised = way.by_raising_powers(s)
        if raised is not None and raised.part == 1:
            return raised.x
        raise NotConverged(diagnosis.explain(raised, closed)) from None

    def _change_gradually(self, point: Point, rule: DiscreteControl, wanted: Array) -> Point:
        goal = _changed(point.s, [(rule, wanted)])
        if (x := self.homotopy.attempt(point.x, goal)) is not None:
            return Point(self.system, x, goal)
        reached = self.homotopy.follow(point.x, 0, lambda part: point.s + part * (goal - point.s))
        if reached.part < 1 and rule.explain:
            raise NotConverged(rule.explain(reached.part))
        return Point(self.system, reached.x, goal)

    def _checked(self, point: Point) -> Point:
        for check in self.model.checks:
            if check.fatal and (faulty := check.faulty(point)).any():
                raise NotConverged(check.message.format(check.names[faulty]))
        return point


def _changed(s: Array, states: list[tuple[DiscreteControl, Array]]) -> Array:
    s = np.array(s)
    for rule, state in states:
        s[rule.state] = state
    return s
