"""The outer loop answers for each step, and the solver tells which fallback gave its answer."""

import logging

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from checks.runs import solve
from nets.small import add_line, cable

import pp_acdc
from pp_acdc.model import Check, DiscreteControl
from pp_acdc.options import Options
from pp_acdc.solver.base_case import BaseCase
from pp_acdc.solver.newton import Failed, Newton
from pp_acdc.studies.prepare import build_case


def limited_case():
    net = pn.case9()
    net.gen["max_q_mvar"] = 10.0
    return build_case(net, Options(enforce_q_lims=True))


def test_a_batch_and_a_single_run_settle_at_the_same_states():
    case = limited_case()
    first, last = case.solver.solve(case.s)
    assert (first.s != last.s).any()
    solved, point = BaseCase(case.solver, [first, last]).solve(np.array([case.s, last.s]))
    assert solved.tolist() == [0, 1]
    np.testing.assert_array_equal(point.s, [last.s, last.s])
    np.testing.assert_allclose(point.x, [last.x, last.x], atol=1e-7)


@pytest.mark.parametrize("fault", ["hunting", "refusal"])
def test_a_batch_and_a_single_run_fail_alike(fault):
    case = limited_case()
    points, (control,) = case.solver.solve(case.s), case.model.discrete_controls
    if fault == "hunting":
        released = 2
        flip = DiscreteControl(control.names, control.state, lambda point: released - point.s[..., control.state])
        case.model.discrete_controls, message = [flip], "gen 0, 1 go on and off"
    else:
        case.model.checks = [Check(control.names, "", "{} refuses", lambda p: p.s[..., control.state] != 0, True)]
        message = "gen 0 refuses"
    with pytest.raises(pp_acdc.NotConverged, match=message):
        case.solver.solve(case.s)
    assert not len(BaseCase(case.solver, points).solve(np.array([case.s, case.s]))[0])


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.DEBUG, "pp_acdc")
    return caplog


def test_a_plain_run_logs_nothing(log):
    solve(cable(1.0))
    assert not log.records


def test_the_log_names_another_start(log):
    net = cable(1.0)
    solve(net)
    net.res_dc_bus.at[1, "vm_pu"] = 1 - net.res_dc_bus.vm_pu[1]  # the lower branch
    solve(net, init="results")
    (record,) = log.records
    assert record.levelno == logging.DEBUG and "Solved by another start" in record.message


def test_the_log_names_raising_the_powers(log):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 1.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 1.0, 0, 1)
    pp.create_shunt(net, 1, q_mvar=0, p_mw=30)
    solve(net)
    assert "Solved by raising the powers" in log.text


def test_the_log_names_rounding_off_the_corners(log, monkeypatch):
    def fail_once(newton, x, *_):
        monkeypatch.undo()
        raise Failed("", x)

    monkeypatch.setattr(Newton, "solve", fail_once)
    solve(pn.case9(), enforce_q_lims=True)
    assert "Solved by rounding off the corners" in log.text


def test_a_released_machine_does_not_clip_single_phases():
    """Its limit is on the total, which here lies within it, though phase a takes more than a third of it."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1)
    pp.create_asymmetric_load(net, 1, q_a_mvar=6.0)
    pp.create_gen(net, 1, 0.0, 1.0, min_q_mvar=-9, max_q_mvar=9)
    case = build_case(net, Options(phases=3, zero_sequence="positive", enforce_q_lims=True))
    released, (control,) = case.s.copy(), case.model.discrete_controls
    released[control.state] = control.fallback
    first, *_, last = case.solver.solve(released)
    assert first.vm(case.model.ac.nodes(np.array([1]))).min() < 0.999
    np.testing.assert_allclose(last.vm(case.model.ac.nodes(np.array([1]))), 1.0)
