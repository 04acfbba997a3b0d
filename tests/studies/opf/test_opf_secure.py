"""The optimum that survives outages, against closed forms, a formulation of its own, and plain power flows."""

import copy

import casadi
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.results import assert_no_results, assert_unchanged, input_tables
from nets.cache import built_once
from nets.opf import offshore_market
from pytest import approx

import pp_acdc
from pp_acdc import NetworkError, NetworkWarning, NoOptimum
from pp_acdc.toolbox.edit import reindex

slow = pytest.mark.slow
KA_OF_100_MVA = 100 / (110 * np.sqrt(3))


@built_once
def corridor(corrective_mw=np.nan):
    """Power at 20 reaches a town, where it costs 50, by two lossless 100 MVA lines and an 80 MW link with a toll of 2.

    A line carries 100 MW, since the generator can cancel the Q at its start, whose voltage is fixed.
    """
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 0], [1, 1], 1, 0, 10.0, 0, KA_OF_100_MVA, max_loading_percent=100.0)
    pp.create_load(net, 1, 300.0)
    pp.create_gen(net, 1, 150.0, min_p_mw=0.0, max_p_mw=300.0, min_q_mvar=-200.0, max_q_mvar=200.0, controllable=True)
    pp_acdc.create_dc_bus(net, 150.0, min_vm_pu=0.95, max_vm_pu=1.05)
    no_q = {"min_q_mvar": 0.0, "max_q_mvar": 0.0}
    pp_acdc.create_vsc(net, 0, 0, "p_q", min_p_mw=0.0, max_p_mw=80.0, max_corrective_mw=corrective_mw, **no_q)
    pp_acdc.create_vsc(net, 1, 0, "vdc_q", **no_q)
    for table, price in (("ext_grid", 20.0), ("gen", 50.0), ("vsc", 2.0)):
        pp.create_poly_cost(net, 0, table, price, check=False)
    return net


def after(net, optimum, outage, **options):
    """The plain power flow of one outage, with its set points."""
    net, (table, row) = copy.deepcopy(net), outage.split()
    optimum.apply(net, outage=outage)
    net[table].loc[int(row), "in_service"] = False
    pp_acdc.runpp_acdc(net, **options)
    return net


@pytest.mark.parametrize(("corrective_mw", "link_mw"), [(np.nan, 80), (30.0, 50)])
def test_a_link_that_may_react_need_not_run_ahead(corrective_mw, link_mw):
    net = corridor(corrective_mw)
    before = input_tables(net)
    optimum = pp_acdc.runopp_acdc(net, outages=["line"])
    assert_unchanged(net, before)
    assert [net.res_gen.p_mw[0], net.res_vsc.p_mw[0]] == approx([120, link_mw], abs=1e-3)
    assert optimum.objective == net.res_cost == approx(20 * 180 + 50 * 120 + 2 * link_mw, rel=1e-6)
    assert net.res_bus.lam_p.tolist() == approx([20, 50], abs=1e-3)  # though no limit binds in the intact net
    assert optimum.outages.secure.to_dict() == {"line 0": True, "line 1": True}
    moved = {"vsc.p_mw": {0: approx(80, abs=1e-3)}}
    assert optimum.actions == ({} if link_mw == 80 else {"line 0": moved, "line 1": moved})
    assert after(net, optimum, "line 1").res_line.loading_percent[0] == approx(100, abs=1e-3)


def test_a_converter_with_a_fixed_schedule_moves_no_more_than_it_must():
    net = corridor(200.0)
    net.gen.loc[0, ["p_mw", "controllable"]] = 170.0, False
    net.vsc.loc[0, ["p_mw", "controllable"]] = 10.0, False
    net.line["max_i_ka"] *= [1, 1.1]
    net.line["x_ohm_per_km"] = 0.1
    optimum = pp_acdc.runopp_acdc(net, outages=["line"])
    for outage, p_mw in (("line 0", 20), ("line 1", 30), (None, 10)):
        optimum.apply(net, outage=outage)
        assert net.vsc.p_mw[0] == approx(p_mw, abs=1e-3)
    with pytest.raises(NetworkError, match=r"outage line 2.*'line 0', 'line 1'"):
        optimum.apply(net, outage="line 2")


def test_the_limit_after_an_outage_applies_even_without_one_before():
    net = corridor()
    net.line["max_loading_percent"], net.line["max_loading_percent_nminus1"] = np.nan, [130.0, np.nan]
    with pytest.warns(NetworkWarning, match="line 1, column max_loading_percent: it is blank.*up to 130 %"):
        pp_acdc.runopp_acdc(net, outages=["line"])
    assert net.res_gen.p_mw[0] == approx(300 - 130 - 80, abs=1e-3)


