from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs, solve
from checks.studies import assert_equals_single_runs, assert_same_outages_as_in_series
from nets.native import everything, with_source
from nets.small import LOSSES, link, star, unbalanced_with_converter, with_every_table

import pp_acdc
from pp_acdc.convert.read import SPECS
from pp_acdc.convert.write import result_name
from pp_acdc.studies import tasks

STEPS = pd.date_range("2030-01-01", periods=6, freq="15min", tz="UTC")


def vary_every_set_point(net):
    random, inputs = np.random.default_rng(0), {}
    for spec in SPECS.values():
        for column in spec.columns:
            if column.setpoint and len(net.get(spec.source, ())) and column.name in net[spec.source]:
                values = net[spec.source][column.name].iloc[::-1].dropna()
                if values.empty:
                    continue
                spread = 0.002 if column.name.startswith(("vm", "ratio", "control")) else 0.2
                factor = random.uniform(1 - spread, 1 + spread, (len(STEPS), len(values)))
                inputs[f"{spec.source}.{column.name}"] = pd.DataFrame(factor * values.to_numpy(), STEPS, values.index)
    return inputs


@pytest.mark.parametrize(
    ("make", "phases"),
    [(with_every_table, 1), (with_every_table, 3), (everything, 1), (with_source, 1), (with_source, 3)],
)
@pytest.mark.filterwarnings("ignore:.*the input has no effect")
def test_every_set_point_and_every_result(make, phases):
    net = make()
    if phases == 3:
        pp.create_asymmetric_load(net, 1, 1, 2, type="delta", const_z_p_percent=50)
        pp.create_gen(net, {with_every_table: 2, with_source: 1}[make], 5, 1.01)
        net.vsc["x_ohm"] = 8.0
    assert_equals_single_runs(net, vary_every_set_point(net), phases)


@both_runs
def test_steps_with_different_limits_and_bands(phases):
    droop = {"mode": "droop_q", "droop_mw_per_pu": 900, "deadband_pu": 0.01}
    net = star({"mode": "vdc_q", "max_p_mw": 15}, droop, {"mode": "p_q", "sn_mva": 40}, x_ohm=5, **LOSSES)
    pp.create_gen(net, 3, 0, 1.01, min_q_mvar=-9, max_q_mvar=9)
    inputs = {"vsc.p_mw": pd.DataFrame({2: [0, -10, -30, -60, -12, -61, 60, 20.0]})}
    batch = assert_equals_single_runs(net, inputs, phases, enforce_vsc_limits=True, enforce_q_lims=True)
    assert batch[f"{result_name('vsc', phases)}.limited"][2].tolist() == [
        "",
        "",
        "",
        "current",
        "",
        "current",
        "current",
        "",
    ]


def test_negative_sequence_set_points():
    net = unbalanced_with_converter(neg_seq_mode="power")
    assert_equals_single_runs(net, {"vsc.p_neg_mw": pd.DataFrame({0: [0, 1e-4, -1e-4, 2e-4]})}, 3)


@pytest.mark.parametrize("loads", [[1e4, 10, 1e4, 1e4, 400, 20], [1e4] * 6])
def test_a_failed_step_spoils_no_other(loads):
    batch = pp_acdc.run_batch(link(), {"load.p_mw": pd.DataFrame({0: loads}, STEPS)})
    assert batch.converged.tolist() == [p < 1e4 for p in loads]
    assert batch.errors.index.equals(STEPS[~batch.converged]) and batch.errors.str.contains("weakest at bus 1").all()
    assert list(batch) == ["res_bus.vm_pu", "res_dc_bus.vm_pu"]
    for step, p_mw in zip(STEPS, loads, strict=True):
        net = link()
        net.load.at[0, "p_mw"] = p_mw
        expected = solve(net).bus.vm_pu if p_mw < 1e4 else [np.nan] * 3
        np.testing.assert_allclose(batch["res_bus.vm_pu"].loc[step], expected, atol=1e-9)


GOOD = pd.DataFrame({0: [1.0, 2.0], 1: [3.0, 4.0]})


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [
        ({}, None, "give at least one"),
        ({"load.p_mw": GOOD, "load.q_mvar": GOOD[::-1]}, None, "load.q_mvar: its index differs"),
        ({"load.p_mw": GOOD.where(GOOD < 4)}, None, "load 1, column p_mw: .*step 1: a value is missing"),
        ({"load.p_mw": GOOD * np.inf}, None, "must be finite"),
        ({"load.p_mw": GOOD.rename(columns={1: 7})}, None, "load 7, column p_mw: .*no row"),
        ({"load.p_mw": GOOD.set_axis([0, 0], axis=1)}, None, "load 0, column p_mw: stands twice"),
        ({"load.p_mw": GOOD.to_numpy()}, None, "must be a DataFrame"),
        ({"line.length_km": GOOD}, None, "line.length_km: is not a set point"),
        ({"p_mw": GOOD}, None, "must name a table and its column"),
        ({("load", "p_mw"): GOOD, "load.p_mw": GOOD}, None, "load.p_mw: stands twice"),
        ({"load.p_mw": GOOD[[]]}, None, "give at least one"),
        ({"line.in_service": GOOD}, None, "line 1, column in_service: in the input, first at step 0: 3.0 is neither"),
        ({"vsc.vm_pu": -GOOD}, None, "greater than 0"),
        ({"load.p_mw": GOOD}, ["res_bus.vm"], "the columns of res_bus are vm_pu"),
        ({"load.p_mw": GOOD}, ["res_bus_3ph.vm_a_pu"], "the result tables of this run are res_bus,"),
    ],
)
def test_bad_input_is_refused_by_name(inputs, outputs, message):
    with pytest.raises(pp_acdc.NetworkError, match=message):
        pp_acdc.run_batch(link(), inputs, outputs)


