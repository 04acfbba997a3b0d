"""Derivatives of traced NumPy code, against finite differences."""

import numpy as np
import pytest
from scipy import sparse

from pp_acdc.arrays import lookup, sum_at, times
from pp_acdc.derivatives.tape import Derivatives
from pp_acdc.derivatives.traced import Traced

RANDOM = np.random.default_rng(0)
POINT = RANDOM.uniform(0.2, 0.9, 6)
MATRIX = sparse.csr_array(np.triu(RANDOM.normal(size=(3, 3)) + 1j * RANDOM.normal(size=(3, 3))))


def phasors(z):
    return z[:3] * np.exp(1j * z[3:])


def in_place(z):
    total = np.zeros(4, like=z)
    total[[0, 2]] = z[:2] ** 2
    total[1:] += z[3:] * z[0]
    total *= z[2:]
    return total


FORMULAS = {
    "arithmetic": lambda z: (1 - z[:3]) * z[3:] / (z[0] + 2) - 3 / -z[1:4] + z[:3] ** np.array([0, 2, -1.5]),
    "functions": lambda z: np.sqrt(z) * np.tan(z[::-1]) + np.rad2deg(np.arccos(z)) + np.arctan2(z, np.hypot(z[0], z)),
    "power": lambda z: (phasors(z) * (MATRIX @ phasors(z)).conj()).imag,
    "polar": lambda z: abs(phasors(z) + 1) * np.angle(phasors(z).conj() - 2j, deg=True) * abs(z[:3] - 0.5),
    "choices": lambda z: np.where(z > 0.5, z * z[0], 2.0) * np.maximum(z, z[::-1] ** 2) + np.clip(z, 0.3, 0.7),
    "reductions": lambda z: (z.reshape(2, 3) ** 2).max(axis=0) * z.reshape(3, 2).mean(axis=1) * z.sum(),
    "moves": lambda z: np.stack([np.roll(z, 1), np.ones(6), z]).T * np.concatenate([z[:2], [3.0]]),
    "matrices": lambda z: (np.arange(4.0).reshape(2, 2) @ z.reshape(2, 3)) @ z[:3],
    "helpers": lambda z: abs(times(MATRIX, sum_at(z.reshape(2, 3) * phasors(z), np.array([2, -1, 2]), 3)) + 1),
    "missing": lambda z: np.nan_to_num(lookup(z, np.array([4, -1])) * z[:2]),
    "in place": in_place,
}


def derivatives(formula, point, **options):
    return Derivatives(formula(Traced.unknowns(point)).step, **options)


def differences(function, step=1e-6):
    return np.array([np.ravel(function(POINT + h) - function(POINT - h)) / (2 * step) for h in step * np.eye(6)]).T


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_values_jacobian_and_hessian(formula):
    assert formula(Traced.unknowns(POINT)).value == pytest.approx(formula(POINT), rel=1e-14)
    found = derivatives(formula, POINT)
    assert found.jacobian.toarray() == pytest.approx(differences(formula), abs=1e-6)
    weights = np.linspace(-1, 2, found.jacobian.shape[0])
    expected = differences(lambda z: weights @ derivatives(formula, z).jacobian)
    assert found.hessian(weights).toarray() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_the_structure_holds_at_other_points(formula):
    structure, elsewhere = derivatives(formula, POINT, structure_only=True), derivatives(formula, 1.1 - POINT)
    weights = np.ones(structure.jacobian.shape[0])
    assert not elsewhere.jacobian.toarray()[structure.jacobian.toarray() == 0].any()
    assert not elsewhere.hessian(weights).toarray()[structure.hessian(weights).toarray() == 0].any()


def test_a_derivative_is_never_lost_silently():
    z = Traced.unknowns(POINT)
    with pytest.raises(TypeError):
        np.zeros(6)[:] = z
    with pytest.raises(TypeError):
        np.cumprod(z)
    with pytest.raises(TypeError):
        np.arcsinh(z)
