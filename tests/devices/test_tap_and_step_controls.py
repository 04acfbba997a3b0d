"""Tap changers, phase shifters and switched shunts that the solver moves."""

import copy
from unittest.mock import patch

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.results import assert_unchanged, input_tables
from checks.runs import TO_SEQUENCES, both_runs, findings, phasors, solve
from checks.studies import assert_equals_single_runs, assert_power_flow
from nets.controls import add_tie, add_transformer, capacitor_bank, phase_shifter, substation
from nets.small import EARTHING
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pytest import approx

import pp_acdc
from pp_acdc import NetworkWarning
from pp_acdc.options import Options
from pp_acdc.solver.batch_solver import BatchSolver
from pp_acdc.studies.prepare import build_case

BAND = {"vm_lower_pu": 1.012, "vm_upper_pu": 1.028}
both_kinds = pytest.mark.parametrize("kind", ["continuous", "stepped"])


def assert_as_if_fixed_there(net, phases=1):
    """The results are those of a run without controls, at the positions that it reports."""
    before = input_tables(net)
    results, fixed = solve(net, phases), copy.deepcopy(net)
    assert_unchanged(net, before)
    tables = [name for name in ("trafo", "trafo3w", "shunt") if len(net[name])]
    for name in tables:
        control, position = ("step_control", "step") if name == "shunt" else ("tap_control", "tap_pos")
        fixed[name][position], fixed[name][control] = getattr(results, name)[position], "fixed"
    expected = solve(fixed, phases)
    for name in ("bus", *tables):
        found = getattr(results, name)[getattr(expected, name).columns]
        pd.testing.assert_frame_equal(found, getattr(expected, name), atol=1e-6, rtol=1e-8)
    return results


@both_runs
def test_stepped_controls_agree_with_open_load_flow(phases):
    tap = solve(substation(**BAND), phases)
    assert (tap.trafo.tap_pos[0], tap.trafo.limited[0], tap.vm(3)) == (-7, "", approx(1.01662466))
    shifter = solve(phase_shifter(p_lower_mw=500, p_upper_mw=530), phases)
    assert (shifter.trafo.tap_pos[0], shifter.total("trafo", "p_hv_mw")[0]) == (-5, approx(516.483111))
    bank = solve(capacitor_bank(vm_lower_pu=0.985, vm_upper_pu=1.005), phases).shunt
    assert (bank.step[0], bank.q_mvar[0]) == (5, approx(-98.628242))


@pytest.mark.slow
@pytest.mark.parametrize("tap_side", ["hv", "lv"])
@both_kinds
def test_taps_agree_with_pandapowers_controllers(kind, tap_side):
    net = substation(kind, tap_side=tap_side, vm_set_pu=1.01, vm_lower_pu=0.99, vm_upper_pu=1.03)
    ours = solve(net).trafo.tap_pos[0]
    net.trafo["tap_pos"] = 0.0
    DiscreteTapControl(net, 0, 0.99, 1.03) if kind == "stepped" else ContinuousTapControl(net, 0, 1.01, tol=1e-9)
    assert findings(net, run_control=True)[0] == {("trafo", 0, "tap_control")}
    pp.runpp(net, run_control=True)
    assert ours == approx(net.trafo.tap_pos[0], abs=1e-5)


def test_without_load_the_tap_is_the_ratio_of_the_voltages():
    net = substation("continuous", vm_set_pu=0.98)
    net.load["scaling"] = 0.0
    assert solve(net).trafo.tap_pos[0] == approx((1.02 / 0.98 - 1) / 0.0125, abs=1e-8)


@pytest.mark.parametrize(("band", "vm_pu"), [((0.8, 1.1), None), ((1.0, np.nan), 1.0), ((np.nan, 0.9), 0.9)])
def test_a_continuous_one_stays_within_its_band_or_goes_to_the_nearer_edge(band, vm_pu):
    results = solve(substation("continuous", vm_lower_pu=band[0], vm_upper_pu=band[1]))
    assert results.vm(2) == approx(vm_pu) if vm_pu else results.trafo.tap_pos[0] == approx(0, abs=1e-9)


