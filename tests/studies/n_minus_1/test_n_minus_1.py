import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.marks import quick_only
from checks.runs import both_runs, solve
from checks.studies import assert_same_outages_as_in_series
from nets.small import add_line, link, star
from pandapower.contingency import run_contingency
from pandapower.control import DiscreteTapControl

import pp_acdc
from pp_acdc.studies import tasks


def rows_of(result, *columns):
    table = result[list(columns)].astype(object)
    return {tuple(row) for row in table.where(table.notna(), None).itertuples(index=False)}


@both_runs
def test_violations_are_listed(phases):
    net = star("vdc_q", {"mode": "p_q", "p_mw": 60}, {"mode": "p_q", "p_mw": -55}, sn_mva=58)
    pp_acdc.create_dc_line(net, 0, pp_acdc.create_dc_bus(net, 200), 1, 1)
    net.vsc.at[1, "max_loading_percent"] = 110
    net.dc_bus.at[2, "min_vm_pu"] = 0.994
    before = copy.deepcopy(net)
    result = pp_acdc.run_n_minus_1(net, three_phase=phases == 3, uncontrolled_dc="raise")
    assert rows_of(result, *result.columns[:5]) == {
        ("vsc", 0, "no solution", "", None),
        ("vsc", 1, "undervoltage", "dc_bus", 2),
        ("vsc", 2, "overload", "vsc", 0),
        ("dc_line", 0, "no solution", "", None),
        ("dc_line", 1, "no solution", "", None),
        ("dc_line", 2, "unsupplied", "dc_bus", 3),
    }
    assert "nothing holds" in result.message[0]
    assert result.outages.converged.tolist() == [False, True, True, False, False, True]
    assert pp.toolbox.nets_equal(net, before)
    assert len(pp_acdc.run_n_minus_1(net, {"line": [2]}, three_phase=phases == 3)) == 2


def test_a_lost_dc_link_leads_on_to_the_ac_overload():
    net = link(p_mw=-30)
    net.load.at[1, "p_mw"], net.line.at[1, "max_i_ka"] = 40, 0.1
    result = pp_acdc.run_n_minus_1(net, "dc_line")
    assert rows_of(result, "violation", "table", "index") == {("unsupplied", "dc_bus", 1), ("overload", "line", 1)}
    overload = result.iloc[-1]
    assert overload.value == pytest.approx(100 * np.hypot(40, 3) / (np.sqrt(3) * 110 * 1.01) / 0.1, rel=0.01)
    assert overload.intact_value == pytest.approx(solve(net).line.loading_percent[1])


@both_runs
def test_lost_load_and_generation(phases):
    net = link()
    pp.create_sgen(net, 1, 7.0)
    pp.create_storage(net, 1, -2.0, 10)
    pp_acdc.create_dc_load(net, 1, 4.0)
    result = pp_acdc.run_n_minus_1(net, "line", three_phase=phases == 3)
    # Line 0 feeds the converter that holds the DC voltage, so the DC load is lost with it.
    np.testing.assert_allclose(result.outages[["lost_load_mw", "lost_generation_mw"]], [[14, 9], [10, 0]])
    lost = result.query("outage == 'line 0'").set_index(["table", "index"]).lost_load_mw
    assert lost.to_dict() == pytest.approx({("bus", 1): 10, ("dc_bus", 0): 0, ("dc_bus", 1): 4})


