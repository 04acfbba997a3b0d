"""`svc`, `ssc`, `tcsc` and the distributed slack, against pandapower and closed forms."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.results import assert_same_results
from checks.runs import both_runs, findings, solve
from nets.small import add_line, link, star
from pytest import approx

import pp_acdc

ADD = {
    "svc": lambda net, free: pp.create_svc(net, 1, 100, -300, 1.01, 135, controllable=free),
    "ssc": lambda net, free: pp.create_ssc(net, 1, 0.5, 20, 1.01, 1.03, controllable=free),
    "tcsc": lambda net, free: pp.create_tcsc(net, 1, 3, 5, -10, -2.0, 160, controllable=free),
}


def meshed():
    net = link(p_side="dc", r_ohm=0.5, x_ohm=5, r_dc_ohm=0.1)
    add_line(net, pp.create_bus(net, 110), 2, km=60)
    return net


@pytest.mark.parametrize("controllable", [True, False])
@pytest.mark.parametrize("table", ADD)
def test_beside_converters_as_in_pandapower(table, controllable):
    """pandapower solves the AC grid with the converters' powers that we found."""
    net = meshed()
    ADD[table](net, controllable)
    solve(net)
    plain = pp_acdc.ac_equivalent(net)
    if table == "tcsc" and controllable:  # pandapower needs a start near the solution
        plain.tcsc["thyristor_firing_angle_degree"] = net.res_tcsc.thyristor_firing_angle_degree.round()
    pp.runpp(plain, numba=False, tolerance_mva=1e-9, max_iteration=50)
    np.testing.assert_allclose(net.res_bus[["vm_pu", "va_degree"]], plain.res_bus[["vm_pu", "va_degree"]], atol=1e-7)
    theirs = plain[f"res_{table}"].dropna(axis=1)
    np.testing.assert_allclose(net[f"res_{table}"][theirs.columns], theirs, atol=1e-5, rtol=1e-6)


def test_an_svc_is_the_susceptance_of_its_firing_angle():
    net, angle = meshed(), np.deg2rad(135)
    ADD["svc"](net, False)
    siemens = (2 * (np.pi - angle) + np.sin(2 * angle)) / (np.pi * 100) - 1 / 300
    result = solve(net)
    assert result.svc.q_mvar[0] == approx(siemens * (110 * result.vm(1)) ** 2)


def test_an_svc_beyond_its_range_is_named_or_limited():
    net = meshed()
    ADD["svc"](net, True)
    net.svc["set_vm_pu"] = 1.1
    with pytest.warns(pp_acdc.NetworkWarning, match="svc 0, column set_vm_pu: .* firing angle outside"):
        solve(net)
    assert solve(net, enforce_vsc_limits=True).svc.x_ohm[0] == approx(-300)


@pytest.mark.parametrize("table", ["svc", "ssc"])
def test_in_three_phases_they_hold_the_positive_sequence(table):
    net = meshed()
    ADD[table](net, True)
    assert getattr(solve(net, 3), table).q_mvar[0] == approx(getattr(solve(net), table).q_mvar[0])
    pp.create_asymmetric_load(net, 1, 5.0)
    result = solve(net, 3)
    assert result.vsc.vm_pu[0] == approx(1.01)


def test_a_three_phase_run_refuses_a_tcsc():
    net = meshed()
    ADD["tcsc"](net, True)
    assert findings(net, 3, zero_sequence="positive")[0] == {("tcsc", 0, "in_service")}


@pytest.mark.parametrize("case", ["case9", "case39"])
def test_distributed_slack_as_in_pandapower(case):
    net = getattr(pp.networks, case)()
    net.gen["slack_weight"] = np.arange(len(net.gen)) / 4
    net.gen["max_p_mw"] = np.nan  # which pandapower passes without a word
    theirs = copy.deepcopy(net)
    pp.runpp(theirs, distributed_slack=True, numba=False, lightsim2grid=False)
    solve(net, distributed_slack=True)
    assert_same_results(net, theirs, 1e-7)


def two_islands():
    """Each has an ext_grid of weight 1 and a generator of weight 3. A link sends 30 MW from the first."""
    net = star("vdc_q", {"mode": "p_q", "p_mw": -30})
    net.line.at[1, "from_bus"] = pp.create_bus(net, 110)
    pp.create_ext_grid(net, 3)
    pp.create_gens(net, [1, 2], 5.0, 1.01, slack_weight=3.0)
    add_line(net, 0, 1)
    return net


@both_runs
def test_each_island_shares_its_own_slack(phases):
    result = solve(two_islands(), phases, distributed_slack=True)
    shares = result.total("ext_grid")
    assert (result.total("gen") - 5).tolist() == approx((3 * shares).tolist()) and shares[0] > 0 > shares[1]


def test_distributed_slack_in_batches_and_outages():
    net = two_islands()
    steps = pp_acdc.run_batch(net, {"vsc.p_mw": pd.DataFrame({1: [-30.0, 0, 20]})}, ["res_gen"], distributed_slack=True)
    worst = pp_acdc.run_n_minus_1(net, {"vsc": [1]}, distributed_slack=True).worst_loading.loc["line"].loading_percent
    intact = solve(net, distributed_slack=True).line.loading_percent
    net.vsc.at[1, "in_service"] = False
    result = solve(net, distributed_slack=True)
    assert steps["res_gen.p_mw"].loc[1].tolist() == approx(result.gen.p_mw.tolist())
    assert worst.tolist() == approx(np.maximum(intact, result.line.loading_percent).tolist())


@pytest.mark.parametrize("options", [{"algorithm": "bfsw"}, {"init_vm_pu": 1.03, "init_va_degree": "dc"}], ids=str)
def test_options_on_how_to_compute_change_nothing(options):
    pd.testing.assert_frame_equal(solve(link(), **options).bus, solve(link()).bus)
