"""Area interchange."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs, findings, solve
from checks.studies import assert_equals_single_runs, assert_power_flow
from nets.controls import two_areas
from pytest import approx

import pp_acdc
from pp_acdc import NetworkWarning, toolbox


@both_runs
def test_it_agrees_with_open_load_flow(phases):
    results = solve(two_areas(), phases)
    assert list(results.area.p_export_mw) == approx([-150, 150])
    assert list(results.total("gen")) == approx([388.12538, 212.70846], abs=0.01)


@both_runs
def test_each_kind_of_tie_counts_at_the_end_in_the_area(phases):
    net = two_areas(tie_ohm=3)
    dc_buses = pp_acdc.create_dc_buses(net, 2, 320)
    pp_acdc.create_vscs(net, [4, 1, 3], dc_buses[[0, 0, 1]], ["p_q", "vdc_q", "vdc_q"], p_mw=40, loss_a_mw=1)
    pp.create_dcline(net, 0, 4, 30, 2, 0, 1.02, 1.01)
    pp.create_switch(net, 1, 3, "b", z_ohm=90)
    results = solve(net, phases)
    ties = results.total("line", "p_to_mw")[[1, 2]].sum() + results.total("switch", "p_to_mw")[0]
    assert ties + results.total("dcline", "p_to_mw")[0] + results.vsc.p_mw[0] == approx(150)
    assert results.area.p_export_mw[1] == approx(150)


def test_a_distributed_slack_leaves_out_the_generators_that_hold_an_export():
    net = two_areas()
    pp.create_gen(net, 1, 100, slack_weight=1)
    results = solve(net, distributed_slack=True)
    assert results.area.p_export_mw[1] == approx(150) and results.gen.p_mw[2] - 100 == approx(results.ext_grid.p_mw[0])


def test_generators_stop_at_their_limits():
    net = two_areas()
    results = solve(net, enforce_p_lims=True)
    assert results.gen.p_mw[0] == approx(350) and results.area.p_export_mw[1] == approx(150)
    net.area.at[1, "p_export_mw"] = 400
    with pytest.warns(NetworkWarning, match="area 1, column p_export_mw: it is not met"):
        assert list(solve(net, enforce_p_lims=True).gen.p_mw) == approx([350, 400])


def test_a_schedule_may_come_and_go_between_runs():
    net = two_areas()
    solve(net)
    net.area["p_export_mw"] = np.nan
    assert list(solve(net).gen.p_mw) == approx([200, 150]) and net.res_area.p_export_mw[1] < -100


def test_schedules_that_cannot_be_held():
    net = two_areas()
    net.area.at[0, "p_export_mw"] = -150
    with pytest.warns(NetworkWarning, match="area 0, column p_export_mw: it has no effect"):
        solve(net)
    pp.create_gen(net, 1, 100, slack_weight=1)
    assert findings(net)[0] == {("area", 0, "p_export_mw")}


def test_fused_buses_count_in_one_area():
    net = two_areas()
    pp.create_switch(net, 4, bus := pp.create_bus(net, 400, area=0), "b")
    with pytest.warns(NetworkWarning, match=f"bus {bus}, column area"):
        assert list(solve(net).gen.p_mw) == approx([388.12538, 212.70846], abs=0.01)


def test_in_a_batch_outages_and_sensitivities():
    net = two_areas(tie_ohm=3)
    status = pd.DataFrame({1: [True, False, True], 3: [True, True, False]})
    assert_equals_single_runs(net, {"area.p_export_mw": pd.DataFrame({1: [0, 100, -80]}), "line.in_service": status})
    by_export = pp_acdc.sensitivities(net, "area.p_export_mw", "res_gen.p_mw")["res_gen.p_mw", "area.p_export_mw"][1]
    assert by_export[0] == approx(3 * by_export[1]) and by_export.sum() == approx(1, abs=0.02)
    worst = pp_acdc.run_n_minus_1(net, {"line": [1]}).worst_loading.loading_percent["line", 2]
    net.line.at[1, "in_service"] = False
    assert worst == approx(solve(net).line.loading_percent[2])


@pytest.mark.slow
@pytest.mark.parametrize("controllable", [[True, True], [False, True], [False, False]])
def test_an_optimum_keeps_the_schedule(controllable):
    net = two_areas(tie_ohm=3)
    net.gen[["controllable", "max_p_mw"]] = [[own, 500.0] for own in controllable]
    assert_power_flow(net, pp_acdc.runopp_acdc(net, "losses"), tolerance=1e-5)
    assert net.res_area.p_export_mw[1] == approx(150)


@pytest.mark.slow
def test_without_areas_the_column_is_the_users_own(tmp_path):
    net = two_areas()
    del net["area"]
    net.bus["area"] = ["west", "west", "east", 7, None]
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    net = pp_acdc.from_excel(tmp_path / "net.xlsx")
    assert list(solve(net).gen.p_mw) == approx([200, 150]) and net.bus.area[0] == "west"


@pytest.mark.slow
def test_merged_and_saved_nets_keep_their_areas(tmp_path):
    net = toolbox.merge_nets(two_areas(), two_areas())
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    for saved in (pp.from_json_string(pp.to_json(net)), pp_acdc.from_excel(tmp_path / "net.xlsx")):
        assert list(solve(saved).area.p_export_mw) == approx([-150, 150] * 2)
