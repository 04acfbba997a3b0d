"""Nets for the tests of the optimal power flow."""

import pandapower as pp

import pp_acdc
from nets.bipoles import offshore_bipole
from nets.cache import built_once


def limited(net, low=0.95, high=1.05):
    for table in ("bus", "dc_bus"):
        if table in net:
            net[table][["min_vm_pu", "max_vm_pu"]] = low, high
    return net


@built_once
def single_bus(load_mw=100.0):
    net = pp.create_empty_network()
    pp.create_bus(net, 110.0)
    pp.create_ext_grid(net, 0, min_p_mw=0.0)
    pp.create_load(net, 0, load_mw)
    return net


@built_once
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


def offshore_market(mode="grid_forming", metallic_return=True):
    """`offshore_bipole` with a price on shore, wind that can be curtailed, and bounds on the DC voltages."""
    net = offshore_bipole(mode, metallic_return, sn_mva=1500, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    net.sgen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "controllable"]] = 0.0, 1000.0, 0.0, 0.0, True
    net.vsc["r_ohm"] = 0.01, 0.01, 0.5, 0.5
    return net
