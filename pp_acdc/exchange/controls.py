"""The controls that are columns of pandapower's tables, and that `pp.runpp` does not know."""

from collections.abc import Iterator

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding
from pp_acdc.studies.edits import Edit, apply_edits
from pp_acdc.tables.table import Tables

_POSITIONS = {
    "trafo": ("tap_control", "tap_pos"),
    "trafo3w": ("tap_control", "tap_pos"),
    "shunt": ("step_control", "step"),
}


def unknown_to_pandapower(tables: Tables) -> list[Finding]:
    message = "pp.runpp does not know this control; ac_equivalent fixes it at its result"
    return [
        finding for name, column, rows in _controls(tables) for finding in tables[name].findings(rows, column, message)
    ]


def fix_controls(net: pandapowerNet, tables: Tables) -> None:
    """Switch them off in a solved net, and write what they reached into its input."""
    cells: list[tuple[str, str, Array, object]] = []
    for name, column, rows in _controls(tables):
        cells.append((name, column, rows, "fixed" if name in _POSITIONS else np.nan))
        if name in _POSITIONS:
            position = _POSITIONS[name][1]
            cells.append((name, position, rows, net[f"res_{name}"][position].to_numpy()[rows]))
    if len(gen := tables["gen"]):
        vm_pu, p_mw = net.res_gen.vm_pu.to_numpy(), net.res_gen.p_mw.to_numpy()
        is_remote = (vm_pu > 0) & (gen.controlled_bus >= 0)
        is_scheduled = gen.at("bus", tables["bus"].at("area", ~np.isnan(tables["area"].p_export_mw), False), False)
        holds_export = (vm_pu > 0) & is_scheduled & ~gen.slack
        is_scaled = holds_export & (gen.scaling != 0)
        cells += [
            ("gen", "vm_pu", is_remote, vm_pu[is_remote]),
            ("gen", "p_mw", is_scaled, p_mw[is_scaled] / gen.scaling[is_scaled]),
            ("gen", "slack_weight", holds_export, 0.0),
        ]
    apply_edits(net, [Edit(name, column, np.flatnonzero(rows), new) for name, column, rows, new in cells if rows.any()])


def _controls(tables: Tables) -> Iterator[tuple[str, str, Array]]:
    """Each table that has some, the column that asks for them, and their rows."""
    asking = [(name, column, tables[name][column] != "fixed") for name, (column, _) in _POSITIONS.items()]
    asking.append(("gen", "controlled_bus", tables["gen"].controlled_bus >= 0))
    asking.append(("area", "p_export_mw", ~np.isnan(tables["area"].p_export_mw)))
    return (own for own in asking if own[2].any())
