"""What an optimal power flow cannot take, and what it leaves without effect."""

from pp_acdc.convert.native_specs import NATIVE
from pp_acdc.errors import Finding, raise_if_any
from pp_acdc.studies.opf.grid import Grid
from pp_acdc.tables.side_tables import read_side_table
from pp_acdc.tables.spec import controllable
from pp_acdc.tables.table import Tables


def refuse_native_tables(tables: Tables) -> None:
    message = "the optimal power flow needs pp_acdc's DC tables; use from_native(net)"
    raise_if_any([f for name, _ in NATIVE.values() for f in tables[name].names.findings(slice(None), "", message)])


def refusals(grid: Grid) -> list[Finding]:
    message = (
        "its control jumps between states, as a stepped tap or a negative-sequence power does; give it a fixed one"
    )
    found = [f for control in grid.model.discrete_controls for f in control.names.findings(slice(None), "", message)]
    return found + [finding for table, limit in grid.limits for finding in limit.check(grid.tables[table])]


def idle_input(grid: Grid) -> list[Finding]:
    found = [finding for _, limit in grid.limits for finding in limit.cautions]
    for name, device in grid.model.devices.items():
        table = device.table
        if "controllable" not in device.spec.by_name:
            asks = read_side_table(grid.net, name, [controllable(False)], []).controllable & grid.live(name)
            found += table.findings(asks, "controllable", "the optimal power flow cannot choose it, so it stays fixed")
        for power in device.dispatch.setpoints if device.dispatch and "scaling" in table.columns else ():
            excludes_zero = (table[f"min_{power}"] > 0) | (table[f"max_{power}"] < 0)
            rows = grid.free(name) & (table.scaling == 0) & excludes_zero
            found += table.findings(rows, "scaling", f"is 0, so {power} stays 0, outside its limits")
    return found
