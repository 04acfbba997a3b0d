"""pandapower's own DC tables, appended to ours so that there is one model inside."""

from dataclasses import replace

import numpy as np

from pp_acdc.arrays import Array, join_rows
from pp_acdc.convert.catalogue import OUR_SPECS
from pp_acdc.convert.native_specs import MULTIPOLE, NATIVE
from pp_acdc.errors import Finding
from pp_acdc.names import Names
from pp_acdc.tables.columns import read_column
from pp_acdc.tables.table import Table, Tables


def check_native(tables: Tables) -> list[Finding]:
    """The DC elements of pandapower's that have no counterpart among ours."""
    vsc = tables["native_vsc"]
    found = vsc.findings(~vsc.controllable, "controllable", "only controllable converters are supported")
    message = "pp_acdc has no model of this element; take it out of service, and build it with create_vsc_bipole"
    return found + [finding for name in MULTIPOLE for finding in tables[name].findings(True, "in_service", message)]


def in_native_terms(finding: Finding) -> Finding:
    """A finding on a merged table, with the column that the row has in pandapower's table."""
    renamed = next((columns for native, columns in NATIVE.values() if native == finding.table), {})
    return replace(finding, column=renamed.get(finding.column, finding.column))


def merge_native(tables: Tables) -> Tables:
    """The tables, with pandapower's DC rows after ours. Each row keeps its own name."""
    merged = dict(tables)
    for name, (native_name, _) in NATIVE.items():
        if len(tables[native_name]):
            ours, theirs = tables[name], translate(name, tables[native_name], len(tables["dc_bus"]))
            columns = {column: join_rows([ours[column], theirs[column]]) for column in ours.columns}
            merged[name] = Table(Names.join([ours.names, theirs.names]), columns)
    return merged


def translate(name: str, native: Table, first_dc_bus: int) -> Table:
    """A native table in the columns of our table `name`. Its buses are numbered from `first_dc_bus`."""
    renamed = NATIVE[name][1]
    given = {**native.columns, **(_vsc_controls(native) if name == "vsc" else {})}
    columns = {}
    for column in OUR_SPECS[name].by_name.values():
        values = given.get(renamed.get(column.name, column.name))
        if values is None:
            values, _ = read_column(None, len(native), column, {})
        elif column.target == "dc_bus":
            values = np.where(values < 0, -1, values + first_dc_bus)
        columns[column.name] = values
    return Table(native.names, columns)


def _vsc_controls(vsc: Table) -> dict[str, Array]:
    forming, holds_q = vsc.control_mode_ac == "slack", vsc.control_mode_ac == "q_mvar"
    holds_vdc = (vsc.control_mode_dc == "vm_pu") & ~forming
    mode = np.where(holds_vdc, "vdc_", "p_").astype(object) + np.where(holds_q, "q", "vac").astype(object)
    return {
        "mode": np.where(forming, "grid_forming", mode),
        "q_mvar": np.where(holds_q, vsc.control_value_ac, 0.0),
        "vm_pu": np.where(holds_q, 1.0, vsc.control_value_ac),
        "vm_dc_pu": np.where(holds_vdc, vsc.control_value_dc, 1.0),
        # pandapower sets the power drawn from the DC bus, and puts the no-load shunt at that bus.
        "p_mw": np.where(holds_vdc | forming, 0.0, -vsc.control_value_dc),
        "p_side": np.full(len(vsc), "dc", dtype=object),
        "pl_dc_side": np.full(len(vsc), "bus", dtype=object),
    }
