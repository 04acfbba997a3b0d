"""Modes, station and losses, against closed forms and against the same station built from pandapower elements."""

import numpy as np
import pandapower as pp
import pytest
from checks.results import assert_balanced
from checks.runs import both_runs, findings, solve
from nets.small import LOSSES, STATION, add_line, link, star
from pytest import approx

import pp_acdc


@both_runs
def test_each_mode_meets_its_set_points(phases):
    net = star(
        {"mode": "p_q", "p_mw": 20, "q_mvar": -5},
        {"mode": "p_vac", "p_mw": -15, "vm_pu": 1.01},
        {"mode": "vdc_q", "vm_dc_pu": 1.02, "q_mvar": 7},
        {"mode": "vdc_vac", "vm_dc_pu": 1.021, "vm_pu": 1.03},
        {"mode": "p_q", "p_mw": 12, "p_side": "dc"},
        **STATION,
        **LOSSES,
    )
    vsc = solve(net, phases).vsc
    assert vsc.p_mw[[0, 1]].tolist() == approx([20, -15])
    assert vsc.q_mvar[[0, 2]].tolist() == approx([-5, 7])
    assert vsc.vm_pu[[1, 3]].tolist() == approx([1.01, 1.03])
    assert vsc.vm_dc_pu[[2, 3]].tolist() == approx([1.02, 1.021])
    assert vsc.p_dc_mw[4] == approx(-12)
    assert_balanced(net, phases)


def test_station_equals_the_same_elements_in_pandapower():
    net = link(trafo_ratio=1.05, **STATION)
    vsc = solve(net).vsc.loc[1]
    u_kv = vsc.vm_dc_pu * 200
    i_dc = vsc.p_dc_mw / u_kv

    inside = pp.create_empty_network()
    pp.create_buses(inside, 3, 110)
    pp.create_ext_grid(inside, 0, vsc.vm_pu / 1.05, vsc.va_degree)
    pp.create_lines_from_parameters(inside, [0, 1], [1, 2], 1, [0.2, 0.1], [6, 9], 0, 1)
    pp.create_shunt(inside, 1, -300e-6 * 110**2)
    pp.create_ext_grid(inside, 2, vsc.vm_internal_pu, vsc.va_internal_degree)
    pp.runpp(inside, numba=False, tolerance_mva=1e-10)
    assert inside.res_ext_grid.loc[0].tolist() == approx([30, 5])
    assert inside.res_ext_grid.p_mw[1] == approx(vsc.p_dc_mw - 0.3 * i_dc**2)
    assert inside.res_line.i_ka[1] == approx(vsc.i_bridge_ka)
    assert vsc.i_ka == approx(np.hypot(30, 5) / (np.sqrt(3) * 110 * vsc.vm_pu))
    assert vsc.pl_station_mw == approx(inside.res_line.pl_mw.sum() + 0.3 * i_dc**2)
    assert vsc.modulation_index == approx(vsc.vm_internal_pu * 110 * np.sqrt(2 / 3) / ((u_kv - 0.3 * i_dc) / 2))


@both_runs
@pytest.mark.parametrize("p_mw", [30, -30])
def test_losses_add_up_as_their_formulas_say(phases, p_mw):
    igbt = {"r_eq_ohm": 0.5, "t_on_us": 1, "t_off_us": 2, "t_rec_us": 0.5, "f_sw_khz": 2}
    vsc = solve(link(p_mw, **LOSSES, **igbt), phases).vsc.loc[1]
    i, pulses = vsc.i_ka, 2000 / 50
    assert vsc.pl_polynomial_mw == approx(0.3 + 0.9 * i + (2.9 if p_mw > 0 else 4.4) * i**2)
    assert vsc.pl_conduction_mw == approx(3 * 0.5 * i**2)
    per_leg = 2 * 3.5e-6 * 2000 / np.tan(np.pi / pulses) / pulses * np.sqrt(2) * i
    assert vsc.pl_switching_mw == approx(200 * vsc.vm_dc_pu * 3 * per_leg)
    assert vsc.pl_station_mw == approx(0.05 * vsc.vm_dc_pu**2)
    assert vsc.pl_mw == approx(vsc.p_mw + vsc.p_dc_mw)


