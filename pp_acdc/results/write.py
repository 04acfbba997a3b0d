"""Result columns by the net's own tables: computing them, writing them, clearing them, and reading them back."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.model import Model
from pp_acdc.names import Names
from pp_acdc.results.ac import AC_RESULTS
from pp_acdc.results.dc import DC_RESULTS
from pp_acdc.results.flows import Columns, Flows
from pp_acdc.solver.start import Guess
from pp_acdc.tables.native import NATIVE
from pp_acdc.tables.spec import BUS_TABLES

_RESULTS = {**AC_RESULTS, **DC_RESULTS}
# Each table of the net that has results -> the merged table that holds its rows.
ELEMENTS = {name: name for name in _RESULTS} | {NATIVE[name][0]: name for name in NATIVE if name != "vsc"}


def result_name(element: str, phases: int) -> str:
    return f"res_{element}_3ph" if phases == 3 else f"res_{element}"


def with_results(element: str) -> tuple[str, str, str]:
    """The names of a table and of its two result tables."""
    return element, result_name(element, 1), result_name(element, 3)


def result_columns(flows: Flows, element: str, index: pd.Index) -> Columns:
    """The results for the rows of `net[element]`, whose index is `index`."""
    columns, names = _RESULTS[ELEMENTS[element]](flows), flows.tables[ELEMENTS[element]].names
    if element in ("load_dc", "source_dc"):
        columns = {"p_dc_mw": columns["p_mw"]}
    if element in AC_RESULTS or (len(names) == len(index) and (names.index == index.to_numpy()).all()):
        return columns
    own = np.flatnonzero(names.table == element)  # pandapower's DC rows were put after ours
    rows = own[pd.Index(names.index[own]).get_indexer(index)]
    return {name: values[..., rows] for name, values in columns.items()}


def write_results(net: pandapowerNet, flows: Flows, indices: Mapping[str, pd.Index]) -> None:
    for element in ELEMENTS:
        name = result_name(element, flows.model.phases)
        if len(indices[element]):
            net[name] = _frame(net, name, result_columns(flows, element, indices[element]), net[element].index)
        elif name in net and len(net[name].index):
            net[name] = net[name].iloc[:0]
    net["converged"], net["OPF_converged"] = True, False
    net.pop("res_cost", None)


def clear_results(net: pandapowerNet) -> None:
    """Set every power flow result to NaN, balanced and three-phase."""
    net["converged"] = net["OPF_converged"] = False
    for element in ELEMENTS:
        for name in (result_name(element, 1), result_name(element, 3)):
            old = net.get(name)
            if isinstance(old, pd.DataFrame) and len(old.index):
                index = net[element].index if isinstance(net.get(element), pd.DataFrame) else old.index[:0]
                net[name] = pd.DataFrame(np.nan, index=index, columns=old.columns)


def solved_phases(net: pandapowerNet, three_phase: bool | None, by_default: tuple[int, int] = (1, 3)) -> int:
    """1 or 3: the kind of results asked for, or else the first kind in `by_default` that the net has. 0 for none."""

    def solved(phases: int) -> bool:
        tables = [name for name in BUS_TABLES if len(net.get(name, ()))]
        frames = [net.get(result_name(name, phases), pd.DataFrame()) for name in tables]
        current = all(frame.index.equals(net[name].index) for name, frame in zip(tables, frames, strict=True))
        return current and any(frame.filter(regex="^vm").notna().any(axis=None) for frame in frames)

    wanted = by_default if three_phase is None else [3 if three_phase else 1]
    return next(filter(solved, wanted), 0)


def guess_from_results(net: Mapping[str, Any], model: Model) -> Guess:
    """Start values from the last run's results; NaN for what they do not have."""

    def read(names: Names, column: str) -> Array:
        values = np.full(len(names), np.nan)
        for element in dict.fromkeys(names.table):
            old, rows = net.get(result_name(element, model.phases)), names.table == element
            if old is not None and column in old and old.index.is_unique:
                values[rows] = pd.to_numeric(old[column], errors="coerce").reindex(names.index[rows])
        return values

    def phasors(names: Names, infix: str) -> Array:
        phases = ("",) if model.phases == 1 else ("_a", "_b", "_c")
        return np.array([
            read(names, f"vm{phase}{infix}_pu") * np.exp(1j * np.deg2rad(read(names, f"va{phase}{infix}_degree")))
            for phase in phases
        ])  # fmt: skip

    # A node is a bus, the inside of a trafo3w or an xward, or the open end of a branch, which takes the other end's.
    e = phasors(model.ac.names, "")
    if (model.ac.names.table != "bus").any():
        e = np.where(model.ac.names.table == "bus", e, phasors(model.ac.names, "_internal"))
        branches = model.branches
        for end, sign in ((0, 1), (1, -1)):
            unknown = branches.live & np.isnan(e[0, branches.ends[end]])
            turn = np.exp(sign * 1j * branches.shift[unknown])
            e[:, branches.ends[end, unknown]] = e[:, branches.ends[1 - end, unknown]] * turn
    positive = "" if model.phases == 1 else "_pos"
    powers = [read(model.converters.names, name) for name in (f"p{positive}_mw", f"q{positive}_mvar", "p_dc_mw")]
    return Guess(e, read(model.dc.names, "vm_pu"), np.array(powers))


def _frame(net: Mapping[str, Any], name: str, columns: Columns, index: pd.Index) -> pd.DataFrame:
    """Built from one block of floats, which is many times faster than column by column."""
    template = net.get(f"_empty_{name}")
    numbers = tuple(column for column, values in columns.items() if values.dtype != object)
    header = _header(numbers, () if template is None else tuple(template.columns.tolist()))
    block = np.array([columns[column] for column in header.tolist()]) + 0.0  # turns -0.0 into 0.0
    frame = pd.DataFrame(block.T, index=index.view(), columns=header.view(), copy=False)
    for column in columns.keys() - set(numbers):
        frame[column] = columns[column]
    return frame


@cache
def _header(columns: tuple[str, ...], pandapower_order: tuple[str, ...]) -> pd.Index:
    return pd.Index(dict.fromkeys([*(column for column in pandapower_order if column in columns), *columns]).keys())
