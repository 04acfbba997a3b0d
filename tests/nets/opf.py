"""Nets for the tests of the optimal power flow."""

import pandapower as pp

import pp_acdc


def limited(net, low=0.95, high=1.05):
    for table in ("bus", "dc_bus"):
        if table in net:
            net[table][["min_vm_pu", "max_vm_pu"]] = low, high
    return net


def single_bus(load_mw=100.0):
    net = pp.create_empty_network()
    pp.create_bus(net, 110.0)
    pp.create_ext_grid(net, 0, min_p_mw=0.0)
    pp.create_load(net, 0, load_mw)
    return net


def two_markets(*modes, **vsc):
    """Two AC islands, at 20 and at 50 a MWh, with a DC line of 3 Ω between them."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0)
    pp_acdc.create_dc_buses(net, 2, 200.0, 0.9, 1.05)
    for bus, price in enumerate((20.0, 50.0)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, min_p_mw=0.0), "ext_grid", price)
        pp.create_load(net, bus, 150.0)
    pp_acdc.create_vscs(net, [0, 1], [0, 1], list(modes or ("vdc_q", "p_q")), min_q_mvar=0, max_q_mvar=0, **vsc)
    pp_acdc.create_dc_line(net, 0, 1, 100.0, 0.03, max_i_ka=0.5)
    return net


def offshore_bipole(mode="grid_forming", metallic_return=True):
    """1000 MW of wind behind vsc 0 (plus) and 1 (minus), and vsc 2 and 3 onshore. dc_line 0 is the plus cable."""
    net = pp.create_empty_network()
    shore, hub = pp.create_buses(net, 2, [400.0, 66.0], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, shore), "ext_grid", 50)
    pp.create_sgen(net, hub, 1000, min_p_mw=0, max_p_mw=1000, min_q_mvar=0, max_q_mvar=0, controllable=True)
    sea, land = (pp_acdc.create_dc_poles(net, 525, name, min_vm_pu=0.95, max_vm_pu=1.05) for name in ("sea", "land"))
    pp_acdc.create_dc_bipole_line(net, sea, land, 200, 0.01, 2.0, metallic_return=metallic_return)
    pp_acdc.create_dc_ground(net, land.neutral)
    pp_acdc.create_vsc_bipole(net, hub, sea, mode, sn_mva=1500, x_ohm=0.5, r_ohm=0.01)
    pp_acdc.create_vsc_bipole(net, shore, land, "vdc_q", sn_mva=1500, x_ohm=20, r_ohm=0.5)
    return net
