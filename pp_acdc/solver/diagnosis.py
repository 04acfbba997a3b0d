"""The words for a run that finds no solution."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.converter import sequence_of
from pp_acdc.equations.point import Point
from pp_acdc.equations.system import System
from pp_acdc.errors import NotConverged
from pp_acdc.model import NEGATIVE, Model, Setpoints
from pp_acdc.names import Names
from pp_acdc.solver.newton import Failed

_BALANCED = 1e-8  # pu; less negative-sequence voltage than this is rounding


def worst_equations(system: System, failure: Failed) -> str:
    if failure.reason == "collapsed":
        return "Newton's method reached only a collapsed, low-voltage solution."
    size = np.nan_to_num(abs(failure.mismatch), nan=np.inf)
    rows = [row for row in np.argsort(-size)[:3] if size[row] > system.tolerance[row]]
    worst = "; ".join(f"{system.at.describe(row)} ({size[row]:.3g})" for row in rows)
    singular = "The Jacobian is singular. " if failure.reason == "singular" else ""
    return singular + (f"Largest mismatches, in MVA or pu: {worst}." if worst else "")


def no_idle_solution(model: Model, setpoints: Setpoints, mismatches: str) -> str:
    held = ((model.magnitude_holders, setpoints.vm), (model.dc_holders, setpoints.vm_dc))
    far = Names.join(holders.names[(holders.node >= 0) & (abs(vm - 1) > 0.5)] for holders, vm in held)
    cause = (
        f"The likely cause: the voltage set point of {far} is far from 1 pu; is it in volts or kV?"
        if len(far)
        else "Likely causes: voltage set points that contradict each other across a small impedance, a phase shift "
        "that does not close around a loop, a limit that forces a power, or a value in the wrong unit."
    )
    return f"No solution was found, not even with all set powers at zero. {cause} {mismatches}"


def beyond_the_nose(last: Point, reached: float, sensitivity: Array, mismatches: str) -> str:
    model = last.model
    names = Names.join([model.ac.names] * model.phases + [model.dc.names])
    weakest = np.argsort(-abs(sensitivity))[:3]
    weakest = weakest[abs(sensitivity[weakest]) >= 0.5 * abs(sensitivity).max()]

    def place(row: int) -> str:
        phase = f", phase {'abc'[row // len(model.ac.names)]}" if model.phases == 3 and row < last.at.angle.size else ""
        return f"{names[row]}{phase} ({last.x[last.at.voltages[row]]:.3f} pu)"

    return (
        f"No solution was found. The likely cause is overload: with all set powers scaled together, the grid carries "
        f"at most about {100 * reached:.4g} % of them. There it is weakest at {'; '.join(map(place, weakest))}. "
        f"{mismatches}"
    )


def require_negative_sequence(point: Point) -> None:
    without = (abs(sequence_of(point.converter_e, NEGATIVE)[0]) < _BALANCED) & (point.setpoints.s_neg != 0)
    if without.any():
        raise NotConverged(
            f"The negative-sequence power set point of {point.model.converters.names[without]} is infeasible: the "
            "voltage at its bus is balanced, so that power has no determinate solution. Use neg_seq_mode 'current' "
            "or 'voltage'."
        )


def negative_power_infeasible(model: Model, setpoints: Setpoints, reached: float) -> str:
    return (
        f"No solution was found: the negative-sequence power set point (p_neg_mw, q_neg_mvar) of "
        f"{model.converters.names[setpoints.s_neg != 0]} is infeasible. The unbalance of the grid allows at most "
        f"about {100 * reached:.3g} % of it."
    )
