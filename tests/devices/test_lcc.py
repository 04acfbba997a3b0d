"""Line-commutated converters in a grid: closed forms, the order of their limits, and their errors."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs, findings, solve
from nets.every_device import thyristors
from nets.small import add_line
from pytest import approx

import pp_acdc

VALVES = {"vn_valve_kv": 210.0, "x_ohm": 13.0, "bridges": 2}
TAPS = {"tap_control": "continuous", "tap_min": 0.9, "tap_max": 1.1}
IDEAL_KV = 2 * 3 * np.sqrt(2) / np.pi * 210  # U₀ at 1 pu and tap 1
DROP_OHM = 2 * 3 / np.pi * 13


def two_grids():
    """Stiff AC buses 0 and 1, and a 500 kV line of 5 ohm."""
    net = pp.create_empty_network()
    for bus in pp.create_buses(net, 2, 345.0):
        pp.create_ext_grid(net, bus)
    pp_acdc.create_dc_line(net, *pp_acdc.create_dc_buses(net, 2, 500.0), 500.0, 0.01)
    return net


def scheme(rectifier=None, inverter=None):
    net = two_grids()
    pp_acdc.create_lcc(net, 0, 0, "rectifier", **{"mode": "i", "i_ka": 2.0, **VALVES, **(rectifier or {})})
    pp_acdc.create_lcc(net, 1, 1, "inverter", **{"mode": "vdc", "vm_dc_pu": 0.96, **VALVES, **(inverter or {})})
    return net


@both_runs
@pytest.mark.parametrize("order", [{"mode": "i", "i_ka": 1.5}, {"mode": "p", "p_mw": 731.25}], ids=["i", "p"])
def test_an_lcc_feeds_a_vsc(phases, order):
    net = two_grids()
    pp_acdc.create_lcc(net, 0, 0, "rectifier", **order, **VALVES)
    pp_acdc.create_vsc(net, 1, 1, "vdc_q", vm_dc_pu=0.96)
    result = solve(net, phases)
    alpha = np.arccos((487.5 + DROP_OHM * 1.5) / IDEAL_KV)
    end = np.arccos(np.cos(alpha) - np.sqrt(2) * 13 * 1.5 / 210)
    tan_phi = (2 * (end - alpha) + np.sin(2 * alpha) - np.sin(2 * end)) / (np.cos(2 * alpha) - np.cos(2 * end))
    found = result.lcc.loc[0, ["p_mw", "q_mvar", "alpha_degree", "overlap_degree"]].tolist()
    assert found == approx([731.25, 731.25 * tan_phi, np.rad2deg(alpha), np.rad2deg(end - alpha)], rel=1e-9)
    assert result.vsc.p_mw[0] == approx(-480 * 1.5)


def test_a_falling_voltage_moves_the_tap_then_the_angle_then_the_current():
    net, voltages = scheme(TAPS), np.linspace(1.05, 0.8, 51)
    steps = pp_acdc.run_batch(net, {"ext_grid.vm_pu": pd.DataFrame({0: voltages})}, ["res_lcc"])
    assert steps.converged.all()
    regimes = steps["res_lcc.limited"].drop_duplicates().to_numpy().tolist()
    assert regimes == [["", ""], ["min_tap", ""], ["min_angle,min_tap", ""], ["min_angle,min_tap", "current"]]
    assert steps["res_lcc.alpha_degree"][0].iloc[[0, -1]].tolist() == approx([15, 5])
    assert steps["res_lcc.i_dc_ka"][1].iloc[[0, -1]].tolist() == approx([2, 1.8])
    lowest_kv = IDEAL_KV * 0.8 / 0.9 * np.cos(np.deg2rad(5)) - DROP_OHM * 1.8
    assert steps["res_lcc.vm_dc_pu"][0].iloc[-1] == approx(lowest_kv / 500)
    for step, net.ext_grid.at[0, "vm_pu"] in enumerate(voltages):
        assert solve(net).lcc.q_mvar.tolist() == approx(steps["res_lcc.q_mvar"].loc[step].tolist())


def test_a_stepped_tap_takes_the_step_nearest_to_the_continuous_one():
    smooth = solve(scheme(TAPS)).lcc.tap[0]
    stepped = solve(scheme(TAPS | {"tap_control": "stepped", "tap_step": 0.0125})).lcc
    assert stepped.tap[0] == approx(1 + 0.0125 * round((smooth - 1) / 0.0125))
    assert np.cos(np.deg2rad(stepped.alpha_degree[0])) == approx((490 + DROP_OHM * 2) * stepped.tap[0] / IDEAL_KV)


def test_back_to_back_and_multi_terminal():
    net = scheme()
    net.lcc["dc_bus"], net.dc_line["in_service"] = 0, False
    pp_acdc.create_lcc(net, 1, 0, "inverter", "p", p_mw=-240.0, **VALVES)
    assert solve(net).lcc.i_dc_ka.tolist() == approx([-2, 1.5, 0.5])


@both_runs
def test_a_bipole_with_an_lcc_and_a_vsc_in_series(phases):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 345.0))
    start, end = (pp_acdc.create_dc_poles(net, 500.0) for _ in range(2))
    middle = pp_acdc.create_dc_bus(net, 500.0, level_pu=0.5)
    pp_acdc.create_dc_bipole_line(net, start, end, 500.0, 0.01)
    pp_acdc.create_dc_ground(net, end.neutral)
    poles = [start.plus, start.minus]
    pp_acdc.create_lccs(net, 0, poles, "rectifier", "i", i_ka=[1.0, 1.4], return_dc_bus=start.neutral, **VALVES)
    pp_acdc.create_lcc(net, 0, end.minus, "inverter", "vdc", vm_dc_pu=0.96, return_dc_bus=end.neutral, **VALVES)
    pp_acdc.create_lcc(net, 0, end.plus, "inverter", "vdc", return_dc_bus=middle, **VALVES | {"bridges": 1})
    pp_acdc.create_vsc(net, 0, middle, "vdc_q", return_dc_bus=end.neutral)
    result = solve(net, phases)
    assert abs(result.dc_line.i_from_ka).tolist() == approx([1, 0.4, 1.4])
    assert [result.vsc.p_mw[0], *result.lcc.p_mw[2:]] == approx([-250, -480 * 1.4, -250])


def test_a_current_that_would_reverse():
    net = scheme({"mode": "vdc", "vm_dc_pu": 0.95, "r_comp_ohm": 1.0})
    with pytest.raises(pp_acdc.NotConverged, match="current of lcc 0, 1 would reverse"):
        solve(net)
    assert findings(scheme({"mode": "p", "p_mw": -100.0}))[0] == {("lcc", 0, "p_mw")}


def test_an_overlap_beyond_sixty_degrees():
    net = two_grids()
    pp_acdc.create_lcc(net, 0, 0, "rectifier", "i", i_ka=8.5, **VALVES)
    pp_acdc.create_vsc(net, 1, 1, "vdc_q", vm_dc_pu=0.58)
    with pytest.raises(pp_acdc.NotConverged, match="overlap of lcc 0 would exceed 60 degrees"):
        solve(net)


def test_a_grid_too_weak_for_the_link():
    net = scheme({"mode": "p", "p_mw": 900.0})
    net.ext_grid.at[1, "bus"] = pp.create_bus(net, 345.0)
    add_line(net, 1, 2, km=400)
    with pytest.raises(pp_acdc.NotConverged, match="AC grid is too weak for lcc 1"):
        solve(net)


def test_it_cannot_form_its_ac_grid():
    net = scheme()
    net.ext_grid.at[1, "in_service"] = False
    pp.create_load(net, 1, 100.0)
    assert "nothing holds the voltage" in findings(net)[1]


def test_the_cigre_benchmark_is_at_its_rated_point():
    result = solve(pp_acdc.networks.cigre_hvdc())
    assert result.dc_bus.v_kv.tolist() == approx([505, 500, 495], abs=0.01)
    assert result.bus.vm_pu[[1, 2]].tolist() == approx([1, 1], abs=1e-4)
    assert [result.lcc.alpha_degree[0], result.lcc.gamma_degree[1]] == approx([15, 15], abs=0.02)


def test_outages_and_the_ac_equivalent():
    net = pp_acdc.networks.cigre_hvdc()
    assert pp_acdc.run_n_minus_1(net, "lcc").outages.converged.to_dict() == {"lcc 0": True, "lcc 1": True}
    with pytest.raises(KeyError, match="runpp cannot see"):
        pp.runpp(copy.deepcopy(net), numba=False)
    plain = pp_acdc.ac_equivalent(net)
    pp.runpp(plain, numba=False, init="results")
    assert "lcc" not in plain and plain.load.lcc.tolist() == [0, 1]
    assert plain.res_bus.vm_pu.tolist() == approx(solve(net).bus.vm_pu.tolist(), abs=1e-7)


def test_a_blank_angle_is_in_force_in_sensitivities():
    net, key = thyristors(), ("res_lcc.q_mvar", "lcc.angle_degree")
    blank = pp_acdc.sensitivities(net, key[1], key[0])[key]
    net.lcc["angle_degree"] = [15.0, 18.0] * 3
    assert blank.loc[0, 0] > 0.1
    np.testing.assert_allclose(blank, pp_acdc.sensitivities(net, key[1], key[0])[key], atol=1e-9)
