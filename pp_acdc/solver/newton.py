"""Newton's method with step control, and its cheaper form on fixed factors for many steps at once."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.system import System, Targets
from pp_acdc.model import Setpoints
from pp_acdc.solver.linear import LinearSolver, Singular

_MAX_VOLTAGE_STEP = 0.5  # of the present magnitude
_MAX_ANGLE_STEP = 2.0  # rad
_SHORTEST_STEP = 0.01
_COLLAPSED = 0.02  # pu
_VOLTAGE_ERROR = 5e-10  # pu
_CHORD_ITERATIONS = 40


class Failed(ArithmeticError):
    """`reason` is "iterations", "diverged", "singular" or "collapsed"; `mismatch` is the smallest that was reached."""

    def __init__(self, reason: str, mismatch: Array) -> None:
        super().__init__(reason)
        self.reason, self.mismatch = reason, mismatch


def newton(
    system: System, linear: LinearSolver, x: Array, targets: Targets, max_iteration: int, history: list[float]
) -> Array:
    """The solution on the upper branch. The largest mismatch after each step is added to `history`."""
    f = best = system.mismatch(x, targets)
    if not history:
        history.append(float(abs(f).max()))
    try:
        for iteration in range(max_iteration + 1):
            if (abs(f) <= system.tolerance).all():
                if iteration == 0:
                    linear.factor_and_solve(system.jacobian(x, targets), f)
                if _collapsed(system, linear, x, targets):
                    raise Failed("collapsed", f)
                return _polished(system, linear, x, f, targets, history)
            if iteration < max_iteration:
                step = linear.factor_and_solve(system.jacobian(x, targets), -f)
                length = _step_length(system, x, step)
                if not length >= _SHORTEST_STEP:
                    raise Failed("diverged", best)
                before, x = abs(f).max(), x + length * step
                f = system.mismatch(x, targets)
                # So close that the same factors will finish the job: a new Jacobian would be wasted.
                if 1 < (abs(f) / system.tolerance).max() < 0.1 * before / abs(f).max():
                    x = x - linear.solve(f)
                    f = system.mismatch(x, targets)
                history.append(float(abs(f).max()))
                best = f if iteration == 0 or history[-1] < abs(best).max() else best
    except Singular:
        raise Failed("singular", best) from None
    raise Failed("iterations", best)


def voltage_sensitivity(system: System, linear: LinearSolver, setpoints: Setpoints) -> Array:
    """How each AC and DC voltage follows a common rise of the voltage set points, by the last factors.

    It is near 1 in a strong grid, grows without bound at the nose of the PV curve, and is negative below the nose.
    """
    return linear.solve(system.voltage_direction(setpoints))[system.at.voltages]


def chord(system: System, linear: LinearSolver, start: Array, targets: Targets) -> tuple[Array, Array]:
    """Solve many steps with the factors of one solved step. Returns a row of unknowns for each, and which converged.

    The tolerance is Newton's. A solution on the other side of a nose repels this iteration, so none is returned.
    """
    active = np.arange(len(targets.b))
    x, solutions, converged = np.tile(start, (len(active), 1)), np.empty(targets.b.shape), np.zeros(len(active), bool)
    scale, slowest = 1 / system.tolerance, np.full(len(active), np.inf)
    for _ in range(_CHORD_ITERATIONS):
        f = system.mismatch(x, targets)
        error = (abs(f) * scale).max(axis=1)
        done = error <= 1
        going = ~done & (error < slowest)
        slowest = np.minimum(slowest / 2, 30 * error)  # halve on average; single steps may rise
        if not going.all():
            solutions[active[done]] = x[done]
            converged[active[done]] = x[done][:, system.at.voltages].min(axis=1) > _COLLAPSED
            active, x, f, slowest = active[going], x[going], f[going], slowest[going]
            if not len(active):
                break
            targets = targets.steps(going)
        x -= linear.solve(f)
    return solutions, converged


def _step_length(system: System, x: Array, step: Array) -> float:
    voltages = system.at.voltages
    relative = abs(step[voltages] / x[voltages]).max() / _MAX_VOLTAGE_STEP
    angular = abs(step[system.at.angle]).max(initial=0) / _MAX_ANGLE_STEP
    return float(1 / np.max([1, relative, angular]))


def _polished(
    system: System, linear: LinearSolver, x: Array, f: Array, targets: Targets, history: list[float]
) -> Array:
    """Along a low-voltage feeder, many mismatches within the tolerance add up to an error in the voltages."""
    correction = linear.solve(f)
    if abs(correction[system.at.voltages]).max() > _VOLTAGE_ERROR:
        better = abs(system.mismatch(x - correction, targets))
        if (better <= system.tolerance).all():
            history[-1] = float(better.max())
            return x - correction
    return x


def _collapsed(system: System, linear: LinearSolver, x: Array, targets: Targets) -> bool:
    voltages = x[system.at.voltages]
    sensitivity = voltage_sensitivity(system, linear, targets.setpoints)
    # Near the nose, a shift of flows can make a healthy node's sensitivity negative, but never that of the weakest.
    suspect = voltages < 0.5
    suspect[abs(sensitivity - voltages).argmax()] = True
    return bool(((voltages < _COLLAPSED) | (suspect & (sensitivity < 0))).any())
