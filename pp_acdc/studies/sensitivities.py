"""Exact derivatives of results y by inputs u. With F(x, u) = 0 and its Jacobian J = ∂F/∂x:

    dy/du = ∂y/∂u − ∂y/∂x · J⁻¹ · ∂F/∂u

J is factored once. The product takes a solve for each input, or one with Jᵀ for each output, whichever are fewer.
"""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_acdc.arrays import Array, Triplets, assemble, row_slices, scatter
from pp_acdc.convert.catalogue import SPECS_OF
from pp_acdc.convert.native import merge_native
from pp_acdc.convert.write import ELEMENTS, result_name
from pp_acdc.derivatives.point import TracedPoint
from pp_acdc.derivatives.tape import Derivatives
from pp_acdc.derivatives.traced import Traced
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding, list_indices, raise_if_any, warn_of
from pp_acdc.names import Names
from pp_acdc.options import read_options
from pp_acdc.studies.keys import no_such_table, tables_with, why_fixed
from pp_acdc.studies.memory import require_memory
from pp_acdc.studies.perturbations import perturbable, perturbation
from pp_acdc.studies.power_flow import has_controllers, solve_net
from pp_acdc.studies.prepare import Case

_SOLVES_AT_ONCE = 256  # so that the work takes little memory beside the outputs

Keys = str | Iterable[str] | Mapping[str, Any]


class _Rows(NamedTuple):
    """Those that were chosen of an input or an output."""

    index: pd.Index
    places: Array  # among all the rows that it has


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
    inputs: Keys,
    outputs: Keys,
    three_phase: bool = False,
    **options: Any,
) -> Sensitivities:
    """Solve the net, and return the derivatives of results by inputs. The net is left as it is.

    inputs: "table.column" of a set point, such as "vsc.q_mvar"; of the power drawn at a bus, such as "bus.p_mw" or
        "dc_bus.p_mw"; of a tap position, a phase shift or a shunt's step; or of a droop slope or a slack weight.
    outputs: "res_table.column", such as "res_bus.vm_pu"; or "res_table" for all its numbers.
        Either may be a dict from such names to the indices of the rows that are wanted, or to None for all.
    options: those of `runpp_acdc`, or with `three_phase` those of `runpp_acdc_3ph`.

    A derivative is in the unit of the output per unit of the input, such as pu per Mvar. Limits that bind, dead
    bands, stepped controls and the taps that controllers choose stay as they are in the solution. A result that is NaN
    has NaN derivatives.
    """
    read = read_options(net, options, 3 if three_phase else 1)
    inputs = _listed(inputs)
    read = replace(read, tuned=frozenset(key for key in inputs if _is_tunable(key)))
    solved = copy.deepcopy(net) if has_controllers(net, read) else copy.copy(net)
    case, (*_, point), report, _ = solve_net(solved, read, options)
    with np.errstate(all="ignore"):
        by, of = _read_inputs(inputs, case), _read_outputs(_listed(outputs), case, point)
        sizes = [{key: len(rows.index) for key, rows in keys.items()} for keys in (of, by)]
        require_memory(sum(sizes[0].values()), sum(sizes[1].values()), "ask for fewer inputs, outputs or rows at once")
        derivatives = _derivatives(case, point, by, of)
    warn_of(report.warnings)
    rows, columns = map(row_slices, sizes)
    return Sensitivities({
        (y, u): pd.DataFrame(derivatives[rows[y], columns[u]], of[y].index.copy(), by[u].index.copy(), copy=False)
        for y in of for u in by
    })  # fmt: skip


def _derivatives(case: Case, point: Point, by: dict[str, _Rows], of: dict[str, _Rows]) -> Array:
    """The traced unknowns are x, and then the change of each input, which is 0."""
    model, size = case.model, len(point.x)
    columns = row_slices({key: len(rows.index) for key, rows in by.items()})
    count = sum(len(rows.index) for rows in by.values())
    z: Value = Traced.unknowns(np.concatenate([point.x, np.zeros(count)]))
    change = {key: z[size:][own] for key, own in columns.items() if len(by[key].index)}
    perturbed = [key for key in change if _is_perturbable(key, case)]
    moved = {key: (by[key].places, own) for key, own in change.items() if key not in perturbed}
    traced = TracedPoint(model.system, z[:size], _setpoints(case, point, moved))

    terms, is_undefined = list[Triplets]([(0, 0, 0.0)]), np.zeros(count, dtype=bool)
    for key in perturbed:
        element, _, column = key.partition(".")
        device = model.devices[ELEMENTS[element]]
        rows = device.table.names.rows_of(Names.of(element, by[key].index.to_numpy()))
        found = perturbation(model, point, device, column, rows)
        traced.added.setdefault(found.owner, []).append((rows, found.added * change[key]))
        terms.append((found.mismatch.row % size, columns[key].start + found.mismatch.owner, found.mismatch.value))
        is_undefined[columns[key]] = found.is_undefined

    for key in filter(_is_tunable, change):  # from 0 or blank, a slope or a weight changes the equations themselves
        given = np.concatenate([case.tables[name][key.partition(".")[2]] for name in tables_with(key)])
        is_undefined[columns[key]] = np.nan_to_num(given[by[key].places]) == 0

    def result(key: str) -> Any:
        element, column = _element_of(key), key.partition(".")[2]
        known = traced.remembered.setdefault(element, {})
        if column not in known:
            known |= case.results(traced, element, [column])
        values, own = known[column], f"{element}.{column}"
        if own in perturbed and column in model.devices[ELEMENTS[element]].positions:  # as a control reports it
            values = values + scatter(change[own], by[own].places, len(values))
        return values[of[key].places]

    y: Any = np.concatenate([z[:0], *map(result, of)])
    f_by, y_by = (Derivatives(part.step).jacobian.tocsc() for part in (traced.mismatch(), y))
    jacobian = model.system.pattern.copy()
    jacobian.data = model.system.jacobian(point.x, model.system.targets(point.s))
    total = y_by[:, size:].toarray()
    _subtract_product(total, y_by[:, :size], jacobian, (f_by[:, size:] + assemble(terms, (size, count))).tocsc())
    total += 0.0  # turns -0.0 into 0.0
    total[~np.isfinite(y.value)] = np.nan
    total[:, is_undefined] = np.nan
    return total


