"""A case that plainly has no solution costs few Jacobians, and one that only looks like it is still solved."""

import re

import numpy as np
import pandapower.networks as pn
import pandas as pd
import pytest
from checks.runs import both_runs, solve
from nets.bipoles import offshore_bipole
from nets.small import cable, link, star
from pytest import approx

import pp_acdc
from pp_acdc.equations.system import System
from pp_acdc.studies import prepare

ENFORCED = {"enforce_vsc_limits": True}
DC_LIMIT = 0.75**2 / (4 * 0.04)


@pytest.fixture
def jacobians(monkeypatch):
    made, jacobian = [], System.jacobian
    monkeypatch.setattr(System, "jacobian", lambda *args: made.append(1) or jacobian(*args))
    return made


@both_runs
@pytest.mark.parametrize("p_mw", [-60.0, 25.0])
def test_a_holder_that_is_too_small(jacobians, phases, p_mw):
    net = link(p_mw)
    net.vsc["sn_mva"] = [20.0, 100.0]
    with pytest.raises(pp_acdc.NotConverged, match="vsc 0 must hold the DC voltage of dc_bus 0, 1"):
        solve(net, phases, **ENFORCED)
    assert len(jacobians) < 30


def test_a_hub_that_loses_a_pole(jacobians):
    net = offshore_bipole()
    net.vsc["in_service"] = [False, True] * 2
    with pytest.raises(pp_acdc.NotConverged, match="vsc 3 must hold the DC voltage"):
        solve(net, **ENFORCED)
    assert len(jacobians) < 60


@pytest.mark.parametrize("overload", [1.1, 3.0, 1000.0])
def test_the_nose_is_estimated(jacobians, overload):
    with pytest.raises(pp_acdc.NotConverged, match="overload") as error:
        solve(cable(overload * DC_LIMIT))
    assert float(re.search(r"about (\S+) %", str(error.value))[1]) == approx(100 / overload, rel=6e-3)
    assert len(jacobians) < 80


def test_an_overload_with_reactive_limits(jacobians):
    net = pn.case9()
    net.gen["max_q_mvar"] = 100.0
    net.load["scaling"] = 4.0
    with pytest.raises(pp_acdc.NotConverged, match=r"overload.*about \d\d.*weakest at bus"):
        solve(net, enforce_q_lims=True)
    assert len(jacobians) < 160


def test_failing_steps_of_a_batch(jacobians):
    net = link()
    net.vsc["sn_mva"] = [40.0, 100.0]
    p_mw = pd.DataFrame({1: np.resize([10.0, 20.0, 30.0, 70.0], 40)})
    batch = pp_acdc.run_batch(net, {"vsc.p_mw": p_mw}, progress=False, **ENFORCED)
    assert list(batch.converged) == list(p_mw[1] < 40)
    assert len(jacobians) < 10 * 30


def test_a_holder_at_its_limit_leaves_a_resistive_load_a_lower_voltage():
    net = star({"mode": "vdc_q", "max_p_mw": 30.0})
    pp_acdc.create_dc_load(net, 0, 80.0, const_z_percent=100)
    assert solve(net, **ENFORCED).dc_bus.vm_pu[0] == approx(np.sqrt(30 / 80))


def test_a_set_point_beyond_the_nose_that_a_limit_holds_back():
    net = star("vdc_q", {"mode": "p_q", "p_mw": 5000.0, "max_p_mw": 50.0})
    assert solve(net, **ENFORCED).vsc.loc[1, ["p_mw", "limited"]].tolist() == [approx(50), "max_p"]


def test_a_failed_run_keeps_its_model_but_not_the_end_of_its_path():
    net = cable(2 * DC_LIMIT)
    with pytest.raises(pp_acdc.NotConverged):
        solve(net)
    failed = prepare._kept[id(net)][0]
    assert failed.solver.newton.resume(failed.s) is None
    net.dc_load["p_mw"] = 0.75 * DC_LIMIT
    assert solve(net).dc_bus.vm_pu[1] == approx(0.75)
    assert prepare._kept[id(net)][0].model is failed.model
