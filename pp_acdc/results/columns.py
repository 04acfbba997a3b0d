"""The names of result columns. AC arrays are (conductors, rows), after the leading axis of a batch.

As in pandapower, an element that is off has no power, and a voltage that does not exist is NaN.
"""

from functools import reduce

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.equations.point import Point

ResultColumns = dict[str, Array]
SQRT3 = np.sqrt(3)
NO_POWER = complex(np.nan, np.nan)


def per_phase(template: str, values: Array) -> ResultColumns:
    """A column for each conductor: "vm{}_pu" gives vm_pu, or vm_a_pu, vm_b_pu, vm_c_pu and perhaps vm_n_pu."""
    labels = ("",) if values.shape[-2] == 1 else ("_a", "_b", "_c", "_n")[: values.shape[-2]]
    return {template.format(label): values[..., phase, :] for phase, label in enumerate(labels)}


def powers(power: Array, end: str = "", loss: str = "") -> ResultColumns:
    power = power if power.shape[-2] == 1 else power / 3
    return per_phase(f"p{loss}{{}}{end}_mw", power.real) | per_phase(f"q{loss}{{}}{end}_mvar", power.imag)


def total(power: Array) -> Array:
    """Over the conductors, as (1, rows)."""
    return power if power.shape[-2] == 1 else power.sum(axis=-2, keepdims=True) / 3


def with_total(power: Array) -> ResultColumns:
    return powers(power) if power.shape[-2] == 1 else powers(total(power)) | powers(power)


def voltages(point: Point, nodes: Array, end: str = "", star: Array | None = None) -> ResultColumns:
    """Against the (1, rows) nodes `star`, or the earth."""
    if star is None or (star < 0).all():
        vm, va = point.vm(nodes), point.va_degree(nodes)
    else:
        e = point.phasor(nodes, np.nan) - point.phasor(star)
        vm, va = abs(e), np.angle(e, deg=True)
    return per_phase(f"vm{{}}{end}_pu", vm) | per_phase(f"va{{}}{end}_degree", va)


def magnitudes(point: Point, nodes: Array, star: Array) -> Array:
    """From the phase `nodes` to the (1, rows) nodes `star`, which is what a customer gets. -1 stands for the earth."""
    return point.vm(nodes) if (star < 0).all() else abs(point.phasor(nodes, np.nan) - point.phasor(star))


def with_neutral(point: Point, power: Array, nodes: Array, star: Array) -> Array:
    """The power at each conductor, from that between the phase `nodes` and the (1, rows) nodes `star`."""
    if (star < 0).all():
        return power
    current = power / (point.phasor(nodes) - point.phasor(star))
    at_star = -point.phasor(star) * current.sum(axis=-2, keepdims=True)
    return np.concatenate([point.phasor(nodes) * current, at_star], axis=-2)


def largest(values: Array) -> Array:
    """Over the conductors that exist."""
    return reduce(np.fmax, (values[..., conductor, :] for conductor in range(values.shape[-2])))


def loading(percent: Array) -> ResultColumns:
    return per_phase("loading{}_percent", percent) | {"loading_percent": largest(percent)}
