"""Hosting capacity on feeders with microohm links, unearthed sections and lost conductors."""

import numpy as np
import pandapower as pp
import pytest
from checks.paths import SHARED
from checks.studies import assert_power_flow
from nets.opf import limited, two_markets

import pp_acdc

IEEE_123 = SHARED / "feeders" / "ieee123" / "master.dss"


def add_pv(net, bus, phases, max_p_mw):
    limits = {"min_p_mw": 0, "max_p_mw": max_p_mw, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_sgen(net, bus, 0, phases=phases, controllable=True, **limits), "sgen", -1)


def feeder_with_bank(switch_ohm, antifloat_ppm=1):
    """Every fourth of 12 sections is a switch, drawn as a line. Bus 13 lies behind a delta-delta bank."""
    net = pp.create_empty_network(f_hz=60)
    pp.create_buses(net, 14, [4.16] * 13 + [0.48], min_vm_pu=0.9, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, 1.04)
    for start in range(12):
        r, x = (0.05, 0.1) if start % 4 else (switch_ohm, 0)
        zero = {"r0_ohm_per_km": 2 * r, "x0_ohm_per_km": 3 * x, "c0_nf_per_km": 0}
        pp.create_line_from_parameters(net, start, start + 1, 1, r, x, 0, 1, **zero)
        pp.create_load(net, start + 1, 2 / 12, 1 / 12, phases="abc"[start % 3])
        add_pv(net, start + 1, "abc"[start % 3], 2)
    for coil in ("ab", "bc", "ca"):
        pp_acdc.create_trafo1ph(net, 6, 13, coil, coil, 0.05, 4.16, 0.48, 3, 1.27, antifloat_ppm=antifloat_ppm)
    return net


@pytest.mark.slow
@pytest.mark.parametrize(("switch_ohm", "antifloat_ppm"), [(1e-2, 1), (1e-6, 1), (1e-6, 0)])
def test_switch_lines_and_an_unearthed_section(switch_ohm, antifloat_ppm):
    net = feeder_with_bank(switch_ohm, antifloat_ppm)
    optimum = pp_acdc.runopp_acdc_3ph(net, ipopt={"max_iter": 150})
    assert net.res_sgen_3ph.p_mw.sum() > 5
    assert_power_flow(net, optimum, 3, 1e-5)


@pytest.mark.parametrize("side", ["ac", "dc"])
def test_a_microohm_link_changes_neither_cost_nor_prices(side):
    net = limited(two_markets())
    plain = pp_acdc.runopp_acdc(net).objective
    if side == "ac":
        bus = net.vsc.at[1, "bus"] = pp.create_bus(net, 110.0)
        pp.create_line_from_parameters(net, 1, bus, 1, 1e-6, 1e-6, 0, 10)
    else:
        bus = net.vsc.at[1, "dc_bus"] = pp_acdc.create_dc_bus(net, 200.0)
        pp_acdc.create_dc_line(net, 1, bus, 1, 1e-6)
    optimum = pp_acdc.runopp_acdc(net)
    assert optimum.objective == pytest.approx(plain, rel=1e-6)
    prices = (net.res_bus if side == "ac" else net.res_dc_bus).lam_p
    assert prices[[1, bus]].tolist() == pytest.approx([50, 50], rel=1e-4)
    assert_power_flow(net, optimum, tolerance=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(not IEEE_123.exists(), reason="the feeder's files are not part of the project")
@pytest.mark.filterwarnings("ignore::pp_acdc.NetworkWarning")
def test_ieee_123_with_pv_at_every_load():
    net = limited(pp_acdc.from_opendss(IEEE_123), 0.9, 1.06)
    for load in net.load.itertuples():
        add_pv(net, load.bus, load.phases, 5 * load.p_mw)
    optimum = pp_acdc.runopp_acdc_3ph(net)
    assert net.res_sgen_3ph.p_mw.sum() > net.load.p_mw.sum()
    assert_power_flow(net, optimum, 3, 1e-5)


@pytest.mark.filterwarnings("ignore:.*unsupplied:pp_acdc.NetworkWarning")
@pytest.mark.parametrize("objective", ["cost", "unbalance"])
@pytest.mark.parametrize("phases", ["abn", "abc"])
def test_a_lost_conductor_has_no_limits(phases, objective):
    """The first section lacks a phase or the neutral, which runs on beside the others in the second."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    for start, wires in enumerate((phases, "abcn")):
        line, own = pp.create_line_from_parameters(net, start, start + 1, 0.2, 1, 1, 0, 0.2), np.eye(len(wires))
        pp_acdc.set_line_matrices(net, line, own * 0.4 + 0.05, own * 0.08 + 0.6, own * 300 - 50, phases=wires)
    pp_acdc.create_earthing(net, 0 if "n" in phases else 2)
    add_pv(net, 2, "a", 0.2)
    optimum = pp_acdc.runopp_acdc_3ph(net, objective=objective)
    off = net.res_bus_3ph.loc[2, [f"vm_{phase}n_pu" for phase in phases.removesuffix("n")]] - 1
    assert objective == "unbalance" or abs(off).max() == pytest.approx(0.1)
    assert_power_flow(net, optimum, 3)
