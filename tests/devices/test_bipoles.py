"""Grids with several conductors, against closed forms and Kirchhoff's laws."""

import copy
import runpy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.paths import SHARED, needs_shared
from checks.results import assert_kirchhoff
from checks.runs import both_runs, findings, solve
from hypothesis import given
from hypothesis import strategies as st
from nets.bipoles import bipole, random_grid
from nets.small import LOSSES, STATION
from pytest import approx

import pp_acdc
from pp_acdc import toolbox


def current(kv, ohm, mw):
    """What a constant power draws from a voltage behind a resistance."""
    return (kv - np.sqrt(kv**2 - 4 * ohm * mw)) / (2 * ohm)


def without_minus_pole(**arguments):
    net = bipole(**arguments)
    net.vsc.loc[[1, 3], "in_service"] = False
    return net


@needs_shared
@pytest.mark.parametrize("path", sorted(SHARED.glob("dc/*.json")), ids=lambda path: path.stem)
def test_reference_cases(path):
    good, text = runpy.run_path(str(SHARED / "check_dc.py"))["check"](path)
    assert good, text


@given(st.integers(0, 10**6), st.sampled_from([1, 3]))
def test_random_grids_meet_kirchhoffs_laws(seed, phases):
    net = random_grid(seed)
    results = solve(net, phases)
    assert_kirchhoff(results)
    assert abs(results.dc_bus.vm_pu - net.dc_bus.level_pu).max() < 0.15
    assert abs(toolbox.power_balance(net, phases == 3).mismatch_mw).max() < 1e-6


@both_runs
@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("mode", ["p_q", "p_vac", "vdc_q", "vdc_vac", "droop_q", "droop_vac", "grid_forming"])
def test_a_balanced_bipole_equals_its_one_conductor_equivalent(mode, limits, phases):
    """Two poles in series on the DC side, and in parallel on the AC side."""
    net = bipole((-60.0, -60.0), **STATION, **LOSSES)
    net.vsc.loc[[2, 3], ["mode", "vm_dc_pu", "droop_mw_per_pu", "vm_pu", "sn_mva"]] = mode, 0.995, 900.0, 1.001, 55.0
    if mode == "grid_forming":
        net.line.loc[1, "in_service"] = False
        pp.create_load(net, 2, 80.0, 10.0)
    single = copy.deepcopy(net)
    toolbox.drop_dc_buses(single, [2, 5])
    single.vsc["return_dc_bus"] = np.nan
    toolbox.drop_dc_buses(single, [1, 4])
    single.dc_bus["vn_kv"] *= 2
    single.dc_line["r_ohm_per_km"] *= 2
    single.vsc[["p_mw", "droop_mw_per_pu", "sn_mva", "loss_a_mw", "pl_dc_mw", "r_dc_ohm", "b_filter_us"]] *= 2
    single.vsc[["r_trafo_ohm", "x_trafo_ohm", "r_ohm", "x_ohm", "loss_c_rec_ohm", "loss_c_inv_ohm"]] /= 2

    found, right = (solve(each, phases, enforce_vsc_limits=limits, tolerance_mva=1e-10) for each in (net, single))
    np.testing.assert_allclose(found.bus, right.bus, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found.dc_bus.vm_pu, np.kron(right.dc_bus.vm_pu, [1, 0, -1]), rtol=0, atol=1e-9)
    for column, share in {"p_mw": 0.5, "q_mvar": 0.5, "p_dc_mw": 0.5, "vm_dc_pu": 1, "loading_percent": 1}.items():
        np.testing.assert_allclose(found.vsc[column], np.repeat(right.vsc[column], 2) * share, rtol=0, atol=1e-9)
    assert found.vsc.limited.tolist() == np.repeat(right.vsc.limited, 2).tolist()
    assert found.dc_line.i_from_ka.tolist() == approx(np.array([1, 0, -1]) * right.dc_line.i_from_ka[0], abs=1e-9)


@both_runs
def test_one_pole_on_the_metallic_return(phases):
    results, ka = solve(without_minus_pole(), phases), current(200, 3 + 5, 90)
    assert results.dc_line.i_from_ka.tolist() == approx([ka, -ka, 0])
    assert results.dc_bus.v_kv.tolist() == approx([200, 0, np.nan, 200 - 3 * ka, 5 * ka, np.nan], nan_ok=True)
    assert results.dc_ground.i_ka[0] == approx(0, abs=1e-9)


def test_one_pole_on_the_earth_return():
    net = without_minus_pole(ground_ohm=(0.4, 0.6), metallic_return=False)
    net.dc_ground["max_i_ka"] = 0.5
    results, ka = solve(net), current(200, 3 + 1, 90)
    assert results.dc_ground.i_ka.tolist() == approx([-ka, ka])
    assert results.dc_ground.pl_mw.tolist() == approx([0.4 * ka**2, 0.6 * ka**2])
    assert results.dc_ground.loading_percent.tolist() == approx([200 * ka] * 2)
    assert_kirchhoff(results)


