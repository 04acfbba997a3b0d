"""Generators and converters that hold another bus than their own. The figures of `two_plants` are OpenLoadFlow's."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import TO_SEQUENCES, both_runs, findings, phasors, solve
from checks.studies import assert_equals_single_runs, assert_power_flow
from nets.controls import add_tie, two_plants
from nets.small import EARTHING
from pytest import approx

import pp_acdc
from pp_acdc import NetworkWarning, toolbox


@both_runs
@pytest.mark.parametrize(("max_q_mvar", "q_mvar"), [(300, [159.448917, 79.724459]), (100, [100, 139.836952])])
def test_they_share_by_weight_and_one_at_its_limit_leaves_the_rest(phases, max_q_mvar, q_mvar):
    net = two_plants()
    net.gen.at[0, "max_q_mvar"] = max_q_mvar
    results = solve(net, phases, enforce_q_lims=True)
    assert results.vm(1) == approx(1.01, abs=1e-9)
    assert list(results.total("gen", "q_mvar")) == approx(q_mvar, abs=1e-3)


def test_the_voltage_falls_when_all_are_at_their_limits():
    net = two_plants()
    net.gen["max_q_mvar"] = 50.0
    results = solve(net, enforce_q_lims=True)
    assert list(results.gen.q_mvar) == approx([50, 50]) and results.vm(1) < 0.99


@pytest.mark.slow
def test_pandapower_gives_the_same_from_the_terminal_voltages():
    net = two_plants()
    ours = solve(net).bus.copy()
    net.gen["vm_pu"] = net.res_gen.vm_pu
    pp.runpp(net)
    np.testing.assert_allclose(net.res_bus, ours, atol=1e-6)


@both_runs
def test_a_converter_shares_with_generators(phases):
    net = two_plants()
    pp_acdc.create_vsc(net, 3, pp_acdc.create_dc_bus(net, 320), "vdc_vac", vm_pu=1.01, controlled_bus=1, q_weight=3)
    results = solve(net, phases)
    assert results.vm(1) == approx(1.01)
    assert list(results.total("gen", "q_mvar") / -results.vsc.q_mvar[0]) == approx([2 / 3, 1 / 3])


def test_a_q_droop_follows_the_remote_bus():
    net = two_plants()
    dc_bus = pp_acdc.create_dc_bus(net, 320)
    pp_acdc.create_vsc(net, 3, dc_bus, "vdc_qdroop", q_droop_mvar_per_pu=2000, controlled_bus=0)
    assert solve(net).vsc.q_mvar[0] == approx(2000 * 0.02)


def test_beyond_a_delta_winding_it_holds_the_positive_sequence():
    net = two_plants()
    terminal = pp.create_bus(net, 20)
    pp.create_transformer_from_parameters(
        net, 2, terminal, 400, 400, 20, 0.2, 12, 0, 0, 150, vector_group="YNd", **EARTHING
    )
    net.gen.at[0, "bus"] = terminal
    pp.create_asymmetric_load(net, 1, 20, 5, 0)
    results = solve(net, 3)
    assert abs(TO_SEQUENCES[1] @ phasors(net)[1]) == approx(1.01) and results.bus.unbalance_percent[1] > 0.1


def test_a_weight_counts_only_if_all_have_one():
    net = two_plants()
    net.gen.at[1, "q_weight"] = np.nan
    with pytest.warns(NetworkWarning, match="gen 0, column q_weight"):
        q_mvar = solve(net).gen.q_mvar
    assert q_mvar[0] == approx(q_mvar[1])


def test_without_its_remote_bus_it_holds_its_own():
    net = two_plants()
    net.gen.at[0, "controlled_bus"] = pp.create_bus(net, 400)
    with pytest.warns(NetworkWarning, match="gen 0, column controlled_bus"):
        assert solve(net).vm(2) == approx(1.01)


@both_runs
@pytest.mark.parametrize(("bus", "controlled_bus"), [(2, 0), (3, 3)])
def test_a_bus_that_it_cannot_move_is_refused(phases, bus, controlled_bus):
    """Generator 2 would have to act through bus 1, which is held; or it holds the only other generator's own bus."""
    net = two_plants()
    behind = pp.create_bus(net, 400)
    add_tie(net, 0, behind, 1, 10)
    net.gen.at[0, "in_service"] = bus == 2
    pp.create_gen(net, bus, 10, controlled_bus=controlled_bus or behind)
    found = findings(net, phases, zero_sequence="positive")[0]
    assert ("gen", 2 if bus == 2 else 1, "controlled_bus") in found


def test_a_batch_and_outages():
    net = two_plants()
    inputs = {"gen.vm_pu": pd.DataFrame({0: [1, 1.02, 1.04], 1: [1, 1.02, 1.04]})}
    assert_equals_single_runs(net, inputs, enforce_q_lims=True)
    worst = pp_acdc.run_n_minus_1(net, {"line": [1]}).worst_voltage.max_vm_pu["bus", 3]
    net.line.at[1, "in_service"] = False
    with pytest.warns(NetworkWarning, match="unsupplied"):
        assert worst == approx(solve(net).vm(3))


@pytest.mark.slow
@pytest.mark.parametrize("units", [1, 2])
def test_an_optimum_is_a_power_flow(units):
    net = two_plants()
    net.gen = net.gen.iloc[:units].assign(min_p_mw=0.0, max_p_mw=300.0, controllable=True)
    said = assert_power_flow(net, pp_acdc.runopp_acdc(net, "losses"), tolerance=1e-5)
    assert [finding.column for finding in said] == ["controlled_bus"] * (units - 1)


def test_the_toolbox_follows_the_reference_and_keeps_the_unit():
    net = two_plants()
    toolbox.reindex_buses(net, {1: 7})
    assert list(toolbox.merge_nets(net, net).gen.controlled_bus) == [7, 7, 9, 9]
    with pytest.warns(NetworkWarning, match="controlled_bus: it is blank now"):
        toolbox.drop_buses(net, [7])
    assert len(net.gen) == 2 and net.gen.controlled_bus.isna().all()
