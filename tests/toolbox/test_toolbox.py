import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as cases
import pandas as pd
import pytest
from checks.results import assert_unchanged, input_tables
from checks.runs import both_runs, solve
from nets.native import everything, native, with_source
from nets.small import link, with_every_table
from pytest import approx

import pp_acdc
from pp_acdc import networks, toolbox


@pytest.mark.parametrize("make", [with_every_table, native, networks.epfl_microgrid])
def test_reindexing_keeps_the_results(make):
    net = make()
    expected = solve(net).vsc
    toolbox.reindex_buses(net, {1: 2, 2: 70})
    if "dc_bus" in net:
        first, second = net.dc_bus.index[:2]
        toolbox.reindex_dc_buses(net, {first: second, second: 90})
        assert net.res_dc_bus.index.equals(net.dc_bus.index)
    pd.testing.assert_frame_equal(solve(net).vsc, expected, atol=1e-9)
    ac, _ = toolbox.create_continuous_bus_index(net, start=5)
    assert ac[70] == 4 + len(net.bus)
    pd.testing.assert_frame_equal(solve(net).vsc, expected, atol=1e-9)


def test_a_bad_lookup_changes_nothing():
    net = link()
    before = input_tables(net)
    for edit, argument in (
        (toolbox.reindex_dc_buses, {0: 1}),
        (toolbox.reindex_buses, {9: 5}),
        (toolbox.drop_dc_buses, [0, 9]),
    ):
        with pytest.raises(pp_acdc.NetworkError):
            edit(net, argument)
    assert_unchanged(net, before)


def test_dropping_takes_along_what_is_connected():
    net = with_every_table()
    solve(net)
    toolbox.drop_buses(net, [2])
    assert net.vsc.index.tolist() == net.res_vsc.index.tolist() == [0] and net.line.index.tolist() == [0]
    toolbox.drop_dc_buses(net, [2])
    assert all(net[name].empty for name in ("dc_trafo", "dc_load", "dc_sgen", "dc_source", "res_dc_load"))
    toolbox.drop_elements(net, "dc_line", [0])
    assert solve(net).dc_bus.vm_pu.isna().tolist() == [False, True]


@pytest.mark.parametrize(
    "makers", [(with_every_table, with_every_table), (cases.case9, link), (link, native), (native, with_source)]
)
def test_merged_nets_solve_as_they_did(makers):
    nets = [make() for make in makers]
    nets[0].f_hz = 50.0
    merged, lookups = toolbox.merge_nets(*nets, return_lookups=True)
    result = solve(merged)
    for table in ("bus", "vsc"):
        parts = [getattr(solve(net), table) for net in nets]
        parts[1] = parts[1].rename(index=lookups.get(table, {}))
        expected = pd.concat([part for part in parts if len(part)])
        pd.testing.assert_frame_equal(getattr(result, table), expected, atol=1e-7)


def test_select_subnet():
    net = networks.ieee57_14_mtdc()
    part = toolbox.select_subnet(net, range(201, 215))
    assert part.vsc.bus.tolist() == [202, 212, 205] and 1 not in part.dc_bus.index and part.sn_mva == net.sn_mva
    assert solve(part).dc_load.p_mw[0] == 10
    assert toolbox.select_subnet(net, range(201, 215), [4, 4001]).vsc.bus.tolist() == [202]
    assert len(net.vsc) == 8


def test_graph():
    net = with_every_table()
    pp.create_switch(net, 2, 1, "l", closed=False)
    graph = toolbox.create_nxgraph(net)
    assert nx.shortest_path(graph, ("bus", 0), ("bus", 2)) == [
        ("bus", 0),
        ("bus", 1),
        ("dc_bus", 0),
        ("dc_bus", 1),
        ("bus", 2),
    ]
    assert graph.edges[("dc_bus", 0), ("dc_bus", 1), ("dc_line", 0)]["length_km"] == 100
    assert toolbox.create_nxgraph(net, respect_switches=False).has_edge(("bus", 0), ("bus", 2))
    plain = cases.example_multivoltage()
    assert len(toolbox.create_nxgraph(plain).edges) == len(pp.topology.create_nxgraph(plain).edges)


