"""A branch and a converter that the package has never seen, each in one module, in every study and tool.

Their twin is the same grid of built-in devices: a line without charging, and a `vsc` with a fixed loss.
"""

import runpy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.catalogue import with_devices
from checks.paths import ROOT
from checks.runs import Results, both_runs, findings, solve
from checks.studies import assert_equals_single_runs, assert_power_flow
from nets.bipoles import bipole
from nets.charger import Charger
from nets.reactor import Reactor
from nets.small import add_line
from pytest import approx

import pp_acdc
from pp_acdc import plotting, toolbox
from pp_acdc.cli import main
from pp_acdc.create.rows import add_rows
from pp_acdc.devices import DEVICES
from pp_acdc.plotting.scene import Scene

R_OHM, X_OHM, MAX_I_KA = 0.3, 4.0, 0.2
P_MW, SN_MVA, EFFICIENCY = 3.0, 5.0, 0.96


@pytest.fixture(autouse=True, scope="module")
def _registered():
    with with_devices([Reactor, Charger, *DEVICES]):
        yield


def add(net, kind, **cells):
    return add_rows(net, kind.spec, 1, cells)[0]


def add_reactor(net, start, end):
    add(net, Reactor, from_bus=start, to_bus=end, r_ohm=R_OHM, x_ohm=X_OHM, max_i_ka=MAX_I_KA)


def add_charger(net, bus, dc_bus):
    add(net, Charger, bus=bus, dc_bus=dc_bus, p_mw=P_MW, sn_mva=SN_MVA, efficiency_percent=100 * EFFICIENCY)


def add_as_line(net, start, end):
    zero = {"r0_ohm_per_km": R_OHM, "x0_ohm_per_km": X_OHM, "c0_nf_per_km": 0.0}
    pp.create_line_from_parameters(net, start, end, 1, R_OHM, X_OHM, 0, MAX_I_KA, **zero)


def add_as_vsc(net, bus, dc_bus):
    modes = {"neg_seq_mode": "current", "zero_seq_mode": "current", "controllable": False}
    pp_acdc.create_vsc(net, bus, dc_bus, "p_q", p_mw=P_MW, loss_a_mw=P_MW * (1 - EFFICIENCY), **modes)


