"""Droop slopes and slack weights as set points of batches, outage studies and sensitivities, against plain runs."""

import copy
from unittest.mock import patch

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs, solve
from nets.small import star

import pp_acdc
from pp_acdc.studies import prepare

OPTIONS = {"distributed_slack": True, "enforce_p_lims": True, "zero_sequence": "positive", "tolerance_mva": 1e-10}
TUNED = {
    "vsc.droop_mw_per_pu": [0, 1],
    "vsc.q_droop_mvar_per_pu": [1],
    "vsc.angle_droop_mw_per_degree": [2],
    "dc_source.droop_mw_per_pu": [0],
    "gen.slack_weight": [0, 1, 2, 3],
    "ext_grid.slack_weight": [0],
}


def with_slopes():
    """Generators 0 and 1 share the slack, and 2 and 3 hold an export."""
    droop = {"mode": "droop_qdroop", "p_mw": 30, "droop_mw_per_pu": 500, "deadband_pu": 0.002, "vm_pu": 1.02}
    emulating = {"mode": "p_q", "p_mw": -10, "angle_droop_mw_per_degree": 8, "angle_bus": 0}
    net = star({"mode": "droop_q", "droop_mw_per_pu": 900}, droop | {"q_droop_mvar_per_pu": 300}, emulating)
    pp_acdc.create_dc_source(net, 2, droop_mw_per_pu=400)
    pp.create_gens(net, [1, 1, 3, 3], 4.0, 1.01, slack_weight=[1.0, 2.0, 1.0, 3.0], max_p_mw=[50, 5, 50, 50])
    pp.create_load(net, 1, 20)
    net.bus["area"] = pp_acdc.create_areas(net, [np.nan, 5.0])[[0, 0, 0, 1]]
    return net


def with_cells(net, cells):
    net = copy.deepcopy(net)
    for key, values in cells.items():
        table, column = key.split(".")
        net[table].loc[values.index, column] = values
    return net


def profiles(net, steps):
    random = np.random.default_rng(0)
    given = {key: net[key.split(".")[0]].loc[rows, key.split(".")[1]] for key, rows in TUNED.items()}
    return {
        key: pd.DataFrame(random.uniform(0.3, 3, (steps, len(own))), columns=own.index) * own
        for key, own in given.items()
    }


@both_runs
def test_a_batch_needs_no_model_for_each_step(phases):
    net, suffix = with_slopes(), "_3ph" * (phases == 3)
    inputs = profiles(net, 12)
    inputs["gen.slack_weight"].loc[1, 0] = 0
    inputs["vsc.droop_mw_per_pu"].loc[2, 0] = 0
    with patch.object(prepare, "build_model", wraps=prepare.build_model) as built:
        batch = pp_acdc.run_batch(
            net, inputs, [f"res_{name}{suffix}" for name in ("vsc", "gen")], phases == 3, **OPTIONS
        )
    assert built.call_count == 4  # to read the inputs, for them, and for each of the two zeros
    assert batch.converged.tolist() == [step != 2 for step in range(12)] and "greater than 0" in batch.errors[2]
    for step in (0, 1, 11):
        alone = solve(with_cells(net, {key: frame.loc[step] for key, frame in inputs.items()}), phases, **OPTIONS)
        for name in ("vsc", "gen"):
            for column, values in getattr(alone, name).filter(regex="^[pq]_").items():
                np.testing.assert_allclose(batch[f"res_{name}{suffix}.{column}"].loc[step], values, atol=1e-6)


def test_outages_on_the_intact_model_and_on_their_own():
    net, outages = with_slopes(), {"vsc": [0], "gen": [0], "ext_grid": [0]}
    inputs = profiles(net, 2)
    found = pp_acdc.run_n_minus_1(net, outages, inputs=inputs, outputs=["res_gen.p_mw"], **OPTIONS)
    net = with_cells(net, {key: frame.loc[1] for key, frame in inputs.items()})
    expected = pp_acdc.run_n_minus_1(net, outages, outputs=["res_gen.p_mw"], **OPTIONS)
    assert expected.outages.converged.all()
    np.testing.assert_allclose(
        found.monitored["res_gen.p_mw"].xs(1, level="step"), expected.monitored["res_gen.p_mw"], atol=1e-6
    )


@pytest.mark.parametrize("key", TUNED)
def test_sensitivities_by_them(key):
    net, (table, column) = with_slopes(), key.split(".")
    found = pp_acdc.sensitivities(net, key, ["res_vsc.p_mw", "res_vsc.q_mvar", "res_gen.p_mw"], **OPTIONS)
    given = net[table].loc[TUNED[key], column]
    change = 1e-4 * given * np.arange(1, len(given) + 1)
    up, down = (solve(with_cells(net, {key: given + sign * change}), **OPTIONS).net for sign in (1, -1))
    for (output, _), slopes in found.items():
        name, quantity = output.split(".")
        expected = (up[name][quantity] - down[name][quantity]) / 2
        np.testing.assert_allclose(slopes[given.index] @ change, expected, rtol=1e-5, atol=1e-9)
        assert slopes.drop(columns=given.index).isna().all(axis=None)
    assert max(abs(slopes[given.index] @ change).max() for slopes in found.values()) > 1e-6
