import numpy as np
import pandapower as pp
import pytest
from checks.results import assert_balanced, assert_no_results, droop_power
from checks.runs import both_runs, findings, solve
from nets.small import LOSSES, STATION, link, offshore, star
from pytest import approx

import pp_acdc


def limited(net, phases=1, **options):
    return solve(net, phases, enforce_vsc_limits=True, **options)


@both_runs
@pytest.mark.parametrize("side", ["ac", "dc"])
@pytest.mark.parametrize("deadband", [0, 0.01])
def test_each_stays_on_its_line_when_the_third_trips(phases, side, deadband):
    droops = [
        {"mode": mode, "p_mw": 20, "droop_mw_per_pu": slope} for mode, slope in (("droop_q", 300), ("droop_vac", 600))
    ]
    net = star(*droops, {"mode": "p_q", "p_mw": -38}, p_side=side, deadband_pu=deadband, **STATION, **LOSSES)
    for running in (True, False):
        net.vsc.at[2, "in_service"] = running
        vsc = solve(net, phases).vsc[:2]
        power = vsc.p_mw if side == "ac" else -vsc.p_dc_mw
        np.testing.assert_allclose(power, droop_power(net.vsc[:2], vsc.vm_dc_pu), atol=1e-6)
        assert_balanced(net, phases)
    assert (20 - power[1]) / (20 - power[0]) == approx(2, rel=0.03)


@pytest.mark.parametrize("load", [0, 1e-3, -1e-3, 25, -25])
def test_droop_alone_from_inside_every_dead_band(load):
    net = star({"mode": "droop_q", "deadband_pu": 0.02}, {"mode": "droop_q", "deadband_pu": 0.05}, droop_mw_per_pu=400)
    pp_acdc.create_dc_load(net, 0, load)
    vsc = solve(net).vsc
    np.testing.assert_allclose(vsc.p_mw, droop_power(net.vsc, vsc.vm_dc_pu), atol=1e-6)
    if abs(load) < 1:
        assert vsc.vm_dc_pu[0] == approx(1 - np.sign(load) * 0.02 - load / 400)


@pytest.mark.parametrize("slope", [np.nan, 0, -100])
def test_droop_needs_a_slope(slope):
    assert findings(star({"mode": "droop_q", "droop_mw_per_pu": slope}))[0] == {("vsc", 0, "droop_mw_per_pu")}


@both_runs
@pytest.mark.parametrize("p_mw", [60, -60])
def test_a_power_converter_at_150_percent(phases, p_mw):
    net = link(p_mw, **STATION, **LOSSES)
    net.vsc.at[1, "sn_mva"] = 40
    free = solve(net, phases).vsc.loc[1]
    assert free.loading_percent == approx(100 * np.hypot(60, 5) / 40 / free.vm_pu) and not free.limited
    vsc = limited(net, phases).vsc
    assert vsc.loc[1, ["p_mw", "q_mvar", "loading_percent"]].tolist() == approx(
        [np.sign(p_mw) * 40 * vsc.vm_pu[1], 0, 100], abs=1e-7
    )
    assert vsc.limited.tolist() == ["", "current"]


@both_runs
@pytest.mark.parametrize(("priority", "kept"), [("p", "p_mw"), ("q", "q_mvar")])
def test_priority(phases, priority, kept):
    net = star("vdc_q", {"mode": "p_q", "p_mw": 30, "q_mvar": -35, "sn_mva": 40, "priority": priority})
    vsc = limited(net, phases).vsc.loc[1]
    assert vsc[kept] == approx(net.vsc.at[1, kept])
    assert vsc.loading_percent == approx(100) and vsc.p_mw > 0 > vsc.q_mvar


@both_runs
def test_bounds_on_p_and_q(phases):
    net = star(
        "vdc_q",
        {"mode": "p_vac", "p_mw": 30, "p_side": "dc", "vm_pu": 1.08, "max_p_mw": 25, "min_q_mvar": -10},
        **LOSSES,
    )
    vsc = limited(net, phases).vsc.loc[1]
    assert [vsc.p_mw, vsc.q_mvar, vsc.limited] == [approx(25), approx(-10), "max_p,min_q"]
    assert vsc.vm_pu < 1.08


