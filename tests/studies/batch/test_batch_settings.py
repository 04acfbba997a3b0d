"""Batches with switching, taps and controllers, against loops of single runs."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs
from checks.studies import assert_equals_single_runs
from nets.small import EARTHING, add_line, link
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.timeseries import DFData

import pp_acdc

TAPS = {"tap_neutral": 0, "tap_pos": 0, "tap_min": -3, "tap_max": 3, "tap_step_percent": 1.5}


def substation(soft_open_point=True):
    """Two tapped transformers, each with a 20 kV feeder. Switch 0 couples their bus bars, 1 and 2."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110, 20, 20, 20, 20])
    pp.create_ext_grid(net, 0)
    for bar, side in ((1, "hv"), (2, "lv")):
        pp.create_transformer_from_parameters(
            net, 0, bar, 20, 110, 20, 0.4, 16, 10, 0.1, vector_group="Dyn", tap_side=side, tap_changer_type="Ratio",
            **TAPS, **EARTHING,
        )  # fmt: skip
        add_line(net, bar, bar + 2, 2)
        pp.create_load(net, bar + 2, 8, 4)
    pp.create_switch(net, 1, 2, "b", closed=False)
    pp.create_shunt(net, 3, -1.0, max_step=3)
    if soft_open_point:
        pp_acdc.create_vscs(net, [3, 4], [pp_acdc.create_dc_bus(net, 40)] * 2, ["vdc_q", "p_q"], p_mw=[0, 1], x_ohm=2)
    return net


@both_runs
def test_switching_taps_and_shunt_steps(phases):
    net = substation()
    net.line.at[add_line(net, 3, 4, 5), "in_service"] = False
    inputs = {
        "switch.closed": pd.DataFrame({0: [False, True, True, False, True, False]}),
        "trafo.in_service": pd.DataFrame({1: [True, False, True, True, False, True]}),
        "line.in_service": pd.DataFrame({2: [False, False, True, True, False, False]}),
        "load.in_service": pd.DataFrame({1: [True, True, False, True, False, True]}),
        "vsc.in_service": pd.DataFrame({1: [True, True, True, False, True, True]}),
        "trafo.tap_pos": pd.DataFrame({0: [0, 2, -1, 0, 2, 0]}),
        "shunt.step": pd.DataFrame({0: [1, 0, 3, 2, 0, 1]}),
        "load.scaling": pd.DataFrame({1: [1, 0.5, 0.7, 0.1, 0.9, 1.2]}),
    }
    assert_equals_single_runs(net, inputs, phases)


def test_settings_as_text_and_numbers():
    closed = pd.DataFrame({0: [True, False, True]})
    tap = {"trafo.tap_pos": pd.DataFrame({"0": ["1", "2", "-1"]})}
    expected, *others = (
        pp_acdc.run_batch(substation(), {"switch.closed": frame, **tap}, ["res_bus.vm_pu", "trafo.tap_pos"])
        for frame in (closed, closed.astype(int), closed.astype(str))
    )
    assert expected["trafo.tap_pos"].to_numpy().tolist() == [[1, 0], [2, 0], [-1, 0]]
    for found in others:
        pd.testing.assert_frame_equal(found["res_bus.vm_pu"], expected["res_bus.vm_pu"])


def test_a_step_whose_switching_cannot_be_solved_spoils_no_other():
    batch = pp_acdc.run_batch(link(), {"vsc.in_service": pd.DataFrame({0: [True, False, True]})})
    assert batch.converged.tolist() == [True, False, True] and "nothing holds" in batch.errors[1]
    assert batch["res_bus.vm_pu"].isna().all(axis=1).tolist() == [False, True, False]


def swinging(steps):
    wave = np.sin(np.arange(steps)[:, None] * [0.7, 0.45])
    return {
        "load.scaling": pd.DataFrame(0.7 + 1.5 * wave),
        "switch.closed": pd.DataFrame({0: np.arange(steps) % 10 > 6}),
    }


def one_after_the_other(net, inputs, run):
    net, voltages, taps = copy.deepcopy(net), [], []
    for step in inputs["load.scaling"].index:
        net.load["scaling"], net.switch["closed"] = (frame.loc[step] for frame in inputs.values())
        run(net, run_control=True)
        voltages.append(net.res_bus.vm_pu.tolist())
        taps.append(net.trafo.tap_pos.tolist())
    return voltages, taps


@pytest.mark.filterwarnings("ignore:.*end stop")
@pytest.mark.parametrize("kind", ["discrete", "continuous"])
def test_tap_control_is_that_of_pandapower(kind):
    net, inputs = substation(soft_open_point=False), swinging(10)
    for trafo in net.trafo.index:
        DiscreteTapControl(net, trafo, 0.99, 1.01) if kind == "discrete" else ContinuousTapControl(net, trafo, 1.0)
    batch = pp_acdc.run_batch(net, inputs, run_control=True)
    voltages, taps = one_after_the_other(net, inputs, lambda net, **options: pp.runpp(net, numba=False, **options))
    np.testing.assert_allclose(batch["trafo.tap_pos"], taps, atol=1e-6)
    np.testing.assert_allclose(batch["res_bus.vm_pu"], voltages, atol=1e-8)
    assert np.ptp(taps) > 3 and (net.trafo.tap_pos == 0).all()


def test_controllers_that_hunt_fail_their_step():
    net = substation()
    DiscreteTapControl(net, 0, 0.9999, 1.0001)
    with pytest.warns(pp_acdc.NetworkWarning, match="first at step 1: controller 0 .* end stop"):
        batch = pp_acdc.run_batch(net, {"load.scaling": pd.DataFrame({0: [0.5, 2.5]})}, run_control=True)
    assert batch.converged.tolist() == [False, True] and "not settled" in batch.errors[0]
    assert batch["trafo.tap_pos"].loc[1].tolist() == [-3, 0]


def test_what_controllers_leave_without_effect_is_named():
    net = substation()
    ConstControl(net, "load", "p_mw", 0, "a", DFData(pd.DataFrame({"a": [1.0]})))
    with ThreadPoolExecutor(1) as pool, pytest.warns(pp_acdc.NetworkWarning) as caught:
        pp_acdc.run_batch(net, swinging(1), executor=pool, run_control=True)
    assert [warning.message.finding.table for warning in caught] == ["controller", "option"]


@pytest.mark.filterwarnings("ignore::pp_acdc.NetworkWarning")
def test_a_load_that_feeds_a_dead_phase_leaves_it_without_voltage_when_it_is_off():
    net = substation(soft_open_point=False)
    bus = pp.create_bus(net, 20)
    pp.create_switch(net, 3, bus, "b", open_phases="a")
    load = pp.create_load(net, bus, 0.1, type="delta", const_z_p_percent=100, const_z_q_percent=100)
    inputs = {"load.in_service": pd.DataFrame({load: [True, False]})}
    vm = pp_acdc.run_batch(net, inputs, three_phase=True)["res_bus_3ph.vm_a_pu"][bus]
    assert vm[0] == pytest.approx(0.5, abs=0.05) and np.isnan(vm[1])
