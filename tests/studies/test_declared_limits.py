"""The power flow, N-1 and the optimal power flow agree on what each limit means."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.runs import solve
from checks.studies import applied
from matplotlib.colors import to_hex
from nets.bipoles import offshore_bipole
from nets.feeders import add_battery, four_wire
from nets.opf import limited, offshore_market, two_markets
from pytest import approx

import pp_acdc
from pp_acdc import NetworkWarning, run_n_minus_1
from pp_acdc.plotting.style import OVERLOAD

both_runs = pytest.mark.parametrize("phases", [1, 3])


def optimise(net, phases=1, **options):
    if phases == 1:
        return pp_acdc.runopp_acdc(net, **options)
    return pp_acdc.runopp_acdc_3ph(net, zero_sequence="positive", **options)


def violations(net, phases=1, **options):
    """Those of the intact net, as N-1 reports them."""
    spare = pp.create_load(net, net.bus.index[0], 0)
    found = run_n_minus_1(net, {"load": [spare]}, phases == 3, zero_sequence="positive", **options)
    return found[found.outage == "none"]


def two_lines():
    """Either carries the load at 116 %."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 0], [1, 1], 1, 0.1, 0.3, 0, max_i_ka=0.1)
    pp.create_load(net, 1, 4)
    return net


def priced_transformer(**columns):
    """Power at 10 a MWh reaches a load, which else pays 50, through a 115/21 kV transformer between 110 and 20 kV."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10)
    pp.create_transformer_from_parameters(net, 0, 1, 40, 115, 21, 0.3, 12, 0, 0, **columns)
    pp.create_load(net, 1, 60)
    limits = {"min_p_mw": 0, "max_p_mw": 100, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, controllable=True, **limits), "sgen", 50)
    return limited(net, 0.9, 1.1)


def test_n_minus_1_reports_a_converter_beyond_its_power_limit():
    net = offshore_bipole(sn_mva=1050, min_vm_pu=0.95, max_vm_pu=1.05)
    net.vsc.loc[[2, 3], "min_p_mw"] = -600.0
    found = run_n_minus_1(net, {"vsc": [0]})
    (row,) = found[found.violation == "active power"].itertuples()
    net.vsc.loc[0, "in_service"] = False
    assert (row.table, row.index, row.limit, row.value) == ("vsc", 3, -600, approx(solve(net).vsc.p_mw[3]))


@pytest.mark.parametrize(("intact", "after", "count"), [(130, 100, 2), (100, 130, 0), (130, np.nan, 0), (50, 0, 2)])
def test_the_limit_after_an_outage_may_differ(intact, after, count):
    net = two_lines()
    net.line[["max_loading_percent", "max_loading_percent_nminus1"]] = float(intact), after
    found = run_n_minus_1(net, ["line"])
    assert len(found) == count and set(found.limit) <= {min(intact, after or intact)}


@both_runs
@pytest.mark.parametrize("trafo_loading", ["current", "power"])
def test_the_optimum_loads_a_transformer_to_its_limit_as_the_results_count_it(phases, trafo_loading):
    net = priced_transformer(max_loading_percent=90)
    optimise(net, phases, trafo_loading=trafo_loading).apply(net)
    assert solve(net, phases, trafo_loading=trafo_loading).trafo.loading_percent[0] == approx(90, abs=1e-4)
    assert violations(net, phases, trafo_loading=trafo_loading).empty


def test_a_limit_of_zero_is_none_in_every_study():
    net = priced_transformer(max_loading_percent=0)
    optimise(net).apply(net)
    assert net.res_trafo.loading_percent[0] > 140 and violations(net).empty


def test_every_study_reads_a_header_alike():
    net = priced_transformer()
    net.trafo["\ufeffMax_Loading_Percent_nminus1 "] = 50.0
    net.load.p_mw = 30.0
    assert set(run_n_minus_1(net, ["sgen"]).violation) == {"overload"}


@both_runs
@pytest.mark.parametrize("kind", ["t", "b"])
def test_the_optimum_keeps_a_breakers_rating(phases, kind):
    net = priced_transformer()
    if kind == "b":
        net.trafo.lv_bus = pp.create_bus(net, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_switch(net, 1, 2 if kind == "b" else 0, kind, z_ohm=0.01 * (kind == "b"), in_ka=1.0)
    optimise(net, phases).apply(net)
    assert solve(net, phases).switch.loading_percent[0] == approx(100, abs=1e-3)
    assert violations(net, phases).query("table == 'switch'").empty


def test_the_rating_of_an_ideal_coupler_gets_a_warning():
    net = priced_transformer()
    pp.create_switch(net, 1, pp.create_bus(net, 20), "b", in_ka=1.0)
    for study in (optimise, violations):
        with pytest.warns(NetworkWarning, match="switch 0, column in_ka: this rating is not checked"):
            study(net)


@both_runs
@pytest.mark.parametrize(
    ("limits", "binding"),
    [
        ({"max_p_mw": 60, "limit_side": "bridge"}, "max_p"),
        ({"max_p_mw": 60}, "max_p"),
        ({"sn_mva": 50, "max_loading_percent": 120}, "current"),
        ({"sn_mva": 80, "max_loading_percent": 70}, "current"),
    ],
)
def test_a_power_flow_that_enforces_the_limits_stops_where_the_optimum_does(phases, limits, binding):
    net = limited(two_markets("p_q", "vdc_q", r_ohm=2.0, x_ohm=20.0), 0.9, 1.05)
    for column, value in limits.items():
        net.vsc.loc[0, column] = value
    optimum = optimise(net, phases)
    found = net[f"res_vsc{'_3ph' * (phases == 3)}"][["p_mw", "q_mvar"]].to_numpy()
    net, _ = applied(net, optimum)
    assert violations(net, phases).empty
    net.vsc.loc[0, "p_mw"] += 5
    assert "vsc" in set(violations(net, phases).table)
    vsc = solve(net, phases, enforce_vsc_limits=True).vsc
    assert vsc[["p_mw", "q_mvar"]].to_numpy() == approx(found, abs=1e-3) and binding in vsc.limited[0]


def test_a_dc_transformers_power_limit_binds_in_every_study():
    net = pp.create_empty_network()
    for bus, price in zip(pp_acdc.create_dc_buses(net, 2, [20, 1], 0.9, 1.1), (10, 50), strict=True):
        pp.create_poly_cost(net, pp_acdc.create_dc_source(net, bus), "dc_source", price, check=False)
    pp_acdc.create_dc_loads(net, [1, 1], [5, 0])
    pp_acdc.create_dc_trafo(net, 0, 1, mode="p", p_mw=3, sn_mva=4, max_p_mw=1)
    pp_acdc.runopp_acdc(net)
    assert net.res_dc_trafo.p_hv_mw[0] == approx(1, abs=1e-6)
    assert set(run_n_minus_1(net, {"dc_load": [1]}).violation) == {"active power"}
    result = solve(net, enforce_vsc_limits=True).dc_trafo
    assert (result.p_hv_mw[0], result.limited[0]) == (approx(1), "max_p")


def with_curve(table, p_price, style="straightLineYValues"):
    """A unit that earns 10 for each Mvar. Its q_max falls by 0.2 a MW up to 50 MW, and by 0.4 from there."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 2, 0, 10)
    points = {"id_q_capability_curve": 0, "p_mw": [0, 50, 100.0], "q_min_mvar": -30.0, "q_max_mvar": [30, 20, 0.0]}
    net["q_capability_curve_table"] = pd.DataFrame(points)
    limits = {"min_p_mw": 0, "max_p_mw": 90, "min_q_mvar": -5, "max_q_mvar": 5, "controllable": True}
    getattr(pp, f"create_{table}")(net, 1, 40, **limits)
    net[table][["reactive_capability_curve", "id_q_capability_characteristic", "curve_style"]] = True, 0, style
    pp.create_poly_cost(net, 0, table, -p_price, cq1_eur_per_mvar=-10)
    return limited(net, 0.9, 1.1)


