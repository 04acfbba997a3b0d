"""What is kept between calls notices every edit, and both linear solvers give the same."""

import copy
import gc
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.results import assert_same_results
from checks.runs import both_runs, findings, solve
from nets.small import LOSSES, STATION, link
from scipy import sparse

import pp_acdc
from pp_acdc.solver import linear
from pp_acdc.solver.solve import Solver
from pp_acdc.studies import prepare

needs_klu = pytest.mark.skipif(linear.nbklu is None, reason="nbklu has no wheel for this platform")


def edit_curve(net):
    net.vsc.v_ce_curve[1][1][1] = 900


def swap_buses(net):
    net.bus.index = [0, 2, 1]


EDITS = {
    "set point": lambda net: setattr(net.vsc, "p_mw", [0, 12.0]),
    "array in place": lambda net: net.line.x_ohm_per_km.to_numpy().__imul__(2),
    "set point in place": lambda net: net.load.p_mw.to_numpy().__imul__(2),
    "list in a cell": edit_curve,
    "mode": lambda net: net.vsc.replace({"vdc_q": "vdc_vac"}, inplace=True),
    "new row": lambda net: pp.create_load(net, 1, 5),
    "new table": lambda net: pp_acdc.create_dc_load(net, 1, 5),
    "dropped column": lambda net: net.vsc.drop(columns="loss_a_mw", inplace=True),
    "index": swap_buses,
    "frequency": lambda net: net.__setitem__("f_hz", 60),
    "option": lambda net: pp.set_user_pf_options(net, voltage_depend_loads=False),
}


@both_runs
@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_every_edit_is_noticed(phases, edit):
    net = link(v_ce_curve=[[0, 100], [500, 300]], **STATION, **LOSSES)
    net.load["const_z_p_percent"] = 50.0
    before = solve(net, phases).bus
    edit(net)
    after = solve(net, phases).bus
    assert not after.equals(before)
    pd.testing.assert_frame_equal(after, solve(copy.deepcopy(net), phases).bus, atol=1e-10)


def test_a_bad_set_point_is_noticed_every_time():
    net = link()
    solve(net)
    net.load.at[0, "p_mw"] = np.nan
    assert findings(net)[0] == findings(net)[0] == {("load", 0, "p_mw")}


def test_editing_results_changes_no_later_run():
    net = link()
    expected = solve(net).vsc.copy()
    net.res_vsc.iloc[:, :5] = 0.0
    net.res_vsc.columns.name = net.res_vsc.index.name = "mine"
    pd.testing.assert_frame_equal(solve(net).vsc, expected)


def test_the_kept_case_goes_with_its_net():
    net = link()
    solve(net)
    key = id(net)
    assert key in prepare._kept
    del net
    gc.collect()
    assert key not in prepare._kept


def test_an_outage_study_uses_the_kept_model_and_hands_it_back():
    net = link()
    expected, model = solve(net).bus, prepare._kept[id(net)][0].model
    pp_acdc.run_n_minus_1(net, ["line", "vsc"])
    assert prepare._kept[id(net)][0].model is model
    pd.testing.assert_frame_equal(solve(net).bus, expected)


def test_an_outage_study_solves_the_intact_net_once(monkeypatch):
    solved, original = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda *arguments: solved.append(1) or original(*arguments))
    result = pp_acdc.run_n_minus_1(pp_acdc.networks.stagg5_mtdc(), ["line"])
    assert result.outages.converged.all() and len(solved) == 1


def test_threads():
    nets = [link(p_mw) for p_mw in range(8)]
    with ThreadPoolExecutor(4) as pool:
        powers = list(pool.map(lambda net: [solve(net).vsc.p_mw[1] for _ in range(5)], nets))
    np.testing.assert_allclose(powers, np.arange(8)[:, None] * np.ones(5), atol=1e-9)


@needs_klu
@both_runs
def test_klu_and_superlu_agree(phases):
    nets = [pp_acdc.networks.epfl_microgrid(unbalanced=True) for _ in range(2)]
    klu, superlu = (solve(net, phases, linear_solver=name) for net, name in zip(nets, ("klu", "superlu"), strict=True))
    pd.testing.assert_frame_equal(klu.bus, superlu.bus, atol=1e-10)


def test_without_nbklu(monkeypatch):
    reference, net = link(), link()
    solve(reference)
    monkeypatch.setattr(linear, "nbklu", None)
    solve(net)
    assert_same_results(net, reference)
    assert findings(net, linear_solver="klu")[0] == {("option", "linear_solver", "")}


@pytest.mark.parametrize("choice", [pytest.param("klu", marks=needs_klu), "superlu"])
def test_singular_matrices_and_poor_pivots(choice):
    solver, rhs = linear.linear_solver(sparse.csc_array(np.ones((2, 2))), choice), np.array([1.0, 2.0])
    for _ in range(50):
        for values in ([2, 1, 1, 2], [1e-18, 1, 1, 1]):
            solution = solver.factor_and_solve(np.array(values, dtype=float), rhs)
            np.testing.assert_allclose(np.reshape(values, (2, 2)).T @ solution, rhs)
        with pytest.raises(linear.Singular):
            solver.factor_and_solve(np.ones(4), rhs)


@pytest.mark.slow
@pytest.mark.parametrize("first", ["lightsim2grid", "lightsim2grid, nbklu"])
@needs_klu
def test_beside_the_klu_of_lightsim2grid(first):
    pytest.importorskip("lightsim2grid")
    script = f"import {first}, pp_acdc as p\nfor _ in range(9): p.runpp_acdc(p.networks.stagg5_mtdc())"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    ("table", "column", "factor"), [("load", "p_mw", 1.02), ("load", "p_mw", 0.7), ("line", "length_km", 1.03)]
)
def test_a_large_net_goes_on_from_its_last_solution_to_the_same_result(table, column, factor):
    net = pp_acdc.networks.pegase1354_mtdc()
    solve(net)
    net[table][column] *= factor
    fresh = copy.deepcopy(net)
    solve(net), solve(fresh)
    assert_same_results(net, fresh, 1e-8)
    assert pp_acdc.runpp_acdc(net).iterations == 0 < pp_acdc.runpp_acdc(net, init="flat").iterations