@pytest.mark.parametrize(("metallic_return", "ohm"), [(True, 3 + 15 / 8), (False, 3 + 3)])
def test_the_dead_poles_conductor_in_the_return(metallic_return, ohm):
    net = without_minus_pole(metallic_return=metallic_return)
    pp_acdc.create_dc_switches(net, [1, 4], [2, 5])
    results = solve(net)
    assert results.vsc.i_dc_ka[2] == approx(current(200, ohm, 90))
    assert_kirchhoff(results)


def test_a_rigid_bipole_carries_one_current():
    net = bipole(metallic_return=False)
    net.vsc.loc[3, ["mode", "vm_dc_pu"]] = "vdc_q", 0.98
    results, ka = solve(net), current(400 - 196, 6, 90)
    assert results.vsc.i_dc_ka.tolist() == approx([-ka, ka, ka, -ka])
    assert results.dc_bus.v_kv[4] == approx(-200 + 3 * ka + 196)


def test_an_unearthed_grid_has_the_earthed_ones_currents():
    earthed, floating = solve(bipole()), solve(bipole(ground_ohm=(None, None)))
    assert floating.dc_line.i_from_ka.tolist() == approx(earthed.dc_line.i_from_ka.tolist())
    assert (floating.dc_bus.vm_pu - floating.net.dc_bus.level_pu).mean() == approx(0, abs=1e-12)


def test_a_balancer_halves_the_voltage():
    net = pp.create_empty_network()
    plus, neutral, minus = pp_acdc.create_dc_poles(net, 0.375)
    pp_acdc.create_dc_source(net, plus, return_dc_bus=minus)
    pp_acdc.create_dc_trafo(net, plus, minus, hv_return_dc_bus=neutral, lv_return_dc_bus=neutral)
    pp_acdc.create_dc_load(net, minus, 0.03, return_dc_bus=neutral)
    results = solve(net)
    assert results.dc_bus.vm_pu.tolist() == approx([1, 0, -1])
    assert results.dc_trafo.p_hv_mw[0] == approx(0.015)
    assert results.dc_source.i_dc_ka[0] == approx(-0.04)


def test_a_line_without_resistance_is_a_switch():
    net = without_minus_pole()
    net.dc_line.loc[1, "r_ohm_per_km"] = 0.0
    ka = current(200, 3, 90)
    assert solve(net).dc_line.i_from_ka.tolist() == approx([ka, -ka, 0])


def test_a_batch_equals_single_runs():
    net = bipole(ground_ohm=(0.5, 1.0), sn_mva=100.0, **LOSSES)
    powers = pd.DataFrame({2: [-90.0, 0.0, 130.0], 3: [-90.0, 50.0, -20.0]})
    outputs = ["res_dc_bus", "res_dc_ground", "res_vsc"]
    batch = pp_acdc.run_batch(net, {"vsc.p_mw": powers}, outputs, enforce_vsc_limits=True)
    for step, row in powers.iterrows():
        net.vsc.loc[row.index, "p_mw"] = row
        solve(net, enforce_vsc_limits=True)
        for table, column in [("res_dc_bus", "v_kv"), ("res_dc_ground", "i_ka"), ("res_vsc", "i_dc_ka")]:
            assert batch[f"{table}.{column}"].loc[step].tolist() == approx(net[table][column].tolist(), abs=1e-7)


def test_a_pole_without_a_holder_is_not_supplied_by_the_neutral():
    net = bipole()
    net.vsc.loc[1, "in_service"] = False
    assert findings(net)[0] == {("dc_bus", 2, ""), ("dc_bus", 5, "")}
    with pytest.warns(pp_acdc.NetworkWarning):
        results = solve(net, uncontrolled_dc="disconnect")
    assert results.vsc.i_dc_ka.tolist() == approx(np.array([-1, 0, 1, 0]) * current(200, 8, 90))


def rows_named(net):
    found, message = findings(net)
    return {(table, index) for table, index, _ in found}, message


def test_a_loop_of_holders_is_named():
    net = bipole()
    pp_acdc.create_dc_source(net, 0, return_dc_bus=2)
    rows, message = rows_named(net)
    assert rows == {("vsc", 0), ("vsc", 1), ("dc_source", 0)} and "loop" in message


@pytest.mark.parametrize("make", [bipole, without_minus_pole])
def test_a_missing_return_path_is_named(make):
    rows, message = rows_named(make(metallic_return=False))
    assert rows & {("vsc", 2), ("dc_bus", 4)} and "return" in message and "vsc 2" in message


def test_a_device_between_equal_levels_is_named():
    net = bipole()
    pp_acdc.create_dc_load(net, 0, 1.0, return_dc_bus=3)
    pp_acdc.create_dc_sgen(net, 1, 1.0)
    rows, message = rows_named(net)
    assert rows == {("dc_load", 0), ("dc_sgen", 0)} and "level" in message


