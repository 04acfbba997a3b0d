"""What an outage study says is lost or tripped, by conductor; which outages it takes; and the names in its tables."""

import copy
from itertools import combinations, count

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs
from nets.bipoles import charger, offshore_bipole
from nets.feeders import four_wire_with_load, single_cores
from nets.small import add_line, link
from pandapower.control import DiscreteTapControl
from pytest import approx

import pp_acdc
from pp_acdc.studies.n_minus_1 import outages as reading

LOST = ["lost_load_mw", "lost_generation_mw"]


def mixed():
    """Loads that follow their voltage, a shunt, a storage, and a load that has no supply to begin with."""
    net = link()
    spur, dead = pp.create_buses(net, 2, 110.0)
    add_line(net, 2, spur)
    pp.create_loads(net, [spur, dead], [6.0, 9.0], const_z_p_percent=100, const_z_q_percent=100, scaling=0.5)
    pp.create_shunt(net, spur, 1.0, p_mw=0.5)
    pp.create_storage(net, spur, -2.0, 10)
    pp.create_gen(net, spur, 4.0, 1.01)
    pp.create_motor(net, spur, 1.0, 0.9, efficiency_percent=80)
    pp_acdc.create_dc_load(net, 1, 4.0)
    return net


def feeder_with_battery():
    net = pp_acdc.networks.ieee13()
    dc_bus = pp_acdc.create_dc_bus(net, 1.0)
    pp_acdc.create_dc_source(net, dc_bus)
    pp_acdc.create_vsc(net, 634, dc_bus, "p_q", p_mw=0.01, x_ohm=0.2, name="Battery")
    return net


@pytest.mark.filterwarnings("ignore::pp_acdc.NetworkWarning")
@pytest.mark.parametrize(
    ("make", "tables", "phases"),
    [
        (mixed, ["line", "vsc", "dc_line"], 1),
        (mixed, ["line", "vsc"], 3),
        (charger, ["vsc", "dc_line", "dc_bus"], 1),
        (offshore_bipole, ["vsc", "dc_line"], 1),
        (single_cores, ["line"], 3),
        (feeder_with_battery, ["trafo1ph"], 3),
    ],
)
def test_lost_power_is_what_a_single_run_drops(make, tables, phases):
    def dropped(net):
        run = pp_acdc.runpp_acdc if phases == 1 else pp_acdc.runpp_acdc_3ph
        return run(net, uncontrolled_dc="disconnect").unsupplied[["load_mw", "generation_mw"]].sum().to_numpy()

    net = make()
    result, before = pp_acdc.run_n_minus_1(net, tables, three_phase=phases == 3), dropped(net)
    solved = result.outages[result.outages.converged]
    assert solved[LOST].any(axis=None)
    for outage, lost in solved[LOST].iterrows():
        table, index = outage.split()
        alone = copy.deepcopy(net)
        alone[table].loc[int(index), "in_service"] = False
        assert lost.tolist() == approx(dropped(alone) - before), outage
        assert result[result.outage == outage][LOST].sum().tolist() == approx(lost.tolist()), outage


@pytest.mark.parametrize("outage", [{"vsc": [1]}, {"dc_line": [2]}], ids=str)
def test_a_charger_that_loses_its_return_has_a_row_of_its_own(outage):
    result = pp_acdc.run_n_minus_1(charger(), outage)
    assert result.outages.lost_load_mw.tolist() == approx([0.032])
    own = result[result.table == "dc_load"]
    assert own[["violation", "index", "name", "lost_load_mw"]].values.tolist() == [["unsupplied", 0, "Charger", 0.03]]


@pytest.mark.filterwarnings("ignore:.*unsupplied")
@both_runs
def test_an_element_that_is_taken_out_is_lost_but_violates_nothing(phases):
    chosen = {"gen": 0, "load": [2, 3], "storage": 0, "dc_load": 0, "shunt": 0}
    result = pp_acdc.run_n_minus_1(mixed(), chosen, phases == 3, groups={"both": {"gen": 0, "line": 2}})
    expected = [[0, 4], [3, 0], [0, 0], [0, 2], [4, 0], [0, 0], [4.25, 6]]
    np.testing.assert_allclose(result.outages[LOST], expected)
    assert set(result.outage) == {"both"}