@slow
def test_the_outage_in_the_way_is_named():
    net = corridor()
    net.gen["max_p_mw"] = 130.0  # enough without one line, but not without both
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 30.0, 0, 0.2, max_loading_percent=100.0, index=7, name="Old")
    pp_acdc.runpp_acdc(net)
    with pytest.raises(NoOptimum, match=r"in the way: 'tower'\.") as error:
        pp_acdc.runopp_acdc(net, outages={"line": [7]}, groups={"tower": {"line": [0, 1]}})
    assert error.value.outages == ("tower",)
    assert ("line", (7,)) in [(finding.table, finding.index) for finding in error.value.conflicts]
    assert "after the outage 'tower' (Old)" in str(error.value)
    assert_no_results(net)


def test_the_loss_of_the_dc_holder_is_not_secure_but_the_rest_keeps_its_limits():
    net = corridor()
    net.vsc.loc[1, "max_corrective_mw"] = 5.0
    with pytest.warns(NetworkWarning) as caught:
        optimum = pp_acdc.runopp_acdc(net, outages={"vsc": [1]})
    idle, insecure = (str(warning.message) for warning in caught)
    assert "vsc 1, column max_corrective_mw: it has no effect" in idle
    assert "not secure" in insecure and "'vsc 1'" in insecure
    assert not optimum.outages.secure["vsc 1"]
    assert net.res_gen.p_mw[0] == approx(100, abs=1e-3)


def test_what_cannot_be_secured_is_refused_by_name():
    with pytest.raises(NoOptimum, match=r"outage 'vsc 1', which leaves no power flow"):
        pp_acdc.runopp_acdc(corridor(), outages={"vsc": [1]}, uncontrolled_dc="raise")
    with pytest.raises(NetworkError, match="flow_limit"):
        pp_acdc.runopp_acdc(corridor(), flow_limit="power", outages=["line"])
    with pytest.raises(NetworkError, match=r"line 9.*is not an index"):
        pp_acdc.runopp_acdc(corridor(), outages={"line": [9]})


def test_an_outage_that_drops_load_is_not_secure():
    net = corridor()
    pp.create_load(net, end := pp.create_bus(net, 110.0, min_vm_pu=0.9, max_vm_pu=1.1), 7.0)
    pp.create_line_from_parameters(net, 0, end, 1, 0, 1.0, 0, 1.0)
    with pytest.warns(NetworkWarning, match=r"not secure.*'line 2'.*7 MW of load"):
        outages = pp_acdc.runopp_acdc(net, outages={"line": [2]}).outages
    assert outages.loc["line 2", ["secure", "lost_load_mw"]].tolist() == [False, 7.0]


@slow
def test_a_cheap_generator_keeps_room_for_its_share_of_a_lost_infeed():
    net = corridor()
    pp.create_sgen(net, 1, 120.0)
    net.gen[["slack_weight", "max_p_mw"]] = 1.0, 140.0
    net.poly_cost["cp1_eur_per_mw"] = [20.0, 10.0, 2.0]
    optimum = pp_acdc.runopp_acdc(net, outages=["sgen"], distributed_slack=True)
    assert [net.res_gen.p_mw[0], optimum.setpoints["ext_grid.p_set_mw"][0]] == approx([80, 100], abs=1e-3)
    assert after(net, optimum, "sgen 0", distributed_slack=True).res_gen.p_mw[0] == approx(140)


@slow
def test_three_balanced_phases_and_piecewise_costs_give_the_same():
    net = corridor(30.0)
    net.poly_cost = net.poly_cost.drop(1)
    pp.create_pwl_cost(net, 0, "gen", [[0, 100, 50], [100, 300, 60]])
    optimum = pp_acdc.runopp_acdc_3ph(net, outages=["line"], zero_sequence="positive")
    assert optimum.objective == approx(20 * 180 + 50 * 100 + 60 * 20 + 2 * 50, rel=1e-5)
    assert net.res_bus_3ph.lam_p.tolist() == approx([20, 60], abs=1e-2)


