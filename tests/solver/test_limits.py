"""Limits and dead bands: the operating point is found, and a limit binds only where a control pushes against it."""

import copy

import numpy as np
import pandapower as pp
import pytest
from checks.runs import both_runs, solve
from hypothesis import given
from hypothesis import strategies as st
from nets.small import add_line, feeder, star
from pytest import approx

import pp_acdc

ENFORCED = {"enforce_vsc_limits": True}


@both_runs
def test_a_resistive_load_fixes_the_voltage_inside_the_dead_band(phases):
    net = star({"mode": "droop_q", "p_mw": 50, "droop_mw_per_pu": 1000, "deadband_pu": 0.02})
    pp_acdc.create_dc_load(net, 0, 51.0, const_z_percent=100)
    assert solve(net, phases).dc_bus.vm_pu[0] == approx(np.sqrt(50 / 51))


@both_runs
def test_voltage_margin_control(phases):
    net = star("vdc_q", {"mode": "vdc_q", "vm_dc_pu": 1.3, "max_p_mw": 80})
    result = solve(net, phases, **ENFORCED)
    assert result.vsc.p_mw[1] == approx(80) and result.vsc.limited.tolist() == ["", "max_p"]
    assert result.dc_bus.v_kv[1] == approx(100 + np.sqrt(100**2 + 3 * 80))


@both_runs
def test_a_voltage_that_sags_as_a_converter_gives_up_q_for_p_is_no_collapse(phases):
    """Raising all voltage set points raises the DC load, and lowers the AC voltage. Yet the point is stable."""
    q = 14.0
    p = np.sqrt(100**2 - q**2)
    net = star({"mode": "vdc_q", "q_mvar": -50, "sn_mva": 100, "priority": "p"})
    net.ext_grid.vm_pu = 1.0
    net.line[["length_km", "r_ohm_per_km", "c_nf_per_km"]] = 30.0, 0.0, 0.0
    net.load[["p_mw", "q_mvar"]] = -p, q  # at 1 pu, the line carries nothing
    pp_acdc.create_dc_load(net, 0, p, const_z_percent=100)
    result = solve(net, phases, **ENFORCED)
    assert result.vm(1) == approx(1) and result.vsc.q_mvar[0] == approx(-q) and result.vsc.limited[0] == "current"


def test_a_bound_on_q_leaves_room_for_p():
    net = star({"mode": "vdc_vac", "vm_pu": 1.1, "sn_mva": 100, "min_q_mvar": -30, "priority": "q"})
    pp_acdc.create_dc_load(net, 0, 50.0)
    assert solve(net, **ENFORCED).vsc.loc[0, ["p_mw", "q_mvar"]].tolist() == approx([50, -30])


def test_a_small_holder_beside_converters_that_ask_for_too_much():
    holder = {"mode": "droop_q", "p_mw": 90, "droop_mw_per_pu": 3000, "sn_mva": 5}
    net = star(holder, {"mode": "p_q", "p_mw": 140, "max_p_mw": 100}, {"mode": "p_q", "p_mw": -98})
    result = solve(net, **ENFORCED)
    assert result.vsc.limited.tolist() == ["", "max_p", ""]
    assert result.vsc.p_mw[0] == approx(90 - 3000 * (result.dc_bus.vm_pu[0] - 1))


def test_a_generator_is_released_on_request():
    net = star("vdc_q", "p_q")
    net.line.at[1, "from_bus"], net.line["length_km"], net.load["q_mvar"] = 1, [50.0, 5.0], [30.0, 0.0]
    pp.create_gen(net, 1, 10, 1.0, min_q_mvar=-20, max_q_mvar=100)
    right = copy.deepcopy(net)
    pp.create_gen(net, 2, 10, 1.03, min_q_mvar=-10, max_q_mvar=10)
    pp.create_sgen(right, 2, 10, 10)
    with pytest.warns(pp_acdc.NetworkWarning, match="gen 0: .* release_q_lims=True frees it"):
        assert solve(net, enforce_q_lims=True).gen.q_mvar.tolist() == approx([-20, 10])
    assert solve(net, enforce_q_lims=True, release_q_lims=True).bus.vm_pu.tolist() == approx(
        solve(right).bus.vm_pu.tolist()
    )


@given(st.floats(-60, 60), st.sampled_from([0.0, 2.0]))
def test_a_battery_and_a_diode_beside_a_droop(load_mw, r_ohm):
    net = star({"mode": "droop_q", "droop_mw_per_pu": 1000})
    pp_acdc.create_dc_load(net, 0, load_mw)
    pp_acdc.create_dc_source(net, 0, r_ohm=r_ohm, min_p_mw=0.0, max_p_mw=20.0)
    result = solve(net, **ENFORCED)
    u, supplied, limited = result.dc_bus.vm_pu[0], result.dc_source.p_mw[0], result.dc_source.limited[0]
    assert supplied + 1000 * (1 - u) == approx(load_mw, abs=1e-7) and -1e-8 <= supplied <= 20 + 1e-8
    wants_more = 1 - u - r_ohm * supplied / u / 200**2
    assert limited == ("max_p" if wants_more > 1e-8 else "min_p" if wants_more < -1e-8 else limited)
    assert supplied == approx({"max_p": 20, "min_p": 0}[limited], abs=1e-7) if limited else abs(wants_more) < 1e-7


def test_a_battery_too_small_for_its_load_is_named():
    net = star({"mode": "p_q", "p_mw": -1.5})
    pp_acdc.create_dc_source(net, 0, r_ohm=0.1, max_p_mw=0.5)
    with pytest.raises(pp_acdc.NotConverged, match="dc_source 0 must hold the DC voltage of dc_bus 0"):
        solve(net, **ENFORCED)


