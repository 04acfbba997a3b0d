"""A limit as one equation, which Newton's method solves with all the others.

A control asks for r = 0, but its quantity y must stay between two bounds. With one more unknown, the shortfall ν:

    r + ν = 0        y − clip(y + ν, lower, upper) = 0

Between the bounds ν = 0, so the control law holds. At the upper bound ν ≥ 0, and at the lower one ν ≤ 0: a device is
at a limit only if its control really pushes it there.
"""

import numpy as np

from pp_acdc.arrays import Array, any_of
from pp_acdc.equations.choice import clip
from pp_acdc.equations.collect import Equations
from pp_acdc.equations.dual import Value, value_of, where
from pp_acdc.equations.linear import LIMIT_RELAXATION, SMOOTHING, Linear
from pp_acdc.names import Names

FAR = 1e6  # times a device's size: stands in for a missing bound
ON_BOUND = 1e-7  # times a device's size; the optimal power flow keeps its limits more closely than this
_LARGE_PLANT = 1e3  # MW
BINDS = 1e-7  # MW or Mvar; a smaller shortfall is rounding


def size_of(*candidates: Array) -> Array:
    """A typical power of each device, which scales the rounding of its corners: the largest finite candidate, or 1."""
    size = np.nan_to_num(abs(np.array(candidates)), posinf=0).max(axis=0)
    return np.where(size > 0, size, 1.0)


def plant_size(bounds: Array) -> Array:
    """From the bounds on its active power. One such as 1e9 stands for none, and must not blur the other."""
    return np.minimum(size_of(*bounds), _LARGE_PLANT)


def finite(lower: Array, upper: Array, size: Array) -> tuple[Array, Array]:
    return np.where(np.isfinite(lower), lower, -FAR * size), np.where(np.isfinite(upper), upper, FAR * size)


def shortfall(equations: Equations, names: Names, rows: Array, phases: int = 0) -> Linear:
    """ν for the devices that have a limit, and 0 for the others."""
    unknown = equations.unknowns(names, "limit of", phases, rows)
    if rows.any():
        equations.has_corners = True
        equations.shortfalls.append((names[rows], unknown[rows]))
    return unknown


def within(y: Value, nu: Value, lower: Value, upper: Value, size: Array, smoothing: Value, relaxation: Value) -> Value:
    """Where y belongs. The solver uses `smoothing` and `relaxation` on its way; both end at 0."""
    return clip(y + nu, lower - relaxation * size, upper + relaxation * size, smoothing * size)


def unless_on_bound(demand: Value, held: Value, size: Array) -> Value:
    """A demand that meets its bound but for rounding, as an optimum does, stays. A sole holder would else be lost."""
    return where(abs(value_of(demand) - value_of(held)) <= ON_BOUND * size, demand, held)


def limit(equations: Equations, names: Names, y: Linear, bounds: Array, size: Array) -> Linear:
    """Keep y between the (lower or upper, devices) bounds, which are NaN where there is none, and return ν."""
    (lower, upper), limited = bounds, any_of(np.isfinite(bounds))
    nu, size = shortfall(equations, names, limited), size[limited]
    lower, upper = finite(lower[limited], upper[limited], size)

    def terms(y: Value, nu: Value, smoothing: Value, relaxation: Value) -> list[Value]:
        return [y - unless_on_bound(y + nu, within(y, nu, lower, upper, size, smoothing, relaxation), size)]

    equations.block("limit", terms, [y[limited], nu[limited], SMOOTHING, LIMIT_RELAXATION], [nu[limited]])
    return nu


def limit_names(nu: Array, lower: str, upper: str) -> Array:
    return np.where(nu > BINDS, upper, np.where(nu < -BINDS, lower, "")).astype(object)


def listed(*names: Array) -> Array:
    """The names that are not blank, joined by commas."""
    joined = names[0]
    for more in names[1:]:
        joined = joined + np.where((joined != "") & (more != ""), ",", "").astype(object) + more
    return joined