@pytest.mark.parametrize(
    ("p_mw", "v_ce"), [(0, lambda a: 100), (20, lambda a: 100 + (a - 50)), (90, lambda a: 250 + (a - 200) / 2)]
)
def test_conduction_from_the_datasheet_curve(p_mw, v_ce):
    """Below the curve, on it, and beyond it."""
    net = link(p_mw)
    net.vsc.at[1, "v_ce_curve"] = [(50, 100), (200, 250), (400, 350)]
    vsc = solve(net).vsc
    peak = np.sqrt(2) * vsc.i_ka[1] * 1e3
    assert vsc.pl_conduction_mw.tolist() == approx([0, 3 * (4 / np.pi * v_ce(peak) / peak) * vsc.i_ka[1] ** 2])


@pytest.mark.parametrize(("c_rec", "c_inv"), [(2.9, 40), (40, 2.9)])
@pytest.mark.parametrize("side", ["ac", "dc"])
@pytest.mark.parametrize("q_mvar", [0, 40])
def test_power_swept_through_zero(c_rec, c_inv, side, q_mvar):
    """The other converter passes through zero too, near twice the idle loss."""
    net = link(loss_a_mw=0.3, loss_b_kv=0.9, loss_c_rec_ohm=c_rec, loss_c_inv_ohm=c_inv, p_side=side)
    net.vsc["q_mvar"] = float(q_mvar)
    for p_mw in [0, 1e-7, -1e-7, *np.linspace(-4, 4, 41)]:
        net.vsc.at[1, "p_mw"] = p_mw
        vsc = solve(net).vsc
        assert (vsc.pl_mw >= 0.3 - 1e-8).all()
        for row in vsc.itertuples():
            loss = {c: 0.3 + 0.9 * row.i_ka + c * row.i_ka**2 for c in (c_rec, c_inv)}
            if row.p_dc_mw < 0 or row.p_mw < -1e-8:
                assert row.pl_mw == approx(loss[c_rec if row.p_dc_mw < 0 else c_inv], abs=1e-7)
            else:  # both sides feed the losses
                assert min(abs(row.pl_mw - value) for value in loss.values()) < 1e-7


@both_runs
@pytest.mark.parametrize("station", [{}, {"b_filter_us": 200}, {"x_ohm": 10}, {"r_dc_ohm": 1}], ids=str)
def test_back_to_back_with_bare_stations(phases, station):
    net = link(**station)
    net.vsc["dc_bus"] = 0
    net.dc_line["in_service"] = False
    result = solve(net, phases)
    assert result.vsc.loc[1, ["p_mw", "q_mvar"]].tolist() == approx([30, 5])
    assert result.vsc.p_dc_mw.sum() == approx(0, abs=1e-8)
    assert np.isnan(result.dc_bus.vm_pu[1])
    assert_balanced(net, phases)


@both_runs
def test_converters_on_slack_generator_and_empty_buses(phases):
    net = star("vdc_q", {"mode": "p_q", "p_mw": 9}, {"mode": "p_q", "p_mw": 4, "q_mvar": 2}, **LOSSES)
    net.vsc.at[0, "bus"] = 0
    pp.create_load(net, 0, 7, 1)
    pp.create_gen(net, 2, 15, 1.01)
    net.load.at[2, "in_service"] = False
    result = solve(net, phases)
    assert result.total("bus")[3] == approx(4)
    supply = result.total("ext_grid").sum() + 15
    losses = result.total("line", "pl_mw").sum() + result.dc_line.pl_mw.sum() + result.vsc.pl_mw.sum()
    assert supply == approx(27 + losses)
    assert_balanced(net, phases)