def test_a_generator_is_lost_alike_with_its_line_and_alone():
    lost = pp_acdc.run_n_minus_1(pp.networks.case9(), {"line": [6], "gen": [0]}).outages.lost_generation_mw
    assert lost.tolist() == approx([163, 163])


def test_a_dead_phase_is_unsupplied_whatever_is_induced_in_it():
    result = pp_acdc.run_n_minus_1(single_cores(), {"line": [1]}, three_phase=True)
    assert result[["violation", "index"]].values.tolist() == [["unsupplied", 1], ["unsupplied", 2]]
    assert result.lost_load_mw.tolist() == approx([0, 0.02])
    assert result.worst_voltage.min_vm_pu.min() > 0.9


def test_limits_bound_the_voltage_to_the_neutral():
    net = four_wire_with_load()
    net.bus["min_vm_pu"] = 0.96
    result = pp_acdc.run_n_minus_1(net, "load", three_phase=True)
    pp_acdc.runpp_acdc_3ph(net)
    far = net.res_bus_3ph.loc[2]
    assert far.vm_an_pu < 0.96 < far.vm_a_pu
    assert result.query("violation == 'undervoltage' and `index` == 2").value.tolist() == approx([far.vm_an_pu])
    assert result.worst_voltage.max_vm_pu["bus", 2] == approx(max(far.vm_bn_pu, far.vm_cn_pu))


def test_tripped_converters_are_named_with_the_cause():
    outages = pp_acdc.run_n_minus_1(offshore_bipole(), {"dc_line": [1], "vsc": [0]}).outages
    assert outages.converged.all()
    assert outages.tripped["dc_line 1"] == "vsc 0 (sea plus), vsc 1 (sea minus)"
    assert "no return path" in outages.message["dc_line 1"]
    assert outages.loc["vsc 0", ["tripped", "message"]].tolist() == ["", ""]


def test_a_converter_trips_with_one_of_its_phases_or_with_all():
    net = feeder_with_battery()
    cores = net.trafo1ph.index[net.trafo1ph.lv_bus == 634]
    outages = pp_acdc.run_n_minus_1(net, {"trafo1ph": cores[0]}, True, groups=[{"trafo1ph": cores}]).outages
    assert outages.converged.all() and outages.tripped.tolist() == ["vsc 0 (Battery)"] * 2
    assert "lost a phase" in outages.message.iloc[0] and "lost its supply" in outages.message.iloc[1]


def test_a_controller_that_an_outage_drives_to_its_end_stop_is_named():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 110, 20])
    pp.create_ext_grid(net, 0)
    for _ in range(2):
        add_line(net, 0, 1, km=100)
    pp.create_transformer(net, 1, 2, "40 MVA 110/20 kV")
    pp.create_load(net, 2, 20, 10)
    net.trafo["tap_min"] = -5
    DiscreteTapControl(net, 0, 0.99, 1.01)
    outages = pp_acdc.run_n_minus_1(net, {"line": 0}, run_control=True).outages
    assert outages.converged.all() and "end stop" in outages.message.iloc[0]


@pytest.mark.parametrize("chosen", [["sea"], "sea", [" sea ", "sea"], [0, 1]], ids=str)
def test_one_station_by_its_name(chosen):
    outages = pp_acdc.run_n_minus_1(offshore_bipole(), {"vsc.station": chosen}).outages
    assert outages.lost_generation_mw.to_dict() == {"vsc station sea": 1000}


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        ({"vsc.station": ["see"]}, r"no row has 'see'; the values are \['sea', 'land'\]"),
        ({"vsc": ["sea plus"]}, "vsc.name"),
        ({"vscs.station": ["sea"]}, "vscs: is not a table"),
    ],
)
def test_a_name_that_is_not_there_is_refused_with_the_cure(outages, message):
    with pytest.raises(pp_acdc.NetworkError, match=message):
        pp_acdc.run_n_minus_1(offshore_bipole(), outages)


