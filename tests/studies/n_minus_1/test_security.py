"""Actions, outputs, the summary, held taps and profiles of an outage study, against single runs."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs, solve
from nets.controls import add_transformer, grid
from nets.small import add_line, star
from pandapower.control import DiscreteTapControl
from pytest import approx

import pp_acdc
from pp_acdc.plotting import plot_n_minus_1

HOURS = pd.date_range("2030-01-01", periods=4, freq="h")


def two_shores():
    """800 MW of wind on vsc 0; vsc 1 holds the DC voltage; vsc 2 delivers 300 MW and is rated for 500."""
    net = pp.create_empty_network()
    hub, north, south = pp.create_buses(net, 3, [66, 400, 400])
    pp.create_sgen(net, hub, 800)
    pp.create_ext_grid(net, north), pp.create_ext_grid(net, south)
    dc = pp_acdc.create_dc_buses(net, 3, 525)
    pp_acdc.create_dc_lines(net, [dc[0]] * 2, dc[1:], [150, 200], 0.01)
    modes = ["grid_forming", "vdc_q", "p_q"]
    pp_acdc.create_vscs(net, [hub, north, south], dc, modes, p_mw=[0, 0, -300], sn_mva=[900, 600, 500])
    return net


def meshed():
    """A hybrid grid with a loop, a spur, an open tie to that, and a generator."""
    net = star("vdc_q", {"mode": "p_q", "p_mw": 20}, sn_mva=40)
    spur = pp.create_bus(net, 110.0)
    add_line(net, 1, 2), add_line(net, 2, spur), add_line(net, 1, spur)
    pp.create_switch(net, 1, net.line.index[-1], "l", closed=False)
    pp.create_load(net, spur, 12.0, 4.0), pp.create_gen(net, 2, 5.0, 1.005, min_q_mvar=-8, max_q_mvar=8)
    net.line["max_i_ka"], net.bus["min_vm_pu"] = 0.15, 0.995
    return net


def with_cells(net, *cells):
    net = copy.deepcopy(net)
    for own in cells:
        for key, values in own.items():
            table, column = key.split(".")
            for index, value in values.items():
                net[table].loc[index, column] = value
    return net


def assert_equals_a_study_for_each_step(net, outages, inputs, **more):
    result = pp_acdc.run_n_minus_1(net, outages, inputs=inputs, **more)
    worst = []
    for step in HOURS:
        cells = {key: frame.loc[step] for key, frame in inputs.items()}
        alone = pp_acdc.run_n_minus_1(with_cells(net, cells), outages, **more)
        found = pd.DataFrame(result[result.step == step]).drop(columns="step").reset_index(drop=True)
        pd.testing.assert_frame_equal(found, pd.DataFrame(alone), atol=1e-6, check_dtype=len(alone) > 0)
        columns = alone.outages.columns.drop("voltage_step_bus")
        pd.testing.assert_frame_equal(result.outages.loc[step][columns], alone.outages[columns], atol=1e-6)
        for name, frame in alone.monitored.items():
            pd.testing.assert_frame_equal(result.monitored[name].loc[step], frame, atol=1e-6)
        worst.append(alone.worst_loading.assign(step=step))
    worst = pd.concat(worst).reset_index().sort_values("loading_percent").groupby(["table", "index"]).last()
    np.testing.assert_allclose(result.worst_loading.loading_percent, worst.loading_percent[result.worst_loading.index])
    return result, worst


@both_runs
def test_outputs_of_each_outage_are_those_of_single_runs(phases):
    net, suffix = meshed(), "_3ph" * (phases == 3)
    tables = [f"res_{name}{suffix}" for name in ("bus", "line", "load", "gen", "vsc", "dc_bus", "switch")]
    options = {"zero_sequence": "positive", "uncontrolled_dc": "disconnect"}
    result = pp_acdc.run_n_minus_1(net, {"line": [0, 3], "vsc": [0]}, phases == 3, outputs=tables, **options)
    for outage in ["none", *result.outages.index]:
        table, _, row = outage.partition(" ")
        alone = with_cells(net, {f"{table}.in_service": {int(row): False}} if row else {})
        with pytest.warns(pp_acdc.NetworkWarning) if outage in ("line 3", "vsc 0") else np.errstate():
            solve(alone, phases, **options)
        for name, frame in result.monitored.items():
            expected = alone[name.split(".")[0]][name.split(".")[1]]
            pd.testing.assert_series_equal(frame.loc[outage], expected, check_names=False, atol=1e-5, obj=name)


def test_handing_over_the_dc_voltage_and_running_back_the_wind():
    net, action = two_shores(), {"vsc.mode": {2: "vdc_q"}, "sgen.p_mw": pd.Series({0: 480.0})}
    before = copy.deepcopy(net)
    result = pp_acdc.run_n_minus_1(net, {"vsc": [1, 2]}, actions={"vsc 1": action}, outputs=["res_vsc.p_mw"])
    expected = solve(with_cells(net, {"vsc.in_service": {1: False}}, action)).vsc.p_mw
    assert result.monitored["res_vsc.p_mw"].loc["vsc 1"].tolist() == approx(expected.tolist())
    assert set(result.outage) == {"vsc 2"} and pp.toolbox.nets_equal(net, before)
    assert result.outages.lost_transfer_mw.tolist() == approx([800 - 480, 0], abs=1e-6)


def test_a_runback_alone_and_a_higher_rating():
    net = two_shores()
    for action in ({"sgen.p_mw": {0: 590.0}}, {"vsc.sn_mva": {1: 810.0}}, {"vsc.max_loading_percent": {1: 135}}):
        assert pp_acdc.run_n_minus_1(net, {"vsc": [2]}, actions={"vsc 2": action}).empty
    result = pp_acdc.run_n_minus_1(net, {"vsc": [2]}, actions={"vsc 2": {"vsc.sn_mva": {1: 700.0}}})
    after = solve(with_cells(net, {"vsc.in_service": {2: False}})).vsc.p_mw[1]
    assert result.value.tolist() == approx([-100 * after / 700])


def test_a_tie_that_closes_restores_the_load_and_shedding_counts_as_lost():
    net, close = meshed(), {"switch.closed": {0: True}}
    assert pp_acdc.run_n_minus_1(net, {"line": [3]}).outages.lost_load_mw.tolist() == [12]
    assert pp_acdc.run_n_minus_1(net, {"line": [3]}, actions={"line 3": close}).outages.lost_load_mw.tolist() == [0]
    shed = close | {"load.in_service": {0: False}}
    assert pp_acdc.run_n_minus_1(net, {"line": [3]}, actions={"line 3": shed}).outages.lost_load_mw.tolist() == [10]


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"vsc 7": {"sgen.p_mw": {0: 1}}}, "no outage of this study has this name"),
        ({"vsc 1": {"sgen.power": {0: 1}}}, "is not a column that a study reads"),
        ({"vsc 1": {"sgen.p_mw": 480}}, "needs a value for each index"),
        ({"vsc 1": {"sgen.p_mw": {4: 480}}}, "is not an index in net.sgen"),
        ({"vsc 1": {"sgen.p_mw": {0: "half"}}}, "in the action of vsc 1"),
        ({"vsc 1": {"vsc.mode": {2: "slack"}}}, "in the action of vsc 1"),
        ({"vsc 1": {"vsc.in_service": {1: True}}}, "the element that is out"),
        ([("vsc 1", {})], "must be like"),
    ],
)
def test_a_bad_action_is_refused_before_anything_is_solved(actions, message):
    with pytest.raises(pp_acdc.NetworkError, match=message):
        pp_acdc.run_n_minus_1(two_shores(), "vsc", actions=actions)


def test_an_action_without_effect_is_warned_of():
    with pytest.warns(pp_acdc.NetworkWarning, match="in the action of vsc 2: .*only the modes"):
        pp_acdc.run_n_minus_1(two_shores(), {"vsc": [2]}, actions={"vsc 2": {"vsc.p_mw": {1: -100}}})


def test_the_summary_has_the_binding_limits_and_the_voltage_step():
    net = meshed()
    net.gen[["min_q_mvar", "max_q_mvar"]] = [-30, 3]
    net.vsc.loc[1, ["q_mvar", "max_q_mvar"]] = [4, 2]
    options = {"enforce_q_lims": True, "enforce_vsc_limits": True}
    summary = pp_acdc.run_n_minus_1(net, {"line": [1], "vsc": [1]}, **options).outages
    step = (
        solve(with_cells(net, {"line.in_service": {1: False}}), **options).bus.vm_pu - solve(net, **options).bus.vm_pu
    )
    assert (
        summary.voltage_step_pu["line 1"] == approx(step.min()) and summary.voltage_step_bus["line 1"] == step.idxmin()
    )
    assert summary.limited["line 1"] == "vsc 1: max_q; gen 0: max_q_mvar" and "vsc" not in summary.limited["vsc 1"]
    assert summary.lost_transfer_mw["vsc 1"] == approx(20, abs=0.2)


def tapped():
    """Two lines feed a substation, whose tap keeps its load's voltage."""
    net = grid([110, 110, 20], [(0, 1, 4, 30), (0, 1, 4, 30)], [(2, 40, 20)])
    add_transformer(net, 1, 2, sn_mva=100)
    return net