def test_worst_cases_are_those_of_pandapower():
    net = pp.networks.case9()
    meshed = [1, 2, 4, 5, 7, 8]
    result = pp_acdc.run_n_minus_1(net, {"line": meshed})
    theirs = run_contingency(net, {"line": {"index": meshed}})
    intact = theirs["line"]["loading_percent"]
    worst = result.worst_loading.loc["line"]
    np.testing.assert_allclose(worst.intact_percent, intact, atol=1e-5)
    np.testing.assert_allclose(worst.loading_percent, np.fmax(theirs["line"]["max_loading_percent"], intact), atol=1e-5)
    for line, row in worst.iterrows():
        net.line["in_service"] = [f"line {k}" != row.outage for k in net.line.index]
        pp.runpp(net)
        assert net.res_line.loading_percent[line] == pytest.approx(row.loading_percent)
    voltage = result.worst_voltage.loc["bus"]
    np.testing.assert_allclose(voltage.min_vm_pu, np.fmin(theirs["bus"]["min_vm_pu"], theirs["bus"]["vm_pu"]))
    np.testing.assert_allclose(voltage.max_vm_pu, np.fmax(theirs["bus"]["max_vm_pu"], theirs["bus"]["vm_pu"]))
    assert voltage.min_outage[[0, 8]].tolist() == ["none", "line 8"]


def single_runs(net, outages, **options):
    """The lowest and highest voltages, highest loadings and unsupplied buses, from a run for each outage."""
    vm, loading, dead = [], [], set()
    for elements in [{}, *outages]:
        alone = copy.deepcopy(net)
        for table, rows in elements.items():
            alone[table].loc[list(rows), "in_service"] = False
        result = solve(alone, uncontrolled_dc="disconnect", **options)
        vm.append(result.bus.vm_pu)
        loading.append(np.append(result.line.loading_percent, result.trafo.loading_percent))
        name = " + ".join(f"{table} {row}" for table, rows in elements.items() for row in rows)
        dead |= {(name, bus) for bus in net.bus.index[vm[-1].isna()]}
    return np.nanmin(vm, axis=0), np.nanmax(vm, axis=0), np.nanmax(loading, axis=0), dead


@pytest.mark.filterwarnings("ignore::pp_acdc.NetworkWarning")
@pytest.mark.parametrize(
    "options", quick_only([{}, {"enforce_q_lims": True}, {"distributed_slack": True}], [{}]), ids=str
)
def test_outages_on_the_intact_model_equal_single_runs(options):
    net = pp.networks.case39()
    net.load.p_mw, net.gen.p_mw, net.gen.slack_weight = 0.6 * net.load.p_mw, 0.6 * net.gen.p_mw, 1.0
    spur, end, station = pp.create_buses(net, 3, 345.0)
    for ends in ((3, spur), (spur, end), (spur, end), (7, station)):
        add_line(net, *ends)
    pp.create_load(net, end, 30, 5)
    pp_acdc.create_vscs(net, [station, 20], pp_acdc.create_dc_bus(net, 400), ["vdc_q", "p_q"], [0, 50])
    outages = [
        {table: [row]} for table in ("line", "trafo") for row in net[table].index if (table, row) != ("trafo", 1)
    ]
    outages += [{"line": [36, 37]}, {"line": [2, 9]}, {"line": [4], "trafo": [3]}]
    result = pp_acdc.run_n_minus_1(net, groups=outages, **options)
    lowest, highest, loading, dead = single_runs(net, outages, **options)
    np.testing.assert_allclose(result.worst_voltage.loc["bus"][["min_vm_pu", "max_vm_pu"]].T, [lowest, highest], 2e-6)
    np.testing.assert_allclose(result.worst_loading.loading_percent, loading, 2e-6, 2e-6)
    assert rows_of(result.query("violation == 'unsupplied' and table == 'bus'"), "outage", "index") == dead


def test_groups():
    net = pp_acdc.networks.stagg5_mtdc()
    net.line["tower"] = ["A", "A ", None, 7.0, 7.0, "", np.nan]
    net.line["max_loading_percent"] = 20
    named = pp_acdc.run_n_minus_1(net, groups={"storm": {"line": [3, 4], "dc_line": 0}})
    shared = pp_acdc.run_n_minus_1(net, "line.tower")
    pairs = pp_acdc.run_n_minus_1(net, groups=({"line": pair} for pair in combinations([2, 3, 4], 2)))
    assert shared.outages.index.tolist() == ["line tower A", "line tower 7", "line 2", "line 5", "line 6"]
    assert pairs.outages.index.tolist() == ["line 2 + line 3", "line 2 + line 4", "line 3 + line 4"]
    assert shared.outages.lost_load_mw["line tower A"] == pytest.approx(net.load.p_mw.sum())

    net.line.loc[[3, 4], "in_service"] = False
    for result, name in ((shared, "line tower 7"), (pairs, "line 3 + line 4"), (named, "storm")):
        net.dc_line.at[0, "in_service"] = name != "storm"
        loading = solve(net).line.loading_percent
        found = result.query("outage == @name and table == 'line'").set_index("index").value
        assert found.to_dict() == pytest.approx(loading[loading > 20].to_dict())


