"""A base case's factors and equations, laid out for the compiled loops."""

from typing import Any

import numba
import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array, assemble
from pp_acdc.equations.switching import NO_ENTRIES, Entries
from pp_acdc.equations.system import EARTH_ROWS, System, Targets
from pp_acdc.solver.chord import Iteration
from pp_acdc.solver.compensation import Compensation
from pp_acdc.solver.kernel.lanes import WIDTH
from pp_acdc.solver.kernel.loops import Changes, Equations, OfSteps, Sparse, Triangles, Work, iterate, respond
from pp_acdc.solver.linear import LinearSolver

IS_DISABLED = numba.config.DISABLE_JIT
_INDEX = np.uint32  # numba would test a signed one for counting from the back
_CACHE_LINE = 64  # bytes


class CompiledFactors:
    def __init__(self, system: System, linear: LinearSolver) -> None:
        self.system, lu = system, linear.triangles()
        self._triangles = Triangles(
            rows=lu.rows.astype(_INDEX),
            scale=lu.scale,
            places=lu.columns.argsort().astype(_INDEX),
            blocks=lu.blocks.astype(np.int64),
            lower=_off_diagonal(lu.lower)[0],
            upper=(upper := _off_diagonal(lu.upper))[0],
            reciprocal=1 / upper[1],
        )
        self._equations = system.once(_equations, system)
        self._work = system.once(_work, system)

    def responses(self, rows: Array) -> Array:
        responses = np.zeros((len(rows), self.system.size))
        respond(self._triangles, rows.astype(np.int64), self._work, responses)
        return responses

    def iteration(self, targets: Targets, compensation: Compensation | None) -> Iteration:
        system, changes = self.system, _changes(targets, compensation)
        s = np.require(targets.s[:1] if targets.s.strides[0] == 0 else targets.s, float, ["C", "W"])

        def iteration(x: Array, active: Array, bound: Array) -> Array:
            def reader(values: Array) -> Any:
                if len(active) == len(x):
                    return lambda at: values[:, at]
                return lambda at: values[active[:, None, None], at]

            parts = system.block_terms(reader(x), reader(targets.s))
            terms = np.ascontiguousarray(np.concatenate([np.zeros((len(active), 0)), *parts], axis=1))
            error = np.empty(len(active))
            iterate(self._equations, self._triangles, changes, x, s, terms, active, bound, self._work, error)
            return error

        return iteration


def _equations(system: System) -> Equations:
    size, by_parameters, rows = system.size, system.by_parameters.tocoo(), system.block_rows
    first_term = size + len(system.kinds)
    linear = [
        system.by_unknowns,
        (by_parameters.row, size + by_parameters.col, by_parameters.data),
        (rows, first_term + np.arange(len(rows)), 1.0 * (rows < size + EARTH_ROWS[0])),
    ]
    return Equations(
        network=_sparse(system.ac.matrix),
        polar=system.ac.nodes * system.ac.is_polar,
        linear=_sparse(assemble(linear, (size, first_term + len(rows)))),
        scale=1 / system.tolerance,
    )


def _changes(targets: Targets, compensation: Compensation | None) -> Changes:
    steps, switching = len(targets.s), targets.switching

    def of_steps(entries: Entries, kind: type = float) -> OfSteps:
        starts = entries.owner.searchsorted(np.arange(steps + 1)).astype(_INDEX)
        return OfSteps(starts, entries.row.astype(_INDEX), entries.column.astype(_INDEX), entries.value.astype(kind))

    switched = of_steps(switching.admittances, complex), of_steps(switching.linear), of_steps(switching.pins)
    if compensation is None:
        none = np.zeros(steps, dtype=int), np.zeros((0, 0, 0)), np.zeros((0, 0), dtype=int), np.zeros((0, 0))
        return Changes(*switched, of_steps(NO_ENTRIES), *none)
    own = compensation
    return Changes(*switched, of_steps(own.v), own.rank, np.ascontiguousarray(own.gain), own.z_of_slot, own.z)


def _sparse(matrix: sparse.csr_array) -> Sparse:
    return Sparse(matrix.indptr.astype(_INDEX), matrix.indices.astype(_INDEX), matrix.data)


def _off_diagonal(triangle: sparse.csc_array) -> tuple[Sparse, Array]:
    """And the diagonal, which has no gaps."""
    count = triangle.shape[0]
    is_diagonal = triangle.indices == np.repeat(np.arange(count), np.diff(triangle.indptr))
    starts, rows = triangle.indptr - np.arange(count + 1), triangle.indices[~is_diagonal]
    return Sparse(starts.astype(_INDEX), rows.astype(_INDEX), triangle.data[~is_diagonal]), triangle.data[is_diagonal]


def _work(system: System) -> Work:
    known, size = system.size + len(system.kinds) + len(system.block_rows), system.size
    return Work(_lanes(known), _lanes(size), _lanes(size), _lanes(size), np.zeros(WIDTH, dtype=np.int64))


def _lanes(rows: int) -> Array:
    """Each row starts a cache line."""
    spare = _CACHE_LINE // 8
    whole = np.zeros(rows * WIDTH + spare)
    first = -whole.ctypes.data // 8 % spare
    return whole[first : first + rows * WIDTH].reshape(rows, WIDTH)
