"""The balanced optimal power flow, against pandapower, published costs, closed forms and plain power flows."""

import sys

import numpy as np
import pandapower as pp
import pandapower.networks as cases
import pytest
from checks.results import assert_balanced, assert_no_results, assert_same_results, assert_unchanged, input_tables
from checks.studies import applied
from hypothesis import given, settings
from hypothesis import strategies as st
from nets.bipoles import bipole
from nets.opf import limited, single_bus, two_markets
from nets.small import LOSSES, STATION, add_line, link, star
from scipy.optimize import minimize_scalar

import pp_acdc

TIGHT = {"PDIPM_GRADTOL": 1e-9, "PDIPM_COMPTOL": 1e-9, "PDIPM_COSTTOL": 1e-10, "OPF_VIOLATION": 1e-8}


def assert_reproduced(net, optimum, tolerance=1e-7):
    again, _ = applied(net, optimum)
    pp_acdc.runpp_acdc(again)
    for table in ("res_bus", "res_dc_bus"):
        if table in net:
            net[table] = net[table].drop(columns=["lam_p", "lam_q"], errors="ignore")
    del net["res_cost"]
    assert_same_results(again, net, tolerance)


def test_a_free_converter_forms_the_island_that_has_no_slack():
    net = two_markets()
    net.ext_grid.at[1, "in_service"], net.load.at[1, "p_mw"] = False, 60.0
    optimum = pp_acdc.runopp_acdc(limited(net))
    assert net.res_load.p_mw[1] == 60 and optimum.setpoints["vsc.mode"].to_dict() == {1: "grid_forming"}
    assert_reproduced(net, optimum)


def test_a_bipole_shares_the_load_between_its_poles():
    net = bipole(**LOSSES)
    net.dc_bus["max_vm_pu"], net.dc_bus["min_vm_pu"] = net.dc_bus.level_pu + 0.05, net.dc_bus.level_pu - 0.05
    net.line.at[1, "in_service"] = False
    pp.create_load(net, 2, 400.0)
    pp.create_poly_cost(net, 0, "ext_grid", 20.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 2), "ext_grid", 50.0)
    net.dc_line["max_i_ka"], net.vsc["sn_mva"] = 0.4, 500.0
    optimum = pp_acdc.runopp_acdc(net)
    assert abs(net.res_dc_line.i_from_ka).tolist() == pytest.approx([0.4, 0, 0.4], abs=1e-5)
    assert net.res_dc_bus.lam_p.isna().tolist() == (net.dc_bus.level_pu == 0).tolist()
    assert_reproduced(net, optimum)


@pytest.mark.parametrize("table", ["load", "dc_load"])
def test_a_price_is_the_cost_of_one_more_megawatt(table):
    net, costs = two_markets(**STATION, **LOSSES), []
    pp_acdc.create_dc_load(net, 1, 5.0)
    pp.create_load(net, pp.create_bus(net, 110.0), 30.0)
    add_line(net, 1, 2)
    for step in (0.1, -0.2, 0.1):
        net[table].iloc[-1, net[table].columns.get_loc("p_mw")] += step
        costs.append(pp_acdc.runopp_acdc(net).objective)
    price = net.res_bus.lam_p[2] if table == "load" else net.res_dc_bus.lam_p[1]
    assert price == pytest.approx((costs[0] - costs[1]) / 0.2, rel=1e-5)


