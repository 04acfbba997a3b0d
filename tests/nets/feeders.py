"""Low-voltage feeders whose conductors are given one by one."""

import numpy as np
import pandapower as pp

import pp_acdc
from nets.cache import built_once


def add_four_wire_cable(net, start, end, km=0.2, phases="abcn", c_nf_per_km=None):
    line, own = pp.create_line_from_parameters(net, start, end, km, 0.4, 0.08, 0, 0.2), np.eye(len(phases))
    pp_acdc.set_line_matrices(net, line, own * 0.4 + 0.05, own * 0.08 + 0.6, c_nf_per_km, phases)
    return line


@built_once
def four_wire():
    """A 400 V source (bus 0), and 200 m of cable to each of bus 1 and bus 2. The neutral is earthed at the source."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0)
    add_four_wire_cable(net, 0, 1), add_four_wire_cable(net, 1, 2)
    pp_acdc.create_earthing(net, 0)
    return net


def add_battery(net, bus, mode, **columns):
    dc_bus = pp_acdc.create_dc_bus(net, 2 * net.bus.vn_kv[bus])
    pp_acdc.create_dc_source(net, dc_bus)
    return pp_acdc.create_vsc(net, bus, dc_bus, mode, **columns)


def four_wire_with_load():
    """`four_wire` with voltage limits, and 8 kW on phase a of bus 2."""
    net = four_wire()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    pp.create_load(net, 2, 0.008, phases="a", const_z_p_percent=100)
    return net


def single_cores():
    """Lines 0 to 2 bring one phase each to bus 1, and a cable runs on to bus 2, with 10, 20 and 30 kW on its phases."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    for phase in "abc":
        line = pp.create_line_from_parameters(net, 0, 1, 0.01, 1, 1, 0, 0.4)
        pp_acdc.set_line_matrices(net, line, [[0.2]], [[0.1]], phases=phase)
    pp.create_line_from_parameters(
        net, 1, 2, 0.1, 0.2, 0.08, 260, 0.4, r0_ohm_per_km=0.8, x0_ohm_per_km=0.3, c0_nf_per_km=100
    )
    pp.create_asymmetric_load(net, 2, 0.01, 0.02, 0.03)
    return net