@both_kinds
@both_runs
def test_unbalanced_and_earthed_through_an_impedance(kind, phases):
    net = substation(kind, vm_set_pu=1, controlled_bus=3, vector_group="YNyn", xn_ohm=20.0, **EARTHING)
    pp.create_asymmetric_load(net, 3, 9, 2, 0)
    pp.create_shunt(net, 1, -10, 0.1, step=1, max_step=9, step_control=kind, vm_set_pu=1.0)
    results = assert_as_if_fixed_there(net, phases)
    held = abs(phasors(net) @ TO_SEQUENCES[1]) if phases == 3 else results.bus.vm_pu.to_numpy()
    assert held[[1, 3]] == approx(1, abs=1e-9 if kind == "continuous" else 0.007)


@pytest.mark.parametrize("tap", [{}, {"tap_side": "lv"}, {"tap_changer_type": "Ratio", "tap_step_degree": 80}])
def test_a_continuous_phase_shifter_holds_its_flow(tap):
    net = phase_shifter("continuous", p_set_mw=250, **tap, tap_step_percent=1.5 if "tap_step_degree" in tap else np.nan)
    assert assert_as_if_fixed_there(net).trafo.p_hv_mw[0] == approx(250)


@pytest.mark.parametrize(("phases", "tap_side", "at_star"), [(1, "hv", False), (3, "mv", False), (3, "hv", True)])
def test_three_windings(phases, tap_side, at_star):
    net = substation("fixed")
    net.trafo = net.trafo.iloc[:0]
    pp.create_load(net, lv := pp.create_bus(net, 20), 10, 3)
    control = {"tap_control": "continuous", "controlled_bus": 2, "vm_set_pu": 1.0, "tap_changer_type": "Ratio"}
    tap = {"tap_side": tap_side, "tap_step_percent": 1.5, "tap_neutral": 0, "tap_pos": 0, "tap_min": -9, "tap_max": 9}
    sizes = 220, 110, 20, 200, 200, 50, 12, 8, 10, 0.3, 0.3, 0.3, 50, 0.1
    pp.create_transformer3w_from_parameters(
        net, 1, 2, lv, *sizes, tap_at_star_point=at_star, vector_group="YNynd", **tap
    )
    net.trafo3w = net.trafo3w.assign(**control)
    assert assert_as_if_fixed_there(net, phases).vm(2) == approx(1)


@both_kinds
def test_tabled_taps_and_steps(kind):
    net = substation(kind, vm_set_pu=1.0, tap_min=-2, tap_max=2)
    net.trafo = net.trafo.assign(tap_dependency_table=True, id_characteristic_table=0)
    steps = {"id_characteristic": 0, "step": range(-2, 3), "voltage_ratio": [0.9, 0.96, 1, 1.03, 1.1], "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame(steps | {"vk_percent": [12, np.nan, 14, 15, 16]})
    pp.create_shunt(net, 1, 0, step=1, max_step=3, step_control=kind, vm_set_pu=1.0)
    net.shunt = net.shunt.assign(step_dependency_table=True, id_characteristic_table=0)
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": range(4), "q_mvar": [30, 0, -20, -70]}
    )
    results = assert_as_if_fixed_there(net)
    assert [results.vm(1), results.vm(2)] == approx([1, 1], abs=1e-9 if kind == "continuous" else 0.02)
    net.shunt["max_step"] = 4
    assert findings(net)[0] == {("shunt", 0, "id_characteristic_table")}


@both_kinds
def test_at_an_end_stop(kind):
    trafo, shunt = solve(substation(kind, vm_set_pu=1.1)).trafo, solve(capacitor_bank(kind, vm_set_pu=1.2)).shunt
    assert (trafo.tap_pos[0], trafo.limited[0]) == (approx(-9), "min_tap")
    assert (shunt.step[0], shunt.limited[0]) == (approx(8), "max_step")


@both_kinds
def test_a_phase_shifter_that_cannot_move_its_flow_runs_to_its_end(kind):
    net = phase_shifter(kind, p_set_mw=500)
    net.line.at[0, "in_service"] = False
    trafo = solve(net).trafo
    assert (trafo.tap_pos[0], trafo.limited[0]) == (approx(15), "max_tap")


@pytest.mark.parametrize("start", [-9, 0, -6.5, 12])
@pytest.mark.parametrize(("vm_pu", "position"), [(1.012, -6), (1.019, -7)])
def test_a_band_between_two_steps_ends_at_the_nearer(start, vm_pu, position):
    trafo = solve(substation(tap_pos=start, vm_lower_pu=vm_pu, vm_upper_pu=vm_pu + 0.001)).trafo
    assert (trafo.tap_pos[0], trafo.limited[0]) == (position, "between_steps")