@pytest.mark.parametrize("by_controller", [False, True])
def test_held_taps_stay_where_each_intact_step_has_them(by_controller):
    net = tapped()
    if by_controller:
        DiscreteTapControl(net, 0, 0.99, 1.01)
    else:
        net.trafo[["tap_control", "vm_lower_pu", "vm_upper_pu"]] = ["stepped", 0.99, 1.01]
    inputs = {"load.scaling": pd.DataFrame({0: [0.3, 1.0, 1.0, 0.6]}, HOURS)}
    outputs = ["res_bus.vm_pu", "trafo.tap_pos" if by_controller else "res_trafo.tap_pos"]
    held, moving = (
        pp_acdc.run_n_minus_1(
            net, {"line": [0]}, inputs=inputs, outputs=outputs, hold_taps=hold, run_control=by_controller
        )
        for hold in (True, False)
    )
    taps = held.monitored[outputs[1]][0].unstack()
    assert taps["none"].nunique() > 1 and taps["line 0"].equals(taps["none"])
    for step in HOURS:
        cells = {"load.scaling": inputs["load.scaling"].loc[step], "trafo.tap_pos": {0: taps["none"][step]}}
        expected = solve(with_cells(tapped(), cells, {"line.in_service": {0: False}})).bus.vm_pu
        assert held.monitored["res_bus.vm_pu"].loc[step, "line 0"].tolist() == approx(expected.tolist())
    assert moving.monitored["res_bus.vm_pu"][2].between(0.99, 1.01).all()
    assert held.outages.voltage_step_pu.max() < -0.005


