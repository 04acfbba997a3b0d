"""What the optimal power flow may do with a converter, and the set points with which it gives that optimum."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.base import Dispatch
from pp_acdc.devices.vsc.capability import Operating
from pp_acdc.devices.vsc.table import DROOP_MODES
from pp_acdc.equations.sequences import NEGATIVE, POSITIVE, sequence_of
from pp_acdc.model.controls import AC_ANGLE, AC_VOLTAGE, DC_VOLTAGE
from pp_acdc.tables.table import Table

_NO_CURRENT = 1e-12  # pu
_REACTIVE = ("q", "vac", "qdroop")
DISPATCH = Dispatch(
    priced=("p_mw", "q_mvar"),
    releases={
        AC_ANGLE: {"grid_forming": "p_vac"},
        AC_VOLTAGE: {f"{active}_vac": f"{active}_q" for active in ("p", "vdc", "droop")},
        DC_VOLTAGE: {f"vdc_{reactive}": f"p_{reactive}" for reactive in _REACTIVE},
    },
    holds_dc_voltage={f"p_{reactive}": f"vdc_{reactive}" for reactive in _REACTIVE},
    forms_grid="grid_forming",
    corrective={"p_mw": "max_corrective_mw", "q_mvar": "max_corrective_mvar"},
)

Needed = tuple[str, Array, Array]  # a column, whether each converter that runs needs it, and their values


def setpoints(vsc: Table, at: Operating, p_bridge: Array, emulated_mw: Array, controlled: Array) -> Iterator[Needed]:
    """A droop line is laid so that the optimum is beyond its dead band, where the line holds the voltage.

    `controlled` has the phase voltages of the bus at which `vm_pu` applies.
    """
    always, e = np.ones(len(vsc), dtype=bool), sequence_of(at.e, POSITIVE)[0]
    band = vsc.deadband_pu * np.isin(vsc.mode, DROOP_MODES)
    slope = np.nan_to_num(vsc.droop_mw_per_pu) * np.where(vsc.reverse_droop, -1, 1)
    measured = at.p[0]
    for side, power in (("dc", -at.p_dc[0]), ("bridge", p_bridge[0])):
        measured = np.where(vsc.p_side == side, power, measured) if side in vsc.p_side else measured
    yield "p_mw", always, measured + slope * band - emulated_mw
    yield "vm_dc_pu", always, at.u[0] - 2 * band
    yield "q_mvar", always, at.q[0]
    yield "vm_pu", always, abs(sequence_of(controlled, POSITIVE)[0])
    yield "va_degree", vsc.mode == "grid_forming", np.angle(e, deg=True)


def negative_sequence(vsc: Table, at: Operating, current: Array, vn_kv: Array) -> Iterator[Needed]:
    """As an impedance, since a negative-sequence power says nothing where E⁻ = 0."""
    flows, ohm = abs(current) > _NO_CURRENT, sequence_of(at.e, NEGATIVE)[0] / current * vn_kv**2
    yield "neg_seq_mode", vsc.is_free, np.where(flows, "voltage", "current").astype(object)
    yield "r2_ohm", vsc.is_free & flows, ohm.real
    yield "x2_ohm", vsc.is_free & flows, ohm.imag
