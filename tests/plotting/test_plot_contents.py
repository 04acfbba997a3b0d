"""Plots show the last run, what customers get, what is lost, and the users' names as they were typed."""

import io

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import solve
from nets.bipoles import offshore_bipole
from nets.feeders import four_wire_with_load, single_cores
from nets.small import link

import pp_acdc
from pp_acdc import plotting
from pp_acdc.plotting.scene import Scene

AWKWARD = r'$\no$ "A" & <b>'


def curves(net, **options):
    return {line.get_label(): line.get_ydata() for line in plotting.plot_voltage_profile(net, **options).lines}


def words(artists):
    return [artist.get_text() for artist in artists]


@pytest.mark.parametrize(("first", "last", "curve"), [(3, 1, "AC"), (1, 3, "AC, phase a")])
def test_the_last_run_is_shown(first, last, curve):
    net = link()
    solve(net, first)
    net.load["p_mw"] = 50.0
    results = solve(net, last)
    assert curves(net)[curve][2] == pytest.approx(results.vm(2))
    hover = next(trace.text for trace in plotting.plot_grid_interactive(net).data if trace.name == "AC bus")
    assert f"{results.vm(2):.5g}" in hover[2]


def test_phases_are_shown_against_the_neutral():
    net = four_wire_with_load()
    bus = solve(net, 3).bus
    np.testing.assert_array_equal(curves(net)["AC, phase a"], bus.vm_an_pu)
    np.testing.assert_array_equal(Scene(net, 3, True).buses.vm, bus[["vm_an_pu", "vm_bn_pu", "vm_cn_pu"]].min(axis=1))
    net["res_bus_3ph"] = bus.drop(columns=["vm_an_pu", "vm_bn_pu", "vm_cn_pu"])  # as older versions saved it
    np.testing.assert_array_equal(curves(net)["AC, phase a"], bus.vm_a_pu)


def test_a_dead_phase_is_no_undervoltage():
    net = single_cores()
    net.line.loc[1, "in_service"] = False
    with pytest.warns(pp_acdc.NetworkWarning, match="unsupplied"):
        assert solve(net, 3).bus.vm_bn_pu[2] < 0.9
    for over in ("bus", "distance"):
        assert np.isnan(curves(net, over=over)["AC, phase b"]).tolist() == [False, True, True]
    assert Scene(net, 3, True).buses.vm.min() > 0.9


def test_the_impedance_of_a_source_adds_no_distance():
    net = four_wire_with_load()
    net.line["type"] = ["source", "cs"]
    solve(net, 3)
    assert plotting.plot_voltage_profile(net, over="distance").dataLim.x1 == pytest.approx(0.2)


def test_names_are_shown_as_they_were_typed():
    net = link(sn_mva=20.0)
    for table in ("bus", "line", "vsc"):
        net[table]["name"] = AWKWARD
    solve(net)
    grid, profile, droop = plotting.plot_grid(net), plotting.plot_voltage_profile(net), plotting.plot_droop(net)
    capability = plotting.plot_capability(net, 1)
    left, right = plotting.plot_n_minus_1(pp_acdc.run_n_minus_1(net, "line")).axes
    for artists in (
        grid.texts, profile.get_xticklabels(), droop.get_legend().get_texts(), [capability.title],
        left.get_yticklabels(), right.get_yticklabels(),
    ):  # fmt: skip
        assert any(AWKWARD in text for text in words(artists))
        artists[0].figure.canvas.draw()


def test_hover_texts_and_pages_keep_names_as_text():
    net = link()
    net.bus["name"] = 'Bay "A" & </script><img src=x>'
    figure = plotting.plot_grid_interactive(net)
    hover = next(trace.text for trace in figure.data if trace.name == "AC bus")
    assert hover[0].endswith('Bay "A" &amp; &lt;/script&gt;&lt;img src=x&gt;')
    assert "<img" not in figure.to_html(include_plotlyjs=False)


def test_lost_generation_is_shown_and_ranked_by_its_size():
    net = offshore_bipole()
    spur = pp.create_bus(net, 400)
    pp.create_line_from_parameters(net, 0, spur, 1, 0.03, 0.3, 0, 1)
    pp.create_load(net, spur, 1)
    left = plotting.plot_n_minus_1(pp_acdc.run_n_minus_1(net, ["line", "vsc.station", "sgen"])).axes[0]
    assert words(left.texts)[1:] == [" 1 MW of load lost", *[" 1000 MW of generation lost"] * 2]
    assert words(left.get_yticklabels())[0] == "sgen 0 (Wind)"


def test_some_rows_of_an_outage_study():
    net = pp.networks.case9()
    net.line["max_i_ka"] *= 0.6
    result = pp_acdc.run_n_minus_1(net, ["line"])
    overloads = result[result.violation == "overload"]
    new = overloads[overloads.intact_value <= overloads.limit]
    assert 0 < len(new) < len(overloads)
    for rows in (overloads, overloads[overloads.outage != "none"], pd.read_csv(io.StringIO(overloads.to_csv()))):
        left, right = plotting.plot_n_minus_1(rows).axes
        assert sum(bar.get_width() for bar in left.patches) == len(new)
        assert max(bar.get_width() for bar in right.patches) == pytest.approx(overloads.value.max())
    for rows in (result.iloc[:0], result[result.violation == "unsupplied"], result.copy()):
        plotting.plot_n_minus_1(rows).canvas.draw()
    for wrong in (result[["outage", "value"]], result.outages, net):
        with pytest.raises(pp_acdc.NetworkError, match="pass the result of run_n_minus_1"):
            plotting.plot_n_minus_1(wrong)


def test_a_study_of_no_outage_says_so():
    with pytest.warns(pp_acdc.NetworkWarning, match="none was studied"):
        figure = plotting.plot_n_minus_1(pp_acdc.run_n_minus_1(link(), []))
    figure.canvas.draw()
    assert figure.axes[0].get_title() == "No outage to show"