@pytest.mark.parametrize("option", [{"executor": 4}, {"chunk_size": 0}], ids=str)
def test_bad_arguments_are_refused_by_name(option):
    with pytest.raises(pp_acdc.NetworkError, match=f"option {next(iter(option))}"):
        pp_acdc.run_batch(link(), {"load.p_mw": GOOD}, **{"chunk_size": np.int64(1), **option})


def test_frames_as_read_from_a_csv_file():
    expected = pp_acdc.run_batch(link(), {"load.p_mw": GOOD})["res_bus.vm_pu"]
    found = pp_acdc.run_batch(link(), {"load.p_mw": GOOD.astype(str).rename(columns=str)})["res_bus.vm_pu"]
    pd.testing.assert_frame_equal(found, expected)
    assert pp_acdc.run_batch(link(), {"load.p_mw": GOOD[:0]})["res_bus.vm_pu"].shape == (0, 3)


def test_simbench_profiles():
    expected = pp_acdc.run_batch(link(), {"load.p_mw": GOOD})["res_bus.vm_pu"]
    found = pp_acdc.run_batch(link(), {("gen", "p_mw"): pd.DataFrame(), ("load", "p_mw"): GOOD})["res_bus.vm_pu"]
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("vsc.p_mw", "vsc 0, column p_mw: .*only the modes p_q"),
        ("vsc.vm_dc_pu", "vsc 1, column vm_dc_pu: .*only the modes vdc_q"),
        ("vsc.p_neg_mw", "vsc 0, 1, column p_neg_mw: .*three-phase"),
        ("load.p_mw", "load 1, column p_mw: .*out of service"),
        ("gen.p_mw", "gen 1, column p_mw: .*slack"),
    ],
)
def test_an_input_without_effect_is_named(key, message):
    net = link()
    net.load.at[1, "in_service"] = False
    pp.create_gens(net, [1, 2], 0, 1.01, slack=[False, True])
    with pytest.warns(pp_acdc.NetworkWarning, match=message):
        assert pp_acdc.run_batch(net, {key: 1 + GOOD / 100}).converged.all()
    table, column = key.split(".")
    pp_acdc.run_batch(link(), {key: link()[table][[column]].T} if table == "vsc" else {"load.p_mw": GOOD})


def test_long_runs_show_progress(capsys, monkeypatch):
    pp_acdc.run_batch(link(), {"load.p_mw": GOOD})
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(tasks, "_QUIET_SECONDS", 0)
    pp_acdc.run_batch(link(), {"load.p_mw": GOOD})
    assert "2/2" in capsys.readouterr().err


def random_scenarios(steps):
    uniform = np.random.default_rng(0).uniform
    return {
        "vsc.p_mw": pd.DataFrame(uniform(-0.045, 0.045, (steps, 2)), columns=[0, 2]),
        "vsc.q_mvar": pd.DataFrame(uniform(-0.045, 0.045, (steps, 4))),
        "vsc.vm_dc_pu": pd.DataFrame(uniform(0.995, 1.005, (steps, 2)), columns=[1, 3]),
        "load.scaling": pd.DataFrame(uniform(0, 1.5, (steps, 4))),
        "dc_load.scaling": pd.DataFrame(uniform(0, 1.5, (steps, 2))),
    }


def test_ten_thousand_microgrid_scenarios():
    net, inputs = pp_acdc.networks.epfl_microgrid(), random_scenarios(10_000)
    batch = pp_acdc.run_batch(net, inputs)
    assert batch.converged.all()
    hardest = batch["res_bus.vm_pu"].min(axis=1).nsmallest(3).index
    assert_equals_single_runs(net, {key: frame.loc[hardest] for key, frame in inputs.items()})


def assert_same_as_in_series(executor):
    net, inputs = pp_acdc.networks.epfl_microgrid(), random_scenarios(100)
    inputs["load.scaling"].loc[40] = 1000
    series, spread = (pp_acdc.run_batch(net, inputs, executor=way) for way in (None, executor))
    assert spread.converged.equals(series.converged) and spread.errors.index.tolist() == [40]
    for key in series:
        np.testing.assert_allclose(spread[key], series[key], rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ThreadPoolExecutor(2),
        pytest.param(
            lambda: ProcessPoolExecutor(2, get_context("spawn")), marks=[pytest.mark.slow, pytest.mark.every_release]
        ),
    ],
)
def test_pools(make):
    with make() as pool:
        assert_same_as_in_series(pool)


@pytest.mark.every_release
@pytest.mark.slow
def test_dask():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        assert_same_as_in_series(client.get_executor())
        assert_same_outages_as_in_series(client)