def test_a_short_circuit_through_switches_is_named():
    net = bipole()
    spare = pp_acdc.create_dc_bus(net, 200.0)
    pp_acdc.create_dc_switches(net, [0, spare, 4], [spare, 1, 5], closed=[True, True, False])
    rows, message = rows_named(net)
    assert {("dc_switch", 0), ("dc_switch", 1)} <= rows and ("dc_switch", 2) not in rows
    assert "short" in message and "vsc 0" in message


def test_a_line_between_live_poles_is_a_short_circuit():
    net = bipole()
    net.dc_line.loc[[0, 2], "to_dc_bus"] = 5, 3
    rows, message = rows_named(net)
    assert rows >= {("dc_line", 0), ("dc_line", 2)} and "level" in message


def test_a_ground_on_a_live_pole_is_a_short_circuit():
    net = bipole()
    pp_acdc.create_dc_ground(net, 3)
    rows, message = rows_named(net)
    assert ("dc_ground", 1) in rows and "short" in message


def test_the_helpers_name_and_label_their_rows():
    net = bipole()
    c = pp_acdc.create_dc_poles(net, 200.0, "C", min_vm_pu=0.9, max_vm_pu=1.05, max_neutral_pu=0.02, geodata=(1, 2))
    assert net.dc_bus.loc[list(c), ["min_vm_pu", "max_vm_pu"]].to_numpy().tolist() == [
        [0.9, 1.05], [-0.02, 0.02], [-1.05, -0.9]
    ]  # fmt: skip
    lines = pp_acdc.create_dc_bipole_line(net, (3, 4, 5), c, 10.0, std_type="cable 200 kV", max_return_i_ka=1.0)
    assert net.dc_line.max_i_ka[list(lines)].tolist() == [1.962, 1.0, 1.962]
    assert net.dc_line.circuit.tolist() == ["circuit 1"] * 3 + ["circuit 2"] * 3
    pp_acdc.create_vsc_bipole(net, [1, 2], c, ["p_q", "p_vac"], name="B")
    assert net.vsc.station.tolist() == ["A", "A", "B", "B", "B 1", "B 1"]
    with pytest.raises(pp_acdc.NetworkError, match="plus, neutral, minus"):
        pp_acdc.create_vsc_bipole(net, 1, 3, "p_q")


def test_the_toolbox_follows_returns_grounds_and_switches():
    net = without_minus_pole(ground_ohm=(0.5, 1.0))
    pp_acdc.create_dc_switches(net, [1, 4], [2, 5])
    pp_acdc.create_dc_load(net, 3, 5.0)
    expected = solve(net).vsc.i_dc_ka.tolist()
    toolbox.reindex_dc_buses(net, {1: 4, 4: 40})
    merged = toolbox.merge_nets(net, net)
    assert solve(merged).vsc.i_dc_ka.tolist() == approx(expected * 2)
    assert merged.vsc.station.nunique() == 4 and merged.dc_line.circuit.nunique() == 2
    assert toolbox.power_balance(merged).mismatch_mw.tolist() == approx([0] * 4, abs=1e-6)
    assert len(toolbox.select_subnet(merged, [0, 1, 2]).dc_bus) == 6
    assert toolbox.create_nxgraph(net).has_edge(("dc_bus", 4), ("dc_bus", 2), ("dc_switch", 0))
    toolbox.drop_dc_buses(net, [40])
    assert (len(net.vsc), len(net.dc_ground), len(net.dc_switch), len(net.dc_load)) == (2, 1, 1, 1)


def test_pandapowers_tables_cannot_take_a_bipole():
    with pytest.raises(pp_acdc.NetworkError) as error:
        pp_acdc.to_native(bipole())
    assert {finding.table for finding in error.value.findings} == {"dc_bus", "vsc", "dc_ground"}


def test_cigre_b4_gives_the_published_voltages():
    """As pyflow_acdc's copy of the test system has them; the rest is about 3 MW of converter losses."""
    published = {
        "BmC1": 1.01057, "BbB1": 0.998161, "BbB1s": 1.00489, "BbB2": 0.98351, "BbC2": 1.01456, "BbD1": 1.01529,
        "BbE1": 1.00906, "BmB3": 0.986679, "BmB5": 0.998151, "BmE1": 1.01305, "BmF1": 1.00764, "BbB4": 0.992747,
    }  # fmt: skip
    net = pp_acdc.networks.cigre_b4()
    result = solve(net)
    vm = result.dc_bus.vm_pu.set_axis(net.dc_bus.name)
    for pole, sign in (("plus", 1), ("minus", -1)):
        assert {name: sign * vm[f"{name} {pole}"] for name in published} == approx(published, abs=8e-5)
    assert_kirchhoff(result)
    assert pp_acdc.run_n_minus_1(net, ["vsc.station", "dc_line.circuit"]).outages.converged.mean() > 0.9