def test_every_outage_starts_from_the_taps_of_the_intact_net():
    net = pp_acdc.networks.stagg5_mtdc()
    bus = pp.create_bus(net, 110, min_vm_pu=0.99)
    pp.create_transformer_from_parameters(
        net, 5, bus, 100, 345, 110, 0.3, 12, 0, 0, tap_side="hv", tap_neutral=0, tap_pos=0, tap_min=-9, tap_max=9,
        tap_step_percent=1.5, tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_load(net, bus, 30, 15)
    DiscreteTapControl(net, 0, 0.97, 1.03)
    forward, backward = (pp_acdc.run_n_minus_1(net, {"line": lines}, run_control=True) for lines in ([4, 5], [5, 4]))
    pd.testing.assert_frame_equal(forward.worst_voltage, backward.worst_voltage)
    assert ("line 5", bus) in rows_of(forward, "outage", "index") == rows_of(backward, "outage", "index")
    assert forward.worst_voltage.min_vm_pu["bus", bus] > 0.97
    assert net.trafo.tap_pos[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outages": {"vsc": [9]}}, "vsc 9: is not an index"),
        ({"outages": {"vsc": "0"}}, "vsc 0: is not an index"),
        ({"outages": {"line": [True, False]}}, "not a mask"),
        ({"outages": ["lines"]}, "lines: is not a table"),
        ({"outages": [("line", 0)]}, "does not name elements"),
        ({"outages": 3}, "does not name elements"),
        ({"outages": "line.tower"}, "no such column"),
        ({"groups": {"line": [0, 1]}}, "does not name elements"),
        ({"groups": "line"}, "groups: must be like"),
        ({"groups": {"none": {"line": [0]}}}, "this name is taken"),
        ({"executor": 2}, "option executor"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(pp_acdc.NetworkError, match=message):
        pp_acdc.run_n_minus_1(link(), **arguments)


@pytest.mark.parametrize(
    ("table", "column", "cell"),
    [("line", "max_loading_percent", "high"), ("bus", "min_vm_pu", "0.9 to 1.1"), ("line", "max_loading_percent", -1)],
)
def test_a_limit_that_cannot_be_read_is_refused(table, column, cell):
    net = link()
    net[table][column] = cell
    with pytest.raises(pp_acdc.NetworkError, match=f"{table} 0, 1.*column {column}"):
        pp_acdc.run_n_minus_1(net)


def test_limits_as_typed_in_a_spreadsheet():
    net = link()
    net.line[" Max_Loading_Percent"] = ["2,5", None]
    with pytest.warns(pp_acdc.NetworkWarning, match="none was studied"):
        result = pp_acdc.run_n_minus_1(net, [])
    assert rows_of(result, "outage", "index", "limit") == {("none", 0, 2.5)}


def test_the_result_is_a_frame_that_keeps_its_tables():
    result = pp_acdc.run_n_minus_1(link(), {"vsc": 1})
    assert isinstance(result, pd.DataFrame) and result.empty and result.outages.violations.tolist() == [0]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).worst_loading, result.worst_loading)


def test_long_runs_show_progress(capsys, monkeypatch):
    monkeypatch.setattr(tasks, "_QUIET_SECONDS", 0)
    pp_acdc.run_n_minus_1(link())
    assert "3/3" in capsys.readouterr().err


def test_threads():
    with ThreadPoolExecutor(2) as pool:
        assert_same_outages_as_in_series(pool)
