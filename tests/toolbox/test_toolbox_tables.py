"""The toolbox and the conversions on a net that has every table."""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from checks.runs import both_runs, solve
from nets.every_table import elements, every_table, links, native_link, parts
from nets.small import link
from pandapower.control import ConstControl
from pandapower.timeseries import DFData
from pytest import approx

import pp_acdc
from pp_acdc import NetworkError, NetworkWarning, toolbox
from pp_acdc.convert.native_specs import MULTIPOLE
from pp_acdc.convert.read import SPECS, SPECS_OF
from pp_acdc.tables.runpp_guard import GUARD

TABLES = [table for table in SPECS_OF if table not in MULTIPOLE]
loses_a_controller = pytest.mark.filterwarnings("ignore:controller .* it is dropped too")


def voltages(net, phases):
    """By name, so that they compare across a change of indices."""
    result = solve(net, phases)
    tables = [table for table in ("bus", "dc_bus", "bus_dc") if len(net.get(table, ()))]
    return pd.concat([getattr(result, t).filter(regex="^vm(_a)?_pu").iloc[:, 0].set_axis(net[t].name) for t in tables])


def test_the_nets_have_every_table():
    assert {*elements(every_table(1)), *elements(every_table(3))} == set(TABLES)


@both_runs
def test_merged_and_renumbered_nets_solve_as_their_parts(phases):
    expected = pd.concat([solve(part, phases).bus for part in parts(phases)])
    np.testing.assert_allclose(solve(every_table(phases), phases).bus[expected.columns], expected, atol=1e-6)


@both_runs
def test_renumbering_changes_no_link_and_no_result(phases):
    net = every_table(phases)
    expected, before = voltages(net, phases), links(net)
    net["res_bus_est"] = pd.DataFrame({"name": net.bus.name})
    toolbox.reindex_buses(net, dict(zip(net.bus.index, np.roll(net.bus.index, 1) + 2**31, strict=True)))
    toolbox.reindex_dc_buses(net, dict(zip(net.dc_bus.index, np.roll(net.dc_bus.index, 2), strict=True)))
    assert links(net) == before and net.res_bus_est.name.equals(net.bus.name)
    toolbox.create_continuous_bus_index(net)
    assert links(net) == before
    assert toolbox.power_balance(net).mismatch_mw.abs().max() < 1e-6
    pd.testing.assert_series_equal(voltages(net, phases), expected, atol=1e-7)


@both_runs
def test_a_merge_keeps_the_links_within_each_net(phases):
    first, second = every_table(phases), every_table(phases)
    for table in (*elements(second), "poly_cost", "measurement", "controller", "characteristic"):
        second[table]["name"] += "'"
    second.group.at[1, "element_index"] = ["load 0'"]
    merged = toolbox.merge_nets(first, second)
    assert links(merged) == links(first) | links(second)
    assert len(merged.group.index.unique()) == 4


def test_a_group_by_name_gains_no_members_in_a_merge():
    net = link()
    net.load["name"] = ["mill", "town"]
    pp.create_group(net, ["load"], [["town"]], reference_columns="name")
    merged = toolbox.merge_nets(net, net)
    assert [pp.group_element_index(merged, group, "load").tolist() for group in (0, 1)] == [[1], [3]]


def test_a_merge_keeps_the_guard_and_what_a_missing_column_meant():
    plain, feeder = link(), pp_acdc.networks.ieee13()
    plain.f_hz = feeder.f_hz
    plain.load = plain.load.drop(columns="in_service")
    merged = toolbox.merge_nets(plain, feeder)
    assert merged.user_pf_options["algorithm"] == GUARD and merged.load.in_service.all()


