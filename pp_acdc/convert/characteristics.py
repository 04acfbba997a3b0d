"""Values that pandapower keeps in characteristic tables, written into the columns that they stand for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding
from pp_acdc.options import Options
from pp_acdc.tables.table import Table, Tables


def uses_characteristics(tables: Tables, options: Options) -> bool:
    """Whether the model depends on more than the element tables."""
    flags = [tables[name].tap_dependency_table for name in ("trafo", "trafo3w")]
    flags.append(tables["shunt"].step_dependency_table)
    return any(flag.any() for flag in flags) or bool(on_curves(tables, options))


def on_curves(tables: Tables, options: Options) -> list[str]:
    """The tables with reactive limits that depend on the active power."""
    return [name for name in ("gen", "sgen") if options.enforce_q_lims and tables[name].reactive_capability_curve.any()]


def apply_characteristics(tables: Tables, net: Mapping[str, Any], options: Options, findings: list[Finding]) -> Tables:
    tables = dict(tables)
    for name in ("trafo", "trafo3w"):  # pandapower's model looks these up itself, but takes a missing row as 1
        trafo = tables[name]
        _entries(trafo, trafo.tap_dependency_table, "tap_pos", net, "trafo_characteristic_table", findings)

    shunt = tables["shunt"]
    entries = _entries(shunt, shunt.step_dependency_table, "step", net, "shunt_characteristic_table", findings)
    if entries:
        p, q, step = shunt.p_mw.copy(), shunt.q_mvar.copy(), shunt.step.copy()
        for row, entry in entries.items():
            p[row], q[row], step[row] = entry.p_mw, entry.q_mvar, 1
        tables["shunt"] = shunt.with_columns(p_mw=p, q_mvar=q, step=step)

    for name in on_curves(tables, options):
        tables[name] = _with_curve_limits(tables[name], net.get("q_capability_characteristic"), findings)
    return tables


def _entries(
    table: Table, used: Array, step: str, net: Mapping[str, Any], name: str, findings: list[Finding]
) -> dict[int, Any]:
    """The entry of `net[name]` for each row that uses one."""
    used = used & table.in_service
    if not used.any():
        return {}
    known = {(entry.id_characteristic, entry.step): entry for entry in net.get(name, pd.DataFrame()).itertuples()}
    entries = {row: known.get((table.id_characteristic_table[row], table[step][row])) for row in np.flatnonzero(used)}
    missing = [row for row, entry in entries.items() if entry is None]
    findings += table.names.findings(missing, "id_characteristic_table", f"net.{name} has no row for it at this {step}")
    return {int(row): entry for row, entry in entries.items() if entry is not None}


def _with_curve_limits(table: Table, curves: pd.DataFrame | None, findings: list[Finding]) -> Table:
    limits = {"min_q_mvar": table.min_q_mvar.copy(), "max_q_mvar": table.max_q_mvar.copy()}
    for row in np.flatnonzero(table.reactive_capability_curve & table.in_service):
        curve = table.id_q_capability_characteristic[row]
        if curves is None or curve not in curves.index:
            message = "is not an index in net.q_capability_characteristic"
            findings += table.names.findings(row, "id_q_capability_characteristic", message)
            continue
        for side in ("min", "max"):
            limit = curves.at[int(curve), f"q_{side}_characteristic"](table.p_mw[row])
            if not np.isnan(limit):
                limits[f"{side}_q_mvar"][row] = limit
    return table.with_columns(**limits)