@slow
def test_both_poles_keep_forming_the_grid_and_one_can_carry_the_wind():
    net = offshore_market()
    pp.create_load(net, 0, 2000)
    net.vsc["sn_mva"] = 600.0, 700.0, 1500.0, 1500.0
    net.vsc["r_ohm"] = 0.01, 0.05, 0.5, 0.5  # a plain optimum would split the power by these
    optimum = pp_acdc.runopp_acdc(net, outages={"vsc": [0, 1]})
    assert net.res_sgen.p_mw[0] == approx(600 * 1.1, abs=1e-2)
    assert net.res_vsc.p_mw[[0, 1]].tolist() == approx([660 * 6 / 13, 660 * 7 / 13], abs=1e-2)
    assert "vsc.mode" not in optimum.setpoints and optimum.outages.secure.all()
    assert after(net, optimum, "vsc 1").res_vsc.loading_percent[0] == approx(100, abs=1e-3)


@slow
def test_a_missing_dc_holder_is_chosen_before_the_units_are_made_to_share():
    """Without a return, one pole at sea must hold its DC voltage, so the two no longer form the grid together."""
    net = offshore_market(metallic_return=False)
    pp.create_load(net, 0, 2000)
    net.vsc.loc[1, "sn_mva"] = 700.0
    cost = pp_acdc.runopp_acdc(net).objective
    pp.create_load(net, 0, 1.0, scaling=0.0)
    optimum = pp_acdc.runopp_acdc(net, outages={"load": [1]})
    assert optimum.objective == approx(cost, rel=1e-6)
    assert optimum.setpoints["vsc.mode"].str.startswith("vdc").any()


@slow
def test_an_idle_converter_with_a_kink_in_its_losses_is_proved_secure():
    net = corridor(np.inf)
    net.vsc["loss_b_kv"] = 1.0
    optimum = pp_acdc.runopp_acdc(net, outages=["line"])
    assert net.res_vsc.p_mw.tolist() == approx([0, 0], abs=0.05)
    assert net.res_gen.p_mw[0] == approx(120 + 2 * 80 / (np.sqrt(3) * 110), abs=0.05)
    optimum.apply(net)
    assert not len(pp_acdc.run_n_minus_1(net, ["line"], actions=optimum.actions, all_limits=True))


