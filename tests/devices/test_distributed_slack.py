"""A distributed slack that survives: new references, limits and schedules, against closed forms and pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from checks.marks import quick_only
from checks.runs import both_runs, findings, solve
from checks.switching import as_steps, outages_on_one_model, steps_on_one_model
from nets.small import add_line
from pytest import approx

import pp_acdc

SHARED = {"distributed_slack": True}
LIMITED = SHARED | {"enforce_p_lims": True}


def lossless(load_mw=60.0):
    """A chain from the ext_grid on bus 0 to the load on bus 2. Generators of 10 MW stand on the buses 1, 2 and 3."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 110)
    for bus in range(3):
        add_line(net, bus, bus + 1, 10)
    net.line[["r_ohm_per_km", "r0_ohm_per_km"]] = 0.0
    pp.create_ext_grid(net, 0, va_degree=20)
    pp.create_gens(net, [1, 2, 3], 10.0, slack_weight=[1, 3, 1], min_p_mw=5.0, max_p_mw=[40.0, 16.0, 40.0])
    pp.create_load(net, 2, load_mw)
    return net


def supplied(result):
    return [*result.total("ext_grid"), *result.total("gen")]


@both_runs
def test_the_first_of_the_largest_units_becomes_the_reference(phases):
    net = lossless(35)
    net.line.at[0, "in_service"], net.gen["max_p_mw"] = False, [np.nan, 40.0, 40.0]
    result = solve(net, phases, **SHARED)
    assert supplied(result) == approx([0, 11, 13, 11], abs=1e-7)
    assert result.bus.filter(regex="^va(_a)?_degree").iloc[2, 0] == approx(0, abs=1e-8)


def test_a_new_reference_is_pandapowers_slack_generator():
    net = pn.case39()
    net.gen["slack_weight"], net.gen["max_p_mw"] = 1.0 + np.arange(len(net.gen)), np.nan
    net.ext_grid["in_service"] = False
    theirs = copy.deepcopy(net)
    theirs.gen.at[0, "slack"] = True
    pp.runpp(theirs, numba=False, lightsim2grid=False, **SHARED)
    np.testing.assert_allclose(solve(net, **SHARED).bus, theirs.res_bus, atol=1e-6)


def test_a_generator_with_nothing_to_supply_is_dropped():
    net = lossless(35)
    net.line.at[2, "in_service"] = False
    with pytest.warns(pp_acdc.NetworkWarning, match="gen 2: unsupplied, so 10 MW of generation"):
        solve(net, **LIMITED)


def test_a_new_reference_supplies_an_island_behind_a_link():
    """The far island has a weighted generator too, but leaves the angle to its grid-forming converter."""
    net = lossless(20)
    net.ext_grid["in_service"] = False
    far, dc_bus = pp.create_bus(net, 110), pp_acdc.create_dc_bus(net, 200)
    pp_acdc.create_vscs(net, [1, far], [dc_bus] * 2, ["vdc_q", "grid_forming"])
    pp.create_gen(net, far, 2, slack_weight=9)
    pp.create_load(net, far, 17)
    assert solve(net, **SHARED).gen.p_mw.tolist() == approx([11, 13, 11, 2])
    assert pp_acdc.ac_equivalent(net, **SHARED).gen.slack.tolist() == [True, False, False, False]


@both_runs
@pytest.mark.parametrize(
    ("load_mw", "expected"),
    [(36, [1, 11, 13, 11]), (60, [8, 18, 16, 18]), (12, [-3, 5, 5, 5]), (200, [104, 40, 16, 40])],
)
def test_a_unit_stops_at_its_limit(phases, load_mw, expected):
    net = lossless(load_mw)
    if load_mw == 12:
        net.ext_grid["min_p_mw"] = -3.0
    assert supplied(solve(net, phases, **LIMITED)) == approx(expected)


def test_a_limit_of_1e9_does_not_blur_the_other():
    net = lossless(15)
    net.gen["max_p_mw"] = 1e9
    assert solve(net, **LIMITED).gen.p_mw[1] == approx(5)


@both_runs
@pytest.mark.parametrize(
    ("load_mw", "words"), [(100, "lacks 4 MW, .* max_p_mw"), (8, "has 7 MW too much, .* min_p_mw")]
)
def test_the_missing_power_is_named(phases, load_mw, words):
    net = lossless(load_mw)
    net.ext_grid["slack_weight"] = 0.0
    with pytest.raises(pp_acdc.NotConverged, match=f"island of bus 0, 1, 2, 3 {words}: gen 0, 1, 2"):
        solve(net, phases, **LIMITED)