def test_every_table_has_the_names():
    net = offshore_bipole()
    result = pp_acdc.run_n_minus_1(net, {"vsc": [0]}, groups={"all": {"vsc": [0, 1]}})
    assert result.outages.name.tolist() == ["sea plus", ""]
    overloads = result[result.violation == "overload"]
    assert set(overloads.outage_name) == {"sea plus"} and set(overloads.name) >= {"sea minus", "land minus"}
    assert result.worst_loading.name["vsc", 2] == "land plus" and result.worst_voltage.name["bus", 1] == "Hub"
    assert result.query("lost_generation_mw > 0").name.tolist() == ["Hub"]


@pytest.mark.parametrize("arguments", [{}, {"outages": []}, {"outages": "trafo"}, {"groups": []}, {"groups": [{}]}])
def test_a_study_of_no_outage_does_not_look_secure(arguments):
    with pytest.warns(pp_acdc.NetworkWarning, match="none was studied"):
        assert pp_acdc.run_n_minus_1(pp.networks.case9(), **arguments).outages.empty


def test_a_named_element_that_is_off_already_gets_a_warning():
    net = pp.networks.case9()
    net.line.loc[1, "in_service"] = False
    with pytest.warns(pp_acdc.NetworkWarning, match="line 1: is off already"):
        assert pp_acdc.run_n_minus_1(net, {"line": [1, 2]}).outages.index.tolist() == ["line 2"]


def test_the_impedance_of_a_source_is_taken_out_only_by_name():
    net = link()
    net.line["type"] = [" Source", None]
    for outages, taken in (("line", "line 1"), ("line.name", "line 1"), ({"line": 0}, "line 0")):
        assert pp_acdc.run_n_minus_1(net, outages).outages.index.tolist() == [taken]


@pytest.mark.parametrize(
    "arguments",
    [
        lambda: {"groups": ({"line": [0]} for _ in count())},
        lambda: {"groups": ({"line": lines} for lines in combinations(range(10_000), 4))},
        lambda: {"outages": {"line": range(10**15)}},
        lambda: {"outages": ["line", "bus"]},
    ],
)
def test_too_many_outages_are_refused_before_they_are_listed(arguments, monkeypatch):
    monkeypatch.setattr(reading, "MOST_OUTAGES", 10)
    with pytest.raises(pp_acdc.NetworkError, match="at most 10;"):
        pp_acdc.run_n_minus_1(pp.networks.case9(), **arguments())


def test_an_intact_net_without_a_solution_is_not_taken_for_an_outage():
    net = link()
    net.load["p_mw"] = 1e4
    with pytest.raises(pp_acdc.NotConverged, match="the intact net does not solve"):
        pp_acdc.run_n_minus_1(net)


@pytest.mark.parametrize(
    "study",
    [
        lambda net: pp_acdc.run_batch(net, {"load.scaling": pd.DataFrame({0: [1.0]})}),
        lambda net: pp_acdc.run_n_minus_1(net, ["line"]),
        lambda net: pp_acdc.sensitivities(net, "load.p_mw", "res_bus.vm_pu"),
    ],
)
def test_a_balanced_study_of_a_feeder_points_to_three_phase(study):
    with pytest.raises(pp_acdc.NetworkError, match="three_phase=True"):
        study(pp_acdc.networks.ieee13())


@pytest.mark.slow
def test_a_dask_client_gives_the_results_of_a_run_in_series():
    distributed = pytest.importorskip("distributed")
    net = offshore_bipole()
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None, protocol="inproc://") as client:
        spread = pp_acdc.run_n_minus_1(net, executor=client, chunk_size=3)
    series = pp_acdc.run_n_minus_1(net)
    pd.testing.assert_frame_equal(spread, series)
    pd.testing.assert_frame_equal(spread.outages, series.outages)