@pytest.mark.parametrize("table", ["gen", "sgen"])
@pytest.mark.parametrize(("p_price", "p_mw", "q_mvar"), [(1, 0, 30), (3, 50, 20), (5, 90, 4)])
def test_the_optimum_lies_on_the_capability_curve(table, p_price, p_mw, q_mvar):
    net = with_curve(table, p_price)
    optimise(net).apply(net)
    assert net[f"res_{table}"].loc[0, ["p_mw", "q_mvar"]].tolist() == approx([p_mw, q_mvar], abs=1e-3)
    assert solve(net, enforce_q_lims=True).net[f"res_{table}"].q_mvar[0] == approx(q_mvar, abs=1e-3)
    assert violations(net).empty


@pytest.mark.parametrize(("style", "excess"), [("straightLineYValues", 13), ("constantYValue", 5)])
def test_n_minus_1_reports_a_unit_beyond_its_capability_curve(style, excess):
    net = with_curve("sgen", 1, style)
    net.sgen.q_mvar = 35.0
    found = violations(net)
    assert (found.violation.tolist(), found.value.tolist()) == (["capability curve"], [approx(excess)])


def test_the_limits_of_generators_are_reported_when_asked():
    net = two_lines()
    net.ext_grid["max_p_mw"] = 3.0
    net.line["max_angle_degree"] = 0.01
    assert violations(net).empty
    found = violations(net, all_limits=True)
    assert sorted(zip(found.table, found.violation, strict=True)) == [
        ("ext_grid", "active power"),
        *[("line", "angle")] * 2,
    ]


