"""The matrices of AC lines, and the sequence values of the same lines when transposed."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding
from pp_acdc.tables.conductors import NEUTRAL
from pp_acdc.tables.table import Table

LINE_MATRICES = ("r_matrix_ohm_per_km", "x_matrix_ohm_per_km", "c_matrix_nf_per_km")
_TYPED = 1e-3  # of a conductor's own value; sequence values typed with a few digits still agree


def padded_matrices(line: Table, width: int) -> tuple[Array, Array]:
    """R, X and C as (matrix, conductor, conductor, line), and the size of each as given; 0 where there is none."""
    matrices, sizes = np.zeros((3, width, width, len(line))), np.zeros((3, len(line)), dtype=int)
    for padded, size, name in zip(matrices, sizes, LINE_MATRICES, strict=True):
        for row in np.flatnonzero(line.has(name)).tolist():
            cell = line[name][row]
            size[row] = count = len(cell)
            if count <= width:
                padded[:count, :count, row] = cell
    return matrices, sizes


def contradicted_columns(line: Table, matrices: Array, conductors: Array, rows: Array) -> list[Finding]:
    """Sequence columns that differ from the matrices, of which each run reads only one.

    With the mean own and mutual value of the phases:  z₁ = own − mutual,  z₀ = own + 2 mutual.
    """
    is_phase = (conductors >= 0) & (conductors < NEUTRAL)
    counted = np.where(is_phase.any(axis=0), is_phase, conductors >= 0)
    count, values = counted.sum(axis=0), matrices * (counted[:, None] & counted)
    diagonal = np.trace(values, axis1=1, axis2=2)
    owns, mutuals = diagonal / count, (values.sum(axis=(1, 2)) - diagonal) / np.maximum(count * (count - 1), 1)
    found = []
    for name, own, mutual in zip(LINE_MATRICES, owns, mutuals, strict=True):
        for sequence, value in (("", own - mutual), ("0", own + 2 * mutual)):
            column = name.replace("_matrix", sequence)
            message = (
                f"it differs from {name}. A three-phase run reads only the matrices, and a balanced run only the "
                "sequence columns; set_line_matrices changes both, or blank the matrices to use these columns"
            )
            found += line.findings(rows & (abs(line[column] - value) > _TYPED * abs(own) + 1e-12), column, message)
    return found
