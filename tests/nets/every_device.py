"""Nets that have every device between them, in every mode."""

import numpy as np
import pandapower as pp

import pp_acdc
from nets.bipoles import bipole
from nets.cache import built_once
from nets.controls import add_transformer
from nets.small import LOSSES, STATION, add_line, star
from pp_acdc.devices.vsc.table import VSC_MODES

VALVES = {"vn_valve_kv": 80.0, "x_ohm": 8.0, "bridges": 2}


@built_once
def converters():
    common = {"p_mw": 8, "q_mvar": 3, "droop_mw_per_pu": 200, "deadband_pu": 0.01, "sn_mva": 90, "trafo_ratio": 1.03}
    limits = {"min_p_mw": -70, "max_p_mw": 70, "min_q_mvar": -60, "max_q_mvar": 60, "max_modulation_index": 1.1}
    more = {"t_on_us": 1, "t_off_us": 2, "f_sw_khz": 2, "q_droop_mvar_per_pu": 80, "q_deadband_pu": 0.004}
    net = star(*VSC_MODES, **common, **limits, **STATION, **LOSSES, **more)
    net.line.at[VSC_MODES.index("grid_forming"), "in_service"] = False
    net.vsc.loc[[0, 4], "p_side"] = "dc"
    net.vsc.loc[7, ["p_side", "limit_side", "priority"]] = "bridge", "bridge", "q"
    net.vsc.loc[[1, 2], "r_eq_ohm"] = 0.4
    net.vsc.at[3, "v_ce_curve"] = [[0, 100], [20, 160], [900, 700]]
    net.vsc.loc[1, ["neg_seq_mode", "zero_seq_mode", "pl_dc_side"]] = "current", "current", "bus"
    pp.create_asymmetric_load(net, 1, 6, 1, 0, 2)
    for mode in ("ratio", "p", "vm_lv", "vm_hv"):
        other = pp_acdc.create_dc_bus(net, 200)
        pp_acdc.create_dc_source(net, other, r_ohm=50, min_p_mw=-20, max_p_mw=30)
        pp_acdc.create_dc_load(net, other, 3, const_z_percent=30, const_i_percent=20)
        pp_acdc.create_dc_sgen(net, other, 1)
        pp_acdc.create_dc_trafo(net, 0, other, mode, ratio=1.002, p_mw=2, r_ohm=3, loss_a_mw=0.1, sn_mva=60)
    return net


@built_once
def negative_power():
    net = star("vdc_q", {"mode": "p_q", "neg_seq_mode": "power", "p_neg_mw": 1e-3, "q_neg_mvar": 2e-3}, **STATION)
    pp.create_asymmetric_load(net, 2, 9, 0, 0, 2)
    return net