def test_a_set_point_beyond_the_grid_is_clamped_first():
    assert limited(link(5000, sn_mva=50)).vsc.loading_percent[1] == approx(100)


@both_runs
def test_a_holder_at_its_limit_hands_over(phases):
    net = star({"mode": "vdc_q", "sn_mva": 20}, {"mode": "p_q", "p_mw": -60}, "vdc_q", **LOSSES)
    assert solve(net, phases).vsc.loading_percent[0] > 140
    vsc = limited(net, phases).vsc
    assert vsc.loading_percent[0] == approx(100) and vsc.limited.tolist() == ["current", "", ""]
    assert vsc.vm_dc_pu[0] < 1 and vsc.vm_dc_pu[2] == approx(1)

    net.vsc.at[2, "max_p_mw"] = 30
    with pytest.raises(pp_acdc.NotConverged, match="vsc 0, 2 must hold the DC voltage of dc_bus 0, 1, 2"):
        limited(net, phases)
    assert_no_results(net)


def test_holders_that_push_against_each_other():
    """Both exceed their limits at first, in opposite directions. Only one can stay there."""
    net = star({"mode": "vdc_q", "vm_dc_pu": 1.02, "max_p_mw": 30}, {"mode": "vdc_q", "min_p_mw": -50})
    vsc = limited(net).vsc
    assert vsc.limited.tolist() == ["max_p", ""] and vsc.vm_dc_pu[1] == approx(1)


def test_a_limit_is_released_when_it_no_longer_binds():
    """The second is at first overloaded by holding down the voltage that the first one raises."""
    net = star({"mode": "p_vac", "vm_pu": 1.1, "min_q_mvar": -5}, {"mode": "vdc_vac", "vm_pu": 1.01, "max_q_mvar": 40})
    pp.create_line_from_parameters(net, 1, 2, 5, 0.1, 0.4, 0, 1)
    assert solve(net).vsc.q_mvar[1] > 40
    vsc = limited(net).vsc
    assert vsc.limited.tolist() == ["min_q", ""] and vsc.vm_pu[1] == approx(1.01)


def test_a_dead_band_converter_takes_over_from_a_limited_holder():
    net = star({"mode": "vdc_q", "max_p_mw": 20}, {"mode": "droop_q", "droop_mw_per_pu": 500, "deadband_pu": 0.03})
    pp_acdc.create_dc_load(net, 1, 30)
    vsc = limited(net).vsc
    assert vsc.p_mw[0] == approx(20)
    assert vsc.vm_dc_pu[1] == approx(0.97 - vsc.p_mw[1] / 500)


@both_runs
def test_together_with_generator_limits(phases):
    net = star("vdc_q", {"mode": "p_vac", "p_mw": 20, "vm_pu": 1.03, "sn_mva": 25}, x_ohm=5)
    pp.create_gen(net, 2, 0, 1.03, max_q_mvar=5, min_q_mvar=-5, sn_mva=25)
    result = limited(net, phases, enforce_q_lims=True)
    assert result.total("gen", "q_mvar")[0] == approx(5) and result.vsc.loading_percent[1] == approx(100)
    assert result.vm(2) < 1.03
    assert_balanced(net, phases)


def test_the_limit_is_on_the_largest_phase_current():
    net = link(35, x_ohm=10)
    net.vsc.at[1, "sn_mva"] = 38
    pp.create_asymmetric_load(net, 2, 5)
    vsc = limited(net, 3).vsc.loc[1]
    currents = vsc[["i_a_ka", "i_b_ka", "i_c_ka"]]
    assert currents.max() == approx(38 / np.sqrt(3) / 110) and currents.min() < 0.9 * currents.max()
    net.vsc.at[1, "sn_mva"] = 2
    with pytest.raises(pp_acdc.NotConverged, match="negative-sequence currents of vsc 1"):
        limited(net, 3)


def test_an_overloaded_grid_former_is_named():
    with pytest.raises(pp_acdc.NotConverged, match="vsc 1 must hold the AC"):
        limited(offshore(sn_mva=30))
