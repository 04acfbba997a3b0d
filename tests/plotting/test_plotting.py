import numpy as np
import pandapower as pp
import pytest
from checks.runs import solve
from matplotlib import pyplot
from matplotlib.collections import PathCollection
from matplotlib.quiver import Quiver
from nets.every_device import NETS
from nets.native import everything, native
from nets.small import cable, link, star, with_every_table

import pp_acdc
from pp_acdc import networks, plotting
from pp_acdc.plotting.scene import Scene


def drawn(ax, kind):
    """The places of the markers of one kind, as complex numbers."""
    parts = [
        part.get_offsets() for part in ax.collections if isinstance(part, PathCollection) and part.get_label() == kind
    ]
    return np.concatenate([np.zeros((0, 2)), *parts]) @ [1, 1j]


def clearance(net):
    """The least distance of a bus from another bus, or from a branch that it is no end of, over a typical length."""
    scene = Scene(net, 0, True)
    along = [np.linspace(start, end, 200) for start, end in scene.branches[["start", "end"]].to_numpy()]
    return (
        min(abs(line - at).min() for at in scene.buses["at"] for line in along if at not in line[[0, -1]]) / scene.unit
    )


@pytest.mark.parametrize("make", [with_every_table, native, cable, everything, networks.ieee30_mtdc])
@pytest.mark.parametrize("color_by", ["voltage", "loading", None])
def test_every_bus_and_converter_is_drawn_apart(make, color_by):
    net = make()
    solve(net)
    ax = pyplot.subplots()[1]
    assert plotting.plot_grid(net, color_by, use_geodata=make is not everything, ax=ax) is ax
    ax.figure.canvas.draw()
    points = np.concatenate([drawn(ax, kind) for kind in ("AC bus", "DC bus", "Converter")])
    assert len(np.unique(points.round(6), axis=0)) == sum(
        len(net.get(name, ())) for name in ("bus", "dc_bus", "bus_dc", "vsc")
    )
    assert len(ax.figure.axes) == 1 + bool(color_by)


def test_arrows_follow_the_power():
    directions = []
    for p_mw in (0.05, -0.05):
        net = cable(p_mw)
        solve(net)
        directions += [part.U[0] for part in plotting.plot_grid(net).collections if isinstance(part, Quiver)]
    assert directions == [1, -1]  # bus 0 is drawn on the left


def test_a_net_without_results():
    assert "Converter" in [text.get_text() for text in plotting.plot_grid(link()).get_legend().get_texts()]
    for plot in (plotting.plot_voltage_profile, lambda net: plotting.plot_grid(net, "voltage")):
        with pytest.raises(pp_acdc.NetworkError, match="run it first"):
            plot(link())


def test_profile_and_convergence_show_the_results():
    net = networks.epfl_microgrid(unbalanced=True)
    report = pp_acdc.runpp_acdc_3ph(net)
    curves = {line.get_label(): line.get_ydata() for line in plotting.plot_voltage_profile(net).lines}
    np.testing.assert_array_equal(curves["AC, phase b"], net.res_bus_3ph.vm_b_pu)
    np.testing.assert_array_equal(curves["DC"], net.res_dc_bus_3ph.vm_pu)
    np.testing.assert_array_equal(plotting.plot_convergence(report).lines[0].get_ydata(), report.mismatch_history)
    plotting.plot_grid(net, "loading").figure.canvas.draw()


def test_placed_dc_buses_keep_clear_of_lines():
    net = pp.networks.create_cigre_network_mv()
    dc = pp_acdc.create_dc_buses(net, 3, 30.0)
    pp_acdc.create_dc_lines(net, dc[:2], dc[1:], 3, 0.2)
    pp_acdc.create_vscs(net, [12, 8, 6], dc, ["vdc_q", "p_q", "p_q"])
    assert clearance(net) > 0.2


@pytest.mark.parametrize("make", [networks.ieee30_mtdc, networks.epfl_microgrid, networks.stagg5_mtdc])
def test_a_net_without_places_shows_no_false_connection(make):
    net = make()
    net.bus["geo"] = None
    assert clearance(net) > 0.15


