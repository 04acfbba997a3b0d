"""On random nets across all features, every study agrees with plain runs, and raises only our own errors.

EXAMPLES=2000 in the environment draws that many nets for each test.
"""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.results import assert_no_results, assert_unchanged, input_tables
from checks.switching import as_steps, each_and_some_pairs, outages_on_one_model, result_tables, steps_on_one_model
from hypothesis import example, given, settings
from hypothesis import strategies as st
from nets.mixed import mixed_study, random_inputs, running_rows, status_of
from pytest import approx

import pp_acdc
from pp_acdc import NetworkError, NoOptimum, NotConverged, toolbox

pytestmark = pytest.mark.filterwarnings("ignore::pp_acdc.NetworkWarning")
any_seed = given(st.integers(0, 2**32 - 1))
BUDGET = {"ipopt": {"max_wall_time": 8.0}}  # where IPOPT does not converge, its attempts can take many minutes
COMPARED = {"bus": "^vm(_[abc]n?)?_pu$", "dc_bus": "^vm_pu$", "vsc": "^(p_mw|q_mvar)$", "line": "^loading_percent$"}
COMPARED |= {"trafo": "^tap_pos$", "shunt": "^step$", "area": "^p_export_mw$"}


def plain_run(study, net=None):
    """The report, or None if the net is refused or has no solution."""
    net = study.net if net is None else net
    try:
        return (pp_acdc.runpp_acdc_3ph if study.three_phase else pp_acdc.runpp_acdc)(net, **study.options)
    except (NetworkError, NotConverged):
        assert_no_results(net)
        return None


def changed(net, cells):
    """A copy with these (table, row, column, value) cells."""
    net = copy.copy(net)
    for table, row, column, value in cells:
        net[table] = net[table].copy()
        if isinstance(value, float) and column in net[table]:
            net[table][column] = net[table][column].astype(float)
        net[table].loc[row, column] = value
    return net


def results(study, net, table):
    return net[f"res_{table}{'_3ph' * study.three_phase}"]


def compared(study, net):
    """The main results, by their names as outputs."""
    frames = {
        table: results(study, net, table).filter(regex=like)
        for table, like in COMPARED.items()
        if len(net.get(table, ()))
    }
    suffix = "_3ph" * study.three_phase
    return {f"res_{table}{suffix}.{column}": frame[column] for table, frame in frames.items() for column in frame}


def assert_same(found, expected, tolerance):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=tolerance, atol=tolerance, err_msg=name)


@any_seed
def test_power_balances_and_a_saved_net_gives_the_same(seed):
    study = mixed_study(seed)
    before = input_tables(study.net)
    if plain_run(study):
        assert abs(toolbox.power_balance(study.net).mismatch_mw).max() < 1e-5
        saved = pp.from_json_string(pp.to_json(study.net))
        assert plain_run(study, saved)
        found = {name: values.sort_index() for name, values in compared(study, saved).items()}
        assert_same(found, {name: values.sort_index() for name, values in compared(study, study.net).items()}, 1e-6)
    assert_unchanged(study.net, before)


@any_seed
def test_a_batch_is_a_loop_of_runs(seed):
    study = mixed_study(seed)
    if not plain_run(study):
        return
    inputs, outputs = random_inputs(study.net, np.random.default_rng(seed)), list(compared(study, study.net))
    batch = pp_acdc.run_batch(study.net, inputs, outputs, study.three_phase, **study.options)
    for step, converged in batch.converged.items():
        cells = [
            (key.split(".")[0], frame.columns, key.split(".")[1], frame.loc[step]) for key, frame in inputs.items()
        ]
        net = changed(study.net, cells)
        assert bool(plain_run(study, net)) == converged, step
        if converged:
            assert_same({name: batch[name].loc[step] for name in outputs}, compared(study, net), 1e-5)


@any_seed
def test_n_minus_1_is_a_loop_of_runs(seed):
    study = mixed_study(seed)
    if not (intact := plain_run(study)):
        return
    rows = running_rows(study.net)
    for table, row in (rows[k] for k in np.random.default_rng(seed).choice(len(rows), 4, replace=False)):
        found = pp_acdc.run_n_minus_1(study.net, {table: [row]}, study.three_phase, **study.options)
        net, outage = changed(study.net, [(table, row, status_of(table), False)]), found.outages.iloc[0]
        report = plain_run(study, net)
        assert bool(report) == outage.converged, outage
        if report and "load" not in table and "gen" not in table:
            assert outage.lost_load_mw == approx(
                report.unsupplied.load_mw.sum() - intact.unsupplied.load_mw.sum(), abs=1e-9
            )
        if report:
            loading = results(study, net, "line").loading_percent
            overloads = found[(found.violation == "overload") & (found.table == "line") & (found.outage != "none")]
            expected = loading[loading > net.line.max_loading_percent.fillna(100)]
            assert dict(zip(overloads["index"], overloads.value, strict=True)) == approx(expected.to_dict(), abs=1e-3)
        if report and "dc_bus" in net:
            highest = np.fmax(*(results(study, state, "dc_bus").vm_pu for state in (study.net, net))).dropna()
            worst = found.worst_voltage.max_vm_pu
            assert [worst["dc_bus", bus] for bus in highest.index] == approx(list(highest), abs=1e-6)


