"""DC grids with several conductors."""

import numpy as np
import pandapower as pp

import pp_acdc
from nets.cache import built_once
from nets.small import add_line


@built_once
def bipole(p_mw=(-90.0, -40.0), ground_ohm=(0.0, None), metallic_return=True, kv=200.0, **station):
    """Station A (AC bus 1, DC buses 0 to 2, vsc 0 and 1) holds the voltages, and B draws `p_mw` from AC bus 2.

    A pole conductor has 3 ohm and the return 5. A `ground_ohm` of None leaves that station's neutral unearthed.
    """
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 3, 220.0)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1), add_line(net, 0, 2)
    a, b = (pp_acdc.create_dc_poles(net, kv, name) for name in "AB")
    back = {"r_return_ohm_per_km": 0.05} if metallic_return else {"metallic_return": False}
    pp_acdc.create_dc_bipole_line(net, a, b, 100.0, 0.03, 1.0, **back)
    pp_acdc.create_vsc_bipole(net, 1, a, "vdc_q", name="A", **station)
    pp_acdc.create_vsc_bipole(net, 2, b, "p_q", p_mw=p_mw, name="B", **station)
    for poles, r_ohm in zip((a, b), ground_ohm, strict=True):
        if r_ohm is not None:
            pp_acdc.create_dc_ground(net, poles.neutral, r_ohm)
    return net


def random_grid(seed):
    """Two to six places on a meshed ±10 kV grid, with any kind of device between any two conductors."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=[0.1, 1, 100][seed % 3])
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1, 1.0)
    places = [pp_acdc.create_dc_poles(net, 10.0) for _ in range(rng.integers(2, 7))]
    for number, place in enumerate(places[1:], 1):
        other, kind = places[rng.integers(number)], rng.choice(["line", "line", "switch", "ideal"])
        if kind == "switch":
            pp_acdc.create_dc_switches(net, list(other), list(place))
        else:
            pp_acdc.create_dc_bipole_line(net, other, place, rng.uniform(1, 5), 0.1 * (kind == "line"))
    for _ in range(rng.integers(3)):
        start, end = (places[k] for k in rng.choice(len(places), 2, replace=False))
        leakage = rng.choice([0.0, 20.0])
        pp_acdc.create_dc_bipole_line(net, start, end, 3, 0.2, metallic_return=rng.random() < 0.5, g_us_per_km=leakage)
    for number in range(rng.integers(3)):
        pp_acdc.create_dc_ground(net, places[number].neutral, rng.choice([0.0, 2.0]) if number == 0 else 1.5)

    first, supply = places[0], rng.choice(["vdc_q", "droop_q", "sources", "balancer"])
    if supply == "sources":
        pp_acdc.create_dc_sources(net, [first.plus, first.minus], r_ohm=[0, 0.1], return_dc_bus=first.neutral)
    elif supply == "balancer":
        pp_acdc.create_vsc(net, 1, first.plus, "vdc_q", return_dc_bus=first.minus)
        returns = {"hv_return_dc_bus": first.neutral, "lv_return_dc_bus": first.neutral}
        pp_acdc.create_dc_trafo(net, first.plus, first.minus, r_ohm=rng.choice([0, 0.2]), **returns)
    else:
        pp_acdc.create_vsc_bipole(net, 1, first, supply, vm_dc_pu=rng.uniform(0.98, 1.03, 2), droop_mw_per_pu=60)
    for place in places * 2:
        pole, back = (place[k] for k in [(0, 1), (2, 1), (0, 2), (2, 0), (1, 2)][rng.integers(5)])
        common, kind = {"p_mw": rng.uniform(0, 0.5), "return_dc_bus": back}, rng.integers(3)
        if kind == 0:
            pp_acdc.create_dc_load(net, pole, const_z_percent=30, const_i_percent=20, **common)
        elif kind == 1:
            pp_acdc.create_dc_sgen(net, pole, **common)
        else:
            pp_acdc.create_vsc(net, 1, pole, "p_q", r_dc_ohm=0.1, pl_dc_mw=0.01, loss_a_mw=0.01, x_ohm=2.0, **common)
    return net


@built_once
def offshore_bipole(mode="grid_forming", metallic_return=True, sn_mva=900, **dc_bus):
    """1000 MW of wind behind vsc 0 (plus) and 1, the station "sea"; vsc 2 and 3 are "land". dc_line 1 is the return."""
    net = pp.create_empty_network()
    shore, hub = pp.create_buses(net, 2, [400, 66], name=["Shore", "Hub"], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, shore)
    pp.create_sgen(net, hub, 1000, name="Wind")
    sea, land = (pp_acdc.create_dc_poles(net, 525, name, **dc_bus) for name in ("sea", "land"))
    pp_acdc.create_dc_bipole_line(net, sea, land, 200, 0.01, 2.0, metallic_return=metallic_return)
    pp_acdc.create_dc_ground(net, land.neutral)
    pp_acdc.create_vsc_bipole(net, hub, sea, mode, name="sea", sn_mva=sn_mva, x_ohm=0.5)
    pp_acdc.create_vsc_bipole(net, shore, land, "vdc_q", name="land", sn_mva=sn_mva, x_ohm=20)
    return net


@built_once
def lvdc():
    """A ±375 V feeder from a bipole station, and the poles at its far end."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 0.4))
    near, far = (pp_acdc.create_dc_poles(net, 0.375, min_vm_pu=0.9, max_vm_pu=1.1) for _ in range(2))
    pp_acdc.create_dc_bipole_line(net, near, far, 0.1, std_type="Al 150 0.75 kV")
    pp_acdc.create_dc_ground(net, near.neutral)
    pp_acdc.create_vsc_bipole(net, 0, near, "vdc_q", x_ohm=0.1)
    return net, far


def charger():
    """A ±375 V feeder with a 30 kW load from pole to pole, and 2 kW from each pole to the neutral."""
    net, far = lvdc()
    pp_acdc.create_dc_load(net, far.plus, 0.03, return_dc_bus=far.minus, name="Charger")
    for pole in (far.plus, far.minus):
        pp_acdc.create_dc_load(net, pole, 0.002, return_dc_bus=far.neutral)
    return net