def test_an_offshore_farm_lies_outside_and_is_spread_out():
    net = pp.networks.case39()
    farm, dc = pp.create_buses(net, 10, 66.0), pp_acdc.create_dc_buses(net, 2, 320.0)
    pp_acdc.create_dc_line(net, *dc, 100, 0.02)
    pp_acdc.create_vscs(net, [15, farm[0]], dc, ["vdc_q", "grid_forming"])
    pp.create_lines_from_parameters(net, farm[[0, 1, 2, 0, 4, 5, 0, 7, 8]], farm[1:], 2, 0.05, 0.1, 0, 1)
    onshore, offshore = np.split(drawn(plotting.plot_grid(net), "AC bus"), [39])
    assert abs(offshore - onshore.mean()).min() > abs(onshore - onshore.mean()).max()
    assert np.sort(abs(offshore - offshore[:, None]))[:, 1].min() > 0.03 * np.ptp(onshore.real)


def test_symbols_conductors_and_names():
    def legend(net, **options):
        return {text.get_text() for text in plotting.plot_grid(net, **options).get_legend().get_texts()}

    assert legend(networks.cigre_b4()) >= {"Slack", "DC transformer", "Negative pole", "Return", "Earth"}
    assert legend(networks.ieee13()) >= {"Transformer", "One or two phases"}
    assert "LCC" in legend(networks.cigre_hvdc()) and "DC source" in legend(cable())
    net = link()
    net.bus["name"] = [r"$\nonsense$", "a_b", None]
    ax = plotting.plot_grid(net, labels="name")
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == [r"$\nonsense$", "a_b", "2", "0", "1"]


@pytest.mark.slow
@pytest.mark.parametrize("name", NETS)
def test_every_device_can_be_drawn(name):
    net = NETS[name][0]()
    solve(net, NETS[name][1][-1])
    plotting.plot_grid(net, "loading").figure.canvas.draw()
    plotting.plot_voltage_profile(net, over="distance").figure.canvas.draw()
    assert plotting.plot_grid_interactive(net, "loading").to_json()


def test_the_interactive_plot_has_the_results_on_hover():
    net = link()
    net.bus["name"] = "<b>"
    vsc = solve(net).vsc
    texts = {trace.name: trace.text for trace in plotting.plot_grid_interactive(net).data}
    assert f"p_dc_mw: {vsc.p_dc_mw[1]:.5g}" in texts["Converter"][1] and "&lt;b&gt;" in texts["AC bus"][0]


def test_the_profile_over_distance():
    net = networks.ieee13()
    solve(net, 3)
    lines = plotting.plot_voltage_profile(net, over="distance").lines
    km, vm = next(line.get_data() for line in lines if line.get_label() == "AC, phase c")
    row = sorted(net.bus.index).index(611)
    assert [km[row], vm[row]] == pytest.approx([4600 * 0.3048e-3, net.res_bus_3ph.vm_c_pu[611]])
    assert {line.get_ydata()[0] for line in lines if "Limit" in line.get_label()} == {0.95, 1.07}


def test_a_limited_converter_lies_on_the_edge_of_its_capability():
    net = link(p_mw=30, sn_mva=60.0, x_ohm=20.0, max_modulation_index=1.0)
    net.vsc["q_mvar"] = -80.0
    vsc = solve(net, enforce_vsc_limits=True).vsc
    assert set(vsc.limited) <= {"current", "modulation"}
    ax = plotting.plot_capability(net, 1)
    edge = np.concatenate([path.vertices for path in ax.collections[0].get_paths()]) @ [1, 1j]
    assert abs(edge - complex(vsc.p_mw[1], vsc.q_mvar[1])).min() < 0.6
    with pytest.raises(pp_acdc.NetworkError, match="vsc 7"):
        plotting.plot_capability(net, 7)


def test_each_converter_lies_on_its_droop_line():
    droop = {"mode": "droop_q", "p_mw": 20, "droop_mw_per_pu": 3000, "deadband_pu": 0.001, "vm_dc_pu": 0.99}
    net = star("vdc_q", droop, {"mode": "p_q", "p_mw": -40})
    solve(net)
    lines = plotting.plot_droop(net, 0).lines
    for curve, point in zip(lines[2::2], lines[3::2], strict=True):
        (p,), (u,) = point.get_data()
        assert np.interp(u, curve.get_ydata(), curve.get_xdata()) == pytest.approx(p)


def test_outages_at_a_glance():
    net = link(p_mw=-30)
    net.load.at[1, "p_mw"], net.line.at[1, "max_i_ka"] = 40, 0.1
    result = pp_acdc.run_n_minus_1(net, ["dc_line", "line"])
    left, right = plotting.plot_n_minus_1(result).axes
    assert left.get_yticklabels()[-1].get_text() == "line 1" and " 40 MW of load lost" in [
        text.get_text() for text in left.texts
    ]
    assert max(bar.get_width() for bar in right.patches) == result.worst_loading.loading_percent.max()