@both_runs
@pytest.mark.filterwarnings("ignore:.*unsupplied")  # behind the transformer that is switched off
@pytest.mark.parametrize("make", [with_every_table, with_source, networks.ieee57_14_mtdc, everything])
def test_power_balance(phases, make):
    net = make()
    net.trafo3w["in_service"] = net.dcline["in_service"] = phases == 1
    with pytest.raises(pp_acdc.NetworkError, match="run it first"):
        toolbox.power_balance(copy.deepcopy(net), phases == 3)
    net.trafo["vector_group"] = None
    net.asymmetric_load["scaling"] = net.asymmetric_sgen["scaling"] = 0.1
    result = solve(net, phases)
    summary = toolbox.power_balance(net, phases == 3)
    np.testing.assert_allclose(summary.mismatch_mw, 0, atol=1e-6)
    assert summary.buses.sum() >= result.bus.iloc[:, 0].notna().sum()
    if len(net.vsc):
        assert set(summary.kind) == {"AC", "DC"}
        assert summary.export_mw.sum() == approx(summary.converter_losses_mw.sum())
        assert summary.converter_losses_mw.sum() >= result.vsc.pl_mw.sum() - 1e-9


def test_the_balance_takes_three_phase_results_if_there_are_no_others():
    net = pp_acdc.networks.epfl_microgrid(unbalanced=True)
    solve(net, 3)
    assert pp_acdc.toolbox.power_balance(net).load_mw.tolist() == approx([0.1125, 0.01], abs=1e-5)
    with pytest.raises(pp_acdc.NetworkError, match="res_bus: has no results"):
        pp_acdc.toolbox.power_balance(net, three_phase=False)


@pytest.mark.parametrize(
    ("edit", "arguments", "message"),
    [
        (toolbox.drop_elements, ("dc_lines", []), "is not a table"),
        (toolbox.drop_dc_buses, ([False, True],), "not a mask"),
        (toolbox.drop_buses, ([[1]],), "is not an index"),
        (toolbox.reindex_dc_buses, ([1, 0],), "must be a dict"),
        (toolbox.reindex_dc_buses, ({0: "a"},), "whole number"),
        (toolbox.reindex_dc_buses, ({0: 7.5},), "whole number"),
        (toolbox.reindex_buses, ({1: -7},), "whole number"),
        (toolbox.reindex_buses, ({1: 9},), "load 1, column bus: is not an index"),
    ],
)
def test_bad_arguments_are_named_and_change_nothing(edit, arguments, message):
    net = link()
    net.load.loc[1, "bus"] = 9
    before = input_tables(net)
    with pytest.raises(pp_acdc.NetworkError, match=message):
        edit(net, *arguments)
    assert_unchanged(net, before)


def test_references_typed_as_text_are_followed():
    net = link()
    expected = solve(net).vsc
    net.vsc[["bus", "dc_bus"]] = net.vsc[["bus", "dc_bus"]].astype(str)
    net.dc_line = net.dc_line.rename(columns={"to_dc_bus": "To_DC_bus "})
    toolbox.reindex_dc_buses(net, pd.Series({0: 1, 1: 0}))
    toolbox.reindex_buses(net, {1: 2, 2: 1})
    pd.testing.assert_frame_equal(solve(net).vsc, expected, atol=1e-9)


def with_attachments():
    net = with_every_table()
    pp.control.ConstControl(net, "dc_load", "p_mw", 0)
    pp.control.ConstControl(net, "load", "p_mw", [0, 1])
    pp.create_poly_cost(net, 0, "dc_sgen", 1.0)
    pp.create_group(net, ["vsc", "dc_load"], [[1], [0]])
    return net


def test_controllers_costs_and_groups_follow_a_merge():
    net = toolbox.merge_nets(with_attachments(), with_attachments())
    assert [controller.element_index for controller in net.controller.object] == [0, [0, 1], 2, [2, 3]]
    assert net.poly_cost.element.tolist() == [0, 1]
    assert net.group.element_index.tolist() == [[1], [0], [3], [2]]


def test_controllers_costs_and_groups_go_with_their_element():
    """Left behind, they would act on the next row that gets this index."""
    net = with_attachments()
    toolbox.drop_dc_buses(net, [2])
    toolbox.drop_buses(net, [1])
    assert [controller.element_index for controller in net.controller.object] == [[1]]
    assert net.poly_cost.empty and net.group.element_type.tolist() == ["vsc"]


def test_merged_nets_keep_their_own_characteristics():
    def with_shunt(q_mvar):
        net = link()
        pp.create_shunt(net, 1, 0.0, step_dependency_table=True, id_characteristic_table=0)
        table = {"id_characteristic": [0], "step": 1, "q_mvar": q_mvar, "p_mw": 0.0}
        net["shunt_characteristic_table"] = pd.DataFrame(table)
        return net

    nets = with_shunt(2.0), with_shunt(-5.0)
    assert solve(toolbox.merge_nets(*nets)).shunt.q_mvar.tolist() == approx([solve(n).shunt.q_mvar[0] for n in nets])


def test_stored_options_that_a_merge_drops_are_named():
    second = link()
    pp.set_user_pf_options(second, enforce_q_lims=True)
    with pytest.warns(pp_acdc.NetworkWarning, match="enforce_q_lims"):
        toolbox.merge_nets(link(), second)
