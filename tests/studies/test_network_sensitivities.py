"""Sensitivities by the power at a bus, and by taps, shifts and steps: against plain runs and against other tools."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from checks.marks import quick_only
from checks.runs import both_runs, solve
from nets.controls import add_transformer
from nets.every_device import NETS
from nets.small import add_line, link
from pandapower.pypower.makePTDF import makePTDF
from pytest import approx

import pp_acdc
from pp_acdc.convert.write import ELEMENTS, result_name
from pp_acdc.studies.perturbations import perturbable

pytestmark = pytest.mark.filterwarnings("ignore::pp_acdc.NetworkWarning")
AT_BUSES = [("poles", 1), ("positions", 1), ("converters", 3), ("four_wires", 3)]
WITH_POSITIONS = [("ac_elements", 1), ("ac_elements", 3), ("four_wires", 3)]
EXACT = {"zero_sequence": "positive", "tolerance_mva": 1e-10}


def all_results(net, phases):
    return [result_name(name, phases) for name in ELEMENTS if len(net.get(name, ()))]


def assert_differences(net, phases, key, direction, move):
    """Of every result, along a direction in some rows. `move` makes that change in a copy of the net."""
    result = pp_acdc.sensitivities(net, {key: direction.index}, all_results(net, phases), phases == 3, **EXACT)
    ends = [copy.deepcopy(net) for _ in "+-"]
    for end, sign in zip(ends, (1, -1), strict=True):
        move(end, sign * direction)
        solve(end, phases, **EXACT)
    solve(net, phases, **EXACT)
    for (output, _), slopes in result.items():
        table, column = output.split(".")
        first, second, base = (own[table][column].to_numpy()[: len(slopes)] for own in (*ends, net))
        expected, found = (first - second) / 2, slopes.to_numpy() @ direction.to_numpy()
        bend = abs(first + second - 2 * base)  # as large as the change where a size is near 0
        tolerance = 1e-4 * np.nanmax(abs(expected), initial=0) + 2e-9 * (1 + abs(first)) + bend
        assert (abs(found - expected) <= tolerance)[np.isfinite(first)].all(), f"{output} by {key}"


def assert_position(net, phases, key, rows, size=1e-3):
    table, column = key.split(".")

    def move(net, change):
        net[table][column] = net[table][column].astype(float).add(change, fill_value=0)

    assert_differences(net, phases, key, pd.Series(size * np.linspace(1, 2, len(rows)), rows), move)


def assert_power(net, phases, key, buses, size):
    table, column = key.split(".")

    def move(net, change):
        for bus, power in change.items():
            if table == "dc_bus":
                pp_acdc.create_dc_load(net, bus, power)
                continue
            has = net.res_bus_3ph.loc[bus, ["vm_a_pu", "vm_b_pu", "vm_c_pu"]].notna() if phases == 3 else ()
            letters = column[2] if column[3] == "_" else "".join(name[3] for name, ok in dict(has).items() if ok)
            p, q = (power, 0) if column[0] == "p" else (0, power)
            pp.create_load(net, bus, p, q, **({"phases": letters} if letters not in ("", "abc") else {}))

    assert_differences(net, phases, key, pd.Series(size * np.linspace(1, 2, len(buses)), buses), move)


@pytest.mark.parametrize(("name", "phases"), quick_only(AT_BUSES, AT_BUSES[:1]))
def test_every_result_by_the_power_at_every_bus(name, phases):
    net = NETS[name][0]()
    solve(net, phases, **EXACT)
    voltage, size = result_name("bus", phases), 1e-6 if name == "four_wires" else 1e-4
    for key in ["bus.p_mw", "bus.q_mvar", "bus.p_b_mw"][: 2 + (phases == 3)] + ["dc_bus.p_mw"] * ("dc_bus" in net):
        slopes = next(iter(pp_acdc.sensitivities(net, key, voltage, phases == 3, **EXACT).values()))
        if len(buses := slopes.columns[slopes.notna().any()]):
            assert_power(net, phases, key, buses, size)


@pytest.mark.parametrize(("name", "phases"), quick_only(WITH_POSITIONS, WITH_POSITIONS[:1]))
def test_every_result_by_every_position(name, phases):
    net, tried = NETS[name][0](), 0
    for table in ("trafo", "trafo3w", "trafo1ph", "shunt"):
        for column in perturbable(table, phases):
            if column in net.get(table, ()) and len(rows := net[table][column].dropna().index):
                if phases == 3 and "shift" in column:  # a clock number would pin it
                    net[table]["vector_group"] = net[table].vector_group.str.replace(r"\d", "", regex=True)
                assert_position(net, phases, f"{table}.{column}", rows)
                tried += 1
    assert tried


def two_ways():
    """A transformer beside a line feeds a load, in an area of its own."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1, 30), add_line(net, 2, 1, 10)
    add_transformer(net, 0, 2, 100, tap_pos=1, tap_step_degree=30)
    pp.create_load(net, 1, 50, 10)
    return net


