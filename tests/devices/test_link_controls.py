"""AC emulation, and the losses that operators' data state on the DC current."""

import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs, findings, solve
from checks.studies import assert_equals_single_runs, assert_power_flow
from nets.controls import emulating_link
from nets.small import link
from pytest import approx

import pp_acdc
from pp_acdc import NetworkWarning, toolbox


@both_runs
@pytest.mark.parametrize(("max_p_mw", "p_mw", "vm_pu"), [(1000, 518.98773, 0.96870402), (400, 400, 0.95799871)])
def test_emulation_agrees_with_open_load_flow(phases, max_p_mw, p_mw, vm_pu):
    results = solve(emulating_link(max_p_mw=max_p_mw), phases, enforce_vsc_limits=True)
    assert results.vsc.p_mw[0] == approx(p_mw, abs=1e-3) and results.vm(3) == approx(vm_pu, abs=1e-6)


def test_the_angle_counts_across_half_a_turn():
    net = emulating_link()
    net.ext_grid["va_degree"] = -175.0
    results = solve(net)
    assert results.bus.va_degree[2] > 0 > results.bus.va_degree[1] and results.vsc.p_mw[0] == approx(518.98773)


def test_between_islands_it_keeps_to_its_set_power():
    net = emulating_link()
    pp.create_ext_grid(net, 3)
    intact = solve(net).line.loading_percent[2]
    found = pp_acdc.run_n_minus_1(net, {"line": [1]}).worst_loading
    net.line.at[1, "in_service"] = False
    with pytest.warns(NetworkWarning, match="vsc 0, column angle_bus"):
        assert solve(net).vsc.p_mw[0] == approx(50)
    assert found.loading_percent["line", 2] == approx(max(intact, net.res_line.loading_percent[2]))


@pytest.mark.slow
def test_emulation_in_a_batch_and_an_optimum():
    net = emulating_link(max_p_mw=500)
    assert_equals_single_runs(net, {"load.p_mw": pd.DataFrame({0: [100, 400, 700]})}, enforce_vsc_limits=True)
    assert_power_flow(net, pp_acdc.runopp_acdc(net, "losses"), tolerance=1e-5)


def test_emulation_that_cannot_act():
    assert findings(emulating_link(angle_bus=None))[0] == {("vsc", 0, "angle_bus")}
    net = emulating_link()
    net.vsc.loc[1, ["angle_droop_mw_per_degree", "angle_bus"]] = 10, 1
    with pytest.warns(NetworkWarning, match="vsc 1, column angle_droop_mw_per_degree"):
        solve(net)
    with pytest.raises(pp_acdc.NetworkError, match="no AC emulation"):
        pp_acdc.to_native(net)


def test_the_far_bus_is_no_terminal():
    assert not toolbox.create_nxgraph(emulating_link()).has_edge(("bus", 1), ("bus", 2), ("vsc", 0))


@both_runs
@pytest.mark.parametrize("p_mw", [-30, 2, 30])
def test_a_loss_on_the_dc_current_with_a_least_value(phases, p_mw):
    vsc = solve(link(p_mw, loss_a_mw=0.1, loss_dc_kv=2, min_loss_mw=0.25), phases).vsc
    assert list(vsc.pl_mw) == approx(list((0.1 + 2 * abs(vsc.i_dc_ka)).clip(lower=0.25)))
    assert (vsc.pl_mw > 0.3).all() == (abs(p_mw) == 30)


@pytest.mark.slow
@pytest.mark.parametrize("losses", [{"loss_b_kv": 1}, {"min_loss_mw": 0.02}])
def test_an_optimum_may_rest_at_no_dc_current(losses):
    net = link(loss_dc_kv=5, **losses)
    net.bus[["min_vm_pu", "max_vm_pu"]] = net.dc_bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    assert_power_flow(net, pp_acdc.runopp_acdc(net, "losses"), tolerance=1e-5)
    assert abs(net.res_vsc.i_dc_ka).max() < 0.005