def every_ac_element():
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 6, [110.0, 110.0, 110.0, 20.0, 10.0, 20.0], min_vm_pu=0.95, max_vm_pu=1.05)
    for start, end in ((0, 1), (1, 2), (0, 2)):
        add_line(net, start, end, max_loading_percent=20.0 if end == 1 else 100.0)
    pp.create_transformer3w(net, 1, 3, 4, "63/25/38 MVA 110/20/10 kV", max_loading_percent=40.0)
    pp.create_transformer(net, 2, 5, "25 MVA 110/20 kV", tap_pos=1, max_loading_percent=50.0)
    net.trafo[["shift_degree", "vector_group"]] = 0.0, "YNyn0"
    pp.create_loads(net, [1, 3, 4, 5], [20.0, 18.0, 5.0, 20.0], 3.0, controllable=False)
    pp.create_shunt(net, 2, -3.0)
    pp.create_ward(net, 2, 1.0, 1.0, 0.5, 0.5)
    wide = {"controllable": True, "min_q_mvar": -10.0, "max_q_mvar": 10.0}
    for table, row, price in (
        ("ext_grid", pp.create_ext_grid(net, 0, 1.02, min_p_mw=0, max_p_mw=200, min_q_mvar=-99, max_q_mvar=99), 10),
        ("gen", pp.create_gen(net, 2, 5.0, min_p_mw=0.0, max_p_mw=50.0, **wide), 25),
        ("sgen", pp.create_sgen(net, 3, 1.0, min_p_mw=0.0, max_p_mw=15.0, **wide), 40),
        ("storage", pp.create_storage(net, 5, 0.0, 10.0, min_p_mw=-12.0, max_p_mw=5.0, **wide), -45),
        ("load", pp.create_load(net, 4, 1.0, min_p_mw=0.0, max_p_mw=3.0, **wide), -60),
    ):
        pp.create_poly_cost(net, row, table, price)
    return net


def with_fixed_gen():
    net = cases.case9()
    net.gen.loc[0, ["controllable", "p_mw", "vm_pu"]] = False, 100.0, 1.02
    net.ext_grid["controllable"] = True
    return net


def with_dcline():
    net = every_ac_element()
    net.sn_mva = 1.0  # pandapower takes loss_mw as per unit
    q = {f"{side}_q_{end}_mvar": q for end in ("from", "to") for side, q in (("min", -2.0), ("max", 4.0))}
    pp.create_poly_cost(net, pp.create_dcline(net, 0, 1, 1.0, 0.0, 0.1, 1.0, 1.0, max_p_mw=6.0, **q), "dcline", 1.0)
    return net


def with_pwl_cost():
    net = cases.case9()
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 100, 10], [100, 250, 30]])
    pp.create_pwl_cost(net, 0, "gen", [[10, 80, 15], [80, 300, 25]])
    pp.create_pwl_cost(net, 1, "gen", [[10, 50, 5], [50, 270, 28]])
    return net


@pytest.mark.parametrize("build", [cases.case30, every_ac_element, with_fixed_gen, with_dcline, with_pwl_cost])
def test_cost_and_prices_are_pandapowers(build):
    net, theirs = build(), build()
    before = input_tables(net)
    pp_acdc.runopp_acdc(net)
    pp.runopp(theirs, numba=False, **TIGHT)
    assert net.OPF_converged and net.res_cost == pytest.approx(theirs.res_cost, rel=1e-6)
    for price in ("lam_p", "lam_q"):
        assert net.res_bus[price].to_numpy() == pytest.approx(theirs.res_bus[price].to_numpy(), abs=2e-3)
    assert_unchanged(net, before)
    assert_balanced(net)


