"""Nets in which an outage takes a single conductor, or a whole station."""

import numpy as np
import pandapower as pp

import pp_acdc


def offshore_bipole():
    """1000 MW of wind behind vsc 0 and 1, the station "sea"; vsc 2 and 3 are "land". dc_line 1 is the return."""
    net = pp.create_empty_network()
    shore, hub = pp.create_buses(net, 2, [400, 66], name=["Shore", "Hub"], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, shore)
    pp.create_sgen(net, hub, 1000, name="Wind")
    sea, land = (pp_acdc.create_dc_poles(net, 525, name) for name in ("sea", "land"))
    pp_acdc.create_dc_bipole_line(net, sea, land, 200, 0.01, 2.0)
    pp_acdc.create_dc_ground(net, land.neutral)
    pp_acdc.create_vsc_bipole(net, hub, sea, "grid_forming", name="sea", sn_mva=900, x_ohm=0.5)
    pp_acdc.create_vsc_bipole(net, shore, land, "vdc_q", name="land", sn_mva=900, x_ohm=20)
    return net


def charger():
    """A ±375 V feeder with a 30 kW load from pole to pole, and 2 kW from each pole to the neutral."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 0.4))
    near, far = (pp_acdc.create_dc_poles(net, 0.375, min_vm_pu=0.9, max_vm_pu=1.1) for _ in range(2))
    pp_acdc.create_dc_bipole_line(net, near, far, 0.1, std_type="Al 150 0.75 kV")
    pp_acdc.create_dc_ground(net, near.neutral)
    pp_acdc.create_vsc_bipole(net, 0, near, "vdc_q", x_ohm=0.1)
    pp_acdc.create_dc_load(net, far.plus, 0.03, return_dc_bus=far.minus, name="Charger")
    for pole in (far.plus, far.minus):
        pp_acdc.create_dc_load(net, pole, 0.002, return_dc_bus=far.neutral)
    return net


def four_wire():
    """An earthed source (bus 0) and two cables in a row, with 8 kW on phase a of bus 2."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    for start in (0, 1):
        line = pp.create_line_from_parameters(net, start, start + 1, 0.2, 1, 1, 0, 0.2)
        pp_acdc.set_line_matrices(net, line, np.eye(4) * 0.4 + 0.05, np.eye(4) * 0.08 + 0.6, phases="abcn")
    pp_acdc.create_earthing(net, 0)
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