def test_a_start_between_two_steps_stays_while_it_is_in_the_band():
    assert assert_as_if_fixed_there(substation(tap_pos=-6.5, **BAND)).trafo.tap_pos[0] == -6.5


@both_kinds
def test_parallel_transformers_move_together(kind):
    net = substation(kind, **BAND)
    add_transformer(net, 1, 2, 100, tap_control=kind, vm_set_pu=0.95)
    with pytest.warns(NetworkWarning, match="trafo 1, column vm_set_pu: it has nothing in common"):
        results = solve(net)
    assert results.trafo.tap_pos[0] == approx(results.trafo.tap_pos[1]) and 1.012 - 1e-9 < results.vm(2) < 1.028


def test_on_one_bus_the_tap_goes_first_and_then_one_shunt_after_the_other():
    net = substation(**BAND, tap_min=-3)
    for _ in range(2):
        pp.create_shunt(net, 2, -10, step=0, max_step=3, step_control="stepped", **BAND)
    results = solve(net)
    assert (results.trafo.tap_pos[0], *results.shunt.step) == (-3, 3, 1) and 1.012 < results.vm(2) < 1.028


def test_a_generator_goes_first_until_it_is_at_its_limit():
    net = substation(**BAND)
    pp.create_gen(net, 2, 0, 1.0, min_q_mvar=-10, max_q_mvar=10)
    trafo = solve(net).trafo
    assert (trafo.tap_pos[0], trafo.limited[0]) == (0, "held")
    results = solve(net, enforce_q_lims=True)
    assert results.trafo.tap_pos[0] < 0 and results.vm(2) == approx(1) and abs(results.gen.q_mvar[0]) < 10
    net.trafo["tap_control"] = "continuous"
    with pytest.warns(NetworkWarning, match="it stays where it is"):
        assert solve(net).trafo.tap_pos[0] == 0


@both_kinds
def test_it_stays_without_its_bus_or_behind_an_open_switch(kind):
    net = substation(kind, **BAND)
    add_transformer(net, 1, 2, tap_control=kind, **BAND, controlled_bus=pp.create_bus(net, 110))
    pp.create_switch(net, 2, add_transformer(net, 1, 2, tap_control=kind, **BAND), "t", closed=False)
    add_transformer(net, 1, 2, tap_control=kind, in_service=False, tap_pos=3)
    with pytest.warns(NetworkWarning, match="trafo 1, column controlled_bus"):
        assert list(solve(net).trafo.tap_pos[1:]) == [0, 0, 3]


def test_a_shunt_on_one_phase_holds_that_phase():
    net = capacitor_bank("continuous", vm_set_pu=0.95, phases="b")
    assert assert_as_if_fixed_there(net, 3).bus.vm_b_pu[2] == approx(0.95)


@pytest.mark.parametrize(
    ("cells", "column"),
    [
        ({}, "tap_control"),
        (BAND | {"p_set_mw": 5}, "tap_control"),
        (BAND | {"tap_step_percent": np.nan}, "tap_control"),
        (BAND | {"tap_max": 1e9}, "tap_control"),
        (BAND | {"tap_min": np.nan}, "tap_min"),
        (BAND | {"vm_lower_pu": 1.1}, "vm_lower_pu"),
        (BAND | {"controlled_bus": 77}, "controlled_bus"),
    ],
)
def test_bad_cells_are_refused_and_count_only_with_a_control(cells, column):
    net = substation()
    net.trafo = net.trafo.assign(**cells)
    assert findings(net)[0] == {("trafo", 0, column)}
    net.trafo["tap_control"] = "fixed"
    assert "tap_pos" not in solve(net).trafo