@slow
def test_thyristors_taps_and_a_remote_control_act_after_the_outage():
    net = corridor()
    start, end = pp_acdc.create_dc_buses(net, 2, 100.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp_acdc.create_dc_line(net, start, end, 100, 0.02)
    valves = {"vn_valve_kv": 42.0, "x_ohm": 6.0, "bridges": 2, "tap_min": 0.85, "tap_max": 1.15}
    pp_acdc.create_lcc(net, 0, start, "rectifier", "p", p_mw=12, tap_control="continuous", **valves)
    pp_acdc.create_lcc(net, 1, end, "inverter", "vdc", tap_control="continuous", **valves)
    plant, feeder = pp.create_buses(net, 2, [110.0, 20.0], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, plant, 1, 1, 0, 2.0, 0, 2.0)
    net.gen["bus"], net.gen["controlled_bus"] = plant, 1
    pp.create_transformer(net, 1, feeder, "40 MVA 110/20 kV", tap_control="continuous", vm_set_pu=1.02)
    pp.create_load(net, feeder, 20.0, 5.0)
    optimum = pp_acdc.runopp_acdc(net, outages={"line": [0]})
    then = after(net, optimum, "line 0")
    assert [then.res_line.loading_percent[1], then.res_bus.vm_pu[feeder]] == approx([100, 1.02], abs=1e-4)
    assert net.res_ext_grid.p_mw[0] == approx(100 + 80 + net.res_lcc.p_mw[0], abs=1e-2)


# Three buses at 110 kV in a ring, and a 100 kV cable of 6 Ω between converters at the first two.
LINES = [(0, 1, 2.0 + 12j), (0, 2, 2.5 + 14j), (1, 2, 1.5 + 9j)]
LOADS = {1: 90 + 25j, 2: 70 + 20j}
DROOP = 900.0


@built_once
def ring():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, 1.02), "ext_grid", 30.0)
    for start, end, z in LINES:
        pp.create_line_from_parameters(net, start, end, 1, z.real, z.imag, 0, 0.45, max_loading_percent=100.0)
    for bus, s in LOADS.items():
        pp.create_load(net, bus, s.real, s.imag)
    pp.create_gen(net, 2, 50.0, min_p_mw=0.0, max_p_mw=150.0, min_q_mvar=-60.0, max_q_mvar=60.0, controllable=True)
    pp.create_poly_cost(net, 0, "gen", 40.0, cp2_eur_per_mw2=0.2)
    pp_acdc.create_dc_buses(net, 2, 100.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp_acdc.create_dc_line(net, 0, 1, 1.0, 6.0)
    pp_acdc.create_dc_load(net, 1, 10.0)
    cells = {"min_p_mw": -60.0, "max_p_mw": 60.0, "min_q_mvar": -25.0, "max_q_mvar": 25.0, "droop_mw_per_pu": DROOP}
    cells |= {"max_corrective_mw": [25.0, 0], "max_corrective_mvar": [0, 5.0]}
    pp_acdc.create_vscs(net, [0, 1], [0, 1], ["p_q", "droop_q"], loss_c_rec_ohm=9.0, loss_c_inv_ohm=9.0, **cells)
    return net


def ring_by_hand(objective):
    """Its optimum and the multipliers of one more MW at each bus, with all outages at once, in kV, kA and MW."""
    problem = casadi.Opti()

    def free(low, high, start):
        problem.subject_to(problem.bounded(low, x := problem.variable(), high))
        problem.set_initial(x, start)
        return x

    def state(line_out):
        v, angle = [112.2, free(104.5, 115.5, 110), free(104.5, 115.5, 110)], [0, free(-1, 1, 0), free(-1, 1, 0)]
        u, p_vsc, q_vsc = ([free(*box) for _ in range(2)] for box in ((95, 105, 100), (-60, 60, 0), (-25, 25, 0)))
        gen = free(0, 150, 50)
        p = [p_vsc[0], p_vsc[1] + LOADS[1].real + more[0], LOADS[2].real - gen + more[1]]
        q = [q_vsc[0], q_vsc[1] + LOADS[1].imag, LOADS[2].imag - free(-60, 60, 0)]
        for a, b, z in (line for number, line in enumerate(LINES) if number != line_out):
            for i, j in ((a, b), (b, a)):
                along = v[i] ** 2 - v[i] * v[j] * casadi.cos(angle[i] - angle[j])
                across = v[i] * v[j] * casadi.sin(angle[i] - angle[j])
                p[i] += (z.real * along + z.imag * across) / abs(z) ** 2
                q[i] += (z.imag * along - z.real * across) / abs(z) ** 2
            drop = v[a] ** 2 + v[b] ** 2 - 2 * v[a] * v[b] * casadi.cos(angle[a] - angle[b])
            problem.subject_to(drop / (3 * abs(z) ** 2) <= 0.45**2)
        problem.subject_to(casadi.vertcat(*p[1:], *q[1:]) == 0)
        for k, load in enumerate((0.0, 10.0 + more[2])):
            loss = 9.0 * (p_vsc[k] ** 2 + q_vsc[k] ** 2) / (3 * v[k] ** 2)
            problem.subject_to(p_vsc[k] - loss - load == u[k] * (u[k] - u[1 - k]) / 6.0)
        return p[0], gen, casadi.vertcat(gen, v[2], q_vsc[0], p_vsc[1] + DROOP * u[1] / 100), p_vsc[0], q_vsc[1]

    more = problem.variable(3)
    problem.subject_to(no_more := more == 0)
    imported, gen, held, p_link, q_link = state(None)
    for line in range(3):
        *_, held_then, p_then, q_then = state(line)
        problem.subject_to(held_then == held)
        problem.subject_to(problem.bounded(-25, p_then - p_link, 25))
        problem.subject_to(problem.bounded(-5, q_then - q_link, 5))
    costs = {"cost": 30 * imported + 40 * gen + 0.2 * gen**2, "losses": imported + gen - 170 - casadi.sum1(more)}
    problem.minimize(costs[objective])
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-9})
    value = problem.solve().value
    return value(costs[objective]), abs(value(problem.dual(no_more)))


@pytest.mark.parametrize("objective", ["cost", pytest.param("losses", marks=slow)])
def test_the_ring_has_the_optimum_and_the_prices_of_one_problem_with_all_outages(objective):
    least, prices = ring_by_hand(objective)
    net = ring()
    reindex(net, "bus", {0: 40, 1: 7, 2: 19})
    optimum = pp_acdc.runopp_acdc(net, objective, outages=["line"])
    assert optimum.objective == approx(least, rel=1e-6)
    found = [net.res_bus.lam_p[7], net.res_bus.lam_p[19], net.res_dc_bus.lam_p[1]]
    assert np.abs(found) == approx(prices, rel=1e-3, abs=1e-5)
    for outage in optimum.outages.index:
        then = after(net, optimum, outage)
        assert then.res_line.loading_percent.max() <= 100 + 1e-4
        assert pd.concat([then.res_bus.vm_pu, then.res_dc_bus.vm_pu]).between(0.95 - 1e-6, 1.05 + 1e-6).all()