def test_the_published_cost_of_the_pjm_five_bus_case():
    """Li and Bo's case, with the limits of pglib-opf v23.07, which gives 17552."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 5, 230.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_loads(net, [1, 2, 3], [300.0, 300.0, 400.0], [98.61, 98.61, 131.47])
    for bus, p, q, price in (
        (0, 40, 30, 14),
        (0, 170, 127.5, 15),
        (2, 520, 390, 30),
        (3, 200, 150, 40),
        (4, 600, 450, 10),
    ):
        limits = {"min_p_mw": 0, "max_p_mw": p, "min_q_mvar": -q, "max_q_mvar": q, "controllable": True}
        pp.create_poly_cost(net, pp.create_gen(net, bus, p / 2, slack=bus == 3, **limits), "gen", price)
    for start, end, x, b, mva in (
        (0, 1, 0.0281, 0.00712, 400), (0, 3, 0.0304, 0.00658, 426), (0, 4, 0.0064, 0.03126, 426),
        (1, 2, 0.0108, 0.01852, 426), (2, 3, 0.0297, 0.00674, 426), (3, 4, 0.0297, 0.00674, 240),
    ):  # fmt: skip
        c_nf, ka = b / 529 / (100 * np.pi) * 1e9, mva / 230 / np.sqrt(3)
        pp.create_line_from_parameters(net, start, end, 1, 52.9 * x, 529 * x, c_nf, ka, max_loading_percent=100)
    pp_acdc.runopp_acdc(net, flow_limit="power")
    assert net.res_cost == pytest.approx(17552, abs=0.5)
    assert np.hypot(*net.res_line.loc[5, ["p_to_mw", "q_to_mvar"]]) == pytest.approx(240)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(-2, 4), st.lists(st.floats(0.5, 2), min_size=3, max_size=3))
def test_marginal_costs_are_equal_at_any_size_of_net(exponent, steepness):
    load = 10**exponent
    net, c2 = single_bus(load), np.array(steepness) / load
    pp.create_gen(net, 0, 0.0)
    pp.create_sgen(net, 0, 0.0, controllable=True, min_q_mvar=0, max_q_mvar=0)
    for table, c in zip(("ext_grid", "gen", "sgen"), c2, strict=True):
        pp.create_poly_cost(net, 0, table, 10.0, cp0_eur=1.0, cp2_eur_per_mw2=c)
    pp_acdc.runopp_acdc(net)
    powers = load / c2 / (1 / c2).sum()
    assert [net.res_ext_grid.p_mw[0], net.res_gen.p_mw[0], net.res_sgen.p_mw[0]] == pytest.approx(powers, rel=1e-5)
    assert net.res_bus.lam_p[0] == pytest.approx(10 + 2 * c2[0] * powers[0])
    assert net.res_cost == pytest.approx(3 + 10 * load + c2 @ powers**2)


def test_costs_of_a_load_are_of_the_power_it_draws_and_kinds_of_cost_mix():
    net = single_bus(10.0)
    pp.create_load(net, 0, 1.0, scaling=0.5, controllable=True, min_p_mw=0, max_p_mw=99, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, 1, "load", -50.0, cp2_eur_per_mw2=0.5)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 20, 10], [20, 100, 30]], c0_eur=7.0)
    optimum = pp_acdc.runopp_acdc(net)
    assert net.res_load.p_mw[1] == pytest.approx(20)
    assert optimum.setpoints["load.p_mw"].to_dict() == pytest.approx({1: 40})
    assert net.res_cost == optimum.objective == pytest.approx(-800 + 507)


@pytest.mark.parametrize("modes", [("vdc_q", "p_q"), ("p_q", "p_q"), ("vdc_vac", "vdc_vac"), ("droop_q", "droop_vac")])
def test_a_congested_link_and_its_prices_whatever_the_modes(modes):
    net = two_markets(*modes, droop_mw_per_pu=500.0, deadband_pu=0.01)
    optimum = pp_acdc.runopp_acdc(net)
    assert net.res_vsc.p_mw.tolist() == pytest.approx([210 * 0.5, -208.5 * 0.5])
    assert [*net.res_dc_bus.lam_p, *net.res_bus.lam_p] == pytest.approx([20, 50, 20, 50])
    assert_reproduced(net, optimum)


def test_a_dc_line_limited_by_power():
    net = two_markets()
    pp_acdc.runopp_acdc(net, flow_limit="power")
    assert net.res_dc_line.p_from_mw[0] == pytest.approx(100)


def test_a_converter_that_is_not_controllable_follows_its_mode():
    net = two_markets("p_q", "droop_q", droop_mw_per_pu=500.0, controllable=[True, False])
    optimum = pp_acdc.runopp_acdc(net)
    assert net.res_vsc.p_mw[1] == pytest.approx(-500 * (net.res_dc_bus.vm_pu[1] - 1))
    assert net.res_dc_bus.vm_pu[0] == pytest.approx(1.05)
    assert_reproduced(net, optimum)


@pytest.mark.parametrize(
    ("column", "value", "result"),
    [("sn_mva", 60.0, "p_mw"), ("max_p_mw", 40.0, "p_mw"), ("max_vm_bridge_pu", 1.001, "vm_internal_pu")],
)
def test_converter_limits_bind(column, value, result):
    net = two_markets(x_ohm=20.0)
    net.vsc.loc[0, column] = value
    pp_acdc.runopp_acdc(net)
    assert net.res_vsc[result][0] == pytest.approx(value)


def test_power_limits_at_the_bridge():
    net = two_markets(r_ohm=2.0, limit_side="bridge", max_p_mw=40.0)
    pp_acdc.runopp_acdc(net)
    assert net.res_vsc.p_dc_mw[0] == pytest.approx(-40) and net.res_vsc.p_mw[0] > 40.2


def test_a_link_rests_where_its_losses_cost_more_than_it_earns():
    net = two_markets(loss_b_kv=2.0)
    net.poly_cost.cp1_eur_per_mw = [20.0, 20.1]
    optimum = pp_acdc.runopp_acdc(net)
    assert net.res_vsc.p_mw.tolist() == pytest.approx([0, 0], abs=1e-2)  # of 150 MW
    assert net.res_cost == pytest.approx(150 * 40.1)
    assert_reproduced(net, optimum)


def test_negative_prices_invent_no_losses():
    net = two_markets(sn_mva=200.0, **LOSSES)
    net.poly_cost.cp1_eur_per_mw = [-20.0, -5.0]
    optimum = pp_acdc.runopp_acdc(net)
    assert_balanced(net)
    assert net.res_dc_line.i_from_ka[0] == pytest.approx(0.5)
    assert_reproduced(net, optimum)


def test_dc_sources_loads_generators_and_transformers():
    net = pp.create_empty_network()
    pp_acdc.create_dc_buses(net, 2, [1.5, 0.75], 0.9, 1.1)
    pp_acdc.create_dc_source(net, 0, min_p_mw=0.0)
    pp_acdc.create_dc_trafo(net, 0, 1, sn_mva=0.05, loss_a_mw=0.001)
    pp_acdc.create_dc_sgen(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=0.02)
    pp_acdc.create_dc_load(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=0.1)
    for table, price in (("dc_source", 100), ("dc_sgen", 200), ("dc_load", -300)):
        pp.create_poly_cost(net, 0, table, price)
    optimum = pp_acdc.runopp_acdc(net)
    assert net.res_dc_load.p_mw[0] == pytest.approx(0.069)
    assert net.res_dc_bus.lam_p.tolist() == pytest.approx([100, 300])
    assert net.res_cost == pytest.approx(5 + 4 - 20.7)
    assert_reproduced(net, optimum)


def losses(net):
    return sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "vsc", "dc_line"))


def test_least_losses_are_those_of_a_search_over_power_flows():
    net = limited(link(**STATION, **LOSSES, min_q_mvar=2.0, max_q_mvar=2.0))
    net.load.p_mw = [5.0, 100.0]
    net.dc_bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = 1.0
    net.vsc.q_mvar, net.bus.min_vm_pu = 2.0, 0.9

    def losses_at(p_mw):
        net.vsc.loc[1, "p_mw"] = p_mw
        pp_acdc.runpp_acdc(net)
        return losses(net)

    best = minimize_scalar(losses_at, bounds=(-80, 10), options={"xatol": 1e-4})
    pp_acdc.runopp_acdc(net, objective="losses")
    assert net.res_cost == pytest.approx(losses(net)) == pytest.approx(best.fun, rel=1e-7)
    assert net.res_vsc.p_mw[1] == pytest.approx(best.x, abs=1e-2)


@pytest.mark.parametrize("init", ["flat", "pf", "results"])
def test_the_microgrid_from_any_start(init):
    net = limited(pp_acdc.networks.epfl_microgrid())
    pp_acdc.runpp_acdc(net)
    before = losses(net)
    optimum = pp_acdc.runopp_acdc(net, objective="losses", init=init)
    assert net.res_cost < 0.8 * before
    assert_reproduced(net, optimum)


def test_what_is_off_has_no_limits_no_cost_and_no_price():
    net = single_bus()
    pp.create_poly_cost(net, 0, "ext_grid", 10.0)
    pp.create_bus(net, 110.0, min_vm_pu=0.9)
    for bus, in_service in ((0, False), (1, True)):
        gen = pp.create_gen(net, bus, 5.0, min_p_mw=5.0, in_service=in_service)
        pp.create_poly_cost(net, gen, "gen", 1.0, cp0_eur=100.0)
    with pytest.warns(pp_acdc.NetworkWarning, match="gen 1: unsupplied"):
        pp_acdc.runopp_acdc(net)
    assert net.res_cost == pytest.approx(1000) and np.isnan(net.res_bus.lam_p[1])


def test_infeasible_limits_are_named_and_leave_no_results():
    net = two_markets()
    pp_acdc.runopp_acdc(net)
    net.ext_grid["max_p_mw"] = [np.nan, 20.0]
    with pytest.raises(pp.OPFNotConverged, match="ext_grid 1, column max_p_mw") as error:
        pp_acdc.runopp_acdc(net)
    blamed = [(conflict.table, conflict.column) for conflict in error.value.conflicts]
    assert set(blamed[:2]) == {("ext_grid", "max_p_mw"), ("dc_line", "max_loading_percent")}
    assert_no_results(net)
    assert "res_cost" not in net


def test_a_held_voltage_outside_its_limits_is_named():
    net = limited(link(), high=1.01)
    with pytest.raises(pp_acdc.NoOptimum, match=r"bus 0, column max_vm_pu: needs 1.02, where the limit is 1.01"):
        pp_acdc.runopp_acdc(net, objective="losses")


@pytest.mark.slow
def test_a_load_beyond_the_grid():
    net = star("vdc_q", controllable=False)
    net.load.p_mw = 1e4
    with pytest.raises(pp_acdc.NoOptimum, match="has no solution"):
        pp_acdc.runopp_acdc(net, objective="losses")


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        (lambda net: None, {"objective": "unbalance"}, "option objective.*runopp_acdc_3ph"),
        (lambda net: None, {"flow_limit": "heat"}, "option flow_limit"),
        (lambda net: None, {"run_control": True}, "option run_control"),
        (lambda net: net.ext_grid.insert(0, "max_p_mw", -1.0), {}, "ext_grid 0, 1, column min_p_mw: lies above"),
        (lambda net: net.load.insert(0, "Controllable ", "maybe"), {}, "load 0, 1, column controllable"),
        (lambda net: pp.create_poly_cost(net, 7, "gen", 1.0), {}, "poly_cost 2, column element"),
        (lambda net: pp.create_poly_cost(net, 0, "line", 1.0), {}, "poly_cost 2, column et"),
        (lambda net: pp.create_pwl_cost(net, 0, "vsc", [[0, 1, 5], [1, 2, 3]]), {}, "pwl_cost 0.*not convex"),
        (lambda net: pp.create_pwl_cost(net, 0, "vsc", [[0, 1, 1], [2, 3, 3]]), {}, "pwl_cost 0.*the one before"),
    ],
)
def test_bad_input_is_refused_by_name(edit, options, message):
    net = two_markets()
    edit(net)
    with pytest.raises(pp_acdc.NetworkError, match=message):
        pp_acdc.runopp_acdc(net, **options)


def test_input_without_effect_is_warned_of():
    net = two_markets()
    pp.create_poly_cost(net, 0, "load", 5.0)
    with pytest.warns(pp_acdc.NetworkWarning, match="poly_cost 2.*not controllable"):
        pp_acdc.runopp_acdc(net)
    net.poly_cost, net.dc_bus.max_vm_pu, net.ext_grid["max_p_mw"] = net.poly_cost.iloc[:0], np.nan, [np.nan, 60.0]
    with pytest.warns(pp_acdc.NetworkWarning) as caught:
        pp_acdc.runopp_acdc(net)
    assert "no cost applies" in str(caught[0].message) and "dc_bus 0, column max_vm_pu" in str(caught[1].message)


def test_a_load_keeps_its_power_factor():
    net = single_bus()
    net.ext_grid["max_q_mvar"] = 10.0
    pp.create_poly_cost(net, pp.create_load(net, 0, 0.0, controllable=True, max_p_mw=99.0, q_per_p=0.25), "load", -9.0)
    pp_acdc.runopp_acdc(net)
    assert net.res_load.loc[1].tolist() == pytest.approx([40, 10])


def test_costs_of_any_degree():
    net = single_bus()
    pp.create_poly_cost(net, 0, "ext_grid", 44.0)
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0.0, min_p_mw=0.0), "gen", 0.0)
    net.poly_cost[["cp3_eur_per_mw3", "cp4_eur_per_mw4"]] = [[np.nan, np.nan], [1.0, 1.0]]
    pp_acdc.runopp_acdc(net)
    assert net.res_gen.p_mw[0] == pytest.approx(2, rel=1e-4)  # 3 P² + 4 P³ = 44
    assert net.res_cost == pytest.approx(8 + 16 + 44 * 98)


@pytest.mark.parametrize("run", [pp_acdc.runopp_acdc, pp_acdc.runopp_acdc_3ph])
@pytest.mark.parametrize(("flow_limit", "mva"), [("power", 50), ("current", 50 * 1.05)])
def test_a_transformers_rating_counts_its_charging(run, flow_limit, mva):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0, min_vm_pu=0.9, max_vm_pu=1.05)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, 1.05), "ext_grid", 10.0)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0.0), "gen", 30.0)
    pp.create_load(net, 1, 100.0)
    pp.create_transformer_from_parameters(net, 0, 1, 50, 110, 110, 0, 5, 0, 0, max_loading_percent=100)
    net.trafo["charging_mvar"] = 60.0
    pp.create_shunts(net, [0, 1], -30.0)
    run(net, flow_limit=flow_limit, zero_sequence="positive")
    source = net.res_ext_grid if run is pp_acdc.runopp_acdc else net.res_ext_grid_3ph
    apparent = np.hypot(*(source.filter(regex=f"^{power}_").to_numpy().sum() for power in "pq"))
    assert apparent == pytest.approx(mva)


@pytest.mark.parametrize("create", [pp.create_sgen, pp.create_gen, pp.create_load])
def test_a_scaling_of_zero_means_no_power(create):
    net = single_bus()
    pp.create_poly_cost(net, 0, "ext_grid", 10.0)
    table = create.__name__.removeprefix("create_")
    row = create(net, 0, 50.0, scaling=0.0, controllable=True, min_p_mw=0.0, max_p_mw=50.0)
    pp.create_poly_cost(net, row, table, -20.0)
    pp_acdc.runopp_acdc(net).apply(net)
    assert net.res_cost == pytest.approx(1000) and net[table].p_mw[row] == 50
    net[table]["min_p_mw"] = 5.0
    with pytest.warns(pp_acdc.NetworkWarning, match="scaling: is 0, so p_mw stays 0"):
        assert pp_acdc.runopp_acdc(net).objective == pytest.approx(1000)


def test_a_slack_generator_keeps_its_limits_though_it_is_not_controllable():
    net = single_bus()
    net.ext_grid["in_service"] = False
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0.0, slack=True, controllable=False, max_p_mw=70.0), "gen", 1.0)
    pp.create_poly_cost(net, pp.create_sgen(net, 0, 0.0, controllable=True), "sgen", 2.0)
    pp_acdc.runopp_acdc(net)
    assert net.res_gen.p_mw[0] == pytest.approx(70)


def test_without_casadi_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(ImportError, match=r"pp_acdc\[opf\]"):
        pp_acdc.runopp_acdc(two_markets())
