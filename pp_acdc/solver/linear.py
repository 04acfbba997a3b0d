"""Sparse LU factors of matrices that share one pattern: KLU where it is installed, else SuperLU."""

import weakref
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, NetworkError
from pp_acdc.solver.klu import load_nbklu

nbklu = load_nbklu()


class Singular(ArithmeticError):
    pass


class SuperLu:
    def __init__(self, pattern: sparse.csc_array) -> None:
        self.matrix = pattern.copy()

    def factor_and_solve(self, values: Array, rhs: Array) -> Array:
        self.matrix.data = values
        try:
            self._factors = splu(self.matrix)
        except RuntimeError as error:
            raise Singular from error
        return self.solve(rhs)

    def solve(self, rhs: Array, overwrite: bool = False) -> Array:
        """With the last factors, for one right-hand side or a row each."""
        return self._factors.solve(rhs.T).T


class Klu:
    def __init__(self, pattern: sparse.csc_array) -> None:
        self.matrix = pattern.copy()
        self._klu: Any = nbklu.KLUSolver(singular_as_error=True)
        # nbklu 0.3 frees the factors twice if KLU halts on a singular matrix, and on its own never frees them.
        self._klu.common.halt_if_singular = 0
        weakref.finalize(self, _free, self._klu)
        self._has_order = self._has_pivots = False

    def factor_and_solve(self, values: Array, rhs: Array) -> Array:
        self.matrix.data = values
        if not self._has_order:
            self._klu.analyze(self.matrix.shape[0], self.matrix.indptr, self.matrix.indices)
            self._has_order = True
        if self._has_pivots:  # reusing them is several times faster, and safe if the residual is small
            try:
                self._klu.refactor(values)
                solution = self.solve(rhs)
                if abs(self.matrix @ solution - rhs).max() <= 1e-7 * abs(rhs).max():
                    return solution
            except nbklu.KLUSingularException:
                pass
        self._has_pivots = False
        try:
            self._klu.factor(values)
        except nbklu.KLUSingularException as error:
            raise Singular from error
        solution = self.solve(rhs)
        if not np.isfinite(solution).all():  # a pivot is zero
            raise Singular
        self._has_pivots = True
        return solution

    def solve(self, rhs: Array, overwrite: bool = False) -> Array:
        return self._klu.solve_(np.ascontiguousarray(rhs) if overwrite else np.array(rhs, order="C"))


def _free(klu: Any) -> None:
    for part in (klu.numeric, klu.symbolic):
        if part is not None:
            part.free(klu.common)
    klu.numeric = klu.symbolic = klu.common = None  # nbklu reports any of these that is alive at exit as a leak


LinearSolver = SuperLu | Klu


def linear_solver(pattern: sparse.csc_array, choice: str) -> LinearSolver:
    if choice == "klu" and nbklu is None:
        raise NetworkError([Finding("option", ("linear_solver",), "", "'klu' needs the package nbklu")])
    return SuperLu(pattern) if choice == "superlu" or nbklu is None else Klu(pattern)


def unit_responses(linear: LinearSolver, rows: Array, size: int) -> Array:
    """These columns of the inverse, each as a row."""
    units = np.zeros((len(rows), size))
    units[np.arange(len(rows)), rows] = 1
    return linear.solve(units, overwrite=True)