@both_runs
@pytest.mark.parametrize(("ratings", "ratio"), [([30, 90], 3), ([np.nan, np.nan], 1), ([30, np.nan], 1)])
def test_holders_of_one_bus_share_by_rating(phases, ratings, ratio):
    net = star("vdc_vac", "vdc_vac", {"mode": "p_q", "p_mw": -40}, x_ohm=5)
    net.vsc.loc[1, ["bus", "dc_bus"]] = 1, 0
    net.vsc.loc[[0, 1], "sn_mva"] = ratings
    vsc = solve(net, phases).vsc
    assert vsc.p_dc_mw[1] / vsc.p_dc_mw[0] == approx(ratio)
    assert vsc.q_mvar[1] / vsc.q_mvar[0] == approx(ratio)
    assert_balanced(net, phases)


@both_runs
def test_a_converter_shares_with_a_generator_and_a_source(phases):
    net = star({"mode": "vdc_vac", "sn_mva": 20, "vm_pu": 1.04}, {"mode": "p_q", "p_mw": -40})
    pp.create_gen(net, 1, 5, 1.04, sn_mva=60)
    pp_acdc.create_dc_source(net, 0)
    result = solve(net, phases)
    assert result.total("gen", "q_mvar")[0] == approx(-3 * result.vsc.q_mvar[0])
    assert result.dc_source.p_mw[0] == approx(-result.vsc.p_dc_mw[0])
    assert_balanced(net, phases)


def test_holders_that_disagree_are_refused_by_name():
    net = star("vdc_vac", {"mode": "vdc_q", "vm_dc_pu": 1.01})
    net.vsc.at[1, "dc_bus"] = 0
    pp.create_gen(net, 1, 5, 1.03)
    found, message = findings(net)
    assert found == {("vsc", 0, "vm_dc_pu"), ("vsc", 1, "vm_dc_pu"), ("vsc", 0, "vm_pu"), ("gen", 0, "vm_pu")}
    assert "dc_bus 0" in message


@both_runs
def test_islands_keep_their_own_reference(phases):
    net = link(**LOSSES)
    net.line.at[1, "in_service"] = False
    remote = pp.create_bus(net, 110)
    pp.create_ext_grid(net, remote, 0.98, 170)
    add_line(net, remote, 2)
    result = solve(net, phases)
    assert result.bus.filter(regex="^va(_a)?_degree").loc[[0, remote]].squeeze().tolist() == approx([0, 170])
    assert result.total("ext_grid")[1] == approx(40 + result.total("line", "pl_mw")[2])
    assert_balanced(net, phases)


@both_runs
def test_results_do_not_depend_on_the_power_base(phases):
    results = [solve(link(base_mva=base, **STATION, **LOSSES), phases).vsc for base in (0.1, 1, 1000)]
    for other in results[1:]:
        np.testing.assert_allclose(other.select_dtypes("number"), results[0].select_dtypes("number"), atol=1e-12)


@both_runs
def test_pairs_of_elements_with_gapped_unsorted_indices(phases):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, index=[700, 3])
    pp.create_ext_grid(net, 700, index=5)
    add_line(net, 700, 3, index=9)
    pp_acdc.create_dc_buses(net, 2, 200, index=[4_000_000_000, 8])
    pp_acdc.create_dc_lines(net, 8, 4_000_000_000, 10, 0.1, index=[7, 2])
    pp_acdc.create_dc_sources(net, 4_000_000_000, index=[6, 1])
    pp_acdc.create_dc_loads(net, 8, [5, 7], index=[30, 10])
    pp_acdc.create_dc_sgens(net, 8, [1, 2], index=[12, 4])
    pp_acdc.create_vscs(net, 3, 8, "p_q", [3, -1], index=[21, 20])
    result = solve(net, phases)
    assert result.dc_load.p_mw.to_dict() == {30: 5, 10: 7}
    assert result.vsc.p_mw.to_dict() == approx({21: 3, 20: -1})
    assert result.dc_bus.p_mw[8] == approx(12 - 3 - 2)
    for table in ("bus", "dc_bus", "dc_line", "dc_source", "dc_sgen", "vsc"):
        assert getattr(result, table).index.equals(net[table].index)
    assert_balanced(net, phases)
