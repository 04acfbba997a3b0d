"""The columns of `net.vsc`, and the rules between them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding
from pp_acdc.tables.cells import is_blank
from pp_acdc.tables.spec import (
    BLANK,
    BUS,
    CONTROLLED_BUS,
    DC_BUS,
    IN_SERVICE,
    MAX_LOADING,
    Q_WEIGHT,
    RETURN_DC_BUS,
    Spec,
    choice,
    controllable,
    flag,
    matrix,
    number,
    remote,
    setpoint,
    text,
)
from pp_acdc.tables.table import Table

# A mode names the control of the active power, then that of the reactive power.
VSC_MODES = (
    "p_q",
    "p_vac",
    "vdc_q",
    "vdc_vac",
    "droop_q",
    "droop_vac",
    "grid_forming",
    "p_qdroop",
    "vdc_qdroop",
    "droop_qdroop",
)
VDC_MODES, DROOP_MODES = (tuple(mode for mode in VSC_MODES if mode.startswith(first)) for first in ("vdc", "droop"))
VAC_MODES = ("p_vac", "vdc_vac", "droop_vac", "grid_forming")
Q_DROOP_MODES = ("p_qdroop", "vdc_qdroop", "droop_qdroop")
P_MODES = tuple(mode for mode in VSC_MODES if mode.startswith(("p_", "droop_")))
_Q_MODES = tuple(mode for mode in VSC_MODES if mode not in VAC_MODES)
_VM_MODES = VAC_MODES + Q_DROOP_MODES
_VM_DC_MODES = VDC_MODES + DROOP_MODES


def is_our_vsc(cells: Mapping[str, Any], length: int) -> Array:
    """`net.vsc` is shared: a row is pandapower's if it has no `mode` but one of pandapower's control modes."""

    def filled(name: str) -> Array:
        return np.array([not is_blank(cell) for cell in cells.get(name, [None] * length)], dtype=bool)

    return filled("mode") | ~filled("control_mode_ac")


VSC = Spec("vsc", role="link", owns=is_our_vsc, doc="a voltage-source converter between an AC and a DC bus", columns=[
    BUS,
    DC_BUS,
    choice("mode", VSC_MODES, None, "what it holds"),
    setpoint("p_mw", 0.0, "active power from AC to DC; positive rectifies").in_modes(*P_MODES),
    setpoint("q_mvar", 0.0, "reactive power drawn from the AC bus").in_modes(*_Q_MODES),
    setpoint("vm_pu", 1.0, "AC bus voltage, or the centre of the Q(V) line", "positive").in_modes(*_VM_MODES),
    setpoint("vm_dc_pu", 1.0, "DC bus voltage, or the centre of the droop line", "positive").in_modes(*_VM_DC_MODES),
    setpoint("va_degree", 0.0, "AC bus angle when grid-forming").in_modes("grid_forming"),
    choice("p_side", ("ac", "dc", "bridge"), "ac", "place at which `p_mw` and the droop power are measured"),
    number("droop_mw_per_pu", BLANK,
           "fall of the AC-to-DC power per pu of DC voltage; droop modes need it").tunable(),
    flag("reverse_droop", False, "the power rises with the DC voltage instead, as in PowerModelsACDC files"),
    number("deadband_pu", 0.0, "half-width of the flat part of the droop line", "non-negative"),
    number("trafo_ratio", 1.0, "ideal ratio: the station sees the bus voltage divided by it", "positive"),
    number("r_trafo_ohm", 0.0, "transformer resistance", "non-negative"),
    number("x_trafo_ohm", 0.0, "transformer reactance"),
    number("b_filter_us", 0.0, "shunt filter susceptance, capacitive"),
    number("r_ohm", 0.0, "reactor resistance", "non-negative"),
    number("x_ohm", 0.0, "reactor reactance"),
    number("pl_dc_mw", 0.0, "no-load loss at 1 pu, as a DC shunt", "non-negative"),
    choice("pl_dc_side", ("bridge", "bus"), "bridge", "side of `r_dc_ohm` on which that shunt sits"),
    number("r_dc_ohm", 0.0, "series resistance between bridge and DC bus", "non-negative"),
    number("loss_a_mw", 0.0, "constant loss", "non-negative"),
    number("loss_b_kv", 0.0, "loss per kA", "non-negative"),
    number("loss_c_rec_ohm", 0.0, "loss per kA² from AC to DC", "non-negative"),
    number("loss_c_inv_ohm", 0.0, "loss per kA² from DC to AC", "non-negative"),
    number("r_eq_ohm", 0.0, "IGBT conduction resistance of a leg", "non-negative"),
    matrix("v_ce_curve", 2, "IGBT on-state curve, as pairs of A and V; instead of `r_eq_ohm`"),
    number("t_on_us", 0.0, "IGBT turn-on time", "non-negative"),
    number("t_off_us", 0.0, "IGBT turn-off time", "non-negative"),
    number("t_rec_us", 0.0, "diode recovery time", "non-negative"),
    number("f_sw_khz", 0.0, "switching frequency", "non-negative"),
    choice("neg_seq_mode", ("voltage", "current", "power"), "voltage", "negative-sequence behaviour"),
    number("r2_ohm", BLANK, "negative-sequence resistance; the station's if blank"),
    number("x2_ohm", BLANK, "negative-sequence reactance; the station's if blank"),
    setpoint("p_neg_mw", 0.0, "negative-sequence active power drawn; `neg_seq_mode` power"),
    setpoint("q_neg_mvar", 0.0, "negative-sequence reactive power drawn; `neg_seq_mode` power"),
    choice("zero_seq_mode", ("voltage", "current"), "voltage", "zero-sequence behaviour; current is three-wire"),
    number("r0_ohm", BLANK, "zero-sequence resistance; the station's if blank"),
    number("x0_ohm", BLANK, "zero-sequence reactance; the station's if blank"),
    number("sn_mva", BLANK, "rating: the power of the rated current at 1 pu", "positive"),
    number("min_p_mw", BLANK, "lower limit of the active power drawn, at `limit_side`"),
    number("max_p_mw", BLANK, "upper limit of the same"),
    number("min_q_mvar", BLANK, "lower limit of the reactive power drawn, at `limit_side`"),
    number("max_q_mvar", BLANK, "upper limit of the same"),
    choice("priority", ("p", "q"), "p", "which keeps its set point when the current limit binds"),
    MAX_LOADING,
    IN_SERVICE,
    RETURN_DC_BUS,
    number("q_droop_mvar_per_pu", BLANK,
           "rise of the reactive power drawn per pu of AC voltage; `*_qdroop` needs it").tunable(),
    number("q_deadband_pu", 0.0, "half-width of the flat part of the Q(V) line", "non-negative"),
    number("max_modulation_index", BLANK, "upper limit of the modulation index", "positive"),
    choice("limit_side", ("bus", "bridge"), "bus", "where the rated current and the limits on P and Q apply"),
    number("min_vm_bridge_pu", BLANK, "lower limit of the bridge's AC voltage, for N-1 and the optimal power flow"),
    number("max_vm_bridge_pu", BLANK, "upper limit of the same"),
    controllable(True, "the optimal power flow may choose its powers, whatever its mode"),
    text("station", "a label shared by the poles that N-1 also takes out together"),
    number("loss_dc_kv", 0.0, "loss per kA of DC current", "non-negative"),
    number("min_loss_mw", 0.0, "least value of the sum of the `loss_*` terms", "non-negative"),
    CONTROLLED_BUS,
    Q_WEIGHT,
    number("angle_droop_mw_per_degree", 0.0,
           "rise of `p_mw` per degree that `bus` leads `angle_bus`", "non-negative").tunable(),
    remote("angle_bus", "bus", "the far bus of the AC line that it emulates"),
    number("max_corrective_mw", BLANK, "how far a secure optimum may move `p_mw` after an outage", "non-negative"),
    number("max_corrective_mvar", BLANK, "the same for `q_mvar`", "non-negative"),
])  # fmt: skip


def check_vsc(vsc: Table, f_hz: float) -> list[Finding]:
    droop = np.isin(vsc.mode, DROOP_MODES)
    bad_curves = [
        curve is not None and (len(curve) < 2 or (np.diff(curve[:, 0]) <= 0).any() or (curve < 0).any())
        for curve in vsc.v_ce_curve
    ]
    switching = vsc.t_on_us + vsc.t_off_us + vsc.t_rec_us > 0
    rules = [
        (
            np.isin(vsc.mode, Q_DROOP_MODES) & ~(vsc.q_droop_mvar_per_pu > 0),
            "q_droop_mvar_per_pu",
            "a qdroop mode needs a slope greater than 0",
        ),
        (droop & ~(vsc.droop_mw_per_pu > 0), "droop_mw_per_pu", "a droop mode needs a slope greater than 0"),
        ((vsc.angle_droop_mw_per_degree > 0) & (vsc.angle_bus < 0), "angle_bus", "angle_droop_mw_per_degree needs it"),
        (vsc.min_p_mw > vsc.max_p_mw, "min_p_mw", "exceeds max_p_mw"),
        (vsc.min_q_mvar > vsc.max_q_mvar, "min_q_mvar", "exceeds max_q_mvar"),
        (vsc.has("v_ce_curve") & (vsc.r_eq_ohm > 0), "v_ce_curve", "give either this or r_eq_ohm"),
        (np.array(bad_curves), "v_ce_curve", "needs two or more points with rising current, and none below 0"),
        (switching & (vsc.f_sw_khz * 1e3 <= 2 * f_hz), "f_sw_khz", "switching times need a frequency above 2 f_hz"),
    ]
    return [finding for rule in rules for finding in vsc.findings(*rule)]
