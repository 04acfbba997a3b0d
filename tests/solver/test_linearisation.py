"""The iteration on fixed factors, in NumPy and in the compiled kernel."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs
from nets.small import add_line, star

import pp_acdc
from pp_acdc.equations.switching import Changed, rows_off
from pp_acdc.options import Options
from pp_acdc.solver import kernel
from pp_acdc.solver.chord import NumpyFactors
from pp_acdc.solver.compensation import Compensation
from pp_acdc.solver.linear import linear_solver, nbklu
from pp_acdc.solver.linearisation import Linearisation
from pp_acdc.studies.prepare import build_case
from pp_acdc.studies.switching.pattern import FixedPattern

STEPS = 11  # more than the kernel takes at once


def switched_steps(phases, solver="auto"):
    """A linearisation, and steps with an outage, another shunt step, or a generator at its reactive limit."""
    net = star("vdc_q", {"mode": "p_q", "p_mw": 20}, {"mode": "p_q", "p_mw": -15}, x_ohm=5.0, loss_a_mw=0.1)
    add_line(net, 1, 2), pp_acdc.create_dc_line(net, 0, 2, 50, 0.02), pp.create_shunt(net, 3, -5.0)
    add_line(net, 0, plant := pp.create_bus(net, 110.0))
    pp.create_gen(net, plant, 5.0, 1.01, min_q_mvar=-99, max_q_mvar=99)
    options = Options(phases=phases, zero_sequence="positive", enforce_q_lims=True, linear_solver=solver)
    case = build_case(net, options)
    steps = {"line": [0, 4, 9], "vsc": [1, 4], "dc_line": [2, 10]}
    off = {name: rows_off(np.array(own), np.ones(len(own), dtype=int)) for name, own in steps.items()}
    moved = {"shunt": Changed(np.array([3, 4]), np.zeros(2, dtype=int), np.array([10j, 15j]))}
    plan = FixedPattern.of(case.model).plan(STEPS, off, moved, options)
    assert plan.fits.all()
    s, system = plan.setpoints(case.s), case.model.system
    s[5, case.model.discrete_controls[0].state] = 1
    base = Linearisation(case.solver.newton.guards, case.solve()[0], linear_solver(system.pattern, solver))
    return base, system.targets(s, plan.switching)


def jacobians(system, x, targets):
    """(steps, rows, columns), by central differences."""
    x = np.tile(x, (STEPS, 1))
    ends = [[system.mismatch(x + sign * dx, targets) for dx in 1e-6 * np.eye(system.size)] for sign in (1, -1)]
    return np.moveaxis(np.subtract(*ends) / 2e-6, 0, -1)


@both_runs
def test_the_low_rank_update_is_the_change_of_the_jacobian(phases):
    base, targets = switched_steps(phases)
    system, (step, row, column, value) = base.system, (change := base.change(targets))
    intact = jacobians(system, base.point.x, system.targets(np.tile(base.point.s, (STEPS, 1))))
    switched, found = jacobians(system, base.point.x, targets), np.zeros_like(intact)
    np.add.at(found, (step, row, column), value)
    np.testing.assert_allclose(found, switched - intact, rtol=1e-6, atol=1e-5)

    f = np.random.default_rng(0).normal(size=(STEPS, system.size))
    f[:, -2:] = 0  # the earth
    y = base.linear.solve(f)
    Compensation(change, STEPS, NumpyFactors(system, base.linear).responses).apply(y, np.arange(STEPS))
    np.testing.assert_allclose((switched @ y[..., None])[..., 0], f, atol=1e-3)


@both_runs
@pytest.mark.parametrize(
    "solver", ["superlu", pytest.param("klu", marks=pytest.mark.skipif(not nbklu, reason="no KLU"))]
)
def test_the_kernel_iterates_as_numpy_does(phases, solver):
    compiled = pytest.importorskip("pp_acdc.solver.kernel.factors", exc_type=ImportError).CompiledFactors
    base, targets = switched_steps(phases, solver)
    start = base.point.x + np.random.default_rng(0).normal(0, 1e-3, (STEPS, base.system.size))
    start[:, -2:] = 0
    start[6, : 2 * base.system.ac.nodes : 2] += 6 * np.pi
    start[7, 0] = np.nan
    bound, found = np.where(np.arange(STEPS) == 8, 1.0, np.inf), []
    for factors in (NumpyFactors(base.system, base.linear), compiled(base.system, base.linear)):
        x, compensation = start.copy(), Compensation(base.change(targets), STEPS, factors.responses)
        with np.errstate(all="ignore"):
            found.append((factors.iteration(targets, compensation)(x, np.arange(STEPS), bound), x))
    for of_numpy, of_kernel in zip(*found, strict=True):
        np.testing.assert_allclose(of_kernel, of_numpy, rtol=1e-7, atol=1e-8)
    np.testing.assert_array_equal(found[1][1][7:9], start[7:9])  # those two are not corrected


def test_the_kernel_is_left_alone_for_little_work_and_on_request(monkeypatch):
    def refuse():
        raise AssertionError("the kernel was loaded")

    net, inputs = star("vdc_q", "p_q"), {"load.p_mw": pd.DataFrame({0: np.linspace(1, 9, 20)})}
    monkeypatch.setattr(kernel, "_load", refuse)
    assert pp_acdc.run_batch(net, inputs, numba=False).converged.all()
    monkeypatch.setattr(kernel, "PAYS_FROM", kernel._asked + 1500)
    assert pp_acdc.run_batch(net, inputs).converged.all()
    with pytest.raises(AssertionError, match="was loaded"):
        pp_acdc.run_batch(net, {"load.p_mw": pd.DataFrame({0: np.linspace(1, 9, 200)})})


def test_a_kept_base_case_takes_up_the_kernel(monkeypatch):
    pytest.importorskip("numba")
    case = build_case(star("vdc_q", "p_q"), Options())
    base = Linearisation(case.solver.newton.guards, case.solve()[0], linear_solver(case.model.system.pattern, "auto"))
    monkeypatch.setattr(kernel, "PAYS_FROM", kernel._asked + 1)
    assert isinstance(base.factors, NumpyFactors)
    kernel.expect(1, case.model.system)
    assert not isinstance(base.factors, NumpyFactors)
    assert base.factors is base.factors


def test_a_step_that_leaves_a_dead_band_stays_on_the_factors():
    droop = {"mode": "droop_q", "droop_mw_per_pu": 50_000, "deadband_pu": 0.01, "p_mw": 0}
    net = star("vdc_q", droop)
    case = build_case(net, Options())
    base = Linearisation(case.solver.newton.guards, case.solve()[0], linear_solver(case.model.system.pattern, "auto"))
    net.vsc.loc[0, "vm_dc_pu"] = 1.02
    s = build_case(net, Options(), case).s
    x, converged = base.solve(base.point.x, s[None], base.point.switching)
    assert converged.all()
    np.testing.assert_allclose(x[0], case.solver.solve(s)[-1].x, atol=1e-7)


@both_runs
@pytest.mark.parametrize("table", ["gen", "line"])
def test_an_outage_that_leaves_the_bus_below_its_nose_gets_the_upper_branch(table, phases):
    """With X = 0.5 and B = 0.8, the load of 1.6 pu has V⁴ − (V / 0.6)² + (1.6 · 0.5 / 0.6)² = 0, so V = 1 or 4/3.

    The intact net is at 1 pu, since a generator holds that or a second line leads to one.
    """
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 10.0)
    pp.create_ext_grid(net, 0), pp.create_load(net, 1, 1.6), pp.create_shunt(net, 1, -0.8)
    pp.create_lines_from_parameters(net, [1, 0], [2, 1], 1, 0, [5, 50], 0, 1)
    pp.create_gen(net, 2 if table == "line" else 1, 0.0, 1.0)
    output = "res_bus.vm_pu" if phases == 1 else "res_bus_3ph.vm_a_pu"
    result = pp_acdc.run_n_minus_1(net, {table: [0]}, phases == 3, outputs=output, zero_sequence="positive")
    np.testing.assert_allclose(result.monitored[output][1], [1, 4 / 3], atol=1e-6)