@both_runs
def test_a_tie_of_a_scheduled_area(phases):
    net = two_ways()
    pp.create_gen(net, 1, 10, slack_weight=1)
    net.bus["area"] = pp_acdc.create_areas(net, [np.nan, -30.0])[[0, 1, 1]]
    assert_position(net, phases, "trafo.tap_pos", [0])


@pytest.mark.parametrize("control", [{"p_set_mw": 20.0}, {"vm_set_pu": 1.0}, {"vm_lower_pu": 0.9, "vm_upper_pu": 1.1}])
def test_a_continuous_control_responds(control):
    net = two_ways()
    net.trafo[["tap_control", *control]] = "continuous", *control.values()
    assert_position(net, 1, "trafo.tap_pos", [0])
    assert_position(net, 1, "trafo.shift_degree", [0])


def test_a_stepped_tap_moves_from_where_it_has_settled():
    net = two_ways()
    net.trafo[["tap_control", "vm_set_pu"]] = "stepped", 1.02
    (found,) = pp_acdc.sensitivities(net, "trafo.tap_pos", "res_trafo.q_hv_mvar").values()
    net.trafo["tap_pos"], net.trafo["tap_control"] = solve(net).trafo.tap_pos, "fixed"
    (expected,) = pp_acdc.sensitivities(net, "trafo.tap_pos", "res_trafo.q_hv_mvar").values()
    assert net.trafo.tap_pos[0] != 1 and found.loc[0, 0] == approx(expected.loc[0, 0], rel=1e-7)


def test_a_table_of_steps_has_one_slope_at_its_end():
    net = two_ways()
    net.shunt_characteristic_table = pd.DataFrame({"id_characteristic": 0, "step": [0, 1, 2], "q_mvar": [0, -1, -4]})
    for step in range(3):
        pp.create_shunt(net, 0, 0, step=step, max_step=2)
    net.shunt[["step_dependency_table", "id_characteristic_table"]] = True, 0
    (slopes,) = pp_acdc.sensitivities(net, "shunt.step", "res_ext_grid.q_mvar").values()
    assert slopes.loc[0].tolist() == approx([-1, -2, -3])


def test_power_without_a_return_has_no_derivative():
    net = two_ways()
    add_transformer(net, 1, delta := pp.create_bus(net, 20), 40, vector_group="YNd", shift_degree=150)
    solve(net, 3)
    assert_power(net, 3, "bus.p_mw", [delta], 1e-4)
    (slopes,) = pp_acdc.sensitivities(net, "bus.p_a_mw", "res_bus_3ph.vm_a_pu", True, **EXACT).values()
    assert slopes.isna().all().tolist() == [False, False, False, True]
    net = NETS["poles"][0]()
    (slopes,) = pp_acdc.sensitivities(net, "dc_bus.p_mw", "res_ext_grid.p_mw").values()
    assert slopes.loc[:, net.dc_bus.level_pu == 0].isna().all(axis=None) and slopes.notna().any(axis=None)