@loses_a_controller
@pytest.mark.filterwarnings("ignore:.*it is blank now:pp_acdc.NetworkWarning")
@pytest.mark.parametrize("table", TABLES)
def test_dropping_takes_what_hangs_on_a_row_and_no_more(table):
    net = every_table(1 if table == "tcsc" else 3)
    before, gone = links(net), {net[table].name.iat[-1]}
    net[f"res_{table}_3ph"] = net[f"res_{table}_est"] = pd.DataFrame({"x": 1.0}, net[table].index)
    toolbox.drop_elements(net, table, net[table].index[-1:])

    columns = [entry for entry in before if entry[0] != "group" and not entry[0].startswith("controller")]
    columns = [entry for entry in columns if entry[1] not in ("controlled_bus", "angle_bus", "area")]
    while more := {owner for owner, _, target in columns if target in gone} - gone:
        gone |= more
    gone |= {owner for owner, _, _ in before if owner.startswith("controller")} - set(net.controller.name)
    assert links(net) == {entry for entry in before if gone.isdisjoint(entry)}
    assert all(net[f"res_{table}{kind}"].index.equals(net[table].index) for kind in ("_3ph", "_est"))
    for name in (name for name in gone if name.startswith("controller")):
        assert any(owner == name and column != "index" and target in gone for owner, column, target in before)


def test_a_controller_keeps_the_profiles_of_its_other_elements():
    net = link()
    ConstControl(net, "load", "p_mw", [0, 1], ["a", "b"], DFData(pd.DataFrame({"a": [1.0], "b": [2.0]})))
    toolbox.drop_elements(net, "load", [0])
    net.controller.object[0].time_step(net, 0)
    assert net.load.p_mw.tolist() == [2]


def test_a_bus_behind_single_phase_transformers_is_dropped():
    net = pp_acdc.networks.ieee13()
    others = net.trafo1ph.index[net.trafo1ph.lv_bus != 634].tolist()
    toolbox.drop_buses(net, [634])
    pp_acdc.runpp_acdc_3ph(net, run_control=True)
    assert 634 not in net.res_bus_3ph.index and net.trafo1ph.index.tolist() == others


def test_a_regulators_remote_bus_is_followed():
    def regulated():
        net = pp_acdc.networks.ieee13()
        net.controller = net.controller.iloc[:0]
        pp_acdc.Regulator(net, 0, 120, 1.5, 20, bus=675)
        return net

    nets = regulated(), regulated()
    toolbox.reindex_buses(nets[1], {675: 632, 632: 675})
    for net in nets:
        pp_acdc.runpp_acdc_3ph(net, run_control=True)
    assert nets[0].trafo1ph.tap_pos[0] == nets[1].trafo1ph.tap_pos[0]
    with pytest.warns(NetworkWarning, match="controller 0, column bus: it is dropped too"):
        toolbox.drop_buses(nets[0], [675])
    toolbox.drop_buses(nets[1], [650])
    assert nets[0].controller.empty and nets[1].controller.empty


@pytest.mark.every_release
@pytest.mark.slow
@loses_a_controller
@both_runs
def test_each_island_can_be_selected(phases):
    net = every_table(phases)
    expected, before, found = voltages(net, phases), links(net), []
    for island in nx.connected_components(toolbox.create_nxgraph(net)):
        part = toolbox.select_subnet(net, [index for table, index in island if table == "bus"])
        assert links(part) <= before
        found.append(voltages(part, phases))
    pd.testing.assert_series_equal(pd.concat(found).sort_index(), expected.sort_index(), atol=1e-6)


@both_runs
def test_the_graph_has_every_branch(phases):
    net = every_table(phases)
    keys = {table for _, _, (table, _) in toolbox.create_nxgraph(net).edges}
    joining = {spec.source for spec in SPECS.values() if len(spec.terminals) > 1}
    assert keys == joining.intersection(elements(net)) | {"switch"}


def test_converters_that_no_run_takes_are_followed_too():
    net = native_link()
    net["vsc_stacked"] = pd.DataFrame({"bus": [0], "bus_dc_plus": 0, "bus_dc_minus": 1, "in_service": True})
    toolbox.reindex_buses(net, {0: 7})
    assert toolbox.create_nxgraph(net).has_edge(("bus", 7), ("bus_dc", 1))
    assert toolbox.merge_nets(net, net).vsc_stacked.bus_dc_minus.tolist() == [1, 3]
    toolbox.drop_elements(net, "bus_dc", [1])
    assert net.vsc_stacked.empty