def grid(reactor=add_reactor, charger=add_charger):
    """Line 0 and a reactor join the slack to bus 1, and a second reactor leads on to bus 2, with the charger."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1, km=10)
    reactor(net, 0, 1), reactor(net, 1, 2)
    pp.create_load(net, 1, 4.0, 1.0)
    pp.create_asymmetric_load(net, 2, 0.5, 0.2, 0.1)
    pp_acdc.create_dc_buses(net, 2, 10.0)
    pp_acdc.create_dc_line(net, 0, 1, 5, 0.1)
    pp_acdc.create_dc_source(net, 1)
    pp_acdc.create_dc_load(net, 1, 6.0)
    charger(net, 2, 0)
    return net


def twin():
    return grid(add_as_line, add_as_vsc)


def assert_same(ours, theirs):
    """In the columns that `ours` has."""
    np.testing.assert_allclose(ours, theirs[ours.columns], atol=1e-7)


@both_runs
def test_a_power_flow_is_that_of_the_twin(phases):
    ours, theirs = solve(grid(), phases), solve(twin(), phases)
    assert_same(ours.bus, theirs.bus)
    assert_same(ours.dc_bus, theirs.dc_bus)
    assert_same(ours.reactor, theirs.line.iloc[1:])
    assert_same(ours.charger.drop(columns="loading_percent"), theirs.vsc)
    assert ours.charger.loading_percent[0] == approx(100 * P_MW / SN_MVA)


def test_a_converter_works_on_a_negative_pole():
    def on_the_pole(add_converter):
        net = bipole()
        add_converter(net, 1, net.dc_bus.index[net.dc_bus.level_pu < 0][-1])
        net["charger" if "charger" in net else "vsc"].loc[lambda rows: rows.index[-1], "return_dc_bus"] = 4
        return solve(net)

    ours, theirs = on_the_pole(add_charger), on_the_pole(add_as_vsc)
    assert_same(ours.dc_bus, theirs.dc_bus)
    pd.testing.assert_frame_equal(toolbox.power_balance(ours.net), toolbox.power_balance(theirs.net), atol=1e-7)


def test_their_create_functions_are_generated():
    functions, net = {}, grid()
    exec(runpy.run_path(str(ROOT / "tools/update_create.py"))["source"](), functions)
    assert functions["create_reactors"](net, [0, 1], [1, 2], R_OHM, X_OHM, MAX_I_KA).tolist() == [2, 3]
    assert_same(net.reactor.iloc[2:, 1:].astype(float), net.reactor.iloc[:2, 1:].astype(float))


def test_bad_cells_are_named_and_pandapower_is_stopped():
    net = grid()
    with pytest.raises(KeyError, match="cannot see"):
        pp.runpp(net, numba=False)
    net.reactor.at[1, "x_ohm"], net.charger.at[0, "dc_bus"] = -1, 7
    assert findings(net)[0] == {("reactor", 1, "x_ohm"), ("charger", 0, "dc_bus")}


@both_runs
def test_a_batch_equals_single_runs(phases):
    assert_equals_single_runs(grid(), {"charger.p_mw": pd.DataFrame({0: [1.0, 4.5, 0.0]})}, phases)


@both_runs
def test_outages_and_overloads_are_those_of_the_twin(phases):
    net, other = grid(), twin()
    ours = pp_acdc.run_n_minus_1(net, ["line", "reactor", "charger"], phases == 3)
    theirs = pp_acdc.run_n_minus_1(other, ["line", "vsc"], phases == 3)
    assert ours.violation.tolist() == theirs.violation.tolist()
    assert_same(ours[["value", "limit", "lost_load_mw"]], theirs)
    assert ours.query("violation == 'overload'")[["outage", "table", "index"]].values.tolist() == [
        ["line 0", "reactor", 0]
    ]
    assert ours.outages.tripped["reactor 1"] == "charger 0"
    assert ours.outages.lost_load_mw["reactor 1"] == approx(0.8)


def test_a_converter_is_an_outage_by_default_and_can_be_overloaded():
    net = grid()
    net.charger["max_loading_percent"] = 50.0
    result = pp_acdc.run_n_minus_1(net)
    assert "charger 0" in result.outages.index
    assert result.query("outage == 'none'")[["table", "value", "limit"]].values.tolist() == [["charger", 60, 50]]


@both_runs
def test_sensitivities_equal_differences(phases):
    net, suffix, step = grid(), "_3ph" * (phases == 3), 1e-4
    outputs = [f"res_reactor{suffix}.loading_percent", f"res_charger{suffix}.p_dc_mw"]
    slopes = pp_acdc.sensitivities(net, "charger.p_mw", outputs, phases == 3)
    ends = []
    for sign in (1, -1):
        net.charger["p_mw"] = P_MW + sign * step
        ends.append(solve(net, phases).reactor.loading_percent)
    np.testing.assert_allclose(slopes[outputs[0], "charger.p_mw"][0], (ends[0] - ends[1]) / (2 * step), rtol=1e-5)
    assert slopes[outputs[1], "charger.p_mw"].at[0, 0] == approx(-EFFICIENCY)


@both_runs
@pytest.mark.parametrize(("binding", "percent"), [("reactor", 60.0), ("charger", 40.0)])
def test_an_optimum_stops_at_the_rating(phases, binding, percent):
    """The AC side is the cheaper, so the charger takes all that it may."""
    pytest.importorskip("casadi")
    net = grid()
    net.reactor["max_i_ka"] = [0.4, MAX_I_KA]
    net.charger["controllable"], net[binding]["max_loading_percent"] = True, percent
    pp.create_poly_cost(net, 0, "ext_grid", 10), pp.create_poly_cost(net, 0, "dc_source", 50)
    pp.create_poly_cost(net, 0, "charger", 2)
    optimum = (pp_acdc.runopp_acdc_3ph if phases == 3 else pp_acdc.runopp_acdc)(net)
    result = Results(net, phases)
    assert getattr(result, binding).loading_percent.max() == approx(percent, abs=1e-4)
    p_mw = result.charger.p_mw[0]
    assert net.res_cost == approx(10 * result.total("ext_grid")[0] + 50 * result.dc_source.p_mw[0] + 2 * p_mw)
    assert not assert_power_flow(net, optimum, phases)
    optimum.apply(net)
    assert net.charger.p_mw[0] == approx(p_mw)


def test_a_saved_net_gives_the_same_results(tmp_path):
    net = grid()
    expected = solve(net)
    pp.to_excel(net, tmp_path / "net.xlsx")
    for opened in (pp.from_json_string(pp.to_json(net)), pp_acdc.from_excel(tmp_path / "net.xlsx")):
        assert_same(solve(opened).reactor, expected.reactor)
        assert_same(solve(opened).charger, expected.charger)
        with pytest.raises(KeyError, match="cannot see"):
            pp.runpp(opened, numba=False)


@both_runs
def test_the_balance_has_their_losses(phases):
    ours, theirs = (toolbox.power_balance(solve(net, phases).net) for net in (grid(), twin()))
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-7)
    assert ours.converter_losses_mw.sum() == approx(P_MW * (1 - EFFICIENCY))


def test_the_balance_refuses_results_without_the_power_at_a_terminal():
    net = solve(grid()).net
    del net.res_reactor["p_to_mw"]
    with pytest.raises(pp_acdc.NetworkError, match=r"reactor 0, 1.*p_to_mw"):
        toolbox.power_balance(net)


def test_the_graph_has_them():
    graph = toolbox.create_nxgraph(grid())
    assert set(graph["bus", 0]["bus", 1]) == {("line", 0), ("reactor", 0)}
    assert set(graph["bus", 2]["dc_bus", 0]) == {("charger", 0)}


def test_they_follow_a_merge_and_new_indices():
    expected, net = solve(grid()), toolbox.merge_nets(grid(), grid())
    toolbox.reindex_buses(net, {1: 11, 2: 12})
    toolbox.reindex_dc_buses(net, {0: 20})
    assert net.charger[["bus", "dc_bus"]].values.tolist() == [[12, 20], [5, 2]]
    assert_same(solve(net).reactor, pd.concat([expected.reactor] * 2))
    assert_same(solve(net).charger, pd.concat([expected.charger] * 2))


def test_they_go_with_their_buses():
    net = solve(grid()).net
    subnet = toolbox.select_subnet(net, [1, 2])
    assert (subnet.reactor.index.tolist(), len(subnet.charger), len(subnet.dc_bus)) == ([1], 1, 2)
    toolbox.drop_dc_buses(net, [0])
    toolbox.drop_buses(net, [2])
    assert [len(net[name]) for name in ("reactor", "res_reactor", "charger", "res_charger")] == [1, 1, 0, 0]


def test_the_ac_equivalent_has_a_load_for_the_converter_and_refuses_the_branch():
    net = grid(reactor=add_as_line)
    plain = pp_acdc.ac_equivalent(net)
    pp.runpp(plain, numba=False)
    assert_same(plain.res_bus, solve(net).bus)
    assert "charger" not in plain and plain.load.query("charger == 0").p_mw.tolist() == approx([P_MW])
    with pytest.raises(pp_acdc.NetworkError, match=r"reactor 0, 1.*pandapower has no such element"):
        pp_acdc.ac_equivalent(grid())


def test_to_native_refuses_the_converter_and_keeps_the_branch():
    with pytest.raises(pp_acdc.NetworkError, match=r"charger 0.*pandapower has no such element"):
        pp_acdc.to_native(grid())
    net = grid(charger=lambda *_: None)
    with pytest.warns(pp_acdc.NetworkWarning, match=r"reactor 0, 1.*cannot see it"):
        native = pp_acdc.to_native(net)
    assert_same(solve(native).reactor, solve(net).reactor)
    add_charger(back := pp_acdc.from_native(native), 2, 0)
    assert_same(solve(pp_acdc.from_native(back)).bus, solve(grid()).bus)


def test_the_command_line_reports_them(tmp_path, capsys):
    net = grid()
    net.reactor["max_loading_percent"], net.charger["max_loading_percent"] = 58.0, 50.0
    pp.to_json(net, str(tmp_path / "net.json"))
    main([str(tmp_path / "net.json"), "--output", str(tmp_path / "results.xlsx")])
    said = capsys.readouterr().out
    assert f"reactor 0: {solve(net).reactor.loading_percent[0]:.5g} %, where the limit is 58" in said
    assert "charger 0: 60 %, where the limit is 50" in said and "Converters (charger)" in said
    assert {"res_reactor", "res_charger"} <= pd.read_excel(tmp_path / "results.xlsx", None).keys()


@both_runs
def test_they_are_drawn_like_the_twin(phases):
    ours, theirs = (Scene(solve(net, phases).net, phases, use_geodata=True) for net in (grid(), twin()))
    for frame, columns in (("branches", ["start", "end", "kind", "on"]), ("symbols", ["at", "kind"])):
        drawn, expected = (getattr(scene, frame)[columns].to_numpy().tolist() for scene in (ours, theirs))
        assert sorted(drawn, key=str) == sorted(expected, key=str)
    np.testing.assert_allclose(sorted(ours.branches.p_mw), sorted(theirs.branches.p_mw), atol=1e-7)


def test_every_plot_takes_them_or_says_that_it_needs_a_vsc():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    net = solve(grid()).net
    assert "Converter" in [text.get_text() for text in plotting.plot_grid(net, "loading").get_legend().get_texts()]
    assert len(plotting.plot_voltage_profile(net, over="distance").collections[0].get_segments()) == 3
    loadings = plotting.plot_n_minus_1(pp_acdc.run_n_minus_1(net, ["line"])).axes[1]
    assert {"reactor 0", "charger 0"} <= {text.get_text() for text in loadings.get_yticklabels()}
    pyplot.close("all")
    with pytest.raises(pp_acdc.NetworkError, match="vsc"):
        plotting.plot_droop(net)
