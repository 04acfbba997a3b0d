"""An imported CGMES net with the rest of the package, and the published sets."""

import json
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.paths import SHARED, needs_shared
from nets.cgmes import hybrid, result, row

import pp_acdc
from pp_acdc import from_cgmes, runpp_acdc, toolbox

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    net = from_cgmes(hybrid().save(tmp_path_factory.mktemp("hybrid")))
    runpp_acdc(net)
    return net


def assert_same_solution(other, net):
    runpp_acdc(other)
    for table in ("res_bus", "res_dc_bus"):
        np.testing.assert_allclose(other[table].vm_pu, net[table].vm_pu, atol=1e-9)


@pytest.mark.every_release
def test_it_is_saved_as_json(net):
    assert_same_solution(pp.from_json_string(pp.to_json(net)), net)


@pytest.mark.every_release
def test_it_is_saved_as_a_workbook(net, tmp_path):
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    assert_same_solution(pp_acdc.from_excel(tmp_path / "net.xlsx"), net)


def test_it_is_renumbered_and_balances(net):
    other = deepcopy(net)
    toolbox.create_continuous_bus_index(other, start=100)
    assert_same_solution(other, net)
    assert len(toolbox.power_balance(other)) == 3


def test_outages_and_a_batch_agree_with_single_runs(net):
    line, load = row(net, "line", "AC")[0].name, row(net, "load", "town")[0].name
    other = deepcopy(net)
    other.load.loc[load, "p_mw"] = 280
    runpp_acdc(other)
    batch = pp_acdc.run_batch(net, {"load.p_mw": pd.DataFrame({load: [330.0, 280.0]})})
    np.testing.assert_allclose(batch["res_bus.vm_pu"], [net.res_bus.vm_pu, other.res_bus.vm_pu], atol=1e-8)

    other = deepcopy(net)
    other.line.loc[line, "in_service"] = False
    runpp_acdc(other)
    worst = pp_acdc.run_n_minus_1(net, {"line": [line]}).worst_loading
    assert worst.loading_percent["line", 0] == pytest.approx(result(other, "line", "AB").loading_percent)


def test_three_phases_give_the_balanced_solution(net):
    other = deepcopy(net)
    pp_acdc.runpp_acdc_3ph(other, zero_sequence="positive")
    np.testing.assert_allclose(other.res_bus_3ph.vm_b_pu, net.res_bus.vm_pu, atol=1e-8)


def test_it_is_plotted(net):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    axes = pp_acdc.plotting.plot_grid(net)
    assert axes.collections
    pyplot.close(axes.figure)


@needs_shared
@pytest.mark.parametrize("name", ["micro", "micro_lcc", "mini_node_breaker", "mini_v3", "small", "transformers"])
def test_a_conformity_set_gives_its_stored_state(name):
    folder = SHARED / "operators" / "cgmes"
    tolerance = json.loads((folder / f"{name}.json").read_text())["tolerance"]
    comparison = pp_acdc.compare_stored_state(from_cgmes(folder / f"{name}.zip"))
    assert comparison.vm_pu < tolerance["vm_pu"]
    assert comparison.va_degree < tolerance["va_degree"]
