"""Sparse LU factors of matrices that share one pattern: KLU where it is installed, else SuperLU."""

import weakref
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.sparse.linalg import splu

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, NetworkError
from pp_acdc.solver.klu import load_nbklu

nbklu = load_nbklu()

_SMALL = 500  # unknowns; even poor pivots then cost less than the search for good ones
_NO_SLOPE = 1e-9  # the side of a limit that does not count keeps less than this


class Singular(ArithmeticError):
    pass


class Lu(NamedTuple):
    """scale · A[rows][:, columns] = lower · upper, within the blocks along the diagonal. Above those it is `upper`."""

    rows: Array
    scale: Array
    columns: Array
    blocks: Array  # where each starts, and the end of the last
    lower: sparse.csc_array
    upper: sparse.csc_array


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

    def triangles(self) -> Lu:
        lu, size = self._factors, self.matrix.shape[0]
        return Lu(lu.perm_r.argsort(), np.ones(size), lu.perm_c.argsort(), np.array([0, size]), lu.L, lu.U)


class Klu:
    def __init__(self, pattern: sparse.csc_array) -> None:
        self.matrix = pattern.copy()
        self._klu: Any = nbklu.KLUSolver(singular_as_error=True)
        # nbklu 0.3 frees the factors twice if KLU halts on a singular matrix, and on its own never frees them.
        self._klu.common.halt_if_singular = 0
        weakref.finalize(self, _free, self._klu)
        self._entries: Array | slice = slice(None)  # the order in which KLU is given them
        self._has_order = self._has_pivots = False

    def factor_and_solve(self, values: Array, rhs: Array) -> Array:
        self.matrix.data = values
        if not self._has_order:
            self._analyze()
        values = values[self._entries]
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

    def triangles(self) -> Lu:
        parts = self._klu.extract()
        lower, upper, above = (
            sparse.csc_array((parts[f"{name}x"], parts[f"{name}i"], parts[f"{name}p"]), self.matrix.shape)
            for name in "LUF"
        )
        return Lu(parts["P"], 1 / parts["Rs"], parts["Q"], parts["R"], lower, upper + above)

    def _analyze(self) -> None:
        size = self.matrix.shape[0]
        if size > _SMALL:
            self._entries = _pivots_first(self.matrix)
        self._klu.analyze(size, self.matrix.indptr, self.matrix.indices[self._entries])
        self._has_order = True


def _pivots_first(matrix: sparse.csc_array) -> Array:
    """An order of the entries in which each column begins with its pivot.

    KLU plans its ordering around the first free row of each column, whatever its value. A held voltage has a zero on
    the diagonal, and shifts that choice along the grid onto other zeros. Each is then replaced by a pivot that the
    ordering did not foresee, and the factors fill. So we pair rows and columns ourselves: by entries that are not
    zero, and on the diagonal where possible.
    """
    size, starts, rows = matrix.shape[0], matrix.indptr, matrix.indices
    columns = np.repeat(np.arange(size, dtype=rows.dtype), np.diff(starts))
    cost = np.where(abs(matrix.data) > _NO_SLOPE, 1.0 + (rows != columns), 2.0 * size)
    try:
        _, pivot_rows = min_weight_full_bipartite_matching(sparse.csr_array((cost, rows, starts), shape=matrix.shape))
    except ValueError as error:  # no values could make this pattern regular
        raise Singular from error
    entries, pivots = np.arange(matrix.nnz), np.flatnonzero(rows == pivot_rows[columns])
    entries[pivots] = starts[:-1]
    entries[starts[:-1]] = pivots
    return entries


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
