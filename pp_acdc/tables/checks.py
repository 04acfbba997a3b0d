"""Rules that span several columns or tables. Rules on one cell follow from its declaration."""

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, lookup
from pp_acdc.errors import Finding
from pp_acdc.options import Options
from pp_acdc.tables.ours import DROOP_MODES
from pp_acdc.tables.table import Table, Tables
from pp_acdc.tables.theirs import FACTS, MULTIPOLE

SWITCHED = {
    "l": ("line", ("from_bus", "to_bus")),
    "t": ("trafo", ("hv_bus", "lv_bus")),
    "t3": ("trafo3w", ("hv_bus", "mv_bus", "lv_bus")),
}


def check_tables(tables: Tables, f_hz: float, options: Options) -> list[Finding]:
    found = _check_dc(tables) + _check_vsc(tables["vsc"], f_hz) + check_native(tables)
    return found + _check_ac(tables, options) + _check_switches(tables) + _unsupported(tables, FACTS)


def check_native(tables: Tables) -> list[Finding]:
    """The DC elements of pandapower's that have no counterpart among ours."""
    vsc = tables["native_vsc"]
    found = vsc.findings(~vsc.controllable, "controllable", "only controllable converters are supported")
    return found + _unsupported(tables, MULTIPOLE)


def switched_rows(tables: Tables) -> Array:
    """The position of each switch's element in that element's table, or -1."""
    switch = tables["switch"]
    rows = np.full(len(switch), -1)
    for kind, name in {"b": "bus", **{kind: name for kind, (name, _) in SWITCHED.items()}}.items():
        chosen = switch.et == kind
        if chosen.any():
            rows[chosen] = pd.Index(tables[name].names.index).get_indexer(switch.element[chosen])
    return rows


def _check_dc(tables: Tables) -> list[Finding]:
    found = []
    for name, start, end, buses in (
        ("dc_line", "from_dc_bus", "to_dc_bus", "dc_bus"),
        ("line_dc", "from_bus_dc", "to_bus_dc", "bus_dc"),
        ("dc_trafo", "hv_dc_bus", "lv_dc_bus", ""),
    ):
        branch = tables[name]
        found += branch.findings((branch[start] == branch[end]) & (branch[end] >= 0), end, "both ends are one bus")
        if buses:
            ratio = lookup(tables[buses].vn_kv, branch[start]) / lookup(tables[buses].vn_kv, branch[end]).clip(1e-12)
            found += branch.findings(abs(ratio - 1) > 1e-9, end, "its buses differ in vn_kv; join them by a dc_trafo")
    load = tables["dc_load"]
    too_much = load.const_z_percent + load.const_i_percent > 100 + 1e-9
    return found + load.findings(too_much, "const_z_percent", "with const_i_percent it exceeds 100")


def _check_vsc(vsc: Table, f_hz: float) -> list[Finding]:
    droop = np.isin(vsc.mode, DROOP_MODES)
    bad_curves = [
        curve is not None and (len(curve) < 2 or (np.diff(curve[:, 0]) <= 0).any() or (curve < 0).any())
        for curve in vsc.v_ce_curve
    ]
    switching = vsc.t_on_us + vsc.t_off_us + vsc.t_rec_us > 0
    rules = [
        (droop & ~(vsc.droop_mw_per_pu > 0), "droop_mw_per_pu", "a droop mode needs a slope greater than 0"),
        (vsc.min_p_mw > vsc.max_p_mw, "min_p_mw", "exceeds max_p_mw"),
        (vsc.min_q_mvar > vsc.max_q_mvar, "min_q_mvar", "exceeds max_q_mvar"),
        (vsc.has("v_ce_curve") & (vsc.r_eq_ohm > 0), "v_ce_curve", "give either this or r_eq_ohm"),
        (np.array(bad_curves), "v_ce_curve", "needs two or more points with rising current, and none below 0"),
        (switching & (vsc.f_sw_khz * 1e3 <= 2 * f_hz), "f_sw_khz", "switching times need a frequency above 2 f_hz"),
    ]
    return [finding for rule in rules for finding in vsc.findings(*rule)]


def _check_ac(tables: Tables, options: Options) -> list[Finding]:
    found = tables["motor"].findings(tables["motor"].cos_phi > 1, "cos_phi", "must not exceed 1")
    for name in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        table = tables[name]
        for power in "pq" if options.voltage_depend_loads else "":
            too_much = table[f"const_z_{power}_percent"] + table[f"const_i_{power}_percent"] > 100 + 1e-9
            found += table.findings(
                too_much, f"const_z_{power}_percent", f"with const_i_{power}_percent it exceeds 100"
            )
    for name, sides in (("trafo", [""]), ("trafo3w", ["_hv", "_mv", "_lv"])):
        trafo = tables[name]
        for side in sides:
            vk, vkr = f"vk{side}_percent", f"vkr{side}_percent"
            found += trafo.findings(trafo[vk] == 0, vk, "must not be 0")
            found += trafo.findings((abs(trafo[vkr]) > abs(trafo[vk])) & (trafo[vk] != 0), vkr, f"exceeds {vk}")
        found += trafo.findings(
            trafo.tap_dependent_impedance & ~trafo.tap_dependency_table,
            "tap_dependent_impedance",
            "spline characteristics are not supported; use tap_dependency_table",
        )
        both = (trafo.tap_changer_type == "Ideal") & (abs(trafo.tap_step_degree * trafo.tap_step_percent) > 0)
        found += trafo.findings(both, "tap_step_percent", "an ideal phase shifter takes this or tap_step_degree")
    if options.consider_line_temperature:
        unknown = np.isnan(tables["line"].temperature_degree_celsius)
        found += tables["line"].findings(unknown, "temperature_degree_celsius", "consider_line_temperature needs it")
    return found


def _check_switches(tables: Tables) -> list[Finding]:
    switch, rows = tables["switch"], switched_rows(tables)
    unknown = (rows < 0) & ~np.isnan(switch.element)
    found = switch.findings(unknown & (switch.et == "b"), "element", "is not an index in net.bus")
    for kind, (name, ends) in SWITCHED.items():
        chosen = switch.et == kind
        found += switch.findings(unknown & chosen, "element", f"is not an index in net.{name}")
        known = np.where(chosen, rows, -1)
        at_an_end = np.any([lookup(tables[name][end], known, -1) == switch.bus for end in ends], axis=0)
        elsewhere = (known >= 0) & (switch.bus >= 0) & ~at_an_end & ~switch.closed
        found += switch.findings(elsewhere, "bus", f"the switch is open, but this bus is no end of its {name}")
    return found


def _unsupported(tables: Tables, names: tuple[str, ...]) -> list[Finding]:
    message = "pp_acdc has no model of this element; take it out of service"
    return [finding for name in names for finding in tables[name].findings(True, "in_service", message)]
