"""The three-phase run: against the balanced one, against closed forms, and what it refuses."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from checks.results import assert_balanced, assert_no_results
from checks.runs import TO_SEQUENCES, findings, phasors, solve
from checks.studies import assert_equals_the_balanced_run
from nets.small import LOSSES, STATION, add_cable, add_line, feeder, link, star, unbalanced_with_converter
from pytest import approx

import pp_acdc
from pp_acdc.devices.vsc.table import VSC_MODES

GROUPS = [
    "Dyn5",
    "Dyn11",
    "YNyn0",
    "YNyn6",
    "Yzn5",
    "YNd5",
    "Dy5",
    "Yd11",
    "Yy0",
    "Dd0",
    "Yyn0",
    "YNy0",
    "ZNyn11",
    "Dzn0",
]


def clock_shift(group):
    return 30.0 * int("".join(filter(str.isdigit, group)))


def test_a_balanced_hybrid_net():
    net = star(
        *VSC_MODES, p_mw=5, q_mvar=2, droop_mw_per_pu=300, q_droop_mvar_per_pu=50, trafo_ratio=1.02, **STATION, **LOSSES
    )
    net.line.at[6, "in_service"] = False
    assert_equals_the_balanced_run(net)
    pd.testing.assert_frame_equal(net.res_vsc_3ph[net.res_vsc.columns], net.res_vsc, atol=1e-7)
    pd.testing.assert_frame_equal(net.res_dc_bus_3ph, net.res_dc_bus, atol=1e-8)
    assert net.res_bus_3ph.unbalance_percent.max() < 1e-7


ELEMENTS = {
    "gen": lambda net: pp.create_gens(net, [1, 1], [10, 5], 1.03),
    "gen at its limit": lambda net: pp.create_gen(net, 1, 10, 1.05, max_q_mvar=2),
    "gen at the slack": lambda net: pp.create_gen(net, 0, 10, 1.02),
    "slack gen": lambda net: pp.create_gen(net, 1, 10, 1.02, slack=True),
    "ward": lambda net: pp.create_ward(net, 1, 2, 1, 3, -2),
    "xward": lambda net: pp.create_xward(net, 1, 2, 1, 3, -2, 1, 20, 1.03),
    "motor": lambda net: pp.create_motor(net, 1, 2, 0.9),
    "storage": lambda net: pp.create_storage(net, 1, -2, 10, 0.5),
    "shunt": lambda net: pp.create_shunt(net, 1, -5, 0.1),
    "impedance": lambda net: pp.create_impedance(net, 1, 2, 0.01, 0.05, 100, xtf_pu=0.06),
    "bus switch": lambda net: pp.create_switch(net, 1, 2, "b"),
    "switch with impedance": lambda net: pp.create_switch(net, 1, 2, "b", z_ohm=2),
    "open switch": lambda net: pp.create_switch(net, 2, add_line(net, 1, 2), "l", closed=False),
    "dcline": lambda net: pp.create_dcline(net, 1, 2, 5, 1, 0.1, 1.01, 1.02),
    "dependent load": lambda net: pp.create_load(net, 1, 9, 3, const_z_p_percent=40, const_i_q_percent=70),
    "dependent delta": lambda net: pp.create_load(net, 1, 9, 3, type="Delta", const_z_p_percent=40),
    "typed load": lambda net: pp.create_loads(net, [1, 2], 9, 3, type=["residential", None]),
    "typed sgen": lambda net: pp.create_sgen(net, 1, 9, 3, type="PV"),
    "asymmetric": lambda net: pp.create_asymmetric_sgen(net, 1, 1, 1, 1, 2, 2, 2, scaling=0.5),
}


@pytest.mark.parametrize("add", ELEMENTS.values(), ids=ELEMENTS)
@pytest.mark.parametrize("station", [{}, STATION], ids=["ideal", "station"])
def test_each_element_on_a_balanced_grid(add, station):
    net = link(**station)
    add(net)
    assert_equals_the_balanced_run(net, enforce_q_lims=True)


@pytest.mark.parametrize("name", [name for name in ELEMENTS if "switch" not in name and name != "dependent delta"])
def test_each_element_on_an_unbalanced_grid(name):
    net = link(**STATION)
    pp.create_asymmetric_load(net, 1, 6, 0, 1, 2)
    ELEMENTS[name](net)
    solve(net, 3, enforce_q_lims=True)
    assert_balanced(net, 3)


def test_a_three_winding_transformer_needs_its_vector_group():
    net = link()
    pp.create_transformer3w(net, 1, pp.create_bus(net, 20), pp.create_bus(net, 10), "63/25/38 MVA 110/20/10 kV")
    assert findings(net, 3)[0] == {("trafo3w", 0, "vector_group")}


def test_a_generator_holds_each_phase():
    net = link(**STATION)
    pp.create_gen(net, 1, 9, 1.03)
    pp.create_asymmetric_load(net, 1, 6, 0, 1, 2)
    gen = solve(net, 3).gen.loc[0]
    assert gen.filter(regex="^vm").tolist() == approx([1.03] * 3)
    assert gen.filter(regex="^p_").tolist() == approx([3] * 3)


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("with_clock", [True, False])
def test_every_vector_group(group, with_clock):
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    net = feeder(group if with_clock else group.rstrip("0123456789"), clock_shift(group), **taps)
    pp.create_load(net, 2, 0.1, 0.03)
    assert_equals_the_balanced_run(net)
    pp.create_asymmetric_load(net, 2, 0.05, 0.01, 0.0, 0.01, type="delta")
    solve(net, 3)
    assert_balanced(net, 3, 1e-7)


@pytest.mark.parametrize("group", ["Dyn5", "Dyx", "Dyn55"])
def test_bad_vector_groups(group):
    assert findings(feeder(group, 30), 3)[0] == {("trafo", 0, "vector_group")}


@pytest.mark.parametrize("group", ["Dd0", "YNd5"])
def test_unearthed_sections(group):
    net = feeder(group, clock_shift(group))
    pp.create_asymmetric_load(net, 2, p_a_mw=0.05, type="delta", const_z_p_percent=100)
    solve(net, 3)
    voltage = phasors(net)
    z_load, z_path = 0.4**2 / 0.05, 2 * ((1 + 1j * np.sqrt(35)) / 100 * 0.4**2 / 0.4 + 0.2 * (0.2 + 0.08j))
    assert abs(voltage[2, 0] - voltage[2, 1]) / np.sqrt(3) == approx(abs(z_load / (z_load + z_path)))
    assert abs(voltage[1:].sum(axis=1)).max() < 1e-9

    pp.create_asymmetric_load(net, 2, p_a_mw=0.01)
    assert findings(net, 3)[0] == {("asymmetric_load", 1, "type")}
    pp_acdc.create_vsc(net, 2, pp_acdc.create_dc_bus(net, 0.8), "vdc_q", x_ohm=0.05)  # its neutral earths the section
    assert solve(net, 3).vsc.i_zero_ka[0] == approx(0.01 / (0.4 / np.sqrt(3) * abs(phasors(net)[2, 0])) / 3)


def test_uneven_load_behind_dyn():
    net = feeder("Dyn5", 150)
    pp.create_asymmetric_load(net, 2, 0.06, 0.01, 0.0, 0.02)
    result = solve(net, 3)
    assert_balanced(net, 3, 1e-8)
    current = np.conj(np.array([0.06 + 0.02j, 0.01, 0]) / (phasors(net)[2] * 0.4 / np.sqrt(3)))
    assert result.line.loc[0, ["i_a_ka", "i_b_ka", "i_c_ka", "i_n_ka"]].tolist() == approx(
        abs(np.append(current, current.sum())), abs=1e-7
    )
    assert result.trafo.loc[0, ["i_a_lv_ka", "i_b_lv_ka", "i_c_lv_ka"]].tolist() == approx(abs(current), abs=1e-7)


def test_neutral_impedance():
    net = feeder("Dyn", mag0_percent=np.inf)
    net.trafo[["rn_ohm", "xn_ohm"]] = 0.05, 0.02
    pp.create_asymmetric_load(net, 1, p_a_mw=0.02)
    solve(net, 3)
    voltage = phasors(net)[1] * 0.4 / np.sqrt(3)
    z0 = (1 + 1j * np.sqrt(35)) / 100 * 0.4 + 3 * (0.05 + 0.02j)
    assert voltage.mean() == approx(-z0 * np.conj(0.02 / voltage[0]) / 3)


def test_missing_zero_sequence_data():
    net = feeder()
    add_cable(net, 1, 2)
    pp.create_asymmetric_load(net, 2, 0.03)
    net.line["r0_ohm_per_km"] = [None, np.nan]
    net.line = net.line.drop(columns="c0_nf_per_km")
    net.trafo["vk0_percent"] = np.nan
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = 100, 0.1
    assert findings(net, 3)[0] == {
        *(("line", row, column) for row in (0, 1) for column in ("r0_ohm_per_km", "c0_nf_per_km")),
        ("trafo", 0, "vk0_percent"), ("ext_grid", 0, "x0x_max"), ("ext_grid", 0, "r0x0_max"),
    }  # fmt: skip
    assumed = solve(net, 3, zero_sequence="positive").bus
    net.line[["r0_ohm_per_km", "c0_nf_per_km"]], net.trafo["vk0_percent"] = (0.2, 0.0), 6.0
    net.ext_grid[["x0x_max", "r0x0_max"]] = 1, 0.1
    pd.testing.assert_frame_equal(solve(net, 3, zero_sequence="required").bus, assumed)


def converter_sequences(net):
    """The sequence voltages in kV and currents in kA, from the phase results."""
    voltage, vsc = phasors(net)[2] * 0.4 / np.sqrt(3), net.res_vsc_3ph.loc[0]
    current = np.conj([vsc[f"p_{p}_mw"] + 1j * vsc[f"q_{p}_mvar"] for p in "abc"] / voltage)
    return TO_SEQUENCES @ voltage, TO_SEQUENCES @ current


@pytest.mark.parametrize(
    ("vsc", "z0", "z2"),
    [
        ({}, 0, 0),
        ({"r_ohm": 0.01, "x_ohm": 0.04, "x_trafo_ohm": 0.02}, 0.01 + 0.06j, 0.01 + 0.06j),
        ({"x_ohm": 0.04, "r0_ohm": 0.1, "x0_ohm": 0, "r2_ohm": 0.2, "x2_ohm": -1}, 0.1, 0.2 - 1j),
    ],
)
def test_sequence_impedances(vsc, z0, z2):
    net = unbalanced_with_converter(**vsc)
    result = solve(net, 3).vsc.loc[0]
    voltage, current = converter_sequences(net)
    assert voltage[[0, 2]] == approx(current[[0, 2]] * [z0, z2], abs=1e-9)
    assert 3 * voltage[1] * current[1].conj() == approx(0.02 - 0.01j)
    assert [result.i_zero_ka, result.i_neg_ka] == approx(abs(current[[0, 2]]))
    assert result.p_neg_mw + 1j * result.q_neg_mvar == approx(3 * voltage[2] * current[2].conj(), abs=1e-9)
    assert_balanced(net, 3, 1e-7)


def test_current_modes_and_voltage_control_act_on_sequences():
    net = unbalanced_with_converter(mode="p_vac", vm_pu=0.99, neg_seq_mode="current", zero_seq_mode="current")
    solve(net, 3)
    voltage, current = converter_sequences(net)
    assert abs(current[[0, 2]]).max() < 1e-8
    assert abs(voltage[1]) == approx(0.99 * 0.4 / np.sqrt(3))


def test_losses_are_per_leg():
    net = unbalanced_with_converter(r_eq_ohm=0.012, loss_b_kv=0.002, loss_c_rec_ohm=0.05, r_ohm=0.008)
    vsc = solve(net, 3).vsc.loc[0]
    legs = vsc[["i_a_ka", "i_b_ka", "i_c_ka"]].to_numpy(float)
    assert np.ptp(legs) > 0.02
    assert vsc.pl_conduction_mw == approx(0.012 * (legs**2).sum())
    assert vsc.pl_station_mw == approx(0.008 * (legs**2).sum(), abs=1e-8)
    assert vsc.pl_polynomial_mw == approx(0.002 * legs.mean() + 0.05 * (legs**2).mean())


def test_ideal_converters_on_one_bus_share_the_current():
    net = unbalanced_with_converter(sn_mva=0.05)
    with pytest.warns(pp_acdc.NetworkWarning, match="vsc 0: the unbalance at its bus loads it beyond sn_mva"):
        alone = solve(net, 3).vsc.loc[0, ["i_neg_ka", "i_zero_ka"]].to_numpy(float)
    pp_acdc.create_vsc(net, 2, 0, "p_q", sn_mva=0.15)
    np.testing.assert_allclose(solve(net, 3).vsc[["i_neg_ka", "i_zero_ka"]], np.outer([0.25, 0.75], alone), atol=1e-7)


def test_negative_sequence_power_lowers_the_unbalance():
    net = unbalanced_with_converter(neg_seq_mode="current")
    before = solve(net, 3).bus.unbalance_percent[2]
    net.vsc[["neg_seq_mode", "p_neg_mw", "q_neg_mvar"]] = "power", 1.2e-4, 1e-4
    result = solve(net, 3)
    assert result.vsc.loc[0, ["p_neg_mw", "q_neg_mvar"]].tolist() == approx([1.2e-4, 1e-4])
    assert 0.5 * before < result.bus.unbalance_percent[2] < 0.85 * before  # below half lies the high-current root


def test_infeasible_negative_sequence_power():
    net = unbalanced_with_converter(neg_seq_mode="power", p_neg_mw=0.01)
    with pytest.raises(pp_acdc.NotConverged, match=r"negative-sequence power set point.*vsc 0 is infeasible"):
        solve(net, 3)
    assert_no_results(net)
    net.asymmetric_load["in_service"] = False
    with pytest.raises(pp_acdc.NotConverged, match=r"negative-sequence.*vsc 0.*balanced"):
        solve(net, 3)
    net.vsc["p_neg_mw"] = 0.0
    assert solve(net, 3).vsc.i_neg_ka[0] == approx(0, abs=1e-9)