def test_the_balance_is_that_of_the_last_run():
    net = link()
    for phases, p_mw in ((1, 4.0), (3, 7.0), (1, 9.0)):
        net.load["p_mw"] = p_mw
        solve(net, phases)
        assert toolbox.power_balance(net).load_mw.sum() == approx(2 * p_mw)


def test_the_ac_equivalent_stands_for_every_table():
    net = every_table(1)
    plain = pp_acdc.ac_equivalent(net)
    pd.testing.assert_frame_equal(plain.res_bus, solve(net).bus, atol=1e-5)
    assert not any("dc_" in table or table in ("vsc", "lcc", "bus_dc") for table in elements(plain))
    assert {target.split()[0] for _, _, target in links(plain)} <= {*elements(plain), "controller", "characteristic"}


@pytest.mark.parametrize(
    "law", [{"p_exponent": 1.4, "q_exponent": 2.5}, {"vn_kv": 330, "p_exponent": 2}, {"band_min_pu": 1.02}]
)
def test_the_ac_equivalent_fixes_a_load_law_that_pandapower_does_not_know(law):
    net = pandapower.networks.case9()
    net.load["scaling"] = 1.1
    for column, value in law.items():
        net.load.loc[net.load.index[:2], column] = value
    pp_acdc.runpp_acdc(net)
    assert abs(net.res_load.p_mw / net.load.p_mw - 1.1).max() > 1e-3
    plain = pp_acdc.ac_equivalent(net)
    pp.runpp(plain, numba=False, tolerance_mva=1e-9)
    np.testing.assert_allclose(plain.res_bus, net.res_bus[plain.res_bus.columns], atol=1e-6)


def test_a_feeder_has_no_ac_equivalent():
    with pytest.raises(NetworkError, match=r"trafo1ph 0, .*: pandapower cannot express this"):
        pp_acdc.ac_equivalent(pp_acdc.networks.ieee13())


def test_to_native_names_every_table_that_pandapower_lacks():
    with pytest.raises(NetworkError) as error:
        pp_acdc.to_native(every_table(3))
    assert {f.table for f in error.value.findings if not f.column} == {"dc_switch", "dc_ground", "dc_trafo", "lcc"}
    with pytest.warns(NetworkWarning, match="trafo1ph .* pp.runpp cannot see it"):
        assert len(pp_acdc.to_native(pp_acdc.networks.ieee13()).trafo1ph)


def test_from_native_takes_along_what_is_attached():
    net = every_table(1)
    ours = pp_acdc.from_native(net)
    assert {(owner, target) for owner, _, target in links(ours)} == {(a, b) for a, _, b in links(net)}
    pd.testing.assert_series_equal(voltages(ours, 1), voltages(net, 1), atol=1e-7)


def test_controllers_and_costs_follow_a_conversion_or_are_named():
    net = link(p_side="dc", x_ohm=5, r_dc_ohm=0.1)
    pp_acdc.create_dc_load(net, 1, 1.0)
    pp_acdc.create_dc_sgen(net, 1, 2.0, min_p_mw=1.0, max_p_mw=3.0)
    source = DFData(pd.DataFrame({"day": [6.0]}))
    for table in ("dc_load", "dc_sgen", "vsc"):
        ConstControl(net, table, "p_mw", 0, "day", source)
        pp.create_poly_cost(net, 0, table, 1.0)
    with pytest.warns(NetworkWarning, match="it is dropped") as caught:
        native = pp_acdc.to_native(net)
    lost = {(warning.message.finding.table, *warning.message.finding.index) for warning in caught}
    assert lost == {("poly_cost", 1), ("controller", 1), ("controller", 2)}
    assert native.load_dc.loc[1, ["min_p_mw", "max_p_mw"]].tolist() == [-3, -1]

    for each, table, column in (
        (copy.deepcopy(native), "load_dc", "p_dc_mw"),
        (pp_acdc.from_native(native), "dc_load", "p_mw"),
    ):
        each.controller.object[0].time_step(each, 0)
        assert each[table][column].tolist() == [6, -2] and each.poly_cost.et.tolist() == [table, "vsc"]
