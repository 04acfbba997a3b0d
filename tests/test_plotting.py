import numpy as np
import pytest
from helpers import link, solve
from matplotlib import pyplot
from matplotlib.collections import PathCollection
from matplotlib.quiver import Quiver
from test_dc_grid import cable
from test_native import native
from test_pandapower_parity import everything
from test_saving import with_every_table

import pp_acdc
from pp_acdc import networks, plotting


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("make", [with_every_table, native, cable, everything, networks.ieee30_mtdc])
@pytest.mark.parametrize("color_by", ["voltage", "loading", None])
def test_every_bus_and_converter_is_drawn_apart(make, color_by):
    net = make()
    solve(net)
    ax = pyplot.subplots()[1]
    assert plotting.plot_grid(net, color_by, use_geodata=make is not everything, ax=ax) is ax
    ax.figure.canvas.draw()
    points = np.concatenate([part.get_offsets() for part in ax.collections if isinstance(part, PathCollection)])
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
