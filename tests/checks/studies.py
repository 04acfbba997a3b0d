"""A study agrees with plain power flows."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd

import pp_acdc
from checks.results import assert_balanced, assert_no_results
from checks.runs import TO_SEQUENCES, phasors, solve
from pp_acdc.convert.write import ELEMENTS, result_name


def assert_equals_the_balanced_run(net, **options):
    one, three = solve(net, 1, **options), solve(net, 3, **options)
    expected = (one.bus.vm_pu * np.exp(1j * np.deg2rad(one.bus.va_degree))).to_numpy()
    np.testing.assert_allclose(phasors(net), np.outer(expected, 3 * TO_SEQUENCES[1].conj()), rtol=0, atol=1e-8)
    for name in [name for name in net if f"res_{name}_3ph" in net and len(net[name])]:
        for column in getattr(one, name).filter(regex="^[pq]l?(_from|_to|_hv|_lv)?_m(w|var)$"):
            present = getattr(one, name)[column].dropna()
            np.testing.assert_allclose(three.total(name, column)[present.index], present, atol=1e-6, err_msg=name)


def assert_equals_single_runs(net, inputs, phases=1, **options):
    """Every column of every result table."""
    tables = [result_name(name, phases) for name in ELEMENTS if len(net.get(name, ()))]
    options = {"zero_sequence": "positive", **options}
    before = copy.deepcopy(net)
    batch = pp_acdc.run_batch(net, inputs, tables, three_phase=phases == 3, **options)
    assert pp.toolbox.nets_equal(net, before)
    for step in batch.converged.index:
        for key, frame in inputs.items():
            table, column = key.split(".")
            before[table].loc[frame.columns, column] = frame.loc[step]
        solve(before, phases, **options)
        for table in tables:
            for column, expected in before[table].items():
                found = batch[f"{table}.{column}"].loc[step]
                pd.testing.assert_series_equal(found, expected, check_names=False, atol=1e-5, obj=f"{table}.{column}")
    return batch


def check_every_outage(net, phases=1):
    """Each ends in balance or in an error that names an element. Returns how many solve."""
    solved = 0
    for table in ("vsc", "dc_line", "line"):
        for index in net[table].index:
            net[table].at[index, "in_service"] = False
            try:
                solve(net, phases)
            except (pp_acdc.NetworkError, pp_acdc.NotConverged) as error:
                assert "nothing holds the voltage" in str(error) or "weakest at bus" in str(error)
                assert_no_results(net)
            else:
                assert_balanced(net, phases)
                solved += 1
            net[table].at[index, "in_service"] = True
    return solved


def assert_same_outages_as_in_series(executor):
    net = pp_acdc.networks.stagg5_mtdc()
    net.line["max_loading_percent"] = 20
    series, spread = (
        pp_acdc.run_n_minus_1(net, ["line", "vsc"], executor=way, chunk_size=3) for way in (None, executor)
    )
    pd.testing.assert_frame_equal(spread, series)
    for name in ("outages", "worst_loading", "worst_voltage"):
        pd.testing.assert_frame_equal(getattr(spread, name), getattr(series, name))


def applied(net, optimum):
    """A copy with the set points, and the findings that `apply` warned of."""
    again = copy.deepcopy(net)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        optimum.apply(again)
    return again, [warning.message.finding for warning in caught if warning.category is pp_acdc.NetworkWarning]


def assert_power_flow(net, optimum, phases=1, tolerance=1e-6, **options):
    """With the set points, a power flow gives the optimum's voltages and powers. Returns what `apply` warned of."""
    again, said = applied(net, optimum)
    (pp_acdc.runpp_acdc if phases == 1 else pp_acdc.runpp_acdc_3ph)(again, **options)
    for name in again:
        if name.startswith("res_") and name.endswith("_3ph") == (phases == 3) and np.ndim(again[name]) == 2:
            results = again[name].filter(regex="^vm_|_mw$|_mvar$").astype(float)
            found = net[name][results.columns].astype(float) if results.size else results
            np.testing.assert_allclose(found, results, rtol=tolerance, atol=tolerance, err_msg=name)
    return said
