"""Input that looks as if it should act, and does not."""

from collections.abc import Mapping
from typing import Any

from pp_acdc.convert.unused_columns import unused_columns
from pp_acdc.devices.physics.capability import idle_curves
from pp_acdc.devices.physics.taps import idle_taps
from pp_acdc.devices.physics.windings import THREE_SIDES, TWO_SIDES
from pp_acdc.devices.physics.zero_sequence import contradicts_clock
from pp_acdc.errors import Finding
from pp_acdc.options import Options
from pp_acdc.tables.table import Tables

_TRANSFORMERS = {
    "trafo": (TWO_SIDES, ["shift_degree"]),
    "trafo3w": (THREE_SIDES, ["shift_mv_degree", "shift_lv_degree"]),
}


def ignored_input(net: Mapping[str, Any], tables: Tables, options: Options) -> list[Finding]:
    """Findings to warn of. `tables` are those read from `net`, with the characteristics applied."""
    found = unused_columns(net, tables)
    for name, (sides, shifts) in _TRANSFORMERS.items():
        trafo = tables[name]
        if len(trafo):
            found += idle_taps(trafo, sides)
            # A three-phase run refuses this.
            if options.phases == 1 and options.calculate_voltage_angles and "vector_group" in trafo.columns:
                message = f"its clock number is not applied: the phase shift is {' and '.join(shifts)}, which differs"
                found += trafo.findings(contradicts_clock(trafo, shifts), "vector_group", message)
    for name in ("gen", "sgen") if options.enforce_q_lims else ():
        found += idle_curves(name, tables[name], net)
    switch = tables["switch"]
    if switch.z_ohm.any():
        message = "only a bus-bus switch has an impedance, and only one above 0; this switch is ideal"
        idle = (switch.z_ohm < 0) | ((switch.z_ohm > 0) & (switch.et != "b"))
        found += switch.findings(idle & switch.closed, "z_ohm", message)
    return found
