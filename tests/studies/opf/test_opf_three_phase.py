"""The three-phase optimal power flow, against searches over plain power flows."""

import numpy as np
import pandapower as pp
import pytest
from checks.runs import solve
from checks.studies import applied
from nets.small import feeder
from scipy.optimize import minimize

import pp_acdc


def with_converter(sn_mva=0.2):
    """A feeder with a load on one phase, and beside it a converter with a battery."""
    net = feeder()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.85, 1.1
    pp.create_asymmetric_load(net, 2, 0.04, 0.005, 0.01, 0.01)
    pp_acdc.create_dc_source(net, pp_acdc.create_dc_bus(net, 0.75), min_p_mw=-0.02, max_p_mw=0.02)
    modes = {"neg_seq_mode": "current", "zero_seq_mode": "current"}
    pp_acdc.create_vsc(net, 2, 0, "p_q", r_ohm=0.05, x_ohm=0.1, loss_b_kv=0.003, sn_mva=sn_mva, **modes)
    return net


def losses(result):
    return result.total("line", "pl_mw").sum() + result.total("trafo", "pl_mw").sum() + result.vsc.pl_mw.sum()


def assert_reproduced(net, optimum):
    again, _ = applied(net, optimum)
    result = solve(again, 3)
    np.testing.assert_allclose(result.bus, net.res_bus_3ph[result.bus.columns], atol=1e-6)


def test_least_losses_are_those_of_a_search():
    net = with_converter()
    net.dc_source["max_p_mw"] = np.nan

    def losses_at(kilo):
        net.vsc.loc[0, ["p_mw", "q_mvar"]] = kilo / 1e3
        return 1e3 * losses(solve(net, 3))

    best = minimize(losses_at, [-5.0, -2.0], method="Nelder-Mead", options={"xatol": 1e-3, "fatol": 1e-9})
    optimum = pp_acdc.runopp_acdc_3ph(net, objective="losses")
    assert 1e3 * optimum.objective == pytest.approx(best.fun, rel=1e-6)
    assert 1e3 * net.res_vsc_3ph.loc[0, ["p_pos_mw", "q_pos_mvar"]].to_numpy(float) == pytest.approx(best.x, abs=0.01)
    assert_reproduced(net, optimum)


def test_least_unbalance_within_the_rated_current_is_that_of_a_search():
    net = with_converter(sn_mva=0.015)
    net.vsc[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0
    optimum = pp_acdc.runopp_acdc_3ph(net, objective="unbalance")
    assert net.res_vsc_3ph.loading_percent[0] == pytest.approx(100, abs=1e-3)
    assert_reproduced(net, optimum)

    net.vsc["neg_seq_mode"], net.vsc["sn_mva"], found = "voltage", 1.5, []  # so that the rating is 1 %
    best = complex(optimum.setpoints["vsc.r2_ohm"][0], optimum.setpoints["vsc.x2_ohm"][0])
    for z in best * np.outer([0.95, 1, 1.001, 1.05, 2], np.exp(1j * np.linspace(-0.6, 0.6, 7))).ravel():
        net.vsc[["r2_ohm", "x2_ohm"]] = z.real, z.imag
        result = solve(net, 3)
        found += [(result.bus.unbalance_percent**2).mean()] if result.vsc.loading_percent[0] < 1.00001 else []
    assert min(found) == pytest.approx(optimum.objective, rel=1e-4) and len(found) > 10


def test_a_limit_on_the_unbalance_binds():
    net = with_converter()
    assert solve(net, 3).bus.unbalance_percent[2] > 1
    net.bus["max_unbalance_percent"] = 0.3
    optimum = pp_acdc.runopp_acdc_3ph(net, objective="losses")
    assert net.res_bus_3ph.unbalance_percent.max() == pytest.approx(0.3)
    assert_reproduced(net, optimum)


@pytest.mark.parametrize("build", [pp.networks.case9, with_converter])
def test_a_balanced_net_has_the_balanced_optimum_and_prices(build):
    net = build()
    if build is with_converter:
        net.asymmetric_load["in_service"] = False
        pp.create_load(net, 2, 0.1, 0.03)
        pp.create_poly_cost(net, 0, "ext_grid", 50.0)
    balanced = pp_acdc.runopp_acdc(net).objective
    prices = net.res_bus[["lam_p", "lam_q"]]
    optimum = pp_acdc.runopp_acdc_3ph(net, zero_sequence="positive")
    assert optimum.objective == pytest.approx(balanced, rel=1e-6)
    np.testing.assert_allclose(net.res_bus_3ph[["lam_p", "lam_q"]], prices, atol=2e-3)
    assert_reproduced(net, optimum)


@pytest.mark.parametrize("objective", ["losses", "unbalance"])
def test_the_microgrid(objective):
    net = pp_acdc.networks.epfl_microgrid(unbalanced=True)
    for table in ("bus", "dc_bus"):
        net[table][["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    before = solve(net, 3)
    before = (before.bus.unbalance_percent**2).mean() if objective == "unbalance" else losses(before)
    optimum = pp_acdc.runopp_acdc_3ph(net, objective=objective)
    assert optimum.objective < before
    assert_reproduced(net, optimum)


@pytest.mark.parametrize("phase", "abc")
def test_voltage_limits_bound_what_a_customer_gets(phase):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    line = pp.create_line_from_parameters(net, 0, 1, 0.4, 1, 1, 0, 0.2)
    pp_acdc.set_line_matrices(net, line, np.eye(4) * 0.4 + 0.05, np.eye(4) * 0.08 + 0.6, phases="abcn")
    pp_acdc.create_earthing(net, 0)
    limits = {"min_p_mw": 0, "max_p_mw": 0.2, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, phases=phase, controllable=True, **limits), "sgen", -1)
    optimum = pp_acdc.runopp_acdc_3ph(net)
    bus = net.res_bus_3ph.loc[1]
    live, neutral = (bus[f"vm_{wire}_pu"] * np.exp(1j * np.radians(bus[f"va_{wire}_degree"])) for wire in (phase, "n"))
    assert abs(live - neutral) == pytest.approx(1.1) and abs(live) < 1.06
    assert_reproduced(net, optimum)
