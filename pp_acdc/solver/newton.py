"""Newton's method with damping."""

from collections.abc import Callable

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.system import Targets
from pp_acdc.model import Model
from pp_acdc.solver.guards import Guards
from pp_acdc.solver.linear import LinearSolver, Singular, linear_solver
from pp_acdc.solver.voltages import Voltages

_LEAST_DAMPING = 0.01  # a correction that must be cut shorter leads nowhere
_VOLTAGE_ERROR = 5e-10  # pu
_MOST_POLISHES = 3
_FAST = 0.1  # the factor by which each iteration on kept factors must shrink the mismatch
_PROGRESS = 0.9  # an iteration makes progress if its mismatch is below this part of that at the last progress
TOO_SLOW = "too slow"

# From the factors of the Jacobian, x and s to the reason why this solution is not the one sought, or "".
Objection = Callable[[LinearSolver, Array, Array], str]


class Failed(ArithmeticError):
    """`reason` is a sentence, "" or TOO_SLOW. `mismatch` is about the smallest that was reached."""

    def __init__(self, reason: str, mismatch: Array) -> None:
        super().__init__(reason)
        self.reason, self.mismatch = reason, mismatch


class Newton:
    def __init__(self, model: Model) -> None:
        self.system, self.voltages = model.system, Voltages(model)
        self.linear = linear_solver(self.system.pattern, model.options.linear_solver)
        self.guards = Guards(model, self.voltages)
        self.history: list[float] = []  # the largest mismatch at the start and after each iteration
        self._last: Array | None = None  # the solution to which the factors belong

    def succeed(self, other: "Newton") -> None:
        """Take over the factors and the last solution of a retired one, if its Jacobian has the same pattern."""
        ours, theirs = self.system.pattern, other.system.pattern
        if np.array_equal(ours.indptr, theirs.indptr) and np.array_equal(ours.indices, theirs.indices):
            self.linear, self._last = other.linear, other._last
            other._last = None

    def forget(self) -> None:
        """The last solution was only a point on a path, so nothing may resume from it."""
        self._last = None

    def resume(self, s: Array) -> Array | None:
        """From the last solution, on its factors. None unless that converges fast, as it does only nearby."""
        if self._last is None:
            return None
        system, x, targets, history = self.system, self._last, self.system.targets(s), list[float]()
        while True:
            f = system.mismatch(x, targets)
            history.append(float(abs(f).max()))
            if self._is_met(f):
                break
            if len(history) > 1 and not history[-1] < _FAST * history[-2]:
                return None
            x = x - self.linear.solve(f)
        self.history = history
        self._last = self._polished(x, f, targets)
        return self._last

    def solve(
        self, x: Array, s: Array, max_iteration: int, patience: float = np.inf, objection: Objection | None = None
    ) -> Array:
        """A solution against which there is no objection; by default, none of the guards'.

        It gives up after `patience` iterations in a row without progress.
        """
        system, linear, targets, self._last = self.system, self.linear, self.system.targets(s), None
        f = best = system.mismatch(x, targets)
        if not self.history:
            self.history.append(float(abs(f).max()))
        iteration = last_progress = 0
        try:
            while not self._is_met(f):
                if iteration == max_iteration:
                    raise Failed(TOO_SLOW, best)
                if iteration - last_progress >= patience:
                    raise Failed("", best)
                x, f = self._iterate(x, f, targets, best)
                self.history.append(float(abs(f).max()))
                iteration += 1
                if iteration == 1 or self.history[-1] < _PROGRESS * abs(best).max():
                    best, last_progress = f, iteration
            if iteration == 0:
                linear.factor_and_solve(system.jacobian(x, targets), f)
        except Singular:
            raise Failed("The Jacobian is singular.", best) from None
        if reason := (objection or self.guards.objection)(linear, x, s):
            raise Failed(reason, f)
        self._last = self._polished(x, f, targets)
        return self._last

    def solves(self, x: Array, s: Array) -> bool:
        return self._is_met(self.system.mismatch(x, self.system.targets(s)))

    def out_of_step(self, x: Array, s: Array) -> Array:
        """As `Guards.out_of_step`, for a solution that was found in another way."""
        if not (wide := self.guards.wide_angles(x)).any():
            return wide
        self._last = None
        try:
            self.linear.factor_and_solve(self.system.jacobian(x, self.system.targets(s)), np.zeros(len(x)))
        except Singular:  # at the very limit of stability
            return wide
        return self.guards.out_of_step(self.linear, x)

    def _is_met(self, f: Array) -> bool:
        return bool((abs(f) <= self.system.tolerance).all())

    def _iterate(self, x: Array, f: Array, targets: Targets, best: Array) -> tuple[Array, Array]:
        system = self.system
        dx = self.linear.factor_and_solve(system.jacobian(x, targets), -f)
        damping = self.voltages.damping(x, dx)
        if not damping >= _LEAST_DAMPING:
            raise Failed("", best)
        before, x = abs(f).max(), x + damping * dx
        f = system.mismatch(x, targets)
        # So close that the same factors will finish the job: a new Jacobian would be wasted.
        if 1 < (abs(f) / system.tolerance).max() < 0.1 * before / abs(f).max():
            x = x - self.linear.solve(f)
            f = system.mismatch(x, targets)
        return x, f

    def _polished(self, x: Array, f: Array, targets: Targets) -> Array:
        """Along a low-voltage feeder, many mismatches within the tolerance add up to an error in the voltages."""
        for _ in range(_MOST_POLISHES):
            correction = self.linear.solve(f)
            if not np.nanmax(abs(self.voltages.changes(x, correction))) > _VOLTAGE_ERROR:
                break
            f = self.system.mismatch(x - correction, targets)
            if not self._is_met(f):
                break
            x, self.history[-1] = x - correction, float(abs(f).max())
        return x
