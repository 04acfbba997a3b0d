"""Values that pandapower keeps in characteristic tables, written into the columns that they stand for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pp_acdc.devices import DEVICES
from pp_acdc.devices.physics.capability import at_set_power, with_curves
from pp_acdc.errors import Finding
from pp_acdc.options import Options
from pp_acdc.tables.table import Tables


def on_curves(tables: Tables, options: Options) -> list[str]:
    """The tables with reactive limits that depend on the active power."""
    return _with_curves(tables) if options.enforce_q_lims else []


def _with_curves(tables: Tables) -> list[str]:
    return [name for name, table in tables.items() if np.any(table.columns.get("reactive_capability_curve", False))]


def apply_characteristics(tables: Tables, net: Mapping[str, Any], options: Options, findings: list[Finding]) -> Tables:
    """The tables at their present steps and powers. One that uses no characteristic is handed back itself."""
    tables = dict(tables)
    for kind in (kind for kind in DEVICES if len(tables[kind.spec.name])):
        tables[kind.spec.name] = kind.at_present_steps(tables[kind.spec.name], net, findings)
    for name in on_curves(tables, options):
        curved = with_curves(name, tables[name], net, findings)
        tables[name] = at_set_power(curved, options, "q_mvar" in curved.columns, findings)
    return with_capability_curves(tables, net, findings) if options.optimising else tables


def with_capability_curves(tables: Tables, net: Mapping[str, Any], findings: list[Finding]) -> Tables:
    """For the studies in which the active power can be other than its set point."""
    return tables | {name: with_curves(name, tables[name], net, findings) for name in _with_curves(tables)}
