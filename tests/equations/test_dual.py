"""First and second derivatives of dual numbers, against finite differences."""

import numpy as np
import pytest

from pp_acdc.derivatives.tape import Derivatives
from pp_acdc.derivatives.traced import Traced
from pp_acdc.equations import choice, dual
from pp_acdc.equations.dual import Dual

FORMULAS = {
    "arithmetic": lambda a, b: (1 - a) * b / (a + 2) - 3 / b,
    "powers": lambda a, b: a**3 * b**-1.5 + a ** np.array([0.0, 1.0, 2.0, 0.8]),
    "sqrt": lambda a, b: dual.sqrt(a * b) + dual.sqrt(-a),
    "exponentials": lambda a, b: dual.log(a + b) * dual.exp(a * b),
    "limits": lambda a, b: choice.clip(a * b, 0.3, 0.5, 0.0) + choice.larger(a, b, 0.0) * choice.smaller(a, b, 0.0),
    "trigonometry": lambda a, b: dual.sin(a * b) * dual.cos(b) + dual.arccos(a * b) + dual.arccos(a + 1),
    "where": lambda a, b: (
        dual.where(dual.value_of(a) > 0.5, a * a * b, 2.0) + dual.maximum(a, b) * dual.minimum(a, 0.4)
    ),
    "phasors": lambda a, b: abs(dual.polar(a, b) + 1) * dual.angle_of(dual.polar(b, a).conj() + 2j),
    "phases": lambda a, b: dual.phase_mean(a * b) * dual.phase_min(a * b + np.arange(3)[:, None] * a) + a,
    "linear": lambda a, b: dual.linear(lambda x: x[..., ::-1, :], a + np.arange(3)[:, None]) * b,
}
POINT = np.random.default_rng(0).uniform(0.2, 0.9, (2, 1, 4))
UNIT = np.eye(2)[:, :, None, None]
STEP = 1e-6


def slope(formula, point):
    return formula(*(Dual(value, unit) for value, unit in zip(point, UNIT, strict=True))).slope


def differences(function):
    return np.array([(function(POINT + STEP * unit) - function(POINT - STEP * unit)) / (2 * STEP) for unit in UNIT])


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_first_and_second_derivatives(formula):
    assert slope(formula, POINT) == pytest.approx(differences(lambda point: formula(*point)), abs=1e-7)

    nested = [Dual(Dual(x, unit[:, None]), Dual(unit, 0 * unit[:, None])) for x, unit in zip(POINT, UNIT, strict=True)]
    assert formula(*nested).slope.slope == pytest.approx(differences(lambda point: slope(formula, point)), abs=1e-6)


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_the_same_functions_can_be_traced(formula):
    with np.errstate(all="ignore"):
        z = Traced.unknowns(POINT.ravel()).reshape(POINT.shape)
        y = formula(z[0], z[1])
        jacobian = Derivatives(y.step).jacobian.toarray()
    by_each = jacobian.reshape(*y.shape, 2, -1).sum(axis=-1)
    assert np.moveaxis(by_each, -1, 0) == pytest.approx(differences(lambda point: formula(*point)), abs=1e-7)


def test_slopes_are_finite_at_the_edge_of_the_domain():
    zero = Dual(np.zeros((1, 1)), np.ones((1, 1, 1)))
    for edge in (dual.sqrt(zero), abs(zero), dual.arccos(zero + 1), zero**0, zero**2):
        assert edge.slope == 0