@any_seed
def test_one_model_gives_what_a_model_for_each_outage_does(seed):
    study = mixed_study(seed)
    if plain_run(study):
        groups = each_and_some_pairs(study.net, np.random.default_rng(seed), pairs=1, most=3)
        outputs = result_tables(study.net, study.three_phase) if seed % 2 else None
        outages_on_one_model(study.net, groups, study.three_phase, outputs=outputs, **study.options)
        steps_on_one_model(study.net, as_steps(study.net, groups), study.three_phase, **study.options)


def has_only_fixed(net, table, control):
    """Under a control, a plain run would not start from the position that was reached."""
    return len(net[table]) and net[table].get(control, pd.Series()).fillna("fixed").eq("fixed").all()


@any_seed
def test_sensitivities_are_differences_of_runs(seed):
    study, random = mixed_study(seed), np.random.default_rng(seed)
    if not plain_run(study):
        return
    keys = [key for key in random_inputs(study.net, random) if not key.endswith(("in_service", "closed"))]
    keys += ["bus.p_mw", "bus.q_mvar", *["trafo.shift_degree"] * bool(len(study.net.trafo))]
    keys += ["shunt.step"] * bool(has_only_fixed(study.net, "shunt", "step_control"))
    key, base = keys[random.integers(len(keys))], compared(study, study.net)
    table, column = key.split(".")
    if table == "bus":  # against a load of 0 MW, beside another
        asked = study.net.load.bus.iloc[0]
        table, row = "load", pp.create_load(study.net, asked, 0)
    else:
        asked = row = random.choice(study.net[table][column].dropna().index)
    value = study.net[table].at[row, column]
    step = 1e-4 * (abs(value) or 1)
    found = pp_acdc.sensitivities(study.net, {key: [asked]}, list(base), study.three_phase, **study.options)
    sides = [changed(study.net, [(table, row, column, value + sign * step)]) for sign in (1, -1)]
    if all(plain_run(study, net) for net in sides):
        up, down = (compared(study, net) for net in sides)
        for name, values in base.items():
            # Where a limit or a dead band begins within the step, the derivative lies between those of the two sides.
            bend = abs(up[name] + down[name] - 2 * values)
            error = abs(found[name, key][asked] * 2 * step - (up[name] - down[name]))
            assert not (error > 2 * bend + 1e-3 * abs(up[name] - down[name]) + 1e-7).any(), name


@pytest.mark.slow
@any_seed
def test_an_optimum_is_a_power_flow(seed):
    study = mixed_study(seed)
    study.options.update(distributed_slack=False, enforce_p_lims=False, enforce_q_lims=False, enforce_vsc_limits=False)
    net, describing = (
        study.net,
        {name: value for name, value in study.options.items() if "zero" in name or "dc" in name},
    )
    try:
        optimum = (pp_acdc.runopp_acdc_3ph if study.three_phase else pp_acdc.runopp_acdc)(net, **describing, **BUDGET)
    except (NetworkError, NoOptimum):
        return assert_no_results(net)
    found = compared(study, net)
    assert abs(toolbox.power_balance(net).mismatch_mw).max() < 1e-5
    if any("hold the AC voltage" in caution.message for caution in optimum.cautions):
        return None  # it has said that no set point gives this split
    optimum.apply(net)
    assert plain_run(study)
    assert_same(compared(study, net), found, 1e-4)


@pytest.mark.slow
@settings(max_examples=max(settings().max_examples // 2, 1))
@example(10)  # two outages join the problem, and three need a corrective move
@any_seed
def test_a_secure_optimum_keeps_its_limits_in_plain_runs(seed):
    study, random = mixed_study(seed), np.random.default_rng(seed)
    net, rows = study.net, running_rows(study.net)
    study.options.update(enforce_q_lims=False, enforce_vsc_limits=False)
    net.line["max_loading_percent_nminus1"] = random.choice([8.0, 15.0, 100.0], len(net.line))
    if len(net.get("vsc", ())):
        net.vsc["max_corrective_mw"], net.vsc["max_corrective_mvar"] = random.choice([0, 5.0], (2, len(net.vsc)))
    outages = [rows[k] for k in random.choice(len(rows), 3, replace=False)]
    groups, before = {f"{table} {row}": {table: [row]} for table, row in outages}, input_tables(net)
    try:
        optimise = pp_acdc.runopp_acdc_3ph if study.three_phase else pp_acdc.runopp_acdc
        optimum = optimise(net, groups=groups, **study.options, **BUDGET)
    except (NetworkError, NoOptimum) as error:
        assert "cannot be proved" not in str(error)
        return assert_no_results(net)
    finally:
        assert_unchanged(net, before)
    for (table, row), name in zip(outages, groups, strict=True):
        then = changed(net, [(table, row, status_of(table), False)])
        optimum.apply(then, outage=name)
        report = plain_run(study, then)
        assert not (results(study, then, "line").loading_percent > then.line.max_loading_percent_nminus1 + 1e-3).any()
        for kind in (kind for kind in ("vsc", "dc_line") if len(net.get(kind, ()))):
            assert not (results(study, then, kind).loading_percent > 100 + 1e-3).any()
        was_dropped = len(plain_run(study, changed(then, [(table, row, status_of(table), True)])).unsupplied) > 0
        assert was_dropped or not (optimum.outages.secure[name] and report.unsupplied.load_mw.any())
    return None
