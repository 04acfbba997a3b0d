"""Small transmission grids for the controls that operators' data have."""

import pandapower as pp

import pp_acdc
from nets.cache import built_once


def add_tie(net, start, end, r_ohm, x_ohm):
    return pp.create_line_from_parameters(net, start, end, 1, r_ohm, x_ohm, 0, 9)


def grid(vn_kv, lines, loads):
    """A slack at bus 0. Lines are (start, end, R, X), and loads (bus, P, Q)."""
    net = pp.create_empty_network()
    pp.create_buses(net, len(vn_kv), vn_kv, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.02)
    for line in lines:
        add_tie(net, *line)
    pp.create_loads(net, *zip(*loads, strict=True))
    return net


@built_once
def two_plants():
    """The generators at buses 2 and 3 hold bus 1, and share 2 to 1."""
    net = grid([400.0] * 4, [(0, 1, 4, 48), (1, 2, 1.5, 18), (1, 3, 2.5, 30)], [(1, 700, 220)])
    pp.create_gens(net, [2, 3], [250, 150], 1.01, min_q_mvar=-300, max_q_mvar=300, controlled_bus=1, q_weight=[2, 1])
    return net


@built_once
def emulating_link(**converter):
    """Converter 0 at bus 1 emulates a line to bus 2, beside line 1."""
    net = grid([400.0] * 4, [(0, 1, 1, 12), (1, 2, 5, 60), (2, 3, 1, 10)], [(3, 700, 100)])
    dc_bus = pp_acdc.create_dc_bus(net, 320)
    order = {"p_mw": 50, "angle_droop_mw_per_degree": 120, "angle_bus": 2}
    pp_acdc.create_vsc(net, 1, dc_bus, "p_q", **order | converter)
    pp_acdc.create_vsc(net, 2, dc_bus, "vdc_q", q_mvar=-80)
    return net


@built_once
def two_areas(tie_ohm=0):
    """Area 1 has buses 2 to 4 and both generators, and exports 150 MW over lines 1 and 2."""
    lines = [(0, 1, 2, 24), (1, 2, tie_ohm, 40), (0, 3, tie_ohm, 55), (2, 3, 2, 20), (3, 4, 1.5, 16)]
    net = grid([400.0] * 5, lines, [(1, 600, 100), (3, 450, 90)])
    pp.create_gens(net, [2, 4], [200, 150], [1.02, 1.01], slack_weight=[3, 1], min_p_mw=0, max_p_mw=[350, 400])
    pp_acdc.create_areas(net, [float("nan"), 150])
    net.bus["area"] = [0, 0, 1, 1, 1]
    return net


def add_transformer(net, hv_bus, lv_bus, sn_mva=200, **columns):
    """With 19 positions of 1.25 % on its hv side."""
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -9, "tap_max": 9}
    columns = {"tap_changer_type": "Ratio", "tap_step_percent": 1.25, **tap, **columns}
    rated = net.bus.vn_kv[[hv_bus, lv_bus]]
    return pp.create_transformer_from_parameters(net, hv_bus, lv_bus, sn_mva, *rated, 0.3, 13, 0, 0, **columns)


def substation(tap_control="stepped", **trafo):
    """A transformer from bus 1 to bus 2, and a line from there to bus 3."""
    net = _substation()
    add_transformer(net, 1, 2, tap_control=tap_control, **trafo)
    return net


@built_once
def _substation():
    return grid([220.0, 220.0, 110.0, 110.0], [(0, 1, 3, 24), (2, 3, 1.2, 4)], [(2, 110, 45), (3, 30, 12)])


@built_once
def phase_shifter(tap_control="stepped", **trafo):
    """It lies in one of the two ways to the load at bus 2."""
    net = grid([400.0] * 3, [(0, 2, 3, 36), (1, 2, 2, 28)], [(2, 800, 120)])
    tap = {"tap_changer_type": "Ideal", "tap_step_degree": 1, "tap_side": "hv", "tap_neutral": 0, "tap_pos": 0}
    columns = {**tap, "tap_min": -15, "tap_max": 15, "tap_control": tap_control, **trafo}
    pp.create_transformer_from_parameters(net, 0, 1, 1000, 400, 400, 0.2, 12, 0, 0, **columns)
    return net


@built_once
def capacitor_bank(step_control="stepped", **shunt):
    """Eight steps of 20 Mvar at bus 2."""
    net = grid([220.0] * 3, [(0, 1, 3, 24), (1, 2, 2, 18)], [(1, 90, 30), (2, 160, 70)])
    pp.create_shunt(net, 2, -20, **{"step": 0, "max_step": 8, "step_control": step_control, **shunt})
    return net
