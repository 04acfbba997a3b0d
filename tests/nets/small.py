"""Small nets, and the parts that they are made of."""

import numpy as np
import pandapower as pp

import pp_acdc
from nets.cache import built_once

STATION = {"r_trafo_ohm": 0.2, "x_trafo_ohm": 6.0, "b_filter_us": 300.0, "r_ohm": 0.1, "x_ohm": 9.0, "r_dc_ohm": 0.3}
LOSSES = {"loss_a_mw": 0.3, "loss_b_kv": 0.9, "loss_c_rec_ohm": 2.9, "loss_c_inv_ohm": 4.4, "pl_dc_mw": 0.05}
EARTHING = {"vk0_percent": 6.0, "vkr0_percent": 1.0, "mag0_percent": 1e4, "mag0_rx": 0.0, "si0_hv_partial": 0.9}
# IEEE 13-node test feeder, configuration 601, in ohm and microsiemens per mile.
R = np.array([[0.3465, 0.1560, 0.1580], [0.1560, 0.3375, 0.1535], [0.1580, 0.1535, 0.3414]])
X = np.array([[1.0179, 0.5017, 0.4236], [0.5017, 1.0478, 0.3849], [0.4236, 0.3849, 1.0348]])


def add_line(net, start, end, km=20.0, **columns):
    columns = {"r0_ohm_per_km": 0.3, "x0_ohm_per_km": 1.1, "c0_nf_per_km": 5.0, **columns}
    return pp.create_line_from_parameters(net, start, end, km, 0.1, 0.4, 9.0, 0.6, **columns)


def add_cable(net, start, end, km=0.2):
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0.0}
    return pp.create_line_from_parameters(net, start, end, km, 0.2, 0.08, 0.0, 0.27, **zero)


@built_once
def star(*modes, base_mva=100, **common):
    """A 110 kV slack (bus 0) with a line to bus k + 1 for each converter k, whose DC buses k form a chain."""
    net = pp.create_empty_network(sn_mva=base_mva)
    pp.create_buses(net, len(modes) + 1, 110.0)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp_acdc.create_dc_buses(net, len(modes), 200.0)
    for k, mode in enumerate(modes):
        add_line(net, 0, k + 1)
        pp.create_load(net, k + 1, 10.0, 3.0)
        pp_acdc.create_vsc(net, k + 1, k, **{**common, **({"mode": mode} if isinstance(mode, str) else mode)})
        if k:
            pp_acdc.create_dc_line(net, k - 1, k, 100.0, 0.03, max_i_ka=0.5)
    return net


def link(p_mw=30.0, **common):
    return star("vdc_q", {"mode": "p_q", "p_mw": p_mw, "q_mvar": 5.0}, **common)


@built_once
def feeder(vector_group="Dyn", shift_degree=0.0, **trafo):
    """20 kV slack (bus 0), a 0.4 MVA transformer to bus 1, and a cable to bus 2."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20.0, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(
        net, 0, 1, 0.4, 20.0, 0.4, 1.0, 6.0, 0.0, 0.0, shift_degree, vector_group=vector_group, **{**EARTHING, **trafo}
    )
    add_cable(net, 1, 2)
    return net


@built_once
def cable(p_mw=0.05, **load):
    net = pp.create_empty_network()
    pp_acdc.create_dc_buses(net, 2, 0.75)
    pp_acdc.create_dc_source(net, 0)
    pp_acdc.create_dc_line(net, 0, 1, 0.5, 0.08, max_i_ka=0.1)
    pp_acdc.create_dc_load(net, 1, p_mw, **load)
    return net


@built_once
def offshore(**vsc):
    """Converter 1 forms an island of buses 2 and 3, with a wind farm at bus 3."""
    net = star("vdc_q", {"mode": "grid_forming", "vm_pu": 1.03, "va_degree": 12, **vsc}, **STATION, **LOSSES)
    net.line.at[1, "in_service"] = False
    add_line(net, 2, pp.create_bus(net, 110))
    pp.create_sgen(net, 3, 50)
    return net


@built_once
def unbalanced_with_converter(**vsc):
    net = feeder()
    pp.create_asymmetric_load(net, 2, 0.05, 0.01, 0.0)
    pp_acdc.create_dc_source(net, pp_acdc.create_dc_bus(net, 0.8))
    pp_acdc.create_vsc(net, 2, 0, **{"mode": "p_q", "p_mw": 0.02, "q_mvar": -0.01, **vsc})
    return net


@built_once
def with_every_table():
    net = star("vdc_vac", {"mode": "droop_q", "droop_mw_per_pu": 300, "p_mw": 20, "sn_mva": 50}, **STATION, **LOSSES)
    net.vsc.at[1, "v_ce_curve"] = [(0, 100.5), (200, 250), (400, 350)]
    net.vsc.at[0, "v_ce_curve"] = np.array([[0, 90], [400, 350.25]])
    pp_acdc.set_line_matrices(net, 1, R, X, 9 * np.eye(3) - 1)
    pp.create_asymmetric_load(net, 2, 3, 1)
    lv = pp_acdc.create_dc_bus(net, 20, name="Süd", geodata=(1.5, 2))
    pp_acdc.create_dc_trafo(net, 1, lv, r_ohm=0.1)
    pp_acdc.create_dc_source(net, lv, r_ohm=2)
    pp_acdc.create_dc_loads(net, lv, [4, 9], const_z_percent=30, in_service=[True, False])
    pp_acdc.create_dc_sgen(net, lv, 1)
    return net
