"""DC-only nets and DC transformers, against closed forms."""

import numpy as np
import pandapower as pp
import pytest
from checks.results import assert_balanced
from checks.runs import both_runs, findings, solve
from nets.small import cable
from pytest import approx

import pp_acdc


@both_runs
def test_source_cable_and_load(phases):
    result = solve(cable(), phases)
    kv = (0.75 + np.sqrt(0.75**2 - 4 * 0.04 * 0.05)) / 2
    assert result.dc_bus.vm_pu[1] == approx(0.99643, abs=5e-6)
    expected = {"p_to_mw": -0.05, "i_ka": 0.05 / kv, "pl_mw": 0.04 * (0.05 / kv) ** 2, "loading_percent": 50 / kv}
    assert result.dc_line.loc[0, list(expected)].to_dict() == approx(expected, abs=1e-5, rel=1e-6)
    assert result.dc_source.p_mw[0] == approx(0.75 * 0.05 / kv)


def test_constant_impedance_and_current_loads():
    ohm = 0.75**2 / 0.05
    assert solve(cable(const_z_percent=100)).dc_bus.vm_pu[1] == approx(ohm / (ohm + 0.04))
    result = solve(cable(0.1, scaling=0.5, const_i_percent=100))
    assert result.dc_bus.vm_pu[1] == approx(1 - 0.04 * (0.05 / 0.75) / 0.75)
    assert result.dc_load.p_mw[0] == approx(0.05 * result.dc_bus.vm_pu[1])


def test_source_resistance_parallel_circuits_and_leakage():
    net = cable()
    net.dc_source[["vm_pu", "r_ohm"]] = 1.02, 0.1
    net.dc_line[["parallel", "df"]] = 2, 0.5
    result, volts = solve(net), 1.02 * 0.75
    kv = (volts + np.sqrt(volts**2 - 4 * 0.12 * 0.05)) / 2
    assert result.dc_bus.vm_pu[1] == approx(kv / 0.75)
    assert result.dc_line.loading_percent[0] == approx(100 * 0.05 / kv / 0.1)
    assert_balanced(net)

    net = cable(0)
    net.dc_line["g_us_per_km"] = 1000.0
    assert solve(net).dc_source.p_mw[0] == approx(0.75**2 * 500e-6, rel=1e-4)


def two_levels(**trafo):
    net = pp.create_empty_network()
    pp_acdc.create_dc_buses(net, 2, [10.0, 1.0])
    pp_acdc.create_dc_source(net, 0, 1.02)
    pp_acdc.create_dc_load(net, 1, 0.5)
    pp_acdc.create_dc_trafo(net, 0, 1, **{"r_ohm": 0.02, "loss_a_mw": 0.004, "sn_mva": 1.0, **trafo})
    return net


@both_runs
def test_ratio(phases):
    net = two_levels(ratio=1.05)
    result, no_load = solve(net, phases), 1.02 / 1.05
    kv = (no_load + np.sqrt(no_load**2 - 4 * 0.02 * 0.5)) / 2
    loss = 0.004 + 0.02 * (0.5 / kv) ** 2
    assert result.dc_bus.vm_pu[1] == approx(kv)
    assert result.dc_trafo.iloc[0, :4].tolist() == approx([0.5 + loss, -0.5, loss, 100 * (0.5 + loss)])
    assert_balanced(net, phases)


@both_runs
def test_holding_either_side(phases):
    net = two_levels(mode="vm_lv", vm_pu=0.98)
    result = solve(net, phases)
    assert result.dc_bus.vm_pu[1] == approx(0.98)
    assert result.dc_trafo.pl_mw[0] == approx(0.004 + 0.02 * (0.5 / 0.98) ** 2)

    net.dc_trafo["mode"], net.dc_source["dc_bus"], net.dc_load["dc_bus"] = "vm_hv", 1, 0
    result = solve(net, phases)
    assert result.dc_bus.vm_pu.tolist() == approx([0.98, 1.02])
    assert result.dc_trafo.p_hv_mw[0] == approx(-0.5)
    assert_balanced(net, phases)


@both_runs
def test_set_power_needs_a_holder_on_each_side(phases):
    net = two_levels(mode="p", p_mw=0.2)
    assert findings(net, phases)[0] == {("dc_bus", 1, "")}
    pp_acdc.create_dc_source(net, 1)
    assert solve(net, phases).dc_trafo.p_hv_mw[0] == approx(0.2)
    assert_balanced(net, phases)


def test_parallel_holders_share_by_rating():
    net = two_levels(mode="vm_lv")
    pp_acdc.create_dc_trafo(net, 0, 1, "vm_lv", sn_mva=4.0)
    assert solve(net).dc_trafo.p_lv_mw.tolist() == approx([-0.1, -0.4])


def test_rigid_ratios_that_leave_the_power_undefined():
    net = two_levels(r_ohm=0)
    assert solve(net).dc_bus.vm_pu[1] == approx(1.02)
    pp_acdc.create_dc_source(net, 1, 1.02)
    assert findings(net)[0] == {("dc_trafo", 0, "r_ohm")}
    net.dc_source.at[1, "in_service"] = False
    pp_acdc.create_dc_trafo(net, 0, 1)
    assert findings(net)[0] == {("dc_trafo", 0, "r_ohm"), ("dc_trafo", 1, "r_ohm")}


def test_loss_of_supply_crosses_a_transformer():
    net = two_levels(mode="vm_lv")
    pp_acdc.create_dc_source(net, pp_acdc.create_dc_bus(net, 1.0))
    net.dc_source.at[0, "in_service"] = False
    with pytest.warns(pp_acdc.NetworkWarning, match="dc_load 0: unsupplied, so 0.5 MW of load are dropped"):
        result = solve(net)
    assert result.dc_bus.vm_pu.isna().tolist() == [True, True, False]
    assert result.dc_load.p_mw[0] == result.dc_trafo.p_hv_mw[0] == 0
