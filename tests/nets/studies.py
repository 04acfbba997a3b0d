"""Small nets in which features meet."""

import numpy as np
import pandapower as pp

import pp_acdc


def add_four_wire_cable(net, start, end, km=0.2, phases="abcn", c_nf_per_km=None):
    line, own = pp.create_line_from_parameters(net, start, end, km, 0.4, 0.08, 0, 0.2), np.eye(len(phases))
    pp_acdc.set_line_matrices(net, line, own * 0.4 + 0.05, own * 0.08 + 0.6, c_nf_per_km, phases)
    return line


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


def lvdc():
    """A ±375 V feeder from a bipole station, and the poles at its far end."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 0.4))
    near, far = (pp_acdc.create_dc_poles(net, 0.375, min_vm_pu=0.9, max_vm_pu=1.1) for _ in range(2))
    pp_acdc.create_dc_bipole_line(net, near, far, 0.1, std_type="Al 150 0.75 kV")
    pp_acdc.create_dc_ground(net, near.neutral)
    pp_acdc.create_vsc_bipole(net, 0, near, "vdc_q", x_ohm=0.1)
    return net, far


def offshore_hub(mode="grid_forming", metallic_return=True):
    """1000 MW of wind behind vsc 0 (plus) and 1 (minus); vsc 2 and 3 are on shore, and dc_line 1 is the return."""
    net = pp.create_empty_network()
    shore, hub = pp.create_buses(net, 2, [400, 66], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, shore), "ext_grid", 50)
    pp.create_sgen(net, hub, 1000, min_p_mw=0, max_p_mw=1000, min_q_mvar=0, max_q_mvar=0, controllable=False)
    sea, land = (pp_acdc.create_dc_poles(net, 525, name, min_vm_pu=0.95, max_vm_pu=1.05) for name in ("sea", "land"))
    pp_acdc.create_dc_bipole_line(net, sea, land, 200, 0.01, 2.0, metallic_return=metallic_return)
    pp_acdc.create_dc_ground(net, land.neutral)
    pp_acdc.create_vsc_bipole(net, hub, sea, mode, name="sea", sn_mva=1050, x_ohm=0.5)
    pp_acdc.create_vsc_bipole(net, shore, land, "vdc_q", name="land", sn_mva=1050, x_ohm=20)
    return net