def test_pandapowers_own_dc_buses():
    net = link(p_side="dc", r_ohm=0.5, x_ohm=5, r_dc_ohm=0.1)
    (ours,) = pp_acdc.sensitivities(net, "dc_bus.p_mw", "res_dc_bus.vm_pu").values()
    (theirs,) = pp_acdc.sensitivities(pp_acdc.to_native(net), "bus_dc.p_mw", "res_bus_dc.vm_pu").values()
    np.testing.assert_allclose(theirs, ours, atol=1e-12)
    assert ours.loc[1, 1] < 0


def test_without_load_and_losses_they_are_pandapowers_ptdfs():
    net = pn.case30()
    net.line[["r_ohm_per_km", "c_nf_per_km"]] = 0.0
    net.load["scaling"], net.gen["p_mw"], net.shunt["step"] = 0.0, 0.0, 0
    (ours,) = pp_acdc.sensitivities(net, "bus.p_mw", "res_line.p_from_mw").values()
    pp.rundcpp(net)
    case = net._ppc["internal"]
    np.testing.assert_allclose(-ours, makePTDF(net.sn_mva, case["bus"], case["branch"]), atol=1e-9)


@pytest.mark.slow
def test_under_load_they_are_pypowsybls():
    """Both have the IEEE 14-bus case, and pypowsybl counts its buses from 1."""
    pypowsybl = pytest.importorskip("pypowsybl")
    net = pn.case14()
    lines = [f"L{start + 1}-{end + 1}-1" for start, end in zip(net.line.from_bus, net.line.to_bus, strict=True)]
    analysis = pypowsybl.sensitivity.create_ac_analysis()
    analysis.add_branch_flow_factor_matrix(lines, [f"B{bus + 1}-L" for bus in net.load.bus])
    exact = {"newtonRaphsonConvEpsPerEq": "1e-10", "slackBusSelectionMode": "NAME", "slackBusesIds": "VL1_0"}
    options = {"distributed_slack": False, "use_reactive_limits": False, "read_slack_bus": False}
    theirs = analysis.run(
        pypowsybl.network.create_ieee14(), pypowsybl.loadflow.Parameters(provider_parameters=exact, **options)
    )
    (ours,) = pp_acdc.sensitivities(net, {"bus.p_mw": net.load.bus}, "res_line.p_from_mw").values()
    np.testing.assert_allclose(-ours.T, theirs.get_sensitivity_matrix(), atol=1e-8)


def test_chosen_rows_are_those_of_the_whole():
    net = pn.case14()
    net.line.index += 100
    whole = pp_acdc.sensitivities(net, ["bus.p_mw", "trafo.tap_pos", "load.p_mw"], ["res_line", "res_bus.p_mw"])
    inputs = {"bus.p_mw": None, "trafo.tap_pos": 1, "load.p_mw": [7, 2, 7], "shunt.step": []}
    some = pp_acdc.sensitivities(net, inputs, {"res_line": [105, 101], "res_bus.p_mw": range(2, 5)})
    assert some["res_line.i_ka", "load.p_mw"].shape == (2, 2) and some["res_line.i_ka", "shunt.step"].shape == (2, 0)
    assert some["res_line.i_ka", "load.p_mw"].index.tolist() == [105, 101]
    for key, frame in some.items():
        if frame.size:
            np.testing.assert_allclose(frame, whole[key].loc[frame.index, frame.columns], atol=1e-9)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"bus.p_mw": [1, 77]}, "input bus.p_mw: it has no row 77"),
        ({"bus.p_mw": [True, False]}, "its rows must be a list of indices"),
        ({"bus.p_mw": "north"}, "its rows must be a list of indices"),
        ("bus.p_a_mw", "pass three_phase=True"),
        ("trafo.tap", "its other inputs are tap_pos, tap2_pos, shift_degree"),
    ],
)
def test_bad_rows_and_names_are_refused(inputs, message):
    with pytest.raises(pp_acdc.NetworkError, match=message):
        pp_acdc.sensitivities(link(), inputs, "res_bus")