@built_once
def ac_elements():
    net = star("vdc_q", {"mode": "p_q", "p_mw": 10}, "p_q", "p_q")
    add_line(net, 1, 2)
    pp.create_gens(net, [1, 1, 3], 5, 1.02, min_q_mvar=-10, max_q_mvar=[10, 20, 30])
    pp.create_load(net, 2, 5, 2, const_z_p_percent=30, const_i_p_percent=20, const_z_q_percent=10, const_i_q_percent=50)
    pp.create_asymmetric_load(net, 1, 1, 2, 3, 0.5, type="delta", const_z_p_percent=30, const_i_q_percent=40)
    pp.create_asymmetric_sgen(net, 2, 1, 0.5)
    pp.create_sgen(net, 2, 2), pp.create_storage(net, 2, 1, 5), pp.create_motor(net, 2, 1, 0.9)
    pp.create_shunt(net, 2, -2, 0.1), pp.create_ward(net, 2, 1, 1, 1, 1), pp.create_xward(net, 2, 1, 1, 1, 1, 2, 90, 1)
    pp.create_impedance(net, 2, 3, 0.05, 0.2, 100)
    pp.create_dcline(net, 1, 3, 3, 1, 0.1, 1.02, 1.02, min_q_to_mvar=-30, max_q_to_mvar=30)
    unearthed, mv, lv, coupled = pp.create_buses(net, 4, [20, 20, 10, 110])
    pp.create_transformer_from_parameters(net, 1, unearthed, 40, 110, 20, 0.3, 12, 20, 0.1, 150, vector_group="YNd5")
    pp.create_transformer3w(net, 2, mv, lv, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["vector_group"] = "YNynd"
    pp.create_switch(net, 2, coupled, "b", z_ohm=2)
    pp.create_loads(net, [unearthed, mv, lv, coupled], 3, 1)
    return net


@built_once
def facts(series=True):
    net = star("vdc_q", {"mode": "p_q", "p_mw": 10}, "p_q", "p_q")
    pp.create_svc(net, 1, 100, -300, 1.01, 145), pp.create_svc(net, 3, 100, -300, 1.0, 135, controllable=False)
    pp.create_ssc(net, 2, 0.5, 20, 1.015), pp.create_ssc(net, 3, 0.5, 20, vm_internal_pu=1.03, controllable=False)
    for start, controllable in ((1, True), (2, False)) if series else ():
        middle = pp.create_bus(net, 110)
        pp.create_tcsc(net, start, middle, 5, -10, 2.0, 160, controllable=controllable)
        add_line(net, middle, 4, km=60)
    return net


@built_once
def thyristors():
    """A link for each pair of modes, each with another kind of tap changer."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 220.0)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1), add_line(net, 0, 2)
    taps = {"tap_min": 0.85, "tap_max": 1.15, "tap_step": 0.01, "max_i_ka": 0.5, "r_ohm": 0.1, "loss_a_mw": 0.2}
    for order, holder, tap_control in (
        ({"mode": "i", "i_ka": 0.2}, "vdc", "continuous"),
        ({"mode": "p", "p_mw": 40, "p_side": "dc"}, "angle", "stepped"),
        ({"mode": "p", "p_mw": 30, "tap": 0.97}, "vdc", "fixed"),
    ):
        start, end = pp_acdc.create_dc_buses(net, 2, 200.0)
        pp_acdc.create_dc_line(net, start, end, 100, 0.02)
        pp_acdc.create_lcc(net, 1, start, "rectifier", **order, **VALVES, **taps, tap_control=tap_control)
        pp_acdc.create_lcc(net, 2, end, "inverter", holder, **VALVES, **taps, tap_control="continuous", r_comp_ohm=1)
    return net


@built_once
def poles():
    net = bipole(ground_ohm=(0.0, 2.0), **LOSSES)
    spare = pp_acdc.create_dc_bus(net, 200.0)
    pp_acdc.create_dc_switch(net, 3, spare)
    pp_acdc.create_dc_load(net, spare, 5, return_dc_bus=5, const_i_percent=40)
    pp_acdc.create_dc_trafo(net, 3, 5, r_ohm=20, hv_return_dc_bus=4, lv_return_dc_bus=4)
    return net


@built_once
def four_wires():
    """A cable with a neutral, a lateral, a centre tap, and a converter."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [20.0, 0.4, 0.4, 0.4, 0.208])
    pp.create_ext_grid(net, 0)
    pp_acdc.create_trafo1phs(net, 0, 1, ["ab", "bc", "ca"], ["an", "bn", "cn"], 0.1, 20, 0.231, 4, 1, 0.1, 0.5)
    halves = {"tv_bus": 4, "tv_phases": "gb", "vn_tv_kv": 0.12, "vk_hv_tv_percent": 2, "vk_lv_tv_percent": 1.4}
    pp_acdc.create_trafo1ph(net, 0, 4, "bg", "ag", 0.05, 11.55, 0.12, 2, **halves)
    pp_acdc.create_earthings(net, [1, 2], [0.5, 8])
    for start, end, phases in ((1, 2, "abcn"), (2, 3, "cn")):
        line, own = pp.create_line_from_parameters(net, start, end, 0.2, 1, 1, 0, 0.2), np.eye(len(phases))
        pp_acdc.set_line_matrices(net, line, 0.05 + 0.2 * own, 0.7 + 0.08 * own, 200 * own, phases)
    band = {"band_min_pu": 0.99, "band_max_pu": 1.01, "band_low_pu": 0.5}
    pp.create_load(net, 2, 0.02, 0.005, phases="an", p_exponent=0.8, q_exponent=2.5)
    pp.create_load(net, 3, 0.01, 0.002, phases="cn", **band)
    pp.create_load(net, 4, 0.01, 0.003, phases="ab")
    pp.create_sgen(net, 2, 0.005, phases="bc"), pp.create_shunt(net, 2, -0.003, phases="bn")
    pp_acdc.create_dc_load(net, pp_acdc.create_dc_bus(net, 0.75), 0.01)
    pp_acdc.create_vsc(net, 2, 0, "vdc_q", x_ohm=0.2, r_ohm=0.02, sn_mva=0.1, zero_seq_mode="current")
    return net


@built_once
def controls():
    """Remote voltage control, AC emulation and area interchange."""
    net = star("vdc_vac", "p_qdroop", loss_dc_kv=2, min_loss_mw=0.05, q_droop_mvar_per_pu=80, p_mw=8)
    add_line(net, 1, 2), add_line(net, 2, plant := pp.create_bus(net, 110))
    net.vsc[["controlled_bus", "q_weight", "angle_droop_mw_per_degree", "angle_bus"]] = [
        [2, 1, 0, np.nan],
        [1, 1, 5, 1],
    ]
    pp.create_gens(net, [plant] * 2, 5, controlled_bus=2, q_weight=2, min_q_mvar=-90, max_q_mvar=90, slack_weight=1)
    net.bus["area"] = pp_acdc.create_areas(net, [np.nan, 3])[[0, 0, 1, 1]]
    return net


@built_once
def positions():
    """Tap changers, phase shifters and shunts, each continuous and stepped."""
    net = star("vdc_q")
    for kind in ("continuous", "stepped"):
        lv, shifted = pp.create_buses(net, 2, [20, 110])
        add_transformer(net, 1, lv, 40, tap_control=kind, vm_set_pu=1.0, vector_group="Dyn", shift_degree=150)
        pp.create_load(net, lv, 10, 4), add_line(net, shifted, 1)
        shifter = {"tap_step_degree": 90, "p_lower_mw": 20, "p_upper_mw": 40, "tap_pos": 1, "tap_min": -8}
        add_transformer(net, 0, shifted, 100, tap_control=kind, **shifter)
        pp.create_shunt(net, shifted, -2, 0.01, max_step=5, step_control=kind, vm_lower_pu=1.018, vm_upper_pu=1.03)
    return net


# Each net, and the numbers of phases that it can be solved with.
NETS = {
    "converters": (converters, (1, 3)),
    "negative_power": (negative_power, (3,)),
    "ac_elements": (ac_elements, (1, 3)),
    "facts": (facts, (1,)),
    "shunt_facts": (lambda: facts(series=False), (3,)),
    "thyristors": (thyristors, (1, 3)),
    "poles": (poles, (1, 3)),
    "four_wires": (four_wires, (3,)),
    "controls": (controls, (1, 3)),
    "positions": (positions, (1, 3)),
}
EVERY_RUN = [(name, phases) for name, (_, kinds) in NETS.items() for phases in kinds]