@pytest.mark.parametrize("options", [{}, {"three_phase": True, "zero_sequence": "positive"}, {"enforce_q_lims": True}])
def test_every_outage_in_every_step(options):
    net = meshed()
    inputs = {
        "load.p_mw": pd.DataFrame({0: [5, 30, 18, 9], 2: [2, 12, 16, 4]}, HOURS),
        "vsc.p_mw": pd.DataFrame({1: [20, -10, 42, 0]}, HOURS),
        "line.max_i_ka": pd.DataFrame({0: [0.1, 0.3, 0.2, 0.05]}, HOURS),
        "bus.min_vm_pu": pd.DataFrame({1: [0.9, 1.0, 1.02, 0.99]}, HOURS),
        "switch.closed": pd.DataFrame({0: [False, False, True, False]}, HOURS),
    }
    actions = {"line 0": {"vsc.p_mw": {1: 5}}, "line 3": {"switch.closed": {0: True}, "line.max_i_ka": {0: 0.06}}}
    outputs = [f"res_line{'_3ph' * ('three_phase' in options)}.loading_percent"]
    outages = {"line": [0, 1, 3], "vsc": [0], "load": [2]}
    result, worst = assert_equals_a_study_for_each_step(
        net, outages, inputs, actions=actions, outputs=outputs, **options
    )
    assert {"overload", "undervoltage", "unsupplied"} <= set(result.violation)
    assert result.worst_loading.step["line", 0] == worst.step["line", 0]


def test_a_step_without_an_intact_solution_and_an_executor():
    net = meshed()
    inputs = {"load.p_mw": pd.DataFrame({0: [5, 9000, 18, 25]}, HOURS)}
    with ThreadPoolExecutor(2) as pool:
        series, shared = (
            pp_acdc.run_n_minus_1(net, "line", inputs=inputs, outputs="res_bus.vm_pu", executor=executor, chunk_size=3)
            for executor in (None, pool)
        )
    failed = series[series.step == HOURS[1]]
    assert failed[["outage", "violation"]].to_numpy().tolist() == [["none", "no solution"]]
    assert series.outages.converged.unstack().all(axis=1).tolist() == [True, False, True, True]
    assert series.monitored["res_bus.vm_pu"].loc[HOURS[1]].isna().all(axis=None)
    pd.testing.assert_frame_equal(pd.DataFrame(shared), pd.DataFrame(series))
    for name in ("worst_loading", "worst_voltage"):
        pd.testing.assert_frame_equal(getattr(shared, name), getattr(series, name))
    for rows in (series, series[series.step != HOURS[0]]):
        assert [text.get_text() for text in plot_n_minus_1(rows).axes[0].texts].count(" 12 MW of load lost") == 1


