"""What is solved on one model equals what a model of its own gives, as a single run would build it."""

import copy
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
from nets.mixed import running_rows, status_of

import pp_acdc
from pp_acdc.convert.write import ELEMENTS, result_name
from pp_acdc.studies.batch import cases
from pp_acdc.studies.n_minus_1 import on_one_model, solve


def with_all_limits_violated(net, keeps_ratings):
    """So that an outage study lists every voltage and every loading."""
    net = copy.deepcopy(net)
    for name in ELEMENTS:
        if name.endswith("bus") and len(net.get(name, ())):
            net[name]["min_vm_pu"], net[name]["max_vm_pu"] = np.nan, -5.0
        elif len(net.get(name, ())) and not (keeps_ratings and name.endswith(("vsc", "dc_trafo"))):
            net[name]["max_loading_percent"] = 0.01
    return net


def result_tables(net, three_phase):
    return [result_name(name, 3 if three_phase else 1) for name in ELEMENTS if len(net.get(name, ()))]


def outages_on_one_model(net, groups, three_phase=False, **options):
    """The names of those among the `groups` that need no model of their own."""

    def study():
        return pp_acdc.run_n_minus_1(net, [], three_phase, groups, progress=False, all_limits=True, **options)

    net = with_all_limits_violated(net, keeps_ratings=options.get("enforce_vsc_limits"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp_acdc.NetworkWarning)
        with patch.object(solve, "_alone", wraps=solve._alone) as alone:
            found = study()
        with patch.object(on_one_model.OnOneModel, "solve", return_value=()):
            expected = study()
    is_tie = found.outages.voltage_step_bus != expected.outages.voltage_step_bus  # between buses with equal steps
    found.outages.loc[is_tie.fillna(False), "voltage_step_bus"] = expected.outages.voltage_step_bus
    pd.testing.assert_frame_equal(found.outages, expected.outages, atol=1e-5)
    _assert_same_outputs(found.monitored, expected.monitored)
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), rtol=1e-5, atol=1e-4)
    return set(found.outages.index) - {call.args[3].name for call in alone.call_args_list}


def steps_on_one_model(net, inputs, three_phase=False, **options):
    """How many steps the shared case solves. Every result column and every warning is compared."""
    outputs, shared = result_tables(net, three_phase) + [key for key in inputs if key.endswith(("_pos", ".step"))], []

    def study():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", pp_acdc.NetworkWarning)
            batch = pp_acdc.run_batch(net, inputs, outputs, three_phase, progress=False, **options)
        found = [warning.message.finding for warning in caught if warning.category is pp_acdc.NetworkWarning]
        return batch, {(finding.table, row, finding.column) for finding in found for row in finding.index}

    def counted(*arguments, solve=cases.Cases._on_shared):
        for solved in solve(*arguments):
            shared.extend(solved.steps)
            yield solved

    with patch.object(cases.Cases, "_on_shared", counted):
        found, said = study()
    with patch.object(cases.Cases, "_shared", return_value=None):
        expected, to_say = study()
    pd.testing.assert_series_equal(found.converged, expected.converged)
    assert said == to_say and found.keys() == expected.keys()
    _assert_same_outputs(found, expected)
    return len(shared)


def each_and_some_pairs(net, random, pairs=6, most=None):
    """Outages, as groups."""
    rows = running_rows(net)
    chosen = [[rows[k]] for k in sorted(random.permutation(len(rows))[:most])]
    chosen += [[rows[k] for k in random.choice(len(rows), 2, replace=False)] for _ in range(pairs)]
    return [{table: [row for own, row in group if own == table] for table, _ in group} for group in chosen]


def as_steps(net, groups):
    """The inputs of a batch with the intact net, and then a step for each of these outages."""
    inputs = {}
    for step, group in enumerate(groups, 1):
        for table, rows in group.items():
            column = status_of(table)
            status = pd.DataFrame([net[table][column]] * (len(groups) + 1), range(len(groups) + 1))
            inputs.setdefault(f"{table}.{column}", status).loc[step, rows] = False
    return inputs


def _assert_same_outputs(found, expected):
    for name, values in expected.items():
        if "degree" in name and not np.allclose(found[name], values, atol=1e-4, equal_nan=True):
            size = expected[name.replace("va", "vm").replace("degree", "pu")]  # no voltage, no angle
            turned = (found[name] - values + 180) % 360 - 180
            assert found[name].isna().equals(values.isna()) and not (abs(turned * size) > 1e-4).any(axis=None), name
        else:
            pd.testing.assert_frame_equal(found[name], values, rtol=1e-5, atol=1e-4, obj=name)
