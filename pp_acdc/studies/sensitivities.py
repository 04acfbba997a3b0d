"""Exact derivatives of results y by set points u. With F(x, u) = 0 and its Jacobian J = ∂F/∂x:

    dy/du = ∂y/∂u − ∂y/∂x · J⁻¹ · ∂F/∂u

J is factored once. The product takes a solve for each input, or one with Jᵀ for each output, whichever are fewer.
"""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_acdc.arrays import Array, row_slices
from pp_acdc.convert.native import merge_native
from pp_acdc.convert.write import ELEMENTS, result_name
from pp_acdc.derivatives.point import TracedPoint
from pp_acdc.derivatives.tape import Derivatives
from pp_acdc.derivatives.traced import Traced
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding, raise_if_any, warn_of
from pp_acdc.options import read_options
from pp_acdc.studies.keys import no_such_table, tables_with, why_fixed
from pp_acdc.studies.memory import require_memory
from pp_acdc.studies.power_flow import has_controllers, solve_net
from pp_acdc.studies.prepare import Case

_SOLVES_AT_ONCE = 256  # so that the work takes little memory beside the outputs


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(Mapping[tuple[str, str], pd.DataFrame]):
    """`result["res_bus.vm_pu", "vsc.q_mvar"]` has a row for each bus and a column for each converter."""

    frames: dict[tuple[str, str], pd.DataFrame]

    def __getitem__(self, key: tuple[str, str]) -> pd.DataFrame:
        if key not in self.frames:
            raise KeyError(f"{key} is not among the pairs (output, input) asked for: {', '.join(map(str, self))}")
        return self.frames[key]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self.frames)

    def __len__(self) -> int:
        return len(self.frames)

    def __repr__(self) -> str:
        return f"Sensitivities({'; '.join(f'{output} by {by}' for output, by in self)})"


def sensitivities(
    net: pandapowerNet,
    inputs: str | Iterable[str],
    outputs: str | Iterable[str],
    three_phase: bool = False,
    **options: Any,
) -> Sensitivities:
    """Solve the net, and return the derivatives of results by set points. The net is left as it is.

    inputs: set points as "table.column", such as "vsc.q_mvar" or "load.p_mw".
    outputs: "res_table.column", such as "res_bus.vm_pu"; or "res_table" for all its numbers.
    options: those of `runpp_acdc`, or with `three_phase` those of `runpp_acdc_3ph`.

    A derivative is in the unit of the output per unit of the input, such as pu per Mvar. Limits that bind, dead
    bands, stepped controls and the taps that controllers choose stay as they are in the solution. A result that is NaN
    has NaN derivatives.
    """
    read = read_options(net, options, 3 if three_phase else 1)
    solved = copy.deepcopy(net) if has_controllers(net, read) else copy.copy(net)
    case, (*_, point), report, _ = solve_net(solved, read, options)
    with np.errstate(all="ignore"):
        by, of = _read_inputs(_listed(inputs), case), _read_outputs(_listed(outputs), case, point)
        require_memory(
            sum(map(len, of.values())), sum(map(len, by.values())), "ask for fewer inputs or outputs at once"
        )
        derivatives = _derivatives(case, point, by, of)
    warn_of(report.warnings)
    rows, columns = (row_slices({key: len(index) for key, index in keys.items()}) for keys in (of, by))
    return Sensitivities({
        (y, u): pd.DataFrame(derivatives[rows[y], columns[u]], of[y].copy(), by[u].copy(), copy=False)
        for y in of for u in by
    })  # fmt: skip


def _derivatives(case: Case, point: Point, by: dict[str, pd.Index], of: dict[str, pd.Index]) -> Array:
    model, size, tables = case.model, len(point.x), dict(case.tables)
    columns = [(name, key.partition(".")[2]) for key in by for name in tables_with(key)]
    z: Value = Traced.unknowns(np.concatenate([point.x, *(tables[name][column] for name, column in columns)]))
    start = size
    for name, column in columns:
        tables[name] = tables[name].with_columns(**{column: z[start : (start := start + len(tables[name]))]})
    s = np.where(point.s == case.s, model.equations.setpoints(merge_native(tables)), point.s)  # discrete states stay
    traced = TracedPoint(model.system, z[:size], s)

    results = [z[:0], *(_result(case, traced, key) for key in of)]
    y: Any = np.concatenate(results)
    f_by, y_by = (Derivatives(part.step).jacobian.tocsc() for part in (traced.mismatch(), y))
    jacobian = model.system.pattern.copy()
    jacobian.data = model.system.jacobian(point.x, model.system.targets(point.s))
    total = y_by[:, size:].toarray()
    _subtract_product(total, y_by[:, :size], jacobian, f_by[:, size:])
    total += 0.0  # turns -0.0 into 0.0
    total[~np.isfinite(y.value)] = np.nan
    return total


def _subtract_product(total: Array, left: sparse.csc_array, matrix: sparse.csc_array, right: sparse.csc_array) -> None:
    """total −= left · matrix⁻¹ · right, or the transpose of that equation if it takes fewer solves."""
    factors, transposed = splu(matrix), right.shape[1] > left.shape[0]
    if transposed:
        total, left, right = total.T, right.T, left.T.tocsc()
    for start in range(0, right.shape[1], _SOLVES_AT_ONCE):
        block = slice(start, start + _SOLVES_AT_ONCE)
        total[:, block] -= left @ factors.solve(right[:, block].toarray(), trans="T" if transposed else "N")


def _listed(keys: Any) -> list[str]:
    several = isinstance(keys, Iterable) and not isinstance(keys, str)
    return list(dict.fromkeys(map(str, keys if several else [keys])))


def _read_inputs(keys: list[str], case: Case) -> dict[str, pd.Index]:
    findings = [] if keys else [Finding("inputs", (), "", "give at least one, such as 'vsc.q_mvar'")]
    findings += [Finding("input", (key,), "", reason) for key in keys if (reason := why_fixed(key, case))]
    raise_if_any(findings)
    return {key: pd.Index(np.concatenate([case.tables[t].names.index for t in tables_with(key)])) for key in keys}


def _read_outputs(keys: list[str], case: Case, point: Point) -> dict[str, pd.Index]:
    indices, found = case.reading.indices, dict[str, pd.Index]()
    elements = {result_name(element, case.options.phases): element for element in ELEMENTS if len(indices[element])}
    findings = [] if keys else [Finding("outputs", (), "", "give at least one, such as 'res_bus.vm_pu'")]
    for key in keys:
        table, _, column = key.partition(".")
        if table not in elements:
            findings.append(Finding("output", (key,), "", no_such_table(table, elements)))
            continue
        index = indices[elements[table]]
        results = case.results(point, elements[table])
        numbers = [name for name, values in results.items() if values.dtype != object]
        if column and column not in numbers:
            findings.append(Finding("output", (key,), "", f"the numbers in {table} are {', '.join(numbers)}"))
        found |= {f"{table}.{name}": index for name in ([column] if column else numbers)}
    raise_if_any(findings)
    return found


def _result(case: Case, point: Point, key: str) -> Any:
    table, _, column = key.partition(".")
    element = table.removeprefix("res_").removesuffix("_3ph")
    known = point.remembered.setdefault(element, {})
    if column not in known:
        known |= case.results(point, element, [column])
    return known[column]
