"""Values that pandapower keeps in characteristic tables, written into the columns that they stand for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, filled, lookup
from pp_acdc.devices.physics.capability import at_set_power, with_curves
from pp_acdc.errors import Finding
from pp_acdc.options import Options
from pp_acdc.tables.side_tables import read_side_table
from pp_acdc.tables.spec import BLANK, Column, number
from pp_acdc.tables.table import Table, Tables

_KEY = [number("id_characteristic"), number("step")]
_TAP = [number("voltage_ratio", BLANK, domain="positive"), number("angle_deg", 0.0)]
_SHUNT = [number("p_mw", 0.0), number("q_mvar", BLANK)]


def uses_characteristics(tables: Tables, options: Options) -> bool:
    """Whether the model depends on more than the element tables."""
    flags = [tables[name].tap_dependency_table for name in ("trafo", "trafo3w")]
    flags.append(tables["shunt"].step_dependency_table)
    return any(flag.any() for flag in flags) or bool(on_curves(tables, options))


def on_curves(tables: Tables, options: Options) -> list[str]:
    """The tables with reactive limits that depend on the active power."""
    return _with_curves(tables) if options.enforce_q_lims else []


def _with_curves(tables: Tables) -> list[str]:
    return [name for name, table in tables.items() if np.any(table.columns.get("reactive_capability_curve", False))]


def apply_characteristics(tables: Tables, net: Mapping[str, Any], options: Options, findings: list[Finding]) -> Tables:
    """The tables at their present steps. A tap table's ratio and angle become the column `tabled_tap_factor`."""
    tables = dict(tables)
    for name in ("trafo", "trafo3w"):
        if (tables[name].tap_dependency_table & tables[name].in_service).any():
            tables[name] = _with_tap_table(tables[name], net, findings)
    if (tables["shunt"].step_dependency_table & tables["shunt"].in_service).any():
        tables["shunt"] = _with_step_table(tables["shunt"], net, findings)
    for name in on_curves(tables, options):
        curved = with_curves(name, tables[name], net, findings)
        tables[name] = at_set_power(curved, options, "q_mvar" in curved.columns, findings)
    return with_capability_curves(tables, net, findings) if options.optimising else tables


def with_capability_curves(tables: Tables, net: Mapping[str, Any], findings: list[Finding]) -> Tables:
    """For the studies in which the active power can be other than its set point."""
    return tables | {name: with_curves(name, tables[name], net, findings) for name in _with_curves(tables)}


def _with_tap_table(trafo: Table, net: Mapping[str, Any], findings: list[Finding]) -> Table:
    used, name = trafo.tap_dependency_table, "trafo_characteristic_table"
    impedances = [column for column in trafo.columns if column.startswith("vk") and "0" not in column]
    columns = [*_TAP, *(number(column, BLANK) for column in impedances)]
    entry = _entries(trafo, used, "tap_pos", net, name, columns, findings)
    factor = np.where(used, entry["voltage_ratio"] * np.exp(1j * np.deg2rad(entry["angle_deg"])), 1)
    trafo = trafo.with_columns(tabled_tap_factor=factor, **{vk: filled(entry[vk], trafo[vk]) for vk in impedances})
    for vk in (column for column in impedances if column.startswith("vk_")):
        too_large = used & (abs(trafo[vk.replace("vk", "vkr")]) > abs(trafo[vk]))
        findings += trafo.findings(too_large, "id_characteristic_table", f"in net.{name}, vkr exceeds {vk}")
    return trafo


def _with_step_table(shunt: Table, net: Mapping[str, Any], findings: list[Finding]) -> Table:
    """An entry has the power of all the steps that are switched in."""
    used = shunt.step_dependency_table
    entry = _entries(shunt, used, "step", net, "shunt_characteristic_table", _SHUNT, findings)
    powers = {name: np.where(used, entry[name], shunt[name]) for name in ("p_mw", "q_mvar")}
    return shunt.with_columns(step=np.where(used, 1.0, shunt.step), **powers)


def _entries(
    table: Table,
    used: Array,
    step: str,
    net: Mapping[str, Any],
    name: str,
    columns: list[Column],
    findings: list[Finding],
) -> dict[str, Array]:
    """The entry of `net[name]` at each row's own step; NaN for a row that uses none."""
    known = pd.DataFrame(read_side_table(net, name, [*_KEY, *columns], findings).columns).drop_duplicates()
    keys = pd.MultiIndex.from_frame(known[[column.name for column in _KEY]])
    curve, steps = np.broadcast_arrays(table.id_characteristic_table, table[step])
    wanted = pd.MultiIndex.from_arrays([curve.ravel(), steps.ravel()])
    first = ~keys.duplicated()
    row = np.where(used, keys[first].get_indexer(wanted).reshape(steps.shape), -1)
    entry = {column.name: lookup(known[column.name].to_numpy(dtype=float)[first], row) for column in columns}

    needed = "voltage_ratio" if "voltage_ratio" in entry else "q_mvar"
    for faulty, lack in (
        (row < 0, "no row"),
        (wanted.isin(keys[~first]).reshape(steps.shape), "rows that differ"),
        ((row >= 0) & np.isnan(entry[needed]), f"no {needed}"),
    ):
        message = f"net.{name} has {lack} for it at this {step}"
        findings += table.findings(used & faulty, "id_characteristic_table", message)
    return entry