def test_n_minus_1_reports_unbalance():
    net = two_lines()
    pp.create_asymmetric_load(net, 1, 0.5)
    net.bus["max_unbalance_percent"] = 0.01
    found = violations(net, 3)
    assert found.value.tolist() == [approx(solve(net, 3).bus.unbalance_percent[1])]
    assert found.violation.tolist() == ["unbalance"]


def test_a_column_that_only_studies_read_does_not_stop_a_power_flow():
    net = two_lines()
    net.line["max_loading_percent_nminus1"] = "high"
    solve(net)
    with pytest.raises(pp_acdc.NetworkError, match="line 0, 1, column max_loading_percent_nminus1"):
        run_n_minus_1(net, ["line"])


def test_an_optimum_that_fills_a_link_leaves_its_holders_at_their_rating():
    net = offshore_market()
    net.sgen[["controllable", "max_p_mw"]] = True, 2500.0
    net.dc_line["max_i_ka"] = 5.0
    net.vsc["sn_mva"] = [1500.0, 1500.0, 1000.0, 1000.0]
    net, _ = applied(net, optimise(net))
    assert solve(net, enforce_vsc_limits=True).vsc.loading_percent[[2, 3]].tolist() == approx([100, 100], abs=1e-4)


def test_an_optimum_at_the_rated_current_of_one_phase_is_within_the_limits():
    net = limited(four_wire(), 0.9, 1.1)
    add_battery(net, 1, "p_q", x_ohm=0.5, sn_mva=0.01)
    limits = {"min_p_mw": 0, "max_p_mw": 0.1, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_sgen(net, 2, 0, phases="c", controllable=True, **limits), "sgen", -1)
    net, _ = applied(net, optimise(net, 3))
    assert solve(net, 3, enforce_vsc_limits=True).vsc.loading_percent[0] == approx(100, abs=1e-4)


def test_a_batch_gives_the_voltages_that_the_limits_bound():
    net = four_wire()
    pp.create_load(net, 2, 0.01, phases="a")
    batch = pp_acdc.run_batch(net, {"load.scaling": pd.DataFrame({0: [1.0]})}, three_phase=True)
    assert batch["res_bus_3ph.vm_an_pu"].loc[0, 2] == approx(solve(net, 3).bus.vm_an_pu[2])


def test_the_loading_plot_shows_an_overloaded_switch_and_electrode():
    net = two_lines()
    pp.create_switch(net, 1, 0, "l", in_ka=0.01)
    pp_acdc.create_dc_buses(net, 2, 1.0, level_pu=[1, 0])
    pp_acdc.create_dc_source(net, 0), pp_acdc.create_dc_load(net, 0, 0.1, return_dc_bus=1)
    pp_acdc.create_dc_ground(net, 1, 0.1, max_i_ka=0.05)
    solve(net)
    ax = pp_acdc.plotting.plot_grid(net, color_by="loading")
    drawn = {own.get_label(): [to_hex(colour) for colour in own.get_edgecolor()] for own in ax.collections}
    assert drawn["Earth"] == [to_hex(OVERLOAD)]
    assert next(colours for colours in drawn.values() if len(colours) == 2).count(to_hex(OVERLOAD)) == 1


@pytest.mark.parametrize(("mode", "p_side"), [("p_q", "ac"), ("p_q", "dc"), ("p_vac", "ac")])
def test_a_converter_that_supports_its_voltage_at_its_rated_current_stays_there(mode, p_side):
    """With less Q the voltage falls and the current rises, so a second solution has Q = 0 and a lower P."""
    net = limited(two_markets("vdc_q", mode, x_ohm=2.0, r_ohm=0.1, sn_mva=[200, 60], p_side=p_side))
    net.vsc[["min_q_mvar", "max_q_mvar"]] = np.nan
    net.load.bus = net.vsc.bus = [0, town := pp.create_bus(net, 110, min_vm_pu=0.95, max_vm_pu=1.05)]
    pp.create_line_from_parameters(net, 1, town, 40, 0.03, 0.3, 0, 5)
    optimum = optimise(net)
    found = net.res_vsc.loc[1, ["p_mw", "q_mvar", "loading_percent"]].tolist()
    net, _ = applied(net, optimum)
    vsc = solve(net, enforce_vsc_limits=True).vsc
    inputs = {"vsc.p_mw": pd.DataFrame({1: net.vsc.p_mw[1] * np.array([1, 1.2, 1.2, 1])})}
    batch = pp_acdc.run_batch(net, inputs, ["res_vsc.q_mvar"], enforce_vsc_limits=True)
    assert batch["res_vsc.q_mvar"][1].tolist() == approx([found[1], 0, 0, found[1]], abs=1e-3)
    assert found[1] < -1 and found[2] == approx(100)
    assert vsc.loc[1, ["p_mw", "q_mvar", "loading_percent"]].tolist() == approx(found, abs=1e-4)