def _setpoints(case: Case, point: Point, moved: dict[str, tuple[Array, Any]]) -> Array:
    """s, with these traced changes in these places of some columns. The discrete states stay."""
    tables = dict(case.tables)
    for key, (places, change) in moved.items():
        names, column = tables_with(key), key.partition(".")[2]
        rows = row_slices({name: len(tables[name]) for name in names})
        in_all = scatter(change, places, sum(len(tables[name]) for name in names))
        for name in names:
            tables[name] = tables[name].with_columns(**{column: tables[name][column] + in_all[rows[name]]})
    return np.where(point.s == case.s, case.model.equations.setpoints(merge_native(tables)), point.s)


def _subtract_product(total: Array, left: sparse.csc_array, matrix: sparse.csc_array, right: sparse.csc_array) -> None:
    """total −= left · matrix⁻¹ · right, or the transpose of that equation if it takes fewer solves."""
    factors, transposed = splu(matrix), right.shape[1] > left.shape[0]
    if transposed:
        total, left, right = total.T, right.T, left.T.tocsc()
    for start in range(0, right.shape[1], _SOLVES_AT_ONCE):
        block = slice(start, start + _SOLVES_AT_ONCE)
        total[:, block] -= left @ factors.solve(right[:, block].toarray(), trans="T" if transposed else "N")


def _listed(keys: Any) -> dict[str, Any]:
    """Each name with its rows, or None."""
    if isinstance(keys, Mapping):
        return {str(key): rows for key, rows in keys.items()}
    several = isinstance(keys, Iterable) and not isinstance(keys, str)
    return dict.fromkeys(map(str, keys if several else [keys]))


def _chosen(kind: str, key: str, index: pd.Index, wanted: Any, findings: list[Finding]) -> _Rows:
    if wanted is None:
        return _Rows(index, np.arange(len(index)))
    labels = pd.Index(list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted])
    if labels.inferred_type not in ("integer", "floating", "mixed-integer-float", "empty"):
        findings.append(Finding(kind, (key,), "", "its rows must be a list of indices, or None for all"))
        return _Rows(index[:0], np.arange(0))
    places = index.get_indexer(labels := labels.unique())
    if (places < 0).any():
        findings.append(Finding(kind, (key,), "", f"it has no row {list_indices(tuple(labels[places < 0].tolist()))}"))
    return _Rows(index[places[places >= 0]], places[places >= 0])


def _is_tunable(key: str) -> bool:
    element, _, column = key.partition(".")
    return column in _tunable(element)


def _tunable(element: str) -> list[str]:
    return [column.name for spec in SPECS_OF.get(element, ()) for column in spec.columns if column.is_tunable]


def _is_perturbable(key: str, case: Case) -> bool:
    element, _, column = key.partition(".")
    return column in perturbable(element, case.options.phases)


def _read_inputs(keys: dict[str, Any], case: Case) -> dict[str, _Rows]:
    findings = [] if keys else [Finding("inputs", (), "", "give at least one, such as 'vsc.q_mvar'")]
    found = {}
    for key, wanted in keys.items():
        element, _, column = key.partition(".")
        if _is_perturbable(key, case):
            found[key] = _chosen("input", key, case.reading.indices[element], wanted, findings)
        elif column in perturbable(element, 3):
            findings.append(Finding("input", (key,), "", "pass three_phase=True for the power of one phase"))
        elif not _is_tunable(key) and (reason := why_fixed(key, case)):
            others = ", ".join(perturbable(element, case.options.phases) + _tunable(element))
            findings.append(Finding("input", (key,), "", reason + (others and f"; its other inputs are {others}")))
        else:
            index = pd.Index(np.concatenate([case.tables[name].names.index for name in tables_with(key)]))
            found[key] = _chosen("input", key, index, wanted, findings)
    raise_if_any(findings)
    return found


def _read_outputs(keys: dict[str, Any], case: Case, point: Point) -> dict[str, _Rows]:
    indices, found = case.reading.indices, dict[str, _Rows]()
    elements = {result_name(element, case.options.phases): element for element in ELEMENTS if len(indices[element])}
    findings = [] if keys else [Finding("outputs", (), "", "give at least one, such as 'res_bus.vm_pu'")]
    for key, wanted in keys.items():
        table, _, column = key.partition(".")
        if table not in elements:
            findings.append(Finding("output", (key,), "", no_such_table(table, elements)))
            continue
        rows = _chosen("output", key, indices[elements[table]], wanted, findings)
        results = case.results(point, elements[table])
        numbers = [name for name, values in results.items() if values.dtype != object]
        if column and column not in numbers:
            findings.append(Finding("output", (key,), "", f"the numbers in {table} are {', '.join(numbers)}"))
        found |= {f"{table}.{name}": rows for name in ([column] if column else numbers)}
    raise_if_any(findings)
    return found


def _element_of(output: str) -> str:
    return output.partition(".")[0].removeprefix("res_").removesuffix("_3ph")
