"""Batches and sensitivities at their edges: rival set points, outputs of some steps, size, and what messages say."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs, solve
from nets.bipoles import offshore_bipole
from nets.small import link

import pp_acdc
from pp_acdc.studies import memory, sensitivities


def two_voltage_holders():
    net = link()
    pp.create_gens(net, [1, 1], 5.0, vm_pu=1.01)
    return net


@both_runs
@pytest.mark.parametrize("workers", [0, 2])
def test_a_step_with_rival_set_points_fails_alone(phases, workers):
    net, vm = two_voltage_holders(), np.full(40, 1.01)
    vm[[3, 4, 39]] = 1.0
    inputs = {"gen.vm_pu": pd.DataFrame({0: vm})}
    with ThreadPoolExecutor(2) as pool:
        batch = pp_acdc.run_batch(net, inputs, three_phase=phases == 3, executor=pool if workers else None)
    assert batch.errors.index.tolist() == [3, 4, 39]
    np.testing.assert_allclose(next(iter(batch.values()))[1][batch.converged], 1.01)
    net.gen.loc[0, "vm_pu"] = 1.0
    with pytest.raises(pp_acdc.NetworkError) as error:
        solve(net, phases)
    assert batch.errors[4] == str(error.value)


def test_set_points_are_judged_in_the_steps_and_not_in_the_net():
    net = two_voltage_holders()
    net.gen["vm_pu"] = [1.0, 1.01]
    inputs = {"gen.vm_pu": pd.DataFrame({0: [1.01, 1.02, 1.02]}), "gen.in_service": pd.DataFrame({1: [1, 1, 0]})}
    batch = pp_acdc.run_batch(net, inputs)
    np.testing.assert_allclose(batch["res_bus.vm_pu"][1], [1.01, np.nan, 1.02])


@pytest.mark.filterwarnings("ignore:.*unsupplied")
@pytest.mark.parametrize("output", ["res_bus_3ph.vm_n_pu", "res_bus_3ph"])
def test_a_neutral_that_only_some_steps_have(output):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 2, 0.4)[0])
    line = pp.create_line_from_parameters(net, 0, 1, 0.2, 1, 1, 0, 0.2, in_service=False)
    pp_acdc.set_line_matrices(net, line, np.eye(4) * 0.4 + 0.05, np.eye(4) * 0.08 + 0.6, phases="abcn")
    pp_acdc.create_earthing(net, 0)
    pp.create_load(net, 1, 0.01, phases="a")
    batch = pp_acdc.run_batch(net, {"line.in_service": pd.DataFrame({0: [False, True]})}, output, three_phase=True)
    net.line["in_service"] = True
    np.testing.assert_allclose(batch["res_bus_3ph.vm_n_pu"][1], [np.nan, solve(net, 3).bus.vm_n_pu[1]], rtol=1e-6)


STUDIES = {
    "batch": lambda net, *more: pp_acdc.run_batch(net, {"load.p_mw": pd.DataFrame({0: [1.0]})}, *more),
    "sensitivities": lambda net, *more: pp_acdc.sensitivities(net, "load.p_mw", *more),
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize(
    "output, three_phase, cure",
    [("res_bus_3ph.vm_a_pu", False, "pass three_phase=True"), ("res_bus.vm_pu", True, "the table is res_bus_3ph")],
)
def test_an_output_of_the_other_kind_of_run_names_the_cure_once(study, output, three_phase, cure):
    with pytest.raises(pp_acdc.NetworkError) as error:
        STUDIES[study](link(), [output, output], three_phase)
    assert str(error.value).count(cure) == 1


def test_lists_of_set_points_have_no_duplicates():
    for study in (
        lambda: pp_acdc.sensitivities(link(), "vsc.sn_mva", "res_bus.vm_pu"),
        lambda: pp_acdc.run_batch(link(), {"vsc.x_ohm": pd.DataFrame({0: [1.0]})}),
    ):
        with pytest.raises(pp_acdc.NetworkError) as error:
            study()
        assert str(error.value).count("p_neg_mw") == 1


def test_outputs_beyond_the_memory_are_refused_before_they_are_allocated(monkeypatch):
    assert memory.memory_limit() > 2**28
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**8)
    net = link()
    pp.create_loads(net, [1] * 4000, 0.001)
    inputs = {"load.p_mw": pd.DataFrame({0: np.ones(10_000)})}
    tracemalloc.start()
    try:
        with pytest.raises(pp_acdc.NetworkError, match=r"10,000 by 8,004 numbers would need 0\.6 GB.*split the steps"):
            pp_acdc.run_batch(net, inputs, "res_load")
        with pytest.raises(pp_acdc.NetworkError, match=r"8,004 by 4,002 numbers.*fewer inputs"):
            pp_acdc.sensitivities(net, "load.p_mw", "res_load")
        assert tracemalloc.get_traced_memory()[1] < 3e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "inputs, outputs", [("load.p_mw", "res_line"), (["vsc.p_mw", "load.q_mvar"], "res_bus.va_degree")]
)
def test_sensitivities_in_blocks_are_those_of_one_solve(inputs, outputs, monkeypatch):
    whole = pp_acdc.sensitivities(link(), inputs, outputs)
    monkeypatch.setattr("pp_acdc.studies.sensitivities._SOLVES_AT_ONCE", 1)
    for key, frame in sensitivities.sensitivities(link(), inputs, outputs).items():
        pd.testing.assert_frame_equal(frame, whole[key])


@pytest.mark.parametrize("executor", [ThreadPoolExecutor, SimpleNamespace(submit=lambda *_: object())])
def test_what_only_looks_like_an_executor_is_refused(executor):
    with pytest.raises(pp_acdc.NetworkError, match="option executor"):
        pp_acdc.run_batch(link(), {"load.p_mw": pd.DataFrame({0: [1.0]})}, executor=executor)


def test_a_blank_angle_of_a_thyristor_station_has_the_derivatives_of_its_default():
    net = pp_acdc.networks.cigre_hvdc()
    net.lcc["tap_control"], net.lcc["tap_min"], net.lcc["tap_max"] = "continuous", 0.7, 1.3
    key, found = ("res_lcc.q_mvar", "lcc.angle_degree"), []
    for angles in (np.nan, [15.0, 18.0]):
        net.lcc["angle_degree"] = angles
        found.append(pp_acdc.sensitivities(net, key[1], key[0])[key])
    assert found[1].loc[0, 0] > 1
    np.testing.assert_allclose(*found, atol=1e-6)


def test_a_step_in_which_two_poles_disagree_fails_alone():
    steps = pd.date_range("2030-01-01", periods=3, freq="h")
    batch = pp_acdc.run_batch(offshore_bipole(), {"vsc.vm_pu": pd.DataFrame({0: [1.0, 1.01, 1.0]}, steps)})
    assert batch.converged.tolist() == [True, False, True]