@pytest.mark.parametrize("scaling", [0.8, 1.15])
def test_very_unequal_weights_in_a_large_island(scaling):
    """The last free unit has almost no weight. What is missing follows from a run with all units at their limits."""
    net = pn.case39()
    net.ext_grid["in_service"], net.load["scaling"] = False, scaling * 0.89
    net.gen["slack_weight"] = [50, 0.01, 1] * 3
    net.gen["min_p_mw"], net.gen["max_p_mw"] = 0.9 * net.gen.p_mw, 1.05 * net.gen.p_mw
    with pytest.raises(pp_acdc.NotConverged, match="the island of bus 0-38") as error:
        solve(net, **LIMITED)
    net.gen["p_mw"] = net.gen.max_p_mw if scaling > 1 else net.gen.min_p_mw
    net.gen[["min_p_mw", "max_p_mw"]] = np.nan
    assert f" {abs((solve(net, **SHARED).gen.p_mw - net.gen.p_mw).sum()):.4g} MW" in str(error.value)


def test_a_lone_slack_has_its_limit_too():
    net = lossless()
    net.gen["slack_weight"], net.ext_grid["max_p_mw"] = 0.0, 20.0
    with pytest.raises(pp_acdc.NotConverged, match=r"lacks 10 MW, .*: ext_grid 0\."):
        solve(net, **LIMITED)
    assert solve(net, enforce_p_lims=True).ext_grid.p_mw[0] == approx(30)


def test_passing_a_limit_gets_a_warning_and_crossed_ones_are_refused():
    net = lossless()
    with pytest.warns(pp_acdc.NetworkWarning, match="gen 1, column max_p_mw: its share"):
        assert solve(net, **SHARED).gen.p_mw[1] == approx(25)
    net.gen.at[0, "min_p_mw"] = 50.0
    assert findings(net, **LIMITED)[0] == {("gen", 0, "min_p_mw")}


@both_runs
def test_an_ext_grid_shares_from_its_schedule(phases):
    net = lossless()
    net.ext_grid["p_set_mw"] = 24.0
    assert supplied(solve(net, phases, **SHARED)) == approx([25, 11, 13, 11])
    with pytest.warns(pp_acdc.NetworkWarning, match="ext_grid 0, column p_set_mw: it has no effect"):
        assert supplied(solve(net, phases)) == approx([30, 10, 10, 10])


def test_the_schedule_in_batches_sensitivities_and_optima():
    net = lossless()
    inputs = {"ext_grid.p_set_mw": pd.DataFrame({0: [30.0, 24.0, 0.0]})}
    batch = pp_acdc.run_batch(net, inputs, ["res_ext_grid.p_mw"], **LIMITED)
    assert batch["res_ext_grid.p_mw"][0].tolist() == approx([30, 25, 8])
    (slopes,) = pp_acdc.sensitivities(net, "ext_grid.p_set_mw", "res_gen.p_mw", **LIMITED).values()
    assert slopes[0].tolist() == approx([-1 / 3, 0, -1 / 3], abs=1e-8)  # gen 1 is at its limit

    pytest.importorskip("casadi")
    net.ext_grid["p_set_mw"], net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 1.0, 0.95, 1.05
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_costs(net, [0, 1, 2], "gen", [20, 5, 20])
    pp_acdc.runopp_acdc(net).apply(net)
    assert supplied(solve(net, **LIMITED)) == approx([34, 5, 16, 5], abs=1e-4)


def test_an_area_that_is_left_alone_balances_itself():
    net = lossless(35)
    net.bus["area"] = pp_acdc.create_areas(net, [np.nan, 2.0])[[0, 1, 1, 1]]
    net.line.at[0, "in_service"] = False
    with pytest.warns(pp_acdc.NetworkWarning, match="area 1, column p_export_mw: it has no effect"):
        assert solve(net, **SHARED).gen.p_mw.tolist() == approx([11, 13, 11])


@pytest.mark.parametrize(
    ("phases", "has_grid"), quick_only([(1, True), (1, False), (3, True), (3, False)], [(1, True)])
)
def test_outages_on_one_model(phases, has_grid):
    """Line 0 leaves an ext_grid that cannot give its least power, and line 1 two islands that both live on."""
    net = lossless(45)
    net.ext_grid[["min_p_mw", "max_p_mw", "in_service"]] = 1.0, 10.0, has_grid
    pp.create_load(net, 1, 6)
    groups = [{"line": [row]} for row in range(3)] + [{"gen": [row]} for row in range(3)]
    groups += [{"load": [0]}, {"load": [1]}, {"load": [0, 1]}, {"gen": [0, 2]}]
    options = LIMITED | {"zero_sequence": "positive"}
    assert {"gen 2", "line 2"} <= outages_on_one_model(net, groups, phases == 3, **options)
    outages = pp_acdc.run_n_minus_1(net, [], phases == 3, groups[:3], **options).outages
    assert outages.converged.all() and not outages.lost_load_mw.any()
    assert outages.lost_generation_mw["line 2"] == 10
    if phases == 1:
        steps_on_one_model(net, as_steps(net, groups), **options)
