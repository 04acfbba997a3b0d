"""Bad input is refused by name, input as people type it is read as meant, and a run loses nothing."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.results import assert_no_results, assert_same_results, assert_unchanged, input_tables
from checks.runs import both_runs, findings, solve
from nets.every_device import four_wires
from nets.small import LOSSES, STATION, feeder, link
from pandapower.auxiliary import LoadflowNotConverged

import pp_acdc


@both_runs
@pytest.mark.parametrize("p_mw", [2, 50])
def test_overload_raises_and_leaves_no_results(phases, p_mw):
    net = feeder()
    pp.create_load(net, 2, 0.1)
    solve(net, 1), solve(net, 3)
    net.load["p_mw"] = float(p_mw)
    with pytest.raises(LoadflowNotConverged, match=r"overload.*weakest at bus 2.*mismatches.*balance of bus"):
        solve(net, phases)
    assert_no_results(net)
    net.load["p_mw"] = 0.1
    assert solve(net, phases, init="results").vm(2) > 0.95


@both_runs
def test_nothing_of_an_earlier_run_is_left(phases):
    net = link(**LOSSES)
    pp_acdc.create_dc_load(net, 1, 3)
    solve(net, phases)
    net.vsc.at[1, "in_service"] = False
    net.dc_load = net.dc_load.iloc[:0]
    result = solve(net, phases)
    assert (result.vsc.loc[1, ["p_mw", "p_dc_mw", "pl_mw", "i_ka"]] == 0).all()
    assert result.dc_load.empty
    net.vsc.at[0, "mode"] = "p_q"
    findings(net, phases)
    assert_no_results(net)


@both_runs
def test_a_run_changes_no_input(phases):
    net = link(**STATION)
    pp.create_dcline(net, 1, 2, 1, 1, 0, 1.0, 1.0)
    pp.create_shunt(net, 1, 1)
    net.shunt["vn_kv"], net.vsc["mode"] = np.nan, ["Vdc-Q", "PQ"]
    before, keys = input_tables(net), set(net)
    solve(net, phases)
    assert_unchanged(net, before)
    assert all(key.startswith(("res_", "_options", "last_run_")) for key in set(net) - keys)


def test_too_few_iterations():
    with pytest.raises(pp_acdc.NotConverged, match=r"max_iteration=1.*power"):
        solve(link(**STATION), max_iteration=1)


def test_both_ends_in_power_mode():
    net = link()
    net.vsc["mode"] = "p_q"
    found, message = findings(net)
    assert found == {("dc_bus", 0, ""), ("dc_bus", 1, "")}
    assert "vdc_q" in message and "dc_source" in message


def test_one_error_lists_every_finding():
    net = link()
    net.dc_line.loc[0, ["r_ohm_per_km", "to_dc_bus"]] = -1, 9
    net.vsc.loc[0, ["mode", "loss_a_mw"]] = "slack", -1
    net.vsc.loc[1, ["mode", "p_mw"]] = "droop_q", np.inf
    net.load.loc[1, "p_mw"] = np.nan
    net.dc_bus = net.dc_bus.drop(columns="vn_kv")
    found, message = findings(net)
    assert found == {
        ("dc_line", 0, "r_ohm_per_km"), ("dc_line", 0, "to_dc_bus"), ("vsc", 0, "mode"), ("vsc", 0, "loss_a_mw"),
        ("vsc", 1, "p_mw"), ("vsc", 1, "droop_mw_per_pu"), ("load", 1, "p_mw"), ("dc_bus", 0, "vn_kv"),
        ("dc_bus", 1, "vn_kv"),
    }  # fmt: skip
    assert "p_q, p_vac, vdc_q, vdc_vac, droop_q, droop_vac, grid_forming" in message
    assert str(pickle.loads(pickle.dumps(pp_acdc.NetworkError(pp_acdc.validate(net))))) == message
    assert pp_acdc.validate(link()) == []


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("line", "length_km", 0), ("line", "to_bus", 77), ("bus", "vn_kv", -1), ("ext_grid", "vm_pu", 0),
        ("dc_bus", "vn_kv", 0), ("dc_line", "length_km", -1), ("dc_line", "to_dc_bus", 0),
        ("dc_line", "to_dc_bus", 0.5),
        ("vsc", "p_mw", "1,000"), ("vsc", "p_mw", "3 MW"), ("vsc", "p_mw", [1, 2]), ("vsc", "p_mw", 1j),
        ("vsc", "in_service", "maybe"), ("vsc", "mode", None), ("vsc", "trafo_ratio", 0), ("vsc", "sn_mva", 0),
        ("vsc", "v_ce_curve", [[1, 2]]), ("vsc", "v_ce_curve", [[5, 2], [1, 3]]),
        ("vsc", "v_ce_curve", "see datasheet"), ("vsc", "priority", "s"), ("load", "const_z_p_percent", 120),
    ],
)  # fmt: skip
def test_a_bad_cell_is_named(table, column, value):
    net = link()
    net[table][column] = net[table][column].astype(object)
    net[table].at[0, column] = value
    assert (table, 0, column) in findings(net)[0]


def test_rules_across_columns():
    net = link()
    net.vsc.loc[0, ["t_on_us", "min_q_mvar", "max_q_mvar"]] = 1, 5, -5
    net.dc_bus.at[1, "vn_kv"] = 400
    assert findings(net)[0] == {("vsc", 0, "f_sw_khz"), ("vsc", 0, "min_q_mvar"), ("dc_line", 0, "to_dc_bus")}
    net = link()
    net.line.loc[0, ["r_ohm_per_km", "x_ohm_per_km"]] = 0
    assert findings(net)[0] == {("line", 0, "x_ohm_per_km")}


@both_runs
def test_rows_out_of_service_may_hold_anything(phases):
    net = link()
    expected = solve(net, phases).vsc
    for table in ("vsc", "dc_line", "line", "load", "gen", "trafo", "shunt", "dc_bus", "ext_grid", "xward"):
        blank = pd.DataFrame({"in_service": [False]}, index=[50])
        net[table] = pd.concat([net[table].astype(object), blank])
    pd.testing.assert_frame_equal(solve(net, phases).vsc.iloc[:2], expected)


def test_the_message_says_which_table_was_searched():
    net = link()
    pp_acdc.create_dc_bus(net, 200, index=40)
    with pytest.raises(pp_acdc.NetworkError, match=r"2 is not an index in net.dc_bus \(only in net.bus\)"):
        pp_acdc.create_dc_load(net, 2, 1.0)
    assert "dc_load" not in net
    net.vsc.at[0, "bus"] = 40
    assert "40 is not an index in net.bus (only in net.dc_bus)" in findings(net)[1]


def test_faults_of_the_tables_themselves():
    net = link()
    net.dc_bus.index = [0, 0]
    net.vsc.index = ["a", "b"]
    net["dc_load"] = {"p_mw": [1]}
    message = findings(net)[1]
    assert "dc_bus 0: this index is used twice" in message
    assert "vsc a, b: an index must be a whole number" in message
    assert "dc_load: must be a DataFrame" in message
    assert "nothing is supplied" in findings(pp.create_empty_network())[1]


@pytest.mark.parametrize(("typed", "meant"), [("Vdc-Q", "vdc_q"), (" p_q ", "p_q"), ("PQ", "p_q"), ("P Vac", "p_vac")])
def test_modes_as_typed(typed, meant):
    net, reference = link(), link()
    net.vsc.at[1, "mode"], reference.vsc.at[1, "mode"] = typed, meant
    solve(net), solve(reference)
    assert_same_results(net, reference)


def test_tables_after_a_spreadsheet():
    reference = link(p_mw=-30.5, **STATION, **LOSSES)
    pp_acdc.create_dc_load(reference, 1, 99, in_service=False)
    net = copy.deepcopy(reference)
    for table in ("vsc", "dc_bus", "dc_line", "dc_load", "line", "load", "bus"):
        net[table] = net[table].astype(str).map(lambda cell: f" {cell.upper()}\xa0")
    net.vsc["p_mw"] = ["", "−30,5"]
    net.dc_line = net.dc_line.rename(columns={"r_ohm_per_km": " R_ohm_per_km "})
    solve(net), solve(reference)
    assert_same_results(net, reference)


def test_tables_attached_by_hand():
    net, reference = link(), link()
    net["dc_bus"] = pd.DataFrame({"vn_kv": [200, 200]})
    net["dc_line"] = pd.DataFrame(
        {"from_dc_bus": [0], "to_dc_bus": 1, "length_km": 100, "r_ohm_per_km": 0.03, "max_i_ka": 0.5}
    )
    net["vsc"] = pd.DataFrame(
        {"bus": [1, 2], "dc_bus": [0, 1], "mode": ["vdc_q", "p_q"], "p_mw": [None, 30], "q_mvar": [pd.NA, 5]}
    ).convert_dtypes()
    solve(net), solve(reference)
    assert_same_results(net, reference)


@pytest.mark.parametrize(
    "option",
    [
        {"tdpf": True}, {"tolerance": 1e-6}, {"init": "warm"},
        {"tolerance_mva": 0}, {"max_iteration": 2.5}, {"uncontrolled_dc": "ignore"}, {"enforce_q_lims": 2},
        {"init_vm_pu": "warm"},
    ],
    ids=str,
)  # fmt: skip
def test_options_are_refused_by_name(option):
    assert findings(link(), **option)[0] == {("option", *option, "")}
    net = link()
    net.user_pf_options = option
    assert findings(net)[0] == {("option", *option, "")}


def test_a_misspelt_option_gets_a_suggestion():
    assert "did you mean enforce_vsc_limits?" in findings(link(), enforce_vsc_limit=True)[1]


@pytest.mark.parametrize(
    "function",
    [pp_acdc.runpp_acdc, pp_acdc.validate, pp_acdc.create_dc_bus, pp_acdc.to_native, pp_acdc.toolbox.power_balance],
)
def test_something_else_than_a_net(function):
    with pytest.raises(TypeError, match=r"must be a pandapower net, not str 'net\.json'"):
        function("net.json")


def test_a_voltage_set_point_in_volts():
    net = pp_acdc.networks.epfl_microgrid()
    net.vsc.loc[1, "vm_dc_pu"] = 800
    with pytest.raises(pp_acdc.NotConverged, match="set point of vsc 1 is far from 1 pu"):
        solve(net)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [("trafo1ph", "sn_mva", np.inf), ("vsc", "min_p_mw", np.inf), ("vsc", "max_q_mvar", -np.inf)],
)
def test_infinity_is_refused_unless_it_means_no_limit(table, column, value):
    net = four_wires()
    net.vsc[["min_p_mw", "max_q_mvar"]] = -np.inf, np.inf
    solve(net, 3)
    net[table].loc[0, column] = value
    assert findings(net, 3)[0] == {(table, 0, column)}


def test_results_share_no_memory_with_the_inputs():
    net = link()
    solve(net)
    assert not np.shares_memory(net.res_dc_bus.index.to_numpy(), net.dc_bus.index.to_numpy())
