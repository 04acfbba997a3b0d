"""What an optimal power flow cannot take, and what it leaves without effect."""

from pandapower import pandapowerNet

from pp_acdc.convert.native import NATIVE
from pp_acdc.convert.read import read_tables
from pp_acdc.errors import Finding, raise_if_any
from pp_acdc.studies.opf.columns import CONTROLLABLE_BY_DEFAULT, Columns
from pp_acdc.studies.opf.grid import Grid
from pp_acdc.tables.spec import flag


def refuse_native_tables(net: pandapowerNet) -> None:
    tables, message = read_tables(net).tables, "the optimal power flow needs pp_acdc's DC tables; use from_native(net)"
    raise_if_any([f for name, _ in NATIVE.values() for f in tables[name].names.findings(slice(None), "", message)])


def refuse_devices(grid: Grid, columns: Columns) -> None:
    message = (
        "its control jumps between states, as a stepped tap or a negative-sequence power does; give it a fixed one"
    )
    columns.findings += [
        finding for rule in grid.model.discrete_controls for finding in rule.names.findings(slice(None), "", message)
    ]


def idle_input(grid: Grid, columns: Columns) -> list[Finding]:
    found = []
    for table in grid.present():
        device, names = grid.model.devices[table], columns.names(table)
        if table not in CONTROLLABLE_BY_DEFAULT and "controllable" not in device.spec.by_name:
            asks = columns.read(table, flag("controllable", False)) & grid.live(table)
            found += names.findings(asks, "controllable", "the optimal power flow cannot choose it, so it stays fixed")
        if "reactive_capability_curve" in device.spec.by_name:
            message = "the optimal power flow applies min_q_mvar and max_q_mvar, and not the curve"
            found += device.table.findings(device.table.reactive_capability_curve, "reactive_capability_curve", message)
    for table, power in grid.chosen:
        excludes_zero = (columns.number(table, f"min_{power}") > 0) | (columns.number(table, f"max_{power}") < 0)
        rows = grid.free(table) & ~grid.varies(table, power) & excludes_zero
        found += columns.names(table).findings(rows, "scaling", f"is 0, so {power} stays 0, outside its limits")
    if grid.present("dcline"):
        message = "the power keeps the direction of p_mw, so this limit counts as 0"
        found += columns.names("dcline").findings(columns.number("dcline", "min_p_mw") < 0, "min_p_mw", message)
    return found
