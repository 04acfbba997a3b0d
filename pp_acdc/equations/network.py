"""The power balance of the AC and the DC nodes. These are most of the equations, so their derivatives are by hand."""

import numpy as np
from scipy import sparse

from pp_acdc.arrays import Array, times


def voltage_law(parts: Array, size: Array) -> Array:
    """The power of voltage-dependent loads: Σ parts[k] · size^k."""
    return parts[0] if len(parts) == 1 else parts[0] + size * (parts[1] + size * parts[2])


def _voltage_law_slope(parts: Array, size: Array) -> Array | float:
    return 0.0 if len(parts) == 1 else parts[1] + 2 * size * parts[2]


class AcNetwork:
    """E · conj(M z) + load(|E|) for each node and phase, then conj(M z) for each port, where z = [E, port currents].

    Unknowns and equations come in pairs: angle and magnitude with P and Q for a node, real and imaginary for a port.
    """

    def __init__(self, matrix: sparse.csr_array, terminals: int) -> None:
        self.matrix, self.terminals = matrix, terminals
        entries = matrix.tocoo()
        self._row, self._column, self._conjugate = entries.row.astype(int), entries.col.astype(int), entries.data.conj()

    def pattern(self) -> tuple[Array, Array]:
        """The row and the column of each value that `slopes` returns."""
        own = np.arange(self.terminals)
        row, column = 2 * np.append(self._row, own), 2 * np.append(self._column, own)
        rows, columns = np.broadcast_arrays(row[:, None] + [0, 1], column[:, None] + [[[0]], [[1]]])
        return rows.ravel(), columns.ravel()

    def phasors(self, x: Array) -> Array:
        """z, from the unknowns."""
        end, count = 2 * self.terminals, self.matrix.shape[0]
        z = np.empty((*x.shape[:-1], count), dtype=complex)
        angle, size = x[..., 0:end:2], x[..., 1:end:2]
        np.multiply(size, np.cos(angle), out=z.real[..., : self.terminals])
        np.multiply(size, np.sin(angle), out=z.imag[..., : self.terminals])
        z.view(float)[..., end:] = x[..., end : 2 * count]
        return z

    def mismatch(self, x: Array, load: Array, out: Array) -> None:
        """Write the equations into `out`. `load` is (1 or 3, ..., terminals)."""
        z = self.phasors(x)
        pairs = np.conjugate(times(self.matrix, z), out=out[..., : 2 * z.shape[-1]].view(complex))
        pairs[..., : self.terminals] *= z[..., : self.terminals]
        pairs[..., : self.terminals] += voltage_law(load, x[..., 1 : 2 * self.terminals : 2])

    def slopes(self, x: Array, load: Array) -> Array:
        z, nodes = self.phasors(x), slice(self.terminals)
        size = x[1 : 2 * self.terminals : 2]
        factor, dz = np.ones_like(z), np.empty((2, len(z)), dtype=complex)
        factor[nodes] = z[nodes]
        dz[0], dz[1] = 1, 1j
        dz[0, nodes], dz[1, nodes] = 1j * z[nodes], z[nodes] / size

        slopes = np.empty((2, len(self._row) + self.terminals), dtype=complex)
        coupled, own = slopes[:, : len(self._row)], slopes[:, len(self._row) :]
        np.multiply(dz.conj().take(self._column, axis=1), factor[self._row] * self._conjugate, out=coupled)
        np.multiply(dz[:, nodes], (self.matrix @ z)[nodes].conj(), out=own)
        own[1] += _voltage_law_slope(load, size)
        return slopes.view(float).ravel()


class DcNetwork:
    """U · (G U) + load(U) for each node."""

    def __init__(self, conductance: sparse.csr_array, nodes: slice) -> None:
        self.conductance, self.nodes = conductance, nodes
        self._entries = conductance.tocoo()

    def pattern(self) -> tuple[Array, Array]:
        own, first = np.arange(self.conductance.shape[0]), self.nodes.start
        return first + np.append(self._entries.row, own), first + np.append(self._entries.col, own)

    def mismatch(self, x: Array, load: Array, out: Array) -> None:
        u = x[..., self.nodes]
        out[..., self.nodes] = u * times(self.conductance, u) + voltage_law(load, u)

    def slopes(self, x: Array, load: Array) -> Array:
        u = x[self.nodes]
        own = self.conductance @ u + _voltage_law_slope(load, u)
        return np.append(u[self._entries.row] * self._entries.data, own)