@both_kinds
@pytest.mark.parametrize("phases", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_batch_is_a_loop_of_runs(kind, phases):
    net = substation(kind, **BAND)
    add_transformer(net, 1, 2, 50)
    pp.create_shunt(net, 1, -10, step=0, max_step=4, step_control=kind, vm_set_pu=1.0)
    inputs = {"load.p_mw": {0: [20.0, 110, 150, 60]}, "trafo.vm_lower_pu": {0: [1.0, 1.012, 1.02, 0.9]}}
    inputs |= {"trafo.tap_pos": {1: [0, 0, -2, -2]}, "shunt.in_service": {0: [True, True, True, False]}}
    assert_equals_single_runs(net, {key: pd.DataFrame(values) for key, values in inputs.items()}, phases)


@both_kinds
def test_outages_are_single_runs(kind):
    net = phase_shifter(kind, p_set_mw=300)
    add_tie(net, 0, 2, 3, 36)
    for table, row in (("line", 2), ("trafo", 0)):
        worst = pp_acdc.run_n_minus_1(net, {table: [row]}).worst_loading.loading_percent["line", 0]
        net[table].at[row, "in_service"] = False
        assert worst == approx(solve(net).line.loading_percent[0])
        net[table].at[row, "in_service"] = True


@both_kinds
def test_in_sensitivities_a_continuous_tap_moves_and_a_stepped_one_stays(kind):
    net, outputs = substation(kind, vm_set_pu=1.0), ["res_trafo.tap_pos", "res_bus.vm_pu"]
    found = pp_acdc.sensitivities(net, ["trafo.vm_set_pu", "load.q_mvar"], outputs)
    if kind == "stepped":
        assert found["res_trafo.tap_pos", "load.q_mvar"].at[0, 0] == 0 > found["res_bus.vm_pu", "load.q_mvar"].at[2, 0]
        return
    taps = [solve(substation(kind, vm_set_pu=1 + step)).trafo.tap_pos[0] for step in (-1e-4, 1e-4)]
    assert found["res_trafo.tap_pos", "trafo.vm_set_pu"].at[0, 0] == approx(np.diff(taps)[0] / 2e-4)
    assert found["res_bus.vm_pu", "load.q_mvar"].at[2, 0] == approx(0, abs=1e-9)


@pytest.mark.slow
def test_an_optimum_follows_a_continuous_control_and_refuses_a_stepped_one():
    net = substation("continuous", vm_set_pu=1.0)
    pp.create_gen(net, 3, 10, min_p_mw=0, max_p_mw=40, min_q_mvar=-20, max_q_mvar=20, controllable=True)
    assert_power_flow(net, pp_acdc.runopp_acdc(net, "losses"), tolerance=1e-5)
    assert net.res_bus.vm_pu[2] == approx(1)
    net.trafo["tap_control"] = "stepped"
    with pytest.raises(pp_acdc.NetworkError, match="trafo 0: its control jumps"):
        pp_acdc.runopp_acdc(net, "losses")


def test_a_phase_shifter_on_a_tie_counts_in_the_export():
    net = phase_shifter("continuous", p_set_mw=100)
    pp.create_gen(net, 2, 100, slack_weight=1)
    net.bus["area"] = pp_acdc.create_areas(net, [np.nan, -400])[[0, 1, 1]]
    results = solve(net)
    assert (results.trafo.p_hv_mw[0], results.trafo.p_lv_mw[0] + results.line.p_to_mw[0]) == approx((100, -400))


@pytest.mark.slow
@both_kinds
def test_pandapower_solves_the_ac_equivalent_alike(kind, tmp_path):
    net = substation(kind, **BAND)
    pp.create_shunt(net, 1, -10, step=0, max_step=9, step_control=kind, vm_set_pu=1.0)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    plain = pp_acdc.ac_equivalent(pp_acdc.from_excel(tmp_path / "net.xlsx"))
    pp.runpp(plain)
    np.testing.assert_allclose(plain.res_bus, solve(net).bus, atol=1e-6)
    with pytest.warns(NetworkWarning, match="pp.runpp does not know this control"):
        pp_acdc.to_native(net)


def test_steps_that_reach_other_end_stops_stay_on_the_fixed_factors():
    net = substation("continuous", **BAND, tap_min=-5, tap_pos=-3)
    add_transformer(net, 1, 2, tap_control="continuous", **BAND, tap_min=-4, tap_pos=-3)
    inputs = {"load.scaling": pd.DataFrame({0: [0.0, 0.4, 0.9, 1.0, 1.5]})}
    with patch.object(BatchSolver, "_alone") as alone:
        batch = assert_equals_single_runs(net, inputs)
    assert not alone.called and set(batch["res_trafo.limited"][0]) == {"", "min_tap"}


def test_the_fallback_lets_continuous_units_travel_to_the_same_solution():
    net = substation("continuous", vm_set_pu=1.0)
    pp.create_shunt(net, 1, -2, step=0, max_step=3, step_control="continuous", vm_set_pu=1.0)
    case = build_case(net, Options())
    (control,), s = case.model.discrete_controls, case.s.copy()
    s[control.state] = control.fallback
    *passes, last = case.solver.solve(s)
    assert len(passes) > 10 and case.results(last, "shunt")["limited"][0] == "max_step"
    assert case.results(last, "trafo")["tap_pos"][0] == approx(solve(net).trafo.tap_pos[0])
