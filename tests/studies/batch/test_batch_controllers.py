"""Controllers that a batch solves ahead do just what they do in one single run after the other."""

import re
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.results import assert_unchanged, input_tables
from nets.small import EARTHING, add_line
from pandapower.control import ContinuousTapControl, DiscreteShuntController, DiscreteTapControl

import pp_acdc
from pp_acdc.studies.batch import run, taps

TAPS = {"tap_neutral": 0, "tap_pos": 0.0, "tap_min": -4, "tap_max": 4, "tap_step_percent": 1.5}


def cascade():
    """Two transformers feed the bus bars 1 and 2, which switch 0 couples. A third, behind the first, feeds bus 4."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110, 20, 20, 20, 10])
    pp.create_ext_grid(net, 0)
    for start, end, side in ((0, 1, "hv"), (0, 2, "lv"), (3, 4, "hv")):
        pp.create_transformer_from_parameters(
            net, start, end, 20, *net.bus.vn_kv[[start, end]], 0.4, 12, 10, 0.1, vector_group="Dyn", tap_side=side,
            tap_changer_type="Ratio", **TAPS, **EARTHING,
        )  # fmt: skip
    add_line(net, 1, 3, 2)
    pp.create_loads(net, [2, 4], 6, 3)
    pp.create_switch(net, 1, 2, "b", closed=False)
    pp.create_shunt(net, 3, -1.0, step=0, max_step=3)
    return net


def swinging(net, steps, depth=1.0):
    wave = np.sin(np.arange(steps)[:, None] * np.linspace(1.3, 0.9, len(net.load)))
    return {"load.scaling": pd.DataFrame(0.8 + depth * wave, columns=net.load.index)}


def without_figures(message):
    return re.sub(r"\d+\.\d+(e.\d+)?", "", str(message))


def batch_and_warnings(net, inputs, **options):
    suffix = "_3ph" if options.get("three_phase") else ""
    outputs = [f"res_bus{suffix}", *(f"{name}.tap_pos" for name in ("trafo", "trafo1ph", "trafo3w")), "shunt.step"]
    outputs = [key for key in outputs if key.startswith("res_") or len(net.get(key.split(".")[0], ()))]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pp_acdc.NetworkWarning)
        batch = pp_acdc.run_batch(
            net, inputs, outputs, run_control=True, progress=False, zero_sequence="positive", **options
        )
    return batch, sorted(str(warning.message) for warning in caught if warning.category is pp_acdc.NetworkWarning)


def as_single_runs(net, inputs, **options):
    """The batch and its warnings, which are checked."""
    before = input_tables(net)
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(run, "run_controllers")
        ahead, said = batch_and_warnings(net, inputs, **options)
    assert_unchanged(net, before)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "replicate", lambda *_: None)
        singly, said_singly = batch_and_warnings(net, inputs, **options)
    assert ahead.errors.map(without_figures).to_dict() == singly.errors.map(without_figures).to_dict()
    assert said == said_singly
    for key in singly:
        np.testing.assert_allclose(ahead[key], singly[key], rtol=0, atol=2e-8 if "vm_" in key else 1e-5, err_msg=key)
    return ahead, said


@pytest.mark.parametrize("phases", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_controllers_of_each_kind_on_two_levels(phases):
    net = cascade()
    DiscreteTapControl(net, 0, 0.99, 1.01)
    ContinuousTapControl(net, 2, 1.02, level=1)
    DiscreteShuntController(net, 0, 0.99, tol=0.01, level=[0, 1])
    if phases == 3:
        pp.create_load(net, 4, 1, phases="b")
    batch, said = as_single_runs(net, swinging(net, 6, 1.2), three_phase=phases == 3)
    assert batch.converged.all() and any("end stop" in message for message in said)
    assert batch["shunt.step"][0].nunique() > 1 and (batch["trafo.tap_pos"].nunique() > [1, 0, 3]).all()


def test_a_step_that_fails_leaves_the_taps_and_no_warning():
    net = cascade()
    DiscreteTapControl(net, 0, 0.99, 1.01)
    DiscreteTapControl(net, 1, 0.9999, 1.0001)
    inputs = {
        "load.scaling": pd.DataFrame({0: [3, 3, 1, 3], 1: [1, 50, 0, 1]}),
        "line.in_service": pd.DataFrame({0: [True, True, False, True]}),
    }
    batch, said = as_single_runs(net, inputs, max_iter=6)
    assert batch.converged.tolist() == [True, False, False, True] and "hunts between" in batch.errors[2]
    assert len(said) == 1 and "first at step 0: controller 1" in said[0]


def test_a_warning_is_of_the_first_step_that_ends_with_it():
    """The SVC is beyond its range on the way to the taps in step 0, but at the settled ones first in step 3."""
    net = cascade()
    net.trafo.loc[0, "tap_pos"] = 4
    pp.create_svc(net, 3, 20, -40, 1.0, 130)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    _, said = as_single_runs(net, {"ext_grid.vm_pu": pd.DataFrame({0: [1, 1, 1, 0.85, 0.85]})})
    assert said[0].startswith("svc 0, column set_vm_pu: first at step 3")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [DiscreteTapControl, ContinuousTapControl])
def test_switching_over_several_calls(kind, monkeypatch):
    monkeypatch.setattr(taps, "_FEWEST_VALUES", 0)
    net, steps = cascade(), np.arange(14)
    band = (0.985, 1.015) if kind is DiscreteTapControl else (1.0,)
    kind(net, [0, 1], *band)
    kind(net, 2, *band)
    net.trafo.loc[1, "in_service"] = False
    pp.create_ext_grid(net, 4, in_service=False)
    inputs = swinging(net, len(steps)) | {
        "switch.closed": pd.DataFrame({0: steps % 10 > 6}),
        "trafo.in_service": pd.DataFrame({1: steps % 10 != 8}),
        "ext_grid.in_service": pd.DataFrame({1: steps == 11}),
    }
    batch, said = as_single_runs(net, inputs)
    assert batch.converged.all() and any("step 11" in message and "ext_grid holds" in message for message in said)


def test_taps_among_the_inputs_are_where_each_step_starts():
    net = cascade()
    DiscreteTapControl(net, 0, 0.96, 1.01)
    batch, _ = as_single_runs(net, {"trafo.tap_pos": pd.DataFrame({0: [3, -4, -1], 2: [0, 1, 2]})})
    assert batch["trafo.tap_pos"].to_numpy().T.tolist() == [[1, -2, -1], [0, 0, 0], [0, 1, 2]]


def test_a_level_that_does_not_settle_may_be_let_pass():
    net = cascade()
    DiscreteTapControl(net, 1, 0.9999, 1.0001)
    DiscreteTapControl(net, 0, 0.98, 1.02, level=1)
    batch, said = as_single_runs(net, swinging(net, 2), max_iter=4, check_each_level=False)
    assert batch.converged.all() and "hunts" in said[0]


def test_a_transformer_that_is_off_does_not_stall_its_controller():
    net = cascade()
    net.switch["closed"], net.trafo.loc[1, "in_service"] = True, False
    DiscreteTapControl(net, [0, 1], 1.1, 1.2)
    batch, said = as_single_runs(net, swinging(net, 1))
    assert batch["trafo.tap_pos"].loc[0].tolist() == [-4, 0, 0] and "end stop" in said[0]


def test_regulators_with_compensation_a_remote_bus_and_delays():
    net = pp_acdc.networks.ieee13()
    net.controller = net.controller.iloc[:1]
    pp_acdc.Regulator(net, [2, 1], 118, 1.5, 20, bus=611, delay_s=30)
    inputs = swinging(net, 4, 0.6)
    inputs["line.in_service"] = pd.DataFrame({net.line.index[net.line.to_bus == 611][0]: [True, True, False, True]})
    batch, said = as_single_runs(net, inputs, three_phase=True)
    positions = batch["trafo1ph.tap_pos"]
    assert positions[1].equals(positions[2]) and (positions[[0, 2]].nunique() > 1).all()
    assert any("step 2" in message and "bus 611 has no supply" in message for message in said)


def test_a_controller_of_ones_own_kind_acts_in_single_runs():
    class Idle(DiscreteTapControl):
        def is_converged(self, net):
            return True

    net = cascade()
    Idle(net, 0, 1.03, 1.05)
    assert not pp_acdc.run_batch(net, swinging(net, 2), run_control=True)["trafo.tap_pos"].any(axis=None)


def test_the_daily_taps_are_those_of_opendss(tmp_path):
    dss = pytest.importorskip("opendssdirect").NewContext()
    shape = (0.6 + 0.5 * np.sin(np.arange(24) / 24 * 2 * np.pi)).round(3)
    script = f"""
        New Circuit.daily basekv=12.47 pu=1.0 bus1=source mvasc3=200 mvasc1=200
        New Transformer.bank phases=3 buses=(source, head) kvs=(12.47, 12.47) kvas=(9000, 9000) xhl=0.1
        New RegControl.bank transformer=bank winding=2 vreg=122 band=2 ptratio=60 ctprim=150 r=3 x=4
        New Line.trunk bus1=head bus2=middle length=6 units=km r1=0.3 x1=0.4 r0=0.7 x0=1.2
        New Transformer.late phases=1 buses=(middle.2, boosted.2) kvs=(7.2, 7.2) kvas=(2000, 2000) xhl=0.1
        New RegControl.late transformer=late winding=2 vreg=119 band=1.5 ptratio=60 bus=end.2 delay=45
        New Line.lateral phases=1 bus1=boosted.2 bus2=end.2 length=5 units=km r1=0.6 x1=0.5 r0=0.6 x0=0.5
        New Loadshape.day npts=24 interval=1 mult={shape.tolist()}
        New Load.town bus1=middle kv=12.47 kw=2500 kvar=800 daily=day
        New Load.farm phases=1 bus1=end.2 kv=7.2 kw=300 kvar=100 daily=day
        Set voltagebases=[12.47] maxiterations=100 maxcontroliter=100 tolerance=1e-9
        Calcvoltagebases
        Solve
    """
    (path := tmp_path / "daily.dss").write_text(script)
    net = pp_acdc.from_opendss(path)
    dss.Text.Commands(f"{script}\nSet mode=daily number=1 stepsize=1h")
    theirs = [dss.Solution.Solve() or [control.TapNumber() for control in dss.RegControls] for _ in shape]
    inputs = {"load.scaling": pd.DataFrame(dict.fromkeys(net.load.index, shape))}
    ours = pp_acdc.run_batch(net, inputs, three_phase=True, run_control=True)["trafo1ph.tap_pos"]
    assert ours[[0, 3]].to_numpy().tolist() == theirs and (np.ptp(theirs, axis=0) > 3).all()
