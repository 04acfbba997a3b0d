"""Which outages and settings need no model of their own. The checks compare each with what such a model gives."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import both_runs
from checks.switching import as_steps, each_and_some_pairs, outages_on_one_model, result_tables, steps_on_one_model
from nets import bipoles, every_device, feeders
from nets.small import add_line, feeder, star
from pytest import approx

import pp_acdc

SEQUENCES = {"zero_sequence": "positive"}


def singly(**rows):
    return [{table: [row]} for table, own in rows.items() for row in own]


def names(**rows):
    return {f"{table} {row}" for table, own in rows.items() for row in own}


def ring(buses=5):
    """Lines from each bus to the next, a slack on bus 0, and a load on each other bus."""
    net = pp.create_empty_network()
    pp.create_buses(net, buses, 110.0)
    pp.create_ext_grid(net, 0, 1.02)
    for bus in range(buses):
        add_line(net, bus, (bus + 1) % buses)
    pp.create_loads(net, range(1, buses), 10.0, 3.0)
    return net


@both_runs
def test_branches_loads_and_generators(phases):
    net = ring()
    add_line(net, 2, spur := pp.create_bus(net, 110.0))
    pp.create_load(net, spur, 4.0)
    pp.create_gen(net, spur, 6.0, 1.01, min_q_mvar=-1, max_q_mvar=1)
    pp.create_gen(net, 3, 15.0, 1.0, min_q_mvar=-3, max_q_mvar=3)
    pp.create_shunt(net, 4, -2.0)
    rows = {"line": [0, 2, 5], "load": [0], "gen": [0, 1], "shunt": [0]}
    groups = [*singly(**rows), {"line": [5], "load": [4]}, {"line": [1, 3]}, {"ext_grid": [0]}]
    found = outages_on_one_model(net, groups, phases == 3, enforce_q_lims=True, **SEQUENCES)
    assert found == names(**rows) | {"line 5 + load 4", "line 1 + line 3"}
    # A batch has results for the island too, so the three steps that cut one off get models of their own.
    assert steps_on_one_model(net, as_steps(net, groups), phases == 3, enforce_q_lims=True, **SEQUENCES) == 7


def test_units_that_share_a_bus_or_the_slack():
    net = ring()
    pp.create_gens(
        net,
        [2, 2, 3, 3, 3],
        5.0,
        1.01,
        slack_weight=[1, 2, 0, 3, 1],
        min_q_mvar=-20,
        max_q_mvar=[20, 40] * 2 + [np.nan],
    )
    groups = [*singly(gen=range(5)), {"gen": [0, 1]}]
    # Without gen 4, which has no upper limit, the others on its bus share by their limits and not equally.
    assert outages_on_one_model(net, groups, distributed_slack=True) == names(gen=range(4)) | {"gen 0 + gen 1"}
    assert steps_on_one_model(net, as_steps(net, groups)) == 6


def test_a_lost_generator_is_made_up_by_the_weights():
    net = ring()
    net.line["r_ohm_per_km"] = 0.0
    pp.create_gens(net, [1, 2, 3], 10.0, 1.02, slack_weight=[1, 2, 5])
    net.ext_grid["slack_weight"] = 0.0
    status = pd.DataFrame(~np.eye(3, dtype=bool))
    batch = pp_acdc.run_batch(net, {"gen.in_service": status}, ["res_gen.p_mw"], distributed_slack=True)
    weights = status * [1, 2, 5]
    np.testing.assert_allclose(batch["res_gen.p_mw"], 10 * status + 20 * weights.div(weights.sum(axis=1), axis=0))


@both_runs
def test_switches(phases):
    net = ring()
    for bus in pp.create_buses(net, 3, 110.0):
        pp.create_load(net, bus, 2.0)
    net.line.loc[2, "from_bus"] = 5
    pp.create_switches(net, [1, 2, 4, 4, 6, 3], [0, 5, 6, 6, 7, 3], list("lbbbbl"))
    pp.create_switch(net, 1, 3, "b", z_ohm=3.0, in_ka=0.1)
    pp.create_switch(net, 4, 3, "l", in_ka=0.1)
    groups = [*singly(switch=range(8)), {"switch": [5, 7]}, {"switch": [2, 3]}]
    assert outages_on_one_model(net, groups, phases == 3, **SEQUENCES) == names(switch=range(8)) | {
        "switch 5 + switch 7"
    }
    assert steps_on_one_model(net, as_steps(net, groups), phases == 3, **SEQUENCES) == 8


def test_a_coupler_between_two_generators_is_not_retained():
    net = ring()
    net.line.loc[2, "from_bus"] = pp.create_bus(net, 110.0)
    pp.create_gens(net, [2, 5], 5.0, 1.01)
    pp.create_switches(net, [2, 1, 3], [5, 0, 3], list("bll"))
    assert outages_on_one_model(net, singly(switch=range(3))) == names(switch=[1, 2])


@both_runs
def test_converters_and_dc_lines_with_what_they_trip(phases):
    net = star("vdc_q", {"mode": "p_q", "p_mw": 20}, {"mode": "p_q", "p_mw": -15}, sn_mva=50, loss_a_mw=0.1)
    pp_acdc.create_dc_load(net, 2, 3.0)
    rows = {"vsc": range(3), "dc_line": range(2), "dc_load": [0]}
    assert outages_on_one_model(net, singly(**rows), phases == 3, **SEQUENCES) == names(**rows)
    assert outages_on_one_model(net, singly(vsc=[0, 1]), phases == 3, uncontrolled_dc="raise", **SEQUENCES) == {"vsc 1"}
    assert steps_on_one_model(net, as_steps(net, singly(**rows)), phases == 3, **SEQUENCES) == 4


@pytest.mark.parametrize("ground_ohm", [(0.0, None), (0.5, 2.0)], ids=str)
def test_poles_and_conductors(ground_ohm):
    net = bipoles.bipole(ground_ohm=ground_ohm)
    rows = {"vsc": net.vsc.index, "dc_line": net.dc_line.index}
    assert outages_on_one_model(net, [*singly(**rows), {"vsc": [0, 1]}]) == names(**rows) | {"vsc 0 + vsc 1"}


def test_a_feeder_is_cut_by_conductor():
    """Bus 2 has its phases over two lines, so losing one leaves a conductor with an induced voltage further on."""
    net = feeders.four_wire_with_load()
    first = len(net.line)
    start, middle, end, spur = net.bus.index[-1], *pp.create_buses(net, 3, 0.4)
    for ends, conductors in (
        ((start, middle), "an"),
        ((start, middle), "bc"),
        ((middle, end), "abcn"),
        ((start, spur), "bn"),
    ):
        feeders.add_four_wire_cable(net, *ends, km=0.05, phases=conductors)
    pp.create_load(net, end, 0.01)
    pp.create_load(net, spur, 0.002, phases="b")
    found = outages_on_one_model(net, singly(line=range(first, first + 4)), three_phase=True)
    assert found == names(line=[first + 2, first + 3])


def test_an_outage_that_takes_the_earthing_away_gets_its_own_model():
    net = feeder("YNd", shift_degree=30.0)
    lv = net.trafo.lv_bus[0]
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, "vector_group"] = "Dyn"
    pp.create_load(net, lv, 0.02)
    assert "trafo 1" not in outages_on_one_model(net, singly(trafo=[0, 1]), three_phase=True)


@both_runs
def test_taps_and_steps(phases):
    net, random = pp.networks.example_multivoltage(), np.random.default_rng(0)
    net.xward["in_service"], net.trafo["tap_changer_type"], net.trafo3w["tap_changer_type"] = False, "Ratio", "Ratio"
    inputs = {
        "trafo.tap_pos": pd.DataFrame(random.integers(-2, 3, (5, 1)), columns=[1]),
        "trafo3w.tap_pos": pd.DataFrame(random.integers(-2, 3, (5, 1))),
        "shunt.step": pd.DataFrame({0: [0, 1, 2, 0, 3]}),
    }
    assert steps_on_one_model(net, inputs, phases == 3, **SEQUENCES) == 5


def test_regulator_taps_give_their_ratio():
    net = pp_acdc.networks.ieee13()
    cores = net.trafo1ph.index[net.trafo1ph.tap_step_percent > 0]
    taps = pd.DataFrame(np.random.default_rng(0).integers(-4, 13, (4, len(cores))), columns=cores)
    assert steps_on_one_model(net, {"trafo1ph.tap_pos": taps}, three_phase=True) == 4
    batch = pp_acdc.run_batch(net, {"trafo1ph.tap_pos": taps}, ["res_trafo1ph_3ph"], three_phase=True)
    ratio = batch["res_trafo1ph_3ph.u_lv_kv"] / batch["res_trafo1ph_3ph.u_hv_kv"]
    assert ratio[cores].to_numpy() == approx(1 + 0.00625 * taps.to_numpy(), abs=1e-3)


def test_the_results_of_a_lateral_that_is_cut_off():
    net = pp_acdc.networks.ieee13()
    found = outages_on_one_model(net, singly(line=[4, 5]), three_phase=True, outputs=result_tables(net, True))
    assert found == names(line=[4, 5])


def test_a_position_that_a_run_refuses_fails_alone():
    net = pp_acdc.networks.ieee13()
    core = net.trafo1ph.index[net.trafo1ph.tap_step_percent > 0][0]
    batch = pp_acdc.run_batch(net, {"trafo1ph.tap_pos": pd.DataFrame({core: [1, -200, 3]})}, three_phase=True)
    assert batch.converged.tolist() == [True, False, True] and "without turns" in batch.errors[1]


@pytest.mark.slow
@both_runs
@pytest.mark.parametrize("name", ["converters", "ac_elements", "thyristors", "poles", "controls"])
def test_every_device(name, phases):
    net = getattr(every_device, name)()
    groups = each_and_some_pairs(net, np.random.default_rng(0), pairs=3, most=10)
    # In three phases, each of these outages cuts off or trips a thyristor converter that shares its bus.
    some_fit = (name, phases) != ("thyristors", 3)
    assert bool(outages_on_one_model(net, groups, phases == 3, **SEQUENCES)) == some_fit
    assert (steps_on_one_model(net, as_steps(net, groups), phases == 3, **SEQUENCES) > 1) == some_fit
