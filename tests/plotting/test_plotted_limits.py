"""Plots show the limits that the devices declare."""

import numpy as np
import pytest
from checks.runs import solve
from nets.small import LOSSES, STATION, link, star
from pytest import approx

import pp_acdc
from pp_acdc import plotting
from pp_acdc.plotting.style import OVERLOAD

colors = pytest.importorskip("matplotlib.colors")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plotting.common.pyplot().close("all")


def is_red(colour):
    return colors.to_hex(colour) == OVERLOAD


def loaded_lines():
    """Line 0 carries 110 % and may carry 120 %. Line 1 carries 90 % and may carry 80 %."""
    net = link()
    net.line["max_i_ka"] = solve(net).line.i_ka / [1.1, 0.9]
    net.line["max_loading_percent"] = [120.0, 80.0]
    return solve(net).net


def test_the_grid_marks_what_exceeds_its_own_limit():
    lines = plotting.plot_grid(loaded_lines(), "loading").collections[0]
    assert [is_red(colour) for colour in lines.get_colors()] == [False, True]
    assert lines.get_linewidths()[1] == 2 * lines.get_linewidths()[0]


def test_the_interactive_grid_does_too():
    pytest.importorskip("plotly")
    traces = plotting.plot_grid_interactive(loaded_lines(), "loading").data
    assert sorted(trace.line.color == OVERLOAD for trace in traces if trace.name == "AC branch") == [False, True]


def test_the_outage_plot_has_the_limit_that_applies_to_each_element():
    net = link(sn_mva=100.0)
    net.line["max_i_ka"], net.line["max_loading_percent_nminus1"] = [0.07, 0.25], [250.0, np.nan]
    net.line["max_loading_percent"], net.vsc["max_p_mw"] = [200.0, 70.0], [-10.0, np.nan]
    result = pp_acdc.run_n_minus_1(net, {"load": [0], "vsc": [1]})
    left, right = plotting.plot_n_minus_1(result).axes
    names = [text.get_text() for text in right.get_yticklabels()]
    limits = dict(zip(names, (segment[0, 0] for segment in right.collections[0].get_segments()), strict=True))
    red = [name for name, bar in zip(names, right.patches, strict=False) if is_red(bar.get_facecolor())]
    assert (limits["line 0"], limits["line 1"], limits["vsc 0"], red) == (250, 70, 100, ["line 1"])
    assert "other limit" in [text.get_text() for text in left.get_legend().get_texts()]


def test_a_limit_that_cannot_be_read_is_named():
    net = loaded_lines()
    net.line["max_loading_percent"] = ["high", 80]
    with pytest.raises(pp_acdc.NetworkError, match="line 0, column max_loading_percent"):
        plotting.plot_grid(net, "loading")


@pytest.mark.parametrize("side", ["bus", "bridge"])
@pytest.mark.parametrize(
    "limit", [{"max_p_mw": 40.0}, {"sn_mva": 80.0, "max_loading_percent": 60.0, "priority": "q"}], ids=["p", "current"]
)
def test_a_limited_converter_lies_on_the_edge_of_its_area_and_on_its_droop_line(side, limit):
    droop = {"mode": "droop_q", "droop_mw_per_pu": 1000, "p_mw": 70, "q_mvar": 25, "limit_side": side}
    net = star("vdc_q", droop | limit, **STATION | {"r_ohm": 8.0}, **LOSSES)
    result = solve(net, enforce_vsc_limits=True).vsc.loc[1]
    assert result.limited
    edge = np.concatenate([path.vertices for path in plotting.plot_capability(net, 1).collections[1].get_paths()])
    assert abs(edge @ [1, 1j] - complex(result.p_mw, result.q_mvar)).min() < 0.3
    assert plotting.plot_droop(net).lines[2].get_xdata().max() == approx(result.p_mw, abs=1e-4)
