"""Result columns by the net's own tables: computing them, writing them, clearing them, and reading them back."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.convert.catalogue import ELEMENTS, SPECS
from pp_acdc.convert.native_specs import NATIVE
from pp_acdc.equations.point import Point
from pp_acdc.model import Model
from pp_acdc.names import Names
from pp_acdc.results.columns import ResultColumns
from pp_acdc.results.last_run import LAST_RUN_KEY, was_three_phase
from pp_acdc.solver.start import Guess
from pp_acdc.tables.conductors import CONDUCTORS
from pp_acdc.tables.spec import BUS_TABLES


def result_name(element: str, phases: int) -> str:
    return f"res_{element}_3ph" if phases == 3 else f"res_{element}"


def with_results(element: str) -> tuple[str, str, str]:
    """The names of a table and of its two result tables."""
    return element, result_name(element, 1), result_name(element, 3)


def result_columns(
    model: Model, point: Point, element: str, index: pd.Index, wanted: Collection[str] = ()
) -> ResultColumns:
    """The results for the rows of `net[element]`, whose index is `index`: all columns, or at least those `wanted`."""
    device, columns = model.devices[ELEMENTS[element]], ResultColumns()
    is_native_port = element != device.spec.name and device.spec.role in ("load", "generation")  # it has one result
    for group in device.results(point):
        columns |= {"p_dc_mw": group["p_mw"]} if is_native_port else group
        if is_native_port or (wanted and all(name in columns for name in wanted)):
            break
    names = device.table.names
    if ELEMENTS[element] not in NATIVE or (len(names) == len(index) and (names.index == index.to_numpy()).all()):
        return columns
    own = np.flatnonzero(names.table == element)  # pandapower's DC rows were put after ours
    rows = own[pd.Index(names.index[own]).get_indexer(index)]
    return {name: values[..., rows] for name, values in columns.items()}


def write_results(net: pandapowerNet, model: Model, point: Point, indices: Mapping[str, pd.Index]) -> None:
    for element in ELEMENTS:
        name = result_name(element, model.phases)
        if len(indices[element]):
            net[name] = _frame(net, name, result_columns(model, point, element, indices[element]), net[element].index)
        elif name in net and len(net[name].index):
            net[name] = net[name].iloc[:0]
    net["converged"], net["OPF_converged"] = True, False
    if model.phases == 3:
        net[LAST_RUN_KEY] = True
    else:
        net.pop(LAST_RUN_KEY, None)
    net.pop("res_cost", None)


def clear_results(net: pandapowerNet) -> None:
    """Set every power flow result to NaN, balanced and three-phase."""
    net["converged"] = net["OPF_converged"] = False
    net.pop("res_cost", None)
    for element in ELEMENTS:
        for name in (result_name(element, 1), result_name(element, 3)):
            old = net.get(name)
            if isinstance(old, pd.DataFrame) and len(old.index):
                index = net[element].index if isinstance(net.get(element), pd.DataFrame) else old.index[:0]
                net[name] = pd.DataFrame(np.nan, index=index, columns=old.columns)


def solved_phases(net: pandapowerNet, three_phase: bool | None) -> int:
    """1 or 3: the kind of results asked for, or else that of the last run. 0 if the net has none."""

    def solved(phases: int) -> bool:
        tables = [name for name in BUS_TABLES if len(net.get(name, ()))]
        frames = [net.get(result_name(name, phases), pd.DataFrame()) for name in tables]
        current = all(frame.index.equals(net[name].index) for name, frame in zip(tables, frames, strict=True))
        return current and any(frame.filter(regex="^vm").notna().any(axis=None) for frame in frames)

    last_first = (3, 1) if was_three_phase(net) else (1, 3)
    wanted = last_first if three_phase is None else [3 if three_phase else 1]
    return next(filter(solved, wanted), 0)


def guess_from_results(net: Mapping[str, Any], model: Model) -> Guess:
    """Start values from the last run's results; NaN for what they do not have."""

    def read(names: Names, column: str) -> Array:
        values = np.full(len(names), np.nan)
        for element in dict.fromkeys(names.table.tolist()):
            old, rows = net.get(result_name(element, model.phases)), names.table == element
            if isinstance(old, pd.DataFrame) and column in old and old.index.is_unique:
                values[rows] = pd.to_numeric(old[column], errors="coerce").reindex(names.index[rows])
        return values

    # A node is a bus, or lies inside a device. A branch may have several, which its results do not tell apart.
    ac, e = model.ac, np.full(model.ac.size, np.nan, dtype=complex)
    is_internal = np.isin(ac.names.table, [name for name in model.devices if SPECS[name].role not in ("bus", "branch")])
    for conductor in np.unique(ac.conductor):
        for infix, nodes in (("", ac.names.table == "bus"), ("_internal", is_internal)):
            rows = nodes & (ac.conductor == conductor)
            label = infix if model.phases == 1 else f"_{CONDUCTORS[conductor]}{infix}"
            vm, va = (read(ac.names[rows], column) for column in (f"vm{label}_pu", f"va{label}_degree"))
            e[rows] = vm * np.exp(1j * np.deg2rad(va))
    return Guess(e, [read(names, column) for _, names, column in model.equations.warm_starts])


def _frame(net: Mapping[str, Any], name: str, columns: ResultColumns, index: pd.Index) -> pd.DataFrame:
    """Built from one block of floats, which is many times faster than column by column."""
    template = net.get(f"_empty_{name}")
    numbers = tuple(column for column, values in columns.items() if values.dtype != object)
    header = _header(numbers, () if template is None else tuple(template.columns.tolist()))
    block = np.array([columns[column] for column in header.tolist()]) + 0.0  # turns -0.0 into 0.0
    frame = pd.DataFrame(block.T, index=index.copy(deep=True), columns=header.copy(deep=True), copy=False)
    for column in (column for column, values in columns.items() if values.dtype == object):
        frame[column] = columns[column]
    return frame


@cache
def _header(columns: tuple[str, ...], pandapower_order: tuple[str, ...]) -> pd.Index:
    return pd.Index(dict.fromkeys([*(column for column in pandapower_order if column in columns), *columns]).keys())
