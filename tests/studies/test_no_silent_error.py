"""Where a tool could give a wrong number without a word: closed forms, and the warnings that must come."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs, findings, pandapower_before, solve
from nets.small import link, star
from pandapower.control import BinarySearchControl, ContinuousTapControl
from pytest import approx

import pp_acdc

TAP = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5}


def substation(*taps):
    """An unloaded 110 kV source, with a 20 kV bus and a transformer for each set of tap columns."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110))
    for tap in taps:
        pp.create_transformer_from_parameters(net, 0, pp.create_bus(net, 20), 40, 110, 20, 0.3, 12, 0, 0, **tap)
    return net


def weak_tie():
    """Its equations also have a solution with 179 degrees across line 0, which the usual start leads to."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, [0, 5], [1000, 5], 0, 1)
    pp.create_gen(net, 1, 220, 1.0)
    pp.create_load(net, 2, 200)
    return net


def test_no_solution_beyond_the_angle_limit():
    net = weak_tie()
    result = solve(net)
    surplus = 220 - 200 - result.line.pl_mw[1]
    assert result.bus.va_degree[1] == approx(np.rad2deg(np.arcsin(surplus * 1000 / 110**2)))
    steps = pp_acdc.run_batch(net, {"gen.p_mw": pd.DataFrame({0: [214.0, 220, 226, 231]})}, ["res_bus.va_degree"])
    sines = np.sin(np.deg2rad(angles := steps["res_bus.va_degree"][1]))
    assert (abs(angles) < 90).all() and np.diff(sines) == approx(np.array([6, 6, 5]) * 1000 / 110**2)


@both_runs
@pytest.mark.parametrize("ohm", [1e-4, 1e-8, 1e-12, 1e-20])
def test_a_tiny_resistance_loses_no_power(phases, ohm):
    net = link(p_mw=-100)
    net.dc_line["r_ohm_per_km"] = ohm
    pp_acdc.create_dc_source(net, pp_acdc.create_dc_bus(net, 200.0), r_ohm=ohm)
    pp_acdc.create_dc_load(net, 2, 50.0)
    result = solve(net, phases)
    assert [result.vsc.p_mw[0], result.dc_line.p_from_mw[0], result.dc_source.p_mw[0]] == approx(
        [100, 100, 50], abs=3e-3
    )


@pytest.mark.parametrize("km", [1e-6, 1e-13])
def test_a_tiny_ac_impedance_is_solved_or_named(km):
    net = link()
    net.line.at[1, "length_km"] = km
    if km < 1e-9:
        assert findings(net)[0] == {("line", 1, "x_ohm_per_km")}
    else:
        assert solve(net).line.p_from_mw[1] == approx(40, abs=1e-3)


def test_transformers_that_share_a_tap_table_have_their_own_steps():
    table = {**TAP, "tap_changer_type": "Tabular", "tap_dependency_table": True, "id_characteristic_table": 0}
    net = substation({**table, "tap_pos": -2}, {**table, "tap_pos": 2})
    net["trafo_characteristic_table"] = pd.DataFrame({
        "id_characteristic": 0, "step": [-2, 0, 2], "voltage_ratio": [0.95, 1, 1.05], "angle_deg": [3.0, 0, 0],
        "vk_percent": 12.0, "vkr_percent": 0.3,
    })  # fmt: skip
    bus = solve(net).bus
    assert [*bus.vm_pu, *bus.va_degree] == approx([1, 1 / 0.95, 1 / 1.05, 0, -3, 0])


@pytest.mark.parametrize("at_star_point", [False, True])
@pytest.mark.parametrize("side", ["hv", "mv"])
@pytest.mark.parametrize(
    ("tap", "factor"),
    [
        ({"tap_changer_type": "Ratio"}, 1.06),
        ({"tap_changer_type": "Ratio", "tap_step_degree": 60}, 1 + 0.06 * np.exp(1j * np.pi / 3)),
        ({"tap_changer_type": "Ideal", "tap_step_degree": 2, "tap_step_percent": np.nan}, np.exp(8j * np.pi / 180)),
    ],
)
def test_a_three_winding_tap_scales_the_turns_of_its_winding(at_star_point, side, tap, factor):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 3, [110, 20, 10])[0])
    tap = {**TAP, **tap, "tap_side": side, "tap_pos": 4, "tap_at_star_point": at_star_point}
    pp.create_transformer3w_from_parameters(
        net, 0, 1, 2, 110, 20, 10, 60, 40, 20, 12, 8, 10, 0.3, 0.3, 0.3, 0, 0, **tap
    )
    bus = solve(net).bus
    expected = [1 / factor, 1 / factor] if side == "hv" else [factor, 1]
    assert (bus.vm_pu * np.exp(1j * np.deg2rad(bus.va_degree)))[1:].tolist() == approx(expected)


@pytest.mark.parametrize("limits", [{"min_q_mvar": 0}, {"max_q_mvar": 90}, {"min_q_mvar": -np.inf, "max_q_mvar": 90}])
def test_a_one_sided_q_limit_makes_no_circulating_power(limits):
    net = link()
    pp.create_gen(net, 1, 5, 1.03)
    alone = solve(net).gen.q_mvar[0]
    pp.create_gen(net, 1, 0, 1.03, **limits)
    assert abs(solve(net).gen.q_mvar).sum() == approx(alone)


@pytest.mark.parametrize(
    ("style", "scaling", "q_mvar"),
    [("straightLineYValues", 0.5, 20), ("straightLineYValues", 0.75, 10), ("constantYValue", 0.75, 20)],
)
def test_a_capability_curve_applies_at_the_scaled_power(style, scaling, q_mvar):
    net = link()
    points = {"id_q_capability_curve": 0, "p_mw": [0, 50, 100.0], "q_min_mvar": -30.0, "q_max_mvar": [30, 20, 0.0]}
    net["q_capability_curve_table"] = pd.DataFrame(points)
    pp.create_gen(net, 1, 100, 1.1, scaling=scaling, id_q_capability_characteristic=0, curve_style=style)
    net.gen["reactive_capability_curve"] = True
    assert solve(net, enforce_q_lims=True).gen.q_mvar[0] == approx(q_mvar)


@pytest.mark.parametrize(
    ("table", "columns", "named"),
    [
        ("trafo", {**TAP, "tap_pos": -4}, "tap_changer_type"),
        ("trafo", {**TAP, "tap_pos": -4, "tap_changer_type": "Ratio", "tap_neutral": np.nan}, "tap_neutral"),
        ("trafo", {**TAP, "tap_pos": 1, "tap_changer_type": "Ratio", "tap_side": None}, "tap_side"),
        ("trafo", {"tap_phase_shifter": True}, "tap_phase_shifter"),
        ("trafo", {"tp_pos": 2}, "tp_pos"),
        ("load", {"const_z_percent": 100.0}, "const_z_percent"),
        ("load", {"q_kvar": 300.0, "q_mvar": 0.0}, "q_kvar"),
        ("load", {"scalling": 0.5}, "scalling"),
        ("vsc", {"scaling": 0.5}, "scaling"),
        ("line", {"scaling": 0.5}, "scaling"),
    ],
)
def test_input_without_effect_is_named(table, columns, named):
    net = substation({}) if table == "trafo" else link()
    net[table] = net[table].assign(**columns)
    assert not pp_acdc.validate(net)
    assert [(found.table, found.column) for found in pp_acdc.validate(net, warnings=True)] == [(table, named)]
    with pytest.warns(pp_acdc.NetworkWarning, match=f"column {named}") as caught:
        report = pp_acdc.runpp_acdc(net)
    assert [warning.message.finding for warning in caught] == report.warnings and caught[0].filename == __file__


@pytest.mark.parametrize("name", pp_acdc.networks.__all__)
def test_the_example_nets_warn_of_nothing(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", pp_acdc.NetworkWarning)
        solve(getattr(pp_acdc.networks, name)(), 3 if name == "ieee13" else 1)


@both_runs
def test_a_wind_farm_that_nothing_supplies_is_reported(phases):
    net = star("vdc_q", {"mode": "p_q", "p_mw": 800})
    net.line.at[1, "in_service"] = False
    pp.create_sgen(net, 2, 800.0)
    run = pp_acdc.runpp_acdc if phases == 1 else pp_acdc.runpp_acdc_3ph
    with pytest.warns(pp_acdc.NetworkWarning, match="in mode grid_forming, vsc 1 would supply"):
        report = run(net)
    assert report.unsupplied.to_numpy().tolist() == [["load", 1, 10, 0], ["sgen", 0, 0, 800]]


def test_the_station_controller_sees_this_runs_options():
    nets = [substation({}), substation({})]
    for net, run in zip(nets, (pp.runpp, pp_acdc.runpp_acdc), strict=True):
        pp.create_load(net, 1, 10, 3)
        pp.create_sgens(net, [1, 1], 1.0, 0.0, name=["a", "b"], min_q_mvar=-1.0, max_q_mvar=1.0)
        pp.runpp(net, enforce_q_lims=True, numba=False)
        BinarySearchControl(
            net, ctrl_in_service=True, output_element="sgen", output_variable="q_mvar", output_element_index=[0, 1],
            output_element_in_service=[True, True], output_values_distribution=[0.5, 0.5], voltage_ctrl=True,
            input_element="res_bus", input_variable="vm_pu", input_element_index=[1], set_point=1.01, tol=1e-6,
        )  # fmt: skip
        run(net, run_control=True, numba=False, max_iter=50)
    assert nets[1].res_bus.vm_pu[1] == approx(nets[0].res_bus.vm_pu[1], abs=1e-5) == approx(1.01, abs=1e-5)


def test_max_iter_limits_the_control_loop():
    net = substation({**TAP, "tap_pos": 0, "tap_changer_type": "Ratio"})
    ContinuousTapControl(net, 0, 1.08, tol=1e-9)
    with pytest.raises(pp.ControllerNotConverged):
        solve(copy.deepcopy(net), run_control=True, max_iter=1)
    assert solve(net, run_control=True).bus.vm_pu[1] == approx(1.08)


@pytest.mark.skipif(pandapower_before("3.5"), reason="compute_switch_flows is new")
def test_switch_flows_are_right_or_blank():
    from pandapower.toolbox import compute_switch_flows

    net = link()
    for bus in (0, 2):  # it does not know the converter at bus 2
        pp.create_load(net, coupled := pp.create_bus(net, 110), 5)
        pp.create_switch(net, bus, coupled, "b")
    solve(net)
    compute_switch_flows(net)
    assert net.res_switch.p_from_mw.tolist() == approx([5, np.nan], nan_ok=True)


def test_results_share_no_memory():
    first, second = link(), link()
    solve(first), solve(second)
    for name in ("res_bus", "res_vsc", "res_dc_bus"):
        ours, others = first[name], [second[name], first[name.removeprefix("res_")]]
        for other in others:
            assert not np.shares_memory(ours.columns.to_numpy(), other.columns.to_numpy())
            assert not any(np.shares_memory(ours[a].to_numpy(), other[b].to_numpy()) for a in ours for b in other)


def test_a_failure_on_the_dc_side_names_the_dc_side():
    net = pp_acdc.networks.stagg5_mtdc()
    net.dc_bus["vn_kv"] = 0.345
    with pytest.raises(pp_acdc.NotConverged, match=r"Largest mismatches.*(dc_bus|vsc)"):
        solve(net)


@both_runs
def test_a_dc_grid_runs_with_the_whole_ac_side_off(phases):
    net = link()
    net.ext_grid["in_service"] = net.load["in_service"] = False
    pp_acdc.create_dc_source(net, 0)
    pp_acdc.create_dc_load(net, 1, 100.0)
    assert solve(net, phases).dc_bus.v_kv[1] == approx(100 + np.sqrt(100**2 - 300))


@both_runs
def test_a_source_on_a_bus_that_is_off_supplies_nothing(phases):
    net = link()
    pp_acdc.create_dc_source(net, 0)
    net.ext_grid["in_service"] = net.dc_bus["in_service"] = False
    assert "nothing is supplied" in findings(net, phases)[1]