@pytest.mark.parametrize("mode", ["ratio", "p", "vm_lv"])
def test_a_dc_transformer_keeps_to_its_rating(mode):
    net = star("vdc_q")
    low = pp_acdc.create_dc_bus(net, 20.0)
    pp_acdc.create_dc_trafo(net, 0, low, mode, p_mw=30.0, loss_a_mw=0.1, sn_mva=10.0)
    pp_acdc.create_dc_source(net, low, 0.98, droop_mw_per_pu=500.0)
    pp_acdc.create_dc_load(net, low, 25.0)
    assert solve(net).dc_trafo.loading_percent[0] > 200
    result = solve(net, **ENFORCED)
    assert result.dc_trafo.loc[0, ["p_hv_mw", "limited"]].tolist() == [approx(10), "rating"]
    assert result.dc_bus.vm_pu[low] == approx(0.98 - 15.1 / 500)


@both_runs
def test_the_modulation_index_bounds_the_reactive_power(phases):
    net = star({"mode": "vdc_q", "q_mvar": -90, "x_ohm": 20.0, "max_modulation_index": 1.0})
    vsc = solve(net, phases, **ENFORCED).vsc.loc[0]
    bus_kv, bridge_kv = 110 * vsc.vm_pu, 200 / 2 * np.sqrt(3 / 2)
    assert vsc.q_mvar == approx(-bus_kv * (bridge_kv - bus_kv) / 20) and vsc.limited == "modulation"


@both_runs
@pytest.mark.parametrize("vm_pu", [0.97, 1.015, 1.06])
def test_q_follows_the_voltage_outside_its_dead_band(phases, vm_pu):
    net = star({"mode": "vdc_qdroop", "q_mvar": 2, "vm_pu": vm_pu, "q_droop_mvar_per_pu": 400, "q_deadband_pu": 0.01})
    vsc = solve(net, phases).vsc.loc[0]
    error = vsc.vm_pu - vm_pu
    assert vsc.q_mvar == approx(2 + 400 * (error - np.clip(error, -0.01, 0.01)))
    assert (abs(error) < 0.01) == (vm_pu == 1.015)


def test_limits_that_do_not_bind_change_nothing():
    net = star(
        "vdc_vac", {"mode": "p_q", "p_mw": 30}, {"mode": "droop_q", "droop_mw_per_pu": 500, "deadband_pu": 0.001}
    )
    add_line(net, 1, 2)
    free = solve(net).vsc
    net.vsc["sn_mva"], net.vsc["max_p_mw"] = (
        1.001 * np.hypot(free.p_mw, free.q_mvar) / free.vm_pu + 1e-3,
        free.p_mw + 1e-3,
    )
    np.testing.assert_allclose(solve(net, **ENFORCED).vsc[["p_mw", "q_mvar"]], free[["p_mw", "q_mvar"]], atol=1e-7)


def balancing_converter(s_mva, priority):
    """It carries the negative sequence of a one-phase load, which moves its circles of rated current off the origin."""
    net = feeder()
    pp.create_asymmetric_load(net, 2, p_b_mw=0.02)
    pp_acdc.create_dc_source(net, pp_acdc.create_dc_bus(net, 0.8))
    sequences = {"r2_ohm": 0.0, "x2_ohm": 0.0, "zero_seq_mode": "current"}
    pp_acdc.create_vsc(net, 2, 0, mode="p_q", p_mw=s_mva.real, q_mvar=s_mva.imag, priority=priority, **sequences)
    return net, np.sqrt(3) * 0.4 * solve(net, 3).vsc.i_ka[0]


@pytest.mark.parametrize("priority", ["p", "q"])
@pytest.mark.parametrize("degrees", range(15, 360, 45))
def test_an_unbalanced_converter_just_within_its_rating_keeps_both_set_points(priority, degrees):
    s_mva = 0.02 * np.exp(1j * np.deg2rad(degrees))
    net, needed_mva = balancing_converter(s_mva, priority)
    net.vsc["sn_mva"] = 1.001 * needed_mva
    vsc = solve(net, 3, **ENFORCED).vsc.loc[0]
    assert (vsc.p_pos_mw + 1j * vsc.q_pos_mvar, vsc.limited) == (approx(s_mva), "")


def test_an_unbalanced_converter_gives_up_only_as_much_p_as_its_q_needs():
    """Some P lowers its largest phase current: with none, this Q would not fit."""
    net, needed_mva = balancing_converter(-0.02 + 0.02j, "q")
    net.vsc["sn_mva"] = rating = 0.99 * balancing_converter(0.02j, "q")[1]
    assert rating < needed_mva
    vsc = solve(net, 3, **ENFORCED).vsc.loc[0]
    assert (vsc.q_pos_mvar, vsc.loading_percent, vsc.limited) == (approx(0.02), approx(100), "current")
    assert -0.02 < vsc.p_pos_mw < -0.001


def test_a_filter_that_moves_the_bridge_current_off_the_origin_costs_no_power():
    net = star("vdc_q", {"mode": "p_q", "p_mw": 30, "q_mvar": -8, "b_filter_us": 600, "limit_side": "bridge"})
    net.vsc.loc[1, "sn_mva"] = 1.001 * np.sqrt(3) * 110 * solve(net).vsc.i_bridge_ka[1]
    vsc = solve(net, **ENFORCED).vsc.loc[1]
    assert (vsc.p_mw, vsc.q_mvar, vsc.limited) == (approx(30), approx(-8), "")
