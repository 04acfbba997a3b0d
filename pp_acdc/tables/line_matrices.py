"""Phase matrices for untransposed AC lines."""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.errors import Finding, NetworkError
from pp_acdc.tables.cells import parse
from pp_acdc.tables.ours import FORMAT_KEY, FORMAT_VERSION
from pp_acdc.tables.theirs import LINE_MATRICES, THEIR_SPECS


def set_line_matrices(
    net: pandapowerNet, line: int, r_ohm_per_km: Any, x_ohm_per_km: Any, c_nf_per_km: Any = None
) -> None:
    """Give a line 3x3 phase matrices (a, b, c), with the neutral and earth already reduced into them.

    `c_nf_per_km` is the nodal capacitance matrix, negative off the diagonal; leave it out for none. The three-phase
    run uses the matrices. The line's sequence columns, which balanced runs use, become those of the transposed line.
    """
    if line not in net.line.index:
        raise NetworkError([Finding("line", (line,), "", "is not an index in net.line")])
    given = (r_ohm_per_km, x_ohm_per_km, np.zeros((3, 3)) if c_nf_per_km is None else c_nf_per_km)
    matrices = {}
    for name, cell in zip(LINE_MATRICES, given, strict=True):
        try:
            matrices[name] = parse(cell, THEIR_SPECS["line"].by_name[name]).reshape(3, 3)
        except ValueError:
            raise NetworkError([Finding("line", (line,), name, "must be a 3x3 matrix of finite numbers")]) from None

    for name, matrix in matrices.items():
        net.line[name] = net.line[name].astype(object) if name in net.line else None
        net.line.at[line, name] = matrix.tolist()
        own, mutual = np.trace(matrix) / 3, (matrix.sum() - np.trace(matrix)) / 6
        for sequence, value in (("", own - mutual), ("0", own + 2 * mutual)):
            column = name.replace("_matrix", sequence)
            net.line[column] = net.line[column].astype(float) if column in net.line else np.nan
            net.line.at[line, column] = value
    net[FORMAT_KEY] = net.get(FORMAT_KEY, FORMAT_VERSION)
