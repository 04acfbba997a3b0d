"""The balance of the AC nodes. These are most of the equations, so their derivatives are written out.

z holds the voltage E of each node, then the current of each port. M z gives the currents I that leave the nodes, then
the equations of the ports. In polar form the unknowns of a node are its angle θ and magnitude V, and it balances its
power, as in equations (1) and (2) of the paper:

    S = E · conj(M z)       dS = dE · conj(M z) + E · conj(M dz)       dE = j E dθ + E / V dV

In rectangular form, and for a port, the unknowns are the real and imaginary part, and the equation is conj(M z).
"""

import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array, times
from pp_acdc.equations.switching import NO_ENTRIES, Entries


class AcNetwork:
    """Unknowns and equations come in pairs, at the start of x."""

    def __init__(self, matrix: sparse.csr_array, nodes: int, is_polar: bool) -> None:
        self.matrix, self.nodes, self.is_polar = matrix, nodes, is_polar
        self.size = 2 * matrix.shape[0]
        self._polar = nodes if is_polar else 0  # how many of z are in polar form
        self._row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        self._column, self._conjugate = matrix.indices.astype(int), matrix.data.conj()

    def pattern(self) -> tuple[Array, Array]:
        """The row and the column of each value that `slopes` returns."""
        own = np.arange(self._polar)
        row, column = 2 * np.append(self._row, own), 2 * np.append(self._column, own)
        rows, columns = np.broadcast_arrays(row[:, None] + [0, 1], column[:, None] + [[[0]], [[1]]])
        return rows.ravel(), columns.ravel()

    def phasors(self, x: Array) -> Array:
        """z, from the unknowns. With t = tan(θ/2):  E = V (1 − t² + 2 j t) / (1 + t²),  which is faster than e^jθ."""
        end = 2 * self._polar
        z = np.empty((*x.shape[:-1], self.matrix.shape[0]), dtype=complex)
        t, size = np.tan(0.5 * x[..., 0:end:2]), x[..., 1:end:2]
        scaled = size / (0.5 + 0.5 * t * t)
        np.subtract(scaled, size, out=z.real[..., : self._polar])
        np.multiply(scaled, t, out=z.imag[..., : self._polar])
        z.view(float)[..., end:] = x[..., end : self.size]
        return z

    def magnitudes(self, x: Array) -> Array:
        first, second = self._pairs(x)
        return second if self.is_polar else np.sqrt(first * first + second * second)

    def angles(self, x: Array) -> Array:
        """Between −π and π."""
        first, second = self._pairs(x)
        return first - 2 * np.pi * np.round(first / (2 * np.pi)) if self.is_polar else np.arctan2(second, first)

    def changes(self, x: Array, dx: Array) -> tuple[Array, Array]:
        """By how much a correction dx changes each node's angle and magnitude, to first order."""
        if self.is_polar:
            return self._pairs(dx)
        (real, imag), (d_real, d_imag), size = self._pairs(x), self._pairs(dx), self.magnitudes(x)
        return (real * d_imag - imag * d_real) / size**2, (real * d_real + imag * d_imag) / size

    def store(self, x: Array, angle: Array, size: Array) -> None:
        """Put these node voltages into `x`."""
        first, second = self._pairs(x)
        first[...], second[...] = (angle, size) if self.is_polar else (size * np.cos(angle), size * np.sin(angle))

    def mismatch(self, x: Array, out: Array, added: Entries = NO_ENTRIES) -> None:
        """Write the equations into `out`. `added` is ΔM of each step."""
        z = self.phasors(x)
        currents = times(self.matrix, z)
        if len(added.owner):
            np.add.at(currents, (added.owner, added.row), added.value * z[added.owner, added.column])
        pairs = np.conjugate(currents, out=out[..., : self.size].view(complex))
        pairs[..., : self._polar] *= z[..., : self._polar]

    def slopes(self, x: Array) -> Array:
        (z, factor, dz), nodes = self._differentials(x), slice(self._polar)
        slopes = np.empty((2, len(self._row) + self._polar), dtype=complex)
        coupled, own = slopes[:, : len(self._row)], slopes[:, len(self._row) :]
        np.multiply(dz.conj().take(self._column, axis=1), factor[self._row] * self._conjugate, out=coupled)
        np.multiply(dz[:, nodes], (self.matrix @ z)[nodes].conj(), out=own)
        return slopes.view(float).ravel()

    def added_slopes(self, x: Array, added: Entries) -> list[tuple[Array, ...]]:
        """What ΔM adds to the Jacobian, as (step, row, column, value)."""
        (z, factor, dz), (step, row, column, y) = self._differentials(x), added
        coupled = factor[row] * (y * dz[:, column]).conj()
        own = dz[:, row] * (y * z[column]).conj()
        both = np.arange(2)[:, None]
        return [
            (step, 2 * row + both[:, None], 2 * by + both, np.array([slope.real, slope.imag]))
            for by, slope in [(column, coupled), (row, own * (row < self._polar))][: 1 + self.is_polar]
        ]

    def _differentials(self, x: Array) -> tuple[Array, Array, Array]:
        """z; the factor on conj(M z) in each equation; and dz by each of its two unknowns."""
        z, nodes = self.phasors(x), slice(self._polar)
        factor, dz = np.ones_like(z), np.empty((2, len(z)), dtype=complex)
        factor[nodes] = z[nodes]
        dz[0], dz[1] = 1, 1j
        dz[0, nodes], dz[1, nodes] = 1j * z[nodes], z[nodes] / x[1 : 2 * self._polar : 2]
        return z, factor, dz

    def _pairs(self, x: Array) -> tuple[Array, Array]:
        return x[..., 0 : 2 * self.nodes : 2], x[..., 1 : 2 * self.nodes : 2]
