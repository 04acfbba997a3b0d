"""Conductor matrices for AC lines."""

from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.convert.catalogue import FORMAT_KEY, FORMAT_VERSION, SPECS
from pp_acdc.devices.parts.conductor_matrices import LINE_MATRICES
from pp_acdc.errors import Finding, NetworkError
from pp_acdc.tables.cells import is_blank, parse
from pp_acdc.tables.conductors import parse_conductors
from pp_acdc.tables.runpp_guard import guard_against_runpp


def set_line_matrices(
    net: pandapowerNet,
    line: int,
    r_ohm_per_km: Any,
    x_ohm_per_km: Any,
    c_nf_per_km: Any = None,
    phases: str | None = None,
) -> None:
    """Give a line its matrices, with a row for each conductor, and the earth reduced into them.

    `phases` names the conductors in the order of the rows, such as "cb" or "abcn". By default they stay as they are,
    which is "abc" on a new line. `c_nf_per_km` is the nodal capacitance matrix, negative off the diagonal; leave it out
    for none. The three-phase run uses the matrices. The line's sequence columns, which balanced runs use, become those
    of the transposed line.
    """
    if line not in net.line.index:
        raise NetworkError([Finding("line", (line,), "", "is not an index in net.line")])
    named = net.line.at[line, "phases"] if phases is None and "phases" in net.line else phases
    try:
        conductors = "abc" if is_blank(named) else parse_conductors(str(named))
    except ValueError as error:
        raise NetworkError([Finding("line", (line,), "phases", str(error))]) from None
    count, matrices = len(conductors), []
    given = (r_ohm_per_km, x_ohm_per_km, np.zeros((count, count)) if c_nf_per_km is None else c_nf_per_km)
    for name, cell in zip(LINE_MATRICES, given, strict=True):
        try:
            column = replace(SPECS["line"].by_name[name], width=count)
            matrices.append(parse([[cell]] if isinstance(cell, int | float) else cell, column).reshape(count, count))
        except ValueError:
            message = f"must be a {count}x{count} matrix of finite numbers"
            raise NetworkError([Finding("line", (line,), name, message)]) from None

    cells = matrix_cells(conductors, *matrices) | ({} if phases is None else {"phases": conductors})
    for name, cell in cells.items():
        dtype, blank = (float, np.nan) if isinstance(cell, float) else (object, None)
        net.line[name] = net.line[name].astype(dtype) if name in net.line else blank
        net.line.at[line, name] = cell
    net[FORMAT_KEY] = net.get(FORMAT_KEY, FORMAT_VERSION)
    if sorted(conductors) != list("abc"):
        guard_against_runpp(net)


def matrix_cells(conductors: str, r: Array, x: Array, c: Array) -> dict[str, Any]:
    """The matrix columns, as plain lists that survive JSON and Excel, and the sequence columns of the phases."""
    phases = [k for k, letter in enumerate(conductors) if letter in "abc"] or range(len(conductors))
    cells: dict[str, Any] = {}
    for name, matrix in zip(LINE_MATRICES, (r, x, c), strict=True):
        cells[name] = rows = matrix.tolist()
        own = sum(rows[k][k] for k in phases) / len(phases)
        mutual = sum(rows[j][k] for j in phases for k in phases if j != k) / max(len(phases) * (len(phases) - 1), 1)
        cells[name.replace("_matrix", "")], cells[name.replace("_matrix", "0")] = own - mutual, own + 2 * mutual
    return cells
