"""A converter that draws a set power in the negative sequence:  conj(I⁻) = S⁻ / E⁻.

That is singular at E⁻ = 0. So the grid is first solved with I⁻ = 0, which also leads to the root with less current.
"""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.dual import Value, value_of
from pp_acdc.equations.linear import Linear, Phasor
from pp_acdc.equations.point import Point
from pp_acdc.equations.sequences import NEGATIVE, sequence_of
from pp_acdc.errors import NotConverged
from pp_acdc.model import DiscreteControl, Model
from pp_acdc.names import Names

_BALANCED = 1e-8  # pu; less negative-sequence voltage than this is rounding


def draw_negative_power(model: Model, names: Names, nodes: Array, ports: Array, p: Linear, q: Linear) -> None:
    applied, current = model.equations.discrete_state(np.zeros(len(names))), Phasor(ports)

    def terms(e: Value, _: Value, p: Value, q: Value, applied: Value) -> list[Value]:
        s = (p + 1j * q) * applied
        return [-s / (sequence_of(e, NEGATIVE) + (value_of(s) == 0))]  # no power is no current, even at E⁻ = 0

    def next_state(point: Point) -> Array:
        is_set = (point(p) != 0) | (point(q) != 0)
        balanced = is_set & (abs(sequence_of(point.phasor(nodes), NEGATIVE)[..., 0, :]) < _BALANCED)
        if balanced.ndim == 1 and balanced.any():
            raise NotConverged(
                f"The negative-sequence power set point of {names[balanced]} is infeasible: the voltage at its bus is "
                "balanced, so that power has no determinate solution. Use neg_seq_mode 'current' or 'voltage'."
            )
        return np.ones(is_set.shape)

    def why_stopped(reached: float) -> str:
        return (
            f"No solution was found: the negative-sequence power set point (p_neg_mw, q_neg_mvar) of {names} is "
            f"infeasible. The unbalance of the grid allows at most about {100 * reached:.3g} % of it."
        )

    model.equations.block("negative power", terms, [model.ac.phasor(nodes), current, p, q, applied], [current])
    model.discrete_controls.append(DiscreteControl(names, applied.position, next_state, why_stopped=why_stopped))