@pytest.mark.parametrize("run_control", [False, True])
def test_a_batch_lists_its_violations_under_ratings_that_vary(run_control):
    net = tapped()
    DiscreteTapControl(net, 0, 0.99, 1.01)
    net.line.loc[1, "max_i_ka"] = np.nan
    inputs = {
        "load.scaling": pd.DataFrame({0: [0.3, 1.0, 1.0, 0.6]}, HOURS),
        "line.max_i_ka": pd.DataFrame({1: [0.02, 0.3, 0.1, 0.5]}, HOURS),
        "trafo.df": pd.DataFrame({0: [1, 0.4, 1, 1]}, HOURS),
        "bus.max_vm_pu": pd.DataFrame({0: [1.1, 1.1, 1.1, 0.9]}, HOURS),
    }
    outputs = ["res_line.loading_percent", "res_trafo.loading_percent"]
    batch = pp_acdc.run_batch(net, inputs, outputs, violations=True, run_control=run_control)
    for step in HOURS:
        net = with_cells(net, {key: frame.loc[step] for key, frame in inputs.items()})
        alone = solve(net, run_control=run_control)
        assert batch[outputs[0]].loc[step].tolist() == approx(alone.line.loading_percent.tolist())
        assert batch[outputs[1]].loc[step].tolist() == approx(alone.trafo.loading_percent.tolist())
    found = batch.violations
    expected = [["overload", "line", 1], ["overload", "trafo", 0], ["overload", "line", 1], ["overvoltage", "bus", 0]]
    assert found[["violation", "table", "index"]].to_numpy().tolist() == expected and found.step.tolist() == list(HOURS)
    assert found.value[0] == approx(batch[outputs[0]][1][HOURS[0]]) and found.limit.tolist() == [100, 100, 100, 0.9]


def test_held_taps_take_no_new_band_and_arguments_are_checked():
    net = tapped()
    net.trafo[["tap_control", "vm_lower_pu", "vm_upper_pu"]] = ["stepped", 0.99, 1.01]
    with pytest.warns(pp_acdc.NetworkWarning, match="hold_taps keeps this control from acting"):
        pp_acdc.run_n_minus_1(net, "line", actions={"line 0": {"trafo.vm_upper_pu": {0: 1.03}}}, hold_taps=True)
    with pytest.raises(pp_acdc.NetworkError, match="is not True or False"):
        pp_acdc.run_n_minus_1(net, "line", hold_taps="no")
    with pytest.raises(pp_acdc.NetworkError, match="negative"):
        pp_acdc.run_batch(net, {"line.max_i_ka": pd.DataFrame({0: [-0.1]})})


def test_a_limit_that_a_batch_does_not_check_is_warned_of():
    with pytest.warns(pp_acdc.NetworkWarning, match="no effect without violations=True"):
        pp_acdc.run_batch(tapped(), {"bus.max_vm_pu": pd.DataFrame({0: [1.1, 0.9]})})


def test_a_batch_varies_limits_slopes_and_weights_that_the_equations_read():
    net = star("vdc_q", {"mode": "droop_q", "p_mw": 30, "droop_mw_per_pu": 500}, sn_mva=60)
    pp.create_gen(net, 1, 4.0, 1.01, slack_weight=1.0)
    inputs = {
        "vsc.max_p_mw": pd.DataFrame({1: [50, 20, 50, 50]}, HOURS),
        "vsc.sn_mva": pd.DataFrame({1: [60, 60, 25, 60]}, HOURS),
        "vsc.droop_mw_per_pu": pd.DataFrame({1: [500, 500, 500, 9000]}, HOURS),
        "gen.slack_weight": pd.DataFrame({0: [1, 3, 1, 0]}, HOURS),
    }
    options = {"enforce_vsc_limits": True, "distributed_slack": True}
    batch = pp_acdc.run_batch(net, inputs, ["res_vsc", "res_gen.p_mw"], violations=True, **options)
    for step in HOURS:
        alone = solve(with_cells(net, {key: frame.loc[step] for key, frame in inputs.items()}), **options)
        for name in ("vsc.p_mw", "vsc.loading_percent", "gen.p_mw"):
            expected = getattr(alone, name.split(".")[0])[name.split(".")[1]]
            assert batch[f"res_{name}"].loc[step].tolist() == approx(expected.tolist())
    assert batch.violations.empty and batch["res_vsc.limited"][1].tolist() == ["", "max_p", "current", ""]


def test_a_line_reactor_that_stays_on_is_warned_of():
    net = meshed()
    net.line["origin_id"] = ["0-1-1", "0-2-1", None, None, None]
    pp.create_shunts(net, [1, 2], 3.0, origin_id=["0-1-1", None])
    with pytest.warns(pp_acdc.NetworkWarning, match="shunt 0, column origin_id: it is part of a branch"):
        pp_acdc.run_n_minus_1(net, "line")
    assert pp_acdc.run_n_minus_1(net, {"line": [1, 2]}, groups=[{"line": [0], "shunt": [0]}]).outages.converged.all()
